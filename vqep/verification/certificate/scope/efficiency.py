"""From a weak solution to an efficient one: is there a way from x that gains somewhere and loses nowhere?

Let x minimise c @ f(x, .) over T(x). A point that loses in no criterion can then only *tie* with x in the
criteria that have a positive share in c. The others are *free* to gain. So x is efficient if no criterion is
free, or if x is a strict minimiser. Otherwise a dominating point is sought by cutting planes:

1. Take a prox step on the largest of the free criteria, in their first-order models, over the part of T(x)
   in which no tied criterion rises.
2. If the step is short, they cannot all gain. Those with a multiplier can only tie, and join the tied ones.
3. If it is long, test points along it. A point may be a witness. Or a criterion that ties to first order is
   seen to rise, and its gradient there gives a cut through x that excludes the direction.

A curved constraint that holds x is treated like a tie, since with it T(x) may leave no room but x itself.
"""

from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from spaces.backends.scipy import null_space
from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.backtracking import step_lengths
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import add, norm2, row_lengths, to_dense
from spaces.sets.functions import Function, Maximum, Quadratic, combine
from spaces.sets.region import Region
from vqep.verification.certificate.scope.witnesses import VERTEX_ERROR, Finding, WitnessTest
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.steps import residual
from vqep.verification.certificate.stationarity.weights import INTERIOR_MARGIN, Weights, prox, scaled_vertices

# Each round costs a prox step. If they run out, the search for a witness over all of T(x) takes over.
_MOST_ROUNDS = 60
# The most variables for which a dense Hessian, or a dense basis of the face, is worth building.
_MOST_DENSE = 200
# In tolerances: a move so short may be the error of x itself.
_NEGLIGIBLE_MOVE = 10
# A smaller multiplier of a criterion, out of a total of 1, is a solver's error.
_NEGLIGIBLE_SHARE = 1e-9
# Each point that is tested along a step is this many times nearer to x than the last.
_SHORTENING = 4
# The relative error of a slope by differences.
_SLOPE_ERROR = 1e-9
# A Hessian by differences is known about this well, relative to its rows. Less curvature does not count.
_LEAST_CURVATURE = 1e-4
# Normals that differ by less than about this angle count as one. A wider face is on the safe side.
_SAME_NORMAL = 1e-4
_SHORTEST_NORMAL = 1e-300  # Keeps a gradient of 0 from dividing by zero.


class Criteria(NamedTuple):
    """Weights in C+: those in which a point that dominates x can only tie, and those in which it may gain."""

    tied: list[Array]
    free: list[Array]


class _Face(NamedTuple):
    """The constraints that hold x back.

    Attributes:
        normals: their gradients, one a row, with those of the bounds.
        curved: from each curved one among them to its multiplier.
    """

    normals: Array
    curved: dict[Function, float]


class _Trial(NamedTuple):
    """What the points along a step have shown: a witness, or the normal of a cut, or neither."""

    witness: Array | None
    cut: Array | None


def split_criteria(model: LocalModel, weights: Weights) -> Criteria:
    """The criteria that these weights tie to their values at x, and those that they leave free to gain."""
    if weights.shares is not None:
        vertices = scaled_vertices(model)
        if vertices is not None:
            return Criteria(tied=list(vertices[weights.shares > 0]), free=list(vertices[weights.shares == 0]))
    if model.cone.dual().contains_interior(weights.c, INTERIOR_MARGIN):
        return Criteria(tied=[weights.c], free=[])
    # Without a list of criteria, the centre of C+ stands for the free ones: any gain lowers it.
    return Criteria(tied=[weights.c], free=[model.cone.center])


def dominating_point(test: WitnessTest) -> Finding:
    """Search near a stationary point for one that dominates it. A failed subproblem leaves that open."""
    criteria = split_criteria(test.model, test.step.weights)
    if not criteria.free:
        return Finding(None, exhaustive=True)
    finding = _search_near(test, criteria)
    if finding.witness is not None or (finding.exhaustive and test.is_feasible(test.x)):
        return finding
    # An x that is outside T(x) by its error may be lower in some criterion than every point of T(x), so that
    # none ties with it. The end of Newton's correction is inside, and is the point that x stands for.
    retest = _corrected_test(test)
    if retest is None:
        return finding
    return _search_near(retest, criteria)


def _search_near(test: WitnessTest, criteria: Criteria) -> Finding:
    """`dominating_point` for the test's own point, where some criteria have no weight."""
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        face = _active_face(test)
        if _is_strict_minimiser(test.model, test.step.weights.c, face):
            return Finding(None, exhaustive=True)
        return _cutting_planes(test, criteria, face)
    return Finding(None, exhaustive=False)


def at_corrected_point(test: WitnessTest, witness: Array) -> WitnessTest | None:
    """The test at the end of Newton's correction, if the witness may owe its tie to the error of x.

    Beside a kink, an error e costs a criterion about e. That pays for a move of sqrt(e) along the kink, in
    which another criterion gains. So x is dominated from far beyond the tolerance, although the point that
    it stands for may be efficient.

    Returns None unless that point is stationary within the rest of the tolerance, and withstands the witness.
    """
    retest = _corrected_test(test)
    correction = test.step.correction
    if retest is None or correction is None:
        return None
    # A witness may have the same error as x, so it is tried with the same correction as well.
    with suppress(EvaluationError, SubproblemError):
        if not retest.refutes(witness) and not retest.refutes(witness + correction):
            return retest
    return None


