"""Sets in three variables z, each around a planted point s with a known outward normal.

With `sharp`, s is the only point of the set at which normal @ z is greatest. Otherwise it may lie in a face.
Formulas name the variables as {z1}, {z2} and {z3}, and those of y as {y_z1} and so on.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

NAMES = ("z1", "z2", "z3")
MOVING_SHARE = 0.25


@dataclass(frozen=True)
class Set:
    """A set with its planted point.

    Attributes:
        inward: a move from the point that stays in the set.
        lower: the lower bounds that may bind.
        cvxpy: gives further constraints on a cvxpy expression z.
        moving: which variables have an upper bound that moves with x.
    """

    point: np.ndarray
    normal: np.ndarray
    inward: np.ndarray
    constraints: tuple[str, ...] = ()
    lower: dict[str, float] = field(default_factory=dict)
    cvxpy: Callable | None = None
    moving: tuple[bool, ...] = (False, False, False)
    is_spectraplex: bool = False
    is_polyhedron: bool = False

    def best_reply(self, z):
        """The point of T(z) at which the planted cost is least."""
        return np.where(self.moving, self.point + MOVING_SHARE * np.minimum(z - self.point, 0), self.point)


def eighths(random, size=3):
    """Positive numbers of size one, which floating point holds exactly."""
    return random.integers(3, 13, size) / 8


def offsets(point, side=""):
    """The formulas of z - point; with the side "y_", in the variables of y."""
    return [f"({{{side}{name}}} - {entry})" for name, entry in zip(NAMES, point)]


def combination(factors, formulas):
    return "(" + " + ".join(f"({factor})*{formula}" for factor, formula in zip(factors, formulas)) + ")"


def _binding(sharp):
    return np.array([True, sharp, sharp])


def box(random, sharp):
    point = eighths(random)
    lower = {name: entry for name, entry, binds in zip(NAMES, point, _binding(sharp)) if binds}
    return Set(point, -eighths(random) * _binding(sharp), eighths(random), lower=lower, is_polyhedron=True)


def rows(random, sharp):
    point = eighths(random)
    A = 2 * np.eye(3) + random.choice([-0.75, -0.25, 0.5], (3, 3)) * (1 - np.eye(3))
    slacks = np.where(_binding(sharp), 0, 1)
    constraints = tuple(f"{combination(row, offsets(point))} <= {slack}" for row, slack in zip(A, slacks))
    normal = (eighths(random) * _binding(sharp)) @ A
    return Set(point, normal, -np.ones(3), constraints, is_polyhedron=True)


def simplex(random, sharp):
    point = np.array([0, 0.375, 0.625])
    if sharp:
        point = np.array([0.0, 0, 1])
    normal = 0.5 - eighths(random) * (point == 0)
    lower = dict.fromkeys(NAMES, 0.0)
    inward = np.array([0.75, 0.125, 0.125]) - point
    return Set(point, normal, inward, ("{z1} + {z2} + {z3} == 1",), lower, is_polyhedron=True)


def _radius_vector(random):
    """A vector of length 3/2."""
    return random.permutation([0.5, 1, 1]) * random.choice([-1, 1], 3)


def ball(random, sharp):
    point = eighths(random)
    radius = _radius_vector(random)
    constraint = f"norm([{', '.join(offsets(point - radius))}], 2) <= 1.5"
    return Set(point, radius, 0.25 - radius, (constraint,))


def curved(random, sharp):
    point = eighths(random)
    u1, u2, u3 = offsets(point)
    constraint = f"exp({u1}) + {u2}^2 + {u3}^2 + {u3} <= 1"
    return Set(point, eighths(random, 1) * [1, 0, 1], np.array([-1, 0.25, -0.5]), (constraint,))


def moving(random, sharp):
    point = eighths(random)
    bounds = zip(offsets(point, "y_"), offsets(point), _binding(sharp))
    constraints = tuple(f"{y} <= {MOVING_SHARE}*{x}" for y, x, binds in bounds if binds)
    normal = eighths(random) * _binding(sharp)
    return Set(point, normal, -eighths(random), constraints, moving=tuple(_binding(sharp)))


def spectraplex(random, sharp):
    """z is the upper triangle of a matrix of order 2, and the planted one has the rank 1."""
    sign = random.choice([-1, 1])
    point = np.array([0.5, sign / 2, 0.5])
    normal = eighths(random, 1) * [0, sign, 0] + [0.25, 0, 0.25]
    return Set(point, normal, np.array([0.25, -sign / 2, -0.25]), is_spectraplex=True)


def written_in_cvxpy(random, sharp):
    import cvxpy as cp

    point = eighths(random)
    radius = _radius_vector(random)
    return Set(point, radius, 0.25 - radius, cvxpy=lambda z: [cp.norm(z - point + radius) <= 1.5])


SETS = [box, rows, simplex, ball, curved, moving, spectraplex, written_in_cvxpy]
