"""Reading sympy expressions and relations, as an alternative to text."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, limits
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import atom_in_sympy
from vqep.expressions.atoms.unary import elementary_names
from vqep.expressions.graph import Node
from vqep.expressions.work import checked
from vqep.notation.scope import CONSTANTS, literal, power

_CONSTANTS = {sympy.pi: "pi", sympy.E: "e", sympy.oo: "inf"}


def from_sympy(expression: Any, look_up: Callable[[str], Node]) -> Node:
    """The graph of a sympy expression or matrix. Symbols count by name, whatever their assumptions."""
    known: dict[Any, Node] = {}

    def read(e: Any, depth: int = 0) -> Node:
        if depth > limits.DEPTH:
            raise InputError(f"The expression is nested more than {limits.DEPTH} operations deep.")
        if e not in known:
            known[e] = checked(convert(e, lambda arg: read(arg, depth + 1)))
        return known[e]

    def convert(e: Any, read: Callable[[Any], Node]) -> Node:
        if e.is_Symbol:
            return look_up(e.name)
        if e.is_Rational:
            return literal(Fraction(e.p, e.q))
        if e.is_Float:
            return literal(float(e))
        if e in _CONSTANTS:
            return CONSTANTS[_CONSTANTS[e]]
        if e is -sympy.oo:
            return -CONSTANTS["inf"]
        if e.is_Add:
            return graph.add([read(arg) for arg in e.args])
        if e.is_Mul:
            below = [arg for arg in e.args if arg.is_Pow and arg.exp.is_Rational and arg.exp < 0]
            above = graph.balanced("mul", [read(arg) for arg in e.args if arg not in below] or [graph.ONE])
            divisors = [power(read(arg.base), read(-arg.exp)) for arg in below]
            return above / graph.balanced("mul", divisors) if below else above
        if e.is_Pow:
            return power(read(e.base), read(e.exp))
        name = type(e).__name__
        if e.func is inert.Bracket:
            return read(e.args[0])
        if e.func is inert.Defined:
            return graph.add([graph.ZERO * read(arg) for arg in e.args])
        atom = atom_in_sympy(name)
        # A function that the user has declared, as by sympy.Function("exp"), only shares the name.
        if atom and (isinstance(e, inert.Inert) or e.func is getattr(sympy, name, None)):
            args = [read(arg) for arg in e.args]
            if atom.is_extremum and atom.arity == 2:  # sympy's Max and Min take any number of arguments.
                return graph.balanced(atom.name, args)
            if len(args) == atom.arity:
                return graph.apply(atom.name, *args)
        raise InputError(
            f"sympy's {name} is not part of the formula language. Use real arithmetic, Abs, Max, Min, sign "
            f"and {', '.join(elementary_names())}."
        )

    if isinstance(expression, sympy.MatrixBase):
        if 1 in expression.shape:
            return indexing.join([read(e) for e in expression])
        return indexing.rows([indexing.join([read(e) for e in row]) for row in expression.tolist()])
    if not isinstance(expression, sympy.Expr):
        raise InputError(f"Expected an expression, not sympy's {type(expression).__name__}.")
    return read(expression)


def comparisons(relation: Any, look_up: Callable[[str], Node]) -> list[tuple[Node, str, Node]]:
    """The (left, sign, right) triples of a sympy relation, or of an And of them."""
    if isinstance(relation, sympy.And):
        return [triple for part in relation.args for triple in comparisons(part, look_up)]
    if not isinstance(relation, sympy.Rel) or relation.rel_op == "!=":
        raise InputError("Expected a relation: left <= right, left >= right or sympy.Eq(left, right).")
    return [(from_sympy(relation.lhs, look_up), relation.rel_op, from_sympy(relation.rhs, look_up))]
