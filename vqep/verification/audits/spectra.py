"""Proved bounds on eigenvalues and norms of large matrices. A float is the decimal that it prints as."""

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
_LARGEST_DENSE, _LARGEST_EXACT, _MOST_FRACTIONS = 2000, 12, 30_000


class ExactMatrix:
    """A matrix that is known by its entries. Each may be off by a few roundings, unless it is `exact`."""

    def __init__(self, entries: Matrix, exact: bool = True) -> None:
        self.entries, self.exact = sparse.csr_array(entries, dtype=float, copy=True), exact
        self.entries.sum_duplicates()
        self.entries.eliminate_zeros()
        sizes = np.abs(self.entries.data)
        if not ((sizes > 1e-100) & (sizes < 1e100)).all():
            raise Undecided("the entries of a matrix are too large or too small to bound its rounding")

    @cached_property
    def key(self) -> tuple:
        """Equal for equal matrices."""
        A = self.entries
        return A.shape, A.data.tobytes(), *(part.astype(int).tobytes() for part in (A.indices, A.indptr))

    @cached_property
    def T(self) -> ExactMatrix:
        """The transpose."""
        transpose = ExactMatrix(self.entries.T, self.exact)
        transpose.T = self
        return transpose

    def scaled(self, rows: Array, columns: Array) -> ExactMatrix:
        """diag(rows) A diag(columns)."""
        if (rows == 1).all() and (columns == 1).all():
            return self
        return ExactMatrix(sparse.diags_array(rows) @ self.entries @ sparse.diags_array(columns), exact=False)

    def least(self, side: int = 1) -> sympy.Expr:
        """A lower bound on side * h A h for h of length 1."""
        A = side * self.entries
        error = _ENTRY_ERROR * float(np.linalg.norm(A.data))
        bound = _least_eigenvalue((A + A.T) / 2, error)
        if not self.exact or (pattern := sparse.coo_array(A + A.T)).nnz > _MOST_FRACTIONS:
            return bound
        # Rounding hides a bound that is attained, such as the 0 of a skew matrix or a graph's Laplacian.
        rows: list[dict[int, Fraction]] = [{} for _ in range(A.shape[0])]
        pairs = (
            zip(A[pattern.row, pattern.col].tolist(), A[pattern.col, pattern.row].tolist())
            if pattern.nnz
            else []
        )
        for i, j, (a, b) in zip(pattern.row.tolist(), pattern.col.tolist(), pairs):
            rows[i][j] = (Fraction(repr(a)) + Fraction(repr(b))) / 2
        dominance = min(
            row.get(i, 0) - sum(abs(a) for j, a in row.items() if j != i) for i, row in enumerate(rows)
        )
        if len(rows) <= _LARGEST_EXACT and bound.is_finite:
            guess = rounded_down(bound + sympy.Rational(1000 * error))
            guess = sympy.S.Zero if abs(guess) <= 2000 * error else guess
            shift, indices = Fraction(guess.p, guess.q) if guess.is_finite else 0, range(len(rows))
            table = [[rows[i].get(j, Fraction()) - shift * (i == j) for j in indices] for i in indices]
            if eliminates(table, lambda a: (a > 0) - (a < 0)):
                bound = max(bound, sympy.Rational(shift))
        return max(bound, sympy.Rational(dominance))

    def _square(self, side: int) -> sympy.Expr:
        """A lower bound on side * |A h|^2 for h of length 1."""
        A = self.entries
        dense = A.toarray() if max(A.shape) <= _LARGEST_DENSE else A
        error = (_ENTRY_ERROR + A.shape[0] * np.finfo(float).eps) * float(A.data @ A.data)
        return _least_eigenvalue(side * (dense.T @ dense), error)

    @cached_property
    def squares(self) -> Range:
        """Bounds on |A h|^2 for h of length 1."""
        rows, columns = self.entries.shape
        return max(sympy.S.Zero, self._square(1) if rows >= columns else sympy.S.Zero), self.norm**2

    @cached_property
    def norm(self) -> sympy.Expr:
        """An upper bound on |A h| for h of length 1."""
        A = self.entries
        if self.exact and max(np.diff(A.indptr).max(), np.bincount(A.indices).max(initial=0)) <= 1:
            return decimal(np.abs(A.data).max(initial=0))
        if (A.shape[1], self.key) > (A.shape[0], self.T.key):
            return self.T.norm
        return sympy.Rational(float(-self._square(-1)) ** 0.5 * (1 + _ENTRY_ERROR))


def _least_eigenvalue(S: Matrix, error: float) -> sympy.Expr:
    """A lower bound on the eigenvalues of each symmetric matrix within `error` of S in norm.

    If Cholesky's method completes on B in floating point, then it has factorised B + E exactly, with
    norm(E) <= g / (1 - g) trace(B) and g about (n + 1) eps / 2. So B has no eigenvalue below -norm(E).
    """
    n, diagonal, sums = S.shape[0], S.diagonal(), abs(S).sum(axis=1)
    rounding = 4 * (n + 2) * np.finfo(float).eps
    bound = (diagonal + np.abs(diagonal) - sums * (1 + rounding)).min()  # Gershgorin's discs
    if n <= _LARGEST_DENSE:
        S = S.toarray() if sparse.issparse(S) else S
        with suppress(np.linalg.LinAlgError):
            guess = np.linalg.eigvalsh(S)[0]
            margin = rounding * (np.abs(diagonal).sum() + n * abs(guess))
            np.linalg.cholesky(S - (guess - margin) * np.eye(n))
            bound = max(bound, guess - 2 * margin)
    return sympy.Rational(float(bound - error))


def distortion(space: BanachSpace, weighted: bool) -> Range:
    """Bounds on norm(h)^2 where the h_i^2 add up to 1, each times its weight if `weighted`."""
    w, p = space.weights, space.separable_power
    if p == 2 and (weighted or space.unweighted):
        return sympy.S.One, sympy.S.One
    if p is None:
        if space.metric is None or (weighted and space.metric is not space.pairing):
            return sympy.S.Zero, sympy.oo
        gram = ExactMatrix(space.metric, exact=False)
        return max(gram.least(), sympy.S.Zero), -gram.least(-1)
    # Hoelder's inequality gives one end, and a point with a single entry the other.
    low, high = np.sort(np.array([w.min(), w.sum()]) ** (2 / p - 1)) * (1 if weighted else [w.min(), w.max()])
    slack = _ENTRY_ERROR * (100 + space.n)
    return sympy.Rational(float(low * (1 - slack))), sympy.Rational(float(high * (1 + slack)))
