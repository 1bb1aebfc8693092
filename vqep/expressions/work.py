"""Counting the work that the formulas of one problem take, and checking each node against the limits."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import prod

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits
from vqep.expressions.graph import Node

# So many stored numbers are charged as one operation. The limit on operations then allows 400 MB of floats.
_ENTRIES_PER_OPERATION = 500
# A long vector that is computed at each call is released after its use, so only one in so many of its
# entries is charged. A rule of thumb, which lets a formula in a million variables have a few hundred steps.
_TRANSIENT_DISCOUNT = 5


def require_count(count: float, pairs: bool = False) -> int:
    """The number of values of an index, or of pairs of two, as an integer. Refuses one past its limit."""
    if pairs and count > limits.PAIRS:
        raise InputError(
            f"Two indices, or t and s, make {count:,.0f} pairs, and the limit is {limits.PAIRS:,}. Use a "
            "smaller n, or write the term as a product of one factor for each."
        )
    if not pairs and count > limits.DIMENSION:
        raise InputError(f"A range has {count:,.0f} values, and the limit is {limits.DIMENSION:,}.")
    return int(count)


def checked(node: Node, most: int = limits.DIMENSION) -> Node:
    """The node, unless it is too deep, has more than `most` entries, or is a constant with no real value."""
    if node.depth > limits.DEPTH:
        raise InputError(f"The formula is more than {limits.DEPTH} operations deep. Simplify it.")
    if node.size > most:
        raise InputError(f"A vector has {node.size:,} entries, and the limit is {most:,}.")
    # A constant without arguments is a literal, and may be infinite on purpose, as a bound is.
    is_computed_constant = node.args and node.value is not None
    if is_computed_constant and not np.isfinite(node.value).all() and not _may_be_infinite(node):
        message = "A constant is too large, divides by 0 or is not a real number."
        if len(node.shape) == 1:
            # To the user, nodes are the points of the grid on which a function of t is sampled.
            message += " That is so at one of the nodes or indices."
        raise InputError(message)
    return node


def _may_be_infinite(constant: Node) -> bool:
    """Whether a constant that is not finite is let through for now.

    Two kinds are: a power such as 2^k that overflows for a large index k, since 1/2^k is in range again; and
    what is made from an infinity, such as the bound -inf.
    """
    if np.isnan(constant.value).any():
        return False
    return graph.overflows(constant) or any(np.isinf(arg.value).any() for arg in constant.args)


@dataclass
class Work:
    """The account of one problem while its formulas are read.

    Attributes:
        operations: the cost so far.
        fixed: the parameters on whose values the form of a formula depends, as it does on a limit of a sum.
            A proof cannot leave these free.
    """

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
        """Count the cost of a new node, check it against the limits, and return it."""
        self.spend(1)
        entries = prod(node.shape)
        if entries >= _ENTRIES_PER_OPERATION:
            # A simplification can return an old node, whose memory must not be charged twice.
            if node.counted:
                return node
            node.counted = True
            # A constant stays in memory, and so do the indices of a gather or a scatter.
            if node.value is not None or node.op in ("gather", "scatter"):
                self.store(entries)
            else:
                self.store(min(entries, limits.LIST + entries // _TRANSIENT_DISCOUNT))
        # Within a formula, a vector may have an entry for each pair of two indices.
        return checked(node, limits.PAIRS)

    def fix(self, constant: Node) -> None:
        """Note that the form of a formula depends on the value of this node, and so on its parameters."""
        if constant.args:
            self.fixed.update(node.data for node in graph.ordered([constant]) if node.op == "parameter")
