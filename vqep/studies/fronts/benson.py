"""Benson's outer approximation in its dual form, for linear and convex problems.

Each facet of the inner polyhedron gives a weight. The weighted minimum either confirms the facet or is a new
point beyond it. For a linear problem this ends with every vertex: Ehrgott, Löhne and Shao, "A dual variant of
Benson's outer approximation algorithm". For a convex one it goes on to a given gap: Löhne, Rudloff and Ulus,
"Primal and dual approximation algorithms for convex vector optimization problems".
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scalarization.cones import PolyhedralCone
from scalarization.functionals import Gerstewitz
from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EvaluationError, SubproblemError
from vqep.studies.fronts.archive import Archive
from vqep.studies.fronts.descent import Descent, Diverged, Goal
from vqep.studies.fronts.sandwich import Sandwich
from vqep.studies.fronts.steps import towards
from vqep.studies.fronts.weighted import DefaultSolver, Ray, by_highs
from vqep.verification.certificate import examine
from vqep.verification.certificate.convex_section import is_convex
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.weights import Weights

_INWARDS = (
    1e-3,
    1e-5,
    1e-7,
)  # Shares of a central weight, which lead from a weak solution to an efficient one.
_GENERATORS = 72  # Over m: those of the cone that stands for a curved one. Its facets grow quickly with m.
_MOST_POINTS = 100_000


class Benson:
    """Adds to the archive, and bounds its gap.

    A curved cone is replaced by a polyhedral one inside it, whose guarantee is the stronger.
    """

    def __init__(self, archive: Archive, cone: PolyhedralCone, start: Array) -> None:
        self.archive, self.G, self.problem, self.cone = archive, archive.objectives, archive.problem, cone
        self.linear = self.problem.bifunction.linear and self.problem.region.polyhedral
        self.sandwich, self.descent = Sandwich(cone, self.problem.cone.e), Descent(self.G, archive.tol)
        self.solver, self.points, self.start = (
            DefaultSolver(self.problem, cone, archive.tol),
            list[Array](),
            start,
        )
        self.tried: set[bytes] = set()
        self.failed = False  # Some weighted minimum could not be certified.
        self.bounded = False  # Every corner of C+ has its cut.
        self.exact = False  # Every facet is confirmed.

    @staticmethod
    def of(archive: Archive, seeds: list[Array]) -> Benson | None:
        """The scheme, if the objectives are shown convex under the cone. The seeds are points of K."""
        problem, cone = archive.problem, archive.problem.cone
        if not isinstance(cone, PolyhedralCone):
            cone = PolyhedralCone(cone.dual().extreme_weights(_GENERATORS // cone.m))
        for x in seeds:
            with suppress(EvaluationError):
                model = LocalModel(problem, x, problem.region, archive.tol)
                return Benson(archive, cone, x) if all(is_convex(model, c) for c in cone.vertices) else None
        return None

    def run(self, gap: float | None, points: int) -> None:
        """Go on to this gap. Without one, to every vertex of a linear front, or else to so many points."""
        sandwich = self.sandwich
        while not sandwich.values and not self.failed and sandwich.center is not None:
            self._visit(sandwich.center, np.inf)
        most = _MOST_POINTS if self.linear or gap is not None else points
        while sandwich.values and sandwich.center is not None:
            weights, levels = sandwich.facets(np.array(sandwich.values))
            chosen: Index = np.flatnonzero([self._key(c) not in self.tried for c in weights])
            self.exact = not chosen.size and not self.failed
            if self.bounded and not (self.linear and not gap):
                chosen = self._widest(weights, levels, chosen, gap)
            if not chosen.size or (self.failed and not self.bounded):
                return
            known, rays, slack = len(sandwich.values), len(sandwich.rays), sandwich.resolution(weights)
            for k in chosen:
                if self.bounded and len(sandwich.values) >= most:
                    return
                new = np.reshape(sandwich.values[known:], (-1, weights.shape[1]))
                passed = self.bounded and (new @ weights[k] < levels[k] - slack[k]).any()
                if not passed and (sandwich.rays[rays:] @ weights[k] >= 0).all():
                    self._visit(weights[k], levels[k] - slack[k])
            self.bounded |= not self.failed  # The facets of one point are the corners of C+.

    def gap(self) -> float:
        """The least t that is known to put every attainable value in conv(members) + C - t e."""
        archive, sandwich, cone = self.archive, self.sandwich, self.problem.cone
        if not self.bounded or archive.unbounded or not len(archive):
            return np.inf
        # A value that a member dominates is as good as a member; so is any other, once it is raised along e.
        height, raised = Gerstewitz(cone), []
        for v in sandwich.values:
            if cone.vertices is None or not archive.covers(v):
                raised.append(v + max(min(map(height, archive.values - v)), 0) * cone.e)
        if self.exact and not raised:
            return 0.0
        with suppress(SubproblemError):
            weights, levels = sandwich.facets(np.array([*archive.values, *raised]))
            gaps = levels - sandwich.lower_bounds(weights)
            return float(np.where(gaps > sandwich.resolution(weights), gaps, 0).max())
        return np.inf

    def keep_vertices(self) -> None:
        """Drop the values and the members that lie between others."""
        archive = self.archive
        if len(archive) and self.sandwich.center is not None and self.problem.cone.vertices is not None:
            values = np.array(self.sandwich.values)
            self.sandwich.values = list(values[self.sandwich.are_vertices(values)])
            vertices = self.sandwich.are_vertices(archive.values)
            archive.drop(member for member, vertex in zip(archive.members, vertices) if not vertex)

    def _key(self, c: Array) -> bytes:
        """The weight's leading digits, entry by entry."""
        return (c + 0.0).astype(np.float32).tobytes() + np.round(np.frexp(c)[0], 10).tobytes()

    def _widest(self, weights: Array, levels: Array, chosen: Index, gap: float | None) -> Index:
        """Those facets whose gap may be near the widest. Without a goal, gaps are shares of the extent."""
        slack = self.sandwich.resolution(weights[chosen])
        gaps = levels[chosen] - self.sandwich.lower_bounds(weights)[chosen]
        wide = gaps > np.maximum(slack, 0.0 if gap is None else 0.95 * gap)
        chosen, gaps = chosen[wide], (gaps / slack if gap is None else gaps)[wide]
        order = np.argsort(-gaps)
        return chosen[order[gaps[order] >= gaps.max(initial=0) / 3]]

    def _visit(self, c: Array, level: float) -> None:
        """Minimise under c for a cut, and keep the point if it lies below the level."""
        watch_clock()
        self.tried.add(self._key(c))
        try:
            x, checked = self._minimiser(c, level)
        except Ray as ray:
            self.archive.unbounded = True
            self.sandwich.add_ray(self.G.slopes(self.start) @ ray.direction)
            return
        except (Diverged, EvaluationError, SubproblemError) as error:
            self.archive.unbounded |= isinstance(error, Diverged)
            self.failed = True
            return
        values = self.G(x)
        self.sandwich.cuts.append((checked, float(checked @ values)))
        if c @ values < level:
            self._keep(x, values)
            with suppress(Diverged, EvaluationError, SubproblemError):
                self._represent(x, values, c)

    def _keep(self, x: Array, values: Array) -> None:
        self.points.append(x)
        self.sandwich.values.append(values)

    def _minimiser(self, c: Array, level: float) -> tuple[Array, Array]:
        """A checked minimiser, and the weight that it was checked under: c, but for the searcher's error.

        If it lies below the level, the archive has been offered it.
        """
        problem, archive = self.problem, self.archive
        inside = problem.cone.vertices is not None or problem.cone.dual().contains(c)
        if self.linear:
            x = by_highs(problem.region, c @ self.G.slopes(self.start))
            if inside and c @ self.G(x) < level and not archive.offer(x, c).holds:
                archive.offer(x, None)
            return x, c
        for x in self._proposals(c):
            certificate = archive.offer(x, c) if inside and c @ self.G(x) < level else None
            if not certificate:
                hint = Weights.about(problem.cone, c) if inside else c
                certificate = examine(problem, x, archive.tol, explain=False, weights=hint)
            if certificate.holds and certificate.weights is not None:
                return x, certificate.weights
        raise SubproblemError("no weighted minimum was certified")

    def _proposals(self, c: Array) -> Iterator[Array]:
        start = self.points[np.argmin(np.array(self.sandwich.values) @ c)] if self.points else self.start
        yield (start := self.descent(start, Goal.weighted(c, self.G(start))).x)
        yield self.solver(c, start)

    def _represent(self, x: Array, values: Array, c: Array) -> None:
        """For a minimiser that is not efficient, seek one that is, and is about as good."""
        archive, sandwich = self.archive, self.sandwich
        if archive.covers(values):
            return
        if self.problem.cone.vertices is None:
            rows = self.G.criteria * np.abs(sandwich.frame()[1]).max()
            landing = self.descent(x, towards(values, rows, rows))
            if not archive.offer(landing.x, landing.weights).holds:
                archive.offer(landing.x, None)
            return
        scaled = self.cone.vertices / sandwich.resolution(self.cone.vertices)[:, None]
        for share in _INWARDS:
            inner = c + share * sandwich.resolution(c) * scaled.mean(axis=0)
            y, _ = self._minimiser(inner / (inner @ sandwich.e), np.inf)
            self._keep(y, found := self.G(y))
            if c @ (found - values) <= sandwich.resolution(c):
                return
