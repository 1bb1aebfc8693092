"""The tokens of one text, and a place among them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from string import digits
from typing import TypeVar

from vqep.expressions.graph import NotEntrywise
from vqep.notation.parser import latex_commands as commands
from vqep.notation.parser.latex_tokens import latex_tokens
from vqep.notation.parser.tokens import (
    CLOSERS,
    FormulaError,
    Token,
    canonical,
    ends_operand,
    spelt_out,
    tokenize,
)
from vqep.notation.scope import Scope

T = TypeVar("T")
Tokens = Sequence[Token]
_LETTER = re.compile(r"[^\W\d_](?:_?[0-9]+|_\{[0-9]+\})?")
# Besides commands and dollars, what only LaTeX has: a subscript in braces that is no number, x_ix_j, (x)_+.
_LATEX = re.compile(r"[\\$]|:=|[\w)]_\{(?![0-9]+\})|_[a-z][xy]_|[)\]]_\+|[)\]]\^\+(?![\w(])")
_REMEDIES = {
    ",": " A decimal is written with a point, a vector as [a, b], and several relations as a list.",
    "_": " A subscript follows a name or a norm, before any exponent: x_1^2, ‖x‖_1^2.",
    "<": " An inner product is written dot(u, v), and a relation with <=, >= or ==.",
    "..": " Dots are not guessed: write the general term, as in 1/k or sum(x[i], i, 1, n).",
    "∈": " Write a relation, as in 0 <= y1 <= 1.",
    "!=": " A constraint uses <=, >= or ==.",
}


def texts(tokens: Tokens) -> list[str]:
    """The text of each token."""
    return [token.text for token in tokens]


def _paired(tokens: list[Token]) -> list[Token]:
    """The tokens with their spans. An integral sign and its differential count as brackets."""
    stack: list[int] = []
    after_operand = False
    for at, token in enumerate(tokens):
        closes = token.kind == "differential" or token.text in (")", "]", "}", "⟩")
        if token.text in ("|", "‖"):
            closes = (
                token.kind != "open"
                and after_operand
                and bool(stack)
                and tokens[stack[-1]].text == token.text
            )
        if closes:
            tokens[at] = Token(*token[:3], -1)
            if stack:
                opener = stack.pop()
                tokens[opener] = Token(*tokens[opener][:3], at - opener)
                pair = tokens[opener : opener + 2]
                if [t[:2] for t in pair] == [("open", "|")] * 2 and pair[1].span == at - opener - 2:
                    for place, text in zip((opener, opener + 1, at - 1, at), "‖{}‖"):  # A norm in four bars.
                        tokens[place] = tokens[place]._replace(text=text)
        elif token.text in CLOSERS or token.text == "∫":
            stack.append(at)
        after_operand = closes or (ends_operand(token) and token.text not in ("|", "‖"))
    for at in stack:
        tokens[at] = Token(*tokens[at][:3], len(tokens) - at)
    return tokens


def outermost(tokens: Tokens, at: int = 0) -> Iterator[int]:
    """The places of the tokens outside all brackets, up to the end or an earlier bracket's close."""
    while at < len(tokens):
        yield at
        if tokens[at].span < 0 or tokens[at].kind == "end":
            return
        at += 1 + tokens[at].span
    if tokens and tokens[-1].kind == "end":
        yield len(tokens) - 1


def split(tokens: Tokens, *signs: str) -> list[Tokens]:
    """The runs between these signs, where they stand outside all brackets."""
    cuts = [at for at in outermost(tokens) if tokens[at].text in signs]
    return [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)])]


