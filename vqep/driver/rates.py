"""The rate of convergence that a sequence of errors shows."""

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError

_ROUNDING = 1e-14  # Relative to the size of the point. An error below it counts as 0.
_FEWEST = 5  # Errors from which a slow rate can be told.


class Rate(NamedTuple):
    """An observed rate of convergence; an estimate, not a theorem.

    Attributes:
        kind: "finite", "superlinear", "linear" or "sublinear".
        value: in that order the number of iterations, the order, the factor q of q^k, or the a of k^-a.
    """

    kind: str
    value: float

    def __str__(self) -> str:
        words = {
            "finite": "after {:g} iterations",
            "superlinear": "of order {:.2g}",
            "linear": "with the factor {:.4g}",
        }
        return f"{self.kind}, {words.get(self.kind, 'like k^-{:.2g}').format(self.value)}"


def rate_of(errors: Array, size: float, residuals: Array | None = None) -> Rate:
    """From the errors of x_0, x_1, ...; or, if `residuals` are given, from the steps that leave those points.

    Steps that circle say little of a slow error, so its exponent comes from the residuals that are known.
    """
    (exact,) = np.nonzero(errors <= _ROUNDING * size)
    e = errors[: exact[0]] if exact.size else errors
    q = e[1:] / e[:-1]
    if q.size >= 2 and q[-1] < min(0.1, q[-2] / 2) and q[-2] < 1 and (q.size == 2 or q[-2] < q[-3]):
        return Rate("superlinear", float(np.log(q[-1]) / np.log(q[-2])))
    # The sequence ended exactly, though its pace left it far above rounding.
    if exact.size and (q.size < 2 or e[-1] * min(q[-1], 1.0) > 1e3 * _ROUNDING * size):
        return Rate("finite", float(e.size))
    if e.size < _FEWEST or not np.isfinite(e).all():
        raise InputError(
            f"A rate needs at least {_FEWEST} iterations, but the run has {e.size}. Lower its tol."
        )
    k = np.arange(e.size // 5 + 1, e.size)
    geometric, power = (np.polyfit(t, np.log(e[k]), 1, full=True)[1].sum() for t in (k, np.log(k)))
    late = k[k >= min(e.size // 2, e.size - 3)]
    factor, exponent = (np.polyfit(t, np.log(e[late]), 1)[0] for t in (late, np.log(late)))
    if factor < 0 and geometric <= power * (
        1 if -factor * late.size > 1 else 0.25
    ):  # A slight fall proves less.
        return Rate("linear", float(np.exp(factor)))
    if residuals is not None:
        known = k[residuals[k] > 0]
        exponent = (
            np.polyfit(np.log(known), np.log(residuals[known]), 1)[0] if known.size > 2 else exponent + 1
        )
    return Rate("sublinear", float(max(-exponent, 0.0)))
