"""Weighted p-norms and inner products, on sequences and on the nodes of an interval or a box."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature, positive_weights
from spaces.numerics.arrays import Array, Matrix, as_array, as_count, as_matrix, as_number, as_vector
from spaces.numerics.errors import InputError, unknown_name
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import compact, norm2, norm_inf, times, to_dense
from spaces.numerics.remainders import power_of_sum, power_remainder
from spaces.numerics.roots import monotone_root

_SECANTS = 6  # Mostly enough, and cheaper than a search that is safeguarded.


class Space(BanachSpace, closed_forms=True):
    """R^n with a weighted p-norm, or with the inner product of a Gram matrix.

    `pair` carries the same weights or Gram matrix, so for p = 2 the duality map is the identity.
    """

    def __init__(self, gram: Matrix, p: float = 2.0) -> None:
        self.p = as_number(p, "p", above=1)
        self.gram = positive_weights(gram) if np.ndim(gram) < 2 else _gram_matrix(gram)
        self._pair_by(self.gram)
        if self.gram.ndim == 2:
            if self.p != 2:
                raise InputError(f"A Gram matrix gives an inner product, so p must be 2, not {self.p:g}.")
            if (solver := definite_solver(self.gram)) is None:
                raise InputError("The Gram matrix is not positive definite.")
            self._solver = solver

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Space) or not other._closed_forms:
            return False
        alike = (self.p, self.gram.shape) == (other.p, other.gram.shape)
        return self is other or (alike and bool(abs(self.gram - other.gram).max() == 0))

    def __hash__(self) -> int:
        return hash((self.n, self.p))

    @property
    def metric(self) -> Matrix | None:
        """The Gram matrix, if p = 2."""
        return self.gram if self.p == 2 else None

    @property
    def separable_power(self) -> float | None:
        """p, unless the Gram matrix couples the entries."""
        return self.p if self.gram.ndim == 1 else None

    @property
    def stretch(self) -> float:
        """The greatest norm of a coordinate vector."""
        return float(self.weights.max()) ** (1 / self.p)

    def norm(self, x: ArrayLike) -> float:
        """The norm of x."""
        return self._norm(self.vector(x), self.p)

    def dual_norm(self, xi: ArrayLike) -> float:
        """The norm of the dual element xi."""
        return self._norm(self.vector(xi), self.p / (self.p - 1))

    def duality_map(self, x: ArrayLike) -> Array:
        """J(x): the dual element with pair(x, J(x)) = norm(x)^2 and dual_norm(J(x)) = norm(x)."""
        return self._duality(self.vector(x), self.p)

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """The x with J(x) = xi."""
        return self._duality(self.vector(xi), self.p / (self.p - 1))

    def curvature(self, unit: Array) -> Curvature:
        """A diagonal, kept finite and definite, plus a matrix of rank one."""
        if self.p == 2:
            return super().curvature(unit)
        sizes = np.clip(np.maximum(np.abs(unit), 1e-30) ** (self.p - 2), 1e-14, 1e14)
        return self.gram * (self.p - 1) * sizes, self._partials(unit), 2 - self.p

    def remainder(self, x: Array, d: Array) -> float:
        """From the remainders of the entries' powers."""
        if self.p == 2:
            return super().remainder(x, d)
        size, inner = self.norm(x), float(self.gram @ power_remainder(self.p, x, d))
        rise = self.p * size ** (self.p - 2) * float(d @ self._partials(x))
        return power_of_sum(2 / self.p, size**self.p, rise, inner) / 2

    def box_projection(self, lower: Array, upper: Array, power: float) -> Callable[[Array], Array] | None:
        """Under norm^p the entries are just clipped."""
        if self.gram.ndim > 1:
            return None
        return partial(rescaled, lambda y: np.minimum(np.maximum(y, lower), upper), self, self.p, power)

    def restricted(self, at: slice) -> BanachSpace:
        """The same norm on these coordinates."""
        return Space(self.gram[at] if self.gram.ndim == 1 else self.gram[at, at], self.p)

    def exact_form(self) -> dict[str, Any] | None:
        """The exponent, and the weights or the Gram matrix."""
        return {"kind": "lp", "p": self.p} | ({} if self.unweighted else {"gram": self.gram})

    def with_exponent(self, p: float) -> BanachSpace:
        """l^p, if there are no weights."""
        return SequenceLp(self.n, p) if self.unweighted else super().with_exponent(p)

    def _norm(self, x: Array, p: float) -> float:
        if self.unweighted and p == 2:
            return norm2(x)
        if p == 2 and self.gram.ndim == 1:
            square = np.einsum("i,i,i", x, self.gram, x)
            if 1e-200 < square < 1e200:
                return float(square) ** 0.5
        size = norm_inf(x)
        if not 0 < size < np.inf:
            return size
        unit = x / size
        if p == 2:
            return size * float(np.sqrt(max(float(unit @ times(self.gram, unit)), 0.0)))
        return size * float(self.gram.dot(abs(unit) ** p)) ** (1 / p)

    def _duality(self, x: Array, p: float) -> Array:
        if p == 2 or not (size := norm_inf(x)):
            return x.copy()
        unit = x / size
        raised = np.copysign(abs(unit) ** (p - 1), x)
        raised *= size * float(raised.dot(unit if self.unweighted else self.gram * unit)) ** (2 / p - 1)
        return raised


