"""The two tables of Ansari, Raju and Babu, with the plain gradient as the quasi-subgradient.

Their method is for an f(x, .) that is only quasiconvex. It steps against a quasi-subgradient, which is a
normal to the sublevel set of f(x, .) at x, and projects onto the feasible set. Its step sizes are
beta_k = 1/(k + 1)^alpha, and `stop="paper"` ends a run once norm(x_(k+1) - x_k) <= 1e-4.
"""

from collections.abc import Iterator, Sequence

from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve
from vqep.driver.stopping import Rule, State

_METHOD = "quasiconvex-projection"

# The paper's Table 1: its alpha, and the iterations from each of its three starts, under each of two rules.
_TABLE_1_ALPHA = 0.25
_TABLE_1_ERROR_TOLERANCE = 1e-4
_TABLE_1_UNTIL_SHORT_STEP = (22, 20, 18)
_TABLE_1_UNTIL_SMALL_ERROR = (28, 26, 24)

# The paper's Table 2: for each size n, the iterations with each alpha.
_TABLE_2_ALPHAS = (1.0, 0.9, 0.7)
_TABLE_2 = {
    2: (453, 118, 32),
    5: (134, 54, 20),
    10: (36, 22, 12),
    50: (500, 690, 1000),
    250: (830, 635, 510),
}

_MAX_ITER = 3000  # This budget is ours, and is three times the largest published count.


def tables() -> Iterator[Table]:
    """Yield Table 1, which varies the start and the stopping rule, and Table 2, which varies n and alpha.

    The first is on Example 4.2, a discontinuous operator on [0, 2]. The second is on Example 4.3, a
    fractional bifunction on [0, 10]^n, whose data the paper prints only for n = 2.
    """
    yield Table(
        f"Ansari, Raju and Babu, Table 1 (Example 4.2): beta = 1/(k + 1)^{_TABLE_1_ALPHA}", _table_1_rows()
    )
    yield Table(
        "Ansari, Raju and Babu, Table 2 (Example 4.3), on our own random data for n > 2: "
        "beta = 1/(k + 1)^alpha; stop at a step of 1e-4",
        _table_2_rows(),
    )


def _has_small_error(state: State) -> bool:
    """The second rule of Table 1. The solution is 0, so the error is the size of the one unknown."""
    return abs(state.x[0]) < _TABLE_1_ERROR_TOLERANCE


def _table_1_rows() -> Iterator[Row]:
    """Example 4.2 from each start, first until the step is short and then until the error is small."""
    problem = catalog.get("quasiconvex-4.2")

    def rows_until(quantity: str, stop: str | Rule, published: Sequence[int]) -> Iterator[Row]:
        for start, count in zip(catalog.starts("quasiconvex-4.2"), published):
            run = solve(problem, start, _METHOD, alpha=_TABLE_1_ALPHA, stop=stop)
            yield Row(f"from {start[0]:g} to {quantity} below 1e-4", _METHOD, count, [run])

    yield from rows_until("a step", "paper", _TABLE_1_UNTIL_SHORT_STEP)
    yield from rows_until("an error", _has_small_error, _TABLE_1_UNTIL_SMALL_ERROR)


def _table_2_rows() -> Iterator[Row]:
    """Example 4.3 in each size and with each alpha, from the paper's start for that size."""
    for n, published in _TABLE_2.items():
        problem = catalog.get("quasiconvex-4.3", size=n)
        for alpha, count in zip(_TABLE_2_ALPHAS, published):
            run = solve(problem, None, _METHOD, alpha=alpha, stop="paper", max_iter=_MAX_ITER)
            yield Row(f"n = {n}, alpha = {alpha}", _METHOD, count, [run])
