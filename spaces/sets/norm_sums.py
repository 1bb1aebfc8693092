"""Sums of norms over groups of coordinates, and their balls: functions with kinks, but with a cheap prox."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.matrices import norm_inf, water_level
from spaces.sets.functions import Function, Maximum, Quadratic, Smooth, Sum
from spaces.sets.region import Region


class GroupNorm(Function):
    """The sum over groups of the p-norm of u = scales * (y[at] - center). Groups of one give the 1-norm.

    `at` lists distinct coordinates group by group, and `counts` are the sizes of the groups.
    """

    has_kinks = is_piecewise_smooth = True

    def __init__(self, at: Index, counts: Index, scales: Array, center: Array, p: float = 2.0) -> None:
        self.at, self.counts, self.scales, self.center = at, counts, scales, center
        self.starts, self.single = np.cumsum(counts) - counts, counts.size == at.size
        self.p = 2.0 if self.single else p

    def entries(self, y: Array) -> Array:
        """u."""
        return self.scales * (y[self.at] - self.center)

    def sizes(self, u: Array) -> Array:
        """The norm of each group."""
        if self.single:
            return abs(u)
        if self.p == np.inf:
            return np.maximum.reduceat(abs(u), self.starts)
        unit = norm_inf(u) or 1.0
        return unit * np.add.reduceat(abs(u / unit) ** self.p, self.starts) ** (1 / self.p)

    def spread(self, values: Index) -> Index:
        """Each group's value, for each of its entries."""
        return values if self.single else np.repeat(values, self.counts)

    def value(self, y: Array) -> float:
        return float(self.sizes(self.entries(y)).sum())

    def partials(self, y: Array) -> Array:
        u, slope = self.entries(y), np.zeros(y.size)
        if self.single:
            shares = np.ones(1)
        elif self.p == np.inf:
            shares = (top := abs(u) == self.spread(self.sizes(u))) / self.spread(
                np.add.reduceat(top * 1.0, self.starts)
            )
        else:
            shares = (abs(u) / self.spread(np.maximum(self.sizes(u), 1e-300))) ** (self.p - 1)
        slope[self.at] = self.scales * np.sign(u) * shares
        return slope

    def hessian(self, y: Array) -> Matrix | None:
        if self.has_flat_pieces:
            return None
        sizes, u = self.sizes(self.entries(y)), self.entries(y)
        bends = self.spread((self.p - 1) / np.where(sizes > 0, sizes, np.inf))
        diagonal = np.zeros(y.size)
        units = np.maximum(abs(u) / self.spread(np.maximum(sizes, 1e-300)), 1e-12)
        diagonal[self.at] = bends * self.scales**2 * units ** (self.p - 2)
        normals = (self.partials(y)[self.at] * np.sqrt(bends), self.at, np.r_[self.starts, self.at.size])
        N = sparse.csr_array(normals, shape=(self.counts.size, y.size))
        H = sparse.diags_array(diagonal, format="csr") - N.T @ N
        return H.toarray() if y.size <= 200 or self.counts.max() > y.size / 2 else H

    @property
    def has_flat_pieces(self) -> bool:
        """Whether it is a sum of maxima of affine functions."""
        return self.single or self.p == np.inf

    def kinked(self, y: Array, near: float) -> Index:
        """Which entries of u lie within about this distance of a kink."""
        u = self.entries(y)
        sizes = self.spread(self.sizes(u))
        gap = near * self.spread(np.maximum.reduceat(self.scales, self.starts))
        if self.p < np.inf:
            return sizes <= gap
        top = abs(u) >= sizes - gap
        return top & ((sizes <= gap) | (self.spread(np.add.reduceat(top * 1, self.starts)) > 1))

    def face(self, y: Array, near: float) -> tuple[Region, Function]:
        """A convex set that holds y up to `near`, and the smooth function that equals this one on it."""
        n, u, center = y.size, self.entries(y), self.center
        zero = self.spread(np.logical_and.reduceat(abs(u) <= near * self.scales, self.starts))
        lower, upper, y = np.full(n, -np.inf), np.full(n, np.inf), y.copy()
        lower[self.at] = np.where(zero | (u > 0) & self.single, center, -np.inf)
        upper[self.at] = np.where(zero | (u < 0) & self.single, center, np.inf)
        y[self.at[zero]], region = center[zero], Region.box(n, lower, upper)
        if self.single:
            return region, self.tangent(y)
        if self.p < np.inf:
            return region, Smooth(self.value, self.partials, self.hessian)
        tops = np.array([at[abs(u[at]).argmax()] for at in self.groups()])
        top, slope = self.spread(tops), np.zeros(n)
        slope[self.at[tops]] = (signed := np.where(zero, 0.0, np.sign(u) * self.scales))[tops]
        (others,) = np.nonzero((top != np.arange(u.size)) & ~zero)
        below = self._rows(top[others], signed[top[others]], n)
        own = self._rows(others, self.scales[others], n)
        rows, origin = sparse.vstack([own - below, -own - below], format="csr"), np.zeros(n)
        origin[self.at] = center
        rows = rows.toarray() if n <= 100 else rows
        return region.meet(Region.rows(rows, rows @ origin)), Quadratic(None, slope, 0.0, origin)

    def _rows(self, entries: Index, factors: Array, n: int) -> Matrix:
        return sparse.csr_array((factors, self.at[entries], np.arange(entries.size + 1)), (entries.size, n))

    def groups(self) -> Iterator[Index]:
        """The positions in u of each group."""
        return iter(np.split(np.arange(self.at.size), self.starts[1:]))

    def prox(self, v: Array, h: Array, weight: float, box: Region | None = None) -> Array:
        """The minimiser of weight * this + (y - v) @ (h * (y - v)) / 2 within bounds, for p = 2 or inf."""
        u, stiffness, y = self.entries(v), h[self.at] / self.scales**2, v.copy()
        if self.single:
            u -= np.minimum(np.maximum(u, -(pull := weight / stiffness)), pull)
        elif (box is not None and box.has_bounds) or (self.p == np.inf and self.counts.size > 1):
            u = self._bisected(u, stiffness, weight, box or Region.whole(v.size))
        elif self.p == np.inf:
            u = np.clip(u, -(level := max(water_level(abs(u), stiffness, weight), 0.0)), level)
        else:
            u *= stiffness * (radii := self.spread(self._radii(stiffness * u, stiffness, weight)))
            u /= stiffness * radii + weight
        y[self.at] = self.center + u / self.scales
        return y if box is None else box.clip(y)

    def _bisected(self, free: Array, stiffness: Array, weight: float, box: Region) -> Array:
        """Once a group's norm r is known its entries separate, so all groups bisect for theirs at once."""
        lower, upper = (self.entries(bound + np.zeros(box.size)) for bound in (box.lower, box.upper))
        clipped, least = np.clip(free, lower, upper), self.sizes(np.clip(0, lower, upper))

        def at(radii: Array) -> Array:
            r = self.spread(radii)
            return np.clip(free, -r, r) if self.p == np.inf else free * r / (r + weight / stiffness)

        low, high = least, self.sizes(np.maximum(abs(clipped), abs(np.clip(0, lower, upper))))
        for _ in range(54):
            middle = (low + high) / 2
            if self.p == np.inf:
                excess = (abs(free) - (r := self.spread(middle))) * (abs(clipped) > r)
                short = np.add.reduceat(stiffness * excess, self.starts) > weight
            else:
                short = self.sizes(np.minimum(np.maximum(at(middle), lower), upper)) > middle
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return at(low)

    def subgradient(self, y: Array, force: Array, h: Array, weight: float) -> tuple[Array, float]:
        """The slope near `force` of a plane below weight * this, and that plane's distance below it at y."""
        if self.single:
            slope, most = weight * self.partials(y), weight * self.scales
            at = self.entries(y) == 0
            slope[self.at[at]] = np.clip(force[self.at], -most, most)[at]
            return slope, 0.0
        point = self.prox(y + force / h, h, weight)
        slope = h * (y - point) + force
        return slope, weight * (self.value(y) - self.value(point)) - float(slope @ (y - point))

    def _radii(self, forces: Array, stiffness: Array, weight: float) -> Array:
        """Each group's r with norm(forces / (stiffness r + weight)) = 1, or 0: Newton's method from below.

        As in Moré and Sorensen, "Computing a trust region step", the reciprocal is almost linear in r.
        """
        radii = np.zeros(self.counts.size)
        for _ in range(50):
            squares = (forces / (below := stiffness * self.spread(radii) + weight)) ** 2
            total = np.add.reduceat(squares, self.starts)
            rate = np.add.reduceat(squares * stiffness / below, self.starts)
            radii += (step := total * np.maximum(np.sqrt(total) - 1, 0) / np.maximum(rate, 1e-300))
            if (step <= 1e-14 * radii).all():
                break
        return radii

    def opened(self, n: int) -> Function:
        """The same function in the forms that the general routes know."""
        if not self.has_flat_pieces:
            return Smooth(self.value, self.partials, self.hessian)
        rows, values = (
            self._rows(np.arange(self.at.size), self.scales, n).toarray(),
            -self.scales * self.center,
        )
        pairs = [[Quadratic(None, s * row, s * value) for s in (1, -1)] for row, value in zip(rows, values)]
        return Sum([Maximum([piece for i in at for piece in pairs[i]]) for at in self.groups()])

    def expression(self, y: Any) -> Any:
        """The same function of a cvxpy expression."""
        import cvxpy

        u = cvxpy.multiply(self.scales, y[self.at] - self.center)
        if self.single:
            return cvxpy.norm1(u)
        if self.p in (2, np.inf) and np.ptp(self.counts) == 0:
            return cvxpy.sum(cvxpy.norm(cvxpy.reshape(u, (self.counts.size, -1), order="C"), self.p, axis=1))
        return sum(cvxpy.norm(u[at], self.p) for at in self.groups())

    def moved(self, by: int) -> GroupNorm:
        """The same function of the coordinates that come `by` places later."""
        return GroupNorm(self.at + by, self.counts, self.scales, self.center, self.p)


class NormBall(Function):
    """norm - radius."""

    has_kinks = True

    def __init__(self, norm: GroupNorm, radius: float) -> None:
        self.norm, self.radius = norm, radius

    def value(self, y: Array) -> float:
        return self.norm.value(y) - self.radius

    def partials(self, y: Array) -> Array:
        return self.norm.partials(y)

    def hessian(self, y: Array) -> Matrix | None:
        return self.norm.hessian(y)

    def constraints(self, y: Any) -> list[Any]:
        """The ball in cvxpy."""
        return [self.norm.expression(y) <= self.radius]


def one_norm(scales: Array, center: Array) -> GroupNorm:
    """The sum of scales * abs(y - center)."""
    (at,) = np.nonzero(scales)
    return GroupNorm(at, np.ones(at.size, int), scales[at], center[at])


def norm_ball(n: int, norm: GroupNorm, radius: float) -> Region:
    """norm(y) <= radius: a box for one maximum norm, or for a radius of 0."""
    if radius and (norm.counts.size > 1 or not norm.has_flat_pieces):
        return Region.sublevel(n, NormBall(norm, radius))
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[norm.at], upper[norm.at] = norm.center - radius / norm.scales, norm.center + radius / norm.scales
    return Region.box(n, lower, upper)
