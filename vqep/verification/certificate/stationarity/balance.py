"""Stationarity at a kink, where the weights and the subgradients must be found together.

The criteria are v @ f(x, .) for the vertices v of the base of C+. These are convex if f is C-convex, though
its own components need not be. By `subgradients.py`, a point is stationary if it lies on its face, and some
coefficients w in their cone give the *balance* G w = 0.

1. x is moved onto the kinks and the constraints that are near it.
2. One conic program proposes w there.
3. Newton's method refines the point and w together.

Nothing of that is believed. A balance counts only if the point is within the tolerance of x, and the problem,
evaluated afresh there, meets the face's equations and G w = 0 to within rounding, entry by entry. So the
derivatives that Newton's method uses may be rough: it holds a moving set fixed during each step.

Finding no balance refutes nothing.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.factorisations import damped_solve
from spaces.numerics.matrices import (
    add,
    is_dense,
    scale_columns,
    scale_rows,
    stack,
    times,
    to_dense,
    to_sparse,
    weighted_sum,
)
from spaces.numerics.stalls import StallCounter
from spaces.prox.evidence import CANCELLATION
from spaces.sets.affine_norms import opened
from spaces.sets.functions import combine
from vqep.verification.certificate.stationarity.correction import sizes_of_normal
from vqep.verification.certificate.stationarity.joint_program import proposed_coefficients
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.subgradients import Subgradients
from vqep.verification.certificate.stationarity.weights import NEGLIGIBLE_SHARE

NEGLIGIBLE_SLACK = 1e-7
"""In tolerances: the slack that a solver's rounding leaves in an active row."""

# In tolerances: how near a kink must be to count as active. The solution need not lie on every kink that is
# within the tolerance, so smaller radii follow.
_RADII = (1.0, 1e-3, NEGLIGIBLE_SLACK)
# Newton's method needs two or three rounds, but converges only linearly at a flat minimum or in a moving set.
_MOST_ROUNDS = 60
# It stops after so many rounds in a row that leave more than this share of the least error so far.
_PATIENCE = 2
_PROGRESS = 0.95
# The equations are scaled to the size 1. This damping keeps their rounding from moving the unknowns.
_DAMPING = 1e-13
# A ball's slack is measured in at least this share of its radius, so that a step can leave the rim inwards.
_LEAST_SLACK = 1e-9
# A sparse equation with more terms is cut up. This trades the fill of each part against their number.
_LONGEST_ROW = 100
# A step weighs the face's equations so much more, since they can be met exactly where the balance cannot.
_FACE_PRIORITY = 1e3
# A coefficient that has shrunk to this share of its proposed size is on its way to 0, and is put there.
_CANCELLED_SHARE = 1e-6


class Balance(NamedTuple):
    """A stationary point near x, with what makes it so.

    Attributes:
        point: where the conditions hold.
        shares: the weight of each vertex.
        multipliers: those of the inequalities, the equalities and the functions of T(x), in this order.
        normal: the outward normal of T(x) that balances the criteria's subgradient.
        has_kinked_constraint: whether that normal is more than a combination of gradients.
    """

    point: Array
    shares: Array
    multipliers: Array
    normal: Array
    has_kinked_constraint: bool


def find_balance(model: LocalModel, vertices: Array) -> Balance | None:
    """A checked balance within the tolerance of x, under a mixture of these weights (rows); or None."""
    return _balance_of_terms(model, vertices) or _balance_of_inner_norms(model, vertices)


def _balance_of_inner_norms(model: LocalModel, vertices: Array) -> Balance | None:
    """A balance on the kinks of norms that lie inside smooth functions, which the chain rule makes terms."""
    if model.f.smooth:
        return None
    lifted = model.f._with_norms_lifted(model.x, model.tol)
    if lifted is None:
        return None
    problem = copy(model.problem)
    problem.bifunction = lifted
    try:
        lifted_model = LocalModel(problem, model.x, model.region, model.tol, model.thorough)
    except EvaluationError:
        return None
    balance = _balance_of_terms(lifted_model, vertices)
    if balance is None:
        return None
    # Off those kinks, the lifted formulas say nothing of f.
    if model.f._with_norms_lifted(balance.point, NEGLIGIBLE_SLACK * model.tol) is not lifted:
        return None
    return balance


