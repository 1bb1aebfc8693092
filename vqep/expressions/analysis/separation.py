"""Which variables a formula mixes, so that it is a sum of functions of separate groups of them.

Two entries of y are coupled if one operation that is not linear in y depends on both. If no chain of such
pairs joins two groups, each group can be minimised by itself, which spares branch and bound most boxes.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from spaces.numerics.arrays import Index
from vqep.expressions import graph
from vqep.expressions.analysis.convex_patterns import is_scaling
from vqep.expressions.atoms.linear_maps import matrix_of
from vqep.expressions.graph import Node


def coupled_variables(formulas: Sequence[Node], n: int) -> Index:
    """The n by n mask of the pairs of entries of y that meet within one non-linear operation."""
    dependence: dict[Node, Index] = {}
    meetings = np.eye(n)
    for node in graph.ordered(formulas, lambda node: node.has_y):
        mask = _dependence(node, dependence, n)
        dependence[node] = mask
        if not _is_linear_in_y(node):
            # Entry (i, j) of this product counts the entries of the node that depend on both y_i and y_j.
            meetings += mask.T.astype(float) @ mask
    return meetings > 0


def _dependence(node: Node, known: dict[Node, Index], n: int) -> Index:
    """The mask whose entry (i, j) says if entry i of the node may depend on y_j, given its arguments'."""
    if node.op == "y":
        return np.eye(n, dtype=bool)
    mask = np.zeros((node.size, n), bool)
    for k, arg in enumerate(node.args):
        if not arg.has_y:
            continue
        if graph.is_linear_map(node):
            mask |= (matrix_of(node, k) != 0) @ known[arg]
        elif node.entrywise:
            mask |= known[arg]
        else:  # As for a norm, any entry may depend on all that the argument does.
            mask |= known[arg].any(axis=0)
    return mask


def _is_linear_in_y(node: Node) -> bool:
    """Whether the operation itself is linear in those of its arguments that hold y."""
    return node.op in ("y", "add", "neg") or is_scaling(node) or graph.is_linear_map(node)


def connected(coupled: Index) -> Index:
    """The groups of variables that chains of coupled pairs join, as one mask a row."""
    count, labels = connected_components(coupled, directed=False)
    return labels == np.arange(count)[:, None]