def rescaled(
    project: Callable[[Array], Array], space: BanachSpace, p: float, power: float, x: Array
) -> Array:
    """The Bregman projection of x under norm^power, from that under norm^p: it projects a multiple of x."""
    y = project(x)
    if p == power or not (np.count_nonzero(y != x) and np.count_nonzero(y) and np.count_nonzero(x)):
        return y
    size = space.norm(x)

    def mismatch(t: float, y: Array) -> float:
        return (p - 1) * t - (p - power) * np.log(space.norm(y) / size)

    # The mismatch rises at a rate between p - 1 and power - 1, and at the latter where the set is a cone.
    t, miss, rate = 0.0, mismatch(0.0, y), power - 1
    reach = min(abs(miss) / (min(p, power) - 1), 200.0)
    for _ in range(_SECANTS):
        if not (rate > 0 and abs(t := t - (step := miss / rate)) <= reach):
            break
        before, miss = miss, mismatch(t, y := project(np.exp(t) * x))
        if abs(miss) <= 1e-15 * (min(p, power) - 1):
            return y
        rate = (before - miss) / step
    t = monotone_root(lambda t: mismatch(t, project(np.exp(t) * x)), -reach, reach, 1e-15)
    return project(np.exp(t) * x)


def _gram_matrix(gram: Matrix) -> Matrix:
    matrix = as_matrix(gram, "The Gram matrix")
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"The Gram matrix must be square, but has shape {matrix.shape}.")
    if abs(matrix - matrix.T).max() > 1e-12 * abs(matrix).max():
        raise InputError("The Gram matrix must be symmetric; (G + G.T) / 2 is.")
    return (matrix + matrix.T) / 2


class Euclidean(Space):
    """R^n with the dot product."""

    def __init__(self, n: int) -> None:
        super().__init__(np.ones(as_count(n, "n")))

    def __repr__(self) -> str:
        return f"Euclidean({self.n})"


class Hilbert(Space):
    """R^n with the inner product x @ gram @ y; `gram` is a vector of weights, or a dense or sparse matrix."""

    def __init__(self, gram: Matrix) -> None:
        matrix = as_matrix(gram, "The Gram matrix")
        matrix = to_dense(matrix).ravel() if 1 in matrix.shape else compact(_gram_matrix(matrix))
        if matrix.ndim == 1 and not (matrix.size and matrix.min() > 0):
            raise InputError("The Gram matrix is not positive definite; weights must all be positive.")
        super().__init__(matrix)

    def __repr__(self) -> str:
        return f"Hilbert({self.n} weights)" if self.gram.ndim == 1 else f"Hilbert({self.n} by {self.n})"


