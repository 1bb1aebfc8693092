"""Reading the rational matrices of an affine problem from its exact form.

The solutions form a union of polyhedra if T(x) has constraints that are affine in x and y together, and if
under each extreme weight j of C+ the function f(x, .) is convex, with the slope

    s_j M x + q_j

at x. The matrix M must be the same for all j. Otherwise the weights multiply x in the conditions of
stationarity, and the solution set may be curved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, product
from math import prod
from typing import NamedTuple, TypeAlias

import sympy

from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EmptySetError
from vqep.expressions.atoms import inert
from vqep.model.exact.problems import statement_of
from vqep.model.exact.statement import Statement
from vqep.model.problem import Problem
from vqep.studies.exact.polyhedra import NotEnumerable, Vector, generators, primitive
from vqep.verification.proofs.checker.logic import Formula, Undecided
from vqep.verification.proofs.checker.matrices import eliminates
from vqep.verification.proofs.checker.orders import Order
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.claims import order_of

# The number of active sets grows exponentially with these, so a larger problem is not attempted.
MOST_VARIABLES = 20
MOST_CONSTRAINTS = 100

Row: TypeAlias = list[Fraction]


@dataclass(frozen=True)
class Constraint:
    """`normal @ y + b(x) <= 0`, or `== 0`. At y = x its slack is `slack @ (1, x)`."""

    normal: Row
    slack: Row
    equality: bool

    @property
    def is_fixed(self) -> bool:
        """Whether b does not depend on x, so that the normal is all there is to the slack's slope."""
        return all(entry == -slope for entry, slope in zip(self.normal, self.slack[1:]))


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
        if self.scales != [1] or not all(constraint.is_fixed for constraint in self.constraints):
            return False
        # Strictly monotone means that M + M^T is positive definite.
        columns = zip(*self.M)
        symmetric = [_added(row, column) for row, column in zip(self.M, columns)]
        return eliminates(symmetric, _strict_sign)


class _AffineForm(NamedTuple):
    """The function constant + on_x @ x + on_y @ y."""

    constant: Fraction
    on_x: Row
    on_y: Row

    @property
    def on_diagonal(self) -> Row:
        """The coefficients of x that it has at y = x."""
        return _added(self.on_x, self.on_y)


class _Field(NamedTuple):
    """The slope matrix @ x + offset that a scalar f(x, .) has at x."""

    matrix: list[Row]
    offset: Row


def affine_problem(problem: Problem) -> AffineProblem:
    """The problem's exact data. Raises `NotEnumerable` unless its solutions form a union of polyhedra."""
    if problem.n > MOST_VARIABLES:
        raise NotEnumerable(f"the problem has more than {MOST_VARIABLES} variables")
    statement = statement_of(problem)
    if statement is None:
        raise NotEnumerable("a part of the problem is a callable, which has no exact form")
    if not problem.bifunction.affine:
        raise NotEnumerable("the problem is not affine")
    constraints = _constraints(statement)
    components = [_with_parameters(component, statement) for component in statement.bifunction]
    fields = []
    for weights in _extreme_weights(problem, statement):
        weighted_sum = sympy.Add(*[weight * component for weight, component in zip(weights, components)])
        fields.append(_field(weighted_sum, statement))
    # Stationarity decides the problem only if f(x, x) = 0.
    y_to_x = dict(zip(statement.y, statement.x))
    if any(sympy.expand(component.xreplace(y_to_x)) != 0 for component in components):
        raise NotEnumerable('f(x, x) is not exactly 0; write a fraction such as "2/3" for a rounded decimal')
    matrix, scales = _common_matrix([field.matrix for field in fields])
    return AffineProblem(matrix, scales, [field.offset for field in fields], constraints)


def _common_matrix(matrices: list[list[Row]]) -> tuple[list[Row], Row]:
    """One of the matrices, and the multiple of it that each is. Raises `NotEnumerable` if there is none."""
    flattened = [list(chain.from_iterable(matrix)) for matrix in matrices]
    for matrix, entries in zip(matrices, flattened):
        nonzero = [position for position, entry in enumerate(entries) if entry != 0]
        if not nonzero:
            continue
        # The first matrix that is not zero is the reference, and one of its entries fixes the multiples.
        scales = [other[nonzero[0]] / entries[nonzero[0]] for other in flattened]
        for other, scale in zip(flattened, scales):
            if other != [scale * entry for entry in entries]:
                raise NotEnumerable(
                    "the criteria's matrices are not proportional, so the solution set may be curved"
                )
        return matrix, scales
    # All the matrices are zero, as in a linear program.
    return matrices[0], [Fraction(0)] * len(matrices)


def _with_parameters(expression: sympy.Expr, statement: Statement) -> sympy.Expr:
    """The expression with the parameters' values put in. It must have a value everywhere."""
    domain_conditions: list[Formula] = []
    try:
        substituted = substitute(expression, statement.parameters, domain_conditions)
    except Undecided as error:
        raise NotEnumerable(str(error)) from None
    if domain_conditions:
        raise NotEnumerable("a formula divides by a variable, or is no polynomial")
    return substituted


