"""Searches for a y that defeats an exact point. What they propose is checked elsewhere."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import sympy
from scipy.optimize import minimize

from spaces.numerics.arrays import Array
from vqep.expressions.atoms import inert
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.improper import mixed_value
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.logic import Formula, Sign, mapped
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.signs import is_true, sign_of
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.subgradients import ChainRule, Gradient
from vqep.verification.proofs.checker.substitution import substitute, substituted
from vqep.verification.proofs.deadline import attempt, remaining
from vqep.verification.proofs.search.floats import Floats, roundings
from vqep.verification.proofs.search.multipliers import leading

_T = sympy.Dummy("t")
# A direction with a longer denominator is sought again, with these margins in its strict inequalities.
_LONG, _ROOMS = 10**30, tuple(sympy.Rational(1, 10**k) for k in (1, 3, 6, 12))


class _Slopes(ChainRule):
    """One-sided derivatives at x in the direction that the symbols y stand for."""

    def __init__(self, claim: Claim) -> None:
        super().__init__(Shapes(claim.y), claim.at_x, lambda kink, values: None)
        self._known.update({y: (value, {_T: y}) for y, value in claim.at_x.items()})

    def slope(self, e: sympy.Expr) -> sympy.Expr:
        return self(e)[1].get(_T, sympy.S.Zero)

    def _extreme(self, kind: str, arguments: Vector) -> tuple[sympy.Expr, Gradient]:
        values = tuple(self(argument)[0] for argument in arguments)
        active = [a for a, leads in zip(arguments, leading(kind, values, sign_of)) if leads]
        pick = inert.Max if kind == "max" else inert.Min
        return self(active[0])[0], {_T: pick(*map(self.slope, active))}


def _rational(shapes: Shapes, e: sympy.Expr) -> sympy.Expr:
    """The expression with its numbers rounded to rationals, which keeps a question to z3 linear."""
    if e.is_Rational or e.is_Symbol:
        return e
    if not e.free_symbols:
        return ends(Intervals(bits=512)(e))[0] if sign_of(e) else sympy.S.Zero
    if (form := shapes.quadratic(e)) is not None:
        terms = [[_rational(shapes, c), *[shapes.variables[i] for i in m]] for m, c in form.items()]
        return sympy.Add(*[sympy.Mul(*factors) for factors in terms])
    return e.func(*[_rational(shapes, a) for a in e.args])


def descent_rays(claim: Claim) -> Iterator[Vector]:
    """Directions into T(x) along which f first goes the wrong way."""
    slopes = _Slopes(claim)
    cone: list[Formula] = [Sign(side * y - 1, "<=") for y in claim.y for side in (1, -1)]
    for constraint in claim.feasible[0]:
        if not sign_of(substitute(constraint.expression, claim.at_x)):
            curved = not slopes.shapes.affine(constraint.expression) and not _polyhedral(constraint, slopes)
            cone.append(Sign(slopes.slope(constraint.expression), "<" if curved else constraint.relation))
    rates = [slopes.slope(value) for value in claim.values[0]]
    systems = (
        [mapped(c, partial(_rational, slopes.shapes)) for c in (*cone, claim.order.defeats(rates, concept))]
        for concept in dict.fromkeys(["weak", claim.concept])
    )
    return _rays(systems, claim.y)


def along_descent(claim: Claim) -> Iterator[Vector]:
    """Points ever nearer to x, on such rays."""
    for ray in descent_rays(claim):
        for halvings in (*range(8), 10, 14, 20, 30, 50, 80, 120, 200, 400, 1000, 2500):
            yield tuple(x + step / 2**halvings for x, step in zip(claim.location, ray))


def mixtures(claim: Claim) -> Iterator[tuple[tuple[sympy.Expr, Vector], ...]]:
    """Points of T(x), one for each component and each with a share, whose mixed value defeats x."""
    copies = [
        (sympy.Dummy(real=True), tuple(sympy.Dummy(real=True) for _ in claim.y)) for _ in claim.bifunction
    ]
    conditions: list[Formula] = [claim.order.defeats(mixed_value(claim, copies), claim.concept)]
    for share, y in copies:
        conditions += [Sign(share, ">"), *(substituted(c, dict(zip(claim.y, y))) for c in claim.membership)]
    if (model := satisfy(conditions, min(3.0, remaining() / 4))) is not None:
        yield tuple(
            (model[share], tuple(model.get(entry, sympy.S.Zero) for entry in y)) for share, y in copies
        )


def _rays(systems: Iterable[Sequence[Formula]], symbols: Vector) -> Iterator[Vector]:
    """Directions that meet one of the systems of conditions.

    z3 may meet a strict inequality by the last digit of a long coefficient. No reader could check that
    witness, so such a direction comes last, after any that has room to spare.
    """

    def solved(conditions: Sequence[Formula], room: sympy.Expr) -> Vector | None:
        model = satisfy([_tightened(c, room) for c in conditions], min(3.0, remaining() / 4))
        return None if model is None else tuple(model.get(y, sympy.S.Zero) for y in symbols)

    narrow = []
    for conditions in systems:
        if (ray := solved(conditions, sympy.S.Zero)) is None:
            continue
        if not any(step.is_Rational and step.q > _LONG for step in ray):
            yield ray
            continue
        narrow.append(ray)
        with attempt():
            if wide := next(filter(None, (solved(conditions, room) for room in _ROOMS)), None):
                for short in roundings(map(float, wide), (1e-2, 1e-5, 1e-14)):
                    if all(is_true(substituted(c, dict(zip(symbols, short)))) for c in conditions):
                        yield short
                yield wide
    yield from narrow


def _tightened(formula: Formula, room: sympy.Expr) -> Formula:
    if not isinstance(formula, Sign):
        return type(formula)(tuple(_tightened(part, room) for part in formula.parts))
    return Sign(formula.expression + {"<": room, ">": -room}.get(formula.relation, 0), formula.relation)


def _polyhedral(constraint: Sign, slopes: _Slopes) -> bool:
    """Whether the constraint is a sum of affine terms and of kinks between affine ones."""
    kinks = (inert.Max, inert.Min, inert.Abs)
    terms = slopes.shapes.terms(constraint.expression)
    return all(slopes.shapes.affine(a) for t in terms for a in (t.args if isinstance(t, kinks) else [t]))


def by_local_search(claim: Claim, starts: int = 8) -> Iterator[Vector]:
    """Rounded points from random sampling and from local minimisation in floating point."""
    n, constraints = len(claim.y), claim.feasible[0]
    x, random = np.array([float(entry) for entry in claim.location]), np.random.default_rng(0)
    inside = claim.concept in ("strong", "dual")
    margins = claim.order.margins([v if inside else -v for v in claim.values[0]])
    # A defeat needs every margin of -f to be positive, or just one margin of f to be negative.
    goals = [[-margin] for margin in margins] if inside else [margins]
    equal = np.array([c.relation == "==" for c in constraints], dtype=bool)
    slack = Floats([-c.expression for c in constraints], claim.y)
    ranges = map(claim.admissible.within(constraints).intervals, claim.y)
    box = np.array([[float(interval.a), float(interval.b)] for interval in ranges])
    spread = (1 + np.abs(x)) * 10 ** random.uniform(-2, 2, (500, 1))
    trials = np.clip(x + spread * random.normal(size=(500, n)), *box.T)
    reach = np.clip(x[:, None] + 1e3 * (1 + np.abs(x[:, None])) * [-1, 1], box[:, :1], box[:, 1:])
    for goal in goals:
        gains = Floats(goal, claim.y)
        table = np.nan_to_num(gains(trials.T), nan=-1e100, posinf=1e100, neginf=-1e100)
        scale = np.median(np.abs(table), axis=1) + 1e-300
        score = np.where((slack(trials.T) >= 0).all(axis=0), (table / scale[:, None]).min(axis=0), -np.inf)
        for start in [trials[np.argmax(score)], *trials[: starts - 1]]:
            top = _climb(gains, scale, slack, equal, start, reach)
            for y in (start, top, (x + top) / 2):
                if np.isfinite(y).all() and (gains(y) > 0).all() and (slack(y) > -1e-6).all():
                    yield from exact_near(y, claim.y, constraints)


def _climb(gains: Floats, scale: Array, slack: Floats, equal: np.ndarray, start: Array, box: Array) -> Array:
    """A local maximiser of the smallest gain."""
    rows = [{"type": "ineq", "fun": lambda z: np.r_[gains(z[:-1]) / scale - z[-1], slack(z[:-1])[~equal]]}]
    if equal.any():
        rows.append({"type": "eq", "fun": lambda z: slack(z[:-1])[equal]})
    slope = -np.eye(start.size + 1)[-1]
    found = minimize(
        lambda z: (-z[-1], slope),
        np.r_[np.clip(start, *box.T), 0.0],
        jac=True,
        method="SLSQP",
        bounds=[*box, (None, 1.0)],
        constraints=rows,
        options={"maxiter": 40, "ftol": 1e-12},
    )
    return found.x[:-1]


def exact_near(point: np.ndarray, symbols: Vector, constraints: Sequence[Sign]) -> Iterator[Vector]:
    """The point in simple fractions, and if need be a very near one that meets the affine constraints."""
    rounded = roundings(point, (0.1, 1e-2, 1e-4, 1e-9))
    yield from rounded
    shapes = Shapes(symbols)
    conditions = [c for c in constraints if shapes.affine(c.expression)]
    if all(is_true(substituted(c, dict(zip(symbols, rounded[-1])))) for c in conditions):
        return
    for y, c in zip(symbols, rounded[-1]):
        conditions += [Sign(side * (y - c) - (1 + abs(c)) / 10**6, "<=") for side in (1, -1)]
    if (model := satisfy(conditions, 1.0)) is not None:
        yield tuple(model[y] for y in symbols)
