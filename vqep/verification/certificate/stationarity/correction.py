"""Newton's correction: the shortest move from x that meets the linearised conditions to within rounding.

A short prox step can hide a long way: on a fine mesh, a smooth error of size one gives a step of 1e-8. The
prox step only suggests the active face here, and the verdict rests on the conditions themselves.

The unknowns are z = (d, u): the move d of x, and the multipliers u of the constraints g <= 0, whose gradients
are the rows of G. Linearised at x, the conditions of Karush, Kuhn and Tucker have the residuals

    R(z) = (c @ F + J d + G' u,  -g - B d).

The rows of the field F are the gradients of the f_j(x, .) at x, and c are their weights. J is the derivative
in x of the Lagrangian's gradient. B is that of g, which differs from G where T moves with x. The bounds on
x + d, and u >= 0 for inequalities, are bounds on z. The conditions are a linear complementarity problem:

    R_i >= 0 where z_i is at its lower bound,  R_i <= 0 at its upper bound,  R_i = 0 between them.

An active-set method solves it, from the end of the prox step. Its *face* is the set of the i for which it
solves R_i = 0. Each round takes a damped Newton step on the face, as far as the next change of the face.
Weights that may be changed are further unknowns. The method ends when every condition holds to within its
own noise, or when d has grown beyond the tolerance.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.allowances import ROUNDING, coupled_groups, largest_in_group
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.effort import REFUSALS
from spaces.numerics.factorisations import damped_solve, factorised
from spaces.numerics.matrices import (
    add,
    is_dense,
    norm2,
    norm_inf,
    part,
    row_lengths,
    saddle,
    scale_columns,
    scale_rows,
    stack,
    times,
    to_dense,
    to_sparse,
    weighted_sum,
)
from spaces.prox.evidence import CANCELLATION
from spaces.prox.routes.table import Answer
from spaces.sets.functions import Function, Maximum, terms_of
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.linearisation import Linearisation
from vqep.model.kkt.motion import MOVING_SIZE
from vqep.verification.certificate.stationarity.krylov import FaceEquation
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.weights import Weights

# Up to this many variables, an unknown derivative is worth estimating, at one evaluation for each variable.
_MOST_DIFFERENCED = 200
# Up to this many variables, J is made dense, which spares the overhead of sparse factorisations.
_MOST_DENSE = 200
# The changes of the face that are followed. If they run out, x is not certified.
_MOST_ROUNDS = 30
# A condition that has joined or left the face more often than this is degenerate: it holds, at its bound.
_MOST_FLIPS = 2
# A change of the multipliers or the weights counts this many times less than a move of x, since only the
# move is the residual.
_DUAL_DISCOUNT = 1e3
# No condition is asked to hold better than this share of the rounding of the noisiest one that is coupled to
# it, in units of distance. One solve serves them all, and cannot be much more exact in some than in others.
_FINEST_NOISE = 1e-4
# A tenth of the tolerance is a short step. It needs no least squares, and may pass many changes of the face.
_SHORT_STEPS_IN_A_TOLERANCE = 10
# A step goes this factor beyond a change of the face, so that rounding does not leave it just before it.
_OVERSHOOT = 1 + 1e-9
# The conditions are not linear in the weights and d together. So where the weights change, this share of
# the residual is left to the next round.
_LEFT_TO_NEXT_ROUND = 1e-3
# In tolerances: a move so long is unlikely to come back within the tolerance, and the method stops.
_ABANDONED_MOVE = 3
# In tolerances: a rough estimate by GMRES that is so long is refined only if the failure is to be explained.
_HOPELESS_ESTIMATE = 300


def corrected(
    model: LocalModel, function: Function, weights: Weights, answer: Answer, normal: Array, metric: Array
) -> tuple[Array, Weights]:
    """Newton's correction of x, and the weights that go with it.

    Args:
        model: the problem near x.
        function: the first-order model of weights.c @ f(x, .) on which a prox step was taken.
        weights: those of the prox step.
        answer: the end of the prox step, with its multipliers.
        normal: the outward normal of T(x) there.
        metric: the diagonal metric of the prox step.
    """
    move = answer.y - model.x
    # The prox step leaves the gradient metric * move unbalanced, and the move is known only to x's rounding.
    unbalanced = metric * (np.abs(move) + np.finfo(float).eps * np.abs(model.x))
    if not answer.error and (unbalanced <= np.abs(weights.c) @ model.rounding()).all():
        return move, weights
    if model.jacobians is None and move.size <= _MOST_DIFFERENCED:
        model.estimate_jacobians()
    system = _LinearisedConditions(model, function, weights, answer, normal)
    if model.jacobians is None:
        return system.estimate(metric), weights
    try:
        correction = system.solve()
    except REFUSALS:
        # GMRES needs no factorisation. It starts afresh, since `solve` may have moved z.
        return _LinearisedConditions(model, function, weights, answer, normal).estimate(metric), weights
    return correction, system.weights


def sizes_of_normal(gradient_sizes: Matrix, multipliers: Array, field_sizes: Array) -> Array:
    """|u| @ |G|, the sizes of the terms of the normal G' u, as far as their rounding may excuse an error.

    Huge multipliers that cancel each other must excuse nothing. So the sizes are cut off at a multiple of the
    largest entry of the field among the variables that the active constraints couple.
    """
    sizes = np.abs(multipliers) @ gradient_sizes
    if (sizes <= CANCELLATION * field_sizes).all():
        return sizes
    n = field_sizes.size
    active = gradient_sizes[np.flatnonzero(multipliers)]
    if is_dense(active) and n <= _MOST_DENSE:
        groups = coupled_groups(active.T @ active)
    else:
        groups = coupled_groups(saddle(sparse.csr_array((n, n)), to_sparse(active), to_sparse(active)))
    return np.minimum(sizes, CANCELLATION * largest_in_group(field_sizes, groups[:n]))


class _Noise(NamedTuple):
    """How exactly the conditions can hold at the current z.

    Attributes:
        of_conditions: the error to be expected in each entry of R.
        field_sizes: |c| @ |F|, the sizes of the terms that the field adds to the Lagrangian's gradient.
        normal_sizes: |u| @ |G|, the sizes of those that the constraints add.
    """

    of_conditions: Array
    field_sizes: Array
    normal_sizes: Array


class _Scaling(NamedTuple):
    """The units in which one round measures the conditions.

    Attributes:
        linearisation: J and B, with the units that turn conditions and multipliers into distances.
        noise: the error allowed to each entry of R.
        noise_distance: the largest noise on the face, as a distance. It is a unit, and excuses nothing.
        group_distances: for each entry of R, the largest noise that is coupled to it, as a distance.
    """

    linearisation: Linearisation
    noise: Array
    noise_distance: float
    group_distances: Array


class _Direction(NamedTuple):
    """A Newton step: the change of z, and that of the weights' shares, which is empty if they are fixed."""

    z: Array
    shares: Array


