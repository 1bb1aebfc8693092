"""Convex sets, and the one form in which every set reaches the solvers of projections and prox steps.

A `ConvexSet` is what a user builds. In a given space it describes itself as a `Region`, the y with

    lower <= y <= upper,    A @ y <= b,    E @ y == d,    h(y) <= 0 for some convex functions h,

that also meet any constraints written in cvxpy. The rows of A and E are scaled to length one, so that a
row's excess is the Euclidean distance to its halfspace or hyperplane.

A region is itself a convex set, which is why the two classes share this file. Methods build regions in every
step, so the code here avoids copies, and skips the kinds of constraint that are absent.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import isnan
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spaces.backends import cvxpy_values
from spaces.backends.cvxpy_models import Builder
from spaces.banach.base import BanachSpace
from spaces.banach.normed import Euclidean
from spaces.banach.symmetric_matrices import Semidefinite
from spaces.numerics.arrays import Array, Matrix, as_vector
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, InputError
from spaces.numerics.matrices import greatest, is_dense, norm2, norm_inf, row_lengths, scale_rows, stack
from spaces.sets.exact_conditions import Condition, Opaque
from spaces.sets.factors import SimplexFactor, SpectraplexFactor, simplex_factors, spectraplex_factors
from spaces.sets.functions import Function, Maximum, Quadratic

# An absent bound has no dimensions, so `bound.ndim` tells whether there is one without reading n entries.
_NO_LOWER_BOUND = np.array(-np.inf)
_NO_UPPER_BOUND = np.array(np.inf)

# By default a point counts as inside up to this distance, which forgives the rounding of a projection.
_CONTAINMENT_TOLERANCE = 1e-9
# Computed bounds that should be equal may cross by this share of their size: some hundreds of roundings.
_BOUND_ROUNDING = 1e-13
# It stands for the length of a zero gradient. A violated constraint then counts as very far away.
_ZERO_SLOPE = 1e-300


class Stated(NamedTuple):
    """Some constraints as the user wrote them, evaluated at one point.

    Attributes:
        name: what a report calls them.
        values: one for each constraint. A feasible point has values <= 0, or == 0 for equalities.
        gradients: the partial derivatives of each constraint, as rows.
        equality: whether they are equalities.
    """

    name: str
    values: Array
    gradients: Matrix
    equality: bool = False


class ConvexSet(ABC):
    """A closed convex set; `a & b` is the intersection. A new kind of set implements `describe`.

    Attributes:
        n: the dimension, or None while any would fit, as for `Box(0, 1)`.
    """

    n: int | None = None
    # The space in which `contains` reads a point by default, for a set whose points are matrices.
    _own_space: BanachSpace | None = None
    # The last space that `region` was asked about, with the answer.
    _described: tuple[BanachSpace, Region] | None = None

    def __init_subclass__(cls) -> None:
        """Keep a subclass with its own `describe` from inheriting the exact form of a different set."""
        if "describe" in vars(cls) and "exact_form" not in vars(cls):
            cls.exact_form = ConvexSet.exact_form  # type: ignore[method-assign]

    @abstractmethod
    def describe(self, space: BanachSpace) -> Region:
        """The set's bounds, rows and convex functions in this space."""

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        """The conditions that make up the set, for proofs: unscaled, in the numbers that it was given."""
        return [Opaque(range(space.n), f"a {type(self).__name__}")]

    def region(self, space: BanachSpace) -> Region:
        """The result of `describe`, checked against the space's dimension and remembered."""
        if self._described is not None:
            known_space, known_region = self._described
            if known_space is space:
                return known_region
        if self.n not in (None, space.n):
            raise InputError(f"The {type(self).__name__} has {self.n} coordinates; {space!r} has not.")
        region = self.describe(space)
        self._described = (space, region)
        return region

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        """The constraints other than bounds, at x. A set may override this to keep its own units."""
        region = self.region(space)
        name = type(self).__name__
        values = np.array([h.value(x) for h in region.functions])
        rows = Stated(f"{name} row", region.A @ x - region.b, region.A)
        equalities = Stated(f"{name} equality", region.E @ x - region.d, region.E, equality=True)
        gradients = np.array([h.partials(x) for h in region.functions]).reshape(-1, x.size)
        return [rows, equalities, Stated(name, values, gradients)]

    def contains(
        self, x: ArrayLike, tol: float = _CONTAINMENT_TOLERANCE, space: BanachSpace | None = None
    ) -> bool:
        """Whether x breaks no constraint by more than about the distance `tol`.

        The `space` gives a ball its norm. Without one, the norm is Euclidean.
        """
        if space is None:
            space = self._own_space
        if space is None:
            point = as_vector(x, "x", self.n)
            space = Euclidean(point.size)
        else:
            point = space.point(x)
        return self.region(space).violation(point) <= tol

    def __and__(self, other: ConvexSet) -> ConvexSet:
        return Intersection(self, other)

    def __getstate__(self) -> dict[str, object]:
        # The remembered region may hold local functions, which cannot be pickled. A copy describes itself.
        return {name: value for name, value in vars(self).items() if name != "_described"}


