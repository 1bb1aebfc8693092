"""The residual of a point. A prox step rules out most points, and finds the active face of the others.

For weights c in C+, a model g of c @ f(x, .), and the diagonal metric L of `LocalModel.metric`, the step is

    y = argmin over T(x) of g(y) + sum(L * (y - x)^2) / 2.

x is stationary under c exactly if y = x. The step's own optimality condition gives the outward normal of
T(x) at y,

    normal = L * (x - y) - (a subgradient of g at y).

A long step rules x out. A short one proves little if the problem is ill-conditioned, so the residual is then
the length of Newton's correction, which starts from the step's multipliers.

The model g is built from one of three lists of `LocalModel`: `tangents`, `first_order` where there are known
kinks, or the `sections` themselves where a kink is hidden in a callable.

At a kink, a prox step can only guess which weights and subgradients go together, and it does not see the kink
of a constraint at all. There `balance.py` finds them. Only where it finds none does the prox step decide.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import greatest, norm2, norm_inf, split
from spaces.prox.routes.table import Answer
from spaces.prox.subproblem import ConicEvidence
from spaces.sets.functions import Function, Quadratic, combine
from spaces.sets.norm_sums import NormBall
from vqep.model.faces import has_norm_ball, on_face
from vqep.verification.certificate.stationarity.balance import NEGLIGIBLE_SLACK, find_balance
from vqep.verification.certificate.stationarity.correction import corrected, sizes_of_normal
from vqep.verification.certificate.stationarity.hidden_kinks import end_of_steady_fall
from vqep.verification.certificate.stationarity.local import KINK_RADIUS, LocalModel
from vqep.verification.certificate.stationarity.rays import slides_off_a_kink
from vqep.verification.certificate.stationarity.spectraplexes import (
    has_kink_in_reach,
    spectral_metric,
    spectral_move,
)
from vqep.verification.certificate.stationarity.subgradients import may_have_kinks
from vqep.verification.certificate.stationarity.weights import (
    Proposer,
    Weights,
    corners_of,
    mixture,
    proposers,
    prox,
    roundings,
)

# In tolerances: a step so short may be due to the weights alone, which the correction mends.
_MENDABLE_STEP = 30

# Without a kink, a step on the sections and one on their tangents differ by less than this factor.
_KINK_SHORTENING = 4
# A hidden kink is sought within this share of a step, since the Lipschitz constants hold only near x.
_KINK_PROBE_SHARE = 0.25
# The relative error allowed to a slope, which may have come from differences.
_SLOPE_ERROR = 1e-9

# The faces of sums of norms that are tried in turn. Each costs a whole certificate of a smooth problem.
_MOST_FACES = 5
# In tolerances: a ball of norms counts as active this far inside, which is more than x may have to move.
_BALL_SLACK = 3
# An iterative solver's answer is taken to lie on a face if it is within a hundredth of the tolerance.
_INEXACT_ERRORS_IN_A_TOLERANCE = 100

# The metric depends on the weights, and they a little on it. So each proposer is asked up to so many times.
_METRIC_UPDATES = 3
# A residual this many times below the tolerance ends the search for weights at once.
_AMPLE_MARGIN = 10
# A residual within this factor of the proposer's own step is as small as its weights are likely to make it.
_PROPOSAL_AGREEMENT = 3
# In tolerances: after so long a step, a costlier proposer is asked only if the failure is to be explained.
_HOPELESS_STEP = 100
# If no proposer works, at most so many corners of the base of C+ are tried, at one prox step each.
_MOST_FALLBACK_CORNERS = 20


@dataclass
class Step:
    """The test of stationarity under one weight.

    Attributes:
        residual: the estimate of the distance from x to a stationary point.
        weights: the c of the test, as the correction has left it.
        answer: the end of the prox step, with its multipliers.
        normal: the outward normal of T(x) that balances the gradient at the end of the prox step.
        descent: a point towards which x is likely to improve.
        correction: Newton's, whose length is then the residual; None where the prox step has to serve.
    """

    residual: float
    weights: Weights
    answer: Answer
    normal: Array
    descent: Array
    correction: Array | None = None


def residual(model: LocalModel, weights: Array | Weights | None = None) -> Step:
    """The step under these weights, or under the best ones in C+ if they are None."""
    if model.cone.m == 1:
        weights = model.cone.center
    if weights is not None and not isinstance(weights, Weights):
        weights = Weights(weights)
    if model.f.smooth and not model.region.functions:
        return _by_prox_steps(model, weights)

    # Under fixed weights, a prox step that knows all the kinks mostly decides, and is far cheaper.
    is_fixed = weights is not None and weights.shares is None
    if is_fixed and not _has_kinks_unknown_to_prox(model):
        return _by_prox_steps_then_balance(model, weights)
    step = _balanced_step(model, weights) or _by_prox_steps(model, weights)
    if weights is None and model.thorough and step.residual > model.tol:
        return _passing_vertex(model) or step
    return step


def _passing_vertex(model: LocalModel) -> Step | None:
    """The step under a vertex of the base of C+ that makes x stationary by itself, if there is one.

    A kink lets many weights balance the gradients, and a solver returns one from their middle. That fails if
    another criterion has a slope too faint for the solver to see, though a vertex leaves that criterion out.
    """
    if model.cone.vertices is None:
        return None
    for c in model.cone.vertices[:_MOST_FALLBACK_CORNERS]:
        with suppress(SubproblemError):
            step = residual(model, c)
            if step.residual <= model.tol:
                return step
    return None


def _by_prox_steps_then_balance(model: LocalModel, weights: Weights | None) -> Step:
    """`residual` by prox steps, unless they fail to certify x narrowly or inexactly, and a balance does."""
    step = _by_prox_steps(model, weights)
    if step.residual <= model.tol:
        return step
    is_exact = not (step.answer.conic or step.answer.relaxation)
    # After an exact step a second opinion seldom differs, so a method's iterates do without it.
    if is_exact and (not model.thorough or _is_long(model, step)):
        return step
    return _balanced_step(model, weights) or step


def _is_long(model: LocalModel, step: Step) -> bool:
    """Whether the prox step alone shows plainly that x fails."""
    return model.space.norm(step.answer.y - model.x) > _HOPELESS_STEP * model.tol


def _has_kinks_unknown_to_prox(model: LocalModel) -> bool:
    """Whether f has norms that its first-order model takes for smooth, or a constraint has kinks.

    Balls of sums of norms do not count, since they have prox steps and faces of their own.
    """
    for h in model.region.functions:
        if not isinstance(h, NormBall) and may_have_kinks(h):
            return True
    if model.f.smooth:
        return False
    if model.f._with_norms_lifted(model.x, model.tol) is not None:
        return True
    rest = model.f.without_norms(model.x, model.space)
    return rest._without_curved_norms() is not rest


def _balanced_step(model: LocalModel, weights: Weights | None) -> Step | None:
    """The step to a stationary point on a kink, within the tolerance of x; None if none is found."""
    cone = model.cone
    if model.f.smooth and not any(may_have_kinks(h) for h in model.region.functions):
        return None
    corners = corners_of(model, weights)
    balance = find_balance(model, corners)
    if balance is None:
        return None

    c = balance.shares @ corners
    found = mixture(model, weights, balance.shares)
    scale = (found.c @ cone.e) / (c @ cone.e)
    normal = scale * balance.normal
    answer = Answer(balance.point, scale * balance.multipliers)
    if balance.has_kinked_constraint:  # The multipliers and the gradients do not add up to the normal.
        answer.conic = ConicEvidence(normal, 0.0)
    correction = balance.point - model.x
    return Step(model.space.norm(correction), found, answer, normal, balance.point, correction)


def _by_prox_steps(model: LocalModel, weights: Weights | None) -> Step:
    """`residual`, by the prox step and its correction."""
    try:
        step = _step_on(model, model.first_order, weights)
    except SubproblemError:
        if not model.kinks:
            raise
        # A weight outside the orthant can turn a maximum over, and the prox step is then not convex.
        step = _step_on(model, model.tangents, weights)

    if step.residual <= model.tol:
        unbalanced = step.weights.c @ model.field + step.normal
        if model.mend_by_secant(step.weights.c, unbalanced):
            return _by_prox_steps(model, weights)
    elif step.residual > model.tol and _hides_kink(model, step):  # NaN takes neither branch.
        # One subgradient cannot refute a point at a kink, but the whole section can.
        with suppress(SubproblemError, EvaluationError):
            on_sections = _step_on(model, model.sections, weights)
            if on_sections.residual < model.space.norm(step.answer.y - model.x) / _KINK_SHORTENING:
                return _checked_by_values(model, on_sections, weights)
    return step


def _checked_by_values(model: LocalModel, step: Step, weights: Weights | None) -> Step:
    """A step on the sections, which is lengthened if it passes although f goes on falling beyond it.

    The values are tested along the step, and towards the end of one that no measured curvature holds back.
    """
    if not step.residual <= model.tol:  # NaN has failed already.
        return step
    start = step.answer.y
    directions = [start - model.x]
    with suppress(SubproblemError, EvaluationError):
        unhindered = _step_on(model.without_curvature(), model.sections, weights)
        directions.append(unhindered.descent - start)
    # Where the weights are free, a fall under some of them may only lead to other solutions.
    criteria = corners_of(model, weights)
    for direction in directions:
        end = end_of_steady_fall(model, criteria, start, direction)
        if end is not None:
            return replace(step, residual=model.space.norm(end - model.x), descent=end)
    return step


def _step_on(model: LocalModel, functions: Sequence[Function], weights: Weights | None) -> Step:
    """The step with these functions in place of the f_j(x, .), under the given weights or the best ones."""
    if weights is None:
        return _WeightSearch(model, functions).run()
    return _weighted_step(model, functions, weights)


def _hides_kink(model: LocalModel, step: Step) -> bool:
    """Whether f(x, .) leaves its first-order model, near x, by more than its Lipschitz constants explain."""
    if model.f.smooth or model.norms:
        return False
    if model.is_falsely_flat:  # The values of f would only bring back the false zero.
        return False
    x = model.x
    for end in (step.answer.y, step.descent):
        length = model.space.norm(end - x)
        if length == 0:
            length = 1.0  # The move is then 0, whatever its share.
        move = (end - x) * min(_KINK_PROBE_SHARE, KINK_RADIUS * model.tol / length)
        values = value_or_nan(lambda y: model.f.value(x, y, model.space), x + move)
        predicted = [function.value(x + move) - function.value(x) for function in model.first_order]
        # A smooth function stays within a multiple of the squared move of its tangent.
        by_curvature = 2 * norm2(move) * (model.slopes @ np.abs(move))
        by_slope_error = _SLOPE_ERROR * np.abs(model.field) @ np.abs(move)
        if not (
            np.abs(values - np.array(predicted)) <= by_curvature + by_slope_error
        ).all():  # NaN counts as a kink.
            return True
    return False


def _weighted_step(model: LocalModel, functions: Sequence[Function], weights: Weights) -> Step:
    """The step under one weight: by one of two shortcuts where they apply, and otherwise in full."""
    step = None
    if functions is model.tangents:
        step = _step_by_offered_multipliers(model, weights)
    if step is None and model.region.cvxpy and _is_first_order(model, functions):
        step = _step_without_cvxpy(model, functions, weights)
    if step is None:
        step = _prox_and_correct(model, functions, weights)
    return step


def _is_first_order(model: LocalModel, functions: Sequence[Function]) -> bool:
    """Whether the functions are models of first order, and not the sections themselves."""
    return functions is model.tangents or functions is model.first_order


def _prox_and_correct(model: LocalModel, functions: Sequence[Function], weights: Weights) -> Step:
    """The prox step on weights.c @ functions, and Newton's correction if that step is short."""
    is_linear = functions is model.tangents
    if is_linear:
        function: Function = Quadratic(None, weights.c @ model.field, 0.0, model.x)
    else:
        function = combine(functions, weights.c)
    metric = spectral_metric(model.region, model.metric(weights.c))
    answer = _prox_over_set_or_tangents(model, function, metric)
    length = model.space.norm(answer.y - model.x)
    normal = metric * (model.x - answer.y) - answer.subgradient(function)
    step = Step(length, weights, answer, normal, descent=answer.y)

    longest = model.tol
    if weights.shares is not None:
        longest = model.tol * _MENDABLE_STEP
    if model.norms or has_norm_ball(model.region):
        if length <= longest:
            return _corrected_on_faces(model, step, metric)
    elif answer.relaxation or answer.conic or not _is_first_order(model, functions):
        return _without_active_face(model, step, metric, is_linear)
    elif length <= longest:
        correction, weights = corrected(model, function, weights, answer, normal, metric)
        return Step(model.space.norm(correction), weights, answer, normal, answer.y, correction)
    return step


