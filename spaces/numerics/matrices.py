"""One set of operations for vectors and for diagonal, dense and sparse matrices.

A `Matrix` comes in one of three forms, and each function here takes all that make sense for it:

    diagonal   a one-dimensional numpy array, which holds the diagonal of a square matrix
    dense      a two-dimensional numpy array
    sparse     a sparse array of scipy's

These functions run in every step of every method, mostly on short vectors, where the time goes into calls and
not into arithmetic. That is why some avoid the obvious numpy function.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.effort import SMALL_ORDER, Effort

# A dense matrix costs n^2 in memory and n^3 to factorise, and one is built in every Newton step.
MOST_DENSE_VARIABLES = 300
"""The most variables for which a dense Hessian is built."""

# From about this length on, a copy of a vector costs more than a further call of numpy.
_LONG_VECTOR = 10_000
# Pieces of about this many entries, 256 kB, stay in the processor's cache.
_PIECE_ENTRIES = 2**15
# Beyond this many entries, a few copies of a matrix in a row take long enough to bear on a time limit. So the
# functions that copy one look at the clock first.
_LARGE_MATRIX = 10**6


def norm2(v: Array) -> float:
    """The plain 2-norm, safe from overflow."""
    if not v.size:
        return 0.0
    return float(blas.dnrm2(v))


def norm_inf(v: Array) -> float:
    """The largest absolute entry; 0 if there is none, and NaN if an entry is NaN."""
    if 0 < v.size < _LONG_VECTOR:
        # `argmax` has far less overhead than `max`, and it too stops at a NaN.
        sizes = abs(v)
        return sizes.item(sizes.argmax())
    if not v.size:
        return 0.0
    return float(np.maximum(v.max(), -v.min()))


def greatest(v: Array) -> float:
    """The greatest of the entries and 0, or NaN. On short vectors this is several times faster than `max`."""
    if not v.size:
        return 0.0
    # Python's `max` keeps a NaN only in the first place.
    return max(v.item(v.argmax()), 0.0)


def is_finite(v: Array) -> bool:
    """Whether every entry is finite."""
    return norm_inf(v) < np.inf


def water_level(heights: Array, rates: Array, total: float) -> float:
    """The t with sum(rates * max(heights - t, 0)) = total, for positive rates.

    This is the threshold in the projection on a simplex, or on a ball of the 1-norm.
    """
    order = np.argsort(-heights)
    # If just the k greatest heights lie above t, the equation is linear, and gives the k-th candidate.
    # Any other k understates the sum, and so gives a lower t: the true level is the greatest candidate.
    volumes = np.cumsum((rates * heights)[order])
    candidates = (volumes - total) / np.cumsum(rates[order])
    return float(candidates.max())


def is_dense(M: Matrix) -> bool:
    """Whether M is a numpy array, diagonal or full."""
    return isinstance(M, np.ndarray)


def is_zero(M: Matrix) -> bool:
    """Whether every entry of a dense or sparse M is 0."""
    # The diagonal mostly settles it without a pass over the whole matrix.
    if M.diagonal().any():
        return False
    if is_dense(M):
        return not M.any()
    return not M.count_nonzero()


def times(M: Matrix, v: Array) -> Array:
    """The product M v."""
    if M.ndim == 1:
        return M * v
    return M.dot(v)


def absolute_times(M: Matrix, v: Array) -> Array:
    """The product abs(M) v. A large dense M is taken some rows at a time, so that it is never copied."""
    if M.ndim == 1 or not is_dense(M) or M.size < 2 * _PIECE_ENTRIES:
        return times(abs(M), v)
    pieces = np.array_split(M, M.size // _PIECE_ENTRIES)
    return np.concatenate([abs(piece).dot(v) for piece in pieces])


def to_dense(M: Matrix) -> Array:
    """M as a two-dimensional array. One that is so already is not copied."""
    if is_dense(M) and M.ndim == 2:
        return M
    rows = M.shape[0]
    columns = M.shape[-1]
    if rows * columns > SMALL_ORDER**2:
        Effort(
            f"a dense {rows} by {columns} matrix", operations=rows * columns, memory=8 * rows * columns
        ).require()
    if M.ndim == 2:
        return M.toarray()
    dense = np.zeros((M.size, M.size))
    # In the flat array of an n by n matrix, the diagonal is every (n + 1)-th entry.
    dense.ravel()[:: M.size + 1] = M
    return dense


def to_sparse(M: Matrix) -> Matrix:
    """M as a sparse array in compressed rows."""
    if M.ndim == 1:
        return sparse.diags_array(M, format="csr")
    return sparse.csr_array(M)


def diagonal_of(M: Matrix) -> Array:
    """The diagonal of a square M."""
    if M.ndim == 1:
        return M
    return M.diagonal()


def compact(M: Matrix) -> Matrix:
    """A square M in the diagonal form if it is 0 off the diagonal; else M as it is."""
    if M.ndim == 1:
        return M
    diagonal = M.diagonal()
    nonzeros = np.count_nonzero(M) if is_dense(M) else M.count_nonzero()
    if nonzeros == np.count_nonzero(diagonal):
        # A view of the diagonal would keep the whole matrix alive.
        return diagonal.copy()
    return M


def add(M: Matrix | None, N: Matrix | None) -> Matrix:
    """M + N for square matrices, in the cheapest form that holds the sum. None stands for zero."""
    if M is None:
        return N
    if N is None:
        return M
    if M.ndim == N.ndim == 1:
        return M + N
    # If either is a full array then so is the sum. Let M be that one.
    if is_dense(N) and N.ndim == 2:
        M, N = N, M
    if is_dense(M) and M.ndim == 2:
        if M.size > _LARGE_MATRIX:
            watch_clock()
        if N.ndim == 1:
            return shifted(M.copy(), N)
        return M + N
    return to_sparse(M) + to_sparse(N)


def shifted(M: Matrix, shift: float | Array) -> Matrix:
    """M + diag(shift), for a dense or sparse M. A dense M is changed in place."""
    if not is_dense(M):
        diagonal = shift + np.zeros(M.shape[0])
        return M + to_sparse(diagonal)
    M.flat[:: len(M) + 1] += shift
    return M


def weighted_sum(weights: Array, matrices: Sequence[Matrix]) -> Matrix:
    """The sum of one or more square matrices under these weights. It may be one of them, not a copy."""
    total = None
    for weight, M in zip(weights, matrices):
        # The usual case, one criterion with the weight 1, copies nothing.
        if weight != 1:
            M = weight * M
        total = add(total, M)
    return total


def part(M: Matrix, rows: Index, columns: Index) -> Matrix:
    """The submatrix of a dense or sparse M in the rows and columns with these numbers."""
    if is_dense(M):
        if M.size > _LARGE_MATRIX:
            watch_clock()
        return M.take(rows, 0).take(columns, 1)
    return to_sparse(M)[rows][:, columns]


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """The rows of all blocks, one below another. The result is sparse if a block that has rows is."""
    filled = [block for block in blocks if block.shape[0]]
    if not filled:
        return blocks[0]  # It has no rows, but the right number of columns.
    if len(filled) == 1:
        return filled[0]
    if all(map(is_dense, filled)):
        return np.concatenate(filled)
    return sparse.vstack([sparse.csr_array(block) for block in filled], format="csr")


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Square matrices along a diagonal, in the cheapest form that holds them."""
    if all(block.ndim == 1 for block in blocks):
        return np.concatenate(blocks)
    n = sum(block.shape[0] for block in blocks)
    if n > MOST_DENSE_VARIABLES:
        sparse_blocks = [to_sparse(block) for block in blocks]
        return sparse.csr_array(sparse.block_diag(sparse_blocks, format="csr"))
    joined = np.zeros((n, n))
    start = 0
    for block in blocks:
        stop = start + block.shape[0]
        joined[start:stop, start:stop] = to_dense(block)
        start = stop
    return joined


