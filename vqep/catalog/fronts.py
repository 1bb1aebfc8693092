"""Standard multiobjective problems, whose Pareto fronts are known."""

import numpy as np

from spaces.numerics.arrays import as_count, as_number
from spaces.numerics.errors import InputError
from vqep.catalog.entry import Entry, family


def _shift(shift: float, least: float, most: float) -> float:
    if not least <= (shift := as_number(shift, "shift")) <= most:
        raise InputError(
            f"shift must be from {least:g} to {most:g}, so that the front stays the same, not {shift:g}."
        )
    return shift


def _zdt(number: int, second: str, firsts: list[float], n: int, shift: float) -> Entry:
    """With a shift, g is least where the other variables have that value, and not on their bounds."""
    n, shift = as_count(n, "n", least=2, most=1000), _shift(shift, 0, 1)
    g = f"(1 + 9*sum({f'(x[2:] - {shift!r})^2' if shift else 'x[2:]'})/{n - 1})"
    return Entry(
        objectives=["x1", second.format(g=g)],
        n=n,
        lower=0,
        upper=1,
        source=f"Zitzler, Deb and Thiele, Comparison of multiobjective evolutionary algorithms, T{number}",
        starts=[np.linspace(0.05, 0.9, n)],
        solutions=[[first, *[shift] * (n - 1)] for first in firsts],
    )


def zdt1(n: int = 30, shift: float = 0) -> Entry:
    """ZDT1: two objectives with a convex front."""
    return _zdt(1, "{g}*(1 - sqrt(x1/{g}))", [0, 1], n, shift)


def zdt2(n: int = 30, shift: float = 0) -> Entry:
    """ZDT2: two objectives with a concave front."""
    return _zdt(2, "{g}*(1 - (x1/{g})^2)", [0, 1], n, shift)


def zdt3(n: int = 30, shift: float = 0) -> Entry:
    """ZDT3: two objectives with a front in five pieces."""
    return _zdt(3, "{g}*(1 - sqrt(x1/{g}) - x1/{g}*sin(10*pi*x1))", [0], n, shift)


def fonseca(n: int = 3, shift: float = 0) -> Entry:
    """Two Gaussian wells, which are flat far from the front."""
    n, shift = as_count(n, "n", most=1000), _shift(shift, -3, 3)
    return Entry(
        objectives=[f"1 - exp(-sum((x - s {sign} 1/sqrt({n}))^2))" for sign in "-+"],
        parameters={"s": shift},
        n=n,
        lower=-4,
        upper=4,
        source="Fonseca and Fleming, An overview of evolutionary algorithms in multiobjective optimization",
        starts=[shift + np.linspace(1.0, 0.1, n) * 1.5 / np.sqrt(n)],
        solutions=[np.full(n, shift + t / np.sqrt(n)) for t in (-1, 1)],
    )


def kursawe(shift: float = 0) -> Entry:
    """Two objectives with many local minima, whose front lies on cusps."""
    shift = _shift(shift, -3, 3)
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
        solutions=[[shift] * 3],
    )


def dtlz2(m: int = 3, n: int = 12, shift: float = 0) -> Entry:
    """DTLZ2: m objectives, whose front is the positive part of the unit sphere."""
    m, shift = as_count(m, "m", least=2, most=10), _shift(shift, -0.5, 0.5)
    n = as_count(n, "n", least=m, most=1000)
    radius, cosines = f"(1 + sum((x[{m}:] - {0.5 + shift!r})^2))", [f"cos(pi*x{i}/2)" for i in range(1, m)]
    factors = [cosines, *([*cosines[: i - 1], f"sin(pi*x{i}/2)"] for i in range(m - 1, 0, -1))]
    return Entry(
        objectives=["*".join([radius, *own]) for own in factors],
        n=n,
        lower=0,
        upper=1,
        source="Deb, Thiele, Laumanns and Zitzler, Scalable multi-objective optimization test problems",
        starts=[np.linspace(0.2, 0.9, n)],
        solutions=[[0] * (m - 1) + [0.5 + shift] * (n - m + 1)],
    )


def ball(m: int = 3) -> Entry:
    """The coordinates of a ball as m convex objectives."""
    m = as_count(m, "m", least=2, most=10)
    return Entry(
        objectives=[f"x{i}" for i in range(1, m + 1)],
        constraints="norm(x - 1) <= 1",
        source="Löhne, Rudloff and Ulus, Primal and dual approximation algorithms for convex vector "
        "optimization problems",
        starts=[np.ones(m)],
        solutions=[np.full(m, 1 - m**-0.5)],
    )


def linear(m: int = 2, size: int = 10, seed: int | None = None) -> Entry:
    """Random linear objectives over a cube, cut by half as many random rows as it has variables."""
    m, (n, random) = as_count(m, "m", least=2, most=10), family(size, seed)
    costs, A = random.normal(size=(m, n)), random.normal(size=(n // 2, n))
    corner = (costs.sum(axis=0) < 0).astype(float)  # It minimises the sum, and the rows leave it feasible.
    return Entry(
        objectives=[f"dot(c{j}, x)" for j in range(1, m + 1)],
        constraints="A@x <= b",
        parameters={f"c{j}": c for j, c in enumerate(costs, 1)}
        | {"A": A, "b": np.maximum(A @ corner, A @ np.full(n, 0.5)) + random.uniform(0.1, 1, n // 2)},
        n=n,
        lower=0,
        upper=1,
        source="Our own random family",
        starts=[np.full(n, 0.5)],
        solutions=[corner],
    )
