"""A game in which player i owns x_i: what a formula becomes for each player, if that one alone moves."""

from __future__ import annotations

import numpy as np

from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.graph import Node, NotEntrywise


def deviated(output: Node, y: Node) -> Node:
    """The vector whose entry i is that of the formula with x_i replaced by y_i. Raises `NotEntrywise`."""
    n, new = y.size, dict[Node, Node]()
    players, reach = np.arange(n), _reaches(output, n)

    def own(node: Node) -> Node:
        if node.has_x and node not in new:
            new[node] = rewriting.reapply(node, [*map(own, node.args)]) if node.entrywise else whole(node)
        return new.get(node, node)

    def whole(node: Node) -> Node:
        if node.op == "x":
            return y
        if node.shape and not ((reach[node][:, 0] > players) & (reach[node][:, 1] >= n - players)).any():
            return node
        v = node.args[-1]
        parts = graph.ordered([v], lambda part: part.has_x)
        if not all(part.shape == (n,) and (part.entrywise or not part.args) for part in parts):
            raise NotEntrywise
        if node.op == "matmul":
            diagonal = indexing.gather(indexing.reshape(node.args[0], (n * n,)), players * (n + 1))
            return node + diagonal * (own(v) - v)
        if node.op not in ("sum", "cumsum"):
            raise NotEntrywise
        # The others' terms are summed without the player's own, so that their sign stays known.
        steps = (1, -1) if node.op == "sum" else (node.data,)
        return graph.add(
            [own(v), *(indexing.gather(indexing.cumsum(v, step), players - step) for step in steps)]
        )

    return graph.spread(own(output), n)


def _reaches(output: Node, n: int) -> dict[Node, np.ndarray]:
    """For each entry, how far from the front and from the back of x it reads; 0 if it reads nothing."""
    reach: dict[Node, np.ndarray] = {}
    for node in graph.ordered([output], lambda node: node.has_x):
        parts = [reach[arg] if arg.has_x else np.zeros((arg.size, 2)) for arg in node.args]
        if node.op == "x":
            found = np.c_[np.arange(1.0, n + 1), np.arange(n, 0.0, -1)]
        elif node.entrywise:
            found = np.maximum.reduce(np.broadcast_arrays(*parts))
        elif node.op == "cumsum":
            found = np.maximum.accumulate(parts[0][:: node.data])[:: node.data]
        elif node.op in ("take", "place", "gather"):
            found = node.kernel()(*parts)
        else:
            found = np.full(2, n)
        reach[node] = np.broadcast_to(found, (node.size, 2))
    return reach
