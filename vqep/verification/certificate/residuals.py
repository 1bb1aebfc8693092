"""The residual: the length of a prox step from x, in a metric that makes it behave like a distance."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from scalarization.cones import Orthant
from spaces.arrays import Array
from spaces.differences import attempt
from spaces.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.functions import Function, Quadratic, combine
from spaces.matrices import length
from spaces.region import Region
from spaces.routes import Solution
from vqep.verification.certificate.conditioning import hidden_distance
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.weights import proposers, prox, rounded, scaled_vertices, worst_case


@dataclass
class Step:
    """The prox step under one weight. `descent` is a point towards which x is likely to improve."""

    residual: float
    weights: Array
    solution: Solution
    descent: Array


def residual(model: LocalModel, weights: Array | None = None) -> Step:
    """The step under these weights, or under the best ones in C+."""
    weights = model.cone.center if model.cone.m == 1 else weights

    def step_for(functions: Sequence[Function]) -> Step:
        for _ in range(2):
            step = _best(model, functions) if weights is None else _weighted(model, functions, weights)
            y = step.solution.y
            if step.residual > model.tol or not (
                model.discount_poles(y - model.x) | model.discount_held(y, step.weights)
            ):
                break
        return step

    step = step_for(model.tangents)
    if step.residual > model.tol and not model.f.smooth and _bends(model, step):
        # One subgradient cannot refute a point at a kink; the whole section can. Without a kink between
        # them, the two steps differ by a small factor, and the first one stands.
        with suppress(SubproblemError, EvaluationError):
            whole = step_for(model.sections)
            return whole if whole.residual < model.space.norm(step.solution.y - model.x) / 4 else step
    return step


def _bends(model: LocalModel, step: Step) -> bool:
    """Whether f(x, .) rises above its tangent, near x, by more than its Lipschitz constants explain."""
    for end in (step.solution.y, step.descent):
        d = (end - model.x) * min(0.25, 1e4 * model.tol / (model.space.norm(end - model.x) or 1.0))
        values = attempt(lambda y: model.f.value(model.x, y, model.space), model.x + d)
        rise = values - model.field @ d
        rise = rise if isinstance(model.cone, Orthant) else np.abs(rise)
        if not (rise <= 2 * length(d) * (model.lipschitz @ np.abs(d))).all():
            return True
    return False


def _weighted(model: LocalModel, functions: Sequence[Function], weights: Array, fixed: bool = True) -> Step:
    if functions is model.tangents:
        function: Function = Quadratic(None, weights @ model.field, 0.0, model.x)
    else:
        function = combine(functions, weights)
    try:
        solution = prox(model, function, model.metric(weights))
    except SubproblemError:  # What holds over a larger set holds over T(x).
        if not model.region.functions:
            raise
        solution = prox(model, function, model.metric(weights), model.outline)
        solution.multipliers = solution.multipliers[: model.region.b.size]
    size = model.space.norm(solution.y - model.x)
    if size <= model.tol:
        size = max(size, hidden_distance(model, weights, fixed, solution, size))
    return Step(size, weights, solution, solution.y)


def _best(model: LocalModel, functions: Sequence[Function]) -> Step:
    """The step under the best of the weights proposed. The step is the check, so a poor proposal is safe."""
    best: Step | None = None
    descent, metric = None, None
    for proposer in proposers(model, functions):
        if best and not model.thorough and model.space.norm(best.solution.y - model.x) > 100 * model.tol:
            break
        for _ in range(3):  # The metric depends on the weights, and they a little on it.
            try:
                weights, y, within = proposer(metric)
            except (SubproblemError, EmptySetError):
                break
            descent, before = y if within else descent, np.inf if best is None else best.residual
            for c in rounded(model, weights):
                step = _weighted(model, functions, c / (c @ model.cone.e), fixed=False)
                best = step if best is None or step.residual < best.residual else best
                if best.residual <= model.tol / 10:
                    return best
            assert best is not None
            if best.residual > before / 2 or best.residual <= 3 * model.space.norm(y - model.x):
                break
            metric = model.metric(weights)
        if best is not None and best.residual <= model.tol:
            return best
    if best is None:
        steps = (_weighted(model, functions, c) for c in (model.cone.center, *model.cone.base()[:20]))
        best = min(steps, key=lambda found: found.residual)
    best.descent = best.descent if descent is None else descent
    return best


def dominating_step(model: LocalModel) -> Array:
    """The prox step among the y with f(x, y) in -C, which stays at x exactly when x is efficient."""
    vertices = scaled_vertices(model)
    weights = model.cone.center if vertices is None else vertices.mean(axis=0)
    no_worse = Region.sublevel(model.x.size, worst_case(model, model.sections)[0])
    return prox(model, combine(model.sections, weights), model.metric(weights), model.region.meet(no_worse)).y
