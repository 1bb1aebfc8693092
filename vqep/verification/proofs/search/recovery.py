"""From a numerical solution to exact points and boxes that may hold a true one.

The candidates come in this order:

1. the point itself, if it is very near to simple fractions;
2. for several guesses at what is active, the roots of the optimality conditions (see `stationarity.py`):
   in closed form, as boxes, and as roots of polynomials;
3. a root that z3 finds in a wider box;
4. ever coarser roundings of the point.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import sympy

from spaces.numerics.arrays import Array
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.intervals import Bounds
from vqep.verification.proofs.checker.krawczyk import Enclosure
from vqep.verification.proofs.checker.logic import Sign
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.search.floats import roundings, simplest
from vqep.verification.proofs.search.stationarity import DIGITS, Stationarity

# How far, relative to its size, a recovered point may lie from the numerical one.
LARGEST_DISTANCE = 1e-2

# Fractions this simple are seldom this near to a point by chance, so they are worth trying before all else.
_FINE_ROUNDING_ERRORS = (1e-9, 1e-6)
_LARGEST_SIMPLE_DENOMINATOR = 1000
# The guesses at the error of the numerical point, which decide what is active. A solver's usual error comes
# first. A smaller one frees what is only nearly active, and larger ones suit a degenerate solution.
_ACTIVITY_TOLERANCES = (1e-6, 1e-9, 1e-4, 1e-3)
# The last resort, for a solution without multipliers: roundings from the finest to the coarsest allowed.
_COARSE_ROUNDING_ERRORS = (1e-8, 1e-6, 1e-5, 1e-4, 1e-3, LARGEST_DISTANCE)

# The ends of the wider box lie at this share of the largest distance, and are rounded by a tenth of their own
# distance. So they stay within the largest distance.
_WIDE_BOX_SHARE = 0.9
_WIDE_BOX_ROUNDING_DIVISOR = 10
# z3 may not end on a polynomial system, and other candidates are waiting.
_POLYNOMIAL_SYSTEM_SECONDS = 2.0
# The decimals that are kept of the centre of a box. They are far more than its radius needs.
_CENTRE_DECIMALS = 60

# A closed form must agree with a root in all but its last ten digits.
_TRUSTED_DIGITS = DIGITS - 10
# Any number has a fraction with a denominator of about 10^35 that agrees to 70 digits, and a quadratic
# relation with coefficients of about 10^23. Only much smaller ones are evidence of a closed form.
_LARGEST_DENOMINATOR = 10**25
_LARGEST_COEFFICIENT = 10**14
# Square, cube and fourth roots of fractions are recognised.
_HIGHEST_ROOT = 4
# For a smaller number, its square is too small beside 1 for the search for a relation.
_SMALLEST_QUADRATIC_IRRATIONAL = 1e-20
_MOST_PSLQ_STEPS = 2000


def candidates(claim: Claim, x: Array, weights: Array) -> Iterator[Vector | Enclosure]:
    """Exact points and enclosures near x that may be solutions, the likeliest first. Some may be repeated.

    Args:
        claim: a claim about the symbols x, without free parameters.
        x: the numerical solution.
        weights: an estimate of the weight in C+ that supports it.
    """
    for point in roundings(x, _FINE_ROUNDING_ERRORS):
        if all(entry.q <= _LARGEST_SIMPLE_DENOMINATOR for entry in point):
            yield point

    last_system = None
    for tolerance in _ACTIVITY_TOLERANCES:
        with attempt():
            last_system = Stationarity(claim, x, weights, tolerance)
            yield from _from_roots(last_system)

    # Newton's method fails at a multiple root, which z3 can still find.
    if last_system is not None:
        box = _wide_box(last_system)
        yield from _algebraic_root(last_system.equations, box, claim.x)
    yield from roundings(x, _COARSE_ROUNDING_ERRORS)


def _from_roots(system: Stationarity) -> Iterator[Vector | Enclosure]:
    """The system's roots near its numerical point: all closed forms, then all boxes, then z3's exact root."""
    coordinates = system.claim.x
    boxes = []
    with attempt():
        for root in system.roots():
            if _is_too_far(root, coordinates, system.x):
                continue
            point = _point_in_closed_form(root, coordinates)
            if point is not None:
                yield point
            # A root without a centre is exact in every unknown, and needs no box.
            if root.centre:
                boxes.append(_with_short_centre(root))
    yield from boxes
    if boxes:
        yield from _algebraic_root(boxes[0].equations, boxes[0].box, coordinates)


def _is_too_far(root: Enclosure, coordinates: Vector, x: Array) -> bool:
    """Whether the root is another solution than the one that the numerical point x approximates."""
    values = {**root.fixed, **root.centre}
    middle = np.array([values[symbol] for symbol in coordinates], dtype=float)
    allowed = LARGEST_DISTANCE * np.maximum(1, np.abs(x))
    return bool((np.abs(middle - x) > allowed).any())


def _point_in_closed_form(root: Enclosure, coordinates: Vector) -> Vector | None:
    """The root's x as exact numbers, or None if no closed form is found for one of its coordinates."""
    point = []
    for symbol in coordinates:
        if symbol in root.fixed:
            point.append(root.fixed[symbol])
        else:
            point.append(closed_form(root.centre[symbol]))
    if any(entry is None for entry in point):
        return None
    return tuple(point)