class SequenceLp(Space):
    """The first n coordinates of l^p, for 1 < p < inf."""

    def __init__(self, n: int, p: float) -> None:
        super().__init__(np.ones(as_count(n, "n")), p)

    def __repr__(self) -> str:
        return f"SequenceLp({self.n}, {self.p:g})"


class FunctionLp(Space):
    """L^p on an interval, by the values at n `nodes` of the "trapezoid" or the "gauss" (Legendre) rule.

    A list of intervals is a rectangle or a box, and n the number of nodes on each side, one or a list.
    `nodes` then has one row a node, in C order, and `axes` holds the nodes of each side.
    """

    def __init__(self, interval: ArrayLike, n: Any, p: float, rule: str = "trapezoid") -> None:
        ends = as_array(interval, "The interval")
        sides = [as_interval(side) for side in (ends if ends.ndim == 2 else [ends])]
        counts = list(n) if np.iterable(n) and not isinstance(n, str) else [n] * len(sides)
        if len(counts) != len(sides):
            raise InputError(
                f"n must be one number, or one for each of the {len(sides)} intervals, not {n!r}."
            )
        self.axes, weights = zip(*(_quadrature(*side, count, rule) for side, count in zip(sides, counts)))
        shape = tuple(axis.size for axis in self.axes)
        as_count(int(np.prod(shape, dtype=object)), "The number of nodes")
        super().__init__(reduce(np.multiply.outer, weights).ravel(), p)
        self.shape, self.rule = shape, rule
        self.interval: Any = sides[0] if len(sides) == 1 else tuple(sides)
        grids = np.meshgrid(*self.axes, indexing="ij", copy=False)
        self.nodes: Array = grids[0] if len(sides) == 1 else np.stack(grids, -1).reshape(self.n, -1)

    def exact_form(self) -> dict[str, Any] | None:
        """The exponent, the intervals and their rule."""
        return {"kind": "lp", "p": self.p, "interval": self.interval, "n": self._counts, "rule": self.rule}

    def with_exponent(self, p: float) -> BanachSpace:
        """L^p on the same nodes."""
        return FunctionLp(self.interval, self.shape, p, self.rule)

    @property
    def _counts(self) -> Any:
        return self.n if len(self.shape) == 1 else self.shape

    def __repr__(self) -> str:
        return f"FunctionLp({self.interval}, {self._counts}, {self.p:g})"


class L2(FunctionLp):
    """L^2 on an interval, a rectangle or a box; see `FunctionLp`."""

    def __init__(self, interval: ArrayLike, n: Any, rule: str = "trapezoid") -> None:
        super().__init__(interval, n, 2, rule)

    def __repr__(self) -> str:
        return f"L2({self.interval}, {self._counts})"


def as_interval(interval: ArrayLike) -> tuple[float, float]:
    """The two ends, checked."""
    left, right = map(float, as_vector(interval, "The interval", 2))
    if left >= right:
        raise InputError(f"The interval must have its left end first, but is ({left:g}, {right:g}).")
    return left, right


def _quadrature(left: float, right: float, n: int, rule: str) -> tuple[Array, Array]:
    if rule == "trapezoid":
        n = as_count(n, "n", least=2)
        weights = np.full(n, (right - left) / (n - 1))
        weights[[0, -1]] /= 2
        return np.linspace(left, right, n), weights
    if rule not in ("gauss", "gauss-legendre"):
        raise unknown_name("rule", rule, ["trapezoid", "gauss"])
    from scipy.special import roots_legendre

    roots, weights = roots_legendre(as_count(n, "n, for the Gauss rule,", most=20_000))
    return left + (roots + 1) * (right - left) / 2, weights * (right - left) / 2
