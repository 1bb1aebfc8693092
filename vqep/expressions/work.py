"""Counting the work that the formulas of one problem take, and checking each node against the limits."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import prod

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits
from vqep.expressions.graph import Node

_ENTRIES_PER_OPERATION = 500


def require_count(count: float, pairs: bool = False) -> int:
    """The number of values of an index, or of pairs of two, if it is within its limit."""
    if pairs and count > limits.PAIRS:
        raise InputError(
            f"Two indices, or t and s, make {count:,.0f} pairs, and the limit is {limits.PAIRS:,}. Use a "
            "smaller n, or write the term as a product of one factor for each."
        )
    if not pairs and count > limits.DIMENSION:
        raise InputError(f"A range has {count:,.0f} values, and the limit is {limits.DIMENSION:,}.")
    return int(count)


def checked(node: Node, most: int = limits.DIMENSION) -> Node:
    """The node, unless it is past a limit or is a constant without a real value."""
    if node.depth > limits.DEPTH:
        raise InputError(f"The formula is more than {limits.DEPTH} operations deep. Simplify it.")
    if node.size > most:
        raise InputError(f"A vector has {node.size:,} entries, and the limit is {most:,}.")
    if node.args and node.value is not None and not np.isfinite(node.value).all():
        # As in 1/2^k, where the quotient is in range again.
        excused = graph.overflows(node) or any(np.isinf(arg.value).any() for arg in node.args)
        if not excused or np.isnan(node.value).any():
            where = " That is so at one of the nodes or indices." * (len(node.shape) == 1)
            raise InputError(f"A constant is too large, divides by 0 or is not a real number.{where}")
    return node


@dataclass
class Work:
    """`fixed` names the parameters on whose values the form of a formula depends, as on a limit of a sum."""

    operations: int = field(default=0, kw_only=True)
    fixed: set[str] = field(default_factory=set, init=False)

    def spend(self, cost: int) -> None:
        """Count work against the limit for one problem."""
        self.operations += cost
        if self.operations > limits.OPERATIONS:
            raise InputError(
                f"The formulas need more than {limits.OPERATIONS:,} operations. Write them with whole "
                "vectors, use a smaller n, or build the problem from Python objects."
            )

    def store(self, entries: int) -> None:
        """Count numbers that are kept in memory."""
        self.spend(entries // _ENTRIES_PER_OPERATION)

    def admit(self, node: Node) -> Node:
        """Check a new node and count its cost. A long vector that is computed at each call is not kept."""
        self.spend(1)
        if (entries := prod(node.shape)) >= _ENTRIES_PER_OPERATION:
            if node.counted:
                return node
            node.counted = True
            kept = node.value is not None or node.op in ("gather", "scatter")
            self.store(entries if kept else min(entries, limits.LIST + entries // 5))
        return checked(node, limits.PAIRS)

    def fix(self, constant: Node) -> None:
        """Note that the form of a formula depends on the value of this node."""
        if constant.args:
            self.fixed.update(node.data for node in graph.ordered([constant]) if node.op == "parameter")
