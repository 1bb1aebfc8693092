"""What a subproblem route needs to know of a Bregman distance, in plain partial derivatives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from spaces.banach.base import BanachSpace
from spaces.banach.symmetric_matrices import order_of, triangle
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import SubproblemError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import is_dense, times, to_sparse, water_level
from spaces.sets.region import Region

BoxProx: TypeAlias = Callable[[Array], Array]


class Geometry(ABC):
    """A strictly convex function g.

    Attributes:
        metric: the Hessian, if g is quadratic.
        radial: the space of whose norm g is a function, if any.
        positive: g is defined for positive points only.
        keeps_signs: g is defined for positive points only, or each partial derivative has its entry's sign.
        explicit: `box_prox` is a formula or one short search, and so may be called many times.
        semidefinite: the coordinates of each matrix that must be positive definite for g to be defined.
    """

    metric: Matrix | None = None
    radial: BanachSpace | None = None
    positive = keeps_signs = False
    explicit = True
    semidefinite: Sequence[slice] = ()

    @property
    def ends(self) -> tuple[float, float]:
        """Those of an interval that holds every entry of a point where g is defined."""
        return 0.0 if self.positive else -np.inf, np.inf

    def within(self, region: Region) -> Region:
        """The region with `ends` among its bounds."""
        return region.meet(Region.box(region.size, *map(np.array, self.ends)))

    @abstractmethod
    def partials(self, y: Array) -> Array:
        """The partial derivatives of g."""

    @abstractmethod
    def divergence(self, y: Array, x: Array) -> float:
        """D(y, x), for checked arrays."""

    @abstractmethod
    def curvature(self, y: Array) -> tuple[Matrix, Array, float]:
        """(H, v, a) with H + a v v' the Hessian of g."""

    def inside(self, y: Array) -> bool:
        """Whether g is differentiable at y."""
        return not self.positive or bool((y > 0).all())

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        """The map from s to the minimiser of s @ y + D(y, x) within the region's bounds, if it is cheap."""
        return None

    def on_simplex(self, x: Array, slope: Array, at: Index, total: float) -> Array | None:
        """The coordinates `at` of that minimiser when they form a simplex, if there is a closed form."""
        if self.metric is None or self.metric.ndim > 1:
            return None
        H = self.metric[at]
        target = H * x[at] - slope[at]
        target -= target.max()
        return np.maximum(target - water_level(target, 1 / H, total), 0) / H

    def spectral(self, at: slice) -> Geometry | None:
        """The function of the eigenvalues that the matrix in these coordinates adds to g, if it is one."""
        if self.metric is None or self.metric.ndim > 1:
            return None
        factors = self.metric[at] / triangle(k := order_of(at.stop - at.start))[3]
        return None if np.ptp(factors) else Metric(np.full(k, factors[0]))


def metric_box_prox(H: Matrix, x: Array, region: Region) -> BoxProx | None:
    """`Geometry.box_prox` for the constant Hessian H."""
    if H.ndim == 1:
        if H.item(H.argmin()) <= 0:
            raise SubproblemError("the subproblem is not convex")
        return lambda slope: region.clip(np.subtract(x, step := slope / H, out=step))
    if region.has_bounds:
        return None
    if (solver := definite_solver(H)) is None:
        raise SubproblemError("the subproblem is not convex")
    return lambda slope: x - solver(slope)


class Metric(Geometry):
    """g(y) = y @ H @ y / 2."""

    metric: Matrix

    def __init__(self, H: Matrix) -> None:
        self.metric = H

    def partials(self, y: Array) -> Array:
        return times(self.metric, y)

    def divergence(self, y: Array, x: Array) -> float:
        return float((y - x) @ times(self.metric, y - x)) / 2

    def curvature(self, y: Array) -> tuple[Matrix, Array, float]:
        return self.metric, y, 0.0

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        return metric_box_prox(self.metric, x, region)


class Extended(Geometry):
    """g(y) + t @ t / 2 on the points (y, t), with n entries in y."""

    def __init__(self, inner: Geometry, n: int, extra: int) -> None:
        self.inner, self.n, self.ones = inner, n, np.ones(extra)
        self.metric = None if inner.metric is None else self._widen(inner.metric)

    def _widen(self, H: Matrix) -> Matrix:
        if H.ndim == 1:
            return np.concatenate([H, self.ones])
        wide = sparse.block_diag([H, to_sparse(self.ones)], format="csr")
        return wide.toarray() if is_dense(H) else sparse.csr_array(wide)

    def partials(self, y: Array) -> Array:
        return np.concatenate([self.inner.partials(y[: self.n]), y[self.n :]])

    def divergence(self, y: Array, x: Array) -> float:
        d = (y - x)[self.n :]
        return self.inner.divergence(y[: self.n], x[: self.n]) + float(d @ d) / 2

    def curvature(self, y: Array) -> tuple[Matrix, Array, float]:
        H, v, a = self.inner.curvature(y[: self.n])
        return self._widen(H), np.concatenate([v, 0 * self.ones]), a

    def inside(self, y: Array) -> bool:
        return self.inner.inside(y[: self.n])

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        n = self.n
        lower, upper = (bound[:n] if bound.ndim else bound for bound in (region.lower, region.upper))
        if (inner := self.inner.box_prox(x[:n], Region.box(n, lower, upper))) is None:
            return None
        return lambda slope: np.concatenate([inner(slope[:n]), x[n:] - slope[n:]])
