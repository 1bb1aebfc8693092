"""The examples of Deng, Hu and Fang."""

from typing import Any

import numpy as np

from vqep.catalog.entry import Entry

_OWNERS = np.array([1, 2, 2, 3, 3, 3])


def _market(cost: str, parameters: dict[str, Any], solution: tuple[float, ...], source: str) -> Entry:
    """Six generating units of three firms, at the price 378.4 - 2 sum(x). `cost` is a formula in {0}."""
    return Entry(
        bifunction=f"dot(2*sum(x) + B@y - 378.4, y - x) + sum({cost.format('y')}) - sum({cost.format('x')})",
        parameters={
            "B": 2 * np.equal.outer(_OWNERS, _OWNERS),
            "a": [0.04, 0.035, 0.125, 0.0116, 0.05, 0.05],
            "b": [2, 1.75, 1, 3.25, 3, 3],
            **parameters,
        },
        lower=0,
        upper=[80, 80, 50, 55, 30, 40],
        source=source,
        starts=[(20, 50, 40, 45, 30, 30)],
        solutions=[solution],
    )


def market() -> Entry:
    """An electricity market of three firms, which is not monotone."""
    # The two branches of each printed cost differ only in the factor of the square, by rounding.
    return _market(
        "max(a, 1/g)/2*{0}^2 + b*{0}",
        {"g": [25, 28.5714, 8, 86.2069, 20, 20]},
        (46.6523196676, 32.1467102099, 15.0010878599, 25.1465274602, 10.8339943708, 10.8339943708),
        "Deng, Hu and Fang, Example 1",
    )


def kinked_market() -> Entry:
    """That market with a surcharge above a rated output, so that its solution lies on kinks."""
    return _market(
        "a/2*{0}^2 + b*{0} + 20*max({0} - rated, 0)",
        {"rated": [35, 30, 25, 20, 10, 25]},
        (39.383179459, 30, 19.4549111042, 20, 10, 19.1910663885),
        "a variant of Deng, Hu and Fang, Example 1",
    )


def quasimonotone() -> Entry:
    """The quasimonotone variational inequality of Hadjisavvas and Schaible."""
    t = "((x1 + sqrt(x1^2 + 4*x2))/2)"
    return Entry(
        operator=[f"-{t}/(1 + {t})", f"-1/(1 + {t})"],
        lower=0,
        upper=1,
        source="Deng, Hu and Fang, Example 2",
        starts=[(0, 0), (0, 1), (1, 0), (1, 1), (0.3, 0.5), (0.7, 0.1)],
        solutions=[(1, 1)],
    )
