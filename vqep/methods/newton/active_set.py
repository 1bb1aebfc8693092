"""Semismooth Newton steps: guess which constraints hold with equality, and solve for the rest."""

from collections.abc import Generator, Iterator

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.factorisations import damped_solve
from spaces.numerics.matrices import norm2, norm_inf
from vqep.model.kkt import Conditions, Linearisation, Point

# On a fine mesh the active set moves by one node a step; the interior path is then faster.
_MOST_GUESSES, _FEW_GUESSES = 25, 10

Outcome = Generator[Array, None, tuple[Array, Array | None]]
"""Yields the iterates, and returns the last, with its multipliers if it meets the conditions."""


def descend(
    conditions: Conditions, point: Point, multipliers: Array, full_steps: bool, hasty: bool = False
) -> Outcome:
    """Newton's steps from the point; with `full_steps`, without a line search.

    A `hasty` run gives up at a singular system, or after a few guesses.
    """
    merits, n = list[float](), point.x.size
    least, idle, guesses, before = np.inf, 0, 0, None
    for k in range(200):
        model = conditions.linearised(point, multipliers)
        residual = model.residual(point, multipliers)
        merits.append(norm2(residual))
        error, step = norm_inf(residual) / point.size, _Step(model, point, multipliers)
        settled, before = step.guess == before, step.guess
        least, idle = (merits[-1], 0) if merits[-1] < 0.9 * least else (least, idle + 1)
        # A small coordinate must not be judged by the size of a large one.
        exact = norm_inf(residual[:n] / np.maximum(np.abs(point.x), 1.0)) <= 1e-13
        if (exact and error <= (1e-14 if k else 1e-16)) or (settled and idle and error <= 1e-9):
            return point.x, multipliers
        guesses += not settled
        if idle > 8 or guesses > (_FEW_GUESSES if hasty else _MOST_GUESSES) or not np.isfinite(error):
            break
        worst = None if full_steps else max(merits[-1 if idle > 1 else -4 :])
        if (found := _search(conditions, step, error, worst, hasty)) is None:
            break
        point, multipliers = found
        yield point.x
    return point.x, multipliers if error <= 1e-13 else None


def _search(
    conditions: Conditions, step: "_Step", error: float, worst: float | None, hasty: bool
) -> tuple[Point, Array] | None:
    """The first trial whose residual is below `worst`, or without that the first at which f is defined."""
    point, model = step.point, step.model
    # The system of a game is singular wherever players share a constraint, so it is always damped a little.
    tries = [(1e-7 if conditions.moves else 0.0, 5), (0.1 * min(error, 1.0) ** 0.5, 12)]
    for damping, halvings in tries[:1] if hasty else tries:
        for move, change in step.solved(damping):
            if worst is None and not damping and norm_inf(move) > 1e6 * max(error, 1.0) * point.size:
                continue
            first = min(0.5, 10 * point.size / (norm_inf(move) or 1.0))
            for t in (1.0, *first * 0.5 ** np.arange(halvings)):
                if (trial := conditions.where_defined(model.region.clip(point.x + t * move))) is None:
                    continue
                if trial.g.size != point.g.size:  # The set has changed its form.
                    return trial, conditions.projected_step(trial)[1]
                multipliers = step.multipliers + t * change
                if worst is None or norm2(model.residual(trial, multipliers)) <= (1 - 1e-4 * t) * worst:
                    return trial, multipliers
    return None


class _Step:
    """The linear system of one step, in the free coordinates and the active constraints' multipliers."""

    def __init__(self, model: Linearisation, point: Point, multipliers: Array) -> None:
        self.model, self.point, self.multipliers = model, point, multipliers
        aim = point.x - point.lagrangian_gradient(multipliers) / model.stiffness
        self.held = (aim <= model.region.lower) | (aim >= model.region.upper)
        self.landing = np.where(self.held, model.region.clip(aim) - point.x, 0.0)
        self.active = point.equal | (model.reach * multipliers + point.g / model.lengths > 0)
        self.guess = self.held.tobytes() + self.active.tobytes()

    def solved(self, damping: float) -> Iterator[tuple[Array, Array]]:
        """The changes of x and of the multipliers, unless the system is singular."""
        model, point, move = self.model, self.point, self.landing.copy()
        (free,), (active,) = np.nonzero(~self.held), np.nonzero(self.active)
        change = np.where(self.active, 0.0, -self.multipliers)
        gradient, g = point.lagrangian_gradient(self.multipliers + change), point.g
        if move.any():
            gradient, g = gradient + model.J @ move, g + model.B @ move
        M, units = model.on_face(free, active)
        found = damped_solve(M, -np.concatenate([gradient[free], g[active]]) / units, damping)
        if found is not None and np.isfinite(found).all() and norm_inf(found) <= 1e12 * point.size:
            move[free], change[active] = found[: free.size], found[free.size :] / model.reach[active]
            yield move, change
