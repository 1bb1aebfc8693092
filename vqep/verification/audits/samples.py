"""Tests of the hypotheses in floating point, on seeded points of K.

Random points are projected onto K once, into a pool. K is convex, so each further sample is a convex
combination of points of the pool, and needs no projection. A sample can refute a hypothesis, never prove it.

F(x) stands for the gradient of f(x, .) at x, with one row for each component of f.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np
import sympy

from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.differences import jacobian
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.sampler import Sampler
from spaces.sets.region import Region
from vqep.model.problem import Problem
from vqep.verification.audits.hypotheses import HYPOTHESES
from vqep.verification.audits.report import Finding, Status
from vqep.verification.proofs.checker.logic import AllOf, Formula, Sign
from vqep.verification.proofs.checker.orders import Order
from vqep.verification.proofs.deadline import remaining
from vqep.verification.proofs.search.floats import Floats

# Points of K by their names: "x", "y", "z", and "m" for the midpoint of y and z.
Points = dict[str, Array]
# The values of f that the hypotheses compare, named by their arguments: "xy" is f(x, y).
_VALUES = ("xx", "xy", "yx", "xz", "xm")

# A strict inequality counts when it holds by this share of the values' size, which rounding does not reach.
_MARGIN = 1e-7
# Added to a scale, it prevents 0 / 0 where all values vanish, and changes nothing else.
_LEAST_SCALE = 1e-300

# The samples are kept, so their number times n is limited. A few are drawn however large n is.
_MOST_ENTRIES = 5_000_000
_FEWEST_SAMPLES = 20
# Each point of the pool costs a projection.
_SMALLEST_POOL = 8
_LARGEST_POOL = 60
# The pool is drawn from boxes around the start with these half-widths, in units of 1 + |start|, since the
# scale at which a hypothesis fails is not known.
_REACHES = (1.0, 10.0, 100.0, 0.1)
# Draws overshoot their box by this share of its width, so that projection puts some on the boundary of K.
_OVERSHOOT = 0.2
# Some y lie near x, and some z near y, at these shares of the way to a point of the pool. They show
# breaches that are only local.
_SHORT_WAY_TO_Y = 0.05
_SHORT_WAY_TO_Z = 0.2
# A Jacobian by differences costs about n evaluations and its eigenvectors n^3 operations.
_LARGEST_EIGENPROBLEM = 200
# An eigenvector describes f only near its point, so a step along it is also tried this many times shorter.
_SHORTER_STEP = 100

# So many sampled y are tried against a proposed dual solution, at one evaluation of f each.
_MOST_TRIED_AGAINST_A_POINT = 300
# Each linear cut is loosened by this share of the size of y, so that rounding cannot empty their set.
_CUT_SLACK = 1e-5
# A point meets the cuts if it is this near, which is well inside their slack.
_CUT_TOLERANCE = 1e-7
# Each cut that is chosen costs a projection.
_MOST_CUTS = 100

# The guess at a solution. It only seeds an exact search, so a poor one costs a proof and nothing worse.
_MOST_ITERATIONS = 1500
# The first step is too long for most problems, since a step shrinks much faster than it grows.
_FIRST_STEP = 1e6
_STEP_GROWTH = 1.05
_STRONGEST_SHRINKAGE = 0.01
_DIVISOR_OUTSIDE_DOMAIN = 4
# The method needs step * L < 1, for the local Lipschitz constant L. A step beyond the first of these values
# of step * L is cut back to the second, which leaves it room to grow.
_LARGEST_STEP_RATIO = 0.8
_TARGET_STEP_RATIO = 0.7
# A relative move this small is near rounding, and an entry this large is taken for divergence.
_SETTLED_MOVE = 1e-12
_DIVERGED_SIZE = 1e12


class Samples:
    """Triples x, y, z of points of K at which f is defined, with its values there.

    There are fewer than `count` if they would take more than a third of the time, or too much memory.

    Attributes:
        problem: the problem that is sampled.
        triples: the points of each sample.
        values: an array whose axes are the sample, the name in `_VALUES`, and the component of f.
        unrefuted: the finding for a hypothesis that none of the samples breaks.
    """

    def __init__(self, problem: Problem, count: int, seed: int) -> None:
        self.problem = problem
        self._sampler = Sampler(seed)
        self.triples: list[Points] = []
        values = []
        last_error = None
        time_to_leave = remaining() * 2 / 3
        affordable = max(_FEWEST_SAMPLES, _MOST_ENTRIES // problem.n)
        for x, y, z in islice(self._draw(), min(count, affordable)):
            points = {"x": x, "y": y, "z": z, "m": (y + z) / 2}
            try:
                values.append([problem.value(points[name[0]], points[name[1]]) for name in _VALUES])
                self.triples.append(points)
            except EvaluationError as error:
                last_error = error
            if values and remaining() < time_to_leave:
                break
        if not values:
            raise EvaluationError(f"f has no value at any sampled point of K. {last_error}")
        self.values = np.array(values)
        self.unrefuted = Finding(Status.NOT_REFUTED, f"in {len(values)} samples")

    def _project(self, point: Array, region: Region | None = None) -> Array:
        """The nearest point of K, or of another region, in the Euclidean norm."""
        if region is None:
            region = self.problem.region
        return PowerNorm(Euclidean(point.size)).project(region, point)

    def _draw(self) -> Iterator[tuple[Array, Array, Array]]:
        """Triples x, y, z of points of K without end: a few chosen ones, and then random ones."""
        sampler = self._sampler
        start = self._project(self.problem.start())
        pool = self._pool_around(start)

        def from_pool() -> Array:
            return pool[sampler.integers(len(pool))]

        def towards_pool(point: Array, share: float) -> Array:
            return point + share * (from_pool() - point)

        for x in (start, pool.mean(axis=0), *pool[1:3]):
            yield from self._along_least_curvature(x)
        while True:
            # The shares 0 and 1 give points of the pool itself, which often lie on the boundary of K.
            x = towards_pool(from_pool(), sampler.choice([0.0, sampler.random()]))
            y = towards_pool(x, sampler.choice([1.0, sampler.random(), _SHORT_WAY_TO_Y]))
            z = towards_pool(y, sampler.choice([1.0, _SHORT_WAY_TO_Z]))
            yield x, y, z

    def _pool_around(self, start: Array) -> Array:
        """The start and the projections of random points, as rows. They take up to a quarter of the time."""
        region = self.problem.region
        n = self.problem.n
        time_to_leave = remaining() * 3 / 4
        size = np.clip(_MOST_ENTRIES // n, _SMALLEST_POOL, _LARGEST_POOL)
        pool = [start]
        for reach in np.resize(_REACHES, size):
            half_width = reach * (1 + np.abs(start))
            low = np.maximum(region.lower, start - half_width)
            high = np.minimum(region.upper, start + half_width)
            shares = self._sampler.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, n)
            with suppress(SubproblemError):
                pool.append(self._project(low + (high - low) * shares))
            if remaining() < time_to_leave:
                break
        return np.array(pool)

    def _along_least_curvature(self, x: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Triples x, x + d, x - d along the d in which monotonicity and convexity are weakest at x.

        Chance would miss one such direction among many. It is the eigenvector of the least eigenvalue of
        the symmetric part of a Jacobian: that of F for monotonicity, and the Hessian of f(x, .) for
        convexity. The components of f are weighted by the center of C+.
        """
        f = self.problem.bifunction
        space = self.problem.space
        weights = self.problem.cone.center
        with suppress(EvaluationError, SubproblemError, np.linalg.LinAlgError):
            sections = f.sections(x, space)
            if x.size > _LARGEST_EIGENPROBLEM:
                return

            def gradient_in_y(y: Array) -> Array:
                return weights @ [section.partials(y) for section in sections]

            for field in (self._weighted_field, gradient_in_y):
                derivative = jacobian(field, x)
                _, eigenvectors = np.linalg.eigh(derivative + derivative.T)
                direction = (1 + np.abs(x).max()) * eigenvectors[:, 0]
                if not np.isfinite(direction).all():
                    continue
                for step in (direction, direction / _SHORTER_STEP):
                    yield x, self._project(x + step), self._project(x - step)

    def _weighted_field(self, x: Array) -> Array:
        """c . F(x), for the center c of C+."""
        problem = self.problem
        return problem.cone.center @ problem.bifunction.field(x, problem.space)

    def breaking(self, name: str, order: Order, margin: float = _MARGIN) -> list[Points]:
        """The samples that break a hypothesis on f, by a margin relative to the size of its values."""
        hypothesis = HYPOTHESES[name]
        values = _ScaledValues(self.values, order)
        is_broken = values.satisfy(hypothesis.broken(order, values.symbols), margin)
        # The kinds of monotonicity compare x with y, and are tested only where those differ.
        is_about_pairs = hypothesis.points == ["x", "y"]
        breaches = []
        for index in np.flatnonzero(is_broken):
            points = self.triples[index]
            if is_about_pairs and np.allclose(points["x"], points["y"]):
                continue
            breaches.append({label: points[label] for label in hypothesis.points})
        return breaches

    def outside_own_set(self) -> Iterator[Points]:
        """The sampled x that are not in T(x). An x at which T has no value is passed over."""
        for points in self.triples:
            x = points["x"]
            try:
                violation = self.problem.feasible_set(x).violation(x)
            except EmptySetError:
                violation = np.inf
            except EvaluationError:
                continue
            # Written with `not`, so that a violation of NaN counts as one.
            if not violation <= _MARGIN * (1 + np.abs(x).max()):
                yield {"x": x}

    def excluding(self, x: Array) -> list[Array]:
        """The sampled y with f(y, x) outside -C, the farthest outside first."""
        scored = []
        for points in self.triples[:_MOST_TRIED_AGAINST_A_POINT]:
            y = points["y"]
            with suppress(EvaluationError):
                value = self.problem.value(y, x)
                # A value is outside -C exactly when some weight in C+ makes it positive.
                excess = self.problem.cone.support(value) @ value
                scored.append((excess, y))
        scored.sort(key=lambda pair: -pair[0])
        return [y for excess, y in scored if excess > 0]

    def excluding_dual_solutions(self) -> list[Array] | None:
        """Sampled y that together leave no dual solution, or None if none are found.

        f must be C-convex in y, with f(y, y) = 0. Then c . f(y, x) >= <c . F(y), x - y> for each c in C+, so
        a dual solution x meets the linear cut <c . F(y), x - y> <= 0. The most violated cut is added and x
        is projected, until x meets all cuts or the chosen ones leave no point of K.
        """
        normals, origins = self._linear_cuts()
        if not normals:
            return None
        A = np.array(normals)
        b = np.array([normal @ y + _CUT_SLACK * (1 + np.abs(y).max()) for normal, y in zip(normals, origins)])
        x = self.triples[0]["x"]
        chosen: list[int] = []
        with suppress(SubproblemError):
            while len(chosen) < _MOST_CUTS and (A @ x - b).max() > _CUT_TOLERANCE:
                chosen.append(int(np.argmax(A @ x - b)))
                try:
                    x = self._project(x, self.problem.region.meet(Region.rows(A[chosen], b[chosen])))
                except EmptySetError:
                    return [origins[index] for index in chosen]
        return None

    def _linear_cuts(self) -> tuple[list[Array], list[Array]]:
        """The unit normals along c . F(y), for each sampled y and extreme weight c, and the y of each."""
        problem = self.problem
        normals = []
        origins = []
        for points in self.triples:
            y = points["y"]
            with suppress(EvaluationError):
                for row in problem.cone.base() @ problem.bifunction.field(y, problem.space):
                    if row.any():
                        normals.append(row / np.linalg.norm(row))
                        origins.append(y)
        return normals, origins

    @cached_property
    def equilibrium(self) -> Array:
        """A guess at a solution over all of K, by Korpelevich's extragradient method.

        With G = c . F for the center c of C+, and P the projection onto K, an iteration is
        y = P(x - step G(x)) and then x = P(x - step G(y)). The step adapts to the local Lipschitz constant.
        """
        x = self.triples[0]["x"]
        step = _FIRST_STEP
        with suppress(EvaluationError, SubproblemError):
            for _ in range(_MOST_ITERATIONS):
                field_at_x = self._weighted_field(x)
                y = self._project(x - step * field_at_x)
                try:
                    field_at_y = self._weighted_field(y)
                except EvaluationError:
                    step /= _DIVISOR_OUTSIDE_DOMAIN
                    continue
                # change / moved estimates the Lipschitz constant.
                moved = np.linalg.norm(y - x)
                change = np.linalg.norm(field_at_y - field_at_x)
                if step * change > _LARGEST_STEP_RATIO * moved:
                    step *= max(_STRONGEST_SHRINKAGE, _TARGET_STEP_RATIO * moved / (step * change))
                    continue
                # Written with `not`, so that a move of NaN ends the iteration too.
                has_settled = not moved / (1 + np.linalg.norm(x)) > _SETTLED_MOVE
                if has_settled or np.abs(y).max() > _DIVERGED_SIZE:
                    break
                x = self._project(x - step * field_at_y)
                step *= _STEP_GROWTH
        return x


