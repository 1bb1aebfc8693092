"""The check that f(x, x) = 0, which every method and the certificate take for granted."""

from contextlib import suppress

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError, InputError
from spaces.numerics.matrices import norm2, norm_inf
from spaces.sets.region import ConvexSet, Region
from vqep.model.bifunctions.base import Bifunction

# The further points lie this far from x, relative to its size: far enough for a wrong term to show above
# rounding, and near enough that f is likely to have a value there.
_PROBE_DISTANCE = 0.01
# f(x, x) may be as large as the change in f(x, .) over a move of this relative length. That is generous for
# rounding, since the user's own terms may cancel.
_RELATIVE_ALLOWANCE = 1e-9
# Where f(x, .) is flat, this much is left for the rounding of terms of about the size 1.
_ABSOLUTE_ALLOWANCE = 1e-14


def check_diagonal(
    f: Bifunction, space: BanachSpace, domain: ConvexSet | None, x: Array, values: Array
) -> None:
    """Raise an `InputError` unless f(x, x) is 0, both at x, where it has these values, and near x."""
    _require_zero(f, space, x, values)
    if f.affine:
        # The package's affine bifunctions come from matrices, or from formulas that were checked when read.
        return
    # At a start such as 0, a wrong f often vanishes by chance. So two more points within the bounds of K
    # are tried, along a fixed direction in which no two entries are equal.
    direction = np.cos(np.arange(1, x.size + 1))
    shift = _PROBE_DISTANCE * (1 + norm_inf(x)) * direction
    if domain is None:
        region = Region.whole(space.n)
    else:
        region = domain.region(space)
    for shifted in (x + shift, x - shift):
        probe = region.clip(shifted)
        with suppress(EvaluationError):
            _require_zero(f, space, probe, f.value(probe, probe, space))


def _require_zero(f: Bifunction, space: BanachSpace, x: Array, values: Array) -> None:
    """Raise unless these values of f(x, x) are 0 up to rounding, component by component."""
    if not values.any():
        return
    slopes = np.array([norm2(gradient) for gradient in f.field(x, space)])
    allowances = _RELATIVE_ALLOWANCE * slopes * (1 + norm_inf(x)) + _ABSOLUTE_ALLOWANCE
    if (np.abs(values) > allowances).any():
        raise InputError(
            f"f(x, x) must be 0, but is {show(values)} at x = {show(x)}. Subtract f(x, x) from f."
        )
