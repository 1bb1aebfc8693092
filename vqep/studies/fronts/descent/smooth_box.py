"""The box around a point in which the objectives are smooth, and their slopes in it.

A breakpoint is a value of one variable at which an objective has a kink or a cusp.

The breakpoints cut each variable's range into intervals. A quadratic model holds only while every variable
stays in one of them, so a step that would cross a breakpoint ends exactly on it. From there the variable may
go on to either side. With the one-sided slopes s+ and s- of the Lagrangian, a unit move to the right raises
it by s+, and one to the left by -s-. So the left is the better side just if s+ + s- > 0.
"""

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.errors import EvaluationError
from vqep.studies.fronts.descent.dense_problem import DenseProblem

# A one-sided slope is taken this share of a variable's size beside the breakpoint: well above rounding, and
# well below the tolerance. A variable that is closer than that counts as on the breakpoint.
_SIDE_OFFSET = 1e-10
# The same for a callable, whose differences must not reach across the breakpoint.
_DIFFERENCED_SIDE_OFFSET = 2e-5


class SmoothBox(NamedTuple):
    """A box that holds x and has no breakpoint inside it.

    Attributes:
        low, high: its corners.
        base: where derivatives are taken. That is x, or a point just beside it if the slopes jump at x.
        slopes: the gradients of the objectives there, one a row.
    """

    low: Array
    high: Array
    base: Array
    slopes: Array


def smooth_box(problem: DenseProblem, x: Array, sizes: Array, weights: Array, normal: Array) -> SmoothBox:
    """The box in which the next step from x is sought.

    Args:
        sizes: the scale of each variable.
        weights, normal: the gradient of the Lagrangian is weights @ slopes + normal. So `normal` is the sum
            of the constraints' gradients, each times its multiplier.
    """
    axes = problem.break_axes
    places = problem.break_places
    margin = _SIDE_OFFSET * sizes
    low = problem.lower
    high = problem.upper
    base = x
    slopes = None
    if axes.size:
        on_breakpoint = axes[np.abs(x[axes] - places) < margin[axes]]
        if on_breakpoint.size:
            base, slopes = _choose_sides(problem, x, on_breakpoint, margin, weights, normal)
        is_below = places < base[axes]
        low = low.copy()
        high = high.copy()
        np.maximum.at(low, axes[is_below], places[is_below])
        np.minimum.at(high, axes[~is_below], places[~is_below])
    if slopes is None:
        try:
            slopes = problem.objectives.slopes(base)
        except EvaluationError:
            # A slope may be infinite on a bound, as that of sqrt is at 0.
            base = np.clip(base, problem.lower + margin, problem.upper - margin)
            slopes = problem.objectives.slopes(base)
    return SmoothBox(low, high, base, slopes)


def _choose_sides(
    problem: DenseProblem, x: Array, on_breakpoint: Index, margin: Array, weights: Array, normal: Array
) -> tuple[Array, Array | None]:
    """Move each variable that is on a breakpoint a little to the side on which the Lagrangian rises less.

    Returns the moved point, and the slopes there if the comparison of the sides has already given them.

    Args:
        on_breakpoint: the indices of those variables.
        margin: for each variable, how far beside x an exact one-sided slope is taken.
        weights, normal: as in `smooth_box`.
    """
    objectives = problem.objectives
    region = problem.region
    differenced = objectives.formulas is None  # The objectives are callables.
    offsets = np.zeros(x.size)
    if differenced:
        offsets[on_breakpoint] = _DIFFERENCED_SIDE_OFFSET * np.maximum(np.abs(x[on_breakpoint]), 1)
    else:
        offsets[on_breakpoint] = margin[on_breakpoint]
    right_slopes = objectives.slopes(region.clip(x + offsets))
    left_slopes = objectives.slopes(region.clip(x - offsets))

    # This is s+ + s- for each variable. One that is on a bound can leave it only inwards.
    sum_of_slopes = weights @ (right_slopes + left_slopes) + 2 * normal
    left_is_better = (sum_of_slopes > 0) & (x > problem.lower)
    goes_left = left_is_better | (x >= problem.upper)
    offsets *= np.where(goes_left, -1, 1)
    base = region.clip(x + offsets)

    if differenced:
        # These offsets are too large to be ignored, so the other variables keep their slopes at x itself.
        one_sided = np.where(offsets > 0, right_slopes, left_slopes)
        return base, np.where(offsets == 0, objectives.slopes(x), one_sided)
    # If all variables go the same way, the base is one of the two points whose slopes are known.
    if (offsets >= 0).all():
        return base, right_slopes
    if (offsets <= 0).all():
        return base, left_slopes
    return base, None
