"""The routes to a verdict, from the cheapest to the dearest."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.decision import check_feasibility, counterexample
from vqep.verification.proofs.checker.improper import check_mixture, check_tangent
from vqep.verification.proofs.checker.krawczyk import Enclosure, check_enclosure
from vqep.verification.proofs.checker.lagrangian import check_multipliers
from vqep.verification.proofs.checker.logic import Sign, Undecided, negation
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.refutation import check_violation, check_witness
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.substitution import Values, substitute, substituted
from vqep.verification.proofs.claims import free_parameters, specialised
from vqep.verification.proofs.deadline import attempt, remaining, within
from vqep.verification.proofs.proof import Argument
from vqep.verification.proofs.search.multipliers import evidence_for, find_multipliers
from vqep.verification.proofs.search.recovery import candidates
from vqep.verification.proofs.search.witnesses import along_descent, by_local_search, descent_rays, mixtures

# A route returns a checked argument, or None if it has nothing to say. It may raise `Undecided`.
Route = Callable[[Claim, Values], Argument | None]


def by_violation(claim: Claim, sample: Values) -> Argument | None:
    """Refute by a constraint that the point breaks."""
    given = {**claim.parameters, **claim.at_x, **dict(zip(claim.x, claim.location))}
    for index, constraint in enumerate(claim.constraints):
        with attempt():
            if claim.admissible.implies(condition := substituted(constraint, given)):
                continue
            with attempt():
                return Argument.checked(check_violation, specialised(claim, sample), index)
            if model := satisfy([*claim.admissible.conditions, negation(condition)], 2.0):
                return Argument.checked(check_violation, specialised(claim, model), index)
    return None


def by_multipliers(claim: Claim, sample: Values) -> Argument | None:
    """Prove by weights, multipliers and convexity."""
    reasons: list[str] = []
    for evidence in evidence_for(claim, sample):
        with attempt(reasons):
            return Argument.checked(check_multipliers, claim, evidence)
    raise Undecided(reasons[0] if reasons else "no weights and multipliers make the point stationary")


def by_search(search: Callable[[Claim], Iterable[Vector]], claim: Claim, sample: Values) -> Argument | None:
    """Refute by a witness that the search proposes."""
    special = specialised(claim, sample)
    for witness in search(special):
        with attempt():
            return Argument.checked(check_witness, special, witness)
    return None


def by_improperness(claim: Claim, sample: Values) -> Argument | None:
    """Refute a proper solution by a derivative or a mixture of values, negative under every inner weight."""
    if claim.concept != "proper":
        return None
    special = specialised(claim, sample)
    for check, search in ((check_tangent, descent_rays), (check_mixture, mixtures)):
        with attempt():
            for evidence in search(special):
                with attempt():
                    return Argument.checked(check, special, evidence)
    return None


def by_decision(claim: Claim, sample: Values, seconds: float = np.inf) -> Argument | None:
    """Prove or refute by putting the statement to z3."""
    model = counterexample(claim, min(seconds, 0.95 * remaining()))
    if model is None:
        return Argument("decision", claim, None, check_feasibility(claim))
    special = specialised(claim, {**sample, **model})
    with attempt():
        witness = tuple(substitute(model[y], special.parameters) for y in claim.y)
        return Argument.checked(check_witness, special, witness)
    raise Undecided("z3 only bounds terms that are not algebraic, and that did not settle the claim")


def by_other_values(claim: Claim, sample: Values) -> Argument | None:
    """Refute for values of the free parameters that z3 would not find, such as those of an exponent."""
    for symbol, value in sample.items():
        for other in dict.fromkeys([value + 1, value / 2, 10 * value, value / 10, value - 1, -value]):
            with attempt():
                if model := satisfy([*claim.admissible.conditions, Sign(symbol - other, "==")], 1.0):
                    special = specialised(claim, model)
                    found = settle(special, {}, [], QUICK_ROUTES)
                    if found and found.kind in ("violation", "witness", "tangent", "mixture"):
                        return found
    return None


QUICK_ROUTES: tuple[Route, ...] = (
    by_violation,
    by_multipliers,
    partial(by_search, along_descent),
    partial(by_decision, seconds=0.5),
    by_improperness,
)
ROUTES: tuple[Route, ...] = (*QUICK_ROUTES, partial(by_search, by_local_search), by_other_values, by_decision)


def settle(
    claim: Claim, sample: Values, reasons: list[str], routes: Iterable[Route] = ROUTES
) -> Argument | None:
    """The first argument that a route completes. `sample` holds admissible values of the free parameters."""
    for route in routes:
        with attempt(reasons):
            # No route may leave the later ones without time.
            share = 1.0 if route is ROUTES[-1] else 0.6
            if argument := within(share * remaining(), partial(route, claim, sample)):
                return argument
    return None


def settle_near(
    claim: Claim, sample: Values, x: np.ndarray, weights: np.ndarray, reasons: list[str]
) -> Argument | None:
    """An argument about an exact point near the numerical solution x, or about a box near it."""
    special, tried, stationary = specialised(claim, sample), [], None
    for candidate in candidates(special, x, weights):
        if candidate in tried:
            continue
        tried.append(candidate)
        if isinstance(candidate, Enclosure):
            with attempt(reasons):
                if free_parameters(claim):
                    raise Undecided("a box cannot hold a solution for all values of free parameters")
                return within(remaining() / 2, partial(Argument.checked, check_enclosure, claim, candidate))
            if stationary:
                break
        elif not stationary:
            with attempt():
                weak = replace(special, point=candidate, concept="weak")
                found = within(remaining() / 2, partial(find_multipliers, weak, {}))
                stationary = replace(claim, point=candidate)
                with attempt():
                    if stationary == weak:
                        return within(
                            remaining() / 2, partial(Argument.checked, check_multipliers, weak, [found])
                        )
                if argument := settle(stationary, sample, reasons, QUICK_ROUTES):
                    return argument
    # The slow routes wait until here, since a box may be had where exact algebra is too dear.
    if stationary:
        return settle(stationary, sample, reasons, ROUTES[len(QUICK_ROUTES) :])
    # A solution need not have multipliers, as when T(x) is a single point.
    for candidate in [point for point in reversed(tried) if not isinstance(point, Enclosure)]:
        argument = settle(replace(claim, point=candidate), sample, [], QUICK_ROUTES)
        if argument and argument.kind == "decision":
            return argument
    reasons.insert(0, "no exact solution and no enclosure was established near the numerical point")
    return None
