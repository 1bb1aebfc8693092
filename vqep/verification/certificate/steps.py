"""The residual of a point. A prox step rules out most points, and finds the active face of the others."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import greatest, norm2, norm_inf, split
from spaces.prox.evidence import CANCELLATION, ROUNDING
from spaces.prox.routes.table import Answer
from spaces.sets.functions import Function, Quadratic, combine
from vqep.model.faces import has_norm_ball, on_face
from vqep.verification.certificate.correction import corrected
from vqep.verification.certificate.local import NEAR, LocalModel
from vqep.verification.certificate.spectraplexes import corrected_on_spectraplexes, spectral_metric
from vqep.verification.certificate.weights import Weights, proposers, prox, rounded

_FACES = 5
_NEGLIGIBLE = 1e-7  # In tolerances: the slack that a solver's rounding leaves in an active row.
_PROMISING = 30  # In tolerances: a step so short may be due to the weights alone, which the correction mends.


@dataclass
class Step:
    """The verdict under one weight.

    Attributes:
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


def residual(model: LocalModel, c: Array | Weights | None = None) -> Step:
    """The step under these weights, or under the best ones in C+."""
    c = model.cone.center if model.cone.m == 1 else c

    def step_for(functions: Sequence[Function]) -> Step:
        if c is None:
            return _best(model, functions)
        return _weighted(model, functions, c if isinstance(c, Weights) else Weights(c))

    try:
        step = step_for(model.first_order)
    except SubproblemError:  # A weight outside the orthant can turn a kink over.
        if not model.kinks:
            raise
        step = step_for(model.tangents)
    if step.residual <= model.tol and model.recheck(
        step.weights.c, step.weights.c @ model.field + step.normal
    ):
        return residual(model, c)
    if step.residual > model.tol and not (model.f.smooth or model.norms) and _hides_kink(model, step):
        # One subgradient cannot refute a point at a kink; the whole section can. Without a kink between
        # them, the two steps differ by a small factor, and the first one stands.
        with suppress(SubproblemError, EvaluationError):
            whole = step_for(model.sections)
            return whole if whole.residual < model.space.norm(step.answer.y - model.x) / 4 else step
    return step


def _hides_kink(model: LocalModel, step: Step) -> bool:
    """Whether f(x, .) leaves its first-order model, near x, by more than its Lipschitz constants explain."""
    x = model.x
    for end in (step.answer.y, step.descent):
        d = (end - x) * min(0.25, NEAR * model.tol / (model.space.norm(end - x) or 1.0))
        values = value_or_nan(lambda y: model.f.value(x, y, model.space), x + d)
        rise = np.abs(values - [function.value(x + d) - function.value(x) for function in model.first_order])
        if not (
            rise <= 2 * norm2(d) * (model.slopes @ np.abs(d)) + 1e-9 * np.abs(model.field) @ np.abs(d)
        ).all():
            return True
    return False


def _weighted(model: LocalModel, functions: Sequence[Function], weights: Weights) -> Step:
    if functions is model.tangents and (step := _balanced(model, weights)):
        return step
    x, tol, region, metric = model.x, model.tol, model.region, model.metric(weights.c)
    whole = functions is not model.first_order and functions is not model.tangents
    if region.cvxpy and not whole:  # If they are not active, the correction can be had.
        relaxed = copy(model)
        relaxed.region = region.without_cvxpy()
        step = _weighted(relaxed, functions, weights)
        move = step.correction
        if step.residual <= tol or (
            move is not None and not region.violation(x + 2 * tol / step.residual * move)
        ):
            return step
    if functions is model.tangents:
        function: Function = Quadratic(None, weights.c @ model.field, 0.0, x)
    else:
        function = combine(functions, weights.c)
    metric = spectral_metric(region, metric)
    try:
        answer = None if model.problem.has_implicit_ball else prox(model, function, metric)
    except SubproblemError:
        if not region.functions:
            raise
        answer = None
    if answer is None:  # What holds over a larger set holds over T(x).
        answer = prox(model, function, metric, region.linearised(x))
        inequalities, tangents, equalities = split(answer.multipliers, [region.b.size, len(region.functions)])
        lengths = [norm2(h.partials(x)) or 1.0 for h in region.functions]
        answer.multipliers = np.r_[inequalities, equalities, tangents / lengths]
    length, normal = model.space.norm(answer.y - x), metric * (x - answer.y) - answer.subgradient(function)
    step = Step(length, weights, answer, normal, answer.y)
    if model.norms or has_norm_ball(region):
        if length <= tol * (1 if weights.shares is None else _PROMISING):
            return _on_faces(model, step, metric)
    elif answer.relaxation or answer.conic or whole:
        step.residual += answer.error / metric.min() ** 0.5 * model.space.stretch
        if region.spectraplexes and functions is model.tangents and step.residual <= tol:
            step.correction = corrected_on_spectraplexes(model, weights.c, metric, answer.y)
            step.residual = step.residual if step.correction is None else model.space.norm(step.correction)
    elif length <= tol * (1 if weights.shares is None else _PROMISING):
        step.correction, step.weights = corrected(model, function, weights, answer, normal, metric)
        step.residual = model.space.norm(step.correction)
    return step


