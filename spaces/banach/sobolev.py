"""The Sobolev space of an interval, and its projection between two obstacles."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spaces.banach.base import BanachSpace, Curvature
from spaces.banach.normed import Space, as_interval, rescaled
from spaces.numerics.arrays import Array, Index, Matrix, as_count
from spaces.numerics.clock import watch_clock
from spaces.numerics.matrices import norm_inf
from spaces.numerics.roots import monotone_roots


class Sobolev(BanachSpace, closed_forms=True):
    """W^{1,p}_0 of an interval: piecewise linear functions by their values at n inner `nodes`, 0 at the ends.

    The norm is the L^p norm of the derivative. For every p, `pair` is the quadrature sum, so the duality map
    is norm(x)^(2 - p) times the p-Laplacian -(|x'|^(p - 2) x')'.
    """

    rule = "inner"

    def __init__(self, interval: ArrayLike, n: int, p: float = 2) -> None:
        self.interval, n = as_interval(interval), as_count(n, "n")
        self.step = (self.interval[1] - self.interval[0]) / (n + 1)
        super().__init__(n, self.step)
        self.nodes: Array = np.linspace(*self.interval, n + 2)[1:-1]
        self._cells = Space(np.full(n + 1, self.step), p)
        self.p = self._cells.p

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BanachSpace) and self.exact_form() == other.exact_form()

    def __hash__(self) -> int:
        return hash((self.n, self.p))

    def __repr__(self) -> str:
        return f"Sobolev({self.interval}, {self.n}, {self.p:g})"

    def derivative(self, x: ArrayLike) -> Array:
        """x' on each of the n + 1 cells."""
        return _rises(self.vector(x)) / self.step

    def norm(self, x: ArrayLike) -> float:
        """The L^p norm of the derivative."""
        return self._cells.norm(self.derivative(x))

    def duality_map(self, x: ArrayLike) -> Array:
        """Minus the derivative of L^p's duality map of x'."""
        flux = self._cells.duality_map(self.derivative(x))
        return (flux[:-1] - flux[1:]) / self.step

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """By two integrations, with the constant that brings the function back to 0."""
        flux = np.concatenate([[0.0], -self.step * np.cumsum(self.vector(xi))])
        if not 0 < (size := norm_inf(flux)) < np.inf:
            return np.full(self.n, size)
        slopes = _balanced(flux / size, np.zeros(1, int), np.zeros(1), self.p)
        return np.cumsum(slopes[:-1]) * (self.step * size * self._cells.norm(slopes) ** (self.p - 2))

    @cached_property
    def metric(self) -> Matrix | None:
        """The stiffness matrix, if p = 2."""
        return self._stiffness(self._cells.weights) if self.p == 2 else None

    def curvature(self, unit: Array) -> Curvature:
        """A tridiagonal matrix plus one of rank one."""
        H, _, a = self._cells.curvature(self.derivative(unit))
        spread = 1e5 * self.step  # Cells that differ more would leave the matrix singular in floating point.
        return self._stiffness(np.clip(H, self.step**2 / spread, spread)), self._partials(unit), a

    def remainder(self, x: Array, d: Array) -> float:
        """That of the derivatives."""
        return self._cells.remainder(self.derivative(x), self.derivative(d))

    def box_projection(self, lower: Array, upper: Array, power: float) -> Callable[[Array], Array] | None:
        """Under norm^p it is a taut string."""
        return partial(rescaled, partial(_taut_string, lower, upper, self.p), self, self.p, power)

    def exact_form(self) -> dict[str, Any] | None:
        """The exponent and the interval."""
        return {"kind": "sobolev", "p": self.p, "interval": self.interval, "n": self.n}

    def with_exponent(self, p: float) -> BanachSpace:
        """W^{1,p}_0 on the same nodes."""
        return Sobolev(self.interval, self.n, p)

    def _stiffness(self, cells: Array) -> Matrix:
        bands = [-cells[1:-1], cells[:-1] + cells[1:], -cells[1:-1]]
        matrix = sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(self.n, self.n), format="csr")
        return matrix / self.step**2


def _rises(x: Array) -> Array:
    padded = np.zeros(x.size + 2)
    padded[1:-1] = x
    return padded[1:] - padded[:-1]


def _signed_power(v: Array, a: float) -> Array:
    return np.copysign(abs(v) ** a, v)


def _balanced(flux: Array, starts: Index, totals: Array, p: float) -> Array:
    """The rises (flux + c)^(1 / (p - 1)), with the c for each run of cells that gives it its total."""
    counts, a = np.diff(starts, append=flux.size), 1 / (p - 1)
    level, floor = _signed_power(totals / counts, p - 1), 1e-16 * (norm_inf(flux) or 1.0)
    c = level - np.add.reduceat(flux, starts) / counts
    if p == 2:
        return flux + np.repeat(c, counts)

    def rises(c: Array) -> tuple[Array, Array]:
        found = _signed_power(moved := flux + np.repeat(c, counts), a)
        return found, a * np.maximum(abs(moved), floor) ** (a - 1)

    def excess(c: Array) -> tuple[Array, Array]:
        total, rate = np.add.reduceat(rises(c), starts, axis=1)
        return total - totals, rate

    low, high = level - np.maximum.reduceat(flux, starts), level - np.minimum.reduceat(flux, starts)
    found, rates = rises(c := monotone_roots(excess, c, low, high, np.maximum(abs(low), abs(high))))
    return found - rates * np.repeat(
        np.divide(*excess(c)), counts
    )  # What is left is below the rounding of c.


def _taut_string(lower: Array, upper: Array, p: float, x: Array) -> Array:
    """The Bregman projection of x between the obstacles, under norm^p.

    Between two points of contact the string is free, and where it then breaks an obstacle most, it touches:
    Wu, Nip and He, "A new combinatorial algorithm for separable convex resource allocation with nested bound
    constraints".
    """
    size = norm_inf(np.clip(x, lower, upper) - x) + norm_inf(x) or 1.0
    y, flux = np.concatenate([[0.0], x, [0.0]]), _signed_power(_rises(x) / size, p - 1)
    held, clipped = np.array([0, x.size + 1]), y.copy()
    while True:
        watch_clock()
        clipped[1:-1] = np.minimum(np.maximum(y[1:-1], lower), upper)
        excess, counts = abs(y - clipped)[:-1], np.diff(held)
        most = np.repeat(np.maximum.reduceat(excess, held[:-1]), counts)
        if not (touching := np.flatnonzero((excess == most) & (most > 1e-15 * size))).size:
            return clipped[1:-1]
        held = np.union1d(held, touching)
        ends, counts = clipped[held], np.diff(held)
        heights = size * np.cumsum(_balanced(flux, held[:-1], np.diff(ends) / size, p))
        y[1:] = heights + np.repeat(ends[1:] - heights[held[1:] - 1], counts)
        y[held] = ends
