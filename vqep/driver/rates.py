"""The rate of convergence that a sequence of errors shows.

With the errors e_k and their ratios q_k = e_{k+1} / e_k, four models are tried in this order:

    superlinear   e_{k+1} = e_k^p up to a factor. The ratios fall to 0, and p = log q_k / log q_{k-1}.
    finite        e_k drops to rounding at once, from far above it.
    linear        e_k = c q^k, so that log e_k is a straight line in k.
    sublinear     e_k = c k^-a, so that log e_k is a straight line in log k.

The last two are told apart by which line fits better, in the sense of least squares.
"""

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError

ROUNDING = 1e-14
"""An error below this share of the point's size, which is some fifty units of rounding, counts as 0."""

# The fewest errors from which a slow rate can be told. With fewer, any line fits.
_FEWEST_ERRORS = 5
# A superlinear sequence gains at least a digit in its last step.
_SUPERLINEAR_RATIO = 0.1
# An exact end is a jump if the last ratio would have left the error above rounding by this factor.
_JUMP_FACTOR = 1e3
# Over a slight fall both models look alike, so the linear one must leave only this share of the misfit.
_DECISIVE_MISFIT = 0.25


class Rate(NamedTuple):
    """An observed rate of convergence; an estimate, not a theorem.

    Attributes:
        kind: "finite", "superlinear", "linear" or "sublinear".
        value: in that order the number of iterations, the order, the factor q of q^k, or the a of k^-a.
    """

    kind: str
    value: float

    def __str__(self) -> str:
        if self.kind == "finite":
            return f"finite, after {self.value:g} iterations"
        if self.kind == "superlinear":
            return f"superlinear, of order {self.value:.2g}"
        if self.kind == "linear":
            return f"linear, with the factor {self.value:.4g}"
        return f"{self.kind}, like k^-{self.value:.2g}"


def rate_of(errors: Array, size: float, residuals: Array | None = None) -> Rate:
    """The model that describes a run best, with its parameter.

    Args:
        errors: those of x_0, x_1, ...; or, if `residuals` are given, the steps that leave those points.
        size: the size of the solution, which sets the level of rounding.
        residuals: the certificate's residual at each point, with NaN where it is not known.
    """
    # Errors at the level of rounding are noise, so the sequence is cut off before the first of them.
    (exact_indices,) = np.nonzero(errors <= ROUNDING * size)
    ends_exactly = exact_indices.size > 0
    if ends_exactly:
        errors = errors[: exact_indices[0]]
    ratios = errors[1:] / errors[:-1]

    if _fall_superlinearly(ratios):
        order = np.log(ratios[-1]) / np.log(ratios[-2])
        return Rate("superlinear", float(order))
    if ends_exactly and _ends_by_a_jump(errors, ratios, size):
        return Rate("finite", float(errors.size))
    if errors.size < _FEWEST_ERRORS or not np.isfinite(errors).all():
        raise InputError(
            f"A rate needs at least {_FEWEST_ERRORS} iterations, but the run has {errors.size}. "
            "Lower its tol."
        )
    return _slow_rate(errors, residuals)


def _fall_superlinearly(ratios: Array) -> bool:
    """Whether the last ratios are below 1 and falling, and the very last is small and has halved."""
    if ratios.size < 2:
        return False
    last_is_small = ratios[-1] < min(_SUPERLINEAR_RATIO, ratios[-2] / 2)
    was_converging = ratios[-2] < 1
    # One lucky step is no evidence, so the ratio before it must have fallen too, if there is one to compare.
    was_accelerating = ratios.size == 2 or ratios[-2] < ratios[-3]
    return bool(last_is_small and was_converging and was_accelerating)


def _ends_by_a_jump(errors: Array, ratios: Array, size: float) -> bool:
    """Whether a sequence that ends exactly would, at its last ratio, have stayed far above rounding."""
    if ratios.size < 2:
        return True  # It ended within two steps, too soon to have a rate.
    expected_error = errors[-1] * min(ratios[-1], 1.0)
    return bool(expected_error > _JUMP_FACTOR * ROUNDING * size)


def _slow_rate(errors: Array, residuals: Array | None) -> Rate:
    """The linear or the sublinear rate, whichever fits better. The arguments are those of `rate_of`."""
    # The models are compared without the first fifth of the run, which says little about its limit.
    k = np.arange(errors.size // 5 + 1, errors.size)
    linear_misfit = _misfit(k, errors[k])
    sublinear_misfit = _misfit(np.log(k), errors[k])

    # Their parameters come from the second half alone, or from the last three errors if those are more.
    late = k[k >= min(errors.size // 2, errors.size - 3)]
    log_factor = _slope(late, errors[late])
    exponent = _slope(np.log(late), errors[late])

    allowed_misfit = sublinear_misfit
    fall_of_logarithm = -log_factor * late.size
    if fall_of_logarithm <= 1:
        allowed_misfit = sublinear_misfit * _DECISIVE_MISFIT
    if log_factor < 0 and linear_misfit <= allowed_misfit:
        return Rate("linear", float(np.exp(log_factor)))

    if residuals is not None:
        # The "errors" are steps. An error is at most the sum of all later steps, and steps like k^-b sum
        # to k^(1 - b). But steps that circle say little of a slow error, so known residuals take precedence.
        exponent = exponent + 1
        known = k[residuals[k] > 0]  # This leaves out NaN too.
        if known.size > 2:
            exponent = _slope(np.log(known), residuals[known])
    return Rate("sublinear", float(max(-exponent, 0.0)))


def _slope(abscissas: np.ndarray, values: Array) -> float:
    """The slope of the least-squares line through the logarithms of the values."""
    slope, _ = np.polyfit(abscissas, np.log(values), 1)
    return slope


def _misfit(abscissas: np.ndarray, values: Array) -> float:
    """The sum of squares that the least-squares line through the logarithms of the values leaves."""
    _, squared_residuals, *_ = np.polyfit(abscissas, np.log(values), 1, full=True)
    return squared_residuals.sum()
