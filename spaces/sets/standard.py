"""The convex sets that a user builds."""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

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
from spaces.numerics.matrices import to_dense, to_sparse
from spaces.sets.exact_conditions import Bounds, Condition, NormAtMost, PositiveSemidefinite, Rows
from spaces.sets.functions import Function, Quadratic, Smooth, combine
from spaces.sets.gauges import HullExcess, NormExcess, ball_region
from spaces.sets.norm_sums import NormBall, norm_ball, one_norm
from spaces.sets.region import ConvexSet, Region, Stated

MOVING: ContextVar[bool] = ContextVar("moving", default=False)
"""True while a moving set is built. Its bounds may cross, by rounding or at a point that is not feasible."""


class EmptyInputError(InputError):
    """The data of a set describe an empty one. From a moving set, this means that T(x) is empty."""


def _dimension(kind: str, *values: ArrayLike) -> int | None:
    """The common size of those values that are not plain numbers; None if only a space can tell it."""
    shapes = {as_array(value, kind, infinite=True).shape for value in values if np.ndim(value)}
    if len(shapes) > 1 or (0,) in shapes:
        sizes = sorted(shapes) if max(map(len, shapes)) > 1 else sorted(size for (size,) in shapes)
        raise InputError(f"The vectors of a {kind} must have one positive size, but have {sizes}.")
    return next((shape[0] for shape in shapes if len(shape) == 1), None)


def _spread(space: BanachSpace, values: Array, name: str) -> Array:
    """One number for all coordinates, or a point in any shape, as a vector."""
    return values + np.zeros(space.n) if values.ndim == 1 else space.point(values, name, infinite=True)


def _radius(radius: float) -> float:
    if (number := as_number(radius, "The radius")) < 0:
        raise EmptyInputError(f"The radius must not be negative, but is {number:g}.")
    return number


