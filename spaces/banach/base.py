"""The interface of a space. A norm and its duality map are enough: all else follows by general means."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial, wraps
from math import frexp
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array, Matrix, as_array, as_count, as_vector
from spaces.numerics.callables import guarded, show
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES
from spaces.numerics.errors import InputError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import diagonal_of, norm_inf, scale_rows, times
from spaces.numerics.remainders import power_of_sum
from spaces.numerics.roots import preimage

Curvature: TypeAlias = tuple[Matrix, Array, float]
"""(H, v, a) stands for the Hessian H + a v v'."""

_FLOAT = np.dtype(float)
_STEP = 1e-5  # Of central differences, relative to the point: it balances truncation against rounding.
# What a space may know in closed form, and what stops being true when a subclass changes the norm.
_DERIVED = (
    "dual_norm", "inverse_duality_map", "metric", "curvature", "remainder", "box_projection", "restricted",
    "spectrum", "separable_power", "exact_form", "stretch", "with_exponent", "__eq__", "__hash__",
)  # fmt: skip


class BanachSpace(ABC):
    """R^n under a smooth and strictly convex norm. A subclass implements `norm` and `duality_map`.

    Dual elements are written as in the papers: `pair` is the sum under the `weights`, which are 1 if left
    out. `to_partials` and `from_partials` convert between a dual element and the plain partial derivatives
    of the same linear form. `dual_norm`, `inverse_duality_map` and `curvature` may be overridden for speed.

    Attributes:
        shape: that of a point as a grid or a matrix. Points are flat arrays, but may be given in this shape.
    """

    _solver: Callable[[Array], Array] | None = None
    _closed_forms = _agrees = False

    def __init__(self, n: int, weights: ArrayLike | None = None) -> None:
        n = as_count(n, "n")
        self._pair_by(np.ones(n) if weights is None else positive_weights(weights, n))

    def _pair_by(self, pairing: Matrix) -> None:
        self.pairing, self.n = pairing, int(pairing.shape[0])
        self.unweighted = pairing.ndim == 1 and bool((pairing == 1).all())
        self.shape: tuple[int, ...] = (self.n,)

    def __init_subclass__(cls, closed_forms: bool = False) -> None:
        """A norm from outside is guarded, and inherits no closed form of another norm."""
        own = {"norm", "duality_map"} & vars(cls).keys()
        if closed_forms or own:
            cls._closed_forms = cls._agrees = closed_forms
        if own and not closed_forms:
            for name in own:
                setattr(cls, name, _homogeneous(vars(cls)[name], name))
            for name in _DERIVED:
                if next(c for c in cls.__mro__ if name in vars(c)).__dict__.get("_closed_forms"):
                    setattr(cls, name, vars(BanachSpace).get(name, vars(object).get(name)))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solver": None}

    def __repr__(self) -> str:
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
        if not 0 < (size := norm_inf(xi := self.vector(xi))) < np.inf:
            return xi.copy()
        unit, hessian = xi / size, self._hessian if self.n <= MOST_DIFFERENCED_VARIABLES else None
        factor = self.pair(unit, unit) / self.norm(unit) ** 2  # The best multiple of xi itself.
        scales = self.weights / factor
        return size * preimage(self._partials, self.to_partials(unit), factor * unit, scales, hessian)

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
        """Whether the norm and the pairing are the plain ones."""
        return self.unweighted and self.metric is self.pairing

    def vector(self, x: ArrayLike) -> Array:
        """x as an array of n floats; such an array is passed through."""
        if type(x) is np.ndarray and x.shape == (self.n,) and x.dtype is _FLOAT:
            return x
        return self.point(x, f"A vector of {self!r}")

    def point(self, x: Any, name: str = "x", infinite: bool = False) -> Array:
        """A checked flat copy of x, which may come in the space's `shape`."""
        return as_vector(
            self.flat(as_array(x, name, infinite=infinite), name), name, self.n, infinite=infinite
        )

    def flat(self, x: Array, name: str) -> Array:
        """The entries of an array of the space's `shape`; another array as it is."""
        if x.ndim > 1 and 1 not in x.shape and len(self.shape) > 1 and x.shape != self.shape:
            raise InputError(f"{name} has shape {x.shape}, but a point of {self!r} has {self.shape}.")
        return x.ravel() if x.shape == self.shape else x

    def shaped(self, x: ArrayLike) -> Array:
        """x as a grid or a matrix, where points are such."""
        return self.vector(x).reshape(self.shape)

    def to_partials(self, xi: ArrayLike) -> Array:
        """The plain row c with c @ x = pair(x, xi)."""
        return self.vector(xi) if self.unweighted else times(self.pairing, self.vector(xi))

    def from_partials(self, partials: ArrayLike) -> Array:
        """The gradient, as a dual element, of a function with these partial derivatives."""
        if self.unweighted:
            return self.vector(partials)
        self._solver = self._solver or definite_solver(self.pairing)
        assert self._solver is not None
        return self._solver(self.vector(partials))

    def paired(self, M: Matrix) -> Matrix:
        """The matrix of partial derivatives for an M that returns dual elements."""
        if self.pairing.ndim == 2:
            return self.pairing @ M
        return M if self.unweighted else scale_rows(self.pairing, M)

    def curvature(self, unit: Array) -> Curvature:
        """The Hessian of norm^2 / 2 at a point of norm 1, with v the partial derivatives there."""
        slope = self._partials(unit)
        if self.metric is not None:
            return self.metric, slope, 0.0
        if self.n <= MOST_DIFFERENCED_VARIABLES:
            return self._hessian(unit), slope, 0.0
        # The diagonal alone, as the mean of v * (H v) over random signs v.
        moves = _STEP * norm_inf(unit) * np.random.default_rng(0).choice([-1.0, 1.0], (4, self.n))
        diagonal = abs(np.mean([(self._partials(unit + v) - slope) / v for v in moves], axis=0))
        return np.maximum(diagonal, 0.05 * self.weights * np.mean(diagonal / self.weights)), slope, 0.0

    def power_curvature(self, power: float, x: Array) -> Curvature:
        """The Hessian of norm^power / power at x; at 0, a definite matrix in its place."""
        if not (size := self.norm(x)):
            return self.pairing if self.metric is None else self.metric, x, 0.0
        (H, v, a), factor = self.curvature(x / size), size ** (power - 2)
        return factor * H, v, factor * (a + power - 2)

    def remainder(self, x: Array, d: Array) -> float:
        """The Bregman distance of norm^2 / 2 from x to a point x + d near it, without cancellation."""
        length = norm_inf(d) / norm_inf(x)
        if self.metric is not None or not length:
            return self.norm(d) ** 2 / 2
        if length > 100 * _STEP:
            return (self.norm(x + d) ** 2 - self.norm(x) ** 2) / 2 - float(d @ self._partials(x))
        middle, factor = x + d / 3, max(_STEP / length, 0.25)  # A third of the way suits a cubic exactly.
        change = self._partials(middle + factor * d) - self._partials(middle - factor * d)
        return float(d @ change) / factor / 4

    def power_distance(self, power: float, y: Array, x: Array) -> float:
        """The Bregman distance of norm^power from x to y, accurate for nearby points too."""
        if not (largest := max(norm_inf(x), norm_inf(y))):
            return 0.0
        unit = np.float64(2) ** frexp(largest)[1]  # A power of two, so that y - x stays exact.
        y, x = y / unit, x / unit
        size, rise = self.norm(x), float((y - x) @ self._partials(x))
        if self.norm(y - x) > 0.1 * size:
            slope = power * size ** (power - 1) * (rise / size) if size else 0.0
            found = self.norm(y) ** power - size**power - slope
        else:
            found = power_of_sum(power / 2, size**2, 2 * rise, 2 * self.remainder(x, y - x))
        with np.errstate(over="ignore"):
            return 0.0 if found <= 0 else float(unit**power * found)

    def box_projection(self, lower: Array, upper: Array, power: float) -> Callable[[Array], Array] | None:
        """The Bregman projection of norm^power into these bounds, if it is cheap."""
        return None

    def restricted(self, at: slice) -> BanachSpace:
        """The space of the points that vanish outside these coordinates."""
        return self if at == slice(0, self.n) else _Restricted(self, at)

    @property
    def separable_power(self) -> float | None:
        """The p for which norm^p is the weighted sum of the entries' p-th powers, if there is one."""
        return None

    @property
    def matrices(self) -> list[slice]:
        """The coordinates of each symmetric matrix in a point."""
        return []

    def spectrum(self, at: slice) -> BanachSpace | None:
        """The space of the eigenvalues, if these coordinates are a matrix that the norm sees by those."""
        return None

    @cached_property
    def stretch(self) -> float:
        """About the greatest norm of a vector of plain length 1."""
        probes = [
            np.ones(self.n),
            np.resize([1.0, -1.0], self.n),
            np.eye(1, self.n, int(self.weights.argmax()))[0],
        ]
        return max(self.norm(v) / float(v @ v) ** 0.5 for v in probes)

    def exact_form(self) -> dict[str, Any] | None:
        """The table that states the space in a problem file; None if none does."""
        return None

    def with_exponent(self, p: float) -> BanachSpace:
        """The space of the same kind with another p."""
        raise InputError(f'{self!r} has no exponent p to vary. List the spaces under "space" instead.')

    def _partials(self, x: Array) -> Array:
        return self.to_partials(self.duality_map(x))

    def _hessian(self, x: Array) -> Array:
        h = _STEP * norm_inf(x)
        rows = np.array([self._partials(x + d) - self._partials(x - d) for d in h * np.eye(self.n)])
        return (rows + rows.T) / (4 * h)


