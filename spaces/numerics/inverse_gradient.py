"""The point at which a smooth, strictly convex function g has a given gradient.

That point minimises g(x) - target'x, whose gradient is the residual r(x) = g'(x) - target. It is found by
limited-memory BFGS, as in Nocedal and Wright, "Numerical Optimization":

    x <- x + t d,   d = -H r(x),

where H estimates the inverse Hessian from the last steps s and the changes y of r over them. No value of g is
used, only gradients: near a minimiser values are flat, and would give only half the digits of x.

This is how a space that states only its norm and its duality map inverts that map.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import SubproblemError
from spaces.numerics.factorisations import Solver, definite_solver
from spaces.numerics.matrices import add, diagonal_of, norm2
from spaces.numerics.stalls import StallCounter

# The pairs (s, y) that are kept. More of them make a better H, but each costs time in every step.
_MEMORY = 60
# The budgets are generous, since a norm that is nearly flat converges slowly and there is no other way.
_MOST_STEPS = 200 * _MEMORY
_MOST_STALLS = 10 * _MEMORY

# Residuals relative to the target. The first is a few roundings, which cannot be bettered. The second is
# half the digits: a residual that stops falling below it is taken to be the gradient's own noise.
_EXACT = 4 * np.finfo(float).eps
_NOISY = 1e-8
# A step is progress if it takes the residual below this share of the least so far.
_PROGRESS = 0.9
# BFGS does not lower the residual in every step, so this many stalls in a row are no sign of noise.
_ORDINARY_STALLS = 2

# The steps beyond 2n that BFGS gets before a Hessian is taken, which by differences costs 2n gradients.
_EXTRA_STEPS_PER_HESSIAN = 10
# The share of its diagonal that is added to a Hessian, so that a flat direction leaves it definite.
_REGULARISATION = 1e-9

# The line search accepts a slope along d between these multiples of the first slope, which is negative.
# The first is the customary constant of Wolfe's curvature condition. The second limits an overshoot, in
# place of the test of decrease, which would need values.
_STEEPEST_ACCEPTED = 0.9
_OVERSHOOT_ACCEPTED = -0.5
# A trial is at most this multiple of the last, since a nearly constant slope extrapolates wildly.
_MOST_GROWTH = 100
# A trial lies at least this share of the bracket beyond its lower end, so that the bracket shrinks.
_BRACKET_MARGIN = 0.1
# As many halvings shorten a step by twelve orders of magnitude.
_MOST_TRIALS = 40


class _SecantPair(NamedTuple):
    """A step s, the change y of the gradient over it, and their product s'y, which is positive."""

    step: Array
    change: Array
    curvature: float


def preimage(
    gradient: Callable[[Array], Array],
    target: Array,
    x: Array,
    scales: Array,
    hessian: Callable[[Array], Matrix] | None,
) -> Array:
    """The point at which a strictly convex function has the gradient `target`.

    Args:
        gradient: gives the function's partial derivatives.
        target: the partial derivatives that are sought.
        x: the start.
        scales: a positive estimate of the Hessian's diagonal, from which BFGS starts.
        hessian: gives the Hessian, from which BFGS restarts if it is slow; None if that costs too much.

    Raises:
        SubproblemError: if not even half the digits of the target were reached.
    """

    def residual_at(point: Array) -> Array:
        return gradient(point) - target

    residual = residual_at(x)
    target_size = norm2(target)
    best_point = x
    best_error = norm2(residual)
    stalls = StallCounter()
    pairs: deque[_SecantPair] = deque(maxlen=_MEMORY)
    precondition = definite_solver(scales)
    restart_period = min(_MEMORY, _EXTRA_STEPS_PER_HESSIAN + 2 * x.size)

    for k in range(1, _MOST_STEPS):
        if _has_converged(best_error, target_size, stalls.count):
            break
        watch_clock()
        if hessian is not None and k % restart_period == 0:
            precondition = _hessian_solver(hessian(x), fallback=precondition)
            pairs.clear()
        assert precondition is not None

        direction = _direction(residual, pairs, precondition)
        step, next_residual = _line_search(residual_at, x, residual, direction)
        change = next_residual - residual
        curvature = float(step @ change)
        # Strict convexity makes s'y positive. A pair in which rounding has undone that would spoil H.
        if curvature > 0:
            pairs.append(_SecantPair(step, change, curvature))
        x = x + step
        residual = next_residual

        # Progress is judged against the least error so far, which even a stalled step may lower.
        error = norm2(residual)
        if error < _PROGRESS * best_error:
            stalls.progressed()
        else:
            stalls.stalled()
        if error < best_error:
            best_point = x
            best_error = error
        if stalls.count > _MOST_STALLS:
            break

    if not best_error <= _NOISY * target_size:  # Written so that NaN fails too.
        raise SubproblemError(
            "the duality map could not be inverted; the norm must be smooth and strictly convex"
        )
    return best_point


