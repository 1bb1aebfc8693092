"""The tokens of one text, and a place among them."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

from vqep.expressions.graph import NotEntrywise
from vqep.notation.parser.brackets import pair_brackets
from vqep.notation.parser.latex import commands
from vqep.notation.parser.latex.reader import latex_tokens
from vqep.notation.parser.tokens import CLOSERS, QUOTED_LENGTH, FormulaError, Token, Tokens, texts, tokenize
from vqep.notation.parser.words import split_words
from vqep.notation.scope import Scope

T = TypeVar("T")

# What only LaTeX has.
_LATEX = re.compile(
    r"""[\\$] | :=
    | [\w)]_\{(?![0-9]+\})   # A subscript in braces that is no number: x_{i+1}.
    | _[a-z][xy]_            # Indexed factors without a space: x_ix_j.
    | [)\]]_\+               # A positive part: (x)_+.
    | [)\]]\^\+(?![\w(])     # Likewise (x)^+, but not the power (x)^+2.
    """,
    re.VERBOSE,
)
# Tokens count against the limit on a problem's work, so that no text takes long to read. These are rules of
# thumb. A second reading is cheaper than the first, which also has to cut the text.
_TOKENS_PER_OPERATION = 2
_REREAD_TOKENS_PER_OPERATION = 4

# Advice for a sign that stands where the grammar has no use for it.
_REMEDIES = {
    ",": " A decimal is written with a point, a vector as [a, b], and several relations as a list.",
    "_": " A subscript follows a name or a norm, before any exponent: x_1^2, ‖x‖_1^2.",
    "<": " An inner product is written dot(u, v), and a relation with <=, >= or ==.",
    "..": " Dots are not guessed: write the general term, as in 1/k or sum(x[i], i, 1, n).",
    "∈": " Write a relation, as in 0 <= y1 <= 1.",
    "!=": " A constraint uses <=, >= or ==.",
}


class Cursor:
    """A place among the tokens of one text, with the means to look ahead and to move on.

    Attributes:
        text: the text as the user wrote it.
        scope: the meanings of the names, and the count of the work done.
        latex: whether the text is LaTeX.
        tokens: those being read, of which the last is an end token. `within` narrows them for a while.
        at: the place of the next token.
        open: the brackets that have been opened and not yet closed.
        nesting: how many brackets and powers lie around the place.
        has_for, has_dots: whether "for" or ".." occurs at all. Most texts have neither, and are spared the
            search for them in every bracket.
    """

    def __init__(self, text: str, scope: Scope, nesting: int = 0) -> None:
        self.text = text
        self.scope = scope
        self.latex = bool(_LATEX.search(text))
        _refuse_escaped_commands(text, scope)
        if self.latex:
            tokens = latex_tokens(text, scope)
        else:
            tokens = tokenize(text, transposing=not scope.knows("T"))
            scope.spend(len(tokens) // _TOKENS_PER_OPERATION)
            tokens = split_words(text, tokens, scope)
        pair_brackets(tokens)
        self.tokens: Tokens = [*tokens, Token("end", "", len(text))]
        self.at = 0
        self.open: list[str] = []
        self.nesting = nesting
        words = texts(tokens)
        self.has_for = "∀" in words
        self.has_dots = ".." in words

    @property
    def next(self) -> Token:
        """The first token that has not been taken yet."""
        return self.tokens[self.at]

    def peek(self, distance: int) -> str:
        """Return the text of the token this far beyond the next one. Past the end it is empty."""
        if self.at + distance >= len(self.tokens):
            return ""
        return self.tokens[self.at + distance].text

    def take(self) -> Token:
        """Return the next token, and move past it."""
        self.at += 1
        return self.tokens[self.at - 1]

    def take_until(self, end: int) -> Tokens:
        """Return the tokens from the next one up to this place, and move to it."""
        taken = self.tokens[self.at : end]
        self.at = end
        return taken

    def accept(self, text: str) -> bool:
        """Move past the next token if it has this text, and return whether it has."""
        if self.tokens[self.at].text != text:
            return False
        self.at += 1
        return True

    def since(self, start: int) -> Tokens:
        """Return the tokens that have been taken from this place on."""
        return self.tokens[start : self.at]

    def is_spaced(self, token: Token) -> bool:
        """Whether white space comes before the token."""
        return self.text[token.offset - 1 : token.offset].isspace()

    def unexpected(self, wanted: str) -> FormulaError:
        """Return the error for a next token that is not what the grammar wants."""
        token = self.next
        spelt = token.text[:QUOTED_LENGTH].replace("∀", "for")
        if token.kind == "differential":
            spelt = "d" + spelt
        found = "the end"
        if spelt:
            found = repr(spelt)
        hint = ""
        if token.text in _REMEDIES:
            hint = _REMEDIES[token.text]
        elif "|" in self.open or "‖" in self.open:
            hint = " Write abs(...) or norm(...) where bars meet."
        return FormulaError(f"Expected {wanted}, but found {found}.{hint}", token.offset)

    def enclosed(self) -> Tokens:
        """Return the tokens between the bracket ahead and the one that closes it, without moving."""
        closer = min(self.at + self.next.span, len(self.tokens) - 1)
        return self.tokens[self.at + 1 : closer]

    def skip_bracket(self) -> Tokens:
        """Return the tokens in the bracket ahead, and move past it."""
        inside = self.enclosed()
        closer = CLOSERS[self.next.text]
        self.at += 1 + len(inside)
        if not self.accept(closer):
            raise self.unexpected(repr(closer))
        return inside

    def within(self, tokens: Tokens, rule: Callable[[], T]) -> T:
        """Read these tokens by a rule, as if they were the whole text, and return to the present place.

        This is how a part is read out of turn or several times, as the body of a sum is. The rule must use
        up the tokens. After an input error the cursor stays at the fault, so that its column can be named.
        """
        outer_state = (self.tokens, self.at, self.open, self.nesting)
        if self.scope.bound:
            # Under a bound variable, the same tokens may be read once for each of its values.
            self.scope.spend(1 + len(tokens) // _REREAD_TOKENS_PER_OPERATION)
        end = self._end_after(tokens)
        self.tokens = [*tokens, end]
        self.at = 0
        self.open = []
        try:
            found = rule()
        except NotEntrywise:
            # This is no fault: the caller will read the tokens again, with one value at a time.
            self.tokens, self.at, self.open, self.nesting = outer_state
            raise
        if self.next is not end:
            raise self.unexpected("an operator or the end")
        self.tokens, self.at, self.open, self.nesting = outer_state
        return found

    def _end_after(self, part: Tokens) -> Token:
        """Return an end token for a part of the text, at the column that an error there should name."""
        if not part:
            return Token("end", "", self.next.offset)
        last = part[-1]
        if self.tokens[-2:-1] == [last]:
            # The part ends where the present tokens do.
            return self.tokens[-1]
        return Token("end", "", last.offset + len(last.text))


def _refuse_escaped_commands(text: str, scope: Scope) -> None:
    r"""Refuse LaTeX that was written in double quotes, where \theta has become a tab and "heta"."""
    for found in commands.ESCAPED.finditer(text):
        command = commands.unescaped(found)
        # A line break before a parameter called u is not the remains of \nu.
        if command and not scope.knows(found[2]):
            raise FormulaError(
                f"Double quotes have turned \\{command} into a control character. In a file, put "
                "LaTeX in single quotes, '...'; in Python, write r'...'.",
                found.start(),
            )