class _Restricted(BanachSpace, closed_forms=True):
    def __init__(self, whole: BanachSpace, at: slice) -> None:
        self._pair_by(whole.pairing[at] if whole.pairing.ndim == 1 else whole.pairing[at, at])
        self.whole, self.at = whole, at

    def _padded(self, x: ArrayLike) -> Array:
        padded = np.zeros(self.whole.n)
        padded[self.at] = x
        return padded

    def norm(self, x: ArrayLike) -> float:
        return self.whole.norm(self._padded(x))

    def duality_map(self, x: ArrayLike) -> Array:
        return self.from_partials(self.whole._partials(self._padded(x))[self.at])


def positive_weights(weights: ArrayLike, n: int | None = None) -> Array:
    """The weights of a pairing, checked. One number stands for all n."""
    checked = as_vector(weights, "weights", n if np.ndim(weights) else 1)
    if not checked.size or checked.min() <= 0:
        raise InputError(f"The weights of a space must all be positive, but are {show(checked)}.")
    return checked if n is None else checked + np.zeros(n)


def _homogeneous(method: Callable[..., Any], name: str) -> Callable[..., Any]:
    """A user's norm or duality map, which then sees only flat points of moderate size, and never 0."""
    is_norm = name == "norm"

    @wraps(method)
    def scaled(space: BanachSpace, x: ArrayLike) -> Any:
        if not 0 < (size := norm_inf(point := space.vector(x))) < np.inf:
            return size if is_norm else point.copy()
        unit = 2.0 ** (8 * round(min(frexp(size)[1], 1016) / 8))  # A power of two changes no digit.
        if space._agrees:
            value = method(space, point / unit)
        else:  # Until the space has passed its check, each fault is named.
            label = f"The {name} of {type(space).__name__}"
            value = guarded(partial(method, space), label, 1 if is_norm else space.n)(point / unit)
        return unit * np.asarray(value, float).item() if is_norm else unit * np.ravel(value)

    return scaled
