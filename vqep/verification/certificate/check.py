"""The verdict on a point."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.clock import OutOfTime, as_time_limit, until, watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region
from vqep.model.concepts import Concept
from vqep.model.problem import Problem, as_problem
from vqep.verification.certificate.convex_section import is_convex, is_monotone
from vqep.verification.certificate.efficiency import dominating_point, free_criteria
from vqep.verification.certificate.further import with_conditions
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.multipliers import named_multipliers
from vqep.verification.certificate.properness import inner_weights, surviving, under
from vqep.verification.certificate.record import Certificate, unchecked
from vqep.verification.certificate.steps import Step, residual
from vqep.verification.certificate.weights import Weights
from vqep.verification.certificate.witnesses import Challenge
from vqep.verification.spot_checks import vetted

Search: TypeAlias = Callable[[Challenge], tuple[Array | None, bool]]
"""Gives a witness against a stationary point or None, and whether it has shown that there is none."""

_WEIGHTS_TRIED = 12  # For a proper solution that several weights make stationary.
_MOST_CORNERS = 200


def certify(
    problem: Problem,
    x: ArrayLike,
    tol: float = 1e-6,
    *,
    concept: str = "weak",
    time_limit: float | None = None,
) -> Certificate:
    """Check that x is within about `tol` of T(x) and of solving the problem, whatever produced it.

    x may be a `Result`. `concept` names a `Concept`, such as "efficient". The verdict does not depend
    on the scale of f, nor, under the orthant, on the scale of one component. Past `time_limit` seconds the
    certificate does not hold, and says why.
    """
    problem, point = as_problem(problem).at(getattr(x, "x", x) if hasattr(x, "certificate") else x)
    tol, kind, limit = as_number(tol, "tol", above=0), Concept(concept), as_time_limit(time_limit)
    try:
        with np.errstate(all="ignore"), until(perf_counter() + limit):
            return examine(vetted(problem, point)[0], point, tol, kind)
    except OutOfTime:
        watch_clock()  # The limit that has passed may be a caller's.
        return unchecked(f"x was not checked within the time limit of {limit:g} s", tol, concept=kind)


def _search(challenge: Challenge) -> tuple[Array | None, bool]:
    """Branch and bound; where that does not decide, scans and samples."""
    from vqep.verification.certificate.branching import branch_and_bound  # It loads the formula modules.

    witness, everywhere = branch_and_bound(challenge)
    return challenge.search() if witness is None and not everywhere else witness, everywhere


def examine(
    problem: Problem,
    x: Array,
    tol: float,
    concept: Concept = Concept.WEAK,
    explain: bool = True,
    weights: Array | Weights | None = None,
    multipliers: Array | None = None,
    search: Search | None = None,
) -> Certificate:
    """`certify` for checked input.

    Without `explain`, a point that fails plainly gets no witness. With `weights`, no others are tried.
    `search` takes the place of the point's own search for a witness, where many points share one.
    `multipliers` of T(x) that pass their check save the search for them.
    """
    if problem.conditions:
        own = examine(problem.alone(), x, tol, concept, explain, weights, multipliers, search)
        return with_conditions(own, problem, x, partial(examine, tol=tol, explain=False))
    distance = np.inf
    try:
        region = problem.feasible_set(x)
        inside = _nearest(problem, region, x)
        distance = 0.0 if inside is x else problem.space.norm(inside - x)
        point = problem.region.clip(x) if 0 < distance <= tol else x
        problem.check(point)
        try:
            model = LocalModel(problem, point, region, tol, explain)
        except EvaluationError:  # A slope may be infinite on a bound, as that of sqrt is at 0.
            lower, upper = problem.region.lower, problem.region.upper
            margin = np.minimum(min(tol, 1e-6) / 1000 / x.size, (upper - lower) / 2)
            model = LocalModel(problem, np.clip(point, lower + margin, upper - margin), region, tol, explain)
        model.offered, model.judged = multipliers, point
        certificate = _judge(model, inside, distance, concept, weights, search or _search)
        if certificate.holds and not model.f.linear:  # A derivative can exist where f itself does not.
            problem.value(point, point)
        return certificate
    except EmptySetError as error:
        reason = f"x is not feasible, since T(x) is empty: {error}"
    except (EvaluationError, SubproblemError) as error:
        reason = f"x could not be checked: {error}"
    return unchecked(reason, tol, distance, concept)


def _nearest(problem: Problem, region: Region, x: Array) -> Array:
    """The point of the region nearest to x, in a geometry where that is cheap; x itself if it is inside."""
    if region.violation(x) <= (4e-16 * norm_inf(x) if region.polyhedral else 0):
        return x
    if problem.has_implicit_ball:
        return minimise(Subproblem(PowerNorm(problem.space), region, x, np.zeros(x.size))).y
    return minimise(Subproblem(Metric(problem.space.pairing), region, x, np.zeros(x.size))).y


def _judge(
    model: LocalModel,
    inside: Array,
    distance: float,
    concept: Concept,
    weights: Array | Weights | None,
    search: Search,
) -> Certificate:
    cone = model.cone
    if concept is Concept.PROPER and cone.m > 1:
        return _proper(model, inside, distance, weights, search)
    shown = is_monotone if concept.is_dual else is_convex
    if concept.is_strong:  # A dual solution is in particular a strong one.
        corners = cone.base(0 if cone.vertices is not None else 4 * cone.m)
        step = max((residual(model, c) for c in corners), key=lambda found: found.residual)
        convex = cone.vertices is not None and all(shown(model, c) for c in corners)
    else:
        step = residual(model, weights)
        convex = shown(model, step.weights.c)
        if convex and concept is Concept.EFFICIENT and free_criteria(model, step.weights)[1]:
            convex = all(is_convex(model, c) for c in cone.base())
    return _verdict(model, inside, distance, concept, step, convex, search)


def _proper(
    model: LocalModel, inside: Array, distance: float, weights: Array | Weights | None, search: Search
) -> Certificate:
    """Seek a weight inside C+ that supports x. A witness against one rules out a half-space of them."""
    weak = residual(model, weights)
    if not max(weak.residual, distance) <= model.tol:
        return _verdict(
            model, inside, distance, Concept.PROPER, weak, is_convex(model, weak.weights.c), search
        )
    allowed, verdicts = inner_weights(model, weak.weights.c), list[Certificate]()
    for _ in range(_WEIGHTS_TRIED if weights is None else 1):
        step = residual(under(model, allowed)) if weights is None else weak
        c = step.weights.c
        scalar = under(model, c[None])
        found = _verdict(scalar, inside, distance, Concept.PROPER, step, is_convex(model, c), search)
        if found.holds:
            return found
        verdicts.append(found)
        if found.convexity != "refuted" or found.witness is None:
            break
        allowed = surviving(allowed, model.f.value(model.x, found.witness, model.space))
        if not 0 < len(allowed) <= _MOST_CORNERS:
            break
    reason = "x is stationary, but no weight inside C+ was found that supports it on all of T(x)"
    return replace(verdicts[0], reason=reason)


def _verdict(
    model: LocalModel,
    inside: Array,
    distance: float,
    concept: Concept,
    step: Step,
    convex: bool,
    search: Search,
) -> Certificate:
    tol = model.tol
    holds, convexity = bool(max(step.residual, distance) <= tol), "established" if convex else "assumed"
    found = Certificate(
        holds, distance, step.residual, step.weights.c.copy(), None, convexity, "", tol, concept
    )
    if holds:
        later: Any = partial(named_multipliers, model.problem, model.x, step.normal, tol)
        return replace(_challenged(model, step, found, search), multipliers=later)
    name, size = ("distance to T(x)", distance) if distance > tol else ("residual", step.residual)
    reason = f"x is not certified: its {name} is {size:.2e}, above the tolerance {tol:g}"
    return replace(
        found,
        reason=reason,
        witness=Challenge(model, concept, step).along(inside) if model.thorough else None,
    )


def _challenged(model: LocalModel, step: Step, found: Certificate, search: Search) -> Certificate:
    """The verdict on a stationary point, after the searches for a witness that it needs."""
    concept, everywhere = found.concept, found.convexity == "established"
    if concept is Concept.EFFICIENT and model.cone.m > 1:
        witness, finished = dominating_point(Challenge(model, concept, step))
        if witness is not None:
            reason = "x is a weak solution but not efficient: the witness gains somewhere and loses nowhere"
            return replace(
                found,
                holds=False,
                residual=model.space.norm(witness - model.x),
                witness=witness,
                reason=reason,
            )
        everywhere &= finished
    if not everywhere:
        witness, everywhere = search(Challenge(model, concept, step))
        if witness is not None:
            reason = "x is stationary but no solution: the witness refutes it"
            return replace(
                found, holds=False, witness=witness, convexity="refuted", reason=reason, scope="global"
            )
    reason = f"x is {concept.noun} to the tolerance {model.tol:g}"
    if step.correction is None:
        reason += ", by the length of a prox step"
    if not everywhere:
        premise = "f is monotone" if concept.is_dual else "f(x, .) is convex"
        reason += f", if {premise}; no witness against it was found"
    return replace(found, reason=reason, scope="global" if everywhere else "local")
