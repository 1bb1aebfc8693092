"""Whether a sequence of parameters behaves as a convergence theorem asks, judged by some of its terms.

Terms that fall like k^-q tend to 0 if q > 0, and have a finite sum if q > 1. The exponent q is read from the
terms at three powers of ten. That is a judgement and no proof, since the sequence may change later.
"""

import math
from collections.abc import Callable

Terms = Callable[[int], float]
"""A sequence, as the function from k = 0, 1, 2, ... to its term."""

# Consecutive powers of ten, so that a difference of the terms' decimal logarithms is an exponent.
_LATE_INDICES = (10**3, 10**4, 10**5)
# Exponents of decay that differ by less than this cannot be told apart from so few terms.
_RESOLUTION = 0.02
# An infinite sum is granted only to an exponent this near to 1, so that a doubtful one passes neither test.
_DIVERGENCE_MARGIN = _RESOLUTION / 10
# The consecutive terms that are examined together, which covers a sequence that swings with a short period.
_WINDOW = 20
# A sequence drifts if no more than this share of its distance from an end is left after two powers of ten.
_DRIFT_RATIO = 0.7

PROBES = (*range(_WINDOW), 100, 101, 1000, 1001, 10_000, 10_001, 100_000, 100_001)
"""The indices at which a condition on every term is tried: the first ones, and later even and odd ones."""


def _exponents(terms: Terms) -> list[float]:
    """Estimates of the q with which the terms fall like k^-q, for even k and for odd k.

    Each is given as it is seen, and without the part that fades like 1/log k, as it does for 1/(k log k).
    """
    estimates = []
    for parity in (0, 1):
        first, middle, last = (terms(k + parity) for k in _LATE_INDICES)
        if last <= 0:
            # The terms have vanished or underflowed, which is faster than any power.
            estimates.append(math.inf)
        elif first <= 0 or middle <= 0:
            estimates.append(0.0)
        else:
            early = math.log10(first) - math.log10(middle)
            late = math.log10(middle) - math.log10(last)
            # These two are seen around log10(k) = 3.5 and 4.5. If each is q + c / log10(k), this is q.
            extrapolated = 4.5 * late - 3.5 * early
            estimates += [late, min(late, extrapolated)]
    return estimates


def is_summable(terms: Terms) -> bool:
    """Whether the terms are positive, with a finite sum."""
    return terms(0) > 0 and min(_exponents(terms)) > 1 + _RESOLUTION


def fades_slowly(terms: Terms) -> bool:
    """Whether the terms tend to 0, with an infinite sum."""
    exponents = _exponents(terms)
    return min(exponents) > _RESOLUTION and max(exponents) < 1 + _DIVERGENCE_MARGIN


def is_steady(terms: Terms, low: float, high: float) -> bool:
    """Whether the terms keep away from both ends of the open interval. They may swing, but not drift."""

    def distance_from_ends(k: int) -> float:
        term = terms(k)
        if high < math.inf:
            return min(term - low, high - term)
        # The reciprocal serves as the distance from infinity.
        return min(term - low, 1 / (term - low))

    def least_distance_from(start: int) -> float:
        return min(distance_from_ends(k) for k in range(start, start + _WINDOW))

    early = least_distance_from(_LATE_INDICES[0])
    late = least_distance_from(_LATE_INDICES[-1])
    return late > _DRIFT_RATIO * early
