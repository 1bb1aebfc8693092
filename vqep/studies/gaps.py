"""The gap function of a vector problem, and its regularisation by a Bregman distance.

For one criterion these are the functions of Auslender and of Fukushima.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from scalarization.functionals import Gerstewitz
from spaces.bregman.generators import Generator, PowerNorm
from spaces.bregman.names import as_generator
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError, InputError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise, nearest
from spaces.sets.functions import Function, Smooth, terms_of
from vqep.driver.starts import other_points
from vqep.model.problem import Problem, as_plain_problem
from vqep.verification.certificate import examine
from vqep.verification.certificate.convex_section import is_convex
from vqep.verification.certificate.local import LocalModel

_SAMPLES, _REFINED = 120, 8  # Without convexity: the points tried, and the best of them that are improved.
_FAR = 1e9  # In sizes of x: a supremum that still grows this far out is infinite.
_TOLERANCE = 1e-6  # The certificate's, whose witness is one of the starts.
_SETTLED = 1e-13


def gap_function(
    problem: Problem, x: ArrayLike, alpha: float = 0, generator: Generator | str | None = None
) -> float:
    """The supremum over y in T(x) of -gerstewitz(f(x, y)) - alpha D(y, x); it may be infinite.

    At an x in T(x) it is at least 0. If f(x, .) is convex, it is 0 just at the weak solutions. Where that
    convexity is not established, the value is the best of a seeded search, and so a lower bound. D is the
    distance of `generator`, by default half the squared norm. Raises `EmptySetError` if T(x) is empty.
    """
    problem, point = as_plain_problem(problem, "gap_function").at(
        getattr(x, "x", x) if hasattr(x, "certificate") else x
    )
    if (alpha := as_number(alpha, "alpha")) < 0:
        raise InputError(f"alpha must not be negative, but is {alpha:g}.")
    generator = as_generator(generator, problem.space)
    with np.errstate(all="ignore"):
        problem.check(generator.interior(point) if alpha else point)
        return _Supremum(problem, point, alpha, generator).value()


class _Supremum:
    def __init__(self, problem: Problem, x: Array, alpha: float, generator: Generator) -> None:
        self.problem, self.x, self.alpha, self.generator = problem, x, alpha, generator
        self.region, cone = problem.feasible_set(x), problem.cone
        self.convex, self.metric = False, np.ones(x.size)
        with suppress(EvaluationError):  # A slope may be infinite at x.
            model = LocalModel(problem, x, self.region, _TOLERANCE)
            self.convex = all(is_convex(model, c) for c in cone.extreme_weights(24 * cone.m))
            self.metric = model.metric(np.ones(cone.m))
        sections = problem.bifunction.sections(x, problem.space)
        self.function = Gerstewitz(cone).compose(sections if self.convex else [*map(_unstructured, sections)])

    def value(self) -> float:
        inside = nearest(self.region, self.x)
        if self.convex:
            return self._from(inside)
        problem, witness = self.problem, examine(self.problem, self.x, _TOLERANCE).witness
        others = other_points(problem, inside, PowerNorm(problem.space), _SAMPLES)
        starts = sorted((nearest(self.region, y) for y in others), key=self._at, reverse=True)[:_REFINED]
        found = [self._at(y) for y in (inside, *starts[:1])]
        for y in (inside, *starts, *([] if witness is None else [witness])):
            with suppress(EvaluationError, SubproblemError):
                found.append(self._from(y))
        return max(found)

    def _at(self, y: Array) -> float:
        distance = self.generator.divergence(y, self.x) if self.alpha else 0.0
        value = -value_or_nan(self.function.value, y) - self.alpha * distance
        return -np.inf if np.isnan(value) else float(value) + 0.0

    def _from(self, y: Array) -> float:
        """The local maximum from a point of T(x): by one prox step, or for alpha = 0 by ever longer ones."""
        zeros, best = 0 * y, self._at(y)
        if self.alpha:
            terms = list(terms_of(self.function, 1 / self.alpha))
            return max(
                best,
                self._at(minimise(Subproblem(self.generator, self.region, self.x, zeros, terms, start=y)).y),
            )
        metric, before = self.metric, np.inf
        for count in range(100):
            subproblem = Subproblem(
                Metric(metric / 10.0**count), self.region, y, zeros, list(terms_of(self.function))
            )
            y = minimise(subproblem, rough=True).y
            gain = self._at(y) - best
            best = max(best, self._at(y))
            if norm_inf(y) > _FAR * max(norm_inf(self.x), 1.0) and gain > before / 2:
                return np.inf
            if count and not gain > _SETTLED * abs(best):
                break
            before = gain
        return best


def _unstructured(section: Function) -> Function:
    """The routes take a quadratic to be convex. As a plain smooth function it is minimised locally."""
    return section if section.has_kinks else Smooth(section.value, section.partials, section.hessian)
