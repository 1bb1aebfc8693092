"""The examples of Mohebbi's paper on vector quasi-equilibrium problems."""

import numpy as np

from spaces import Ball, FunctionLp, Hull, SequenceLp
from spaces.numerics.arrays import as_count, as_number
from vqep.catalog.entry import Entry


def sequences(p: float = 3, n: int = 50) -> Entry:
    """Three criteria in l^p, on the ball through x."""
    n = as_count(n, "n", least=4, most=10_000)
    bracket = "dot(y - x, J([9 - x1^2, 5 - 2*x2, 8 - x3^3, 2*x[4:]]))"
    tail, zeros = 1 / np.arange(4, n + 1), np.zeros(n - 3)
    return Entry(
        bifunction=[f"({c})*{bracket}" for c in ("3*x1*x2 + 1", "x3^2 + x2 + 2", "7*x2^2 + 4*x1*x3 + 1")],
        lower=[0, 0, 0, *(zeros - np.inf)],
        constraints="norm(y) <= norm(x)",
        space=SequenceLp(n, p),
        source="Mohebbi, Example 4.1",
        starts=[[1, 1, 1, *tail], [4, 3, 3, *tail], [1, 4, 1, *-tail]],
        solutions=[[3, 2.5, 2, *zeros], [0, 0, 0, *zeros], [0, 4, 0, *zeros]],
    )


def functions(p: float = 2, n: int = 200) -> Entry:
    """Two criteria in L^p[0, 1], on the hull of x/3 and a ball about x."""
    # The paper leaves phi and psi open. These two psi share the minimiser sin(pi t), as its theorem asks.
    space = FunctionLp((0, 1), n, p)
    t = space.nodes
    return Entry(
        bifunction=["phi1(x)*(psi1(y) - psi1(x))", "phi2(x)*(psi2(y) - psi2(x))"],
        parameters={
            "phi1(u)": "1 + integral(u(t)^2)",
            "phi2(u)": "2 + cos(integral(u(t)))",
            "psi1(u)": "integral((u(t) - sin(pi*t))^2)",
            "psi2(u)": "integral((1 + t)*(u(t) - sin(pi*t))^2)",
        },
        moving=lambda x: Hull(x / 3, Ball(x, space.norm(x) / 3)),
        space=space,
        source="Mohebbi, Example 4.2",
        starts=[t, 1 + 0 * t, 3 * np.exp(-t)],
        solutions=[np.sin(np.pi * t), 0 * t],
    )


def game() -> Entry:
    """Three firms with a joint capacity, who each weigh profit against a target output."""
    # The paper gives only the form of such a game. The capacity is also in K, so that x lies in T(x).
    capacity = "x1 + x2 + x3 <= 9"
    return Entry(
        players=[
            {
                "variables": [f"x{i}"],
                "cost": [f"x{i}*(x1 + x2 + x3 - {17 - i})", f"(x{i} - {i})^2"],
                "constraints": [capacity],
            }
            for i in (1, 2, 3)
        ],
        lower=0,
        constraints=capacity,
        source="Mohebbi, Example 4.3",
        starts=[(0, 0, 0), (8, 0, 0), (1, 1, 6)],
        solutions=[(4, 3, 2), (1, 2, 3)],
    )


def quadratic() -> Entry:
    """Two quadratic criteria on a moving half-space and ball."""
    return Entry(
        bifunction=["dot(A@x + B@y, y - x)", "dot(C@x + D@y, y - x)"],
        parameters={
            "A": [[-1, 3, 0], [-3, -2, 0], [0, 0, -3]],
            "B": [[1, 0, -2], [0, 2, 0], [2, 0, 3]],
            "C": [[-5, -1, 2], [1, -3, 0], [-2, 0, -2]],
            "D": [[3, -2, 1], [2, 1, 3], [-1, -3, 2]],
        },
        lower=-10,
        upper=10,
        constraints=["sum(y) >= max(sum(x), 1)", "norm(y) <= max(norm(x), 3)"],
        source="Mohebbi, Example 4.4",
        starts=[(4, 2, -3), (5, -2, -5), (6, 3, -2), (-4, -3, -1), (4, 4, 4), (7, -4, -3), (5, -5, 5)],
        solutions=[(10, 10, 10), (-10, 10, 10)],
    )


def polynomial(a: float = 1, b: float = 1, c: float = 2) -> Entry:
    """Two polynomial criteria on a moving half-plane."""
    return Entry(
        bifunction=["a*(x1^2 + x2)*(y1^2 + y2^2 - x1^2 - x2^2)", "b*x1^2*(y1 - x1) + c*x2*(y2 - x2)"],
        parameters={name: as_number(value, name, above=0) for name, value in zip("abc", (a, b, c))},
        lower=[-10, 1],
        upper=[10, 10],
        constraints="y1 + y2 >= max(x1 + x2, 2)",
        source="Mohebbi, Example 4.5",
        starts=[(-3, 2), (-9, 7), (0, 2), (2, 8), (-5, 5)],
        solutions=[(1, 1), (5, 5), (10, 10)],
    )
