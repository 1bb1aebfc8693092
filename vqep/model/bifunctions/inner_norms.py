"""Norms inside smooth functions, as in exp(norm(A y - b)), brought to the top of a formula by the chain rule.

Let f = g(N, y) for a norm N(y) and a g that is smooth at N = 0. At a point x with N(x) = 0, the formula

    g(0, y) + w N(y),    with w the partial derivative of g in N at (0, x),

has the same directional derivatives as f, and so the same subgradients. That holds only where N vanishes.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.matrices import norm2
from vqep.expressions import graph, indexing
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.norm_terms import inner_norms
from vqep.expressions.graph import Node
from vqep.expressions.program import Program
from vqep.expressions.rewriting import replace_nodes, substitute
from vqep.model.bifunctions.section import Section


class InnerNorms:
    """The norms that lie inside smooth functions in some formulas.

    Attributes:
        formulas: the formulas.
        n: the number of variables.
        norms: for each formula, its inner norms.
    """

    def __init__(self, formulas: Sequence[Node], n: int) -> None:
        self.formulas = formulas
        self.n = n
        self.norms = [inner_norms(formula) for formula in formulas]
        self._sections = {norm: Section(norm, n, "f") for norms in self.norms for norm in norms}

    def vanishing(self, x: Array, radius: float) -> tuple[Node, ...]:
        """The norms that vanish within about this distance of x, or to within rounding."""
        found = []
        for norm, section in self._sections.items():
            value = value_or_nan(partial(section.value, x), x)
            slopes = np.abs(value_or_nan(partial(section.partials, x), x) + 0 * x)
            if abs(value) <= radius * norm2(slopes) + ROUNDING * (slopes @ np.abs(x)):
                found.append(norm)
        return tuple(found)

    def lifted(self, vanishing: Sequence[Node]) -> tuple[list[Node], Program]:
        """The formulas with these norms as terms of their own, and a program for the vector of their w."""
        formulas = []
        weights = []
        for formula, norms in zip(self.formulas, self.norms):
            zeros = {norm: graph.ZERO for norm in norms if norm in vanishing}
            terms = [replace_nodes(formula, zeros)]
            for norm in zeros:
                weight = self._weight(formula, norm, zeros)
                weights.append(weight)
                terms.append(weight * norm)
            formulas.append(graph.add(terms))
        return formulas, Program(indexing.join(weights))

    def _weight(self, formula: Node, norm: Node, zeros: dict[Node, Node]) -> Node:
        """The derivative of the formula in this norm, at y = x and with the `zeros` in place."""
        x = graph.variable("x", self.n)
        y = graph.variable("y", self.n)
        # Once every other y has become x, the entry y1 is free to stand for the norm.
        replacements = {node: x for node in graph.ordered([formula]) if node.op == "y"}
        replacements.update(zeros)
        replacements[norm] = indexing.take(y, 0) - indexing.take(x, 0)
        partials = gradient(replace_nodes(formula, replacements), "y", self.n)
        return substitute(indexing.take(partials, 0), "y", x)