def _step_by_offered_multipliers(model: LocalModel, weights: Weights) -> Step | None:
    """A step of length 0, if the multipliers that came with x meet the conditions to within rounding.

    For rows A y <= b, the conditions on the multipliers u are u >= 0, c @ F + A' u = 0 up to the normals of
    the active bounds, and u * (A x - b) = 0. Returns None if one fails, or has a NaN in it.
    """
    multipliers = model.offered_multipliers
    region = model.region
    if multipliers is None or not region.polyhedral:
        return None
    if greatest(-multipliers[: region.b.size]) != 0:  # Those of equalities may have either sign.
        return None

    x = model.x
    rows, sides = region.all_rows
    row_sizes = abs(rows)
    gradient = weights.c.dot(model.field)
    unbalanced = gradient + rows.T.dot(multipliers)
    if region.has_bounds:
        held_below = (x == region.lower) & (unbalanced > 0)
        held_above = (x == region.upper) & (unbalanced < 0)
        unbalanced[held_below | held_above] = 0
    normal_sizes = sizes_of_normal(row_sizes, multipliers, abs(gradient))
    if greatest(abs(unbalanced) - abs(weights.c).dot(model.rounding()) - ROUNDING * normal_sizes) != 0:
        return None

    slack = abs(rows.dot(x) - sides) - ROUNDING * row_sizes.dot(abs(x))
    if greatest((slack - NEGLIGIBLE_SLACK * model.tol) * abs(multipliers)) != 0:
        return None
    return Step(0.0, weights, Answer(x, multipliers), -gradient, descent=x, correction=np.zeros(x.size))


