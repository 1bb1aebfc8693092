"""A formula as a graph of operations on scalars, whole vectors and constant matrices.

Each `Node` names an operation and holds the nodes of its arguments. A subexpression that occurs twice can
be one node, so the graph is no tree. Its leaves are the vectors x and y, and numbers. What an operation
computes is known only to its class in `atoms/`, which a node finds by name in `OPERATIONS`.

This file has the nodes and their arithmetic. The functions that build nodes check shapes, and make the
few simplifications that keep derivatives short, such as 1 * u = u.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import degrees
from vqep.expressions.degrees import Degree

Shape: TypeAlias = tuple[int, ...]
# What a node evaluates to: a float or an array of floats; in other arithmetics, their numbers instead.
Value: TypeAlias = Any
# The function that computes the value of a node from the values of its arguments.
Kernel: TypeAlias = Callable[..., Value]
_NO_BOUND_VARIABLES: frozenset[Node] = frozenset()


class ShapeError(InputError):
    """Two sizes disagree.

    Attributes:
        sizes: those sizes. One of them may be the n that was not given, which the caller then tries.
        offset: the place in the text of the formula, once the parser has added it.
    """

    def __init__(self, message: str, sizes: Shape = ()) -> None:
        super().__init__(message)
        self.sizes = sizes
        self.offset: int | None = None


class NotEntrywise(Exception):
    """A formula uses a bound variable in a way that cannot be computed for all of its values at once."""


class Operation(Protocol):
    """The part of an `Atom` that is needed to build nodes. `atoms/base.py` explains each member."""

    entrywise: bool
    is_linear_map: bool
    analytic: bool

    def kernel(self, data: Any) -> Kernel: ...

    def degree(self, args: Sequence[Node]) -> Degree: ...


# Every atom, by its name. Each enters itself when its class is defined.
OPERATIONS: dict[str, Operation] = {}


class Node:
    """One operation and its arguments. What it stands for never changes once it is built.

    Nodes are equal only if they are the same object, so they can be keys of dictionaries.

    Attributes:
        op: the name of an atom, or the kind of a leaf: "x", "y", "number", "constant" (such as pi), or
            "seed", the input that selects rows of a Jacobian. The parser has some kinds of its own.
        args: the nodes of the arguments.
        shape: () for a scalar, (n,) for a vector, and (m, n) for a matrix, which is always constant.
        data: what the operation needs besides its arguments, such as the position that "take" reads.
        value: the float or array, if the node is constant; else None.
        degree: bounds on the polynomial degree in x, in y and in both.
        depth: the length of the longest path to a leaf.
        batched: whether the node depends on the seed, and so has one row of values for each of its rows.
        free: the bound variables, such as the index of a sum, that still wait for their values. See
            `notation/binding.py`.
        counted: whether `Work.admit` has charged for the memory of this node already.
    """

    __slots__ = ("op", "args", "shape", "data", "value", "degree", "depth", "batched", "free", "counted")

    def __init__(
        self, op: str, args: tuple[Node, ...] = (), shape: Shape = (), data: Any = None, value: Value = None
    ) -> None:
        self.op = op
        self.args = args
        self.shape = shape
        self.data = data
        self.value = value
        self.degree = degrees.CONSTANT
        self.depth: int = 0
        self.batched: bool = op == "seed"
        self.free: frozenset[Node] = _NO_BOUND_VARIABLES
        self.counted = False
        if args:
            self._derive_from_arguments()
        elif op in degrees.OF_VARIABLE:
            self.degree = degrees.OF_VARIABLE[op]

    def _derive_from_arguments(self) -> None:
        """Set the depth, and either the constant value or the ways in which the node varies."""
        constant = True
        for arg in self.args:
            if arg.depth >= self.depth:
                self.depth = arg.depth + 1
            if arg.value is None:
                constant = False
            if arg.batched:
                self.batched = True
            if arg.free:
                self.free = self.free | arg.free
        if constant:
            # A constant without a real value becomes NaN here, and is refused later with its place.
            with np.errstate(all="ignore"):
                self.value = self.kernel()(*[arg.value for arg in self.args])
        elif self.op == "pending":
            # It stands for an operation that is built only when its bound variables have values.
            self.degree = degrees.of_non_polynomial([arg.degree for arg in self.args])
        else:
            self.degree = OPERATIONS[self.op].degree(self.args)
            # A bound variable is replaced by the vector of all its values, which must not get mixed.
            if self.free and not self.entrywise:
                raise NotEntrywise

    def kernel(self) -> Kernel:
        """The function that computes this node from the values of its arguments."""
        return OPERATIONS[self.op].kernel(self.data)

    @property
    def entrywise(self) -> bool:
        """Whether this is an operation that acts entry by entry. A leaf is not."""
        return self.op in OPERATIONS and OPERATIONS[self.op].entrywise

    @property
    def analytic(self) -> bool:
        """Whether the operation itself is known to have no kink or jump, whatever its arguments have."""
        return not self.args or OPERATIONS[self.op].analytic

    @property
    def has_x(self) -> bool:
        """Whether x occurs."""
        return self.degree.x > 0

    @property
    def has_y(self) -> bool:
        """Whether y occurs."""
        return self.degree.y > 0

    @property
    def size(self) -> int:
        """The number of entries of a scalar or vector, or of rows of a matrix."""
        if self.shape:
            return self.shape[0]
        return 1

    def is_literal(self, value: float) -> bool:
        """Whether this is that very number in every entry, and not a parameter that happens to equal it.

        Only literals are simplified away, since a proof may leave a parameter free.
        """
        if self.op != "number":
            return False
        if self.shape:
            return bool((self.data == value).all())
        return bool(self.data == value)

    def __add__(self, other: Node) -> Node:
        return add([self, other])

    def __sub__(self, other: Node) -> Node:
        return add([self, -other])

    def __neg__(self) -> Node:
        if self.op == "number":
            return number(-self.data)
        if self.op == "neg":
            return self.args[0]
        return Node("neg", (self,), self.shape)

    def __mul__(self, other: Node) -> Node:
        for factor, rest in ((self, other), (other, self)):
            # A vector of ones must stay beside a scalar, since it gives the product its shape.
            if factor.op == "number" and factor.shape in ((), rest.shape):
                if factor.is_literal(1):
                    return rest
                if factor.is_literal(-1):
                    return -rest
        return apply("mul", self, other)

    def __truediv__(self, other: Node) -> Node:
        if overflows(other):
            # u / 2^k is written u * 2^-k, whose late entries underflow harmlessly to 0.
            base, exponent = other.args
            return self * apply("pow", base, -exponent)
        return apply("div", self, other)

    def __pow__(self, exponent: Node) -> Node:
        if not exponent.shape and exponent.is_literal(1):
            return self
        if not exponent.shape and exponent.is_literal(2):
            # |u|^2 and norm(v)^2 have no kink. Written as u^2 and <v, v>, they are seen to be quadratic.
            if self.op == "abs":
                return self.args[0] ** exponent
            if self.op == "norm" and self.args[1].is_literal(2):
                v, _, metric = self.args
                return pair(v, v, metric)
        return apply("pow", self, exponent)


def overflows(node: Node) -> bool:
    """Whether this is a power such as 2^k, some of whose entries are too large for floating point."""
    if node.op != "pow" or node.value is None:
        return False
    base, exponent = node.args
    if not exponent.shape:
        return False
    # With a base of 0, an infinite entry is a division by 0 and no overflow.
    return bool(np.isinf(node.value).any() and np.all(base.value))


def number(data: Fraction | float | np.ndarray) -> Node:
    """A literal. In exact arithmetic, a float stands for the shortest decimal that rounds to it."""
    if isinstance(data, np.ndarray) and data.ndim:
        return Node("number", (), data.shape, data, data)
    return Node("number", (), (), data, np.float64(float(data)))


ZERO = number(0)
ONE = number(1)
TWO = number(2)
HALF = number(Fraction(1, 2))


def variable(name: str, n: int) -> Node:
    """The vector "x" or "y", with n entries."""
    return Node(name, (), (n,))


def describe(shape: Shape) -> str:
    """A shape in words, for messages."""
    if len(shape) == 2:
        return f"a {shape[0]} by {shape[1]} matrix"
    if shape:
        return f"a vector of length {shape[0]}"
    return "a number"


def common_shape(args: Sequence[Node]) -> Shape:
    """The shape of an operation that acts on these entry by entry. All but the scalars must agree."""
    shape: Shape = ()
    for arg in args:
        if not shape:
            shape = arg.shape
        elif arg.shape and arg.shape != shape:
            message = f"Cannot combine {describe(shape)} with {describe(arg.shape)} entry by entry."
            if len(shape) != len(arg.shape):
                message += " A matrix acts on a vector by @, as in A@x."
            raise ShapeError(message, shape + arg.shape)
    if len(shape) == 2:
        require_constant(args)
    return shape


def require_constant(parts: Sequence[Node]) -> None:
    """Refuse to build a matrix from parts that hold x or y."""
    if any(part.degree.joint for part in parts):
        raise InputError("A matrix must not depend on x or y. Write x1*(A@y) for (x1*A)@y.")


def not_matrix(v: Node) -> Node:
    """The node itself, if it is a scalar or a vector."""
    if len(v.shape) == 2:
        raise InputError(f"Expected a number or a vector, not {describe(v.shape)}.")
    return v


def apply(op: str, *args: Node) -> Node:
    """The atom of this name, applied entry by entry. A scalar argument counts for every entry."""
    return Node(op, args, common_shape(args))


def add(terms: Iterable[Node]) -> Node:
    """The sum of any number of terms."""
    # A vector of zeros is kept, since it may be what gives the sum its shape.
    kept = [term for term in terms if term.shape or not term.is_literal(0)]
    if len(kept) > 1:
        return apply("add", *kept)
    if kept:
        return kept[0]
    return ZERO


def balanced(op: str, args: Sequence[Node]) -> Node:
    """An associative operation of two arguments over many, as a tree of logarithmic depth."""
    half = len(args) // 2
    if half == 0:
        return args[0]
    return apply(op, balanced(op, args[:half]), balanced(op, args[half:]))


def total(v: Node) -> Node:
    """The sum of the entries of a vector; a scalar as it is."""
    if not v.shape:
        return v
    return Node("sum", (not_matrix(v),))


def spread(v: Node, size: int) -> Node:
    """A scalar repeated as a vector of this size; a vector as it is."""
    if v.shape:
        return v
    return v * number(np.ones(size))


def transpose(v: Node) -> Node:
    """The transpose of a matrix; anything else as it is."""
    if len(v.shape) != 2:
        return v
    return Node("transpose", (v,), v.shape[::-1])


def matmul(a: Node, b: Node) -> Node:
    """The matrix product; of two vectors, the plain sum of products."""
    if not a.shape or not b.shape or a.shape[-1] != b.shape[0]:
        message = f"Cannot multiply {describe(a.shape)} by {describe(b.shape)} with @."
        raise ShapeError(message, a.shape[-1:] + b.shape[:1])
    if len(a.shape) == 2:
        return Node("matmul", (a, b), a.shape[:1] + b.shape[1:])
    if len(b.shape) == 2:
        # The atom has its matrix on the left.
        return matmul(transpose(b), a)
    return total(a * b)


def lower(v: Node, metric: Node) -> Node:
    """M v, the partial derivatives of u -> <u, v>. The metric M is a weight, weights or a Gram matrix."""
    if len(metric.shape) == 2:
        return matmul(metric, v)
    return metric * v


def pair(u: Node, v: Node, metric: Node) -> Node:
    """The pairing <u, v> = u' M v under the metric M: a weight, weights or a Gram matrix."""
    if u.size != v.size:
        raise ShapeError(f"Cannot pair {describe(u.shape)} with {describe(v.shape)}.", u.shape + v.shape)
    return total(u * lower(v, metric))


