"""The examples of the Journal of Inequalities and Applications 2018:26.

They have the data of two experiments of Thang and Le. K is the set of those x that lie in T(x), so
each joint constraint stands twice: in y alone for K, and in x and y for T(x).
"""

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
    # The first four entries of the gradient (P + Q) x + q do not depend on x5, so they still vanish at the
    # same x1 to x4. Those sum to 15/193 - 11/75, and x5 brings the sum up to 1. The gradient's last entry,
    # 5 x5 - 1, is then positive. That does no harm, since with the sum at 1, T(x) is the set of y >= x.
    solution = (*QUADRATIC_SOLUTION[:4], 1 - 15 / 193 + 11 / 75)
    return Entry(
        **QUADRATIC,
        constraints=["sum(y) >= 1", "y + sum(x) - x >= 1"],
        source=f"{_PAPER}, Example 4.1",
        solutions=[solution],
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
