"""Bounds on the values of a formula while x and y stay in a box, or in each of many boxes."""

from __future__ import annotations

import numpy as np

from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.graph import Node


class Intervals:
    """The least and greatest value of each entry of a node, up to rounding, or bounds that lie further out.

    If `lower` and `upper` have a column for each of many boxes, so have the bounds, in their last axis.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.box = lower, upper
        self._known: dict[Node, Interval] = {}

    def __getitem__(self, output: Node) -> Interval:
        boxes = self.box[0].shape[1:]
        with np.errstate(all="ignore"):
            for node in graph.ordered([output], lambda node: node not in self._known and node.value is None):
                low, high = (
                    ATOMS[node.op].bounds(node, [*map(self._of, node.args)]) if node.args else self.box
                )
                zeros = np.zeros(node.shape + boxes)
                self._known[node] = np.fmax(low + zeros, -np.inf), np.fmin(high + zeros, np.inf)
        return self._of(output)

    def _of(self, node: Node) -> Interval:
        if node.value is None:
            return self._known[node]
        value = node.value[:, None] if len(node.shape) == 1 and self.box[0].ndim > 1 else node.value
        return value, value
