"""A formula as a graph of operations on scalars, whole vectors and constant matrices."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from fractions import Fraction
from math import inf
from typing import Any

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions.record import OPERATIONS, Degree, kernel, transcendental

Shape = tuple[int, ...]
Position = int | range
_CLOSED: frozenset[Any] = frozenset()


class ShapeError(InputError):
    """Two sizes disagree. They are kept, since one of them may be the n that was not given."""

    def __init__(self, message: str, sizes: Shape = ()) -> None:
        super().__init__(message)
        self.sizes = sizes
        self.offset: int | None = None


class NotEntrywise(Exception):
    """A formula uses a bound variable in a way that cannot be computed for all of its values at once."""


class Indices:
    """Positions `at` in a vector of this size."""

    def __init__(self, at: np.ndarray, size: int) -> None:
        self.at, self.size = at, size


class Node:
    """One operation and its arguments; never changed once built.

    `value` is set when the node is constant. `degree` bounds the polynomial degree in x, in y and in both:
    0 where the node does not depend on them, `inf` where it is no polynomial. `free` holds the bound
    variables that still wait for their values; see `binding.py`.
    """

    __slots__ = ("op", "args", "shape", "data", "value", "degree", "depth", "batched", "free", "counted")

    def __init__(
        self, op: str, args: tuple[Node, ...] = (), shape: Shape = (), data: Any = None, value: Any = None
    ) -> None:
        self.op, self.args, self.shape, self.data, self.value = op, args, shape, data, value
        self.degree = Degree(op == "x", op == "y", op in ("x", "y"))
        self.depth: int = 0
        self.counted = False  # Against the limit on work.
        self.batched: bool = op == "seed"
        self.free: frozenset[Node] = _CLOSED
        if not args:
            return
        self.depth = 1 + max([a.depth for a in args])
        if all(a.value is not None for a in args):
            with np.errstate(all="ignore"):
                self.value = kernel(op, data)(*[a.value for a in args])
        else:
            self.batched = any(a.batched for a in args)
            self.degree = (transcendental if op == "pending" else OPERATIONS[op].degree)(args)
            if any(a.free for a in args):
                if op != "pending" and not self.entrywise:
                    raise NotEntrywise
                self.free = _CLOSED.union(*[a.free for a in args])

    @property
    def entrywise(self) -> bool:
        """Whether this is an operation that acts entry by entry."""
        return self.op in OPERATIONS and OPERATIONS[self.op].entrywise

    @property
    def analytic(self) -> bool:
        """Whether the operation itself has no kink or jump."""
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
        """The number of entries of a scalar or vector."""
        return self.shape[0] if self.shape else 1

    def is_literal(self, value: float) -> bool:
        """Whether this is that very number in every entry, and not a parameter that happens to equal it."""
        if self.op != "number":
            return False
        return bool((self.data == value).all() if self.shape else self.data == value)

    def __add__(self, other: Node) -> Node:
        return add([self, other])

    def __sub__(self, other: Node) -> Node:
        return add([self, -other])

    def __neg__(self) -> Node:
        if self.op == "number":
            return number(-self.data)
        return self.args[0] if self.op == "neg" else Node("neg", (self,), self.shape)

    def __mul__(self, other: Node) -> Node:
        for a, b in ((self, other), (other, self)):
            if a.op == "number" and a.shape in ((), b.shape):
                if a.is_literal(1):
                    return b
                if a.is_literal(-1):
                    return -b
        return apply("mul", self, other)

    def __truediv__(self, other: Node) -> Node:
        if overflows(other):
            return self * apply("pow", other.args[0], -other.args[1])
        return apply("div", self, other)

    def __pow__(self, exponent: Node) -> Node:
        if not exponent.shape and exponent.is_literal(1):
            return self
        if not exponent.shape and exponent.is_literal(2):
            if self.op == "abs":
                return self.args[0] ** exponent
            if self.op == "norm" and self.args[1].is_literal(2):
                return pair(self.args[0], self.args[0], self.args[2])
        return apply("pow", self, exponent)


def overflows(node: Node) -> bool:
    """Whether this is a power such as 2^k, some of whose entries are too large for floating point."""
    if node.op != "pow" or node.value is None or not node.args[1].shape:
        return False
    return bool(np.isinf(node.value).any() and np.all(node.args[0].value))


def number(data: Any) -> Node:
    """A literal: a Fraction, an integer, a float or a float array. A float stands for its shortest repr."""
    if isinstance(data, np.ndarray) and data.ndim:
        return Node("number", (), data.shape, data, data)
    return Node("number", (), (), data, np.float64(float(data)))


ZERO, ONE, TWO, HALF = number(0), number(1), number(2), number(Fraction(1, 2))


def describe(shape: Shape) -> str:
    """A shape in words."""
    if len(shape) == 2:
        return f"a {shape[0]} by {shape[1]} matrix"
    return f"a vector of length {shape[0]}" if shape else "a number"


def common_shape(args: Sequence[Node]) -> Shape:
    """The shape of an operation that acts on these entry by entry."""
    shape: Shape = ()
    for arg in args:
        if arg.shape and shape and arg.shape != shape:
            hint = " A matrix acts on a vector by @, as in A@x." if len(shape) != len(arg.shape) else ""
            raise ShapeError(
                f"Cannot combine {describe(shape)} with {describe(arg.shape)} entry by entry.{hint}",
                shape + arg.shape,
            )
        shape = shape or arg.shape
    if len(shape) == 2:
        _require_constant(args)
    return shape


def _require_constant(args: Sequence[Node]) -> None:
    if any(arg.degree.joint for arg in args):
        raise InputError("A matrix must not depend on x or y. Write x1*(A@y) for (x1*A)@y.")


def apply(op: str, *args: Node) -> Node:
    """An operation entry by entry; a scalar argument counts for every entry."""
    return Node(op, args, common_shape(args))


def add(terms: Iterable[Node]) -> Node:
    """The sum of any number of terms."""
    kept = [term for term in terms if term.shape or not term.is_literal(0)]
    return apply("add", *kept) if len(kept) > 1 else kept[0] if kept else ZERO


def addends(node: Node, whole: Container[Node] = ()) -> list[Node]:
    """Terms that add up to the node, through signs and scalar factors. The nodes in `whole` stay so."""
    a, b = (node.args[0], node.args[-1]) if node.args else (node, node)
    match "" if node in whole or (not node.shape and not node.free) else node.op:
        case "add":
            return [term for arg in node.args for term in addends(arg, whole)]
        case "neg":
            return [-term for term in addends(a, whole)]
        case "mul" if not a.shape and not a.free:
            return [a * term for term in addends(b, whole)]
        case "mul" | "div" if not b.shape and not b.free:
            return [reapply(node, [term, b]) for term in addends(a, whole)]
    return [node]


def balanced(op: str, args: Sequence[Node]) -> Node:
    """An associative operation over many arguments, as a shallow tree."""
    half = len(args) // 2
    return apply(op, balanced(op, args[:half]), balanced(op, args[half:])) if half else args[0]


def total(v: Node) -> Node:
    """The sum of the entries."""
    return Node("sum", (_not_matrix(v),)) if v.shape else v


def _not_matrix(v: Node) -> Node:
    if len(v.shape) == 2:
        raise InputError(f"Expected a number or a vector, not {describe(v.shape)}.")
    return v


def spread(v: Node, size: int) -> Node:
    """A scalar repeated as a vector; a vector as it is."""
    return v if v.shape else v * number(np.ones(size))


def take(v: Node, position: Position) -> Node:
    """One entry, or a run of entries, counted from 0."""
    run = position if isinstance(position, range) else range(position, position + 1)
    if position == range(v.size):
        return v
    if v.op == "take" and isinstance(v.data, range):
        return take(v.args[0], _shift(position, v.data.start))
    if v.op == "gather" and isinstance(position, int):
        return take(v.args[0], int(v.data.at[position]))
    if v.op == "mul" and not v.args[0].shape and len(v.shape) == 1 and v.args[1].is_literal(1):
        return spread(v.args[0], len(run)) if isinstance(position, range) else v.args[0]
    if v.op == "place":
        positions = v.data[1]
        if len(positions) == v.size and isinstance(position, int) and positions[position] == position:
            return v.args[position]
        for part, at in zip(v.args, positions):
            if at == position:
                return part
            if isinstance(at, range) and at.start <= run.start and run.stop <= at.stop:
                return take(part, _shift(position, -at.start))
    return Node("take", (v,), (len(run),) * isinstance(position, range) + v.shape[1:], position)


def _shift(position: Position, by: int) -> Position:
    return range(position.start + by, position.stop + by) if isinstance(position, range) else position + by


def place(size: int, parts: Mapping[Position, Node]) -> Node:
    """A vector that holds the parts at positions that do not overlap, and 0 elsewhere."""
    return parts.get(range(size)) or Node("place", tuple(parts.values()), (size,), (size, tuple(parts)))


def gather(v: Node, at: np.ndarray) -> Node:
    """The entries of a vector at these positions, counted from 0; those outside it are 0."""
    if not v.shape:
        return v
    if not at.ndim:
        return take(v, int(at)) if 0 <= at < v.size else ZERO
    (inside,) = np.nonzero((at >= 0) & (at < v.size))
    if not inside.size:
        return number(np.zeros(at.size))
    first, last = int(inside[0]), int(inside[-1])
    if last - first + 1 == inside.size and (np.diff(at[first : last + 1]) == 1).all():
        return place(at.size, {range(first, last + 1): take(v, range(int(at[first]), int(at[last]) + 1))})
    if inside.size < at.size:
        v, at = place(v.size + 1, {range(v.size): v}), np.where((at >= 0) & (at < v.size), at, v.size)
    return Node("gather", (v,), at.shape, Indices(at, v.size))


def scatter(v: Node, at: np.ndarray, size: int) -> Node:
    """The vector of this size to which each entry of v is added at its position."""
    if at.size == size and (at == np.arange(size)).all():
        return v
    return Node("scatter", (v,), (size,), Indices(at, size))


def cumsum(v: Node, step: int = 1) -> Node:
    """The partial sums from the first entry on, or with the step -1 from the last."""
    return Node("cumsum", (v,), v.shape, step)


def reshape(v: Node, shape: Shape) -> Node:
    """A constant in another shape, in C order."""
    v = v.args[0] if v.op == "reshape" else v
    return v if v.shape == shape else Node("reshape", (v,), shape, shape)


def matrix(node: Node, k: int) -> Any:
    """The matrix by which a linear map acts on its argument k; None for any other operation."""
    build = OPERATIONS[node.op].matrix
    return build and build(node, k)


def is_linear_map(node: Node) -> bool:
    """Whether the operation is linear, and does not act entry by entry."""
    return node.op in OPERATIONS and OPERATIONS[node.op].matrix is not None


def join(parts: Iterable[Node]) -> Node:
    """Scalars and vectors, end to end."""
    placed: dict[Position, Node] = {}
    size = 0
    for part in parts:
        placed[range(size, size + part.size) if part.shape else size] = _not_matrix(part)
        size += part.size
    return place(size, placed)


def rows(parts: Sequence[Node]) -> Node:
    """The constant matrix with these rows."""
    _require_constant(parts)
    if len({part.shape for part in parts}) > 1 or len(parts[0].shape) != 1:
        raise InputError("The rows of a matrix must be lists of numbers, all of one length.")
    return Node("rows", tuple(parts), (len(parts), parts[0].size))


def entries(v: Node) -> list[Node]:
    """The entries as scalars, with operations that act entry by entry moved inside."""
    return [entry(_not_matrix(v), i) for i in range(v.size)]


def entry(v: Node, i: int) -> Node:
    """Entry i, written with the entries of the arguments where the operation acts entry by entry."""
    known: dict[Node, Node] = {}

    def descend(node: Node) -> Node:
        if not node.shape:
            return node
        if node not in known:
            if node.op == "number":
                known[node] = number(float(node.data[i]))
            elif not node.entrywise:
                known[node] = take(node, i)
            else:
                known[node] = _rebuild(node, tuple(map(descend, node.args)), ())
        return known[node]

    return descend(v)


def transpose(v: Node) -> Node:
    """The transpose of a matrix; anything else as it is."""
    return Node("transpose", (v,), v.shape[::-1]) if len(v.shape) == 2 else v


def matmul(a: Node, b: Node) -> Node:
    """The matrix product; of two vectors, the plain sum of products."""
    if not a.shape or not b.shape or a.shape[-1] != b.shape[0]:
        raise ShapeError(
            f"Cannot multiply {describe(a.shape)} by {describe(b.shape)} with @.", a.shape[-1:] + b.shape[:1]
        )
    if len(a.shape) == 1:
        return total(a * b) if len(b.shape) == 1 else matmul(transpose(b), a)
    return Node("matmul", (a, b), a.shape[:1] + b.shape[1:])


def lower(v: Node, metric: Node) -> Node:
    """The partial derivatives of the pairing with v: v times the weights, or the Gram matrix."""
    return matmul(metric, v) if len(metric.shape) == 2 else metric * v


def pair(u: Node, v: Node, metric: Node) -> Node:
    """The pairing of two vectors under weights or a Gram matrix."""
    if u.size != v.size:
        raise ShapeError(f"Cannot pair {describe(u.shape)} with {describe(v.shape)}.", u.shape + v.shape)
    return total(u * lower(v, metric))


def norm(v: Node, p: Node, metric: Node) -> Node:
    """The p-norm for 1 <= p <= inf, under weights or a Gram matrix."""
    if not _not_matrix(v).shape:
        return apply("abs", v)
    if p.is_literal(1):
        return total(metric * apply("abs", v))
    if p.value == inf:
        return balanced("max", entries(apply("abs", v)))
    return Node("norm", (v, p, metric))


def norm_direction(length: Node) -> Node:
    """The dual element of length 1 that supports v, given the node norm(v); 0 at v = 0."""
    v, p, _ = length.args
    unit = v * apply("inverse", length)
    return unit if p.is_literal(2) else apply("signed_power", unit, p - ONE)


def ordered(outputs: Iterable[Node], enter: Callable[[Node], Any] = bool) -> list[Node]:
    """Every node under the outputs, each after its arguments. Nodes that fail `enter` are left out."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(node, False) for node in outputs]
    while stack:
        node, finished = stack.pop()
        if finished:
            order.append(node)
        elif node not in seen and enter(node):
            seen.add(node)
            stack.append((node, True))
            stack.extend([(arg, False) for arg in node.args])
    return order


