"""Generators on positive definite matrices, which sum one function over the eigenvalues.

For a scalar generator h and a matrix X = V diag(b) V', g(X) is the sum of h(b). Its gradient is
V diag(h'(b)) V', which has the same eigenvectors. So the inverse gradient, the conjugate and a prox step
without constraints are all those of h, applied to eigenvalues. With Y = U diag(a) U', the distance is

    D(Y, X) = the sum over i and j of (u_i @ v_j)^2 D_h(a_i, b_j).

A point is the upper triangle of a matrix, or several such triangles in a row. In the second case g is the sum
over the matrices.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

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

# Two matrices are near if they differ by less than this share of the least eigenvalue. The relative error of
# the eigenvalues' formula for D grows like rounding / share, and that of Taylor's formula like share^2, so
# the two are about equal here.
_NEAR_SHARE = 1e-5


class _Spectrum(NamedTuple):
    """One matrix of a point: the scalar generator h, the rising eigenvalues, and the eigenvectors."""

    h: Separable
    values: Array
    vectors: Array


class Spectral(Generator):
    """A scalar generator summed over the eigenvalues, on symmetric matrices or a product of such spaces.

    Attributes:
        kind: the class of the scalar generator h, which a subclass sets.
        semidefinite: the coordinates of each matrix.
    """

    kind: Callable[[BanachSpace], Separable]
    # In the Hessian, an eigenvalue counts as at least this share of the largest. That bounds the ratio of two
    # curvatures by about 1e13, which a Cholesky factorisation can still hold.
    _least_eigenvalue_share: float

    def __init__(self, space: BanachSpace) -> None:
        super().__init__(space)
        self.semidefinite = space.matrices
        sizes = [at.stop - at.start for at in self.semidefinite]
        if sum(sizes) != space.n:
            raise InputError(
                f"{type(self).__name__} needs vqep.SymmetricMatrices, or a product of such, not {space!r}."
            )
        self._scalar_generators = [self.kind(Euclidean(order_of(size))) for size in sizes]

    def _spectra(self, x: Array) -> Iterator[_Spectrum]:
        """The eigendecomposition of each matrix in x."""
        for h, at in zip(self._scalar_generators, self.semidefinite):
            values, vectors = eigen(x[at])
            yield _Spectrum(h, values, vectors)

    @cached_property
    def center(self) -> Array:
        """The identity matrices."""
        return 2 - self.space.weights  # The weights are 1 on a diagonal, and 2 off it.

    @property
    def _domain_in_words(self) -> str:
        return "The matrix must be positive definite."

    def inside(self, y: Array) -> bool:
        return all(spectrum.values[0] > 0 for spectrum in self._spectra(y))

    def spectral(self, at: slice) -> Geometry | None:
        for h, coordinates in zip(self._scalar_generators, self.semidefinite):
            if coordinates == at:
                return h
        return None

    def value(self, x: ArrayLike) -> float:
        spectra = self._spectra(self.space.vector(x))
        return sum(h.value(_without_negative_rounding(values)) for h, values, _ in spectra)

    def partials(self, y: Array) -> Array:
        gradients = [composed(h.partials(values), vectors) for h, values, vectors in self._spectra(y)]
        # A coordinate off the diagonal stands for two entries of the matrix, which the weights count.
        return self.space.weights * np.concatenate(gradients)

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        matrices = []
        for h, slopes, vectors in self._spectra(self.space.vector(xi)):
            values = h.inverse_gradient(slopes)
            matrices.append(composed(resolvable(values), vectors))
        return np.concatenate(matrices)

    def conjugate(self, xi: ArrayLike) -> float:
        spectra = self._spectra(self.space.vector(xi))
        return sum(h.conjugate(slopes) for h, slopes, _ in spectra)

    def divergence(self, y: Array, x: Array) -> float:
        """The scalar distances of all pairs of eigenvalues, weighted by the eigenvectors' overlaps."""
        total = 0.0
        for of_y, of_x in zip(self._spectra(y), self._spectra(x)):
            h = of_y.h
            y_values = _without_negative_rounding(of_y.values)
            if h.value(y_values) == np.inf:
                return np.inf
            # Both arrays list the pairs (i, j) row by row.
            order = y_values.size
            distances = h.remainders(np.repeat(y_values, order), np.tile(of_x.values, order))
            overlaps = ((of_y.vectors.T @ of_x.vectors) ** 2).ravel()
            total += float(overlaps @ distances)

        step = y - x
        least_eigenvalue = min(spectrum.values[0] for spectrum in self._spectra(x))
        if abs(step).max() < _NEAR_SHARE * least_eigenvalue:
            # Taylor's remainder, with the Hessian taken a third of the way along, is exact for a cubic.
            H, _, _ = self.curvature(x + step / 3)
            return float(step @ H @ step) / 2
        return total

    def curvature(self, y: Array) -> Curvature:
        blocks = []
        for h, values, vectors in self._spectra(y):
            raised = np.maximum(values, self._least_eigenvalue_share * values[-1])
            slopes = h.partials(raised)
            second_derivatives, _, _ = h.curvature(raised)
            blocks.append(spectral_hessian(raised, vectors, slopes, second_derivatives))
        return block_diagonal(blocks), y, 0.0

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        if region.has_bounds:
            return None  # Bounds on entries cannot be stated in eigenvalues.
        slope_at_x = self.partials(x)

        def step(slope: Array) -> Array:
            """The y with g'(y) = g'(x) - slope."""
            gradient = (slope_at_x - slope) / self.space.weights
            matrices = []
            for h, slopes, vectors in self._spectra(gradient):
                # A prox step from the centre inverts h'. Unlike `inverse_gradient`, it answers a slope
                # outside the range of h' with a far point, and not with an error.
                scalar_step = h.box_prox(h.center, Region.whole(slopes.size))
                values = scalar_step(h.partials(h.center) - slopes)
                matrices.append(composed(resolvable(values), vectors))
            return np.concatenate(matrices)

        return step


def _without_negative_rounding(values: Array) -> Array:
    """The rising eigenvalues, with those that are negative by rounding alone set to 0."""
    rounding = EIGEN_ROUNDING * values.size * values[-1]
    return np.where(values >= -rounding, np.maximum(values, 0), values)


class VonNeumann(Spectral):
    """g = trace(X log X); its distance is Umegaki's relative entropy."""

    kind = Entropy
    _least_eigenvalue_share = 1e-13  # The curvature is 1 / x.


class LogDet(Spectral):
    """g = -log det X; its distance is Stein's loss."""

    kind = Burg
    _least_eigenvalue_share = 3e-7  # The curvature is 1 / x^2, so this is about the root of 1e-13.
