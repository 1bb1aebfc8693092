"""Tests of the hypotheses in floating point, on seeded points of K."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np
import sympy

from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.differences import jacobian
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.sets.region import Region
from vqep.model.problem import Problem
from vqep.verification.audits.hypotheses import HYPOTHESES
from vqep.verification.audits.report import Finding, Status
from vqep.verification.proofs.checker.logic import AllOf, Formula, Sign
from vqep.verification.proofs.checker.orders import Order
from vqep.verification.proofs.deadline import remaining
from vqep.verification.proofs.search.floats import Floats

Points = dict[str, Array]
_VALUES = ("xx", "xy", "yx", "xz", "xm")
# A strict inequality counts when it holds by this share of the values' size, which rounding does not reach.
_MARGIN = 1e-7
_LARGEST_EIGENPROBLEM = 200
# The samples are kept, so their number times n is limited.
_MOST_ENTRIES = 5_000_000


class Samples:
    """Triples x, y, z of points of K at which f is defined, with its values there.

    There are fewer than `count` if they would take more than a third of the time, or too much memory.
    """

    def __init__(self, problem: Problem, count: int, seed: int) -> None:
        self.problem, self.random = problem, np.random.default_rng(seed)
        self.triples: list[Points] = []
        rows, error, reserve = [], None, remaining() * 2 / 3
        for x, y, z in islice(self._draw(), min(count, max(20, _MOST_ENTRIES // problem.n))):
            at = {"x": x, "y": y, "z": z, "m": (y + z) / 2}
            try:
                rows.append([problem.value(at[a], at[b]) for a, b in map(tuple, _VALUES)])
                self.triples.append(at)
            except EvaluationError as raised:
                error = raised
            if rows and remaining() < reserve:
                break
        if not rows:
            raise EvaluationError(f"f has no value at any sampled point of K. {error}")
        self.values = np.array(rows)
        self.unrefuted = Finding(Status.NOT_REFUTED, f"in {len(rows)} samples")

    def project(self, point: Array, region: Region | None = None) -> Array:
        """The nearest point of K, or of another region."""
        return PowerNorm(Euclidean(point.size)).project(region or self.problem.region, point)

    def _draw(self) -> Iterator[tuple[Array, Array, Array]]:
        region, random, n = self.problem.region, self.random, self.problem.n
        start = self.project(self.problem.start())
        low, high = (np.broadcast_to(end, n) for end in (region.lower, region.upper))
        corners, reserve = [start], remaining() * 3 / 4
        for reach in np.resize([1.0, 10.0, 100.0, 0.1], np.clip(_MOST_ENTRIES // n, 8, 60)):
            width = reach * (1 + np.abs(start))
            a, b = np.maximum(low, start - width), np.minimum(high, start + width)
            with suppress(SubproblemError):
                corners.append(self.project(a + (b - a) * random.uniform(-0.2, 1.2, n)))
            if remaining() < reserve:
                break
        pool = np.array(corners)

        def blend(point: Array, share: float) -> Array:
            return point + share * (pool[random.integers(len(pool))] - point)

        for x in (start, pool.mean(axis=0), *pool[1:3]):
            yield from self._along_curvature(x)
        while True:
            x = blend(pool[random.integers(len(pool))], random.choice([0.0, random.random()]))
            y = blend(x, random.choice([1.0, random.random(), 0.05]))
            yield x, y, blend(y, random.choice([1.0, 0.2]))

    def _along_curvature(self, x: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Steps in the directions where monotonicity and convexity are weakest, which chance would miss."""
        f, space, c = self.problem.bifunction, self.problem.space, self.problem.cone.center
        with suppress(EvaluationError, SubproblemError, np.linalg.LinAlgError):
            sections = f.sections(x, space)
            fields = (lambda u: c @ f.field(u, space), lambda u: c @ [part.partials(u) for part in sections])
            for field in fields if x.size <= _LARGEST_EIGENPROBLEM else ():
                slopes = jacobian(field, x)
                direction = (1 + np.abs(x).max()) * np.linalg.eigh(slopes + slopes.T)[1][:, 0]
                for step in (direction, direction / 100) if np.isfinite(direction).all() else ():
                    yield x, self.project(x + step), self.project(x - step)

    def breaking(self, name: str, order: Order, margin: float = _MARGIN) -> list[Points]:
        """The samples that break a hypothesis on f, by a margin relative to the size of its values."""
        hypothesis, m = HYPOTHESES[name], self.values.shape[2]
        table = {pair: sympy.symbols(f"{pair}:{m}") for pair in _VALUES}
        sizes = np.abs(self.values[:, 1:]).max(axis=1 if order.is_orthant else (1, 2), keepdims=True)
        own = (self.values / (sizes + 1e-300)).reshape(len(sizes), -1).T
        usual = (
            (self.values / (np.maximum(sizes, np.median(sizes, axis=0)) + 1e-300)).reshape(len(sizes), -1).T
        )

        def holds(formula: Formula) -> np.ndarray:
            if not isinstance(formula, Sign):
                return (np.all if isinstance(formula, AllOf) else np.any)(
                    [*map(holds, formula.parts)], axis=0
                )
            closed = formula.relation in ("<=", ">=")
            value = Floats([formula.expression], sum(table.values(), ()))(own if closed else usual)[0]
            value = (
                np.abs(value) if formula.relation == "!=" else -value if "<" in formula.relation else value
            )
            return value >= 0 if closed else value > margin

        found = [self.triples[i] for i in np.flatnonzero(holds(hypothesis.broken(order, table)))]
        points = [{p: at[p] for p in hypothesis.points} for at in found]
        return [at for at in points if "y" not in at or "z" in at or not np.allclose(at["x"], at["y"])]

    def outside(self) -> Iterator[Points]:
        """The sampled x that are not in T(x)."""
        for x in (at["x"] for at in self.triples):
            with suppress(EvaluationError):
                try:
                    if self.problem.feasible_set(x).violation(x) <= _MARGIN * (1 + np.abs(x).max()):
                        continue
                except EmptySetError:
                    pass
                yield {"x": x}

    def against(self, x: Array) -> Iterator[Array]:
        """The sampled y with f(y, x) outside -C, the farthest outside first."""
        scored = []
        for y in (at["y"] for at in self.triples[:300]):
            with suppress(EvaluationError):
                value = self.problem.value(y, x)
                scored.append((self.problem.cone.support(value) @ value, y))
        return (y for score, y in sorted(scored, key=lambda pair: -pair[0]) if score > 0)

    def conflicting(self) -> list[Array] | None:
        """Sampled y that leave no dual solution, if f is convex in y: then f(y, x) >= <F(y), x - y>."""
        problem, cuts = self.problem, []
        for y in (at["y"] for at in self.triples):
            with suppress(EvaluationError):
                rows = problem.cone.base() @ problem.bifunction.field(y, problem.space)
                cuts += [(row / np.linalg.norm(row), y) for row in rows if row.any()]
        if not cuts:
            return None
        A = np.array([row for row, _ in cuts])
        b = np.array([row @ y + 1e-5 * (1 + np.abs(y).max()) for row, y in cuts])
        x, chosen = self.triples[0]["x"], list[int]()
        with suppress(SubproblemError):
            while len(chosen) < 100 and (A @ x - b).max() > 1e-7:
                chosen.append(int(np.argmax(A @ x - b)))
                try:
                    x = self.project(x, problem.region.meet(Region.rows(A[chosen], b[chosen])))
                except EmptySetError:
                    return [cuts[i][1] for i in chosen]
        return None

    @cached_property
    def equilibrium(self) -> Array:
        """A guess at a solution over all of K, by extragradient steps on the middle weight of C+."""
        problem, x, step = self.problem, self.triples[0]["x"], 1e6

        def field(u: Array) -> Array:
            return problem.cone.center @ problem.bifunction.field(u, problem.space)

        with suppress(EvaluationError, SubproblemError):
            for _ in range(1500):
                y = self.project(x - step * (pull := field(x)))
                try:
                    moved, change = np.linalg.norm(y - x), np.linalg.norm((push := field(y)) - pull)
                except EvaluationError:
                    step /= 4
                    continue
                if step * change > 0.8 * moved:
                    step *= max(0.01, 0.7 * moved / (step * change))
                elif not moved / (1 + np.linalg.norm(x)) > 1e-12 or np.abs(y).max() > 1e12:
                    break
                else:
                    x, step = self.project(x - step * push), 1.05 * step
        return x
