"""A game in which player i owns x_i: what a formula becomes for each player, if that one alone moves.

For a vector of costs c(x), the result is the vector with the entries c_i(x with y_i in place of x_i).
Substituting for one player after another would take n copies of the formula. Here it stays one formula on
whole vectors: a sum over all players, for instance, becomes the own new term plus the others' old terms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.graph import Node, NotEntrywise


def deviated(output: Node, y: Node) -> Node:
    """The vector whose entry i is that of the formula with x_i replaced by y_i.

    Raises `NotEntrywise` if the formula mixes the entries in a way for which there is no rule here.
    """
    return graph.spread(_Deviation(output, y).of(output), y.size)


class _Deviation:
    """Rewrites the nodes of one formula. Entry i of a rewritten node is what player i sees after moving."""

    def __init__(self, output: Node, y: Node) -> None:
        self.y = y
        self.n = y.size
        self.players = np.arange(self.n)
        self.reaches = _reaches(output, self.n)
        self.rewritten: dict[Node, Node] = {}

    def of(self, node: Node) -> Node:
        """The node, rewritten."""
        if not node.has_x:
            return node
        if node not in self.rewritten:
            if node.op == "x":
                self.rewritten[node] = self.y
            elif node.entrywise:
                self.rewritten[node] = rewriting.reapply(node, [self.of(arg) for arg in node.args])
            else:
                self.rewritten[node] = self._of_mixing(node)
        return self.rewritten[node]

    def _of_mixing(self, node: Node) -> Node:
        """A node that does not act entry by entry, rewritten."""
        if node.shape and not self._may_read_own_entry(node):
            return node  # As the neighbour x[k - 1] is, it is untouched by the player's own move.
        v = node.args[-1]
        if not self._reads_only_own_entry(v):
            raise NotEntrywise
        # So player i changes v_i alone.
        if node.op == "matmul":
            n = self.n
            diagonal = indexing.gather(indexing.reshape(node.args[0], (n * n,)), self.players * (n + 1))
            return node + diagonal * (self.of(v) - v)
        # The others' terms are summed without the player's own, so that their sign stays known, as it would
        # not in sum(v) - v.
        if node.op == "sum":
            return graph.add([self.of(v), self._sum_of_others(v, 1), self._sum_of_others(v, -1)])
        if node.op == "cumsum":
            return graph.add([self.of(v), self._sum_of_others(v, node.data)])
        raise NotEntrywise

    def _sum_of_others(self, v: Node, step: int) -> Node:
        """For each player i, the sum of the v_j with j < i if the step is 1, and with j > i if it is -1."""
        return indexing.gather(indexing.cumsum(v, step), self.players - step)

    def _may_read_own_entry(self, node: Node) -> bool:
        """Whether some entry i of a vector may depend on x_i."""
        reach = _Reach(*self.reaches[node].T)
        return bool(((reach.from_front > self.players) & (reach.from_back >= self.n - self.players)).any())

    def _reads_only_own_entry(self, v: Node) -> bool:
        """Whether each entry i of a vector is made from x_i by entrywise operations alone."""
        parts = graph.ordered([v], lambda part: part.has_x)
        return all(part.shape == (self.n,) and (part.entrywise or not part.args) for part in parts)


class _Reach(NamedTuple):
    """Each entry of a node reads only among the first `from_front` and the last `from_back` entries of x.

    Both are 0 for an entry that reads nothing, and both combine by taking the maximum.
    """

    from_front: Array
    from_back: Array


def _reaches(output: Node, n: int) -> dict[Node, Array]:
    """For each node with x, its `_Reach` as the two columns of an array, on which kernels can act."""
    reaches: dict[Node, Array] = {}
    for node in graph.ordered([output], lambda node: node.has_x):
        of_args = []
        for arg in node.args:
            if arg.has_x:
                of_args.append(reaches[arg])
            else:
                of_args.append(np.zeros((arg.size, 2)))
        reaches[node] = np.broadcast_to(_reach(node, of_args, n), (node.size, 2))
    return reaches


def _reach(node: Node, of_args: list[Array], n: int) -> Array:
    """The reach of a node, given those of its arguments."""
    if node.op == "x":
        return np.c_[np.arange(1.0, n + 1), np.arange(n, 0.0, -1)]
    if node.entrywise:
        return np.maximum.reduce(np.broadcast_arrays(*of_args))
    if node.op == "cumsum":
        step = node.data
        return np.maximum.accumulate(of_args[0][::step])[::step]
    if node.op in ("take", "place", "gather"):  # The reaches move as the entries do.
        return node.kernel()(*of_args)
    return np.full(2, n)  # Any other operation may read all of x.
