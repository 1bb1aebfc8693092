"""The six experiments of Thang and Le.

Each is a scalar quasi-equilibrium problem: find x in T(x) with f(x, y) >= 0 for all y in T(x). Where an
operator F is given, f(x, y) = <F(x), y - x>. The numbers in the formulas are the paper's.

In a constraint, y is the point of T(x). So "y + sum(x) - x" has the entries y_i + (the sum of x_j over all
j other than i): the total if player i alone changes from x_i to y_i.
"""

import numpy as np

from spaces.numerics.sampler import Sampler
from vqep.catalog.entry import Entry, Keys, checked_size, sampler_for

# The instance of Experiment 1 that the paper prints.
_PRINTED_SIZE = 5
_PRINTED_PARAMETERS: Keys = {
    "P": [
        [5.9413, 2.5584, 2.5172, 4.5852, 4.6082],
        [2.5584, 2.1685, 0.6480, 2.1818, 2.0165],
        [2.5172, 0.6480, 1.7650, 2.5874, 2.0910],
        [4.5852, 2.1818, 2.5874, 4.8431, 4.2424],
        [4.6082, 2.0165, 2.0910, 4.2424, 4.5611],
    ],
    "Q": [
        [1.0159, 0.4685, 0.3725, 0.6405, 0.5837],
        [0.4685, 0.3472, 0.1165, 0.2973, 0.2212],
        [0.3725, 0.1165, 0.2473, 0.3663, 0.2803],
        [0.6405, 0.2973, 0.3663, 0.6432, 0.5031],
        [0.5837, 0.2212, 0.2803, 0.5031, 0.4926],
    ],
    "c": [0.0399, 0.5880, 0.1125, 0.1292, 1.5192],
}

# Harker's game without its joint constraint. Entry i of F is the slope of player i's cost in x_i.
HARKER: Keys = {
    "operator": ["2*x1 + 8/3*x2 - 34", "2*x2 + 5/4*x1 - 24.25"],
    "lower": 0,
    "upper": 10,
}
# The corners of its box, and the centre.
_HARKER_STARTS = [(0, 0), (10, 0), (10, 10), (0, 10), (5, 5)]

# Experiment 5 without its constraints. It is strongly monotone because P - Q is positive definite.
QUADRATIC: Keys = {
    "bifunction": "dot(P@x + Q@y + q, y - x)",
    "parameters": {
        "P": [[3.1, 2, 0, 0, 0], [2, 3.6, 0, 0, 0], [0, 0, 3.5, 2, 0], [0, 0, 2, 3.3, 0], [0, 0, 0, 0, 3]],
        "Q": [[1.6, 1, 0, 0, 0], [1, 1.6, 0, 0, 0], [0, 0, 1.5, 1, 0], [0, 0, 1, 1.5, 0], [0, 0, 0, 0, 2]],
        "q": [1, -2, -1, 2, -1],
    },
    "starts": [(0, 0, 0, 0, 0), (1, 3, 1, 1, 2), (1, 1, 1, 1, 2), (1, 0, 1, 0, 2), (0, 1, 1, 0, 2)],
}
# The root of (P + Q) x + q, the gradient of f(x, .) at x. No constraint of Experiment 5 binds there.
QUADRATIC_SOLUTION = (-140 / 193, 155 / 193, 18 / 25, -13 / 15, 1 / 5)


def doubling(size: int = 5, seed: int | None = None) -> Entry:
    """A quadratic bifunction on y <= 2 x; random unless it is the printed one of size 5."""
    random = sampler_for(seed)
    n = checked_size(size)
    if n == _PRINTED_SIZE and seed is None:
        parameters = _PRINTED_PARAMETERS
    else:
        parameters = _random_doubling_parameters(n, random)
    # At x = (0, ..., 0, 1), T(x) is the segment from x to 2 x, along which f(x, .) increases.
    solution = np.eye(n)[-1]
    papers_start = 5 * solution
    our_starts = random.uniform(0.5, 5, (2, n))  # With entries of at least 0.5, they sum to at least 1.
    return Entry(
        bifunction="dot(P@x + Q@y + c, y - x) + sum(y^2) - sum(x^2)",
        parameters=parameters,
        lower=0,
        constraints=["sum(y) >= 1", "y <= 2*x"],
        source="Thang and Le, Experiment 1",
        starts=[papers_start, *our_starts],
        solutions=[solution],
    )


