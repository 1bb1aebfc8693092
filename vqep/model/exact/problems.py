"""The exact form of a problem, whether it was typed as formulas or built from matrices and plain sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy
from scipy import sparse

from spaces.numerics.arrays import Matrix
from spaces.sets.exact_conditions import (
    Bounds,
    Condition,
    NoExactForm,
    NormAtMost,
    PositiveSemidefinite,
    Rows,
)
from vqep.expressions import graph
from vqep.expressions.atoms.inert import rebuilt
from vqep.expressions.graph import Node
from vqep.model.bifunctions.base import Bifunction, BifunctionSum, Stack
from vqep.model.bifunctions.formulas import FormulaBifunction, SymbolicBifunction
from vqep.model.bifunctions.operators import AffineOperator, QuadraticBifunction
from vqep.model.bifunctions.penalties import NormPenalty
from vqep.model.definition.space_and_cone import read_space
from vqep.model.exact.expressions import symbols, to_sympy
from vqep.model.exact.objects import distance_formula, penalty_formula
from vqep.model.exact.statement import Relation, Statement, semidefinite
from vqep.model.problem import Problem

_Vector = Sequence[sympy.Expr]


def statement_of(problem: Problem) -> Statement | None:
    """`exact_statement`, or None where there is none."""
    try:
        return exact_statement(problem)
    except NoExactForm:
        return None


def exact_statement(problem: Problem) -> Statement:
    """The problem in exact symbols. Raises `NoExactForm` if a part of it is a callable, a hull or the like.

    A float in a matrix or a set is the decimal that it prints as, so 0.1 is 1/10.
    """
    if (stated := problem.stated_exactly()) is not None:
        return stated
    if problem.moving is not None:
        raise NoExactForm("a callable for T(x)")
    parameters: dict[sympy.Symbol, sympy.Expr] = {}
    f = _components(problem.bifunction, problem, parameters)
    x, y = symbols("x", problem.n), symbols("y", problem.n)
    conditions = [] if problem.domain is None else problem.domain.exact_form(problem.space)
    relations = [pair for c in conditions for pair in _relations(c, y[c.at.start : c.at.stop], problem.n)]
    lower, upper, others = [-sympy.oo] * problem.n, [sympy.oo] * problem.n, []
    position = {symbol: i for i, symbol in enumerate(y)}
    for expression, equality in relations:
        constant, term = expression.as_coeff_Add()
        if not equality and term in position:
            upper[position[term]] = min(upper[position[term]], -constant)
        elif not equality and -term in position:
            lower[position[-term]] = max(lower[position[-term]], constant)
        else:
            others.append(Relation(expression, equality, f"{expression} {'==' if equality else '<='} 0"))
    return Statement(x, y, tuple(f), tuple(lower), tuple(upper), tuple(others), parameters)


def decimal(value: float) -> sympy.Rational:
    """The rational number that a finite float prints as."""
    return sympy.Rational(repr(float(value)))


def _times(matrix: Matrix, v: _Vector) -> list[sympy.Expr]:
    if matrix.ndim == 1:
        return [decimal(weight) * entry for weight, entry in zip(matrix, v)]
    rows = sparse.csr_array(matrix)
    spans = map(slice, rows.indptr, rows.indptr[1:])
    return [sympy.Add(*[decimal(a) * v[j] for a, j in zip(rows.data[at], rows.indices[at])]) for at in spans]


def _bracket(u: _Vector, problem: Problem) -> sympy.Expr:
    """<u, y - x>."""
    step = [b - a for a, b in zip(symbols("x", problem.n), symbols("y", problem.n))]
    if problem.space.pairing.ndim == 2:
        return sympy.Add(*[a * b for a, b in zip(u, _times(problem.space.pairing, step))])
    weights = to_sympy(graph.spread(read_space(problem.space, problem.n)[1].metric, problem.n))
    return sympy.Add(*[a * (w * b) for a, w, b in zip(u, weights, step)])


# Types are compared exactly below, because a subclass may mean something else by the same attributes.
def _components(f: Bifunction, problem: Problem, parameters: dict) -> list[sympy.Expr]:
    """The components of f. Its scalar parameters are added to `parameters`, unless the name is taken."""
    if isinstance(f, FormulaBifunction) and type(f) in (FormulaBifunction, SymbolicBifunction):
        nodes, values = f.formulas, dict[sympy.Symbol, sympy.Expr]()
        for node in graph.ordered(nodes):
            if node.op == "parameter":
                symbol, value = to_sympy(node, node.args[0])
                values[symbol] = rebuilt(value, values)
        if any(parameters.setdefault(symbol, value) != value for symbol, value in values.items()):
            return [rebuilt(component, values) for component in to_sympy(*nodes)]
        return list(to_sympy(*nodes))
    if isinstance(f, Stack | BifunctionSum) and type(f) in (Stack, BifunctionSum):
        parts = [_components(part, problem, parameters) for part in f.parts]
        return sum(parts, []) if type(f) is Stack else [sympy.Add(*terms) for terms in zip(*parts)]
    if isinstance(f, QuadraticBifunction) and type(f) in (QuadraticBifunction, AffineOperator):
        if isinstance(f, AffineOperator) and f.matrix_free:
            raise NoExactForm("a LinearOperator")
        x, y = symbols("x", problem.n), symbols("y", problem.n)
        terms = [_times(f.P, x), list(map(decimal, f.q)), *([] if f.Q is None else [_times(f.Q, y)])]
        return [_bracket([sympy.Add(*entry) for entry in zip(*terms)], problem)]
    if isinstance(f, NormPenalty) and type(f) is NormPenalty:
        return list(to_sympy(penalty_formula(f, problem.n)))
    raise NoExactForm("a callable")


def _relations(condition: Condition, y: _Vector, n: int) -> list[tuple[sympy.Expr, bool]]:
    """Pairs of an expression and whether it is zero on K, rather than at most zero."""
    match condition:
        case Bounds(lower=lower, upper=upper):
            sides = ((-1, lower), (1, upper))
            return [
                (s * (v - decimal(b)), False) for s, ends in sides for v, b in zip(y, ends) if np.isfinite(b)
            ]
        case Rows(A=A, b=b, equal=equal):
            return [(row - decimal(c), equal) for row, c in zip(_times(A, y), b)]
        case NormAtMost(norm=np.inf, center=center, radius=radius):
            moves = [v - decimal(c) for v, c in zip(y, center)]
            return [(sign * move - decimal(radius), False) for move in moves for sign in (1, -1)]
        case NormAtMost():
            size, power = _without_root(distance_formula(condition, n))
            return [(to_sympy(size - graph.number(condition.radius) ** power)[0], False)]
        case PositiveSemidefinite():
            return [(relation.expression, False) for relation in semidefinite(y)]
    raise NoExactForm(condition.name)


def _without_root(length: Node) -> tuple[Node, Node]:
    """The power of a norm that is a sum, and its exponent."""
    if length.op == "pow":
        return length.args[0], graph.TWO
    if length.op != "norm":
        return length, graph.ONE
    v, p, metric = length.args
    return (length**p if p.is_literal(2) else graph.total(metric * graph.apply("abs", v) ** p)), p
