"""`solve`: check the call, run it within its limits, and report."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.bregman.generators import Generator
from spaces.bregman.names import as_generator
from spaces.numerics.arrays import Array, as_count, as_number
from spaces.numerics.clock import OutOfTime, as_time_limit, until, watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError, SubproblemError, unknown_name
from vqep.driver.auto import auto
from vqep.driver.common_solutions import common_solution
from vqep.driver.judge import Candidate, Judge
from vqep.driver.loop import Ending, Run
from vqep.driver.recorder import Recorder
from vqep.driver.result import Geometry, Result, Status
from vqep.driver.starts import first_point, other_points
from vqep.driver.stopping import State, rule_from
from vqep.methods import METHODS, QuasiconvexProjection, method_from
from vqep.methods.base import Method
from vqep.model.concepts import Concept
from vqep.model.problem import Problem, as_problem
from vqep.verification.certificate import examine
from vqep.verification.certificate.record import unchecked
from vqep.verification.spot_checks import vetted

_SCOPES = ("local", "global")
_SETTLED = (Status.STALLED, Status.BREAKDOWN, Status.ITERATION_LIMIT)


def solve(
    problem: Problem,
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    *,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    time_limit: float | None = None,
    weights: ArrayLike | None = None,
    generator: Generator | str | None = None,
    stop: Any = None,
    callback: Callable[[State], object] | None = None,
    keep_iterates: bool = False,
    keep_residuals: bool = False,
    scope: str = "local",
    concept: str = "weak",
    **options: Any,
) -> Result:
    """Solve the problem. The result is `solved` only if the certificate holds at its point.

    Args:
        x0: the start; by default the problem's own, or a point of K. One outside K is projected,
            unless the method declares that it `starts_outside`.
        method: a name from `available_methods()`, or a `Method`; `options` are its parameters.
        tol: the certificate's tolerance, which behaves like a distance to a solution.
        max_iter, time_limit: the budget, in updates and seconds. Past it, the best point is returned.
        weights: the c in C+ that scalarizes f. Unless the method works with the cone itself, the run goes
            on until x is a solution under these weights.
        generator: a Bregman generator or its name; by default half the squared norm of the space.
        stop: ends the run in the certificate's place: "paper" for the method's published rule, a number
            for that rule with another tolerance, a `StepBelow`, or a callable of the `State`.
        callback: called with the `State` after each update.
        keep_iterates, keep_residuals: record each iterate, or its residual, in the history.
        scope: "global" counts a point as solved only if its certificate has that scope.
        concept: the kind of solution that the certificate must find x to be; see `Concept`.
    """
    recorder, problem, given = Recorder(keep_iterates, keep_residuals), as_problem(problem), None
    limit = as_time_limit(time_limit)
    deadline = perf_counter() + limit
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a callable of one argument, the vqep.State, not {callback!r}.")
    if scope not in _SCOPES:
        raise unknown_name("scope", scope, _SCOPES)
    if x0 is not None:
        problem, given = problem.at(x0, "x0")
    chosen = method_from(method, options)
    run = Run(
        Judge(problem, as_number(tol, "tol", above=0), None, Concept(concept)),
        recorder,
        as_generator(generator, problem.space),
        as_count(max_iter, "max_iter", least=0, most=np.inf),
        rule_from(stop, chosen),
        callback,
        np.zeros(problem.n) if given is None else given,
        partial(solve_inner, tol=tol),
    )
    notes: list[str] = []
    with np.errstate(all="ignore"):
        try:
            with until(deadline):
                ending = _run(run, chosen, given, weights, notes)
        except OutOfTime:
            ending = Ending(Status.TIME_LIMIT, f"the time limit of {limit:g} s was reached")
        except KeyboardInterrupt:
            ending = Ending(Status.INTERRUPTED, "the run was interrupted")
        finally:
            run.progress.close()
        # The last certificate may take a little longer than the limit.
        grace = perf_counter() + 2 if ending.status is Status.INTERRUPTED else deadline + 0.1 * limit + 0.2
        return _report(run, chosen, ending, _final(run, ending, grace), notes, scope)


def solve_inner(problem: Problem, x: Array, generator: Generator, tol: float = 1e-6) -> tuple[Array, int]:
    """The solution of a problem that a method poses, well within the run's `tol`; and its cost."""
    tol = max(min(tol, 1e-6), 1e-12 * problem.space.norm(x))
    result = solve(
        problem, x if generator.inside(x) else None, tol=tol / 100, max_iter=3000, generator=generator
    )
    watch_clock()
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if not result.solved and not examine(problem, result.x, tol).holds:
        raise SubproblemError(f"an inner problem was not solved. {result.message}")
    return result.x, result.evaluations


