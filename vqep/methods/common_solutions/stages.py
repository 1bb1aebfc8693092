"""The default solver's stages for a point that must meet further conditions.

`Alone` solves one of the problems, in case its solution meets them all. `CommonCuts` projects onto
half-spaces that hold the common solutions, which suits monotone problems of any size. `LeastSquares`
minimises the residuals of all conditions, which suits small problems that are not monotone.

A further condition, in `ops.also`, asks that the `image` of x, which is A x or x itself, solve another
problem or be a fixed point of a map. The resolvent of f at x, with the parameter r > 0, is the z in K with
r f(z, y) + <y - z, z - x> >= 0 for all y in K, or its Bregman form.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import count
from typing import NamedTuple

import numpy as np

from scalarization.functionals import Gerstewitz
from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import backtrack
from spaces.numerics.differences import forward_jacobian
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.factorisations import damped_solve
from spaces.numerics.matrices import norm2, norm_inf
from spaces.sets.functions import combine
from spaces.sets.region import Region
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations

# The damping is a factor times the relative residual. The factor starts small, near Gauss and Newton's step.
_FIRST_DAMPING_FACTOR = 0.1
# It falls no lower than this, so that a few failed steps bring it back to where it has an effect.
_LEAST_DAMPING_FACTOR = 1e-3
# The factor is divided by this after a step that succeeds, and multiplied by it after one that fails.
_DAMPING_CHANGE = 5
# So many tries raise the factor by about eight powers of ten. If none succeeds, x is about a local minimum.
_MOST_DAMPING_TRIES = 12
# The relative residual counts as at least this, so that some damping covers the error of the differences.
_LEAST_RELATIVE_RESIDUAL = 1e-6

# The cuts of earlier iterations that are kept. More make a better step, but a costlier projection.
_KEPT_CUTS = 30
# r grows by this factor in each of the first iterations. It then stays, since a larger r makes the inner
# problem harder.
_R_GROWTH = 3.0
_R_GROWTH_ITERATIONS = 8

_Residual = Callable[[Array], Array]
"""A map that vanishes exactly at the points that are sought."""


@dataclass(frozen=True)
class Alone(Method):
    """The solution of one problem within K: the run's own, or that of the further condition `index`."""

    name = "one-condition"
    finite = True
    index: int | None = None

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        chosen = ops
        if self.index is not None:
            chosen = ops.also[self.index].ops
        yield chosen.solution(x, ops.domain)


def _step_size(ops: Operations, x: Array) -> float:
    """A step size from the scale of the problem near x, which may lie outside its domain."""
    return ops.first_step(ops.project(ops.domain, x))


def _prox_residual(ops: Operations, x: Array) -> _Residual:
    """The map from a point to itself minus the end of its prox step, with a step size that suits x."""
    size = _step_size(ops, x)

    def residual(point: Array) -> Array:
        # f may be undefined outside K, so the step starts from the projection.
        u = ops.project(ops.domain, point)
        if ops.cone.m == 1:
            return point - ops.prox(ops.feasible(u), u, size)
        # With Gerstewitz's functional, the step vanishes at a weak solution whatever its weights are.
        scalarized = Gerstewitz(ops.cone).compose(ops.sections(u))
        return point - ops.minimise(ops.feasible(u), u, combine([scalarized], [size]))

    return residual


def _joint_residual(ops: Operations, x: Array) -> _Residual:
    """The prox residuals of the run's own problem and of all further conditions, one after the other.

    x is the start, and serves only to choose the step size of each residual, which then stays fixed.
    """
    own = _prox_residual(ops, x)
    others = [_prox_residual(condition.ops, condition.image(x)) for condition in ops.also]

    def residual(point: Array) -> Array:
        pieces = [own(point)]
        for other, condition in zip(others, ops.also):
            pieces.append(other(condition.image(point)))
        return np.concatenate(pieces)

    return residual


class _Fit(NamedTuple):
    """A point, its residual r, and the damping factor with which the step from it begins."""

    x: Array
    r: Array
    damping_factor: float


@dataclass(frozen=True)
class LeastSquares(Method):
    """Levenberg and Marquardt's method on the residuals r of all conditions. It needs no monotonicity.

        x+ = x + the d that minimises norm(r + J d)^2 + norm(damping d)^2, for the Jacobian J of r

    The damping falls with the residual, so that a solution need not be isolated: Yamashita and Fukushima,
    "On the rate of convergence of the Levenberg-Marquardt method".
    """

    name = "least-squares"

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        residual = _joint_residual(ops, x)
        fit = _Fit(x, residual(x), _FIRST_DAMPING_FACTOR)
        # Differences turn back at the upper bounds. Adding 0 * x spreads a single bound over all coordinates.
        upper = ops.domain.upper + 0 * x
        while fit.r.any():
            J = forward_jacobian(residual, fit.x, fit.r, upper)
            # More damping gives a shorter step, so this is a search over shrinking steps.
            attempt = partial(_damped_step, residual, fit, J)
            following = backtrack(attempt, _growing_factors(fit.damping_factor))
            if following is None:
                return
            fit = following
            yield fit.x


def _growing_factors(factor: float) -> Iterator[float]:
    """The damping factors that are tried for one step, from this one upwards."""
    for _ in range(_MOST_DAMPING_TRIES):
        yield factor
        factor *= _DAMPING_CHANGE


def _damped_step(residual: _Residual, fit: _Fit, J: Array, factor: float) -> _Fit | None:
    """The fit after a step with this damping factor; None unless the residual there exists and is smaller."""
    relative_residual = norm_inf(fit.r) / max(norm_inf(fit.x), 1.0)
    damping = factor * max(min(relative_residual, 1.0), _LEAST_RELATIVE_RESIDUAL)
    step = damped_solve(J, -fit.r, damping)
    if step is None:
        return None
    x = fit.x + step
    try:
        r = residual(x)
    except EvaluationError:
        return None
    if norm2(r) < norm2(fit.r):
        return _Fit(x, r, max(factor / _DAMPING_CHANGE, _LEAST_DAMPING_FACTOR))
    return None


@dataclass(frozen=True)
class CommonCuts(Method):
    """The projection of x onto the latest cuts of all conditions, each of which holds its solutions.

    The cuts come from resolvents with a growing r, which tend to the projections onto the solution sets. It
    assumes monotone problems and quasi-nonexpansive maps. After Bauschke and Combettes, "A weak-to-strong
    convergence principle for Fejér-monotone methods in Hilbert spaces".
    """

    name = "common-cuts"

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        # Each problem has a scale of its own, and so its own first r.
        own_size = _step_size(ops, x)
        other_sizes = [_step_size(condition.ops, condition.image(x)) for condition in ops.also]
        cuts: list[Region] = []
        for k in count():
            growth = _R_GROWTH ** min(k, _R_GROWTH_ITERATIONS)
            # If z is the resolvent at x, every solution u of a monotone problem has <x - z, u - z> <= 0.
            newest = [ops.beyond(x, ops.resolvent(x, growth * own_size))]
            for condition, size in zip(ops.also, other_sizes):
                newest.append(condition.cut(ops, x, growth * size))
            cuts = newest + cuts[:_KEPT_CUTS]
            try:
                x = ops.project(reduce(Region.meet, cuts, ops.domain), x)
            except (EmptySetError, SubproblemError):
                # Old cuts are exact only to a resolvent's error, so together they may exclude every point.
                cuts = newest
                x = ops.project(reduce(Region.meet, cuts, ops.domain), x, "the set of common solutions")
            yield x
