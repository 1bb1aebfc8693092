"""The values that enter the conditions at one point x: F(x), the constraints g(x, x) and their gradients G.

The constraints have one order throughout. Those of the fixed set K come first, and then those of the moving
set. Within each set the order is: inequality rows, equality rows, convex functions, lower and upper bounds.
The bounds of K are not among them, since they are kept by clipping.
"""

from functools import cached_property

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import norm_inf, split, stack
from spaces.sets.functions import Function
from spaces.sets.region import Region


class Constraints:
    """A region's constraints at y = x. Raises `EvaluationError` if one of them is not finite there.

    Args:
        region: the set that the constraints describe.
        x: the point.
        identity: the identity matrix, if the region's finite bounds are to count as constraints. Their
            gradients are taken from its rows.

    Attributes:
        region: as given.
        g: the value of each constraint, which is at most 0 where it is met.
        equal: which constraints are equalities.
        curved: each convex function of the region, with its index in g.
    """

    def __init__(self, region: Region, x: Array, identity: Matrix | None = None) -> None:
        self.region = region
        rows, sides = region.all_rows
        values = [rows @ x - sides]
        self._gradient_blocks = [rows]
        gradients_are_finite = True
        if region.functions:
            values.append(np.array([h.value(x) for h in region.functions]))
            gradients = np.array([h.partials(x) for h in region.functions])
            gradients_are_finite = bool(np.isfinite(gradients).all())
            self._gradient_blocks.append(gradients)
        for sign, bound in ((-1.0, region.lower), (1.0, region.upper)):
            # A side without any bounds is a single infinite number, not an array.
            if identity is not None and bound.ndim:
                bounded = np.flatnonzero(np.isfinite(bound))
                values.append(sign * (x[bounded] - bound[bounded]))
                self._gradient_blocks.append(sign * identity[bounded])
        self.g = np.concatenate(values)
        self.equal = np.zeros(self.g.size, bool)
        self.equal[region.b.size : sides.size] = True
        self.curved: list[tuple[int, Function]] = list(enumerate(region.functions, sides.size))
        if not (np.isfinite(self.g).all() and gradients_are_finite):
            raise EvaluationError("a constraint is not finite at an iterate")

    @property
    def binding(self) -> bool:
        """Whether some constraint is active or violated."""
        return bool((self.equal | (self.g >= 0)).any())

    @cached_property
    def G(self) -> Matrix:
        """The matrix whose rows are the gradients of the constraints."""
        return stack(self._gradient_blocks)


class Point:
    """F and all constraints at x.

    Attributes:
        x, F: the point, and the field there as partial derivatives.
        fixed, moving: the constraints of K, and those of the moving set or None.
        size: the largest entry of x, but at least one. Tolerances are relative to it.
        g, G, equal: as in `Constraints`, for the fixed and the moving ones together.
    """

    def __init__(self, x: Array, F: Array, fixed: Constraints, moving: Constraints | None) -> None:
        self.x = x
        self.F = F
        self.fixed = fixed
        self.moving = moving
        self.size = max(norm_inf(x), 1.0)
        self.g = fixed.g
        self.G = fixed.G
        self.equal = fixed.equal
        if moving is not None:
            self.g = np.concatenate([self.g, moving.g])
            self.G = stack([self.G, moving.G])
            self.equal = np.concatenate([self.equal, moving.equal])

    def extend(self, g: Array, G: Array) -> None:
        """Add inequalities with the values g and the gradients G after the other constraints."""
        self.g = np.concatenate([self.g, g])
        self.G = stack([self.G, G])
        self.equal = np.concatenate([self.equal, np.zeros(g.size, bool)])

    def ordered(self, multipliers: Array, y: Array, normal: Array) -> Array:
        """The multipliers of a prox step over T(x), rearranged into this point's order.

        Args:
            multipliers: as the step returns them: for all inequality rows, then all equality rows, then all
                functions, each time with those of K first. The bounds have none.
            y: the end of the step.
            normal: the normal to T(x) at y that balances the step's gradient.
        """
        if self.moving is None:
            return multipliers
        fixed = self.fixed.region
        moving = self.moving.region
        sizes = [fixed.b.size, moving.b.size, fixed.d.size, moving.d.size, len(fixed.functions)]
        blocks = split(multipliers, sizes)
        fixed_blocks = blocks[::2]
        moving_blocks = blocks[1::2]
        rearranged = np.concatenate([*fixed_blocks, *moving_blocks])

        # The part of the normal that those leave unexplained belongs to the bounds on which y lies.
        unexplained = normal - rearranged @ self.G[: rearranged.size]
        of_bounds = []
        for sign, bound in ((-1, moving.lower), (1, moving.upper)):
            if bound.ndim:
                by_coordinate = np.where(y == bound, np.maximum(sign * unexplained, 0), 0.0)
                of_bounds.append(by_coordinate[np.isfinite(bound)])
        return np.concatenate([rearranged, *of_bounds])

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        """F + G' multipliers."""
        if not multipliers.size:
            return self.F
        return self.F + multipliers @ self.G
