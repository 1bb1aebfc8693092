"""A point that is given as a formula, such as "t^2", "1/k" or "(1, 0, 0, ...)"."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node, ShapeError
from vqep.model.definition.space import read_space
from vqep.notation.reading import read_constant
from vqep.notation.scope import Scope


def column_as_vector(node: Node) -> Node:
    """Turn a matrix of one column into a vector, and return anything else as it is."""
    is_column = node.shape[1:] == (1,)
    if is_column:
        return indexing.take(graph.transpose(node), 0)
    return node


def point_formula(value: object, scope: Scope, name: str, infinite: bool = False) -> Node:
    """Read a point, and return it as a constant vector of n entries.

    Args:
        value: n numbers or formulas, or one for all entries. It holds neither x nor y.
        scope: gives n, and the meaning of t, k and the parameters. If it has no n, any length will do.
        name: what messages call the point, such as "x0".
        infinite: whether entries may be infinite, as those of a bound may.
    """
    point = column_as_vector(read_constant(value, scope, name, infinite=infinite))
    space = scope.space
    if space is not None and len(space.shape) == 2 and len(point.shape) == 2:
        # The points of this space are matrices or grids, and it knows the order of their coordinates.
        point = graph.number(space.point(point.value, name, infinite=infinite))
    n = scope.n
    if n is None:
        return graph.spread(point, 1)
    if point.shape not in ((), (n,)):
        message = f"{name} must be a number or a list of n = {n} numbers, not {graph.describe(point.shape)}."
        raise ShapeError(message, point.shape)
    return graph.spread(point, n)


def fresh_scope(source: Scope | BanachSpace | None) -> Scope:
    """A scope for one more formula, after a problem has been built.

    The source is the scope of a problem that was given by formulas, the space of any other problem, or None
    if not even the space is known.
    """
    if source is None:
        return Scope()
    if isinstance(source, Scope):
        # The count of work starts again, or a problem would use up its limit by reading many points.
        return replace(source, operations=0, normed={}, n_stated=True)
    _, scope = read_space(source, source.n)
    return scope


def read_point(value: object, source: Scope | BanachSpace | None, name: str) -> Array:
    """The entries of a point, as a new array of floats. `fresh_scope` explains the source."""
    with np.errstate(all="ignore"):
        point = point_formula(value, fresh_scope(source), name)
        return np.array(point.value, dtype=float)
