"""The default solver: the stages in turn, then from other starts and under other weights."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, cycle, islice

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm_inf
from vqep.driver.loop import Ending, Run
from vqep.driver.result import Status
from vqep.driver.stages import BURST, FIRST, LAST, NEWTON, Stage, Structure
from vqep.driver.starts import other_points
from vqep.methods.base import Method
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.weights import scaled_vertices

_ESCAPES = 8  # From one refuted point to its witness, in a row.
_SAME = 100  # In tolerances: a search that ends so near to the point that it left has gone in a circle.
_MOST_ATTEMPTS = 100


class _Finished(Exception):
    """No further attempt is needed, or allowed."""


def auto(run: Run, weights: Array | None) -> Ending:
    """Go through the attempts until one is certified or the budget ends. Nothing in this is random."""
    plan = _Plan(run, weights)
    with suppress(_Finished):
        plan.carry_out()
    if run.judge.solved:
        return Ending(Status.SOLVED, "")
    endings = {ending.status: ending for ending in reversed(plan.endings)}
    if run.judge.refuted is not None:
        return Ending(Status.STATIONARY, "every point that the methods settled on was refuted")
    for status in (Status.DIVERGED, Status.ITERATION_LIMIT, Status.BREAKDOWN):
        if status in endings and (status is not Status.BREAKDOWN or plan.endings[-1].status is status):
            hint = "; the problem may have no solution" if status is Status.DIVERGED else ""
            return Ending(status, endings[status].reason + hint)
    return Ending(
        Status.STALLED, f"none of {len(plan.endings)} attempts reached a solution, and there may be none"
    )


class _Plan:
    def __init__(self, run: Run, fixed: Array | None) -> None:
        self.run, self.fixed, self.endings = run, fixed, list[Ending]()
        self.problem, self.judge = run.judge.problem, run.judge
        self.structure = Structure(self.problem, run.x, run.generator)
        self.reached = run.x  # Where the last stage ended, before Newton's method tried its point.

    def carry_out(self) -> None:
        """The first stages, other starts, and last the slow stages."""
        structure, x = self.structure, self.run.x
        choices = self.weights_from(x)
        structure.weights = weights = next(choices)
        for stage in FIRST:
            if stage.needs(structure):
                self.approach(stage, self.reached if stage.goes_on else x, weights)
        count = 2 if not (structure.small and structure.newton) else 48 if structure.tiny else 24
        others = other_points(self.problem, x, self.run.generator, count)
        for k, (start, other) in enumerate(zip(others, chain(choices, cycle([weights])))):
            if structure.newton:
                self.attempt(NEWTON, start, other)
            if k in range(0, 24, 4) or not structure.newton:
                self.approach(self.burst, start, other)
        for stage in LAST:
            if stage.needs(structure):
                self.approach(stage, x, weights)

    @property
    def burst(self) -> Stage:
        """A short run of the first first-order method that suits the problem."""
        stage = next(stage for stage in FIRST if not stage.method.finite and stage.needs(self.structure))
        return stage._replace(budget=lambda _: BURST)

    def weights_from(self, x: Array) -> Iterator[Array]:
        """Those that nearly support the start, those that balance the components' scales, then others."""
        cone = self.problem.cone
        if self.fixed is not None or cone.m == 1:
            yield cone.center if self.fixed is None else self.fixed
            return
        error = self.run.check()
        assert self.judge.last is not None
        supporting = self.judge.last.certificate.weights
        self.settle()
        if supporting is not None and error <= 1e-3 * max(norm_inf(x), 1.0):
            yield supporting
        middle = cone.center
        with suppress(EvaluationError, EmptySetError):
            vertices = scaled_vertices(LocalModel(self.problem, x, self.problem.region, self.judge.tol))
            if vertices is not None:
                middle = vertices.mean(axis=0) / (vertices.mean(axis=0) @ cone.e)
        yield middle
        for other in islice(cycle(cone.base(6)[::-1]), 30):
            yield middle
            yield other

    def approach(self, stage: Stage, x: Array, weights: Array) -> None:
        """One stage. After a first-order method, Newton's method goes on from where that ends."""
        self.attempt(stage.method, x, weights, stage.budget(self.structure))
        self.reached = self.run.x
        if (
            not stage.method.finite
            and self.structure.newton
            and self.endings[-1].status is not Status.DIVERGED
        ):
            self.attempt(NEWTON, self.run.x, weights)

    def attempt(self, method: Method, x: Array, weights: Array, most: float = np.inf) -> None:
        """One method; from a stationary point that is no solution, the search goes on at its witness."""
        patience = 100 if method.finite or self.structure.small or self.structure.newton else 1000
        for escape in range(_ESCAPES + 1):
            before = self.judge.refuted
            self.endings.append(self.run.attempt(method, x, weights, most, patience))
            self.settle(method)
            if self.endings[-1].status is Status.ITERATION_LIMIT:
                raise _Finished
            refuted = self.judge.refuted
            if (
                len(self.endings) >= _MOST_ATTEMPTS
                or refuted is None
                or (refuted is before and method is not NEWTON)
            ):
                return
            if refuted is not before:
                assert refuted.certificate.witness is not None
                back = escape and before and norm_inf(refuted.x - before.x) <= _SAME * self.judge.tol
                if back and method is not NEWTON:
                    return
                x, method, most = refuted.certificate.witness, self.burst.method, BURST
                method = NEWTON if self.structure.newton and not back else method
            elif escape:  # Newton's method got nowhere from the witness.
                method = self.burst.method
            else:
                return

    def settle(self, method: Method | None = None) -> None:
        """End the search if a point is certified, after Newton's method has polished it."""
        best = self.judge.best
        if best is None or not best.certificate.holds:
            return
        rough = method is not NEWTON and best.certificate.error > 1e-13 * max(norm_inf(best.x), 1.0)
        if rough and (self.structure.small or not self.structure.norms) and self.structure.cheap_newton:
            weights = best.certificate.weights if self.fixed is None else self.fixed
            assert weights is not None
            self.run.attempt(NEWTON, best.x, weights, 200)
        raise _Finished
