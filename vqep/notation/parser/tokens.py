"""Cutting the text of a formula into tokens, whether it was typed or pasted from a paper."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from spaces.numerics.errors import InputError
from vqep.expressions import limits

_SPELLINGS = {
    "-": "−–—‐‑‒",
    "*": "×∗",
    "·": "⋅∙•",
    "/": "÷∕⁄",
    "^": "ˆ",
    "<=": "≤⩽≦",
    ">=": "≥⩾≧",
    "⟨": "〈",
    "⟩": "〉",
    "‖": "∥",
    "|": "∣",
    "'": "′’",
    "''": "″",
    "ᵀ": "ᵀ⊤",
    "..": "…⋯",
    "!=": "≠",
    " inf ": "∞",
    "": "\u00ad\u200b\u2060\u2061\ufeff",
    " ": "\u2062",
}
_PLAIN = {character: plain for plain, characters in _SPELLINGS.items() for character in characters}
SYNONYMS = {"**": "^", "=": "==", "||": "‖", "...": ".."} | dict.fromkeys(
    [".T", "ᵀ", "^ᵀ", "^{ᵀ}", "^'", "^{'}"], "'"
)
CLOSERS = {"(": ")", "{": "}", "[": "]", "⟨": "⟩", "|": "|", "‖": "‖"}
RELATIONS = ("<=", ">=", "==", "<", ">", "∈", "!=")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾"
_LOWERED = "₀₁₂₃₄₅₆₇₈₉"
NAME = r"[^\W\d_ᵀ][^\Wᵀ]*(?:(?<=_)\{[0-9]+\})?"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME})
    |(?P<sign>\*\*|<=|>=|==|!=|\|\||\.\.\.?|\.T(?![^\Wᵀ])|\^['ᵀ]|\^\{{['ᵀ]\}}|[-+*·/^@(){{}}\[\],:<>=|‖⟨⟩'ᵀ√_∑∏∫∈∀])""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """A number, a name, a sign or the end, and the offset in the text at which it starts.

    A "prime" is a transpose that may also be a derivative. LaTeX adds the kinds "function", which needs no
    brackets, "differential", "fraction" for the brace that opens one, and "open" and "close" for bars.
    """

    kind: str
    text: str
    offset: int
    span: int = 0  # How many tokens further its bracket closes; -1 if it closes one itself.


class FormulaError(InputError):
    """A fault at a known offset in the text of a formula."""

    def __init__(self, message: str, offset: int = 0) -> None:
        super().__init__(message)
        self.offset = offset


@lru_cache
def _spelling(character: str) -> tuple[str, str]:
    """The character's plain form, and Unicode's account of how it decomposes."""
    return _PLAIN.get(character, unicodedata.normalize("NFKC", character)), unicodedata.decomposition(
        character
    )


def _plain_pieces(text: str) -> Iterator[str]:
    """The plain spelling of each character."""
    for i, character in enumerate(text):
        plain, form = _spelling(character)
        if character in _RAISED:
            opens, closes = i == 0 or text[i - 1] not in _RAISED, (text[i + 1 : i + 2] or " ") not in _RAISED
            yield "^(" * opens + _PLAIN.get(plain, plain) + ")" * closes
        elif character in _LOWERED:
            yield plain if text[i - 1].isalpha() or text[i - 1] in _LOWERED + "_{" else "_" + plain
        elif form.startswith("<fraction") and not text[max(i - 2, 0) : i].strip()[-1:].isdigit():
            yield "{" + plain.replace("⁄", "/") + "}"
        elif character in _PLAIN or (len(plain) <= 3 and not form.startswith(("<super", "<fraction"))):
            yield plain
        else:
            yield "\0"


def plain_text(text: str) -> str:
    """The text in the plain spelling that the tokens have."""
    return text if text.isascii() else "".join(_plain_pieces(text))


def spelt_out(text: str) -> tuple[str, list[int]]:
    """The text in plain spelling, and for each of its characters the offset in the text as given."""
    pieces = text if text.isascii() else list(_plain_pieces(text[: limits.FORMULA_LENGTH]))
    plain = "".join(pieces)
    if (length := max(len(text), len(plain))) > limits.FORMULA_LENGTH:
        raise InputError(
            f"Spelt out, the formula has {length:,} characters, and the limit is {limits.FORMULA_LENGTH:,}. "
            "Put its numbers in vector or matrix parameters."
        )
    origin = [i for i, piece in enumerate(pieces) for _ in piece]
    if (at := plain.find("\0")) >= 0:
        raise FormulaError(no_meaning(text[origin[at]]), origin[at])
    return plain, origin


def no_meaning(character: str) -> str:
    """Words for a character outside the language."""
    hint = " A matrix is a list of its rows, as in [[1, 2], [3, 4]]." * (character == ";")
    return f"The character {character!r} has no meaning in a formula.{hint}"


def tokenize(text: str, transposing: bool) -> list[Token]:
    """The tokens of a formula that is not in LaTeX. `transposing` reads ^T as a transpose."""
    plain, origin = spelt_out(text)
    if transposing:
        plain = re.sub(r"\^(T(?![a-wz0-9_])|\{T\})", lambda found: "ᵀ".ljust(len(found[0])), plain)
    tokens, at = [], 0
    while at < len(plain):
        match = _TOKEN.match(plain, at)
        if match is None:
            raise FormulaError(no_meaning(text[origin[at]]), origin[at])
        if match.lastgroup != "space":
            kind = "prime" if "'" in match[0] else str(match.lastgroup)
            tokens.append(Token(kind, SYNONYMS.get(match[0], match[0]), origin[at]))
        at = match.end()
    return tokens


def ends_operand(token: Token) -> bool:
    """Whether a sign after this token would join two operands."""
    closes = token.text in (")", "]", "}", "⟩", "|", "‖", "'", "⁺") and token.kind != "open"
    return closes or token.kind in ("number", "name", "differential")


@lru_cache(maxsize=1000)
def canonical(name: str) -> str:
    """The one spelling shared by x_1, x_{1}, x₁ and x1, and by λ and lambda."""
    name = re.sub(r"_\{?([0-9]+)\}?$", r"\1", unicodedata.normalize("NFKC", name))
    return name if name.isascii() else "".join(map(_spell_greek, name))


@lru_cache
def _spell_greek(letter: str) -> str:
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"] or len(words) != 4:
        return letter
    spelt = words[3].lower().replace("lamda", "lambda")
    return spelt.capitalize() if words[1] == "CAPITAL" else spelt