def _rational(value: sympy.Expr) -> Fraction:
    """A number of sympy's as a fraction. Raises `NotEnumerable` if it is not rational."""
    if not value.is_Rational:
        raise NotEnumerable(f"the coefficient {value} is not rational")
    return Fraction(value.p, value.q)


def _affine_form(expression: sympy.Expr, statement: Statement, objection: str) -> _AffineForm:
    """The coefficients of an expression in x and y. Raises `NotEnumerable(objection)` unless affine."""
    watch_clock()
    symbols = [*statement.x, *statement.y]
    if not expression.is_polynomial(*symbols):
        raise NotEnumerable(objection)
    slopes = [expression.diff(symbol).expand() for symbol in symbols]
    if any(slope.free_symbols for slope in slopes):
        raise NotEnumerable(objection)
    constant = _rational(expression.xreplace(dict.fromkeys(symbols, sympy.S.Zero)))
    coefficients = [_rational(slope) for slope in slopes]
    n = len(statement.x)
    return _AffineForm(constant, coefficients[:n], coefficients[n:])


def _extreme_weights(problem: Problem, statement: Statement) -> list[Vector]:
    """The extreme rays of C+ = {c : c @ ray >= 0 for each generator of C}."""
    # The statement holds the generators only of a polyhedral cone other than the orthant.
    rays = statement.cone_generators
    if not rays:
        try:
            rays = order_of(problem.cone).generators
        except Undecided:  # The cone has no exact form.
            rays = ()
        except EmptySetError:
            # The default cone takes its size from a value of f in K, and here K is empty.
            rays = Order.orthant(len(statement.bifunction)).generators
    if not rays:
        raise NotEnumerable("the cone is not polyhedral")
    integer_rays = [primitive(_rational(entry) for entry in ray) for ray in rays]
    # C+ is given by no equality, and by one inequality for each generator of C.
    return generators(len(rays[0]), [], integer_rays).rays


def _field(f: sympy.Expr, statement: Statement) -> _Field:
    """The slope of a scalar f(x, .) at x. Raises `NotEnumerable` unless f is quadratic, and convex in y."""
    objection = "f is not quadratic"
    if not f.is_polynomial(*statement.x, *statement.y):
        raise NotEnumerable(objection)
    partials = [_affine_form(f.diff(y), statement, objection) for y in statement.y]
    # The rows are copies, since the elimination changes them.
    hessian = [list(partial.on_y) for partial in partials]
    if not eliminates(hessian, _sign):
        raise NotEnumerable("f(x, .) is not convex")
    return _Field([partial.on_diagonal for partial in partials], [partial.constant for partial in partials])


def _constraints(statement: Statement) -> list[Constraint]:
    """The relations and the finite bounds of T(x), as linear constraints."""
    relations = [(relation.expression, relation.equality) for relation in statement.relations]
    for y, lower, upper in zip(statement.y, statement.lower, statement.upper):
        if lower.xreplace(statement.parameters) != -sympy.oo:
            relations.append((-(y - lower), False))
        if upper.xreplace(statement.parameters) != sympy.oo:
            relations.append((y - upper, False))
    constraints = []
    for expression, is_equality in relations:
        branches = [_with_parameters(expression, statement)]
        if not is_equality:
            # A maximum is at most 0 just if each of its branches is.
            branches = _branches(branches[0])
        for branch in branches:
            form = _affine_form(branch, statement, "a constraint is not affine in x and y")
            slack = [-entry for entry in [form.constant, *form.on_diagonal]]
            constraints.append(Constraint(form.on_y, slack, is_equality))
        _require_few_constraints(len(constraints))
    return constraints


def _require_few_constraints(count: int) -> None:
    if count > MOST_CONSTRAINTS:
        raise NotEnumerable(f"the problem has more than {MOST_CONSTRAINTS} linear constraints")


def _branches(expression: sympy.Expr) -> list[sympy.Expr]:
    """Expressions of which this one is the maximum, with `max`, `min` and `abs` opened where that holds."""
    factor, term = expression.as_coeff_Mul()
    if term.is_Add:
        # A sum of maxima is the maximum over all ways to take one branch of each.
        groups = [_branches(factor * summand) for summand in term.args]
        _require_few_constraints(prod(len(group) for group in groups))
        return [sympy.Add(*choice) for choice in product(*groups)]
    if factor > 0 and isinstance(term, inert.Abs):
        arguments = (term.args[0], -term.args[0])
    elif factor > 0 and isinstance(term, inert.Max):
        arguments = term.args
    elif factor <= 0 and isinstance(term, inert.Min):
        # A negative multiple of a minimum is a maximum.
        arguments = term.args
    else:
        return [expression]
    branches = []
    for argument in arguments:
        branches += _branches(factor * argument)
    return branches


def _added(first: Sequence[Fraction], second: Sequence[Fraction]) -> Row:
    return [a + b for a, b in zip(first, second)]


def _sign(pivot: Fraction) -> int:
    """With the true sign, `eliminates` tests whether a matrix is positive semidefinite."""
    if pivot == 0:
        return 0
    return _strict_sign(pivot)


def _strict_sign(pivot: Fraction) -> int:
    """With zero counted as negative, `eliminates` tests whether a matrix is positive definite."""
    if pivot > 0:
        return 1
    return -1
