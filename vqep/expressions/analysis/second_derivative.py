"""Convexity from bounds on a second derivative, for a formula h(u) with one u that is affine in y.

Here h acts entry by entry, and may depend on x. Each entry of h(u) is convex in y if h is smooth and
h'' >= 0 on the range of u. That settles sums such as y1^2 + sin(y1), which no rule of composition does.
"""

from __future__ import annotations

from vqep.expressions import graph
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.atoms.base import ATOMS, CONCAVE
from vqep.expressions.graph import ONE, ZERO, Node

# Bounds on the second derivative of a formula with more operations seldom show its sign.
_MOST_OPERATIONS = 20


def has_sign(node: Node, sign: int, bounds: Intervals) -> bool:
    """Whether the node is such an h(u), and sign * h'' >= 0 is shown on the box."""
    operations = _outer_operations(node)
    if not 0 < len(operations) <= _MOST_OPERATIONS:
        return False
    # The second derivative of -|t| or of 1/t^2 would show a sign, but knows nothing of the kink or the pole.
    if not all(ATOMS[part.op].is_smooth_on(part, bounds) for part in operations):
        return False
    u, *others = inner_arguments(node)
    if u.degree.y > 1 or not all(graph.same(u, other) for other in others):
        return False
    second = _derivative_in_u(_derivative_in_u(node))
    if sign == CONCAVE:
        second = -second
    return bounds.sign(second) == 1


def _outer_operations(node: Node) -> list[Node]:
    """The nodes that make up h: those with y that are reached from the top through entrywise operations."""
    return graph.ordered([node], lambda part: part.has_y and part.entrywise)


def inner_arguments(node: Node) -> list[Node]:
    """The candidates for u: the nodes with y that lie just below the entrywise operations."""
    found = []
    for part in _outer_operations(node):
        found += [arg for arg in part.args if arg.has_y and not arg.entrywise]
    return found


def _derivative_in_u(node: Node) -> Node:
    """The formula of h'(u), given that of h(u), by the chain rule forwards from u."""
    if not node.has_y:
        return ZERO
    derivatives: dict[Node, Node] = {}  # What holds y and is not among these is u, with the derivative 1.
    for part in _outer_operations(node):
        terms = []
        for k, arg in enumerate(part.args):
            if not arg.has_y:
                continue
            # An entrywise Jacobian is diagonal, so pulling back is just multiplying by the slope.
            term = ATOMS[part.op].pull_back(part, k, derivatives.get(arg, ONE))
            if term is not None:
                terms.append(term)
        derivatives[part] = graph.add(terms)
    return derivatives.get(node, ONE)