def with_rank_one(H: Matrix, v: Array, a: float) -> Matrix:
    """H + a v v'. Where that would fill a large diagonal or sparse H, it returns H alone, as an estimate."""
    if not a:
        return H
    is_small = v.size <= MOST_DENSE_VARIABLES
    is_full_already = H.size == v.size**2
    if is_small or is_full_already:
        return to_dense(H) + a * np.outer(v, v)
    return H


def split(v: Array, sizes: Sequence[int]) -> list[Array]:
    """Consecutive pieces of v with these sizes, and then the rest as a last piece. They are views."""
    cuts = [0, *accumulate(sizes), None]
    return [v[start:end] for start, end in pairwise(cuts)]


def row_lengths(A: Matrix) -> Array:
    """The 2-norm of each row."""
    if A.ndim == 1:
        return np.abs(A)
    if is_dense(A):
        return np.sqrt(np.vecdot(A, A))
    return np.sqrt(A.multiply(A).sum(axis=1))


def scale_rows(factors: Array, A: Matrix) -> Matrix:
    """The product diag(factors) A, in the form of A."""
    if not is_dense(A):
        return sparse.diags_array(factors, format="csr") @ A
    if A.ndim == 1:
        return factors * A
    if A.size > _LARGE_MATRIX:
        watch_clock()
    return factors[:, None] * A


def scale_columns(A: Matrix, factors: Array) -> Matrix:
    """The product A diag(factors), in the form of A."""
    if is_dense(A):
        if A.size > _LARGE_MATRIX:
            watch_clock()
        return A * factors
    return A @ sparse.diags_array(factors, format="csr")


def saddle(J: Matrix, A: Matrix, B: Matrix, shift: float | Array = 0.0) -> Matrix:
    """The saddle-point matrix of an n by n J and k by n matrices A and B. It is dense if J is.

        [ J   A'           ]
        [ B   -diag(shift) ]

    Without rows in A and B, it is J itself and not a copy.
    """
    n = J.shape[0]
    k = A.shape[0]
    if not k:
        return J
    if not is_dense(J):
        corner = to_sparse(-shift * np.ones(k))
        return sparse.block_array([[J, to_sparse(A).T], [to_sparse(B), corner]])
    M = np.empty((n + k, n + k))
    M[:n, :n] = J
    M[:n, n:] = to_dense(A).T
    M[n:, :n] = to_dense(B)
    M[n:, n:] = -shift * np.eye(k)
    return M
