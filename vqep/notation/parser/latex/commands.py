"""The LaTeX commands that formulas may hold, by what each of them becomes.

A command is listed without its backslash. The commands for functions, such as sin, are not here: each class
in `vqep/expressions/atoms` states its own.
"""

import re

from vqep.expressions.atoms.spelling import FUNCTIONS
from vqep.notation.typesetting import GREEK


def _table(meanings: dict[str, str]) -> dict[str, str]:
    """Turn a table of meanings, each with its commands between spaces, into one from command to meaning."""
    table = {}
    for meaning, commands in meanings.items():
        for command in commands.split():
            table[command] = meaning
    return table


# Commands that are one sign of the plain language.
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
# Those signs that say more than their plain spelling does, with the kind of their token.
SIGN_KINDS = _table({"open": "lvert lVert", "close": "rvert rVert", "prime": "prime"})
# Commands that are a name.
NAMES = {
    **{name: name for name in (*GREEK, "ell")},
    **{"var" + name: name for name in ("epsilon", "theta", "rho", "phi", "sigma")},
    "infty": "inf",
}
# Every range here is finite, so a supremum is a maximum.
EXTREMES = _table({"max": "max sup", "min": "min inf"})
FRACTIONS = {"frac", "dfrac", "tfrac", "cfrac", "nicefrac"}
# Dots over a function, with the order of the derivative.
DERIVATIVES = {"dot": 1, "ddot": 2}
# An accent becomes a part of the name: \bar{x} is xbar.
ACCENTS = _table({"bar": "bar overline", "hat": "hat widehat", "tilde": "tilde widetilde"})
# Their argument is a word.
WORDS = {"text", "textrm", "textit", "textnormal", "mbox", "mathrm", "mathit", "operatorname"}
# Their argument is read as if they were not there.
FONTS = {"mathbf", "boldsymbol", "bm", "mathcal", "mathsf", "mathscr", "vec", "mathop"}
# Their argument stands between these bars.
ENCLOSING = {"abs": "|", "norm": "‖"}
# Commands that size a delimiter, with the kind of token that shows its side.
SIZES = _table(
    {
        "open": "left bigl Bigl biggl Biggl",
        "close": "right bigr Bigr biggr Biggr",
        "sign": "middle big Big bigg Bigg bigm Bigm biggm Biggm",
    }
)
# Spaces that are wide enough to separate two relations.
GAPS = {"quad", "qquad"}
# Thin spaces, the delimiters of mathematics, and switches of style.
IGNORED = {*",;:!()[] \n", "displaystyle", "textstyle", "limits", "nolimits", "nonumber", "notag", "enspace"}
IGNORED |= {"thinspace", "allowbreak", "rm", "bf", "it"}
IGNORED_WITH_ARGUMENT = {"label", "tag", "hspace", "vspace", "phantom", "hphantom", "vphantom"}

# Environments: those that hold entries, and those that only arrange a formula on the page.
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

# All commands but the functions.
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
    """Return the word that a command stands for if it is a function, and otherwise None."""
    if name in FUNCTIONS:
        return FUNCTIONS[name].latex_commands().get(name)
    return EXTREMES.get(name)


def known() -> set[str]:
    """Return all commands."""
    return _SYNTAX | {name for name in FUNCTIONS if function_word(name)}


def unescaped(found: re.Match[str]) -> str | None:
    r"""Return the command that a match of `ESCAPED` once was, or None: a tab and "heta" were \theta."""
    control, rest = found.groups()
    command = _ESCAPES[control] + rest
    if command in _SYNTAX or function_word(command):
        return command
    return None
