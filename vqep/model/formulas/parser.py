"""The grammar of formulas and relations. Text becomes a graph; it is never run as code."""

from __future__ import annotations

import re
from fractions import Fraction
from string import digits

from spaces.errors import InputError
from vqep.model.formulas import graph, limits
from vqep.model.formulas.graph import Node, ShapeError
from vqep.model.formulas.scope import Scope, index, literal, power
from vqep.model.formulas.tokens import FormulaError, Token, canonical, tokenize

Comparison = tuple[Node, str, Node]
_SIGNS = ("<=", ">=", "==", "<", ">")
_CLOSERS = {"(": ")", "{": "}", "[": "]", "⟨": "⟩", "|": "|", "‖": "‖"}
_LETTER = re.compile(r"[^\W\d_](?:_?[0-9]+|_\{[0-9]+\})?")
_REMEDIES = {
    ",": " A decimal is written with a point, a vector as [a, b], and several relations as a list.",
    "_": " A subscript follows a name or a norm, before any exponent: x_1^2, ‖x‖_1^2.",
    "<": " An inner product is written dot(u, v), and a relation with <=, >= or ==.",
}
_LONE_ROW = "A transposed vector must multiply a vector, as in x'y or x'Ay. A list needs no transpose."


class Parser:
    """Recursive descent over one text, from the loosest binding to the tightest."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.scope = scope
        tokens = tokenize(text, transposing="T" not in scope.parameters)
        scope.spend(len(tokens) // 2)
        self.tokens = [part for token in tokens for part in self._unglue(token)]
        self.at = 0
        self.nesting = 0
        self.open: list[str] = []

    def _unglue(self, token: Token) -> list[Token]:
        """x1x2, q1x1 and Ax as their factors: parameters, then variables. A known name stays whole."""
        text, parameters = token.text, self.scope.parameters
        letters = _LETTER.findall(text) if token.kind == "name" else []
        if len(letters) < 2 or "".join(letters) != text or self.scope.function(text):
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
        if first == len(letters) or known(text) or not all(map(known, factors)):
            return [token]
        self.scope.spend(len(letters))
        return [token._replace(text=name) for name in factors + letters[first:]]

    def formula(self) -> Node:
        """The whole text as one formula."""
        for token in self.tokens:
            if token.text in ("<=", ">=", "=="):
                raise FormulaError(
                    "Expected a formula, not a relation. Give the right side alone.", token.offset
                )
        return self._chain(())[0][0]

    def relation(self) -> list[Comparison]:
        """The whole text as a chain of comparisons."""
        sides, signs = self._chain(_SIGNS)
        if not signs:
            raise InputError("Expected a relation: compare two formulas with <=, >= or ==.")
        return list(zip(sides, [sign.text for sign in signs], sides[1:]))

    def _chain(self, allowed: tuple[str, ...]) -> tuple[list[Node], list[Token]]:
        try:
            sides, signs = [self._sum()], []
            while self._next.text in allowed:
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
        bars = "|" in self.open or "‖" in self.open
        hint = _REMEDIES.get(token.text, " Write abs(...) or norm(...) where bars meet." * bars)
        return FormulaError(f"Expected {wanted}, but found {found}.{hint}", token.offset)

    def _sum(self) -> Node:
        terms = [self._product()]
        while self._next.text in ("+", "-"):
            terms.append(self._product())
        return self.scope.admit(graph.add(terms)) if len(terms) > 1 else terms[0]

    def _product(self) -> Node:
        node, sign = self._signed(), "*"
        row = self._is_row(node)
        while True:
            if self._next.text in ("*", "·", "/", "@"):
                sign = self._take().text
            elif not self._starts_factor():
                if row and sign != "@":
                    raise InputError(_LONE_ROW)
                return node
            elif sign == "/":
                raise FormulaError("a/b c is ambiguous: write (a/b)*c or a/(b*c).", self._next.offset)
            else:
                sign = ""
            right = self._signed()
            if self._is_row(right) and node.shape:
                raise InputError(_LONE_ROW)
            acts = sign == "@" or (right.shape and sign != "/" and (row or (node.shape[1:] and sign != "*")))
            if not acts and sign == "·" and node.shape and right.shape:
                raise InputError("u·v is ambiguous: write dot(u, v), or u*v for the products of the entries.")
            if acts and len(right.shape) == 2:
                self.scope.spend(node.size * right.shape[1] * (200 + right.size) // 100_000)
            node = graph.matmul(node, right) if acts else node / right if sign == "/" else node * right
            row = bool(self.scope.admit(node).shape) and (row or self._is_row(right))

    def _is_row(self, factor: Node) -> bool:
        """Whether the factor just read is a transposed vector."""
        return len(factor.shape) == 1 and self.tokens[self.at - 1].text == "'"

    def _starts_factor(self) -> bool:
        """Whether a factor follows with no sign before it, as in 2x1 and (a + b)(c + d)."""
        token = self._next
        if token.text in ("|", "‖"):
            return self.open[-1:] != [token.text]
        return token.kind == "name" or token.text in ("(", "{", "[", "⟨", "√")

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
        while self._next.text == "'" or (self._next.text == "[" and (node.shape or self._has_index())):
            if self._take().text == "'":
                if not node.shape:
                    raise InputError("A number has no transpose. An exponent T needs a value in parameters.")
                if len(node.shape) == 1 and self._next.text in ("^", "[", "'"):
                    raise InputError(_LONE_ROW)
                node = self.scope.admit(graph.transpose(node))
            else:
                node = self._subscript(node)
                while self._accept(","):
                    node = self._subscript(node)
                if not self._accept("]"):
                    raise self._unexpected("']'")
        return node

    def _has_index(self) -> bool:
        """Whether the bracket ahead is like those of a[1] and a[1, 2], and not a factor as in 2[x1 + 1]."""
        inside = self.tokens[self.at + 1 : self.at + 3]
        return inside[0].kind == "number" and inside[1].text in ("]", "}", ")", ",", ":")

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
            text = self._take().text
            if (signed := re.search("([eE])[-+]", text)) and signed[1] in self.scope.parameters:
                raise InputError(f"This is ambiguous, since {signed[1]} is a parameter. Write * or 10^(...).")
            return _decimal(text)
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
        if opener == "‖" and self._accept("_"):
            if self.scope.metric is not graph.ONE:
                raise InputError(
                    "Write ‖v‖ for the norm of this space, or norm(v, p) for one without weights."
                )
            items.append(self._atom())
        function = {"⟨": "dot", "|": "abs", "‖": "norm"}.get(opener)
        return self.scope.call(function, items) if function else items[0]

    def _name(self, name: str) -> Node:
        if self._next.text in ("(", "{"):
            if function := self.scope.function(name):
                return self.scope.call(function, self._bracket(several=True))
            node = self.scope.find(name)
            if node is None:
                raise InputError(f"{self.scope.unknown_function(name)} A factor needs a value in parameters.")
            if node.shape and self._has_index():
                i = self.tokens[self.at + 1].text
                raise InputError(f"Write {name}[{i}] for an entry, or use * for a product.")
        return self.scope.look_up(name)

    def _bracket(self, several: bool) -> list[Node]:
        self.open.append(self._take().text)
        items = [self._sum()]
        while several and self._accept(","):
            items.append(self._sum())
        if not self._accept(closer := _CLOSERS[self.open[-1]]):
            raise self._unexpected(repr(closer))
        self.open.pop()
        return items


def _decimal(text: str) -> Node:
    exponent = text.lower().partition("e")[2]
    if len(text) > limits.NUMBER_LENGTH or abs(int(exponent or 0)) > limits.EXPONENT:
        raise InputError(
            f"A number has more than {limits.NUMBER_LENGTH} digits or is outside 1e-320 to 1e308."
        )
    return graph.number(int(text)) if text.isdigit() and len(text) < 16 else literal(Fraction(text))
