"""Derivatives of formulas: each operation's rule, chained over whole vectors."""

from __future__ import annotations

from collections import defaultdict

from vqep.expressions import graph, indexing
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import ONE, Node, add
from vqep.expressions.indexing import Position


def gradient(output: Node, variable: str, n: int, seed: Node = ONE) -> Node:
    """The partial derivatives of <seed, output> in the vector "x" or "y". At a kink, a subgradient."""
    which = "xy".index(variable)
    whole: dict[Node, list[Node]] = defaultdict(list, {output: [seed]})
    parts: dict[Node, dict[Position, list[Node]]] = defaultdict(lambda: defaultdict(list))
    leaf = graph.variable(variable, n)
    for node in reversed(graph.ordered([output], lambda node: node.degree[which] and node.args)):
        adjoint = _collect(node.size, whole.pop(node, []), parts.pop(node, {}))
        for k, arg in enumerate(node.args):
            if adjoint is None or not arg.degree[which]:
                continue
            target = arg if arg.args else leaf
            if node.op == "take":
                parts[target][node.data].append(adjoint)
            elif (share := pull_back(node, k, adjoint)) is not None:
                whole[target].append(share if arg.shape else graph.total(share))
    if output.op == variable:
        return seed
    return _collect(n, whole[leaf], parts[leaf]) or graph.spread(graph.ZERO, n)


def _collect(size: int, whole: list[Node], parts: dict[Position, list[Node]]) -> Node | None:
    singles = sorted(at for at in parts if isinstance(at, int))
    layers: list[list[range]] = []  # Runs that do not overlap share one vector.
    for run in sorted((at for at in parts if isinstance(at, range)), key=lambda at: at.start):
        if (layer := next((layer for layer in layers if layer[-1].stop <= run.start), None)) is None:
            layers.append(layer := [])
        layer.append(run)
    terms = whole + [indexing.place(size, {at: add(parts[at]) for at in layer}) for layer in layers]
    if singles:
        terms.append(indexing.place(size, {at: add(parts[at]) for at in singles}))
    return add(terms) if terms else None


def pull_back(node: Node, k: int, adjoint: Node) -> Node | None:
    """What the adjoint of a node adds to that of its argument k; None where the slope is 0."""
    return ATOMS[node.op].pull_back(node, k, adjoint)
