"""From a numerical solution to exact points and boxes that may hold a true one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import sympy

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
REACH = 1e-2


def closed_form(value: sympy.Rational) -> sympy.Expr | None:
    """A fraction, a root of one, or a quadratic irrational that agrees with these many digits."""
    context = mpmath.MPContext()
    context.dps = DIGITS - 10
    error = Fraction(1, 10**context.dps)
    for degree in (1, 2, 3, 4):
        power: Fraction = Fraction(abs(value.p), value.q) ** degree
        if (guess := simplest(power, error * (1 + power))).q < 10**25 and (guess or degree == 1):
            return sympy.sign(value) * sympy.root(guess, degree)
    number = context.mpf(value.p) / value.q
    if abs(number) < 1e-20:
        return None
    if (
        not (relation := context.pslq([number**2, number, 1], maxcoeff=10**14, maxsteps=2000))
        or not relation[0]
    ):
        return None
    a, b, c = map(sympy.Integer, relation)
    return -b / (2 * a) + sympy.sign(value + b / (2 * a)) * sympy.sqrt(b**2 - 4 * a * c) / abs(2 * a)


def candidates(claim: Claim, x: np.ndarray, weights: np.ndarray) -> Iterator[Vector | Enclosure]:
    """Exact points near x, the likeliest first, and enclosures where no closed form is found."""
    yield from (point for point in roundings(x, (1e-9, 1e-6)) if all(entry.q <= 1000 for entry in point))
    boxes, systems = list[Enclosure](), list[Stationarity]()
    for tolerance in (1e-6, 1e-9, 1e-4, 1e-3):
        with attempt():
            systems.append(Stationarity(claim, x, weights, tolerance))
            for root in systems[-1].roots():
                middle = np.array([{**root.fixed, **root.centre}[symbol] for symbol in claim.x], dtype=float)
                if (np.abs(middle - x) > REACH * np.maximum(1, np.abs(x))).any():
                    continue
                point = [root.fixed[s] if s in root.fixed else closed_form(root.centre[s]) for s in claim.x]
                if None not in point:
                    yield tuple(point)
                if root.centre:
                    boxes.append(_shortened(root))
        yield from boxes
        for box in boxes[:1]:
            with attempt():
                yield from _algebraic(box.equations, box.box, claim.x)
        boxes.clear()
    # Newton's method fails at a multiple root.
    for system in systems[-1:]:
        reach = zip(claim.x, x, 0.9 * REACH * np.maximum(1, np.abs(x)))
        ranges = {s: (simplest(v - r, r / 10), simplest(v + r, r / 10)) for s, v, r in reach}
        with attempt():
            yield from _algebraic(
                system.equations, ranges | {s: (v, v) for s, v in system.fixed.items()}, claim.x
            )
    yield from roundings(x, (1e-8, 1e-6, 1e-5, 1e-4, 1e-3, REACH))


def _algebraic(equations: Sequence[sympy.Expr], box: Bounds, x: Vector) -> Iterator[Vector]:
    """A solution in the box as roots of polynomials, which lets z3 decide a claim that is not convex."""
    sides = [Sign(gap, "<=") for u, (low, high) in box.items() for gap in (low - u, u - high)]
    if (model := satisfy([*sides, *[Sign(e, "==") for e in equations]], 2.0)) is not None:
        yield tuple(model[symbol] for symbol in x)


def _shortened(root: Enclosure) -> Enclosure:
    """The enclosure with a centre of sixty decimals."""
    centre = {u: sympy.Rational(round(c * 10**60), 10**60) for u, c in root.centre.items()}
    return replace(root, centre=centre)
