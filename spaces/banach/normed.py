"""Weighted p-norms and inner products, on sequences and on the nodes of an interval or a box.

With positive weights w and 1 < p < inf,

    norm(x) = (sum of w |x|^p)^(1/p),      J(x) = norm(x)^(2 - p) sign(x) |x|^(p - 1).

The pairing carries the same weights. So the dual norm and the inverse of J are the same two formulas with the
conjugate exponent q = p / (p - 1). With a Gram matrix G, norm(x)^2 = x'Gx and J is the identity.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import (
    BanachSpace,
    Curvature,
    Projection,
    SpaceTable,
    positive_weights,
    restricted_pairing,
)
from spaces.banach.change_of_power import project_under_power
from spaces.numerics.arrays import (
    Array,
    Matrix,
    Unchecked,
    as_array,
    as_count,
    as_matrix,
    as_number,
    as_vector,
)
from spaces.numerics.errors import InputError, unknown_name
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import compact, norm2, norm_inf, times, to_dense
from spaces.numerics.remainders import power_of_sum, power_remainder

Interval: TypeAlias = tuple[float, float]
"""The left and the right end."""

# A sum of squares in this range has not overflowed, and what underflowed in it is too small to show.
_LEAST_SAFE_SQUARE = 1e-200
_GREATEST_SAFE_SQUARE = 1e200

# The curvature |x|^(p - 2) of an entry at 0 is infinite for p < 2, and 0 for p > 2. So an entry counts as at
# least this large, and its curvature is kept within nearly the precision of a float on either side of 1.
_SMALLEST_ENTRY = 1e-30
_LEAST_CURVATURE = 1e-14
_GREATEST_CURVATURE = 1e14

# The asymmetry of a Gram matrix, relative to its largest entry, that is put down to rounding in its assembly.
_ASYMMETRY = 1e-12
# Gauss's nodes take a time that grows with the square of their number.
_MOST_GAUSS_NODES = 20_000


class Space(BanachSpace, closed_forms=True):
    """R^n with a weighted p-norm, or with the inner product of a Gram matrix.

    `pair` carries the same weights or Gram matrix, so for p = 2 the duality map is the identity.

    Attributes:
        gram: the weights as a vector, or the dense or sparse Gram matrix.
        p: the exponent, which is 2 with a Gram matrix.
    """

    def __init__(self, gram: Matrix, p: float = 2.0) -> None:
        self.p = as_number(p, "p", above=1)
        if np.ndim(gram) < 2:
            self.gram = positive_weights(gram)
        else:
            self.gram = _gram_matrix(gram)
        self._set_pairing(self.gram)
        if self.gram.ndim == 2:
            if self.p != 2:
                raise InputError(f"A Gram matrix gives an inner product, so p must be 2, not {self.p:g}.")
            self._solver = definite_solver(self.gram)
            if self._solver is None:
                raise InputError("The Gram matrix is not positive definite.")

    def __eq__(self, other: object) -> bool:
        # A user's subclass may have the same fields and yet another norm.
        if not isinstance(other, Space) or not other._closed_forms:
            return False
        if self is other:
            return True
        if self.p != other.p or self.gram.shape != other.gram.shape:
            return False
        # Written so that it works for sparse matrices too.
        return bool(abs(self.gram - other.gram).max() == 0)

    def __hash__(self) -> int:
        return hash((self.n, self.p))

    @property
    def metric(self) -> Matrix | None:
        """The weights or the Gram matrix, if p = 2."""
        if self.p == 2:
            return self.gram
        return None

    @property
    def separable_power(self) -> float | None:
        """p, unless the Gram matrix couples the entries."""
        if self.gram.ndim == 1:
            return self.p
        return None

    @property
    def stretch(self) -> float:
        """The greatest norm of a coordinate vector."""
        return float(self.weights.max()) ** (1 / self.p)

    def norm(self, x: ArrayLike) -> float:
        """The norm of x."""
        return self._norm(self.vector(x), self.p)

    def dual_norm(self, xi: ArrayLike) -> float:
        """The norm of the dual element xi."""
        q = self.p / (self.p - 1)
        return self._norm(self.vector(xi), q)

    def duality_map(self, x: ArrayLike) -> Array:
        """J(x): the dual element with pair(x, J(x)) = norm(x)^2 and dual_norm(J(x)) = norm(x)."""
        return self._duality(self.vector(x), self.p)

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """The x with J(x) = xi."""
        q = self.p / (self.p - 1)
        return self._duality(self.vector(xi), q)

    def curvature(self, unit: Array) -> Curvature:
        """The Hessian of norm^2 / 2 at a point x of norm 1: diag((p - 1) w |x|^(p - 2)) + (2 - p) v v'.

        v holds the partial derivatives. The diagonal is kept finite and positive where an entry of x is 0.
        """
        if self.p == 2:
            return super().curvature(unit)
        powers = np.maximum(np.abs(unit), _SMALLEST_ENTRY) ** (self.p - 2)
        powers = np.clip(powers, _LEAST_CURVATURE, _GREATEST_CURVATURE)
        return self.gram * (self.p - 1) * powers, self._partials(unit), 2 - self.p

    def remainder(self, x: Array, d: Array) -> float:
        """The Bregman distance of norm^2 / 2 from x to x + d, from those of the entries' p-th powers."""
        if self.p == 2:
            return super().remainder(x, d)
        # norm^2 is S^(2/p), where S is the sum of w |x|^p.
        size = self.norm(x)
        distance_of_sum = float(self.gram @ power_remainder(self.p, x, d))
        slope_of_sum = self.p * size ** (self.p - 2) * float(d @ self._partials(x))
        return power_of_sum(2 / self.p, size**self.p, slope_of_sum, distance_of_sum) / 2

    def box_projection(self, lower: Array, upper: Array, power: float) -> Projection | None:
        """The Bregman projection of norm^power into these bounds; None if a Gram matrix couples entries."""
        if self.gram.ndim > 1:
            return None

        def clip(x: Array) -> Array:
            # norm^p is a sum over the entries, so under it each entry is projected by itself.
            return np.minimum(np.maximum(x, lower), upper)

        return partial(project_under_power, clip, self, self.p, power)

    def restricted(self, at: slice) -> BanachSpace:
        """The same norm on these coordinates."""
        return Space(restricted_pairing(self.gram, at), self.p)

    def exact_form(self) -> SpaceTable | None:
        """The table with the exponent, and with the weights or the Gram matrix if there are any."""
        table: SpaceTable = {"kind": "lp", "p": self.p}
        if not self.unweighted:
            table["gram"] = self.gram
        return table

    def with_exponent(self, p: float) -> BanachSpace:
        """l^p of the same dimension. A space with weights refuses."""
        if self.unweighted:
            return SequenceLp(self.n, p)
        return super().with_exponent(p)

    def _norm(self, x: Array, p: float) -> float:
        """The weighted p-norm for this p, which is the space's own or its conjugate."""
        if self.unweighted and p == 2:
            return norm2(x)
        if p == 2 and self.gram.ndim == 1:
            # One pass without a copy, which is right unless the squares leave the range of floats.
            square = np.einsum("i,i,i", x, self.gram, x)
            if _LEAST_SAFE_SQUARE < square < _GREATEST_SAFE_SQUARE:
                return float(square) ** 0.5
        size = norm_inf(x)
        if not 0 < size < np.inf:
            return size
        # With the largest entry scaled to 1, no power overflows.
        unit = x / size
        if p == 2:
            square = float(unit @ times(self.gram, unit))
            # Rounding can make it negative if the Gram matrix is nearly singular.
            return size * float(np.sqrt(max(square, 0.0)))
        return size * float(self.gram.dot(abs(unit) ** p)) ** (1 / p)

    def _duality(self, x: Array, p: float) -> Array:
        """norm(x)^(2 - p) sign(x) |x|^(p - 1) for this p, which is the space's own or its conjugate."""
        if p == 2:
            return x.copy()
        size = norm_inf(x)
        if not size:
            return x.copy()
        # The map is homogeneous, so it is taken where the largest entry is 1 and no power overflows.
        unit = x / size
        raised = np.copysign(abs(unit) ** (p - 1), x)
        if not self.unweighted:
            unit = self.gram * unit
        # This is norm(x / size)^p, without a second power of each entry.
        sum_of_powers = float(raised.dot(unit))
        raised *= size * sum_of_powers ** (2 / p - 1)
        return raised


