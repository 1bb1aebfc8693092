"""The grammar of sums, products and powers. Each subclass adds what binds more tightly."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits
from vqep.expressions.graph import Node
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.cursor import Cursor, Tokens
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import CLOSERS, FormulaError, canonical
from vqep.notation.scope import power

LONE_ROW = "A transposed vector must multiply a vector, as in x'y or x'Ay. A list needs no transpose."
# In LaTeX: what would change its meaning under an integral over t, where x(t) is one number.
_WHOLE = re.compile(r"\\(\||langle|operatorname|max|min|int|top)|J")
_OPENERS = ("(", "{", "[", "⟨", "√", "∑", "∏", "∫")


class Grammar(Cursor, ABC):
    """Recursive descent over one text, which is never run as code."""

    @abstractmethod
    def _postfix(self) -> Term:
        """An operand."""

    @abstractmethod
    def _item(self) -> Term:
        """One entry in brackets."""

    def sum(self) -> Term:
        """Terms between + and -."""
        parts = [self._product()]
        while self.next.text in ("+", "-"):
            parts.append(self._product())
        if len(parts) == 1:
            return parts[0]
        return Term(self.scope.admit(graph.add([part.node for part in parts])), terms.added(parts), Level.SUM)

    def _product(self) -> Term:
        start, term, sign = self.at, self._signed(), "*"
        while True:
            if self.next.text in ("*", "·", "/", "@"):
                sign = self.take().text
            elif not self._starts_factor():
                if term.row and not term.listed and sign != "@":
                    raise InputError(LONE_ROW)
                return term if term.listed or not term.row else term._replace(row=False)
            elif sign == "/":
                raise FormulaError("a/b c is ambiguous: write (a/b)*c or a/(b*c).", self.next.offset)
            else:
                sign = ""
                misreads.check_mixed_number(self.tokens, self.at)
            term = self._times(term, sign, self._signed(), start)

    def _times(self, left: Term, sign: str, right: Term, start: int) -> Term:
        a, b = left.node, right.node
        if right.row and a.shape and not right.listed:
            raise InputError(LONE_ROW)
        if sign == "@" or (b.shape and sign != "/" and (left.row or (a.shape[1:] and sign != "*"))):
            if len(b.shape) == 2:
                self.scope.spend(a.size * b.shape[1] * (200 + b.size) // 100_000)
            shown = (right, left) if len(a.shape) == 1 and b.shape[1:] and not left.row else (left, right)
            if len(a.shape) == 1 and (left.listed or not left.row):
                shown = terms.raised(a, shown[0], r"\top"), shown[1]
            term = terms.multiplied(graph.matmul(a, b), *shown)
            left = left._replace(listed=False)
        elif sign == "/":
            term = terms.divided(a / b, left, right)
        else:
            vectors = bool(a.shape and b.shape) and not self._runs(self.tokens[start : self.at])
            if sign == "·" and vectors:
                raise InputError("u·v is ambiguous: write dot(u, v), or u*v for the products of the entries.")
            term = terms.multiplied(a * b, left, right, r"\odot" * (vectors or bool(a.shape[1:] and b.shape)))
        rows = [part for part in (left, right) if part.row and (part is left or not a.shape)]
        row = bool(self.scope.admit(term.node).shape and rows)
        return term._replace(row=True, listed=rows[0].listed) if row else term

    def _runs(self, tokens: Tokens) -> bool:
        """Whether the tokens name t, k or a bound variable, and so speak of single values."""
        names = {canonical(token.text) for token in tokens if token.kind == "name"}
        whole = [name for name, node in self.scope.bound.items() if node.shape and node.degree.joint]
        return not names.difference(whole).isdisjoint(self.scope.running)

    def holds_time(self, tokens: Tokens) -> bool:
        """Whether the tokens name a coordinate or a variable of integration."""
        scope, names = self.scope, {canonical(token.text) for token in tokens if token.kind == "name"}
        integrated = any(scope.bound.get(name) in scope.axes for name in names)
        return integrated or not names.isdisjoint(scope.grid.names if scope.grid else ())

    def _starts_factor(self) -> bool:
        """Whether a factor follows with no sign before it, as in 2x1 and (a + b)(c + d)."""
        token = self.next
        if token.text in ("|", "‖"):
            return token.kind == "open" or (token.kind != "close" and self.open[-1:] != [token.text])
        if token.kind == "number":
            return self.latex and self.tokens[self.at - 1].kind != "number"
        return token.kind in ("name", "function") or token.text in _OPENERS

    def _signed(self) -> Term:
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        self.nesting += 1
        if self.nesting > limits.NESTING + 1:
            raise InputError(f"Brackets and powers are nested more than {limits.NESTING} deep.")
        term = self.applied("sqrt", [self._signed()]) if self.accept("√") else self._postfix()
        if self.accept("^"):
            start, exponent = self.at, self._signed()
            if exponent.row:
                raise InputError(LONE_ROW)
            misreads.check_exponent(self, start)
            term = terms.raised(power(term.node, exponent.node), term, exponent.tex)._replace(listed=False)
        self.nesting -= 1
        term = terms.negated(-term.node, term) if negative else term
        if term.node.args:
            self.scope.admit(term.node)
        return term

    def applied(self, function: str, args: list[Term]) -> Term:
        """A function of the language."""
        node = self.scope.call(function, [arg.node for arg in args])
        grid = self.scope.grid
        if function == "integral" and grid and grid.names == ["t"] and not _WHOLE.search(args[0].tex):
            return terms.integrated(node, args[0], "t", [*map(terms.constant, grid.axes[0].ends)])
        return terms.called(node, function, args, self.scope.metric is graph.ONE)

    def script(self) -> Tokens:
        """The tokens of a subscript or a superscript."""
        if self.next.kind == "end":
            raise self.unexpected("a subscript or a superscript")
        return self.skip_bracket() if self.next.text in ("{", "(") else [self.take()]

    def bracket(self, several: bool, dotted: bool = False) -> list[Term]:
        """The entries in the bracket ahead."""
        self.open.append(self.take().text)
        items, commas = [self._item()], []
        while several and self.accept(","):
            commas.append(self.at - 1)
            items.append(Term(Node("dots"), r"\vdots") if dotted and self.accept("..") else self._item())
        if not self.accept(closer := CLOSERS[self.open[-1]]):
            raise self.unexpected(repr(closer))
        misreads.check_commas(self, commas)
        self.open.pop()
        return items
