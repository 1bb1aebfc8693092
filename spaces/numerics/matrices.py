"""One set of operations for diagonal, dense and sparse matrices."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from spaces.numerics.arrays import Array, Index, Matrix

MOST_DENSE_VARIABLES = 300
"""The most variables for which a dense Hessian is built."""
_SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}, "panel_size": 6, "relax": 1}


def norm2(v: Array) -> float:
    """The plain 2-norm, safe from overflow."""
    return float(blas.dnrm2(v)) if v.size else 0.0


def norm_inf(v: Array) -> float:
    """The largest absolute entry."""
    if 0 < v.size < 10_000:
        return (sizes := abs(v)).item(sizes.argmax())
    return float(np.maximum(v.max(), -v.min())) if v.size else 0.0


def greatest(v: Array) -> float:
    """The greatest of the entries and 0, or NaN. On short vectors this is several times faster than `max`."""
    return max(v.item(v.argmax()), 0.0) if v.size else 0.0


def is_finite(v: Array) -> bool:
    """Whether every entry is."""
    return norm_inf(v) < np.inf


def water_level(heights: Array, rates: Array, total: float) -> float:
    """The t with sum(rates * max(heights - t, 0)) = total, by a sort."""
    order = np.argsort(-heights)
    return float(((np.cumsum((rates * heights)[order]) - total) / np.cumsum(rates[order])).max())


def is_dense(M: Matrix) -> bool:
    """Whether M is a numpy array, diagonal or full."""
    return isinstance(M, np.ndarray)


def is_zero(M: Matrix) -> bool:
    """Whether M has no other entry."""
    return not (M.diagonal().any() or (M.any() if is_dense(M) else M.count_nonzero()))


def times(M: Matrix, v: Array) -> Array:
    """M v."""
    return M * v if M.ndim == 1 else M.dot(v)


def absolute_times(M: Matrix, v: Array) -> Array:
    """abs(M) v, with no copy of a large M."""
    if M.ndim == 1 or not is_dense(M) or M.size < 2**16:
        return times(abs(M), v)
    return np.concatenate([abs(block).dot(v) for block in np.array_split(M, M.size // 2**15)])


def to_dense(M: Matrix) -> Array:
    """M as a two-dimensional array."""
    if not is_dense(M):
        return M.toarray()
    if M.ndim == 2:
        return M
    dense = np.zeros((M.size, M.size))
    dense.ravel()[:: M.size + 1] = M
    return dense


def to_sparse(M: Matrix) -> Matrix:
    """M in compressed rows."""
    return sparse.diags_array(M, format="csr") if M.ndim == 1 else sparse.csr_array(M)


def diagonal_of(M: Matrix) -> Array:
    """The diagonal of a square M."""
    return M if M.ndim == 1 else M.diagonal()


def compact(M: Matrix) -> Matrix:
    """The diagonal of a square M that has no other entry; else M."""
    if M.ndim == 1:
        return M
    diagonal = M.diagonal()
    entries = np.count_nonzero(M) if is_dense(M) else M.count_nonzero()
    return diagonal.copy() if entries == np.count_nonzero(diagonal) else M


def add(M: Matrix | None, N: Matrix | None) -> Matrix:
    """M + N for square matrices in the cheapest form that holds it; None is zero."""
    if M is None or N is None:
        return N if M is None else M
    if M.ndim == N.ndim == 1:
        return M + N
    if is_dense(N) and N.ndim == 2:
        M, N = N, M
    if is_dense(M) and M.ndim == 2:
        return shifted(M.copy(), N) if N.ndim == 1 else M + N
    return to_sparse(M) + to_sparse(N)


def shifted(M: Matrix, shift: float | Array) -> Matrix:
    """M + diag(shift). A dense M is changed in place."""
    if not is_dense(M):
        return M + to_sparse(shift + np.zeros(M.shape[0]))
    M.flat[:: len(M) + 1] += shift
    return M


def weighted_sum(weights: Array, matrices: Sequence[Matrix]) -> Matrix:
    """The sum of square matrices under these weights."""
    return reduce(add, [M if w == 1 else w * M for w, M in zip(weights, matrices)])


def part(M: Matrix, rows: Index, columns: Index) -> Matrix:
    """The entries of a dense or sparse M in these rows and columns."""
    return M.take(rows, 0).take(columns, 1) if is_dense(M) else to_sparse(M)[rows][:, columns]


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """The rows of all blocks, sparse if one of them is."""
    filled = [block for block in blocks if block.shape[0]]
    if len(filled) < 2:
        return (filled or blocks)[0]
    if all(map(is_dense, filled)):
        return np.concatenate(filled)
    return sparse.vstack([sparse.csr_array(block) for block in filled], format="csr")


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Square matrices along a diagonal, in the cheapest form that holds them."""
    if all(block.ndim == 1 for block in blocks):
        return np.concatenate(blocks)
    if (n := sum(block.shape[0] for block in blocks)) > MOST_DENSE_VARIABLES:
        return sparse.csr_array(sparse.block_diag([to_sparse(block) for block in blocks], format="csr"))
    joined, start = np.zeros((n, n)), 0
    for block in map(to_dense, blocks):
        joined[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    return joined


def with_rank_one(H: Matrix, v: Array, a: float) -> Matrix:
    """H + a v v', or H alone where that would fill a large matrix."""
    return (
        to_dense(H) + a * np.outer(v, v)
        if a and (v.size <= MOST_DENSE_VARIABLES or H.size == v.size**2)
        else H
    )


def split(v: Array, sizes: Sequence[int]) -> list[Array]:
    """Consecutive pieces of v with these sizes, and then the rest."""
    return [v[start:end] for start, end in pairwise([0, *accumulate(sizes), None])]


def row_lengths(A: Matrix) -> Array:
    """The 2-norm of each row."""
    if A.ndim == 1:
        return np.abs(A)
    return np.sqrt(np.vecdot(A, A) if is_dense(A) else A.multiply(A).sum(axis=1))


def scale_rows(factors: Array, A: Matrix) -> Matrix:
    """diag(factors) A."""
    if is_dense(A):
        return factors * A if A.ndim == 1 else factors[:, None] * A
    return sparse.diags_array(factors, format="csr") @ A


def scale_columns(A: Matrix, factors: Array) -> Matrix:
    """A diag(factors)."""
    return A * factors if is_dense(A) else A @ sparse.diags_array(factors, format="csr")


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


def saddle(J: Matrix, A: Matrix, B: Matrix, shift: float | Array = 0.0) -> Matrix:
    """The matrix with the rows [J, A'] and [B, -diag(shift)], dense if J is."""
    n, k = J.shape[0], A.shape[0]
    if not k:
        return J
    if not is_dense(J):
        return sparse.block_array([[J, to_sparse(A).T], [to_sparse(B), to_sparse(-shift * np.ones(k))]])
    M = np.empty((n + k, n + k))
    M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:] = J, to_dense(A).T, to_dense(B), -shift * np.eye(k)
    return M


def damped_solve(M: Matrix, side: Array, damping: float) -> Array | None:
    """The d that minimises |M d - side|^2 + |damping d|^2, without squaring M's condition number."""
    if not damping or not side.size:
        solve = factorised(M)
        return None if solve is None else solve(side)
    diagonal = np.full(side.size, damping)
    solve = factorised(saddle(np.diag(diagonal) if is_dense(M) else to_sparse(diagonal), M.T, M.T, damping))
    return None if solve is None else solve(np.concatenate([side, np.zeros(M.shape[1])]))[side.size :]
