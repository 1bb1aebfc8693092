"""A scalar formula as a function of y for each x, in the most specific form that it has.

The form decides how a subproblem is solved. A quadratic goes to a closed form or a quadratic program, and
the affine pieces of a maximum become rows of one. Any other function is known only by its values and
derivatives.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import compact, to_dense
from spaces.sets.affine_norms import AffineNorm
from spaces.sets.functions import Function, Maximum, Quadratic, Smooth, Sum
from vqep.expressions import graph, indexing
from vqep.expressions.analysis import kinks, norm_terms
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import Node
from vqep.expressions.program import Program, finite_at


class Section:
    """A formula in x and y, which `at` turns into a function of y. Derivatives are built on first use.

    Attributes:
        n: the number of variables.
        name: what error messages call the formula.
        quadratic: whether it is a polynomial in y of degree at most 2.
    """

    def __init__(self, node: Node, n: int, name: str) -> None:
        self.n = n
        self.name = name
        self.quadratic = node.degree.y <= 2
        self._value = Program(node)

    @property
    def node(self) -> Node:
        """The formula."""
        return self._value.outputs[0]

    @cached_property
    def slope(self) -> Program:
        """The partial derivatives in y."""
        return Program(gradient(self.node, "y", self.n))

    @cached_property
    def curvature(self) -> Jacobian:
        """The second derivatives in y."""
        return Jacobian(self.slope.outputs[0], "y", self.n, f"The Hessian of {self.name}")

    @cached_property
    def _constant_hessian(self) -> Matrix | None:
        """The Hessian in y if it depends on neither x nor y; else None."""
        if not self.curvature.constant:
            return None
        origin = np.zeros(self.n)
        return compact(self.curvature(origin, origin))

    @cached_property
    def _piecewise(self) -> _Piecewise | None:
        """The formula as a sum of maxima and a rest; None if none of its terms is a maximum."""
        maxima, rest = kinks.split(self.node, self.n)
        if not maxima:
            return None
        return _Piecewise(maxima, rest, self.n, self.name)

    @cached_property
    def _with_norms(self) -> _WithNorms | None:
        """The formula as a sum of norms of affine maps and a rest; None if it has no such term."""
        norms, rest = norm_terms.split_curved(self.node)
        if not norms:
            return None
        return _WithNorms(norms, rest, self.n, self.name)

    @cached_property
    def _inner_norms(self) -> _WithNorms | None:
        """The sum of all norms of affine maps that occur in the formula, however deep; None without any."""
        norms = norm_terms.curved_norms_in(self.node)
        if not norms:
            return None
        return _WithNorms(norms, graph.ZERO, self.n, self.name)

    def value(self, x: Array, y: Array) -> float:
        """The value at (x, y)."""
        (value,) = self._value(x, y)
        return float(finite_at(value, f"The formula of {self.name}", x, y))

    def partials(self, x: Array, y: Array) -> Array:
        """The partial derivatives in y; at a kink, a subgradient."""
        (partials,) = self.slope(x, y)
        # A program's output may be one of its inputs or constants, which the caller must not change.
        return finite_at(partials.copy(), f"The derivative of {self.name}", x, y)

    def hessian(self, x: Array, y: Array) -> Matrix | None:
        """The second derivatives in y, or None if the formula is affine."""
        if self.node.degree.y <= 1:
            return None
        if self._constant_hessian is not None:
            return self._constant_hessian
        return compact(self.curvature(x, y))

    def at(self, x: Array, center: Array) -> Function:
        """The function of y for this x: a `Quadratic`, a `Sum` of `Maximum`s, or else a `Smooth` function.

        Its quadratic parts are expanded about `center`, near which their values are then most accurate.
        """
        if self.quadratic:
            return Quadratic(self.hessian(x, center), self.partials(x, center), self.value(x, center), center)
        if self._piecewise is not None:
            sum_of_maxima = self._piecewise.at(x, center)
            if sum_of_maxima is not None:
                return sum_of_maxima
        return _Formula(self, x, center)


class _Formula(Smooth):
    """A section at one x, which solvers know by its values and derivatives. It can show its norms."""

    def __init__(self, section: Section, x: Array, center: Array) -> None:
        super().__init__(partial(section.value, x), partial(section.partials, x), partial(section.hessian, x))
        self.section = section
        self.x = x
        self.center = center

    def is_beside_kink(self, y: Array, radius: float) -> bool:
        norms = self.section._inner_norms
        return norms is not None and norms.at(self.x, self.center).is_beside_kink(y, radius)

    def opened_at_norms(self) -> Function:
        with_norms = self.section._with_norms
        if with_norms is None:
            return self
        return with_norms.at(self.x, self.center)


class _WithNorms:
    """The sum over k of w_k(x) norm(v_k(x, y), p_k), where each v_k is affine in y, plus a rest.

    Attributes:
        exponents: the p_k.
        weights_and_vectors: computes the vector of the w_k, and then each v_k.
        slopes: computes the matrix of each v_k.
        rest: the other terms.
    """

    def __init__(self, norms: Sequence[norm_terms.CurvedNorm], rest: Node, n: int, name: str) -> None:
        self.exponents = [norm.p for norm in norms]
        weights = indexing.join([norm.weight for norm in norms])
        self.weights_and_vectors = Program(weights, *[norm.vector for norm in norms])
        self.slopes = [Jacobian(norm.vector, "y", n, f"The formula of {name}") for norm in norms]
        self.rest = Section(rest, n, name)

    def at(self, x: Array, center: Array) -> Function:
        """The function of y, with an `AffineNorm` for each norm."""
        weights, *vectors = self.weights_and_vectors(x, center)
        terms: list[Function] = []
        for slope, vector, p in zip(self.slopes, vectors, self.exponents):
            terms.append(AffineNorm(slope(x, center), vector, center, p))
        return Sum([*terms, self.rest.at(x, center)], [*weights.tolist(), 1.0])


class _Piecewise:
    """The sum over k of w_k(x) max_i g_ki(x, y), plus a rest.

    The pieces g_ki stand in one list, maximum by maximum, with the rest as its last entry. All those that are
    affine in y are evaluated together, as one vector.

    Attributes:
        name: what error messages call the formula.
        starts: where the pieces of each maximum begin in the list, and finally the place of the rest.
        curved: the section of each piece, or None for an affine one.
        weights_and_values: computes the w_k, and the values of the affine pieces.
        slopes: computes the gradients of the affine pieces, one a row.
    """

    def __init__(self, maxima: Sequence[kinks.Kink], rest: Node, n: int, name: str) -> None:
        self.name = f"The formula of {name}"
        self.starts = [0]
        pieces: list[Node] = []
        for maximum in maxima:
            pieces += maximum.pieces
            self.starts.append(len(pieces))
        pieces.append(rest)

        self.curved: list[Section | None] = []
        affine_pieces = []
        for piece in pieces:
            if piece.degree.y > 1:
                self.curved.append(Section(piece, n, name))
            else:
                self.curved.append(None)
                affine_pieces.append(piece)
        if not affine_pieces:
            # A vector needs at least one entry. This one is never read.
            affine_pieces.append(graph.ZERO)
        affine = indexing.join(affine_pieces)
        weights = indexing.join([maximum.weight for maximum in maxima])
        self.weights_and_values = Program(weights, affine)
        self.slopes = Jacobian(affine, "y", n, self.name)

    def at(self, x: Array, center: Array) -> Function | None:
        """The function of y, or None where a negative weight makes a kink concave."""
        weights, values = self.weights_and_values(x, center)
        finite_at(weights, self.name, x, center)
        finite_at(values, self.name, x, center)
        if (weights < 0).any():
            return None
        # The affine pieces take their rows from here in turn, in the order in which they were joined.
        planes = zip(to_dense(self.slopes(x, center)), values.tolist())
        pieces: list[Function] = []
        for section in self.curved:
            if section is None:
                slope, value = next(planes)
                pieces.append(Quadratic(None, slope, value, center))
            else:
                pieces.append(section.at(x, center))
        maxima = [Maximum(pieces[start:stop]) for start, stop in pairwise(self.starts)]
        rest = pieces[-1]
        return Sum([*maxima, rest], [*weights.tolist(), 1.0])
