"""The routes to a verdict, and the order in which they are tried: the quickest first.

A route searches for one kind of evidence and hands it to the checker. It takes a claim about an exact point,
and a *sample*: admissible values of the free parameters. A proof must hold for all admissible values, but a
refutation needs only one, so a route that refutes works with the claim `specialised` to some values.

`settle` tries the routes at an exact point. `settle_near` first recovers exact points from a numerical one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from spaces.numerics.arrays import Array
from vqep.verification.proofs.checker.claim import Claim, Grounds
from vqep.verification.proofs.checker.decision import check_feasibility, counterexample
from vqep.verification.proofs.checker.improper import check_mixture, check_tangent
from vqep.verification.proofs.checker.krawczyk import Enclosure, check_enclosure
from vqep.verification.proofs.checker.lagrangian import Multipliers, check_multipliers
from vqep.verification.proofs.checker.logic import Sign, Undecided, negation
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.refutation import check_violation, check_witness
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.substitution import Values, substitute, substituted
from vqep.verification.proofs.claims import free_parameters, specialised
from vqep.verification.proofs.deadline import attempt, remaining, within
from vqep.verification.proofs.proof import Argument
from vqep.verification.proofs.search.descent import along_descent, descent_rays
from vqep.verification.proofs.search.multipliers import NOT_STATIONARY, evidence_for, find_multipliers
from vqep.verification.proofs.search.recovery import candidates
from vqep.verification.proofs.search.witnesses import by_local_search, mixtures

# A route returns a checked argument, or None if it has nothing to say. It may raise `Undecided`.
Route = Callable[[Claim, Values], Argument | None]
_Evidence = TypeVar("_Evidence")

# The shares of the remaining time that a route gets, and that one step on a recovered candidate gets. Most
# of the time is there for a step that needs it, yet none can leave the later ones without any.
_ROUTE_SHARE = 0.6
_CANDIDATE_SHARE = 0.5
# z3 stops a little before the deadline, so that its answer can still be checked and written out.
_DECISION_SHARE = 0.95
# z3 tends to answer at once or not for a long time, so it gets one short try among the quick routes.
_QUICK_DECISION_SECONDS = 0.5
# These questions hold only the parameters. The second is asked many times.
_VIOLATING_PARAMETERS_SECONDS = 2.0
_OTHER_PARAMETERS_SECONDS = 1.0
# A parameter is also tried this many times larger and smaller, to reach another order of magnitude.
_MAGNITUDE_FACTOR = 10

_REFUTATIONS = ("violation", "witness", "tangent", "mixture")


def _first_accepted(
    check: Callable[[Claim, _Evidence], Grounds],
    claim: Claim,
    proposals: Iterable[_Evidence],
    reasons: list[str] | None = None,
) -> Argument | None:
    """The argument from the first proposal that the check accepts. Its objections go into `reasons`."""
    for evidence in proposals:
        with attempt(reasons):
            return Argument.checked(check, claim, evidence)
    return None


def by_violation(claim: Claim, sample: Values) -> Argument | None:
    """Refute by a constraint that the point breaks, so that x is not in T(x)."""
    at_point = {**claim.parameters, **claim.at_x, **dict(zip(claim.x, claim.location))}
    for index, constraint in enumerate(claim.constraints):
        with attempt():
            condition = substituted(constraint, at_point)
            if claim.admissible.implies(condition):
                continue
            with attempt():
                return Argument.checked(check_violation, specialised(claim, sample), index)
            # The constraint may hold at the sample, and fail for other values of the free parameters.
            violation = [*claim.admissible.conditions, negation(condition)]
            model = satisfy(violation, _VIOLATING_PARAMETERS_SECONDS)
            if model:
                return Argument.checked(check_violation, specialised(claim, model), index)
    return None


def by_multipliers(claim: Claim, sample: Values) -> Argument | None:
    """Prove by weights and multipliers with which the point minimises a convex Lagrangian."""
    reasons: list[str] = []
    argument = _first_accepted(check_multipliers, claim, evidence_for(claim, sample), reasons)
    if argument is not None:
        return argument
    if reasons:
        raise Undecided(reasons[0])
    raise Undecided(NOT_STATIONARY)


def by_search(search: Callable[[Claim], Iterable[Vector]], claim: Claim, sample: Values) -> Argument | None:
    """Refute by one of the witnesses that the search proposes."""
    instance = specialised(claim, sample)
    return _first_accepted(check_witness, instance, search(instance))


def by_improperness(claim: Claim, sample: Values) -> Argument | None:
    """Refute a proper solution by a derivative or a mixture of values, negative under every inner weight."""
    if claim.concept != "proper":
        return None
    instance = specialised(claim, sample)
    with attempt():
        argument = _first_accepted(check_tangent, instance, descent_rays(instance))
        if argument is not None:
            return argument
    with attempt():
        return _first_accepted(check_mixture, instance, mixtures(instance))
    return None


def by_decision(claim: Claim, sample: Values, seconds: float = np.inf) -> Argument | None:
    """Prove or refute by asking z3 for a counterexample: a y, with values of the free parameters."""
    model = counterexample(claim, min(seconds, _DECISION_SHARE * remaining()))
    if model is None:
        # This is the checker's `check_decision`, without putting the same question to z3 again.
        return Argument("decision", claim, None, check_feasibility(claim))
    instance = specialised(claim, {**sample, **model})
    with attempt():
        witness = tuple(substitute(model[y], instance.parameters) for y in claim.y)
        return Argument.checked(check_witness, instance, witness)
    raise Undecided("z3 only bounds terms that are not algebraic, and that did not settle the claim")


def by_other_values(claim: Claim, sample: Values) -> Argument | None:
    """Refute for values of the free parameters that z3 would not find, such as those of an exponent."""
    for parameter, value in sample.items():
        others = [
            value + 1,
            value / 2,
            _MAGNITUDE_FACTOR * value,
            value / _MAGNITUDE_FACTOR,
            value - 1,
            -value,
        ]
        for other in dict.fromkeys(others):
            with attempt():
                # z3 checks that the value is admissible, and chooses the other parameters to go with it.
                conditions = [*claim.admissible.conditions, Sign(parameter - other, "==")]
                model = satisfy(conditions, _OTHER_PARAMETERS_SECONDS)
                if not model:
                    continue
                argument = settle(specialised(claim, model), {}, [], QUICK_ROUTES)
                # A proof for these values alone says nothing about the claim.
                if argument is not None and argument.kind in _REFUTATIONS:
                    return argument
    return None


QUICK_ROUTES: tuple[Route, ...] = (
    by_violation,
    by_multipliers,
    partial(by_search, along_descent),
    partial(by_decision, seconds=_QUICK_DECISION_SECONDS),
    by_improperness,
)
SLOW_ROUTES: tuple[Route, ...] = (partial(by_search, by_local_search), by_other_values, by_decision)
ROUTES = QUICK_ROUTES + SLOW_ROUTES


def settle(
    claim: Claim, sample: Values, reasons: list[str], routes: Iterable[Route] = ROUTES
) -> Argument | None:
    """The first argument that a route completes, for the claim or against it. None if no route does.

    Args:
        claim: a claim about an exact point.
        sample: admissible values of the free parameters.
        reasons: each route that fails adds to this list why it stopped.
        routes: the routes in the order in which they are tried.
    """
    for route in routes:
        seconds = remaining()
        # Only the very last route may use up the time.
        if route is not ROUTES[-1]:
            seconds *= _ROUTE_SHARE
        with attempt(reasons):
            argument = within(seconds, partial(route, claim, sample))
            if argument is not None:
                return argument
    return None


def settle_near(
    claim: Claim, sample: Values, x: Array, weights: Array, reasons: list[str]
) -> Argument | None:
    """An argument about an exact point near a numerical solution, or about a box near it, if one is found.

    The verdict is about the first exact candidate that is stationary, or about a box. That another candidate
    can be refuted shows only that it was a bad guess.

    Args:
        claim: a claim about the symbols x.
        sample: admissible values of the free parameters, at which the candidates are sought.
        x: the numerical solution.
        weights: an estimate of the weight in C+ that supports it.
        reasons: each step that fails adds to this list why it stopped.
    """
    instance = specialised(claim, sample)
    tried: list[Vector | Enclosure] = []
    stationary_claim = None
    for candidate in candidates(instance, x, weights):
        if candidate in tried:
            continue
        tried.append(candidate)
        argument = None
        if isinstance(candidate, Enclosure):
            argument = _by_enclosure(claim, candidate, reasons)
            if argument is None and stationary_claim is not None:
                break
        elif stationary_claim is None:
            weak_claim = replace(instance, point=candidate, concept="weak")
            multipliers = _multipliers_if_stationary(weak_claim)
            if multipliers is not None:
                stationary_claim = replace(claim, point=candidate)
                argument = _settle_quickly(stationary_claim, weak_claim, multipliers, sample, reasons)
        if argument is not None:
            return argument

    # The slow routes wait until here, since a box may be had where exact algebra takes too long.
    if stationary_claim is not None:
        return settle(stationary_claim, sample, reasons, SLOW_ROUTES)
    return _settle_without_multipliers(claim, tried, sample, reasons)


def _by_enclosure(claim: Claim, enclosure: Enclosure, reasons: list[str]) -> Argument | None:
    """The argument that the box holds a solution, if the checker accepts it."""
    with attempt(reasons):
        if free_parameters(claim):
            raise Undecided("a box cannot hold a solution for all values of free parameters")
        check = partial(Argument.checked, check_enclosure, claim, enclosure)
        return within(_CANDIDATE_SHARE * remaining(), check)
    return None


def _multipliers_if_stationary(claim: Claim) -> Multipliers | None:
    """Exact multipliers at the point of a claim without free parameters, if they are found in time."""
    with attempt():
        return within(_CANDIDATE_SHARE * remaining(), partial(find_multipliers, claim, {}))
    return None


def _settle_quickly(
    claim: Claim, weak_claim: Claim, multipliers: Multipliers, sample: Values, reasons: list[str]
) -> Argument | None:
    """Try the quick routes at a point that the multipliers make stationary for the `weak_claim`."""
    with attempt():
        # If that is the very claim, its multipliers need not be sought again.
        if claim == weak_claim:
            check = partial(Argument.checked, check_multipliers, weak_claim, [multipliers])
            return within(_CANDIDATE_SHARE * remaining(), check)
    return settle(claim, sample, reasons, QUICK_ROUTES)


def _settle_without_multipliers(
    claim: Claim, tried: list[Vector | Enclosure], sample: Values, reasons: list[str]
) -> Argument | None:
    """A proof by z3 for one of the exact candidates, none of which is stationary.

    A solution need not have multipliers, as when T(x) is a single point.
    """
    # The last candidates are the coarsest roundings, whose short fractions are the easiest for z3.
    for candidate in reversed(tried):
        if isinstance(candidate, Enclosure):
            continue
        argument = settle(replace(claim, point=candidate), sample, [], QUICK_ROUTES)
        if argument is not None and argument.kind == "decision":
            return argument
    reasons.insert(0, "no exact solution and no enclosure was established near the numerical point")
    return None
