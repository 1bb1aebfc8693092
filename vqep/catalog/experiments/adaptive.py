"""The six experiments of Thang and Le."""

from collections.abc import Iterator

import numpy as np

from spaces.numerics.callables import show
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve
from vqep.methods import AdaptiveExtragradient, HybridExtragradient, ProximalPoint

_METHOD = AdaptiveExtragradient(
    lambda0=0.5, nu=0.5, gamma=1, rho=lambda k: 1 / (k + 1), kappa=lambda k: 1 / (k + 1)
)
_TABLE_1 = {
    5: "6 to 56, mean 24.12",
    10: "12 to 94, mean 37.88",
    20: "22 to 102, mean 51.52",
    30: "31 to 110, mean 59.78",
    40: "39 to 114, mean 69.48",
}


def tables() -> Iterator[Table]:
    """Tables 1 and 2, and the four experiments for which the paper prints no figures."""
    yield Table(
        "Thang and Le, Table 1 (Experiment 1), from 50 starts in [0.2, 5]^n: lambda0 = nu = 0.5, gamma = 1, "
        "rho = kappa = 1/(k + 1); stop at a step of 1e-4",
        _first(),
    )
    yield Table("Thang and Le, Table 2 (Experiment 2), from 50 starts in [0, 5]^2; r = 1", _second())
    for number in range(3, 7):
        yield Table(f"Thang and Le, Experiment {number}", _compared(f"adaptive-{number}"))


def _first() -> Iterator[Row]:
    yield Row("printed", _METHOD.name, 6, [solve(catalog.get("adaptive-1"), None, _METHOD, stop="paper")])
    for n, published in _TABLE_1.items():
        problem = catalog.get("adaptive-1", size=n, seed=0)
        starts = np.random.default_rng(n).uniform(0.2, 5, (50, n))
        yield Row(
            f"n = {n}", _METHOD.name, published, [solve(problem, x, _METHOD, stop="paper") for x in starts]
        )


def _second() -> Iterator[Row]:
    problem, starts = catalog.get("adaptive-2"), np.random.default_rng(0).uniform(0, 5, (50, 2))
    for method, published in ((_METHOD, "20 to 34, mean 29.68"), (ProximalPoint(), "7 to 19, mean 16.24")):
        yield Row("n = 2", method.name, published, [solve(problem, x, method, stop="paper") for x in starts])


def _compared(name: str) -> Iterator[Row]:
    problem = catalog.get(name)
    for start in catalog.starts(name):
        for method in (_METHOD, HybridExtragradient(), ProximalPoint()):
            yield Row(show(start), method.name, None, [solve(problem, start, method, stop="paper")])