def _step_without_cvxpy(model: LocalModel, functions: Sequence[Function], weights: Weights) -> Step | None:
    """The step without the constraints that are written in cvxpy, or None if they may matter.

    Newton's correction cannot handle such constraints, but it can be had where they are not active.
    """
    step = _weighted_step(model.with_region(model.region.without_cvxpy()), functions, weights)
    if step.residual <= model.tol:  # What is stationary over a larger set is so over T(x).
        return step
    if step.correction is None or model.is_held_back(model.region.cvxpy, step.correction):
        return None
    return step


def _prox_over_set_or_tangents(model: LocalModel, function: Function, metric: Array) -> Answer:
    """The prox step over T(x), or where that cannot be had, with tangents for its curved constraints.

    The tangents enclose T(x), and what is stationary over a larger set is so over T(x). They are also taken
    after a short step that names no active constraints, since Newton's correction needs those.
    """
    region = model.region
    try:
        if not model.problem.has_implicit_ball:
            answer = prox(model, function, metric)
            if not _tangents_would_show_face(model, answer):
                return answer
    except SubproblemError:
        if not region.functions:
            raise
    answer = prox(model, function, metric, region.linearised(model.x))
    # Each tangent was an inequality with a row of length one. Give its multiplier to the function itself.
    inequalities, tangents, equalities = split(answer.multipliers, [region.b.size, len(region.functions)])
    lengths = np.array([norm2(h.partials(model.x)) for h in region.functions])
    lengths[lengths == 0] = 1.0
    return replace(answer, multipliers=np.r_[inequalities, equalities, tangents / lengths])


