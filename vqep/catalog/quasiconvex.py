"""The examples of Ansari, Raju and Babu: equilibrium problems on a box, with f(x, .) quasiconvex."""

import numpy as np

from spaces.numerics.sampler import Sampler
from vqep.catalog.entry import Entry, Keys, checked_size, sampler_for

# The instance of Example 4.3 that the paper prints.
_PRINTED_SIZE = 2
_PRINTED_PARAMETERS: Keys = {
    "E": [[1, 0], [0, 0]],
    "P": [[2, 0], [0, 2]],
    "e": [1, 0],
    "c": [1, 1],
    "b": [1, 1],
    "d": 6,
    "g": 1,
}

# In the paper's Table 2, all entries of a start are equal. This is their value, by the size of the problem.
_START_ENTRY_BY_SIZE = {2: 1, 5: 8, 10: 9}
_START_ENTRY_OTHERWISE = 5


def discontinuous() -> Entry:
    """A strongly pseudomonotone problem on [0, 2] with a pole at 1."""
    # F(x) = (1/|x - 1| - 1/2) x, except that F(1) = 1. One formula states both cases with an indicator,
    # which is 0 at x = 1 and 1 elsewhere. The indicator also keeps the denominator from vanishing at 1.
    off_pole = "sign(x1 - 1)^2"
    denominator = f"abs(x1 - 1) + 1 - {off_pole}"
    return Entry(
        operator=[f"{off_pole}*(1/({denominator}) - 1/2)*x1 + 1 - {off_pole}"],
        lower=0,
        upper=2,
        source="Ansari, Raju and Babu, Example 4.2",
        starts=[[0.96], [0.86], [1]],
        solutions=[[0]],
    )


def fractional(size: int = 2, seed: int | None = None) -> Entry:
    """A fractional bifunction, quasiconvex in y; random unless it is the printed one of size 2."""
    random = sampler_for(seed)
    n = checked_size(size)
    if n == _PRINTED_SIZE and seed is None:
        parameters = _PRINTED_PARAMETERS
        solutions = [(0, 0)]
    else:
        parameters = _random_fractional_parameters(n, random)
        solutions = []
    # f(x, y) = h(x, y) - h(x, x). In u, the fraction h(x, u) is a convex function over a positive affine
    # one, and so it is quasiconvex.
    fraction = "(dot(x, E@{u} + e) + dot(P@{u}, {u})/2 + dot(b, {u}) + g)/(dot(c, {u}) + d)"
    start_entry = _START_ENTRY_BY_SIZE.get(n, _START_ENTRY_OTHERWISE)
    return Entry(
        bifunction=f"{fraction.format(u='y')} - {fraction.format(u='x')}",
        parameters=parameters,
        lower=0,
        upper=10,
        source="Ansari, Raju and Babu, Example 4.3",
        starts=[[start_entry] * n],
        solutions=solutions,
    )


def _random_fractional_parameters(n: int, random: Sampler) -> Keys:
    """Data for Example 4.3 of the kind that the paper describes, but does not print.

    The matrices are symmetric and positive definite, without negative entries. All else lies in [0, 1).
    """
    parameters: Keys = {}
    for matrix in ("E", "P"):
        Z = random.random((n, n))
        # The division keeps the entries of order 1, and the identity keeps every eigenvalue at least 1.
        parameters[matrix] = Z.T @ Z / n + np.eye(n)
    for vector in ("e", "c", "b"):
        parameters[vector] = random.random(n)
    for number in ("d", "g"):
        parameters[number] = random.random()
    return parameters
