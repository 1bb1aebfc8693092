"""From a guess to a certified point: cold over weights and starts, or near a point already known."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import cycle, product

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.prox.routes.table import nearest
from spaces.sets.region import Region
from vqep.driver.result import Result, Status
from vqep.driver.solving import solve
from vqep.model.concepts import Concept
from vqep.studies.fronts.archive import Archive
from vqep.studies.fronts.descent import Diverged, Goal
from vqep.studies.fronts.steps import proximal_steps, scaled_criteria, towards
from vqep.studies.fronts.tracing import Tracer
from vqep.studies.sampling import corrector
from vqep.studies.sampling.pool import Pool
from vqep.verification.certificate import Certificate, examine
from vqep.verification.certificate.weights import Weights

_LEAST_BUDGET = 150
_CORNERS = 64


class Search:
    """Adds solutions to a pool. A run gets a few times the iterations that the first one took."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.problem, self.budget = pool, pool.problem, 10_000
        self.tracer: Tracer | None = None
        self.corrects = False

    def solve(self, x: Array | None, weights: Array | None) -> Result:
        """One run of the default solver."""
        watch_clock()
        pool, limit = self.pool, max(time_left(), 0.0)
        if pool.concept is Concept.PROPER and weights is not None:
            weights = 0.99 * weights + 0.01 * self.problem.cone.center
        result = solve(
            self.problem,
            x,
            tol=pool.tol,
            weights=weights,
            max_iter=self.budget,
            time_limit=limit,
            concept=pool.concept,
        )
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def run(self, x: Array, weights: Array | None, clearance: float = 0.0) -> bool:
        """Solve from x, and say whether that gave a new point."""
        result = self.solve(x, weights)
        return self.pool.add(result.x, result.certificate, clearance)

    def judge(
        self, x: Array, weights: Array | None = None, multipliers: Array | None = None, explain: bool = False
    ) -> Certificate:
        """The certificate of x, with any evidence as a hint. The points of a front share their witnesses."""
        problem, tol, concept = self.problem, self.pool.tol, self.pool.concept
        if concept not in (Concept.WEAK, Concept.EFFICIENT):
            return examine(problem, x, tol, concept, explain)
        hint = None if weights is None else Weights.about(problem.cone, weights)
        search = None if self.tracer is None else self.tracer.rivals.search
        return examine(problem, x, tol, concept, explain, hint, multipliers, search)

    def sweep(self, starts: Sequence[Array], spacing: float) -> None:
        """Cover the front, or solve under weights all over C+; then try the box's corners and the starts."""
        pool, problem = self.pool, self.problem
        with suppress(EmptySetError, EvaluationError):
            self.corrects = corrector.applies(problem, starts[0])
        base = problem.cone.base(min((1 if self.corrects else 8) * (problem.m - 1), 40))
        if pool.front is not None and problem.moving is None:
            self._trace(starts, spacing)
        if not pool.points:
            self._over_weights(starts[0], base)
        for x in _corners(problem.region, starts[0]):
            if pool.is_new(x) and problem.region.violation(x) <= pool.tol:
                pool.add(x, self.judge(x))
        for k, (x, weights) in enumerate(zip(starts[problem.m == 1 :], cycle(base))):
            if pool.points:
                pool.measure()
            if problem.m == 1:
                self.run(x, None)
            elif not self.settle(x, 0.01) and k % (8 if self.corrects else 2) == 1 and self.tracer is None:
                self.run(x, weights, 0.01)

    def _trace(self, starts: Sequence[Array], spacing: float) -> None:
        """Efficient points first: the weak solutions that they dominate may be far more numerous."""
        pool, m = self.pool, self.problem.m
        assert pool.front is not None
        archive = Archive(pool.front, pool.tol, pool.bar)
        self.tracer = Tracer(archive, starts, int(min((1.2 / spacing) ** (m - 1), max(pool.most / 2, 1))))
        try:
            self.tracer.run()
        finally:
            pool.bar.update(-len(archive))
            for member in archive.members if pool.concept in (Concept.WEAK, Concept.EFFICIENT) else ():
                pool.add(member.x, member.certificate)
        for member in archive.members:
            if pool.is_new(member.x):
                pool.add(member.x, self.judge(member.x, member.certificate.weights))

    def _over_weights(self, start: Array, base: Array) -> None:
        pool, first = self.pool, self.solve(start, None)
        self.budget = max(_LEAST_BUDGET, 3 * first.iterations * first.solved)
        pool.add(first.x, first.certificate)
        for weights in base if self.problem.m > 1 else ():
            apart = [np.linalg.norm(known.weights - weights) for known in pool.certificates]
            self.run(pool.points[int(np.argmin(apart))] if apart else start, weights)

    def settle(self, x: Array, clearance: float, target: Array | None = None) -> bool:
        """Seek a solution near x, or near a `target` on the front, and say whether it is a new point."""
        if self.problem.m == 1:
            return self.run(x, None, clearance)
        with suppress(Diverged, EmptySetError, EvaluationError, SubproblemError):
            if self.tracer is not None:
                return self._descend(self.tracer, x, clearance, target)
            return self._correct(x, clearance) if self.corrects else self._step(x, clearance, target)
        return False

    def _descend(self, tracer: Tracer, x: Array, clearance: float, target: Array | None) -> bool:
        """By a step of Pascoletti and Serafini, which rests at any weak solution."""
        pool, values = self.pool, tracer.G(x)
        goal = Goal(tracer.scaled, values if target is None else target, 0 * values)
        if pool.concept in (Concept.EFFICIENT, Concept.PROPER):
            goal = towards(goal.target, goal.rows, goal.rows)
        y, weights = tracer.land(nearest(self.problem.region, x), goal)
        return pool.is_new(y, clearance) and pool.add(y, self.judge(y, weights), clearance)

    def _correct(self, x: Array, clearance: float) -> bool:
        pool = self.pool
        for y, evidence in corrector.corrections(self.problem, x, clearance * pool.units[0] / 2, pool.tol):
            if evidence is not None:
                return pool.is_new(y, clearance) and pool.add(y, self.judge(y, *evidence), clearance)
            if not pool.is_new(y, 0.8 * clearance):
                break
        return False

    def _step(self, x: Array, clearance: float, target: Array | None) -> bool:
        """Try x itself, then prox steps onto the front, then a run under the weights that best support it."""
        pool, certificate = self.pool, self.judge(x, explain=True)
        if pool.add(x, certificate, clearance):
            return True
        if (
            target is None
            and certificate.witness is not None
            and not pool.is_new(certificate.witness, clearance)
        ):
            return False  # The first step already leads back to a known point.
        if pool.front is not None and pool.points:
            extents = np.ptp(pool.values @ pool.front.criteria.T, axis=0)
            rows = scaled_criteria(pool.front, np.where(extents > 0, extents, 1.0))
            goal = Goal(rows, pool.front(x) if target is None else target, 0 * rows[0])
            if not pool.is_new(x := proximal_steps(pool.front, x, goal, pool.tol, 2).x, clearance):
                return False
            certificate = self.judge(x)
        if certificate.holds:
            return pool.add(x, certificate, clearance)
        return certificate.convexity != "refuted" and self.run(x, certificate.weights, clearance)


def _corners(region: Region, x: Array) -> Iterator[Array]:
    """The corners of the bounds, or a seeded choice of them. A variable without a bound stays as in x."""
    sides = np.array([region.lower + 0 * x, region.upper + 0 * x])
    sides = np.where(np.isfinite(sides), sides, np.where(np.isfinite(sides[::-1]), sides[::-1], x))
    (wide,) = np.nonzero(sides[0] < sides[1])
    few = wide.size <= np.log2(_CORNERS)
    choices = (
        product((0, 1), repeat=wide.size)
        if few
        else np.random.default_rng(0).integers(2, size=(_CORNERS // 4, wide.size))
    )
    for choice in choices if region.has_bounds else ():
        corner = sides[0].copy()
        corner[wide] = sides[np.array(choice, int), wide]
        yield corner
