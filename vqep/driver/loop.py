"""The one loop: draw a method's iterates, record them, and decide when to certify and when to end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import Breakdown, EmptySetError, EvaluationError, InputError, SubproblemError
from spaces.numerics.matrices import norm_inf
from vqep.driver.judge import Judge
from vqep.driver.progress import Progress
from vqep.driver.recorder import Recorder
from vqep.driver.result import Status
from vqep.driver.stopping import Rule, State
from vqep.methods.base import Iterates, Method, StepBelow, Trial
from vqep.methods.operations import InnerSolver, Operations

_IDLE = 50  # So many updates that do not move x are a stall. A few are not: a step size may still adapt.
_FAR = 1e13  # Beyond this multiple of the start's size, the iterates diverge.


class Ending(NamedTuple):
    """Why an attempt ended. `ruled` says that the caller's stopping rule ended it."""

    status: Status
    reason: str
    ruled: bool = False


def _diverged(method: Method, size: float) -> Ending:
    return Ending(Status.DIVERGED, f"the iterates of {method.name} diverge, to a size of {size:.1e}")


def _total(ops: Operations, name: str) -> int:
    """With the count of the further conditions' operations, if the method has used those."""
    return getattr(ops, name) + sum(getattr(further.ops, name) for further in vars(ops).get("also", ()))


@dataclass
class Run:
    """All that the attempts of one `solve` share. `x` is the latest iterate."""

    judge: Judge
    recorder: Recorder
    generator: Generator
    max_iter: int
    rule: Rule | None
    callback: Callable[[State], object] | None
    x: Array
    solver: InnerSolver
    start: Array | None = None
    iterations: int = 0
    method_time: float = 0.0
    attempts: list[tuple[Method, Operations]] = field(default_factory=list)
    progress: Progress = field(default_factory=Progress)
    _earlier: int = 0  # The evaluations of all attempts but the last.

    def count(self, name: str) -> int:
        """The total of one of the operations' counters."""
        return sum(_total(ops, name) for _, ops in self.attempts)

    def check(self) -> float:
        """Certify the latest iterate, and return its error."""
        certificate = self.judge.check(self.x, self.attempts[-1][0] if self.attempts else None)
        self.recorder.note(certificate)
        return certificate.error

    def record(self, x: Array, step: float) -> None:
        """Take x as the latest iterate."""
        self.x = x
        evaluations = self._earlier + _total(self.attempts[-1][1], "evaluations") if self.attempts else 0
        if (
            elapsed := self.recorder.add(x, step, evaluations, self.method_time)
        ) >= self.progress.due and self.attempts:
            best = f", residual {self.judge.best.certificate.error:.1e}" if self.judge.best else ""
            self.progress.show(elapsed, f"{self.attempts[-1][0].name}: iteration {self.iterations}{best}")
        if self.recorder.keep_residuals:
            with self.recorder.paused():
                self.recorder.note(self.judge.measure(x))

    def _timed(self, iterates: Iterates) -> Iterates:
        """The same iterates, with the time that the method takes over them added to `method_time`."""
        began = perf_counter()
        for item in iterates:
            self.method_time += perf_counter() - began
            yield item
            began = perf_counter()
        self.method_time += perf_counter() - began

    def attempt(
        self, method: Method, x: Array, weights: Array, most: float = np.inf, patience: float = np.inf
    ) -> Ending:
        """Run one method from x, for at most `most` updates, and while its error halves within `patience`."""
        if self.iterations >= self.max_iter:
            self.check()
            return self._exhausted()
        ops = Operations(self.judge.problem, self.generator, weights, self.solver)
        self._earlier = self.count("evaluations")
        self.attempts.append((method, ops))
        trials: dict[str, Array] = {}
        before = self.iterations
        try:
            ending = self._iterate(method, ops, x, trials, _Checks(self, method, patience), before + most)
        except (Breakdown, EmptySetError, EvaluationError, SubproblemError) as error:
            ending = Ending(Status.BREAKDOWN, f"{method.name} broke down: {str(error).rstrip('.')}")
        size = norm_inf(self.x) if self.iterations > before else 0.0
        if ending.status is Status.STALLED and self.rule is None and size > _FAR**0.6 * max(norm_inf(x), 1.0):
            ending = _diverged(method, size)
        self.judge.offer = ops.offer
        if self.iterations > before or self.x is x:
            self.check()
        else:
            self.judge.check(x, method)
        if ending.status is Status.BREAKDOWN:  # A set is often empty because the last trial is a solution.
            for point in trials.values():
                if not self.judge.solved:
                    self.judge.check(point, method, iterate=False)
        return ending

    def _exhausted(self) -> Ending:
        return Ending(Status.ITERATION_LIMIT, f"the limit of {self.max_iter} iterations was reached")

    def _iterate(
        self,
        method: Method,
        ops: Operations,
        x: Array,
        trials: dict[str, Array],
        checks: "_Checks",
        last: float,
    ) -> Ending:
        norm, rule, idle = self.judge.problem.space.norm, self.rule, 0
        far = _FAR * max(norm_inf(x), 1.0)
        gap, farthest, told = 0.0, None, rule is not None or self.callback is not None
        ruled = Ending(
            Status.STALLED, f"the stopping rule {rule if isinstance(rule, StepBelow) else ''}".strip(), True
        )
        for item in self._timed(method.iterates(ops, x)):
            watch_clock()
            point = item.point if isinstance(item, Trial) else item
            if not isinstance(point, np.ndarray) or point.shape != x.shape:
                raise InputError(
                    f"{method.name} must yield arrays of {x.size} numbers, but yielded {point!r}."
                )
            step = norm(point - x)
            if not step < inf:
                return Ending(Status.DIVERGED, f"an iterate of {method.name} is not finite")
            if isinstance(item, Trial):
                trials[item.label] = point
                gap, farthest = (step, point) if step > gap else (gap, farthest)
                if isinstance(rule, StepBelow) and rule.to == item.label and step <= rule.tol:
                    return ruled
                continue
            previous, x = x, point
            self.iterations += 1
            self.record(x, step)
            if told and self._told(previous, step, trials):
                return ruled
            size = norm_inf(x)
            if size > far:
                return _diverged(method, size)
            if rule is None and (ending := checks.after(gap or step, farthest)):
                return ending
            idle = idle + 1 if step <= 1e-16 * size else 0
            if idle >= _IDLE and not callable(rule):
                return Ending(Status.STALLED, f"the iterates of {method.name} no longer move")
            if self.iterations >= self.max_iter:
                return self._exhausted()
            if self.iterations >= last:
                break
            trials.clear()
            gap, farthest = 0.0, None
        return Ending(Status.STALLED, f"{method.name} can go no further")

    def _told(self, previous: Array, step: float, trials: dict[str, Array]) -> bool:
        """Tell the callback of the update, and say whether the caller's rule ends the run."""
        rule = self.rule
        if self.callback is not None or callable(rule):
            with self.recorder.paused():
                copies = {label: point.copy() for label, point in trials.items()}
                state = State(self.iterations, self.x.copy(), previous.copy(), step, copies)
                if self.callback is not None:
                    self.callback(state)
                if callable(rule):
                    return bool(rule(state))
        if isinstance(rule, StepBelow) and rule.to is not None and rule.to not in trials:
            raise InputError(f"The rule {rule} needs a trial {rule.to!r}; the method has {list(trials)}.")
        return isinstance(rule, StepBelow) and rule.to is None and step <= rule.tol


