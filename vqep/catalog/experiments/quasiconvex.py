"""The two tables of Ansari, Raju and Babu, with the plain gradient as the quasi-subgradient."""

from collections.abc import Iterator

from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve

_METHOD = "quasiconvex-projection"
_TABLE_2 = {2: (453, 118, 32), 5: (134, 54, 20), 10: (36, 22, 12), 50: (500, 690, 1000), 250: (830, 635, 510)}


def tables() -> Iterator[Table]:
    """Examples 4.2 and 4.3."""
    yield Table("Ansari, Raju and Babu, Table 1 (Example 4.2): beta = 1/(k + 1)^0.25", _first())
    yield Table(
        "Ansari, Raju and Babu, Table 2 (Example 4.3), on our own random data for n > 2: "
        "beta = 1/(k + 1)^alpha; stop at a step of 1e-4",
        _second(),
    )


def _first() -> Iterator[Row]:
    problem = catalog.get("quasiconvex-4.2")
    for label, stop, published in (
        ("a step", "paper", (22, 20, 18)),
        ("an error", lambda state: abs(state.x[0]) < 1e-4, (28, 26, 24)),
    ):
        for start, count in zip(catalog.starts("quasiconvex-4.2"), published):
            run = solve(problem, start, _METHOD, alpha=0.25, stop=stop)
            yield Row(f"from {start[0]:g} to {label} below 1e-4", _METHOD, count, [run])


def _second() -> Iterator[Row]:
    for n, published in _TABLE_2.items():
        problem = catalog.get("quasiconvex-4.3", size=n)
        for alpha, count in zip((1.0, 0.9, 0.7), published):
            run = solve(problem, None, _METHOD, alpha=alpha, stop="paper", max_iter=3000)
            yield Row(f"n = {n}, alpha = {alpha}", _METHOD, count, [run])
