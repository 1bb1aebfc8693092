"""Newton's steps on affine conditions: guess which bounds hold, and solve for the rest.

The problem is z = clip(z - R(z)), for an affine R with the matrix K, where clip moves z into its bounds. The
*error* of z is the largest entry of z - clip(z - R(z)), relative to the largest of z. One step is

    the face = the entries at which z - R(z) lies strictly within the bounds
    z+ = clip(z - R(z)) off the face, and on it such that R(z+) = 0 there

This is the primal-dual active set method of Hintermüller, Ito and Kunisch, "The primal-dual active set
strategy as a semismooth Newton method". Its iterates may leave the bounds, which keeps it fast.

On a mesh, a guess frees only the neighbours of free nodes. So projected steps go before each one, as in Moré
and Toraldo, "On the solution of large quadratic programming problems with bound constraints".
"""

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.matrices import is_dense, norm2, norm_inf
from vqep.methods.newton.outcome import SOLVED_ERROR
from vqep.model.kkt.complementarity import Complementarity, Solver
from vqep.model.kkt.linearisation import TINY_DIVISOR

# Unless two guesses leave at most this share of the changes, the interior path is faster.
_CHANGE_RATIO = 0.7
# So many guesses may exceed that share by one change, since a small problem changes few entries at a time.
_LENIENT_GUESSES = 9

# Solves with one factorisation. Each removes more of the regularisation's effect, and costs little.
_MOST_REFINEMENTS = 6
# An error of about two rounding errors cannot be refined away.
_REFINED_ERROR = 4e-16
# If the error exceeds the residual on the face by this factor, the face is wrong and refinement cannot help.
_WRONG_FACE_RATIO = 1e3

# Together, the projected steps before a guess cost about half a sparse factorisation.
_PROJECTED_STEPS = 100


def pivot(system: Complementarity, z: Array, R: Array) -> Array | None:
    """The solution of the conditions as linearised at z, where they have the values R; None on failure."""
    affine_map = _AffineMap(system, z, R)
    # Projected steps suit a sparse problem with bounds alone, in which each entry of R rises with its own z.
    projected_steps_help = not is_dense(system.K) and z.size == system.n and system.K.diagonal().min() > 0
    previous_face = None
    changes: list[int] = []
    while True:
        if projected_steps_help:
            improved = _after_projected_steps(system, z, R)
            if improved is None:
                projected_steps_help = False
            else:
                z, R = improved

        unclipped = z - R
        face = (unclipped > system.lower) & (unclipped < system.upper)
        if previous_face is not None:
            changes.append(int(np.count_nonzero(face != previous_face)))
            if not _guesses_converge(changes):
                return None
        previous_face = face

        (free,) = np.nonzero(face)
        z = np.where(face, z, system.clip(unclipped))
        solve = system.face_solver(free)
        if solve is None:
            return None
        R, error = affine_map.solve_on_face(z, free, solve)
        if error <= SOLVED_ERROR:
            return z
        if not np.isfinite(error):
            return None


def _guesses_converge(changes: list[int]) -> bool:
    """Whether to go on, given the number of entries that each guess but the first has changed."""
    if changes[-1] == 0:
        # The same face would give the same z again.
        return False
    guesses = len(changes) + 1
    if guesses <= 3:
        return True
    allowed = _CHANGE_RATIO * changes[-3]
    if guesses <= _LENIENT_GUESSES:
        allowed += 1
    return changes[-1] <= allowed


class _AffineMap:
    """R(z) = values + K (z - origin). R is always computed from the origin, so that no errors add up."""

    def __init__(self, system: Complementarity, origin: Array, values: Array) -> None:
        self.system = system
        self.origin = origin
        self.values = values

    def at(self, z: Array) -> Array:
        return self.values + self.system.K @ (z - self.origin)

    def solve_on_face(self, z: Array, free: Index, solve: Solver) -> tuple[Array, float]:
        """Change the free entries of z in place so that R vanishes on them. Returns R(z), and z's error.

        `free` lists the positions of the face. `solve` inverts the part of K on them, but regularised, so the
        solution is refined for as long as that can help.
        """
        R = self.at(z)
        for _ in range(_MOST_REFINEMENTS):
            step = solve(R[free])
            z[free] -= step
            R = self.at(z)
            error = self.system.error(z, R)
            size = norm_inf(z)
            if size == 0:
                size = TINY_DIVISOR
            # Refinements shrink. If this one is already shorter than the error, no later one removes it.
            steps_are_too_short = error > norm_inf(step) / size
            if steps_are_too_short or error <= _REFINED_ERROR:
                break
            if error > _WRONG_FACE_RATIO * norm_inf(R[free]) / size:
                break
        return R, error


def _after_projected_steps(system: Complementarity, z: Array, R: Array) -> tuple[Array, Array] | None:
    """z and R after accelerated projected steps; None if those have not lowered the natural residual."""
    K = system.K
    # With these step sizes, Gershgorin's theorem keeps the eigenvalues of the scaled K within the unit disc.
    step_sizes = 1 / abs(K).sum(axis=1)
    constant = R - K @ z
    y = system.clip(z)
    extrapolated = y
    for k in range(_PROJECTED_STEPS):
        previous = y
        y = system.clip(extrapolated - step_sizes * (K @ extrapolated + constant))
        # This is Nesterov's momentum. It can diverge if K is far from symmetric, hence the test below.
        extrapolated = y + k / (k + 3) * (y - previous)
    R_at_y = R + K @ (y - z)
    if norm2(y - system.clip(y - R_at_y)) < norm2(z - system.clip(z - R)):
        return y, R_at_y
    return None
