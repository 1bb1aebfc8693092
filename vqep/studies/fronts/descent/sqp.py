"""From any point of K down to a local minimiser of a goal, by sequential quadratic programming.

A goal turns the values of the objectives G into one number: the largest of some weighted sums, plus a small
further one. Each iteration takes the step of a `QuadraticModel`, and searches along it for a fall of the
merit function

    merit(x) = goal(G(x)) + penalty * sum_i max(h_i(x), 0),

where h_i <= 0 are the nonlinear constraints. The bounds and the linear constraints are met by the step
itself. The method and its second-order correction are those of Nocedal and Wright, "Numerical Optimization",
chapter 18. Here a model holds only in the smooth box, in which no variable crosses a value at which G has a
kink or a cusp. So a step can end exactly on one.

This only searches: the certificate judges what it finds.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import backtrack
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import norm_inf
from spaces.numerics.stalls import StallCounter
from vqep.model.objectives import Objectives
from vqep.studies.fronts.descent.dense_problem import DenseProblem
from vqep.studies.fronts.descent.quadratic_model import FIRST_RADIUS, FLATNESS, QuadraticModel
from vqep.studies.fronts.goals import Candidate, Diverged, Goal

# A front takes hundreds of descents, so one that converges slowly is better given up.
_MOST_ITERATIONS = 80
_MOST_STALLS = 5
_STALLED_SHARE = 0.1  # A step that the line search cuts to less than this share is a stall.
_HESSIAN_PERIOD = 12  # Updated Hessians drift, so they are differenced anew once in so many iterations.

_ROUNDING = 1e-14  # The relative error of an iterate or of a value: some tens of units in the last place.
_ACCURACY_MARGIN = 1000  # The foreseen error must be so many times below the tolerance, as it is a guess.
_BEST_INEXACT_RATE = 0.01  # With an altered Hessian, no faster rate than this is believed.
_DIVERGENCE = 1e9  # Iterates diverge once they are so many times as large as the start.
_LEAST_RADIUS = 1e-9  # After a failed search the trust region must still allow a step.
_SNAP_TO_BOX = 1e-12  # A step that misses a side of the box by this share of itself misses it by rounding.

# The shares of the predicted fall that a step must achieve. A shortened step is the last resort, so less is
# asked of it.
_FULL_STEP_DECREASE = 0.1
_SHORT_STEP_DECREASE = 0.01
_SHORT_STEPS = 0.4 ** np.arange(1, 16)  # Shares of the step, down to about a millionth.

# On a quadratic, Newton's step achieves half of the fall that the slope predicts. Clearly more than that
# shows that the slope goes on beyond the step, which is then extended by this factor at a time.
_EXTENSION_DECREASE = 0.6
_EXTENSION_FACTOR = 4
_LONGEST_EXTENSION = 1e9  # So that the extension ends on a goal without a least value.

_SADDLE_STEP = 0.01  # The share of the ranges by which to leave a saddle: short, so that the model holds.
_SADDLE_VIOLATION = 1e-12  # That step may break the linear constraints only by rounding.


class Descent:
    """Finds local minimisers of goals for one problem. Each call uses what the earlier ones have learnt.

    Attributes:
        problem: the data that the calls share.
        tol: the tolerance of the certificate that will judge the points.
        applies: whether quadratic models suit the problem. If not, a call returns its start.
    """

    def __init__(self, objectives: Objectives, tol: float) -> None:
        self.problem = DenseProblem(objectives)
        self.tol = tol
        self.applies = self.problem.suits_models

    def __call__(self, x: Array, goal: Goal) -> Candidate:
        """Descend from x. Raises `Diverged` if the goal falls without bound."""
        if not self.applies:
            return Candidate(x, None)
        run = _Run(self.problem, goal, self.problem.region.clip(x), self.tol)
        with suppress(EvaluationError, np.linalg.LinAlgError):
            while True:
                candidate = run.minimise()
                if candidate.weights is not None:
                    return candidate
                # A callable may hide a kink, beside which the run has stalled. If so, go on from the kink.
                on_kinks = self.problem.learn_breakpoints(run.x, run.model.weights)
                if on_kinks is None:
                    return candidate
                run = _Run(self.problem, goal, on_kinks, self.tol)
        return Candidate(run.x, None)


class _Move(NamedTuple):
    """The result of a line search: the next iterate, and the multiple of the step that leads to it."""

    x: Array
    share: float


class _Run:
    """One descent.

    Attributes:
        x: the iterate.
        radius: that of the trust region, as a share of each variable's range.
        model: the quadratic model at x.
        nonlinear: the constraints h_i.
    """

    def __init__(self, problem: DenseProblem, goal: Goal, x: Array, tol: float) -> None:
        self.problem = problem
        self.goal = goal
        self.tol = tol
        self.x = x
        self.radius = FIRST_RADIUS
        self.model = QuadraticModel(problem, goal, x)
        self.nonlinear = problem.region.functions

    def minimise(self) -> Candidate:
        """Iterate until the steps converge, stall or run out. Only the first case gives weights."""
        model = self.model
        if self.nonlinear or model.shares.size > 1:
            # The Hessian of the Lagrangian depends on the multipliers, so a trial step estimates them.
            model.move_to(self.x, self.radius, fresh_hessians=False)
            model.solve(*self._evaluate(self.x))

        # The count is never reset: beside a hidden kink, stalls and full steps may alternate.
        stalls = StallCounter()
        last_length = 0.0  # That of the last step, if it was taken in full.
        wants_fresh_hessians = False
        for iteration in range(1, _MOST_ITERATIONS + 1):
            watch_clock()
            values, excess = self._evaluate(self.x)
            model.move_to(self.x, self.radius, wants_fresh_hessians or iteration % _HESSIAN_PERIOD == 0)
            step = model.solve(values, excess)
            if step is None:
                break
            length = norm_inf(step)
            end = self._end_of(step)

            if self._has_converged(length, last_length):
                below_saddle = self._leave_saddle(end)
                if below_saddle is None:
                    return Candidate(end, model.weights)
                self.x = below_saddle
                last_length = 0.0
                continue

            move = self._line_search(step, end, values, excess)
            self._advance(move)
            last_length = 0.0
            if move.share == 1:
                last_length = length
            has_stalled = move.share < _STALLED_SHARE
            # Poor Hessians may be the cause of a stall, unless they have just been renewed.
            wants_fresh_hessians = has_stalled and not wants_fresh_hessians
            if has_stalled:
                stalls.stalled()
            if stalls.count > _MOST_STALLS:
                break
        return Candidate(self.x, None)

    def _has_converged(self, length: float, last_length: float) -> bool:
        """Whether a step of this length is rounding, or leaves an error far below the tolerance.

        Args:
            last_length: that of the step before. It is 0 unless that was taken in full, and then no rate of
                convergence can be estimated.
        """
        if length <= _ROUNDING * self.model.start_size:
            return True
        if last_length == 0:
            return False
        rate = length / last_length
        # The error is about the length of the next step. Only an exact Hessian gives the quadratic
        # convergence by which that step shrinks at least as fast as this one did.
        next_rate = rate
        if not self.model.hessian_is_exact:
            next_rate = max(rate, _BEST_INEXACT_RATE)
        return rate <= 1 and length * next_rate <= self.tol / _ACCURACY_MARGIN

    def _advance(self, move: _Move) -> None:
        """Go to the next iterate, and adapt the trust region. Raises `Diverged` if x has run off."""
        radius = 2 * norm_inf((move.x - self.x) / self.model.ranges)
        if move.share >= 1:
            # A step that was accepted in full is no reason to shrink the region.
            radius = max(radius, self.radius)
        self.radius = max(radius, _LEAST_RADIUS)
        self.x = move.x
        if self._has_run_off():
            raise Diverged

    def _has_run_off(self) -> bool:
        """Whether x has grown huge within K, on a side that has no bound."""
        x = self.x
        problem = self.problem
        huge = _DIVERGENCE * self.model.start_size
        if norm_inf(x) <= huge:
            return False
        has_no_bound = np.isinf(np.where(x > 0, problem.upper, problem.lower))
        return norm_inf(x * has_no_bound) > huge and problem.region.violation(x) <= norm_inf(x) / _DIVERGENCE

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        """The values of the objectives, and the excess h_i(x) of each nonlinear constraint."""
        values = self.problem.objectives(x)
        return values, np.array([constraint.value(x) for constraint in self.nonlinear])

    def _merit(self, values: Array, excess: Array) -> float:
        if self.nonlinear:
            return self.goal(values) + self.model.penalty * np.maximum(excess, 0).sum()
        return self.goal(values)

    def _merit_at(self, x: Array) -> float:
        """The merit of x, which is infinite where an objective or a constraint is undefined."""
        try:
            return self._merit(*self._evaluate(x))
        except EvaluationError:
            return np.inf

    def _end_of(self, step: Array) -> Array:
        """x + step, put exactly on each side of the smooth box that it reaches or passes."""
        box = self.model.box
        end = self.x + step
        slack = _SNAP_TO_BOX * np.abs(step)
        capped = np.where(end >= box.high - slack, box.high, end)
        return np.where(end <= box.low + slack, box.low, capped)

    def _line_search(self, step: Array, end: Array, values: Array, excess: Array) -> _Move:
        """Try the full step, then its second-order correction, then shorter steps. If all fail, stay at x.

        Args:
            end: the point that the full step leads to.
            values, excess: those of the objectives and of the nonlinear constraints at x.
        """
        model = self.model
        merit = self._merit(values, excess)
        linear_change = model.box.slopes @ step
        linear_excess_change = model.normals[: excess.size] @ step
        predicted_fall = merit - self._merit(values + linear_change, excess + linear_excess_change)
        noise = _ROUNDING * (np.abs(model.weights) @ np.abs(values) + model.steepness)
        acceptable_merit = merit - _FULL_STEP_DECREASE * predicted_fall + noise

        end_merit = self._merit_at(end)
        if end_merit <= acceptable_merit:
            return self._extend(step, end, merit, end_merit, predicted_fall, noise)

        if np.isfinite(end_merit):
            # A good step along a curved face can raise the merit (the Maratos effect). Solve again, with
            # the linearisations shifted so that they are exact at the end of the step.
            end_values, end_excess = self._evaluate(end)
            corrected_step = model.solve(end_values - linear_change, end_excess - linear_excess_change)
            if corrected_step is not None:
                corrected_end = self._end_of(corrected_step)
                if self._merit_at(corrected_end) <= acceptable_merit:
                    return _Move(corrected_end, 1.0)

        def attempt(share: float) -> _Move | None:
            trial = self._end_of(share * step)
            if self._merit_at(trial) <= merit - _SHORT_STEP_DECREASE * share * predicted_fall:
                return _Move(trial, share)
            return None

        shortened = backtrack(attempt, _SHORT_STEPS)
        if shortened is None:
            return _Move(self.x, 0.0)
        return shortened

    def _extend(
        self, step: Array, end: Array, merit: float, end_merit: float, predicted_fall: float, noise: float
    ) -> _Move:
        """Lengthen an accepted step for as long as the merit falls by more than its rounding, `noise`.

        Down a slope that flattens, like that of a root or an exponential, Newton's steps are far too short.
        """
        share = 1.0
        if self.problem.sides.size:
            # A longer step could break a linear constraint, and the merit would not show it.
            return _Move(end, share)
        while merit - end_merit > _EXTENSION_DECREASE * predicted_fall > noise and share < _LONGEST_EXTENSION:
            further = self._end_of(_EXTENSION_FACTOR * share * step)
            if self.nonlinear and self.problem.region.violation(further) > 0:
                break
            further_merit = self._merit_at(further)
            if not further_merit < end_merit - noise:  # This also stops at NaN.
                break
            end = further
            end_merit = further_merit
            share *= _EXTENSION_FACTOR
        return _Move(end, share)

    def _leave_saddle(self, x: Array) -> Array | None:
        """A lower point beside the stationary point x, or None if x seems to be a minimiser."""
        model = self.model
        problem = self.problem
        if model.concave_direction is None:
            return None
        weights = model.weights
        clearly_lower = weights @ problem.objectives(x) - FLATNESS * model.steepness
        for length in (_SADDLE_STEP, -_SADDLE_STEP):
            trial = np.clip(
                x + length * model.ranges * model.concave_direction, model.box.low, model.box.high
            )
            # The nonlinear constraints may be broken here, since the next steps restore them.
            meets_rows = True
            if problem.sides.size:
                meets_rows = problem.region.without_functions().violation(trial) < _SADDLE_VIOLATION
            if meets_rows and weights @ problem.objectives(trial) < clearly_lower:
                return trial
        return None
