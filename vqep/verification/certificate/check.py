"""The verdict on a point: feasibility, then stationarity, then the search for a witness.

The certificate holds if

    max(distance from x to T(x), residual) <= tol,

and no *witness* is found: a y in T(x) that improves on x. The residual estimates the distance from x to a
stationary point of c @ f(x, .) on T(x), for weights c in the dual cone C+. The concept decides which c:

- weak, efficient, weak-dual: under the best c;
- strong, dual: under the worst corner of the base of C+, since every c must support x;
- proper: under the best c that lies inside C+ by a margin.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.backends.cvxpy_values import step_to_tangent
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.clock import OutOfTime, as_time_limit, until, watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.sets.region import Region
from vqep.model.concepts import Concept
from vqep.model.conflicts import why_empty
from vqep.model.problem import Problem, as_problem
from vqep.verification.certificate.feasibility import nearest_point
from vqep.verification.certificate.further import with_conditions
from vqep.verification.certificate.multipliers import named_multipliers
from vqep.verification.certificate.record import Certificate, unchecked
from vqep.verification.certificate.scope.convex_section import is_convex, is_monotone
from vqep.verification.certificate.scope.efficiency import (
    at_corrected_point,
    dominating_point,
    split_criteria,
)
from vqep.verification.certificate.scope.properness import inner_weights, ordered_by, unrefuted_weights
from vqep.verification.certificate.scope.searches import own_search
from vqep.verification.certificate.scope.witnesses import Finding, WitnessTest
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.steps import Step, residual
from vqep.verification.certificate.stationarity.weights import Weights
from vqep.verification.spot_checks import vetted

Search: TypeAlias = Callable[[WitnessTest], Finding]
"""A search of T(x) for a witness against a stationary point."""

# A point is moved off a bound with an infinite slope by a small share of the tolerance, so that the move
# itself decides nothing. A loose tolerance does not make the move longer than the default one does.
_MARGINS_IN_A_TOLERANCE = 1000
_LOOSEST_MARGIN_TOLERANCE = 1e-6
# The base of a curved C+ has no corners. So many random directions for each component stand in for them.
_SAMPLED_WEIGHTS_PER_COMPONENT = 4
# The effort for a proper solution. Each weight that is tried costs a search for a witness, and each
# witness can multiply the number of corners of the weights that remain.
_MOST_WEIGHTS_TRIED = 12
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
    if hasattr(x, "certificate"):  # `Result` lies in a later layer, and cannot be named here.
        x = getattr(x, "x", x)
    problem, point = as_problem(problem).at(x)
    tol = as_number(tol, "tol", above=0)
    concept = Concept(concept)
    limit = as_time_limit(time_limit)
    try:
        with np.errstate(all="ignore"), until(perf_counter() + limit):
            problem, _ = vetted(problem, point)
            return examine(problem, point, tol, concept)
    except OutOfTime as overrun:
        watch_clock()  # The limit that has passed may be a caller's, which this raises again.
        reason = f"x was not checked within the time limit of {limit:g} s"
        if overrun.args:
            reason += f": {overrun}"
        return unchecked(reason, tol, concept=concept)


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
    """`certify` for input that has been checked already.

    Args:
        problem: the problem, whose hand-written derivatives are taken as they are.
        x: the point to judge.
        tol: the distance allowed from T(x), and from a stationary point.
        concept: what counts as a solution.
        explain: whether a point that is far from passing is still given its best weights and a witness.
        weights: the only weights to try. An array stays fixed; `Weights` may be mended within their face.
        multipliers: those of the rows of T(x). If they pass their check, no others are sought.
        search: takes the place of the point's own search for a witness, where many points share one.
    """
    if problem.conditions:
        own = examine(problem.alone(), x, tol, concept, explain, weights, multipliers, search)
        return with_conditions(own, problem, x, partial(examine, tol=tol, explain=False))
    distance = np.inf
    try:
        region = problem.feasible_set(x)
        nearest = nearest_point(problem, region, x, tol)
        distance = 0.0 if nearest is x else problem.space.norm(nearest - x)
        # A conic solver can overlook a badly scaled constraint. Spectraplexes need no such solver.
        if nearest is not x and region.cvxpy and not region.spectraplexes:
            distance = max(distance, problem.space.norm(step_to_tangent(region.cvxpy, x)))
        point = x
        if 0 < distance <= tol:  # Near enough, but f need not be defined outside the bounds.
            point = problem.region.clip(x)
        problem.check(point)
        try:
            model = LocalModel(problem, point, region, tol, explain, multipliers)
        except EvaluationError:  # A slope may be infinite on a bound, as that of sqrt is at 0.
            moved = _off_the_bounds(problem.region, point, tol)
            model = LocalModel(problem, moved, region, tol, explain, multipliers, judged=point)
        certificate = _Examination(model, nearest, distance, concept, search).judge(weights)
        if certificate.holds and not model.f.linear:
            # A derivative can exist where f itself does not. Then this raises EvaluationError.
            problem.value(point, point)
        return certificate
    except EmptySetError as error:
        cause = str(error)
        if explain:
            cause = why_empty(problem, error, x)
        reason = f"x is not feasible, since T(x) is empty: {cause}"
    except (EvaluationError, SubproblemError) as error:
        reason = f"x could not be checked: {error}"
    return unchecked(reason, tol, distance, concept)


def _off_the_bounds(domain: Region, x: Array, tol: float) -> Array:
    """x, moved strictly inside the bounds by far less than the tolerance, in all its entries together."""
    margin = min(tol, _LOOSEST_MARGIN_TOLERANCE) / _MARGINS_IN_A_TOLERANCE / x.size
    margins = np.minimum(margin, (domain.upper - domain.lower) / 2)
    return np.clip(x, domain.lower + margins, domain.upper - margins)


def _is_convex_for_efficiency(model: LocalModel, step: Step) -> bool:
    """Whether convexity makes it enough to search near x for a point that dominates it."""
    if not is_convex(model, step.weights.c):
        return False
    if not split_criteria(model, step.weights).free:
        return True
    # A criterion without weight could gain far from x, unless it is convex too.
    return all(is_convex(model, c) for c in model.cone.base())


class _Examination:
    """The judgement of one point under one concept, once its local model is built.

    Attributes:
        model: the problem near x.
        nearest: the point of T(x) that is nearest to x.
        distance: the distance between the two.
        concept: what counts as a solution.
        search: the search for a witness, which is needed where convexity is not established.
    """

    def __init__(
        self, model: LocalModel, nearest: Array, distance: float, concept: Concept, search: Search | None
    ) -> None:
        self.model = model
        self.nearest = nearest
        self.distance = distance
        self.concept = concept
        self.search = search or own_search

    def judge(self, weights: Array | Weights | None) -> Certificate:
        """The certificate under these weights, or under those that the concept asks for."""
        model = self.model
        concept = self.concept
        if concept is Concept.PROPER and model.cone.m > 1:
            return self._judge_proper(weights)
        # A stationary point is a solution by convexity, and a dual solution by monotonicity.
        premise_holds = is_monotone if concept.is_dual else is_convex
        if concept.is_strong:
            return self._judge_strong(premise_holds)
        step = residual(model, weights)
        if concept is Concept.EFFICIENT:
            return self._judge_efficient(step)
        return self._verdict(model, step, premise_holds(model, step.weights.c))

    def _judge_efficient(self, step: Step) -> Certificate:
        """The certificate of efficiency: that of x, or of its corrected point if only x is dominated."""
        model = self.model
        certificate = self._verdict(model, step, _is_convex_for_efficiency(model, step))
        is_stationary = max(step.residual, self.distance) <= model.tol
        if certificate.witness is None or not is_stationary or model.cone.m == 1:
            return certificate
        retest = at_corrected_point(WitnessTest(model, self.concept, step), certificate.witness)
        if retest is None:
            return certificate
        established = _is_convex_for_efficiency(retest.model, retest.step)
        corrected = self._verdict(retest.model, retest.step, established)
        if not corrected.holds:
            return certificate
        return replace(corrected, residual=step.residual + corrected.residual)

    def _judge_strong(self, premise_holds: Callable[[LocalModel, Array], bool]) -> Certificate:
        """The certificate of a point that every weight must support, as a strong or a dual solution is."""
        model = self.model
        cone = model.cone
        is_polyhedral = cone.vertices is not None
        sample_count = 0 if is_polyhedral else _SAMPLED_WEIGHTS_PER_COMPONENT * cone.m
        corners = cone.base(sample_count)
        steps = (residual(model, c) for c in corners)
        worst = max(steps, key=lambda step: step.residual)
        # A sample of a curved cone's weights says nothing of the others.
        established = is_polyhedral and all(premise_holds(model, c) for c in corners)
        return self._verdict(model, worst, established)

    def _judge_proper(self, weights: Array | Weights | None) -> Certificate:
        """Seek a weight inside C+ that supports x on all of T(x), by cutting planes in the weights.

        A witness y against one weight rules out every c with c @ f(x, y) < 0. The next weight is the best of
        those that remain. Weights from the caller are the only ones tried.
        """
        model = self.model
        weak_step = residual(model, weights)
        if not max(weak_step.residual, self.distance) <= model.tol:  # NaN fails too.
            return self._verdict(model, weak_step, is_convex(model, weak_step.weights.c))
        corners = inner_weights(model, weak_step.weights.c)
        failures = []
        attempts = _MOST_WEIGHTS_TRIED if weights is None else 1
        for _ in range(attempts):
            step = weak_step
            if weights is None:
                step = residual(ordered_by(model, corners))
            c = step.weights.c
            scalarized = ordered_by(model, c[None])
            certificate = self._verdict(scalarized, step, is_convex(model, c))
            if certificate.holds:
                return certificate
            failures.append(certificate)
            if certificate.convexity != "refuted" or certificate.witness is None:
                break  # Not even the best of the remaining weights makes x stationary.
            corners = unrefuted_weights(corners, model.f.value(model.x, certificate.witness, model.space))
            if not 0 < len(corners) <= _MOST_CORNERS:
                break
        reason = "x is stationary, but no weight inside C+ was found that supports it on all of T(x)"
        return replace(failures[0], reason=reason)

    def _verdict(self, model: LocalModel, step: Step, established: bool) -> Certificate:
        """The certificate that follows from a step.

        Args:
            model: the local model, with the cone that decides what a witness is.
            step: the residual, and the weights that gave it.
            established: whether convexity or monotonicity makes a stationary point a solution.
        """
        tol = model.tol
        stationary = bool(max(step.residual, self.distance) <= tol)
        certificate = Certificate(
            holds=stationary,
            infeasibility=self.distance,
            residual=step.residual,
            weights=step.weights.c.copy(),
            witness=None,
            convexity="established" if established else "assumed",
            reason="",
            tol=tol,
            concept=self.concept,
        )
        if not stationary:
            return self._explain_failure(model, step, certificate)
        certificate = self._seek_witness(model, step, certificate)
        # Naming the multipliers costs a projection, so the certificate does it when they are first read.
        when_read = partial(named_multipliers, model.problem, model.x, step.normal, tol)
        return replace(certificate, multipliers=when_read)  # type: ignore[arg-type]

    def _explain_failure(self, model: LocalModel, step: Step, certificate: Certificate) -> Certificate:
        """The certificate of a point that is infeasible or not stationary, with a reason and a witness."""
        if self.distance > model.tol:
            figure = f"distance to T(x) is {self.distance:.2e}"
        else:
            figure = f"residual is {step.residual:.2e}"
        reason = f"x is not certified: its {figure}, above the tolerance {model.tol:g}"
        witness = None
        if model.thorough:
            witness = WitnessTest(model, self.concept, step).witness_by_descent(self.nearest)
        return replace(certificate, reason=reason, witness=witness)

    def _seek_witness(self, model: LocalModel, step: Step, certificate: Certificate) -> Certificate:
        """The certificate of a stationary point, after the searches for a witness that it needs."""
        concept = self.concept
        is_global = certificate.convexity == "established"
        if concept is Concept.EFFICIENT and model.cone.m > 1:
            witness, exhaustive = dominating_point(WitnessTest(model, concept, step))
            if witness is not None:
                reason = (
                    "x is a weak solution but not efficient: the witness gains somewhere and loses nowhere"
                )
                distance = model.space.norm(witness - model.x)
                return replace(certificate, holds=False, residual=distance, witness=witness, reason=reason)
            is_global = is_global and exhaustive
        if not is_global:
            witness, is_global = self.search(WitnessTest(model, concept, step))
            if witness is not None:
                reason = "x is stationary but no solution: the witness refutes it"
                return replace(
                    certificate,
                    holds=False,
                    witness=witness,
                    convexity="refuted",
                    reason=reason,
                    scope="global",
                )
        reason = f"x is {concept.noun} to the tolerance {model.tol:g}"
        if step.correction is None:
            reason += ", by the length of a prox step"
        if is_global:
            return replace(certificate, reason=reason, scope="global")
        premise = "f is monotone" if concept.is_dual else "f(x, .) is convex"
        reason += f", if {premise}; no witness against it was found"
        return replace(certificate, reason=reason, scope="local")
