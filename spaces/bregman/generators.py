"""Bregman generators: the geometries in which methods measure distance and project.

A generator is a strictly convex function g. Its Bregman distance from x to y is the amount by which g lies
above its tangent at x:

    D(y, x) = g(y) - g(x) - pair(y - x, g'(x)).

D is not symmetric, and x must lie where g is differentiable. A prox step from x minimises f(y) + D(y, x) over
a convex set, and the projection is the case f = 0. For half the squared norm of a Hilbert space, these are
the usual prox step and projection.

There are two sets of members. Those of `Geometry` (`partials`, `divergence`, `curvature`, `box_prox`) serve
the subproblem routes, and work on checked arrays and plain partial derivatives. Those added here serve users
and methods: they check their arguments, and give gradients as dual elements of the space.
"""

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace, Curvature
from spaces.bregman.estimates import least_distance, right_projection
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.callables import show
from spaces.numerics.errors import EmptySetError, InputError, SubproblemError, unknown_name
from spaces.numerics.matrices import norm2, times
from spaces.prox.conflicts import conflict, named_constraints
from spaces.prox.geometry import BoxProx, Geometry, metric_box_prox
from spaces.prox.routes.table import minimise, nearest
from spaces.prox.subproblem import Subproblem, Terms
from spaces.sets.functions import Function, terms_of
from spaces.sets.region import ConvexSet, Region

# Where a minimiser lies at infinity, an entry of this size stands for it. It is far beyond any real data,
# and yet its fifth power is still a float.
FAR_AWAY = 1e60


