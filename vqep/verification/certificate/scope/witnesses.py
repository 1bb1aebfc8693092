"""What it takes for a point y of T(x) to refute x. Every search for a witness ends in this test.

Let v be f(x, y), or -f(y, x) for the dual concepts. A *criterion* is an extreme weight c of the base of C+,
and y *gains* in it if c @ v < 0. Then y is a witness

- against a weak solution, if it gains in every criterion;
- against an efficient one, if it gains in some criterion and loses in none;
- against a strong or a dual one, if it gains in some criterion.

x is only near a solution, and f is rounded. So a gain counts only beyond a margin, which `margins.py` gives.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import backtrack, step_lengths
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import Error
from spaces.numerics.matrices import absolute_times
from spaces.prox.routes.table import nearest
from spaces.sets.functions import combine
from spaces.sets.region import Region
from vqep.model.concepts import Concept
from vqep.verification.certificate.scope.margins import FEASIBILITY_SLACK, Margins
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.steps import Step

# The relative error of a vertex of the base of C+, which may have been computed from the generators of C.
VERTEX_ERROR = 1e-13

# A directional derivative below this share of its terms may be their error, and shows no loss.
_SLOPE_ERROR = 1e-9
# Keeps a component that is exactly 0 from dividing by zero, and leaves room for large values.
_LEAST_UNIT = 1e-100
# After so many halvings a step is below the rounding of its first length.
_HALVINGS = 60
# Entries of x whose sizes lie within this factor are searched on one scale. A scan spans about as much.
_SAME_SCALE = 100


class Finding(NamedTuple):
    """The outcome of a search for a witness.

    Attributes:
        witness: a point of T(x) that refutes x, or None.
        exhaustive: whether the search has left nothing open, so that None means that there is none.
    """

    witness: Array | None
    exhaustive: bool


def search_scales(sizes: Array) -> Array:
    """For each entry the largest of the sizes that are similar to its own. A far larger one has no say."""
    scales = sizes.copy()
    is_left = np.isfinite(sizes)
    while is_left.any():
        is_similar = is_left & (sizes <= _SAME_SCALE * sizes[is_left].min())
        scales[is_similar] = sizes[is_similar].max()
        is_left &= ~is_similar
    return scales


class WitnessTest:
    """The test of points y against x.

    Attributes:
        model: the problem near x.
        concept: the kind of solution that x is claimed to be.
        step: the test of stationarity at x.
        x: the point of the model.
        margins: the gains and losses that do not count.
        needs_all_criteria: whether the worst criterion decides about a witness, and not the best one.
    """

    def __init__(self, model: LocalModel, concept: Concept, step: Step) -> None:
        self.model = model
        self.concept = concept
        self.step = step
        self.x = model.x
        self.margins = Margins(model, step, self.values)
        self.needs_all_criteria = not concept.is_strong or model.cone.m == 1

    def values(self, y: Array) -> Array:
        """f(x, y), or -f(y, x) for the dual concepts; NaN in each component where it is undefined."""
        watch_clock()
        model = self.model
        if self.concept.is_dual:
            values = -value_or_nan(lambda point: model.f.value(point, model.judged, model.space), y)
        else:
            values = value_or_nan(lambda point: model.f.value(model.judged, point, model.space), y)
        return np.full(model.cone.m, 1) * values  # This spreads a single NaN over the components.

    def criteria(self, values: Array) -> Array:
        """The weights that decide whether these values refute x, one a row.

        They are the vertices of a polyhedral base. Of a curved one, only the deciding weight is returned.
        """
        cone = self.model.cone
        if cone.vertices is not None:
            return cone.vertices
        if self.needs_all_criteria:
            return cone.support(values)[None]
        return cone.support(-values)[None]

    def deciding(self, levels: Array) -> float:
        """Of one level for each criterion, the one that must be negative at a witness."""
        if self.needs_all_criteria:
            return float(levels.max())
        return float(levels.min())

    @cached_property
    def units(self) -> Array:
        """A positive scale for each component, in which searches compare gains."""
        return self.model.lipschitz.max(axis=1) + _LEAST_UNIT

    @cached_property
    def scales(self) -> Array:
        """For each variable, the length by which searches measure their moves."""
        return search_scales(self.model.sizes)

    def refutes(self, y: Array) -> bool:
        """Whether y is a witness: it gains more than the margin, and lies in T(x)."""
        if not self._level_in_margins(y) < -1:  # NaN refutes nothing.
            return False
        if self.concept is Concept.EFFICIENT:
            # A tie must not be paid for by mending the error of x, as of a costly entry just off its bound.
            unmended = np.where(self.margins.is_within_error(y - self.x), self.x, y)
            if not self._level_in_margins(unmended) < -1 and self.is_feasible(unmended):
                return False
        return self.is_feasible(y)

    def is_feasible(self, y: Array) -> bool:
        """Whether y meets each constraint of T(x), up to the slack of the entries that this one uses."""
        region = self.model.region
        slacks = FEASIBILITY_SLACK * np.maximum(np.abs(y), self.model.sizes)
        if (np.abs(region.clip(y) - y) > slacks).any():
            return False
        if region.row_count:
            rows, sides = region.all_rows
            excesses = rows @ y - sides
            excesses[region.b.size :] = np.abs(excesses[region.b.size :])
            if (excesses > absolute_times(rows, slacks)).any():
                return False
        for h in region.functions:
            value = value_or_nan(h.value, y)
            # Negated as a whole, so that NaN counts as outside.
            if not (value <= 0 or value <= np.sum(np.abs(value_or_nan(h.partials, y)) * slacks)):
                return False
        if not region.cvxpy:
            return True
        # Which entries these constraints use is not known, so those that have moved stand in for them.
        has_moved = np.abs(y - self.x) > self.model.probe_lengths
        unbounded = np.full(y.size, np.inf)
        written_in_cvxpy = replace(Region.box(y.size, -unbounded, unbounded), cvxpy=region.cvxpy)
        return written_in_cvxpy.violation(y) <= slacks[has_moved].max(initial=0)

    def _level_in_margins(self, y: Array) -> float:
        """The deciding criterion's value at y, divided by its margin. Below -1 it refutes x."""
        values = self.values(y)
        distances = np.abs(y - self.x)
        if not np.isfinite(values).all() or not (distances > self.model.probe_lengths).any():
            return np.inf  # f is undefined at y, or y cannot be told from x.
        criteria = self.criteria(values)
        margin = self.margins.gain(distances)
        levels = criteria @ values / (np.abs(criteria) @ margin)
        may_dominate_with_tie = self.concept is Concept.EFFICIENT and levels.max() > -1
        if not may_dominate_with_tie or self.losing_criterion(y, values) is not None:
            return self.deciding(levels)
        # y loses nowhere, so any gain refutes efficiency.
        cone = self.model.cone
        if cone.vertices is None:
            # A weight inside C+ is negative on all of -C but 0, so it sees a gain in any criterion.
            criteria = cone.center[None]
        level = float((criteria @ values / (np.abs(criteria) @ margin)).min())
        if level >= -1 and self._falls_all_the_way(criteria, y, margin):
            return -np.inf
        return level

    def _falls_all_the_way(self, criteria: Array, y: Array, margin: Array) -> bool:
        """Whether the slopes at x and at y show a gain in some criterion that its values are too coarse for.

        That is so for 1 + 1/y far out. Where the values could show the gain, they alone decide.
        """
        model = self.model
        move = y - self.x
        # The slope must be one that no error of x within the tolerance explains.
        doubts = self.margins.gain_rates + _SLOPE_ERROR * np.abs(model.field) + model.tol * model.slopes
        if not model.f.smooth:  # The gradient may come from differences.
            doubts = doubts + model.noise
        for c in criteria:
            allowance = np.abs(c) @ doubts @ np.abs(move)
            if not allowance < -c @ model.field @ move <= np.abs(c) @ margin:
                continue
            # Adding zeros spreads a single NaN over the entries.
            gradient = value_or_nan(combine(model.sections, c).partials, y) + 0 * move
            if gradient @ move <= 0:
                return True
        return False

    def losing_criterion(self, y: Array, values: Array) -> Array | None:
        """A criterion in which y, with these values, is worse than x; None if there is none.

        A value that ties to within rounding may hide a tiny loss, as that of y^4 near 0 does. So a tie counts
        as a loss if the criterion still rises at y, on the way from x.
        """
        model = self.model
        move = y - self.x
        criteria = self.criteria(values)
        rounding = self.margins.loss(np.abs(move))
        levels = criteria @ values / (np.abs(criteria) @ rounding)
        if levels.max() > 1:
            return criteria[levels.argmax()]
        # What is left where the components' gradients cancel in a criterion. A vertex is nearly exact.
        weight_error = _SLOPE_ERROR if model.cone.vertices is None else VERTEX_ERROR
        cancellation = weight_error * (np.abs(model.field) + model.slopes * np.abs(move))
        for c in criteria[levels > -1]:
            # Adding zeros spreads a single NaN over the entries.
            gradient = value_or_nan(combine(model.sections, c).partials, y) + 0 * move
            doubts = _SLOPE_ERROR * np.abs(gradient) + np.abs(c) @ cancellation
            if not model.f.smooth:  # The gradient may come from differences.
                doubts = doubts + np.abs(c) @ model.noise
            least_rises = gradient * move - doubts * np.abs(move)
            if least_rises.sum() > 0:
                return c
            # The doubt about one variable's slope must not hide a loss in others, which buys all the gain.
            is_clear = np.abs(gradient) > doubts
            if least_rises[is_clear].sum() > 0 and self._is_feasible_without_gain(
                np.where(is_clear, self.x, y)
            ):
                return c
        return None

    def _is_feasible_without_gain(self, y: Array) -> bool:
        """Whether y lies in T(x), and gains no more than the margin in any criterion."""
        values = self.values(y)
        if not np.isfinite(values).all():
            return False
        cone = self.model.cone
        criteria = cone.vertices
        if criteria is None:
            criteria = cone.support(-values)[None]
        margin = self.margins.gain(np.abs(y - self.x))
        return bool((criteria @ values >= -np.abs(criteria) @ margin).all()) and self.is_feasible(y)

    def project(self, y: Array) -> Array:
        """The point of T(x) nearest to y, or x, which refutes nothing, if that cannot be had."""
        try:
            return nearest(self.model.region, y)
        except Error:
            return self.x

    def witness_by_descent(self, start: Array) -> Array | None:
        """For an x that is not stationary, a point that improves on it, or None if none is found.

        The search goes from `start` in T(x) towards the step's point of descent, and then towards the end of
        Newton's correction. It only explains a verdict that stands already, so any gain counts.
        """
        targets = [self.step.descent]
        if self.step.correction is not None:
            targets.append(self.project(self.x + self.step.correction))
        for target in targets:
            witness = backtrack(partial(self._gaining_point, start, target), step_lengths(_HALVINGS))
            if witness is not None:
                return witness
        return None

    def _gaining_point(self, start: Array, target: Array, t: float) -> Array | None:
        """The point at the share t of the way from start to target, if it improves on x at all."""
        y = start + t * (target - start)
        values = self.values(y)
        if np.isfinite(values).all() and self.deciding(self.criteria(values) @ values) < 0:
            return y
        return None
