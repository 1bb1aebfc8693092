"""Accelerated proximal gradient steps, for a field that is a gradient."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import Breakdown, EvaluationError
from spaces.numerics.matrices import norm2, norm_inf
from spaces.numerics.sampler import Sampler
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.functions import terms_of
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations
from vqep.model.problem import Problem

# L shrinks by this factor in a step, so that it follows the curvature on the face that the iterates reach.
_DECAY = 0.9
# It does so only while k is below this: under much momentum, too long a step does harm.
_DECAYING_STEPS = 6
# L exceeds the slope that was seen by this factor, since one move shows only a lower bound on the largest.
_SLOPE_MARGIN = 1.2
# The step that measures the first slope is this many times shorter than x, so that the slope is local.
_FIRST_STEP_SHORTENING = 1e3

# The relative length of a move in the test of symmetry. It weighs the curvature of F against rounding.
_PROBE_LENGTH = 1e-5
# The relative asymmetry that passes, which leaves room for the error of such a difference.
_ASYMMETRY_TOLERANCE = 1e-3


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
        parts = _Composite(ops, x)
        z = x
        F = parts.field(z)
        L = parts.first_slope(z, F)
        k = 1
        while True:
            previous = x
            x = parts.step(z, F, L)
            yield x

            # The step from z to x opposes the momentum if this inner product is positive.
            if ((z - x) * parts.weights).dot(x - previous) > 0:
                k = 1
            else:
                k += 1
            next_z = x + (k - 1) / (k + 2) * (x - previous)
            try:
                next_F = parts.field(next_z)
            except EvaluationError:
                # Beyond K, F may be undefined. The momentum then starts anew from x.
                k = 1
                next_z = x
                next_F = parts.field(x)

            if k < _DECAYING_STEPS:
                L = _DECAY * L
            L = max(L, _SLOPE_MARGIN * parts.slope(next_z - z, next_F - F))
            if not 0 < L < np.inf:
                raise Breakdown("its step size is out of range")
            z = next_z
            F = next_F


class _Composite:
    """The run's f as a field F plus a sum of norms h, in the weighted 2-norm.

    Attributes:
        ops: the run's operations.
        weights: those of the norm, one for each coordinate.
    """

    def __init__(self, ops: Operations, x: Array) -> None:
        self.ops = ops
        space = ops.problem.space
        self.weights = space.weights
        self._root_weights = np.sqrt(space.weights)
        self._metric = Metric(space.weights)
        self._smooth = ops.problem.bifunction.without_norms(x, space)
        norms = ops.problem.bifunction.norms(x, space)
        self._penalty_terms = []
        if norms:
            self._penalty_terms = list(terms_of(norms.penalty(ops.weights)))

    def field(self, x: Array) -> Array:
        """F(x), as partial derivatives."""
        self.ops.count_evaluation()
        return self.ops.weights.dot(self._smooth.field(x, self.ops.problem.space))

    def step(self, z: Array, F: Array, L: float) -> Array:
        """argmin <F, .> + h + L norm(. - z)^2 / 2 over K."""
        ops = self.ops
        ops.subproblems += 1
        terms = [(factor / L, term) for factor, term in self._penalty_terms]
        return minimise(Subproblem(self._metric, ops.domain, z, F / L, terms, ops.compiled)).y

    def slope(self, move: Array, change: Array) -> float:
        """The length of a change of F over that of the move that caused it; 0 if nothing moved."""
        # Coordinates that rest on a bound or a kink do not limit the step, so their change is left out.
        change_on_face = change * (move != 0)
        distance = norm2(move * self._root_weights)
        if distance == 0:
            return 0.0
        return norm2(change_on_face / self._root_weights) / distance

    def first_slope(self, x: Array, F: Array) -> float:
        """A first L: the slope over a short step from x, or else the L whose step is as long as x."""
        gradient_scale = norm_inf(F / self.weights)
        if gradient_scale == 0:
            gradient_scale = 1.0
        rough_L = gradient_scale / max(norm_inf(x), 1.0)
        move = self.step(x, F, _FIRST_STEP_SHORTENING * rough_L) - x
        slope = self.slope(move, self.field(x + move) - F)
        if slope == 0:
            return rough_L
        return slope


class _Secant(NamedTuple):
    """A short move, and the change of the field over it, which is about J times the move."""

    move: Array
    change: Array


def is_gradient(problem: Problem, x: Array, weights: Array) -> bool:
    """Whether f is smooth but for sums of norms, and its field's Jacobian J acts symmetrically near x.

    It is tried on two random moves, which are rough, and on F and J F, which may be smooth.
    """
    f = problem.bifunction.without_norms(x, problem.space)
    if not f.smooth:
        return False

    def field(y: Array) -> Array:
        try:
            # The sum with 0 * y also turns the field into NaN where y itself is not finite.
            return weights @ f.field(y, problem.space) + 0 * y
        except EvaluationError:
            return np.full(y.size, np.nan)

    F = field(x)

    def secant(direction: Array) -> _Secant:
        length = norm_inf(direction)
        if length == 0:
            length = 1.0
        y = problem.region.clip(x + _PROBE_LENGTH * max(norm_inf(x), 1.0) / length * direction)
        return _Secant(y - x, field(y) - F)

    first, second = Sampler().normal(size=(2, x.size))
    # Random vectors are almost orthogonal: the cosine between them is about 1 / sqrt(n).
    if not _are_symmetric(secant(first), secant(second), typical_cosine=x.size**-0.5):
        return False
    downhill = secant(-F)
    return _are_symmetric(downhill, secant(downhill.change), typical_cosine=1.0)


def _are_symmetric(u: _Secant, v: _Secant, typical_cosine: float) -> bool:
    """Whether <u, J v> = <v, J u>, to within a small share of their typical size. NaN fails."""
    asymmetry = abs(u.move @ v.change - v.move @ u.change)
    return bool(asymmetry <= _ASYMMETRY_TOLERANCE * typical_cosine * norm2(u.move) * norm2(v.change))
