"""The Bregman projection under one power of a norm, from the projection under another.

A space often has a cheap projection P for just one power: in l^p, that of norm^p into a box clips the
entries. The gradient of norm^r at x is a multiple of that of norm^p, by norm(x)^(r - p). So the condition for
y to be the projection of x under norm^r is the condition for y = P(exp(t) x), where t is the zero of

    mismatch(t) = (p - 1) t - (p - r) log(norm(P(exp(t) x)) / norm(x)).

The mismatch rises at a rate between p - 1 and r - 1, and at the rate r - 1 if the set is a cone. This leaves
a root search in one number.
"""

import numpy as np

from spaces.banach.base import BanachSpace, Projection
from spaces.numerics.arrays import Array
from spaces.numerics.roots import monotone_root

# So many secant steps are mostly enough, and are cheaper than a search that is safeguarded.
_SECANT_STEPS = 6
# An error in t is a relative error in the point that is projected, so this is a few roundings.
_LOG_TOLERANCE = 1e-15
# The largest |t| that is tried. exp(200) is about 1e87, which leaves x room before it overflows.
_LARGEST_LOG = 200.0


def project_under_power(project: Projection, space: BanachSpace, p: float, power: float, x: Array) -> Array:
    """The Bregman projection of x under norm^power.

    Args:
        project: the Bregman projection P under norm^p, on the same set.
        space: the space whose norm it is.
        p: the exponent of P.
        power: the exponent r that is wanted.
        x: the point to project.
    """
    y = project(x)
    if p == power:
        return y
    # The power makes no difference if x lies in the set, or if the gradient at x or at y is 0.
    if not np.count_nonzero(y != x) or not np.count_nonzero(y) or not np.count_nonzero(x):
        return y
    size = space.norm(x)

    def mismatch(t: float, projected: Array) -> float:
        return (p - 1) * t - (p - power) * np.log(space.norm(projected) / size)

    t = 0.0
    residual = mismatch(t, y)
    least_rate = min(p, power) - 1
    # Even at the least rate, the mismatch reaches 0 within this distance.
    radius = min(abs(residual) / least_rate, _LARGEST_LOG)
    rate = power - 1  # With this, the first step is exact for a cone.
    for _ in range(_SECANT_STEPS):
        # Both tests are written so that NaN ends the secant steps.
        if not rate > 0:
            break
        step = residual / rate
        t = t - step
        if not abs(t) <= radius:
            break
        y = project(np.exp(t) * x)
        last_residual = residual
        residual = mismatch(t, y)
        if abs(residual) <= _LOG_TOLERANCE * least_rate:
            return y
        rate = (last_residual - residual) / step

    t = monotone_root(lambda t: mismatch(t, project(np.exp(t) * x)), -radius, radius, _LOG_TOLERANCE)
    return project(np.exp(t) * x)
