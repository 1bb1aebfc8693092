"""Semismooth Newton steps: guess which constraints hold with equality, and solve for the rest."""

from collections.abc import Generator, Iterator

import numpy as np

from spaces.arrays import Array
from spaces.matrices import damped_solve, largest, length, part, saddle, scale_rows
from vqep.methods.newton.conditions import Conditions, Linearisation, Point

# On a fine mesh the active set moves by one node a step; the interior path is then faster.
_MOST_GUESSES = 25


def descend(
    conditions: Conditions, point: Point, prices: Array, bold: bool
) -> Generator[Array, None, tuple[Point, bool]]:
    """Yield the iterates, and return the last point with whether it meets the conditions.

    `bold` takes whole steps without a line search.
    """
    merits, n = list[float](), point.x.size
    least, idle, guesses, before = np.inf, 0, 0, None
    for k in range(200):
        model = conditions.linearised(point, prices)
        residual = model.residual(point, prices)
        merits.append(length(residual))
        error, step = largest(residual) / point.size, _Step(model, point, prices)
        settled, before = step.guess == before, step.guess
        least, idle = (merits[-1], 0) if merits[-1] < 0.9 * least else (least, idle + 1)
        # A small coordinate must not be judged by the size of a large one.
        exact = largest(residual[:n] / np.maximum(np.abs(point.x), 1.0)) <= 1e-13
        if (exact and error <= (1e-14 if k else 1e-16)) or (settled and idle and error <= 1e-9):
            return point, True
        guesses += not settled
        if idle > 8 or guesses > _MOST_GUESSES or not np.isfinite(error):
            break
        worst = None if bold else max(merits[-1 if idle > 1 else -4 :])
        if (found := _search(conditions, step, error, worst)) is None:
            break
        point, prices = found
        yield point.x
    return point, error <= 1e-13


def _search(
    conditions: Conditions, step: "_Step", error: float, worst: float | None
) -> tuple[Point, Array] | None:
    """The first trial whose residual is below `worst`, or without that the first at which f is defined."""
    point, model = step.point, step.model
    # The system of a game is singular wherever players share a constraint, so it is always damped a little.
    for damping, halvings in ((1e-7 * conditions.moves, 5), (0.1 * min(error, 1.0) ** 0.5, 12)):
        for move, change in step.solved(damping):
            if worst is None and not damping and largest(move) > 1e6 * max(error, 1.0) * point.size:
                continue
            first = min(0.5, 10 * point.size / (largest(move) or 1.0))
            for t in (1.0, *first * 0.5 ** np.arange(halvings)):
                if (trial := conditions.attempt(model.region.clip(point.x + t * move))) is None:
                    continue
                if trial.g.size != point.g.size:  # The set has changed its form.
                    return trial, conditions.first_prices(trial)
                prices = step.prices + t * change
                if worst is None or length(model.residual(trial, prices)) <= (1 - 1e-4 * t) * worst:
                    return trial, prices
    return None


class _Step:
    """The linear system of one step, in the free coordinates and the active constraints' prices."""

    def __init__(self, model: Linearisation, point: Point, prices: Array) -> None:
        self.model, self.point, self.prices = model, point, prices
        aim = point.x - point.force(prices) / model.stiffness
        self.held = (aim <= model.region.lower) | (aim >= model.region.upper)
        self.landing = np.where(self.held, model.region.clip(aim) - point.x, 0.0)
        self.active = point.equal | (model.reach * prices + point.g / model.lengths > 0)
        self.guess = self.held.tobytes() + self.active.tobytes()

    def solved(self, damping: float) -> Iterator[tuple[Array, Array]]:
        """The changes of x and of the prices, unless the system is singular."""
        model, point, move = self.model, self.point, self.landing.copy()
        (free,), (active,) = np.nonzero(~self.held), np.nonzero(self.active)
        change = np.where(self.active, 0.0, -self.prices)
        force, g = point.force(self.prices + change), point.g
        if move.any():
            force, g = force + model.J @ move, g + model.B @ move
        units = np.concatenate([model.stiffness[free], model.lengths[active]])
        pulls = scale_rows(1 / model.reach[active], part(point.G, active, free))
        M = scale_rows(1 / units, saddle(part(model.J, free, free), pulls, part(model.B, active, free)))
        found = damped_solve(M, -np.concatenate([force[free], g[active]]) / units, damping)
        if found is not None and np.isfinite(found).all() and largest(found) <= 1e12 * point.size:
            move[free], change[active] = found[: free.size], found[free.size :] / model.reach[active]
            yield move, change
