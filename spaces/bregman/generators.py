"""Bregman generators: the geometries in which methods measure distance and project."""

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
from spaces.numerics.errors import InputError, SubproblemError, unknown_name
from spaces.numerics.matrices import norm2, times
from spaces.prox.geometry import BoxProx, Geometry, metric_box_prox
from spaces.prox.routes.table import Subproblem, minimise, nearest
from spaces.sets.functions import Function, terms_of
from spaces.sets.region import ConvexSet, Region


class Generator(Geometry):
    """A strictly convex function g on a space, with its Bregman distance, projection and prox step."""

    def __init__(self, space: BanachSpace) -> None:
        if not isinstance(space, BanachSpace):
            raise InputError(f"A generator needs a space, such as vqep.Euclidean(n), not {space!r}.")
        self.space = as_space(space)

    responder = Geometry.box_prox
    """Another name for `box_prox`. A subclass may define either, and then has both."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        defined = vars(cls)
        for name, other_name in (("box_prox", "responder"), ("responder", "box_prox")):
            if name in defined and other_name not in defined:
                setattr(cls, other_name, defined[name])

    @cached_property
    def center(self) -> Array:
        """A point well inside the domain of g."""
        low, high = self.ends
        if high < np.inf:
            return np.full(self.space.n, high - 1 if low == -np.inf else (low + high) / 2)
        if low > -np.inf:
            return np.full(self.space.n, low + 1)
        return np.ones(self.space.n) if self.radial is None else np.zeros(self.space.n)

    @property
    def _domain_in_words(self) -> str:
        """What a point must meet for g to be differentiable there."""
        low, high = self.ends
        if (low, high) == (0, np.inf):
            return "Every entry must be positive."
        return f"Every entry must lie in ({low:g}, {high:g})." if low > -np.inf or high < np.inf else ""

    @abstractmethod
    def value(self, x: ArrayLike) -> float:
        """g(x)."""

    def gradient(self, x: ArrayLike) -> Array:
        """g'(x), as a dual element."""
        return self.space.from_partials(self.partials(self.interior(x)))

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        """The x with g'(x) = xi."""
        slope = self.partials(self.center) - self.space.to_partials(xi)
        return minimise(Subproblem(self, Region.whole(slope.size), self.center, slope)).y

    def conjugate(self, xi: ArrayLike) -> float:
        """Fenchel's g*(xi), the supremum of pair(x, xi) - g(x)."""
        return self.space.pair(x := self.inverse_gradient(xi), xi) - self.value(x)

    def V(self, x: ArrayLike, xi: ArrayLike) -> float:
        """g(x) - pair(x, xi) + g*(xi), which is `distance(x, y)` for xi = g'(y)."""
        return max(self.value(x) - self.space.pair(x, xi) + self.conjugate(xi), 0.0)

    @np.errstate(all="ignore")
    def total_convexity(self, x: ArrayLike, t: float) -> float:
        """The modulus of total convexity: the infimum of `distance(y, x)` over the y with norm(y - x) = t.

        It is exact for a multiple of a Hilbert space's squared norm. Otherwise it is estimated from above, as
        the least distance that a search finds; inf says that it found no such y in the domain.
        """
        point = self.interior(x)
        if (length := as_number(t, "t")) < 0:
            raise InputError(f"t is a distance, and must not be negative, but is {length:g}.")
        if not length:
            return 0.0
        if self.metric is not None and self.radial is not None:
            ones = np.ones(point.size)
            return self.divergence(length / self.space.norm(ones) * ones, 0 * ones)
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
        if side == "left" or self.metric is not None:
            return self.prox(convex_set, x)
        if self.value(point := self.space.point(x)) == np.inf:
            self.interior(point)
        with np.errstate(all="ignore"):
            starts = [self.prox(convex_set, point if self.inside(point) else self.center)]
            if (starts[0] == point).all():
                return point
            with suppress(SubproblemError):
                starts.append(nearest(convex_set.region(self.space), point))
            return right_projection(self, convex_set.region(self.space), point, starts)

    def prox(self, convex_set: ConvexSet, x: ArrayLike, term: Function | ArrayLike | None = None) -> Array:
        """The minimiser of `term + distance(., x)` over the set; `term` is a function or a dual element."""
        if not isinstance(convex_set, ConvexSet):
            raise InputError(f"The first argument must be a convex set, not {convex_set!r}.")
        anchor = self.interior(self.space.point(x))
        subproblem = Subproblem(self, convex_set.region(self.space), anchor, np.zeros(anchor.size))
        if isinstance(term, Function):
            subproblem.terms = list(terms_of(term))
        elif term is not None:
            subproblem.slope = self.space.to_partials(self.space.point(term, "The dual element"))
        return minimise(subproblem).y

    def interior(self, x: ArrayLike) -> Array:
        """x, checked to lie where g is differentiable."""
        point = self.space.vector(x)
        if not self.inside(point):
            raise InputError(
                f"The point {show(point)} is outside the domain of {self!r}. {self._domain_in_words}".strip()
            )
        return point

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.space!r})"


