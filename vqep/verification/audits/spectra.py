"""Proved bounds on the eigenvalues and norms of large matrices.

A float stands for the decimal that it prints as. The bounds are computed in floating point, and then moved
to the safe side by more than the rounding. Two facts make that a proof:

- Weyl's inequality: a symmetric perturbation E moves no eigenvalue of a symmetric matrix by more than
  norm(E), which is at most the Frobenius norm of E.
- The backward error of Cholesky's method (Higham, Accuracy and Stability of Numerical Algorithms).

|h| is the Euclidean length of h, and A' is the transpose of A.
"""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy
from scipy import sparse

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from vqep.model.exact.problems import decimal
from vqep.verification.audits.bounds import Range, rounded_down
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.checker.matrices import eliminates

# The relative error that is allowed in each entry, and in any short computation from the entries.
_ENTRY_ERROR = 1e-13
# Between these sizes no product of two entries overflows or underflows, so all errors are relative.
_SMALLEST_ENTRY = 1e-100
_LARGEST_ENTRY = 1e100
# Dense factorisations cost n^3. Larger matrices get only Gershgorin's bound.
_LARGEST_DENSE = 2000
# Fractions are slow, and their digits grow in an elimination. These limit the order and the entries.
_LARGEST_ELIMINATION = 12
_MOST_FRACTIONS = 30_000
# A round eigenvalue is looked for this many allowed errors above the bound, which lies a little below it.
_ERRORS_TO_ROUND_NUMBER = 1000
# A norm's bound is widened by `_ENTRY_ERROR` for each term of a sum, and so many times more for its powers.
_ERRORS_IN_POWERS = 100

# A sparse matrix of fractions: for each row, its entries by their columns.
_FractionRows = list[dict[int, Fraction]]


class ExactMatrix:
    """A matrix A that is known by its entries.

    Attributes:
        entries: A as a sparse matrix that stores no zeros.
        exact: whether the entries are the true ones. If not, each may be off by a few roundings.
    """

    def __init__(self, entries: Matrix, exact: bool = True) -> None:
        self.exact = exact
        self.entries = sparse.csr_array(entries, dtype=float, copy=True)
        self.entries.sum_duplicates()
        self.entries.eliminate_zeros()
        sizes = np.abs(self.entries.data)
        if not ((sizes > _SMALLEST_ENTRY) & (sizes < _LARGEST_ENTRY)).all():
            raise Undecided("the entries of a matrix are too large or too small to bound its rounding")

    @cached_property
    def key(self) -> tuple[tuple[int, int], bytes, bytes, bytes]:
        """A value that can be hashed and ordered, and is equal for equal matrices."""
        A = self.entries
        return A.shape, A.data.tobytes(), A.indices.astype(int).tobytes(), A.indptr.astype(int).tobytes()

    @cached_property
    def T(self) -> ExactMatrix:
        """The transpose."""
        transpose = ExactMatrix(self.entries.T, self.exact)
        # Transposing twice gives this very object, with the bounds that it has cached.
        transpose.T = self
        return transpose

    def scaled(self, rows: Array, columns: Array) -> ExactMatrix:
        """diag(rows) A diag(columns)."""
        if (rows == 1).all() and (columns == 1).all():
            return self
        return ExactMatrix(sparse.diags_array(rows) @ self.entries @ sparse.diags_array(columns), exact=False)

    def least(self, side: int = 1) -> sympy.Expr:
        """A lower bound on side * h'Ah for |h| = 1, where side is 1 or -1.

        The least such value is the least eigenvalue of the symmetric part of side * A.
        """
        A = side * self.entries
        error = _ENTRY_ERROR * float(np.linalg.norm(A.data))
        bound = _least_eigenvalue((A + A.T) / 2, error)
        if not self.exact:
            return bound
        pattern = sparse.coo_array(A + A.T)
        if pattern.nnz > _MOST_FRACTIONS:
            return bound
        # Rounding hides a bound that is attained, such as the 0 of a skew matrix or a graph's Laplacian.
        rows = _symmetric_part(A, pattern)
        if len(rows) <= _LARGEST_ELIMINATION and bound.is_finite:
            bound = _raised_to_round_number(bound, rows, error)
        return max(bound, _gershgorin_bound(rows))

    def _least_square(self, side: int) -> sympy.Expr:
        """A lower bound on side * |A h|^2 for |h| = 1, which is the least eigenvalue of side * A'A."""
        A = self.entries
        # Each entry of A'A is a sum with one term, and so one rounding, for each row of A.
        relative_error = _ENTRY_ERROR + A.shape[0] * np.finfo(float).eps
        error = relative_error * float(A.data @ A.data)
        if max(A.shape) <= _LARGEST_DENSE:
            A = A.toarray()
        return _least_eigenvalue(side * (A.T @ A), error)

    @cached_property
    def squares(self) -> Range:
        """Bounds on |A h|^2 for |h| = 1."""
        rows, columns = self.entries.shape
        low = sympy.S.Zero
        # A matrix with fewer rows than columns maps some h to 0.
        if rows >= columns:
            low = max(low, self._least_square(1))
        return Range(low, self.norm**2)

    @cached_property
    def norm(self) -> sympy.Expr:
        """An upper bound on |A h| for |h| = 1."""
        A = self.entries
        if self.exact:
            most_in_a_row = np.diff(A.indptr).max()
            most_in_a_column = np.bincount(A.indices).max(initial=0)
            if max(most_in_a_row, most_in_a_column) <= 1:
                # A is diagonal but for the order of its rows, so its norm is its largest entry.
                return decimal(np.abs(A.data).max(initial=0))
        # A and A' have the same norm. Take the one with the smaller A'A; the keys break a tie.
        if (A.shape[1], self.key) > (A.shape[0], self.T.key):
            return self.T.norm
        largest_square = float(-self._least_square(-1))
        return sympy.Rational(largest_square**0.5 * (1 + _ENTRY_ERROR))


