"""Whether some x in T(x) has f(y, x) in -C for every y in K."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import islice

import numpy as np

from vqep.verification.audits.report import Finding, Status
from vqep.verification.audits.samples import Samples
from vqep.verification.audits.symbolic import Symbolic, seconds
from vqep.verification.proofs.checker.logic import Formula
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.signs import is_true
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.proof import Argument
from vqep.verification.proofs.search.recovery import candidates
from vqep.verification.proofs.search.routes import QUICK_ROUTES, settle, settle_near

_ROUNDS = 25


def emptiness(points: list[tuple], how: str) -> Finding:
    """The finding that these y leave no dual solution."""
    reason = f"{how}; the dual solution set is empty, since no x in T(x) has f(y, x) in -C for each y of"
    return Finding(Status.REFUTED, reason, {f"y({i})": y for i, y in enumerate(points, 1)})


def _judge(exact: Symbolic, x: Vector) -> Argument | None:
    return settle(replace(exact.claim, concept="dual", point=x), {}, [], QUICK_ROUTES)


def _found(argument: Argument | None, exact: Symbolic) -> Finding | None:
    if (
        argument
        and argument.kind in ("multipliers", "decision")
        and is_true(exact.moved(argument.claim.point))
    ):
        return Finding(Status.PROVED, "exactly", {"x": argument.claim.point})
    return None


def by_solution(exact: Symbolic, samples: Samples) -> Finding | None:
    """Prove that a point near the numerical guess is a dual solution."""
    near = candidates(exact.claim, samples.equilibrium, samples.problem.cone.center)
    for x in dict.fromkeys(point for point in islice(near, 3) if isinstance(point, tuple)):
        if finding := _found(_judge(exact, x), exact):
            return finding
    return None


def by_cuts(exact: Symbolic, samples: Samples) -> Finding | None:
    """Collect y until no x is left, each y chosen against an x that those before it allow."""
    conditions, chosen = [*exact.inside(exact.x), exact.moved(exact.x)], list[Vector]()
    order = exact.claim.order

    def allows(y: Vector, x: Vector) -> Formula:
        return order.holds([-value for value in exact.value(y, x)])

    for _ in range(_ROUNDS):
        if (model := satisfy(conditions, seconds())) is None:
            return emptiness(chosen, "exactly") if chosen else Finding(Status.REFUTED, "as no x is in T(x)")
        x, cut = tuple(model.get(s, 0 * s) for s in exact.x), None
        for y in (
            y for near in islice(samples.against(np.array(x, dtype=float)), 3) for y in exact.in_K(near)
        ):
            with attempt():
                if not is_true(allows(y, x)):
                    cut = y
                    break
        if cut is None:
            argument = _judge(exact, x)
            if argument is None or argument.kind != "witness":
                return _found(argument, exact)
            cut = argument.evidence
        chosen.append(cut)
        conditions.append(allows(cut, exact.x))
    return None


def _scalar_case(exact: Symbolic, proved: Collection[str]) -> bool:
    return len(exact.f) == 1 and {"pseudomonotone", "reflexive"} <= set(proved)


def by_primal(exact: Symbolic, samples: Samples, proved: Collection[str]) -> Finding | None:
    """For a scalar, pseudomonotone f, a solution over K is a dual one, even if it is only enclosed."""
    if not _scalar_case(exact, proved):
        return None
    argument = settle_near(exact.claim, {}, samples.equilibrium, samples.problem.cone.center, [])
    if argument and argument.kind in ("multipliers", "decision", "enclosure"):
        return Finding(Status.PROVED, "as f is pseudomonotone and has a solution over K")
    return None


def by_theorem(exact: Symbolic, samples: Samples, proved: Collection[str]) -> Finding | None:
    """For a scalar, pseudomonotone f that is convex in y, the sets {x : f(y, x) <= 0} are closed and convex,
    and any few of them meet (Knaster, Kuratowski and Mazurkiewicz). They all meet if K is compact, or
    if strong monotonicity keeps the points where they meet bounded."""
    if not _scalar_case(exact, proved) or not {"diagonal", "convex"} <= set(proved):
        return None
    convexity = exact.convexity()
    convex = all(
        exact.shapes.affine(c.expression) or (c.relation == "<=" and convexity.convex(c.expression))
        for c in exact.claim.feasible[0]
    )
    closed = (
        exact.continuous
        and exact.defined(edges=False)
        and all(map(exact.hull.implies, exact.claim.feasible[1]))
    )
    if not (convex and closed and exact.in_K(samples.triples[0]["x"])):
        return None
    if "strongly monotone" in proved:
        return Finding(Status.PROVED, "as f is strongly monotone and convex in y")
    if all(np.isfinite(float(abs(exact.hull.intervals(x)).b)) for x in exact.x):
        return Finding(Status.PROVED, "as K is compact, and f is pseudomonotone and convex in y")
    return None
