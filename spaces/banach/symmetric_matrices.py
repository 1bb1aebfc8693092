"""Symmetric matrices, written as their upper triangles, and functions of their eigenvalues.

A k by k matrix X is stored as its k (k + 1) / 2 entries on and above the diagonal, row by row and unscaled.
An entry off the diagonal stands for two, so it has the weight 2 in the pairing trace(X Y).

If X = Q diag(l) Q', a symmetric function f of the eigenvalues l has the gradient Q diag(f'(l)) Q'. So the
Schatten norm and its duality map are those of l^p, applied to the eigenvalues.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature, Projection, SpaceTable
from spaces.banach.normed import SequenceLp, Space
from spaces.numerics.arrays import Array, Index, Matrix, as_count
from spaces.numerics.effort import SMALL_ORDER, Effort
from spaces.numerics.elimination import eigendecomposition
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import is_finite, norm_inf

if TYPE_CHECKING:
    import cvxpy

EIGEN_ROUNDING = 1e-15
"""The error of an eigenvalue, relative to the largest one times the order of the matrix."""

# An eigenvalue of this many times that error is still positive after the matrix is built and decomposed.
_RESOLVABLE_ROUNDINGS = 4
# Eigenvalues this close, relatively, count as equal: their divided difference would lose half its digits.
_TIE = 1e-7
# The curvatures of the eigenvalues are kept in this range. Their rotation mixes them, so a ratio beyond the
# precision of a float would leave the Hessian singular.
_LEAST_CURVATURE = 1e-7
_GREATEST_CURVATURE = 1e7
# The asymmetry, relative to the largest entry, that is put down to rounding in the user's own arithmetic.
_ASYMMETRY = 1e-8
# At this order a point has two million entries, and each norm takes an eigendecomposition.
_LARGEST_ORDER = 2000
# The work for one entry of a Hessian, apart from the product of matrices, in the units of `Effort`.
_GATHERING_OPERATIONS = 40


def order_of(n: int) -> int:
    """The order k of a symmetric matrix with n = k (k + 1) / 2 entries in its upper triangle."""
    # 2n lies between k^2 and (k + 1)^2.
    return int((2 * n) ** 0.5)


class Triangle(NamedTuple):
    """How a symmetric matrix X and the vector x of its upper triangle correspond.

    Attributes:
        rows, columns: the row and the column of each entry of x, so that x = X[rows, columns].
        places: the place in x of each entry of X, so that X = x[places].
        counts: how often each entry of x occurs in X: once on the diagonal, and twice off it.
    """

    rows: Index
    columns: Index
    places: Index
    counts: Array


@cache
def triangle(k: int) -> Triangle:
    """The layout of a k by k matrix. Its arrays are shared by all callers, and must not be changed."""
    rows, columns = np.triu_indices(k)
    places = np.empty((k, k), int)
    places[rows, columns] = np.arange(rows.size)
    places[columns, rows] = np.arange(rows.size)
    counts = np.where(rows == columns, 1.0, 2.0)
    return Triangle(rows, columns, places, counts)


def eigen(x: Array) -> tuple[Array, Array]:
    """The eigenvalues, rising, and the eigenvectors, as columns, of the matrix with this upper triangle."""
    k = order_of(x.size)
    matrix = x[triangle(k).places]
    if not is_finite(x):
        # LAPACK may raise an error here, but callers expect NaN as from any other arithmetic.
        return np.full(k, np.nan), np.eye(k)
    if k > SMALL_ORDER:
        eigendecomposition(k).require()
    return np.linalg.eigh(matrix)


def composed(values: Array, vectors: Array) -> Array:
    """The upper triangle of the matrix with these eigenvalues and eigenvectors."""
    layout = triangle(values.size)
    matrix = (vectors * values) @ vectors.T
    return matrix[layout.rows, layout.columns]


def resolvable(values: Array) -> Array:
    """Positive eigenvalues, raised so that a matrix made of them is still definite in floating point."""
    floor = _RESOLVABLE_ROUNDINGS * EIGEN_ROUNDING * values.size * values.max()
    return np.maximum(values, floor)


def spectral_hessian(values: Array, vectors: Array, slopes: Array, second: Array) -> Array:
    """The Hessian of X -> the sum of f(l_i) over the eigenvalues l of X, in the entries of its triangle.

    In the eigenvectors' basis it is diagonal, with the divided differences of Daleckii and Krein:
    (f'(l_i) - f'(l_j)) / (l_i - l_j) for the entry (i, j), or f''(l_i) where the two eigenvalues are equal.

    Args:
        values, vectors: the eigenvalues and the eigenvectors Q of X.
        slopes, second: f' and f'' at each eigenvalue.
    """
    layout = triangle(values.size)
    n = layout.rows.size
    if n > SMALL_ORDER:
        # Four matrices of order n exist at once, and two of them are multiplied.
        Effort(
            f"a dense Hessian of order {n}", 2 * n**3, _GATHERING_OPERATIONS * n**2, 4 * 8 * n**2
        ).require()
    i = layout.rows
    j = layout.columns
    gaps = values[i] - values[j]
    tied = abs(gaps) <= _TIE * abs(values[i])
    quotients = (slopes[i] - slopes[j]) / np.where(tied, 1, gaps)
    divided_differences = np.where(tied, (second[i] + second[j]) / 2, quotients)

    # The transpose of `rotation` takes the triangle of a change D to the triangle of Q'DQ. For the entry
    # (r, s) of D and the entry (i, j) of Q'DQ, the factor is Q_ri Q_sj + Q_si Q_rj, or half that if r = s.
    products = vectors[i][:, i] * vectors[j][:, j] + vectors[j][:, i] * vectors[i][:, j]
    rotation = products * layout.counts[:, None] / 2
    # The second derivative along D sums divided difference * entry^2 over all of Q'DQ, so an entry of the
    # triangle enters as often as it occurs in the matrix.
    return (rotation * (layout.counts * divided_differences)) @ rotation.T


@dataclass(frozen=True)
class Semidefinite:
    """The cvxpy constraint that some coordinates are the triangle of a positive semidefinite matrix.

    Attributes:
        start, stop: the first of those coordinates, and the one after the last.
    """

    start: int
    stop: int

    @property
    def at(self) -> slice:
        """The coordinates."""
        return slice(self.start, self.stop)

    def __call__(self, y: cvxpy.Expression) -> list[cvxpy.Constraint]:
        """The constraint on the cvxpy variable y, which holds all coordinates."""
        import cvxpy

        k = order_of(self.stop - self.start)
        entries = y[self.start + triangle(k).places.ravel()]
        matrix = cvxpy.reshape(entries, (k, k), order="C")
        return [matrix >> 0]

    def excess(self, y: Array) -> float:
        """How far the least eigenvalue lies below 0, beyond its rounding."""
        values, _ = eigen(y[self.at])
        rounding = EIGEN_ROUNDING * values.size * abs(values[-1])
        return float(np.maximum(-values[0] - rounding, 0))


class SymmetricMatrices(BanachSpace, closed_forms=True):
    """The symmetric k by k matrices under the Schatten p-norm, which is the p-norm of the eigenvalues.

    `pair` is the trace of the product. A point is the upper triangle, row by row, or the matrix itself.

    Attributes:
        k: the order of the matrices.
        p: the exponent. For p = 2 the norm is Frobenius's.
    """

    def __init__(self, k: int, p: float = 2) -> None:
        self.k = as_count(k, "k", most=_LARGEST_ORDER)
        super().__init__(self.k * (self.k + 1) // 2, triangle(self.k).counts)
        self.shape = (self.k, self.k)
        # The space in which the eigenvalues lie.
        self._values = SequenceLp(self.k, p)
        self.p = self._values.p

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BanachSpace) and self.exact_form() == other.exact_form()

    def __hash__(self) -> int:
        return hash((self.n, self.p))

    def __repr__(self) -> str:
        return f"SymmetricMatrices({self.k}, {self.p:g})"

    def flat(self, x: Array, name: str) -> Array:
        """The upper triangle of a k by k matrix, which must be symmetric. A vector is returned as it is."""
        if x.shape != self.shape:
            return super().flat(x, name)
        layout = triangle(self.k)
        upper = x[layout.rows, layout.columns]
        lower = x[layout.columns, layout.rows]
        if not (upper != lower).any():
            return upper
        if not _differ_by_rounding(upper, lower):
            raise InputError(f"{name} must be a symmetric matrix; (X + X.T) / 2 is.")
        return (upper + lower) / 2

    def shaped(self, x: ArrayLike) -> Array:
        """The symmetric matrix that x stands for."""
        return self.vector(x)[triangle(self.k).places]

    matrix = shaped

    @property
    def metric(self) -> Matrix | None:
        """The weights, if p = 2."""
        if self.p == 2:
            return self.pairing
        return None

    @property
    def separable_power(self) -> float | None:
        """2 for Frobenius's norm, which alone is a sum over the entries."""
        if self.p == 2:
            return 2
        return None

    def norm(self, x: ArrayLike) -> float:
        """The p-norm of the eigenvalues."""
        values, _ = eigen(self.vector(x))
        return self._values.norm(values)

    def dual_norm(self, xi: ArrayLike) -> float:
        """The dual norm of the eigenvalues."""
        values, _ = eigen(self.vector(xi))
        return self._values.dual_norm(values)

    def duality_map(self, x: ArrayLike) -> Array:
        """l^p's duality map, applied to the eigenvalues."""
        return self._on_eigenvalues(self._values.duality_map, x)

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """l^p's inverse duality map, applied to the eigenvalues."""
        return self._on_eigenvalues(self._values.inverse_duality_map, xi)

    def _on_eigenvalues(self, duality: Callable[[Array], Array], x: ArrayLike) -> Array:
        """The matrix with the eigenvectors of x, and with l^p's duality map or its inverse of the values."""
        if self.p == 2:
            # Both maps are then the identity.
            return self.vector(x).copy()
        values, vectors = eigen(self.vector(x))
        return composed(duality(values), vectors)

    def curvature(self, unit: Array) -> Curvature:
        """The Hessian of norm^2 / 2 at a point of norm 1: a full matrix plus one of rank one."""
        if self.p == 2:
            return super().curvature(unit)
        values, vectors = eigen(unit)
        # At norm 1, l^p's diagonal and v are the second and first derivatives of the sum of |l|^p / p.
        second, slopes, a = self._values.curvature(values)
        second = np.clip(second, _LEAST_CURVATURE, _GREATEST_CURVATURE)
        return spectral_hessian(values, vectors, slopes, second), self._partials(unit), a

    def box_projection(self, lower: Array, upper: Array, power: float) -> Projection | None:
        """The projection into bounds on the entries. It is cheap only for p = 2, a weighted 2-norm."""
        if self.p == 2:
            return Space(self.pairing).box_projection(lower, upper, power)
        return None

    @property
    def matrices(self) -> list[slice]:
        """The coordinates of the one matrix in a point, which are all of them."""
        return [slice(0, self.n)]

    def spectrum(self, at: slice) -> BanachSpace | None:
        """l^p, as the space of the eigenvalues, if these coordinates are the whole matrix."""
        if at == slice(0, self.n):
            return self._values
        return None

    def exact_form(self) -> SpaceTable | None:
        """The table with the order and the exponent."""
        return {"kind": "symmetric", "k": self.k, "p": self.p}

    def with_exponent(self, p: float) -> BanachSpace:
        """The same matrices under another Schatten norm."""
        return SymmetricMatrices(self.k, p)


def _differ_by_rounding(upper: Array, lower: Array) -> bool:
    """Whether rounding explains why the two triangles of a matrix are not equal."""
    if upper.dtype != float:
        # The entries are exact, as those of a point to be proved are, and have no rounding.
        return False
    # A matrix of bounds may have infinite entries.
    rounding = _ASYMMETRY * norm_inf(upper[np.isfinite(upper)])
    if not rounding:
        return False
    return np.allclose(upper, lower, rtol=0, atol=rounding, equal_nan=True)