def _gram_matrix(gram: Matrix) -> Matrix:
    """A copy of the Gram matrix, checked to be square and symmetric to rounding, and made exactly so."""
    matrix = as_matrix(gram, "The Gram matrix")
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"The Gram matrix must be square, but has shape {matrix.shape}.")
    if abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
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
        if 1 in matrix.shape:
            # A single row or column holds weights.
            matrix = to_dense(matrix).ravel()
        else:
            symmetric = _gram_matrix(matrix)
            # A diagonal matrix becomes weights too, since those have closed forms.
            matrix = compact(symmetric)
        if matrix.ndim == 1 and (not matrix.size or matrix.min() <= 0):
            raise InputError("The Gram matrix is not positive definite; weights must all be positive.")
        super().__init__(matrix)

    def __repr__(self) -> str:
        if self.gram.ndim == 1:
            return f"Hilbert({self.n} weights)"
        return f"Hilbert({self.n} by {self.n})"


class SequenceLp(Space):
    """The first n coordinates of l^p, for 1 < p < inf."""

    def __init__(self, n: int, p: float) -> None:
        super().__init__(np.ones(as_count(n, "n")), p)

    def __repr__(self) -> str:
        return f"SequenceLp({self.n}, {self.p:g})"


class FunctionLp(Space):
    """L^p on an interval, by the values at n `nodes` of the "trapezoid" or the "gauss" (Legendre) rule.

    A list of intervals is a rectangle or a box, and n the number of nodes on each side, one or a list.

    Attributes:
        interval: the two ends; for a rectangle or a box, those of each side.
        rule: the name of the quadrature rule.
        axes: the nodes of each side.
        nodes: all nodes. For a rectangle or a box it has one row a node, in C order.
    """

    def __init__(
        self, interval: ArrayLike, n: int | Sequence[int], p: float, rule: str = "trapezoid"
    ) -> None:
        sides = _sides(interval)
        counts = _count_for_each_side(n, len(sides))
        quadratures = [_quadrature(side, count, rule) for side, count in zip(sides, counts)]
        self.axes = tuple(quadrature.nodes for quadrature in quadratures)
        shape = tuple(axis.size for axis in self.axes)
        # Too large a grid is refused before it is built. Python's integers cannot overflow.
        as_count(int(np.prod(shape, dtype=object)), "The number of nodes")
        # The weight of a node is the product of its coordinates' weights.
        weights = reduce(np.multiply.outer, [quadrature.weights for quadrature in quadratures])
        super().__init__(weights.ravel(), p)
        self.shape = shape
        self.rule = rule

        self.interval: Interval | tuple[Interval, ...]
        self.nodes: Array
        grids = np.meshgrid(*self.axes, indexing="ij", copy=False)
        if len(sides) == 1:
            self.interval = sides[0]
            self.nodes = grids[0]
        else:
            self.interval = tuple(sides)
            self.nodes = np.stack(grids, -1).reshape(self.n, -1)

    def exact_form(self) -> SpaceTable | None:
        """The table with the exponent, the intervals, the numbers of nodes and the rule."""
        return {"kind": "lp", "p": self.p, "interval": self.interval, "n": self._counts, "rule": self.rule}

    def with_exponent(self, p: float) -> BanachSpace:
        """L^p on the same nodes."""
        return FunctionLp(self.interval, self.shape, p, self.rule)

    @property
    def _counts(self) -> int | tuple[int, ...]:
        """n as a user would write it: one number for an interval, and else one for each side."""
        if len(self.shape) == 1:
            return self.n
        return self.shape

    def __repr__(self) -> str:
        return f"FunctionLp({self.interval}, {self._counts}, {self.p:g})"