def _has_converged(error: float, target_size: float, stall_count: int) -> bool:
    """Whether the residual is down to rounding, or has stopped falling at a size that noise explains."""
    if error <= _EXACT * target_size:
        return True
    if stall_count <= _ORDINARY_STALLS:
        return False
    # The longer the stall, the more is put down to noise: this is about 1/20 after three, and rises to 1.
    share = _NOISY ** (0.5 / stall_count)
    return error <= _NOISY * target_size * share


def _hessian_solver(H: Matrix, fallback: Solver | None) -> Solver | None:
    """The solver of a slightly regularised H, or the fallback if even that is not positive definite."""
    solver = definite_solver(add(H, _REGULARISATION * abs(diagonal_of(H))))
    if solver is None:
        return fallback
    return solver


def _direction(residual: Array, pairs: deque[_SecantPair], precondition: Solver) -> Array:
    """-H r, by the two-loop recursion of Nocedal and Wright, "Numerical Optimization", Algorithm 7.4."""
    q = residual
    alphas = []
    for pair in reversed(pairs):
        alpha = pair.step.dot(q) / pair.curvature
        q = q - alpha * pair.change
        alphas.append(alpha)

    d = precondition(q)
    if pairs:
        # Scale the initial matrix H0 by s'y / y'H0 y, so that it has the curvature of the newest pair.
        newest = pairs[-1]
        d = d * (newest.curvature / newest.change.dot(precondition(newest.change)))

    for pair, alpha in zip(pairs, reversed(alphas)):
        beta = pair.change.dot(d) / pair.curvature
        d = d + (alpha - beta) * pair.step
    return -d


def _line_search(
    residual_at: Callable[[Array], Array], x: Array, residual: Array, d: Array
) -> tuple[Array, Array]:
    """A step t d over which the slope along d has flattened enough, and the residual after that step.

    By convexity the slope rises with t, so its zero is kept in a bracket and sought by secants.
    """
    first_slope = float(residual @ d)
    is_descent = first_slope < 0
    low = 0.0
    high = np.inf
    t = 1.0
    for _ in range(_MOST_TRIALS):
        trial_residual = residual_at(x + t * d)
        slope = float(trial_residual @ d)
        has_flattened = _STEEPEST_ACCEPTED * first_slope <= slope <= _OVERSHOOT_ACCEPTED * first_slope
        # Only rounding keeps d from being a direction of descent, and then there is nothing to search for.
        if has_flattened or not is_descent:
            return t * d, trial_residual
        if slope < 0:
            low = t
        else:
            high = t

        # The zero of the line through the slopes at 0 and at t.
        secant_root = np.inf
        if slope > first_slope:
            secant_root = t * first_slope / (first_slope - slope)
        if high == np.inf:
            t = min(secant_root, _MOST_GROWTH * t)
        else:
            shortest = (1 - _BRACKET_MARGIN) * low + _BRACKET_MARGIN * high
            t = min(max(secant_root, shortest), (low + high) / 2)
    return t * d, residual_at(x + t * d)
