"""From a guess to a certified point: cold over weights and starts, or near a point already known."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle

import numpy as np

from spaces.arrays import Array
from spaces.clock import time_left, watch_clock
from spaces.errors import EmptySetError, EvaluationError, SubproblemError
from vqep.driver.result import Result, Status
from vqep.driver.solving import solve
from vqep.studies.sampling.pool import Pool
from vqep.verification.certificate import examine

_LEAST_BUDGET = 150


class Search:
    """Adds solutions to a pool. A run gets a few times the iterations that the first one took."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.problem, self.budget = pool, pool.problem, 10_000

    def solve(self, x: Array | None, weights: Array | None) -> Result:
        """One run of the default solver."""
        watch_clock()
        limit = max(time_left(), 0.0)
        result = solve(
            self.problem, x, tol=self.pool.tol, weights=weights, max_iter=self.budget, time_limit=limit
        )
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def run(self, x: Array, weights: Array | None, clearance: float = 0.0) -> bool:
        """Solve from x, and say whether that gave a new point."""
        result = self.solve(x, weights)
        return self.pool.add(result.x, result.certificate, clearance)

    def sweep(self, starts: Sequence[Array]) -> None:
        """Solve under weights all over the base of C+, with warm starts; then from each of these starts."""
        pool, cone = self.pool, self.problem.cone
        first = self.solve(starts[0], None)
        self.budget = max(_LEAST_BUDGET, 3 * first.iterations * first.solved)
        pool.add(first.x, first.certificate)
        if cone.m == 1:
            for x in starts[1:]:
                self.run(x, None)
            return
        base = cone.base(min(8 * (cone.m - 1), 40))
        for weights in base:
            apart = [np.linalg.norm(known - weights) for known in pool.weights]
            self.run(pool.points[int(np.argmin(apart))] if apart else starts[0], weights)
        for k, (x, weights) in enumerate(zip(starts, cycle(base))):
            if pool.points:
                pool.measure()
            if not self.settle(x, 0.01) and k % 2:
                self.run(x, weights, 0.01)

    def settle(self, x: Array, clearance: float, target: Array | None = None) -> bool:
        """Seek a solution near x, or near a `target` on the front, and say whether it is a new point.

        It tries x itself, then a Pascoletti-Serafini step, then the weights that best support it.
        """
        pool, problem = self.pool, self.problem
        if problem.m == 1:
            return self.run(x, None, clearance)
        certificate = examine(problem, x, pool.tol)
        if certificate.holds and pool.add(x, certificate, clearance):
            return True
        if (
            target is None
            and (ahead := certificate.witness) is not None
            and not pool.is_new(ahead, clearance)
        ):
            return False  # The first step already leads back to a known point.
        if pool.front is not None and pool.points:
            with suppress(EmptySetError, EvaluationError, SubproblemError):
                x = pool.front.step(x, pool.front(x) if target is None else target, pool.values, pool.tol)
                if not pool.is_new(x, clearance):
                    return False
                certificate = examine(problem, x, pool.tol, explain=False)
        if certificate.holds:
            return pool.add(x, certificate, clearance)
        return certificate.convexity != "refuted" and self.run(x, certificate.weights, clearance)
