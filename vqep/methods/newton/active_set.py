"""Semismooth Newton steps: guess which constraints hold with equality, and solve for the rest.

F is the field, g <= 0 are the constraints, and the rows of G are their gradients. The Lagrangian's gradient
is L = F + G' multipliers. Three scales of `Linearisation` turn quantities into moves of x: L / stiffness,
g / length, and reach * multiplier. A step guesses that

    a coordinate lies on a bound    if x - L / stiffness is beyond that bound,
    a constraint is active          if reach * multiplier + g / length > 0, or if it is an equality.

Those coordinates move to their bounds, and the multipliers of the other constraints to 0. The remaining
unknowns solve L = 0 in the free coordinates and g = 0 for the active constraints, both linearised. A
non-monotone line search on the norm of the residual follows. If it fails, the step is taken again with
Levenberg and Marquardt's damping.
"""

from itertools import chain

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import SUFFICIENT_DECREASE, backtrack, step_lengths
from spaces.numerics.factorisations import damped_solve
from spaces.numerics.matrices import norm2, norm_inf
from spaces.numerics.stalls import StallCounter
from vqep.methods.newton.outcome import ROUNDING_ERROR, SOLVED_ERROR, Outcome, Phase
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.points import Point

# Budgets. They are rules of thumb, which weigh more steps here against an earlier start of the next phase.
_MOST_STEPS = 200
_MOST_STALLS = 8
# On a fine mesh the active set moves by one node a step; the interior path is then faster.
_MOST_GUESSES = 25
_MOST_HASTY_GUESSES = 10
# A step is progress if it leaves less than this share of the residual at the last progress.
_PROGRESS_RATIO = 0.9

# The start is accepted only within one rounding error. A solution far below one in size would else pass at 0.
_START_ERROR = 1e-16
# Noise in F or in its differences can keep the residual from falling. Below this error, that is success.
_NOISE_ERROR = 1e-9

# A trial is compared with the largest of this many latest residuals, so that a good step may raise the last.
_MERIT_MEMORY = 4
# The halvings of a step. Newton's step gets few, since the damped one is the better remedy.
_NEWTON_HALVINGS = 5
_DAMPED_HALVINGS = 12
# The system of a game is singular wherever players share a constraint, so it is always damped a little.
_MOVING_SET_DAMPING = 1e-7
# The damping of the second try is this times the root of the error, so that it fades near a solution.
_DAMPING_FACTOR = 0.1

# Limits on a move, in sizes of x. After the full step fails, the search goes on from at most this length.
_LONGEST_SHORTENED_MOVE = 10
# Without a line search, an undamped move that is this much longer than the error shows a singular system.
_LONGEST_UNSEARCHED_MOVE = 1e6
# A solution that is this long comes from a pivot that is only rounding error.
_LONGEST_SOLUTION = 1e12


def descend(
    conditions: Conditions, point: Point, multipliers: Array, full_steps: bool, hasty: bool = False
) -> Phase:
    """Take Newton's steps until the conditions hold, or until the steps stop making progress.

    Args:
        conditions: the conditions to solve.
        point, multipliers: the start.
        full_steps: shorten a step only where the problem is undefined, without a test of the residual.
        hasty: give up when Newton's step fails, without trying a damped one, or after a few guesses. It is
            for large problems, on which the interior path is the cheaper remedy.

    Yields:
        Each new x.

    Returns:
        The last x, with its multipliers if it meets the conditions, and else with None.
    """
    most_guesses = _MOST_GUESSES
    if hasty:
        most_guesses = _MOST_HASTY_GUESSES
    merits: list[float] = []
    stalls = StallCounter(_PROGRESS_RATIO)
    guesses = 0
    previous_guess = None
    for k in range(_MOST_STEPS):
        step = _Step(conditions, point, multipliers)
        merits.append(norm2(step.residual))
        stalls.record(merits[-1])
        if step.starts_at_solution(is_first=k == 0):
            return Outcome(point.x, multipliers)

        if step.guess != previous_guess:
            guesses += 1
        elif stalls.count > 0 and step.error <= _NOISE_ERROR:
            # The active set has settled, and a tiny residual no longer falls: what is left is noise.
            return Outcome(point.x, multipliers)
        previous_guess = step.guess
        if stalls.count > _MOST_STALLS or guesses > most_guesses or not np.isfinite(step.error):
            break

        found = step.take(_merit_to_beat(merits, stalls, full_steps), hasty)
        if found is None:
            break
        point, multipliers = found
        yield point.x
    if step.error <= SOLVED_ERROR:
        return Outcome(point.x, multipliers)
    return Outcome(point.x, None)


def _merit_to_beat(merits: list[float], stalls: StallCounter, full_steps: bool) -> float | None:
    """The norm of the residual that the next trial must fall below; None if any trial will do."""
    if full_steps:
        return None
    if stalls.count > 1:
        # A non-monotone search can cycle among guesses, so after two stalls it becomes monotone.
        return merits[-1]
    return max(merits[-_MERIT_MEMORY:])


