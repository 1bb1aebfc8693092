"""Whether a dual solution exists: an x in T(x) with f(y, x) in -C for every y in K.

Each `by_` function is one exact argument. It returns its finding, or None if it settles nothing. Where one
takes `proved`, that holds the names of the hypotheses that are proved already.

C is the ordering cone, K the fixed set, and T(x) the part of K that the moving constraints leave. Throughout,
`exact` is the problem in exact symbols, whose `claim` has only the constraints of K. `samples` holds seeded
points of K in floating point. Its `equilibrium` is a guess at a solution over K by the extragradient method,
for f weighted by `cone.center`, a central vector of the dual cone.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy

from vqep.verification.audits.report import Finding, Status, WitnessPoint
from vqep.verification.audits.samples import Samples
from vqep.verification.audits.symbolic import Symbolic, seconds_for_z3
from vqep.verification.proofs.checker.logic import Formula
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.signs import is_true
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.proof import Argument
from vqep.verification.proofs.search.recovery import candidates
from vqep.verification.proofs.search.routes import QUICK_ROUTES, settle, settle_near

# Cuts may close in on a dual solution for ever, and each makes z3's next question harder.
_MOST_CUTS = 25
# Candidates come with the likeliest first, and each costs exact work, so only the first few are tried.
_MOST_GUESSES = 3
_MOST_SAMPLES_FOR_A_CUT = 3
# The kinds of `Argument` which show that its very point is a solution.
_PROOFS = ("multipliers", "decision")


def emptiness(points: Sequence[WitnessPoint], how: str) -> Finding:
    """The finding that these y leave no dual solution. `how` says in what arithmetic that was found."""
    reason = f"{how}; the dual solution set is empty, since no x in T(x) has f(y, x) in -C for each y of"
    witness = {f"y({number})": y for number, y in enumerate(points, 1)}
    return Finding(Status.REFUTED, reason, witness)


def _settle_at(exact: Symbolic, x: Vector) -> Argument | None:
    """An argument for or against the claim that f(y, x) is in -C for every y in K."""
    claim = replace(exact.claim, concept="dual", point=x)
    return settle(claim, {}, [], QUICK_ROUTES)


def _existence(argument: Argument | None, exact: Symbolic) -> Finding | None:
    """The finding that the argument's point is a dual solution, if it is proved one and lies in its T(x)."""
    if argument is None or argument.kind not in _PROOFS:
        return None
    x = argument.claim.point
    if not is_true(exact.meets_moving_constraints(x)):
        return None
    return Finding(Status.PROVED, "exactly", {"x": x})


def by_solution(exact: Symbolic, samples: Samples) -> Finding | None:
    """Prove that an exact point near the numerical guess at a solution is a dual solution."""
    # These are roundings of the guess, and roots of the optimality conditions near it.
    guesses = candidates(exact.claim, samples.equilibrium, samples.problem.cone.center)
    # A guess that is no tuple is a box around a solution without a closed form. `by_primal` uses those.
    points = [guess for guess in islice(guesses, _MOST_GUESSES) if isinstance(guess, tuple)]
    for x in dict.fromkeys(points):
        finding = _existence(_settle_at(exact, x), exact)
        if finding is not None:
            return finding
    return None


def by_cuts(exact: Symbolic, samples: Samples) -> Finding | None:
    """Settle the question by cutting planes.

    Each y in K gives a cut, f(y, x) in -C, which every dual solution x meets. z3 proposes an x in T(x) that
    meets the cuts so far. Either x is proved a dual solution, or a y that excludes it gives the next cut.
    When no x is left, the dual solution set is empty.
    """
    conditions = [*exact.inside(exact.x), exact.meets_moving_constraints(exact.x)]
    chosen: list[Vector] = []
    for _ in range(_MOST_CUTS):
        model = satisfy(conditions, seconds_for_z3())
        if model is None:
            if not chosen:
                return Finding(Status.REFUTED, "as no x is in T(x)")
            return emptiness(chosen, "exactly")
        # z3 gives no value to a symbol that the conditions leave free.
        x = tuple(model.get(symbol, sympy.S.Zero) for symbol in exact.x)
        y = _sample_that_excludes(exact, samples, x)
        if y is None:
            argument = _settle_at(exact, x)
            if argument is None or argument.kind != "witness":
                return _existence(argument, exact)
            y = argument.evidence
        chosen.append(y)
        conditions.append(_cut(exact, y, exact.x))
    return None


