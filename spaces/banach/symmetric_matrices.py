"""Symmetric matrices, written as their upper triangles, and functions of their eigenvalues."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature
from spaces.banach.normed import SequenceLp, Space
from spaces.numerics.arrays import Array, Index, Matrix, as_count
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import is_finite, norm_inf

EIGEN_ROUNDING = 1e-15
"""The error of an eigenvalue, relative to the largest one times the order of the matrix."""


def order_of(n: int) -> int:
    """That of a matrix with n entries in its upper triangle."""
    return int((2 * n) ** 0.5)


@cache
def triangle(k: int) -> tuple[Index, Index, Index, Array]:
    """The triangle's rows and columns, each matrix entry's place in it, and how often each counts."""
    rows, columns = np.triu_indices(k)
    places = np.empty((k, k), int)
    places[rows, columns] = places[columns, rows] = np.arange(rows.size)
    return rows, columns, places, np.where(rows == columns, 1.0, 2.0)


def eigen(x: Array) -> tuple[Array, Array]:
    """The eigenvalues, rising, and the eigenvectors of the matrix with this upper triangle."""
    matrix = x[triangle(order_of(x.size))[2]]
    return np.linalg.eigh(matrix) if is_finite(x) else (np.full(len(matrix), np.nan), np.eye(len(matrix)))


def composed(values: Array, vectors: Array) -> Array:
    """The upper triangle of the matrix with these eigenvalues and eigenvectors."""
    return ((vectors * values) @ vectors.T)[triangle(values.size)[:2]]


def resolvable(values: Array) -> Array:
    """Positive eigenvalues, raised so that a matrix made of them is still definite in floating point."""
    return np.maximum(values, 4 * EIGEN_ROUNDING * values.size * values.max())


def spectral_hessian(values: Array, vectors: Array, slopes: Array, second: Array) -> Array:
    """The Hessian of a sum of one function of each eigenvalue, from that function's two derivatives there.

    In the eigenvectors' basis it is diagonal, with the divided differences of Daleckii and Krein.
    """
    i, j, _, counts = triangle(values.size)
    apart = values[i] - values[j]
    tied = abs(apart) <= 1e-7 * abs(values[i])
    ratios = np.where(tied, (second[i] + second[j]) / 2, (slopes[i] - slopes[j]) / np.where(tied, 1, apart))
    rotation = (
        (vectors[i][:, i] * vectors[j][:, j] + vectors[j][:, i] * vectors[i][:, j]) * counts[:, None] / 2
    )
    return (rotation * (counts * ratios)) @ rotation.T


@dataclass(frozen=True)
class Semidefinite:
    """The cvxpy constraint that these coordinates are the triangle of a positive semidefinite matrix."""

    start: int
    stop: int

    @property
    def at(self) -> slice:
        """The coordinates."""
        return slice(self.start, self.stop)

    def __call__(self, y: Any) -> list[Any]:
        import cvxpy

        k = order_of(self.stop - self.start)
        return [cvxpy.reshape(y[self.start + triangle(k)[2].ravel()], (k, k), order="C") >> 0]

    def excess(self, y: Array) -> float:
        """How far the least eigenvalue lies below 0, beyond its rounding."""
        values = eigen(y[self.at])[0]
        return float(np.maximum(-values[0] - EIGEN_ROUNDING * values.size * abs(values[-1]), 0))


class SymmetricMatrices(BanachSpace, closed_forms=True):
    """The symmetric k by k matrices under the Schatten p-norm, which is the p-norm of the eigenvalues.

    `pair` is the trace of the product. A point is the upper triangle, row by row, or the matrix itself.
    """

    def __init__(self, k: int, p: float = 2) -> None:
        self.k = as_count(k, "k", most=2000)
        super().__init__(self.k * (self.k + 1) // 2, triangle(self.k)[3])
        self.shape, self._values = (self.k, self.k), SequenceLp(self.k, p)
        self.p = self._values.p

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BanachSpace) and self.exact_form() == other.exact_form()

    def __hash__(self) -> int:
        return hash((self.n, self.p))

    def __repr__(self) -> str:
        return f"SymmetricMatrices({self.k}, {self.p:g})"

    def flat(self, x: Array, name: str) -> Array:
        """The upper triangle of a symmetric matrix; another array as it is."""
        if x.shape != self.shape:
            return super().flat(x, name)
        upper, lower = x[triangle(self.k)[:2]], x.T[triangle(self.k)[:2]]
        if (upper != lower).any():  # Exact entries must be equal, and floats so to within rounding.
            rounding = x.dtype == float and 1e-8 * norm_inf(upper[np.isfinite(upper)])
            if not rounding or not np.allclose(upper, lower, rtol=0, atol=rounding, equal_nan=True):
                raise InputError(f"{name} must be a symmetric matrix; (X + X.T) / 2 is.")
            return (upper + lower) / 2
        return upper

    def shaped(self, x: ArrayLike) -> Array:
        """The symmetric matrix that x stands for."""
        return self.vector(x)[triangle(self.k)[2]]

    matrix = shaped

    @property
    def metric(self) -> Matrix | None:
        """The weights, if p = 2."""
        return self.pairing if self.p == 2 else None

    @property
    def separable_power(self) -> float | None:
        """2, for Frobenius's norm."""
        return 2 if self.p == 2 else None

    def norm(self, x: ArrayLike) -> float:
        """The p-norm of the eigenvalues."""
        return self._values.norm(eigen(self.vector(x))[0])

    def dual_norm(self, xi: ArrayLike) -> float:
        """The dual norm of the eigenvalues."""
        return self._values.dual_norm(eigen(self.vector(xi))[0])

    def duality_map(self, x: ArrayLike) -> Array:
        """l^p's duality map, applied to the eigenvalues."""
        return self._spectral(self._values.duality_map, x)

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """l^p's inverse duality map, applied to the eigenvalues."""
        return self._spectral(self._values.inverse_duality_map, xi)

    def _spectral(self, function: Any, x: ArrayLike) -> Array:
        if self.p == 2:
            return self.vector(x).copy()
        values, vectors = eigen(self.vector(x))
        return composed(function(values), vectors)

    def curvature(self, unit: Array) -> Curvature:
        """A full matrix plus one of rank one."""
        if self.p == 2:
            return super().curvature(unit)
        values, vectors = eigen(unit)
        second, slopes, a = self._values.curvature(values)
        return spectral_hessian(values, vectors, slopes, np.clip(second, 1e-7, 1e7)), self._partials(unit), a

    def box_projection(self, lower: Array, upper: Array, power: float) -> Any:
        """That of the weighted 2-norm, if p = 2."""
        return Space(self.pairing).box_projection(lower, upper, power) if self.p == 2 else None

    @property
    def matrices(self) -> list[slice]:
        """All coordinates."""
        return [slice(0, self.n)]

    def spectrum(self, at: slice) -> BanachSpace | None:
        """l^p, for the whole matrix."""
        return self._values if at == slice(0, self.n) else None

    def exact_form(self) -> dict[str, Any] | None:
        """The order and the exponent."""
        return {"kind": "symmetric", "k": self.k, "p": self.p}

    def with_exponent(self, p: float) -> BanachSpace:
        """The same matrices under another Schatten norm."""
        return SymmetricMatrices(self.k, p)
