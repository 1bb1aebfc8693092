"""Reading the rational matrices of an affine problem from its exact form."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import prod
from typing import TypeAlias

import sympy

from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EmptySetError
from vqep.expressions.atoms import inert
from vqep.model.exact.problems import statement_of
from vqep.model.exact.statement import Statement
from vqep.model.problem import Problem
from vqep.studies.exact.polyhedra import NotEnumerable, generators, primitive
from vqep.verification.proofs.checker.logic import Formula, Undecided
from vqep.verification.proofs.checker.matrices import eliminates
from vqep.verification.proofs.checker.orders import Order
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.claims import order_of

MOST_VARIABLES = 20
MOST_CONSTRAINTS = 100

Row: TypeAlias = list[Fraction]


@dataclass(frozen=True)
class Constraint:
    """`normal @ y + b(x) <= 0`, or `== 0`. At y = x its slack is `slack @ (1, x)`."""

    normal: Row
    slack: Row
    equality: bool


@dataclass(frozen=True)
class AffineProblem:
    """Under extreme weight j of C+, f(x, .) is convex, with the slope `scales[j] M x + offsets[j]` at x."""

    M: list[Row]
    scales: Row
    offsets: list[Row]
    constraints: list[Constraint]

    @property
    def at_most_one_solution(self) -> bool:
        """Whether it is a strictly monotone scalar problem over a fixed set."""
        fixed = all(a == -b for c in self.constraints for a, b in zip(c.normal, c.slack[1:]))
        symmetric = [[a + b for a, b in zip(row, column)] for row, column in zip(self.M, zip(*self.M))]
        return self.scales == [1] and fixed and eliminates(symmetric, lambda pivot: 1 if pivot > 0 else -1)


def affine_problem(problem: Problem) -> AffineProblem:
    """The problem's exact data. Raises `NotEnumerable` unless its solutions form a union of polyhedra."""
    if problem.n > MOST_VARIABLES:
        raise NotEnumerable(f"the problem has more than {MOST_VARIABLES} variables")
    if (statement := statement_of(problem)) is None:
        raise NotEnumerable("a part of the problem is a callable, which has no exact form")
    if not problem.bifunction.affine:
        raise NotEnumerable("the problem is not affine")
    constraints = _constraints(statement)
    f = [_known(component, statement) for component in statement.bifunction]
    on_diagonal = dict(zip(statement.y, statement.x))
    fields = [
        _field(sympy.Add(*[weight * part for weight, part in zip(c, f)]), statement)
        for c in _extreme_weights(problem, statement)
    ]
    if any(sympy.expand(component.xreplace(on_diagonal)) != 0 for component in f):
        raise NotEnumerable('f(x, x) is not exactly 0; write a fraction such as "2/3" for a rounded decimal')
    matrices = [[row[1:] for row in field] for field in fields]
    flat = [sum(matrix, []) for matrix in matrices]
    lead, at = next(((j, i) for j, M in enumerate(flat) for i, entry in enumerate(M) if entry), (0, 0))
    scales = [M[at] / (flat[lead][at] or 1) for M in flat]
    if any(a != scale * b for M, scale in zip(flat, scales) for a, b in zip(M, flat[lead])):
        raise NotEnumerable("the criteria's matrices are not proportional, so the solution set may be curved")
    return AffineProblem(matrices[lead], scales, [[row[0] for row in field] for field in fields], constraints)


def _known(expression: sympy.Expr, statement: Statement) -> sympy.Expr:
    """The expression with the parameters' values put in, if it has a value everywhere."""
    needs: list[Formula] = []
    try:
        known = substitute(expression, statement.parameters, needs)
    except Undecided as error:
        raise NotEnumerable(str(error)) from None
    if needs:
        raise NotEnumerable("a formula divides by a variable, or is no polynomial")
    return known


def _rational(value: sympy.Expr) -> Fraction:
    if not value.is_Rational:
        raise NotEnumerable(f"the coefficient {value} is not rational")
    return Fraction(value.p, value.q)


def _affine(expression: sympy.Expr, symbols: Sequence[sympy.Symbol], otherwise: str) -> Row:
    """The constant term, then the coefficient of each symbol."""
    watch_clock()
    slopes = [expression.diff(s).expand() for s in symbols] if expression.is_polynomial(*symbols) else None
    if slopes is None or any(slope.free_symbols for slope in slopes):
        raise NotEnumerable(otherwise)
    return [*map(_rational, [expression.xreplace(dict.fromkeys(symbols, sympy.S.Zero)), *slopes])]


def _extreme_weights(problem: Problem, statement: Statement) -> Sequence[Sequence[int]]:
    try:
        rays = statement.cone_generators or order_of(problem.cone).generators
    except Undecided:
        rays = ()
    except EmptySetError:  # The default cone takes its size from a value of f in K.
        rays = Order.orthant(len(statement.bifunction)).generators
    if not rays:
        raise NotEnumerable("the cone is not polyhedral")
    return generators(len(rays[0]), [], [primitive(map(_rational, ray)) for ray in rays])[1]


def _field(f: sympy.Expr, statement: Statement) -> list[Row]:
    """The slope of a scalar f(x, .) at x, with one row over (1, x) for each variable."""
    n, reason = len(statement.x), "f is not quadratic"
    if not f.is_polynomial(*statement.x, *statement.y):
        raise NotEnumerable(reason)
    rows = [_affine(f.diff(y), [*statement.x, *statement.y], reason) for y in statement.y]
    if not eliminates([row[1 + n :] for row in rows], lambda pivot: (pivot > 0) - (pivot < 0)):
        raise NotEnumerable("f(x, .) is not convex")
    return [[row[0], *(a + b for a, b in zip(row[1 : 1 + n], row[1 + n :]))] for row in rows]


def _constraints(statement: Statement) -> list[Constraint]:
    n, relations = len(statement.x), [(r.expression, r.equality) for r in statement.relations]
    for y, lower, upper in zip(statement.y, statement.lower, statement.upper):
        for side, bound in ((-1, lower), (1, upper)):
            if bound.xreplace(statement.parameters) != side * sympy.oo:
                relations.append((side * (y - bound), False))
    found = []
    for expression, equality in relations:
        known = _known(expression, statement)
        for branch in [known] if equality else _branches(known):
            row = _affine(branch, [*statement.x, *statement.y], "a constraint is not affine in x and y")
            slack = [-row[0], *(-a - b for a, b in zip(row[1 : 1 + n], row[1 + n :]))]
            found.append(Constraint(row[1 + n :], slack, equality))
        _require_few(len(found))
    return found


def _require_few(count: int) -> None:
    if count > MOST_CONSTRAINTS:
        raise NotEnumerable(f"the problem has more than {MOST_CONSTRAINTS} linear constraints")


def _branches(expression: sympy.Expr) -> list[sympy.Expr]:
    """Expressions of which this one is the maximum, with `max`, `min` and `abs` opened where that holds."""
    factor, term = expression.as_coeff_Mul()
    if term.is_Add:
        groups = [_branches(factor * part) for part in term.args]
        _require_few(prod(map(len, groups)))
        return [sympy.Add(*parts) for parts in product(*groups)]
    if isinstance(term, inert.Max | inert.Abs if factor > 0 else inert.Min):
        parts = (term.args[0], -term.args[0]) if isinstance(term, inert.Abs) else term.args
        return [branch for part in parts for branch in _branches(factor * part)]
    return [expression]
