"""The conditions that a solution meets: their values at a point, their derivatives, and their scales."""

from contextlib import suppress
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from spaces.arrays import Array, Matrix
from spaces.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.functions import Function
from spaces.geometry import Metric
from spaces.matrices import add, is_dense, largest, row_lengths, stack, to_dense, weighted_sum
from spaces.region import Region
from spaces.routes import Program, minimise
from vqep.methods.base import Breakdown
from vqep.methods.newton.jacobians import DIFFERENCED, dense_jacobian, differenced
from vqep.methods.operations import Operations


class Constraints:
    """A region's constraints at y = x: the values g, the gradients G, and which are equalities.

    Bounds count only if an `identity` is given to take their rows from.
    """

    def __init__(self, region: Region, x: Array, identity: Matrix | None = None) -> None:
        rows, sides = region.all_rows
        values, self.blocks = [rows @ x - sides], [rows]
        if region.functions:
            values.append(np.array([h.value(x) for h in region.functions]))
            self.blocks.append(np.array([h.partials(x) for h in region.functions]))
        for sign, bound in ((-1.0, region.lower), (1.0, region.upper)):
            if identity is not None and bound.ndim:
                at = np.flatnonzero(np.isfinite(bound))
                values.append(sign * (x[at] - bound[at]))
                self.blocks.append(sign * identity[at])
        self.g = np.concatenate(values)
        self.equal = np.zeros(self.g.size, bool)
        self.equal[region.b.size : sides.size] = True
        self.curved: list[tuple[int, Function]] = list(enumerate(region.functions, sides.size))
        if not np.isfinite(self.g).all() or (self.curved and not np.isfinite(self.blocks[1]).all()):
            raise EvaluationError("a constraint is not finite at an iterate")

    @property
    def binding(self) -> bool:
        """Whether some constraint is met without room, or not at all."""
        return bool((self.equal | (self.g >= 0)).any())

    @cached_property
    def G(self) -> Matrix:
        """One gradient a row."""
        return stack(self.blocks)


class Point:
    """F and the constraints at x; the fixed constraints come before the moving ones."""

    def __init__(self, x: Array, F: Array, fixed: Constraints, moving: Constraints | None) -> None:
        self.x, self.F, self.fixed, self.moving = x, F, fixed, moving
        self.size = max(largest(x), 1.0)
        self.g, self.G, self.equal = fixed.g, fixed.G, fixed.equal
        if moving is not None:
            self.g, self.G = np.concatenate([self.g, moving.g]), stack([self.G, moving.G])
            self.equal = np.concatenate([self.equal, moving.equal])

    def force(self, prices: Array) -> Array:
        """F + G' prices."""
        return self.F + prices @ self.G if prices.size else self.F


class Linearisation:
    """The derivatives at one point, and the scales that turn each condition into a distance.

    Attributes:
        J, B: the derivatives in x of the force, and of g(x, x).
        stiffness: the force that moves each coordinate by one.
        lengths, reach: the change of each g over a unit distance, and the distance that a unit price moves x.
    """

    def __init__(self, region: Region, point: Point, J: Matrix, B: Matrix, rows: Array) -> None:
        self.region, self.J, self.B = region, J, B
        pull = np.abs(point.F) / point.size
        stiffness = np.where(rows > 1e-8 * pull, rows, pull)
        self.stiffness = np.where(stiffness > 1e-280, stiffness, largest(stiffness) or 1.0)
        G = point.G
        gradients = row_lengths(G)
        self.lengths = np.maximum(gradients, 0.01 * np.abs(point.g) / point.size)
        self.lengths[self.lengths == 0] = 1
        reach = (G * G) @ (1 / self.stiffness) / np.maximum(gradients, 1e-300)
        self.reach = np.where(reach > 0, reach, self.lengths / self.stiffness.max())

    def residual(self, point: Point, prices: Array) -> Array:
        """How far each condition is from holding at a point nearby."""
        moved = point.x - self.region.clip(point.x - point.force(prices) / self.stiffness)
        slack = -point.g / self.lengths
        return np.concatenate([moved, np.where(point.equal, slack, np.minimum(slack, self.reach * prices))])


