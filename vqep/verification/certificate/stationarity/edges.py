"""The test of a point beside an edge of the field's domain, beyond which the field has no value.

F(x) = x^(1/3) + 1 has none below 0. Its slope grows without limit towards 0, so Newton's correction is short
there although F is near 1. Such an edge is no constraint, and nothing balances the field on it. The
correction has only promised a root beyond the edge, where there is no field.

So where a variable runs downhill into an edge inside T(x), bisection finds the last point with a value. The
unbalanced part of the field must have vanished by then, or changed its sign, as sqrt(x) and log(x) + 20 have.
An edge that is also the boundary of T(x) needs no test, since a constraint takes up the field there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Index
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.prox.routes.table import nearest
from spaces.sets.region import Region

# Each variable that is tested costs a projection and a bisection. The least balanced ones come first.
_MOST_VARIABLES_TESTED = 20
# A probe that T(x) has stopped retreats by this share of its overshoot, to be inside by more than rounding.
_RETREAT = 1e-3
# The logarithm of the share of a move at which the edge lies is bisected, from that of the smallest float.
# So many halvings take the bracket from there to the last digit.
_SMALLEST_SHARE = 1e-300
_BISECTIONS = 64


@dataclass
class Edges:
    """The edges of the field's domain near a point that seems stationary.

    Attributes:
        field_at: the field at a point. It raises `EvaluationError` beyond an edge.
        region: the set T(x).
        x: the point.
        weights: those under which x seems stationary.
        unbalanced: the part of weights @ field that the constraints do not take up.
    """

    field_at: Callable[[Array], Array]
    region: Region
    x: Array
    weights: Array
    unbalanced: Array

    def short_of_them(self, move: Array) -> Array:
        """The short move downhill, without the variables in which it crosses an edge.

        Raises `EvaluationError` if one of them reaches an edge inside T(x) before it is balanced.
        """
        field = self.field_at(self.x)
        term_sizes = np.abs(self.weights) @ np.abs(field)
        imbalances = np.nan_to_num(np.abs(self.unbalanced) / term_sizes)
        crossing, untested = self._crossing_variables(move, np.argsort(-imbalances))
        shortened = move.copy()
        shortened[crossing + untested] = 0
        # The other variables may be off by the tolerance too, which excuses as much as their move changes.
        changes = np.nan_to_num(value_or_nan(self.field_at, self.x + shortened) - field)
        allowances = np.abs(self.weights) @ np.abs(changes) + ROUNDING * term_sizes
        for i in crossing:
            is_unbalanced = abs(self.unbalanced[i]) > allowances[i]
            if is_unbalanced and self._ends_unbalanced(self._moved(np.array([i]), move), allowances):
                raise EvaluationError(
                    f"variable {i + 1} is pushed against an edge inside T(x), beyond which f has no "
                    "derivative. If that edge is meant as a limit, state it as a bound or a constraint"
                )
        return shortened

    def _crossing_variables(self, move: Array, order: Index) -> tuple[list[int], list[int]]:
        """The first variables in this order whose own move crosses an edge, and those left untested."""
        crossing: list[int] = []
        # A group of variables is moved at once, and halved if that crosses an edge.
        groups = [order]
        while groups and len(crossing) < _MOST_VARIABLES_TESTED:
            group = groups.pop()
            if self._has_value(self._moved(group, move)):
                continue
            if group.size > 1:
                groups += reversed(np.array_split(group, 2))
            else:
                crossing.extend(group)
        return crossing, [i for group in groups for i in group]

    def _moved(self, variables: Index, move: Array) -> Array:
        """x, after only these variables have made the move."""
        point = self.x.copy()
        point[variables] += move[variables]
        return point

    def _has_value(self, point: Array) -> bool:
        return not np.isnan(value_or_nan(self.field_at, point)).any()

    def _ends_unbalanced(self, probe: Array, allowances: Array) -> bool:
        """Whether the way towards the probe meets an edge inside T(x), and still leads downhill there."""
        feasible = nearest(self.region, probe)
        if self._has_value(feasible) or self._has_value(feasible + _RETREAT * (feasible - probe)):
            return False
        way = feasible - self.x
        last = self._last_with_value(way)
        at_edge = self.field_at(last)
        remainder = self.unbalanced + self.weights @ (at_edge - self.field_at(self.x))
        # The edge is known only to rounding, over which a root such as sqrt's changes by far more than that.
        extent = np.maximum(np.abs(last), np.abs(self.x))
        before = last - ROUNDING * extent * np.sign(way)
        last_change = np.abs(self.weights @ (value_or_nan(self.field_at, before) - at_edge))
        # Beside a pole that change is huge, but it leads away from a root and excuses nothing.
        shrinks = np.abs(remainder) <= np.abs(self.unbalanced)
        allowances = np.where(shrinks, np.fmax(last_change, allowances), allowances)
        return bool(-remainder @ way > allowances @ np.abs(way))

    def _last_with_value(self, move: Array) -> Array:
        """The last point with a value on the way from x to x + move, which has none."""
        near = _SMALLEST_SHARE
        far = 1.0
        if not self._has_value(self.x + near * move):
            return self.x
        for _ in range(_BISECTIONS):
            middle = near**0.5 * far**0.5  # The geometric mean, since x may be very near the edge.
            if self._has_value(self.x + middle * move):
                near = middle
            else:
                far = middle
        return self.x + near * move
