"""The parts of a feasible set: each is a map from x to the region of the y that meet some constraints.

A part gives the same number of rows and functions at every x, even where one of them degenerates. So a
multiplier belongs to the same constraint at every x, and Newton's method can follow it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import EvaluationError
from spaces.prox.conflicts import Named, SetOfNamed
from spaces.sets.gauges import ball_region
from spaces.sets.norm_sums import GroupNorm, norm_ball
from spaces.sets.region import Region
from spaces.sets.standard import EmptyInputError
from vqep.expressions import graph, rewriting
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import Node
from vqep.expressions.program import Program, finite_at
from vqep.model.bifunctions.section import Section

Part: TypeAlias = Callable[[Array], Region]

# A ball is described by the square of its radius, and floats end at about 1e308.
_LARGEST_RADIUS = 1e150
# The description of a set shows so many of its constraints, which fill about a line.
_MOST_SHOWN_CONSTRAINTS = 5


class _BoundRows(NamedTuple):
    """The rows of a matrix that bound single variables, all from the same side.

    Attributes:
        rows: their positions in the matrix.
        variables: the variable that each of them bounds. One may occur several times.
        unbounded: n infinite bounds of that side.
    """

    rows: Index
    variables: Index
    unbounded: Array


class ConstantRows:
    """The constraints g(x, y) = A @ y + g(x, 0) <= 0, or == 0, where the matrix A is constant.

    A row with a single entry a, for the variable y_j, compares y_j with -g(x, 0) / a, and becomes a bound.
    Every other row is divided by its length. All that does not depend on x is prepared once.

    Attributes:
        equality: whether the constraints are equalities.
        whole: the region without any constraint.
        general_rows: the positions of the rows that are no bounds.
        unit_rows: those rows, scaled to length 1.
        right_sides: computes the scaled -g(x, 0) for all rows.
        lower_rows, upper_rows: the rows that are bounds; None where there is none.
    """

    def __init__(self, g: Node, A: Matrix, equality: bool) -> None:
        n = A.shape[1]
        self.equality = equality
        self.whole = Region.whole(n)
        is_bound = (A != 0).sum(axis=1) == 1
        self.general_rows = np.flatnonzero(~is_bound)
        # With right sides of 1, those of the normalised region are the factors that scale the rows.
        normalised = Region.rows(A[self.general_rows], np.ones(self.general_rows.size))
        self.unit_rows = normalised.A

        rows, columns, coefficients = sparse.find(A)
        scales = np.empty(g.size)
        scales[rows] = 1 / coefficients  # This is right for the bounds. The next line sets the other rows.
        scales[self.general_rows] = normalised.b
        at_origin = rewriting.substitute(g, "y", graph.number(np.zeros(n)))
        self.right_sides = Program(at_origin * graph.number(-scales))

        # Dividing by a negative coefficient turns <= into >=. An equality bounds from both sides.
        is_lower = is_bound[rows] & (equality | (coefficients < 0))
        is_upper = is_bound[rows] & (equality | (coefficients > 0))
        self.lower_rows: _BoundRows | None = None
        if is_lower.any():
            self.lower_rows = _BoundRows(rows[is_lower], columns[is_lower], np.full(n, -np.inf))
        self.upper_rows: _BoundRows | None = None
        if is_upper.any():
            self.upper_rows = _BoundRows(rows[is_upper], columns[is_upper], np.full(n, np.inf))

    def __call__(self, x: Array) -> Region:
        whole = self.whole
        sides = finite_at(self.right_sides(x)[0], "A constraint", x)
        # Of several bounds on one variable, the tightest counts. Adding 0.0 turns -0.0 into 0.0: numpy's
        # sampling takes the former to be the smaller, and would refuse the interval from 0.0 to -0.0.
        lower = whole.lower
        if self.lower_rows is not None:
            lower = self.lower_rows.unbounded.copy()
            np.maximum.at(lower, self.lower_rows.variables, sides[self.lower_rows.rows] + 0.0)
        upper = whole.upper
        if self.upper_rows is not None:
            upper = self.upper_rows.unbounded.copy()
            np.minimum.at(upper, self.upper_rows.variables, sides[self.upper_rows.rows] + 0.0)

        general_sides = sides[self.general_rows]
        if self.equality:
            return Region(x.size, lower, upper, A=whole.A, b=whole.b, E=self.unit_rows, d=general_sides)
        return Region(x.size, lower, upper, A=self.unit_rows, b=general_sides, E=whole.E, d=whole.d)


class MovingRows:
    """The constraints g(x, y) = A(x) @ y + g(x, 0) <= 0, or == 0, where the matrix depends on x.

    None of them becomes a bound, since a coefficient may change its sign or vanish.

    Attributes:
        equality: whether the constraints are equalities.
        origin: the point y = 0.
        right_sides: computes -g.
        matrix: computes A(x).
    """

    def __init__(self, g: Node, equality: bool, n: int) -> None:
        self.equality = equality
        self.origin = np.zeros(n)
        self.right_sides = Program(-g)
        self.matrix = Jacobian(g, "y", n, "A constraint")

    def __call__(self, x: Array) -> Region:
        sides = finite_at(self.right_sides(x, self.origin)[0], "A constraint", x)
        # Scaling a row that all but vanishes at this x may overflow.
        with np.errstate(all="ignore"):
            return Region.rows(self.matrix(x, self.origin), sides, self.equality)


class MovingBall:
    """The constraint norm(y - center) <= radius, where the centre and the radius may depend on x.

    Attributes:
        space: gives the norm.
        name: what messages call the constraint.
        center_and_radius: computes both from x.
    """

    def __init__(self, space: BanachSpace, center: Node, radius: Node, name: str) -> None:
        self.space = space
        self.name = name
        self.center_and_radius = Program(center, radius)

    def __call__(self, x: Array) -> Region:
        center, radius = self.center_and_radius(x)
        formula_name = f"The formula of {self.name}"
        finite_at(center, formula_name, x)
        finite_at(radius, formula_name, x)
        if radius < 0:
            raise _empty_ball(self.name, radius)
        if radius > _LARGEST_RADIUS:
            raise EvaluationError(f"The radius of {self.name} is {radius:g}, too large to square")
        # A constant centre is the same array at every call, so the region gets a copy of its own.
        return ball_region(self.space, center.copy(), float(radius))


class NormBound:
    """The constraint norm(y) <= radius for a sum of norms, where the radius may depend on x.

    Attributes:
        norm: the sum of norms, with its own scales and centre.
        name: what messages call the constraint.
        radius: computes the radius from x.
    """

    def __init__(self, norm: GroupNorm, radius: Node, name: str) -> None:
        self.norm = norm
        self.name = name
        self.radius = Program(radius)

    def __call__(self, x: Array) -> Region:
        radius = float(finite_at(self.radius(x)[0], f"The formula of {self.name}", x))
        if radius < 0:
            raise _empty_ball(self.name, radius)
        return norm_ball(x.size, self.norm, radius)


def _empty_ball(name: str, radius: float) -> EmptyInputError:
    return EmptyInputError(f"No point meets {name}: the radius of its ball is {radius:g}.")


class Curved:
    """The constraint g(x, y) <= 0 for any scalar g that is convex in y.

    Attributes:
        section: gives the function g(x, .) at each x.
    """

    def __init__(self, section: Section) -> None:
        self.section = section

    def __call__(self, x: Array) -> Region:
        # `Region.sublevel` would make a row of it at an x where it happens to be affine.
        region = Region.whole(x.size)
        region.functions = (self.section.at(x, x),)
        return region


class Constrained(SetOfNamed):
    """A fixed region that shows itself by the texts of the constraints that stated it."""

    def __init__(self, region: Region, texts: Sequence[str], naming: Callable[[], list[Named]]) -> None:
        self.n = region.size
        self._region = region
        self._texts = texts
        self._naming = naming

    def _named(self) -> list[Named]:
        return self._naming()

    def describe(self, space: BanachSpace) -> Region:
        """The region, in any space: its norms were chosen when the formulas were read."""
        return self._region

    def __repr__(self) -> str:
        shown = list(self._texts[:_MOST_SHOWN_CONSTRAINTS])
        if len(self._texts) > _MOST_SHOWN_CONSTRAINTS:
            shown.append("...")
        return " & ".join(shown)


class Meet:
    """The map from x to the intersection of several parts.

    Attributes:
        parts: at least one. The rows and functions of the intersection come in their order.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts

    def __call__(self, x: Array) -> Region:
        point = np.asarray(x, dtype=float)
        return reduce(Region.meet, [part(point) for part in self.parts])
