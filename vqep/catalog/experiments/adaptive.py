"""The six experiments of Thang and Le, with the paper's parameters and its stopping rule.

In their method, lambda0 is the first step size. Each later one is at most nu over an estimate of the
Lipschitz constant, and exceeds the one before by at most rho. gamma + kappa scales the second step of an
iteration. In the proximal point method, which is a baseline, 1/r weighs the proximal term.

`stop="paper"` ends a run once norm(x_(k+1) - x_k) <= 1e-4.
"""

from collections.abc import Iterator

from spaces.numerics.callables import show
from spaces.numerics.sampler import Sampler
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve
from vqep.methods import AdaptiveExtragradient, HybridExtragradient, ProximalPoint

# The paper's Algorithm 1 as its experiments run it. These rho and kappa are not summable, although its
# theorem needs that, and so they are not the method's defaults.
_PAPERS_METHOD = AdaptiveExtragradient(
    lambda0=0.5, nu=0.5, gamma=1, rho=lambda k: 1 / (k + 1), kappa=lambda k: 1 / (k + 1)
)

_PAPERS_START_COUNT = 50  # The random starts behind each row of Tables 1 and 2. We draw our own.

# The published iterations: on the printed instance of Experiment 1, in Table 1 by size, and in Table 2.
_PRINTED_INSTANCE_COUNT = 6
_TABLE_1 = {
    5: "6 to 56, mean 24.12",
    10: "12 to 94, mean 37.88",
    20: "22 to 102, mean 51.52",
    30: "31 to 110, mean 59.78",
    40: "39 to 114, mean 69.48",
}
_TABLE_2 = [
    (_PAPERS_METHOD, "20 to 34, mean 29.68"),
    (ProximalPoint(), "7 to 19, mean 16.24"),
]


def tables() -> Iterator[Table]:
    """Yield Tables 1 and 2, and then the four experiments for which the paper prints no figures."""
    yield Table(
        f"Thang and Le, Table 1 (Experiment 1), from {_PAPERS_START_COUNT} starts in [0.2, 5]^n: "
        "lambda0 = nu = 0.5, gamma = 1, rho = kappa = 1/(k + 1); stop at a step of 1e-4",
        _table_1_rows(),
    )
    yield Table(
        f"Thang and Le, Table 2 (Experiment 2), from {_PAPERS_START_COUNT} starts in [0, 5]^2; r = 1",
        _table_2_rows(),
    )
    for number in (3, 4, 5, 6):
        yield Table(f"Thang and Le, Experiment {number}", _rows_of_three_methods(f"adaptive-{number}"))


def _table_1_rows() -> Iterator[Row]:
    """The rows of Experiment 1: one for the data that the paper prints, then one for each size of Table 1.

    The first is a single run from the paper's start, which `solve` takes from the problem. Each other row
    sums up the runs from many random starts, on one instance with our own random data.
    """
    run = solve(catalog.get("adaptive-1"), None, _PAPERS_METHOD, stop="paper")
    yield Row("printed", _PAPERS_METHOD.name, _PRINTED_INSTANCE_COUNT, [run])
    for n, published in _TABLE_1.items():
        # With a seed the data are random even for n = 5, the size of the printed instance.
        problem = catalog.get("adaptive-1", size=n, seed=0)
        # The paper asks only that the starts lie in K = {x >= 0 : sum(x) >= 1}. These do, since n >= 5.
        starts = Sampler(seed=n).uniform(0.2, 5, (_PAPERS_START_COUNT, n))
        runs = [solve(problem, start, _PAPERS_METHOD, stop="paper") for start in starts]
        yield Row(f"n = {n}", _PAPERS_METHOD.name, published, runs)


def _table_2_rows() -> Iterator[Row]:
    """A row for each of the two methods, from the same random starts in the paper's box."""
    problem = catalog.get("adaptive-2")
    starts = Sampler().uniform(0, 5, (_PAPERS_START_COUNT, 2))
    for method, published in _TABLE_2:
        runs = [solve(problem, start, method, stop="paper") for start in starts]
        yield Row("n = 2", method.name, published, runs)


def _rows_of_three_methods(name: str) -> Iterator[Row]:
    """The paper's method and its two baselines, from each start of this problem in the catalog."""
    problem = catalog.get(name)
    for start in catalog.starts(name):
        for method in (_PAPERS_METHOD, HybridExtragradient(), ProximalPoint()):
            run = solve(problem, start, method, stop="paper")
            yield Row(show(start), method.name, published=None, runs=[run])
