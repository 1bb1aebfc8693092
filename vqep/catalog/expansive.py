"""The examples of the Journal of Inequalities and Applications 2018:26. K is the set of x in T(x)."""

from vqep.catalog.adaptive import HARKER, QUADRATIC, QUADRATIC_SOLUTION
from vqep.catalog.entry import Entry

_PAPER = "J. Inequal. Appl. 2018:26"


def quadratic() -> Entry:
    """The problem adaptive-5 without its box."""
    return Entry(
        **QUADRATIC,
        constraints=["sum(y) >= -1", "y + sum(x) - x >= -1"],
        source=f"{_PAPER}, Example 4.1, with the sum at least -1",
        solutions=[QUADRATIC_SOLUTION],
    )


def printed_quadratic() -> Entry:
    """The same with the sum at least +1, as printed, which binds at every solution."""
    return Entry(
        **QUADRATIC,
        constraints=["sum(y) >= 1", "y + sum(x) - x >= 1"],
        source=f"{_PAPER}, Example 4.1",
        solutions=[(-140 / 193, 155 / 193, 18 / 25, -13 / 15, 1 - 15 / 193 + 11 / 75)],
    )


def harker() -> Entry:
    """Harker's game, with the joint constraint also in K."""
    return Entry(
        **HARKER,
        constraints=["y1 + y2 <= 15", "y1 + x2 <= 15", "x1 + y2 <= 15"],
        source=f"{_PAPER}, Example 4.2",
        starts=[(0, 0), (10, 0), (0, 10), (5, 5)],
        solutions=[(5, 9), (9, 6), (10, 5)],
    )
