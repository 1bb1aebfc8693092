"""Accelerated proximal gradient steps, for a field that is a gradient."""

from dataclasses import dataclass

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import Breakdown
from spaces.numerics.matrices import norm2, norm_inf
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.functions import terms_of
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations
from vqep.model.problem import Problem

_DECAY = 0.9  # Of L in a step, so that it follows the curvature on the face that the iterates have reached.
_YOUNG = 6  # Only in so many steps after a restart: under much momentum, too long a step does harm.


@dataclass(frozen=True)
class Accelerated(Method):
    """Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems".

        x+ = argmin <F(z), .> + h + L norm(. - z)^2 / 2 over K,    z+ = x+ + (k - 1)/(k + 2) (x+ - x)

    h is f's sum of norms, and F the field of the rest. k starts anew when a step turns back, as in
    O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes". L is the greatest slope of
    F met lately. The norm is the weighted 2-norm, whatever the generator.
    """

    name = "accelerated"
    needs_fixed_set = True

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        space, f = ops.problem.space, ops.problem.bifunction
        smooth, norms, root = f.without_norms(x, space), f.norms(x, space), np.sqrt(space.weights)
        terms = list(terms_of(norms.penalty(ops.weights))) if norms else []

        def field(point: Array) -> Array:
            ops.count_evaluation()
            return ops.weights.dot(smooth.field(point, space))

        def step(point: Array, F: Array, L: float) -> Array:
            ops.subproblems += 1
            scaled = [(w / L, term) for w, term in terms]
            return minimise(Subproblem(metric, ops.domain, point, F / L, scaled, ops.compiled)).y

        def slope(move: Array, change: Array) -> float:
            return norm2(change * (move != 0) / root) / (norm2(move * root) or np.inf)

        metric, z, F, k = Metric(space.weights), x, field(x), 1
        L = (norm_inf(F / space.weights) or 1.0) / max(norm_inf(x), 1.0)
        L = slope(move := step(x, F, 1e3 * L) - x, field(x + move) - F) or L
        while True:
            previous, x = x, step(z, F, L)
            yield x
            k = 1 if ((z - x) * space.weights).dot(x - previous) > 0 else k + 1
            following = x + (k - 1) / (k + 2) * (x - previous)
            if not np.ndim(ahead := value_or_nan(field, following)):  # Beyond K, F may be undefined.
                k, following, ahead = 1, x, field(x)
            L = max(_DECAY * L if k < _YOUNG else L, 1.2 * slope(following - z, ahead - F))
            if not 0 < L < np.inf:
                raise Breakdown("its step size is out of range")
            z, F = following, ahead


def is_gradient(problem: Problem, x: Array, weights: Array) -> bool:
    """Whether f is smooth but for sums of norms, and its field's Jacobian J acts symmetrically near x.

    It is tried on two random moves, which are rough, and on F and J F, which may be smooth.
    """
    if not (f := problem.bifunction.without_norms(x, problem.space)).smooth:
        return False

    def field(y: Array) -> Array:
        return value_or_nan(lambda y: weights @ f.field(y, problem.space), y) + 0 * y

    def probe(direction: Array) -> tuple[Array, Array]:
        y = problem.region.clip(x + 1e-5 * max(norm_inf(x), 1.0) / (norm_inf(direction) or 1.0) * direction)
        return y - x, field(y) - F

    def agree(u: Array, Ju: Array, v: Array, Jv: Array, share: float) -> bool:
        return bool(abs(u @ Jv - v @ Ju) <= 1e-3 * share * norm2(u) * norm2(Jv))

    F, (first, second) = field(x), np.random.default_rng(0).normal(size=(2, x.size))
    if not agree(*probe(first), *probe(second), x.size**-0.5):
        return False
    return agree(*(downhill := probe(-F)), *probe(downhill[1]), 1.0)
