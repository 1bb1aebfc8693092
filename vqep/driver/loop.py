"""The one loop: draw a method's iterates, record them, and decide when to certify and when to end.

A `Run` is one call of `solve`. It consists of attempts, each of which runs one method from one start. An
attempt consists of updates x_k -> x_{k+1}. Within an update a method may yield trial points, such as the
y_k of an extragradient method, before it yields x_{k+1}.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, nan
from time import perf_counter
from typing import NamedTuple

import numpy as np

from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.effort import TooSlow
from spaces.numerics.errors import Breakdown, EmptySetError, EvaluationError, InputError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.numerics.stalls import StallCounter
from vqep.driver.judge import Judge
from vqep.driver.progress import Progress
from vqep.driver.recorder import Recorder
from vqep.driver.result import Status
from vqep.driver.schedule import CheckSchedule
from vqep.driver.stopping import Rule, State
from vqep.methods.base import Iterates, Method, StepBelow, Trial
from vqep.methods.operations import InnerSolver, Operations
from vqep.model.conflicts import EmptyFeasibleSet

# A step below this share of the iterate's size is lost in rounding, so the update is motionless.
_NEGLIGIBLE_STEP = 1e-16
# So many motionless updates in a row are a stall. A few are not, since a step size may still adapt.
_MOST_MOTIONLESS_UPDATES = 50
# Iterates diverge once they exceed the start's size by this factor, where only three of its digits count.
_DIVERGENT_GROWTH = 1e13
# An attempt that stalls after growing by this factor, about 6e7, is also taken to diverge: that far out,
# rounding can stop a method which would otherwise have run on.
_DIVERGENT_GROWTH_AT_STALL = _DIVERGENT_GROWTH**0.6


class Ending(NamedTuple):
    """Why an attempt or a run ended. The final status is still the certificate's to decide.

    Attributes:
        reason: a clause for the result's message.
        by_rule: whether the caller's stopping rule ended it. `reason` then names that rule.
    """

    status: Status
    reason: str
    by_rule: bool = False


class Attempted(NamedTuple):
    """A method that has run, with the operations that counted its work."""

    method: Method
    ops: Operations


@dataclass
class Run:
    """All that the attempts of one `solve` share.

    Attributes:
        judge: certifies points and keeps the best. It also holds the problem.
        recorder: keeps the history.
        generator: the geometry in which the methods work.
        max_iter: the most updates of all attempts together.
        rule: the caller's stopping rule; None if the certificate ends the run.
        callback: the caller's function, which is shown each update.
        x: the latest iterate.
        inner_solver: solves the problems that a method poses, such as a resolvent's.
        start: the first iterate; None until the run has begun.
        iterations: the updates so far.
        method_time: the seconds spent within methods so far.
        attempts: the methods that have run, in order.
        progress: the line that a long run shows on a terminal.
    """

    judge: Judge
    recorder: Recorder
    generator: Generator
    max_iter: int
    rule: Rule | None
    callback: Callable[[State], object] | None
    x: Array
    inner_solver: InnerSolver
    start: Array | None = None
    iterations: int = 0
    method_time: float = 0.0
    attempts: list[Attempted] = field(default_factory=list)
    progress: Progress = field(default_factory=Progress)
    _earlier_evaluations: int = 0  # Of all attempts but the last, so that an update need not add them up.

    @property
    def latest_method(self) -> Method | None:
        """The method of the last attempt; None if there has been none."""
        if not self.attempts:
            return None
        return self.attempts[-1].method

    def count(self, counter: str) -> int:
        """The total over all attempts of one counter of `Operations`, such as "evaluations"."""
        total = 0
        for attempted in self.attempts:
            total += _count_with_conditions(attempted.ops, counter)
        return total

    def propose_start(self, x: Array) -> None:
        """Take x as the start for the time being. It is the point reported if the run cannot begin."""
        self.x = x

    def begin(self) -> None:
        """Accept the proposed start, and record it as the first row of the history."""
        self.start = self.x
        self.recorder.add(self.x, step=nan, evaluations=0)
        if self.recorder.keep_residuals:
            self._record_residual()

    def advance(self, x: Array, step: float) -> None:
        """Count and record an update, which has reached x by a step of this length."""
        self.x = x
        self.iterations += 1
        method, ops = self.attempts[-1]
        evaluations = self._earlier_evaluations + _count_with_conditions(ops, "evaluations")
        elapsed = self.recorder.add(x, step, evaluations, self.method_time)
        if elapsed >= self.progress.due:
            text = f"{method.name}: iteration {self.iterations}"
            if self.judge.best is not None:
                text += f", residual {self.judge.best.certificate.error:.1e}"
            self.progress.show(elapsed, text)
        if self.recorder.keep_residuals:
            self._record_residual()

    def _record_residual(self) -> None:
        """Put the latest iterate's residual in the history, without changing the run or its timing."""
        with self.recorder.paused():
            self.recorder.note(self.judge.measure(self.x))

    def check(self) -> float:
        """Certify the latest iterate, and return its error."""
        certificate = self.judge.check(self.x, self.latest_method)
        self.recorder.note(certificate)
        return certificate.error

    def timed(self, iterates: Iterates) -> Iterates:
        """The same iterates, with the time that the method takes over them added to `method_time`."""
        began = perf_counter()
        for item in iterates:
            self.method_time += perf_counter() - began
            yield item
            began = perf_counter()
        self.method_time += perf_counter() - began

    def attempt(
        self, method: Method, start: Array, weights: Array, budget: float = inf, patience: float = inf
    ) -> Ending:
        """Run one method, certify the point where it ends, and return why it ended.

        Whether a solution was found is for `judge.solved` to say, whatever the ending.

        Args:
            start: the method's x_0.
            weights: the c in C+ that scalarizes f.
            budget: the most updates of this attempt.
            patience: the updates that the method is granted at the least to halve its error.
        """
        if self.iterations >= self.max_iter:
            self.check()
            return _at_iteration_limit(self.max_iter)
        ops = Operations(self.judge.problem, self.generator, weights, self.inner_solver)
        self._earlier_evaluations = self.count("evaluations")
        self.attempts.append(Attempted(method, ops))
        iterations_before = self.iterations
        attempt = _Attempt(self, method, start, budget, patience)
        try:
            ending = attempt.iterate(ops)
        except EmptyFeasibleSet as error:
            ending = Ending(Status.BREAKDOWN, f"{method.name} broke down: {error.explained(ops.problem)}")
        except (Breakdown, EmptySetError, EvaluationError, SubproblemError) as error:
            ending = Ending(Status.BREAKDOWN, f"{method.name} broke down: {str(error).rstrip('.')}")
        except TooSlow as refusal:
            # Some time is left, which another method may be able to use.
            ending = Ending(Status.TIME_LIMIT, f"the time limit is too short for {method.name}: {refusal}")

        has_updated = self.iterations > iterations_before
        if has_updated and ending.status is Status.STALLED and self.rule is None:
            size = norm_inf(self.x)
            if size > _DIVERGENT_GROWTH_AT_STALL * attempt.start_size:
                ending = _diverged(method, size)

        self.judge.take_offer(ops.offer)
        if has_updated or self.x is start:
            self.check()
        else:
            # This start has no row in the history, whose last row belongs to an earlier attempt.
            self.judge.check(start, method)
        if ending.status is Status.BREAKDOWN:
            attempt.check_trials()
        return ending


