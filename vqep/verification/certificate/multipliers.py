"""The multipliers of the constraints as the user stated them."""

from contextlib import suppress

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import Error
from spaces.numerics.matrices import row_lengths, stack
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region
from vqep.model.problem import Problem


def named_multipliers(problem: Problem, x: Array, normal: Array, tol: float) -> dict[str, float]:
    """From the name of each constraint that is active at x to its multiplier."""
    with suppress(Error), np.errstate(all="ignore"):
        return _split(problem, x, normal, tol)
    return {}


def _split(problem: Problem, x: Array, normal: Array, tol: float) -> dict[str, float]:
    """Write the normal as a sum of the active constraints' gradients, by projecting it onto their polar."""
    if problem.feasible_set(x).cvxpy:
        return {}
    box, stated = problem.stated_constraints(x)
    names, blocks, kinds = list[str](), [np.empty((0, x.size))], list[bool]()
    for name, values, gradients, equality in sorted(stated, key=lambda constraint: constraint.equality):
        (active,) = np.nonzero(equality | (values >= -tol * row_lengths(gradients)))
        names += [f"{name} [{i + 1}]" if values.size > 1 else name for i in active]
        blocks.append(gradients[active])
        kinds += [equality] * active.size
    G, k, zeros = stack(blocks), kinds.count(False), np.zeros(len(kinds))
    low, high = x <= box.lower + tol, x >= box.upper - tol
    cone = Region.box(x.size, np.where(low, 0, -np.inf), np.where(high, 0, np.inf))
    cone = cone.meet(Region.rows(G[:k], zeros[:k])).meet(Region.rows(G[k:], zeros[k:], equal=True))
    found = minimise(Subproblem(Metric(np.ones(x.size)), cone, normal, 0 * x), rough=True).multipliers
    multipliers = found / np.maximum(row_lengths(G), 1e-300)
    left, named = normal - multipliers @ G, dict.fromkeys(names, 0.0)
    for name, multiplier in zip(names, multipliers.tolist()):  # The pieces of a maximum share a name.
        named[name] += multiplier
    for sign, relation, bound, held in ((-1, ">=", box.lower, low), (1, "<=", box.upper, high)):
        for i in np.flatnonzero(held):
            named[f"x{i + 1} {relation} {bound[i]:g}"] = max(0.0, sign * float(left[i]))
    return named
