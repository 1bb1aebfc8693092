"""The Sobolev space W^{1,p}_0 of an interval, with linear elements.

n inner nodes cut the interval into n + 1 cells of the length h. A function x is 0 at both ends, and its
derivative D x is constant on each cell. The norm is the L^p norm of D x, so by the chain rule

    J(x) = -(flux)',      where flux = J_p(D x),

and J_p is the duality map of L^p on the cells. Most of what the space does is thus done by that L^p.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spaces.banach.base import BanachSpace, Curvature, Projection, SpaceTable
from spaces.banach.change_of_power import project_under_power
from spaces.banach.normed import Space, as_interval
from spaces.banach.taut_string import cell_rises, rises_with_totals, taut_string
from spaces.numerics.arrays import Array, Matrix, as_count
from spaces.numerics.matrices import norm_inf

# A cell's curvature is kept within this factor of its weight. Cells that differ more would leave the
# stiffness matrix singular in floating point.
_CURVATURE_SPREAD = 1e5


class Sobolev(BanachSpace, closed_forms=True):
    """W^{1,p}_0 of an interval: piecewise linear functions by their values at n inner `nodes`, 0 at the ends.

    The norm is the L^p norm of the derivative. For every p, `pair` is the quadrature sum, so the duality map
    is norm(x)^(2 - p) times the p-Laplacian -(|x'|^(p - 2) x')'.

    Attributes:
        interval: the two ends.
        nodes: the n inner nodes, evenly spaced.
        step: the length of a cell, which is also each node's weight.
        p: the exponent.
        rule: the name of that quadrature.
    """

    rule = "inner"

    def __init__(self, interval: ArrayLike, n: int, p: float = 2) -> None:
        self.interval = as_interval(interval)
        n = as_count(n, "n")
        left, right = self.interval
        self.step = (right - left) / (n + 1)
        super().__init__(n, self.step)
        self.nodes: Array = np.linspace(left, right, n + 2)[1:-1]
        # The space of the derivatives: L^p, with one value for each cell.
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
        return cell_rises(self.vector(x)) / self.step

    def norm(self, x: ArrayLike) -> float:
        """The L^p norm of the derivative."""
        return self._cells.norm(self.derivative(x))

    def duality_map(self, x: ArrayLike) -> Array:
        """J(x), which is minus the derivative of the flux. The flux is L^p's duality map of x'."""
        flux = self._cells.duality_map(self.derivative(x))
        return (flux[:-1] - flux[1:]) / self.step

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """The x with J(x) = xi, by two integrations: from xi to the flux, and from x' to x."""
        flux = np.concatenate([[0.0], -self.step * np.cumsum(self.vector(xi))])
        size = norm_inf(flux)
        if not 0 < size < np.inf:
            return np.full(self.n, size)
        # The flux is known up to a constant, which must bring x back to 0 at the right end. So all cells
        # form one run, whose rises add up to 0.
        slopes = rises_with_totals(flux / size, starts=np.zeros(1, int), totals=np.zeros(1), p=self.p)
        # These slopes s have sign(s) |s|^(p - 1) as their flux. The duality map has norm(s)^(2 - p) besides.
        factor = self.step * size * self._cells.norm(slopes) ** (self.p - 2)
        return np.cumsum(slopes[:-1]) * factor

    @cached_property
    def metric(self) -> Matrix | None:
        """The stiffness matrix, if p = 2."""
        if self.p == 2:
            return self._stiffness(self._cells.weights)
        return None

    def curvature(self, unit: Array) -> Curvature:
        """The Hessian of norm^2 / 2 at a point of norm 1: a tridiagonal matrix plus one of rank one."""
        diagonal, _, a = self._cells.curvature(self.derivative(unit))
        greatest = _CURVATURE_SPREAD * self.step
        least = self.step**2 / greatest
        return self._stiffness(np.clip(diagonal, least, greatest)), self._partials(unit), a

    def remainder(self, x: Array, d: Array) -> float:
        """The Bregman distance of norm^2 / 2 from x to x + d, which is that of their derivatives in L^p."""
        return self._cells.remainder(self.derivative(x), self.derivative(d))

    def box_projection(self, lower: Array, upper: Array, power: float) -> Projection | None:
        """The Bregman projection of norm^power between two obstacles. Under norm^p it is a taut string."""
        project = partial(taut_string, lower, upper, self.p)
        return partial(project_under_power, project, self, self.p, power)

    def exact_form(self) -> SpaceTable | None:
        """The table with the exponent, the interval and the number of nodes."""
        return {"kind": "sobolev", "p": self.p, "interval": self.interval, "n": self.n}

    def with_exponent(self, p: float) -> BanachSpace:
        """W^{1,p}_0 on the same nodes."""
        return Sobolev(self.interval, self.n, p)

    def _stiffness(self, coefficients: Array) -> Matrix:
        """The tridiagonal matrix of the form sum(coefficients * (x')^2), with one coefficient a cell."""
        # A node lies in the cells on both its sides, and two neighbouring nodes share one cell.
        diagonal = coefficients[:-1] + coefficients[1:]
        off_diagonal = -coefficients[1:-1]
        bands = [off_diagonal, diagonal, off_diagonal]
        matrix = sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(self.n, self.n), format="csr")
        return matrix / self.step**2
