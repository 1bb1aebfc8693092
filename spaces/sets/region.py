"""The one form in which every convex set reaches the subproblem routes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import isnan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spaces.backends import cvxpy
from spaces.banach.base import BanachSpace
from spaces.banach.normed import Euclidean
from spaces.banach.symmetric_matrices import Semidefinite, order_of, triangle
from spaces.numerics.arrays import Array, Matrix, as_vector
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, InputError
from spaces.numerics.matrices import (
    greatest,
    is_dense,
    norm2,
    norm_inf,
    row_lengths,
    scale_rows,
    stack,
    to_dense,
)
from spaces.sets.exact_conditions import Condition, Opaque
from spaces.sets.functions import Function, Maximum, Quadratic

_BELOW, _ABOVE = np.array(-np.inf), np.array(np.inf)


class Stated(NamedTuple):
    """Constraints as the user wrote them, at one point: values <= 0 or == 0, with a gradient for each."""

    name: str
    values: Array
    gradients: Matrix
    equality: bool = False


class ConvexSet(ABC):
    """A closed convex set; `a & b` is the intersection. A new kind of set implements `describe`.

    `n` is the dimension, or None while any would fit, as for `Box(0, 1)`.
    """

    n: int | None = None
    _own_space: BanachSpace | None = None
    _described: tuple[BanachSpace, Region] | None = None

    def __init_subclass__(cls) -> None:
        """A set that is described anew does not inherit the exact form of another."""
        if "describe" in vars(cls) and "exact_form" not in vars(cls):
            cls.exact_form = ConvexSet.exact_form  # type: ignore[method-assign]

    @abstractmethod
    def describe(self, space: BanachSpace) -> Region:
        """The set's bounds, rows and convex functions in this space."""

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        """The conditions that make up the set, with the very numbers that it was given."""
        return [Opaque(range(space.n), f"a {type(self).__name__}")]

    def region(self, space: BanachSpace) -> Region:
        """`describe`, checked against the space's dimension and remembered."""
        described = self._described
        if described is None or described[0] is not space:
            if self.n not in (None, space.n):
                raise InputError(f"The {type(self).__name__} has {self.n} coordinates; {space!r} has not.")
            described = self._described = (space, self.describe(space))
        return described[1]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        """The constraints other than bounds, at x. A set may override this to keep its own units."""
        region, name = self.region(space), type(self).__name__
        values = np.array([h.value(x) for h in region.functions])
        return [
            Stated(f"{name} row", region.A @ x - region.b, region.A),
            Stated(f"{name} equality", region.E @ x - region.d, region.E, True),
            Stated(name, values, np.array([h.partials(x) for h in region.functions]).reshape(-1, x.size)),
        ]

    def contains(self, x: ArrayLike, tol: float = 1e-9, space: BanachSpace | None = None) -> bool:
        """Whether x breaks no constraint by more than about the distance `tol`."""
        space = space or self._own_space
        point = as_vector(x, "x", self.n) if space is None else space.point(x)
        return self.region(space or Euclidean(point.size)).violation(point) <= tol

    def __and__(self, other: ConvexSet) -> ConvexSet:
        return Intersection(self, other)


class Intersection(ConvexSet):
    """The points common to all `parts`."""

    def __init__(self, *parts: ConvexSet) -> None:
        for part in parts:
            if not isinstance(part, ConvexSet):
                raise InputError(f"Only convex sets can be intersected, not {part!r}.")
        self.parts: tuple[ConvexSet, ...] = tuple(
            piece for part in parts for piece in (part.parts if isinstance(part, Intersection) else [part])
        )
        sizes = {part.n for part in self.parts if part.n is not None}
        if len(sizes) > 1:
            raise InputError(f"Sets of the dimensions {sorted(sizes)} cannot be intersected.")
        self.n = next(iter(sizes), None)

    def describe(self, space: BanachSpace) -> Region:
        return reduce(Region.meet, [part.region(space) for part in self.parts] or [Region.whole(space.n)])

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        return [condition for part in self.parts for condition in part.exact_form(space)]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        return [constraint for part in self.parts for constraint in part.stated(space, x)]

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))


