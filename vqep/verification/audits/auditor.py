"""The entry point of audits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import sympy

from scalarization.cones import Orthant
from spaces.numerics.arrays import as_count, as_number
from spaces.numerics.errors import InputError
from vqep.expressions.atoms.inert import ordinary
from vqep.model.bifunctions.base import Bifunction, BifunctionSum, Stack
from vqep.model.bifunctions.operators import AffineOperator, Operator
from vqep.model.exact.problems import statement_of
from vqep.model.problem import Problem, as_problem
from vqep.verification.audits import dual
from vqep.verification.audits.bounds import rounded_down
from vqep.verification.audits.hypotheses import FOLLOWS_FROM, HYPOTHESES
from vqep.verification.audits.operators import Growth
from vqep.verification.audits.report import LABELS, Audit, Finding, Status, Tally
from vqep.verification.audits.rules import apply_rules
from vqep.verification.audits.samples import Points, Samples
from vqep.verification.audits.spectra import distortion
from vqep.verification.audits.symbolic import Symbolic
from vqep.verification.audits.theorems import covered
from vqep.verification.proofs.agreement import check_agreement
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.claims import claim_of, order_of
from vqep.verification.proofs.deadline import attempt, isolated, remaining, within

_ROUNDED = "in floating point"
# Writing f out takes seconds beyond this many variables, so it is left for what the rules do not settle.
_LARGEST_WRITTEN_OUT = 300


def audit(problem: Problem, *, samples: int = 1000, seed: int = 0, time_limit: float = 30.0) -> Audit:
    """Test the hypotheses of the convergence theorems on K, and list the methods whose theorems apply.

    Each is proved exactly, refuted with a witness, or not refuted in the seeded `samples`. A problem
    built from callables can only be sampled. At `time_limit` seconds, or on Ctrl-C, the audit returns what
    it has found.
    """
    problem = _ordered(as_problem(problem))
    count, seed = as_count(samples, "samples"), as_count(seed, "seed", least=0, most=2**63)
    seconds = as_number(time_limit, "time_limit", above=0)
    tally, note = _untested(), None
    try:
        for found in isolated(seconds, partial(_examine, problem, count, seed)):
            tally = found
    except Undecided as error:
        note = str(error)
    except KeyboardInterrupt:
        note = "the audit was interrupted"
    findings = tally.findings
    for name, finding in findings.items():
        if finding.witness and _ROUNDED not in finding.reason:
            witness = {label: tuple(map(ordinary, point)) for label, point in finding.witness.items()}
            findings[name] = replace(finding, witness=witness)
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
    methods = covered(facts | tally.named(Status.PROVED))
    possible = covered(facts | {"common"} | set(findings) - tally.named(Status.REFUTED))
    if problem.conditions:  # Their hypotheses are not audited, so no theorem is known to apply.
        methods = possible = ()
    return Audit(
        findings,
        methods,
        tuple(name for name in possible if name not in methods),
        note,
        tally.modulus,
        tally.lipschitz,
    )


def _ordered(problem: Problem) -> Problem:
    """The problem with its cone settled, even if f(x, x) is not 0, which is a finding here."""
    with suppress(InputError):
        if problem.m:
            return problem
    f, x = problem.bifunction, problem.start()
    cone = Orthant(problem.value(x, x).size)
    return Problem(f, problem.domain, moving=problem.moving, space=problem.space, cone=cone, x0=x)


def _untested() -> Tally:
    return Tally(dict.fromkeys(LABELS, Finding(Status.NOT_REFUTED, "in 0 samples")))


def _inherit(tally: Tally) -> Tally:
    """The tally, with what follows from the hypotheses that are proved."""
    for weaker, stronger in FOLLOWS_FROM.items():
        if tally.holds(stronger) and not tally.holds(weaker):
            tally.findings[weaker] = Finding(Status.PROVED, f"as f is {stronger}")
    return tally


def _examine(problem: Problem, count: int, seed: int) -> Iterator[Tally]:
    """The findings as they grow: from the form of f, from samples, and from f written out entry by entry."""
    tally = _untested()
    findings = tally.findings
    with attempt():
        within(remaining() * 0.7, partial(apply_rules, problem, tally))
    if problem.moving is None:
        findings["reflexive"] = Finding(Status.PROVED, "as T(x) = K")
    if type(problem.bifunction) in (Operator, AffineOperator):
        findings["diagonal"] = findings["convex"] = Finding(Status.PROVED, "as f(x, y) = <F(x), y - x>")
    yield _inherit(tally)
    samples, order = Samples(problem, count, seed), order_of(problem.cone)
    suspects = {name: samples.breaking(name, order)[:5] for name in HYPOTHESES if not tally.holds(name)}
    suspects["reflexive"] = list(islice(samples.outside(), 5)) if problem.moving else []
    for name in tally.named(Status.NOT_REFUTED):
        findings[name] = samples.unrefuted
        for points in suspects.get(name, [])[:1]:
            witness = {label: tuple(point.tolist()) for label, point in points.items()}
            findings[name] = Finding(Status.REFUTED, _ROUNDED, witness)
    yield tally
    if problem.n <= _LARGEST_WRITTEN_OUT or not tally.holds("pseudomonotone"):
        yield from _examine_entries(problem, samples, suspects, tally)


def _has_operator(f: Bifunction) -> bool:
    """Whether a part of f is an `Operator`. The only one with an exact form is the space's duality map."""
    if isinstance(f, Stack | BifunctionSum):
        return any(_has_operator(part) for part in f.parts)
    return isinstance(f, Operator)


