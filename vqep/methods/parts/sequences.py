"""Whether a sequence of parameters behaves as a convergence theorem asks, judged by some of its terms."""

import math
from collections.abc import Callable

Terms = Callable[[int], float]
_FAR = (10**3, 10**4, 10**5)
# Exponents of decay that differ by less than this cannot be told apart from so few terms.
_RESOLUTION = 0.02
# The indices at which a condition on every term is tried.
PROBES = (*range(20), *(k + i for k in (100, *_FAR) for i in (0, 1)))


def _exponents(terms: Terms) -> list[float]:
    """Estimates of the q with which the terms fall like k^-q, for even k and for odd k.

    Each is given as it is seen, and without the part that fades like 1/log k, as it does for 1/(k log k).
    """
    estimates = []
    for offset in (0, 1):
        sizes = [terms(k + offset) for k in _FAR]
        if min(sizes) <= 0:
            estimates.append(math.inf if sizes[-1] <= 0 else 0.0)
            continue
        early, late = (math.log10(a) - math.log10(b) for a, b in zip(sizes, sizes[1:]))
        estimates += [late, min(late, 4.5 * late - 3.5 * early)]
    return estimates


def is_summable(terms: Terms) -> bool:
    """Positive, with a finite sum."""
    return terms(0) > 0 and min(_exponents(terms)) > 1 + _RESOLUTION


def fades_slowly(terms: Terms) -> bool:
    """Tending to 0, with an infinite sum."""
    exponents = _exponents(terms)
    return min(exponents) > _RESOLUTION and max(exponents) < 1 + _RESOLUTION / 10


def is_steady(terms: Terms, low: float, high: float) -> bool:
    """Keeping away from both ends of the open interval. A sequence may swing, but not drift."""

    def room(k: int) -> float:
        return min(terms(k) - low, high - terms(k) if high < math.inf else 1 / (terms(k) - low))

    early, late = (min(map(room, range(k, k + 20))) for k in (_FAR[0], _FAR[-1]))
    return late > 0.7 * early
