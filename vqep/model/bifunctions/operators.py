"""Bifunctions built from an operator or from matrices. Their brackets are the pairing of the space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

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
from vqep.model.bifunctions.base import Bifunction

if TYPE_CHECKING:
    from vqep.expressions.graph import Node
    from vqep.model.exact.builder import GraphBuilder


def _entries(M: Any) -> Matrix | None:
    """A small `LinearOperator` as a matrix, and None for a large one; anything else as it is."""
    if not isinstance(M, LinearOperator):
        return M
    return (
        np.array([M @ unit for unit in np.eye(M.shape[1])]).T
        if M.shape[1] <= MOST_DIFFERENCED_VARIABLES
        else None
    )


def _square(M: Matrix, name: str, n: int | None = None) -> Matrix:
    matrix = as_matrix(M, name, None if n is None else (n, n))
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}.")
    return matrix


class Operator(Bifunction):
    """f(x, y) = <F(x), y - x>. F returns a dual element, and `jacobian` its derivative.

    That is a dense or sparse matrix, or a scipy `LinearOperator`.
    """

    convex = linear = smooth = True

    def __init__(
        self, F: Callable[[Array], ArrayLike], jacobian: Callable[[Array], Matrix] | None = None
    ) -> None:
        if not callable(F) or not (jacobian is None or callable(jacobian)):
            raise InputError("F and its jacobian must be callables of x; matrices go to AffineOperator.")
        self.F, self.jacobian = F, jacobian

    def field(self, x: Array, space: BanachSpace) -> Array:
        return space.to_partials(guarded(self.F, "The operator F", x.size, space.flat)(x))[None]

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [Quadratic(None, self.field(x, space)[0], 0.0, x)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        if self.jacobian is None:
            return None
        returned = call(self.jacobian, "The jacobian", x)
        if np.shape(returned) not in ((x.size, x.size), *([(), (1,)] if x.size == 1 else [])):
            raise InputError(
                f"The jacobian has shape {np.shape(returned)}, but must be {x.size} by {x.size}."
            )
        if (returned := _entries(returned)) is None:
            return None
        try:
            return [space.paired(as_matrix(returned, "The jacobian"))]
        except InputError as error:
            raise EvaluationError(str(error)) from None

    def vetted(self, passes: Callable[[Any], bool]) -> Bifunction:
        return self if self.jacobian is None or passes(self) else Operator(self.F)

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        # The one callable whose formula is known is the duality map of the problem's own space.
        if builder.space.duality_map != self.F:
            raise NoExactForm("a callable")
        return [builder.bracket(builder.duality_map(builder.x))]


class QuadraticBifunction(Bifunction):
    """f(x, y) = <P x + Q y + q, y - x>, with dense or sparse matrices."""

    smooth = affine = True

    def __init__(self, P: Matrix, Q: Matrix | None, q: ArrayLike | None = None) -> None:
        self.P = _square(P, "The matrix")
        self.n = n = self.P.shape[0]
        self.Q = None if Q is None else _square(Q, "Q", n)
        self.q = np.zeros(n) if q is None else as_vector(q, "q", n)
        self.linear = self.Q is None
        self._total = self.P if self.Q is None else self.P + self.Q
        self._forms: tuple[BanachSpace, Matrix, Matrix | None] | None = None

    def _in(self, space: BanachSpace) -> tuple[BanachSpace, Matrix, Matrix | None]:
        """The Jacobian of the field and the Hessian in y, under this space's pairing."""
        forms = self._forms
        if forms is None or forms[0] is not space:
            hessian = None
            if self.Q is not None:
                half = space.paired(self.Q)
                hessian = compact(half + half.T)
            forms = self._forms = (space, space.paired(self._total), hessian)
        return forms

    def field(self, x: Array, space: BanachSpace) -> Array:
        return finite(space.to_partials(self._total.dot(x) + self.q), "The bifunction", x)[None]

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [Quadratic(self._in(space)[2], self.field(x, space)[0], 0.0, x)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        return [self._in(space)[1]]

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        terms = [builder.times(self.P, builder.x), builder.constant(self.q)]
        if self.Q is not None:
            terms.append(builder.times(self.Q, builder.y))
        return [builder.bracket(builder.add(terms))]


class AffineOperator(QuadraticBifunction):
    """f(x, y) = <M x + q, y - x>, where M is dense, sparse, or a scipy `LinearOperator`."""

    convex = True

    def __init__(self, M: Matrix, q: ArrayLike | None = None) -> None:
        self.matrix_free = (entries := _entries(M)) is None and M is not None
        super().__init__(sparse.csr_array(M.shape) if self.matrix_free else entries, None, q)
        if self.matrix_free:
            self.P = M
        self.M = self.P

    def field(self, x: Array, space: BanachSpace) -> Array:
        if not self.matrix_free:
            return super().field(x, space)
        return space.to_partials(guarded(self.M.matvec, "The LinearOperator", x.size)(x) + self.q)[None]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        return None if self.matrix_free else super().jacobians(x, space)

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        if self.matrix_free:
            raise NoExactForm("a LinearOperator")
        return super()._graphs(builder)
