"""Newton's correction: the shortest move from x that meets the linearised conditions to within rounding.

A short prox step can hide a long way: on a fine mesh, a smooth error of size one gives a step of 1e-8. The
prox step only suggests the active face here, and the verdict rests on the conditions themselves.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.factorisations import damped_solve, definite_solver, factorised
from spaces.numerics.matrices import (
    add,
    is_dense,
    norm2,
    norm_inf,
    part,
    row_lengths,
    scale_columns,
    scale_rows,
    stack,
    times,
    to_dense,
    weighted_sum,
)
from spaces.prox.evidence import CANCELLATION, ROUNDING
from spaces.prox.routes.table import Answer
from spaces.sets.functions import Function, Maximum, terms_of
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.linearisation import Linearisation
from vqep.model.kkt.motion import MOVING_SIZE
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.weights import Weights

_DIFFERENCED = 200  # Up to this many variables, a Jacobian that is not known is worth estimating.
_ROUNDS = 30  # Changes of the face.
_SHIFT = 1e-7  # Added to a Jacobian that is known by differences, to cover their error.
_CHEAP = 1e3  # A change of the multipliers or the weights is this much cheaper than a move of x.
_FINEST = 1e-4  # No condition is asked to hold better than this share of the noisiest one's rounding.


def corrected(
    model: LocalModel, function: Function, weights: Weights, answer: Answer, normal: Array, metric: Array
) -> tuple[Array, Weights]:
    """The correction and the weights that go with it, after a prox step on the function in this metric."""
    step = answer.y - model.x
    unbalanced = metric * (np.abs(step) + np.finfo(float).eps * np.abs(model.x))
    if not answer.error and (unbalanced <= np.abs(weights.c) @ model.rounding()).all():
        return step, weights
    if model.jacobians is None and step.size <= _DIFFERENCED:
        model.difference()
    system = _System(model, function, weights, answer, normal)
    if model.jacobians is None:
        return system.estimated(metric), weights
    return system.solved(), system.weights


class _System:
    """The linearised conditions R(z), complementary to the bounds of z = (the move of x, the multipliers).

    At a kink, the piece with the largest share joins the field, and the others must stay below it.
    """

    def __init__(
        self, model: LocalModel, function: Function, weights: Weights, answer: Answer, normal: Array
    ) -> None:
        problem, x, n = model.problem, model.x, model.x.size
        moves = problem.moving is not None and n <= MOVING_SIZE
        self.model, self.weights, self.n, self.field = model, weights, n, model.field
        self.region = problem.region if moves else model.region
        conditions = Conditions(problem, weights.c, lambda _: weights.c @ model.field, self.region, moves)
        self.point = point = conditions.at(x)
        multipliers = point.ordered(answer.multipliers, answer.y, normal)
        costly = n > _DIFFERENCED and any(h.is_opaque for h in self.region.functions)
        self.hessian, self.B = (
            (None, point.G) if costly else conditions.constraint_derivatives(point, multipliers)
        )
        if answer.shares:
            multipliers = np.r_[multipliers, self._add_kinks(function, answer)]
        self.lower = np.r_[self.region.lower - x, np.where(point.equal, -np.inf, 0.0)]
        self.upper = np.r_[self.region.upper - x, np.full(multipliers.size, np.inf)]
        self.z = np.r_[answer.y - x, multipliers]

    def _add_kinks(self, function: Function, answer: Answer) -> Array:
        """Make each kink's pieces constraints, and return their multipliers."""
        x, rows, values, multipliers = self.model.x, [], [], []
        chosen: dict[Function, Function] = {}
        kinks = [(w, term) for w, term in terms_of(function) if isinstance(term, Maximum)]
        for (w, kink), shares in zip(kinks, answer.shares):
            top = chosen[kink] = kink.parts[int(shares.argmax())]
            for piece, share in zip(kink.parts, shares):
                if piece is not top:
                    rows.append(piece.partials(x) - top.partials(x))
                    values.append(piece.value(x) - top.value(x))
                    multipliers.append(w * share)
            pieces = self.model.kinks[kink]
            for factor, piece in [*zip(shares, pieces.parts), (-1.0, pieces)]:
                if (hessian := piece.hessian(x)) is not None:
                    self.hessian = add(self.hessian, w * factor * hessian)
        terms = map(terms_of, self.model.first_order)
        self.field = np.array([sum(w * chosen.get(t, t).partials(x) for w, t in row) for row in terms])
        self.point.extend(np.array(values), np.array(rows))
        self.B = stack([self.B, np.array(rows)])
        return np.array(multipliers)

    def _values(self, J: Matrix, z: Array, c: Array) -> Array:
        point, move = self.point, z[: self.n]
        return np.r_[c @ self.field + J @ move + z[self.n :] @ point.G, -point.g - self.B @ move]

    def solved(self) -> Array:
        """The correction. Where there is none within the tolerance, a move that is longer than that."""
        model, n, norm, lower, upper = self.model, self.n, self.model.space.norm, self.lower, self.upper
        assert model.jacobians is not None
        extent, magnitudes = np.abs(model.x) + model.tol, abs(self.point.G)
        row_noise = ROUNDING * ((magnitudes + abs(self.B)) @ extent + np.abs(self.point.g))
        flips, face, J = np.zeros(self.z.size), np.zeros(self.z.size, bool), None
        for count in range(_ROUNDS):
            watch_clock()
            z, c = self.z, self.weights.c
            if J is None or self.weights.shares is not None:
                J = add(weighted_sum(c, model.jacobians), self.hessian)
                J = to_dense(J) if J.ndim == 1 or n <= _DIFFERENCED else J
            R, inside, given = (
                self._values(J, z, c),
                (z > lower) & (z < upper),
                np.abs(c) @ np.abs(self.field),
            )
            forces = np.minimum(np.abs(z[n:]) @ magnitudes, CANCELLATION * norm_inf(given))
            noise = np.r_[np.abs(c) @ model.noise + ROUNDING * (forces + given), row_noise]
            if self.hessian is not None:
                noise[:n] += ROUNDING * times(abs(self.hessian), extent)
            excess = np.abs(np.where(z <= lower, np.minimum(R, 0), R) * ((z < upper) | (R > 0) & (z > lower)))
            if (excess <= noise).all():
                return z[:n]
            # A condition that keeps leaving the face and coming back is degenerate: it holds, at its bound.
            before, face = face, inside | (excess > noise) | (flips > 2)
            flips += face != before if count else 0
            rows = np.maximum(row_lengths(J[:, np.flatnonzero(face[:n])]), (given + forces) / model.size)
            self.point.F = given
            scales = Linearisation(self.region, self.point, J, -self.B, rows)
            units = np.r_[scales.stiffness, scales.lengths]
            level = norm_inf((noise / units)[face]) or ROUNDING * model.tol
            noise = np.maximum(noise, _FINEST * level * units)
            if count and (excess <= noise).all():
                return z[:n]
            pinned = ~inside & (flips > 2)
            step, shift = self._step(scales, R, noise, level, face, pinned)
            blocked = np.where(step < 0, z <= lower, z >= upper) & (step != 0)
            if blocked.any() and norm(step[:n]) > model.tol:  # A long step through a bound proves nothing.
                step, shift = self._step(scales, R, noise, level, face & ~blocked, pinned)
            there = self.weights.shifted(model.cone, shift)
            # Go to the first change of the face, or a tenth of the tolerance, which may pass many.
            change = self._values(J, z + step, there.c) - R
            room = np.r_[np.where(step < 0, lower - z, upper - z) / step, np.where(face, np.inf, -R / change)]
            length = norm(step[:n]) + norm_inf(step[n:] * scales.reach) / _CHEAP
            t = min(max(room[room > 0].min(initial=1.0) * (1 + 1e-9), model.tol / (10 * length or 1.0)), 1.0)
            self.z = np.clip(z + t * step, lower, upper)
            self.weights = self.weights.shifted(model.cone, t * shift)
            if not norm(self.z[:n]) <= 3 * model.tol:
                break
        move = np.nan_to_num(self.z[:n], nan=model.size)
        return move if norm(move) > model.tol else np.full(n, 2 * model.tol / norm(np.ones(n)))

    def _step(
        self, scales: Linearisation, R: Array, noise: Array, level: float, face: Index, pinned: Index
    ) -> tuple[Array, Array]:
        """The changes of z and of the weights' shares, with each condition measured in its own noise.

        Levenberg and Marquardt's damping is what noise can do within the tolerance. So a continuum of
        solutions adds nothing to the step. What no step removes is followed downhill by a proximal term.
        """
        model, n, damping = self.model, self.n, level / self.model.tol
        (at,), moves = np.nonzero(face), self.weights.moves(model)
        free = at[at < n]
        M, units = scales.on_face(free, at[free.size :] - n)
        factors, cheap = level / noise[at], np.where(at < n, 1.0, _CHEAP)
        M, side = scale_columns(scale_rows(factors * units, M), cheap), -factors * R[at]
        proximal = factorised(add(M, np.full(at.size, damping)))
        shift, step = np.zeros(len(moves)), np.zeros(face.size)
        found = None if proximal is None or pinned.any() else proximal(side)
        if found is None or not norm2(found) <= model.tol / 10:
            columns = np.zeros((len(moves), at.size))
            basis = moves if model.cone.vertices is None or not len(moves) else moves @ model.cone.vertices
            columns[:, : free.size] = (basis @ self.field)[:, free] * factors[: free.size]
            unit = _CHEAP / np.maximum(row_lengths(columns), model.size)
            M, columns = scale_columns(M, 1.0 - pinned[at]), scale_rows(unit, columns).T
            M = np.c_[M, columns] if is_dense(M) else sparse.hstack([M, columns], format="csr")
            both = damped_solve(M, side, damping)
            both = np.zeros(M.shape[1]) if both is None else both
            found, shift, left = both[: at.size], both[at.size :] * unit, side - M @ both
            if proximal is not None and norm_inf(left) > max(level, 1e-3 * norm_inf(side) * bool(len(moves))):
                found = found + proximal(left)
        step[at] = found * cheap / np.r_[np.ones(n), scales.reach][at]
        return step, shift @ moves if len(moves) else shift

    def estimated(self, metric: Array) -> Array:
        """The correction on the prox step's face by GMRES, where the Jacobian is known only by its action."""
        model, n, c, point = self.model, self.n, self.weights.c, self.point
        move, inside = self.z[:n], (self.z > self.lower) & (self.z < self.upper)
        (free,), (active,) = np.nonzero(inside[:n]), np.nonzero(inside[n:])
        if not free.size:
            return move
        scale = metric[free] ** -0.5
        normals = np.linalg.qr(to_dense(scale_columns(part(point.G, active, free), scale)).T)[0]

        def along(u: Array) -> Array:
            return u - normals @ (u @ normals) if normals.size else u

        def widened(u: Array) -> Array:
            wide = np.zeros(n)
            wide[free] = scale * u
            return wide

        def curvature(d: Array) -> Array:
            return 0 * d if self.hessian is None else times(self.hessian, d)

        def apply(u: Array) -> Array:
            t = 1 / (norm_inf((d := widened(along(u))) / model.reach) or 1.0)
            change = c @ (model.field_at(model.x + t * d) - model.field) / t + curvature(d)
            return along(scale * change[free])

        def smoother() -> Callable[[Array], Array] | None:
            """The inverse of the norm's Hessian where that is sparse, as for a norm of derivatives."""
            H = model.space.power_curvature(2, model.x)[0]
            solve = None if is_dense(H) else definite_solver(part(H, free, free))
            return solve and (lambda u: along(solve(u / scale) / scale))

        side = along(scale * (metric * move + curvature(move))[free])
        for u in krylov_steps(apply, side, smoother):
            found = self.region.clip(model.x + widened(u) + np.where(inside[:n], 0, move)) - model.x
            if not model.thorough and model.space.norm(found) > 300 * model.tol:
                break
        return max(found, move, key=model.space.norm)


def krylov_steps(
    apply: Callable[[Array], Array],
    side: Array,
    preconditioner: Callable[[], Callable[[Array], Array] | None] = lambda: None,
) -> Iterator[Array]:
    """Solve by GMRES: a short run, one with the preconditioner if there is one, then a long one.

    What a run leaves is enlarged by the condition that its pace shows.
    """
    shape = (side.size, side.size)
    operator = LinearOperator(shape, lambda u: apply(u) + _SHIFT * u, dtype=float)
    for budget in (20, 300):
        restart = max(min(side.size, budget, 10**7 // side.size), 5)
        step, unfinished = gmres(operator, side, rtol=1e-3, restart=restart, maxiter=budget // restart)
        if unfinished and budget == 20 and (solve := preconditioner()) is not None:
            smoothed = LinearOperator(shape, lambda u, solve=solve: solve(apply(u)), dtype=float)
            better, unfinished = gmres(smoothed, solve(side), rtol=1e-3, restart=40, maxiter=2)
            step = step if unfinished else better
        if not unfinished:
            yield step
            return
        left = side - operator @ step
        pace = max(np.log(norm2(side) / norm2(left)), 0.0) / (2 * budget)
        yield step + left / (pace**2 + 1e-8)
