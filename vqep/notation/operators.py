"""The operators of the language, which act on whole vectors, lists or functions: one class for each.

An atom is an elementary operation of the graph of a formula. The functions of one real argument, such as exp,
are atoms, and are listed by `expressions/atoms/spelling.py`. The operators are not, since what they mean
depends on the problem's space or on the number of arguments. Each writes itself in atoms when it is read.

While a sum or an integral is read, its variable is a stand-in: a node without a value (see `binding.py`).
`v.free` is the set of the stand-ins in v. `space.spend` charges work towards the limit for one problem.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits, rewriting
from vqep.expressions.atoms.norms import p_norm
from vqep.expressions.graph import ONE, Node
from vqep.notation.binding import substituted, whole_numbers
from vqep.notation.formula_space import FormulaSpace, is_norm_exponent
from vqep.notation.grids import Grid

# The operators under each of their spellings. Each enters itself when its class is defined.
OPERATORS: dict[str, LanguageOperator] = {}
# The cost of each entry of a vector that is taken apart into scalars: a rough count of the nodes that it
# needs. It is charged beforehand, so that a long vector is refused before they are built.
_COST_PER_ENTRY = 4
# Each order of a difference quotient divides the rounding errors by the spacing once more.
_HIGHEST_ORDER = 4


class LanguageOperator(ABC):
    """An operator that a formula may call. A subclass states its `name` and its `call`.

    Attributes:
        name: in lower case if formulas may spell it in any case.
        aliases: its other names in formulas.
        fewest_arguments, most_arguments: how many it takes.
    """

    name: str
    aliases: tuple[str, ...] = ()
    fewest_arguments = 1
    most_arguments = 1

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            for spelling in (cls.name, *cls.aliases):
                OPERATORS[spelling] = cls()

    @abstractmethod
    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        """The graph of the operator in this space, for arguments whose number has been checked."""


class Sum(LanguageOperator):
    """The plain sum of the entries of a vector."""

    name = "sum"

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        return graph.total(args[0])


class Product(LanguageOperator):
    """The product of the entries of a vector."""

    name = "prod"

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        v = args[0]
        space.spend(_COST_PER_ENTRY * v.size)
        return graph.balanced("mul", rewriting.entries(v))


class DualityMap(LanguageOperator):
    """The duality map of the space. Its name is a capital, which leaves j free for an index."""

    name = "J"
    aliases = ("duality_map",)

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        return space.duality_map(args[0])


class Integral(LanguageOperator):
    """The integral over the whole domain. One with a variable and limits is `Grid.between`."""

    name = "integral"

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        return space.require_grid(self.name).integral(args[0])


class Derivative(LanguageOperator):
    """diff(v), which may be followed by a coordinate, an order or both, as in diff(x, t1, 2)."""

    name = "diff"
    most_arguments = 3

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        grid = space.require_grid(self.name, hint="In a sequence, write x[k + 1] - x[k].")
        v, *options = args
        along, order = self._axis_and_order(space, grid, options)

        # Under an integral, v may be a value such as x(s). It is made a function by putting t for s, and
        # the derivative of that function is taken at s.
        variables = self._variables_by_axis(space, v, options)
        to_coordinates = {variable: grid.coordinates[axis] for axis, variable in variables.items()}
        function = substituted(v, to_coordinates, space)
        if function.shape not in ((), (space.n,)):
            raise InputError(f"diff takes a function, not {graph.describe(function.shape)}.")
        for _ in range(order):
            function = grid.derivative(function, along)
        positions = [variables.get(axis, t) for axis, t in enumerate(grid.coordinates)]
        return grid.value(function, positions)

    def _axis_and_order(self, space: FormulaSpace, grid: Grid, options: Sequence[Node]) -> tuple[int, int]:
        """The axis, counted from 0, and the order of the derivative: (1, 3) for diff(x, t2, 3).

        `options` are the arguments after the first, in either sequence. The order may be left out and is
        then 1. The axis may be left out on an interval, which has only one.
        """
        axes = []
        orders = []
        for option in options:
            if option in space.axes:  # A variable of integration, as s is in diff(x(s), s).
                axes.append(space.axes[option])
            elif option in grid.coordinates:  # t, or one of t1, t2, ...
                axes.append(grid.coordinates.index(option))
            else:
                orders.append(option)
        if not axes and len(grid.axes) == 1:
            axes = [0]
        order = np.asarray(1)
        if orders:
            order = whole_numbers(orders[0], "The order of diff", space)
        is_one_order = len(orders) <= 1 and order.ndim == 0
        if len(axes) == 1 and is_one_order and 1 <= order <= _HIGHEST_ORDER:
            return axes[0], int(order)

        t = grid.names[0]
        if len(grid.axes) == 1:
            simplest = "diff(x)"
        else:
            simplest = f"diff(x, {t})"
        raise InputError(f"Write {simplest}, or diff(x, {t}, 2) for an order from 1 to {_HIGHEST_ORDER}.")

    def _variables_by_axis(self, space: FormulaSpace, v: Node, options: Sequence[Node]) -> dict[int, Node]:
        """The stand-ins for variables of integration that v holds, each under the number of its axis."""
        if not v.free <= space.axes.keys():
            # It holds the index of a sum, and is another function for each value of that. The
            # exception makes the parser read the formula once for each value.
            raise graph.NotEntrywise
        variables = {space.axes[variable]: variable for variable in v.free}
        has_two_on_one_axis = len(variables) < len(v.free)  # As in diff(t * x(s)).
        names_another = any(option.free and option not in v.free for option in options)  # diff(x(s), t).
        if has_two_on_one_axis or (variables and names_another):
            raise InputError(
                "diff takes a function of its one variable. Write diff(x)(s) for its value at s."
            )
        return variables


class Norm(LanguageOperator):
    """norm(v) is the norm of the space, and norm(v, p) the p-norm without weights."""

    name = "norm"
    most_arguments = 2

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        v = args[0]
        if len(args) == 2:
            # For p = inf the norm is a maximum of the single entries.
            space.spend(_COST_PER_ENTRY * v.size)
        if space.grid_of_slopes(args):
            return space.norm_of_slopes(v)
        if len(args) == 1:
            return space.norm(v)
        p = args[1]
        if not is_norm_exponent(p):
            raise InputError("The p of norm(v, p) must be a number from 1 to inf.")
        return p_norm(v, p, ONE)


class Pairing(LanguageOperator):
    """The pairing <u, v> of the space. In a function space it is the integral of u * v."""

    name = "dot"
    aliases = ("pair",)
    fewest_arguments = 2
    most_arguments = 2

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        u, v = args
        grid = space.grid_of_slopes(args)
        if grid:
            return grid.integral(u * v)
        return space.pairing(u, v)


class Extremum(LanguageOperator):
    """The extreme entry of one vector, or the extreme of several arguments entry by entry.

    A subclass has the name of the atom that compares two numbers.
    """

    most_arguments = limits.LIST

    def call(self, space: FormulaSpace, args: Sequence[Node]) -> Node:
        space.spend(_COST_PER_ENTRY * args[0].size)
        if len(args) == 1:
            args = rewriting.entries(args[0])
        return graph.balanced(self.name, args)


class Maximum(Extremum):
    """The greatest."""

    name = "max"


class Minimum(Extremum):
    """The least."""

    name = "min"
