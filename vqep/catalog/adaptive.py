"""The experiments of Thang and Le."""

from typing import Any

import numpy as np

from vqep.catalog.entry import Entry, family

_PRINTED = {
    "P": [
        [5.9413, 2.5584, 2.5172, 4.5852, 4.6082],
        [2.5584, 2.1685, 0.6480, 2.1818, 2.0165],
        [2.5172, 0.6480, 1.7650, 2.5874, 2.0910],
        [4.5852, 2.1818, 2.5874, 4.8431, 4.2424],
        [4.6082, 2.0165, 2.0910, 4.2424, 4.5611],
    ],
    "Q": [
        [1.0159, 0.4685, 0.3725, 0.6405, 0.5837],
        [0.4685, 0.3472, 0.1165, 0.2973, 0.2212],
        [0.3725, 0.1165, 0.2473, 0.3663, 0.2803],
        [0.6405, 0.2973, 0.3663, 0.6432, 0.5031],
        [0.5837, 0.2212, 0.2803, 0.5031, 0.4926],
    ],
    "c": [0.0399, 0.5880, 0.1125, 0.1292, 1.5192],
}
HARKER: dict[str, Any] = {
    "operator": ["2*x1 + 8/3*x2 - 34", "2*x2 + 5/4*x1 - 24.25"],
    "lower": 0,
    "upper": 10,
}
QUADRATIC: dict[str, Any] = {
    "bifunction": "dot(P@x + Q@y + q, y - x)",
    "parameters": {
        "P": [[3.1, 2, 0, 0, 0], [2, 3.6, 0, 0, 0], [0, 0, 3.5, 2, 0], [0, 0, 2, 3.3, 0], [0, 0, 0, 0, 3]],
        "Q": [[1.6, 1, 0, 0, 0], [1, 1.6, 0, 0, 0], [0, 0, 1.5, 1, 0], [0, 0, 1, 1.5, 0], [0, 0, 0, 0, 2]],
        "q": [1, -2, -1, 2, -1],
    },
    "starts": [(0, 0, 0, 0, 0), (1, 3, 1, 1, 2), (1, 1, 1, 1, 2), (1, 0, 1, 0, 2), (0, 1, 1, 0, 2)],
}
QUADRATIC_SOLUTION = (-140 / 193, 155 / 193, 18 / 25, -13 / 15, 1 / 5)
_CORNERS = [(0, 0), (10, 0), (10, 10), (0, 10), (5, 5)]


def doubling(size: int = 5, seed: int | None = None) -> Entry:
    """A quadratic bifunction on y <= 2 x; random unless it is the printed one of size 5."""
    n, random = family(size, seed)
    parameters: dict[str, Any] = _PRINTED
    if n != 5 or seed is not None:
        Z = random.uniform(0, 2, (n, n))
        Q, P = (Z.T * random.uniform(low, high, n) @ Z for low, high in ((0, 0.3), (0.3, 1)))
        c = random.uniform(0, 1, n)
        c[-1] = P[0, -1] + Q[0, 0] + c[0] - P[-1, -1] - Q[-1, 0] + 1
        parameters = {"P": P, "Q": Q, "c": c}
    last = np.eye(n)[-1]
    return Entry(
        bifunction="dot(P@x + Q@y + c, y - x) + sum(y^2) - sum(x^2)",
        parameters=parameters,
        lower=0,
        constraints=["sum(y) >= 1", "y <= 2*x"],
        source="Thang and Le, Experiment 1",
        starts=[5 * last, *random.uniform(0.5, 5, (2, n))],
        solutions=[last],
    )


def moving_segment() -> Entry:
    """A moving segment that seldom holds x."""
    return Entry(
        bifunction="y1 - x1 + y2^2 - x2^2",
        lower=0,
        constraints="y1 + y2 == 1 + x1/(1 + x1)",
        source="Thang and Le, Experiment 2",
        starts=[(0, 0), (5, 0), (0, 5), (5, 5)],
        solutions=[(1, 0.5)],
    )


def harker() -> Entry:
    """Harker's game of two players with a joint constraint."""
    return Entry(
        **HARKER,
        constraints=["y1 + x2 <= 15", "x1 + y2 <= 15"],
        source="Thang and Le, Experiment 3",
        starts=_CORNERS,
        solutions=[(5, 9), (9, 6), (10, 5)],
    )


def one_sided_harker() -> Entry:
    """Harker's game where the joint constraint binds only the first player."""
    return Entry(
        **HARKER,
        constraints="y1 + x2 <= 15",
        source="Thang and Le, Experiment 4",
        starts=_CORNERS,
        solutions=[(5, 9)],
    )


def quadratic() -> Entry:
    """A strongly monotone quadratic bifunction on a moving orthant."""
    return Entry(
        **QUADRATIC,
        lower=-5,
        upper=5,
        constraints=["sum(y) >= -1", "y + sum(x) - x >= -1"],
        source="Thang and Le, Experiment 5",
        solutions=[QUADRATIC_SOLUTION],
    )


def cournot() -> Entry:
    """The Cournot market of five firms with a joint capacity."""
    return Entry(
        operator="c + (x/5)^(1/b) + (5000/sum(x))^(1/1.1)*(x/(1.1*sum(x)) - 1)",
        parameters={"c": [10, 8, 6, 4, 2], "b": [1.2, 1.1, 1, 0.9, 0.8]},
        lower=1,
        upper=150,
        constraints="y + sum(x) - x <= 700",
        source="Thang and Le, Experiment 6",
        starts=[[level] * 5 for level in (10, 50, 100)],
        solutions=[(36.9325108157, 41.8181416604, 43.7065785223, 42.6592397433, 39.1789525166)],
    )
