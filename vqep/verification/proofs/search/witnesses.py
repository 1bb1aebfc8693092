"""Searches throughout T(x) for a y that defeats an exact point x. What they propose is checked elsewhere.

The cone has *margins*: functions that are all positive exactly on its interior. They turn "f(x, y) defeats x"
into "some functions h_1, ..., h_k of y are all positive", which are called the *gains* here. The local search
samples y, and then solves

    maximise t  subject to  h_i(y) / s_i >= t for each i,  y in T(x),  t <= 1

in floating point, where s_i is the typical size of h_i. A y with positive gains is rounded to fractions.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy
from scipy.optimize import minimize

from spaces.backends.failures import failing_as
from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError
from spaces.numerics.sampler import Sampler
from vqep.model.concepts import Concept
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.improper import mixed_value
from vqep.verification.proofs.checker.logic import Formula, Sign
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.substitution import substituted
from vqep.verification.proofs.claims import holds_at
from vqep.verification.proofs.search.floats import Floats, roundings
from vqep.verification.proofs.search.questions import find_model

# Samples are evaluated all at once and cost little. Each start costs a run of the local solver.
_SAMPLE_COUNT = 500
_START_COUNT = 8
# The samples lie at distances from 10^-2 to 10^2 times 1 + |x|, evenly on a logarithmic scale.
_SAMPLE_DECADES = 2
# The local solver stays within this multiple of 1 + |x|, so that it cannot run away where f is unbounded.
_SEARCH_RADIUS = 1e3
# Any positive gain will do, so a run is short. Its tolerance is fine, since that gain may be tiny.
_MOST_ITERATIONS = 40
_SOLVER_TOLERANCE = 1e-12
# These stand in for a gain that is infinite or undefined, and for a typical size of 0.
_HUGE_GAIN = 1e100
_SMALLEST_GAIN_SCALE = 1e-300
# The solver's point may break a constraint by this much, since the exact point near it need not.
_FEASIBILITY_TOLERANCE = 1e-6

# The errors with which a point is rounded. The coarsest comes first, as it gives the most readable witness.
_ROUNDING_ERRORS = (0.1, 1e-2, 1e-4, 1e-9)
# To meet the affine constraints exactly, an entry may move by this much of 1 + its size. The question is
# linear, so z3 needs little time.
_REPAIR_RADIUS = sympy.Rational(1, 10**6)
_REPAIR_SECONDS = 1.0

# Pairs of a positive share and a point of T(x).
Mixture = tuple[tuple[sympy.Expr, Vector], ...]


def by_local_search(claim: Claim) -> Iterator[Vector]:
    """Candidates for a witness, from random sampling and local maximisation. No parameter may be free."""
    x = np.array([float(entry) for entry in claim.location])
    alternatives = _gains_of(claim)
    search = _LocalSearch(claim, x)
    constraints, _ = claim.feasible
    for gains in alternatives:
        for y in search.gaining_points(Floats(gains, claim.y)):
            yield from exact_near(y, claim.y, constraints)


def _gains_of(claim: Claim) -> list[list[sympy.Expr]]:
    """Lists of gains. A y in T(x) defeats x if all gains of any one list are positive there."""
    components, _ = claim.values
    if Concept(claim.concept).is_strong:
        # f is outside C as soon as one of its margins is negative.
        return [[-margin] for margin in claim.order.margins(components)]
    # f is in -int C if every margin of -f is positive.
    return [claim.order.margins([-component for component in components])]


class _LocalSearch:
    """T(x) in floating point, and seeded samples about x.

    Attributes:
        x: the point that is to be defeated.
        slacks: the function -g(x, y) of y, with an entry for each constraint g <= 0 or g == 0.
        is_equality: which of these entries must be 0.
        samples: random points within the bounds, as rows. They may break the other constraints.
        search_box: the lower and upper end for each entry of y in the local solver, as rows.
    """

    def __init__(self, claim: Claim, x: Array) -> None:
        self.x = x
        constraints, _ = claim.feasible
        self.is_equality = np.array([constraint.relation == "==" for constraint in constraints], dtype=bool)
        self.slacks = Floats([-constraint.expression for constraint in constraints], claim.y)

        region = claim.admissible.within(constraints)
        ranges = [region.intervals(y) for y in claim.y]
        lower = np.array([float(interval.a) for interval in ranges])
        upper = np.array([float(interval.b) for interval in ranges])

        sampler = Sampler()
        size = 1 + np.abs(x)
        exponents = sampler.uniform(-_SAMPLE_DECADES, _SAMPLE_DECADES, (_SAMPLE_COUNT, 1))
        offsets = size * 10**exponents * sampler.normal(size=(_SAMPLE_COUNT, x.size))
        self.samples = np.clip(x + offsets, lower, upper)

        radius = _SEARCH_RADIUS * size
        self.search_box = np.c_[np.clip(x - radius, lower, upper), np.clip(x + radius, lower, upper)]

    def gaining_points(self, gains: Floats) -> Iterator[Array]:
        """Points that are nearly in T(x), and at which all gains are positive."""
        sampled_gains = np.nan_to_num(
            gains(self.samples.T), nan=-_HUGE_GAIN, posinf=_HUGE_GAIN, neginf=-_HUGE_GAIN
        )
        scales = np.median(np.abs(sampled_gains), axis=1) + _SMALLEST_GAIN_SCALE
        smallest_gains = (sampled_gains / scales[:, None]).min(axis=0)
        is_feasible = (self.slacks(self.samples.T) >= 0).all(axis=0)
        best_sample = self.samples[np.argmax(np.where(is_feasible, smallest_gains, -np.inf))]

        for start in [best_sample, *self.samples[: _START_COUNT - 1]]:
            maximiser = self._maximise_smallest_gain(gains, scales, start)
            # The maximiser is often on the boundary, where rounding may take it out of T(x). The midpoint
            # tends to lie further inside.
            midpoint = (self.x + maximiser) / 2
            for y in (start, maximiser, midpoint):
                if self._is_gaining(gains, y):
                    yield y

    def _is_gaining(self, gains: Floats, y: Array) -> bool:
        if not np.isfinite(y).all():
            return False
        return bool((gains(y) > 0).all() and (self.slacks(y) > -_FEASIBILITY_TOLERANCE).all())

    def _maximise_smallest_gain(self, gains: Floats, scales: Array, start: Array) -> Array:
        """The y at which SLSQP ends on the problem at the head of this file. Its variable is z = (y, t)."""

        def inequalities(z: Array) -> Array:
            y = z[:-1]
            t = z[-1]
            return np.r_[gains(y) / scales - t, self.slacks(y)[~self.is_equality]]

        def equalities(z: Array) -> Array:
            return self.slacks(z[:-1])[self.is_equality]

        constraints = [{"type": "ineq", "fun": inequalities}]
        if self.is_equality.any():
            constraints.append({"type": "eq", "fun": equalities})

        # The solver minimises, so its objective is -t.
        objective_gradient = -np.eye(start.size + 1)[-1]
        lower, upper = self.search_box.T
        with suppress(SubproblemError), failing_as(SubproblemError, "SLSQP failed"):
            result = minimize(
                lambda z: (-z[-1], objective_gradient),
                np.r_[np.clip(start, lower, upper), 0.0],
                jac=True,
                method="SLSQP",
                bounds=[*self.search_box, (None, 1.0)],
                constraints=constraints,
                options={"maxiter": _MOST_ITERATIONS, "ftol": _SOLVER_TOLERANCE},
            )
            return result.x[:-1]
        return start


def exact_near(point: np.ndarray, symbols: Vector, constraints: Sequence[Sign]) -> Iterator[Vector]:
    """The point in simple fractions, and if need be a very near one that meets the affine constraints.

    Rounding each entry by itself almost always breaks an equality, and may break an active inequality.
    """
    rounded_points = roundings(point, _ROUNDING_ERRORS)
    yield from rounded_points

    finest = dict(zip(symbols, rounded_points[-1]))
    shapes = Shapes(symbols)
    conditions = [constraint for constraint in constraints if shapes.affine(constraint.expression)]
    if holds_at(conditions, finest):
        return
    for symbol, value in finest.items():
        radius = _REPAIR_RADIUS * (1 + abs(value))
        conditions += [Sign(symbol - value - radius, "<="), Sign(value - symbol - radius, "<=")]
    model = satisfy(conditions, _REPAIR_SECONDS)
    if model is not None:
        yield tuple(model[symbol] for symbol in symbols)


def mixtures(claim: Claim) -> Iterator[Mixture]:
    """Yield z3's points y_i of T(x) and shares s_i > 0, if any, whose sum of s_i f(x, y_i) defeats x.

    There are as many points as f has components. By Carathéodory's theorem for cones, more would add nothing.
    """
    unknowns = []
    for _ in claim.bifunction:
        share = sympy.Dummy(real=True)
        point = tuple(sympy.Dummy(real=True) for _ in claim.y)
        unknowns.append((share, point))

    conditions: list[Formula] = [claim.order.defeats(mixed_value(claim, unknowns), claim.concept)]
    for share, point in unknowns:
        at_point = dict(zip(claim.y, point))
        conditions.append(Sign(share, ">"))
        conditions += [substituted(condition, at_point) for condition in claim.membership]
    model = find_model(conditions)
    if model is None:
        return

    mixture = []
    for share, point in unknowns:
        # An entry that no condition holds is missing from the model, and may be anything.
        values = tuple(model.get(entry, sympy.S.Zero) for entry in point)
        mixture.append((model[share], values))
    yield tuple(mixture)
