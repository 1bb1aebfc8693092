"""Newton's correction without a Jacobian matrix, by GMRES on finite differences of the field.

A prox step p in the metric L leaves the gradient -L p unbalanced. With the Jacobian J of c @ F, and the
Hessian H that the constraints add, the correction d along the active face solves

    P (J + H) d = P (L + H) p,

where P projects onto the face. The unknown is u = sqrt(L) d in the free variables, which gives the operator a
norm of about one. A product J d costs one value of the field.

GMRES may stop early on an ill-conditioned problem, and its iterate is then too short, which would favour x.
So what it leaves of the right side is enlarged by an estimate of the condition number, and added.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import is_dense, norm2, norm_inf, part, scale_columns, times, to_dense
from vqep.verification.certificate.stationarity.local import LocalModel

LinearMap: TypeAlias = Callable[[Array], Array]
"""A matrix that is known by its product with a vector."""

# Added to the diagonal of an operator that is known by differences, to cover their error.
_SHIFT = 1e-7
# Only the length of the correction matters, so a few digits of it are enough.
_RELATIVE_RESIDUAL = 1e-3
# The products in a run of GMRES. The short run settles well-conditioned problems, and plain failures.
_SHORT_RUN = 20
_LONG_RUN = 300
# A preconditioner that suits the problem needs few products, so it gets two short cycles.
_PRECONDITIONED_RESTART = 40
_PRECONDITIONED_CYCLES = 2
# GMRES keeps one vector for each product until it restarts. They may take 80 MB, but are at least five.
_MOST_STORED_NUMBERS = 10**7
_SHORTEST_RESTART = 5
# The least eigenvalue that is assumed of the operator, where GMRES has made no progress at all.
_LEAST_EIGENVALUE = 1e-8


class FaceEquation:
    """Newton's equation on the face of a prox step, in the scaled unknown u.

    Args:
        model: the problem near x.
        c: the weights.
        metric: the diagonal L of the prox step.
        free: the positions of the variables that are not on a bound.
        gradients: those of the active constraints in the free variables, one a row.
        hessian: H, or None for zero.

    Attributes:
        scale: 1 / sqrt(L) in the free variables, so that d = scale * u there.
        normals: an orthonormal basis of the scaled gradients, one a column.
    """

    def __init__(
        self,
        model: LocalModel,
        c: Array,
        metric: Array,
        free: Index,
        gradients: Matrix,
        hessian: Matrix | None,
    ) -> None:
        self.model = model
        self.c = c
        self.metric = metric
        self.free = free
        self.hessian = hessian
        self.scale = metric[free] ** -0.5
        self.normals, _ = np.linalg.qr(to_dense(scale_columns(gradients, self.scale)).T)

    def solutions(self, prox_move: Array) -> Iterator[Array]:
        """Ever better estimates of the correction d after this prox step, with 0 in the bound variables."""
        unbalanced = self.metric * prox_move + self._hessian_times(prox_move)
        side = self._project(self.scale * unbalanced[self.free])
        for u in krylov_estimates(self._apply, side, self._preconditioner):
            yield self._as_move(u)

    def _project(self, u: Array) -> Array:
        """P u: the part of u that is tangent to the active constraints."""
        if not self.normals.size:
            return u
        return u - self.normals @ (u @ self.normals)

    def _as_move(self, u: Array) -> Array:
        """The move d of all variables that the scaled unknown u stands for."""
        d = np.zeros(self.model.x.size)
        d[self.free] = self.scale * u
        return d

    def _hessian_times(self, d: Array) -> Array:
        if self.hessian is None:
            return 0 * d
        return times(self.hessian, d)

    def _apply(self, u: Array) -> Array:
        """The operator of the equation times u, with J d by forward differences of one probe's length."""
        model = self.model
        d = self._as_move(self._project(u))
        product = self._hessian_times(d)
        for band in model.probe_bands:
            move = np.where(band, d, 0.0)
            length_in_probes = norm_inf(move / model.probe_lengths)
            if length_in_probes != 0:
                t = 1 / length_in_probes
                product = self.c @ (model.field_at(model.x + t * move) - model.field) / t + product
        return self._project(self.scale * product[self.free])

    def _preconditioner(self) -> LinearMap | None:
        """The inverse of the Hessian of the space's squared norm, if that is sparse and definite.

        A norm of derivatives has such a Hessian, and it resembles the differential operators posed there.
        """
        curvature = self.model.space.power_curvature(2, self.model.x)[0]
        if is_dense(curvature):
            return None
        solve = definite_solver(part(curvature, self.free, self.free))
        if solve is None:
            return None
        return lambda u: self._project(solve(u / self.scale) / self.scale)


def krylov_estimates(
    apply: LinearMap, side: Array, build_preconditioner: Callable[[], LinearMap | None] | None = None
) -> Iterator[Array]:
    """Estimates of the u with apply(u) = side, by GMRES: after a short run, and if need be after a long one.

    Between the two comes a run with the preconditioner, which is built only if the short run fails.
    """
    operator = LinearOperator((side.size, side.size), lambda u: apply(u) + _SHIFT * u, dtype=float)
    for budget in (_SHORT_RUN, _LONG_RUN):
        restart = max(min(side.size, budget, _MOST_STORED_NUMBERS // side.size), _SHORTEST_RESTART)
        u, unfinished = gmres(
            operator, side, rtol=_RELATIVE_RESIDUAL, restart=restart, maxiter=budget // restart
        )
        if not unfinished:
            yield u
            return
        if budget == _SHORT_RUN and build_preconditioner is not None:
            solution = _preconditioned_solution(apply, side, build_preconditioner())
            if solution is not None:
                yield solution
                return
        # On a definite operator of norm one, a Krylov method cuts the residual by about exp(-2 sqrt(e)) with
        # each product, where e is the least eigenvalue. So its rate shows e, and the error is remainder / e.
        remainder = side - operator @ u
        rate = max(np.log(norm2(side) / norm2(remainder)), 0.0) / (2 * budget)
        yield u + remainder / (rate**2 + _LEAST_EIGENVALUE)


def _preconditioned_solution(apply: LinearMap, side: Array, preconditioner: LinearMap | None) -> Array | None:
    """The u with apply(u) = side, by GMRES with a left preconditioner; None without one, or if it fails."""
    if preconditioner is None:
        return None
    operator = LinearOperator((side.size, side.size), lambda u: preconditioner(apply(u)), dtype=float)
    u, unfinished = gmres(
        operator,
        preconditioner(side),
        rtol=_RELATIVE_RESIDUAL,
        restart=_PRECONDITIONED_RESTART,
        maxiter=_PRECONDITIONED_CYCLES,
    )
    if unfinished:
        return None
    return u
