"""The values and derivatives of the conditions, and the scales that turn them into distances."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES, dependence, differenced, forward_jacobian
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import (
    add,
    is_dense,
    norm_inf,
    part,
    row_lengths,
    saddle,
    scale_rows,
    split,
    stack,
    to_dense,
    weighted_sum,
)
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.functions import Function
from spaces.sets.region import Region
from vqep.model.problem import Problem

MOVING_SIZE = 150
"""Differentiating a moving set is cheap if it depends on no more than this many variables."""
_FEW = 30  # Up to this many variables, it is not worth finding out which.


class Constraints:
    """A region's constraints at y = x: the values g, the gradients G, and which are equalities.

    Bounds count only if an `identity` is given to take their rows from.
    """

    def __init__(self, region: Region, x: Array, identity: Matrix | None = None) -> None:
        self.region, (rows, sides) = region, region.all_rows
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
        self.size = max(norm_inf(x), 1.0)
        self.g, self.G, self.equal = fixed.g, fixed.G, fixed.equal
        if moving is not None:
            self.g, self.G = np.concatenate([self.g, moving.g]), stack([self.G, moving.G])
            self.equal = np.concatenate([self.equal, moving.equal])

    def extend(self, g: Array, G: Array) -> None:
        """Add inequalities after the others."""
        self.g, self.G = np.concatenate([self.g, g]), stack([self.G, G])
        self.equal = np.concatenate([self.equal, np.zeros(g.size, bool)])

    def ordered(self, multipliers: Array, y: Array, normal: Array) -> Array:
        """In this point's order, the multipliers of a step over T(x) that ends at y with this normal."""
        if self.moving is None:
            return multipliers
        K, T = self.fixed.region, self.moving.region
        sizes = [K.b.size, T.b.size, K.d.size, T.d.size, len(K.functions)]
        blocks = split(multipliers, sizes)
        own = np.concatenate([*blocks[::2], *blocks[1::2]])
        left = normal - own @ self.G[: own.size]
        bounds = [
            np.where(y == bound, np.maximum(sign * left, 0), 0.0)[np.isfinite(bound)]
            for sign, bound in ((-1, T.lower), (1, T.upper))
            if bound.ndim
        ]
        return np.concatenate([own, *bounds])

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        """F + G' multipliers."""
        return self.F + multipliers @ self.G if multipliers.size else self.F


def stiffness_of(point: Point, slopes: Array) -> Array:
    """The slopes; in place of a negligible one, that which would cancel F over the size of x."""
    floor = np.abs(point.F) / point.size
    stiffness = np.where(slopes > 1e-8 * floor, slopes, floor)
    return np.where(stiffness > 1e-280, stiffness, norm_inf(stiffness) or 1.0)


class Linearisation:
    """The derivatives at one point, and the scales that turn each condition into a distance.

    Attributes:
        J, B: the derivatives in x of the Lagrangian's gradient, and of g(x, x).
        stiffness: the gradient that moves each coordinate by one.
        lengths: the change of each g over a unit distance.
        reach: the distance by which each unit multiplier moves x.
    """

    def __init__(self, region: Region, point: Point, J: Matrix, B: Matrix, rows: Array) -> None:
        self.region, self.J, self.B, self.G = region, J, B, point.G
        self.stiffness, G = stiffness_of(point, rows), point.G
        gradients = row_lengths(G)
        self.lengths = np.maximum(gradients, 0.01 * np.abs(point.g) / point.size)
        self.lengths[self.lengths == 0] = 1
        reach = (G * G) @ (1 / self.stiffness) / np.maximum(gradients, 1e-300)
        self.reach = np.where(reach > 0, reach, self.lengths / self.stiffness.max())

    def residual(self, point: Point, multipliers: Array) -> Array:
        """How far each condition is from holding at a point nearby."""
        moved = point.x - self.region.clip(point.x - point.lagrangian_gradient(multipliers) / self.stiffness)
        slack = -point.g / self.lengths
        return np.concatenate(
            [moved, np.where(point.equal, slack, np.minimum(slack, self.reach * multipliers))]
        )

    def on_face(self, free: Index, active: Index) -> tuple[Matrix, Array]:
        """The Jacobian of the conditions of these coordinates and constraints, and each condition's unit.

        Conditions and unknowns are in distances: the moves of x, then the multipliers times `reach`.
        """
        units = np.concatenate([self.stiffness[free], self.lengths[active]])
        normals = scale_rows(1 / self.reach[active], part(self.G, active, free))
        return scale_rows(
            1 / units, saddle(part(self.J, free, free), normals, part(self.B, active, free))
        ), units


