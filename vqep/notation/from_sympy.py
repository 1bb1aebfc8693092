"""Reading sympy expressions and relations, as an alternative to text."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import sympy

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, limits
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import atom_in_sympy
from vqep.expressions.atoms.unary import elementary_names
from vqep.expressions.graph import Node
from vqep.expressions.work import checked
from vqep.notation.scope import CONSTANTS, literal, power

_CONSTANTS = {sympy.pi: CONSTANTS["pi"], sympy.E: CONSTANTS["e"], sympy.oo: CONSTANTS["inf"]}


def from_sympy(expression: sympy.Basic, look_up: Callable[[str], Node]) -> Node:
    """The graph of a sympy expression or matrix.

    `look_up` gives the value of a symbol by its name, so the assumptions of a symbol do not matter.
    """
    reader = _Reader(look_up)
    if isinstance(expression, sympy.MatrixBase):
        return reader.read_matrix(expression)
    if not isinstance(expression, sympy.Expr):
        raise InputError(f"Expected an expression, not sympy's {type(expression).__name__}.")
    return reader.read(expression)


def comparisons(relation: sympy.Basic, look_up: Callable[[str], Node]) -> list[tuple[Node, str, Node]]:
    """The (left, sign, right) triples of a sympy relation, or of an And of them."""
    if isinstance(relation, sympy.And):
        triples = []
        for part in relation.args:
            triples += comparisons(part, look_up)
        return triples
    if not isinstance(relation, sympy.Rel) or relation.rel_op == "!=":
        raise InputError("Expected a relation: left <= right, left >= right or sympy.Eq(left, right).")
    left = from_sympy(relation.lhs, look_up)
    right = from_sympy(relation.rhs, look_up)
    return [(left, relation.rel_op, right)]


class _Reader:
    """Turns sympy's trees into a graph, in which equal subexpressions are one node.

    Each `depth` is the number of operations above the expression that is being read.

    Attributes:
        look_up: gives the value of a name.
        known: the node of each expression that has been read.
    """

    def __init__(self, look_up: Callable[[str], Node]) -> None:
        self.look_up = look_up
        self.known: dict[sympy.Expr, Node] = {}

    def read_matrix(self, matrix: sympy.MatrixBase) -> Node:
        """The graph of a matrix, which is a vector if it has one row or one column."""
        if 1 in matrix.shape:
            return indexing.join([self.read(entry) for entry in matrix])
        rows = []
        for row in matrix.tolist():
            rows.append(indexing.join([self.read(entry) for entry in row]))
        return indexing.rows(rows)

    def read(self, expression: sympy.Expr, depth: int = 0) -> Node:
        """The graph of a scalar expression, checked against the limits."""
        if depth > limits.DEPTH:
            raise InputError(f"The expression is nested more than {limits.DEPTH} operations deep.")
        if expression not in self.known:
            self.known[expression] = checked(self._convert(expression, depth))
        return self.known[expression]

    def _convert(self, expression: sympy.Expr, depth: int) -> Node:
        """A new node for an expression, by the kind of its outermost operation."""
        if expression.is_Symbol:
            return self.look_up(expression.name)
        if expression.is_Rational:
            return literal(Fraction(expression.p, expression.q))
        if expression.is_Float:
            return literal(float(expression))
        if expression in _CONSTANTS:
            return _CONSTANTS[expression]
        if expression is -sympy.oo:
            return -CONSTANTS["inf"]
        if expression.is_Add:
            return graph.add([self.read(term, depth + 1) for term in expression.args])
        if expression.is_Mul:
            return self._product(expression, depth)
        if expression.is_Pow:
            return power(self.read(expression.base, depth + 1), self.read(expression.exp, depth + 1))
        return self._function(expression, depth)

    def _product(self, product: sympy.Mul, depth: int) -> Node:
        """The graph of a product. sympy writes a / b^2 as a * b^-2, which is made a quotient again."""
        factors = []
        negative_powers = []
        for factor in product.args:
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                negative_powers.append(factor)
            else:
                factors.append(self.read(factor, depth + 1))
        numerator = graph.ONE
        if factors:
            numerator = graph.balanced("mul", factors)
        if not negative_powers:
            return numerator
        divisors = []
        for factor in negative_powers:
            base = self.read(factor.base, depth + 1)
            exponent = self.read(-factor.exp, depth + 1)
            divisors.append(power(base, exponent))
        return numerator / graph.balanced("mul", divisors)

    def _function(self, call: sympy.Expr, depth: int) -> Node:
        """The graph of a call of one of sympy's functions, or of the inert ones in a problem's exact form."""
        if call.func is inert.Bracket:
            return self.read(call.args[0], depth + 1)
        if call.func is inert.Defined:
            # It is 0 where its arguments have values, and has none elsewhere. So is 0 times each.
            return graph.add([graph.ZERO * self.read(arg, depth + 1) for arg in call.args])
        name = type(call).__name__
        atom = atom_in_sympy(name)
        # A function that the user has declared, as by sympy.Function("exp"), only shares the name.
        if atom and (isinstance(call, inert.Inert) or call.func is getattr(sympy, name, None)):
            args = [self.read(arg, depth + 1) for arg in call.args]
            if atom.is_extremum and atom.arity == 2:  # sympy's Max and Min take any number of arguments.
                return graph.balanced(atom.name, args)
            if len(args) == atom.arity:
                return graph.apply(atom.name, *args)
        raise InputError(
            f"sympy's {name} is not part of the formula language. Use real arithmetic, Abs, Max, Min, sign "
            f"and {', '.join(elementary_names())}."
        )
