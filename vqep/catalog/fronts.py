"""Standard multiobjective problems, whose Pareto fronts are known.

In their usual statements, the efficient points have most variables at 0, on a bound or in the middle of the
box, where a solver might find them by luck. The argument `shift` moves the efficient set, and leaves the
front as it is. The numbers in the formulas are those of each problem's source.
"""

import numpy as np

from spaces.numerics.arrays import as_count, as_number
from spaces.numerics.errors import InputError
from vqep.catalog.entry import Entry, Keys, checked_size, sampler_for

# These limits refuse a size that would take long to build, or whose front no sample could cover.
_MOST_VARIABLES = 1000
_MOST_OBJECTIVES = 10


def _checked_shift(shift: float, least: float, most: float) -> float:
    """The shift as a number. It must be within a range that keeps the efficient set in the problem's box."""
    shift = as_number(shift, "shift")
    if not least <= shift <= most:
        raise InputError(
            f"shift must be from {least:g} to {most:g}, so that the front stays the same, not {shift:g}."
        )
    return shift


def _zdt(number: int, second_objective: str, efficient_x1: list[float], n: int, shift: float) -> Entry:
    """A problem of Zitzler, Deb and Thiele: minimise x1 and a function of x1 and g over the unit cube.

    Here g = 1 + 9 (x2 + ... + xn)/(n - 1). The front lies where g has its least value, which is 1.

    Args:
        number: that of the problem in their paper.
        second_objective: its formula, with "{g}" in place of g.
        efficient_x1: values of x1 that lie on the front, for the known solutions.
        shift: unless it is 0, g sums the squares (x_i - shift)^2 in place of the x_i themselves.
    """
    n = as_count(n, "n", least=2, most=_MOST_VARIABLES)
    shift = _checked_shift(shift, 0, 1)
    if shift == 0:
        terms = "x[2:]"
    else:
        terms = f"(x[2:] - {shift!r})^2"
    g = f"(1 + 9*sum({terms})/{n - 1})"
    other_variables = [shift] * (n - 1)
    return Entry(
        objectives=["x1", second_objective.format(g=g)],
        n=n,
        lower=0,
        upper=1,
        source=f"Zitzler, Deb and Thiele, Comparison of multiobjective evolutionary algorithms, T{number}",
        starts=[np.linspace(0.05, 0.9, n)],
        solutions=[[x1, *other_variables] for x1 in efficient_x1],
    )


def zdt1(n: int = 30, shift: float = 0) -> Entry:
    """ZDT1: two objectives with a convex front."""
    return _zdt(1, "{g}*(1 - sqrt(x1/{g}))", [0, 1], n, shift)


def zdt2(n: int = 30, shift: float = 0) -> Entry:
    """ZDT2: two objectives with a concave front."""
    return _zdt(2, "{g}*(1 - (x1/{g})^2)", [0, 1], n, shift)


def zdt3(n: int = 30, shift: float = 0) -> Entry:
    """ZDT3: two objectives with a front in five pieces."""
    # x1 = 1 is not efficient here: the last piece of the front ends before it.
    return _zdt(3, "{g}*(1 - sqrt(x1/{g}) - x1/{g}*sin(10*pi*x1))", [0], n, shift)


def fonseca(n: int = 3, shift: float = 0) -> Entry:
    """Two Gaussian wells, which are flat far from the front."""
    n = as_count(n, "n", most=_MOST_VARIABLES)
    shift = _checked_shift(shift, -3, 3)
    # The wells are centred where all entries are shift + 1/sqrt(n), and where all are shift - 1/sqrt(n).
    # The efficient set is the segment between the two centres.
    centres = [np.full(n, shift + side / np.sqrt(n)) for side in (-1, 1)]
    # The start is scaled like the centres, so that for no n does it lie where both wells are flat.
    start = shift + np.linspace(1.0, 0.1, n) * 1.5 / np.sqrt(n)
    return Entry(
        objectives=[f"1 - exp(-sum((x - s {sign} 1/sqrt({n}))^2))" for sign in "-+"],
        parameters={"s": shift},
        n=n,
        lower=-4,
        upper=4,
        source="Fonseca and Fleming, An overview of evolutionary algorithms in multiobjective optimization",
        starts=[start],
        solutions=centres,
    )


