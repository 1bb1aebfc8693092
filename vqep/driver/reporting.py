"""What a run does after its last update: pick the point to return, and put the verdict into words.

The certificate has the last word. A run is solved only if the certificate holds at the returned point,
whatever made the loop end.
"""

from contextlib import suppress
from math import nan
from typing import NamedTuple

import numpy as np

from spaces.numerics.clock import OutOfTime, until
from vqep.driver.judge import Candidate, Judge
from vqep.driver.loop import Ending, Run
from vqep.driver.result import Geometry, Result, Status
from vqep.methods.base import Method
from vqep.verification.certificate import Certificate
from vqep.verification.certificate.record import unchecked

# These endings can come in the middle of an update, before the latest iterate has been checked.
_CUT_SHORT = (Status.TIME_LIMIT, Status.INTERRUPTED)
# These say only that the method stopped. If its point is refuted, "stationary" tells the user more.
_UNINFORMATIVE = (Status.STALLED, Status.BREAKDOWN, Status.ITERATION_LIMIT)


class _Verdict(NamedTuple):
    """The status of a result, and its message without the notes."""

    status: Status
    message: str


def final_candidate(run: Run, ending: Ending, deadline: float) -> Candidate:
    """The point to return, with the certificate that `certify` would give it.

    Args:
        deadline: the value of `perf_counter` at which to stop checking, and return what is known.
    """
    judge = run.judge
    if run.recorder.empty:
        # The run ended before it began. Its history still needs a row for the start.
        run.recorder.add(run.x, step=nan, evaluations=0)
        reason = f"x was not checked, since {ending.reason}"
        return Candidate(run.x, unchecked(reason, judge.tol, concept=judge.concept), None)
    if judge.solved:
        assert judge.best is not None
        return judge.best

    # Time may run out at any step below, so `candidate` always holds something that can be returned.
    candidate = judge.best
    if candidate is None:
        certificate = unchecked("x was not checked", judge.tol, concept=judge.concept)
        candidate = Candidate(run.x, certificate, run.latest_method)
    with suppress(OutOfTime, KeyboardInterrupt), until(deadline):
        _check_remaining_points(run, ending)
        preferred = judge.best
        if ending.status is Status.STATIONARY:
            preferred = judge.refuted  # The message speaks of this point.
        if preferred is not None:
            candidate = preferred
        candidate = _with_witness(candidate, judge)
    return candidate


def _check_remaining_points(run: Run, ending: Ending) -> None:
    """Check the latest iterate and the start, where they may be better than the best point so far."""
    judge = run.judge
    if ending.status in _CUT_SHORT:
        run.check()
    # A feasible start is of more use than an iterate far outside the feasible set.
    if judge.best is not None and judge.best.far_outside and run.start is not None:
        judge.check(run.start, None)


def _with_witness(candidate: Candidate, judge: Judge) -> Candidate:
    """The candidate, checked again if it failed without a witness: a feasible point that improves on it.

    To save time, checks within a run seek no witness against a point that is infeasible or not stationary.
    """
    if candidate.certificate.witness is not None or candidate.certificate.holds:
        return candidate
    certificate = judge.explain(candidate.x)
    # An empty T(x) has an infinite error too, and only this check names the constraints that conflict.
    if not np.isfinite(certificate.error) and np.isfinite(candidate.certificate.error):
        return candidate  # A callable that has begun to fail must not spoil the report.
    return Candidate(candidate.x, certificate, candidate.method)


def build_result(
    run: Run, named_method: Method | None, ending: Ending, candidate: Candidate, notes: list[str], scope: str
) -> Result:
    """The result of a run.

    Args:
        named_method: the method that the caller named; None for `auto`.
        candidate: the point to return.
        notes: sentences to put at the end of the message.
        scope: the scope that the caller asked for, "local" or "global".
    """
    certificate = candidate.certificate
    # An interrupted run keeps that status even at a solution, so that a study can see it and stop too.
    if certificate.holds and ending.status is not Status.INTERRUPTED:
        verdict = _verdict_if_certified(certificate, scope)
    else:
        verdict = _verdict_if_unsolved(certificate, ending)

    method = candidate.method
    if method is None:
        method = named_method
    method_name = "auto"
    if method is not None:
        method_name = method.name

    return Result(
        x=candidate.x.copy(),
        status=verdict.status,
        message=" ".join([verdict.message, *notes]),
        iterations=run.iterations,
        method=method_name,
        certificate=certificate,
        history=run.recorder.history(),
        attempts=tuple(attempted.method.name for attempted in run.attempts),
        evaluations=run.count("evaluations"),
        subproblems=run.count("subproblems"),
        restarts=run.count("restarts"),
        time=run.recorder.elapsed,
        method_time=run.method_time,
        recovery_steps=run.count("recovery_steps"),
        geometry=Geometry(run.judge.problem.space, run.generator),
        theorem=_covering_theorem(run, method),
    )


def _verdict_if_certified(certificate: Certificate, scope: str) -> _Verdict:
    """The verdict on a point whose certificate holds. It is solved, unless its scope is too narrow."""
    if certificate.scope != "local":
        message = f"Solved: {certificate.reason}."
    elif scope == "global":
        shortfall = "a global verdict was asked for, and only a local one reached"
        return _Verdict(Status.STATIONARY, f"Not solved: {shortfall}. {certificate.reason}.")
    else:
        message = f"Locally solved: {certificate.reason}."
    return _Verdict(Status.SOLVED, message)


def _verdict_if_unsolved(certificate: Certificate, ending: Ending) -> _Verdict:
    """The verdict on any other run: why it ended, and what the certificate says of its point."""
    status = ending.status
    if status in _UNINFORMATIVE and certificate.convexity == "refuted":
        status = Status.STATIONARY
    if ending.by_rule:
        message = f"Not solved: {ending.reason} stopped the run at a non-solution."
    else:
        message = f"Not solved: {ending.reason}."
    # The certificate of a run that never began repeats the ending's reason.
    if ending.reason not in certificate.reason:
        message += f" {certificate.reason}."
    return _Verdict(status, message)


def _covering_theorem(run: Run, method: Method | None) -> str | None:
    """The source of a convergence theorem for the run as it went; None if there is none."""
    # A restart departs from the published method, so its theorem does not apply.
    if method is None or run.count("restarts") > 0:
        return None
    return method.theorem(run.generator, run.judge.problem)
