"""One search for witnesses, shared by many points of a multiobjective problem.

With f(x, y) = G(y) - G(x), a value of G that was computed to test one point tests all others too. So each
point adds a few samples around itself, and is compared with the samples of all.

The *levels* of y are criteria @ G(y), where the criteria are extreme weights of C+. A sample dominates x if
none of its levels is higher and one is lower. A sample that a tested point dominates is dropped: whatever it
would refute, that point refutes too.

The search is a heuristic, and its counts trade the time for a front against the chance of missing a witness.
"""

from collections.abc import Sequence

import numpy as np

from spaces.numerics.allowances import ROUNDING, entry_sizes
from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.sampler import Sampler
from vqep.model.objectives import Objectives
from vqep.verification.certificate.scope.witnesses import Finding, WitnessTest, search_scales

# The samples of each kind around one point. Formulas take many points in one call, and so get more.
_SAMPLES_FOR_FORMULAS = 100
_SAMPLES_FOR_CALLABLES = 25
# With many variables, the samples of one kind hold at most so many numbers, but are never fewer than five.
_MOST_ENTRIES = 30_000
_FEWEST_SAMPLES = 5
# Samples along an axis are this many times as numerous, since they are spread over all the axes.
_AXIS_SAMPLE_FACTOR = 3
# So many seeds get samples around them at the start.
_SEEDS_SAMPLED = 8
# Later points lie between those before them, and get half as many samples.
_FULLY_SAMPLED_POINTS = 40
# Short moves are spread evenly over so many powers of ten.
_SHORT_MOVE_DECADES = 3
# The samples lie within 10^(s^2) sizes of x, for a uniform s up to this: mostly near, at times 180 away.
_RADIUS_EXPONENT_ROOT = 1.5
# Draws along an axis overshoot its ends by this share, so that clipping puts some exactly on the bounds.
_OVERSHOOT = 0.02
# Relative to the sizes of a row's own terms: the rounding by which a sample may break it.
_ROW_SLACK = 1e-13

# A smaller share of a criterion's spread may be the error of a point, and is no gain.
_LEAST_GAIN = 1e-7
# Samples are ranked by their least gain. Their mean gain has this small weight, which breaks ties.
_MEAN_GAIN_WEIGHT = 0.1
# So many of the best samples are put to the certificate's own test, which is costlier than a comparison.
_CANDIDATES_TESTED = 5


