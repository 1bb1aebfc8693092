"""The grammar of what follows an operand: an index, a prime, or the arguments of a function value."""

from __future__ import annotations

import re
from abc import abstractmethod

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node
from vqep.notation.binding import entry, whole_numbers
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.cursor import Tokens, split
from vqep.notation.parser.grammar import LONE_ROW, Grammar
from vqep.notation.parser.misreads import ambiguous
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import FormulaError, canonical
from vqep.notation.scope import power


class Postfix(Grammar):
    """Whether a bracket is a factor depends on what stands before it, and on what it holds."""

    @abstractmethod
    def _atom(self) -> Term:
        """A number, a name, a call or a bracket."""

    def _postfix(self) -> Term:
        first = self.at
        term = self._atom()
        while True:
            sign = self.next.text
            if sign == "'":
                term = self._primed(term)
            elif sign in ("[", "_") and self._is_index(term, first):
                term = self._indexed(term, first)
            elif sign == "⁺":
                self.take()
                term = self.applied("max", [term, Term(graph.ZERO, "0")])
            elif sign in ("(", "^") and (value := self._evaluated(term, first)):
                term = value
            else:
                return term

    def _is_function(self, node: Node) -> bool:
        return self.scope.grid is not None and node.shape == (self.scope.n,)

    def _primed(self, term: Term) -> Term:
        """A transpose or, in a function space, a derivative."""
        order = 0
        while self.next.kind == "prime" and (self._is_function(term.node) or term.node.free):
            order, self.at = order + 1, self.at + 1
        if order == 1 and (self.next.text in ("*", "·", "@") or self._starts_factor()):
            factor = self.ahead(2)[self.next.text in ("*", "·")]
            if factor == "@" or self.scope.is_matrix(factor):
                order, self.at = 0, self.at - 1
            elif self.next.text != "(" or misreads.holds_variable(self.enclosed()):
                raise ambiguous("x' v", "diff(x)*v or x'(t)*v for the derivative", "x@v for the transpose")
        if order:
            node = self.scope.call("diff", [term.node, graph.number(order)])
            return Term(node, term.within(Level.ATOM) + "'" * order, Level.OPEN)
        self.take()
        if not term.node.shape:
            raise InputError("A number has no transpose. An exponent T needs a value in parameters.")
        vector = len(term.node.shape) == 1
        if vector and self.next.text in ("^", "[", "'") and not term.listed and self.next.kind != "open":
            raise InputError(LONE_ROW)
        if vector and term.listed:
            return term._replace(row=not term.row)
        return terms.raised(self.scope.admit(graph.transpose(term.node)), term, r"\top")._replace(row=vector)

    def _evaluated(self, term: Term, first: int) -> Term | None:
        """A function at the arguments ahead, as in x(t) or x^2(t); None if they are a factor."""
        head, scope = self.tokens[first : self.at], self.scope
        named = head[0].kind == "name" and not scope.function(head[0].text)
        named = named and canonical(head[0].text) not in scope.running and head[-1].text != ")"
        if len(head) == 1 and canonical(head[0].text) in scope.bound:
            return self._argument_evaluated(term)
        if term.row or not (named or term.node.shape):
            return None
        if self.next.text == "^":
            return self._power_of_value(term) if named and len(head) == 1 else None
        inside = self.enclosed()
        constant, bare = not self._varies(inside), misreads.are_arguments(inside, scope)
        if constant and self._is_function(term.node):
            derived = head[0].text == "diff" or head[-1].kind == "prime"
            if named or derived or (bare and term.node.degree.joint and not self._runs(head)):
                misreads.check_arguments(inside, scope)
                return self._value(term)
        if len(term.node.shape) == 2 and named:
            if scope.grid and constant and term.node.shape == (scope.n,) * 2 and split(inside, ",")[1:]:
                return self._value(term)
            if bare and len(inside) == 1:
                if self.ahead(4)[3] not in ("^", "("):
                    return None
                argument = self._atom()
                if self.next.text == "^":
                    raise ambiguous("A(x)^p", "(A@x)^p", "A@(x^p)")
                return self._times(term, "@", argument, first)
        if named:
            misreads.check_call(self, term.node, head, inside)
        return None

    def _varies(self, tokens: Tokens) -> bool:
        """Whether x or y is named, or an argument that holds them."""
        bound = (self.scope.bound.get(canonical(token.text)) for token in tokens if token.kind == "name")
        return misreads.holds_variable(tokens) or any(node and node.degree.joint for node in bound)

    def _argument_evaluated(self, term: Term) -> Term | None:
        """u(t) in the formula of a function, whose argument u may be a function or one value."""
        whole, unknown = self._is_function(term.node), term.node.degree.joint
        if self.next.text == "^":
            return self._power_of_value(term) if unknown else None
        if not self.scope.grid or self._varies(inside := self.enclosed()):
            return None
        if whole and (misreads.are_arguments(inside, self.scope) or (unknown and len(inside) == 1)):
            return self._value(term)
        if unknown and (whole or misreads.are_arguments(inside, self.scope)):
            raise ambiguous("u(v), for an argument u,", "u*(v) for the product", "x(v) for a value of x")
        return None

    def _power_of_value(self, function: Term) -> Term | None:
        """x^2(t), which is x(t)^2."""
        before = self.at
        if not self._is_function(function.node) or self.ahead(2)[1] in ("", "-", "+"):
            return None
        self.take()
        script = self.script()
        if self.next.text != "(" or self._varies([*script, *self.enclosed()]):
            self.at = before
            return None
        if len(inside := self.enclosed()) != 1 and not misreads.are_arguments(inside, self.scope):
            raise ambiguous("x^p(u)", "x(u)^p for the value at u", "x^p*(u) for the product")
        value, exponent = self._value(function), self.within(script, self.sum)
        return terms.raised(power(value.node, exponent.node), value, exponent.tex)

    def _value(self, function: Term) -> Term:
        args = self.bracket(several=True)
        node = self.scope.require_grid("A function value").value(function.node, [arg.node for arg in args])
        head = function.tex if function.tex.endswith("'") else function.within(Level.ATOM)
        inside = terms.listing(args)
        return Term(
            self.scope.admit(node), head + (f"({inside})" if len(inside) < 9 else rf"\left({inside}\right)")
        )

    def _is_index(self, term: Term, first: int) -> bool:
        """Whether an index follows, as in a[1] and a[i, j], and not a factor, as in 2[x1 + 1]."""
        if self.next.text == "_":
            if not term.node.shape and self.at == first + 1 and self.tokens[first].kind == "name":
                raise InputError(f"{self.tokens[first].text} is a number, and has no entries to index.")
            return bool(term.node.shape)
        named = self.at == first + 1 and self.tokens[first].kind == "name"
        name = canonical(self.tokens[first].text)
        argument = name in self.scope.bound and term.node.shape and name not in ("t", "s")
        running = named and name in self.scope.running and not argument
        if self.next.kind == "open" or (running and (self.latex or not term.node.shape)):
            return False
        if self.latex or running or (term.node.shape and self.tokens[self.at - 1].text == ")"):
            inside = self.enclosed()
            indexable = bool(term.node.shape) and (named or not self.latex)
            return indexable and not (misreads.holds_variable(inside) or self.holds_time(inside))
        one, after = self.tokens[self.at + 1], self.ahead(3)[2]
        single = one.kind == "number" or (named and canonical(one.text) in self.scope.running)
        return bool(term.node.shape) or (single and after in ("]", "}", ")", ",", ":"))

    def _indexed(self, term: Term, first: int) -> Term:
        v, name = term.node, self.tokens[first].text if self.at == first + 1 else "the vector"
        if not v.shape:
            raise InputError("A number has no entries to index.")
        parts = split(self.script() if self.accept("_") else self.skip_bracket(), ",")
        if len(v.shape) == 2 and len(parts) == 1 and self.tokens[self.at - 1].text == "}":
            (tokens,) = parts  # As in a_{ij} and a_{12}.
            if len(tokens) == 1 and re.fullmatch("[1-9]{2}", tokens[0].text) and v.size < 10:
                parts = [[tokens[0]._replace(text=digit)] for digit in tokens[0].text]
            elif len(tokens) == 2 and all(token.kind in ("name", "number") for token in tokens):
                parts = [tokens[:1], tokens[1:]]
        *leading, ends = [split(part, ":") for part in parts]
        if any(part[1:] for part in leading) or ends[2:] or (ends[1:] and len(v.shape) != len(parts)):
            raise InputError("A range i:j needs a vector and i <= j; it holds both ends.")
        indices = [self._index(part[0]) for part in ([*leading] if ends[1:] else [*leading, ends])]
        nodes = [index.node for index in indices]
        padded = v.shape == (self.scope.n,) and any(node.shape for node in nodes)
        node = entry(v, nodes, self.scope, name, padded) if nodes else v
        shown = [index.tex for index in indices]
        if ends[1:]:
            limits_ = [self._index(end) if end else None for end in ends]
            low, high = (
                whole_numbers(end.node, "An index", self.scope) if end else default
                for end, default in zip(limits_, (1, node.size))
            )
            if getattr(high - low, "ndim", 0) or high < low:
                raise InputError("A range i:j needs a vector and i <= j; it holds both ends.")
            for end in (low, high):
                entry(node, [graph.number(int(end))], self.scope, name)
            node = indexing.take(node, range(int(low) - 1, int(high)))
            shown.append(":".join(end.tex if end else "" for end in limits_))
        return terms.indexed(self.scope.admit(node) if node.shape else node, term, ", ".join(shown))

    def _index(self, tokens: Tokens) -> Term:
        for token in tokens:
            if token.kind == "name" and len(token.text) == 1 and self.scope.find(token.text) is None:
                raise FormulaError(
                    f"The index {token.text} has no range. Write k for all entries, add "
                    f"`for {token.text} in 1..n`, or use whole vectors, as in sum(x^2) or y >= 0.",
                    token.offset,
                )
        if len(tokens) == 1 and re.fullmatch("[0-9]{1,9}", tokens[0].text):
            return Term(graph.number(int(tokens[0].text)), tokens[0].text)
        return self.within(tokens, self.sum)
