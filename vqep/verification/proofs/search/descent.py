"""Directions from an exact point x along which f(x, .) at once takes values that defeat x.

A direction d is sought in the unit box, with

    g'(x; d) <= 0 for each active constraint g <= 0, and strictly so if g is curved,
    f'(x; d) a value that defeats x, such as one in -int C,

where the prime is the one-sided derivative in y at y = x. These conditions are piecewise linear in d, so z3
solves them quickly. If f(x, x) = 0, then x + t d is a witness for all small t > 0. Throughout this file the
symbols y stand for the entries of d. What is proposed here is checked elsewhere.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import sympy

from vqep.expressions.atoms import inert
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.logic import Formula, Sign, mapped
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.signs import sign_of
from vqep.verification.proofs.checker.subgradients import ChainRule, Gradient
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.claims import holds_at
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.search.floats import roundings
from vqep.verification.proofs.search.multipliers import active_branches
from vqep.verification.proofs.search.questions import find_model

# The t of the ray x + t d.
_T = sympy.Dummy("t")
# The steps are t = 2^-k for these k. Long steps give readable witnesses, and the shortest ones refute a point
# that misses a solution by hundreds of digits. They are exact, since no float is as small as the last.
_HALVINGS = (*range(8), 10, 14, 20, 30, 50, 80, 120, 200, 400, 1000, 2500)
# Irrational coefficients are rounded to this many bits, about 150 digits, so that small slopes survive.
_COEFFICIENT_BITS = 512
# A direction with a longer denominator owes it to those rounded coefficients, and is sought again.
_LONGEST_READABLE_DENOMINATOR = 10**30
# Its strict inequalities must then hold by one of these margins, the largest that is possible.
_MARGINS = tuple(sympy.Rational(1, 10**k) for k in (1, 3, 6, 12))
# The errors with which that direction is then rounded. The coarsest gives the shortest fractions.
_ROUNDING_ERRORS = (1e-2, 1e-5, 1e-14)


class _DirectionalDerivatives(ChainRule):
    """One-sided derivatives at x in the direction d, as expressions in the entries of d."""

    def __init__(self, claim: Claim) -> None:
        super().__init__(Shapes(claim.y), claim.at_x, lambda kink, values: None)
        # Along the ray, the i-th variable has the value x_i and the derivative d_i in t.
        for y, value in claim.at_x.items():
            self._known[y] = (value, {_T: y})

    def slope(self, expression: sympy.Expr) -> sympy.Expr:
        """The derivative of the expression along x + t d, at t = 0 from the right."""
        _, gradient = self(expression)
        return gradient.get(_T, sympy.S.Zero)

    def _extreme(self, kind: str, arguments: Vector) -> tuple[sympy.Expr, Gradient]:
        """The value and slope of a "max" or "min": the largest or smallest slope of an active branch."""
        values = []
        for argument in arguments:
            value, _ = self(argument)
            values.append(value)
        is_active = active_branches(kind, tuple(values), sign_of)
        slopes = [self.slope(argument) for argument, active in zip(arguments, is_active) if active]
        extreme_value = values[is_active.index(True)]
        if kind == "max":
            return extreme_value, {_T: inert.Max(*slopes)}
        return extreme_value, {_T: inert.Min(*slopes)}


def along_descent(claim: Claim) -> Iterator[Vector]:
    """Candidates for a witness: points ever nearer to x, on each of the `descent_rays`."""
    for direction in descent_rays(claim):
        for halvings in _HALVINGS:
            yield tuple(x + d / 2**halvings for x, d in zip(claim.location, direction))


def descent_rays(claim: Claim) -> Iterator[Vector]:
    """Directions into T(x) along which the derivative of f(x, .) defeats x. No parameter may be free."""
    derivatives = _DirectionalDerivatives(claim)
    feasibility = _feasible_directions(claim, derivatives)
    components, _ = claim.values
    slopes = [derivatives.slope(component) for component in components]
    rounded = partial(_with_rational_numbers, derivatives.shapes)

    def systems() -> Iterator[list[Formula]]:
        # A slope in -int C defeats x under every concept and survives the terms of higher order, so it is
        # sought first.
        for concept in dict.fromkeys(["weak", claim.concept]):
            conditions = [*feasibility, claim.order.defeats(slopes, concept)]
            yield [mapped(condition, rounded) for condition in conditions]

    return _directions(systems(), claim.y)


def _feasible_directions(claim: Claim, derivatives: _DirectionalDerivatives) -> list[Formula]:
    """The conditions that d is in the unit box, and that x + t d is in T(x) for small t > 0."""
    conditions: list[Formula] = []
    for d in claim.y:
        conditions += [Sign(d - 1, "<="), Sign(-d - 1, "<=")]
    constraints, _ = claim.feasible
    for constraint in constraints:
        expression = constraint.expression
        if sign_of(substitute(expression, claim.at_x)) != 0:
            continue
        if _is_piecewise_affine(expression, derivatives.shapes):
            conditions.append(Sign(derivatives.slope(expression), constraint.relation))
        else:
            # A tangent to a curved boundary may leave the set at once, so the ray must point inwards.
            conditions.append(Sign(derivatives.slope(expression), "<"))
    return conditions


def _is_piecewise_affine(expression: sympy.Expr, shapes: Shapes) -> bool:
    """Whether the expression is a sum of affine terms and of kinks between affine ones."""
    if shapes.affine(expression):
        return True
    for term in shapes.terms(expression):
        pieces = [term]
        if isinstance(term, inert.Extreme | inert.Abs):
            pieces = term.args
        if not all(shapes.affine(piece) for piece in pieces):
            return False
    return True


def _with_rational_numbers(shapes: Shapes, expression: sympy.Expr) -> sympy.Expr:
    """The expression with its numbers rounded to rationals, which keeps a question to z3 linear."""
    if expression.is_Rational or expression.is_Symbol:
        return expression
    if not expression.free_symbols:
        # A number that is 0 in disguise must not be rounded to a tiny one with a sign.
        if sign_of(expression) == 0:
            return sympy.S.Zero
        low, _ = ends(Intervals(bits=_COEFFICIENT_BITS)(expression))
        return low

    coefficients = shapes.quadratic(expression)
    if coefficients is None:
        arguments = [_with_rational_numbers(shapes, argument) for argument in expression.args]
        return expression.func(*arguments)
    # Like terms are gathered before they are rounded, so that what cancels does so exactly.
    terms = []
    for monomial, coefficient in coefficients.items():
        variables = [shapes.variables[i] for i in monomial]
        terms.append(sympy.Mul(_with_rational_numbers(shapes, coefficient), *variables))
    return sympy.Add(*terms)


def _directions(systems: Iterable[Sequence[Formula]], symbols: Vector) -> Iterator[Vector]:
    """Directions that meet one of the systems of conditions.

    z3 may meet a strict inequality by the last digit of a long coefficient. No reader could check that
    witness, so such a direction comes last, after any that has room to spare.
    """
    unreadable = []
    for conditions in systems:
        direction = _direction_with_margin(conditions, symbols, sympy.S.Zero)
        if direction is None:
            continue
        if any(d.is_Rational and d.q > _LONGEST_READABLE_DENOMINATOR for d in direction):
            unreadable.append(direction)
            with attempt():
                yield from _readable_directions(conditions, symbols)
        else:
            yield direction
    yield from unreadable


def _readable_directions(conditions: Sequence[Formula], symbols: Vector) -> Iterator[Vector]:
    """A direction that meets the conditions by a margin, after those of its roundings that meet them too."""
    for margin in _MARGINS:
        direction = _direction_with_margin(conditions, symbols, margin)
        if direction is None:
            continue
        for rounded in roundings(direction, _ROUNDING_ERRORS):
            if holds_at(conditions, dict(zip(symbols, rounded))):
                yield rounded
        yield direction
        return


def _direction_with_margin(
    conditions: Sequence[Formula], symbols: Vector, margin: sympy.Expr
) -> Vector | None:
    """z3's direction that meets the conditions, and the strict ones by this margin. None if there is none."""
    model = find_model([_tightened(condition, margin) for condition in conditions])
    if model is None:
        return None
    return tuple(model.get(symbol, sympy.S.Zero) for symbol in symbols)


def _tightened(formula: Formula, margin: sympy.Expr) -> Formula:
    """The formula with each e < 0 made e + margin < 0, and each e > 0 made e - margin > 0."""
    if not isinstance(formula, Sign):
        return type(formula)(tuple(_tightened(part, margin) for part in formula.parts))
    if formula.relation == "<":
        return Sign(formula.expression + margin, "<")
    if formula.relation == ">":
        return Sign(formula.expression - margin, ">")
    return formula
