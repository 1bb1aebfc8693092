"""The verdict on a point."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from spaces.arrays import Array, as_number
from spaces.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.geometry import Metric
from spaces.matrices import largest
from spaces.region import Region
from spaces.routes import Program, minimise
from vqep.model.concepts import Concept
from vqep.model.problem import Problem, as_problem
from vqep.verification.certificate import witnesses
from vqep.verification.certificate.convexity import is_convex, is_monotone
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.record import Certificate, unchecked
from vqep.verification.certificate.residuals import dominating_step, residual
from vqep.verification.spot_checks import vetted


def certify(problem: Problem, x: ArrayLike, tol: float = 1e-6, *, concept: str = "weak") -> Certificate:
    """Check that x is within about `tol` of T(x) and of solving the problem, whatever produced it.

    x may be a `Result`. `concept` is "weak", "efficient", "strong" or "dual". The verdict does not depend
    on the scale of f, nor, under the orthant, on the scale of one component.
    """
    problem, point = as_problem(problem).at(getattr(x, "x", x) if hasattr(x, "certificate") else x)
    with np.errstate(all="ignore"):
        problem, _ = vetted(problem, point)
        return examine(problem, point, as_number(tol, "tol", above=0), Concept(concept))


def examine(
    problem: Problem,
    x: Array,
    tol: float,
    concept: Concept = Concept.WEAK,
    explain: bool = True,
    weights: Array | None = None,
) -> Certificate:
    """`certify` for checked input.

    Without `explain`, a point that fails plainly gets no witness. With `weights`, no others are tried.
    """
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
        certificate = _judge(model, inside, distance, concept, weights)
        if certificate.holds and not model.f.linear:  # A derivative can exist where f itself does not.
            problem.value(point, point)
        return certificate
    except EmptySetError as error:
        reason = f"x is not feasible, since T(x) is empty: {error}"
    except (EvaluationError, SubproblemError) as error:
        reason = f"x could not be checked: {error}"
    return unchecked(reason, tol, distance, concept)


def _nearest(problem: Problem, region: Region, x: Array) -> Array:
    """The point of the region nearest to x, under the space's Gram matrix; x itself if it is inside."""
    if region.violation(x) <= largest(x) * (1e-14 if region.cvxpy else 0 if region.functions else 4e-16):
        return x
    return minimise(Program(Metric(problem.space.gram), region, x, np.zeros(x.size))).y


def _judge(
    model: LocalModel, inside: Array, distance: float, concept: Concept, weights: Array | None
) -> Certificate:
    tol, cone, witness = model.tol, model.cone, None
    if concept in (Concept.WEAK, Concept.EFFICIENT):
        step = residual(model, weights)
        established = is_convex(model, step.weights)
    else:  # These ask the same of every weight in C+; a dual solution is in particular a strong one.
        corners = cone.base(0 if cone.vertices is not None else 4 * cone.m)
        step = max((residual(model, c) for c in corners), key=lambda found: found.residual)
        shown = is_convex if concept is Concept.STRONG else is_monotone
        established = cone.vertices is not None and all(shown(model, c) for c in corners)
    error = step.residual
    if concept is Concept.EFFICIENT and cone.m > 1 and max(error, distance) <= tol:
        established = all(is_convex(model, c) for c in cone.base())
        try:
            with suppress(EmptySetError):  # Then not even x itself is as good as x, by rounding.
                y = dominating_step(model)
                error = max(error, model.space.norm(y - model.x))
                witness = y if error > tol else None
        except SubproblemError:  # Weights inside C+ also show efficiency.
            error = residual(model, (1 - tol / 10) * step.weights + tol / 10 * cone.center).residual
    convexity = "established" if established else "assumed"
    holds = max(error, distance) <= tol
    if not holds:
        if model.thorough and witness is None:
            witness = witnesses.along(model, concept, inside, step.descent)
        name, size = ("distance to T(x)", distance) if distance > tol else ("residual", error)
        reason = f"x is not certified: its {name} is {size:.2e}, above the tolerance {tol:g}"
    elif not established and (witness := witnesses.search(model, concept, step)) is not None:
        holds, convexity, reason = False, "refuted", "x is stationary but no solution: the witness refutes it"
    else:
        reason = f"x is a{'n' * (concept is Concept.EFFICIENT)} {concept} solution to the tolerance {tol:g}"
        reason += "" if established else ", if f(x, .) is convex; no witness against it was found"
    return Certificate(holds, distance, error, step.weights.copy(), witness, convexity, reason, tol, concept)
