"""The space of a problem as its formulas see it: the norm, the pairing, the duality map and the grid.

For a vector of the space, with weights w as the metric,

    <u, v> = sum of w_i u_i v_i,    norm(v) = (sum of w_i |v_i|^p)^(1/p),

and J(v) is the dual vector with <J(v), v> = norm(v)^2 whose dual norm is norm(v). A space with another norm,
such as a Sobolev space, writes the last two itself. For a vector whose length is not n, all are Euclidean.

In a function space, a vector holds the values of a function at the points of a grid, and w holds the weights
of the quadrature rule. A derivative of odd order, such as diff(x), is a difference quotient on each cell, the
piece between neighbouring points. A formula with one is said to hold slopes, and is integrated by the
midpoint rule on the cells, except on a grid of Gauss's rule. `grids.py` says why.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Protocol, cast

from spaces.banach.base import BanachSpace
from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.expressions.atoms.norms import norm_direction, p_norm
from vqep.expressions.graph import ONE, TWO, Node
from vqep.expressions.work import Work
from vqep.notation.axes import FunctionSpace
from vqep.notation.grids import Grid


class OwnNorm(Protocol):
    """How a space whose norm is no weighted p-norm writes that norm and its duality map."""

    def norm(self, v: Node) -> Node: ...

    def duality_map(self, v: Node) -> Node: ...


def is_norm_exponent(p: Node) -> bool:
    """Whether p is a constant number from 1 to inf."""
    # NaN passes here, and is refused with the other constants that have no real value.
    return not (p.shape or p.value is None or p.value < 1)


@dataclass
class FormulaSpace(Work):
    """The space of one problem, written in nodes of the graph. `Scope` adds the names to it.

    Attributes:
        n: the number of variables, or None where only constants may be written.
        p: the exponent of the norm.
        metric: that of the pairing and the norm: 1, weights or a Gram matrix.
        own: what writes the norm and the duality map, if `p` and `metric` do not give them.
        space: the space as an object.
        nodes: the vector t of the points of the grid, on an interval.
        coordinates: the vectors t1, t2, ... by their names, on a rectangle or a box.
        spectraplexes: the coordinates of each matrix that is positive semidefinite, with trace 1.
        normed: from each norm in the space that has been read to its argument, so that a ball is recognised.
        duals: the same for each J that `own` has written, so that an audit recognises it.
        axes: from each variable of integration to the number of the axis along which it runs. The key is
            the variable's stand-in: the node without a value that takes its place while a formula is read.
    """

    n: int | None = None
    _: KW_ONLY
    p: Node = TWO
    metric: Node = ONE
    own: OwnNorm | None = None
    space: BanachSpace | None = None
    nodes: Node | None = None
    coordinates: dict[str, Node] = field(default_factory=dict)
    spectraplexes: list[range] = field(default_factory=list)
    normed: dict[Node, Node] = field(default_factory=dict)
    duals: dict[Node, Node] = field(default_factory=dict)
    axes: dict[Node, int] = field(default_factory=dict, init=False)

    @cached_property
    def grid(self) -> Grid | None:
        """The calculus of the space, or None if it is no space of functions."""
        coordinates = self.coordinates
        if self.nodes:
            coordinates = {"t": self.nodes}
        if not coordinates:
            return None
        return Grid.of(cast(FunctionSpace, self.space), coordinates, self.metric, self)

    def require_grid(self, what: str, hint: str = "") -> Grid:
        """The grid, for something that needs one. `what` opens the message, and `hint` ends it."""
        if self.grid is not None:
            return self.grid
        message = f'{what} needs a function space, such as {{kind = "L2", interval = [0, 1]}}.'
        if hint:
            message += f" {hint}"
        raise InputError(message)

    def norm(self, v: Node) -> Node:
        """The norm of v from its entries, even if it holds slopes. `norm_of_slopes` uses the cells."""
        if v.shape != (self.n,):
            return p_norm(v, TWO, ONE)
        if self.own:
            length = self.own.norm(v)
        else:
            length = p_norm(v, self.p, self.metric)
        self.normed[length] = v
        return length

    def pairing(self, u: Node, v: Node) -> Node:
        """<u, v> from the entries of u and v, even if they hold slopes."""
        if u.shape == (self.n,) and v.shape:
            return graph.pair(u, v, self.metric)
        return graph.pair(u, v, ONE)

    def duality_map(self, v: Node) -> Node:
        """J(v)."""
        if v.shape != (self.n,):
            return graph.not_matrix(v)
        if self.own:
            dual = self.own.duality_map(v)
            self.duals[dual] = v
            return dual
        if self.p.value == 2:
            # The metric is in the pairing, so in a Hilbert space J is the identity.
            return v
        length = p_norm(v, self.p, self.metric)
        # J(v) is the gradient of norm(v)^2 / 2, which is norm(v) times the gradient of the norm.
        return length * norm_direction(length)

    def grid_of_slopes(self, args: Sequence[Node]) -> Grid | None:
        """The grid, if these are all functions and one holds slopes, so that an integral runs over cells."""
        grid = self.grid
        if grid is None or any(arg.shape != (self.n,) for arg in args):
            return None
        if any(grid.has_slopes(arg) for arg in args):
            return grid
        return None

    def norm_of_slopes(self, v: Node) -> Node:
        """The space's norm of a function that holds slopes, taken over the cells."""
        if self.grid and self.grid.is_sobolev:
            raise InputError(
                "In a Sobolev space, norm(diff(x)) is ambiguous: write norm(x), which is the L^p norm of "
                "diff(x), or integral(abs(diff(x))^p)^(1/p)."
            )
        return self.lebesgue_norm(v, self.p)

    def lebesgue_norm(self, v: Node, p: Node) -> Node:
        """(integral of |v|^p)^(1/p), or max |v| for p = inf, whatever the norm of the space is."""
        grid = self.require_grid("The space L^p")
        if not is_norm_exponent(p):
            raise InputError("The p of L^p must be a number from 1 to inf.")
        if v.shape != (self.n,):
            raise InputError(f"The norm of L^p is that of a function, not of {graph.describe(v.shape)}.")
        cells = grid.on_cells(v)  # None unless v holds slopes.
        if cells:
            return p_norm(cells.values, p, cells.weights)
        if p.value == self.p.value and not grid.is_sobolev:
            # It is the space's own norm, so a bound on it is to be recognised as a ball.
            return self.norm(v)
        # In every function space, a Sobolev space too, the metric is the vector of quadrature weights.
        return p_norm(v, p, self.metric)