class Conditions:
    """The problem over a fixed region, whose bounds always hold, and with `moves` also over T(x)."""

    def __init__(self, ops: Operations, region: Region, moves: bool) -> None:
        self.ops, self.region, self.moves = ops, region, moves
        self.f, n = ops.problem.bifunction, region.size
        self.piecewise_affine = self.f.affine and region.polyhedral and not moves
        self._identity = None if not moves else np.eye(n) if n <= 100 else sparse.eye_array(n, format="csr")
        self._known: tuple[Array, Matrix, Array] | None = None
        self._flat: tuple[Array, Constraints, Array] | None = None

    def at(self, x: Array) -> Point:
        """The values at x."""
        return Point(
            x, self.ops.field(x), Constraints(self.region, x), self._moving(x) if self.moves else None
        )

    def attempt(self, x: Array) -> Point | None:
        """The values at x, or None where the problem is undefined."""
        try:
            return self.at(x)
        except (EvaluationError, EmptySetError):
            return None

    def linearised(self, point: Point, prices: Array) -> Linearisation:
        """The derivatives at a point, with these multipliers."""
        (J, rows), B, k = self._jacobian(point), point.G, point.fixed.g.size
        bends = [
            prices[i] * H
            for i, h in point.fixed.curved
            if prices[i] > 0 and (H := h.hessian(point.x)) is not None
        ]
        if point.moving is not None and (point.moving.binding or prices[k:].any()):
            slopes, bend = self._motion(point.x, point.moving, prices[k:])
            B, bends = stack([point.fixed.G, slopes]), bends + [bend] * bool(bend.any())
        if bends:
            J = reduce(add, bends, J)
            rows = np.maximum(rows, row_lengths(J))
        return Linearisation(self.region, point, J, B, rows)

    def first_prices(self, point: Point) -> Array:
        """The multipliers of one projected step, which are the true ones at a solution."""
        prices, x = np.zeros(point.g.size), point.x
        if not prices.size:
            return prices
        stiffness = Linearisation(self.region, point, None, None, self._jacobian(point)[1]).stiffness
        (below,), (level,) = np.nonzero(~point.equal), np.nonzero(point.equal)
        flat, sides = self.region, point.G @ x - point.g
        if self.moves or not flat.polyhedral:
            flat = Region.box(x.size, flat.lower, flat.upper).meet(Region.rows(point.G[below], sides[below]))
            flat = flat.meet(Region.rows(point.G[level], sides[level], equal=True))
        with suppress(EmptySetError, SubproblemError):
            found = minimise(Program(Metric(stiffness), flat, x, point.F))
            prices[below] = found.multipliers / np.maximum(row_lengths(point.G)[below], 1e-300)
            (free,) = np.nonzero((found.y > flat.lower) & (found.y < flat.upper))
            if level.size and level.size * free.size <= 10**6:
                left = -(point.force(prices) + stiffness * (found.y - x))[free]
                prices[level] = np.linalg.lstsq(to_dense(point.G[level][:, free]).T, left)[0]
        return prices

    def _moving(self, x: Array) -> Constraints:
        return Constraints(self.ops.problem.moving_part(x), x, self._identity)

    def _jacobian(self, point: Point) -> tuple[Matrix, Array]:
        """The derivative of F, and the lengths of its rows."""
        if self._known is None or not (self.f.affine or self._known[0] is point.x):
            parts = None
            try:
                parts = self.f.jacobians(point.x, self.ops.problem.space)
            except EvaluationError:
                if point.x.size > DIFFERENCED:
                    raise
            if parts is None:
                J = differenced(self.ops.field, point.x, point.F, self.region)
                if J is None:
                    raise Breakdown("F is too large to difference, and no longer acts like a stencil")
            else:
                J = weighted_sum(self.ops.weights, parts)
            J = to_dense(J) if is_dense(J) or point.x.size <= 100 else J
            self._known = point.x, J, row_lengths(J)
        return self._known[1:]

    def _motion(self, x: Array, here: Constraints, prices: Array) -> tuple[Array, Array]:
        """The derivatives in x of the moving g(x, x) and of G(x)' prices. Affine ones are taken only once."""
        k, n = here.g.size, x.size
        if self._flat is not None:
            origin, there, slopes = self._flat
            same = there.g.size == k and (not k or abs(there.G - here.G).max() == 0)
            if same and largest(there.g + slopes @ (x - origin) - here.g) <= 1e-8 * largest(x - origin):
                return slopes, np.zeros(n)
        prices = np.where(here.equal, prices, np.maximum(prices, 0))
        probe = np.cos(np.arange(k))  # Shows whether G moves, also while the prices are zero.

        def values(there: Constraints) -> Array:
            return (
                np.concatenate([there.g, prices @ there.G, probe @ there.G]) if there.g.size == k else middle
            )

        middle = values(here)
        both = dense_jacobian(lambda point: values(self._moving(point)), x, middle, self.region)
        self._flat = None if both[k:].any() else (x, here, both[:k])
        return both[:k], both[k : k + n]