def _symmetric_part(A: sparse.csr_array, pattern: sparse.coo_array) -> _FractionRows:
    """(A + A') / 2 in fractions. `pattern` has an entry wherever that has one."""
    rows: _FractionRows = [{} for _ in range(A.shape[0])]
    if pattern.nnz == 0:
        return rows
    entries = A[pattern.row, pattern.col].tolist()
    mirrored = A[pattern.col, pattern.row].tolist()
    for i, j, a_ij, a_ji in zip(pattern.row.tolist(), pattern.col.tolist(), entries, mirrored):
        rows[i][j] = (Fraction(repr(a_ij)) + Fraction(repr(a_ji))) / 2
    return rows


def _gershgorin_bound(rows: _FractionRows) -> sympy.Rational:
    """Gershgorin's theorem: no eigenvalue of a symmetric S is below each S_ii - sum of |S_ij| for j != i."""
    left_ends = []
    for i, row in enumerate(rows):
        radius = sum(abs(entry) for j, entry in row.items() if j != i)
        left_ends.append(row.get(i, 0) - radius)
    return sympy.Rational(min(left_ends))


def _raised_to_round_number(bound: sympy.Expr, rows: _FractionRows, error: float) -> sympy.Expr:
    """A bound on the eigenvalues of a symmetric S, raised to a round number c if S - c I is semidefinite."""
    reach = _ERRORS_TO_ROUND_NUMBER * error
    guess = rounded_down(bound + sympy.Rational(reach))
    # Near 0 the numbers of three digits lie so close that rounding would not give 0 itself.
    if abs(guess) <= 2 * reach or not guess.is_finite:
        guess = sympy.S.Zero
    shifted = []
    for i, row in enumerate(rows):
        dense_row = [row.get(j, Fraction()) for j in range(len(rows))]
        dense_row[i] -= Fraction(guess.p, guess.q)
        shifted.append(dense_row)
    if eliminates(shifted, _sign):
        return max(bound, guess)
    return bound


def _sign(number: Fraction) -> int:
    if number > 0:
        return 1
    if number < 0:
        return -1
    return 0


def _least_eigenvalue(S: Matrix, error: float) -> sympy.Expr:
    """A lower bound on the eigenvalues of each symmetric matrix within `error` of S in norm.

    If Cholesky's method completes on B in floating point, then it has factorised B + E exactly, with
    norm(E) <= g / (1 - g) trace(B) and g about (n + 1) eps / 2. So B has no eigenvalue below -norm(E).
    Here B is S less a little under its computed least eigenvalue.
    """
    n = S.shape[0]
    diagonal = S.diagonal()
    row_sums = abs(S).sum(axis=1)
    # About 8 g, which leaves room for the roundings in forming B and the bounds themselves.
    rounding = 4 * (n + 2) * np.finfo(float).eps
    # Gershgorin's discs. The sums hold the diagonal too, so its size is added back.
    bound = (diagonal + np.abs(diagonal) - row_sums * (1 + rounding)).min()
    if n <= _LARGEST_DENSE:
        if sparse.issparse(S):
            S = sparse.csr_array(S).toarray()
        with suppress(np.linalg.LinAlgError):
            guess = np.linalg.eigvalsh(S)[0]
            # One margin makes B definite, and a second covers norm(E).
            margin = rounding * (np.abs(diagonal).sum() + n * abs(guess))
            np.linalg.cholesky(S - (guess - margin) * np.eye(n))
            bound = max(bound, guess - 2 * margin)
    return sympy.Rational(float(bound - error))


def distortion(space: BanachSpace, weighted: bool) -> Range:
    """Bounds on norm(h)^2, in the norm of the space, for the h with sum h_i^2 = 1.

    If `weighted`, they are for the h with sum w_i h_i^2 = 1, where w holds the weights of the space.
    """
    weights = space.weights
    p = space.separable_power
    if p == 2 and (weighted or space.unweighted):
        return Range(sympy.S.One, sympy.S.One)
    if p is None:
        if space.metric is None or (weighted and space.metric is not space.pairing):
            return Range(sympy.S.Zero, sympy.oo)
        # norm(h)^2 = h'Gh lies between the extreme eigenvalues of the Gram matrix G.
        gram = ExactMatrix(space.metric, exact=False)
        return Range(max(gram.least(), sympy.S.Zero), -gram.least(-1))
    # Hoelder's inequality gives one end, and a point with a single entry the other.
    low, high = np.sort(np.array([weights.min(), weights.sum()]) ** (2 / p - 1))
    if not weighted:
        low = low * weights.min()
        high = high * weights.max()
    slack = _ENTRY_ERROR * (_ERRORS_IN_POWERS + space.n)
    return Range(sympy.Rational(float(low * (1 - slack))), sympy.Rational(float(high * (1 + slack))))
