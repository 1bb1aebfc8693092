"""The interface of a space. A norm and its duality map are enough: all else follows by general means.

A space is R^n with a norm N and a pairing <x, xi> = x'W xi of a point x with a dual element xi. W holds
quadrature weights or a Gram matrix, so that dual elements are function values, as in the papers. A function's
plain partial derivatives are therefore W times its gradient.

The duality map J is the gradient of N^2 / 2. It is homogeneous of degree 1, and

    <x, J(x)> = N(x)^2,      dual_norm(J(x)) = N(x).

Without closed forms, J is inverted by a quasi-Newton method and differentiated by differences.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from math import frexp
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.user_norms import with_scaled_argument
from spaces.numerics.arrays import Array, Matrix, Unchecked, as_array, as_count, as_vector
from spaces.numerics.callables import show
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES
from spaces.numerics.errors import InputError
from spaces.numerics.factorisations import Solver, definite_solver
from spaces.numerics.inverse_gradient import preimage
from spaces.numerics.matrices import diagonal_of, norm_inf, scale_rows, times
from spaces.numerics.remainders import power_of_sum
from spaces.numerics.sampler import Sampler

Curvature: TypeAlias = tuple[Matrix, Array, float]
"""(H, v, a) stands for the Hessian H + a v v'. Kept apart, H can stay diagonal or sparse."""
Projection: TypeAlias = Callable[[Array], Array]
"""The map from a point to its Bregman projection on some set."""
SpaceTable: TypeAlias = dict[str, Any]
"""The keys and values that state a space in a problem file."""

_FLOAT = np.dtype(float)

# The step of central differences, relative to the point. It balances truncation against rounding.
DIFFERENCE_STEP = 1e-5
# A Hessian's diagonal is estimated from this many random moves, each of which costs one duality map. So few
# give a rough estimate, and no entry is believed to lie below this share of the mean.
_DIAGONAL_PROBES = 4
_DIAGONAL_FLOOR = 0.05
# Points count as far apart beyond this share of their norm: the plain formula for their Bregman distance
# then loses only about two digits.
_FAR_APART = 0.1
# Beyond this relative length, the plain formula loses about six digits and still beats differences.
_LONG_MOVE = 100 * DIFFERENCE_STEP

# What a space may know in closed form, and what stops being true when a subclass changes the norm.
_DEPENDS_ON_NORM = (
    "dual_norm", "inverse_duality_map", "metric", "curvature", "remainder", "box_projection", "restricted",
    "spectrum", "separable_power", "exact_form", "stretch", "with_exponent", "__eq__", "__hash__",
)  # fmt: skip