def _corrected_test(test: WitnessTest) -> WitnessTest | None:
    """The test at the end of Newton's correction, if that is stationary within the rest of the tolerance."""
    model = test.model
    correction = test.step.correction
    if correction is None or correction.shape != model.x.shape or not correction.any():
        return None
    problem = model.problem
    point = problem.region.clip(model.x + correction)
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        corrected = LocalModel(problem, point, problem.feasible_set(point), model.tol, model.thorough)
        step = residual(corrected, test.step.weights)
        if not model.space.norm(point - model.x) + step.residual <= model.tol:  # NaN fails too.
            return None
        return WitnessTest(corrected, test.concept, step)
    return None


def _cutting_planes(test: WitnessTest, criteria: Criteria, face: _Face) -> Finding:
    """The search of the module's docstring."""
    model = test.model
    x = model.x
    newly_tied, free = criteria
    # The curved constraints that hold x give way to their tangents, and come back as cuts where they bend.
    others = tuple(h for h in model.region.functions if h not in face.curved)
    region = replace(model.region, functions=others)
    if region.has_bounds:  # The room that the error of x leaves before a bound is no source of gain.
        lower = np.where(test.margins.is_within_error(region.lower - x), x, region.lower)
        upper = np.where(test.margins.is_within_error(region.upper - x), x, region.upper)
        region = replace(region, lower=np.maximum(lower, region.lower), upper=np.minimum(upper, region.upper))
    for h in face.curved:
        region = region.meet(_half_space(h.partials(x), x))

    for _ in range(_MOST_ROUNDS):
        for c in newly_tied:
            region = _without_rise(model, region, c)
        newly_tied = []
        free = [_in_units_of_gain(model, c) for c in free]
        metric = model.metric(np.abs(free).mean(axis=0))
        # With unit vectors as labels, the answer's weights are the multipliers of the criteria.
        worst_free = Maximum([_first_order_model(model, c) for c in free], list(np.eye(len(free))))
        answer = prox(model, worst_free, metric, region)
        move = answer.y - x
        length = model.space.norm(move)
        if length <= _NEGLIGIBLE_MOVE * model.tol:
            assert answer.weights is not None
            newly_tied = [c for c, share in zip(free, answer.weights) if share > _NEGLIGIBLE_SHARE]
            free = [c for c, share in zip(free, answer.weights) if share <= _NEGLIGIBLE_SHARE]
            if not free:
                return Finding(None, exhaustive=True)
            continue
        trial = _try_along(test, face, move, length)
        if trial.cut is None:  # There is a witness, or nothing gains beyond its margin.
            return Finding(trial.witness, exhaustive=True)
        region = region.meet(_half_space(trial.cut, x))
    return Finding(None, exhaustive=False)


def _half_space(normal: Array, x: Array) -> Region:
    """The y with normal @ (y - x) <= 0."""
    return Region.sublevel(x.size, Quadratic(None, normal, 0.0, x))


def _trusted_gradient(model: LocalModel, c: Array) -> Array:
    """The gradient of the criterion c at x, with 0 for each entry whose sign is not to be trusted.

    A move by the tolerance may cancel an entry. Or it may be all that rounding leaves where the components
    cancel, as they do along an edge of C.
    """
    gradient = c @ model.field
    # A weight on the boundary of a curved C+ comes from a solver, and is less exact than a vertex.
    weight_error = INTERIOR_MARGIN if model.cone.vertices is None else VERTEX_ERROR
    doubts = np.abs(c) @ (model.tol * model.slopes + weight_error * np.abs(model.field))
    return np.where(np.abs(gradient) > doubts, gradient, 0.0)


def _first_order_model(model: LocalModel, c: Array) -> Function:
    """The first-order model of the criterion c, which is 0 at x."""
    x = model.x
    function = combine(model.first_order, c)
    if not function.has_kinks:
        return Quadratic(None, _trusted_gradient(model, c), 0.0, x)
    minus_value_at_x = Quadratic(None, 0 * x, -function.value(x), x)
    return combine([function, minus_value_at_x], [1, 1])


def _in_units_of_gain(model: LocalModel, c: Array) -> Array:
    """The criterion c, scaled so that its steepest way down along an axis has the slope 1, if it has one.

    A variable that the criterion presses against its bound offers no gain, so its cost sets no scale.
    """
    gradient = _trusted_gradient(model, c)
    room = np.where(gradient > 0, model.x - model.region.lower, model.region.upper - model.x)
    steepest = np.abs(gradient[room > model.probe_lengths]).max(initial=0)
    if steepest == 0:
        return c
    return c / steepest


def _without_rise(model: LocalModel, region: Region, c: Array) -> Region:
    """The part of the region in which the first-order model of the criterion c is no higher than at x."""
    function = _first_order_model(model, c)
    if function.has_kinks or function.partials(model.x).any():
        return region.meet(Region.sublevel(model.x.size, function))
    return region