def _run(run: Run, method: Method | None, given: Array | None, weights: Any, notes: list[str]) -> Ending:
    judge, problem = run.judge, run.judge.problem
    try:
        run.x, moved = first_point(
            problem, given, run.generator, method is not None and method.starts_outside
        )
        notes += moved
        try:
            problem.check(run.x)
        except EvaluationError:
            if method is None:
                x = next(other_points(problem, run.x, run.generator, 6), None)
            else:
                x = first_point(problem, given, run.generator)[0] if method.starts_outside else None
            if x is None:
                raise
            run.x = x
            problem.check(x)
            notes.append("f is undefined at the start, so a point near it was used.")
    except EmptySetError as error:
        vetted(problem, run.x)  # A constraint that is not convex can make a set seem empty.
        return Ending(Status.INFEASIBLE, f"the domain K is empty: {error}")
    except (EvaluationError, SubproblemError) as error:
        return Ending(Status.BREAKDOWN, f"the run cannot start: {error}")
    if method is not None and (refusal := method.refusal(problem, run.x)):
        raise InputError(f"{method.name} {refusal}.")
    if (
        method is not None
        and problem.conditions
        and not method.meets_also
        and type(method) in METHODS.values()
    ):
        raise InputError(
            f"{method.name} would ignore the further conditions. Use shrinking-resolvent, split-resolvent "
            "or auto."
        )
    for i, condition in enumerate(problem.conditions, 1):
        try:
            condition.problem.check(condition.image(run.x))
        except (EmptySetError, EvaluationError) as error:
            notes.append(f"Further condition {i} fails at the start: {str(error).rstrip('.')}.")
    cone = problem.cone
    if weights is not None:
        weights = cone.weight(weights)
        weights = weights / (weights @ cone.e)
        if judge.concept is Concept.PROPER and not cone.dual().contains_interior(weights):
            raise InputError(f"A proper solution needs weights inside C+, such as {cone.center.tolist()}.")
        judge.weights = None if cone.m == 1 or (method is not None and method.vector) else weights
    judge.problem, faults = vetted(problem, run.x, isinstance(method, QuasiconvexProjection))
    for fault in faults:
        warnings.warn(fault, stacklevel=3)
    notes += faults
    run.start = start = run.x
    run.record(start, np.nan)
    if method is None:
        return common_solution(run, weights) if problem.conditions else auto(run, weights)
    if run.rule is None and not method.finite:
        run.check()
        if judge.solved:
            return Ending(Status.SOLVED, "")
    ending = run.attempt(method, start, cone.center if weights is None else weights)
    if run.rule is None and method.finite and not judge.solved:
        judge.check(start, method)
    return ending


def _final(run: Run, ending: Ending, deadline: float) -> Candidate:
    """The point to return, with the certificate that `certify` would give it."""
    judge, method = run.judge, run.attempts[-1][0] if run.attempts else None
    if run.recorder.empty:
        run.recorder.add(run.x, np.nan, 0)
        reason = f"x was not checked, since {ending.reason}"
        return Candidate(run.x, unchecked(reason, judge.tol, concept=judge.concept), None)
    if judge.solved:
        assert judge.best is not None
        return judge.best
    found = judge.best or Candidate(
        run.x, unchecked("x was not checked", judge.tol, concept=judge.concept), method
    )
    with suppress(OutOfTime, KeyboardInterrupt), until(deadline):
        if ending.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            run.check()
        if judge.best is not None and judge.best.far_outside and run.start is not None:
            judge.check(run.start, None)
        found = (judge.refuted if ending.status is Status.STATIONARY else judge.best) or found
        if found.certificate.witness is None and not found.certificate.holds:
            certificate = examine(judge.problem, found.x, judge.tol, judge.concept)
            if np.isfinite(certificate.error):  # A callable that has begun to fail must not spoil the report.
                found = Candidate(found.x, certificate, found.method)
    return found


def _report(
    run: Run, chosen: Method | None, ending: Ending, found: Candidate, notes: list[str], scope: str
) -> Result:
    certificate, method, (status, reason, ruled) = found.certificate, found.method or chosen, ending
    local = certificate.scope == "local"
    if certificate.holds and local and scope == "global" and status is not Status.INTERRUPTED:
        status = Status.STATIONARY
        message = (
            f"Not solved: a global verdict was asked for, and only a local one reached. {certificate.reason}."
        )
    elif certificate.holds and status is not Status.INTERRUPTED:
        status, message = Status.SOLVED, f"{'Locally solved' if local else 'Solved'}: {certificate.reason}."
        if run.judge.weights is not None and not run.judge.solved:
            message += f" The given weights do not support it: {reason}."
    else:
        status = Status.STATIONARY if status in _SETTLED and certificate.convexity == "refuted" else status
        message = (
            f"Not solved: {reason} stopped the run at a non-solution." if ruled else f"Not solved: {reason}."
        )
        if reason not in certificate.reason:
            message += f" {certificate.reason}."
    return Result(
        x=found.x.copy(),
        status=status,
        message=" ".join([message, *notes]),
        iterations=run.iterations,
        method="auto" if method is None else method.name,
        certificate=certificate,
        history=run.recorder.history(),
        attempts=tuple(tried.name for tried, _ in run.attempts),
        evaluations=run.count("evaluations"),
        subproblems=run.count("subproblems"),
        restarts=run.count("restarts"),
        time=run.recorder.elapsed,
        method_time=run.method_time,
        recovery_steps=run.count("recovery_steps"),
        geometry=Geometry(run.judge.problem.space, run.generator),
        theorem=None
        if method is None or run.count("restarts")
        else method.theorem(run.generator, run.judge.problem),
    )
