"""A scalar formula as a function of y for each x, in the most specific form that it has."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import compact, to_dense
from spaces.sets.functions import Function, Maximum, Quadratic, Smooth, Sum
from vqep.expressions import graph, indexing
from vqep.expressions.analysis import kinks
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import Node
from vqep.expressions.program import Program, finite_at


class Section:
    """A `Quadratic`, a `Sum` of `Maximum`s, or a `Smooth` function. `name` stands in its errors."""

    def __init__(self, node: Node, n: int, name: str) -> None:
        self.n, self.name = n, name
        self.quadratic = node.degree.y <= 2
        self._value = Program(node)

    @property
    def node(self) -> Node:
        """The formula."""
        return self._value.outputs[0]

    @cached_property
    def slope(self) -> Program:
        """The partial derivatives in y."""
        return Program(gradient(self.node, "y", self.n))

    @cached_property
    def curvature(self) -> Jacobian:
        """The second derivatives in y."""
        return Jacobian(self.slope.outputs[0], "y", self.n, f"The Hessian of {self.name}")

    @cached_property
    def _constant_hessian(self) -> Matrix | None:
        origin = np.zeros(self.n)
        return compact(self.curvature(origin, origin)) if self.curvature.constant else None

    @cached_property
    def _piecewise(self) -> _Piecewise | None:
        found, rest = kinks.split(self.node, self.n)
        return _Piecewise(found, rest, self.n, self.name) if found else None

    def value(self, x: Array, y: Array) -> float:
        """The value at (x, y)."""
        return float(finite_at(self._value(x, y)[0], f"The formula of {self.name}", x, y))

    def partials(self, x: Array, y: Array) -> Array:
        """The partial derivatives in y; at a kink, a subgradient."""
        return finite_at(self.slope(x, y)[0].copy(), f"The derivative of {self.name}", x, y)

    def hessian(self, x: Array, y: Array) -> Matrix | None:
        """The second derivatives in y, or None if the formula is affine."""
        if self.node.degree.y <= 1:
            return None
        return compact(self.curvature(x, y)) if self._constant_hessian is None else self._constant_hessian

    def at(self, x: Array, center: Array) -> Function:
        """The function of y, with its quadratic parts expanded about `center`."""
        if self.quadratic:
            return Quadratic(self.hessian(x, center), self.partials(x, center), self.value(x, center), center)
        pieces = self._piecewise and self._piecewise.at(x, center)
        return pieces or Smooth(partial(self.value, x), partial(self.partials, x), partial(self.hessian, x))


class _Piecewise:
    """Weighted maxima plus a rest. All affine pieces are evaluated together."""

    def __init__(self, found: Sequence[kinks.Kink], rest: Node, n: int, name: str) -> None:
        pieces = [*(piece for kink in found for piece in kink.pieces), rest]
        affine = indexing.join([piece for piece in pieces if piece.degree.y <= 1] or [graph.ZERO])
        self.name = f"The formula of {name}"
        self.ends = np.cumsum([0, *(len(kink.pieces) for kink in found)]).tolist()
        self.curved = [Section(piece, n, name) if piece.degree.y > 1 else None for piece in pieces]
        self.values = Program(indexing.join([kink.weight for kink in found]), affine)
        self.rows = Jacobian(affine, "y", n, self.name)

    def at(self, x: Array, center: Array) -> Function | None:
        """The function of y, or None where a negative weight makes a kink concave."""
        weights, values = (finite_at(part, self.name, x, center) for part in self.values(x, center))
        if (weights < 0).any():
            return None
        planes = (
            Quadratic(None, c, r, center) for c, r in zip(to_dense(self.rows(x, center)), values.tolist())
        )
        pieces = [section.at(x, center) if section else next(planes) for section in self.curved]
        maxima = [Maximum(pieces[start:stop]) for start, stop in zip(self.ends, self.ends[1:])]
        return Sum([*maxima, pieces[-1]], [*weights.tolist(), 1.0])
