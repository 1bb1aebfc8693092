"""`solve`: check the call, run it within its limits, and report."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.bregman.generators import Generator
from spaces.bregman.names import as_generator
from spaces.numerics.arrays import Array, as_count, as_number
from spaces.numerics.clock import (
    SECONDS_AFTER_INTERRUPT,
    OutOfTime,
    as_time_limit,
    until,
    watch_clock,
    with_overtime,
)
from spaces.numerics.effort import TooLarge
from spaces.numerics.errors import InputError, SubproblemError, unknown_name
from vqep.driver.auto import auto
from vqep.driver.common_solutions import common_solution
from vqep.driver.judge import Judge
from vqep.driver.loop import Ending, Run
from vqep.driver.preparation import (
    choose_start,
    fix_weights,
    note_undefined_conditions,
    replace_wrong_derivatives,
    require_method_applies,
)
from vqep.driver.recorder import Recorder
from vqep.driver.reporting import build_result, final_candidate
from vqep.driver.result import Result, Status
from vqep.driver.stopping import Rule, State, rule_from
from vqep.methods import method_from
from vqep.methods.base import Method
from vqep.model.concepts import Concept
from vqep.model.problem import Problem, as_problem
from vqep.verification.certificate import examine

_SCOPES = ("local", "global")

# An inner problem is solved to the run's tolerance, and at least to this one, which is the default.
_LOOSEST_INNER_TOL = 1e-6
# But rounding sets a floor, at this share of the norm of the point.
_TIGHTEST_INNER_TOL = 1e-12
# It aims lower by this factor, so that its error does not keep the outer run from its own tolerance.
_INNER_MARGIN = 100
# Its budget is below a run's default, since a method poses such a problem in every update.
_INNER_MAX_ITER = 3000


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
    stop: str | float | Rule | None = None,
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
    recorder = Recorder(keep_iterates, keep_residuals)  # This starts the stopwatch.
    problem = as_problem(problem)
    seconds = as_time_limit(time_limit)
    deadline = perf_counter() + seconds
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a callable of one argument, the vqep.State, not {callback!r}.")
    if scope not in _SCOPES:
        raise unknown_name("scope", scope, _SCOPES)
    start = None
    if x0 is not None:
        # A problem that does not state its dimension takes it from the start.
        problem, start = problem.at(x0, "x0")
    named_method = method_from(method, options)  # None stands for "auto".
    run = Run(
        judge=Judge(problem, as_number(tol, "tol", above=0), Concept(concept)),
        recorder=recorder,
        generator=as_generator(generator, problem.space),
        max_iter=as_count(max_iter, "max_iter", least=0, most=np.inf),
        rule=rule_from(stop, named_method),
        callback=callback,
        x=np.zeros(problem.n) if start is None else start,
        inner_solver=partial(solve_inner, tol=tol),
    )

    notes: list[str] = []
    # Overflow and NaN are reported through the status, so numpy need not warn of them.
    with np.errstate(all="ignore"):
        try:
            with until(deadline):
                ending = _prepare_and_run(run, named_method, start, weights, notes)
        except OutOfTime as overrun:
            ending = Ending(Status.TIME_LIMIT, overrun.reason(seconds))
        except TooLarge as refusal:
            ending = Ending(Status.BREAKDOWN, str(refusal))
        except KeyboardInterrupt:
            ending = Ending(Status.INTERRUPTED, "the run was interrupted")
        finally:
            run.progress.close()
        if ending.status is Status.INTERRUPTED:
            last_deadline = perf_counter() + SECONDS_AFTER_INTERRUPT
        else:
            last_deadline = with_overtime(deadline, seconds)
        candidate = final_candidate(run, ending, last_deadline)
        return build_result(run, named_method, ending, candidate, notes, scope)


def _prepare_and_run(
    run: Run, method: Method | None, x0: Array | None, weights: ArrayLike | None, notes: list[str]
) -> Ending:
    """Do all the work that the time limit covers, and return why it ended.

    Args:
        method, x0, weights: the caller's choices, each None if the caller made none.
        notes: collects the sentences that will end the result's message.
    """
    problem = run.judge.problem
    failure = choose_start(run, method, x0, notes)
    if failure is not None:
        return failure
    if method is not None:
        require_method_applies(method, problem, run.x)
    note_undefined_conditions(problem, run.x, notes)
    cone = problem.cone
    fixed_weights = None
    if weights is not None:
        fixed_weights = fix_weights(run.judge, method, weights)
    replace_wrong_derivatives(run, method, notes)
    run.begin()

    if method is None:
        if problem.conditions:  # x must also solve further problems, or be a fixed point of a map.
            return common_solution(run, fixed_weights)
        return auto(run, fixed_weights)
    if fixed_weights is None:
        # The method needs some weights, and gets central ones. The certificate may still choose others.
        return _run_named_method(run, method, cone.center)
    return _run_named_method(run, method, fixed_weights)


def _run_named_method(run: Run, method: Method, weights: Array) -> Ending:
    """Make the one attempt of a method that the caller named, and see whether its start is a solution."""
    start = run.x
    if run.rule is not None:
        # The caller's rule alone ends the run, so that its count of iterations is comparable with a paper's.
        return run.attempt(method, start, weights)
    if method.finite:
        # Such a method takes few steps, so its start is worth a certificate only if it fails.
        ending = run.attempt(method, start, weights)
        if not run.judge.solved:
            run.judge.check(start, method)
        return ending
    run.check()
    if run.judge.solved:
        return Ending(Status.SOLVED, "")
    return run.attempt(method, start, weights)


def solve_inner(
    problem: Problem, x: Array, generator: Generator, tol: float = _LOOSEST_INNER_TOL
) -> tuple[Array, int]:
    """Solve a problem that a method poses, such as a resolvent's, from x and well within the run's `tol`.

    Returns:
        The solution, and the evaluations that it took.

    Raises:
        SubproblemError: if no solution is found.
    """
    needed_tol = max(min(tol, _LOOSEST_INNER_TOL), _TIGHTEST_INNER_TOL * problem.space.norm(x))
    start = None
    if generator.inside(x):
        start = x
    result = solve(
        problem, start, tol=needed_tol / _INNER_MARGIN, max_iter=_INNER_MAX_ITER, generator=generator
    )
    # The inner run turns the time limit and Ctrl-C into a status. Both must reach the outer run too.
    watch_clock()
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    # A point that misses the margin is still good enough if it meets the tolerance that is needed.
    if not result.solved and not examine(problem, result.x, needed_tol).holds:
        raise SubproblemError(f"an inner problem was not solved. {result.message}")
    return result.x, result.evaluations