class BanachSpace(ABC):
    """R^n under a smooth and strictly convex norm. A subclass implements `norm` and `duality_map`.

    Dual elements are written as in the papers: `pair` is the sum under the `weights`, which are 1 if left
    out. `to_partials` and `from_partials` convert between a dual element and the plain partial derivatives
    of the same linear form. `dual_norm`, `inverse_duality_map` and `curvature` may be overridden for speed.

    Attributes:
        n: the number of coordinates.
        pairing: the matrix W of `pair`: the weights as a vector, or a Gram matrix.
        unweighted: whether W is the identity.
        shape: that of a point as a grid or a matrix. Points are flat arrays, but may be given in this shape.
    """

    _solver: Solver | None = None  # Solves with W, which is factorised on first use.
    _closed_forms = False  # Whether the norm is one of this package's own.
    _agrees = False  # Whether the duality map is known to be that of the norm.

    def __init__(self, n: int, weights: ArrayLike | None = None) -> None:
        n = as_count(n, "n")
        if weights is None:
            self._set_pairing(np.ones(n))
        else:
            self._set_pairing(positive_weights(weights, n))

    def _set_pairing(self, pairing: Matrix) -> None:
        """Set up the space from its W. A subclass whose W may be a full matrix calls this for `__init__`."""
        self.pairing = pairing
        self.n = int(pairing.shape[0])
        self.unweighted = pairing.ndim == 1 and bool((pairing == 1).all())
        self.shape: tuple[int, ...] = (self.n,)

    def __init_subclass__(cls, closed_forms: bool = False) -> None:
        """Guard a user's own norm, and keep it from inheriting the closed forms of another norm.

        The spaces of this package are declared with `closed_forms=True`, and are trusted as they are.
        """
        overridden = {"norm", "duality_map"} & vars(cls).keys()
        if closed_forms:
            cls._closed_forms = True
            cls._agrees = True
        elif overridden:
            cls._closed_forms = False
            cls._agrees = False
            for name in overridden:
                setattr(cls, name, with_scaled_argument(vars(cls)[name], name))
            cls._drop_inherited_closed_forms()

    @classmethod
    def _drop_inherited_closed_forms(cls) -> None:
        """Put the general means back wherever this class would inherit a closed form of this package's."""
        # `object` has the general `__eq__` and `__hash__`.
        general = {**vars(object), **vars(BanachSpace)}
        for name in _DEPENDS_ON_NORM:
            definers = [base for base in cls.__mro__ if name in vars(base)]
            inherited_from = definers[0]
            if vars(inherited_from).get("_closed_forms"):
                setattr(cls, name, general[name])

    def _record_agreement(self) -> None:
        """Note that the norm and the duality map have passed their check, which then is not repeated."""
        self._agrees = True

    def __getstate__(self) -> dict[str, object]:
        # A solver cannot be pickled, and is made again when it is needed.
        return {**self.__dict__, "_solver": None}

    def __repr__(self) -> str:
        # n is missing if a subclass has not called `__init__`.
        return f"{type(self).__name__}({getattr(self, 'n', '')})"

    @abstractmethod
    def norm(self, x: ArrayLike) -> float:
        """The norm of x."""

    @abstractmethod
    def duality_map(self, x: ArrayLike) -> Array:
        """J(x), the gradient of norm^2 / 2: pair(x, J(x)) = norm(x)^2 and dual_norm(J(x)) = norm(x)."""

    def dual_norm(self, xi: ArrayLike) -> float:
        """The norm of the dual element xi."""
        return self.norm(self.inverse_duality_map(xi))

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """The x with J(x) = xi."""
        dual = self.vector(xi)
        size = norm_inf(dual)
        if not 0 < size < np.inf:
            return dual.copy()
        # J is homogeneous, so the search can work at the size 1.
        unit = dual / size
        # The x minimises norm(x)^2 / 2 - pair(x, xi). The search starts from the best multiple of xi, which
        # would be exact if J(x) were x / factor. The Hessian would then have the diagonal weights / factor.
        factor = self.pair(unit, unit) / self.norm(unit) ** 2
        diagonal = self.weights / factor
        # A slow search restarts from the true Hessian, unless its 2n duality maps cost too much.
        hessian = self._hessian if self.n <= MOST_DIFFERENCED_VARIABLES else None
        return size * preimage(self._partials, self.to_partials(unit), factor * unit, diagonal, hessian)

    def pair(self, x: ArrayLike, xi: ArrayLike) -> float:
        """The value of the dual element xi at x."""
        return float(self.vector(x).dot(self.to_partials(xi)))

    @property
    def weights(self) -> Array:
        """The weight of each coordinate: the quadrature weights, or the diagonal of the Gram matrix."""
        return diagonal_of(self.pairing)

    @property
    def metric(self) -> Matrix | None:
        """The matrix with norm(x)^2 = x @ metric @ x, if the norm is known to be an inner product's."""
        return None

    @property
    def is_hilbert(self) -> bool:
        """Whether the norm is known to come from an inner product."""
        return self.metric is not None

    @property
    def is_euclidean(self) -> bool:
        """Whether the norm is the 2-norm and the pairing is the dot product."""
        return self.unweighted and self.metric is self.pairing

    def vector(self, x: ArrayLike) -> Array:
        """x as an array of n floats. Such an array is passed through, neither copied nor checked."""
        if type(x) is np.ndarray and x.shape == (self.n,) and x.dtype is _FLOAT:
            return x
        return self.point(x, f"A vector of {self!r}")

    def point(self, x: Unchecked, name: str = "x", infinite: bool = False) -> Array:
        """A checked flat copy of x, which may come in the space's `shape`.

        Errors call it `name`. With `infinite`, its entries may be infinite, as those of a bound may.
        """
        array = as_array(x, name, infinite=infinite)
        return as_vector(self.flat(array, name), name, self.n, infinite=infinite)

    def flat(self, x: Array, name: str) -> Array:
        """The entries of an array of the space's `shape`, as a vector. Any other array is returned as it is.

        But where points are grids, a grid of another shape, such as the transpose, is refused.
        """
        if x.shape == self.shape:
            return x.ravel()
        is_grid = x.ndim > 1 and 1 not in x.shape
        if is_grid and len(self.shape) > 1:
            raise InputError(f"{name} has shape {x.shape}, but a point of {self!r} has {self.shape}.")
        return x

    def shaped(self, x: ArrayLike) -> Array:
        """x as a grid or a matrix, where points are such."""
        return self.vector(x).reshape(self.shape)

    def to_partials(self, xi: ArrayLike) -> Array:
        """The plain row c with c @ x = pair(x, xi)."""
        if self.unweighted:
            return self.vector(xi)
        return times(self.pairing, self.vector(xi))

    def from_partials(self, partials: ArrayLike) -> Array:
        """The gradient, as a dual element, of a function with these partial derivatives."""
        if self.unweighted:
            return self.vector(partials)
        if self._solver is None:
            self._solver = definite_solver(self.pairing)
        assert self._solver is not None
        return self._solver(self.vector(partials))

    def paired(self, M: Matrix) -> Matrix:
        """`to_partials` for a matrix: W M, which gives partial derivatives where M gives dual elements."""
        if self.pairing.ndim == 2:
            return self.pairing @ M
        if self.unweighted:
            return M
        return scale_rows(self.pairing, M)

    def curvature(self, unit: Array) -> Curvature:
        """The Hessian H + a v v' of norm^2 / 2 at a point of norm 1, as (H, v, a).

        v must be the partial derivatives of norm^2 / 2 there, even if a is 0: `power_curvature` relies on it.
        """
        partials = self._partials(unit)
        if self.metric is not None:
            return self.metric, partials, 0.0
        if self.n <= MOST_DIFFERENCED_VARIABLES:
            return self._hessian(unit), partials, 0.0
        return self._hessian_diagonal(unit, partials), partials, 0.0

    def power_curvature(self, power: float, x: Array) -> Curvature:
        """The Hessian of norm^power / power at x. At 0, where it may not exist, a definite matrix instead."""
        size = self.norm(x)
        if not size:
            # There is no part of rank one, so the zero vector x serves as v.
            if self.metric is None:
                return self.pairing, x, 0.0
            return self.metric, x, 0.0
        # The gradient is norm(x)^(power - 2) J(x). The product rule adds (power - 2) v v' to J's derivative.
        H, v, a = self.curvature(x / size)
        factor = size ** (power - 2)
        return factor * H, v, factor * (a + power - 2)

    def remainder(self, x: Array, d: Array) -> float:
        """The Bregman distance of norm^2 / 2 from x to a point x + d near it, without cancellation."""
        relative_length = norm_inf(d) / norm_inf(x)
        if self.metric is not None or not relative_length:
            return self.norm(d) ** 2 / 2
        if relative_length > _LONG_MOVE:
            return (self.norm(x + d) ** 2 - self.norm(x) ** 2) / 2 - float(d @ self._partials(x))
        # The distance is d'Hd / 2 with the Hessian H at some point on the way: for a cubic, exactly at a
        # third of it. H d is a central difference over a quarter of d, or more if rounding calls for more.
        center = x + d / 3
        h = max(DIFFERENCE_STEP / relative_length, 0.25)
        change = self._partials(center + h * d) - self._partials(center - h * d)
        return float(d @ change) / h / 4

    def power_distance(self, power: float, y: Array, x: Array) -> float:
        """The Bregman distance of norm^power from x to y, accurate for nearby points too."""
        largest = max(norm_inf(x), norm_inf(y))
        if not largest:
            return 0.0
        # Scale the points to about 1, so that no power overflows; by a power of two, so that y - x is exact.
        _, exponent = frexp(largest)
        scale = np.float64(2) ** exponent
        y = y / scale
        x = x / scale

        size = self.norm(x)
        # The derivative of norm^2 / 2 at x along y - x.
        slope = float((y - x) @ self._partials(x))
        is_far = self.norm(y - x) > _FAR_APART * size
        if is_far:
            linear_term = 0.0
            if size:
                linear_term = power * size ** (power - 1) * (slope / size)
            distance = self.norm(y) ** power - size**power - linear_term
        else:
            # norm^power is S^(power / 2) for S = norm^2.
            distance = power_of_sum(power / 2, size**2, 2 * slope, 2 * self.remainder(x, y - x))
        if distance <= 0:
            return 0.0
        with np.errstate(over="ignore"):
            return float(scale**power * distance)

    def box_projection(self, lower: Array, upper: Array, power: float) -> Projection | None:
        """The Bregman projection of norm^power into these bounds, or None if there is no cheap one."""
        return None

    def restricted(self, at: slice) -> BanachSpace:
        """The space of the points that vanish outside these coordinates."""
        if at == slice(0, self.n):
            return self
        return _Restricted(self, at)

    @property
    def separable_power(self) -> float | None:
        """The p for which norm^p is the weighted sum of the entries' p-th powers, if there is one."""
        return None

    @property
    def matrices(self) -> list[slice]:
        """The coordinates of each symmetric matrix in a point."""
        return []

    def spectrum(self, at: slice) -> BanachSpace | None:
        """The space of a matrix's eigenvalues, if its norm depends on those alone; else None.

        `at` gives the coordinates of the matrix.
        """
        return None

    @cached_property
    def stretch(self) -> float:
        """An estimate, from below, of the greatest norm of a vector whose plain 2-norm is 1."""
        # The likely extremes: the smoothest vector, the roughest, and the heaviest coordinate alone.
        constant = np.ones(self.n)
        alternating = np.resize([1.0, -1.0], self.n)
        heaviest = np.eye(1, self.n, int(self.weights.argmax()))[0]
        return max(self.norm(v) / float(v @ v) ** 0.5 for v in (constant, alternating, heaviest))

    def exact_form(self) -> SpaceTable | None:
        """The table that states the space in a problem file; None if none does."""
        return None

    def with_exponent(self, p: float) -> BanachSpace:
        """The space of the same kind with another p."""
        raise InputError(f'{self!r} has no exponent p to vary. List the spaces under "space" instead.')

    def _partials(self, x: Array) -> Array:
        """The plain partial derivatives of norm^2 / 2 at x."""
        return self.to_partials(self.duality_map(x))

    def _hessian(self, x: Array) -> Array:
        """The Hessian of norm^2 / 2 at x, by central differences of the duality map, made symmetric."""
        h = DIFFERENCE_STEP * norm_inf(x)
        changes = np.array([self._partials(x + d) - self._partials(x - d) for d in h * np.eye(self.n)])
        return (changes + changes.T) / (4 * h)

    def _hessian_diagonal(self, x: Array, partials: Array) -> Array:
        """A positive estimate of the diagonal of that Hessian H, given the partial derivatives at x."""
        # For a move v with random signs, (H v) / v has the diagonal as its mean: the other terms cancel.
        signs = Sampler().choice([-1.0, 1.0], (_DIAGONAL_PROBES, self.n))
        moves = DIFFERENCE_STEP * norm_inf(x) * signs
        estimates = [(self._partials(x + v) - partials) / v for v in moves]
        diagonal = abs(np.mean(estimates, axis=0))
        floor = _DIAGONAL_FLOOR * self.weights * np.mean(diagonal / self.weights)
        return np.maximum(diagonal, floor)


