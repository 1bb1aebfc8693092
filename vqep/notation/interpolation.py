"""Linear interpolation in a function that is known at the points of a grid.

For t in the cell from p_i to p_(i+1), with the share w = (t - p_i) / (p_(i+1) - p_i) of the cell before it,

    f(t) = (1 - w) f(p_i) + w f(p_(i+1)).

Beyond the outer points, the line of the nearest cell goes on. With several axes, f(t) is a sum over the
corners of the cell, and the weight of a corner is the product of its weights along the axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from vqep.expressions import graph
from vqep.expressions.graph import ONE, Node
from vqep.expressions.indexing import gather
from vqep.expressions.work import Work

# In cell widths: a point this near a node is that node, whatever rounding made of it. With a million cells
# on [0, 1], one rounding error is about a tenth of this.
AT_NODE = 1e-9
# A rough count of the arrays that a corner keeps in memory if it has weights: its positions, the weights,
# and the constants from which these are computed.
_ARRAYS_OF_WEIGHTED_CORNER = 5


class Samples(NamedTuple):
    """A function, given by its values at all combinations of some points along each axis.

    Attributes:
        values: a vector, in C order.
        points: for each axis, a constant increasing vector.
    """

    values: Node
    points: Sequence[Node]


class Location(NamedTuple):
    """Where some positions lie among the points of one axis.

    Attributes:
        cell: for each position, the i of its cell from p_i to p_(i+1), or of the nearest cell.
        share: the share w of that cell which lies before it. It is outside [0, 1] beyond the outer points.
    """

    cell: np.ndarray
    share: np.ndarray

    def all_at_points(self) -> bool:
        """Whether each position is one of the points, up to rounding."""
        distance = np.minimum(abs(self.share), abs(self.share - 1))
        return bool((distance <= AT_NODE).all())


class _Neighbour(NamedTuple):
    """Along one axis: for each position, the index of a point next to it and the weight of that point."""

    at: np.ndarray
    weight: Node


def locate(points: Node, positions: np.ndarray) -> Location:
    """The location of each position among two or more increasing points."""
    p = points.value
    last_not_after = np.searchsorted(p, positions, "right") - 1
    cell = np.clip(last_not_after, 0, p.size - 2)
    share = (positions - p[cell]) / (p[cell + 1] - p[cell])
    return Location(cell, share)


def mesh(points: Sequence[Node]) -> list[Node]:
    """All combinations of the points along each axis, in C order, as one vector for each axis."""
    sizes = [along_axis.size for along_axis in points]
    indices = np.indices(sizes).reshape(len(points), -1)
    return [gather(along_axis, at) for along_axis, at in zip(points, indices)]


def product_of(factors: Sequence[Node]) -> Node:
    """The product of the weights along each axis, entry by entry."""
    result = factors[0]
    for factor in factors[1:]:
        result = result * factor
    return result


def interpolate(samples: Samples, positions: Sequence[Node], work: Work) -> Node:
    """The values of a function at constant positions, which are a number or a vector for each axis."""
    sizes = [points.size for points in samples.points]
    neighbours = [_neighbours(points, position) for points, position in zip(samples.points, positions)]
    terms = []
    # A corner of the cell is a choice of one neighbour along each axis.
    for corner in product(*neighbours):
        indices = np.broadcast_arrays(*[neighbour.at for neighbour in corner])
        at = np.asarray(np.ravel_multi_index(indices, sizes))
        weights = [neighbour.weight for neighbour in corner]
        if all(weight is ONE for weight in weights):
            work.store(at.size)
        else:
            work.store(_ARRAYS_OF_WEIGHTED_CORNER * at.size)
        terms.append(product_of(weights) * gather(samples.values, at))
    return graph.add(terms)


def _neighbours(points: Node, position: Node) -> list[_Neighbour]:
    """The two ends of the cell of each position, or just one point with the weight 1 where that will do."""
    if points is position:
        return [_Neighbour(np.arange(points.size), ONE)]
    if points.size == 1:
        # A function that is known at one point is taken to be constant.
        return [_Neighbour(np.zeros(position.shape, int), ONE)]
    location = locate(points, position.value)
    cell = location.cell
    if location.all_at_points():
        nearest = np.where(location.share > 0.5, cell + 1, cell)
        return [_Neighbour(nearest, ONE)]
    # The share is built again from nodes of the graph, so that it is exact in a proof.
    left = gather(points, cell)
    right = gather(points, cell + 1)
    w = (position - left) / (right - left)
    return [_Neighbour(cell, ONE - w), _Neighbour(cell + 1, w)]
