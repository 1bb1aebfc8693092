"""A problem with sums of norms, restricted to a set on which those norms are smooth.

The 1-norm is linear on each set where every entry keeps its sign or stays 0. Such a set is a face, and any
sum of norms has its own: see `GroupNorm.face`. Once a prox step has shown on which face a solution lies,
Newton's method and the certificate can work there with smooth data.
"""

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
    """The problem with each norm of its bifunction replaced by `form(norm)`, or left out if that is None.

    `norms` is the bifunction, split as f_j(x, y) = rest_j(x, y) + h_j(y) - h_j(x). Its `terms` list, for each
    component j, the norms whose sum is h_j. A `Potential` makes h_j(y) - h_j(x) of the new sums.
    """
    penalties = []
    for terms in norms.terms:
        replacements = [form(norm) for norm in terms]
        penalties.append(Sum([h for h in replacements if h is not None]))
    changed = copy(problem)
    changed.bifunction = norms.rest
    if any(h.parts for h in penalties):
        changed.bifunction = norms.rest + Potential(penalties)
    return changed


def on_face(problem: Problem, y: Array, near: float, slack: float) -> tuple[Problem, Region]:
    """The problem restricted to the face on which y lies, and that face.

    Args:
        problem: its bifunction, its constraints or both may hold sums of norms.
        y: the point that shows the face.
        near: an entry within this distance of a kink counts as lying on it.
        slack: a ball of a sum of norms is left out if y is inside it by more than this distance.
    """
    faces = [Region.whole(y.size)]

    def smooth_form(norm: GroupNorm) -> Function:
        """The smooth function that equals the norm on its face. That face is added to the list."""
        region, function = norm.face(y, near)
        faces.append(region)
        return function

    norms = problem.bifunction.norms(y, problem.space)
    if norms is None:
        restricted = copy(problem)
    else:
        restricted = with_terms(problem, norms, smooth_form)

    domain = problem.region
    if problem.moving is not None and has_norm_ball(problem.moving_part(y)):
        # The balls below can be replaced only in a fixed set, so T(y) takes the place of the moving T(x).
        restricted.moving = None
        domain = problem.feasible_set(y)
    balls = [h for h in domain.functions if isinstance(h, NormBall)]
    domain = replace(domain, functions=tuple(h for h in domain.functions if h not in balls))
    for ball in balls:
        # The length of the scales bounds the slope of the norm, and so turns a distance into a value.
        is_active = ball.value(y) >= -slack * norm2(ball.norm.scales)
        if is_active:
            # On the face, the ball is the smooth constraint norm(y) - radius <= 0.
            minus_radius = Quadratic(None, np.zeros(y.size), -ball.radius)
            excess = combine([smooth_form(ball.norm), minus_radius], [1, 1])
            domain = domain.meet(Region.sublevel(y.size, excess))

    face = reduce(Region.meet, faces)
    restricted.domain = domain.meet(face)
    return restricted, face