def movers_of(problem: Problem, x: Array) -> Index | None:
    """The coordinates on which T depends near x; None if they are too many to differentiate it."""
    if x.size <= _FEW:
        return np.arange(x.size)
    random, region = np.random.default_rng(0), problem.region
    moves = 1e-6 * max(norm_inf(x), 1.0) * random.uniform(1, 2, (2, x.size))
    moves *= np.where(x + moves.sum(axis=0) > region.upper, -1, 1)
    y = x + random.normal(size=x.size)

    def imprint(point: Array) -> Array:
        moving = problem.moving_part(point)
        (rows, sides), curved = moving.all_rows, [h.value(x) for h in moving.functions]
        return np.r_[rows @ y, sides, moving.lower, moving.upper, curved]

    with suppress(EmptySetError, EvaluationError):
        return dependence(imprint, x + moves[0], moves[1], MOVING_SIZE)
    return np.arange(x.size) if x.size <= MOVING_SIZE else None


class Conditions:
    """The problem over a fixed region, whose bounds always hold, and with `moves` also over T(x).

    `field` gives F, which is the bifunction's field under the `weights`. If `movers` is set, T depends on
    these coordinates alone.
    """

    def __init__(
        self, problem: Problem, weights: Array, field: Callable[[Array], Array], region: Region, moves: bool
    ) -> None:
        self.problem, self.weights, self.field = problem, weights, field
        self.region, self.moves = region, moves
        self.movers: Index | None = None
        self.f, n = problem.bifunction, region.size
        self.piecewise_affine = self.f.affine and region.polyhedral and not moves
        self._identity = None if not moves else np.eye(n) if n <= 100 else sparse.eye_array(n, format="csr")
        self._known: tuple[Array, Matrix, Array] | None = None
        self._flat: tuple[Array, Constraints, Array] | None = None

    def at(self, x: Array) -> Point:
        """The values at x."""
        return Point(x, self.field(x), Constraints(self.region, x), self._moving(x) if self.moves else None)

    def where_defined(self, x: Array) -> Point | None:
        """The values at x, or None where the problem is undefined."""
        try:
            return self.at(x)
        except (EvaluationError, EmptySetError):
            return None

    def linearised(self, point: Point, multipliers: Array) -> Linearisation:
        """The derivatives at a point, with these multipliers."""
        return Linearisation(self.region, point, *self.derivatives(point, multipliers))

    def derivatives(self, point: Point, multipliers: Array) -> tuple[Matrix, Matrix, Array]:
        """Those in x of the Lagrangian's gradient and of g(x, x), and the lengths of the first one's rows."""
        (J, rows), (hessian, B) = self._jacobian(point), self.constraint_derivatives(point, multipliers)
        if hessian is not None:
            J = add(J, hessian)
            rows = np.maximum(rows, row_lengths(J))
        return J, B, rows

    def constraint_derivatives(self, point: Point, multipliers: Array) -> tuple[Matrix | None, Matrix]:
        """The derivatives in x of G' multipliers, or None for zero, and of g(x, x)."""
        B, k = point.G, point.fixed.g.size
        hessians = [
            multipliers[i] * H
            for i, h in point.fixed.curved
            if multipliers[i] > 0 and (H := h.hessian(point.x)) is not None
        ]
        if point.moving is not None and (point.moving.binding or multipliers[k:].any()):
            slopes, hessian = self._motion(point.x, point.moving, multipliers[k:])
            B = stack([point.fixed.G, slopes])
            hessians += [hessian] if hessian.any() else []
        return reduce(add, hessians, None), B

    def projected_step(self, point: Point) -> tuple[Array, Array]:
        """The end of one projected step, and its multipliers, which are the true ones at a solution."""
        multipliers, x = np.zeros(point.g.size), point.x
        stiffness = stiffness_of(point, self._jacobian(point)[1])
        if not multipliers.size:
            return self.region.clip(x - point.F / stiffness), multipliers
        (below,), (level,) = np.nonzero(~point.equal), np.nonzero(point.equal)
        flat, sides = self.region, point.G @ x - point.g
        if self.moves or not flat.polyhedral:
            flat = Region.box(x.size, flat.lower, flat.upper).meet(Region.rows(point.G[below], sides[below]))
            flat = flat.meet(Region.rows(point.G[level], sides[level], equal=True))
        with suppress(EmptySetError, SubproblemError):
            found = minimise(Subproblem(Metric(stiffness), flat, x, point.F))
            order = np.concatenate([below, level])
            multipliers[order] = found.multipliers / np.maximum(row_lengths(point.G)[order], 1e-300)
            x = found.y
        return x, multipliers

    def _moving(self, x: Array) -> Constraints:
        return Constraints(self.problem.moving_part(x), x, self._identity)

    def _jacobian(self, point: Point) -> tuple[Matrix, Array]:
        """The derivative of F, and the lengths of its rows."""
        if self._known is None or not (self.f.affine or self._known[0] is point.x):
            parts = None
            try:
                parts = self.f.jacobians(point.x, self.problem.space)
            except EvaluationError:
                if point.x.size > MOST_DIFFERENCED_VARIABLES:
                    raise
            if parts is None:
                J = differenced(self.field, point.x, point.F, self.region.upper)
                if J is None:
                    raise SubproblemError("F is too large to difference, and no longer acts like a stencil")
            else:
                J = weighted_sum(self.weights, parts)
            J = to_dense(J) if is_dense(J) or point.x.size <= 100 else J
            self._known = point.x, J, row_lengths(J)
        return self._known[1:]

    def _motion(self, x: Array, here: Constraints, multipliers: Array) -> tuple[Array, Array]:
        """The derivatives in x of the moving g(x, x) and of G(x)' multipliers; affine ones only once."""
        k, n = here.g.size, x.size
        if self._flat is not None:
            origin, there, slopes = self._flat
            same = there.g.size == k and (not k or abs(there.G - here.G).max() == 0)
            if same and norm_inf(there.g + slopes @ (x - origin) - here.g) <= 1e-8 * norm_inf(x - origin):
                return slopes, np.zeros(n)
        multipliers = np.where(here.equal, multipliers, np.maximum(multipliers, 0))
        probe = np.cos(np.arange(k))  # Shows whether G moves, also while the multipliers are zero.

        def values(there: Constraints) -> Array:
            return (
                np.concatenate([there.g, multipliers @ there.G, probe @ there.G])
                if there.g.size == k
                else middle
            )

        middle = values(here)
        both, at = np.zeros((middle.size, n)), np.arange(n) if self.movers is None else self.movers
        if at.size < n:  # Along the other coordinates only y moves.
            both[:k] = to_dense(here.G)
            for i, h in here.curved:
                if (H := h.hessian(x)) is not None:
                    both[k:] += np.kron([[multipliers[i]], [probe[i]]], to_dense(H))

        def moved(entries: Array) -> Array:
            point = x.copy()
            point[at] = entries
            return values(self._moving(point))

        both[:, at] = forward_jacobian(moved, x[at], middle, (self.region.upper + 0 * x)[at])
        self._flat = None if both[k:].any() else (x, here, both[:k])
        return both[:k], both[k : k + n]
