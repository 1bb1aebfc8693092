"""Standard examples in L^2 and l^2, and two families for any n, each typed as papers print it.

With an operator F, the problem is to find x in K with <F(x), y - x> >= 0 for all y in K. A function in L^2
is held by its values at n nodes t, and an integral is the sum of those values times the quadrature's weights.
The listed solutions are those of this discrete problem, so that a certificate holds at them for every n.
"""

from typing import NamedTuple

import numpy as np

from spaces import L2
from spaces.numerics.arrays import Array, as_count
from vqep.catalog.entry import Entry, Keys

_MOST_UNKNOWNS = 10**6  # The limit refuses a size that would take long to build.

# Two solutions are found by iterating a contraction. These counts are meant to be more than rounding needs,
# which spares a test of convergence. Hammerstein's map is nearly constant, and Sun's contracts more slowly.
_HAMMERSTEIN_ITERATIONS = 50
_SUN_ITERATIONS = 200

_HIEU = (
    'Hieu, Anh and Muu, "Modified hybrid projection methods for finding common solutions to variational '
    'inequality problems"'
)
_BAUSCHKE = 'Bauschke and Combettes, "Convex Analysis and Monotone Operator Theory in Hilbert Spaces"'


class _DiscreteL2(NamedTuple):
    """L^2 on an interval, as n nodes represent it.

    Attributes:
        space: the table that states this space to `define`.
        nodes, weights: those of its quadrature.
    """

    space: Keys
    nodes: Array
    weights: Array


def _checked_n(n: int) -> int:
    return as_count(n, "n", least=2, most=_MOST_UNKNOWNS)


def _discrete_l2(n: int, end: float = 1) -> _DiscreteL2:
    """L^2(0, end) with n nodes."""
    n = _checked_n(n)
    space = L2((0, end), n)
    return _DiscreteL2({"kind": "L2", "interval": [0, end], "n": n}, space.nodes, space.weights)


def positive_part(n: int = 200) -> Entry:
    """max(0, x(t)) on the unit ball of L^2. Every x <= 0 in the ball is a solution."""
    l2 = _discrete_l2(n)
    t = l2.nodes
    return Entry(
        operator="max(0, x(t))",
        constraints="norm(x) <= 1",
        space=l2.space,
        source='Thong and Hieu, "Weak and strong convergence theorems for variational inequality problems"',
        starts=[t**2, np.sin(3 * t) / 2, np.exp(t) / 3],
        solutions=[0 * t, -t],
    )


def volterra(n: int = 200) -> Entry:
    """The Volterra operator on the unit ball of L^2."""
    l2 = _discrete_l2(n)
    t = l2.nodes
    return Entry(
        operator="integral(x(s), s, 0, t)",
        constraints="norm(x) <= 1",
        space=l2.space,
        source=f"The operator is an example in {_BAUSCHKE}",
        starts=[t**2, np.sin(3 * t) / 2, np.exp(t) / 3],
        solutions=[0 * t],
    )


def hammerstein(n: int = 200) -> Entry:
    """A Hammerstein operator on the unit ball of L^2. Its solution 0 is met up to the quadrature's error."""
    l2 = _discrete_l2(n)
    t = l2.nodes
    # With u(t) = t e^t and c = 2/(e sqrt(e^2 - 1)), the kernel is c u(t) u(s), and g is c u. So a root of F
    # is x = a u, where a = c (integral(u cos(a u)) - 1). The exact integral of u is 1, which gives a = 0;
    # the quadrature's differs a little.
    u = t * np.exp(t)
    a = 0.0
    for _ in range(_HAMMERSTEIN_ITERATIONS):
        integral = l2.weights @ (u * np.cos(a * u))
        a = 2 * (integral - 1) / (np.e * np.sqrt(np.e**2 - 1))
    return Entry(
        operator="x(t) - integral(K(t, s)*cos(x(s)), s, 0, 1) + g(t)",
        parameters={"K(t, s)": "2ts e^(t + s)/(e sqrt(e^2 - 1))", "g(t)": "2t e^t/(e sqrt(e^2 - 1))"},
        constraints="norm(x) <= 1",
        space=l2.space,
        source=_HIEU,
        starts=[1 + 0 * t, t**2, np.exp(-t)],
        solutions=[a * u],
    )


