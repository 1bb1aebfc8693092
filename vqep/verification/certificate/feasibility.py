"""The point of T(x) that is nearest to x, whose distance is the certificate's infeasibility.

A solver's error grows with the largest number that it is given, and a conic solver's is far above rounding.
So that neither decides a verdict, constraints that x meets are kept from the solver where they spoil an exact
projection, and what the answer still misses is projected away in coordinates that are centred on it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import absolute_times
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region
from vqep.model.problem import Problem
from vqep.verification.certificate.stationarity.spectraplexes import split_off_spectraplexes

# A point on a row misses it by rounding. About two units in the last place of its terms count as inside.
_ROW_ROUNDING = 4e-16
# In tolerances: a projection that misses the set by less than this is left as it is.
_NEGLIGIBLE_MISS = 0.01


def nearest_point(problem: Problem, region: Region, x: Array, tol: float) -> Array:
    """The point of the region nearest to x, in a geometry where that is cheap; x itself if it is inside."""
    if region.violation(x) == 0:
        return x
    if not region.polyhedral:
        # The projection on a larger set is that on the region, if it lies there.
        simple, others = _split(region)
        if others.violation(x) == 0:
            y = _projection(problem, simple, x, tol)
            if y is x or others.violation(y) == 0:
                return y
    return _projection(problem, region, x, tol)


def _split(region: Region) -> tuple[Region, Region]:
    """The constraints that have an exact projection, of spectraplexes or a polyhedron, and all the others."""
    parts = split_off_spectraplexes(region)
    if parts is not None:
        return parts
    others = replace(Region.whole(region.size), functions=region.functions, cvxpy=region.cvxpy)
    return region.without_cvxpy().without_functions(), others


def _projection(problem: Problem, region: Region, x: Array, tol: float) -> Array:
    """The projection of x on the region, or x itself if it misses a polyhedron only by rounding."""
    if region.polyhedral and _misses_only_by_rounding(region, x):
        return x
    if problem.has_implicit_ball and region.functions:
        return minimise(Subproblem(PowerNorm(problem.space), region, x, np.zeros(x.size))).y
    metric = Metric(problem.space.pairing)
    zeros = np.zeros(x.size)
    y = minimise(Subproblem(metric, region, x, zeros)).y
    if region.without_cvxpy().violation(y) > _NEGLIGIBLE_MISS * tol:
        # Rows that agree only to the rounding of large entries can leave no move at all. Then y stands.
        with suppress(EmptySetError, EvaluationError, SubproblemError):
            return y + minimise(Subproblem(metric, _moves_from(y, region), zeros, zeros)).y
    return y


def _misses_only_by_rounding(polyhedron: Region, x: Array) -> bool:
    """Whether x meets each bound and row to the rounding of its own terms."""
    roundings = _ROW_ROUNDING * np.abs(x)
    rows, sides = polyhedron.all_rows
    excesses = rows @ x - sides
    equalities = slice(polyhedron.b.size, None)
    excesses[equalities] = np.abs(excesses[equalities])
    if not (excesses <= absolute_times(rows, roundings)).all():
        return False
    return bool(((x >= polyhedron.lower - roundings) & (x <= polyhedron.upper + roundings)).all())


def _moves_from(y: Array, region: Region) -> Region:
    """The d for which y + d meets the bounds, the rows and the tangents at y of the curved constraints."""
    polyhedron = region.without_cvxpy().linearised(y)
    box = Region.box(y.size, polyhedron.lower - y, polyhedron.upper - y)
    A = polyhedron.A
    E = polyhedron.E
    return replace(box, A=A, b=polyhedron.b - A @ y, E=E, d=polyhedron.d - E @ y)
