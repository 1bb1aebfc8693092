"""The conditions as one complementarity problem over a box, in balanced units.

The unknown is z = (x, multipliers) / units, and the problem is

    z = clip(z - R(z)),    R = (F + G' multipliers, -g) * units.

F is the field, g <= 0 are the constraints, and the rows of G are their gradients. clip moves z into a box,
which holds the bounds of x, and the lower bound 0 for the multiplier of each inequality. R is multiplied by
the same units that z is divided by, which keeps a monotone problem monotone. With J and B the derivatives in
x of F + G' multipliers and of g, the Jacobian of R is

    K = diag(units) [[J, G'], [-B, 0]] diag(units).

The units give K rows of length about one at the first point, whatever the problem's own units (Ruiz, "A
scaling algorithm to equilibrate both rows and columns norms in matrices").
"""

from collections.abc import Callable
from typing import NamedTuple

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
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.linearisation import TINY_DIVISOR, stiffness_of
from vqep.model.kkt.points import Point

Solver = Callable[[Array], Array]
"""A factorised matrix: the map from a right-hand side to the solution."""

# Rounds of Ruiz's scaling. The units need only the right order of magnitude, and each round is a product.
_EQUILIBRATION_SWEEPS = 3
# A diagonal entry below this share of its row, as in a skew matrix, does not show the row's scale.
_NEGLIGIBLE_DIAGONAL = 1e-8
# Keeps the unit of a multiplier finite where its constraint has no gradient, with room for products of units.
_LEAST_SQUARED_GRADIENT = 1e-100
# Added to the diagonal, it makes a singular monotone system solvable. Refinement then removes its effect.
_REGULARISATION = 1e-10
# A face that differs in this share of its entries is bordered in half the time of a new factorisation.
_MOST_BORDERED_SHARE = 0.12
# The relative residual that bordering may leave. On a singular face it leaves more.
_BORDERING_TOLERANCE = 1e-8
# If z has more than this many entries for each variable, eliminating the multipliers shrinks K enough to pay.
_ELIMINATION_RATIO = 3


class _FactorisedFace(NamedTuple):
    """The free entries of a face, and the solver for the part of K on them."""

    free: Index
    solve: Solver


class Complementarity:
    """The problem z = clip(z - R(z)), with its units taken at the given point and multipliers.

    Attributes:
        conditions: the conditions in the problem's own units.
        n: the number of variables. z[:n] stands for x, and z[n:] for the multipliers.
        units: the size of each unknown at which its entry of z is one.
        lower, upper: the bounds of z.
        K: the Jacobian of R, at the point of the last `linearise` or else at the first point.
    """

    def __init__(self, conditions: Conditions, point: Point, multipliers: Array) -> None:
        self.conditions = conditions
        self.n = point.x.size
        J, B, rows = conditions.derivatives(point, multipliers)
        unscaled = saddle(J, point.G, -B)
        squares = unscaled * unscaled
        self.units = _balanced_units(point, J, rows, squares)

        region = conditions.region
        multiplier_lower = np.where(point.equal, -np.inf, 0.0)
        multiplier_upper = np.full(point.g.size, np.inf)
        # A bound may be a single number, which the sum with 0 * x spreads over all coordinates.
        self.lower = np.concatenate([region.lower + 0 * point.x, multiplier_lower]) / self.units
        self.upper = np.concatenate([region.upper + 0 * point.x, multiplier_upper]) / self.units
        self.K = self._scaled(unscaled, out=squares)
        self._last_face: _FactorisedFace | None = None

    def _scaled(self, matrix: Matrix, out: Array | None = None) -> Matrix:
        """diag(units) matrix diag(units). A dense result is written to `out`, which saves a large array."""
        if not is_dense(matrix):
            return scale_rows(self.units, scale_columns(matrix, self.units))
        scaled = np.multiply(matrix, self.units, out=out)
        scaled *= self.units[:, None]
        return scaled

    def joined(self, x: Array, multipliers: Array) -> Array:
        """The z of a point and its multipliers."""
        return np.concatenate([x, multipliers]) / self.units

    def apart(self, z: Array) -> tuple[Array, Array]:
        """The x and the multipliers of z. Where z has reached a bound, x lies exactly on it."""
        region = self.conditions.region
        n = self.n
        z = self.clip(z)
        # Scaling a bound there and back can round it, so the bounds are copied instead.
        x = np.where(z[:n] == self.lower[:n], region.lower, z[:n] * self.units[:n])
        x = np.where(z[:n] == self.upper[:n], region.upper, x)
        return region.clip(x), z[n:] * self.units[n:]

    def clip(self, z: Array) -> Array:
        """z moved into the bounds."""
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def values(self, point: Point, multipliers: Array) -> Array:
        """R at this point and these multipliers."""
        return np.concatenate([point.lagrangian_gradient(multipliers), -point.g]) * self.units

    def error(self, z: Array, R: Array) -> float:
        """The largest entry of the natural residual z - clip(z - R), relative to the largest of z."""
        size = norm_inf(z)
        if size == 0:
            size = TINY_DIVISOR
        return norm_inf(z - self.clip(z - R)) / size

    def linearise(self, point: Point, multipliers: Array) -> None:
        """Make `K` the Jacobian of R at this point. The units stay as they are."""
        if self.conditions.piecewise_affine:
            return
        J, B, _ = self.conditions.derivatives(point, multipliers)
        self.K = self._scaled(saddle(J, point.G, -B))
        self._last_face = None

    def face_solver(self, free: Index) -> Solver | None:
        """A solver for the part of K on the free entries, slightly regularised; None if that is singular.

        `free` lists the entries of z that are not held at a bound, which make up a *face*. If it differs
        little from the last face that was factorised, those factors are used again, *bordered* by a row and a
        column for each entry that differs.
        """
        if self._last_face is not None:
            solve = _bordered_solver(self.K, self._last_face, free)
            if solve is not None:
                return solve
        solve = factorised(shifted(part(self.K, free, free), _REGULARISATION), overwrite=True)
        # Only a large dense factorisation costs enough to be worth bordering for the next face.
        if solve is not None and is_dense(self.K) and free.size > MOST_DENSE_VARIABLES:
            self._last_face = _FactorisedFace(free, solve)
        else:
            self._last_face = None
        return solve

    def barrier_solver(self, barrier: Array) -> Solver | None:
        """A solver for K + diag(barrier), with one step of iterative refinement; None if that is singular."""
        K = self.K
        diagonal = barrier + _REGULARISATION
        if is_dense(K) and barrier.size > _ELIMINATION_RATIO * self.n:
            solve = _eliminating_solver(K, diagonal, self.n)
        else:
            solve = factorised(shifted(K.copy(), diagonal), overwrite=True)
        if solve is None:
            return None

        def refined(side: Array) -> Array:
            move = solve(side)
            return move + solve(side - K @ move - barrier * move)

        return refined


