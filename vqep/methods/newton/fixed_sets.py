"""Newton's method for a moving set that is too large to differentiate.

Let S(x) be the solution of the problem over the set T(x), held fixed. The quasi-equilibria are the fixed
points of S. They are sought by the iteration x+ = S(x) with Anderson's acceleration, where Newton's method
finds each S(x) from the last one.
"""

from collections.abc import Generator
from contextlib import suppress

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm_inf
from spaces.numerics.stalls import StallCounter
from spaces.sets.region import Region
from vqep.methods.newton.outcome import Phase
from vqep.methods.newton.phases import solve_conditions
from vqep.methods.operations import Operations
from vqep.methods.splitting.anderson import Secants
from vqep.model.kkt.conditions import Conditions

# A short memory, since S is only piecewise smooth and old secants belong to other pieces.
_SECANT_DEPTH = 5
# Each step is a whole solve, so the iteration ends after few that do not cut the error to this share.
_MOST_STALLS = 6
_PROGRESS_RATIO = 0.9
# The relative distance from x to S(x) that ends the iteration: a little above the error of each solve.
_FIXED_POINT_ERROR = 1e-12
# A stalled iteration still counts as a success below this error, which is well within the default tolerance.
_ACCEPTABLE_ERROR = 1e-8


def solve_over_fixed_sets(ops: Operations, x: Array) -> Generator[Array, None, bool]:
    """Yield the iterates of all inner solves, and return whether a fixed point of S was found."""
    if not ops.feasible(x).violation(x):
        # The solution over all of K is often the answer: it is one if it lies in its own T.
        y, multipliers = yield from _solve_over(ops, ops.domain, x)
        with suppress(EmptySetError, EvaluationError):
            if multipliers is not None and not ops.feasible(y).violation(y):
                return True

    secants = Secants(_SECANT_DEPTH)
    stalls = StallCounter(_PROGRESS_RATIO)
    y = x
    previous_region = None
    while stalls.count < _MOST_STALLS:
        region = ops.feasible(x)
        if previous_region is not None:
            y = _moved_with_bounds(y, previous_region, region)
        y, multipliers = yield from _solve_over(ops, region, y)
        if multipliers is None:
            return False
        error = norm_inf(y - x) / max(norm_inf(y), 1.0)
        if error <= _FIXED_POINT_ERROR:
            return True
        stalls.record(error)
        x = ops.domain.clip(secants.after(x, y))
        previous_region = region
    return stalls.best <= _ACCEPTABLE_ERROR


def _solve_over(ops: Operations, region: Region, start: Array) -> Phase:
    """Newton's phases for the run's problem over a fixed region."""
    conditions = Conditions(ops.problem, ops.weights, ops.field, region, moves=False)
    return solve_conditions(conditions, start)


def _moved_with_bounds(y: Array, old: Region, new: Region) -> Array:
    """y with each entry that lay on a bound of the old region put on the new one, to keep the active set."""
    y = np.where((y == old.lower) & np.isfinite(new.lower), new.lower, y)
    return np.where((y == old.upper) & np.isfinite(new.upper), new.upper, y)