def _cut(exact: Symbolic, y: Vector, x: Vector) -> Formula:
    """That f(y, x) is in -C."""
    return exact.claim.order.holds([-component for component in exact.value(y, x)])


def _sample_that_excludes(exact: Symbolic, samples: Samples, x: Vector) -> Vector | None:
    """An exact y in K, rounded from a sample, with f(y, x) outside -C. None if none is found."""
    # The samples come with the one farthest outside -C first. Rounding may lose that, so each y is tested.
    violating = samples.excluding(np.array(x, dtype=float))
    for sample in violating[:_MOST_SAMPLES_FOR_A_CUT]:
        for y in exact.points_of_K_near(sample):
            with attempt():
                if not is_true(_cut(exact, y, x)):
                    return y
    return None


def _solutions_are_dual(exact: Symbolic, proved: Collection[str]) -> bool:
    """Whether each solution over K is a dual solution.

    It is if f is scalar and pseudomonotone, so that f(x, y) >= 0 gives f(y, x) <= 0, and each x is in T(x).
    """
    return len(exact.f) == 1 and "pseudomonotone" in proved and "reflexive" in proved


def by_primal(exact: Symbolic, samples: Samples, proved: Collection[str]) -> Finding | None:
    """For a scalar, pseudomonotone f, prove that there is a solution over K, even if it is only enclosed."""
    if not _solutions_are_dual(exact, proved):
        return None
    argument = settle_near(exact.claim, {}, samples.equilibrium, samples.problem.cone.center, [])
    if argument is not None and argument.kind in (*_PROOFS, "enclosure"):
        return Finding(Status.PROVED, "as f is pseudomonotone and has a solution over K")
    return None


def by_theorem(exact: Symbolic, samples: Samples, proved: Collection[str]) -> Finding | None:
    """Prove existence by the theorem of Knaster, Kuratowski and Mazurkiewicz.

    Let K be closed, convex and not empty. Let f be scalar, pseudomonotone, and convex and continuous in y,
    with f(x, x) = 0. Then the sets {x in K : f(y, x) <= 0} are closed and convex, and any finitely many of
    them meet. They all meet if K is compact, or if strong monotonicity keeps the points where they meet
    bounded. A common point is a dual solution if it lies in its T(x).
    """
    if not _solutions_are_dual(exact, proved) or "diagonal" not in proved or "convex" not in proved:
        return None
    if not _K_is_convex(exact) or not _sets_are_closed(exact):
        return None
    # One exact point shows that K is not empty.
    if not exact.points_of_K_near(samples.triples[0]["x"]):
        return None
    if "strongly monotone" in proved:
        return Finding(Status.PROVED, "as f is strongly monotone and convex in y")
    if _K_is_bounded(exact):
        return Finding(Status.PROVED, "as K is compact, and f is pseudomonotone and convex in y")
    return None


def _K_is_convex(exact: Symbolic) -> bool:
    """True only if each constraint of K is affine, or bounds a convex function from above."""
    convexity = exact.convexity()
    constraints, _ = exact.claim.feasible
    for constraint in constraints:
        if exact.shapes.affine(constraint.expression):
            continue
        if constraint.relation != "<=" or not convexity.convex(constraint.expression):
            return False
    return True


def _sets_are_closed(exact: Symbolic) -> bool:
    """True only if f is continuous in y on all of K, and no edge of a constraint's domain leaves K open."""
    if not exact.continuous or not exact.defined(edges=False):
        return False
    _, needs = exact.claim.feasible
    return all(exact.hull.implies(need) for need in needs)


def _K_is_bounded(exact: Symbolic) -> bool:
    """True only if the bounds of K confine every entry of x."""
    for entry in exact.x:
        largest_size = abs(exact.hull.intervals(entry)).b
        if not np.isfinite(float(largest_size)):
            return False
    return True
