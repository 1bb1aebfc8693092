"""Bounds on the values of a formula while x and y stay in a box, or in each of many boxes.

This is the natural interval extension: the bounds of each node follow from those of its arguments, by its
atom's rule. It treats the arguments as independent, so the bounds of y1 - y1 on [0, 1] are [-1, 1]; the
excess shrinks with the box.
"""

from __future__ import annotations

import numpy as np

from spaces.numerics.arrays import Array
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.graph import Node


class Intervals:
    """`intervals[node]` is a pair of bounds on each entry of the node, which hold up to rounding.

    If `lower` and `upper` have a column for each of many boxes, so have the bounds, in their last axis.

    Attributes:
        box: the pair (lower, upper), between which both x and y range.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.box = lower, upper
        self._known: dict[Node, Interval] = {}

    def __getitem__(self, output: Node) -> Interval:
        axis_of_boxes = self.box[0].shape[1:]
        unknown = graph.ordered([output], lambda node: node not in self._known and node.value is None)
        with np.errstate(all="ignore"):
            for node in unknown:
                if node.args:
                    low, high = ATOMS[node.op].bounds(node, list(map(self._look_up, node.args)))
                else:
                    low, high = self.box
                # Adding zeros gives the bounds their full shape, and fmax and fmin make a NaN infinite.
                zeros = np.zeros(node.shape + axis_of_boxes)
                self._known[node] = np.fmax(low + zeros, -np.inf), np.fmin(high + zeros, np.inf)
        return self._look_up(output)

    def _look_up(self, node: Node) -> Interval:
        """The bounds of a constant, or of a node that has been bounded already."""
        value = node.value
        if value is None:
            return self._known[node]
        if len(node.shape) == 1 and self.box[0].ndim > 1:
            value = value[:, None]  # One column serves all boxes.
        return value, value

    def sign(self, node: Node) -> int:
        """1 if every entry is shown to be at least 0, -1 if at most 0, and else 0."""
        low, high = self[node]
        if np.all(low >= 0):
            return 1
        if np.all(high <= 0):
            return -1
        return 0
