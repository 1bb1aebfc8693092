"""The conditions as one complementarity problem over a box, in balanced units."""

from collections.abc import Callable

import numpy as np

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.factorisations import factorised
from spaces.numerics.matrices import (
    MOST_DENSE_VARIABLES,
    is_dense,
    norm_inf,
    part,
    saddle,
    scale_columns,
    scale_rows,
    shifted,
)
from vqep.model.kkt.conditions import Conditions, Point, stiffness_of

Solver = Callable[[Array], Array]

_SWEEPS = 3
_REGULARISATION = 1e-10  # Makes a singular monotone system solvable; refinement then removes its effect.
_NEARBY = 0.12  # A face that differs in this share of its entries is bordered in half the time of a new one.
_BORDERED = 1e-8  # The relative residual that bordering may leave. On a singular face it leaves more.


class Complementarity:
    """z = clip(z - R(z)) within `lower` and `upper`, for z = (x, multipliers) / `units`.

    R is (F + G' multipliers, -g) times the same units, which keeps a monotone problem monotone. They give
    the Jacobian of R at the first point rows of length about one, whatever the problem's own units (Ruiz,
    "A scaling algorithm to equilibrate both rows and columns norms in matrices").
    """

    def __init__(self, conditions: Conditions, point: Point, multipliers: Array) -> None:
        self.conditions, self.n, region = conditions, point.x.size, conditions.region
        J, B, rows = conditions.derivatives(point, multipliers)
        K, diagonal = saddle(J, point.G, -B), abs(J.diagonal())
        squares, own = K * K, 1 / stiffness_of(point, np.where(diagonal > 1e-8 * rows, diagonal, rows))
        units = np.concatenate([own, 1 / np.maximum((point.G * point.G) @ own, 1e-100)])
        for _ in range(_SWEEPS):
            lengths = np.sqrt(units * (squares @ units))
            units = units / np.maximum(lengths, 1.0)
        self.units = units = np.sqrt(units)
        self.lower = np.concatenate([region.lower + 0 * point.x, np.where(point.equal, -np.inf, 0.0)]) / units
        self.upper = np.concatenate([region.upper + 0 * point.x, np.full(point.g.size, np.inf)]) / units
        self.K = self._scaled(K, squares)
        self._factorised: tuple[Index, Solver] | None = None

    def _scaled(self, K: Matrix, spare: Array | None = None) -> Matrix:
        if not is_dense(K):
            return scale_rows(self.units, scale_columns(K, self.units))
        return np.multiply(K := np.multiply(K, self.units, out=spare), self.units[:, None], out=K)

    def joined(self, x: Array, multipliers: Array) -> Array:
        """The z of a point and its multipliers."""
        return np.concatenate([x, multipliers]) / self.units

    def apart(self, z: Array) -> tuple[Array, Array]:
        """The x and the multipliers of z, exactly on the bounds that z has reached."""
        region, n, z = self.conditions.region, self.n, self.clip(z)
        x = np.where(z[:n] == self.lower[:n], region.lower, z[:n] * self.units[:n])
        return region.clip(np.where(z[:n] == self.upper[:n], region.upper, x)), z[n:] * self.units[n:]

    def clip(self, z: Array) -> Array:
        """z moved into the bounds."""
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def values(self, point: Point, multipliers: Array) -> Array:
        """R."""
        return np.concatenate([point.lagrangian_gradient(multipliers), -point.g]) * self.units

    def error(self, z: Array, R: Array) -> float:
        """The natural residual, relative to z."""
        return norm_inf(z - self.clip(z - R)) / (norm_inf(z) or 1e-300)

    def linearise(self, point: Point, multipliers: Array) -> None:
        """Make `K` the Jacobian of R at this point."""
        if not self.conditions.piecewise_affine:
            J, B, _ = self.conditions.derivatives(point, multipliers)
            self.K, self._factorised = self._scaled(saddle(J, point.G, -B)), None

    def face_solver(self, free: Index) -> Solver | None:
        """Nearly the inverse of the part of K on these entries."""
        K = self.K
        if self._factorised is not None and (solve := _bordered(K, *self._factorised, free)):
            return solve
        solve = factorised(shifted(part(K, free, free), _REGULARISATION), overwrite=True)
        self._factorised = (
            (free, solve) if solve and is_dense(K) and free.size > MOST_DENSE_VARIABLES else None
        )
        return solve

    def barrier_solver(self, barrier: Array) -> Solver | None:
        """The inverse of K + diag(barrier), with one step of refinement."""
        K, n, diagonal = self.K, self.n, barrier + _REGULARISATION
        if is_dense(K) and barrier.size > 3 * n:  # With many rows, their multipliers are eliminated.
            left, right, give = K[:n, n:], K[n:, :n], diagonal[n:]
            reduced = factorised(shifted(K[:n, :n] - (left / give) @ right, diagonal[:n]))
            if reduced is None:
                return None

            def eliminated(side: Array) -> Array:
                move = reduced(side[:n] - left @ (side[n:] / give))
                return np.concatenate([move, (side[n:] - right @ move) / give])

            return _refined(eliminated, K, barrier)
        solve = factorised(shifted(K.copy(), diagonal), overwrite=True)
        return solve and _refined(solve, K, barrier)


def _bordered(K: Array, old: Index, solve: Solver, free: Index) -> Solver | None:
    """The inverse of K on a face, from that on an old one; None if that saves no time or loses accuracy.

    Entries that join border the old matrix with their rows and columns, and those that leave with unit
    vectors, which hold them at 0. Only the border's Schur complement is factorised.
    """
    joined, (left,) = np.setdiff1d(free, old), np.nonzero(~np.isin(old, free))
    if not 0 < (k := joined.size) + left.size <= _NEARBY * old.size:
        return None
    units = (left[:, None] == np.arange(old.size)).astype(float)
    rows, response = np.r_[part(K, joined, old), units], solve(np.c_[K[np.ix_(old, joined)], units.T])
    complement = -rows @ response
    complement[:k, :k] += shifted(part(K, joined, joined), _REGULARISATION)
    if (solve_border := factorised(complement)) is None:
        return None

    def bordered(side: Array) -> Array:
        whole = np.zeros(len(K))
        whole[free] = side
        inner = solve(whole[old])
        border = solve_border(np.r_[whole[joined], np.zeros(left.size)] - rows @ inner)
        whole[old], whole[joined] = inner - response @ border, border[:k]
        return whole[free]

    probe, moved = np.cos(np.arange(free.size)), np.zeros(len(K))
    moved[free] = bordered(probe)
    return bordered if norm_inf((K @ moved + _REGULARISATION * moved)[free] - probe) <= _BORDERED else None


def _refined(solve: Solver, K: Matrix, barrier: Array) -> Solver:
    def refined(side: Array) -> Array:
        move = solve(side)
        return move + solve(side - K @ move - barrier * move)

    return refined