def _random_doubling_parameters(n: int, random: Sampler) -> Keys:
    """P, Q and c for Experiment 1, drawn by the paper's recipe and from its ranges.

    Q = Z^T D_Q Z and P = Z^T D_P Z, with diagonal matrices 0 <= D_Q <= D_P and with Z >= 0 in each entry.
    So Q and P - Q are positive semidefinite, and neither P nor Q has a negative entry.
    """
    Z = random.uniform(0, 2, (n, n))
    diagonal_of_q = random.uniform(0, 0.3, n)
    diagonal_of_p = random.uniform(0.3, 1, n)
    Q = (Z.T * diagonal_of_q) @ Z
    P = (Z.T * diagonal_of_p) @ Z
    c = random.uniform(0, 1, n)
    # The paper's Example 11 needs c_n > p_1n + q_11 + c_1 - p_nn - q_n1, and its recipe adds 1 to that bound.
    c[-1] = P[0, -1] + Q[0, 0] + c[0] - P[-1, -1] - Q[-1, 0] + 1
    return {"P": P, "Q": Q, "c": c}


def moving_segment() -> Entry:
    """A moving segment that seldom holds x."""
    # x lies in T(x) only on the curve x1 + x2 = 1 + x1/(1 + x1). A method that needs x in T(x) fails here.
    return Entry(
        bifunction="y1 - x1 + y2^2 - x2^2",
        lower=0,
        constraints="y1 + y2 == 1 + x1/(1 + x1)",
        source="Thang and Le, Experiment 2",
        starts=[(0, 0), (5, 0), (0, 5), (5, 5)],
        solutions=[(1, 0.5)],
    )


def harker() -> Entry:
    """Harker's game of two players with a joint constraint."""
    return Entry(
        **HARKER,
        constraints=["y1 + x2 <= 15", "x1 + y2 <= 15"],
        source="Thang and Le, Experiment 3",
        starts=_HARKER_STARTS,
        # F is 0 at (5, 9). The other solutions fill the segment from (9, 6) to (10, 5), where x1 + x2 = 15.
        solutions=[(5, 9), (9, 6), (10, 5)],
    )


def one_sided_harker() -> Entry:
    """Harker's game where the joint constraint binds only the first player."""
    return Entry(
        **HARKER,
        constraints="y1 + x2 <= 15",
        source="Thang and Le, Experiment 4",
        starts=_HARKER_STARTS,
        solutions=[(5, 9)],
    )


def quadratic() -> Entry:
    """A strongly monotone quadratic bifunction on a moving orthant."""
    return Entry(
        **QUADRATIC,
        lower=-5,
        upper=5,
        constraints=["sum(y) >= -1", "y + sum(x) - x >= -1"],
        source="Thang and Le, Experiment 5",
        solutions=[QUADRATIC_SOLUTION],
    )


def cournot() -> Entry:
    """The Cournot market of five firms with a joint capacity."""
    # Firm i has the marginal cost c_i + (x_i/5)^(1/b_i), and sells at the price (5000/sum(x))^(1/1.1).
    # F is marginal cost less marginal revenue. The solution is a root of F, well within the capacity.
    return Entry(
        operator="c + (x/5)^(1/b) + (5000/sum(x))^(1/1.1)*(x/(1.1*sum(x)) - 1)",
        parameters={"c": [10, 8, 6, 4, 2], "b": [1.2, 1.1, 1, 0.9, 0.8]},
        lower=1,
        upper=150,
        constraints="y + sum(x) - x <= 700",
        source="Thang and Le, Experiment 6",
        starts=[[level] * 5 for level in (10, 50, 100)],
        solutions=[(36.9325108157, 41.8181416604, 43.7065785223, 42.6592397433, 39.1789525166)],
    )