class _ScaledValues:
    """The sampled values of f in units of their size, so that one margin serves at every scale.

    Attributes:
        symbols: for each name in `_VALUES`, one symbol for each component of that value.
        by_own_size: a row for each symbol and a column for each sample, divided by that sample's size.
        by_usual_size: the same, but divided by no less than the median size. Strict inequalities use these,
            since values that are far smaller than usual may be rounding alone.
    """

    def __init__(self, values: Array, order: Order) -> None:
        count, _, m = values.shape
        self.symbols = {name: sympy.symbols(f"{name}:{m}") for name in _VALUES}
        # f(x, x) should be 0, so the other values set the size.
        magnitudes = np.abs(values[:, 1:])
        if order.is_orthant:
            # Only the orthant stays the same when each component is scaled by itself.
            sizes = magnitudes.max(axis=1, keepdims=True)
        else:
            sizes = magnitudes.max(axis=(1, 2), keepdims=True)
        usual_sizes = np.maximum(sizes, np.median(sizes, axis=0))
        self.by_own_size = (values / (sizes + _LEAST_SCALE)).reshape(count, -1).T
        self.by_usual_size = (values / (usual_sizes + _LEAST_SCALE)).reshape(count, -1).T

    def satisfy(self, formula: Formula, margin: float) -> np.ndarray:
        """For each sample, whether a formula in the `symbols` holds; where strict, by the margin."""
        if not isinstance(formula, Sign):
            parts = [self.satisfy(part, margin) for part in formula.parts]
            if isinstance(formula, AllOf):
                return np.all(parts, axis=0)
            return np.any(parts, axis=0)
        all_symbols = [symbol for components in self.symbols.values() for symbol in components]
        evaluate = Floats([formula.expression], all_symbols)
        if formula.relation == ">=":
            return evaluate(self.by_own_size)[0] >= 0
        if formula.relation == "<=":
            return evaluate(self.by_own_size)[0] <= 0
        value = evaluate(self.by_usual_size)[0]
        if formula.relation == "!=":
            return np.abs(value) > margin
        if formula.relation == "<":
            return value < -margin
        return value > margin
