"""HiGHS, through scipy, for linear programs."""

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import time_left, watch_clock

_TOLERANCE = 1e-10  # The least that HiGHS accepts.


def vertex(
    cost: Array, below: tuple[Matrix, Array], level: tuple[Matrix, Array], lower: Array, upper: Array
) -> tuple[Array, Array] | None:
    """A minimiser of cost @ d within bounds, and the rows' multipliers; None on failure.

    `below` holds the rows and sides of the inequalities, and `level` those of the equalities.
    """
    from scipy.optimize import linprog

    options = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), _TOLERANCE)
    options["time_limit"] = max(time_left(), 0.0)
    limits = {"A_eq": level[0], "b_eq": level[1], "bounds": np.c_[lower, upper]}
    found = linprog(cost, *below, **limits, method="highs-ds", options=options)
    watch_clock()
    return (found.x, -np.r_[found.ineqlin.marginals, found.eqlin.marginals]) if found.status == 0 else None
