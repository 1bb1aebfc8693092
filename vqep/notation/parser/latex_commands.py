"""The LaTeX commands that formulas may hold, by what each of them becomes."""

import re

from vqep.expressions.atoms.spelling import FUNCTIONS
from vqep.notation.typesetting import GREEK


def _table(meanings: dict[str, str]) -> dict[str, str]:
    return {command: meaning for meaning, commands in meanings.items() for command in commands.split()}


SIGNS = _table(
    {
        "<=": "le leq leqslant leqq",
        ">=": "ge geq geqslant geqq",
        "<": "lt",
        ">": "gt",
        "!=": "ne neq",
        "==": "coloneqq coloneq equiv triangleq",
        "∈": "in",
        "*": "times ast odot",
        "·": "cdot cdotp",
        "/": "div",
        "..": "dots ldots cdots dotsc vdots",
        ":": "mid colon",
        "⟨": "langle",
        "⟩": "rangle",
        "{": "{ lbrace",
        "}": "} rbrace",
        "[": "lbrack",
        "]": "rbrack",
        "|": "vert lvert rvert",
        "‖": "| Vert lVert rVert parallel",
        "∑": "sum",
        "∏": "prod",
        "∫": "int",
        "∀": "forall",
        "∂": "partial",
        "'": "top intercal prime",
    }
)
NAMES = {
    **{name: name for name in (*GREEK, "ell")},
    **{"var" + name: name for name in ("epsilon", "theta", "rho", "phi", "sigma")},
    "infty": "inf",
}
EXTREMES = _table({"max": "max sup", "min": "min inf"})
FRACTIONS = {"frac", "dfrac", "tfrac", "cfrac", "nicefrac"}
DERIVATIVES = {"dot": 1, "ddot": 2}
ACCENTS = _table({"bar": "bar overline", "hat": "hat widehat", "tilde": "tilde widetilde"})
# Their argument is a word.
WORDS = {"text", "textrm", "textit", "textnormal", "mbox", "mathrm", "mathit", "operatorname"}
FONTS = {"mathbf", "boldsymbol", "bm", "mathcal", "mathsf", "mathscr", "vec", "mathop"}
ENCLOSING = {"abs": "|", "norm": "‖"}
SIZES = {"left", "right", "middle"} | {b + s for b in ("big", "Big", "bigg", "Bigg") for s in ("", *"lrm")}
GAPS = {"quad", "qquad"}
IGNORED = {*",;:!()[] \n", "displaystyle", "textstyle", "limits", "nolimits", "nonumber", "notag", "enspace"}
IGNORED |= {"thinspace", "allowbreak", "rm", "bf", "it"}
IGNORED_WITH_ARGUMENT = {"label", "tag", "hspace", "vspace", "phantom", "hphantom", "vphantom"}
MATRICES = {"pmatrix", "bmatrix", "matrix", "smallmatrix", "array"}
LAYOUTS = {
    "equation",
    "align",
    "aligned",
    "split",
    "gather",
    "gathered",
    "multline",
    "eqnarray",
    "displaymath",
}
_SYNTAX = {*SIGNS, *NAMES, *EXTREMES, *FRACTIONS, *DERIVATIVES, *ACCENTS, *WORDS, *FONTS, *ENCLOSING, *SIZES}
_SYNTAX |= {
    *GAPS,
    *IGNORED,
    *IGNORED_WITH_ARGUMENT,
    "begin",
    "end",
    "sqrt",
    "mathbb",
    "substack",
    "underset",
    "dd",
}

# The start of a command, after double quotes have read its backslash and first letter as an escape.
_ESCAPES = dict(zip("\a\b\f\n\r\t\v", "abfnrtv"))
ESCAPED = re.compile(f"([{''.join(_ESCAPES)}])([a-zA-Z]+)")


def function_word(name: str) -> str | None:
    """The word that a command stands for, if it is a function."""
    if name in FUNCTIONS:
        return FUNCTIONS[name].latex_commands().get(name)
    return EXTREMES.get(name)


def known() -> set[str]:
    """All commands."""
    return _SYNTAX.union(filter(function_word, FUNCTIONS))


def unescaped(found: re.Match[str]) -> str | None:
    """The command that a match of `ESCAPED` once was."""
    command = _ESCAPES[found[1]] + found[2]
    return command if command in _SYNTAX or function_word(command) else None
