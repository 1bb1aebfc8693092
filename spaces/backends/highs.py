"""HiGHS, through scipy, for linear programs."""

import numpy as np

from spaces.backends.failures import failing_as
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.errors import SubproblemError

_TOLERANCE = 1e-10  # The least that HiGHS accepts.
_SOLVED = 0  # scipy's status for an optimal point.


def vertex(
    cost: Array, below: tuple[Matrix, Array], level: tuple[Matrix, Array], lower: Array, upper: Array
) -> tuple[Array, Array] | None:
    """Minimise cost @ d over a polyhedron by the dual simplex method.

    Args:
        cost: the gradient of the objective.
        below: the rows A and the sides b of the inequalities A @ d <= b.
        level: the rows A_eq and the sides b_eq of the equalities A_eq @ d == b_eq.
        lower: the lower bounds of d.
        upper: the upper bounds of d.

    Returns:
        A minimiser, and the multipliers of the inequalities and then of the equalities. None on failure.
    """
    from scipy.optimize import linprog

    A, b = below
    A_eq, b_eq = level
    bounds = np.c_[lower, upper]
    options = {
        "primal_feasibility_tolerance": _TOLERANCE,
        "dual_feasibility_tolerance": _TOLERANCE,
        "time_limit": max(time_left(), 0.0),
    }
    try:
        with failing_as(SubproblemError, "HiGHS failed"):
            found = linprog(
                cost, A, b, A_eq=A_eq, b_eq=b_eq, bounds=bounds, method="highs-ds", options=options
            )
    except SubproblemError:  # scipy refuses data that are empty or not finite.
        return None
    watch_clock()
    if found.status != _SOLVED:
        return None
    # scipy gives the derivatives of the least cost in the sides, which are the multipliers' negatives.
    multipliers = -np.r_[found.ineqlin.marginals, found.eqlin.marginals]
    if not np.isfinite(np.r_[found.x, multipliers]).all():
        return None
    return found.x, multipliers
