"""The multipliers of the constraints as the user stated them. They are reported, and decide no verdict.

At a stationary point, the outward normal of T(x) that balances the gradient is

    normal = multipliers @ G + (the part that the active bounds take),

where the rows of G are the gradients of the active constraints. By Moreau's decomposition, these are the
multipliers of the projection of the normal onto the cone of linearised feasible directions: the d with
G d <= 0, or = 0 in the rows of equalities, that leave no active bound.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import Error
from spaces.numerics.matrices import row_lengths, stack
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region, Stated
from vqep.model.problem import Problem

_SHORTEST_GRADIENT = 1e-300  # Keeps a gradient of 0 from dividing by zero.


class _Active(NamedTuple):
    """The active constraints: a name and a gradient for each, with the inequalities first."""

    names: list[str]
    gradients: Matrix
    inequality_count: int


def named_multipliers(problem: Problem, x: Array, normal: Array, tol: float) -> dict[str, float]:
    """From the name of each constraint that is active at x to its multiplier; empty if they cannot be had."""
    with suppress(Error), np.errstate(all="ignore"):
        return _decompose(problem, x, normal, tol)
    return {}


def _decompose(problem: Problem, x: Array, normal: Array, tol: float) -> dict[str, float]:
    """Write the normal as a combination of the gradients of the active constraints and bounds."""
    if problem.feasible_set(x).cvxpy:  # Such constraints have no gradients.
        return {}
    box, stated = problem.stated_constraints(x)
    active = _active_constraints(stated, x.size, tol)
    at_lower = x <= box.lower + tol
    at_upper = x >= box.upper - tol
    directions = _feasible_directions(active, at_lower, at_upper)
    projection = minimise(Subproblem(Metric(np.ones(x.size)), directions, normal, 0 * x), rough=True)
    # A region scales its rows to length one, and the user's multipliers belong to the rows as stated.
    multipliers = projection.multipliers / np.maximum(row_lengths(active.gradients), _SHORTEST_GRADIENT)

    named = dict.fromkeys(active.names, 0.0)
    for name, multiplier in zip(active.names, multipliers.tolist()):
        named[name] += multiplier  # The pieces of a maximum share a name.
    remainder = normal - multipliers @ active.gradients
    for i in np.flatnonzero(at_lower):
        named[f"x{i + 1} >= {box.lower[i]:g}"] = max(0.0, -float(remainder[i]))
    for i in np.flatnonzero(at_upper):
        named[f"x{i + 1} <= {box.upper[i]:g}"] = max(0.0, float(remainder[i]))
    return named


def _active_constraints(stated: list[Stated], n: int, tol: float) -> _Active:
    """The equalities, and the inequalities whose boundary is within the distance `tol`, to first order."""
    names = []
    blocks = [np.empty((0, n))]
    inequality_count = 0
    for name, values, gradients, equality in sorted(stated, key=lambda constraint: constraint.equality):
        (rows,) = np.nonzero(equality | (values >= -tol * row_lengths(gradients)))
        if values.size > 1:
            names += [f"{name} [{i + 1}]" for i in rows]
        else:
            names += [name] * rows.size
        blocks.append(gradients[rows])
        if not equality:
            inequality_count += rows.size
    return _Active(names, stack(blocks), inequality_count)


def _feasible_directions(active: _Active, at_lower: Index, at_upper: Index) -> Region:
    """The cone of directions that break no active constraint or bound, to first order."""
    count = active.inequality_count
    zeros = np.zeros(len(active.names))
    bounds = Region.box(at_lower.size, np.where(at_lower, 0, -np.inf), np.where(at_upper, 0, np.inf))
    inequalities = Region.rows(active.gradients[:count], zeros[:count])
    equalities = Region.rows(active.gradients[count:], zeros[count:], equal=True)
    return bounds.meet(inequalities).meet(equalities)