def _try_along(test: WitnessTest, face: _Face, move: Array, length: float) -> _Trial:
    """Test points ever nearer to x along a move of this length, until the rest of it is negligible.

    Returns the first witness, or else the cut from the nearest point that gave one.
    """
    model = test.model
    count = ceil(np.log(length / (_NEGLIGIBLE_MOVE * model.tol)) / np.log(_SHORTENING))
    cut = None
    for t in step_lengths(count, factor=1 / _SHORTENING):
        y = model.x + t * move
        bend = _bend_of_constraint(face, model.x, y)
        if bend is not None:
            cut = bend
            continue
        if test.refutes(y):
            return _Trial(witness=y, cut=None)
        values = test.values(y)
        if np.isfinite(values).all():
            c = test.losing_criterion(y, values)
            if c is not None:
                cut = combine(model.sections, c).partials(y)
    return _Trial(witness=None, cut=cut)


def _bend_of_constraint(face: _Face, x: Array, y: Array) -> Array | None:
    """The change in the gradient of a curved constraint that holds x, if it bends upwards on the way to y.

    Along the tangent at x, such a constraint is broken at once, even if its value is too small to show it.
    """
    for h in face.curved:
        gradient = h.partials(x)
        change = value_or_nan(h.partials, y) - gradient
        noise: Array | float = ROUNDING * np.abs(gradient)
        if h.is_opaque:  # Its gradient may come from differences.
            noise = _SLOPE_ERROR * norm2(gradient)
        if change @ (y - x) > (noise * np.abs(y - x)).sum():
            return change
    return None


def _active_face(test: WitnessTest) -> _Face:
    """The constraints that are strongly active: no negligible move of x could bring their multipliers to 0.

    The face is empty where the prox step names no multipliers, or where the variables are too many.
    """
    model = test.model
    step = test.step
    x = model.x
    region = model.region
    answer = step.answer
    if x.size > _MOST_DENSE or answer.relaxation is not None or answer.conic is not None:
        return _Face(np.empty((0, x.size)), {})
    rows, _ = region.all_rows
    normals = np.concatenate([to_dense(rows), *(h.partials(x)[None] for h in region.functions)])
    # Gradients are measured in the norm dual to the metric, and against their change over a negligible move.
    # Only the variables that share active constraints with it can change a multiplier.
    metric = model.metric(step.weights.c)
    units = metric**-0.5
    negligible = _NEGLIGIBLE_MOVE * model.tol * np.sqrt(test.margins.block_sums(metric))
    is_active = np.abs(answer.multipliers) * row_lengths(normals * units / negligible) > 1

    equalities = slice(region.b.size, region.row_count)
    functions = slice(region.row_count, None)
    is_active[equalities] = True
    # At a kink, one gradient does not describe the constraint.
    is_active[functions] &= np.array([not h.has_kinks for h in region.functions], bool)
    curved = {}
    for h, multiplier, active in zip(region.functions, answer.multipliers[functions], is_active[functions]):
        if active:
            curved[h] = multiplier

    on_bound = (answer.y <= region.lower) | (answer.y >= region.upper)
    bound_multipliers = np.abs(step.normal - answer.multipliers @ normals)
    held = on_bound & (bound_multipliers * units > negligible)
    return _Face(np.r_[normals[is_active], np.eye(x.size)[held]], curved)


def _is_strict_minimiser(model: LocalModel, c: Array, face: _Face) -> bool:
    """Whether the Lagrangian of c @ f(x, .) curves upwards along the face, so that nothing near x ties.

    This is the sufficient condition of second order.
    """
    section = combine(model.sections, c)
    if section.has_kinks or (section.is_opaque and model.x.size > _MOST_DENSE):
        return False
    hessian = _lagrangian_hessian(section, face, model.x)
    scale = np.maximum(row_lengths(hessian), model.metric(c))
    if not len(face.normals):
        if hessian.ndim > 1:  # A one-dimensional array stands for a diagonal matrix, and stays one.
            hessian = to_dense(hessian)
        return definite_solver(add(hessian, -_LEAST_CURVATURE * scale)) is not None
    # Take a basis of the face's directions that is orthonormal in the metric `scale`.
    normals = face.normals / scale**0.5
    unit_normals = normals / row_lengths(normals).clip(_SHORTEST_NORMAL)[:, None]
    basis = null_space(unit_normals, _SAME_NORMAL) / scale[:, None] ** 0.5
    curvatures = np.linalg.eigvalsh(basis.T @ to_dense(hessian) @ basis)
    return bool((curvatures > _LEAST_CURVATURE).all())


def _lagrangian_hessian(section: Function, face: _Face, x: Array) -> Matrix:
    """The Hessian at x of the section plus the face's curved constraints times their multipliers."""
    hessian = section.hessian(x)
    for h, multiplier in face.curved.items():
        of_constraint = h.hessian(x)
        if of_constraint is not None:
            hessian = add(hessian, multiplier * of_constraint)
    if hessian is None:
        return np.zeros(x.size)
    return hessian