def _with_short_centre(root: Enclosure) -> Enclosure:
    """The enclosure with its centre rounded to decimals, which a script can state in a line."""
    denominator = 10**_CENTRE_DECIMALS
    centre = {}
    for unknown, value in root.centre.items():
        centre[unknown] = sympy.Rational(round(value * denominator), denominator)
    return replace(root, centre=centre)


def _wide_box(system: Stationarity) -> Bounds:
    """A box with simple ends about the numerical point, nearly as wide as a recovered point may be far."""
    radii = _WIDE_BOX_SHARE * LARGEST_DISTANCE * np.maximum(1, np.abs(system.x))
    box = {}
    for symbol, value, radius in zip(system.claim.x, system.x, radii):
        error = radius / _WIDE_BOX_ROUNDING_DIVISOR
        box[symbol] = (simplest(value - radius, error), simplest(value + radius, error))
    for symbol, value in system.fixed.items():
        box[symbol] = (value, value)
    return box


def _algebraic_root(equations: Sequence[sympy.Expr], box: Bounds, coordinates: Vector) -> Iterator[Vector]:
    """Yield the x of a solution in the box as roots of polynomials, if z3 finds one.

    At such an exact point z3 can decide a claim that is not convex, where a box would prove nothing.
    """
    with attempt():
        conditions = []
        for unknown, (low, high) in box.items():
            conditions += [Sign(low - unknown, "<="), Sign(unknown - high, "<=")]
        conditions += [Sign(equation, "==") for equation in equations]
        model = satisfy(conditions, _POLYNOMIAL_SYSTEM_SECONDS)
        if model is not None:
            yield tuple(model[symbol] for symbol in coordinates)


def closed_form(value: sympy.Rational) -> sympy.Expr | None:
    """A fraction, a root of one, or a quadratic irrational that agrees with a value of `DIGITS` digits."""
    root = _root_of_fraction(value)
    if root is not None:
        return root
    return _quadratic_irrational(value)


def _root_of_fraction(value: sympy.Rational) -> sympy.Expr | None:
    """The value as plus or minus (p/q)^(1/k), if one of its first few powers is near a simple fraction."""
    error = Fraction(1, 10**_TRUSTED_DIGITS)
    magnitude = Fraction(abs(value.p), value.q)
    for degree in range(1, _HIGHEST_ROOT + 1):
        power: Fraction = magnitude**degree
        fraction = simplest(power, error * (1 + power))
        # A power of a small number is near 0 even though the number is not.
        if fraction == 0 and degree > 1:
            continue
        if fraction.q < _LARGEST_DENOMINATOR:
            return sympy.sign(value) * sympy.root(fraction, degree)
    return None


def _quadratic_irrational(value: sympy.Rational) -> sympy.Expr | None:
    """The value as a root of a t^2 + b t + c with whole coefficients, if the PSLQ algorithm finds such."""
    context = mpmath.MPContext()
    context.dps = _TRUSTED_DIGITS
    t = context.mpf(value.p) / value.q
    if abs(t) < _SMALLEST_QUADRATIC_IRRATIONAL:
        return None
    relation = context.pslq([t**2, t, 1], maxcoeff=_LARGEST_COEFFICIENT, maxsteps=_MOST_PSLQ_STEPS)
    if not relation:
        return None
    a, b, c = map(sympy.Integer, relation)
    if a == 0:
        return None
    # Of the two roots, the one on the value's side of the parabola's vertex is meant.
    vertex = -b / (2 * a)
    side = sympy.sign(value - vertex)
    return vertex + side * sympy.sqrt(b**2 - 4 * a * c) / abs(2 * a)