class _Checks:
    """When to pay for a certificate: at growing intervals, and when the method's step predicts success."""

    def __init__(self, run: Run, method: Method, patience: float) -> None:
        self.run, self.method, self.patience = run, method, patience
        self.k, self.due, self.allowed, self.misses = 0, 1, 1, 0
        self.ratio = 1.0  # The error over the step, at the last check.
        self.least, self.since = np.inf, 0

    def after(self, step: float, trial: Array | None) -> Ending | None:
        """The ending that a check of the new iterate calls for, if one is made."""
        judge = self.run.judge
        self.k = k = self.k + 1
        promising = k >= self.allowed and step * self.ratio <= 1.2 * judge.tol
        if self.method.finite or not (promising or k >= self.due):
            return None
        error = self.run.check()
        assert judge.last is not None
        if judge.last.certificate.convexity == "refuted":
            return Ending(Status.STATIONARY, f"{self.method.name} reached a stationary point")
        if not judge.last.certificate.holds and trial is not None and (promising or judge.problem.m == 1):
            error = min(error, judge.check(trial, self.method, iterate=False).error)
        if judge.last.certificate.holds:
            return Ending(Status.SOLVED, "")
        self.misses += promising
        # The solutions of a vector problem can fill a region, which a method enters without slowing down.
        # On a large problem a certificate costs about ten updates.
        wait = 1 + k // 6 if judge.problem.m > 1 else 3 + k // 2 if judge.problem.n < 250 else 10 + k
        self.due = k + wait
        self.allowed = k + 1 + min(self.misses // 3, k // 8)
        self.ratio = min(error, 1e30) / step if step else self.ratio
        if error < self.least / 2:
            self.least, self.since = error, k
        elif k > 2 * self.since + self.patience:
            return Ending(Status.STALLED, f"{self.method.name} no longer reduces the residual")
        return None
