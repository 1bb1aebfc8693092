"""One verdict on a point that must also meet further conditions.

A condition asks that x, or A x, solves another problem or is a fixed point of a map S. Each is certified by
itself, and the certificates are merged.

A short displacement x - S(x) does not put x near a fixed point, since S may be close to the identity. So a
fixed point is judged as a solution of the equation x - S(x) = 0, by Newton's correction. Where that fails,
as it can at a kink of S, Mann's iteration

    z <- z - t (z - S(z)),    0 < t < 1,

may still find a fixed point within the tolerance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.numerics.sampler import Sampler
from vqep.model.further_conditions import Condition
from vqep.model.problem import Problem
from vqep.verification.certificate.record import Certificate, unchecked

Examine: TypeAlias = Callable[[Problem, Array], Certificate]
"""Gives the certificate of a point for a problem. It is passed in, since `check.py` imports this file."""

# Any t below 1 suits a nonexpansive S. A larger one is faster where S contracts, as a projection does.
_MANN_STEP_SIZE = 0.75
# Each step costs one value of S. If they run out, the point is not certified.
_MANN_STEPS = 300
# The relative change of x that shows on which entries S depends: local, but far above rounding.
_RELATIVE_PROBE = 1e-7
# The terms of an entry can cancel along one random direction, but hardly along several.
_PROBES = 3


def with_conditions(own: Certificate, problem: Problem, x: Array, examine: Examine) -> Certificate:
    """Merge the certificate of the problem alone with those of its further conditions.

    The result has the largest infeasibility and residual of them all, and the reason of the first failure.
    """
    merged = own
    for number, condition in enumerate(problem.conditions, 1):
        certificate = _certify_condition(condition, x, own.tol, examine)
        residual = certificate.residual
        if certificate.convexity == "refuted":
            # A witness of another problem is no point of this one, so a refuted point counts as far away.
            residual = float("inf")
        merged = replace(
            merged,
            infeasibility=max(merged.infeasibility, certificate.infeasibility),
            residual=max(merged.residual, residual),
        )
        if merged.holds and not certificate.holds:
            reason = f"x fails further condition {number}, that {condition}. There, {certificate.reason}"
            merged = replace(merged, holds=False, reason=reason, multipliers={})
        elif merged.holds and certificate.scope == "local":
            merged = replace(merged, scope="local", convexity="assumed")
    if not merged.holds:
        return merged
    return replace(merged, reason=f"{merged.reason}, and meets every further condition")


def _certify_condition(condition: Condition[Problem], x: Array, tol: float, examine: Examine) -> Certificate:
    """The certificate of x for one condition."""
    point = condition.image(x)
    if not condition.is_fixed_point:
        return examine(condition.problem, point)
    try:
        return _certify_fixed_point(condition.problem, point, tol, examine)
    except EvaluationError as error:
        return unchecked(f"x could not be checked: {error}", tol, distance=0.0)


def _certify_fixed_point(problem: Problem, x: Array, tol: float, examine: Examine) -> Certificate:
    """Check that S moves x by at most `tol`, and that x is as near to a point that S does not move.

    `problem` is the equation x - S(x) = 0.
    """
    displacement = _displacement(problem, x)
    length = problem.space.norm(displacement)
    if length > tol:
        return _verdict_by_length(length, tol)
    f = problem.bifunction
    if f.analytic and f.smooth and not f.affine:
        # Such a formula has no kink, and more digits show whether S moves x by less than its rounding.
        return examine(problem, x)
    if (np.abs(displacement) <= ROUNDING * np.abs(x)).all():
        return _verdict_by_length(length, tol)
    rounding = _rounding_of_displacement(problem, x, displacement)
    if (np.abs(displacement) <= rounding).all():
        return _verdict_by_length(length, tol)
    certificate = examine(problem, x)
    if certificate.holds:
        return certificate
    fixed_point = _fixed_point_near(problem, x, tol, rounding)
    if fixed_point is None:
        return certificate
    return _verdict_by_length(max(length, problem.space.norm(fixed_point - x)), tol)


def _verdict_by_length(length: float, tol: float) -> Certificate:
    """The certificate of a fixed point with this residual. Its reason is read only if it fails."""
    return Certificate(
        holds=length <= tol,
        infeasibility=0.0,
        residual=length,
        weights=None,
        witness=None,
        convexity="established",
        reason=f"S moves x by {length:.2e}, above the tolerance {tol:g}",
        tol=tol,
    )


def _displacement(problem: Problem, x: Array) -> Array:
    """x - S(x), as a vector of the space."""
    return problem.space.from_partials(problem.bifunction.field(x, problem.space)[0])


def _rounding_of_displacement(problem: Problem, x: Array, displacement: Array) -> Array:
    """The error that floating point puts into each entry of x - S(x), whose value is given.

    An entry carries the rounding of those entries of x on which it depends. Their part in it shows when each
    entry of x changes by a small random share of itself.
    """
    term_sizes = np.abs(x)
    for shares in Sampler().uniform(-1, 1, (_PROBES, x.size)):
        moved = value_or_nan(partial(_displacement, problem), x + _RELATIVE_PROBE * shares * x)
        # `fmax` passes over the NaN of a probe at which S has no value.
        term_sizes = np.fmax(term_sizes, np.abs(moved - displacement) / _RELATIVE_PROBE)
    # No term is taken to exceed x itself. A larger quotient comes from a jump of S, and excuses nothing.
    return ROUNDING * np.minimum(term_sizes, np.abs(x).max())


def _fixed_point_near(problem: Problem, x: Array, tol: float, rounding: Array) -> Array | None:
    """A point within `tol` of x that S fixes up to this rounding, or None if Mann's iteration finds none."""
    z = x
    for _ in range(_MANN_STEPS):
        displacement = _displacement(problem, z)
        if (np.abs(displacement) <= rounding).all():
            return z
        z = z - _MANN_STEP_SIZE * displacement
        if problem.space.norm(z - x) > tol:
            break
    return None
