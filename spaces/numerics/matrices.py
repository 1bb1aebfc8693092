"""One set of operations for diagonal, dense and sparse matrices."""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from spaces.numerics.arrays import Array, Index, Matrix

MOST_DENSE_VARIABLES = 300
"""The most variables for which a dense Hessian is built."""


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
