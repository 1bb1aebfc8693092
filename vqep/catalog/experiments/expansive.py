"""The examples of the Journal of Inequalities and Applications 2018:26, without published counts."""

from collections.abc import Iterator

from spaces.numerics.callables import show
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve


def tables() -> Iterator[Table]:
    """Example 4.1 in both readings, and Example 4.2."""
    for name, tol in (("expansive-4.1", 1e-3), ("expansive-4.1-plus-one", 1e-3), ("expansive-4.2", 1e-6)):
        title = f"{catalog.get(name).source}: c = gamma = 0.5; stop at norm(y - x) <= {tol:g}"
        yield Table(title, _rows(name, tol))


def _rows(name: str, tol: float) -> Iterator[Row]:
    problem = catalog.get(name)
    for start in catalog.starts(name):
        run = solve(problem, start, "expansive-projection", c=0.5, gamma=0.5, stop=tol, max_iter=3000)
        yield Row(show(start), run.method, None, [run])