def is_linear_map(node: Node) -> bool:
    """Whether the operation is linear, and does not act entry by entry."""
    return node.op in OPERATIONS and OPERATIONS[node.op].is_linear_map


def same(a: Node, b: Node) -> bool:
    """Whether two nodes are one, or are the same entries of the same variable.

    Nodes that are equal in any other way are not recognised.
    """
    if a.op == b.op == "take" and a.data == b.data:
        return same(a.args[0], b.args[0])
    return a is b or (a.op == b.op and a.op in ("x", "y"))


def ordered(outputs: Iterable[Node], enter: Callable[[Node], object] = bool) -> list[Node]:
    """The outputs and every node under them, each once, and each after its arguments.

    A node for which `enter` is false is left out, and so is all that can be reached only through it.
    """
    order: list[Node] = []
    seen: set[Node] = set()
    # A depth-first search with its own stack, since derivatives can be deeper than Python's recursion.
    # A node is on the stack twice: to push its arguments, and again when these are done.
    stack = [(node, False) for node in outputs]
    while stack:
        node, arguments_done = stack.pop()
        if arguments_done:
            order.append(node)
        elif node not in seen and enter(node):
            seen.add(node)
            stack.append((node, True))
            stack.extend([(arg, False) for arg in node.args])
    return order
