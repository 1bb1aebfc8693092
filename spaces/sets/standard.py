"""The convex sets that a user builds.

Each checks its data when it is made, and can then present itself in a space in three ways:

    describe     as a `Region` with scaled rows, for computing;
    exact_form   as conditions in the user's own numbers, for proofs;
    stated       as values and gradients in the user's own units, for reporting multipliers.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from spaces.backends.cvxpy_models import Builder
from spaces.banach.base import BanachSpace
from spaces.banach.normed import SequenceLp
from spaces.banach.symmetric_matrices import Semidefinite, SymmetricMatrices
from spaces.numerics.arrays import (
    Array,
    Matrix,
    as_array,
    as_count,
    as_exponent,
    as_matrix,
    as_number,
    as_vector,
)
from spaces.numerics.callables import guarded
from spaces.numerics.errors import InputError
from spaces.sets.embedding import embed
from spaces.sets.exact_conditions import Bounds, Condition, NormAtMost, PositiveSemidefinite, Rows
from spaces.sets.functions import Function, Quadratic, Smooth, combine
from spaces.sets.gauges import HullExcess, NormExcess, ball_region
from spaces.sets.norm_sums import norm_ball, one_norm
from spaces.sets.region import ConvexSet, Region, Stated

MOVING: ContextVar[bool] = ContextVar("moving", default=False)
"""True while a moving set is built. Its bounds may cross, by rounding or at a point that is not feasible."""


class EmptyInputError(InputError):
    """The data of a set describe an empty one. From a moving set, this means that T(x) is empty."""


def _dimension(kind: str, *values: ArrayLike) -> int | None:
    """The common size of the vectors among the data of a set, or None if only a space can tell the size."""
    # A plain number stands for every coordinate, and so says nothing of the dimension.
    shapes = {as_array(value, kind, infinite=True).shape for value in values if np.ndim(value) > 0}
    if not shapes:
        return None
    if len(shapes) > 1 or (0,) in shapes:
        sizes: Sequence[object] = sorted(shapes)
        if all(len(shape) == 1 for shape in shapes):
            sizes = sorted(size for (size,) in shapes)
        raise InputError(f"The vectors of a {kind} must have one positive size, but have {sizes}.")
    (shape,) = shapes
    if len(shape) > 1:
        return None  # The space decides how many coordinates a matrix has: it may keep only a triangle.
    return shape[0]


def _as_point(space: BanachSpace, values: Array, name: str) -> Array:
    """The flat point of the space that is given by one number, a vector, a grid or a matrix."""
    if values.ndim == 1:
        return values + np.zeros(space.n)  # This repeats a single number.
    return space.point(values, name, infinite=True)


class Box(ConvexSet):
    """lower <= y <= upper. Each is a vector or one number for all coordinates, and may be infinite."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower = as_array(lower, "lower", infinite=True)
        self.upper = as_array(upper, "upper", infinite=True)
        self.n = _dimension("Box", lower, upper)

        low, high = np.broadcast_arrays(self.lower, self.upper)
        is_empty = (low == np.inf) | (high == -np.inf)
        if not MOVING.get():  # `Region.check_bounds` judges a moving box, with an allowance for rounding.
            is_empty |= low > high
        if is_empty.any():
            i = int(np.argmax(is_empty))
            raise EmptyInputError(
                f"The box is empty: in coordinate {i + 1}, "
                f"lower = {low.flat[i]:g} is above upper = {high.flat[i]:g}."
            )

    def describe(self, space: BanachSpace) -> Region:
        lower = _as_point(space, self.lower, "lower")
        upper = _as_point(space, self.upper, "upper")
        return Region.box(space.n, lower, upper)

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        lower = _as_point(space, self.lower, "lower")
        upper = _as_point(space, self.upper, "upper")
        return [Bounds(range(space.n), lower, upper)]

    def __repr__(self) -> str:
        return f"Box({np.squeeze(self.lower)}, {np.squeeze(self.upper)})"


