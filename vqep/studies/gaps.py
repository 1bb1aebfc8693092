"""The gap function of a vector problem, and its regularisation by a Bregman distance.

    gap(x) = sup over y in T(x) of -gerstewitz(f(x, y)) - alpha D(y, x)

Here C is the ordering cone, e a fixed direction inside it, and gerstewitz(v) = min {t : v in t e - C}. For
the orthant with e = (1, ..., 1) that is the largest entry of v. It is negative just on -int C. So for
alpha = 0 the gap is positive just if some y puts f(x, y) in -int C, that is, if x is no weak solution.

For one criterion these are the functions of Auslender and of Fukushima.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from scalarization.cones import Orthant
from scalarization.functionals import Gerstewitz
from spaces.bregman.generators import Generator, PowerNorm
from spaces.bregman.names import as_generator
from spaces.numerics.allowances import entry_sizes
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise, nearest
from spaces.prox.translation import large_entries, translated
from spaces.sets.functions import Function, Smooth, terms_of
from vqep.driver.starts import other_points
from vqep.model.conflicts import why_empty
from vqep.model.problem import Problem, as_plain_problem
from vqep.verification.certificate import examine
from vqep.verification.certificate.scope.convex_section import is_convex
from vqep.verification.certificate.stationarity.local import LocalModel

# Without convexity many points are tried, since that is cheap, and only the best few are improved.
_SAMPLES = 120
_IMPROVED_SAMPLES = 8
_TOLERANCE = 1e-6  # The certificate's, whose witness is one of the starts.
_WEIGHTS_PER_CRITERION = 24  # Under a curved cone, convexity is tested under so many extreme weights.

# Each proximal step may be this many times as long as the last, so that a few of them cross any scale.
_STEP_GROWTH = 10.0
_MOST_STEPS = 100
# These two are multiples of each entry's size at x. A value that still grows beyond the first may have no
# bound, or only a distant one. So the search goes on, until the steps fail or have passed the second.
_FAR = 1e9
_ENDLESS = 1e24
_NEGLIGIBLE_GAIN = 1e-13  # A gain of this share of the value is little more than its rounding.


def gap_function(
    problem: Problem, x: ArrayLike, alpha: float = 0, generator: Generator | str | None = None
) -> float:
    """The supremum over y in T(x) of -gerstewitz(f(x, y)) - alpha D(y, x); it may be infinite.

    At an x in T(x) it is at least 0. If f(x, .) is convex, it is 0 just at the weak solutions. Where that
    convexity is not established, the value is the best of a seeded search, and so a lower bound. D is the
    distance of `generator`, by default half the squared norm. Raises `EmptySetError` if T(x) is empty.
    """
    problem = as_plain_problem(problem, "gap_function")
    if hasattr(x, "certificate"):
        # A result stands for its point.
        x = getattr(x, "x", x)
    problem, point = problem.at(x)
    alpha = as_number(alpha, "alpha")
    if alpha < 0:
        raise InputError(f"alpha must not be negative, but is {alpha:g}.")
    generator = as_generator(generator, problem.space)
    with np.errstate(all="ignore"):
        # `check` tests that f(x, x) = 0. With alpha > 0, D(., x) also needs the generator's slope at x.
        if alpha:
            problem.check(generator.interior(point))
        else:
            problem.check(point)
        try:
            return _Supremum(problem, point, alpha, generator).value()
        except EmptySetError as error:
            raise EmptySetError(f"T(x) is empty: {why_empty(problem, error, point)}") from None


class _Supremum:
    """The search for the supremum of -h(y) - alpha D(y, x) over T(x), where h = gerstewitz(f(x, .)).

    Attributes:
        region: T(x).
        function: h.
        convex: whether f(x, .) is shown convex, so that a local maximum is the supremum.
        metric: the diagonal metric of the first proximal step.
    """

    def __init__(self, problem: Problem, x: Array, alpha: float, generator: Generator) -> None:
        self.problem = problem
        self.x = x
        self.alpha = alpha
        self.generator = generator
        self.region = problem.feasible_set(x)
        self.convex = False
        self.metric = np.ones(x.size)
        cone = problem.cone
        with suppress(EvaluationError):  # A slope may be infinite at x.
            model = LocalModel(problem, x, self.region, _TOLERANCE)
            extreme_weights = cone.extreme_weights(_WEIGHTS_PER_CRITERION * cone.m)
            self.convex = all(is_convex(model, weights) for weights in extreme_weights)
            self.metric = model.metric(np.ones(cone.m))
        sections = problem.bifunction.sections(x, problem.space)
        if not self.convex:
            # Other cones add components up. The structure of one and the tangent of a concave other need not
            # lie below their sum, as the tangent of the whole sum does if that is convex.
            keeps_kinks = isinstance(cone, Orthant)
            sections = [_without_structure(section, keeps_kinks) for section in sections]
        self.function = Gerstewitz(cone).compose(sections)

    def value(self) -> float:
        """The supremum or, without convexity, the best local maximum from several starts."""
        problem = self.problem
        projection = nearest(self.region, self.x)
        if self.convex:
            return self._local_maximum(projection)
        witness = examine(problem, self.x, _TOLERANCE).witness
        others = other_points(problem, projection, PowerNorm(problem.space), _SAMPLES)
        samples = [nearest(self.region, y) for y in others]
        best_samples = sorted(samples, key=self._value_at, reverse=True)[:_IMPROVED_SAMPLES]
        # These values stand even if every local search fails.
        found = [self._value_at(y) for y in (projection, *best_samples[:1])]
        starts = [projection, *best_samples]
        if witness is not None:
            starts.append(witness)
        for start in starts:
            with suppress(EvaluationError, SubproblemError):
                found.append(self._local_maximum(start))
        return max(found)

    def _value_at(self, y: Array) -> float:
        """-h(y) - alpha D(y, x), or minus infinity where that is undefined."""
        distance = 0.0
        if self.alpha:
            distance = self.generator.divergence(y, self.x)
        value = -value_or_nan(self.function.value, y) - self.alpha * distance
        if np.isnan(value):
            return -np.inf
        return float(value) + 0.0  # Adding 0 turns -0 into 0.

    def _local_maximum(self, start: Array) -> float:
        """The value at the local maximum that a point of T(x) leads to."""
        if not self.alpha:
            return self._maximum_by_growing_steps(start)
        # The maximiser minimises h(y) / alpha + D(y, x), which is one proximal step from x.
        at_start = self._value_at(start)
        no_slope = 0 * start  # The subproblem has no linear term.
        terms = list(terms_of(self.function, 1 / self.alpha))
        subproblem = Subproblem(self.generator, self.region, self.x, no_slope, terms, start=start)
        # Without convexity, the search may end at a worse point than it began.
        return max(at_start, self._value_at(_minimiser(subproblem)))

    def _maximum_by_growing_steps(self, y: Array) -> float:
        """The local maximum of -h by the proximal point method, with ever longer steps from y."""
        best = self._value_at(y)
        last_gain = np.inf
        is_running_off = False
        for count in range(_MOST_STEPS):
            try:
                # An inexact step will do, since any feasible y gives a lower bound on the supremum. But far
                # out, only an exact one can show that the growth has ended.
                y = self._step(y, _STEP_GROWTH**count, rough=not is_running_off)
            except SubproblemError:
                if is_running_off:
                    return np.inf
                raise
            value = self._value_at(y)
            gain = value - best
            best = max(best, value)
            reach = self._reach_without_bound(y)
            # Gains that halve from step to step have a finite sum, however far the iterates go.
            is_running_off = reach > _FAR and gain > last_gain / 2
            if is_running_off and reach > _ENDLESS:
                return np.inf
            # The first step may be too short to gain anything. A gain of NaN counts as none.
            has_gained = gain > _NEGLIGIBLE_GAIN * abs(best)
            if count > 0 and not has_gained:
                return best
            last_gain = gain
        if is_running_off:
            return np.inf
        return best

    def _step(self, y: Array, length: float, rough: bool) -> Array:
        """The proximal step from y that is this many times as long as the first."""
        terms = list(terms_of(self.function))
        return _minimiser(Subproblem(Metric(self.metric / length), self.region, y, 0 * y, terms), rough)

    def _reach_without_bound(self, y: Array) -> float:
        """How far y lies from x, in sizes of its entries, on the sides on which they have no bound."""
        move = y - self.x
        has_no_bound = np.isinf(np.where(move > 0, self.region.upper, self.region.lower))
        return norm_inf(has_no_bound * move / entry_sizes(self.x, 1.0))


def _minimiser(subproblem: Subproblem, rough: bool = False) -> Array:
    """The minimiser, sought about the large entries of the anchor so that they excuse no error in others."""
    origin = large_entries(subproblem)
    if origin.any():
        # The rounding of a function that uses those entries may be too much for the stricter check.
        with suppress(SubproblemError):
            return subproblem.region.clip(origin + minimise(translated(subproblem, origin), rough).y)
    return minimise(subproblem, rough).y


def _without_structure(section: Function, keeps_kinks: bool) -> Function:
    """A component of f(x, .) as a plain smooth function, to be minimised locally, unless its kinks are kept.

    `minimise` chooses its solver by the type of a function, and would take a quadratic to be convex.
    """
    if keeps_kinks and section.has_kinks:
        return section
    return Smooth(section.value, section.partials, section.hessian)
