"""How much of a gain at y may be put down to rounding, or to the error of x.

x is only near a solution, and f is rounded. With d = |y - x|, a gain in component j counts only beyond

    3 * (noise_j + |F_j| @ offsets + drift_j @ d) + 1e-11 * |F_j| @ d.

- The noise is the rounding of f near x.
- The offsets are the errors of the entries of x, but only of those that y can profit from: the entries that
  it moves, and those that an active constraint links to them.
- The drift is how much each entry of the field F changes if x moves by its errors.
- The last term is the rounding that grows with the distance of y.

So a variable that y leaves alone adds only the rounding that it really causes, however large its cost.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Index
from spaces.numerics.differences import value_or_nan
from spaces.numerics.matrices import absolute_times
from spaces.numerics.sampler import Sampler
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.steps import Step

# In sizes of each entry: how far a witness may lie outside T(x), since a projection is rounded too.
FEASIBILITY_SLACK = 1e-12

# In sizes of each entry: the least error that it is taken to have, which is some dozens of units in its last
# place. An entry on a bound has none.
_LEAST_ERROR = 1e-14
# The noise of f is measured along a few lines from x, at points that differ in about the last three digits.
_NOISE_LINES = 2
_NOISE_POINTS = 4
_NOISE_STEP = 1e-13
# Differences of this order remove a slope and a curvature. They enlarge the noise about fourfold.
_NOISE_ORDER = 3
_NOISE_ENLARGEMENT = 4
# So tiny a step may not change a value at all. The spacing of the values is seen over longer ones, in sizes
# of the smallest entry. A spacing above this share of the values is that of a step function, and no rounding.
_SPACING_STEP = 1e-3
_SPACING_SAMPLES = 4
_COARSEST_SPACING = 1e-3
_BINARY_DIGITS = 53
# The noise and the error of x are estimates, so the margin is a multiple of what they explain.
_SAFETY = 3
# The rounding of a value far from x, relative to its linear part. A gain must exceed the larger share and a
# loss only the smaller, so that doubt never makes a witness.
_GAIN_ROUNDING = 1e-11
_LOSS_ROUNDING = 1e-13
# Keeps a component that is exactly 0 from dividing by zero.
_LEAST_NOISE = 1e-300


class Margins:
    """The gains and losses that do not count. Distances |y - x| are one vector, or a row for each point y.

    Attributes:
        model: the problem near x.
        step: the test of stationarity at x.
        values: gives the values of f at y, on which a gain or a loss is measured.
    """

    def __init__(self, model: LocalModel, step: Step, values: Callable[[Array], Array]) -> None:
        self.model = model
        self.step = step
        self.values = values

    def gain(self, distances: Array) -> Array:
        """The gain in each component that does not count, as the module's docstring gives it."""
        # Leaving T(x) by the slack that a witness is allowed must not pay either.
        slacks = np.minimum(distances, FEASIBILITY_SLACK * self.model.sizes)
        offsets = np.maximum(self.errors * self._is_involved(distances), slacks)
        by_errors = _SAFETY * (self.noise + offsets @ np.abs(self.model.field).T)
        return by_errors + distances @ self.gain_rates.T

    @cached_property
    def gain_rates(self) -> Array:
        """For each component and variable, the part of the margin that a unit of distance adds."""
        model = self.model
        drift = model.slopes * self.errors.max()
        if model.jacobians is not None:
            drift = np.array([absolute_times(J, self.errors) for J in model.jacobians])
        return _SAFETY * drift + _GAIN_ROUNDING * np.abs(model.field)

    def tolerated(self, weights: Array, distances: Array) -> Array:
        """The gain that an error of `tol` in x would explain, variable by variable.

        Branch and bound need not rule out so small a gain. The result has an axis for the rows of `weights`,
        and then those of `distances`, which has a row for each variable and a column for each box.
        """
        model = self.model
        costs = (np.abs(weights) @ np.abs(model.field))[:, :, None]
        slopes = (np.abs(weights) @ model.slopes)[:, :, None]
        by_tolerance = costs * np.minimum(distances, model.tol) + model.tol * slopes * distances
        return _SAFETY * by_tolerance + _GAIN_ROUNDING * costs * distances

    def loss(self, distances: Array) -> Array:
        """The loss in each component that may be the rounding of a tie."""
        model = self.model
        # An entry that moves is rounded at its own size, and comes from a solver that is a little less exact.
        of_moved = ROUNDING * model.sizes + _LOSS_ROUNDING * model.sizes.min()
        offsets = _LOSS_ROUNDING * distances + of_moved * (distances > 0)
        return self.noise + offsets @ np.abs(model.field).T

    def is_within_error(self, move: Array) -> Index:
        """For each entry of a move from x, whether it is no longer than the error of x explains."""
        return np.abs(move) <= _SAFETY * self.errors

    @cached_property
    def errors(self) -> Array:
        """How far each entry of x may be from that of the stationary point which x stands for."""
        model = self.model
        step = self.step
        x = model.x
        is_on_bound = (x == model.region.lower) | (x == model.region.upper)
        errors = np.maximum(np.abs(step.answer.y - x), np.where(is_on_bound, 0, _LEAST_ERROR * model.sizes))
        if step.correction is not None and step.correction.shape == x.shape:
            return np.maximum(errors, np.abs(step.correction))
        # A prox step alone does not tell in which entries the error lies.
        return np.maximum(errors, step.residual)

    @cached_property
    def noise(self) -> Array:
        """The rounding in each component of f near y = x, where its true value is about 0."""
        model = self.model
        x = model.judged
        at_x = self.values(x)
        # The terms F_i x_i of a sum are rounded, even where the few values below happen not to show it.
        estimates = [np.abs(at_x), np.finfo(float).eps * np.abs(model.field) @ np.abs(x)]
        estimates.append(self._spacing_of_values())
        for move in self._moves(_NOISE_STEP * model.sizes, _NOISE_LINES):
            values = [at_x, *(self.values(x + k * move) for k in range(1, _NOISE_POINTS + 1))]
            differences = np.diff(values, _NOISE_ORDER, axis=0)
            estimates.extend(np.abs(differences) / _NOISE_ENLARGEMENT)
        return np.nanmax(estimates, axis=0) + _LEAST_NOISE

    def _spacing_of_values(self) -> Array:
        """For each component, the power of two of which its values near x are multiples; or 0.

        A difference G(y) - G(x) is a multiple of the last place of G, which a large constant makes coarse.
        """
        model = self.model
        moves = self._moves(_SPACING_STEP * model.sizes.min(), _SPACING_SAMPLES)
        values = np.nan_to_num([self.values(model.judged + move) for move in moves])
        fractions, exponents = np.frexp(values)
        digits = np.ldexp(fractions, _BINARY_DIGITS).astype(np.int64)
        # In two's complement, k & -k is the lowest bit that is set in k.
        last_places = np.ldexp((digits & -digits).astype(float), exponents - _BINARY_DIGITS)
        spacing = np.where(values != 0, last_places, np.inf).min(axis=0)
        return np.where(spacing <= _COARSEST_SPACING * np.abs(values).max(axis=0), spacing, 0.0)

    def _moves(self, lengths: Array | float, count: int) -> Array:
        """Random moves, one a row, whose first few multiples stay within the bounds and are added exactly."""
        model = self.model
        region = model.region
        x = model.judged
        moves = lengths * Sampler().normal(size=(count, x.size))
        span = _NOISE_POINTS * np.abs(moves)
        # A variable with an infinite slope rests on its bound without rounding, and is not moved.
        may_rise = (x + span <= region.upper) & (x == model.x)
        may_fall = (x - span >= region.lower) & (x == model.x)
        inwards = np.abs(moves) * (may_rise.astype(float) - may_fall)
        moves = np.where(may_rise & may_fall, moves, inwards)
        return (x + moves) - x

    def _is_involved(self, distances: Array) -> Index:
        """Whether each variable is moved, or shares a block with one that is."""
        return self.block_sums(distances) > 0

    def block_sums(self, amounts: Array) -> Array:
        """For each variable, the sum of the amounts over its block. They run along the last axis."""
        membership = self._membership
        if membership is None:
            return amounts
        return (membership.T @ (membership @ amounts.T)).T

    @cached_property
    def _membership(self) -> sparse.csr_array | None:
        """A row of ones for each *block* of variables that active constraints link; None without links.

        The slack that the error of one variable leaves in a constraint can be used up by any of the others.
        """
        n = self.model.x.size
        supports = _active_supports(self.model)
        if not supports.shape[0]:
            return None
        # The graph has a vertex for each variable, and then one for each constraint.
        graph = sparse.bmat([[None, supports.T], [supports, None]])
        _, labels = connected_components(graph, directed=False)
        return sparse.csr_array((np.ones(n), (labels[:n], np.arange(n))))


def _active_supports(model: LocalModel) -> sparse.csr_array:
    """A row for each constraint that is active within a probe of x, which marks the variables in it."""
    region = model.region
    x = model.x
    everything = np.ones((1, x.size), bool)
    supports = [np.empty((0, x.size), bool)]
    if region.row_count:
        rows, sides = region.all_rows
        is_active = sides - rows @ x <= absolute_times(rows, model.probe_lengths)
        supports.append(rows[np.flatnonzero(is_active)] != 0)
    for h in region.functions:
        gradient = value_or_nan(h.partials, x) + 0 * x  # Adding zeros spreads a single NaN over the entries.
        if -value_or_nan(h.value, x) > np.abs(gradient) @ model.probe_lengths:
            continue
        # At a kink, one gradient does not show all the variables that a constraint depends on.
        supports.append(everything if h.has_kinks else gradient[None] != 0)
    if region.cvxpy:
        supports.append(everything)
    return sparse.vstack([sparse.csr_array(support) for support in supports], format="csr")