class Polyhedron(ConvexSet):
    """A @ y <= b and A_eq @ y == b_eq, in plain rows, dense or sparse. Either pair may be left out.

    Attributes:
        A, b, A_eq, b_eq: checked copies of the data. A pair that was left out has no rows.
    """

    A: Matrix
    A_eq: Matrix

    def __init__(
        self,
        A: Matrix | None = None,
        b: ArrayLike | None = None,
        A_eq: Matrix | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        has_half_a_pair = (A is None) != (b is None) or (A_eq is None) != (b_eq is None)
        if has_half_a_pair or (A is None and A_eq is None):
            raise InputError("A Polyhedron needs A with b, or A_eq with b_eq, or both pairs.")

        widths = set()
        if A is not None:
            self.A = as_matrix(A, "A")
            widths.add(self.A.shape[1])
        if A_eq is not None:
            self.A_eq = as_matrix(A_eq, "A_eq")
            widths.add(self.A_eq.shape[1])
        if len(widths) > 1:
            raise InputError(f"A and A_eq must have the same number of columns, but have {sorted(widths)}.")
        self.n = widths.pop()

        if A is None:
            self.A = np.empty((0, self.n))
            b = []
        if A_eq is None:
            self.A_eq = np.empty((0, self.n))
            b_eq = []
        self.b = as_vector(b, "b", self.A.shape[0])
        self.b_eq = as_vector(b_eq, "b_eq", self.A_eq.shape[0])

    def describe(self, space: BanachSpace) -> Region:
        region = Region.rows(self.A, self.b)
        if self.b_eq.size:
            region = region.meet(Region.rows(self.A_eq, self.b_eq, equal=True))
        return region

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        conditions: list[Condition] = []
        if self.b.size:
            conditions.append(Rows(range(space.n), self.A, self.b, equal=False))
        if self.b_eq.size:
            conditions.append(Rows(range(space.n), self.A_eq, self.b_eq, equal=True))
        return conditions

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        equalities = Stated("A_eq @ y == b_eq", self.A_eq @ x - self.b_eq, self.A_eq, equality=True)
        inequalities = Stated("A @ y <= b", self.A @ x - self.b, self.A)
        return [inequalities, equalities]

    def __repr__(self) -> str:
        return f"Polyhedron({self.b.size} inequalities, {self.b_eq.size} equalities)"


class Halfspace(Polyhedron):
    """a @ y <= b. The product is the plain one, without the weights of the space."""

    def __init__(self, a: ArrayLike, b: float) -> None:
        super().__init__(as_vector(a, "a"), [as_number(b, "b")])


class Simplex(ConvexSet):
    """y >= 0 with sum(y) == total. The sum is the plain one, without the weights of the space."""

    def __init__(self, n: int | None = None, total: float = 1.0) -> None:
        if n is not None:
            n = as_count(n, "n")
        self.n = n
        self.total = as_number(total, "The total of a simplex", above=0)

    def describe(self, space: BanachSpace) -> Region:
        plane = Region.rows(np.ones((1, space.n)), np.array([self.total]), equal=True)
        orthant = Region.box(space.n, np.zeros(1), np.array(np.inf))
        return plane.meet(orthant)

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        n = space.n
        plane = Rows(range(n), np.ones((1, n)), np.array([self.total]), equal=True)
        orthant = Bounds(range(n), np.zeros(n), np.full(n, np.inf))
        return [plane, orthant]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        excess = np.array([x.sum() - self.total])
        return [Stated(f"sum(y) == {self.total:g}", excess, np.ones((1, x.size)), equality=True)]

    def __repr__(self) -> str:
        return f"Simplex({self.n}, total={self.total:g})"


class Spectraplex(ConvexSet):
    """The positive semidefinite k by k matrices of trace 1, each written as its upper triangle."""

    def __init__(self, k: int) -> None:
        space = SymmetricMatrices(k)
        self._own_space = space
        self.k = space.k
        self.n = space.n
        # The weights are 1 on the diagonal and 2 off it, so this row sums the diagonal.
        self._trace_row = 2 - space.weights[None]

    def describe(self, space: BanachSpace) -> Region:
        region = Region.rows(self._trace_row, np.ones(1), equal=True)
        region.cvxpy = (Semidefinite(0, space.n),)
        return region

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        unit_trace = Rows(range(space.n), self._trace_row, np.ones(1), equal=True)
        return [unit_trace, PositiveSemidefinite(range(space.n))]

    def __repr__(self) -> str:
        return f"Spectraplex({self.k})"


class Ball(ConvexSet):
    """norm(y - center) <= radius. The centre may be one number for all coordinates.

    The norm is that of the space where the ball is used; or with p, for 1 <= p <= inf, the plain p-norm.
    """

    def __init__(self, center: ArrayLike, radius: float, p: float | None = None) -> None:
        self.center = as_array(center, "The centre")
        self.radius = as_number(radius, "The radius")
        if self.radius < 0:
            raise EmptyInputError(f"The radius must not be negative, but is {self.radius:g}.")
        self.n = _dimension("Ball", center)
        if p is not None:
            p = as_exponent(p)
        self.p = p

    def _normed_space(self, space: BanachSpace) -> BanachSpace:
        """The space whose norm the ball has. There is none for p = 1 or inf, since those norms have kinks."""
        if self.p is None:
            return space
        return SequenceLp(space.n, self.p)

    def describe(self, space: BanachSpace) -> Region:
        center = _as_point(space, self.center, "The centre")
        if self.p == np.inf:
            return Region.box(space.n, center - self.radius, center + self.radius)
        if self.p == 1:
            return norm_ball(space.n, one_norm(np.ones(space.n), center), self.radius)
        return ball_region(self._normed_space(space), center, self.radius)

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        center = _as_point(space, self.center, "The centre")
        if self.p is None:
            return [NormAtMost(range(space.n), space, center, self.radius)]
        return [NormAtMost(range(space.n), self.p, center, self.radius)]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        center = _as_point(space, self.center, "The centre")
        name = f"norm(y - center) <= {self.radius:g}"
        if self.p in (1, np.inf):
            return [stated._replace(name=name) for stated in super().stated(space, x)]
        # The region may hold the squared norm, whose multiplier is not that of the norm itself.
        excess = NormExcess(self._normed_space(space), center, self.radius)
        return [Stated(name, np.array([excess.value(x)]), excess.partials(x)[None])]

    def __repr__(self) -> str:
        arguments = f"{np.squeeze(self.center)}, {self.radius:g}"
        if self.p is not None:
            arguments += f", p={self.p:g}"
        return f"Ball({arguments})"


class Hull(ConvexSet):
    """The convex hull of a `point` and a `ball`, which has the norm of the space."""

    def __init__(self, point: ArrayLike, ball: Ball) -> None:
        if not isinstance(ball, Ball):
            raise InputError(f"A Hull is built from a point and a Ball, not from {ball!r}.")
        if ball.p is not None:
            raise InputError("The ball of a Hull has the norm of the space; leave out its p.")
        self.point = as_array(point, "The point of a hull")
        self.ball = ball
        self.n = None
        if self.point.ndim == 1:  # The size of a grid or a matrix is left to the space.
            self.n = as_vector(point, "The point of a hull", ball.n).size

    def describe(self, space: BanachSpace) -> Region:
        center = _as_point(space, self.ball.center, "The centre")
        point = space.point(self.point, "The point")
        if space.norm(center - point) <= self.ball.radius:
            return self.ball.region(space)  # A point of the ball adds nothing to it.
        return Region.sublevel(space.n, HullExcess(space, point, center, self.ball.radius))

    def __repr__(self) -> str:
        return f"Hull({self.point}, {self.ball!r})"


class Sublevel(ConvexSet):
    """function(y) <= level, for a convex callable. `gradient` gives its (sub)gradient as a dual element."""

    def __init__(
        self,
        function: Callable[[Array], float] | Function,
        level: float = 0.0,
        gradient: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        if not callable(function) and not isinstance(function, Function):
            raise InputError(f"A Sublevel needs a callable of y, not {function!r}.")
        self.function = function
        self.level = as_number(level, "The level")
        self.gradient = gradient

    def _as_function(self, space: BanachSpace) -> Function:
        """The user's callables as a `Function`, guarded so that a fault in either is named."""
        if isinstance(self.function, Function):
            return self.function
        checked_function = guarded(self.function, "The function of a Sublevel", 1)

        def value(y: Array) -> float:
            return checked_function(y)[0]

        if self.gradient is None:
            return Smooth(value)
        checked_gradient = guarded(self.gradient, "The gradient of a Sublevel", space.n)
        return Smooth(value, lambda y: space.to_partials(checked_gradient(y)))

    def describe(self, space: BanachSpace) -> Region:
        function = self._as_function(space)
        if self.level != 0:
            minus_level = Quadratic(None, np.zeros(space.n), -self.level)
            function = combine([function, minus_level], [1, 1])
        return Region.sublevel(space.n, function)

    def __repr__(self) -> str:
        return f"Sublevel(level={self.level:g})"


class CvxpySet(ConvexSet):
    """The y that meet `constraints(y)`, a list of cvxpy constraints on the expression y."""

    def __init__(self, constraints: Builder, n: int | None = None) -> None:
        if not callable(constraints):
            raise InputError("A CvxpySet needs a callable, such as lambda y: [cvxpy.norm1(y) <= 1].")
        if n is not None:
            n = as_count(n, "n")
        self.constraints = constraints
        self.n = n

    def describe(self, space: BanachSpace) -> Region:
        region = Region.whole(space.n)
        region.cvxpy = (self.constraints,)
        return region

    def __repr__(self) -> str:
        return "CvxpySet()"


class Product(ConvexSet):
    """The Cartesian product. A ball in a factor has the space's norm on that factor's coordinates.

    Attributes:
        factors: the sets, in the order of their coordinates. They may be given one by one, or in lists.
    """

    def __init__(self, *factors: ConvexSet | Sequence[ConvexSet]) -> None:
        self.factors: list[ConvexSet] = []
        for argument in factors:
            if isinstance(argument, Sequence):
                self.factors.extend(argument)
            else:
                self.factors.append(argument)

        self._coordinates: list[slice] = []
        size = 0
        for number, factor in enumerate(self.factors, start=1):
            if not isinstance(factor, ConvexSet) or factor.n is None:
                raise InputError(
                    f"Factor {number} of the Product must be a set of known size, not {factor!r}."
                )
            self._coordinates.append(slice(size, size + factor.n))
            size += factor.n
        self.n = as_count(size, "The dimension of a Product")

    def describe(self, space: BanachSpace) -> Region:
        # The product is the intersection of cylinders, each of which constrains one factor's coordinates.
        cylinders = []
        for factor, at in zip(self.factors, self._coordinates):
            region = factor.region(space.restricted(at))
            cylinders.append(embed(region, at, space.n))
        return reduce(Region.meet, cylinders)

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        conditions = []
        for factor, at in zip(self.factors, self._coordinates):
            for condition in factor.exact_form(space.restricted(at)):
                shifted = range(condition.at.start + at.start, condition.at.stop + at.start)
                conditions.append(condition._replace(at=shifted))
        return conditions

    def __repr__(self) -> str:
        listed = ", ".join(repr(factor) for factor in self.factors)
        return f"Product({listed})"
