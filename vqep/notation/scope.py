"""What the names in a formula mean: variables, parameters, constants and functions."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from string import digits
from typing import Protocol

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.errors import InputError, unknown_name
from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.atoms.norms import norm_direction, p_norm
from vqep.expressions.atoms.spelling import FUNCTIONS
from vqep.expressions.graph import ONE, TWO, Node, ShapeError
from vqep.expressions.work import Work
from vqep.notation.binding import substituted, whole_numbers
from vqep.notation.grids import Grid
from vqep.notation.parser.tokens import canonical

CONSTANTS = {
    name: Node("constant", data=in_sympy, value=np.float64(value))
    for name, in_sympy, value in [("pi", "pi", np.pi), ("e", "E", np.e), ("inf", "oo", np.inf)]
}
COORDINATE = re.compile(r"([xy])([0-9]+)")
_ALIASES = {"duality_map": "J", "pair": "dot", "oo": "inf", "infinity": "inf"}
# The operators on whole vectors, lists and functions, with their least and greatest number of arguments.
# The functions of one real argument are the atoms' own `FUNCTIONS`.
_ARITY = {
    **dict.fromkeys(["sum", "prod", "J"], (1, 1)),
    "integral": (1, 1),
    "diff": (1, 3),
    "norm": (1, 2),
    "dot": (2, 2),
    "max": (1, limits.LIST),
    "min": (1, limits.LIST),
}


def literal(value: Fraction | float) -> Node:
    """A number, if floating point can hold it."""
    if isinstance(value, Fraction) and value and not 1e-320 < abs(value) < 1.7976931348623157e308:
        raise InputError("A number is outside the range of floating point, 1e-320 to 1e308. Rescale.")
    return graph.number(value)


def power(base: Node, exponent: Node) -> Node:
    """base^exponent, within the limit on exponents."""
    if len(base.shape) == 2:
        raise InputError("A matrix has no power here. Write A@A for its square and A.T for its transpose.")
    one = exponent.value is not None and not (exponent.shape and base.value is not None)  # Unlike 2^-k.
    if one and (largest := np.abs(exponent.value).max()) > limits.EXPONENT:
        raise InputError(f"The exponent {largest:g} is past the limit of {limits.EXPONENT}.")
    return base**exponent


class OwnNorm(Protocol):
    """How a space writes its norm and its duality map."""

    def norm(self, v: Node) -> Node: ...

    def duality_map(self, v: Node) -> Node: ...


@dataclass
class Scope(Work):
    """The names of one problem, and its space.

    Attributes:
        metric: that of the pairing: 1, weights or a Gram matrix.
        p, own: the norm is the p-norm under `metric`, unless the space has its `own`.
        nodes, coordinates: t on an interval; t1, t2, ... on a rectangle or a box.
        spectraplexes: the coordinates of each matrix that is positive semidefinite, with trace 1.
        normed, duals: from each norm in the space that has been read, and each `own` J, to its argument.
        n_stated: False while n is only inferred, so that no formula may depend on it.
        functions: those that the parameters define, each with the names of its arguments and its formula.
        bound: the values or stand-ins of indices, variables of integration and arguments.
        axes: from the stand-in of each variable of integration to its axis.
        readings: from each text that has been read to its LaTeX.
    """

    n: int | None = None
    parameters: dict[str, Node] = field(default_factory=dict)
    p: Node = TWO
    metric: Node = ONE
    nodes: Node | None = None
    space: BanachSpace | None = None
    own: OwnNorm | None = None
    coordinates: dict[str, Node] = field(default_factory=dict)
    spectraplexes: list[range] = field(default_factory=list)
    normed: dict[Node, Node] = field(default_factory=dict)
    duals: dict[Node, Node] = field(default_factory=dict)
    n_stated: bool = True
    functions: dict[str, tuple[list[str], str]] = field(default_factory=dict)
    bound: dict[str, Node] = field(default_factory=dict)
    axes: dict[Node, int] = field(default_factory=dict, init=False)
    readings: dict[str, str] = field(default_factory=dict, init=False)
    _variables: dict[str, Node] = field(default_factory=dict, init=False)

    @cached_property
    def grid(self) -> Grid | None:
        """The calculus of the space, if it is one of functions."""
        coordinates = {"t": self.nodes} if self.nodes else self.coordinates
        return Grid.of(self.space, coordinates, self.metric, self) if coordinates else None

    def require_grid(self, what: str) -> Grid:
        """The same, for something that needs it."""
        if self.grid is None:
            hint = " In a sequence, write x[k + 1] - x[k]." * (what == "diff")
            raise InputError(
                f'{what} needs a function space, such as {{kind = "L2", interval = [0, 1]}}.{hint}'
            )
        return self.grid

    @property
    def running(self) -> list[str]:
        """The names that take many values: the bound ones, k, and t or t1, t2, ..."""
        own = ["k", *["t"] * bool(self.nodes), *self.coordinates]
        return [*self.bound, *(name for name in own if name not in self.parameters)]

    @contextmanager
    def binding(self, values: dict[str, Node]) -> Iterator[None]:
        """These names have these values for a while, whatever else they mean."""
        before, self.bound = self.bound, self.bound | values
        try:
            yield
        finally:
            self.bound = before

    def require_free_name(self, name: str) -> None:
        """Refuse to bind x, y or n."""
        if name in ("x", "y", "n") or COORDINATE.fullmatch(name):
            raise InputError(f"{name} has its own meaning. Name an index i or j, and integrate over s or t.")

    def count(self) -> int:
        """n, for a formula whose meaning depends on it."""
        if self.n is None or not self.n_stated:
            raise InputError("This formula depends on how many variables there are. Give n.")
        return self.n

    def knows(self, spelling: str) -> bool:
        """Whether a word is a variable, a parameter, a bound name, a constant or a reserved function."""
        name = canonical(spelling)
        if any(name in names for names in (self.bound, self.parameters, self.coordinates, ("x", "y"))):
            return True
        stem = name.rstrip(digits)
        entry = stem != name and (stem in ("x", "y") or len(getattr(self._named(stem), "shape", ())) == 1)
        if entry or _constant(name) is not None:
            return True
        return self.function(spelling) is not None and not self.gives_way(spelling)

    def gives_way(self, spelling: str) -> bool:
        """Whether a word names a function that is not reserved, so that any other reading of it wins."""
        name = canonical(spelling)
        if name.lower() not in FUNCTIONS or name in self.functions or self._named(name):
            return False
        return not FUNCTIONS[name.lower()].reserved

    def is_matrix(self, spelling: str) -> bool:
        """Whether a name stands for one."""
        return len(getattr(self._named(canonical(spelling)), "shape", ())) == 2

    def _named(self, name: str) -> Node | None:
        return self.bound.get(name) or self.parameters.get(name)

    def find(self, spelling: str) -> Node | None:
        """The value of a name, or None."""
        name = canonical(spelling)
        if node := self._named(name):
            return node
        indexed = None if name in self.coordinates else re.fullmatch(r"(.*[^0-9])([0-9]{1,9})", name)
        if indexed and (vector := self._named(indexed[1])):
            return index(vector, int(indexed[2]), indexed[1]) if len(vector.shape) == 1 else None
        if name in ("x", "y") or COORDINATE.fullmatch(name):
            if name not in self._variables:
                self._variables[name] = self._variable(name)
            return self._variables[name]
        if name == "t" and self.nodes:
            return self.nodes
        if name in self.coordinates:
            return self.coordinates[name]
        if name in ("n", "k") and self.n is not None:
            n = self.count()
            if name not in self._variables:
                self._variables[name] = graph.number(n if name == "n" else np.arange(1.0, n + 1))
            return self._variables[name]
        return _constant(name)

    def _variable(self, name: str) -> Node:
        if self.n is None:
            raise InputError(f"Expected a constant, so {name} cannot be used here.")
        if len(name) == 1:
            return graph.variable(name, self.n)
        return index(self.look_up(name[0]), int(name[1:20]), name[0])

    def look_up(self, name: str) -> Node:
        """The value of a name."""
        if node := self.find(name):
            return node
        if self.function(name):
            raise InputError(f"{name} is a function: write {name}(...), or give it a value in parameters.")
        if re.fullmatch("[xy]_?[ijkn]", name):
            raise InputError(
                f"Write {name[0]}[{name[-1]}] for an entry, or use whole vectors, as in sum(x^2) or y >= 0."
            )
        if name == "t" and self.n is not None:
            self.require_grid("Unless it is a parameter, t")
            raise InputError("On a rectangle the coordinates are t1, t2, and so on.")
        variables = [] if self.n is None else ["x", "y", "x1", "y1"]
        error = unknown_name("name", name[:40], [*list(self.parameters)[:50], *variables, *CONSTANTS])
        raise InputError(f"{error} Give it a value in parameters.")

    def function(self, spelling: str) -> str | None:
        """The function that a name stands for, unless the user has a parameter of that name."""
        if self._named(name := canonical(spelling)):
            return None
        if name in self.functions:
            return name
        name = name.lower()
        if name in FUNCTIONS:
            return FUNCTIONS[name].name
        name = spelling if spelling == "J" else _ALIASES.get(name, name)
        return name if name in _ARITY else None

    def unknown_function(self, name: str) -> InputError:
        """The error for a call of something that is neither a function nor a parameter."""
        built_in = {function.name for function in FUNCTIONS.values()}
        return unknown_name("function", name[:40], [*self.functions, *built_in, *_ARITY])

    def call(self, name: str, args: Sequence[Node]) -> Node:
        """A function of the language applied to its arguments."""
        least, most = _ARITY.get(name, (1, 1))
        if not least <= len(args) <= most:
            wanted = least if least == most else f"{least} to {most}"
            raise InputError(f"{name} takes {wanted} argument{'s' * (most > 1)}, not {len(args)}.")
        v = args[0]
        if name in ("max", "min", "prod", "norm"):
            self.spend(v.size * (name != "norm" or len(args) == 2) * 4)
        p, metric = (self.p, self.metric) if v.shape == (self.n,) else (TWO, ONE)
        if name in ("norm", "dot") and self.grid and (slopes := self._of_slopes(self.grid, name, args)):
            return slopes
        match name:
            case "diff":
                return self._derivative(self.require_grid("diff"), v, args[1:])
            case "sum":
                return graph.total(v)
            case "integral":
                return self.require_grid("integral").integral(v)
            case "prod":
                return graph.balanced("mul", rewriting.entries(v))
            case "max" | "min":
                return graph.balanced(name, args if len(args) > 1 else rewriting.entries(v))
            case "dot":
                return graph.pair(v, args[1], metric if args[1].shape else ONE)
            case "norm" if len(args) == 2:
                if args[1].shape or args[1].value is None or args[1].value < 1:
                    raise InputError("The p of norm(v, p) must be a number from 1 to inf.")
                return p_norm(v, args[1], ONE)
            case "norm" if v.shape == (self.n,):
                self.normed[length := self.own.norm(v) if self.own else p_norm(v, p, metric)] = v
                return length
            case "norm":
                return p_norm(v, p, metric)
            case "J" if self.own and v.shape == (self.n,):
                self.duals[dual := self.own.duality_map(v)] = v
                return dual
            case "J":
                length = p_norm(v, p, metric)
                return v if p.value == 2 else length * norm_direction(length)
        return FUNCTIONS[name].call(v)

    def lebesgue_norm(self, v: Node, p: Node) -> Node:
        """The norm of L^p, whatever that of the space is."""
        grid = self.require_grid("The space L^p")
        if p.shape or p.value is None or p.value < 1:
            raise InputError("The p of L^p must be a number from 1 to inf.")
        if v.shape != (self.n,):
            raise InputError(f"The norm of L^p is that of a function, not of {graph.describe(v.shape)}.")
        if cells := grid.on_cells(v):
            return p_norm(cells[0], p, cells[1])
        own = p.value == self.p.value and grid.axes[0].rule != "inner"
        return self.call("norm", [v]) if own else p_norm(v, p, self.metric)

    def _of_slopes(self, grid: Grid, name: str, args: Sequence[Node]) -> Node | None:
        """A norm or a pairing that holds first derivatives, which runs over the cells."""
        if any(arg.shape != (self.n,) for arg in args) or not any(map(grid.has_slopes, args)):
            return None
        if name == "dot":
            return grid.integral(args[0] * args[1])
        if grid.axes[0].rule == "inner":
            raise InputError(
                "In a Sobolev space, norm(diff(x)) is ambiguous: write norm(x), which is the L^p norm of "
                "diff(x), or integral(abs(diff(x))^p)^(1/p)."
            )
        return self.lebesgue_norm(args[0], self.p)

    def _derivative(self, grid: Grid, v: Node, details: Sequence[Node]) -> Node:
        """diff(v), with a coordinate, an order or both. Under an integral, v may be a value such as x(s)."""
        named = [
            self.axes.get(d, grid.coordinates.index(d) if d in grid.coordinates else None) for d in details
        ]
        along, orders = [i for i in named if i is not None], [d for d, i in zip(details, named) if i is None]
        order = whole_numbers(orders[0], "The order of diff", self) if orders else np.asarray(1)
        if along[1:] or orders[1:] or order.ndim or not 1 <= order <= 4 or (grid.axes[1:] and not along):
            wanted = f"diff(x, {grid.names[0]})" if grid.axes[1:] else "diff(x)"
            raise InputError(f"Write {wanted}, or diff(x, {grid.names[0]}, 2) for an order from 1 to 4.")
        if not v.free <= self.axes.keys():
            raise graph.NotEntrywise
        variables = {self.axes[variable]: variable for variable in v.free}
        if len(variables) < len(v.free) or any(d.free and d not in v.free and v.free for d in details):
            raise InputError(
                "diff takes a function of its one variable. Write diff(x)(s) for its value at s."
            )
        v = substituted(v, {variable: grid.coordinates[i] for i, variable in variables.items()}, self)
        if v.shape not in ((), (self.n,)):
            raise InputError(f"diff takes a function, not {graph.describe(v.shape)}.")
        for _ in range(order):
            v = grid.derivative(v, along[0] if along else 0)
        return grid.value(v, [variables.get(i, t) for i, t in enumerate(grid.coordinates)])


def _constant(name: str) -> Node | None:
    return CONSTANTS.get(_ALIASES.get(name.lower(), name.lower()) if len(name) > 1 else name)


def index(v: Node, i: int, name: str = "the vector") -> Node:
    """Entry i of a vector, or row i of a matrix, counted from 1."""
    if not v.shape:
        raise InputError("A number has no entries to index.")
    if not 1 <= i <= v.size:
        message = f"There is no entry {i} of {name}: counting starts at 1 and ends at {v.size}."
        raise ShapeError(message, (i,) * (i > 0))
    return indexing.take(v, i - 1)