def moment(n: int = 200) -> Entry:
    """The nearest point to 5 + t in the half-space of L^2 where the integral of t^2 x(t) is at most 1."""
    l2 = _discrete_l2(n)
    t = l2.nodes
    # The projection of p onto {x : <normal, x> <= 1} is p - (<normal, p> - 1)/<normal, normal> normal, if p
    # lies outside. Here the normal is t^2.
    point = 5 + t
    excess = l2.weights @ (t**2 * point) - 1
    squared_norm_of_normal = l2.weights @ t**4
    projection = point - excess / squared_norm_of_normal * t**2
    return Entry(
        operator="x(t) - (5 + t)",
        constraints="integral(t^2*x(t)) <= 1",
        space=l2.space,
        source=f"The projection onto a half-space, as in {_BAUSCHKE}",
        starts=[t, np.cos(t), -np.exp(t)],
        solutions=[projection],
    )


def sequence(n: int = 200) -> Entry:
    """A pseudomonotone operator on a ball of l^2, started from (1, 1/2, 1/3, ...)."""
    # On this ball F(x) is a positive multiple of x. So it is pseudomonotone, and 0 is the only solution.
    k = np.arange(1, _checked_n(n) + 1)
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
    # The solution is positive, so it is a root of F. Row k of F(x) = 0 can be written as
    #     x[k] = (1 + 2 x[k+1] - x[k-1] - x[k-1]^2) / (4 + x[k-1] + x[k] + x[k+1]),
    # and near the solution this map contracts. A zero at each end stands for x[0] and x[n+1].
    padded = np.zeros(_checked_n(n) + 2)
    for _ in range(_SUN_ITERATIONS):
        left = padded[:-2]
        middle = padded[1:-1]
        right = padded[2:]
        padded[1:-1] = (1 + 2 * right - left - left**2) / (4 + left + middle + right)
    return Entry(
        operator="x[k-1]^2 + x[k]^2 + x[k-1]*x[k] + x[k]*x[k+1] + 4*x[k] + x[k-1] - 2*x[k+1] - 1",
        lower=0,
        n=n,
        source='Sun, "A projection and contraction method for the nonlinear complementarity problem and '
        'its extensions"',
        starts=[np.zeros(n), np.ones(n)],
        solutions=[padded[1:-1]],
    )


def oligopoly(n: int = 10) -> Entry:
    """Cournot's market of n firms, with the price 100 - sum(x), and for firm i the cost 10 x + (i/n) x^2."""
    # Firm i's cost is stationary where (1 + 2 i/n) x_i = 90 - sum(x). So x_i = s_i (90 - sum(x)) with the
    # shares s_i = 1/(1 + 2 i/n), and the sum over all firms gives 90 - sum(x) = 90/(1 + sum(s)).
    firms = np.arange(1, _checked_n(n) + 1)
    shares = 1 / (1 + 2 * firms / n)
    equilibrium = 90 * shares / (1 + shares.sum())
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
        solutions=[equilibrium],
    )


def bang_bang(n: int = 200) -> Entry:
    """A car with the acceleration x: far and slow at time 2. The best x is 1 until t = 1.2, and then -1."""
    l2 = _discrete_l2(n, end=2)
    t = l2.nodes
    # The objective is v^2 less the distance covered, where v = integral(x) is the final speed. Its gradient
    # t - 2 + 2 v increases with t, so the best x is 1 up to one node, and -1 after it.
    # If the switch is at a node of weight w, the gradient vanishes there, and so v = 1 - t/2. But also
    #     v = (time before) + w x - (2 - time before - w),
    # and the two give x at that node. At an earlier node this x exceeds 1, and at a later one it is below -1.
    final_speed = 1 - t / 2
    time_before = np.cumsum(l2.weights) - l2.weights
    value_at_switch = (final_speed - 2 * time_before + 2 - l2.weights) / l2.weights
    return Entry(
        objectives="integral(x(t))^2 - integral(integral(x(s), s, 0, t))",
        lower=-1,
        upper=1,
        space=l2.space,
        source='Bressan and Piccoli, "Introduction to the Mathematical Theory of Control"',
        starts=[0 * t, np.cos(3 * t)],
        solutions=[np.clip(value_at_switch, -1, 1)],
    )
