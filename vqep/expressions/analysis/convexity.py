"""Establishing that a formula is convex in y, for all x and y in a box."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np

from spaces.numerics.factorisations import is_semidefinite
from spaces.numerics.matrices import to_dense
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.analysis.chain import TooDenseError
from vqep.expressions.analysis.derivatives import gradient, pull_back
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import Node
from vqep.expressions.program import Program

_LARGEST_HESSIAN = 2000**2
_MOST_TERMS = 200
_MOST_DIFFERENTIATED = 20  # Bounds on the second derivative of a longer formula seldom show its sign.


class Convexity:
    """The composition rules of convex analysis, with signs from interval bounds; a Hessian for quadratics."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.n = len(lower)
        self.bounds = Intervals(lower, upper)
        self._known: dict[tuple[Node, int], bool] = {}

    def holds(self, node: Node, sign: int = 1) -> bool:
        """Whether every entry of sign * node is shown convex in y. False means that it is not shown."""
        if node.degree.y <= 1:
            return True
        if (node, sign) not in self._known:
            self._known[node, sign] = (
                ATOMS[node.op].is_convex(node, sign, self)
                or self.of_quadratic(node, sign)
                or self._revenue(node) == sign
                or self._by_second_derivative(node, sign)
            )
        return self._known[node, sign]

    def of_quadratic(self, node: Node, sign: int = 1) -> bool | None:
        """The verdict on a scalar whose Hessian in y is constant and not huge; None for any other node."""
        if node.shape or node.degree.y != 2:
            return None
        hessian = Jacobian(gradient(node, "y", self.n), "y", self.n)
        if not hessian.constant or hessian.work > _LARGEST_HESSIAN:
            return None
        origin = np.zeros(self.n)
        with suppress(TooDenseError):
            return is_semidefinite(sign * hessian(origin, origin))
        return None

    def sign(self, node: Node) -> int:
        """1 if every entry is at least 0, -1 if every entry is at most 0, else 0."""
        low, high = self.bounds[node]
        return 1 if np.all(low >= 0) else -1 if np.all(high <= 0) else 0

    def scaled(self, factor: Node, node: Node, sign: int) -> bool:
        """For a product with a factor that does not hold y."""
        return bool(self.sign(factor)) and self.holds(node, sign * self.sign(factor))

    def composed(self, inner: Node, sign: int, curvature: int, slope: int) -> bool:
        """For h(inner), given the signs of the second and first derivatives of h on the range of inner."""
        if curvature != sign:
            return False
        return inner.degree.y <= 1 or (slope != 0 and self.holds(inner, sign * slope))

    def of_terms(self, terms: Sequence[Node], sign: int) -> bool:
        """For a sum, whose quadratic terms are judged together."""
        quadratic = [term for term in terms if term.degree.y == 2]
        together = 1 < len(quadratic) < len(terms) and self.holds(graph.add(quadratic), sign)
        if all(self.holds(term, sign) for term in terms if term.degree.y > 2 or not together):
            return True
        # One term may make up for another in the same entries of y.
        groups: dict[Any, list[Node]] = defaultdict(list)
        for term in terms if len(terms) <= _MOST_TERMS else ():
            if term.degree.y > 1:
                summand = _summand(term)
                inner = self._inner(summand)
                groups[
                    (term.shape, summand.shape, inner[0].data)
                    if inner and inner[0].op in ("y", "take")
                    else term
                ].append(summand)
        return any(group[1:] for group in groups.values()) and all(
            all(self.holds(part, sign) for part in group)
            or self._by_second_derivative(graph.add(group), sign)
            for group in groups.values()
        )

    def _never_negative(self, node: Node) -> bool:
        """Whether the node is such a quadratic in y alone, and so a squared norm of something affine."""
        if node.shape or node.degree != (0, 2, 2) or self.n**2 > _LARGEST_HESSIAN:
            return False
        slope, origin = gradient(node, "y", self.n), np.zeros(self.n)
        value, linear = Program(node, slope)(origin, origin)
        hessian = to_dense(Jacobian(slope, "y", self.n)(origin, origin))
        return is_semidefinite(np.block([[hessian, linear[:, None]], [linear, 2 * value]]))

    def log_convex(self, node: Node) -> bool:
        """Whether the logarithm of the node is shown convex, as that of a sum of exponentials is."""
        if not node.has_y:
            return self.sign(node) == 1
        if (node, 0) not in self._known:
            self._known[node, 0] = bool(node.args) and ATOMS[node.op].is_log_convex(node, self)
        return self._known[node, 0]

    def _by_second_derivative(self, node: Node, sign: int) -> bool:
        """For a function of one affine u, entry by entry: by bounds on its second derivative in u."""
        curved = graph.ordered([node], lambda part: part.has_y and part.entrywise)
        if not 0 < len(curved) <= _MOST_DIFFERENTIATED or not all(map(self._is_regular, curved)):
            return False
        u, *inner = self._inner(node)
        if u.degree.y > 1 or not all(graph.same(u, other) for other in inner):
            return False
        for _ in range(2):
            slopes: dict[Node, Node] = {}
            for part in graph.ordered([node], lambda part: part.has_y and part.entrywise):
                links = [(k, arg) for k, arg in enumerate(part.args) if arg.has_y]
                shares = [pull_back(part, k, slopes.get(arg, graph.ONE)) for k, arg in links]
                slopes[part] = graph.add(filter(None, shares))
            node = slopes.get(node, graph.ONE if node.has_y else graph.ZERO)
        return self.sign(node if sign == 1 else -node) == 1

    @staticmethod
    def _inner(node: Node) -> list[Node]:
        """What holds y below the operations that act entry by entry."""
        curved = graph.ordered([node], lambda part: part.has_y and part.entrywise)
        return [arg for part in curved for arg in part.args if arg.has_y and not arg.entrywise]

    def _is_regular(self, node: Node) -> bool:
        """Whether an operation is smooth at every point of the box."""
        return ATOMS[node.op].is_smooth_on(node, self.bounds)

    def of_power(self, base: Node, p: Any, sign: int) -> bool:
        """For a constant power."""
        if p in (0, 1):
            return p == 0 or self.holds(base, sign)
        if 0 < p < 1 and sign == 1:
            return self._sum_of_powers(base, 1 / p) or (p >= 0.5 and self._never_negative(base))
        side = self.sign(base) if p.is_integer() else 1
        if side == 1:
            return self.composed(base, sign, -1 if 0 < p < 1 else 1, 1 if p > 0 else -1)
        if p % 2 == 0:
            return (p > 0 or side != 0) and self.composed(base, sign, 1, side if p > 0 else -side)
        return self.composed(base, sign, side, 1 if p > 0 else -1)

    def _revenue(self, node: Node) -> int:
        """The sign of the curvature of k * u * (u + c)^p, a quantity times its price; 0 for anything else.

        With u >= 0 affine in y, c >= 0 and p >= -1, the second derivative in u has the sign of k * p.
        """
        factors = list(_factors(node)) if node.op in ("mul", "div") else []
        varying = sorted((pair for pair in factors if pair[0].has_y), key=lambda pair: pair[1] != 1)
        if len(varying) != 2:
            return 0
        (u, first), (total, p) = varying
        if first != 1 or p < -1 or max(u.degree.y, total.degree.y) > 1 or self.sign(u) != 1:
            return 0
        slopes, origin = Jacobian(indexing.join([total - u]), "y", self.n), np.zeros(self.n)
        c = rewriting.substitute(total - u, "y", graph.number(np.zeros(self.n)))
        with suppress(TooDenseError):
            if self.sign(c) == 1 and slopes.constant and not abs(slopes(origin, origin)).sum():
                return int(np.sign(p)) * prod(self.sign(k) for k, _ in factors if not k.has_y)
        return 0

    def _sum_of_powers(self, node: Node, least: float) -> bool:
        """Whether the node is the q-th power of a q-norm of something affine in y, for one q >= least."""
        sums = graph.ordered([node], lambda part: part.has_y and _only_adds(part))
        terms = {node, *(arg for part in sums for arg in part.args)}.difference(sums)
        powers = {self._power_of_magnitude(term) for term in terms if term.has_y}
        weights = all(self.sign(term) == 1 for term in terms if not term.has_y)
        return weights and len(powers) == 1 and min(powers) >= least * (1 - 1e-15)

    def _power_of_magnitude(self, node: Node) -> float:
        """The q for which the node is abs(u)^q with an affine u, or 0."""
        if node.op == "mul":
            return 2.0 * (graph.same(*node.args) and node.degree.y == 2)
        if node.op != "pow" or node.args[1].value is None or node.args[1].shape:
            return 0.0
        base, q = node.args[0], float(node.args[1].value)
        if base.op == "abs":
            return q * (base.args[0].degree.y == 1)
        return q * (base.degree.y == 1 and (q % 2 == 0 or self.sign(base) == 1))


