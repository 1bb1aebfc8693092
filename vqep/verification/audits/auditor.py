"""The entry point of audits: it examines under a time limit, and lists the theorems that apply."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from scalarization.cones import Orthant
from spaces.numerics.arrays import as_count, as_number
from spaces.numerics.errors import InputError
from vqep.expressions.atoms.inert import ordinary
from vqep.model.problem import Problem, as_problem
from vqep.verification.audits.examination import examine
from vqep.verification.audits.report import IN_FLOATING_POINT, Audit, Status, Tally
from vqep.verification.audits.theorems import covered
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.deadline import isolated


def audit(problem: Problem, *, samples: int = 1000, seed: int = 0, time_limit: float = 30.0) -> Audit:
    """Test the hypotheses of the convergence theorems on K, and list the methods whose theorems apply.

    Each is proved exactly, refuted with a witness, or not refuted in the seeded `samples`. A problem
    built from callables can only be sampled. At `time_limit` seconds, or on Ctrl-C, the audit returns what
    it has found.
    """
    problem = as_problem(problem)
    count = as_count(samples, "samples")
    seed = as_count(seed, "seed", least=0, most=2**63)
    seconds = as_number(time_limit, "time_limit", above=0)

    tally = Tally()
    m = None
    note = None
    try:
        # A child process sends its tally after each step, so the latest survives if the child is stopped.
        for latest in isolated(seconds, partial(_examine_with_cone, problem, count, seed)):
            m, tally = latest
    except Undecided as error:
        note = str(error)
    except KeyboardInterrupt:
        note = "the audit was interrupted"

    _write_witnesses_in_plain_sympy(tally)
    tally.refute_stronger()
    methods, possible = _methods_with_theorems(problem, m, tally)
    return Audit(tally.findings, methods, possible, note, tally.modulus, tally.lipschitz)


def _examine_with_cone(problem: Problem, count: int, seed: int) -> Iterator[tuple[int, Tally]]:
    """The child's work. Yields the number of components of f, with the tally after each step.

    Even to find that number takes a projection and a value of f, so it is done under the time limit too.
    """
    problem = _with_cone(problem)
    yield problem.m, Tally()
    for tally in examine(problem, count, seed):
        yield problem.m, tally


def _with_cone(problem: Problem) -> Problem:
    """The problem with its cone settled, even if f(x, x) is not 0, which is a finding here."""
    # Asking for m settles the cone, but raises where f(x, x) is not 0.
    with suppress(InputError):
        if problem.m:
            return problem
    x = problem.start()
    cone = Orthant(problem.value(x, x).size)
    return Problem(
        problem.bifunction, problem.domain, moving=problem.moving, space=problem.space, cone=cone, x0=x
    )


def _write_witnesses_in_plain_sympy(tally: Tally) -> None:
    """Replace our inert functions in each exact witness by sympy's own, with which a user can compute."""
    for name, finding in tally.findings.items():
        if not finding.witness or IN_FLOATING_POINT in finding.reason:
            continue
        witness = {}
        for label, point in finding.witness.items():
            witness[label] = tuple(ordinary(entry) for entry in point)
        tally.record(name, replace(finding, witness=witness))


def _methods_with_theorems(
    problem: Problem, m: int | None, tally: Tally
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The methods whose assumptions are all proved, and the further ones of which none is refuted.

    m is the number of components of f, or None if the time ran out before it was known.
    """
    if problem.conditions:
        # The hypotheses of further conditions are not audited, so no theorem is known to apply.
        return (), ()
    form = {
        "scalar": m == 1,
        "hilbert": problem.space.is_hilbert,
        "operator": problem.bifunction.linear,
        "fixed": problem.moving is None,
        "common": problem.moving is None,
    }
    proved = {name for name, holds in form.items() if holds} | tally.named(Status.PROVED)
    # Whether a solution lies in every moving T(x) is not audited, so that is never refuted.
    not_refuted = proved | tally.named(Status.NOT_REFUTED) | {"common"}
    methods = covered(proved)
    possible = tuple(name for name in covered(not_refuted) if name not in methods)
    return methods, possible