@dataclass(eq=False, repr=False)
class Region(ConvexSet):
    """lower <= y <= upper, A @ y <= b, E @ y == d, h(y) <= 0 for each function, and cvxpy constraints.

    Rows have length one or zero. `lower` or `upper` is a single infinite number where there is no bound.
    """

    size: int
    lower: Array
    upper: Array
    A: Matrix
    b: Array
    E: Matrix
    d: Array
    functions: tuple[Function, ...] = ()
    cvxpy: tuple[Callable[[Any], Iterable[Any]], ...] = ()

    def __post_init__(self) -> None:
        self.n = self.size

    @staticmethod
    def whole(n: int) -> Region:
        """No constraint at all."""
        rows, none = np.empty((0, n)), np.empty(0)
        return Region(n, _BELOW, _ABOVE, rows, none, rows, none)

    @staticmethod
    def box(n: int, lower: Array, upper: Array) -> Region:
        """lower <= y <= upper, each a vector or one number."""
        region = Region.whole(n)
        if np.count_nonzero(lower != -np.inf):
            region.lower = lower if lower.shape == (n,) else np.full(n, lower)
        if np.count_nonzero(upper != np.inf):
            region.upper = upper if upper.shape == (n,) else np.full(n, upper)
        return region

    @staticmethod
    def rows(A: Matrix, b: Array, equal: bool = False) -> Region:
        """A @ y <= b, or A @ y == b."""
        lengths = row_lengths(A)
        lengths[lengths == 0] = 1
        region = Region.whole(A.shape[1])
        if equal:
            region.E, region.d = scale_rows(1 / lengths, A), b / lengths
        else:
            region.A, region.b = scale_rows(1 / lengths, A), b / lengths
        return region

    @staticmethod
    def sublevel(n: int, function: Function) -> Region:
        """function(y) <= 0; an affine function gives a row, and a maximum one constraint a piece."""
        if isinstance(function, Maximum) and function.best is None:
            return reduce(Region.meet, [Region.sublevel(n, piece) for piece in function.parts])
        region = Region.whole(n)
        if isinstance(function, Quadratic) and function.Q is None:
            size = norm2(function.c) or 1.0
            row = function.c / size
            region.A, region.b = row[None], np.array([row.dot(function.center) - function.r / size])
        else:
            region.functions = (function,)
        return region

    def describe(self, space: BanachSpace) -> Region:
        return self

    def region(self, space: BanachSpace) -> Region:
        return self

    def meet(self, other: Region) -> Region:
        """The intersection."""
        if not (other.has_bounds or other.row_count) and other.polyhedral:
            return self
        lower, upper = self.lower, self.upper
        if other.lower.ndim:
            lower = np.maximum(lower, other.lower) if lower.ndim else other.lower
        if other.upper.ndim:
            upper = np.minimum(upper, other.upper) if upper.ndim else other.upper
        A, b, E, d = self.A, self.b, self.E, self.d
        if other.b.size:
            A, b = stack([A, other.A]), np.concatenate([b, other.b])
        if other.d.size:
            E, d = stack([E, other.E]), np.concatenate([d, other.d])
        functions, cvxpy = self.functions + other.functions, self.cvxpy + other.cvxpy
        return Region(self.size, lower, upper, A, b, E, d, functions, cvxpy)

    def __and__(self, other: ConvexSet) -> ConvexSet:
        return self.meet(other) if isinstance(other, Region) else Intersection(self, other)

    def __repr__(self) -> str:
        counts = {"rows": self.b.size, "equalities": self.d.size, "functions": len(self.functions)}
        return f"Region(n={self.size}" + "".join(f", {k} {name}" for name, k in counts.items() if k) + ")"

    @property
    def has_bounds(self) -> bool:
        """Whether some coordinate has a bound."""
        return self.lower.ndim + self.upper.ndim > 0

    bounded = has_bounds  # The released name, which a generator's own `responder` may use.

    @property
    def row_count(self) -> int:
        """The number of linear inequalities and equalities."""
        return self.b.size + self.d.size

    @property
    def polyhedral(self) -> bool:
        """Whether bounds and rows are all there is."""
        return not self.functions and not self.cvxpy

    @cached_property
    def all_rows(self) -> tuple[Matrix, Array]:
        """The inequalities, then the equalities."""
        if not self.d.size:
            return self.A, self.b
        return stack([self.A, self.E]), np.concatenate([self.b, self.d])

    @cached_property
    def simplices(self) -> list[Any] | None:
        """The coordinates of each factor, when the region is a product of simplices."""
        if self.b.size or not self.d.size or (self.lower != 0).any() or not self.polyhedral:
            return None
        support = self.E > 0
        if (support.sum(axis=0) != 1).any() or (self.E < 0).sum() or (self.d <= 0).any():
            return None
        rows = [to_dense(self.E[[i]])[0] for i in range(self.d.size)]
        factors = [(np.flatnonzero(row), total / row.max(initial=1e-300)) for row, total in zip(rows, self.d)]
        upper = np.broadcast_to(self.upper, self.size)
        even = all(at.size and np.ptp(row[at]) == 0 for row, (at, _) in zip(rows, factors))
        return factors if even and all(upper[at].min() >= total for at, total in factors) else None

    @cached_property
    def spectraplexes(self) -> list[tuple[slice, float]] | None:
        """Each matrix's coordinates and trace, when the region is a product of spectraplexes cut by rows."""
        blocks = [block.at for block in self.cvxpy if isinstance(block, Semidefinite)]
        whole = len(blocks) == len(self.cvxpy) == self.d.size > 0 and not (self.has_bounds or self.functions)
        if not whole or np.unique(np.r_[tuple(blocks)], return_counts=True)[1].tolist() != [1] * self.size:
            return None
        found = []
        for at, row, side in zip(blocks, to_dense(self.E), self.d):
            trace = np.zeros(self.size)
            trace[at] = 2 - triangle(order_of(at.stop - at.start))[3]
            if (row != row.max() * trace).any() or not side > 0:
                return None
            found.append((at, side / row.max()))
        return found

    def without_functions(self) -> Region:
        """The region with its curved constraints left out."""
        return Region(self.size, self.lower, self.upper, self.A, self.b, self.E, self.d, (), self.cvxpy)

    def without_rows(self) -> Region:
        """The region with its linear rows left out."""
        whole = Region.whole(self.size)
        return replace(self, A=whole.A, b=whole.b, E=whole.E, d=whole.d)

    def without_cvxpy(self) -> Region:
        """The region with its cvxpy constraints left out."""
        return replace(self, cvxpy=()) if self.cvxpy else self

    def linearised(self, x: Array) -> Region:
        """The region with each curved constraint replaced by its tangent at x, which can only enlarge it."""
        tangents = [Region.sublevel(self.size, h.tangent(x)) for h in self.functions]
        return reduce(Region.meet, tangents, self.without_functions()) if tangents else self

    def widened(self, extra: int) -> Region:
        """A polyhedral region with free coordinates added."""

        def bound(side: Array, free: float) -> Array:
            return np.concatenate([side, np.full(extra, free)]) if side.ndim else side

        def rows(A: Matrix) -> Matrix:
            zeros = np.zeros((A.shape[0], extra))
            return np.hstack([A, zeros]) if is_dense(A) else sparse.hstack([A, zeros], format="csr")

        lower, upper = bound(self.lower, -np.inf), bound(self.upper, np.inf)
        return Region(self.size + extra, lower, upper, rows(self.A), self.b, rows(self.E), self.d)

    def clip(self, y: Array) -> Array:
        """y moved into the bounds."""
        return np.minimum(np.maximum(y, self.lower), self.upper) if self.has_bounds else y

    def chord(self, x: Array, d: Array) -> tuple[float, float]:
        """The least and the greatest t for which x + t d meets the bounds, the rows and the tangents at x."""
        flat = self.linearised(x)
        if np.count_nonzero(flat.E @ d):
            return 0.0, 0.0
        rates = np.concatenate([flat.A @ d, d, -d])
        room = np.maximum(np.concatenate([flat.b - flat.A @ x, flat.upper - x, x - flat.lower]), 0)
        return (room[rates < 0] / rates[rates < 0]).max(), (room[rates > 0] / rates[rates > 0]).min()

    @cached_property
    def _crossing(self) -> float:
        """The most by which a lower bound exceeds its upper bound, beyond their own rounding."""
        if not (self.lower.ndim and self.upper.ndim) or not (most := greatest(self.lower - self.upper)):
            return 0.0
        (at,) = np.nonzero(self.lower > self.upper)
        return (
            most if most == np.inf else greatest((self.lower - self.upper)[at] - 1e-13 * abs(self.upper[at]))
        )

    def check_bounds(self, x: Array) -> None:
        """Raise if a lower bound exceeds its upper bound by more than the rounding in a point like x."""
        if self._crossing and self._crossing > 1e-13 * max(norm_inf(x), 1.0):
            raise EmptySetError(f"the bounds of coordinate {np.argmax(self.lower - self.upper) + 1} cross")

    def violation(self, y: Array) -> float:
        """The largest excess of a constraint at y, scaled to be about a distance; 0 inside."""
        excess = [0.0]
        if self.has_bounds:
            excess.append(greatest(np.maximum(self.lower - y, y - self.upper)))
        if self.b.size:
            excess.append(greatest(self.A.dot(y) - self.b))
        if self.d.size:
            excess.append(norm_inf(self.E.dot(y) - self.d))
        for function in self.functions:
            if not (value := value_or_nan(function.value, y)) <= 0:
                excess.append(value / (norm2(np.ravel(value_or_nan(function.partials, y))) or 1e-300))
        if self.cvxpy:
            excess += [block.excess(y) for block in self.cvxpy if isinstance(block, Semidefinite)]
            if others := [build for build in self.cvxpy if not isinstance(build, Semidefinite)]:
                excess.append(cvxpy.violation(others, y))
        return np.inf if isnan(sum(excess)) else float(max(excess))