def _examine_entries(
    problem: Problem, samples: Samples, suspects: dict[str, list[Points]], tally: Tally
) -> Iterator[Tally]:
    """Improve the findings in exact arithmetic, and look for a dual solution."""
    findings, order, exact = tally.findings, order_of(problem.cone), None
    whole = statement = None
    # z3 spends seconds on a duality map that is not linear, so the rules' word on one is final.
    if problem.space.is_hilbert or not (tally.holds("pseudomonotone") and _has_operator(problem.bifunction)):
        whole = statement_of(problem)
        # A moving set that is a callable does not hide f and K.
        statement = whole or statement_of(Problem(problem.bifunction, problem.domain, space=problem.space))
    if statement:
        with attempt():
            exact = Symbolic(
                claim_of(problem, statement), np.mean([at["y"] for at in samples.triples], axis=0)
            )
    if exact and statement:
        check_agreement(problem, statement)

    def improve(name: str, *ways: Callable[[], Finding | None]) -> None:
        for way in ways:
            with attempt():
                if finding := within(remaining() / 5, way):
                    findings[name] = finding
                    return

    def strengthen(exact: Symbolic) -> Finding | None:
        modulus = (
            Growth(exact.modulus(), sympy.oo).renormed(distortion(problem.space, weighted=False)).modulus
        )
        if order.is_orthant:
            tally.bound(modulus)
        return (
            Finding(Status.PROVED, f"with the modulus {float(rounded_down(modulus)):g}")
            if modulus > 0
            else None
        )

    for name in (*HYPOTHESES, *["reflexive"] * bool(whole and problem.moving)):
        if exact and not _inherit(tally).holds(name):
            # An exact check can tell a slight breach from rounding, so it gets those too.
            near = suspects[name] or (samples.breaking(name, order, 1e-13)[:3] if name in HYPOTHESES else [])
            argue = partial(strengthen, exact) if name == "strongly monotone" else partial(exact.argue, name)
            improve(name, partial(exact.refute, name, near), argue, partial(exact.decide, name))
            if findings[name].reason == _ROUNDED:
                with attempt():
                    if within(remaining() / 5, partial(exact.excuses, name, suspects[name][0])):
                        findings[name] = samples.unrefuted
            yield _inherit(tally)
    if not tally.holds("dual"):
        proved, f = tally.named(Status.PROVED), problem.bifunction
        # The bifunction's own flag speaks of each component, which is C-convexity only under the orthant.
        convex = "convex" in proved or f.linear or (f.convex and order.is_orthant)
        conflict = samples.conflicting() if convex and findings["diagonal"].status != Status.REFUTED else None
        if conflict:
            findings["dual"] = dual.emptiness([tuple(y.tolist()) for y in conflict], _ROUNDED)
            yield tally
        if exact and whole:
            searches = [
                partial(dual.by_solution, exact, samples),
                partial(dual.by_theorem, exact, samples, proved),
                partial(dual.by_primal, exact, samples, proved),
            ]
            improve("dual", *([] if conflict else searches), partial(dual.by_cuts, exact, samples))
            yield tally
    if exact and tally.lipschitz is None:
        with attempt():
            growth = Growth(lipschitz=within(remaining() / 5, exact.lipschitz))
            tally.bound(lipschitz=growth.renormed(distortion(problem.space, weighted=False)).lipschitz)
            yield tally
