"""Linear systems and tests of definiteness, for diagonal, dense and sparse matrices."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import add, is_dense, norm_inf, row_lengths, saddle, to_sparse

_SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}, "panel_size": 6, "relax": 1}


def definite_solver(M: Matrix) -> Callable[[Array], Array] | None:
    """The map v -> inverse(M) v of a symmetric M, or None if M is not positive definite."""
    if M.ndim == 1:
        return (lambda v: v / M) if (M > 0).all() else None
    if is_dense(M):
        factor, failed = lapack.dpotrf(M)
        return None if failed else lambda v: lapack.dpotrs(factor, v)[0]
    try:  # Without pivoting, the diagonal of U holds the pivots of the Cholesky factorisation.
        lu = splu(M.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return lu.solve if (lu.U.diagonal() > 0).all() and (lu.perm_r == lu.perm_c).all() else None


def definite(H: Matrix) -> Matrix:
    """H, or a positive definite matrix near it."""
    if H.ndim == 1:
        return np.where(H > 0, H, np.maximum(-H, 1e-8 * (norm_inf(H) or 1.0)))
    if not is_dense(H) or not np.isfinite(H).all() or definite_solver(H) is not None:
        return H
    values, vectors = np.linalg.eigh(H)
    return (vectors * np.maximum(np.abs(values), 1e-8 * (norm_inf(values) or 1.0))) @ vectors.T


def is_semidefinite(M: Matrix) -> bool:
    """Whether the symmetric M is positive semidefinite, up to rounding in each row."""
    sizes = row_lengths(M)
    return definite_solver(add(M, 1e-13 * sizes + (sizes == 0))) is not None


def factorised(M: Matrix, overwrite: bool = False) -> Callable[[Array], Array] | None:
    """The map v -> inverse(M) v of a square M, or None if M is singular."""
    if not M.shape[0]:
        return lambda v: v
    if is_dense(M):
        lu, pivots, failed = lapack.dgetrf(M.T, overwrite)  # The transpose is in LAPACK's own order.
        return None if failed else lambda v: lapack.dgetrs(lu, pivots, v, trans=1)[0]
    M = sparse.csc_array(M)
    M.eliminate_zeros()
    if not M.diagonal().all() and structural_rank(M.T) < M.shape[0]:  # On these, SuperLU prints errors.
        return None
    # Where the pivots will lie on the diagonal, as on a grid, a symmetric ordering halves the fill.
    thin = np.diff(M.indptr).max() <= 2 * M.shape[0] ** 0.5
    on_diagonal = thin and (abs(M.diagonal()) >= 0.1 * abs(M).sum(axis=0)).all()
    try:  # Pivoting on a dense row would fill the factors.
        return splu(M, diag_pivot_thresh=1e-3, **(_SYMMETRIC if on_diagonal else {})).solve
    except RuntimeError:
        return None


def damped_solve(M: Matrix, side: Array, damping: float) -> Array | None:
    """The d that minimises |M d - side|^2 + |damping d|^2, without squaring M's condition number."""
    if not damping or not side.size:
        solve = factorised(M)
        return None if solve is None else solve(side)
    diagonal = np.full(side.size, damping)
    solve = factorised(saddle(np.diag(diagonal) if is_dense(M) else to_sparse(diagonal), M.T, M.T, damping))
    return None if solve is None else solve(np.concatenate([side, np.zeros(M.shape[1])]))[side.size :]