def _rebuild(node: Node, args: tuple[Node, ...], shape: Shape) -> Node:
    if node.op == "take":
        return take(args[0], node.data)
    if node.op == "place" and (whole := _reassembled(args, node.data)):
        return whole
    return args[0] * args[1] if node.op == "mul" else Node(node.op, args, shape, node.data)


def reapply(node: Node, args: Sequence[Node]) -> Node:
    """An operation that acts entry by entry, on other arguments."""
    if node.op in ("mul", "div"):
        return args[0] * args[1] if node.op == "mul" else args[0] / args[1]
    return args[0] ** args[1] if node.op == "pow" else apply(node.op, *args)


def same(a: Node, b: Node) -> bool:
    """Whether two nodes are one, or are the same entries of the same variable."""
    if a.op == b.op == "take" and a.data == b.data:
        return same(a.args[0], b.args[0])
    return a is b or a.op == b.op in ("x", "y")


def _reassembled(parts: tuple[Node, ...], layout: tuple[int, tuple[Position, ...]]) -> Node | None:
    """The vector whose own entries these parts put back in their places, if there is one."""
    size, positions = layout
    whole = parts[0].args[0] if parts[0].op == "take" else None
    if whole is None or whole.shape != (size,) or sum(part.size for part in parts) != size:
        return None
    in_place = (p.op == "take" and same(p.args[0], whole) and p.data == at for p, at in zip(parts, positions))
    return whole if all(in_place) else None


def substitute(output: Node, variable: str, replacement: Node) -> Node:
    """The formula with the vector "x" or "y" replaced."""
    which = "xy".index(variable)
    new: dict[Node, Node] = {}
    for node in ordered([output], lambda node: node.degree[which]):
        args = tuple([new.get(arg, arg) for arg in node.args])
        new[node] = _rebuild(node, args, node.shape) if args else replacement
    return new.get(output, output)


def variable(name: str, n: int) -> Node:
    """The vector "x" or "y"."""
    return Node(name, (), (n,))
