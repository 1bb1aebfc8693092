"""Cutting the text of a formula into tokens, whether it was typed or pasted from a paper.

The text is first brought into a plain spelling, in which x₁² − ½ is x1^(2) - {1/2}. Each character keeps
the offset at which it stood, so that an error can point into the text as the user wrote it.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from spaces.numerics.errors import InputError
from vqep.expressions import limits

# A message quotes at most this many characters of a token, so that it stays short whatever the input.
QUOTED_LENGTH = 20

# Each plain spelling, with the characters that look like it or mean the same. The last two are invisible.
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

# Signs that have several spellings, each with the one that the grammar sees.
_TRANSPOSES = [".T", "ᵀ", "^ᵀ", "^{ᵀ}", "^'", "^{'}"]
SYNONYMS = {"**": "^", "=": "==", "||": "‖", "...": ".."} | dict.fromkeys(_TRANSPOSES, "'")

CLOSERS = {"(": ")", "{": "}", "[": "]", "⟨": "⟩", "|": "|", "‖": "‖"}
BARS = ("|", "‖")
RELATIONS = ("<=", ">=", "==", "<", ">", "∈", "!=")

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾"
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"
# Unicode spells a few single characters as whole words. Three characters are enough for the dots in "...".
_LONGEST_PLAIN_SPELLING = 3
# This takes the place of a character that has no plain spelling.
_UNREADABLE = "\0"

# A letter and then letters, digits and underscores, as in rate_2 and x_{12}. Unicode counts ᵀ as a letter.
NAME = r"[^\W\d_ᵀ][^\Wᵀ]*(?:(?<=_)\{[0-9]+\})?"
# A number does not take a point that another follows, so that 1..n is a range.
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME})
    |(?P<sign>\*\*|<=|>=|==|!=|\|\||\.\.\.?|\.T(?![^\Wᵀ])|\^['ᵀ]|\^\{{['ᵀ]\}}|[-+*·/^@(){{}}\[\],:<>=|‖⟨⟩'ᵀ√_∑∏∫∈∀])""",
    re.VERBOSE,
)
# ^T and ^{T}. The T may be followed by x, y or a capital, as in x^TAy, but not by the rest of a word.
_EXPONENT_T = re.compile(r"\^(T(?![a-wz0-9_])|\{T\})")


class Token(NamedTuple):
    r"""The smallest piece of a formula.

    Attributes:
        kind: "number", "name", "sign", "prime" (a transpose that may also be a derivative) or "end".
            LaTeX adds "function" for one that needs no brackets, such as \sin; "differential" for the ds
            of an integral; "fraction" for the brace that opens one; and "open" and "close" for a bar or a
            bracket whose side is known, as in \left|.
        text: its plain spelling. That of a differential is its variable, and that of the end is empty.
        offset: where it starts in the text as the user wrote it.
        span: for an opening bracket, how many tokens further it closes; `CLOSES` for a closing bracket;
            and 0 for any other token.
    """

    kind: str
    text: str
    offset: int
    span: int = 0


CLOSES = -1
Tokens = Sequence[Token]


class FormulaError(InputError):
    """A fault at a known offset in the text of a formula."""

    def __init__(self, message: str, offset: int = 0) -> None:
        super().__init__(message)
        self.offset = offset


def texts(tokens: Tokens) -> list[str]:
    """Return the text of each token."""
    return [token.text for token in tokens]


def names_in(tokens: Tokens) -> set[str]:
    """Return the canonical spellings of the names among the tokens."""
    return {canonical(token.text) for token in tokens if token.kind == "name"}


def ends_operand(token: Token) -> bool:
    """Whether a sign after this token would join two operands, as the minus does in x - 1 and (x) - 1."""
    if token.kind in ("number", "name", "differential"):
        return True
    return token.text in (")", "]", "}", "⟩", "|", "‖", "'", "⁺") and token.kind != "open"


def tokenize(text: str, transposing: bool) -> list[Token]:
    """Return the tokens of a formula that is not in LaTeX.

    Args:
        text: the formula as the user wrote it.
        transposing: whether ^T is a transpose, and not the power with the exponent T.
    """
    plain, origin = spelt_out(text)
    if transposing:
        # The padding keeps the later characters in step with `origin`.
        plain = _EXPONENT_T.sub(lambda found: "ᵀ".ljust(len(found[0])), plain)
    tokens = []
    at = 0
    while at < len(plain):
        found = _TOKEN.match(plain, at)
        if found is None:
            raise FormulaError(no_meaning(text[origin[at]]), origin[at])
        spelling = found[0]
        kind = str(found.lastgroup)
        if "'" in spelling:
            kind = "prime"
        if kind != "space":
            tokens.append(Token(kind, SYNONYMS.get(spelling, spelling), origin[at]))
        at = found.end()
    return tokens


