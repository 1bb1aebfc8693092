"""The entry point of proofs: read the problem and the point exactly, and try the routes in limited time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeGuard

import numpy as np

from spaces.numerics.arrays import Array, as_number, as_vector
from spaces.sets.exact_conditions import NoExactForm
from vqep.model.concepts import Concept
from vqep.model.exact.problems import exact_statement
from vqep.model.exact.statement import Statement
from vqep.model.problem import Problem, as_problem
from vqep.verification.proofs.agreement import check_agreement
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.claims import admissible_values, claim_of
from vqep.verification.proofs.deadline import isolated
from vqep.verification.proofs.proof import Proof, Verdict, in_ordinary_terms, proof_of
from vqep.verification.proofs.reading import Names, read_assumptions, read_point
from vqep.verification.proofs.search.routes import settle, settle_near


class _NumericalResult(Protocol):
    """What a proof reads of a `Result`. That class belongs to the driver, which this layer cannot import."""

    x: Array
    solved: bool
    certificate: object


def prove(
    problem: Problem,
    point: object,
    assuming: object = None,
    *,
    concept: str = "weak",
    time_limit: float = 30.0,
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
    solution_concept = Concept(concept)
    seconds = as_number(time_limit, "time_limit", above=0)
    search = partial(_search, problem, point, assuming, solution_concept)

    proof = Proof(Verdict.UNKNOWN, solution_concept, None)
    reasons: list[str] = []
    try:
        for latest in isolated(seconds, search):
            proof = latest
            if proof.verdict != Verdict.UNKNOWN:
                break
    except Undecided as error:
        reasons.append(str(error))
    except KeyboardInterrupt:
        reasons.append("the proof was interrupted")

    if proof.verdict == Verdict.UNKNOWN:
        reasons += proof.reason.split("; ")
        # Several routes often stop for the same reason.
        distinct = [reason for reason in dict.fromkeys(reasons) if reason]
        proof = replace(proof, reason="; ".join(distinct))
    elif proof.verdict == Verdict.PROVED and problem.conditions:
        reason = "the point solves problem.alone(), but a proof covers no further condition"
        proof = Proof(Verdict.UNKNOWN, solution_concept, proof.point, reason)
    return in_ordinary_terms(proof)


def _search(problem: Problem, point: object, assuming: object, concept: Concept) -> Iterator[Proof]:
    """Do the exact work, in the child process. Yields a proof once the point is read, and one at the end.

    The first is an unknown verdict, which lets the caller name the point if the time runs out.
    """
    statement = _statement_of(problem)
    names = {symbol.name: symbol for symbol in statement.parameters}
    exact_point = _exact_point(point, problem, names)
    yield Proof(Verdict.UNKNOWN, concept, exact_point)

    assumptions = read_assumptions(assuming, names)
    claim = claim_of(problem, statement, concept.value, assumptions)
    sample = admissible_values(claim, statement.parameters)
    check_agreement(problem, statement, exact_point)

    argument = None
    reasons: list[str] = []
    is_certified = False
    if _is_numerical_result(point):
        is_certified = point.solved
        weights = getattr(point.certificate, "weights", None)
        if weights is None:
            weights = problem.cone.center
        argument = settle_near(claim, sample, np.array(point.x, dtype=float), weights, reasons)
    # The digits of a certified result are almost never a solution, and to refute them says nothing.
    if argument is None and not is_certified:
        argument = settle(replace(claim, point=exact_point), sample, reasons)

    if argument is None:
        yield Proof(Verdict.UNKNOWN, concept, exact_point, "; ".join(reasons))
    else:
        yield proof_of(argument, statement)


def _statement_of(problem: Problem) -> Statement:
    """The problem in exact symbols. Raises `Undecided`, naming the part, if some part has no exact form."""
    try:
        return exact_statement(problem)
    except NoExactForm as part:
        reason = str(part)
        if not problem.formulas:
            reason += "; formulas in vqep.define may have one"
        raise Undecided(reason) from None


def _is_numerical_result(point: object) -> TypeGuard[_NumericalResult]:
    return all(hasattr(point, name) for name in ("x", "solved", "certificate"))


def _exact_point(point: object, problem: Problem, names: Names) -> Vector:
    """The user's point as a flat vector of exact numbers. For a result, these are the digits of its x."""
    if _is_numerical_result(point):
        return read_point(as_vector(point.x, "The result's x", problem.n), problem, names)
    # In a space of matrices or of functions on a grid, the point may come in that shape.
    if not isinstance(point, str) and len(problem.space.shape) > 1:
        point = problem.space.flat(np.array(point, object), "The point").tolist()
    return read_point(point, problem, names)
