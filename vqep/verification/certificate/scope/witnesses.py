"""What it takes for a point y of T(x) to refute x. Every search for a witness ends in this test.

Let v be f(x, y), or -f(y, x) for the dual concepts. A *criterion* is an extreme weight c of the base of C+,
and y *gains* in it if c @ v < 0. Then y is a witness

- against a weak solution, if it gains in every criterion;
- against an efficient one, if it gains in some criterion and loses in none;
- against a strong or a dual one, if it gains in some criterion.

x is only near a solution, and f is rounded. So a gain counts only beyond a margin, which for component j is

    3 * (noise_j + error * (sum(|F_j|) + slopes_j @ |y - x|)) + 1e-11 * |F_j| @ |y - x|.

Its terms are the rounding of f near x, the change of f(x, y) if x moves by its own error, and the rounding
that grows with the distance of y.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import backtrack, step_lengths
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import Error
from spaces.numerics.matrices import norm_inf
from spaces.numerics.sampler import Sampler
from spaces.prox.routes.table import nearest
from spaces.sets.functions import combine
from vqep.model.concepts import Concept
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.steps import Step

# In sizes of x: how far a witness may lie outside T(x), since a projection is rounded too.
FEASIBILITY_SLACK = 1e-12

# In sizes of x: the least error that x is taken to have, which is some dozens of units in its last place.
_LEAST_ERROR = 1e-14
# The noise of f is its largest value at a few points that differ from x in about the last three digits.
_NOISE_SAMPLES = 3
_NOISE_RADIUS = 1e-13
# The noise and the error of x are estimates, so the margin is a multiple of what they explain.
_MARGIN_SAFETY = 3
# The rounding of a value far from x, relative to its linear part. A gain must exceed the larger share and a
# loss only the smaller, so that doubt never makes a witness.
_GAIN_ROUNDING = 1e-11
_LOSS_ROUNDING = 1e-13
# A directional derivative below this share of its terms may be their error, and shows no loss.
_SLOPE_ERROR = 1e-9
# These keep a component that is exactly 0 from dividing by zero. The second leaves room for large values.
_LEAST_NOISE = 1e-300
_LEAST_UNIT = 1e-100
# After so many halvings a step is below the rounding of its first length.
_HALVINGS = 60


class Finding(NamedTuple):
    """The outcome of a search for a witness.

    Attributes:
        witness: a point of T(x) that refutes x, or None.
        exhaustive: whether the search has left nothing open, so that None means that there is none.
    """

    witness: Array | None
    exhaustive: bool


class WitnessTest:
    """The test of points y against x.

    Attributes:
        model: the problem near x.
        concept: the kind of solution that x is claimed to be.
        step: the test of stationarity at x.
        x: the point of the model.
        error: how far x may be from the stationary point that it stands for.
        needs_all_criteria: whether the worst criterion decides about a witness, and not the best one.
    """

    def __init__(self, model: LocalModel, concept: Concept, step: Step) -> None:
        self.model = model
        self.concept = concept
        self.step = step
        self.x = model.x
        self.error = max(step.residual, norm_inf(step.answer.y - model.x), _LEAST_ERROR * model.size)
        self.needs_all_criteria = not concept.is_strong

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
    def noise(self) -> Array:
        """The rounding in each component of f near y = x, where its true value is about 0."""
        model = self.model
        perturbations = _NOISE_RADIUS * model.size * Sampler().normal(size=(_NOISE_SAMPLES, self.x.size))
        # A variable with an infinite slope rests on its bound without rounding, and is not perturbed.
        is_rounded = model.judged == self.x
        sizes = [np.zeros(model.cone.m)]
        for perturbation in perturbations:
            y = model.region.clip(model.judged + is_rounded * perturbation)
            sizes.append(np.abs(self.values(y)))
        return np.nanmax(sizes, axis=0) + _LEAST_NOISE

    def margin(self, distances: Array, error: float) -> Array:
        """The gain in each component that does not count, as the module's docstring gives it.

        Args:
            distances: |y - x| entry by entry, for one point y or with a row for each of several.
            error: how far x may be off.
        """
        field_sizes = np.abs(self.model.field)
        sensitivity = field_sizes.sum(axis=1) + distances @ self.model.slopes.T
        return (
            _MARGIN_SAFETY * (self.noise + error * sensitivity) + _GAIN_ROUNDING * distances @ field_sizes.T
        )

    def refutes(self, y: Array) -> bool:
        """Whether y is a witness: it gains more than the margin, and lies in T(x)."""
        if not self._level_in_margins(y) < -1:  # NaN refutes nothing.
            return False
        return self.model.region.violation(y) <= FEASIBILITY_SLACK * max(norm_inf(y), self.model.size)

    def _level_in_margins(self, y: Array) -> float:
        """The deciding criterion's value at y, divided by its margin. Below -1 it refutes x."""
        values = self.values(y)
        distances = np.abs(y - self.x)
        if not np.isfinite(values).all() or not (distances > self.model.probe_lengths).any():
            return np.inf  # f is undefined at y, or y cannot be told from x.
        criteria = self.criteria(values)
        margin = self.margin(distances, self.error)
        levels = criteria @ values / (np.abs(criteria) @ margin)
        may_dominate_with_tie = self.concept is Concept.EFFICIENT and levels.max() > -1
        if not may_dominate_with_tie or self.losing_criterion(y, values) is not None:
            return self.deciding(levels)
        # y loses nowhere, so any gain refutes efficiency.
        cone = self.model.cone
        if cone.vertices is not None:
            return float(levels.min())
        # A weight inside C+ is negative on all of -C but 0, so it sees a gain in any criterion.
        return float(cone.center @ values / (np.abs(cone.center) @ margin))

    def losing_criterion(self, y: Array, values: Array) -> Array | None:
        """A criterion in which y, with these values, is worse than x; None if there is none.

        A value that ties to within rounding may hide a tiny loss, as that of y^4 near 0 does. So a tie counts
        as a loss if the criterion still rises at y, on the way from x.
        """
        model = self.model
        move = y - self.x
        criteria = self.criteria(values)
        rounding = self.noise + _LOSS_ROUNDING * np.abs(model.field) @ np.abs(move)
        levels = criteria @ values / (np.abs(criteria) @ rounding)
        if levels.max() > 1:
            return criteria[levels.argmax()]
        for c in criteria[levels > -1]:
            # Adding zeros spreads a single NaN over the entries.
            gradient = value_or_nan(combine(model.sections, c).partials, y) + 0 * move
            allowance = _SLOPE_ERROR * (np.abs(gradient) + np.abs(c) @ np.abs(model.field)) @ np.abs(move)
            if not model.f.smooth:  # The gradient may come from differences.
                allowance += np.abs(c) @ model.noise @ np.abs(move)
            if gradient @ move > allowance:
                return c
        return None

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
