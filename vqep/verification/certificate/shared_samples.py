"""One search for witnesses, shared by many points of a multiobjective problem.

With f = G(y) - G(x), a value of G that was computed to challenge one point challenges all others too. So each
point adds a short scan around itself, and is tested against the scans of all.
"""

from collections.abc import Sequence

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.matrices import norm_inf
from spaces.prox.evidence import ROUNDING
from vqep.model.objectives import Objectives
from vqep.verification.certificate.witnesses import Challenge

_SCAN = {True: 100, False: 25}  # Samples of each kind for one point: for formulas, and for callables.
_ENTRIES = 30_000  # The most numbers in the samples of one kind.
_GAIN = 1e-7  # A smaller share of a criterion's spread may be the error of a point, and is no gain.
_THOROUGH = 40  # Later points lie between those before them, and get half as many samples.
_TESTED = 5


class SharedSamples:
    """Feasible points that no point under test dominates, with their `levels` under the `criteria`.

    Attributes:
        points: an array of arrays, which is cheap to filter.
        spread: how much each criterion varies over the first samples.
    """

    def __init__(self, objectives: Objectives, seeds: Sequence[Array]) -> None:
        problem, self.criteria = objectives.problem, objectives.criteria
        self.objectives, self.region, self.random = objectives, problem.region, np.random.default_rng(0)
        self.count = max(min(_SCAN[objectives.formulas is not None], _ENTRIES // problem.n), 5)
        self.seeds = np.array(seeds)
        self.points, self.levels = np.empty(0, object), np.empty((0, len(self.criteria)))
        self._tested, self._tested_levels = self.seeds[:0], self.levels
        levels = objectives.each(self.seeds) @ self.criteria.T
        spread = np.nan_to_num(np.nanmedian(np.abs(levels - np.nanmedian(levels, axis=0)), axis=0))
        self.spread = np.where(spread > 0, spread, np.fmax.reduce(np.abs(levels - levels[0]), initial=0))
        self.spread[~(self.spread > 0)] = 1.0
        self._meet(self.seeds)
        for x in seeds[:8]:
            self._meet(self._around(x))

    def add(self, x: Array) -> None:
        """Take in a point that is about to be tested, and drop the rivals that it dominates."""
        levels = self.criteria @ self.objectives(x)
        kept = ~_no_higher(levels[None], self.levels)[0]
        self.points, self.levels = self.points[kept], self.levels[kept]
        self._keep(x[None], levels[None])
        self._tested, self._tested_levels = np.r_[self._tested, [x]], np.r_[self._tested_levels, [levels]]

    def dominating(self, values: Array) -> Array:
        """The rivals that seem to dominate these values, those with the greatest sure gain first."""
        levels = self.criteria @ values
        (found,) = np.nonzero(_no_higher(self.levels, (levels + ROUNDING * np.abs(levels))[None])[:, 0])
        changes = (self.levels[found] - levels) / self.spread
        order = np.argsort(changes.max(axis=1) + 0.1 * changes.mean(axis=1))
        return self.points[found[order[changes.min(axis=1)[order] < -_GAIN]]]

    def search(self, challenge: Challenge) -> tuple[Array | None, bool]:
        """The certificate's search: a witness or None, and never a proof that there is none."""
        self.add(x := challenge.model.judged)
        self._meet(self._around(x))
        likely = self.dominating(self.objectives(x))[:_TESTED]
        return next((y.copy() for y in likely if challenge.refutes(y)), None), False

    def _meet(self, points: Array) -> None:
        """Keep those of the points, all within the bounds, that are feasible and may refute something."""
        watch_clock()
        region, slack = self.region, 1e-13 * max(norm_inf(points), 1.0)
        if region.row_count:
            below = (region.A @ points.T - region.b[:, None] <= slack).all(axis=0)
            points = points[below & (np.abs(region.E @ points.T - region.d[:, None]) <= slack).all(axis=0)]
        if not len(points):
            return
        levels = self.objectives.each(points) @ self.criteria.T
        (kept,) = np.nonzero(np.isfinite(levels).all(axis=1))
        for tested in (self._tested_levels[-1:], self._tested_levels):
            kept = kept[~_no_higher(tested, levels[kept]).any(axis=0)]
        for h in region.functions:
            kept = kept[np.array([value_or_nan(h.value, points[k]) <= 0 for k in kept], bool)]
        self._keep(points[kept], levels[kept])

    def _keep(self, points: Array, levels: Array) -> None:
        rows = np.fromiter(points, object, len(points))
        self.points, self.levels = np.concatenate([self.points, rows]), np.concatenate([self.levels, levels])

    def _around(self, x: Array) -> Array:
        """Samples along the axes, near x, crossed with other points, and towards them, which stays in K."""
        random, count, n, size = self.random, self.count, x.size, max(norm_inf(x), 1.0)
        count = count if len(self._tested) < _THOROUGH else count // 2
        others = np.r_[self.seeds, self._tested]
        others = others[random.integers(len(others), size=count)]
        shares = 10 ** random.uniform(-3, 0, (count, 1))
        towards = x + np.r_[shares, random.random((count, 1))] * (np.r_[others, others] - x)
        if self.region.cvxpy:
            return towards
        far = size * 10 ** random.uniform(0, 1.5) ** 2
        low, high = self.region.clip(x - far), self.region.clip(x + far)
        axes = np.resize(random.permutation(n), 3 * count)
        places = low[axes] + (high - low)[axes] * random.uniform(-0.02, 1.02, axes.size)
        at, breakpoints = self.objectives.breakpoints
        chosen = random.permutation(at.size)[:count]
        axes, places = np.r_[axes, at[chosen]], np.r_[places, breakpoints[chosen]]
        along = np.tile(x, (axes.size, 1))
        along[np.arange(axes.size), axes] = places
        moved = random.random((count, n)) < random.uniform(1 / n, 1, (count, 1))
        near = x + shares * (high - low) * moved * random.normal(size=(count, n)) / 2
        crossed = np.where(moved, others, x)
        return self.region.clip(np.r_[along, near, crossed, towards[random.permutation(2 * count)[:count]]])


def _no_higher(a: Array, b: Array) -> Index:
    """For each row of a and each row of b, whether the first is nowhere higher."""
    found = np.ones((len(a), len(b)), bool)
    for first, second in zip(a.T, b.T):
        found &= first[:, None] <= second
    return found
