"""The examples of the Journal of Inequalities and Applications 2018:26, without published counts.

From the iterate x, the method takes a prox step to a point y, and searches the segment from x to y. gamma
shrinks the step of that search, and c sets the decrease which it asks for.
"""

from collections.abc import Iterator

from spaces.numerics.callables import show
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve

# The paper's two parameters of the line search, and for each example its bound on norm(y - x).
_PAPERS_C = 0.5
_PAPERS_GAMMA = 0.5
_PAPERS_TOLERANCES = {"expansive-4.1": 1e-3, "expansive-4.1-plus-one": 1e-3, "expansive-4.2": 1e-6}

# This budget is ours. Three starts of Example 4.2 use it up, so it decides how long the table takes.
_MAX_ITER = 3000


def tables() -> Iterator[Table]:
    """Yield the tables of Example 4.1, with each sign of its constraint, and of Example 4.2."""
    for name, tol in _PAPERS_TOLERANCES.items():
        source = catalog.get(name).source
        yield Table(f"{source}: c = gamma = 0.5; stop at norm(y - x) <= {tol:g}", _rows(name, tol))


def _rows(name: str, tol: float) -> Iterator[Row]:
    """A run from each start of this problem in the catalog, until the paper's rule holds with `tol`."""
    problem = catalog.get(name)
    for start in catalog.starts(name):
        run = solve(
            problem,
            start,
            "expansive-projection",
            c=_PAPERS_C,
            gamma=_PAPERS_GAMMA,
            stop=tol,
            max_iter=_MAX_ITER,
        )
        yield Row(show(start), run.method, published=None, runs=[run])