class _Restricted(BanachSpace, closed_forms=True):
    """The points of a space that vanish outside some coordinates, written by those coordinates alone.

    Attributes:
        whole: the space that it is a part of.
        at: its coordinates there.
    """

    def __init__(self, whole: BanachSpace, at: slice) -> None:
        self._set_pairing(restricted_pairing(whole.pairing, at))
        self.whole = whole
        self.at = at

    def _padded(self, x: ArrayLike) -> Array:
        """x as a point of the whole space."""
        padded = np.zeros(self.whole.n)
        padded[self.at] = x
        return padded

    def norm(self, x: ArrayLike) -> float:
        return self.whole.norm(self._padded(x))

    def duality_map(self, x: ArrayLike) -> Array:
        # Partial derivatives can be restricted, but dual elements cannot if W couples the coordinates.
        partials = self.whole._partials(self._padded(x))
        return self.from_partials(partials[self.at])


def restricted_pairing(pairing: Matrix, at: slice) -> Matrix:
    """The weights, or the block of the Gram matrix, of these coordinates."""
    if pairing.ndim == 1:
        return pairing[at]
    return pairing[at, at]


def positive_weights(weights: ArrayLike, n: int | None = None) -> Array:
    """The weights of a pairing, checked. If n is given, one number stands for all n."""
    is_one_number = np.ndim(weights) == 0
    checked = as_vector(weights, "weights", 1 if is_one_number else n)
    if not checked.size or checked.min() <= 0:
        raise InputError(f"The weights of a space must all be positive, but are {show(checked)}.")
    if n is None:
        return checked
    return checked + np.zeros(n)
