"""Bregman distances as Taylor remainders, written so that nearby points lose no digits."""

from collections.abc import Callable

import numpy as np

from spaces.arrays import Array
from spaces.normed import Space


def _blend(
    far: Array, y: Array, x: Array, scale: Array, ratio: Callable[[int], float], first: float
) -> Array:
    """`far`, but where u = y/x - 1 is small, scale times the series first u^2 + ..., with these ratios."""
    near = np.abs(y - x) < 0.01 * np.abs(x)
    u = (y - x)[near] / x[near]
    term = total = first * u * u
    for k in range(2, 12):
        term = term * u * ratio(k)
        total = total + term
    far[near] = scale[near] * total
    return np.maximum(far, 0)


def power_remainder(a: float, y: Array, x: Array) -> Array:
    """The distance of |t|^a, entry by entry, for a >= 1; for a < 1 and positive entries, of -t^a."""
    sign = 1.0 if a >= 1 else -1.0
    raised = np.abs(x) ** a
    far = sign * (np.abs(y) ** a - raised - a * np.sign(x) * np.abs(x) ** (a - 1) * (y - x))
    return _blend(far, y, x, raised, lambda k: (a - k) / (k + 1), sign * a * (a - 1) / 2)


def entropy_remainder(y: Array, x: Array) -> Array:
    """y log(y/x) - y + x, entry by entry."""
    far = y * (np.log(y + (y == 0)) - np.log(x)) - y + x
    return _blend(far, y, x, x, lambda k: (1 - k) / (k + 1), 0.5)


def log_remainder(y: Array, x: Array) -> Array:
    """y/x - log(y/x) - 1, entry by entry."""
    far = y / x - (np.log(y) - np.log(x)) - 1
    return _blend(far, y, x, np.ones(x.size), lambda k: -k / (k + 1), 0.5)


def power_distance(space: Space, power: float, y: Array, x: Array) -> float:
    """The distance of norm^power for points of size about one.

    With S = norm^p and norm^power = S^a, it is the distance of t^a between the values of S, plus the
    slope of t^a times the distance of S.
    """
    size, apart = space.norm(x), space.norm(y - x)
    if apart > 0.1 * size:
        slope = power * size ** (power - 1) * space.pair(y - x, space.duality_map(x / size)) if size else 0.0
        return max(space.norm(y) ** power - size**power - slope, 0.0)
    p, S = space.p, size**space.p
    inner = apart**2 if space.is_hilbert else float(space.gram @ power_remainder(p, y, x))
    u = (inner + p * size ** (p - 2) * space.pair(y - x, space.duality_map(x))) / S
    a = power / p
    if abs(u) < 0.01:
        outer = float(np.cumprod([(a - k) / (k + 1) * u for k in range(12)])[1:].sum())
    else:
        outer = float(np.expm1(a * np.log1p(u))) - a * u
    return max(S**a * (outer + a * inner / S), 0.0)