class _LinearisedConditions:
    """The complementarity problem of the module's docstring, with the current estimate of its solution.

    Attributes:
        model: the problem near x.
        n: the number of variables, so that z[:n] is d and z[n:] is u.
        region: the set whose constraints and bounds are taken as fixed.
        point: g and G at x.
        field: F. At a kink, it has the gradient of the piece with the largest share.
        hessian: what curved or moving constraints and kinks add to J; None for nothing.
        B: the derivative of g in x.
        lower, upper: the bounds of z.
        z, weights: the current estimate.
    """

    def __init__(
        self, model: LocalModel, function: Function, weights: Weights, answer: Answer, normal: Array
    ) -> None:
        problem = model.problem
        x = model.x
        self.model = model
        self.n = x.size
        self.weights = weights
        self.field = model.field
        # Where differentiating a moving set costs too much, T(x) is held fixed.
        set_moves = problem.moving is not None and self.n <= MOVING_SIZE
        self.region = problem.region if set_moves else model.region
        conditions = Conditions(problem, weights.c, lambda _: weights.c @ model.field, self.region, set_moves)
        self.point = conditions.at(x)
        multipliers = self.point.ordered(answer.multipliers, answer.y, normal)

        self.hessian: Matrix | None = None
        self.B = self.point.G
        active_functions = [h for i, h in self.point.fixed.curved if multipliers[i] > 0]
        hessians_are_costly = self.n > _MOST_DIFFERENCED and any(h.is_opaque for h in active_functions)
        if not hessians_are_costly:
            # Without the curvature of the convex constraints, the correction is only longer.
            with suppress(*REFUSALS):
                self.hessian, self.B = conditions.constraint_derivatives(self.point, multipliers)
        if answer.shares:
            multipliers = np.r_[multipliers, self._add_kinks(function, answer)]

        self.lower = np.r_[self.region.lower - x, np.where(self.point.equal, -np.inf, 0.0)]
        self.upper = np.r_[self.region.upper - x, np.full(multipliers.size, np.inf)]
        self.z = np.r_[answer.y - x, multipliers]

    def _add_kinks(self, function: Function, answer: Answer) -> Array:
        """Restate each maximum in the function by constraints, and return their multipliers.

        The piece with the largest share in the prox step takes the place of the maximum. Each other piece
        gives the constraint piece - top <= 0, whose multiplier is that piece's share.
        """
        x = self.model.x
        gradients = []
        values = []
        multipliers = []
        tops: dict[Function, Function] = {}
        kinks = [(factor, term) for factor, term in terms_of(function) if isinstance(term, Maximum)]
        cancelled: set[Maximum] = set()
        if self.weights.c.min() < 0:
            cancelled = {kink for kink in self.model.kinks if isinstance(kink, Maximum)}
            cancelled -= {kink for _, kink in kinks}
        for (factor, kink), shares in zip(kinks, answer.shares):
            top = kink.parts[int(shares.argmax())]
            tops[kink] = top
            # Under a negative weight, the same kink of another component has been cancelled against this one.
            for twin in cancelled:
                if kink.ratio_to(twin):
                    tops[twin] = twin.parts[int(shares.argmax())]
            for piece, share in zip(kink.parts, shares):
                if piece is not top:
                    gradients.append(piece.partials(x) - top.partials(x))
                    values.append(piece.value(x) - top.value(x))
                    multipliers.append(factor * share)
            self._add_curvature_of_kink(self.model.kinks[kink], factor, shares)

        field = []
        for component in self.model.first_order:
            field.append(
                sum(factor * tops.get(term, term).partials(x) for factor, term in terms_of(component))
            )
        self.field = np.array(field)
        self.point.extend(np.array(values), np.array(gradients))
        self.B = stack([self.B, np.array(gradients)])
        return np.array(multipliers)

    def _add_curvature_of_kink(self, maximum: Maximum, factor: float, shares: Array) -> None:
        """Put the mean of the pieces' Hessians into J, in place of the maximum's own, which J has already."""
        for share, function in [*zip(shares, maximum.parts), (-1.0, maximum)]:
            hessian = function.hessian(self.model.x)
            if hessian is not None:
                self.hessian = add(self.hessian, factor * share * hessian)

    def solve(self) -> Array:
        """The correction d, by the active-set method. If none is found, a move longer than the tolerance."""
        model = self.model
        n = self.n
        extent = np.abs(model.x) + model.tol
        gradient_sizes = abs(self.point.G)
        constraint_noise = ROUNDING * ((gradient_sizes + abs(self.B)) @ extent + np.abs(self.point.g))
        face = np.zeros(self.z.size, bool)
        flips = np.zeros(self.z.size)
        J = None
        for count in range(_MOST_ROUNDS):
            watch_clock()
            if J is None or self.weights.shares is not None:  # J changes only with the weights.
                J = self._jacobian()
            R = self._residuals(J, self.z, self.weights.c)
            violations = self._violations(R)
            noise = self._noise(extent, gradient_sizes, constraint_noise)
            if (violations <= noise.of_conditions).all():
                return self.z[:n]

            between_bounds = (self.z > self.lower) & (self.z < self.upper)
            last_face = face
            face = between_bounds | (violations > noise.of_conditions) | (flips > _MOST_FLIPS)
            if count > 0:
                flips[face != last_face] += 1
            scaling = self._scaling(J, face, noise)
            # This wider allowance is for the error of a solve, so it does not apply before the first.
            if count > 0 and (violations <= scaling.noise).all():
                return self.z[:n]

            degenerate = ~between_bounds & (flips > _MOST_FLIPS)
            direction = self._unblocked_direction(R, scaling, face, degenerate)
            t = self._step_size(J, R, scaling, face, direction)
            self.z = np.clip(self.z + t * direction.z, self.lower, self.upper)
            self.weights = self.weights.shifted(model.cone, t * direction.shares)
            if not model.space.norm(self.z[:n]) <= _ABANDONED_MOVE * model.tol:  # NaN ends it too.
                break
        return self._failing_move()

    def _failing_move(self) -> Array:
        """The current move if it is longer than the tolerance, and otherwise a move of two tolerances."""
        model = self.model
        move = np.nan_to_num(self.z[: self.n], nan=model.size)
        if model.space.norm(move) > model.tol:
            return move
        return np.full(self.n, 2 * model.tol / model.space.norm(np.ones(self.n)))

    def _jacobian(self) -> Matrix:
        """J under the current weights."""
        assert self.model.jacobians is not None
        J = add(weighted_sum(self.weights.c, self.model.jacobians), self.hessian)
        if J.ndim == 1 or self.n <= _MOST_DENSE:
            return to_dense(J)
        return J

    def _residuals(self, J: Matrix, z: Array, c: Array) -> Array:
        """R(z) under the weights c."""
        d = z[: self.n]
        u = z[self.n :]
        return np.r_[c @ self.field + J @ d + u @ self.point.G, -self.point.g - self.B @ d]

    def _violations(self, R: Array) -> Array:
        """By how much each condition fails. At a bound, a residual that pushes against it is no failure."""
        z = self.z
        # At its lower bound only a negative residual fails, at its upper bound only a positive one, and
        # where the two bounds meet, none.
        signed = np.where(z <= self.lower, np.minimum(R, 0), R)
        counts = (z < self.upper) | ((R > 0) & (z > self.lower))
        # A product with the mask, unlike a selection, keeps a NaN, which then fails every test.
        return np.abs(signed * counts)

    def _noise(self, extent: Array, gradient_sizes: Matrix, constraint_noise: Array) -> _Noise:
        """The noise at the current z. The arguments do not depend on z: |x| + tol, |G| and the noise of g."""
        n = self.n
        weight_sizes = np.abs(self.weights.c)
        field_sizes = weight_sizes @ np.abs(self.field)
        normal_sizes = sizes_of_normal(gradient_sizes, self.z[n:], field_sizes)
        gradient_noise = weight_sizes @ self.model.noise + ROUNDING * (normal_sizes + field_sizes)
        if self.hessian is not None:
            gradient_noise += ROUNDING * times(abs(self.hessian), extent)
        return _Noise(np.r_[gradient_noise, constraint_noise], field_sizes, normal_sizes)

    def _scaling(self, J: Matrix, face: Index, noise: _Noise) -> _Scaling:
        """The units of the conditions on this face, and their noise with a floor under it."""
        model = self.model
        free_variables = np.flatnonzero(face[: self.n])
        groups = self._groups(J, face)
        # A row of J that vanishes gets the slope that would cancel its terms over the size of its variable.
        # If it has no terms either, it gets the largest slope in its group.
        least_slopes = (noise.field_sizes + noise.normal_sizes) / model.sizes
        slopes = np.maximum(row_lengths(J[:, free_variables]), least_slopes)
        if not slopes.all():
            slopes = np.where(slopes > 0, slopes, largest_in_group(slopes, groups[: self.n]))
        # `Linearisation` takes scales from F, and c @ F itself may have cancelled to nothing.
        self.point.F = noise.field_sizes
        linearisation = Linearisation(self.region, self.point, J, -self.B, slopes)
        units = np.r_[linearisation.stiffness, linearisation.lengths]
        distances = largest_in_group(noise.of_conditions / units, groups)
        distances[distances == 0] = ROUNDING * model.tol
        floored = np.maximum(noise.of_conditions, _FINEST_NOISE * distances * units)
        return _Scaling(linearisation, floored, norm_inf(distances[face]), distances)

    def _groups(self, J: Matrix, face: Index) -> Index:
        """A label for each condition, which those share that Newton's equation on the face couples."""
        n = self.n
        (unknowns,) = np.nonzero(face)
        free = unknowns[unknowns < n]
        active = unknowns[free.size :] - n
        system = saddle(part(J, free, free), part(self.point.G, active, free), part(self.B, active, free))
        # Each condition off the face is a group of its own.
        groups = np.arange(face.size) + face.size
        groups[unknowns] = coupled_groups(system)
        if self.weights.shares is not None:  # Weights that may change couple all that they enter.
            weighted = groups[free[self._depends_on_weights()[free]]]
            is_weighted = np.bincount(weighted, minlength=2 * face.size) > 0
            groups[is_weighted[groups]] = weighted.min(initial=face.size)
        return groups

    def _depends_on_weights(self) -> Index:
        """The mask of the variables in which some criterion's derivative is not 0 within the tolerance."""
        model = self.model
        return np.asarray((np.abs(self.field) > model.tol * model.slopes).any(axis=0))

    def _unblocked_direction(self, R: Array, scaling: _Scaling, face: Index, degenerate: Index) -> _Direction:
        """The Newton step on the face, without the unknowns that a long step would push through a bound.

        A step is long if it moves x by more than the tolerance. A short one is left to be clipped.

        Args:
            R, scaling: the residuals at the current z, and the units in which they are measured.
            face: the mask of the conditions to solve, and of the unknowns that may change.
            degenerate: the mask of the unknowns on a bound that keep joining and leaving the face. They stay.
        """
        direction = self._direction(R, scaling, face, degenerate)
        at_bound_ahead = np.where(direction.z < 0, self.z <= self.lower, self.z >= self.upper)
        blocked = at_bound_ahead & (direction.z != 0)
        # A long step through a bound proves nothing about the distance to a solution.
        if blocked.any() and self.model.space.norm(direction.z[: self.n]) > self.model.tol:
            return self._direction(R, scaling, face & ~blocked, degenerate)
        return direction

    def _step_size(self, J: Matrix, R: Array, scaling: _Scaling, face: Index, direction: _Direction) -> float:
        """The share of the Newton step to take: up to the first change of the face, but not a tiny way."""
        model = self.model
        z = self.z
        new_weights = self.weights.shifted(model.cone, direction.shares)
        change = self._residuals(J, z + direction.z, new_weights.c) - R
        # The face changes where an unknown meets a bound, or where a residual off the face changes sign.
        to_bounds = np.where(direction.z < 0, self.lower - z, self.upper - z) / direction.z
        to_sign_changes = np.where(face, np.inf, -R / change)
        breakpoints = np.r_[to_bounds, to_sign_changes]
        first = breakpoints[breakpoints > 0].min(initial=1.0)

        dual_length = norm_inf(direction.z[self.n :] * scaling.linearisation.reach)
        length = model.space.norm(direction.z[: self.n]) + dual_length / _DUAL_DISCOUNT
        least = model.tol  # This serves where only the weights change.
        if length != 0:
            least = model.tol / (_SHORT_STEPS_IN_A_TOLERANCE * length)
        return min(max(first * _OVERSHOOT, least), 1.0)

    def _direction(self, R: Array, scaling: _Scaling, face: Index, degenerate: Index) -> _Direction:
        """The damped Newton step for R = 0 on the face, in which the `degenerate` unknowns stay put.

        The system M s = side is scaled so that the unknowns are distances and all rows have the same noise.
        The damping is what that noise can do within the tolerance. So a direction in which M is smaller, as
        along a continuum of solutions, adds nothing to the step.

        The proximal step, with (M + damping I) s = side, is cheap and comes first. If it is not short, the
        step is Levenberg and Marquardt's, which minimises |M s - side|^2 + |damping s|^2 and may change the
        weights. What that cannot remove is followed downhill by a proximal step, which is then long.
        """
        model = self.model
        n = self.n
        (unknowns,) = np.nonzero(face)
        free = unknowns[unknowns < n]
        active = unknowns[free.size :] - n
        M, units = scaling.linearisation.on_face(free, active)
        row_factors = scaling.noise_distance / scaling.noise[unknowns]
        column_factors = np.where(unknowns < n, 1.0, _DUAL_DISCOUNT)
        M = scale_columns(scale_rows(row_factors * units, M), column_factors)
        side = -row_factors * R[unknowns]
        damping = scaling.noise_distance / model.tol
        proximal_solve = factorised(add(M, np.full(unknowns.size, damping)))

        share_directions = self.weights.face_directions(model)
        share_steps = np.zeros(len(share_directions))
        solution = None
        if proximal_solve is not None and not degenerate.any():
            solution = proximal_solve(side)
        if solution is None or not norm2(solution) <= model.tol / _SHORT_STEPS_IN_A_TOLERANCE:  # Or NaN.
            M = scale_columns(M, np.where(degenerate[unknowns], 0.0, 1.0))
            weight_rows = self._weight_derivatives(share_directions, free, row_factors)
            weight_units = self._weight_units(weight_rows, scaling, unknowns)
            weight_rows = scale_rows(weight_units, weight_rows)
            solution, share_steps, remainder = self._least_squares(M, weight_rows, side, damping)
            share_steps = share_steps * weight_units
            allowed = scaling.noise_distance
            if len(share_directions):
                allowed = max(allowed, _LEFT_TO_NEXT_ROUND * norm_inf(side))
            if proximal_solve is not None and norm_inf(remainder) > allowed:
                solution = solution + proximal_solve(remainder)

        distance_per_unit = np.r_[np.ones(n), scaling.linearisation.reach]
        change = np.zeros(face.size)
        change[unknowns] = solution * column_factors / distance_per_unit[unknowns]
        if not len(share_directions):
            return _Direction(change, np.zeros(0))
        return _Direction(change, share_steps @ share_directions)

    def _weight_derivatives(self, share_directions: Array, free: Index, row_factors: Array) -> Array:
        """How the scaled conditions on the face change along each direction of the shares, one a row."""
        if not len(share_directions):
            return np.zeros((0, row_factors.size))
        vertices = self.model.cone.vertices
        weight_directions = share_directions
        if vertices is not None:
            weight_directions = share_directions @ vertices
        # The weights enter the conditions of the free variables, which come first, and no constraint.
        derivatives = np.zeros((len(share_directions), row_factors.size))
        derivatives[:, : free.size] = (weight_directions @ self.field)[:, free] * row_factors[: free.size]
        return derivatives

    def _weight_units(self, weight_rows: Array, scaling: _Scaling, unknowns: Index) -> Array:
        """The step along each direction of the shares that counts as a move of x by one."""
        # The rows are in the unit of the noisiest condition of all. Each is put back into that of its group.
        own_units = scaling.group_distances[unknowns] / scaling.noise_distance
        lengths = row_lengths(weight_rows * own_units)
        sizes = self.model.sizes
        size = sizes[self._depends_on_weights()].max(initial=sizes.min())
        return _DUAL_DISCOUNT / np.maximum(lengths, size)

    def _least_squares(
        self, M: Matrix, weight_rows: Array, side: Array, damping: float
    ) -> tuple[Array, Array, Array]:
        """Solve M s + w @ weight_rows = side by damped least squares. Return s, w and the remainder."""
        weight_columns = weight_rows.T
        if is_dense(M):
            extended = np.c_[M, weight_columns]
        else:
            extended = sparse.hstack([M, weight_columns], format="csr")
        solution = damped_solve(extended, side, damping)
        if solution is None:
            solution = np.zeros(extended.shape[1])
        remainder = side - extended @ solution
        return solution[: side.size], solution[side.size :], remainder

    def estimate(self, metric: Array) -> Array:
        """The correction on the prox step's face by GMRES, where the Jacobian is known only by its action.

        The face is not checked afterwards, so the prox step itself is returned if it is the longer one.
        """
        model = self.model
        n = self.n
        prox_move = self.z[:n]
        between_bounds = (self.z > self.lower) & (self.z < self.upper)
        (free,) = np.nonzero(between_bounds[:n])
        (active,) = np.nonzero(between_bounds[n:])
        if not free.size:
            return prox_move
        equation = FaceEquation(
            model, self.weights.c, metric, free, part(self.point.G, active, free), self.hessian
        )
        onto_bounds = np.where(between_bounds[:n], 0, prox_move)
        for along_face in equation.solutions(prox_move):
            correction = self.region.clip(model.x + along_face + onto_bounds) - model.x
            if not model.thorough and model.space.norm(correction) > _HOPELESS_ESTIMATE * model.tol:
                break
        return max(correction, prox_move, key=model.space.norm)