def _tangents_would_show_face(model: LocalModel, answer: Answer) -> bool:
    """Whether a short prox step names no active constraints, though tangents can model the curved ones."""
    region = model.region
    if not (answer.relaxation or answer.conic) or not region.functions or region.cvxpy:
        return False
    is_short = model.space.norm(answer.y - model.x) <= _MENDABLE_STEP * model.tol
    return is_short and not has_kink_in_reach(region, model.x, model.tol)


def _without_active_face(model: LocalModel, step: Step, metric: Array, is_linear: bool) -> Step:
    """The verdict after a prox step whose answer names no active constraints, as a conic solver's does.

    The residual is the step's length plus the bound on its error. Only spectraplexes have a correction.
    """
    # The bound is in the norm of the metric, and the residual is in that of the space.
    error = step.answer.error / metric.min() ** 0.5 * model.space.stretch
    length = step.residual + error
    # On spectraplexes alone the step was exact. Any further constraint has left it to a conic solver.
    is_exactly_long = model.region.spectraplexes and length > model.tol
    if model.region.cvxpy and is_linear and not is_exactly_long:
        found = spectral_move(model, step.weights.c)
        if found is not None:
            move, is_newtons = found
            correction = move if is_newtons else None
            return replace(step, residual=model.space.norm(move), correction=correction)
    return replace(step, residual=length)