class PowerNorm(Generator):
    """g = scale * norm^power, for power > 1. The default geometry is half the squared norm."""

    def __init__(self, space: BanachSpace, power: float = 2, scale: float = 0.5) -> None:
        super().__init__(space)
        self.power, self.scale = as_number(power, "power", above=1), as_number(scale, "scale", above=0)
        self.radial, self._factor = space, self.power * self.scale
        self.keeps_signs = space.separable_power is not None
        self.explicit = self.keeps_signs or space.is_hilbert
        if space.metric is not None and self.power == 2:
            self.metric = space.metric if self._factor == 1 else self._factor * space.metric

    def value(self, x: ArrayLike) -> float:
        return self.scale * _power(self.space.norm(x), self.power)

    def gradient(self, x: ArrayLike) -> Array:
        size = 1.0 if self.power == 2 else self.space.norm(x) or 1.0
        return self.space.duality_map(x) * (self._factor * _power(size, self.power - 2))

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        size = 1.0 if self.power == 2 else self.space.dual_norm(xi) / self._factor or 1.0
        return self.space.inverse_duality_map(xi) * (_power(size, 1 / (self.power - 1) - 1) / self._factor)

    def conjugate(self, xi: ArrayLike) -> float:
        dual = self.power / (self.power - 1)
        return self._factor * _power(self.space.dual_norm(xi) / self._factor, dual) / dual

    def partials(self, y: Array) -> Array:
        return self.space.to_partials(self.gradient(y)) if self.metric is None else times(self.metric, y)

    def divergence(self, y: Array, x: Array) -> float:
        if self.metric is not None:
            return self.value(y - x)
        return self.scale * self.space.power_distance(self.power, y, x)

    def curvature(self, y: Array) -> Curvature:
        H, v, a = self.space.power_curvature(self.power, y)
        return self._factor * H, v, self._factor * a

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        if self.metric is not None and (self.metric.ndim == 1 or not region.has_bounds):
            return metric_box_prox(self.metric, x, region)
        space, xi = self.space, self.gradient(x)
        project = (
            space.box_projection(region.lower, region.upper, self.power) if region.has_bounds else np.asarray
        )

        def free(slope: Array) -> Array:
            return self.inverse_gradient(xi - space.from_partials(slope)) if norm2(slope) else x.copy()

        return project and (lambda slope: project(free(slope)))

    def spectral(self, at: slice) -> Geometry | None:
        if self.metric is not None:
            return super().spectral(at)
        spectrum = self.space.spectrum(at) if self.power == 2 or at == slice(0, self.space.n) else None
        return None if spectrum is None else PowerNorm(spectrum, self.power, self.scale)

    def __repr__(self) -> str:
        return f"PowerNorm({self.space!r}, power={self.power:g}, scale={self.scale:g})"


def _power(base: float, exponent: float) -> float:
    try:
        return float(base) ** exponent
    except OverflowError:
        return np.inf