class Intersection(ConvexSet):
    """The points common to several sets.

    Attributes:
        parts: the sets. Nested intersections are flattened.
    """

    def __init__(self, *parts: ConvexSet) -> None:
        flattened: list[ConvexSet] = []
        for part in parts:
            if not isinstance(part, ConvexSet):
                raise InputError(f"Only convex sets can be intersected, not {part!r}.")
            if isinstance(part, Intersection):
                flattened.extend(part.parts)
            else:
                flattened.append(part)
        self.parts: tuple[ConvexSet, ...] = tuple(flattened)

        sizes = {part.n for part in self.parts if part.n is not None}
        if len(sizes) > 1:
            raise InputError(f"Sets of the dimensions {sorted(sizes)} cannot be intersected.")
        self.n = None
        if sizes:
            self.n = sizes.pop()

    def describe(self, space: BanachSpace) -> Region:
        if not self.parts:
            return Region.whole(space.n)
        return reduce(Region.meet, [part.region(space) for part in self.parts])

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        return [condition for part in self.parts for condition in part.exact_form(space)]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        return [constraint for part in self.parts for constraint in part.stated(space, x)]

    def __repr__(self) -> str:
        return " & ".join(repr(part) for part in self.parts)


@dataclass(eq=False, repr=False)
class Region(ConvexSet):
    """A convex set as bounds, linear rows, convex functions and cvxpy constraints.

    Build one with `whole`, `box`, `rows` or `sublevel`, and intersect them with `meet`. Regions share their
    arrays and cache what they find out, so do not change one that is in use.

    Attributes:
        size: the number of coordinates.
        lower, upper: lower <= y <= upper. A side without any bound is a single infinite number.
        A, b: A @ y <= b. Each row has length one or zero.
        E, d: E @ y == d. Each row has length one or zero.
        functions: h(y) <= 0 for each of these.
        cvxpy: each of these makes a list of cvxpy constraints from a cvxpy expression y.
    """

    size: int
    lower: Array
    upper: Array
    A: Matrix
    b: Array
    E: Matrix
    d: Array
    functions: tuple[Function, ...] = ()
    cvxpy: tuple[Builder, ...] = ()

    def __post_init__(self) -> None:
        self.n = self.size

    @staticmethod
    def whole(n: int) -> Region:
        """All of R^n."""
        no_rows = np.empty((0, n))
        no_sides = np.empty(0)
        return Region(n, _NO_LOWER_BOUND, _NO_UPPER_BOUND, no_rows, no_sides, no_rows, no_sides)

    @staticmethod
    def box(n: int, lower: Array, upper: Array) -> Region:
        """The y with lower <= y <= upper. Each bound is a vector, or an array of one number."""
        region = Region.whole(n)
        if np.count_nonzero(lower != -np.inf):
            if lower.shape != (n,):
                lower = np.full(n, lower)
            region.lower = lower
        if np.count_nonzero(upper != np.inf):
            if upper.shape != (n,):
                upper = np.full(n, upper)
            region.upper = upper
        return region

    @staticmethod
    def rows(A: Matrix, b: Array, equal: bool = False) -> Region:
        """The y with A @ y <= b, or with A @ y == b if `equal`. The rows may have any length."""
        lengths = row_lengths(A)
        lengths[lengths == 0] = 1  # A row of zeros stays, since 0 <= b may be false.
        unit_rows = scale_rows(1 / lengths, A)
        sides = b / lengths
        region = Region.whole(A.shape[1])
        if equal:
            region.E = unit_rows
            region.d = sides
        else:
            region.A = unit_rows
            region.b = sides
        return region

    @staticmethod
    def sublevel(n: int, function: Function) -> Region:
        """The y with function(y) <= 0.

        An affine function becomes a row, and a finite maximum becomes one constraint for each piece.
        """
        if isinstance(function, Maximum) and function.best is None:
            return reduce(Region.meet, [Region.sublevel(n, piece) for piece in function.parts])
        region = Region.whole(n)
        if isinstance(function, Quadratic) and function.Q is None:
            # r + c @ (y - center) <= 0 is c @ y <= c @ center - r, which is divided by the length of c.
            length = norm2(function.c)
            if length == 0:
                length = 1.0
            row = function.c / length
            region.A = row[None]
            region.b = np.array([row.dot(function.center) - function.r / length])
        else:
            region.functions = (function,)
        return region

    def describe(self, space: BanachSpace) -> Region:
        return self

    def region(self, space: BanachSpace) -> Region:
        return self

    def meet(self, other: Region) -> Region:
        """The intersection. Of each kind of constraint, this region's come before the other's."""
        other_is_whole_space = not (other.has_bounds or other.row_count) and other.polyhedral
        if other_is_whole_space:
            return self

        lower = self.lower
        if lower.ndim and other.lower.ndim:
            lower = np.maximum(lower, other.lower)
        elif other.lower.ndim:
            lower = other.lower

        upper = self.upper
        if upper.ndim and other.upper.ndim:
            upper = np.minimum(upper, other.upper)
        elif other.upper.ndim:
            upper = other.upper

        A = self.A
        b = self.b
        if other.b.size:
            A = stack([A, other.A])
            b = np.concatenate([b, other.b])

        E = self.E
        d = self.d
        if other.d.size:
            E = stack([E, other.E])
            d = np.concatenate([d, other.d])

        functions = self.functions + other.functions
        return Region(self.size, lower, upper, A, b, E, d, functions, self.cvxpy + other.cvxpy)

    def __and__(self, other: ConvexSet) -> ConvexSet:
        if isinstance(other, Region):
            return self.meet(other)
        return Intersection(self, other)

    def __getstate__(self) -> dict[str, object]:
        # The remembered region may hold local functions, which cannot be pickled. A copy describes itself.
        return {name: value for name, value in vars(self).items() if name != "_described"}

    def __repr__(self) -> str:
        counts = {"rows": self.b.size, "equalities": self.d.size, "functions": len(self.functions)}
        listed = "".join(f", {count} {name}" for name, count in counts.items() if count)
        return f"Region(n={self.size}{listed})"

    @property
    def has_bounds(self) -> bool:
        """Whether some coordinate has a bound."""
        return self.lower.ndim > 0 or self.upper.ndim > 0

    bounded = has_bounds  # The released name, which a generator's own `responder` may use.

    @property
    def row_count(self) -> int:
        """The number of linear inequalities and equalities."""
        return self.b.size + self.d.size

    @property
    def polyhedral(self) -> bool:
        """Whether it has no constraints but bounds and rows."""
        return not self.functions and not self.cvxpy

    @cached_property
    def all_rows(self) -> tuple[Matrix, Array]:
        """The matrix and the right side of all rows: the inequalities, then the equalities."""
        if not self.d.size:
            return self.A, self.b
        return stack([self.A, self.E]), np.concatenate([self.b, self.d])

    @cached_property
    def simplices(self) -> list[SimplexFactor] | None:
        """Each factor's coordinates and total, if the region is a product of simplices; else None."""
        if self.b.size or not self.d.size:
            return None
        if (self.lower != 0).any() or not self.polyhedral:
            return None
        return simplex_factors(self.E, self.d, self.upper)

    @cached_property
    def spectraplexes(self) -> list[SpectraplexFactor] | None:
        """Each matrix's coordinates and trace, if the region is a product of spectraplexes; else None.

        The product may be cut by the inequalities A @ y <= b.
        """
        blocks = [constraint.at for constraint in self.cvxpy if isinstance(constraint, Semidefinite)]
        if not blocks or len(blocks) != self.d.size:
            return None
        has_other_constraints = len(blocks) < len(self.cvxpy) or self.has_bounds or self.functions
        if has_other_constraints:
            return None
        return spectraplex_factors(blocks, self.E, self.d)

    def without_functions(self) -> Region:
        """The region with its constraints h(y) <= 0 left out."""
        return Region(self.size, self.lower, self.upper, self.A, self.b, self.E, self.d, (), self.cvxpy)

    def without_rows(self) -> Region:
        """The region with its linear rows left out."""
        whole = Region.whole(self.size)
        return replace(self, A=whole.A, b=whole.b, E=whole.E, d=whole.d)

    def without_cvxpy(self) -> Region:
        """The region with its cvxpy constraints left out."""
        if not self.cvxpy:
            return self
        return replace(self, cvxpy=())

    def linearised(self, x: Array) -> Region:
        """The region with each function replaced by its tangent at x, which can only enlarge it."""
        if not self.functions:
            return self
        halfspaces = [Region.sublevel(self.size, h.tangent(x)) for h in self.functions]
        return reduce(Region.meet, halfspaces, self.without_functions())

    def widened(self, extra: int) -> Region:
        """The region's bounds and rows, with `extra` free coordinates after its own, as an epigraph needs.

        It is meant for a polyhedron: functions and cvxpy constraints are dropped.
        """
        lower = self.lower
        if lower.ndim:
            lower = np.concatenate([lower, np.full(extra, -np.inf)])
        upper = self.upper
        if upper.ndim:
            upper = np.concatenate([upper, np.full(extra, np.inf)])
        A = _with_zero_columns(self.A, extra)
        E = _with_zero_columns(self.E, extra)
        return Region(self.size + extra, lower, upper, A, self.b, E, self.d)

    def clip(self, y: Array) -> Array:
        """The point within the bounds that is nearest to y."""
        if not self.has_bounds:
            return y
        return np.minimum(np.maximum(y, self.lower), self.upper)

    def chord(self, x: Array, d: Array) -> tuple[float, float]:
        """The least and the greatest t for which x + t d meets the bounds, the rows and the tangents at x.

        The direction d must not be zero. A constraint that x breaks counts as just active.
        """
        polyhedron = self.linearised(x)
        if np.count_nonzero(polyhedron.E @ d):
            return 0.0, 0.0  # Any move along d breaks an equality.

        # The ratio test: each row, upper bound and lower bound asks that t * rate <= slack.
        rates = np.concatenate([polyhedron.A @ d, d, -d])
        slacks = np.concatenate([polyhedron.b - polyhedron.A @ x, polyhedron.upper - x, x - polyhedron.lower])
        slacks = np.maximum(slacks, 0)
        falling = rates < 0
        rising = rates > 0
        least = (slacks[falling] / rates[falling]).max()
        most = (slacks[rising] / rates[rising]).min()
        return least, most

    @cached_property
    def _crossing(self) -> float:
        """The most by which a lower bound exceeds its upper bound, beyond their own rounding."""
        if not (self.lower.ndim and self.upper.ndim):
            return 0.0
        overlaps = self.lower - self.upper
        largest = greatest(overlaps)
        if largest == 0:
            return 0.0
        if largest == np.inf:
            return largest  # The allowance below could be infinite too, and inf - inf is NaN.
        crossed = self.lower > self.upper
        return greatest(overlaps[crossed] - _BOUND_ROUNDING * abs(self.upper[crossed]))

    def check_bounds(self, x: Array) -> None:
        """Raise `EmptySetError` if the bounds cross by more than the rounding in a point like x."""
        # The bounds of a moving set are computed from x, so they carry its rounding as well as their own.
        if self._crossing and self._crossing > _BOUND_ROUNDING * max(norm_inf(x), 1.0):
            raise EmptySetError(f"the bounds of coordinate {np.argmax(self.lower - self.upper) + 1} cross")

    def violation(self, y: Array) -> float:
        """The largest excess of a constraint at y, scaled to be about a distance.

        It is 0 inside the region, and infinite where a constraint has no value.
        """
        excesses = [0.0]
        if self.has_bounds:
            excesses.append(greatest(np.maximum(self.lower - y, y - self.upper)))
        if self.b.size:
            excesses.append(greatest(self.A.dot(y) - self.b))
        if self.d.size:
            excesses.append(norm_inf(self.E.dot(y) - self.d))
        for function in self.functions:
            value = value_or_nan(function.value, y)
            if not value <= 0:  # Unlike `value > 0`, this holds for NaN.
                excesses.append(_distance_to_tangent(function, y, value))
        if self.cvxpy:
            excesses += _cvxpy_excesses(self.cvxpy, y)
        if isnan(sum(excesses)):  # `max` can pass over a NaN, but a sum cannot.
            return np.inf
        return float(max(excesses))


def _with_zero_columns(A: Matrix, count: int) -> Matrix:
    """A with this many columns of zeros on its right. A sparse matrix stays sparse."""
    zeros = np.zeros((A.shape[0], count))
    if is_dense(A):
        return np.hstack([A, zeros])
    return sparse.hstack([A, zeros], format="csr")


def _distance_to_tangent(h: Function, y: Array, value: float) -> float:
    """How far y, where h has this positive value, lies from the zeros of the tangent of h at y.

    By convexity, the distance to the set h <= 0 is at least as great.
    """
    slope = value_or_nan(h.partials, y)
    length = norm2(np.ravel(slope))
    if length == 0:
        length = _ZERO_SLOPE
    return value / length


def _cvxpy_excesses(constraints: tuple[Builder, ...], y: Array) -> list[float]:
    """The excess at y of each semidefinite constraint, and then the largest of all the others."""
    excesses = []
    others = []
    for constraint in constraints:
        if isinstance(constraint, Semidefinite):
            # Eigenvalues settle this one, so cvxpy need not be loaded.
            excesses.append(constraint.excess(y))
        else:
            others.append(constraint)
    if others:
        excesses.append(cvxpy_values.violation(others, y))
    return excesses