class Box(ConvexSet):
    """lower <= y <= upper. Each is a vector or one number for all coordinates, and may be infinite."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower = as_array(lower, "lower", infinite=True)
        self.upper = as_array(upper, "upper", infinite=True)
        self.n = _dimension("Box", lower, upper)
        low, high = map(np.ravel, np.broadcast_arrays(self.lower, self.upper))
        if (bad := (low > high) & (not MOVING.get()) | (low == np.inf) | (high == -np.inf)).any():
            i = int(np.argmax(bad))
            raise EmptyInputError(
                f"The box is empty: in coordinate {i + 1}, lower = {low[i]:g} is above upper = {high[i]:g}."
            )

    def describe(self, space: BanachSpace) -> Region:
        return Region.box(space.n, _spread(space, self.lower, "lower"), _spread(space, self.upper, "upper"))

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        return [
            Bounds(range(space.n), _spread(space, self.lower, "lower"), _spread(space, self.upper, "upper"))
        ]

    def __repr__(self) -> str:
        return f"Box({np.squeeze(self.lower)}, {np.squeeze(self.upper)})"


class Polyhedron(ConvexSet):
    """A @ y <= b and A_eq @ y == b_eq, in plain rows, dense or sparse. Either pair may be left out."""

    def __init__(
        self,
        A: Matrix | None = None,
        b: ArrayLike | None = None,
        A_eq: Matrix | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        if (A is None) != (b is None) or (A_eq is None) != (b_eq is None) or (A is None and A_eq is None):
            raise InputError("A Polyhedron needs A with b, or A_eq with b_eq, or both pairs.")
        matrices = [None if M is None else as_matrix(M, name) for M, name in ((A, "A"), (A_eq, "A_eq"))]
        sizes = {M.shape[1] for M in matrices if M is not None}
        if len(sizes) > 1:
            raise InputError(f"A and A_eq must have the same number of columns, but have {sorted(sizes)}.")
        self.n = sizes.pop()
        self.A, self.A_eq = (np.empty((0, self.n)) if M is None else M for M in matrices)
        self.b = as_vector([] if b is None else b, "b", self.A.shape[0])
        self.b_eq = as_vector([] if b_eq is None else b_eq, "b_eq", self.A_eq.shape[0])

    def describe(self, space: BanachSpace) -> Region:
        region = Region.rows(self.A, self.b)
        return region.meet(Region.rows(self.A_eq, self.b_eq, equal=True)) if self.b_eq.size else region

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        systems = ((self.A, self.b, False), (self.A_eq, self.b_eq, True))
        return [Rows(range(space.n), A, b, equal) for A, b, equal in systems if b.size]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        equalities = Stated("A_eq @ y == b_eq", self.A_eq @ x - self.b_eq, self.A_eq, True)
        return [Stated("A @ y <= b", self.A @ x - self.b, self.A), equalities]

    def __repr__(self) -> str:
        return f"Polyhedron({self.b.size} inequalities, {self.b_eq.size} equalities)"


class Halfspace(Polyhedron):
    """a @ y <= b, a plain row."""

    def __init__(self, a: ArrayLike, b: float) -> None:
        super().__init__(as_vector(a, "a"), [as_number(b, "b")])


class Simplex(ConvexSet):
    """y >= 0 with the plain sum `total`."""

    def __init__(self, n: int | None = None, total: float = 1.0) -> None:
        self.n = None if n is None else as_count(n, "n")
        self.total = as_number(total, "The total of a simplex", above=0)

    def describe(self, space: BanachSpace) -> Region:
        plane = Region.rows(np.ones((1, space.n)), np.array([self.total]), equal=True)
        return plane.meet(Region.box(space.n, np.zeros(1), np.array(np.inf)))

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        at, ones = range(space.n), np.ones(space.n)
        return [Rows(at, ones[None], np.array([self.total]), True), Bounds(at, 0 * ones, np.inf * ones)]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        return [
            Stated(f"sum(y) == {self.total:g}", np.array([x.sum() - self.total]), np.ones((1, x.size)), True)
        ]

    def __repr__(self) -> str:
        return f"Simplex({self.n}, total={self.total:g})"


class Spectraplex(ConvexSet):
    """The positive semidefinite k by k matrices of trace 1, each written as its upper triangle."""

    def __init__(self, k: int) -> None:
        self._own_space = space = SymmetricMatrices(k)
        self.k, self.n = space.k, space.n
        self._trace = 2 - space.weights[None]

    def describe(self, space: BanachSpace) -> Region:
        region = Region.rows(self._trace, np.ones(1), equal=True)
        region.cvxpy = (Semidefinite(0, space.n),)
        return region

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        return [Rows(range(space.n), self._trace, np.ones(1), True), PositiveSemidefinite(range(space.n))]

    def __repr__(self) -> str:
        return f"Spectraplex({self.k})"


class Ball(ConvexSet):
    """norm(y - center) <= radius. The centre may be a number.

    The norm is that of the space where the ball is used; or with p, for 1 <= p <= inf, the plain p-norm.
    """

    def __init__(self, center: ArrayLike, radius: float, p: float | None = None) -> None:
        self.center, self.radius = as_array(center, "The centre"), _radius(radius)
        self.n, self.p = _dimension("Ball", center), None if p is None else as_exponent(p)

    def describe(self, space: BanachSpace) -> Region:
        center = _spread(space, self.center, "The centre")
        if self.p == np.inf:
            return Region.box(space.n, center - self.radius, center + self.radius)
        if self.p == 1:
            return norm_ball(space.n, one_norm(np.ones(space.n), center), self.radius)
        return ball_region(space if self.p is None else SequenceLp(space.n, self.p), center, self.radius)

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        center = _spread(space, self.center, "The centre")
        return [NormAtMost(range(space.n), space if self.p is None else self.p, center, self.radius)]

    def stated(self, space: BanachSpace, x: Array) -> list[Stated]:
        center, name = _spread(space, self.center, "The centre"), f"norm(y - center) <= {self.radius:g}"
        if self.p in (1, np.inf):
            return [stated._replace(name=name) for stated in super().stated(space, x)]
        h = NormExcess(space if self.p is None else SequenceLp(space.n, self.p), center, self.radius)
        return [Stated(name, np.array([h.value(x)]), h.partials(x)[None])]

    def __repr__(self) -> str:
        return (
            f"Ball({np.squeeze(self.center)}, {self.radius:g}{'' if self.p is None else f', p={self.p:g}'})"
        )


class Hull(ConvexSet):
    """The convex hull of a point and a `Ball`."""

    def __init__(self, point: ArrayLike, ball: Ball) -> None:
        if not isinstance(ball, Ball):
            raise InputError(f"A Hull is built from a point and a Ball, not from {ball!r}.")
        if ball.p is not None:
            raise InputError("The ball of a Hull has the norm of the space; leave out its p.")
        self.point, self.ball = as_array(point, "The point of a hull"), ball
        self.n = as_vector(point, "The point of a hull", ball.n).size if self.point.ndim == 1 else None

    def describe(self, space: BanachSpace) -> Region:
        center, point = _spread(space, self.ball.center, "The centre"), space.point(self.point, "The point")
        if space.norm(center - point) <= self.ball.radius:
            return self.ball.region(space)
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
        self.function, self.level, self.gradient = function, as_number(level, "The level"), gradient

    def describe(self, space: BanachSpace) -> Region:
        function = self.function
        if not isinstance(function, Function):
            value = guarded(function, "The function of a Sublevel", 1)
            gradient = self.gradient and guarded(self.gradient, "The gradient of a Sublevel", space.n)
            function = Smooth(lambda y: value(y)[0], gradient and (lambda y: space.to_partials(gradient(y))))
        if self.level:
            function = combine([function, Quadratic(None, np.zeros(space.n), -self.level)], [1, 1])
        return Region.sublevel(space.n, function)

    def __repr__(self) -> str:
        return f"Sublevel(level={self.level:g})"


class CvxpySet(ConvexSet):
    """The y that meet `constraints(y)`, a list of cvxpy constraints on the expression y."""

    def __init__(self, constraints: Callable[[Any], Iterable[Any]], n: int | None = None) -> None:
        if not callable(constraints):
            raise InputError("A CvxpySet needs a callable, such as lambda y: [cvxpy.norm1(y) <= 1].")
        self.constraints = constraints
        self.n = None if n is None else as_count(n, "n")

    def describe(self, space: BanachSpace) -> Region:
        region = Region.whole(space.n)
        region.cvxpy = (self.constraints,)
        return region

    def __repr__(self) -> str:
        return "CvxpySet()"


class Product(ConvexSet):
    """The Cartesian product. A ball in a factor has the space's norm on that factor's coordinates."""

    def __init__(self, *factors: ConvexSet | Sequence[ConvexSet]) -> None:
        self.factors = [f for group in factors for f in (group if isinstance(group, Sequence) else [group])]
        for i, factor in enumerate(self.factors):
            if not isinstance(factor, ConvexSet) or factor.n is None:
                raise InputError(
                    f"Factor {i + 1} of the Product must be a set of known size, not {factor!r}."
                )
        ends = [0, *accumulate(factor.n or 0 for factor in self.factors)]
        self._slices = list(map(slice, ends, ends[1:]))
        self.n = as_count(ends[-1], "The dimension of a Product")

    def describe(self, space: BanachSpace) -> Region:
        pairs = zip(self.factors, self._slices)
        return reduce(Region.meet, [_embed(K.region(space.restricted(at)), at, space.n) for K, at in pairs])

    def exact_form(self, space: BanachSpace) -> list[Condition]:
        return [
            condition._replace(at=range(condition.at.start + at.start, condition.at.stop + at.start))
            for factor, at in zip(self.factors, self._slices)
            for condition in factor.exact_form(space.restricted(at))
        ]

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.factors))})"


def _embed(region: Region, at: slice, n: int) -> Region:
    """The points of R^n whose coordinates `at` lie in the region."""
    place = sparse.eye_array(region.size, n, k=at.start, format="csr")
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[at], upper[at] = region.lower, region.upper

    def widen(function: Function) -> Function:
        def hessian(y: Array) -> Matrix:
            H = function.hessian(y[at])
            return H if H is None else H @ place if H.ndim == 1 else to_dense(place.T @ to_sparse(H) @ place)

        if isinstance(function, NormBall):
            return NormBall(function.norm.moved(at.start), function.radius)
        if isinstance(function, Quadratic):
            center = function.center @ place
            return Quadratic(hessian(center), function.c @ place, function.r, center)
        return Smooth(lambda y: function.value(y[at]), lambda y: function.partials(y[at]) @ place, hessian)

    def restrict(build: Callable[[Any], Iterable[Any]]) -> Callable[[Any], Iterable[Any]]:
        if isinstance(build, Semidefinite):
            return Semidefinite(build.start + at.start, build.stop + at.start)
        return lambda y: build(y[at])

    box = Region.box(n, lower, upper)
    rows = (region.A @ place, region.b, region.E @ place, region.d)
    functions, cvxpy = tuple(map(widen, region.functions)), tuple(map(restrict, region.cvxpy))
    return Region(n, box.lower, box.upper, *rows, functions, cvxpy)