def _summand(term: Node) -> Node:
    """For a multiple of a sum over a vector, that multiple of the vector; any other term as it is."""
    if term.op == "sum":
        return term.args[0]
    if term.op != "neg" and not (term.op in ("mul", "div") and _only_adds(term)) or term.shape:
        return term
    return rewriting.reapply(term, [_summand(arg) if arg.has_y else arg for arg in term.args])


def _only_adds(node: Node) -> bool:
    """Whether the node is a combination of its arguments with y, whose weights are the other arguments."""
    scales = node.op in ("mul", "div") and not node.args[1].has_y
    scales = scales or (node.op == "mul" and not node.args[0].has_y)
    return scales or node.op == "add" or graph.is_linear_map(node)


def _factors(node: Node, power: float = 1) -> Iterator[tuple[Node, float]]:
    """The factors of a product with their powers. One without y has the power 1 or -1."""
    if node.has_y and node.op in ("mul", "div"):
        yield from _factors(node.args[0], power)
        yield from _factors(node.args[1], power if node.op == "mul" else -power)
    elif node.has_y and node.op == "neg":
        yield -graph.ONE, 1
        yield from _factors(node.args[0], power)
    elif node.has_y and node.op == "pow" and node.args[1].value is not None and not node.args[1].shape:
        yield node.args[0], power * float(node.args[1].value)
    else:
        yield node, power
