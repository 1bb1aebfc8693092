"""The examples of Mohebbi's paper on vector quasi-equilibrium problems.

Each asks for an x in T(x) at which no y in T(x) makes all components of f(x, y) negative. In a constraint,
y is the point of T(x); one that does not hold both x and y belongs to the fixed set K.
"""

from functools import partial

import numpy as np

from spaces import Ball, FunctionLp, Hull, SequenceLp
from spaces.numerics.arrays import Array, as_count, as_number
from vqep.catalog.entry import Entry

_MOST_TERMS = 10_000  # Of a sequence in Example 4.1. The limit refuses a size that would take long to build.


def sequences(p: float = 3, n: int = 50) -> Entry:
    """Three criteria in l^p, on the ball through x."""
    # A sequence is cut off after n terms. Its tail is what follows the first three.
    n = as_count(n, "n", least=4, most=_MOST_TERMS)
    # f(x, y) is <y - x, J(x - A(x))> times three factors that are positive on K. J is the duality map, and
    # A is the paper's map, whose fixed point (3, 2.5, 2, 0, ...) is thus a solution.
    pairing = "dot(y - x, J([9 - x1^2, 5 - 2*x2, 8 - x3^3, 2*x[4:]]))"
    factors = ["3*x1*x2 + 1", "x3^2 + x2 + 2", "7*x2^2 + 4*x1*x3 + 1"]
    harmonic_tail = 1 / np.arange(4, n + 1)
    zero_tail = np.zeros(n - 3)
    unbounded_tail = np.full(n - 3, -np.inf)
    return Entry(
        bifunction=[f"({factor})*{pairing}" for factor in factors],
        lower=[0, 0, 0, *unbounded_tail],
        constraints="norm(y) <= norm(x)",
        space=SequenceLp(n, p),
        source="Mohebbi, Example 4.1",
        starts=[[1, 1, 1, *harmonic_tail], [4, 3, 3, *harmonic_tail], [1, 4, 1, *-harmonic_tail]],
        solutions=[[3, 2.5, 2, *zero_tail], [0, 0, 0, *zero_tail], [0, 4, 0, *zero_tail]],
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
        moving=partial(_hull_about, space),
        space=space,
        source="Mohebbi, Example 4.2",
        starts=[t, 1 + 0 * t, 3 * np.exp(-t)],
        # At the first, neither psi can fall. At the second, T(x) holds only x itself.
        solutions=[np.sin(np.pi * t), 0 * t],
    )


def _hull_about(space: FunctionLp, x: Array) -> Hull:
    """T(x) of Example 4.2. Unlike a lambda, it lets the problem be pickled."""
    return Hull(x / 3, Ball(x, space.norm(x) / 3))


def game() -> Entry:
    """Three firms with a joint capacity, who each weigh profit against a target output."""
    # The paper gives only the form of such a game. The capacity is also in K, so that x lies in T(x).
    capacity = "x1 + x2 + x3 <= 9"
    players = []
    for i in (1, 2, 3):
        # Firm i sells at the price 17 - (x1 + x2 + x3), pays i for each unit, and would like to make i units.
        negative_profit = f"x{i}*(x1 + x2 + x3 - {17 - i})"
        missed_target = f"(x{i} - {i})^2"
        players.append(
            {"variables": [f"x{i}"], "cost": [negative_profit, missed_target], "constraints": [capacity]}
        )
    return Entry(
        players=players,
        lower=0,
        constraints=capacity,
        source="Mohebbi, Example 4.3",
        starts=[(0, 0, 0), (8, 0, 0), (1, 1, 6)],
        # The equilibria if the firms weigh only their profits, and if they weigh only their targets.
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
        parameters={
            "a": as_number(a, "a", above=0),
            "b": as_number(b, "b", above=0),
            "c": as_number(c, "c", above=0),
        },
        lower=[-10, 1],
        upper=[10, 10],
        constraints="y1 + y2 >= max(x1 + x2, 2)",
        source="Mohebbi, Example 4.5",
        starts=[(-3, 2), (-9, 7), (0, 2), (2, 8), (-5, 5)],
        # The paper names only (1, 1), but these three are solutions for all positive a, b and c.
        solutions=[(1, 1), (5, 5), (10, 10)],
    )
