"""`Atom`, the base class of all operations, and the terms in which an atom states facts about itself.

Certificates rest on these facts: branch and bound discards a box because of an atom's bounds, and a local
solution is called global because of its curvature. So every default says "not known", which can only cost
a verdict, and what has no such default must be stated: the value, the derivative and the monotonicity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from math import inf
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np

from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import degrees, graph
from vqep.expressions.atoms import enclosures
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.atoms.spelling import Spelled
from vqep.expressions.degrees import Degree
from vqep.expressions.graph import Kernel, Node, Shape, Value

# A sympy expression, or a numpy array of them. sympy is imported only when one is first needed.
Exact: TypeAlias = Any
# An mpmath context, which has numbers and functions of a chosen precision.
Precision: TypeAlias = Any

# The sign of a second derivative. "sign * node is convex" thus means convex or concave.
CONVEX = 1
CONCAVE = -1
NOT_KNOWN = 0


class Monotonicity(Enum):
    """How a value moves with every entry of every argument that may hold x or y, on the whole domain.

    None of these is strict. The tangent and 1/t are `NONE`, since they jump at their poles.
    """

    INCREASING = auto()
    DECREASING = auto()
    INCREASING_IN_MAGNITUDE = auto()  # An increasing function of |t|, as cosh is.
    DECREASING_IN_MAGNITUDE = auto()  # A decreasing function of |t|, as sech is.
    NONE = auto()  # Not monotone, or not known to be.


class Domain(NamedTuple):
    """The interval of the arguments at which there is a value. At a finite end, that may be infinite."""

    low: float
    high: float


REAL_LINE = Domain(-inf, inf)


class Ranges(Protocol):
    """Bounds on any node while x and y stay in a box. `analysis/intervals.py` computes them."""

    def __getitem__(self, output: Node) -> Interval: ...


class Rules(Protocol):
    """What an atom may ask about its arguments to show its curvature. See `analysis/convexity.py`.

    Convex means convex in y, a `sign` of -1 asks for concavity, and False means only "not shown".

    Attributes:
        holds: whether sign * node is convex.
        sign: 1 if the node is shown to be at least 0, -1 if at most 0, and else 0.
        scaled: whether sign * factor * node is convex, for a factor without y.
        composed: whether sign * h(inner) is convex, if h'' and h' have the signs `curvature` and `slope`.
        of_terms: whether sign * (the sum of the terms) is convex.
        of_power: whether sign * base^p is convex.
        log_convex: whether the logarithm of the node is convex.
    """

    def holds(self, node: Node, sign: int = 1) -> bool: ...

    def sign(self, node: Node) -> int: ...

    def scaled(self, factor: Node, node: Node, sign: int) -> bool: ...

    def composed(self, inner: Node, sign: int, curvature: int, slope: int) -> bool: ...

    def of_terms(self, terms: Sequence[Node], sign: int) -> bool: ...

    def of_power(self, base: Node, p: float, sign: int) -> bool: ...

    def log_convex(self, node: Node) -> bool: ...


class Algebra(Protocol):
    """What exact forms are written in, so that no atom imports sympy. See `model/exact/expressions.py`.

    Attributes:
        inert: the module `inert.py`, with the functions that stand in for sympy's.
        number: a Python number as one of sympy.
        small: its argument, unless the rational factors of that are past the limit on their digits.
        add, power, exp, matmul: these operations, within the same limit.
        array: an array of this shape with these entries; for the shape (), the entry itself.
    """

    inert: ModuleType
    number: Callable[[object], Exact]
    small: Callable[[Exact], Exact]
    add: Callable[..., Exact]
    power: Callable[[Exact, Exact], Exact]
    exp: Callable[[Exact], Exact]
    matmul: Callable[[Exact, Exact], Exact]
    array: Callable[[Iterable[Exact], Shape], Exact]


class Atom(Spelled):
    """An operation. Defining a subclass with a `name` registers it, and nodes may then have that `op`.

    Attributes:
        value: the function from the values of the arguments to that of the node. An atom whose nodes have
            `data` overrides `kernel` instead.
        monotonicity: every class states its own; it is not inherited.
        domain: that of each argument; None if it is not known, or is no interval.
        arity: the number of arguments; None if it varies.
        entrywise: whether each entry comes from the same entry of the arguments, or from a scalar argument.
        is_linear_map: whether this is a `LinearMap`.
        analytic: whether it is known to be analytic inside its domain, and so to have no kink or jump.
        is_extremum: whether it is the largest or the smallest of a few expressions, as |t| = max(t, -t) is.
        sympy_name: the name of the function in `inert.py` that is its exact form, if there is one.
    """

    value: Kernel
    monotonicity: Monotonicity
    domain: Domain | None = None
    arity: int | None = 1
    entrywise = False
    is_linear_map = False
    analytic = False
    is_extremum = False
    sympy_name: str | None = None

    def __init_subclass__(cls) -> None:
        """Register the new class, unless it has left out a fact that it must state."""
        if "name" not in vars(cls):  # A base class for several atoms.
            return
        atom = cls()
        missing = atom.unstated()
        if missing:
            raise TypeError(f"The atom {cls.__name__} must state its {' and its '.join(missing)}.")
        ATOMS[atom.name] = atom
        if atom.in_language:
            atom.add_to_language()

    def unstated(self) -> list[str]:
        """The facts without a sound default that this class has left out."""
        own = type(self)
        missing = []
        if not hasattr(self, "value") and own.kernel is Atom.kernel:
            missing.append("value")
        if own.pull_back is Atom.pull_back:
            missing.append("pull_back")
        # Only the class's own body counts, since what is true of its parent need not be true of it.
        if not isinstance(vars(own).get("monotonicity"), Monotonicity):
            missing.append("monotonicity (Monotonicity.NONE is always safe)")
        return missing

    @property
    def is_total(self) -> bool:
        """Whether it is known to have a value at all real arguments."""
        return self.domain == REAL_LINE

    def kernel(self, data: Any) -> Kernel:
        """The function that computes a node with this data from the values of its arguments."""
        return self.value

    def batched_kernel(self, data: Any) -> Kernel:
        """The kernel for values that have a row for each row of a Jacobian. A scalar is then a column."""
        function = self.kernel(data)
        if self.entrywise:
            return function

        def on_rows(*args: Value) -> Value:
            # Kernels act along the first axis, so the rows are handed over as columns.
            columns = function(*[arg.T for arg in args])
            return np.atleast_2d(columns).T

        return on_rows

    def precise_kernel(self, data: Any, precision: Precision) -> Kernel:
        """The kernel for mpmath's numbers. Python's arithmetic takes them as they are."""
        return self.kernel(data)

    def degree(self, args: Sequence[Node]) -> Degree:
        """Bounds on the polynomial degree of a node with these arguments."""
        return degrees.of_non_polynomial([arg.degree for arg in args])

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node | None:
        """The derivative, as one step of the chain rule backwards: the formula of D' adjoint.

        Args:
            node: a node of this atom.
            k: the argument in which D, the Jacobian of the node, is taken. At a kink D is a subgradient.
            adjoint: the derivatives of some output in the entries of the node.

        Returns:
            What the node adds to the derivatives of that output in argument k; None if that is 0. For a
            scalar argument of an entrywise node, the caller sums the entries.
        """
        raise NotImplementedError

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        """An interval that holds each entry of the node while its arguments stay in these intervals.

        An end may be NaN, as outside the domain, and then counts as infinite. By default the bounds follow
        from the stated monotonicity: a monotone function has its extremes at the ends.
        """
        monotonicity = self.monotonicity
        if monotonicity is Monotonicity.NONE:
            return -inf, inf
        if monotonicity in (Monotonicity.INCREASING_IN_MAGNITUDE, Monotonicity.DECREASING_IN_MAGNITUDE):
            args = [enclosures.magnitude(arg) for arg in args]
        function = self.kernel(node.data)
        lows, highs = zip(*args)
        if monotonicity in (Monotonicity.INCREASING, Monotonicity.INCREASING_IN_MAGNITUDE):
            return function(*lows), function(*highs)
        return function(*highs), function(*lows)

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        """Whether every entry of sign * node is shown convex in y. False means that it is not shown."""
        return False

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        """Whether the logarithm of every entry of a node that holds y is shown convex in y."""
        return False

    def is_smooth_on(self, node: Node, ranges: Ranges) -> bool:
        """Whether the operation is shown to have all derivatives wherever its arguments range."""
        return self.analytic and self.is_total

    def may_jump(self, node: Node) -> bool:
        """Whether the operation may be discontinuous at a point of its domain."""
        return not self.analytic

    def switch(self, node: Node) -> Node | None:
        """A formula at whose zeros the node has its kinks or jumps; None if there is none, or none known."""
        return None

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        """The node in sympy, given its arguments in sympy. An entrywise atom gets one entry at a time."""
        raise NoExactForm(f"the function {self.name}")


# The graph's own table, with the full type of its entries.
ATOMS = cast(dict[str, Atom], graph.OPERATIONS)


def atom_in_sympy(sympy_name: str) -> Atom | None:
    """The atom whose exact form is the function of this name, if there is one."""
    for atom in ATOMS.values():
        if atom.sympy_name == sympy_name:
            return atom
    return None