class Cursor:
    """`open` holds the brackets that have been opened and not yet closed."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.scope, self.text = scope, text
        self.latex = bool(_LATEX.search(text))
        for found in commands.ESCAPED.finditer(text):
            if (command := commands.unescaped(found)) and not scope.knows(found[2]):
                raise FormulaError(
                    f"Double quotes have turned \\{command} into a control character. In a file, put "
                    "LaTeX in single quotes, '...'; in Python, write r'...'.",
                    found.start(),
                )
        if self.latex:
            tokens = latex_tokens(*spelt_out(text), scope)
        else:
            tokens = tokenize(text, transposing=not scope.knows("T"))
            scope.spend(len(tokens) // 2)
            letters = {token.text for token in tokens if len(token.text) == 1 and token.kind == "name"}
            self._running = letters - {"x", "y", "e", *scope.parameters} | set(scope.running)
            tokens = [part for token in tokens for part in self._words(token)]
        self.tokens: Tokens = [*_paired(tokens), Token("end", "", len(text))]
        self.quantified, self.dotted = (sign in texts(tokens) for sign in ("∀", ".."))
        self.at = self.nesting = 0
        self.open: list[str] = []

    def _words(self, token: Token) -> list[Token]:
        """A word that is no known name, as the tokens that it stands for."""
        if token.kind != "name" or self.scope.knows(token.text):
            return [token]
        if token.text in ("for", "in"):
            return [Token("sign", "∀" if token.text == "for" else "∈", token.offset)]
        stem, low, index = token.text.partition("_")
        if low and not re.match(r"\{?[0-9]", index):
            *factors, last = self._factors(token._replace(text=stem))
            if self.scope.knows(last.text):
                parts = index if self.scope.is_matrix(last.text) and len(index) == 2 else index.split()
                signs = [Token("sign", sign, token.offset) for sign in "_{}"]
                names = [token._replace(text=part) for part in parts]
                return [*factors, last, *signs[: 1 + bool(index)], *names, *signs[2:] * bool(index)]
        return self._factors(token)

    def _factors(self, token: Token) -> list[Token]:
        """x1x2, q1x1 and Ax as their factors: parameters, then variables. So is ts, where t and s run."""
        text, parameters = token.text, self.scope.parameters
        letters = _LETTER.findall(text)
        if len(letters) < 2 or "".join(letters) != text:
            return [token]
        first = len(letters)
        while first and letters[first - 1][0] in "xy":
            first -= 1

        def known(name: str) -> bool:
            return name == "π" or not parameters.keys().isdisjoint(
                [name := canonical(name), name.rstrip(digits)]
            )

        head = "".join(letters[:first])
        factors = [head] if known(head) else letters[:first]
        if known(text):
            return [token]
        if first == len(letters) or not all(map(known, factors)):
            factors, running = letters[:first], self._running.intersection(letters)
            called = first == len(letters) and self.text[token.offset + len(text) :][:1] == "("
            if called or not running or not all(f in running or f == "e" or known(f) for f in factors):
                return [token]
        self.scope.spend(len(letters))
        return [token._replace(text=name) for name in factors + letters[first:]]

    @property
    def next(self) -> Token:
        """The token that has not been taken yet."""
        return self.tokens[self.at]

    def ahead(self, count: int) -> list[str]:
        """The texts of the next tokens; empty ones after the end."""
        return (texts(self.tokens[self.at : self.at + count]) + [""] * count)[:count]

    def take(self) -> Token:
        """Move on by one token."""
        self.at += 1
        return self.tokens[self.at - 1]

    def accept(self, text: str) -> bool:
        """Move on if this is next."""
        found = self.tokens[self.at].text == text
        self.at += found
        return found

    def is_spaced(self, token: Token) -> bool:
        """Whether white space comes before the token."""
        return self.text[token.offset - 1 : token.offset].isspace()

    def unexpected(self, wanted: str) -> FormulaError:
        """The error for the next token."""
        token = self.next
        spelt = "d" * (token.kind == "differential") + token.text[:20].replace("∀", "for")
        bars = "|" in self.open or "‖" in self.open
        hint = _REMEDIES.get(token.text, " Write abs(...) or norm(...) where bars meet." * bars)
        return FormulaError(
            f"Expected {wanted}, but found {repr(spelt) if spelt else 'the end'}.{hint}", token.offset
        )

    def enclosed(self) -> Tokens:
        """The tokens between the bracket ahead and the one that closes it."""
        return self.tokens[self.at + 1 : min(self.at + self.next.span, len(self.tokens) - 1)]

    def skip_bracket(self) -> Tokens:
        """The same, moving past them."""
        inside, closer = self.enclosed(), CLOSERS[self.next.text]
        self.at += 1 + len(inside)
        if not self.accept(closer):
            raise self.unexpected(repr(closer))
        return inside

    def within(self, tokens: Tokens, rule: Callable[[], T]) -> T:
        """What a rule reads from these tokens, all of them."""
        state = self.tokens, self.at, self.open, self.nesting
        self.scope.spend((1 + len(tokens) // 4) * bool(self.scope.bound))
        end = Token("end", "", tokens[-1].offset + len(tokens[-1].text) if tokens else self.next.offset)
        end = self.tokens[-1] if tokens and self.tokens[-2:-1] == [tokens[-1]] else end
        self.tokens, self.at, self.open = [*tokens, end], 0, []
        try:
            found = rule()
        except NotEntrywise:
            self.tokens, self.at, self.open, self.nesting = state
            raise
        if self.next is not end:
            raise self.unexpected("an operator or the end")
        self.tokens, self.at, self.open, self.nesting = state
        return found