class Generator(Geometry):
    """A strictly convex function g on a space, with its Bregman distance, projection and prox step.

    A subclass implements `value`, `partials`, `divergence` and `curvature`.

    Attributes:
        space: the space of the points, whose pairing turns partial derivatives into gradients.
    """

    def __init__(self, space: BanachSpace) -> None:
        if not isinstance(space, BanachSpace):
            raise InputError(f"A generator needs a space, such as vqep.Euclidean(n), not {space!r}.")
        self.space = as_space(space)

    responder = Geometry.box_prox
    """Another name for `box_prox`. A subclass may define either, and then has both."""

    def __init_subclass__(cls, **options: object) -> None:
        """Give a subclass that defines only one of `box_prox` and `responder` the other name as well."""
        super().__init_subclass__(**options)
        defined = vars(cls)
        for name, other_name in (("box_prox", "responder"), ("responder", "box_prox")):
            if name in defined and other_name not in defined:
                setattr(cls, other_name, defined[name])

    @cached_property
    def center(self) -> Array:
        """A point well inside the domain of g."""
        low, high = self.ends
        if low > -np.inf and high < np.inf:
            return np.full(self.space.n, (low + high) / 2)
        if high < np.inf:
            return np.full(self.space.n, high - 1)
        if low > -np.inf:
            return np.full(self.space.n, low + 1)
        if self.radial is not None:
            return np.zeros(self.space.n)  # A function of the norm is least at the origin.
        return np.ones(self.space.n)

    @property
    def _domain_in_words(self) -> str:
        """A sentence for an error message on where g is differentiable; empty if `ends` do not tell."""
        low, high = self.ends
        if (low, high) == (0, np.inf):
            return "Every entry must be positive."
        if low > -np.inf or high < np.inf:
            return f"Every entry must lie in ({low:g}, {high:g})."
        return ""

    @abstractmethod
    def value(self, x: ArrayLike) -> float:
        """g(x)."""

    def gradient(self, x: ArrayLike) -> Array:
        """g'(x), as a dual element."""
        return self.space.from_partials(self.partials(self.interior(x)))

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        """The x with g'(x) = xi."""
        # x minimises g - pair(., xi). Up to a constant, that is D(., center) + pair(., g'(center) - xi).
        slope = self.partials(self.center) - self.space.to_partials(xi)
        subproblem = Subproblem(self, Region.whole(slope.size), self.center, slope)
        return minimise(subproblem).y

    def conjugate(self, xi: ArrayLike) -> float:
        """Fenchel's g*(xi), the supremum of pair(x, xi) - g(x)."""
        maximiser = self.inverse_gradient(xi)
        return self.space.pair(maximiser, xi) - self.value(maximiser)

    def V(self, x: ArrayLike, xi: ArrayLike) -> float:
        """g(x) - pair(x, xi) + g*(xi), which is `distance(x, y)` for xi = g'(y)."""
        gap = self.value(x) - self.space.pair(x, xi) + self.conjugate(xi)
        return max(gap, 0.0)  # By the Fenchel-Young inequality, only rounding can make it negative.

    @np.errstate(all="ignore")
    def total_convexity(self, x: ArrayLike, t: float) -> float:
        """The modulus of total convexity: the infimum of `distance(y, x)` over the y with norm(y - x) = t.

        It is exact for a multiple of a Hilbert space's squared norm. Otherwise it is estimated from above, as
        the least distance that a search finds; inf says that it found no such y in the domain.
        """
        point = self.interior(x)
        length = as_number(t, "t")
        if length < 0:
            raise InputError(f"t is a distance, and must not be negative, but is {length:g}.")
        if length == 0:
            return 0.0
        if self.metric is not None and self.radial is not None:
            # Here D(y, x) depends on norm(y - x) alone, so any step of this length gives the infimum.
            ones = np.ones(point.size)
            step = length / self.space.norm(ones) * ones
            return self.divergence(step, np.zeros(point.size))
        return least_distance(self, self.space, point, length)

    def distance(self, x: ArrayLike, y: ArrayLike) -> float:
        """g(x) - g(y) - pair(x - y, g'(y)), accurate and non-negative for nearby points too."""
        return self.divergence(self.space.vector(x), self.interior(y))

    def project(self, convex_set: ConvexSet, x: ArrayLike, side: str = "left") -> Array:
        """The minimiser of `distance(., x)` over the set. Raises `EmptySetError` if the set is empty.

        With `side="right"` it minimises `distance(x, .)`. That is convex for a quadratic g, `Entropy`,
        `FermiDirac` and `VonNeumann`. For others the answer is the best local minimiser found, so its
        distance estimates the least one from above.
        """
        if side not in ("left", "right"):
            raise unknown_name("side", side, ["left", "right"])
        # The distance of a quadratic g is symmetric, so its two projections agree.
        if side == "left" or self.metric is not None:
            return self.prox(convex_set, x)
        return self._project_right(convex_set, self.space.point(x))

    def _project_right(self, convex_set: ConvexSet, x: Array) -> Array:
        """The best minimiser of D(x, .) found from the left projection and from the Euclidean one."""
        # As the first argument of D, x needs only a finite value, and may lie on the edge of the domain.
        if self.value(x) == np.inf:
            self.interior(x)  # This raises the error that describes the domain.
        with np.errstate(all="ignore"):
            anchor = x
            if not self.inside(x):
                anchor = self.center  # A left projection cannot start from the edge.
            left_projection = self.prox(convex_set, anchor)
            if (left_projection == x).all():
                return x

            region = convex_set.region(self.space)
            starts = [left_projection]
            with suppress(SubproblemError):  # The search can do without its second start.
                starts.append(nearest(region, x))
            return right_projection(self, region, x, starts)

    def prox(self, convex_set: ConvexSet, x: ArrayLike, term: Function | ArrayLike | None = None) -> Array:
        """The minimiser of `term + distance(., x)` over the set.

        Args:
            convex_set: the set. If it is empty, `EmptySetError` is raised.
            x: the point from which the step is taken. g must be differentiable there.
            term: a convex function, or a dual element xi that stands for pair(., xi), or None for zero.
        """
        if not isinstance(convex_set, ConvexSet):
            raise InputError(f"The first argument must be a convex set, not {convex_set!r}.")
        anchor = self.interior(self.space.point(x))
        region = convex_set.region(self.space)
        slope = np.zeros(anchor.size)
        terms: Terms = ()
        if isinstance(term, Function):
            terms = list(terms_of(term))
        elif term is not None:
            slope = self.space.to_partials(self.space.point(term, "The dual element"))
        try:
            return minimise(Subproblem(self, region, anchor, slope, terms)).y
        except EmptySetError:
            if convex_set is region:
                raise  # A bare region has no names for its constraints.
            cause = conflict(named_constraints(convex_set, self.space), anchor)
            if cause is None:
                raise
            raise EmptySetError(f"The set is empty: {cause}.") from None

    def interior(self, x: ArrayLike) -> Array:
        """x as a flat array. Raises `InputError` unless g is differentiable there."""
        point = self.space.vector(x)
        if not self.inside(point):
            raise InputError(
                f"The point {show(point)} is outside the domain of {self!r}. {self._domain_in_words}".strip()
            )
        return point

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.space!r})"


