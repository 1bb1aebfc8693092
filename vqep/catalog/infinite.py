"""Standard examples in L^2 and l^2, and two families for any n, each typed as papers print it."""

from typing import Any

import numpy as np

from spaces import L2
from spaces.numerics.arrays import Array, as_count
from vqep.catalog.entry import Entry

_HIEU = (
    'Hieu, Anh and Muu, "Modified hybrid projection methods for finding common solutions to variational '
    'inequality problems"'
)
_BAUSCHKE = 'Bauschke and Combettes, "Convex Analysis and Monotone Operator Theory in Hilbert Spaces"'


def _size(n: int) -> int:
    return as_count(n, "n", least=2, most=10**6)


def _in_l2(n: int, end: float = 1) -> tuple[dict[str, Any], Array]:
    """The table of L^2(0, end), and its nodes."""
    return {"kind": "L2", "interval": [0, end], "n": _size(n)}, L2((0, end), n).nodes


def positive_part(n: int = 200) -> Entry:
    """max(0, x(t)) on the unit ball of L^2. Every x <= 0 in the ball is a solution."""
    space, t = _in_l2(n)
    return Entry(
        operator="max(0, x(t))",
        constraints="norm(x) <= 1",
        space=space,
        source='Thong and Hieu, "Weak and strong convergence theorems for variational inequality problems"',
        starts=[t**2, np.sin(3 * t) / 2, np.exp(t) / 3],
        solutions=[0 * t, -t],
    )


def volterra(n: int = 200) -> Entry:
    """The Volterra operator on the unit ball of L^2."""
    space, t = _in_l2(n)
    return Entry(
        operator="integral(x(s), s, 0, t)",
        constraints="norm(x) <= 1",
        space=space,
        source=f"The operator is an example in {_BAUSCHKE}",
        starts=[t**2, np.sin(3 * t) / 2, np.exp(t) / 3],
        solutions=[0 * t],
    )


def hammerstein(n: int = 200) -> Entry:
    """A Hammerstein operator on the unit ball of L^2. Its solution 0 is met up to the quadrature's error."""
    space, t = _in_l2(n)
    # x = a t e^t, where a is the fixed point of a contraction.
    weights, u, a = L2((0, 1), n).weights, t * np.exp(t), 0.0
    for _ in range(50):
        a = 2 * (weights @ (u * np.cos(a * u)) - 1) / (np.e * np.sqrt(np.e**2 - 1))
    return Entry(
        operator="x(t) - integral(K(t, s)*cos(x(s)), s, 0, 1) + g(t)",
        parameters={"K(t, s)": "2ts e^(t + s)/(e sqrt(e^2 - 1))", "g(t)": "2t e^t/(e sqrt(e^2 - 1))"},
        constraints="norm(x) <= 1",
        space=space,
        source=_HIEU,
        starts=[1 + 0 * t, t**2, np.exp(-t)],
        solutions=[a * u],
    )


def moment(n: int = 200) -> Entry:
    """The nearest point to 5 + t in the half-space of L^2 where the integral of t^2 x(t) is at most 1."""
    space, t = _in_l2(n)
    weights, aim = L2((0, 1), n).weights, 5 + t
    return Entry(
        operator="x(t) - (5 + t)",
        constraints="integral(t^2*x(t)) <= 1",
        space=space,
        source=f"The projection onto a half-space, as in {_BAUSCHKE}",
        starts=[t, np.cos(t), -np.exp(t)],
        solutions=[aim - (weights @ (t**2 * aim) - 1) / (weights @ t**4) * t**2],
    )


def sequence(n: int = 200) -> Entry:
    """A pseudomonotone operator on a ball of l^2, started from (1, 1/2, 1/3, ...)."""
    k = np.arange(1, _size(n) + 1)
    return Entry(
        operator="(3 - norm(x))*x",
        constraints="norm(x) <= 2",
        n=n,
        source='Khanh and Vuong, "Modified projection method for strongly pseudomonotone variational '
        'inequalities"',
        starts=[1 / k, 0.5**k, (-1.0) ** k / k],
        solutions=[0 * k],
    )


def sun(n: int = 100) -> Entry:
    """Sun's complementarity problem, whose Jacobian is tridiagonal."""
    x = np.zeros(_size(n) + 2)
    for _ in range(200):  # The solution is positive, and there this map contracts.
        before, own, after = x[:-2], x[1:-1], x[2:]
        x[1:-1] = (1 + 2 * after - before - before**2) / (4 + before + own + after)
    return Entry(
        operator="x[k-1]^2 + x[k]^2 + x[k-1]*x[k] + x[k]*x[k+1] + 4*x[k] + x[k-1] - 2*x[k+1] - 1",
        lower=0,
        n=n,
        source='Sun, "A projection and contraction method for the nonlinear complementarity problem and '
        'its extensions"',
        starts=[np.zeros(n), np.ones(n)],
        solutions=[x[1:-1]],
    )


def oligopoly(n: int = 10) -> Entry:
    """Cournot's market of n firms, with the price 100 - sum(x), and for firm i the cost 10 x + (i/n) x^2."""
    shares = 1 / (1 + 2 * np.arange(1, _size(n) + 1) / n)
    return Entry(
        players={
            "for": "i in 1..n",
            "variables": "x[i]",
            "cost": "10*x[i] + i/n*x[i]^2 - x[i]*(100 - sum(x))",
        },
        lower=0,
        n=n,
        source='Cournot, "Recherches sur les principes mathématiques de la théorie des richesses", chapter 7',
        starts=[np.ones(n), np.zeros(n)],
        solutions=[90 * shares / (1 + shares.sum())],
    )


def bang_bang(n: int = 200) -> Entry:
    """A car with the acceleration x: far and slow at time 2. The best x is 1 until t = 1.2, and then -1."""
    space, t = _in_l2(n, 2)
    # The gradient is t - 2 + 2 v for the final speed v. Each node takes the value that would make it 0
    # there, if all before it are 1 and all after it -1.
    weights, speeds = L2((0, 2), n).weights, 1 - t / 2
    before = np.cumsum(weights) - weights
    return Entry(
        objectives="integral(x(t))^2 - integral(integral(x(s), s, 0, t))",
        lower=-1,
        upper=1,
        space=space,
        source='Bressan and Piccoli, "Introduction to the Mathematical Theory of Control"',
        starts=[0 * t, np.cos(3 * t)],
        solutions=[np.clip((speeds - 2 * before + 2 - weights) / weights, -1, 1)],
    )
