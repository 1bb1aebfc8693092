"""The examples of Ansari, Raju and Babu."""

from typing import Any

import numpy as np

from vqep.catalog.entry import Entry, family


def discontinuous() -> Entry:
    """A strongly pseudomonotone problem on [0, 2] with a pole at 1."""
    away = "sign(x1 - 1)^2"  # 0 at x = 1, where F is 1, and 1 elsewhere.
    return Entry(
        operator=[f"{away}*(1/(abs(x1 - 1) + 1 - {away}) - 1/2)*x1 + 1 - {away}"],
        lower=0,
        upper=2,
        source="Ansari, Raju and Babu, Example 4.2",
        starts=[[0.96], [0.86], [1]],
        solutions=[[0]],
    )


def fractional(size: int = 2, seed: int | None = None) -> Entry:
    """A fractional bifunction, quasiconvex in y; random unless it is the printed one of size 2."""
    n, random = family(size, seed)
    printed = n == 2 and seed is None
    parameters: dict[str, Any] = {"E": [[1, 0], [0, 0]], "P": [[2, 0], [0, 2]]}
    parameters |= {"e": [1, 0], "c": [1, 1], "b": [1, 1], "d": 6, "g": 1}
    if not printed:
        parameters = {name: (Z := random.random((n, n))).T @ Z / n + np.eye(n) for name in "EP"}
        parameters |= {name: random.random(n) for name in "ecb"} | {name: random.random() for name in "dg"}
    fraction = "(dot(x, E@{0} + e) + dot(P@{0}, {0})/2 + dot(b, {0}) + g)/(dot(c, {0}) + d)"
    return Entry(
        bifunction=f"{fraction.format('y')} - {fraction.format('x')}",
        parameters=parameters,
        lower=0,
        upper=10,
        source="Ansari, Raju and Babu, Example 4.3",
        starts=[[{2: 1, 5: 8, 10: 9}.get(n, 5)] * n],
        solutions=[(0, 0)] * printed,
    )
