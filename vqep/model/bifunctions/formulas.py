"""The bifunction that formulas state, with its structure recognised once.

For each component f_j, three things are derived from its graph: the gradient in y, the field F_j(x), which
is that gradient at y = x, and the Jacobian of F_j. Their degrees and their atoms give the flags by which
methods are chosen.

A section of f is the function f_j(x, .) of y. A `Section` holds one component, with its gradient in y as
`slope` and its Hessian in y as `curvature`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix, Unchecked
from spaces.numerics.matrices import norm_inf
from spaces.sets.functions import Function, Quadratic, Smooth, Sum, combine
from vqep.expressions import graph, limits, rewriting
from vqep.expressions.analysis import kinks, norm_terms
from vqep.expressions.analysis.chain import TooDenseError
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import Node
from vqep.expressions.precise import is_affordable, precise_values, rounding_errors
from vqep.expressions.program import Program, finite_at
from vqep.model.bifunctions.base import Bifunction, Norms
from vqep.model.bifunctions.inner_norms import InnerNorms
from vqep.model.bifunctions.penalties import Potential
from vqep.model.bifunctions.section import Section
from vqep.model.definition.formulation import formulate
from vqep.model.definition.keys import problem_keys
from vqep.model.exact.builder import GraphBuilder

# Up to this many variables, an affine field is evaluated as one dense matrix product. That trades n^2
# multiplications against one Python call for each operation of the formula.
_MOST_TABULATED_VARIABLES = 100
# Products of two numbers below this size, and sums of a hundred of them, cannot overflow.
_SAFE_FACTOR = 1e150
# A field still counts as matrix-free if its vectors are up to this many times as long as x. Longer ones,
# such as those over all pairs of two indices, are matrices in effect.
_LONGEST_VECTOR_IN_N = 2


class _AffineField(NamedTuple):
    """F_j(x) = matrices[j] @ x + offsets[j]."""

    matrices: Array
    offsets: Array


class FormulaBifunction(Bifunction):
    """One scalar formula for each component. The flags, such as `convex`, hold for x and y in a box.

    If the formulas hold sums of norms, these are taken out as a penalty, and the rest is a
    `FormulaBifunction` of its own. The derivatives are then those of the two parts, added.

    Args:
        components: the formula of each f_j, in x and y.
        convexity: the tests of convexity on that box, which also know its bounds and its dimension.
    """

    n: int
    _has_dense_hessian: bool | None = None  # None until it is first needed.

    def __init__(self, components: Sequence[Node], convexity: Convexity) -> None:
        self.n = convexity.n
        self._value = Program(*components)
        self._box = convexity.bounds.box
        self.convex = all(map(convexity.holds, components))
        # For each component, `terms` has the list of its norms of y, and `rests` the formula without them.
        terms, rests = zip(*[norm_terms.split(component) for component in components])
        self._norms: Norms | None = None
        if any(terms):
            # With norms f is neither smooth nor linear nor affine, so those flags keep their defaults.
            self._norms = Norms(FormulaBifunction(rests, convexity), terms)
            self._penalty = Potential([Sum(norms) for norms in terms])
        else:
            self._differentiate(components)
            self._set_flags(components, convexity)

    def _differentiate(self, components: Sequence[Node]) -> None:
        """Build the section, the field and the Jacobian of each component."""
        x = graph.variable("x", self.n)
        self._sections = [Section(component, self.n, "f") for component in components]
        gradients = [section.slope.outputs[0] for section in self._sections]
        fields = [rewriting.substitute(gradient, "y", x) for gradient in gradients]
        self._field = Program(*fields)
        self._jacobians = []
        for section, gradient, field in zip(self._sections, gradients, fields):
            if gradient.has_x:
                self._jacobians.append(Jacobian(field, "x", self.n, "The second derivative of f"))
            else:
                # f is G(y) less a function of x. The Jacobian is then G's Hessian, found once for both uses.
                self._jacobians.append(section.curvature)

    def _set_flags(self, components: Sequence[Node], convexity: Convexity) -> None:
        """Read off the graphs what `Bifunction` lists as its attributes."""
        self.linear = all(component.degree.y <= 1 for component in components)
        self.affine = all(field.degree.x <= 1 for field in self._field.outputs)
        longest = _LONGEST_VECTOR_IN_N * self.n
        self.matrix_free = not any(node.op == "matmul" or node.size > longest for node in self._field_nodes())
        self.smooth = all(kinks.is_smooth(component, convexity.bounds) for component in components)

    def _field_nodes(self) -> list[Node]:
        """The nodes of the field that depend on x, and so are computed at each call."""
        return graph.ordered(self._field.outputs, lambda node: node.has_x)

    @property
    def formulas(self) -> Sequence[Node]:
        """The formula of each component."""
        return self._value.outputs

    @cached_property
    def analytic(self) -> bool:  # type: ignore[override]
        """Whether the field is built from analytic operations alone."""
        return self._norms is None and all(node.analytic for node in self._field_nodes())

    @cached_property
    def _affine_field(self) -> _AffineField | None:
        """The field as dense arrays, if it is affine and small and has no huge coefficient; else None."""
        if not self.affine or self.n > _MOST_TABULATED_VARIABLES:
            return None
        origin = np.zeros(self.n)
        matrices = np.array([jacobian(origin, origin) for jacobian in self._jacobians])
        offsets = np.array(self._field(origin))
        if norm_inf(matrices) < _SAFE_FACTOR and norm_inf(offsets) < _SAFE_FACTOR:
            return _AffineField(matrices, offsets)
        return None

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        return finite_at(np.array(self._value(x, y)), "The formula of f", x, y)

    def norms(self, x: Array, space: BanachSpace) -> Norms | None:
        return self._norms

    def _without_curved_norms(self) -> Bifunction:
        if self._rest_of_curved_norms is None:
            return self
        return self._rest_of_curved_norms

    @cached_property
    def _rest_of_curved_norms(self) -> FormulaBifunction | None:
        """The formulas without their p-norms of affine vectors; None if they have none."""
        if self.smooth:
            return None
        norms, rests = zip(*[norm_terms.split_curved(component) for component in self.formulas])
        if not any(norms):
            return None
        return FormulaBifunction(rests, Convexity(*self._box))

    def _with_norms_lifted(self, x: Array, radius: float) -> Bifunction | None:
        vanishing = self._inner_norms.vanishing(x, radius)
        if not vanishing:
            return None
        if vanishing not in self._lifted:
            formulas, weights = self._inner_norms.lifted(vanishing)
            self._lifted[vanishing] = (FormulaBifunction(formulas, Convexity(*self._box)), weights)
        lifted, weights = self._lifted[vanishing]
        (factors,) = weights(x, x)
        # The chain rule fails where the outer slope is infinite, as in log(norm(y)). A 0 may be an underflow.
        if np.isfinite(factors).all() and factors.all():
            return lifted
        return None

    @cached_property
    def _inner_norms(self) -> InnerNorms:
        """The norms that lie inside smooth functions."""
        return InnerNorms(self.formulas, self.n)

    @cached_property
    def _lifted(self) -> dict[tuple[Node, ...], tuple[Bifunction, Program]]:
        """From some inner norms to f with these as terms, and to their weights. It is filled on demand."""
        return {}

    def field(self, x: Array, space: BanachSpace) -> Array:
        if self._norms is not None:
            return self._norms.rest.field(x, space) + self._penalty.field(x, space)
        affine = self._affine_field
        # The result needs no check if x is not huge. For a short x, `hypot` is quicker than numpy's norm.
        if affine is not None and math.hypot(*x.tolist()) < _SAFE_FACTOR:
            return affine.matrices.dot(x) + affine.offsets
        return finite_at(np.array(self._field(x)), "The derivative of f", x)

    def precise_field(self, x: Array, space: BanachSpace) -> Array | None:
        if self._norms is not None:
            return None
        return precise_values(self._field.outputs, x)

    def _field_errors(self, x: Array, field: Array) -> Array | None:
        if not self._has_precise_field:
            return None
        return rounding_errors(self._field, x, field)

    @cached_property
    def _has_precise_field(self) -> bool:
        """Whether the field is one formula, and small enough to be computed with more digits."""
        return self._norms is None and is_affordable(self._field.outputs)

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        if self._norms is not None:
            return (self._norms.rest + self._penalty).jacobians(x, space)
        try:
            return [jacobian(x, x) for jacobian in self._jacobians]
        except TooDenseError:
            return None

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        if self._norms is not None:
            rests = self._norms.rest.sections(x, space)
            sums = [combine((rest, h), [1, 1]) for rest, h in zip(rests, self._penalty.functions)]
            # The rest is right only up to a function of x, and h(x) has not been subtracted. f(x, x) = 0
            # settles both constants.
            return [_vanishing_at(x, section) for section in sums]
        # Without a Hessian, each section is known by its values and gradients alone. The test of n comes
        # first, since a smaller matrix always fits.
        if self.smooth and self.n**2 > limits.MATRIX_ENTRIES and self._hessian_is_too_dense(x):
            return [Smooth(partial(s.value, x), partial(s.partials, x)) for s in self._sections]
        if not all(section.quadratic for section in self._sections):
            return [section.at(x, x) for section in self._sections]
        # About y = x, each quadratic has the value 0 and the field as its gradient. One call gives them all.
        pairs = zip(self._sections, self.field(x, space))
        return [Quadratic(section.hessian(x, x), gradient, 0.0, x) for section, gradient in pairs]

    def _hessian_is_too_dense(self, x: Array) -> bool:
        """Whether a Hessian in y has too many entries to store, as that of a squared integral soon has."""
        if self._has_dense_hessian is None:
            try:
                for section in self._sections:
                    section.hessian(x, x)
                self._has_dense_hessian = False
            except TooDenseError:
                self._has_dense_hessian = True
        return self._has_dense_hessian

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        return builder.adopt(self.formulas)

    def __repr__(self) -> str:
        m = len(self.formulas)
        noun = "formulas" if m > 1 else "formula"
        summary = f"{m} {noun} in {self.n} variables"
        if self.linear:
            return f"{summary}, linear in y"
        if self.convex:
            return f"{summary}, convex in y"
        if self.smooth:
            return f"{summary}, smooth in y"
        return summary


def _vanishing_at(x: Array, section: Function) -> Function:
    """The section less its value at x. The constant joins its quadratic terms, if it has any."""
    constant = Quadratic(None, np.zeros(x.size), -section.value(x), x)
    return combine([section, constant], [1, 1])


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
        expressions: Unchecked,
        parameters: Mapping[Unchecked, Unchecked] | None = None,
        *,
        n: int | None = None,
        space: BanachSpace | None = None,
    ) -> None:
        keys = problem_keys({"bifunction": expressions, "parameters": parameters, "n": n, "space": space})
        stated = formulate(keys)
        super().__init__(stated.bifunction, Convexity(stated.lower.value, stated.upper.value))

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        # `component_graphs` takes only a class's own `_graphs`, since a subclass may compute another f.
        return super()._graphs(builder)
