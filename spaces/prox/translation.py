"""A subproblem in the unknown d = y - origin, where the origin takes away the entries that dwarf the rest.

The routes, and their check, judge a step by the length of the whole point. Beside an entry of 1e8, an error
of 0.1 in another passes for rounding. A quadratic distance depends only on y - anchor, so the subproblem
can be moved until no entry is large. Its multipliers do not change.
"""

from dataclasses import replace

import numpy as np

from spaces.backends.cvxpy_models import Builder
from spaces.banach.symmetric_matrices import Semidefinite
from spaces.numerics.arrays import Array, Matrix
from spaces.prox.geometry import Metric
from spaces.prox.subproblem import Subproblem
from spaces.sets.functions import CvxpyFunction, Function, Maximum, Quadratic
from spaces.sets.region import Region

# An entry this many times as large as another costs that one four of its digits, which a check can spare.
_DISPARITY = 1e4


def large_entries(subproblem: Subproblem) -> Array:
    """The origin to move to. It is 0 if no entry dwarfs another, or if the distance is not quadratic."""
    x = subproblem.region.clip(subproblem.anchor)
    if subproblem.geometry.metric is None:
        return 0 * x
    sizes = np.abs(x)
    return np.where(sizes > _DISPARITY * max(sizes.min(), 1.0), x, 0.0)


def translated(subproblem: Subproblem, origin: Array) -> Subproblem:
    """The subproblem whose minimiser is that of this one less the origin. The distance must be quadratic."""
    metric = subproblem.geometry.metric
    assert metric is not None
    region = _moved_region(subproblem.region, origin)
    terms = [(weight, _moved(term, origin)) for weight, term in subproblem.terms]
    anchor = subproblem.anchor - origin
    return Subproblem(
        Metric(metric), region, anchor, subproblem.slope, terms, start=subproblem.guess - origin
    )


def _moved_region(region: Region, origin: Array) -> Region:
    """The d with origin + d in the region."""
    box = Region.box(region.size, region.lower - origin, region.upper - origin)
    return replace(
        region,
        lower=box.lower,
        upper=box.upper,
        b=region.b - region.A @ origin,
        d=region.d - region.E @ origin,
        functions=tuple(_moved(function, origin) for function in region.functions),
        cvxpy=tuple(_moved_builder(build, origin) for build in region.cvxpy),
    )


def _moved_builder(build: Builder, origin: Array) -> Builder:
    """The cvxpy expression or constraints at origin + d."""
    # A matrix that stays where it is keeps its route by eigenvalues.
    if isinstance(build, Semidefinite) and not origin[build.at].any():
        return build
    return lambda d: build(origin + d)


def _moved(function: Function, origin: Array) -> Function:
    """The function of d whose value is that of this one at origin + d, with what structure can be kept."""
    if isinstance(function, Quadratic):
        return Quadratic(function.Q, function.c, function.r, function.center - origin)
    if isinstance(function, CvxpyFunction):
        return CvxpyFunction(_moved_builder(function.build, origin))
    if isinstance(function, Maximum) and function.best is None:
        return Maximum([_moved(piece, origin) for piece in function.parts], function.labels)
    return _Moved(function, origin)


class _Moved(Function):
    """Any function at origin + d. If it has kinks, the routes work with its minorants."""

    def __init__(self, function: Function, origin: Array) -> None:
        self.function = function
        self.origin = origin

    @property
    def has_kinks(self) -> bool:
        return self.function.has_kinks

    @property
    def is_opaque(self) -> bool:
        return self.function.is_opaque

    def value(self, y: Array) -> float:
        return self.function.value(self.origin + y)

    def partials(self, y: Array) -> Array:
        return self.function.partials(self.origin + y)

    def hessian(self, y: Array) -> Matrix | None:
        return self.function.hessian(self.origin + y)

    def blurs_kink(self, y: Array) -> bool:
        return self.function.blurs_kink(self.origin + y)

    def cut(self, y: Array) -> Function:
        return _moved(self.function.cut(self.origin + y), self.origin)

    def minorant(self, y: Array) -> Function:
        return _moved(self.function.minorant(self.origin + y), self.origin)