def _balance_of_terms(model: LocalModel, vertices: Array) -> Balance | None:
    """A balance on the kinks of the terms of f and of the constraints."""
    search = _Search(model, vertices)
    last_size = None
    for radius in _RADII:
        try:
            found = search.subgradients(model.x, radius * model.tol)
            if not found.kink_count:
                return None
            if found.size == last_size or not found.is_regular:
                continue
            last_size = found.size
            balance = search.on_face(found)
        except (EmptySetError, EvaluationError, SubproblemError):
            continue
        if balance is not None:
            return balance
    return None


class _Equations(NamedTuple):
    """The equations values + derivatives @ step = 0, with the error that each value is allowed."""

    values: Array
    derivatives: Matrix
    allowances: Array

    @property
    def error(self) -> float:
        """The largest value, in units of its allowance. They hold if that is at most 1; it may be NaN."""
        nonzero = self.values != 0
        return float(np.max(np.abs(self.values[nonzero]) / self.allowances[nonzero], initial=0.0))

    def solution(self, units: Array) -> Array:
        """The least step that solves them, when each unknown is measured in its unit."""
        # An equation without an allowance has no terms.
        factors = ROUNDING / np.where(self.allowances > 0, self.allowances, np.inf)
        M = scale_columns(scale_rows(factors, self.derivatives), units)
        if not is_dense(M):
            M = _with_short_rows(M)
        side = np.zeros(M.shape[0])
        side[: factors.size] = -factors * self.values
        step = damped_solve(M, side, _DAMPING)
        if step is None:
            raise SubproblemError("the equations of a kink are singular")
        return step[: units.size] * units


