"""Derivatives of formulas, as formulas again, by the reverse mode of the chain rule.

The adjoint of a node is the derivative of <seed, output> in the entries of that node. The output's own is
the seed. Going from the output towards the leaves, each node adds D' adjoint to the adjoint of each of its
arguments, where D is its Jacobian in that argument; its atom's `pull_back` gives that term. The adjoint of
the variable is the gradient. See Griewank and Walther, "Evaluating Derivatives".
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from vqep.expressions import graph, indexing
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import ONE, Node
from vqep.expressions.indexing import Position


class _Adjoint:
    """The terms of the adjoint of one node, as they are collected.

    Attributes:
        whole: the terms that have the shape of the node.
        parts: the terms for single entries and for runs of entries. They are kept apart so that a formula
            in x1, ..., xn gets one vector as its gradient, and not the sum of n vectors that are nearly 0.
    """

    def __init__(self) -> None:
        self.whole: list[Node] = []
        self.parts: dict[Position, list[Node]] = defaultdict(list)

    def total(self, size: int) -> Node | None:
        """The sum of all terms, for a node of this size; None if there is no term."""
        terms = list(self.whole)
        if self.parts:
            for positions in _disjoint_groups(self.parts):
                sums = {at: graph.add(self.parts[at]) for at in positions}
                terms.append(indexing.place(size, sums))
        if not terms:
            return None
        return graph.add(terms)


def _disjoint_groups(positions: Iterable[Position]) -> list[list[Position]]:
    """The positions in groups without overlaps, each of which fits into one vector. Single ones come last."""
    runs = [at for at in positions if isinstance(at, range)]
    groups_of_runs: list[list[range]] = []
    # From left to right, each run joins the first group that has ended before it.
    for run in sorted(runs, key=lambda run: run.start):
        for group in groups_of_runs:
            if group[-1].stop <= run.start:
                group.append(run)
                break
        else:
            groups_of_runs.append([run])
    groups: list[list[Position]] = [list(group) for group in groups_of_runs]
    singles = sorted([at for at in positions if isinstance(at, int)])
    if singles:
        groups.append(list(singles))
    return groups


def gradient(output: Node, variable: str, n: int, seed: Node = ONE) -> Node:
    """The partial derivatives of <seed, output>, as a vector formula. At a kink, a subgradient.

    Args:
        output: a scalar or vector formula.
        variable: "x" or "y", in which to differentiate. The other is held fixed.
        n: the number of entries of the variable.
        seed: the weights of the entries of the output, in its shape.
    """
    if output.op == variable:
        return seed
    which = "xy".index(variable)
    adjoints: dict[Node, _Adjoint] = defaultdict(_Adjoint)
    adjoints[output].whole.append(seed)
    # A graph may have several leaves for the one variable, and they share this adjoint.
    of_variable = _Adjoint()
    varying = graph.ordered([output], lambda node: node.degree[which] and node.args)
    # In reverse, a node comes after all that use it, so its adjoint is complete.
    for node in reversed(varying):
        adjoint = adjoints[node].total(node.size)
        if adjoint is None:
            continue
        for k, arg in enumerate(node.args):
            if not arg.degree[which]:
                continue
            if arg.args:
                _pass_back(node, k, adjoint, adjoints[arg])
            else:
                _pass_back(node, k, adjoint, of_variable)
    result = of_variable.total(n)
    if result is None:
        return graph.spread(graph.ZERO, n)
    return result


def _pass_back(node: Node, k: int, adjoint: Node, of_argument: _Adjoint) -> None:
    """Add to the adjoint of argument k what the node contributes, given the node's own adjoint."""
    if node.op == "take":
        of_argument.parts[node.data].append(adjoint)
        return
    term = ATOMS[node.op].pull_back(node, k, adjoint)
    if term is None:
        return
    if not node.args[k].shape:
        # A scalar that counts for every entry of the node gets the sum of their terms.
        term = graph.total(term)
    of_argument.whole.append(term)