class L2(FunctionLp):
    """L^2 on an interval, a rectangle or a box; see `FunctionLp`."""

    def __init__(self, interval: ArrayLike, n: int | Sequence[int], rule: str = "trapezoid") -> None:
        super().__init__(interval, n, 2, rule)

    def __repr__(self) -> str:
        return f"L2({self.interval}, {self._counts})"


def as_interval(interval: ArrayLike) -> Interval:
    """The two ends of an interval, checked to be finite and in order."""
    left, right = as_vector(interval, "The interval", 2).tolist()
    if left >= right:
        raise InputError(f"The interval must have its left end first, but is ({left:g}, {right:g}).")
    return left, right


def _sides(interval: ArrayLike) -> list[Interval]:
    """The checked sides of a box, from one interval or a list of them."""
    ends = as_array(interval, "The interval")
    if ends.ndim == 2:
        return [as_interval(side) for side in ends]
    return [as_interval(ends)]


def _count_for_each_side(n: Unchecked, side_count: int) -> list[Unchecked]:
    """The number of nodes on each side, from one number or a list. The quadrature rule checks each."""
    if isinstance(n, str) or not np.iterable(n):
        return [n] * side_count
    counts = list(n)
    if len(counts) != side_count:
        raise InputError(f"n must be one number, or one for each of the {side_count} intervals, not {n!r}.")
    return counts


class _Quadrature(NamedTuple):
    """A rule that takes the integral of f to be the sum of weights * f(nodes)."""

    nodes: Array
    weights: Array


def _quadrature(interval: Interval, n: int, rule: str) -> _Quadrature:
    """The rule of this name, with n nodes on the interval."""
    left, right = interval
    if rule == "trapezoid":
        n = as_count(n, "n", least=2)
        weights = np.full(n, (right - left) / (n - 1))
        weights[[0, -1]] /= 2
        return _Quadrature(np.linspace(left, right, n), weights)
    if rule not in ("gauss", "gauss-legendre"):
        raise unknown_name("rule", rule, ["trapezoid", "gauss"])
    from scipy.special import roots_legendre

    roots, weights = roots_legendre(as_count(n, "n, for the Gauss rule,", most=_MOST_GAUSS_NODES))
    # scipy's rule is for the interval (-1, 1).
    nodes = left + (roots + 1) * (right - left) / 2
    return _Quadrature(nodes, weights * (right - left) / 2)