class _Search:
    """The three steps of the module's docstring.

    Attributes:
        model: the problem near x.
        vertices: the weights in C+ that make the criteria, one a row.
    """

    def __init__(self, model: LocalModel, vertices: Array) -> None:
        self.model = model
        self.vertices = vertices

    @cached_property
    def smooth(self) -> LocalModel:
        """The model of f without its norms, whose curvature near their kinks would swamp every scale."""
        model = self.model
        problem = copy(model.problem)
        problem.bifunction = model.f.without_norms(model.x, model.space)._without_curved_norms()
        return LocalModel(problem, model.x, model.region, model.tol, model.thorough)

    def subgradients(self, point: Array, radius: float) -> Subgradients:
        """The subgradients of the criteria and the normals of T, at x or at a point near it."""
        watch_clock()
        model = self.model
        if point is model.x:
            sections = model.sections
            region = model.region
        else:
            sections = model.f.sections(point, model.space)
            region = model.problem.feasible_set(point)
        components = [opened(section) for section in sections]
        # Constraints in cvxpy are left out. What is stationary over a larger set is so over T(x).
        return Subgradients([combine(components, v) for v in self.vertices], region, point, radius)

    def on_face(self, found: Subgradients) -> Balance | None:
        """A balance on the face of these subgradients."""
        face = self._face(found)
        if not face.error <= 1:
            moved = self._moved(found, face.solution(np.full(found.x.size, self.model.tol)))
            if moved is None:
                return None
            found = moved
        for w in self._proposals(found):
            balance = self._refined(found, w)
            if balance is not None:
                return balance
        return None

    def _face(self, found: Subgradients) -> _Equations:
        """The equations of the face, in the move of the point."""
        return _Equations(*found.face(NEGLIGIBLE_SLACK * self.model.tol))

    def _moved(self, found: Subgradients, move: Array) -> Subgradients | None:
        """The subgradients after a move; None if it leaves the tolerance of x, or is not finite."""
        model = self.model
        point = model.problem.region.clip(found.x + move)
        if not model.space.norm(point - model.x) <= model.tol:
            return None
        moved = self.subgradients(point, found.radius)
        if not moved.is_regular or not moved.kink_count:
            return None
        return moved

    def _proposals(self, found: Subgradients) -> Iterator[Array]:
        """The conic program's coefficients: without the negligible ones, if there are any, and as they are.

        Negligible weights are the last to come back. A criterion with a positive weight counts as tied, so a
        solver's error must not pass for one.
        """
        floors = np.abs(self.vertices) @ self.smooth.slopes * self.smooth.sizes
        w, units = proposed_coefficients(found, *found.matrices(), floors)
        if not np.isfinite(w).all():
            return
        count = len(self.vertices)
        is_negligible = w / units < NEGLIGIBLE_SHARE  # In these units, the weights add up to 1.
        is_negligible[found.signed] = False
        if is_negligible[count:].any():
            yield np.where(is_negligible, 0.0, w)
        is_negligible[count:] = False
        if is_negligible.any():
            yield np.where(is_negligible, 0.0, w)
        yield w

    def _refined(self, found: Subgradients, w: Array) -> Balance | None:
        """Newton's method from these coefficients, until the conditions hold or it makes no progress."""
        n = found.x.size
        cancelled = _CANCELLED_SHARE * np.abs(w)
        stalls = StallCounter(_PROGRESS)
        for _ in range(_MOST_ROUNDS):
            w = found.into_cone(w)
            if not w[: len(self.vertices)].any():
                return None
            balance = self._balance(found, w)
            face = self._face(found)
            if balance.error <= 1 and face.error <= 1:
                return self._confirmed(found, w, balance)
            stalls.record(max(balance.error, face.error))
            if stalls.count > _PATIENCE:
                return None

            step = self._newton_step(found, w, balance, face)
            moved = self._moved(found, step[:n])
            if moved is None or moved.roots != found.roots:  # The coefficients would mean something else.
                return None
            found = moved
            w = w + step[n : n + w.size]
            w[np.abs(w) < cancelled] = 0.0
        return None

    def _balance(self, found: Subgradients, w: Array) -> _Equations:
        """The equations G w = 0, in the move of the point and the change of w."""
        smooth = self.smooth
        count = len(self.vertices)
        G, term_sizes = found.matrices()
        c = w[:count] @ self.vertices
        magnitudes = found.magnitudes(w)
        is_of_criteria = np.array(found.roots) < count
        of_criteria = term_sizes @ np.where(is_of_criteria, magnitudes, 0.0)
        of_constraints = sizes_of_normal(term_sizes.T, np.where(is_of_criteria, 0.0, magnitudes), of_criteria)
        sizes = of_criteria + of_constraints

        if smooth.jacobians is None:
            J = np.abs(c) @ smooth.slopes  # A diagonal stands in for a Jacobian that is too dear.
        else:
            J = weighted_sum(c, smooth.jacobians)
        # A gradient is known only as well as the point, whose rounding its curvature magnifies.
        magnified = np.zeros(found.x.size)
        for coefficient, factor, function in found.curvatures:
            hessian = function.hessian(found.x)
            if hessian is not None:
                J = add(J, factor * w[coefficient] * hessian)
                magnified += max(factor, 0.0) * w[coefficient] * times(abs(hessian), np.abs(found.x))
        # Beside its kink, a norm's curvature is huge and does not last. It must not excuse a real error.
        sizes += np.minimum(magnified, CANCELLATION * sizes)
        allowances = w[:count] @ np.abs(self.vertices) @ smooth.noise + ROUNDING * sizes

        values = G @ w
        if not smooth.f.affine:
            # The model computes entries that cancel with more digits than the sections do.
            values += c @ (smooth.field_at(found.x) - smooth.f.field(found.x, smooth.space))
        return _Equations(values, _side_by_side(J, G), allowances)

    def _newton_step(self, found: Subgradients, w: Array, balance: _Equations, face: _Equations) -> Array:
        """The move of the point, followed by the change of w and by that of the balls' slacks.

        Each coefficient and each slack is measured in its own size. So a small one hardly changes, and the
        step stays in the cone unless it must leave it.
        """
        n = found.x.size
        magnitudes = found.magnitudes(w)
        links = found.links()
        rims, slacks = _rims(found, w)
        parents = [*found.family_parents, *[ball.parent for ball in found.balls]]
        width = n + w.size + slacks.size
        is_small = is_dense(balance.derivatives)
        derivatives = [
            _placed(balance.derivatives, 0, width, is_small),
            _placed(face.derivatives, 0, width, is_small),
            _placed(links, n, width, is_small),
            _placed(rims, n, width, is_small),
        ]
        equations = _Equations(
            np.r_[balance.values, face.values, np.zeros(len(parents))],
            stack(derivatives),
            np.r_[balance.allowances, face.allowances / _FACE_PRIORITY, ROUNDING * w[parents]],
        )
        # A multiple of w is no change, so the criterion with the largest weight keeps it.
        magnitudes[w[: len(self.vertices)].argmax()] = 0.0
        return equations.solution(np.r_[np.full(n, self.model.tol), magnitudes, slacks])

    def _confirmed(self, found: Subgradients, w: Array, balance: _Equations) -> Balance | None:
        """The balance, unless it rests on an entry of the field that is 0 only in floating point."""
        count = len(self.vertices)
        c = w[:count] @ self.vertices
        smooth = self.smooth
        if not smooth.f.affine:
            at_end = LocalModel(smooth.problem, found.x, smooth.region, smooth.tol, thorough=False)
            computed = smooth.field_at(found.x)
            at_end.mend_by_secant(c, balance.values)
            if not balance._replace(values=balance.values + c @ (at_end.field - computed)).error <= 1:
                return None

        region = self.model.region
        multipliers = np.zeros(region.row_count + len(region.functions))
        multipliers[found.constraints] = w[found.multipliers]
        G, _ = found.matrices()
        normal = G @ np.where(np.array(found.roots) < count, 0.0, w)
        return Balance(found.x, w[:count], multipliers, normal, found.has_kinked_constraint)


