"""Tables 3 to 10 of Deng, Hu and Fang. A published count is the number of updates plus one."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from spaces.numerics.callables import show
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.result import Result
from vqep.driver.solving import solve
from vqep.methods import AnchoredProjection, DoubleProjection, LinesearchProjection, ShrinkingProjection
from vqep.methods.base import Method, StepBelow

_THETAS = (0.05, 0.1, 0.2, 0.25, 0.5, 0.6, 0.7, 0.85, 0.95, 0.99)
_PAPER = "Deng, Hu and Fang, Table"


def tables() -> Iterator[Table]:
    """Those of both examples."""
    yield from market_tables()
    yield from quasimonotone_tables()


def market_tables() -> Iterator[Table]:
    """Example 1: Algorithm 1 and PA."""
    problem = catalog.get("linesearch-1")

    @cache
    def run(method: Method) -> Result:
        return solve(problem, None, method, stop=StepBelow(1e-2, "z"))

    def rows(name: str, values: dict[Any, Any], *columns: Sequence[int]) -> Iterator[Row]:
        for (label, value), *published in zip(values.items(), *columns):
            given = {"theta": 0.1, "beta": 0.5, "delta": 0.01, name: value}
            methods = LinesearchProjection(**given), ShrinkingProjection(given["beta"], given["theta"])
            for method, count in zip(methods, published):
                yield Row(f"{name} = {label}", method.name, count, [run(method)], extra=1)

    def table(number: int, name: str, values: Any, *columns: Sequence[int]) -> Table:
        title = "theta = 0.1, beta = 0.5, delta = 0.01 unless varied; stop at norm(z - x) <= 1e-2"
        labelled = values if isinstance(values, dict) else {value: value for value in values}
        return Table(f"{_PAPER} {number} (Example 1): {title}", rows(name, labelled, *columns))

    yield table(
        3,
        "theta",
        _THETAS,
        (836, 546, 322, 286, 150, 162, 171, 183, 187, 222),
        (1661, 734, 431, 346, 263, 207, 191, 149, 184, 159),
    )
    yield table(
        4,
        "beta",
        [i / 10 for i in range(1, 11)],
        (688, 617, 560, 548, 546, 530, 530, 521, 518, 508),
        (998, 966, 840, 755, 734, 728, 729, 732, 737, 742),
    )
    varying = {f"(k + 1)/({a} k + 3)": lambda k, a=a: (k + 1) / (a * k + 3) for a in range(1, 6)}
    constant = {beta: beta for beta in (0.1, 0.3, 0.5, 0.7, 1.0)}
    yield table(5, "beta", {**varying, **constant}, (56, 43, 37, 33, 30, 688, 560, 546, 530, 508))
    yield table(6, "theta", (0.1, 0.3, 0.5, 0.8, 0.99), (546, 249, 150, 175, 222))
    yield table(7, "delta", (0.01, 0.05, 0.1, 0.25, 0.5), [546] * 5)


def quasimonotone_tables() -> Iterator[Table]:
    """Example 2: Algorithm 2, PA-BM and PA-YH."""
    problem = catalog.get("linesearch-2")

    def rows(cases: list[tuple[str, Any, float, float]], *columns: Sequence[int]) -> Iterator[Row]:
        for (case, start, beta, theta), *published in zip(cases, *columns):
            methods = (
                LinesearchProjection(beta=beta, theta=theta, delta=0.01, algorithm=2),
                AnchoredProjection(beta=beta, theta=theta, delta=0.01),
                DoubleProjection(theta=theta, delta=0.01),
            )
            for method, count in zip(methods, published):
                yield Row(case, method.name, count, [solve(problem, start, method, stop="paper")], extra=1)

    rule = "delta = 0.01; stop at norm(y - x) <= 1e-4"
    yield Table(
        f"{_PAPER} 8 (Example 2): theta = 0.95, beta = 0.5, {rule}",
        rows(
            [(show(start), start, 0.5, 0.95) for start in catalog.starts("linesearch-2")],
            (6, 5, 5, 1, 5, 5),
            (8, 7, 8, 1, 6, 8),
            (41, 5, 74, 1, 36, 74),
        ),
    )
    yield Table(
        f"{_PAPER} 9 (Example 2): from (0, 0), theta = 0.5, {rule}",
        rows(
            [(f"beta = {i / 20}", (0, 0), i / 20, 0.5) for i in range(1, 11)],
            [17] * 10,
            (106, 58, 42, 34, 30, 27, 24, 23, 22, 21),
            [64] * 10,
        ),
    )
    yield Table(
        f"{_PAPER} 10 (Example 2): from (0, 0), beta = 0.5, {rule}",
        rows(
            [(f"theta = {theta}", (0, 0), 0.5, theta) for theta in _THETAS],
            (199, 98, 47, 37, 17, 13, 11, 8, 6, 5),
            (237, 117, 57, 45, 21, 17, 14, 10, 8, 7),
            (383, 214, 123, 104, 64, 56, 50, 45, 41, 57),
        ),
    )
