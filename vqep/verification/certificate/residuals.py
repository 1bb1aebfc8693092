"""The residual: the length of a prox step from x, in a metric that makes it behave like a distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scalarization.functionals import Gerstewitz
from spaces.arrays import Array
from spaces.errors import EvaluationError, SubproblemError
from spaces.functions import Function, Maximum, Quadratic, combine
from spaces.geometry import Metric
from spaces.region import Region
from spaces.routes import Program, Solution, minimise
from vqep.verification.certificate.conditioning import hidden_distance
from vqep.verification.certificate.local import LocalModel


@dataclass
class Step:
    """The prox step under one weight. `descent` is a point towards which x is likely to improve."""

    residual: float
    weights: Array
    solution: Solution
    descent: Array


def prox(model: LocalModel, function: Function, metric: Array, region: Region | None = None) -> Solution:
    """Minimise the function plus half the squared distance from x, in a diagonal metric, over T(x)."""
    program = Program(Metric(metric), region or model.region, model.x, np.zeros(metric.size), function)
    for spread in (1e12, 1e6):
        try:
            return minimise(program)
        except SubproblemError:
            if metric.max() <= 1e6 * metric.min():
                raise
            program.geometry = Metric(np.maximum(metric, metric.max() / spread))
    return minimise(program)


def residual(model: LocalModel, weights: Array | None = None) -> Step:
    """The step under these weights, or under the best ones in C+."""
    weights = model.cone.center if model.cone.m == 1 else weights

    def step_for(functions: Sequence[Function]) -> Step:
        return _best(model, functions) if weights is None else _weighted(model, functions, weights)

    step = step_for(model.tangents)
    if step.residual <= model.tol and model.discount_poles(step.solution.y - model.x):
        step = step_for(model.tangents)
    if step.residual <= model.tol:
        step.residual = max(step.residual, hidden_distance(model, step.weights, step.solution, step.residual))
    elif not model.f.smooth:  # One subgradient cannot refute a point at a kink; the whole section can.
        try:
            whole = step_for(model.sections)
            if whole.residual <= model.tol and model.discount_poles(whole.solution.y - model.x):
                whole = step_for(model.sections)
        except (SubproblemError, EvaluationError):
            return step
        # Without a kink between them, the two steps differ by a small factor, and the first one stands.
        return whole if whole.residual < step.residual / 4 else step
    return step


def _weighted(model: LocalModel, functions: Sequence[Function], weights: Array) -> Step:
    if functions is model.tangents:
        function: Function = Quadratic(None, weights @ model.field, 0.0, model.x)
    else:
        function = combine(functions, weights)
    solution = prox(model, function, model.metric(weights))
    return Step(model.space.norm(solution.y - model.x), weights, solution, solution.y)


def scaled_vertices(model: LocalModel) -> Array | None:
    """The vertices of the base of C+, each scaled so that its largest Lipschitz constant is one."""
    if (vertices := model.cone.vertices) is None:
        return None
    scales = (np.abs(vertices) @ model.lipschitz).max(axis=1)
    return vertices / np.where(scales > 0, scales, 1.0)[:, None]


def worst_case(model: LocalModel, functions: Sequence[Function]) -> tuple[Function, Array]:
    """Gerstewitz's functional of the functions, free of their scales, and a metric to go with it."""
    if (vertices := scaled_vertices(model)) is None:
        return Gerstewitz(model.cone).compose(functions), model.metric(np.ones(model.cone.m))
    return Maximum([combine(functions, c) for c in vertices], list(vertices)), model.metric(
        abs(vertices).mean(0)
    )


def _best(model: LocalModel, functions: Sequence[Function]) -> Step:
    """The multipliers of Gerstewitz's program are the weights; the step under them is the residual."""
    function, metric = worst_case(model, functions)
    best: Step | None = None
    for _ in range(3):
        joint = prox(model, function, metric)
        assert joint.weights is not None
        step = _weighted(model, functions, joint.weights / (joint.weights @ model.cone.e))
        step.descent = joint.y
        if best is not None and step.residual > best.residual / 2:
            return min(best, step, key=lambda found: found.residual)
        best = step
        if step.residual <= max(model.tol / 10, 3 * model.space.norm(joint.y - model.x)):
            break
        metric = model.metric(joint.weights)
    assert best is not None
    return best


def dominating_step(model: LocalModel) -> Array:
    """The prox step among the y with f(x, y) in -C, which stays at x exactly when x is efficient."""
    vertices = scaled_vertices(model)
    weights = model.cone.center if vertices is None else vertices.mean(axis=0)
    no_worse = Region.sublevel(model.x.size, worst_case(model, model.sections)[0])
    return prox(model, combine(model.sections, weights), model.metric(weights), model.region.meet(no_worse)).y
