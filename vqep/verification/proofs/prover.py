"""The entry point of proofs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spaces.numerics.arrays import as_number, as_vector
from spaces.sets.exact_conditions import NoExactForm
from vqep.model.concepts import Concept
from vqep.model.exact.problems import exact_statement
from vqep.model.problem import Problem, as_problem
from vqep.verification.proofs.agreement import check_agreement
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.claims import admissible_values, claim_of
from vqep.verification.proofs.deadline import isolated
from vqep.verification.proofs.proof import Proof, Verdict, in_ordinary_terms, proof_of
from vqep.verification.proofs.reading import read_assumptions, read_point
from vqep.verification.proofs.search.routes import settle, settle_near


def prove(
    problem: Problem, point: Any, assuming: Any = None, *, concept: str = "weak", time_limit: float = 30.0
) -> Proof:
    """Prove or refute that a point solves the problem. No floating-point tolerance enters the verdict.

    Args:
        problem: typed as formulas, or built from matrices and plain sets. A callable gives "unknown".
        point: integers, fractions, strings such as "sqrt(6)/2", or sympy numbers; a float is the decimal
            that it prints as. From a `Result`, an exact point or a box is first recovered.
        assuming: conditions such as "a > 0". The claim is then for all such values of those parameters.
        concept: the kind of solution; see `Concept`.
        time_limit: in seconds. When it is reached, or on Ctrl-C, the verdict is "unknown".
    """
    problem = as_problem(problem)
    kind, seconds = Concept(concept), as_number(time_limit, "time_limit", above=0)
    proof, reasons = Proof(Verdict.UNKNOWN, kind, None), list[str]()
    try:
        for found in isolated(seconds, partial(_search, problem, point, assuming, kind)):
            proof = found
            if proof.verdict != Verdict.UNKNOWN:
                break
    except Undecided as error:
        reasons.append(str(error))
    except KeyboardInterrupt:
        reasons.append("the proof was interrupted")
    if problem.conditions and proof.verdict == Verdict.PROVED:
        reason = "the point solves problem.alone(), but a proof covers no further condition"
        return in_ordinary_terms(Proof(Verdict.UNKNOWN, kind, proof.point, reason))
    if proof.verdict == Verdict.UNKNOWN:
        reasons += proof.reason.split("; ")
        proof = replace(proof, reason="; ".join(filter(None, dict.fromkeys(reasons))))
    return in_ordinary_terms(proof)


def _search(problem: Problem, point: Any, assuming: Any, concept: Concept) -> Iterator[Proof]:
    """The state of the proof: once the point is read, and at the end."""
    try:
        statement = exact_statement(problem)
    except NoExactForm as part:
        remedy = "" if problem.formulas else "; formulas in vqep.define may have one"
        raise Undecided(f"{part}{remedy}") from None
    numerical = all(hasattr(point, name) for name in ("x", "solved", "certificate"))
    names, n = {symbol.name: symbol for symbol in statement.parameters}, len(statement.x)
    if not numerical and not isinstance(point, str) and len(problem.space.shape) > 1:
        point = problem.space.flat(np.array(point, object), "The point").tolist()
    exact = read_point(as_vector(point.x, "The result's x", n) if numerical else point, problem, names)
    yield Proof(Verdict.UNKNOWN, concept, exact)
    claim = claim_of(problem, statement, concept.value, read_assumptions(assuming, names))
    sample, argument, reasons = admissible_values(claim, statement.parameters), None, list[str]()
    check_agreement(problem, statement, exact)
    if numerical:
        weights = getattr(point.certificate, "weights", None)
        weights = problem.cone.center if weights is None else weights
        argument = settle_near(claim, sample, np.array(point.x, dtype=float), weights, reasons)
    # The digits of a certified result are almost never a solution, and to refute them says nothing.
    if argument is None and not (numerical and point.solved):
        argument = settle(replace(claim, point=exact), sample, reasons)
    yield (
        proof_of(argument, statement)
        if argument
        else Proof(Verdict.UNKNOWN, concept, exact, "; ".join(reasons))
    )
