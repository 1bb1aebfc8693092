"""The scalar goals whose minimisers lie on a Pareto front.

For objectives G, a target value v and weights r_1, ..., r_k and t in C+, a goal is

    goal(x) = max_j r_j @ (G(x) - v) + t @ (G(x) - v).

With t = 0 this is the step of Pascoletti and Serafini, "Scalarizing vector optimization problems". It moves
from v along a line until it meets the front, and so it also finds the points that minimise no weighted sum.
Its minimisers are weakly efficient. A small tilt t inside C+ makes them efficient.
"""

from typing import NamedTuple

from spaces.numerics.arrays import Array
from vqep.model.objectives import Objectives

# The size of the tilt. Its price is that trade-offs steeper than about 1 / _TILT are left out of a front.
_TILT = 1e-4


class Diverged(Exception):
    """The goal goes on falling as the iterates grow without bound."""


class Goal(NamedTuple):
    """A function of the objectives' values, to be minimised over K.

    Attributes:
        rows: the weights r_j, one a row.
        target: the value v from which the objectives are measured.
        tilt: the weight t.
    """

    rows: Array
    target: Array
    tilt: Array

    @staticmethod
    def weighted(weights: Array, values: Array) -> "Goal":
        """The plain weighted sum, measured from these values."""
        return Goal(weights[None], values, 0 * weights)

    @staticmethod
    def tilted(target: Array, rows: Array, criteria: Array) -> "Goal":
        """The step from the target along these rows, with a small share of each criterion as its tilt."""
        return Goal(rows, target, _TILT * criteria.mean(axis=0))

    def __call__(self, values: Array) -> float:
        """The goal at a point whose objectives have these values."""
        change = values - self.target
        return float((self.rows @ change).max() + self.tilt @ change)


class Candidate(NamedTuple):
    """Where a search for the minimiser of a goal ended. The certificate has not judged it yet.

    Attributes:
        x: the last iterate.
        weights: a c in C+ under which x is stationary, or None if the search did not converge.
    """

    x: Array
    weights: Array | None


def scaled_criteria(objectives: Objectives, extents: Array) -> Array:
    """The criteria (the extreme weights of C+, one a row), each divided by how far it varies."""
    criteria = objectives.criteria
    if len(criteria) == objectives.problem.m:
        return criteria / extents[:, None]
    # More than m criteria are not independent, so they share one unit.
    return criteria / extents.max()