def _rims(found: Subgradients, w: Array) -> tuple[Matrix, Array]:
    """The derivatives of norm(u, q) + slack - t = 0 for each ball, in w and the slacks; and their units."""
    count = len(found.balls)
    slacks = np.zeros(count)
    rows: list[int] = []
    columns: list[int] = []
    entries: list[float] = []
    for i, ball in enumerate(found.balls):
        u = w[ball.members]
        slacks[i] = max(w[ball.parent] - ball.norm.value(u), _LEAST_SLACK * w[ball.parent])
        rows += [i] * (u.size + 2)
        columns += [*ball.members, w.size + i, ball.parent]
        entries += [*ball.norm.partials(u), 1.0, -1.0]
    places = (np.array(rows, int), np.array(columns, int))
    return sparse.csr_array((np.array(entries), places), (count, w.size + count)), slacks


def _with_short_rows(M: Matrix) -> Matrix:
    """The same sparse equations with each long row cut into parts, since it would fill a factorisation.

    Each part but the first is a new row that equals a new unknown, and the first part adds those unknowns.
    """
    M = sparse.csr_array(M)
    height, width = M.shape
    lengths = np.diff(M.indptr)
    rows = np.repeat(np.arange(height), lengths)
    parts = (np.arange(M.nnz) - M.indptr[rows]) // _LONGEST_ROW
    added = np.maximum(lengths - 1, 0) // _LONGEST_ROW
    owners = np.repeat(np.arange(height), added)
    new = np.arange(owners.size)
    rows = np.where(parts > 0, height + (np.cumsum(added) - added)[rows] + parts - 1, rows)
    entries = np.r_[M.data, np.ones(new.size), -np.ones(new.size)]
    places = (np.r_[rows, owners, height + new], np.r_[M.indices, width + new, width + new])
    return sparse.csr_array((entries, places), (height + new.size, width + new.size))


def _side_by_side(J: Matrix, G: Matrix) -> Matrix:
    """The matrix (J, G), which is dense if G is. A vector J stands for a diagonal matrix."""
    if is_dense(G):
        return np.c_[to_dense(J), G]
    return sparse.hstack([to_sparse(J), G], format="csr")


def _placed(block: Matrix, first_column: int, width: int, dense: bool) -> Matrix:
    """The block, with columns of zeros before and after it."""
    height, block_width = block.shape
    after = width - first_column - block_width
    if dense:
        return np.c_[np.zeros((height, first_column)), to_dense(block), np.zeros((height, after))]
    zeros = [sparse.csr_array((height, count)) for count in (first_column, after)]
    return sparse.hstack([zeros[0], sparse.csr_array(block), zeros[1]], format="csr")
