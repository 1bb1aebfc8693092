"""A point that is given as a formula, such as "t^2", "1/k" or "(1, 0, 0, ...)"."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node, ShapeError
from vqep.model.definition.space_and_cone import read_space
from vqep.notation.reading import read_constant
from vqep.notation.scope import Scope


def column_as_vector(node: Node) -> Node:
    """A matrix of one column as a vector; anything else as it is."""
    return indexing.take(graph.transpose(node), 0) if node.shape[1:] == (1,) else node


def point_formula(value: Any, scope: Scope, name: str, infinite: bool = False) -> Node:
    """n numbers, or one for all entries."""
    node, n = column_as_vector(read_constant(value, scope, name, infinite=infinite)), scope.n
    if scope.space and len(node.shape) == 2 == len(scope.space.shape):
        node = graph.number(scope.space.point(node.value, name, infinite=infinite))
    if n and node.shape not in ((), (n,)):
        message = f"{name} must be a number or a list of n = {n} numbers, not {graph.describe(node.shape)}."
        raise ShapeError(message, node.shape)
    return graph.spread(node, n or 1)


def fresh_scope(source: Scope | BanachSpace | None) -> Scope:
    """For one more formula of a problem or a space, with limits of its own."""
    if isinstance(source, Scope):
        return replace(source, operations=0, normed={}, n_stated=True)
    return Scope() if source is None else read_space(source, source.n)[1]


def read_point(value: Any, source: Scope | BanachSpace | None, name: str) -> Array:
    """The entries of the point, in floating point."""
    with np.errstate(all="ignore"):
        return np.array(point_formula(value, fresh_scope(source), name).value, dtype=float)
