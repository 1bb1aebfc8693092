"""The record of each operation: its value, derivative, bounds, curvature and exact form.

To add a function to the language, add its record to `ELEMENTARY`, and its exact form to `inert.py`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from vqep.expressions import graph
from vqep.expressions.atoms import enclosures
from vqep.expressions.atoms.enclosures import Interval, magnitude, product, reciprocal
from vqep.expressions.graph import HALF, ONE, Indices, Node, Position, apply, number
from vqep.expressions.record import OPERATIONS, Degree, Operation, kernel, transcendental

# |t|^a with a < 1 has no finite slope at 0; below this |t| the slope is held constant.
_SMALLEST_BASE = number(1e-12)


def _highest(args: Sequence[Node]) -> Degree:
    return Degree(*map(max, zip(*[a.degree for a in args])))


def _summed(args: Sequence[Node]) -> Degree:
    return Degree(*map(sum, zip(*[a.degree for a in args])))


# Elementary functions


def _elementary(name: str, value: Any, slope: Callable[[Node, Node], Node], **facts: Any) -> Operation:
    """`slope` takes the argument t and the value v. Without `bounds`, the function is increasing."""
    return Operation(
        value,
        lambda node, _, adjoint: adjoint * slope(node.args[0], node),
        exact=lambda algebra, t: (algebra.exp if name == "exp" else getattr(algebra.inert, name))(t),
        increasing="bounds" not in facts,
        in_mpmath=name,
        **facts,
    )


def _even_and_convex(rules: Any, node: Node, sign: int) -> bool:
    return rules.composed(node.args[0], sign, 1, rules.sign(node.args[0]))


def _logarithm(rules: Any, node: Node, sign: int) -> bool:
    return rules.log_convex(node.args[0]) if sign == 1 else rules.composed(node.args[0], sign, -1, 1)


# Under their names in sympy and mpmath.
ELEMENTARY = {
    name: _elementary(name, value, slope, **facts)
    for name, value, slope, facts in list[tuple[str, Any, Callable[[Node, Node], Node], dict[str, Any]]](
        [
            ("exp", np.exp, lambda t, v: v, {"curvature": lambda r, v, s: r.composed(v.args[0], s, 1, 1)}),
            ("log", np.log, lambda t, v: ONE / t, {"curvature": _logarithm}),
            (
                "sin",
                np.sin,
                lambda t, v: apply("cos", t),
                {"bounds": lambda _, a: enclosures.wave(np.sin, np.pi / 2, a)},
            ),
            (
                "cos",
                np.cos,
                lambda t, v: -apply("sin", t),
                {"bounds": lambda _, a: enclosures.wave(np.cos, 0.0, a)},
            ),
            ("tan", np.tan, lambda t, v: ONE + v * v, {"bounds": lambda _, a: enclosures.tangent(a)}),
            ("asin", np.arcsin, lambda t, v: (ONE - t * t) ** -HALF, {}),
            (
                "acos",
                np.arccos,
                lambda t, v: -((ONE - t * t) ** -HALF),
                {"bounds": lambda _, a: (np.arccos(a[1]), np.arccos(a[0]))},
            ),
            ("atan", np.arctan, lambda t, v: ONE / (ONE + t * t), {}),
            ("sinh", np.sinh, lambda t, v: apply("cosh", t), {}),
            (
                "cosh",
                np.cosh,
                lambda t, v: apply("sinh", t),
                {"bounds": lambda _, a: tuple(map(np.cosh, magnitude(a))), "curvature": _even_and_convex},
            ),
            ("tanh", np.tanh, lambda t, v: ONE - v * v, {}),
            ("asinh", np.arcsinh, lambda t, v: (t * t + ONE) ** -HALF, {}),
            ("acosh", np.arccosh, lambda t, v: (t * t - ONE) ** -HALF, {}),
            ("atanh", np.arctanh, lambda t, v: ONE / (ONE - t * t), {}),
        ]
    )
}
OPERATIONS.update(ELEMENTARY)

# Arithmetic

OPERATIONS["parameter"] = Operation(lambda _name: operator.pos)
OPERATIONS["add"] = Operation(
    lambda first, *rest: sum(rest, first),
    lambda node, k, adjoint: adjoint,
    curvature=lambda rules, node, sign: rules.of_terms(node.args, sign),
    exact=lambda algebra, *terms: algebra.add(*terms),
    degree=_highest,
    increasing=True,
)
OPERATIONS["neg"] = Operation(
    operator.neg,
    lambda node, k, adjoint: -adjoint,
    lambda _, a: (-a[1], -a[0]),
    lambda rules, node, sign: rules.holds(node.args[0], -sign),
    lambda _, a: -a,
    _highest,
)


def _product_curvature(rules: Any, node: Node, sign: int) -> bool:
    a, b = node.args
    if not (a.has_y and b.has_y):
        return rules.scaled(*((b, a) if a.has_y else (a, b)), sign)
    if graph.same(a, b):
        return rules.composed(a, sign, 1, 0 if a.degree.y <= 1 else rules.sign(a))
    entropy = any(u.op == "log" and graph.same(u.args[0], v) for u, v in ((a, b), (b, a)))
    return entropy and rules.composed(b if a.op == "log" else a, sign, 1, 0)


OPERATIONS["mul"] = Operation(
    operator.mul,
    lambda node, k, adjoint: adjoint * node.args[1 - k],
    lambda node, a, b: enclosures.power(a, 2) if graph.same(*node.args) else product(a, b),
    _product_curvature,
    lambda algebra, a, b: algebra.small(a * b),
    _summed,
)


def _quotient_curvature(rules: Any, node: Node, sign: int) -> bool:
    a, b = node.args
    if not b.has_y:
        return rules.scaled(b, a, sign)
    return not a.has_y and rules.composed(b, sign, rules.sign(a) * rules.sign(b), -rules.sign(a))


OPERATIONS["div"] = Operation(
    operator.truediv,
    lambda node, k, adjoint: -(adjoint * (node / node.args[1])) if k else adjoint * (ONE / node.args[1]),
    lambda _, a, b: product(a, reciprocal(b)),
    _quotient_curvature,
    lambda algebra, a, b: algebra.small(a / b),
    lambda args: Degree(*[inf if below else above for above, below in zip(args[0].degree, args[1].degree)]),
)


def _less_one(exponent: Node) -> Node:
    return exponent - ONE if exponent.value is None else number(exponent.value - 1)


def _power_slope(node: Node, k: int, adjoint: Node) -> Node:
    a, b = node.args
    return adjoint * (node * apply("log", a) if k else b * a ** _less_one(b))


def _power_bounds(node: Node, a: Interval, b: Interval) -> Interval:
    if node.args[1].value is not None:
        return enclosures.power(a, b[0])
    low, high = np.exp(product((np.log(a[0]), np.log(a[1])), b))
    return np.where(a[0] >= 0, low, -np.inf), np.where(a[0] >= 0, high, np.inf)


def _power_curvature(rules: Any, node: Node, sign: int) -> bool:
    a, b = node.args
    if b.value is not None:
        return all(rules.of_power(a, p, sign) for p in np.unique(b.value))
    return not a.has_y and rules.sign(a) == 1 and rules.composed(b, sign, 1, 0)


def _power_degree(args: Sequence[Node]) -> Degree:
    power = args[1].value
    if power is not None and not args[1].shape and power >= 1 and float(power).is_integer():
        return Degree(*[d * float(power) for d in args[0].degree])
    return transcendental(args)


OPERATIONS["pow"] = Operation(
    operator.pow,
    _power_slope,
    _power_bounds,
    _power_curvature,
    lambda algebra, a, b: algebra.power(a, b),
    _power_degree,
)

# Kinks and jumps

OPERATIONS["abs"] = Operation(
    abs,
    lambda node, k, adjoint: adjoint * apply("sign", node.args[0]),
    lambda _, a: magnitude(a),
    _even_and_convex,
    lambda algebra, a: algebra.inert.Abs(a),
    analytic=False,
)
OPERATIONS["sign"] = Operation(
    np.sign, exact=lambda algebra, a: algebra.inert.sign(a), increasing=True, analytic=False, in_mpmath="sign"
)


def _extreme(name: str, value: Any, side: int) -> Operation:
    def slope(node: Node, k: int, adjoint: Node) -> Node:
        first = apply("at_least", *node.args[::side])
        return adjoint * (ONE - first if k else first)

    return Operation(
        value,
        slope,
        curvature=lambda rules, node, sign: sign == side and all(rules.holds(a, sign) for a in node.args),
        exact=lambda algebra, a, b: getattr(algebra.inert, name)(a, b),
        increasing=True,
        analytic=False,
    )


OPERATIONS["max"] = _extreme("Max", np.maximum, 1)
OPERATIONS["min"] = _extreme("Min", np.minimum, -1)
OPERATIONS["at_least"] = Operation(
    lambda a, b: np.float64(1) * (a >= b),
    bounds=lambda _, a, b: (1.0 * (a[0] >= b[1]), 1.0 * (a[1] >= b[0])),
    analytic=False,
)


def _inverse_bounds(_: Node, a: Interval) -> Interval:
    low, high = reciprocal(a)
    return np.where(a[0] > 0, low, np.minimum(low, 0)), np.where(a[1] < 0, high, np.maximum(high, 0))


OPERATIONS["inverse"] = Operation(  # It is 0 at 0.
    lambda a: 1 / a if a else a,
    lambda node, k, adjoint: -(adjoint * node * node),
    _inverse_bounds,
    exact=lambda algebra, a: algebra.inert.Inverse(a),
    analytic=False,
)


def _signed_power_slope(node: Node, _: int, adjoint: Node) -> Node:
    a, p = node.args
    base = apply("abs", a) if p.value >= 1 else apply("max", apply("abs", a), _SMALLEST_BASE)
    return adjoint * (p * base ** _less_one(p))


def _signed_power_exact(algebra: Any, a: Any, p: Any) -> Any:
    size = algebra.inert.Abs(a)
    if p.is_Rational and p > 1:
        return a * algebra.power(size, p - 1)
    return algebra.inert.sign(a) * algebra.power(size, p)


OPERATIONS["signed_power"] = Operation(
    lambda a, p: np.sign(a) * abs(a) ** p,
    _signed_power_slope,
    exact=_signed_power_exact,
    increasing=True,
    analytic=False,
)

# The norm of a vector, with its exponent and its weights or Gram matrix


def _norm(v: np.ndarray, p: float, metric: np.ndarray) -> np.float64:
    size = np.abs(v)
    largest = size.max()
    if not 0 < largest < np.inf:
        return largest
    if np.ndim(metric) == 2:
        unit = v / largest
        return largest * np.sqrt(unit @ metric @ unit)
    return largest * (metric * (size / largest) ** p).sum() ** (1 / p)


def _norm_bounds(node: Node, v: Interval, p: Interval, metric: Interval) -> Interval:
    if len(node.args[2].shape) == 2:
        return 0, np.inf
    low, high = ((metric[0] * size ** p[0]).sum(axis=0) ** (1 / p[0]) for size in magnitude(v))
    return low, high


def _norm_curvature(rules: Any, node: Node, sign: int) -> bool:
    v, _, metric = node.args
    return rules.composed(v, sign, 1, rules.sign(v) * (len(metric.shape) < 2))


def _norm_exact(algebra: Any, _: Node, v: np.ndarray, p: Any, metric: Any) -> Any:
    if np.ndim(metric) == 2:
        terms = v * algebra.matmul(metric, v)
    else:
        terms = algebra.array([algebra.power(algebra.inert.Abs(t), p) for t in v], v.shape) * metric
    return algebra.power(algebra.add(*terms), 1 / p)


OPERATIONS["norm"] = Operation(
    _norm,
    lambda node, k, adjoint: adjoint * graph.lower(graph.norm_direction(node), node.args[2]),
    _norm_bounds,
    _norm_curvature,
    _norm_exact,
    entrywise=False,
    analytic=False,
)

# Linear maps. Their kernels act along the first axis, on floats and on exact numbers alike.


def _moved(algebra: Any, node: Node, *args: Any) -> Any:
    """The exact form of an operation that only moves entries."""
    moved = kernel(node.op, node.data)(*args)
    return algebra.array(map(algebra.number, np.ravel(moved)), node.shape)


def _added(algebra: Any, node: Node, v: np.ndarray) -> Any:
    """The exact form of an operation whose matrix holds ones and zeros."""
    rows = sparse.csr_array(graph.matrix(node, 0))
    return algebra.array(
        [algebra.add(*v[at]) for at in np.split(rows.indices, rows.indptr[1:-1])], node.shape
    )


def _linear(value: Any, adjoint: Any, matrix: Any, exact: Any = _moved) -> Operation:
    """A linear map without a negative entry."""
    return Operation(
        value,
        adjoint,
        curvature=lambda rules, node, sign: all(rules.holds(arg, sign) for arg in node.args),
        exact=exact,
        degree=_highest,
        matrix=matrix,
        entrywise=False,
        increasing=True,
    )


def _index(position: Position) -> Any:
    return slice(position.start, position.stop) if isinstance(position, range) else position


def _selection(at: Position | np.ndarray, size: int) -> Any:
    """The matrix that picks these entries."""
    columns = np.arange(at.start, at.stop) if isinstance(at, range) else np.atleast_1d(at)
    return sparse.csr_array(
        (np.ones(columns.size), columns, np.arange(columns.size + 1)), (columns.size, size)
    )


def _stack(*parts: Any) -> np.ndarray:
    return np.array(parts)


def _place(size: int, positions: tuple[int | slice, ...], *parts: Any) -> np.ndarray:
    first = np.asarray(parts[0])
    columns = first.shape[1:] if isinstance(positions[0], slice) else first.shape[-1:]
    out = np.zeros((size, *columns), first.dtype if first.dtype == object else float)
    for position, part in zip(positions, parts):
        out[position] = part
    return out


def _placing(layout: tuple[int, tuple[Position, ...]]) -> Callable[..., np.ndarray]:
    size, positions = layout
    if len(positions) == size and positions == tuple(range(size)):
        return lambda *parts: np.array(parts) if np.ndim(parts[0]) < 2 else np.concatenate(parts)
    return partial(_place, size, tuple(map(_index, positions)))


def _place_bounds(node: Node, *parts: Interval) -> Interval:
    boxes = max((np.shape(part[0])[len(arg.shape) :] for part, arg in zip(parts, node.args)))
    low, high = np.zeros((2, node.size, *boxes))
    for at, part in zip(node.data[1], parts):
        low[_index(at)], high[_index(at)] = part
    return low, high


def _scatter(indices: Indices, v: np.ndarray) -> np.ndarray:
    if v.ndim == 1 and v.dtype == float:
        return np.bincount(indices.at, v, indices.size)
    out = np.zeros((indices.size, *v.shape[1:]), v.dtype)
    np.add.at(out, indices.at, v)
    return out


OPERATIONS["sum"] = _linear(
    np.add.reduce,
    lambda node, k, adjoint: graph.spread(adjoint, node.args[0].size),
    lambda node, k: np.ones((1, node.args[0].size)),
    lambda algebra, _, v: algebra.add(*v),
)
OPERATIONS["take"] = _linear(
    lambda position: operator.itemgetter(_index(position)),
    lambda node, k, adjoint: graph.place(node.args[0].size, {node.data: adjoint}),
    lambda node, k: _selection(node.data, node.args[0].size),
)
OPERATIONS["place"] = replace(
    _linear(
        _placing,
        lambda node, k, adjoint: graph.take(adjoint, node.data[1][k]),
        lambda node, k: _selection(node.data[1][k], node.size).T,
    ),
    bounds=_place_bounds,
)
OPERATIONS["gather"] = _linear(
    lambda indices: operator.itemgetter(indices.at),
    lambda node, k, adjoint: Node("scatter", (adjoint,), (node.data.size,), node.data),
    lambda node, k: _selection(node.data.at, node.data.size),
)
OPERATIONS["scatter"] = _linear(
    lambda indices: partial(_scatter, indices),
    lambda node, k, adjoint: Node("gather", (adjoint,), node.data.at.shape, node.data),
    lambda node, k: _selection(node.data.at, node.data.size).T,
    _added,
)
OPERATIONS["cumsum"] = _linear(  # The data is the direction: 1 from the first entry, -1 from the last.
    lambda step: lambda v: np.cumsum(v[::step], axis=0)[::step],
    lambda node, k, adjoint: graph.cumsum(adjoint, -node.data),
    lambda node, k: np.tri(node.size)[:: node.data, :: node.data],
    _added,
)
OPERATIONS["matmul"] = Operation(
    operator.matmul,
    lambda node, k, adjoint: graph.matmul(graph.transpose(node.args[0]), adjoint),
    lambda _, matrix, v: enclosures.linear_bounds(matrix[0], *v),
    lambda rules, node, sign: rules.scaled(*node.args, sign),
    lambda algebra, _, a, b: algebra.matmul(a, b),
    _summed,
    lambda node, k: node.args[0].value,
    entrywise=False,
)

# Constant matrices

OPERATIONS["transpose"] = Operation(np.transpose, exact=_moved, entrywise=False)
OPERATIONS["rows"] = Operation(_stack, exact=_moved, entrywise=False)
OPERATIONS["reshape"] = Operation(
    lambda shape: operator.methodcaller("reshape", shape), exact=_moved, entrywise=False
)
