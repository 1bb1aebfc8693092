"""Linear systems and tests of definiteness, for diagonal, dense and sparse matrices.

A matrix is factorised once, by Cholesky's method or as LU, and the caller gets a `Solver` for as many
right-hand sides as it has. A matrix that cannot be factorised gives None and no exception, since the callers
expect that and have a remedy. LAPACK is called directly, because on small systems scipy's checks take longer
than the work. A large matrix is refused, by an exception, if there is no time or memory for it.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.effort import SMALL_ORDER, has_time_limit
from spaces.numerics.elimination import dense_factorisation, eigendecomposition, sparse_factorisation
from spaces.numerics.matrices import add, is_dense, norm_inf, row_lengths, saddle, to_sparse

Solver: TypeAlias = Callable[[Array], Array]
"""The map v -> inverse(M) v of a matrix M."""

# The share of the largest eigenvalue to which `definite` raises the small ones. A solve with the result
# then keeps about half the digits.
_EIGENVALUE_FLOOR = 1e-8
# How far below 0 rounding may take an eigenvalue, relative to a row's length: some hundreds of roundings.
_SEMIDEFINITE_SLACK = 1e-13

# SuperLU keeps a diagonal pivot unless it is below this share of its column's largest entry. Full partial
# pivoting would be more stable, but pivoting on a dense row would fill the factors.
_PIVOT_THRESHOLD = 1e-3
# A diagonal entry with this share of its column's absolute sum is far above that threshold, so it is likely
# to stay the pivot.
_STRONG_DIAGONAL = 0.1
# SuperLU's settings for pivots on the diagonal: a minimum-degree ordering of M + M'. The small panels and
# supernodes bear on speed and memory alone.
_SYMMETRIC_ORDERING = {
    "permc_spec": "MMD_AT_PLUS_A",
    "options": {"SymmetricMode": True},
    "panel_size": 6,
    "relax": 1,
}


def definite_solver(M: Matrix) -> Solver | None:
    """The map v -> inverse(M) v of a symmetric M, or None if M is not positive definite."""
    if M.ndim == 1:
        if not (M > 0).all():
            return None
        return lambda v: v / M
    if M.shape[0] > SMALL_ORDER:
        _require_room_to_factorise(M, symmetric=True)
    if is_dense(M):
        cholesky, failed = lapack.dpotrf(M)
        if failed:
            return None
        return lambda v: lapack.dpotrs(cholesky, v)[0]
    # scipy has no sparse Cholesky factorisation. But if LU permutes the rows just as the columns, the
    # diagonal of U holds Cholesky's pivots, and M is definite exactly if they are positive.
    try:
        lu = splu(M.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # M is singular.
        return None
    if (lu.U.diagonal() > 0).all() and (lu.perm_r == lu.perm_c).all():
        return lu.solve
    return None


def definite(H: Matrix) -> Matrix:
    """The symmetric H if it is positive definite; else H with its eigenvalues made positive.

    Negative eigenvalues change their sign, and those near 0 are raised. A sparse H is returned as it is,
    since the change would fill it, and so is a dense H that is not finite.
    """
    if H.ndim == 1:
        return np.where(H > 0, H, np.maximum(-H, _eigenvalue_floor(H)))
    if not is_dense(H) or not np.isfinite(H).all():
        return H
    if definite_solver(H) is not None:
        return H
    if len(H) > SMALL_ORDER:
        eigendecomposition(len(H)).require()
    values, vectors = np.linalg.eigh(H)
    positive_values = np.maximum(np.abs(values), _eigenvalue_floor(values))
    return (vectors * positive_values) @ vectors.T


def _eigenvalue_floor(values: Array) -> float:
    """The least eigenvalue that `definite` leaves in a matrix that has these."""
    largest = norm_inf(values)
    if largest == 0:
        return _EIGENVALUE_FLOOR
    return _EIGENVALUE_FLOOR * largest


def is_semidefinite(M: Matrix) -> bool:
    """Whether the symmetric M is positive semidefinite, up to rounding in each row."""
    # M is semidefinite if a tiny shift makes it definite. Each row is shifted by its own size, so that a
    # large row excuses no negative curvature in a small one.
    lengths = row_lengths(M)
    shift = _SEMIDEFINITE_SLACK * lengths
    # A row of zeros is coupled to no other, so any positive pivot will do there.
    shift[lengths == 0] = 1.0
    return definite_solver(add(M, shift)) is not None


def factorised(M: Matrix, overwrite: bool = False) -> Solver | None:
    """The map v -> inverse(M) v of a dense or sparse square M, or None if M is singular.

    With `overwrite`, the factors of a dense M may take its place in memory.
    """
    if not M.shape[0]:
        return lambda v: v
    if M.shape[0] > SMALL_ORDER:
        _require_room_to_factorise(M, symmetric=False)
    if not is_dense(M):
        return _sparse_solver(M)
    # The transpose is in LAPACK's own order, so it needs no copy. `trans=1` transposes it back.
    lu, pivots, failed = lapack.dgetrf(M.T, overwrite)
    if failed:
        return None
    return lambda v: lapack.dgetrs(lu, pivots, v, trans=1)[0]


def _require_room_to_factorise(M: Matrix, symmetric: bool) -> None:
    """Raise one of `effort.REFUSALS` if the factorisation would overrun the time limit or the memory."""
    if is_dense(M):
        dense_factorisation(len(M), symmetric).require()
    elif has_time_limit():
        sparse_factorisation(M).require()


def _sparse_solver(M: Matrix) -> Solver | None:
    """`factorised` for a sparse M, by SuperLU."""
    M = sparse.csc_array(M)
    M.eliminate_zeros()
    # SuperLU prints errors for a matrix that is singular by its pattern alone. A full diagonal rules that
    # out cheaply.
    if not M.diagonal().all() and structural_rank(M.T) < M.shape[0]:
        return None
    settings = {}
    if _pivots_stay_on_diagonal(M):
        # Then, as on a grid, a symmetric ordering halves the fill.
        settings = _SYMMETRIC_ORDERING
    try:
        return splu(M, diag_pivot_thresh=_PIVOT_THRESHOLD, **settings).solve
    except RuntimeError:  # M is singular.
        return None


def _pivots_stay_on_diagonal(M: Matrix) -> bool:
    """Whether M, in compressed columns, has a strong diagonal and no column that is nearly dense."""
    longest_column = np.diff(M.indptr).max()
    # A column counts as dense beyond 2 sqrt(n) entries, which is a rule of thumb.
    if longest_column > 2 * M.shape[0] ** 0.5:
        return False
    column_sums = abs(M).sum(axis=0)
    return (abs(M.diagonal()) >= _STRONG_DIAGONAL * column_sums).all()


def damped_solve(M: Matrix, side: Array, damping: float) -> Array | None:
    """The d that minimises |M d - side|^2 + |damping d|^2, or None if the system for it is singular.

    This is the step of Levenberg and Marquardt. The normal equations would square M's condition number, so
    it is taken from the equivalent system

        damping r + M d = side,      M'r - damping d = 0.

    Without damping, M must be square, and d solves M d = side.
    """
    if not damping or not side.size:
        solve = factorised(M)
        if solve is None:
            return None
        return solve(side)
    diagonal = np.full(side.size, damping)
    # The form of this corner decides whether the whole system is dense or sparse.
    corner = np.diag(diagonal) if is_dense(M) else to_sparse(diagonal)
    solve = factorised(saddle(corner, M.T, M.T, damping))
    if solve is None:
        return None
    r_and_d = solve(np.concatenate([side, np.zeros(M.shape[1])]))
    return r_and_d[side.size :]