def _on_faces(model: LocalModel, first: Step, metric: Array) -> Step:
    """The correction where sums of norms have kinks: that of the smooth problem on the prox step's face.

    It stands if a prox step from the corrected point stays on that face. Else that step shows the next one.
    """
    problem, x, tol, answer = model.problem, model.x, model.tol, first.answer
    fixed = first.weights.c if first.weights.shares is None else None

    def error(answer: Answer) -> float:
        inexact = answer.conic or answer.relaxation or answer.shares or answer.error
        return tol / 100 if inexact else _NEGLIGIBLE * tol + ROUNDING * norm_inf(x)

    for _ in range(_FACES):
        smooth, face = on_face(problem, answer.y, error(answer), 3 * tol)
        y = face.clip(answer.y)
        step = residual(LocalModel(smooth, y, smooth.feasible_set(y), tol), fixed)
        z = step.answer.y if step.correction is None else y + step.correction
        size = model.space.norm(z - x) if step.residual <= tol else max(step.residual, first.residual)
        if size > tol:
            return replace(first, residual=size, descent=z)
        there = LocalModel(problem, z, problem.feasible_set(z), tol, thorough=False)
        answer = prox(there, combine(there.first_order, step.weights.c), metric)
        if face.violation(answer.y) <= error(answer):
            rows = model.region.all_rows[0].T @ answer.multipliers[: model.region.row_count]
            for h in (h for terms in model.norms for h in terms):  # At a kink, the norm takes up the rest.
                at = h.at[h.kinked(y, tol)]
                step.normal[at] = rows[at]
            correction = None if step.correction is None else z - x
            return Step(size, step.weights, first.answer, step.normal, z, correction)
    return replace(first, residual=max(first.residual, 2 * tol))


def _balanced(model: LocalModel, weights: Weights) -> Step | None:
    """No step at all, if the multipliers that came with x meet the conditions to within rounding."""
    x, region, own = model.x, model.region, model.offered
    if own is None or not region.polyhedral or greatest(-own[: region.b.size]) != 0:
        return None
    (rows, sides), F = region.all_rows, weights.c.dot(model.field)
    r, magnitudes = F + rows.T.dot(own), abs(rows)
    if region.has_bounds:
        r[(x == region.lower) & (r > 0) | (x == region.upper) & (r < 0)] = 0
    forces = np.minimum(magnitudes.T.dot(abs(own)), CANCELLATION * norm_inf(F))
    if greatest(abs(r) - abs(weights.c).dot(model.rounding()) - ROUNDING * forces) != 0:
        return None
    slack = abs(rows.dot(x) - sides) - ROUNDING * magnitudes.dot(abs(x))
    if greatest((slack - _NEGLIGIBLE * model.tol) * abs(own)) != 0:
        return None
    return Step(0.0, weights, Answer(x, own), -F, x, np.zeros(x.size))


def _best(model: LocalModel, functions: Sequence[Function]) -> Step:
    """The step under the best of the weights proposed. The step is the check, so a poor proposal is safe."""
    best: Step | None = None
    descent, metric, norm = None, None, model.space.norm
    for proposer in proposers(model, functions):
        if best and not model.thorough and norm(best.answer.y - model.x) > 100 * model.tol:
            break
        for _ in range(3):  # The metric depends on the weights, and they a little on it.
            try:
                proposed, y, within = proposer(metric)
            except (SubproblemError, EmptySetError):
                break
            descent, before = y if within else descent, np.inf if best is None else best.residual
            for weights in rounded(model, proposed):
                step = _weighted(model, functions, weights)
                best = step if best is None or step.residual < best.residual else best
                if best.residual <= model.tol / 10:
                    return best
            assert best is not None
            if best.residual > before / 2 or best.residual <= 3 * norm(y - model.x):
                break
            metric = model.metric(proposed.c)
        if best is not None and best.residual <= model.tol:
            return best
    if best is None:
        steps = (
            _weighted(model, functions, Weights(c)) for c in (model.cone.center, *model.cone.base()[:20])
        )
        best = min(steps, key=lambda found: found.residual)
    best.descent = best.descent if descent is None else descent
    return best
