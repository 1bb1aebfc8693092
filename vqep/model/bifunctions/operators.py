"""Bifunctions built from an operator or from matrices. Their brackets are the pairing of the space.

With the pairing <u, v> = u'W v, the partial derivatives of y -> <F(x), y - x> are W F(x). So F and its
Jacobian are given as the papers write them, and the space multiplies them by W.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix, as_matrix, as_vector
from spaces.numerics.callables import call, finite, guarded
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES
from spaces.numerics.errors import EvaluationError, InputError
from spaces.numerics.matrices import compact
from spaces.sets.exact_conditions import NoExactForm
from spaces.sets.functions import Function, Quadratic
from vqep.model.bifunctions.base import Bifunction, DerivativeTest

if TYPE_CHECKING:
    from vqep.expressions.graph import Node
    from vqep.model.exact.builder import GraphBuilder


class Operator(Bifunction):
    """f(x, y) = <F(x), y - x>.

    Args:
        F: maps x to a dual element.
        jacobian: maps x to the derivative of F: a dense or sparse matrix, or a scipy `LinearOperator`.
    """

    convex = True
    linear = True
    smooth = True

    def __init__(
        self, F: Callable[[Array], ArrayLike], jacobian: Callable[[Array], Matrix] | None = None
    ) -> None:
        if not callable(F) or not (jacobian is None or callable(jacobian)):
            raise InputError("F and its jacobian must be callables of x; matrices go to AffineOperator.")
        self.F = F
        self.jacobian = jacobian

    def field(self, x: Array, space: BanachSpace) -> Array:
        dual = guarded(self.F, "The operator F", x.size, space.flat)(x)
        return space.to_partials(dual)[None]

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        # f(x, .) is affine: it has no Hessian, and is 0 at x.
        return [Quadratic(None, self.field(x, space)[0], 0.0, x)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        if self.jacobian is None:
            return None
        returned = call(self.jacobian, "The jacobian", x)
        shape = np.shape(returned)
        is_scalar_derivative = x.size == 1 and shape in ((), (1,))
        if shape != (x.size, x.size) and not is_scalar_derivative:
            raise InputError(f"The jacobian has shape {shape}, but must be {x.size} by {x.size}.")
        entries = _entries(returned)
        if entries is None:
            return None
        try:
            return [space.paired(as_matrix(entries, "The jacobian"))]
        except InputError as error:
            # The shape is right, so an entry is at fault. That may be so at this x only.
            raise EvaluationError(str(error)) from None

    def vetted(self, passes: DerivativeTest) -> Bifunction:
        if self.jacobian is None or passes(self):
            return self
        return Operator(self.F)

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        # The one callable whose formula is known is the duality map of the problem's own space.
        if builder.space.duality_map != self.F:
            raise NoExactForm("a callable")
        return [builder.bracket(builder.duality_map(builder.x))]


class _Derivatives(NamedTuple):
    """The constant second derivatives of a `QuadraticBifunction` in a space with the pairing W.

    Attributes:
        space: that space.
        jacobian: W (P + Q), the derivative of the field.
        hessian: W Q + (W Q)', the Hessian in y; None if there is no Q.
    """

    space: BanachSpace
    jacobian: Matrix
    hessian: Matrix | None


class QuadraticBifunction(Bifunction):
    """f(x, y) = <P x + Q y + q, y - x>, with dense or sparse matrices.

    Attributes:
        P, Q, q: checked copies of the data. Q may be None, which stands for zero.
    """

    smooth = True
    affine = True

    def __init__(self, P: Matrix, Q: Matrix | None, q: ArrayLike | None = None) -> None:
        self.P = _square(P, "The matrix")
        n = self.P.shape[0]
        self.n = n
        self.Q: Matrix | None = None
        # At y = x, the gradient of f(x, .) is (P + Q) x + q.
        self._field_matrix = self.P
        if Q is not None:
            self.Q = as_matrix(Q, "Q", (n, n))
            self._field_matrix = self.P + self.Q
        if q is None:
            self.q = np.zeros(n)
        else:
            self.q = as_vector(q, "q", n)
        self.linear = Q is None
        self._derivatives: _Derivatives | None = None

    def field(self, x: Array, space: BanachSpace) -> Array:
        partials = space.to_partials(self._field_matrix.dot(x) + self.q)
        return finite(partials, "The bifunction", x)[None]

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        # f(x, .) is quadratic and is 0 at x, so it equals its Taylor expansion there.
        hessian = self._derivatives_in(space).hessian
        return [Quadratic(hessian, self.field(x, space)[0], 0.0, x)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        return [self._derivatives_in(space).jacobian]

    def _derivatives_in(self, space: BanachSpace) -> _Derivatives:
        """The second derivatives under this space's pairing. Those of the last space are remembered."""
        known = self._derivatives
        if known is not None and known.space is space:
            return known
        hessian = None
        if self.Q is not None:
            paired = space.paired(self.Q)
            hessian = compact(paired + paired.T)
        derivatives = _Derivatives(space, space.paired(self._field_matrix), hessian)
        self._derivatives = derivatives
        return derivatives

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        terms = [builder.times(self.P, builder.x), builder.constant(self.q)]
        if self.Q is not None:
            terms.append(builder.times(self.Q, builder.y))
        return [builder.bracket(builder.add(terms))]


class AffineOperator(QuadraticBifunction):
    """f(x, y) = <M x + q, y - x>, where M is dense, sparse, or a scipy `LinearOperator`.

    Attributes:
        M: a checked copy of the matrix. A large `LinearOperator` is kept as it is, and is only ever applied;
            `matrix_free` says so.
    """

    convex = True

    def __init__(self, M: Matrix, q: ArrayLike | None = None) -> None:
        entries = _entries(M)
        self.matrix_free = isinstance(M, LinearOperator) and entries is None
        if self.matrix_free:
            # An empty matrix stands in while the shapes of M and q are checked.
            super().__init__(sparse.csr_array(M.shape), None, q)
            self.P = M
        else:
            super().__init__(entries, None, q)
        self.M = self.P

    def field(self, x: Array, space: BanachSpace) -> Array:
        if not self.matrix_free:
            return super().field(x, space)
        product = guarded(self.M.matvec, "The LinearOperator", x.size)(x)
        return space.to_partials(product + self.q)[None]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        if self.matrix_free:
            return None
        return super().jacobians(x, space)

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        if self.matrix_free:
            raise NoExactForm("a LinearOperator")
        return super()._graphs(builder)


def _entries(M: Matrix) -> Matrix | None:
    """A small `LinearOperator` as a matrix, and None for a large one; anything else as it is."""
    if not isinstance(M, LinearOperator):
        return M
    # Each column costs one product, as it does in a Jacobian by differences, so the same limit applies.
    if M.shape[1] > MOST_DIFFERENCED_VARIABLES:
        return None
    columns = [M @ unit for unit in np.eye(M.shape[1])]
    return np.array(columns).T


def _square(M: Matrix, name: str) -> Matrix:
    """A copy of the matrix, checked to be square and not empty."""
    matrix = as_matrix(M, name)
    rows, columns = matrix.shape
    if rows != columns or rows == 0:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}.")
    return matrix