def kursawe(shift: float = 0) -> Entry:
    """Two objectives with many local minima, whose front lies on cusps."""
    shift = _checked_shift(shift, -3, 3)
    return Entry(
        objectives=[
            "sum(-10*exp(-0.2*sqrt((x[1:2] - s)^2 + (x[2:3] - s)^2)))",
            "sum(abs(x - s)^0.8 + 5*sin((x - s)^3))",
        ],
        parameters={"s": shift},
        n=3,
        lower=-5,
        upper=5,
        source="Kursawe, A variant of evolution strategies for vector optimization",
        starts=[shift + np.array([-1.2, -1.3, -1.0])],
        solutions=[[shift] * 3],  # The only minimiser of the first objective.
    )


def dtlz2(m: int = 3, n: int = 12, shift: float = 0) -> Entry:
    """DTLZ2: m objectives, whose front is the positive part of the unit sphere."""
    m = as_count(m, "m", least=2, most=_MOST_OBJECTIVES)
    shift = _checked_shift(shift, -0.5, 0.5)
    n = as_count(n, "n", least=m, most=_MOST_VARIABLES)
    # The objectives are a point in spherical coordinates. The first m - 1 variables are its angles, as
    # shares of a right angle. The others set its radius, which has its least value 1 when all are `best`.
    best = 0.5 + shift
    radius = f"(1 + sum((x[{m}:] - {best!r})^2))"
    cosines = [f"cos(pi*x{i}/2)" for i in range(1, m)]
    objectives = ["*".join([radius, *cosines])]
    for i in range(m - 1, 0, -1):
        objectives.append("*".join([radius, *cosines[: i - 1], f"sin(pi*x{i}/2)"]))
    return Entry(
        objectives=objectives,
        n=n,
        lower=0,
        upper=1,
        source="Deb, Thiele, Laumanns and Zitzler, Scalable multi-objective optimization test problems",
        starts=[np.linspace(0.2, 0.9, n)],
        solutions=[[0] * (m - 1) + [best] * (n - m + 1)],
    )


def ball(m: int = 3) -> Entry:
    """The coordinates of a ball as m convex objectives."""
    m = as_count(m, "m", least=2, most=_MOST_OBJECTIVES)
    return Entry(
        objectives=[f"x{i}" for i in range(1, m + 1)],
        constraints="norm(x - 1) <= 1",
        source="Löhne, Rudloff and Ulus, Primal and dual approximation algorithms for convex vector "
        "optimization problems",
        starts=[np.ones(m)],
        solutions=[np.full(m, 1 - m**-0.5)],  # The point of the ball with the least sum.
    )


def linear(m: int = 2, size: int = 10, seed: int | None = None) -> Entry:
    """Random linear objectives over a cube, cut by half as many random rows as it has variables."""
    m = as_count(m, "m", least=2, most=_MOST_OBJECTIVES)
    random = sampler_for(seed)
    n = checked_size(size)
    row_count = n // 2
    costs = random.normal(size=(m, n))
    A = random.normal(size=(row_count, n))
    # This corner minimises the sum of the objectives over the cube, so it is efficient if it is feasible.
    corner = (costs.sum(axis=0) < 0).astype(float)
    centre = np.full(n, 0.5)
    # The rows leave both the corner and the start strictly feasible.
    slack = random.uniform(0.1, 1, row_count)
    b = np.maximum(A @ corner, A @ centre) + slack
    parameters: Keys = {f"c{j}": cost for j, cost in enumerate(costs, 1)}
    parameters["A"] = A
    parameters["b"] = b
    return Entry(
        objectives=[f"dot(c{j}, x)" for j in range(1, m + 1)],
        constraints="A@x <= b",
        parameters=parameters,
        n=n,
        lower=0,
        upper=1,
        source="Our own random family",
        starts=[centre],
        solutions=[corner],
    )
