"""The bifunction that formulas state, with its structure recognised once."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import norm_inf
from spaces.sets.functions import Function, Quadratic, Smooth, Sum, combine
from vqep.expressions import graph, limits, rewriting
from vqep.expressions.analysis import kinks
from vqep.expressions.analysis import norm_terms as norms
from vqep.expressions.analysis.chain import TooDenseError
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import Node
from vqep.expressions.precise import precise_values
from vqep.expressions.program import Program, finite_at
from vqep.model.bifunctions.base import Bifunction, Norms
from vqep.model.bifunctions.penalties import Potential
from vqep.model.bifunctions.section import Section
from vqep.model.definition.formulation import formulate
from vqep.model.definition.keys import problem_keys
from vqep.model.exact.builder import GraphBuilder

# Up to this many variables, an affine field is evaluated as one dense matrix product.
_TABULATED = 100
_MODERATE = 1e150


class FormulaBifunction(Bifunction):
    """One scalar formula for each component. The flags speak of x and y in the box of `convexity`.

    Sums of norms are taken out, and the rest is a `FormulaBifunction` of its own.
    """

    n: int
    _dense: bool | None = None

    def __init__(self, components: Sequence[Node], convexity: Convexity) -> None:
        self.n = n = convexity.n
        x = graph.variable("x", n)
        self._value = Program(*components)
        self.convex = all(map(convexity.holds, components))
        terms, rests = zip(*map(norms.split, components))
        self._norms = Norms(FormulaBifunction(rests, convexity), terms) if any(terms) else None
        if self._norms is not None:
            self._penalty = Potential([Sum(own) for own in terms])
            return
        self._sections = [Section(f, n, "f") for f in components]
        self._field = Program(*[rewriting.substitute(s.slope.outputs[0], "y", x) for s in self._sections])
        self._jacobians = [  # That of a gradient is the Hessian, which is then found once for both.
            Jacobian(F, "x", n, "The second derivative of f") if s.slope.outputs[0].has_x else s.curvature
            for s, F in zip(self._sections, self._field.outputs)
        ]
        self.linear = all(f.degree.y <= 1 for f in components)
        self.affine = all(F.degree.x <= 1 for F in self._field.outputs)
        nodes = graph.ordered(self._field.outputs, lambda node: node.has_x)
        self.matrix_free = not any(node.op == "matmul" or node.size > 2 * n for node in nodes)
        self.smooth = all(kinks.is_smooth(f, convexity.bounds) for f in components)

    @property
    def formulas(self) -> Sequence[Node]:
        """The formula of each component."""
        return self._value.outputs

    @cached_property
    def analytic(self) -> bool:  # type: ignore[override]
        return self._norms is None and all(
            node.analytic for node in graph.ordered(self._field.outputs, lambda node: node.has_x)
        )

    @cached_property
    def _table(self) -> tuple[Array, Array] | None:
        """The matrices and offsets of a small affine field, if their product with a moderate x is finite."""
        if not self.affine or self.n > _TABULATED:
            return None
        origin = np.zeros(self.n)
        table = (
            np.array([slopes(origin, origin) for slopes in self._jacobians]),
            np.array(self._field(origin)),
        )
        return table if all(norm_inf(part) < _MODERATE for part in table) else None

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        return finite_at(np.array(self._value(x, y)), "The formula of f", x, y)

    def norms(self, x: Array, space: BanachSpace) -> Norms | None:
        return self._norms

    def field(self, x: Array, space: BanachSpace) -> Array:
        if self._norms is not None:
            return self._norms.rest.field(x, space) + self._penalty.field(x, space)
        if self._table is not None and math.hypot(*x.tolist()) < _MODERATE:
            return self._table[0].dot(x) + self._table[1]
        return finite_at(np.array(self._field(x)), "The derivative of f", x)

    def precise_field(self, x: Array, space: BanachSpace) -> Array | None:
        return None if self._norms else precise_values(self._field.outputs, x)

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        if self._norms is not None:
            return (self._norms.rest + self._penalty).jacobians(x, space)
        try:
            return [slopes(x, x) for slopes in self._jacobians]
        except TooDenseError:
            return None

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        if self._norms is not None:
            pairs = zip(self._norms.rest.sections(x, space), self._penalty.functions)
            return [_through_zero(combine(pair, [1, 1]), x) for pair in pairs]
        if self.smooth and self.n**2 > limits.MATRIX_ENTRIES and self._too_dense(x):
            return [Smooth(partial(s.value, x), partial(s.partials, x)) for s in self._sections]
        if not all(section.quadratic for section in self._sections):
            return [section.at(x, x) for section in self._sections]
        return [Quadratic(s.hessian(x, x), c, 0.0, x) for s, c in zip(self._sections, self.field(x, space))]

    def _too_dense(self, x: Array) -> bool:
        """Whether a Hessian in y is past the limit, as that of a squared integral soon is."""
        if self._dense is None:
            try:
                for section in self._sections:
                    section.hessian(x, x)
                self._dense = False
            except TooDenseError:
                self._dense = True
        return self._dense

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        return builder.adopt(self.formulas)

    def __repr__(self) -> str:
        facts = [flag for flag in ("linear", "convex", "smooth") if getattr(self, flag)][:1]
        m = len(self.formulas)
        return ", ".join([f"{m} formula{'s' * (m > 1)} in {self.n} variables", *(f"{f} in y" for f in facts)])


def _through_zero(section: Function, x: Array) -> Function:
    return combine([section, Quadratic(None, np.zeros(x.size), -section.value(x), x)], [1, 1])


class SymbolicBifunction(FormulaBifunction):
    """f(x, y) as a sympy expression or a formula in x1..xn and y1..yn, or a list of these.

    Args:
        expressions: the components of f. Symbols count by name, whatever their assumptions.
        parameters: values of the other names.
        n: the number of variables; the highest index that occurs if left out.
        space: what `norm`, `dot` and `J` mean in text; Euclidean if left out.
    """

    def __init__(
        self,
        expressions: Any,
        parameters: Mapping[Any, Any] | None = None,
        *,
        n: int | None = None,
        space: BanachSpace | None = None,
    ) -> None:
        stated = formulate(
            problem_keys({"bifunction": expressions, "parameters": parameters, "n": n, "space": space})
        )
        super().__init__(stated.bifunction, Convexity(stated.lower.value, stated.upper.value))

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        # Graphs are not inherited: see `component_graphs`.
        return super()._graphs(builder)