class SharedSamples:
    """Feasible points that no tested point dominates, kept as possible witnesses against other points.

    Args:
        objectives: the function G, with its problem.
        seeds: some points within the bounds, from which sampling starts.

    Attributes:
        criteria: the weights under which values of G are compared, one a row.
        region: the feasible set.
        points: the samples, as an array of arrays, which is cheap to filter.
        levels: the levels of each sample, one a row.
        spread: a positive unit for each criterion: how much it varies over the seeds.
    """

    def __init__(self, objectives: Objectives, seeds: Sequence[Array]) -> None:
        self.objectives = objectives
        self.criteria = objectives.criteria
        self.region = objectives.problem.region
        self.seeds = np.array(seeds)
        self.points = np.empty(0, object)
        self.levels = np.empty((0, len(self.criteria)))
        self.spread = _spread_of(objectives.each(self.seeds) @ self.criteria.T)
        self._sampler = Sampler()
        self._tested = self.seeds[:0]
        self._tested_levels = self.levels
        wanted = _SAMPLES_FOR_CALLABLES if objectives.formulas is None else _SAMPLES_FOR_FORMULAS
        self._sample_count = max(min(wanted, _MOST_ENTRIES // objectives.problem.n), _FEWEST_SAMPLES)
        self._consider(self.seeds)
        for x in seeds[:_SEEDS_SAMPLED]:
            self._consider(self._samples_around(x))

    def add(self, x: Array) -> None:
        """Take in a feasible point that is about to be tested, and drop the samples that it dominates."""
        levels = self.criteria @ self.objectives(x)
        kept = ~_nowhere_higher(levels[None], self.levels)[0]
        self.points = self.points[kept]
        self.levels = self.levels[kept]
        self._store(x[None], levels[None])
        self._tested = np.r_[self._tested, [x]]
        self._tested_levels = np.r_[self._tested_levels, [levels]]

    def dominating(self, values: Array) -> Array:
        """The samples that seem to dominate these values of G, those with the greatest sure gain first."""
        levels = self.criteria @ values
        ceiling = levels + ROUNDING * np.abs(levels)
        (candidates,) = np.nonzero(_nowhere_higher(self.levels, ceiling[None])[:, 0])
        changes = (self.levels[candidates] - levels) / self.spread
        order = np.argsort(changes.max(axis=1) + _MEAN_GAIN_WEIGHT * changes.mean(axis=1))
        gains_somewhere = changes.min(axis=1)[order] < -_LEAST_GAIN
        return self.points[candidates[order[gains_somewhere]]]

    def search(self, test: WitnessTest) -> Finding:
        """The certificate's search for a witness against the test's point. It is never exhaustive."""
        x = test.model.judged
        self.add(x)
        self._consider(self._samples_around(x))
        for y in self.dominating(self.objectives(x))[:_CANDIDATES_TESTED]:
            if test.refutes(y):
                return Finding(y.copy(), exhaustive=False)
        return Finding(None, exhaustive=False)

    def _consider(self, points: Array) -> None:
        """Store those of the points, all within the bounds, that are feasible and may refute something."""
        watch_clock()
        region = self.region
        if region.row_count:
            slacks = _ROW_SLACK * entry_sizes(points.T, 1.0)
            excesses = region.A @ points.T - region.b[:, None]
            misses = np.abs(region.E @ points.T - region.d[:, None])
            meets_inequalities = (excesses <= abs(region.A) @ slacks).all(axis=0)
            meets_equalities = (misses <= abs(region.E) @ slacks).all(axis=0)
            points = points[meets_inequalities & meets_equalities]
        if not len(points):
            return
        levels = self.objectives.each(points) @ self.criteria.T
        (kept,) = np.nonzero(np.isfinite(levels).all(axis=1))
        # The last tested point dominates most of the samples around it, so it thins them out first.
        for tested_levels in (self._tested_levels[-1:], self._tested_levels):
            kept = kept[~_nowhere_higher(tested_levels, levels[kept]).any(axis=0)]
        # Curved constraints take one point at a time, and so come last.
        for h in region.functions:
            is_feasible = np.array([value_or_nan(h.value, points[k]) <= 0 for k in kept], bool)
            kept = kept[is_feasible]
        self._store(points[kept], levels[kept])

    def _store(self, points: Array, levels: Array) -> None:
        rows = np.fromiter(points, object, len(points))
        self.points = np.concatenate([self.points, rows])
        self.levels = np.concatenate([self.levels, levels])

    def _samples_around(self, x: Array) -> Array:
        """New samples within the bounds, one a row.

        They are of four kinds: along the axes through x, near x, crossed with known points by taking over
        some of their entries, and on the segments towards known points.
        """
        sampler = self._sampler
        n = x.size
        count = self._sample_count
        if len(self._tested) >= _FULLY_SAMPLED_POINTS:
            count //= 2
        known = np.r_[self.seeds, self._tested]
        partners = known[sampler.integers(len(known), size=count)]
        short_shares = 10 ** sampler.uniform(-_SHORT_MOVE_DECADES, 0, (count, 1))
        shares = np.r_[short_shares, sampler.random((count, 1))]
        on_segments = x + shares * (np.r_[partners, partners] - x)
        if self.region.cvxpy:  # Such constraints are not tested here, but segments stay in a convex set.
            return on_segments

        radius = search_scales(entry_sizes(x, 1.0)) * 10 ** (sampler.uniform(0, _RADIUS_EXPONENT_ROOT) ** 2)
        low = self.region.clip(x - radius)
        high = self.region.clip(x + radius)
        on_axes = self._samples_on_axes(x, low, high, count)
        # Each sample changes its own share of the entries, from about one of them to all.
        changed = sampler.random((count, n)) < sampler.uniform(1 / n, 1, (count, 1))
        nearby = x + short_shares * (high - low) * changed * sampler.normal(size=(count, n)) / 2
        crossed = np.where(changed, partners, x)
        on_segments = on_segments[sampler.permutation(2 * count)[:count]]
        return self.region.clip(np.r_[on_axes, nearby, crossed, on_segments])

    def _samples_on_axes(self, x: Array, low: Array, high: Array, count: int) -> Array:
        """Copies of x with one entry changed: to a random place from low to high, or to a kink of G."""
        sampler = self._sampler
        axes = np.resize(sampler.permutation(x.size), _AXIS_SAMPLE_FACTOR * count)
        places = low[axes] + (high - low)[axes] * sampler.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, axes.size)
        # A minimum at a kink or a cusp is too narrow to be hit by chance.
        kink_axes, kink_places = self.objectives.breakpoints
        chosen = sampler.permutation(kink_axes.size)[:count]
        axes = np.r_[axes, kink_axes[chosen]]
        places = np.r_[places, kink_places[chosen]]
        samples = np.tile(x, (axes.size, 1))
        samples[np.arange(axes.size), axes] = places
        return samples


def _spread_of(levels: Array) -> Array:
    """A positive unit for each column: its median absolute deviation, which ignores outliers and NaN.

    Where that is 0, it is the largest deviation from the first row, and failing that 1.
    """
    deviations = np.abs(levels - np.nanmedian(levels, axis=0))
    typical = np.nan_to_num(np.nanmedian(deviations, axis=0))
    largest = np.fmax.reduce(np.abs(levels - levels[0]), initial=0)
    spread = np.where(typical > 0, typical, largest)
    return np.where(spread > 0, spread, 1.0)


def _nowhere_higher(first: Array, second: Array) -> Index:
    """The mask whose entry (i, j) says that row i of `first` is nowhere higher than row j of `second`."""
    mask = np.ones((len(first), len(second)), bool)
    # One column at a time, so that no array has an entry for each pair of rows and each column.
    for first_column, second_column in zip(first.T, second.T):
        mask &= first_column[:, None] <= second_column
    return mask
