"""What it takes for a point of T(x) to refute x, and the search for one where f is only a black box."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import jacobian, value_or_nan
from spaces.numerics.errors import Error
from spaces.numerics.matrices import norm2, norm_inf, to_dense
from spaces.prox.routes.table import nearest
from spaces.sets.functions import combine
from vqep.model.concepts import Concept
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.steps import Step

_SCANNED = 3000  # Values of f along all axes together.
_DESCENDED = 50  # Up to this many variables, the best samples are improved by descent.


class _Dip(NamedTuple):
    """A local minimum on a grid, between its two neighbours."""

    level: float
    left: float
    middle: float
    right: float


class Challenge:
    """The test of points y against x. A gain counts only beyond what x's own error and rounding explain."""

    def __init__(self, model: LocalModel, concept: Concept, step: Step) -> None:
        self.model, self.concept, self.step, self.x = model, concept, step, model.x
        self.error = max(step.residual, norm_inf(step.answer.y - model.x), 1e-14 * model.size)
        self.in_all = not concept.is_strong

    def values(self, y: Array) -> Array:
        """f(x, y), or -f(y, x) for the dual concepts; NaN where it is undefined."""
        watch_clock()
        x = self.model.judged
        pair, sign = ((y, x), -1) if self.concept.is_dual else ((x, y), 1)
        return np.full(self.model.cone.m, sign) * value_or_nan(
            lambda _: self.model.f.value(*pair, self.model.space), y
        )

    def criteria(self, values: Array) -> Array:
        """Weights in C+ that decide whether these values refute x, one a row."""
        cone = self.model.cone
        return (
            cone.support(values if self.in_all else -values)[None] if cone.vertices is None else cone.vertices
        )

    @cached_property
    def noise(self) -> Array:
        """The rounding in f near y = x."""
        wobbles = 1e-13 * self.model.size * np.random.default_rng(0).normal(size=(3, self.x.size))
        x = self.model.judged  # A variable with an infinite slope rests on its bound, without rounding.
        values = [
            np.abs(self.values(self.model.region.clip(x + (x == self.x) * wobble))) for wobble in wobbles
        ]
        return np.nanmax([np.zeros(self.model.cone.m), *values], axis=0) + 1e-300

    def margin(self, apart: Array, error: float) -> Array:
        """What a point at these distances, one a row, gains in each component if x is off by `error`."""
        slopes = np.abs(self.model.field)
        return (
            3 * (self.noise + error * (slopes.sum(axis=1) + apart @ self.model.slopes.T))
            + 1e-11 * apart @ slopes.T
        )

    def height(self, y: Array) -> float:
        """In margins, how far f(x, y) is from refuting x; below -1 it does."""
        values, apart = self.values(y), np.abs(y - self.x)
        if not np.isfinite(values).all() or not (apart > self.model.reach).any():
            return np.inf
        criteria = self.criteria(values)
        heights = criteria @ values / (np.abs(criteria) @ self.margin(apart, self.error))
        if self.concept is Concept.EFFICIENT and heights.max() > -1 and self.rising(y, values) is None:
            return (
                float(
                    self.model.cone.center
                    @ values
                    / (np.abs(self.model.cone.center) @ self.margin(apart, self.error))
                )
                if self.model.cone.vertices is None
                else float(heights.min())
            )
        return float(heights.max() if self.in_all else heights.min())

    def rising(self, y: Array, values: Array) -> Array | None:
        """A weight under which y is worse than x. A value that ties by rounding is judged by its slope."""
        model, d, criteria = self.model, y - self.x, self.criteria(values)
        heights = (
            criteria @ values / (np.abs(criteria) @ (self.noise + 1e-13 * np.abs(model.field) @ np.abs(d)))
        )
        if heights.max() > 1:
            return criteria[heights.argmax()]
        for c in criteria[heights > -1]:
            slope = value_or_nan(combine(model.sections, c).partials, y) + 0 * d
            unsure = 0 if model.f.smooth else np.abs(c) @ model.noise @ np.abs(d)
            if slope @ d > 1e-9 * (np.abs(slope) + np.abs(c) @ np.abs(model.field)) @ np.abs(d) + unsure:
                return c
        return None

    def refutes(self, y: Array) -> bool:
        """Whether y is a witness."""
        return self.height(y) < -1 and self.model.region.violation(y) <= 1e-12 * max(
            norm_inf(y), self.model.size
        )

    def project(self, y: Array) -> Array:
        """The nearest point of T(x), or x if that cannot be had."""
        try:
            return nearest(self.model.region, y)
        except Error:
            return self.x

    def along(self, inside: Array) -> Array | None:
        """For an x that is not stationary, a witness on the way from a point of T(x) towards descent."""
        for target in (
            self.step.descent,
            *([] if self.step.correction is None else [self.project(self.x + self.step.correction)]),
        ):
            for t in 0.5 ** np.arange(60):
                values = self.values(y := inside + t * (target - inside))
                heights = self.criteria(values) @ values if np.isfinite(values).all() else np.zeros(1)
                if (heights.max() if self.in_all else heights.min()) < 0:
                    return y
        return None

    def search(self) -> Array | None:
        """For an x that is stationary, a witness by close scans of the axes, seeded sampling and descent."""
        x, random = self.x, np.random.default_rng(0)
        axes = random.permutation(x.size)[: _SCANNED // 30]
        moves = [y - x for i in axes if self.refutes(y := self._scan(i, min(_SCANNED // axes.size, 250)))]
        if moves:  # In a game, all players can often gain at once.
            return min((y for y in x + [sum(moves), *moves] if self.refutes(y)), key=self._level)
        points = []
        for y in map(self.project, self._samples(random)):
            if self.refutes(y):
                return y
            points += [y] if x.size <= _DESCENDED and (np.abs(y - x) > self.model.reach).any() else []
        points.sort(key=lambda y: self._level(y) / norm2(y - x) ** 2)
        starts = points[:2] + sorted(points[2:], key=lambda y: self._level(y) / norm2(y - x))[:2]
        return next(filter(self.refutes, map(self._descend, starts)), None)

    def _level(self, y: Array) -> float:
        """Like `height`, in fixed units, and so fit to be minimised."""
        if not np.isfinite(values := self.values(y)).all():
            return np.inf
        criteria = self.criteria(values)
        levels = criteria @ values / (np.abs(criteria) @ self.units)
        if self.concept is Concept.EFFICIENT and levels.max() <= 0:
            return float(levels.sum())
        return float(levels.max() if self.in_all else levels.min())

    @cached_property
    def units(self) -> Array:
        """A scale for each component."""
        return self.model.lipschitz.max(axis=1) + 1e-100

    def _scan(self, i: int, count: int) -> Array:
        """The best point on axis i through x: a grid that widens far from x, refined at its lowest dips."""
        x, axis, unit = self.x, np.eye(1, self.x.size, i)[0], 2 * self.model.size
        low, high = np.clip(self.model.region.chord(x, axis), -100 * unit, 100 * unit)
        if not high - low > self.model.reach[i]:
            return x

        def dips(grid: Array) -> list[_Dip]:
            levels = np.array([np.inf, *(self._level(x + t * axis) for t in grid), np.inf])
            lows, ends = (levels[1:-1] < levels[:-2]) & (levels[1:-1] <= levels[2:]), np.pad(grid, 1, "edge")
            return sorted(_Dip(levels[k + 1], *ends[k : k + 3]) for k in np.flatnonzero(lows).tolist())

        ends = np.arcsinh([low / unit, high / unit])
        grid = np.clip(unit * np.sinh(np.linspace(ends[0], ends[1], count)), low, high)
        found = [dip for dip in dips(grid) if dip.level < 0 or not dip.left <= 0 <= dip.right][:3]
        for _ in range(4):
            found = [min(dips(np.linspace(dip.left, dip.right, 9)), default=dip) for dip in found]
        return x + min(found).middle * axis if found else x

    def _samples(self, random: np.random.Generator) -> Iterator[Array]:
        """Points at several distances along the axes and the most concave direction, then random ones."""
        model, x, n, region = self.model, self.x, self.x.size, self.model.region
        directions = [
            np.eye(1, n, i)[0]
            for i in random.permutation(n)[: 12 * (region.row_count > 0 or not region.polyhedral)]
        ]
        H = value_or_nan(combine(model.sections, self.step.weights.c).hessian, x) if n <= 200 else None
        if H is not None and np.ndim(H) and np.isfinite(abs(H).sum()):
            directions.append(np.linalg.eigh(to_dense(H))[1][:, 0])
        radii = model.size * np.array([1, 0.1, 4, 0.01, 30])
        yield from (
            x + sign * radius * d for radius in radii for d in [*directions, np.ones(n)] for sign in (1, -1)
        )
        for radius in np.resize(radii, 20 if region.cvxpy else 60):
            yield x + radius * random.normal(size=n)
            if np.isfinite(region.upper - region.lower).all():
                yield region.lower + (region.upper - region.lower) * random.random(n)

    def _descend(self, y: Array) -> Array:
        value, reach = self._level(y), norm2(y - self.x) / 4
        for _ in range(10):
            slope = jacobian(self._level, y, value)
            if not 0 < norm2(slope) < np.inf:
                break
            for _ in range(6):
                trial = self.project(y - reach / norm2(slope) * slope)
                if (lower := self._level(trial)) < value:
                    y, value, reach = trial, lower, 2 * reach
                    break
                reach /= 4
            else:
                break
        return y
