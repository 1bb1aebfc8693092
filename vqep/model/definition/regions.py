"""The parts of a feasible set. Each gives a region with the same rows and functions at every x."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.errors import EvaluationError
from spaces.sets.gauges import ball_region
from spaces.sets.norm_sums import GroupNorm, norm_ball
from spaces.sets.region import ConvexSet, Region
from spaces.sets.standard import EmptyInputError
from vqep.expressions import graph, rewriting
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import Node
from vqep.expressions.program import Program, finite_at
from vqep.model.bifunctions.section import Section

Part = Callable[[Array], Region]


class ConstantRows:
    """Constraints A @ y + b(x) <= 0, or == 0, with a constant A. A row in one variable is a bound."""

    def __init__(self, node: Node, A: Matrix, equality: bool) -> None:
        n = A.shape[1]
        self.equality, self.whole, origin = equality, Region.whole(n), np.zeros(n)
        single = (A != 0).sum(axis=1) == 1
        self.wide = np.flatnonzero(~single)
        unit = Region.rows(A[self.wide], np.ones(self.wide.size))
        row, column, factor = sparse.find(A)
        scale = np.empty(node.size)
        scale[row], scale[self.wide] = 1 / factor, unit.b
        self.rows = unit.A
        self.offsets = Program(rewriting.substitute(node, "y", graph.number(origin)) * graph.number(-scale))
        self.bounds = [
            (side, tighten, np.full(n, sign * np.inf), row[chosen], column[chosen])
            for side, tighten, sign in [("lower", np.maximum, -1), ("upper", np.minimum, 1)]
            if (chosen := single[row] & (equality | (sign * factor > 0))).any()
        ]

    def __call__(self, x: Array) -> Region:
        b, whole = finite_at(self.offsets(x)[0], "A constraint", x), self.whole
        rows, none = (self.rows, b[self.wide]), (whole.A, whole.b)
        region = Region(x.size, whole.lower, whole.upper, *(none + rows if self.equality else rows + none))
        for side, tighten, free, row, column in self.bounds:
            setattr(region, side, bound := free.copy())
            tighten.at(bound, column, b[row] + 0.0)  # numpy's sampling takes -0.0 to be below 0.0
        return region


class MovingRows:
    """Affine constraints whose coefficients of y depend on x."""

    def __init__(self, node: Node, equality: bool, n: int) -> None:
        self.equality, self.origin = equality, np.zeros(n)
        self.offsets, self.slopes = Program(-node), Jacobian(node, "y", n, "A constraint")

    def __call__(self, x: Array) -> Region:
        b = finite_at(self.offsets(x, self.origin)[0], "A constraint", x)
        with np.errstate(all="ignore"):
            return Region.rows(self.slopes(x, self.origin), b, self.equality)


class MovingBall:
    """norm(y - center) <= radius, where both may depend on x."""

    def __init__(self, space: BanachSpace, center: Node, radius: Node, name: str) -> None:
        self.space, self.name, self.data = space, name, Program(center, radius)

    def __call__(self, x: Array) -> Region:
        center, radius = (finite_at(part, f"The formula of {self.name}", x) for part in self.data(x))
        if radius < 0:
            raise EmptyInputError(f"No point meets {self.name}: the radius of its ball is {radius:g}.")
        if radius > 1e150:
            raise EvaluationError(f"The radius of {self.name} is {radius:g}, too large to square")
        return ball_region(self.space, center.copy(), float(radius))


class NormBound:
    """norm(y) <= radius for a sum of norms, where the radius may depend on x."""

    def __init__(self, norm: GroupNorm, radius: Node, name: str) -> None:
        self.norm, self.name, self.radius = norm, name, Program(radius)

    def __call__(self, x: Array) -> Region:
        if (radius := float(finite_at(self.radius(x)[0], f"The formula of {self.name}", x))) < 0:
            raise EmptyInputError(f"No point meets {self.name}: the radius of its ball is {radius:g}.")
        return norm_ball(x.size, self.norm, radius)


class Curved:
    """section(y) <= 0. It stays a function even at an x where it happens to be affine."""

    def __init__(self, section: Section) -> None:
        self.section = section

    def __call__(self, x: Array) -> Region:
        region = Region.whole(x.size)
        region.functions = (self.section.at(x, x),)
        return region


class Constrained(ConvexSet):
    """A region, shown by the words that stated it."""

    def __init__(self, region: Region, words: Sequence[str]) -> None:
        self.n, self._region, self._words = region.size, region, words

    def describe(self, space: BanachSpace) -> Region:
        return self._region

    def __repr__(self) -> str:
        return " & ".join([*self._words[:5], *["..."] * (len(self._words) > 5)])


class Meet:
    """The map from x to the region in which all parts hold."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts

    def __call__(self, x: Array) -> Region:
        point = np.asarray(x, dtype=float)
        return reduce(Region.meet, [part(point) for part in self.parts])
