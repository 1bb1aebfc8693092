"""Zeros of monotone maps: of one number, of many numbers at once, and of a gradient."""

from collections import deque
from collections.abc import Callable
from functools import cache
from math import isnan
from weakref import proxy

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import SubproblemError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import add, diagonal_of, norm2

_EPS = np.finfo(float).eps
_MEMORY = 60  # Pairs that the quasi-Newton method keeps, and steps between two fresh Hessians.
_NOISY = 1e-8  # A gradient that stops falling below this share of its terms is taken to be rounding.


def monotone_root(
    rising: Callable[[float], float], low: float = 0.0, high: float = 1.0, tol: float = 1e-300
) -> float:
    """Where a non-decreasing function crosses zero in [low, high], to rounding; else the nearer end."""

    @cache
    def value(t: float) -> float:
        if isnan(found := rising(t)):
            raise SubproblemError("a root search met a value that is not a number")
        return found

    if value(high) <= 0:
        return high
    if value(low) >= 0:
        return low
    from scipy.optimize import brentq

    # By a weak reference, since brentq keeps its function in a cycle, and with it every array in reach.
    return brentq(proxy(value), low, high, xtol=tol, maxiter=500, disp=False)


@np.errstate(all="ignore")
def monotone_roots(
    rising: Callable[[Array], tuple[Array, Array]],
    t: Array,
    low: Array,
    high: Array,
    unit: Array | float = 0.0,
) -> Array:
    """`monotone_root` entry by entry, from the guess t. `rising` gives values and derivatives.

    A step of Newton's that leaves the bracket or does not shrink gives way to bisection, in a scale that
    also suits brackets of many orders of magnitude. Roots are found to the rounding of `unit`, or their own.
    """
    last, active = np.full(t.size, np.inf), np.ones(t.size, bool)
    for _ in range(300):
        value, slope = rising(t)
        low, high = np.where(value <= 0, t, low), np.where(value >= 0, t, high)
        step, rounding = -value / slope, 4 * _EPS * (abs(t) + unit)
        active &= (high - low > rounding) & ~((abs(step) <= rounding) & (slope < np.inf))
        if not active.any():
            break
        ahead = t + step
        if (poor := active & ~((low < ahead) & (ahead < high) & (abs(step) <= 0.7 * last))).any():
            scale = np.maximum(np.maximum(np.minimum(abs(low), abs(high)), unit), 1e-150)
            middle = scale * np.sinh((np.arcsinh(low / scale) + np.arcsinh(high / scale)) / 2)
            ahead = np.where(
                poor, np.where((low < middle) & (middle < high), middle, (low + high) / 2), ahead
            )
        last, t = np.where(poor, np.inf, abs(step)), np.where(active, ahead, t)
    return t


def preimage(
    gradient: Callable[[Array], Array],
    target: Array,
    x: Array,
    scales: Array,
    hessian: Callable[[Array], Matrix] | None,
) -> Array:
    """The point, sought from x, at which a strictly convex function has this gradient.

    By limited-memory BFGS from the diagonal `scales`, or from the Hessian once progress is slow. The line
    search reads slopes alone, since values would give only half the digits.
    """
    r, size, pairs = gradient(x) - target, norm2(target), deque[tuple[Array, Array, float]](maxlen=_MEMORY)
    solve, best, idle = definite_solver(scales), (norm2(r), x), 0
    for k in range(1, 200 * _MEMORY):
        if best[0] <= 4 * _EPS * size or (idle > 2 and best[0] <= _NOISY * size * _NOISY ** (0.5 / idle)):
            break
        watch_clock()
        if hessian is not None and k % min(_MEMORY, 10 + 2 * x.size) == 0:
            H = hessian(x)
            solve = definite_solver(add(H, 1e-9 * abs(diagonal_of(H)))) or solve
            pairs.clear()
        assert solve is not None
        step, ahead = _line_search(lambda y: gradient(y) - target, x, r, _direction(r, pairs, solve))
        if (rise := float(step @ (ahead - r))) > 0:
            pairs.append((step, ahead - r, rise))
        x, r = x + step, ahead
        idle = 0 if norm2(r) < 0.9 * best[0] else idle + 1
        best = (norm2(r), x) if norm2(r) < best[0] else best
        if idle > 10 * _MEMORY:
            break
    if not best[0] <= _NOISY * size:
        raise SubproblemError(
            "the duality map could not be inverted; the norm must be smooth and strictly convex"
        )
    return best[1]


def _direction(r: Array, pairs: deque[tuple[Array, Array, float]], solve: Callable[[Array], Array]) -> Array:
    """The two-loop recursion of Nocedal and Wright, "Numerical Optimization", Algorithm 7.4."""
    shares = []
    for step, change, rise in reversed(pairs):
        shares.append(step.dot(r) / rise)
        r = r - shares[-1] * change
    d = solve(r)
    if pairs:
        d = d * (pairs[-1][2] / pairs[-1][1].dot(solve(pairs[-1][1])))
    for (step, change, rise), share in zip(pairs, reversed(shares)):
        d = d + (share - change.dot(d) / rise) * step
    return -d


def _line_search(gradient: Callable[[Array], Array], x: Array, r: Array, d: Array) -> tuple[Array, Array]:
    """A step along d after which the slope has mostly gone, and the gradient there."""
    first, low, high, t = float(r @ d), 0.0, np.inf, 1.0
    for _ in range(40):
        slope = float((ahead := gradient(x + t * d)) @ d)
        if 0.9 * first <= slope <= -0.5 * first or not first < 0:
            break
        low, high = (t, high) if slope < 0 else (low, t)
        guess = t * first / (first - slope) if slope > first else np.inf
        t = (
            min(guess, 100 * t)
            if high == np.inf
            else min(max(guess, 0.9 * low + 0.1 * high), (low + high) / 2)
        )
    else:
        ahead = gradient(x + t * d)
    return t * d, ahead