class PowerNorm(Generator):
    """g = scale * norm^power, for power > 1. The default geometry is half the squared norm.

    With factor = power * scale and the space's duality map J, its gradient is

        g'(x) = factor * norm(x)^(power - 2) * J(x),    whose dual norm is factor * norm(x)^(power - 1).
    """

    def __init__(self, space: BanachSpace, power: float = 2, scale: float = 0.5) -> None:
        super().__init__(space)
        self.power = as_number(power, "power", above=1)
        self.scale = as_number(scale, "scale", above=0)
        self._factor = self.power * self.scale

        # What the routes may assume of g; `Geometry` explains each of these.
        self.radial = space
        self.keeps_signs = space.separable_power is not None
        self.explicit = self.keeps_signs or space.is_hilbert
        if space.metric is not None and self.power == 2:
            self.metric = space.metric
            if self._factor != 1:  # Otherwise the space's own matrix is shared, and not copied.
                self.metric = self._factor * self.metric

    def value(self, x: ArrayLike) -> float:
        return self.scale * _power(self.space.norm(x), self.power)

    def gradient(self, x: ArrayLike) -> Array:
        multiple = self._factor
        if self.power != 2:
            norm = self.space.norm(x)
            if norm != 0:  # J(0) = 0, and the power of 0 may be infinite.
                multiple *= _power(norm, self.power - 2)
        return self.space.duality_map(x) * multiple

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        # x is the inverse of J at xi, times norm(x)^(2 - power) / factor.
        multiple = 1.0
        if self.power != 2:
            raised_norm = self.space.dual_norm(xi) / self._factor  # This is norm(x)^(power - 1).
            if raised_norm != 0:
                multiple = _power(raised_norm, 1 / (self.power - 1) - 1)
        return self.space.inverse_duality_map(xi) * (multiple / self._factor)

    def conjugate(self, xi: ArrayLike) -> float:
        # The conjugate of norm^p / p is dual_norm^q / q, where 1/p + 1/q = 1.
        dual_power = self.power / (self.power - 1)
        return self._factor * _power(self.space.dual_norm(xi) / self._factor, dual_power) / dual_power

    def partials(self, y: Array) -> Array:
        if self.metric is not None:
            return times(self.metric, y)
        return self.space.to_partials(self.gradient(y))

    def divergence(self, y: Array, x: Array) -> float:
        if self.metric is not None:
            return self.value(y - x)
        return self.scale * self.space.power_distance(self.power, y, x)

    def curvature(self, y: Array) -> Curvature:
        # The space gives the Hessian H + a v v' of norm^power / power.
        H, v, a = self.space.power_curvature(self.power, y)
        return self._factor * H, v, self._factor * a

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        # A quadratic g has a closed form, unless a full metric couples coordinates that have bounds.
        if self.metric is not None and (self.metric.ndim == 1 or not region.has_bounds):
            return metric_box_prox(self.metric, x, region)
        space = self.space
        gradient = self.gradient(x)

        def free_step(slope: Array) -> Array:
            """The minimiser without bounds, which is the y with g'(y) = g'(x) - slope."""
            if norm2(slope) == 0:
                return x.copy()  # The way through the dual space and back would round x.
            return self.inverse_gradient(gradient - space.from_partials(slope))

        if not region.has_bounds:
            return free_step
        # slope @ y + D(y, x) is D(y, free step) plus a constant, so the free step is to be projected.
        project = space.box_projection(region.lower, region.upper, self.power)
        if project is None:
            return None
        return lambda slope: project(free_step(slope))

    def spectral(self, at: slice) -> Geometry | None:
        if self.metric is not None:
            return super().spectral(at)
        # Only the square of a product's norm is a sum with one term for each matrix.
        is_whole_point = at == slice(0, self.space.n)
        if self.power != 2 and not is_whole_point:
            return None
        eigenvalue_space = self.space.spectrum(at)
        if eigenvalue_space is None:
            return None
        return PowerNorm(eigenvalue_space, self.power, self.scale)

    def __repr__(self) -> str:
        return f"PowerNorm({self.space!r}, power={self.power:g}, scale={self.scale:g})"


def _power(base: float, exponent: float) -> float:
    """base^exponent, or inf where that overflows."""
    try:
        return float(base) ** exponent
    except OverflowError:
        return np.inf
