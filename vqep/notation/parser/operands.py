"""The grammar of operands, which are what needs no operator.

operand = number | name | call | list | sequence | reduction | integral | cases
        | "{" item "}" | "|" item "|" | norm | pairing
norm    = "‖" item "‖" ["_" space]
pairing = "⟨" item "," item "⟩" ["_" space]
space   = a script that holds an exponent p, or one of L^p, l^p, H, E and X
item    = sum ["for" ranges]
"""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from fractions import Fraction

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits
from vqep.expressions.graph import Node
from vqep.notation.parser import binders, integrals, lists, reductions, relations, terms
from vqep.notation.parser.brackets import end_of_level, outermost
from vqep.notation.parser.postfix import Postfix
from vqep.notation.parser.ranges import read_ranges
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import CLOSERS, Token, Tokens, texts
from vqep.notation.scope import literal

_BRACKET_FUNCTIONS = {"⟨": "dot", "|": "abs", "‖": "norm"}
_BIG_OPERATORS = {"∑": "sum", "∏": "prod"}
# The letters by which papers call the space of the problem.
_OWN_SPACE = ("H", "E", "X")
# Floating point holds every whole number of this many digits exactly.
_EXACT_DIGITS = 15


class Operands(Postfix):
    """The rules for numbers, names and brackets, and the choice among all other operands."""

    @abstractmethod
    def _call(self, token: Token) -> Term:
        """Read what follows the name of a function, whose token has been taken."""

    def _operand(self) -> Term:
        """Read an operand such as 2, x, sin(x), (a, b) or ‖x‖. Its first token tells which kind it is."""
        token = self.next
        if token.kind == "number":
            return self._number(self.take().text)
        if token.kind in ("name", "function"):
            return self._name(self.take())
        if token.text in _BIG_OPERATORS:
            return reductions.big_operator(self, _BIG_OPERATORS[self.take().text])
        if self.accept("∫"):
            return integrals.after_integral_sign(self)
        if self.accept("⎨"):
            return relations.cases(self)
        if token.text not in CLOSERS or token.kind == "close":
            raise self.unexpected("a number, a name or a bracket")
        if token.text in ("(", "{") and self._range_follows_bracket():
            return binders.sequence(self)
        if token.text in ("(", "["):
            return lists.read_list(self)
        return self._enclosure()

    def _item(self) -> Term:
        """Read one entry of a bracket: a formula, or a family of them such as x[i]^2 for i in 1..n."""
        quantifier = self._place_of_for()
        if quantifier is None:
            return self.sum()
        end = end_of_level(self.tokens, quantifier)
        body = self.tokens[self.at : quantifier]
        ranges = read_ranges(self.tokens[quantifier:end], self.scope)
        self.at = end
        term = binders.family(self, body, ranges)
        return term._replace(tex=rf"\left({term.tex}\right)", level=Level.ATOM)

    def _place_of_for(self) -> int | None:
        """Return the place of the "for" in the entry ahead, or None if it has none."""
        if not self.has_for:
            return None
        for at in outermost(self.tokens, self.at):
            if self.tokens[at].text == "∀":
                return at
            if self.tokens[at].text == ",":
                break
        return None

    def _number(self, text: str) -> Term:
        """Return the term of a number such as 2, 0.1 or 1e-3."""
        signed_exponent = re.search("([eE])[-+]", text)
        if signed_exponent and signed_exponent[1] in self.scope.parameters:
            # 2e-1 may then be 2*e - 1.
            raise InputError(
                f"This is ambiguous, since {signed_exponent[1]} is a parameter. Write * or 10^(...)."
            )
        return terms.number(_exact_number(text), text)

    def _name(self, token: Token) -> Term:
        """Return the value of a name that has been taken, such as x1; or read the call that it begins."""
        name = token.text
        scope = self.scope
        following = self.next.text
        if scope.function(name) and (token.kind == "function" or following in ("(", "{", "^", "_")):
            return self._call(token)
        # In LaTeX a brace after a name is mostly a fraction or a root, and no sign of a call.
        looks_called = following == "(" or (following == "{" and not self.latex)
        if looks_called and scope.find(name) is None:
            raise InputError(f"{scope.unknown_function(name)} A factor needs a value in parameters.")
        return Term(scope.look_up(name), terms.name(name))

    def _range_follows_bracket(self) -> bool:
        """Whether the bracket ahead has a subscript that begins as in (1/k)_{k = 1}."""
        after = self.at + self.next.span + 1
        match texts(self.tokens[after : after + 4]):
            case ["_", "{", _, "=="]:
                return True
        return False

    def _enclosure(self) -> Term:
        """Read a group {a + b}, an absolute value |a|, a norm ‖x‖_1 or a pairing ⟨x, y⟩."""
        opener = self.next.text
        items = self.bracket(several=opener == "⟨")
        if opener == "{":
            return items[0]
        function = _BRACKET_FUNCTIONS[opener]
        if function == "abs" or not self.accept("_"):
            return self.applied(function, items)

        script = self.script()
        # The subscript of ‖x‖_H adds nothing, since norms and pairings are those of the space anyway.
        if len(script) == 1 and self._names_space(script) and script[0].text in _OWN_SPACE:
            return self.applied(function, items)
        is_lebesgue, p = self._space(script)
        if function == "norm":
            return self._p_norm(items[0], p, is_lebesgue)
        return self._pairing(items, p, is_lebesgue)

    def _names_space(self, script: Tokens) -> bool:
        """Whether a subscript begins with a name that has no value, and so may be that of a space."""
        return bool(script) and script[0].kind == "name" and self.scope.find(script[0].text) is None

    def _space(self, script: Tokens) -> tuple[bool, Term]:
        """Read a subscript such as L^2, L2, l^p or just p. Return whether it means L^p, and the p."""
        letter = ""
        exponent = script
        if self._names_space(script):
            first = script[0]
            numbered = re.fullmatch("(L|l|ell)([0-9]+)", first.text)
            if numbered:
                letter = numbered[1]
                exponent = [Token("number", numbered[2], first.offset)]
            elif first.text in ("L", "l", "ell") and texts(script[1:2]) in (["^"], ["_"]):
                letter = first.text
                exponent = self.within(script[2:], self._exponent_of_space)
        p = self.within(exponent, self.sum)
        if letter:
            return letter == "L", p
        # A paper about functions writes a bare p for the norm of L^p.
        return self.latex and self.scope.grid is not None, p

    def _exponent_of_space(self) -> Tokens:
        """Take the p of L^p or L^p(0, 1). The interval is passed over, since it is that of the space."""
        exponent = self.script()
        if self.next.text in ("(", "["):
            self.skip_bracket()
        return exponent

    def _p_norm(self, vector: Term, p: Term, is_lebesgue: bool) -> Term:
        """Return the norm of L^p, or the plain p-norm. For an infinite p these are the same."""
        if is_lebesgue and p.node.value != math.inf:
            node = self.scope.lebesgue_norm(vector.node, p.node)
            return Term(node, rf"\left\|{vector.tex}\right\|_{{L^{{{p.tex}}}}}")
        self._refuse_if_weighted(p)
        return self.applied("norm", [vector, p])

    def _pairing(self, items: list[Term], p: Term, is_lebesgue: bool) -> Term:
        """Return a pairing whose subscript has the exponent p, which must be 2."""
        if is_lebesgue:
            self.scope.require_grid("The space L^p")
        else:
            self._refuse_if_weighted(p)
        if p.node.shape or p.node.value != 2:
            raise InputError(
                "A pairing takes no subscript but its space. Write dot(u, A@v) for one with a matrix."
            )
        return self.applied("dot", items)

    def _refuse_if_weighted(self, p: Term) -> None:
        """Refuse a finite p in a space with weights, where it may be meant with them or without."""
        if self.scope.metric is not graph.ONE and p.node.value != math.inf:
            raise InputError("Write ‖v‖ for the norm of this space, or norm(v, p) for one without weights.")


def _exact_number(text: str) -> Node:
    """Return the node of the rational number that a decimal spells: 0.1 is exactly 1/10."""
    _, _, exponent = text.lower().partition("e")
    # The limits come first, since the exact value of 1e999999999 would fill the memory.
    if len(text) > limits.NUMBER_LENGTH or (exponent and abs(int(exponent)) > limits.EXPONENT):
        raise InputError(
            f"A number has more than {limits.NUMBER_LENGTH} digits or is outside 1e-320 to 1e308."
        )
    if text.isdigit() and len(text) <= _EXACT_DIGITS:
        return graph.number(int(text))
    return literal(Fraction(text))
