"""What the solvers of prox steps need to know of a Bregman distance, in plain partial derivatives.

A strictly convex function g has the Bregman distance D(y, x) = g(y) - g(x) - g'(x) @ (y - x). If g is the
quadratic y @ H @ y / 2, then H is called its metric, and D(y, x) = (y - x) @ H @ (y - x) / 2.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from spaces.banach.base import BanachSpace, Curvature
from spaces.banach.symmetric_matrices import order_of, triangle
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import SubproblemError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import is_dense, times, to_sparse, water_level
from spaces.sets.region import Region

BoxProx: TypeAlias = Callable[[Array], Array]
"""Takes a slope s to the minimiser of s @ y + D(y, x) within some bounds, for a fixed x."""


class Geometry(ABC):
    """A strictly convex function g.

    Attributes:
        metric: the Hessian, if g is quadratic. A vector stands for a diagonal matrix.
        radial: the space of whose norm g is a function, if any.
        positive: g is defined for positive points only.
        keeps_signs: g is defined for positive points only, or each partial derivative has its entry's sign.
        explicit: whether `box_prox` is a formula or one short search, and so may be called many times.
        semidefinite: the coordinates of each matrix that must be positive definite for g to be defined.
    """

    metric: Matrix | None = None
    radial: BanachSpace | None = None
    positive = False
    keeps_signs = False
    explicit = True
    semidefinite: Sequence[slice] = ()

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of an interval that holds every entry of every point at which g is defined."""
        if self.positive:
            return 0.0, np.inf
        return -np.inf, np.inf

    def within(self, region: Region) -> Region:
        """The region with `ends` added to the bounds of every coordinate."""
        low, high = self.ends
        return region.meet(Region.box(region.size, np.array(low), np.array(high)))

    @abstractmethod
    def partials(self, y: Array) -> Array:
        """The partial derivatives of g."""

    @abstractmethod
    def divergence(self, y: Array, x: Array) -> float:
        """D(y, x), for checked arrays."""

    @abstractmethod
    def curvature(self, y: Array) -> Curvature:
        """(H, v, a) with H + a v v' the Hessian of g."""

    def inside(self, y: Array) -> bool:
        """Whether g is differentiable at y."""
        return not self.positive or bool((y > 0).all())

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        """The map from s to the minimiser of s @ y + D(y, x) within the region's bounds, if it is cheap."""
        return None

    def on_simplex(self, x: Array, slope: Array, at: Index, total: float) -> Array | None:
        """The minimiser of slope @ y + D(y, x) in the coordinates `at`, or None if no formula gives it.

        These coordinates are not negative, and add up to `total`.
        """
        if self.metric is None or self.metric.ndim > 1:
            return None
        # With a multiplier t for the sum, the minimiser is max(H x - slope - t, 0) / H.
        H = self.metric[at]
        dual_point = H * x[at] - slope[at]
        dual_point -= dual_point.max()  # t absorbs a common shift, which could swamp the total.
        t = water_level(dual_point, 1 / H, total)
        return np.maximum(dual_point - t, 0) / H

    def spectral(self, at: slice) -> Geometry | None:
        """The part of g in the matrix with the coordinates `at`, as a function of its eigenvalues.

        Returns None if that part depends on more than the eigenvalues.
        """
        if self.metric is None or self.metric.ndim > 1:
            return None
        order = order_of(at.stop - at.start)
        _, _, _, multiplicities = triangle(order)
        # The metric must be a multiple of Frobenius's, in which an entry off the diagonal counts twice.
        factors = self.metric[at] / multiplicities
        if np.ptp(factors) != 0:
            return None
        return Metric(np.full(order, factors[0]))


def metric_box_prox(H: Matrix, x: Array, region: Region) -> BoxProx | None:
    """`Geometry.box_prox` for the constant Hessian H: the point x - inverse(H) s, moved into the bounds."""
    if H.ndim == 1:
        if H.item(H.argmin()) <= 0:  # On short vectors this is faster than `min`.
            raise SubproblemError("the subproblem is not convex")

        def clipped_step(slope: Array) -> Array:
            step = slope / H
            return region.clip(np.subtract(x, step, out=step))  # In place, since x may be long.

        return clipped_step

    if region.has_bounds:
        return None  # A full H couples the coordinates, so clipping would not give the minimiser.
    solver = definite_solver(H)
    if solver is None:
        raise SubproblemError("the subproblem is not convex")
    return lambda slope: x - solver(slope)


class Metric(Geometry):
    """g(y) = y @ H @ y / 2.

    Attributes:
        metric: H, as a dense or sparse matrix, or as the vector of its diagonal.
    """

    metric: Matrix

    def __init__(self, H: Matrix) -> None:
        self.metric = H

    def partials(self, y: Array) -> Array:
        return times(self.metric, y)

    def divergence(self, y: Array, x: Array) -> float:
        step = y - x
        return float(step @ times(self.metric, step)) / 2

    def curvature(self, y: Array) -> Curvature:
        return self.metric, y, 0.0  # The part of rank one has the factor 0, so any vector will do as v.

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        return metric_box_prox(self.metric, x, region)


class Extended(Geometry):
    """g(y) + t @ t / 2 on the points (y, t), where t holds some extra variables without bounds.

    Attributes:
        inner: the geometry g of y.
        n: the number of entries in y.
        ones: the diagonal of the Hessian in t.
    """

    def __init__(self, inner: Geometry, n: int, extra: int) -> None:
        self.inner = inner
        self.n = n
        self.ones = np.ones(extra)
        if inner.metric is not None:
            self.metric = self._widen(inner.metric)

    def _widen(self, H: Matrix) -> Matrix:
        """The block diagonal matrix of H and the identity in t, stored in the same way as H."""
        if H.ndim == 1:
            return np.concatenate([H, self.ones])
        wide = sparse.block_diag([H, to_sparse(self.ones)], format="csr")
        if is_dense(H):
            return wide.toarray()
        return sparse.csr_array(wide)

    def partials(self, y: Array) -> Array:
        return np.concatenate([self.inner.partials(y[: self.n]), y[self.n :]])

    def divergence(self, y: Array, x: Array) -> float:
        extra_step = (y - x)[self.n :]
        return self.inner.divergence(y[: self.n], x[: self.n]) + float(extra_step @ extra_step) / 2

    def curvature(self, y: Array) -> Curvature:
        H, v, a = self.inner.curvature(y[: self.n])
        return self._widen(H), np.concatenate([v, 0 * self.ones]), a

    def inside(self, y: Array) -> bool:
        return self.inner.inside(y[: self.n])

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        n = self.n
        # Where a region has no bounds, it keeps one infinite number in place of a vector.
        lower = region.lower
        if lower.ndim:
            lower = lower[:n]
        upper = region.upper
        if upper.ndim:
            upper = upper[:n]
        inner_prox = self.inner.box_prox(x[:n], Region.box(n, lower, upper))
        if inner_prox is None:
            return None
        return lambda slope: np.concatenate([inner_prox(slope[:n]), x[n:] - slope[n:]])
