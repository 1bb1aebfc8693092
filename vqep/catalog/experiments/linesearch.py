"""Tables 3 to 10 of Deng, Hu and Fang.

From the iterate x, each method takes a prox step or a projected step to a point y, and then searches the
segment from x to y for a point z. The stopping rules bound the distance from x to one of these.

Each table varies one of three parameters, or the start. beta weighs the distance in the prox step, so that a
larger beta shortens the step; but in PA-BM it is the step size itself. theta shrinks the step of the line
search, and delta is the constant in the test that ends it. The paper calls the methods by these names:

    Algorithms 1 and 2    LinesearchProjection
    PA                    ShrinkingProjection
    PA-BM                 AnchoredProjection
    PA-YH                 DoubleProjection
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from numpy.typing import ArrayLike

from spaces.numerics.callables import show
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.result import Result
from vqep.driver.solving import solve
from vqep.methods import AnchoredProjection, DoubleProjection, LinesearchProjection, ShrinkingProjection
from vqep.methods.base import Method, Schedule, StepBelow
from vqep.model.problem import Problem

_TITLE = "Deng, Hu and Fang, Table"
_COUNT_OFFSET = 1  # A published count is the number of updates plus one.

# The paper's parameters, wherever a table does not vary them.
_PAPERS_BETA = 0.5
_PAPERS_DELTA = 0.01
_MARKET_THETA = 0.1
_TABLE_8_THETA = 0.95
_TABLE_9_THETA = 0.5

# The paper's stopping rule for Example 1. That for Example 2, norm(y - x) <= 1e-4, is `stop="paper"`.
_MARKET_RULE = StepBelow(1e-2, "z")

# The paper's start in Tables 9 and 10.
_ORIGIN = (0, 0)

# The published counts for Example 1, by the value of the parameter: those of Algorithm 1 and of PA.
_TABLE_3_BY_THETA = {
    0.05: (836, 1661),
    0.1: (546, 734),
    0.2: (322, 431),
    0.25: (286, 346),
    0.5: (150, 263),
    0.6: (162, 207),
    0.7: (171, 191),
    0.85: (183, 149),
    0.95: (187, 184),
    0.99: (222, 159),
}
_TABLE_4_BY_BETA = {
    0.1: (688, 998),
    0.2: (617, 966),
    0.3: (560, 840),
    0.4: (548, 755),
    0.5: (546, 734),
    0.6: (530, 728),
    0.7: (530, 729),
    0.8: (521, 732),
    0.9: (518, 737),
    1.0: (508, 742),
}
# These have Algorithm 1 alone. Table 5 begins with the sequences beta_k = (k + 1)/(a k + 3), here by their a.
_TABLE_5_BY_SLOPE = {1: 56, 2: 43, 3: 37, 4: 33, 5: 30}
_TABLE_5_BY_BETA = {0.1: 688, 0.3: 560, 0.5: 546, 0.7: 530, 1.0: 508}
_TABLE_6_BY_THETA = {0.1: 546, 0.3: 249, 0.5: 150, 0.8: 175, 0.99: 222}
_TABLE_7_BY_DELTA = {0.01: 546, 0.05: 546, 0.1: 546, 0.25: 546, 0.5: 546}

# The published counts for Example 2: those of Algorithm 2, of PA-BM and of PA-YH. Table 8 is in the order of
# `catalog.starts`.
_TABLE_8 = [(6, 8, 41), (5, 7, 5), (5, 8, 74), (1, 1, 1), (5, 6, 36), (5, 8, 74)]
_TABLE_9_BY_BETA = {
    0.05: (17, 106, 64),
    0.1: (17, 58, 64),
    0.15: (17, 42, 64),
    0.2: (17, 34, 64),
    0.25: (17, 30, 64),
    0.3: (17, 27, 64),
    0.35: (17, 24, 64),
    0.4: (17, 23, 64),
    0.45: (17, 22, 64),
    0.5: (17, 21, 64),
}
_TABLE_10_BY_THETA = {
    0.05: (199, 237, 383),
    0.1: (98, 117, 214),
    0.2: (47, 57, 123),
    0.25: (37, 45, 104),
    0.5: (17, 21, 64),
    0.6: (13, 17, 56),
    0.7: (11, 14, 50),
    0.85: (8, 10, 45),
    0.95: (6, 8, 41),
    0.99: (5, 7, 57),
}


class _MarketCase(NamedTuple):
    """One line of a table on Example 1.

    Attributes:
        label: the parameter that is varied, and its value.
        published: the count of Algorithm 1, and then that of PA if the table has it.
        beta, theta, delta: the parameters of the methods. PA has no delta.
    """

    label: str
    published: Sequence[int]
    beta: Schedule = _PAPERS_BETA
    theta: float = _MARKET_THETA
    delta: float = _PAPERS_DELTA


class _QuasimonotoneCase(NamedTuple):
    """One line of a table on Example 2.

    Attributes:
        label: the start, or the parameter that is varied and its value.
        published: the counts of Algorithm 2, of PA-BM and of PA-YH.
        start: that of all three methods.
        beta, theta: their parameters. PA-YH has no beta.
    """

    label: str
    published: Sequence[int]
    start: ArrayLike
    beta: Schedule
    theta: float


def tables() -> Iterator[Table]:
    """Yield the tables of both examples."""
    yield from market_tables()
    yield from quasimonotone_tables()


def market_tables() -> Iterator[Table]:
    """Yield Tables 3 to 7, which run Algorithm 1 and PA on the electricity market of Example 1."""
    problem = catalog.get("linesearch-1")

    @cache  # The same parameters recur from table to table, and a run takes hundreds of iterations.
    def run_of(method: Method) -> Result:
        return solve(problem, None, method, stop=_MARKET_RULE)

    settings = (
        f"theta = {_MARKET_THETA}, beta = {_PAPERS_BETA}, delta = {_PAPERS_DELTA} unless varied; "
        "stop at norm(z - x) <= 1e-2"
    )
    for number, cases in _market_cases().items():
        yield Table(f"{_TITLE} {number} (Example 1): {settings}", _market_rows(cases, run_of))


def _market_cases() -> dict[int, list[_MarketCase]]:
    """The lines of Tables 3 to 7, by the number of their table."""
    cases: dict[int, list[_MarketCase]] = {3: [], 4: [], 5: [], 6: [], 7: []}
    for theta, counts in _TABLE_3_BY_THETA.items():
        cases[3].append(_MarketCase(f"theta = {theta}", counts, theta=theta))
    for beta, counts in _TABLE_4_BY_BETA.items():
        cases[4].append(_MarketCase(f"beta = {beta}", counts, beta=beta))
    for slope, count in _TABLE_5_BY_SLOPE.items():
        cases[5].append(_MarketCase(f"beta = (k + 1)/({slope} k + 3)", [count], beta=_varying_beta(slope)))
    for beta, count in _TABLE_5_BY_BETA.items():
        cases[5].append(_MarketCase(f"beta = {beta}", [count], beta=beta))
    for theta, count in _TABLE_6_BY_THETA.items():
        cases[6].append(_MarketCase(f"theta = {theta}", [count], theta=theta))
    for delta, count in _TABLE_7_BY_DELTA.items():
        cases[7].append(_MarketCase(f"delta = {delta}", [count], delta=delta))
    return cases


def _varying_beta(slope: int) -> Schedule:
    """The sequence beta_k = (k + 1)/(slope k + 3) of Table 5, which goes from 1/3 towards 1/slope."""
    return lambda k: (k + 1) / (slope * k + 3)


def _market_rows(cases: list[_MarketCase], run_of: Callable[[Method], Result]) -> Iterator[Row]:
    """A row for each published count of these cases. `run_of` runs a method on the market."""
    for case in cases:
        methods = [
            LinesearchProjection(beta=case.beta, theta=case.theta, delta=case.delta),
            ShrinkingProjection(beta=case.beta, theta=case.theta),
        ]
        # A case with one count ends this loop before PA.
        for method, count in zip(methods, case.published):
            yield Row(case.label, method.name, count, [run_of(method)], _COUNT_OFFSET)


def quasimonotone_tables() -> Iterator[Table]:
    """Yield Tables 8 to 10, which run Algorithm 2, PA-BM and PA-YH on Example 2.

    That is a quasimonotone variational inequality on [0, 1]^2. Table 8 varies the start, Table 9 varies
    beta, and Table 10 varies theta.
    """
    problem = catalog.get("linesearch-2")
    common = f"delta = {_PAPERS_DELTA}; stop at norm(y - x) <= 1e-4"

    cases = []
    for start, counts in zip(catalog.starts("linesearch-2"), _TABLE_8):
        cases.append(_QuasimonotoneCase(show(start), counts, start, _PAPERS_BETA, _TABLE_8_THETA))
    title = f"{_TITLE} 8 (Example 2): theta = {_TABLE_8_THETA}, beta = {_PAPERS_BETA}, {common}"
    yield Table(title, _quasimonotone_rows(problem, cases))

    cases = []
    for beta, counts in _TABLE_9_BY_BETA.items():
        cases.append(_QuasimonotoneCase(f"beta = {beta}", counts, _ORIGIN, beta, _TABLE_9_THETA))
    title = f"{_TITLE} 9 (Example 2): from {_ORIGIN}, theta = {_TABLE_9_THETA}, {common}"
    yield Table(title, _quasimonotone_rows(problem, cases))

    cases = []
    for theta, counts in _TABLE_10_BY_THETA.items():
        cases.append(_QuasimonotoneCase(f"theta = {theta}", counts, _ORIGIN, _PAPERS_BETA, theta))
    title = f"{_TITLE} 10 (Example 2): from {_ORIGIN}, beta = {_PAPERS_BETA}, {common}"
    yield Table(title, _quasimonotone_rows(problem, cases))


def _quasimonotone_rows(problem: Problem, cases: list[_QuasimonotoneCase]) -> Iterator[Row]:
    """A row for each of these cases and each of the three methods."""
    for case in cases:
        methods = [
            LinesearchProjection(beta=case.beta, theta=case.theta, delta=_PAPERS_DELTA, algorithm=2),
            AnchoredProjection(beta=case.beta, theta=case.theta, delta=_PAPERS_DELTA),
            DoubleProjection(theta=case.theta, delta=_PAPERS_DELTA),
        ]
        for method, count in zip(methods, case.published):
            run = solve(problem, case.start, method, stop="paper")
            yield Row(case.label, method.name, count, [run], _COUNT_OFFSET)
