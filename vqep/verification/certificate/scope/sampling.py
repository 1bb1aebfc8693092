"""The search for a witness against a stationary point where f is known only by its values.

It minimises the *level* of y: the value of the deciding criterion in fixed units, which is negative at a
witness. It has three stages, and ends at the first witness.

1. Scan the axes through x on a grid, and refine the lowest local minima. This finds the better reply of a
   player with one variable.
2. Sample T(x) at several distances from x: along chosen directions, and at random.
3. Descend from the most promising samples, by projected gradient steps with finite differences.

Where the entries of x differ greatly in size, the stages are repeated on each of their scales.

The search is seeded, so a verdict can be repeated. It is a heuristic: finding no witness proves nothing, and
every count below trades the time of a certificate against the chance of missing one.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import backtrack, step_lengths
from spaces.numerics.differences import jacobian, value_or_nan
from spaces.numerics.matrices import norm2, to_dense
from spaces.numerics.sampler import Sampler
from spaces.sets.functions import combine
from vqep.model.concepts import Concept
from vqep.verification.certificate.scope.witnesses import WitnessTest

# The values of f for the grids of all axes together, and the fewest and the most for one axis.
_SCAN_BUDGET = 3000
_COARSEST_GRID = 30
_FINEST_GRID = 250
# A grid is about even within one unit of x, which is twice the scale. It widens out to so many units.
_SCAN_RADIUS = 100
# The lowest local minima of a grid are refined. Nine points between a minimum's neighbours quarter the cell.
_DIPS_REFINED = 3
_REFINEMENTS = 4
_REFINEMENT_GRID = 9

# In scales: the distances of the samples, the likeliest first.
_RADII = np.array([1, 0.1, 4, 0.01, 30])
# In scales: bounds further apart than this say nothing about where to look.
_WIDEST_BOUNDS = 1e6
# Constraints can block an axis for the scan. So this many axes are also followed and then projected.
_PROJECTED_AXES = 12
# Up to this many variables, the Hessian's eigenvectors are cheap enough to give a direction.
_MOST_FOR_HESSIAN = 200
# The random samples, of which there are fewer where each projection is a conic program.
_RANDOM_SAMPLES = 60
_RANDOM_SAMPLES_WITH_CVXPY = 20

# A step of descent costs a value of f for each variable, so there is none beyond this many variables.
_MOST_FOR_DESCENT = 50
# Descent starts from so many of the best samples, in each of two rankings.
_STARTS_PER_RANKING = 2
_DESCENT_STEPS = 10
# A step is first a quarter of the distance from x. It is doubled after a success, and quartered otherwise.
_STEP_SHRINKAGE = 0.25
_STEP_TRIALS = 6


class _Dip(NamedTuple):
    """A local minimum of the level on a grid: its level, and its place between those of its neighbours."""

    level: float
    left: float
    middle: float
    right: float


class _Descended(NamedTuple):
    """The end of a step of descent, the level there, and the length of the step before its projection."""

    y: Array
    level: float
    length: float


def sampled_witness(test: WitnessTest) -> Array | None:
    """A witness against the stationary point of this test, or None if the search finds none."""
    for scale in np.unique(test.scales).tolist():
        search = _SamplingSearch(test, scale)
        witness = search.scan_axes()
        if witness is None:
            witness = search.sample_and_descend()
        if witness is not None:
            return witness
    return None


class _SamplingSearch:
    """The stages of the search, which share one stream of random numbers.

    Attributes:
        test: what decides whether a point is a witness.
        model: the problem near x.
        x: the point under test.
        scale: the length by which moves are measured.
        sampler: the random numbers.
    """

    def __init__(self, test: WitnessTest, scale: float) -> None:
        self.test = test
        self.scale = scale
        self.model = test.model
        self.x = test.x
        self.sampler = Sampler()

    def level(self, y: Array) -> float:
        """The function that is minimised. Its units do not depend on y, as the margins of the test do."""
        test = self.test
        values = test.values(y)
        if not np.isfinite(values).all():
            return np.inf
        criteria = test.criteria(values)
        levels = criteria @ values / (np.abs(criteria) @ test.units)
        if test.concept is Concept.EFFICIENT and levels.max() <= 0:
            return float(levels.sum())  # The largest level would stay 0 along a tie, and hide the gain.
        return test.deciding(levels)

    def scan_axes(self) -> Array | None:
        """The best witness on the axes through x, or from their moves together; None if there is none."""
        x = self.x
        axes = self.sampler.permutation(x.size)[: _SCAN_BUDGET // _COARSEST_GRID]
        grid_size = min(_SCAN_BUDGET // axes.size, _FINEST_GRID)
        moves = []
        for i in axes:
            y = self._best_on_axis(i, grid_size)
            if self.test.refutes(y):
                moves.append(y - x)
        if not moves:
            return None
        candidates = x + np.array([sum(moves), *moves])  # In a game, all players can often gain at once.
        witnesses = [y for y in candidates if self.test.refutes(y)]
        return min(witnesses, key=self.level)

    def _best_on_axis(self, i: int, grid_size: int) -> Array:
        """The lowest point found on axis i through x, or x itself if there is no other local minimum."""
        x = self.x
        axis = np.eye(1, x.size, i)[0]
        unit = 2 * self.scale
        low, high = np.clip(self.model.region.chord(x, axis), -_SCAN_RADIUS * unit, _SCAN_RADIUS * unit)
        if not high - low > self.model.probe_lengths[i]:  # T(x) leaves no room, or the chord is NaN.
            return x
        # The grid is even in arcsinh(t / unit): even near x, and geometric far from it.
        first, last = np.arcsinh([low / unit, high / unit])
        grid = np.clip(unit * np.sinh(np.linspace(first, last, grid_size)), low, high)
        # The dip around t = 0 is x itself, unless it is lower than x.
        dips = [dip for dip in self._dips(axis, grid) if dip.level < 0 or not dip.left <= 0 <= dip.right]
        dips = dips[:_DIPS_REFINED]
        if not dips:
            return x
        for _ in range(_REFINEMENTS):
            dips = [self._refined(axis, dip) for dip in dips]
        return x + min(dips).middle * axis

    def _dips(self, axis: Array, grid: Array) -> list[_Dip]:
        """The local minima of the level at x + t * axis over the t of the grid, the lowest first."""
        # With the padding, an end of the grid can be a minimum too, and is its own neighbour.
        levels = np.array([np.inf, *(self.level(self.x + t * axis) for t in grid), np.inf])
        places = np.pad(grid, 1, "edge")
        is_minimum = (levels[1:-1] < levels[:-2]) & (levels[1:-1] <= levels[2:])
        dips = []
        for k in np.flatnonzero(is_minimum).tolist():
            dips.append(_Dip(levels[k + 1], left=places[k], middle=places[k + 1], right=places[k + 2]))
        return sorted(dips)

    def _refined(self, axis: Array, dip: _Dip) -> _Dip:
        """The lowest dip of a finer grid between this one's neighbours."""
        grid = np.linspace(dip.left, dip.right, _REFINEMENT_GRID)
        return min(self._dips(axis, grid), default=dip)

    def sample_and_descend(self) -> Array | None:
        """The first witness among the samples of T(x), or after descent from the best of them; or None."""
        x = self.x
        points = []
        for sample in self._samples():
            y = self.test.project(sample)
            if self.test.refutes(y):
                return y
            if x.size <= _MOST_FOR_DESCENT and (np.abs(y - x) > self.model.probe_lengths).any():
                points.append(y)
        # The lowest samples are just those nearest to x. So they are ranked by how slowly the level has
        # risen: against the squared distance, as from a smooth minimum, and against the distance.
        points.sort(key=lambda y: self.level(y) / norm2(y - x) ** 2)
        others = sorted(points[_STARTS_PER_RANKING:], key=lambda y: self.level(y) / norm2(y - x))
        for start in points[:_STARTS_PER_RANKING] + others[:_STARTS_PER_RANKING]:
            y = self._descend(start)
            if self.test.refutes(y):
                return y
        return None

    def _samples(self) -> Iterator[Array]:
        """Points at several distances along the chosen directions, then random ones. They may leave T(x)."""
        x = self.x
        region = self.model.region
        directions = self._directions()
        radii = self.scale * _RADII
        for radius in radii:
            for direction in directions:
                yield x + radius * direction
                yield x - radius * direction
        count = _RANDOM_SAMPLES_WITH_CVXPY if region.cvxpy else _RANDOM_SAMPLES
        # Draws from all over the bounds leave alone the variables that have none, or have a larger scale.
        is_drawn = region.upper - region.lower <= _WIDEST_BOUNDS * self.scale
        is_drawn = is_drawn & (self.test.scales <= self.scale)
        low = np.where(is_drawn, region.lower, x)
        high = np.where(is_drawn, region.upper, x)
        for radius in np.resize(radii, count):
            yield x + radius * self.sampler.normal(size=x.size)
            if is_drawn.any():
                yield self.sampler.in_box(low, high, x.size)

    def _directions(self) -> list[Array]:
        """Some axes, the direction in which the weighted f(x, .) is most concave, and the diagonal."""
        model = self.model
        n = self.x.size
        directions = []
        axes = self.sampler.permutation(n)
        if model.region.row_count > 0 or not model.region.polyhedral:  # In a box the scan has covered them.
            directions = [np.eye(1, n, i)[0] for i in axes[:_PROJECTED_AXES]]
        if n <= _MOST_FOR_HESSIAN:
            hessian = value_or_nan(combine(model.sections, self.test.step.weights.c).hessian, self.x)
            # It is None for an affine function, and a single NaN where it is undefined.
            if hessian is not None and np.ndim(hessian) and np.isfinite(abs(hessian).sum()):
                _, eigenvectors = np.linalg.eigh(to_dense(hessian))
                directions.append(eigenvectors[:, 0])
        directions.append(np.ones(n))
        return directions

    def _descend(self, y: Array) -> Array:
        """The end of a few projected gradient steps on the level, from y."""
        region = self.model.region
        level = self.level(y)
        length = _STEP_SHRINKAGE * norm2(y - self.x)
        for _ in range(_DESCENT_STEPS):
            gradient = jacobian(self.level, y, level)
            # A variable that is pressed against its bound takes no share of the step, however steep it is.
            gradient[(y <= region.lower) & (gradient > 0)] = 0
            gradient[(y >= region.upper) & (gradient < 0)] = 0
            if not 0 < norm2(gradient) < np.inf:
                break
            lengths = step_lengths(_STEP_TRIALS, first=length, factor=_STEP_SHRINKAGE)
            descended = backtrack(partial(self._try_step, y, level, gradient), lengths)
            if descended is None:
                break
            y = descended.y
            level = descended.level
            length = 2 * descended.length
        return y

    def _try_step(self, y: Array, level: float, gradient: Array, length: float) -> _Descended | None:
        """The projected step of this length from y against the gradient, if it lowers the level."""
        trial = self.test.project(y - length / norm2(gradient) * gradient)
        trial_level = self.level(trial)
        if trial_level < level:
            return _Descended(trial, trial_level, length)
        return None
