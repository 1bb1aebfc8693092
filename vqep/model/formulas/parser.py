"""The grammar of formulas and relations. Text becomes a graph; it is never run as code."""

from __future__ import annotations

import re
from fractions import Fraction

from spaces.errors import InputError
from vqep.model.formulas import graph, limits
from vqep.model.formulas.graph import Node, ShapeError
from vqep.model.formulas.scope import Scope, index, literal, power
from vqep.model.formulas.tokens import FormulaError, Token, canonical, tokenize

Comparison = tuple[Node, str, Node]
_SIGNS = ("<=", ">=", "==", "<", ">")
_CLOSERS = {"(": ")", "{": "}", "[": "]", "⟨": "⟩", "|": "|", "‖": "‖"}
_GLUED = re.compile(r"[xy]_?[0-9]+")


class Parser:
    """Recursive descent over one text, from the loosest binding to the tightest."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.scope = scope
        tokens = tokenize(text)
        scope.spend(len(tokens) // 2)
        self.tokens = [part for token in tokens for part in self._unglue(token)]
        self.at = 0
        self.nesting = 0
        self.open: list[str] = []

    def _unglue(self, token: Token) -> list[Token]:
        """x1x2 and ax1 as two names each, unless the whole is a parameter."""
        first = _GLUED.search(token.text) if token.kind == "name" else None
        if not first or first[0] == token.text or canonical(token.text) in self.scope.parameters:
            return [token]
        head, tail = token.text[: first.start()], _GLUED.findall(token.text, first.start())
        if head + "".join(tail) != token.text or (head and canonical(head) not in self.scope.parameters):
            return [token]
        return [token._replace(text=name) for name in [head, *tail] if name]

    def formula(self) -> Node:
        """The whole text as one formula."""
        sides, signs = self._chain()
        if signs:
            raise FormulaError(
                "Expected a formula, not a relation. Give the right side alone.", signs[0].offset
            )
        return sides[0]

    def relation(self) -> list[Comparison]:
        """The whole text as a chain of comparisons."""
        sides, signs = self._chain()
        if not signs:
            raise InputError("Expected a relation: compare two formulas with <=, >= or ==.")
        return list(zip(sides, [sign.text for sign in signs], sides[1:]))

    def _chain(self) -> tuple[list[Node], list[Token]]:
        try:
            sides, signs = [self._sum()], []
            while self._next.text in _SIGNS:
                signs.append(self._take())
                sides.append(self._sum())
            if self._next.kind != "end":
                raise self._unexpected("an operator or the end")
        except FormulaError:
            raise
        except ShapeError as error:
            error.offset = self.tokens[self.at - 1].offset
            raise
        except InputError as error:
            raise FormulaError(str(error), self.tokens[max(self.at - 1, 0)].offset) from None
        return sides, signs

    @property
    def _next(self) -> Token:
        return self.tokens[self.at]

    def _take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def _accept(self, text: str) -> bool:
        found = self._next.text == text
        self.at += found
        return found

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self._next
        found = "the end" if token.kind == "end" else repr(token.text[:20])
        hint = " A decimal is written with a point, and a vector as [a, b]." if token.text == "," else ""
        return FormulaError(f"Expected {wanted}, but found {found}.{hint}", token.offset)

    def _sum(self) -> Node:
        terms = [self._product()]
        while self._next.text in ("+", "-"):
            terms.append(self._product())
        return self.scope.admit(graph.add(terms)) if len(terms) > 1 else terms[0]

    def _product(self) -> Node:
        node, sign = self._signed(), ""
        while True:
            if self._next.text in ("*", "/", "@"):
                sign = self._take().text
            elif not self._starts_factor():
                return node
            elif sign == "/":
                raise FormulaError("a/b c is ambiguous: write (a/b)*c or a/(b*c).", self._next.offset)
            else:
                sign = "*"
            right = self._signed()
            if sign == "@" and len(right.shape) == 2:
                self.scope.spend(node.size * right.shape[1] * (200 + right.size) // 100_000)
            node = node * right if sign == "*" else node / right if sign == "/" else graph.matmul(node, right)
            self.scope.admit(node)

    def _starts_factor(self) -> bool:
        """Whether a factor follows with no sign before it, as in 2x1 and (a + b)(c + d)."""
        token = self._next
        if token.text in ("|", "‖"):
            return self.open[-1:] != [token.text]
        return token.kind == "name" or token.text in ("(", "{", "⟨", "√")

    def _signed(self) -> Node:
        negative = False
        while self._next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        self.nesting += 1
        if self.nesting > limits.NESTING + 1:
            raise InputError(f"Brackets and powers are nested more than {limits.NESTING} deep.")
        node = self.scope.call("sqrt", [self._signed()]) if self._accept("√") else self._postfix()
        if self._accept("^"):
            node = power(node, self._signed())
        self.nesting -= 1
        return self.scope.admit(-node if negative else node) if node.args else -node if negative else node

    def _postfix(self) -> Node:
        node = self._atom()
        while self._next.text in ("[", "'"):
            if self._take().text == "'":
                node = self.scope.admit(graph.transpose(node))
                if len(node.shape) < 2 and self._next.text != "@":
                    raise InputError("Only a matrix has a transpose. Write dot(u, v) or u@v for two vectors.")
            else:
                node = self._subscript(node)
                while self._accept(","):
                    node = self._subscript(node)
                if not self._accept("]"):
                    raise self._unexpected("']'")
        return node

    def _subscript(self, node: Node) -> Node:
        first = 1 if self._next.text == ":" else self._whole_number()
        single = index(node, first)
        if not self._accept(":"):
            return single
        last = node.size if self._next.text == "]" else self._whole_number()
        index(node, last)
        if last < first or len(node.shape) == 2:
            raise InputError("A range i:j needs a vector and i <= j; it holds both ends.")
        return self.scope.admit(graph.take(node, range(first - 1, last)))

    def _whole_number(self) -> int:
        if not re.fullmatch("[0-9]{1,9}", self._next.text):
            raise self._unexpected("an index, counted from 1")
        return int(self._take().text)

    def _atom(self) -> Node:
        if self._next.kind == "number":
            return _decimal(self._take().text)
        if self._next.kind == "name":
            return self._name(self._take().text)
        opener = self._next.text
        if opener not in _CLOSERS:
            raise self._unexpected("a number, a name or a bracket")
        nested = self.tokens[self.at + 1].text == "["
        items = self._bracket(several=opener in "[⟨")
        if opener == "[":
            if nested and all(item.shape for item in items):
                return graph.rows(items)
            return graph.join(items) if len(items) > 1 else items[0]
        function = {"⟨": "dot", "|": "abs", "‖": "norm"}.get(opener)
        return self.scope.call(function, items) if function else items[0]

    def _name(self, name: str) -> Node:
        if self._next.text in ("(", "{"):
            if function := self.scope.function(name):
                return self.scope.call(function, self._bracket(several=True))
            node = self.scope.find(name)
            if node is None:
                raise InputError(f"{self.scope.unknown_function(name)} A factor needs a value in parameters.")
            inside = self.tokens[self.at + 1 : self.at + 3]
            if node.shape and inside[0].kind == "number" and inside[1].text in (")", "}", ","):
                raise InputError(f"Write {name}[{inside[0].text}] for an entry, or use * for a product.")
        return self.scope.look_up(name)

    def _bracket(self, several: bool) -> list[Node]:
        self.open.append(self._take().text)
        items = [self._sum()]
        while several and self._accept(","):
            items.append(self._sum())
        closer = _CLOSERS[self.open.pop()]
        if not self._accept(closer):
            raise self._unexpected(repr(closer))
        return items


def _decimal(text: str) -> Node:
    exponent = text.lower().partition("e")[2]
    if len(text) > limits.NUMBER_LENGTH or abs(int(exponent or 0)) > limits.EXPONENT:
        raise InputError(
            f"A number has more than {limits.NUMBER_LENGTH} digits or is outside 1e-320 to 1e308."
        )
    return graph.number(int(text)) if text.isdigit() and len(text) < 16 else literal(Fraction(text))
