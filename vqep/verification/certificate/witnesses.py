"""Finding a point of T(x) that refutes x."""

from collections.abc import Callable, Iterator

import numpy as np

from spaces.arrays import Array
from spaces.clock import watch_clock
from spaces.differences import attempt, jacobian
from spaces.errors import Error
from spaces.functions import combine
from spaces.geometry import Metric
from spaces.matrices import largest, length, to_dense
from spaces.routes import Program, minimise
from vqep.model.concepts import Concept
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.residuals import Step


def _values(model: LocalModel, concept: Concept, y: Array) -> Array:
    """f(x, y), or -f(y, x) for the dual concept; NaN where it is undefined."""
    watch_clock()
    pair, sign = ((y, model.x), -1) if concept is Concept.DUAL else ((model.x, y), 1)
    return np.full(model.cone.m, sign) * attempt(lambda _: model.f.value(*pair, model.space), y)


def _shortfall(model: LocalModel, concept: Concept, values: Array, units: Array) -> float:
    """Negative where these values refute x: by how many `units` they lie inside -C, or outside C."""
    if not np.isfinite(values).all():
        return np.inf
    sign = 1 if concept in (Concept.WEAK, Concept.EFFICIENT) else -1
    weights = model.cone.vertices
    weights = model.cone.support(sign * values)[None] if weights is None else weights
    return sign * float((sign * (weights @ values) / np.maximum(np.abs(weights) @ units, 1e-300)).max())


def along(model: LocalModel, concept: Concept, inside: Array, target: Array) -> Array | None:
    """A witness on the segment from a point of T(x) to the end of a prox step."""
    for t in 0.5 ** np.arange(60):
        y = inside + t * (target - inside)
        if _shortfall(model, concept, _values(model, concept, y), np.ones(model.cone.m)) < 0:
            return y
    return None


def search(model: LocalModel, concept: Concept, step: Step) -> Array | None:
    """A witness anywhere in T(x), by seeded sampling and descent, for an x that is stationary."""
    x, n, random = model.x, model.x.size, np.random.default_rng(0)
    memory: dict[str, object] = {}

    def project(y: Array) -> Array:
        try:
            return minimise(Program(Metric(np.ones(n)), model.region, y, np.zeros(n), None, memory)).y
        except Error:
            return x

    # What a point within the residual of a true solution could gain, and what rounding could.
    wobbles = (project(x * (1 + 1e-13 * random.normal(size=n))) for _ in range(3))
    noise = np.nanmax(
        [np.zeros(model.cone.m), *(np.abs(_values(model, concept, y)) for y in wobbles)], axis=0
    )
    off = np.abs(step.solution.y - x) + 1e-14 * model.size
    error = max(step.residual, largest(off))

    def gain(y: Array) -> float:
        apart = np.abs(y - x)
        margin = noise + np.abs(model.field) @ (off + 1e-11 * apart) + 3 * error * (model.lipschitz @ apart)
        values = _values(model, concept, y)
        return _shortfall(model, concept, values, 10 * margin) if (apart > model.reach).any() else np.inf

    def height(y: Array) -> float:
        return _shortfall(model, concept, _values(model, concept, y), model.lipschitz.max(axis=1) + 1e-100)

    points = []
    for y in map(project, _candidates(model, step.weights, random)):
        if gain(y) < -1:
            return y
        points += [y] if n <= 50 and (np.abs(y - x) > model.reach).any() else []
    points.sort(key=lambda y: height(y) / length(y - x) ** 2)
    for y in points[:2] + sorted(points[2:], key=lambda y: height(y) / length(y - x))[:2]:
        if gain(y := _descend(height, project, y, length(y - x) / 4)) < -1:
            return y
    return None


def _candidates(model: LocalModel, weights: Array, random: np.random.Generator) -> Iterator[Array]:
    """Points at several distances along the axes and the most concave direction, then random ones."""
    x, n, region = model.x, model.x.size, model.region
    directions = [np.eye(1, n, i)[0] for i in random.permutation(n)[:12]] + [np.ones(n)]
    if n <= 200 and (H := attempt(combine(model.sections, weights).hessian, x)) is not None:
        directions += (
            [np.linalg.eigh(to_dense(H))[1][:, 0]] if np.ndim(H) and np.isfinite(abs(H).sum()) else []
        )
    radii = model.size * np.array([1, 0.1, 4, 0.01, 30])
    yield from (x + sign * radius * d for radius in radii for d in directions for sign in (1, -1))
    for radius in np.resize(radii, 20 if region.cvxpy else 60):
        yield x + radius * random.normal(size=n)
        if np.isfinite(region.upper - region.lower).all():
            yield region.lower + (region.upper - region.lower) * random.random(n)


def _descend(
    height: Callable[[Array], float], project: Callable[[Array], Array], y: Array, reach: float
) -> Array:
    value = height(y)
    for _ in range(10):
        slope = jacobian(height, y, value)
        if not 0 < length(slope) < np.inf:
            break
        for _ in range(6):
            trial = project(y - reach / length(slope) * slope)
            if (lower := height(trial)) < value:
                y, value, reach = trial, lower, 2 * reach
                break
            reach /= 4
        else:
            break
    return y
