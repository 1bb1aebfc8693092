"""Which variables a formula mixes, so that it is a sum of functions of separate groups."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from spaces.numerics.arrays import Index
from vqep.expressions import graph
from vqep.expressions.atoms.linear_maps import matrix_of
from vqep.expressions.graph import Node


def coupled_variables(formulas: Sequence[Node], n: int) -> Index:
    """The n by n mask of the pairs of entries of y that meet within one non-linear operation."""
    holds: dict[Node, Index] = {}  # For each entry of a node, the entries of y that it depends on.
    coupled = np.eye(n)
    for node in graph.ordered(formulas, lambda node: node.has_y):
        mask, parts = np.zeros((node.size, n), bool), [holds[arg] for arg in node.args if arg.has_y]
        match node.op:
            case "y":
                mask = np.eye(n, dtype=bool)
            case _ if graph.is_linear_map(node):
                for k, arg in enumerate(node.args):
                    if arg.has_y:
                        mask |= (matrix_of(node, k) != 0) @ holds[arg]
            case _:
                for part in parts:
                    mask |= part if node.entrywise else part.any(axis=0)
        holds[node] = mask
        scaled = len(parts) == 1 and (node.op == "mul" or (node.op == "div" and node.args[0].has_y))
        if not scaled and node.op not in ("y", "add", "neg") and not graph.is_linear_map(node):
            coupled += mask.T.astype(float) @ mask
    return coupled > 0


def connected(coupled: Index) -> Index:
    """The groups of variables that chains of pairs join, as one mask a row."""
    count, labels = connected_components(coupled, directed=False)
    return labels == np.arange(count)[:, None]