def _corrected_on_faces(model: LocalModel, first: Step, metric: Array) -> Step:
    """The correction where sums of norms have kinks: that of the smooth problem on the prox step's face.

    It stands if a prox step from the corrected point stays on that face. Otherwise that step shows the next
    face to try. `first` is the prox step from x, in this metric.
    """
    problem = model.problem
    tol = model.tol
    fixed_weights = None
    if first.weights.shares is None:
        fixed_weights = first.weights.c
    answer = first.answer
    for _ in range(_MOST_FACES):
        smooth_problem, face = on_face(problem, answer.y, _face_tolerance(model, answer), _BALL_SLACK * tol)
        start = face.clip(answer.y)
        step = residual(
            LocalModel(smooth_problem, start, smooth_problem.feasible_set(start), tol), fixed_weights
        )
        end = step.answer.y
        if step.correction is not None:
            end = start + step.correction
        if step.residual <= tol:
            distance = model.space.norm(end - model.x)
        else:
            distance = max(step.residual, first.residual)
        if distance > tol:
            return replace(first, residual=distance, descent=end)

        at_end = LocalModel(problem, end, problem.feasible_set(end), tol, thorough=False)
        answer = prox(at_end, combine(at_end.first_order, step.weights.c), metric)
        if face.violation(answer.y) <= _face_tolerance(model, answer):
            if slides_off_a_kink(at_end, step.weights.c, metric, _face_tolerance(model, answer)):
                break
            normal = _normal_without_face(model, step.normal, start, answer)
            correction = None if step.correction is None else end - model.x
            return Step(distance, step.weights, first.answer, normal, end, correction)
    return replace(first, residual=max(first.residual, 2 * tol))  # No face stood, so x is not certified.


def _face_tolerance(model: LocalModel, answer: Answer) -> float:
    """How far the end of a prox step may lie from a face of the norms, and still count as on it."""
    is_inexact = answer.conic or answer.relaxation or answer.shares or answer.error
    if is_inexact:
        return model.tol / _INEXACT_ERRORS_IN_A_TOLERANCE
    return NEGLIGIBLE_SLACK * model.tol + ROUNDING * norm_inf(model.x)


def _normal_without_face(model: LocalModel, face_normal: Array, point: Array, answer: Answer) -> Array:
    """The normal of T(x), from that of T(x) cut down to the face of the norms that holds this point.

    In an entry at a kink, only the rows' part belongs to T(x). The rest is the subgradient of the norm.
    """
    rows, _ = model.region.all_rows
    normal_of_rows = rows.T @ answer.multipliers[: model.region.row_count]
    normal = face_normal.copy()
    for terms in model.norms:
        for norm in terms:
            entries = norm.at[norm.kinked(point, model.tol)]
            normal[entries] = normal_of_rows[entries]
    return normal


class _WeightSearch:
    """The search for the weights with the least residual. Each proposal is checked, so a poor one is safe.

    Attributes:
        model: the problem near x.
        functions: what stands in for the f_j(x, .).
        best: the step with the least residual so far.
        descent: the end of the last proposer's step that stayed in T(x). It improves all criteria at once.
        metric: the metric under the last weights, for the next proposal; None before the first.
    """

    def __init__(self, model: LocalModel, functions: Sequence[Function]) -> None:
        self.model = model
        self.functions = functions
        self.best: Step | None = None
        self.descent: Array | None = None
        self.metric: Array | None = None

    def run(self) -> Step:
        """Ask the proposers in turn until x is stationary, and return the best step."""
        for proposer in proposers(self.model, self.functions):
            if self._is_hopeless():
                break
            self._follow(proposer)
            if self.best is not None and self.best.residual <= self.model.tol:
                return self.best
        best = self.best
        if best is None:
            best = self._best_corner()
        if self.descent is None:
            return best
        return replace(best, descent=self.descent)

    def _is_hopeless(self) -> bool:
        """Whether x has failed so plainly that better weights could only explain the failure."""
        model = self.model
        if self.best is None or model.thorough:
            return False
        return _is_long(model, self.best)

    def _follow(self, proposer: Proposer) -> None:
        """Try the proposer's weights, and ask again in their metric for as long as the residual halves."""
        model = self.model
        for _ in range(_METRIC_UPDATES):
            try:
                proposal = proposer(self.metric)
            except (SubproblemError, EmptySetError):
                return
            if proposal.is_feasible:
                self.descent = proposal.end
            before = np.inf if self.best is None else self.best.residual
            for weights in roundings(model, proposal.weights):
                step = _weighted_step(model, self.functions, weights)
                if self.best is None or step.residual < self.best.residual:
                    self.best = step
                if self.best.residual <= model.tol / _AMPLE_MARGIN:
                    return
            assert self.best is not None
            if self.best.residual > before / 2:
                return
            if self.best.residual <= _PROPOSAL_AGREEMENT * model.space.norm(proposal.end - model.x):
                return
            self.metric = model.metric(proposal.weights.c)

    def _best_corner(self) -> Step:
        """The best step under the centre and the corners of the base of C+."""
        cone = self.model.cone
        candidates = [cone.center, *cone.base()[:_MOST_FALLBACK_CORNERS]]
        steps = (_weighted_step(self.model, self.functions, Weights(c)) for c in candidates)
        return min(steps, key=lambda step: step.residual)
