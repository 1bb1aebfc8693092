"""Newton's steps on affine conditions: guess which bounds hold, and solve for the rest.

This is the primal-dual active set method of Hintermüller, Ito and Kunisch, "The primal-dual active set
strategy as a semismooth Newton method". Its iterates may leave the bounds, which keeps it fast.

On a mesh, a guess frees only the neighbours of free nodes. So projected steps go before each one, as in Moré
and Toraldo, "On the solution of large quadratic programming problems with bound constraints".
"""

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import is_dense, norm2, norm_inf
from vqep.model.kkt import Complementarity

_PACE = 0.7  # Unless two guesses leave at most this share of the changes, the interior path is faster.
_SOLVED = 1e-13
_REFINEMENTS = 6
_STEPS = 100  # Together they cost about half a sparse factorisation.


def pivot(system: Complementarity, z: Array, R: Array) -> Array | None:
    """The solution of the conditions as linearised at z, where they have the values R; None on failure."""
    K, changes, face = system.K, [np.inf, np.inf], None
    origin, level = z, R
    relaxes = not is_dense(K) and z.size == system.n and K.diagonal().min() > 0
    while True:
        if relaxes:
            z, R, relaxes = _relaxed(system, z, R)
        aim = z - R
        before, face = face, (aim > system.lower) & (aim < system.upper)
        changes.append(np.inf if before is None else np.count_nonzero(face != before))
        if not changes[-1] or changes[-1] > _PACE * changes[-3] + (len(changes) < 12):
            return None
        (free,), z = np.nonzero(face), np.where(face, z, system.clip(aim))
        if (solve := system.face_solver(free)) is None:
            return None
        R = level + K @ (z - origin)
        for _ in range(_REFINEMENTS):
            z[free] -= (step := solve(R[free]))
            R = level + K @ (z - origin)
            if (error := system.error(z, R)) > norm_inf(step) / (norm_inf(z) or 1e-300) or error <= 4e-16:
                break
            if error > 1e3 * norm_inf(R[free]) / (norm_inf(z) or 1e-300):  # The guess itself is wrong.
                break
        if error <= _SOLVED:
            return z
        if not np.isfinite(error):
            return None


def _relaxed(system: Complementarity, z: Array, R: Array) -> tuple[Array, Array, bool]:
    """z and R after accelerated projected steps, and whether those have helped; if not, as they were."""
    K, clip = system.K, system.clip
    sizes, constant = 1 / abs(K).sum(axis=1), R - K @ z
    ahead = y = clip(z)
    for k in range(_STEPS):
        previous, y = y, clip(ahead - sizes * (K @ ahead + constant))
        ahead = y + k / (k + 3) * (y - previous)
    there = R + K @ (y - z)
    return (y, there, True) if norm2(y - clip(y - there)) < norm2(z - clip(z - R)) else (z, R, False)