class _Step:
    """One step from a point and its multipliers: the guess of the active set, the system and the search.

    Attributes:
        conditions, point, multipliers: as given.
        model: the conditions, linearised at the point.
        residual: how far each condition is from holding there, as a distance.
        error: the largest of those, relative to the size of x.
        on_bound: which coordinates are guessed to lie on a bound.
        move_to_bounds: the move that puts them there.
        active: which constraints are guessed to hold with equality.
        guess: both guesses, in a form that is cheap to compare.
    """

    def __init__(self, conditions: Conditions, point: Point, multipliers: Array) -> None:
        self.conditions = conditions
        self.point = point
        self.multipliers = multipliers
        model = conditions.linearised(point, multipliers)
        self.model = model
        self.residual = model.residual(point, multipliers)
        self.error = norm_inf(self.residual) / point.size

        unclipped = point.x - point.lagrangian_gradient(multipliers) / model.stiffness
        self.on_bound = (unclipped <= model.region.lower) | (unclipped >= model.region.upper)
        self.move_to_bounds = np.where(self.on_bound, model.region.clip(unclipped) - point.x, 0.0)
        self.active = point.equal | (model.reach * multipliers + point.g / model.lengths > 0)
        self.guess = self.on_bound.tobytes() + self.active.tobytes()

    def starts_at_solution(self, is_first: bool) -> bool:
        """Whether the conditions hold at the step's own point, as well as rounding allows."""
        tolerance = ROUNDING_ERROR
        if is_first:
            tolerance = _START_ERROR
        if not self.error <= tolerance:  # NaN fails too.
            return False
        # A small coordinate must not be judged by the size of a large one.
        x = self.point.x
        return norm_inf(self.residual[: x.size] / np.maximum(np.abs(x), 1.0)) <= SOLVED_ERROR

    def take(self, merit_to_beat: float | None, hasty: bool) -> tuple[Point, Array] | None:
        """The next point and multipliers, by Newton's step or else by a damped one; None if both fail."""
        damping = 0.0
        if self.conditions.moves:
            damping = _MOVING_SET_DAMPING
        found = self._search(damping, _NEWTON_HALVINGS, merit_to_beat)
        if found is not None or hasty:
            return found
        damping = _DAMPING_FACTOR * min(self.error, 1.0) ** 0.5
        return self._search(damping, _DAMPED_HALVINGS, merit_to_beat)

    def _search(
        self, damping: float, halvings: int, merit_to_beat: float | None
    ) -> tuple[Point, Array] | None:
        """The first accepted trial along the direction with this damping, or None.

        A trial is accepted if the problem is defined there, and its residual is below any `merit_to_beat`.
        """
        direction = self._direction(damping)
        if direction is None:
            return None
        move, multiplier_change = direction
        point = self.point
        move_length = norm_inf(move)
        is_unguarded = merit_to_beat is None and damping == 0
        if is_unguarded and move_length > _LONGEST_UNSEARCHED_MOVE * max(self.error, 1.0) * point.size:
            return None

        def attempt(t: float) -> tuple[Point, Array] | None:
            trial = self.conditions.where_defined(self.model.region.clip(point.x + t * move))
            if trial is None:
                return None
            if trial.g.size != point.g.size:
                # The moving set has other constraints there, so the multipliers must be estimated anew.
                _, multipliers = self.conditions.projected_step(trial)
                return trial, multipliers
            multipliers = self.multipliers + t * multiplier_change
            if merit_to_beat is None:
                return trial, multipliers
            merit = norm2(self.model.residual(trial, multipliers))
            if merit <= (1 - SUFFICIENT_DECREASE * t) * merit_to_beat:
                return trial, multipliers
            return None

        second_length = 0.5
        if move_length > 0:
            second_length = min(second_length, _LONGEST_SHORTENED_MOVE * point.size / move_length)
        return backtrack(attempt, chain([1.0], step_lengths(halvings, second_length)))

    def _direction(self, damping: float) -> tuple[Array, Array] | None:
        """The changes of x and of the multipliers that solve the linear system; None if it is singular."""
        model = self.model
        (free,) = np.nonzero(~self.on_bound)
        (active,) = np.nonzero(self.active)

        # The guess fixes part of the step. Its effect on the conditions goes to the right-hand side.
        move = self.move_to_bounds.copy()
        multiplier_change = np.where(self.active, 0.0, -self.multipliers)
        gradient = self.point.lagrangian_gradient(self.multipliers + multiplier_change)
        g = self.point.g
        if move.any():
            gradient = gradient + model.J @ move
            g = g + model.B @ move

        jacobian, units = model.on_face(free, active)
        side = -np.concatenate([gradient[free], g[active]]) / units
        solution = damped_solve(jacobian, side, damping)
        if solution is None or not np.isfinite(solution).all():
            return None
        if not norm_inf(solution) <= _LONGEST_SOLUTION * self.point.size:
            return None
        move[free] = solution[: free.size]
        multiplier_change[active] = solution[free.size :] / model.reach[active]
        return move, multiplier_change
