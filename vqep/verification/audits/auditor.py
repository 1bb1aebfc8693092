"""The entry point of audits."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from scalarization.cones import Orthant
from spaces.arrays import as_count, as_number
from spaces.errors import InputError
from vqep.model.exact import statement_of
from vqep.model.operators import AffineOperator, Operator
from vqep.model.problem import Problem, as_problem
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.claims import claim_of, order_of
from vqep.verification.proofs.deadline import attempt, remaining, within

from . import dual
from .hypotheses import FOLLOWS_FROM, HYPOTHESES
from .report import LABELS, Audit, Finding, Status
from .samples import Samples
from .symbolic import Symbolic
from .theorems import covered

_ROUNDED = "in floating point"


def audit(problem: Problem, *, samples: int = 1000, seed: int = 0, time_limit: float = 30.0) -> Audit:
    """Test the hypotheses of the convergence theorems on K, and list the methods whose theorems apply.

    Each is proved exactly, refuted with a witness, or not refuted in the seeded `samples`. A problem
    built from callables can only be sampled. At `time_limit` seconds, or on Ctrl-C, the audit returns what
    it has found.
    """
    problem = _ordered(as_problem(problem))
    count, seed = as_count(samples, "samples"), as_count(seed, "seed", least=0, most=2**63)
    seconds = as_number(time_limit, "time_limit", above=0)
    findings = dict.fromkeys(LABELS, Finding(Status.NOT_REFUTED, "in 0 samples"))
    try:
        within(seconds, lambda: _examine(problem, count, seed, findings))
        note = None
    except Undecided as error:
        note = str(error)
    except KeyboardInterrupt:
        note = "the audit was interrupted"
    findings = dict(findings)
    for weaker, stronger in reversed(FOLLOWS_FROM.items()):
        if findings[weaker].status == Status.REFUTED and findings[stronger].status == Status.NOT_REFUTED:
            findings[stronger] = findings[weaker]
    form = {
        "scalar": problem.m == 1,
        "hilbert": problem.space.is_hilbert,
        "operator": problem.bifunction.linear,
        "fixed": problem.moving is None,
        "common": problem.moving is None,
    }
    facts = {name for name, holds in form.items() if holds}
    methods = covered(facts | _with(findings, Status.PROVED))
    possible = covered(facts | {"common"} | set(findings) - _with(findings, Status.REFUTED))
    return Audit(findings, methods, tuple(name for name in possible if name not in methods), note)


def _ordered(problem: Problem) -> Problem:
    """The problem with its cone settled, even if f(x, x) is not 0, which is a finding here."""
    with suppress(InputError):
        if problem.m:
            return problem
    f, x = problem.bifunction, problem.start()
    cone = Orthant(problem.value(x, x).size)
    return Problem(f, problem.domain, moving=problem.moving, space=problem.space, cone=cone, x0=x)


def _with(findings: dict[str, Finding], status: Status) -> set[str]:
    return {name for name, finding in findings.items() if finding.status == status}


def _examine(problem: Problem, count: int, seed: int, findings: dict[str, Finding]) -> None:
    """Fill in the findings from the samples, and then improve them in exact arithmetic."""
    samples, order = Samples(problem, count, seed), order_of(problem.cone)
    suspects = {name: samples.breaking(name, order)[:5] for name in HYPOTHESES}
    suspects["reflexive"] = list(islice(samples.outside(), 5)) if problem.moving else []
    unrefuted = Finding(Status.NOT_REFUTED, f"in {len(samples.triples)} samples")
    for name in findings:
        findings[name] = unrefuted
        for points in suspects.get(name, [])[:1]:
            witness = {label: tuple(point.tolist()) for label, point in points.items()}
            findings[name] = Finding(Status.REFUTED, _ROUNDED, witness)
    if problem.moving is None:
        findings["reflexive"] = Finding(Status.PROVED, "as T(x) = K")
    if type(problem.bifunction) in (Operator, AffineOperator):
        findings["diagonal"] = findings["convex"] = Finding(Status.PROVED, "as f(x, y) = <F(x), y - x>")
    whole = statement_of(problem)
    # A moving set that is a callable does not hide f and K.
    statement = whole or statement_of(Problem(problem.bifunction, problem.domain, space=problem.space))
    middle = np.mean([at["y"] for at in samples.triples], axis=0)
    exact = None
    with attempt():
        exact = Symbolic(claim_of(problem, statement), middle) if statement else None

    def improve(name: str, *ways: Callable[[], Finding | None]) -> None:
        for way in ways:
            with attempt():
                if finding := within(remaining() / 5, way):
                    findings[name] = finding
                    return

    for name in (*HYPOTHESES, *["reflexive"] * bool(whole and problem.moving)):
        if (stronger := FOLLOWS_FROM.get(name)) in _with(findings, Status.PROVED):
            findings[name] = Finding(Status.PROVED, f"as f is {stronger}")
        elif exact:
            # An exact check can tell a slight breach from rounding, so it gets those too.
            near = suspects[name] or (samples.breaking(name, order, 1e-13)[:3] if name in HYPOTHESES else [])
            ways = [partial(way, name) for way in (exact.argue, exact.decide)]
            improve(name, partial(exact.refute, name, near), *ways)
            if findings[name].reason == _ROUNDED:
                with attempt():
                    if within(remaining() / 5, partial(exact.excuses, name, suspects[name][0])):
                        findings[name] = unrefuted
    proved = _with(findings, Status.PROVED)
    # The bifunction's own flag speaks of each component, which is C-convexity only under the orthant.
    convex = (
        "convex" in proved or problem.bifunction.linear or (problem.bifunction.convex and order.is_orthant)
    )
    conflict = samples.conflicting() if convex and findings["diagonal"].status != Status.REFUTED else None
    if conflict:
        findings["dual"] = dual.emptiness([tuple(y.tolist()) for y in conflict], _ROUNDED)
    if exact and whole:
        searches = [
            partial(dual.by_solution, exact, samples),
            partial(dual.by_theorem, exact, samples, proved),
            partial(dual.by_primal, exact, samples, proved),
        ]
        improve("dual", *searches * (not conflict), partial(dual.by_cuts, exact, samples))