def no_meaning(character: str) -> str:
    """Return the message for a character outside the language."""
    message = f"The character {character!r} has no meaning in a formula."
    if character == ";":
        # MATLAB separates the rows of a matrix in this way.
        message += " A matrix is a list of its rows, as in [[1, 2], [3, 4]]."
    return message


def plain_text(text: str) -> str:
    """Return the text in the plain spelling that the tokens have."""
    if text.isascii():
        return text
    return "".join(_plain_pieces(text))


def spelt_out(text: str) -> tuple[str, list[int]]:
    """Return the text in plain spelling, and for each character of that its offset in the given text.

    A text that is too long, or that holds a character without a plain spelling, is refused.
    """
    pieces: Sequence[str] = text
    if not text.isascii():
        pieces = list(_plain_pieces(text[: limits.FORMULA_LENGTH]))
    plain = "".join(pieces)
    length = max(len(text), len(plain))
    if length > limits.FORMULA_LENGTH:
        raise InputError(
            f"Spelt out, the formula has {length:,} characters, and the limit is {limits.FORMULA_LENGTH:,}. "
            "Put its numbers in vector or matrix parameters."
        )
    origin = [offset for offset, piece in enumerate(pieces) for _ in piece]
    if _UNREADABLE in plain:
        offset = origin[plain.index(_UNREADABLE)]
        raise FormulaError(no_meaning(text[offset]), offset)
    return plain, origin


def _plain_pieces(text: str) -> Iterator[str]:
    """Yield the plain spelling of each character, which may be empty or several characters long."""
    for at, character in enumerate(text):
        plain, decomposition = _spelling(character)
        if character in _SUPERSCRIPTS:
            yield _as_exponent(text, at, _PLAIN.get(plain, plain))
        elif character in _SUBSCRIPTS:
            yield _as_subscript(text[at - 1], plain)
        elif decomposition.startswith("<fraction"):
            yield _as_fraction(text, at, plain)
        elif character in _PLAIN:
            yield plain
        elif len(plain) > _LONGEST_PLAIN_SPELLING or decomposition.startswith("<super"):
            # Unicode's plain form of 2ⁿ is 2n, which would be read as a product.
            yield _UNREADABLE
        else:
            yield plain


@lru_cache
def _spelling(character: str) -> tuple[str, str]:
    """Return the character's plain form, and Unicode's account of how it decomposes."""
    plain = _PLAIN.get(character, unicodedata.normalize("NFKC", character))
    return plain, unicodedata.decomposition(character)


def _as_exponent(text: str, at: int, plain: str) -> str:
    """Spell the superscript at this offset. A run of them is one exponent: x⁻¹ is x^(-1)."""
    if at == 0 or text[at - 1] not in _SUPERSCRIPTS:
        plain = "^(" + plain
    if at + 1 == len(text) or text[at + 1] not in _SUPERSCRIPTS:
        plain += ")"
    return plain


def _as_subscript(before: str, digit: str) -> str:
    """Spell a lowered digit. It joins a name, so that x₁ is x1, but ‖x‖₁ is ‖x‖_1."""
    if before.isalpha() or before in _SUBSCRIPTS + "_{":
        return digit
    return "_" + digit


def _as_fraction(text: str, at: int, plain: str) -> str:
    """Spell the fraction at this offset: ½ is {1/2}."""
    before = text[max(at - 2, 0) : at].strip()
    if before[-1:].isdigit():
        # 1½ and 1 ½ may be a sum or a product.
        return _UNREADABLE
    return "{" + plain.replace("⁄", "/") + "}"


@lru_cache(maxsize=1000)
def canonical(name: str) -> str:
    """Return the one spelling that is shared by x_1, x_{1}, x₁ and x1, or by λ and lambda."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"_\{?([0-9]+)\}?$", r"\1", name)
    if name.isascii():
        return name
    return "".join(_spell_greek(letter) for letter in name)


@lru_cache
def _spell_greek(letter: str) -> str:
    """Return the name of a Greek letter, such as gamma or Gamma, and any other character as it is."""
    match unicodedata.name(letter, "").split():
        case ["GREEK", case, _, word]:  # As in GREEK SMALL LETTER LAMDA, which is Unicode's spelling.
            spelt = word.lower().replace("lamda", "lambda")
            if case == "CAPITAL":
                return spelt.capitalize()
            return spelt
    return letter
