"""Generators on positive definite matrices, which sum one function over the eigenvalues."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature
from spaces.banach.normed import Euclidean
from spaces.banach.symmetric_matrices import (
    EIGEN_ROUNDING,
    composed,
    eigen,
    order_of,
    resolvable,
    spectral_hessian,
)
from spaces.bregman.generators import Generator
from spaces.bregman.separable import Burg, Entropy, Separable
from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import block_diagonal
from spaces.prox.geometry import BoxProx, Geometry
from spaces.sets.region import Region


class Spectral(Generator):
    """The generator `kind` of each matrix's eigenvalues, on symmetric matrices or a product of such."""

    kind: Callable[[BanachSpace], Separable]
    _flattest: float  # The least ratio of two eigenvalues whose curvatures a Cholesky factorisation can hold.

    def __init__(self, space: BanachSpace) -> None:
        super().__init__(space)
        self.semidefinite = space.matrices
        if sum(at.stop - at.start for at in self.semidefinite) != space.n:
            raise InputError(
                f"{type(self).__name__} needs vqep.SymmetricMatrices, or a product of such, not {space!r}."
            )
        self._inner = [self.kind(Euclidean(order_of(at.stop - at.start))) for at in self.semidefinite]

    def _spectra(self, x: Array) -> Iterator[tuple[Separable, Array, Array]]:
        return ((inner, *eigen(x[at])) for inner, at in zip(self._inner, self.semidefinite))

    @cached_property
    def center(self) -> Array:
        return 2 - self.space.weights

    @property
    def _domain_in_words(self) -> str:
        return "The matrix must be positive definite."

    def inside(self, y: Array) -> bool:
        return all(values[0] > 0 for _, values, _ in self._spectra(y))

    def spectral(self, at: slice) -> Geometry | None:
        return next((inner for inner, own in zip(self._inner, self.semidefinite) if own == at), None)

    def value(self, x: ArrayLike) -> float:
        return sum(inner.value(_rounded(values)) for inner, values, _ in self._spectra(self.space.vector(x)))

    def partials(self, y: Array) -> Array:
        parts = [composed(inner.partials(values), vectors) for inner, values, vectors in self._spectra(y)]
        return self.space.weights * np.concatenate(parts)

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        spectra = self._spectra(self.space.vector(xi))
        return np.concatenate(
            [composed(resolvable(g.inverse_gradient(u)), vectors) for g, u, vectors in spectra]
        )

    def conjugate(self, xi: ArrayLike) -> float:
        return sum(inner.conjugate(values) for inner, values, _ in self._spectra(self.space.vector(xi)))

    def divergence(self, y: Array, x: Array) -> float:
        """The scalar distances between all pairs of eigenvalues, under the eigenvectors' squared overlaps."""
        total = 0.0
        for (inner, ends, U), (_, starts, V) in zip(self._spectra(y), self._spectra(x)):
            if inner.value(ends := _rounded(ends)) == np.inf:
                return np.inf
            pairs = inner.remainders(np.repeat(ends, ends.size), np.tile(starts, ends.size))
            total += float(((U.T @ V) ** 2).ravel() @ pairs)
        least = min(values[0] for _, values, _ in self._spectra(x))
        if abs(d := y - x).max() < 1e-5 * least:  # Here the eigenvalues' own rounding would show.
            return float(d @ self.curvature(x + d / 3)[0] @ d) / 2
        return total

    def curvature(self, y: Array) -> Curvature:
        blocks = []
        for inner, values, vectors in self._spectra(y):
            values = np.maximum(values, self._flattest * values[-1])
            blocks.append(
                spectral_hessian(values, vectors, inner.partials(values), inner.curvature(values)[0])
            )
        return block_diagonal(blocks), y, 0.0

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        if region.has_bounds:
            return None
        base = self.partials(x)

        def respond(slope: Array) -> Array:
            parts = []
            for inner, u, vectors in self._spectra((base - slope) / self.space.weights):
                step = inner.box_prox(inner.center, Region.whole(u.size))
                parts.append(composed(resolvable(step(inner.partials(inner.center) - u)), vectors))
            return np.concatenate(parts)

        return respond


def _rounded(values: Array) -> Array:
    """The eigenvalues, with those that are negative by rounding alone set to 0."""
    return np.where(values >= -EIGEN_ROUNDING * values.size * values[-1], np.maximum(values, 0), values)


class VonNeumann(Spectral):
    """g = trace(X log X); its distance is Umegaki's relative entropy."""

    kind, _flattest = Entropy, 1e-13


class LogDet(Spectral):
    """g = -log det X; its distance is Stein's loss."""

    kind, _flattest = Burg, 3e-7