def _balanced_units(point: Point, J: Matrix, rows: Array, squares: Matrix) -> Array:
    """The units in which the Jacobian has rows of length about one, or less.

    Args:
        point: where the Jacobian is taken.
        J: the Jacobian's block for x.
        rows: the lengths of the rows of J.
        squares: the squares of the entries of the whole unscaled Jacobian.
    """
    # The first guess makes the diagonal of J one, and then each constraint's gradient of length one.
    diagonal = abs(J.diagonal())
    slopes = np.where(diagonal > _NEGLIGIBLE_DIAGONAL * rows, diagonal, rows)
    of_variables = 1 / stiffness_of(point, slopes)
    of_multipliers = 1 / np.maximum((point.G * point.G) @ of_variables, _LEAST_SQUARED_GRADIENT)
    squared_units = np.concatenate([of_variables, of_multipliers])
    for _ in range(_EQUILIBRATION_SWEEPS):
        scaled_lengths = np.sqrt(squared_units * (squares @ squared_units))
        squared_units = squared_units / np.maximum(scaled_lengths, 1.0)
    return np.sqrt(squared_units)


def _eliminating_solver(K: Array, diagonal: Array, n: int) -> Solver | None:
    """A solver for K + diag(diagonal) that factorises only an n by n matrix; None if that is singular.

    The matrix is [[A, U], [V, D]], where the multipliers' block D is diagonal. So the multipliers can be
    eliminated, which leaves the Schur complement A - U inverse(D) V.
    """
    U = K[:n, n:]
    V = K[n:, :n]
    D = diagonal[n:]
    solve_complement = factorised(shifted(K[:n, :n] - (U / D) @ V, diagonal[:n]))
    if solve_complement is None:
        return None

    def solve(side: Array) -> Array:
        move = solve_complement(side[:n] - U @ (side[n:] / D))
        multiplier_change = (side[n:] - V @ move) / D
        return np.concatenate([move, multiplier_change])

    return solve


def _bordered_solver(K: Array, old: _FactorisedFace, free: Index) -> Solver | None:
    """A solver for K on a face, from that on an old one; None if that saves no time or loses accuracy.

    The old matrix A is bordered to [[A, U], [V, C]]. Entries that join the face bring their own rows and
    columns of K. Entries that leave it get unit vectors, which hold them at 0. Only the small Schur
    complement C - V inverse(A) U is factorised.
    """
    joining = np.setdiff1d(free, old.free)
    (leaving,) = np.nonzero(~np.isin(old.free, free))  # These are positions within the old face.
    if not 0 < joining.size + leaving.size <= _MOST_BORDERED_SHARE * old.free.size:
        return None
    unit_vectors = (leaving[:, None] == np.arange(old.free.size)).astype(float)
    V = np.r_[part(K, joining, old.free), unit_vectors]
    U = np.c_[K[np.ix_(old.free, joining)], unit_vectors.T]
    solved_U = old.solve(U)
    complement = -V @ solved_U
    complement[: joining.size, : joining.size] += shifted(part(K, joining, joining), _REGULARISATION)
    solve_complement = factorised(complement)
    if solve_complement is None:
        return None

    def solve(side: Array) -> Array:
        # This vector has a place for every entry of z. It holds the right-hand side, and then the solution.
        whole = np.zeros(len(K))
        whole[free] = side
        without_border = old.solve(whole[old.free])
        border_side = np.r_[whole[joining], np.zeros(leaving.size)]
        border = solve_complement(border_side - V @ without_border)
        whole[old.free] = without_border - solved_U @ border
        whole[joining] = border[: joining.size]
        return whole[free]

    # Bordering a nearly singular matrix loses digits, so the solver is tried on an arbitrary side.
    probe = np.cos(np.arange(free.size))
    solution = np.zeros(len(K))
    solution[free] = solve(probe)
    product = K @ solution + _REGULARISATION * solution
    if norm_inf(product[free] - probe) <= _BORDERING_TOLERANCE:
        return solve
    return None
