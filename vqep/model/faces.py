"""A problem with sums of norms, near one point: on the face that holds the point, the norms are smooth."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import reduce

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm2
from spaces.sets.functions import Function, Quadratic, Sum, combine
from spaces.sets.norm_sums import GroupNorm, NormBall
from spaces.sets.region import Region
from vqep.model.bifunctions.base import Norms
from vqep.model.bifunctions.penalties import Potential
from vqep.model.problem import Problem


def has_norm_ball(region: Region) -> bool:
    """Whether a constraint bounds a sum of norms."""
    return any(isinstance(h, NormBall) for h in region.functions)


def with_terms(problem: Problem, norms: Norms, form: Callable[[GroupNorm], Function | None]) -> Problem:
    """The problem with each of its norms in another form, or left out."""
    functions = [Sum([h for norm in terms if (h := form(norm)) is not None]) for terms in norms.terms]
    changed = copy(problem)
    changed.bifunction = norms.rest + Potential(functions) if any(h.parts for h in functions) else norms.rest
    return changed


def on_face(problem: Problem, y: Array, near: float, slack: float) -> tuple[Problem, Region]:
    """The problem restricted to the face that holds y up to `near`, and that face.

    A ball of a sum of norms is left out if y is inside it by more than the distance `slack`.
    """
    faces = [Region.whole(y.size)]

    def smooth(norm: GroupNorm) -> Function:
        region, function = norm.face(y, near)
        faces.append(region)
        return function

    norms = problem.bifunction.norms(y, problem.space)
    restricted, domain = with_terms(problem, norms, smooth) if norms else copy(problem), problem.region
    if problem.moving is not None and has_norm_ball(problem.moving_part(y)):
        restricted.moving, domain = None, problem.feasible_set(y)
    balls = [h for h in domain.functions if isinstance(h, NormBall)]
    domain = replace(domain, functions=tuple(h for h in domain.functions if h not in balls))
    for ball in balls:
        if ball.value(y) >= -slack * norm2(ball.norm.scales):
            level = Quadratic(None, np.zeros(y.size), -ball.radius)
            domain = domain.meet(Region.sublevel(y.size, combine([smooth(ball.norm), level], [1, 1])))
    restricted.domain = domain.meet(face := reduce(Region.meet, faces))
    return restricted, face