class _Attempt:
    """One method on its way from one start. The arguments are those of `Run.attempt`.

    Attributes:
        x: the method's latest iterate.
        start_size: the start's largest entry in absolute value, or 1 if that is more.
        last_iteration: the run's count of updates at which the budget is spent.
        trials: the trial points of the update under way, by their labels.
        farthest_trial: the one among them that is farthest from x; None if none differs from x.
        trial_distance: its distance from x.
        schedule: says which iterates to certify.
        motionless: counts the updates in a row that left x where it was.
    """

    def __init__(self, run: Run, method: Method, start: Array, budget: float, patience: float) -> None:
        self.run = run
        self.method = method
        self.x = start
        self.start_size = max(norm_inf(start), 1.0)
        self.last_iteration = run.iterations + budget
        self.trials: dict[str, Array] = {}
        self.farthest_trial: Array | None = None
        self.trial_distance = 0.0
        self.schedule = CheckSchedule(run.judge.problem, run.judge.tol, patience)
        self.motionless = StallCounter()

    def iterate(self, ops: Operations) -> Ending:
        """Draw points from the method until one of them ends the attempt, or the method has no more."""
        norm = self.run.judge.problem.space.norm
        for item in self.run.timed(self.method.iterates(ops, self.x)):
            watch_clock()
            point = item.point if isinstance(item, Trial) else item
            if not isinstance(point, np.ndarray) or point.shape != self.x.shape:
                raise InputError(
                    f"{self.method.name} must yield arrays of {self.x.size} numbers, but yielded {point!r}."
                )
            distance = norm(point - self.x)
            if not distance < inf:  # Written so that NaN counts too.
                return Ending(Status.DIVERGED, f"an iterate of {self.method.name} is not finite")
            if isinstance(item, Trial):
                ending = self._take_trial(point, item.label, distance)
            else:
                ending = self._take_update(point, distance)
            if ending is not None:
                return ending
        return _at_its_end(self.method)

    def check_trials(self) -> None:
        """Certify the trial points of an update that broke down."""
        # A cut or a set is often empty for the very reason that the last trial point is a solution.
        judge = self.run.judge
        for point in self.trials.values():
            if not judge.solved:
                judge.check(point, self.method, is_iterate=False)

    def _take_trial(self, point: Array, label: str, distance: float) -> Ending | None:
        """Keep a trial point at this distance from x. It ends the attempt if it meets the caller's rule."""
        self.trials[label] = point
        if distance > self.trial_distance:
            self.farthest_trial = point
            self.trial_distance = distance
        rule = self.run.rule
        if isinstance(rule, StepBelow) and rule.to == label and distance <= rule.tol:
            return _stopped_by(rule)
        return None

    def _take_update(self, x: Array, step: float) -> Ending | None:
        """Move to the new iterate x. Return the first reason to end there, or None to go on."""
        run = self.run
        previous = self.x
        self.x = x
        run.advance(x, step)
        caller_takes_part = run.callback is not None or run.rule is not None
        if caller_takes_part and self._consult_caller(previous, step):
            return _stopped_by(run.rule)
        size = norm_inf(x)
        if size > _DIVERGENT_GROWTH * self.start_size:
            return _diverged(self.method, size)

        # The caller's rule takes the certificate's place, and a finite method is checked only at its end.
        if run.rule is None and not self.method.finite:
            ending = self._check_if_scheduled(step)
            if ending is not None:
                return ending

        if step <= _NEGLIGIBLE_STEP * size:
            self.motionless.stalled()
        else:
            self.motionless.progressed()
        # A callable rule may be waiting for something other than a move, such as a count of updates.
        if self.motionless.count >= _MOST_MOTIONLESS_UPDATES and not callable(run.rule):
            return Ending(Status.STALLED, f"the iterates of {self.method.name} no longer move")
        if run.iterations >= run.max_iter:
            return _at_iteration_limit(run.max_iter)
        if run.iterations >= self.last_iteration:
            return _at_its_end(self.method)

        self.trials.clear()
        self.farthest_trial = None
        self.trial_distance = 0.0
        return None

    def _consult_caller(self, previous: Array, step: float) -> bool:
        """Show the update to the caller's callback, and say whether the caller's rule ends the run."""
        run = self.run
        rule = run.rule
        if run.callback is not None or callable(rule):
            # The caller's code is not timed, and gets copies, so that it cannot disturb the method.
            with run.recorder.paused():
                trials = {label: point.copy() for label, point in self.trials.items()}
                state = State(run.iterations, self.x.copy(), previous.copy(), step, trials)
                if run.callback is not None:
                    run.callback(state)
                if callable(rule):
                    return bool(rule(state))
        if not isinstance(rule, StepBelow):
            return False
        if rule.to is None:
            return step <= rule.tol
        if rule.to not in self.trials:
            raise InputError(
                f"The rule {rule} needs a trial {rule.to!r}; the method has {list(self.trials)}."
            )
        return False  # A rule on a trial point was tested when that point came.

    def _check_if_scheduled(self, step: float) -> Ending | None:
        """Certify the new iterate if the schedule asks for it. Return the ending that this calls for."""
        schedule = self.schedule
        if self.farthest_trial is not None:
            # A trial is typically a prox step from x, whose length is a residual. The update may be damped.
            step = self.trial_distance
        if not schedule.wants_check_after(step):
            return None

        judge = self.run.judge
        error = self.run.check()
        assert judge.last is not None
        if judge.last.certificate.convexity == "refuted":
            return Ending(Status.STATIONARY, f"{self.method.name} reached a stationary point")
        if not judge.last.certificate.holds and self.farthest_trial is not None:
            # A trial is often nearer to a solution than the iterate. Vector problems are checked so
            # often that theirs gets a second certificate only if success is predicted.
            is_worth_checking = schedule.predicts_success or judge.problem.m == 1
            if is_worth_checking:
                at_trial = judge.check(self.farthest_trial, self.method, is_iterate=False)
                error = min(error, at_trial.error)
        if judge.last.certificate.holds:  # A trial that is certified has become `judge.last`.
            return Ending(Status.SOLVED, "")

        schedule.record_failed_check(error, step)
        if schedule.is_out_of_patience():
            return Ending(Status.STALLED, f"{self.method.name} no longer reduces the residual")
        return None


def _count_with_conditions(ops: Operations, counter: str) -> int:
    """One counter of these operations, plus the same counter of each further condition's operations."""
    total: int = getattr(ops, counter)
    # `ops.also` is built when first read. Looking in `vars` does not build it for a method that never did.
    for further in vars(ops).get("also", ()):
        total += getattr(further.ops, counter)
    return total


def _diverged(method: Method, size: float) -> Ending:
    return Ending(Status.DIVERGED, f"the iterates of {method.name} diverge, to a size of {size:.1e}")


def _at_iteration_limit(max_iter: int) -> Ending:
    return Ending(Status.ITERATION_LIMIT, f"the limit of {max_iter} iterations was reached")


def _at_its_end(method: Method) -> Ending:
    """The ending of a method that has no more iterates, or has spent the budget of its attempt."""
    return Ending(Status.STALLED, f"{method.name} can go no further")


def _stopped_by(rule: Rule | None) -> Ending:
    """The ending by the caller's rule. It counts as a stall unless the certificate holds."""
    if isinstance(rule, StepBelow):
        return Ending(Status.STALLED, f"the stopping rule {rule}", by_rule=True)
    return Ending(Status.STALLED, "the stopping rule", by_rule=True)
