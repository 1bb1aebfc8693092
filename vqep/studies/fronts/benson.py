"""Benson's outer approximation in its dual form, for linear and convex problems.

The objectives G are minimised over K under the ordering cone C. Weights c lie in its dual cone C+, whose
extreme weights are called its corners, and gaps are measured along a direction e inside C. The set G(K) + C
is kept between two polyhedra: the inner one is the hull of the values G(x) found so far, plus C, and the
outer one is cut out by the weighted minima. Minimisers are also offered to the archive, which keeps as its
members those that are certified efficient. The members are the front that the user gets.

Each facet c @ v >= level of the inner polyhedron gives a weight c. The minimum of c @ G over K either equals
the level, which confirms the facet, or is a new point beyond it. In both cases it cuts the outer polyhedron.
The gap of a facet is its level less the minimum of c over the outer polyhedron.

For a linear problem this ends with every vertex: Ehrgott, Löhne and Shao, "A dual variant of Benson's outer
approximation algorithm". For a convex one it goes on to a given gap: Löhne, Rudloff and Ulus, "Primal and
dual approximation algorithms for convex vector optimization problems".
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from scalarization.cones import PolyhedralCone
from scalarization.functionals import Gerstewitz
from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.effort import TooLarge
from spaces.numerics.errors import EvaluationError, SubproblemError
from vqep.studies.fronts.archive import Archive
from vqep.studies.fronts.clusters import clusters, hides_facets
from vqep.studies.fronts.descent.sqp import Descent
from vqep.studies.fronts.goals import Diverged, Goal
from vqep.studies.fronts.linear import Ray, have_same_values, linear_minimiser, vertex_errors
from vqep.studies.fronts.sandwich import RESOLUTION, Facets, Sandwich
from vqep.studies.fronts.weighted import DefaultSolver
from vqep.verification.certificate import examine
from vqep.verification.certificate.scope.convex_section import is_convex
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.weights import Weights

# The shares of a central weight that are added to a weight on the boundary of C+, so that its minimiser is
# efficient. A large share is easier on the solver, and a small one stays closer to the first minimum.
_INWARD_SHARES = (1e-3, 1e-5, 1e-7)

# Divided by m, the generators of the cone that stands for a curved one. Its facets grow quickly with m.
_GENERATOR_BUDGET = 72
_MOST_POINTS = 100_000  # Only a safeguard, where no number of points is asked for.

# Facets are refined to this share of the gap asked for, since the gap is measured anew at the end.
_GAP_MARGIN = 0.95
# One round visits the facets whose gap is within this factor of the widest. That saves computing a hull for
# each point, and still puts the points where they are needed most.
_WIDE_GAP_FACTOR = 3
_KEY_DECIMALS = 10  # Weights whose mantissas agree to so many decimals belong to one facet.


class Benson:
    """Adds to the archive, and bounds its gap.

    Attributes:
        archive, objectives, problem: the front so far, G, and the problem whose front it is.
        cone: the problem's cone. A curved one is replaced by a polyhedral one inside it, whose guarantee is
            the stronger.
        linear: whether the objectives are linear and K is a polyhedron.
        sandwich: the inner and the outer polyhedron.
        descent, solver: the fast search for a weighted minimum, and the one to fall back on.
        start: a point of K.
        points: the minimisers that gave the sandwich its values, which serve as warm starts.
        tried: the keys of the weights that have been visited.
        failed: whether some weighted minimum could not be certified.
        bounded: whether every corner of C+ has its cut, so that the gap is finite.
        exact: whether every facet is confirmed.
    """

    def __init__(self, archive: Archive, cone: PolyhedralCone, start: Array) -> None:
        self.archive = archive
        self.objectives = archive.objectives
        self.problem = archive.problem
        self.cone = cone
        self.linear = self.problem.bifunction.linear and self.problem.region.polyhedral
        self.sandwich = Sandwich(cone, self.problem.cone.e)
        self.descent = Descent(self.objectives, archive.tol)
        self.solver = DefaultSolver(self.problem, cone, archive.tol)
        self.start = start
        self.points: list[Array] = []
        self.tried: set[bytes] = set()
        self.failed = False
        self.bounded = False
        self.exact = False

    @staticmethod
    def of(archive: Archive, seeds: list[Array]) -> Benson | None:
        """The scheme, or None unless the objectives are shown convex. The seeds are points of K."""
        problem = archive.problem
        cone = problem.cone
        if not isinstance(cone, PolyhedralCone):
            cone = PolyhedralCone(cone.dual().extreme_weights(_GENERATOR_BUDGET // cone.m))
        # Any seed at which the slopes are defined will do.
        for x in seeds:
            with suppress(EvaluationError):
                model = LocalModel(problem, x, problem.region, archive.tol)
                if all(is_convex(model, weights) for weights in cone.vertices):
                    return Benson(archive, cone, x)
                return None
        return None

    def run(self, gap: float | None, points: int) -> None:
        """Visit the facets of the inner polyhedron in rounds, until the front is fine enough.

        Args:
            gap: the widest gap to leave. With None or 0, a linear front is followed to its last vertex.
            points: the number of values at which to stop, if the problem is not linear and `gap` is None.
        """
        sandwich = self.sandwich
        self._find_first_value()
        most_points = points
        if self.linear or gap is not None:
            most_points = _MOST_POINTS
        wants_every_vertex = self.linear and not gap

        # Without a center, G is unbounded in so many directions that no inner weight has a minimum.
        while sandwich.values and sandwich.center is not None:
            facets = self._facets()
            chosen = np.flatnonzero([_key(weights) not in self.tried for weights in facets.weights])
            self.exact = not chosen.size and not self.failed
            if self.bounded and not wants_every_vertex:
                chosen = self._widest(facets, chosen, gap)
            cannot_be_bounded = self.failed and not self.bounded
            if not chosen.size or cannot_be_bounded:
                return
            if not self._visit_facets(facets, chosen, most_points):
                return
            # The first round has only one point, and the facets of one point are the corners of C+.
            if not self.failed:
                self.bounded = True

    @cached_property
    def _slopes(self) -> Array:
        """The gradients of linear objectives, one a row."""
        return self.objectives.slopes(self.start)

    def _clusters(self) -> list[Index]:
        """For a linear problem, the groups of values that lie too close together for the whole hull."""
        if not self.linear:
            return []
        corners = self.cone.vertices
        errors = vertex_errors(np.array(self.points)) @ (np.abs(corners) @ np.abs(self._slopes)).T
        return list(clusters(self._levels(), errors))

    def _levels(self) -> Array:
        """The products of the values, one a row, with the corners of C+."""
        return np.array(self.sandwich.values) @ self.cone.vertices.T

    def _facets(self) -> Facets:
        """The facets of the inner polyhedron, with those that only the hull of a cluster shows."""
        values = np.array(self.sandwich.values)
        weights, levels = self.sandwich.facets(values)
        for rows in self._clusters():
            cluster_weights = self.sandwich.restricted_to(values[rows]).facets(values[rows]).weights
            weights = np.r_[weights, cluster_weights]
            levels = np.r_[levels, (cluster_weights @ values.T).min(axis=1)]
        return Facets(weights, levels)

    def _find_first_value(self) -> None:
        """Minimise under the central weight. A ray may come of it, which moves the center for a new try."""
        sandwich = self.sandwich
        while not sandwich.values and not self.failed and sandwich.center is not None:
            self._visit(sandwich.center, np.inf)

    def _widest(self, facets: Facets, untried: Index, wanted_gap: float | None) -> Index:
        """The indices of the untried facets whose gaps are too wide and near the widest, widest first."""
        resolution = self.sandwich.resolution(facets.weights[untried])
        gaps = facets.levels[untried] - self.sandwich.lower_bounds(facets.weights)[untried]
        if wanted_gap is None:
            is_wide = gaps > resolution
            # The resolution is a share of the front's extent, so this frees the choice from the units of G.
            gaps = gaps / resolution
        else:
            is_wide = gaps > np.maximum(resolution, _GAP_MARGIN * wanted_gap)
        wide = untried[is_wide]
        gaps = gaps[is_wide]
        order = np.argsort(-gaps)
        is_near_widest = gaps[order] >= gaps.max(initial=0) / _WIDE_GAP_FACTOR
        return wide[order[is_near_widest]]

    def _visit_facets(self, facets: Facets, chosen: Index, most_points: int) -> bool:
        """One round over the chosen facets. Returns False if it ended early, at `most_points`."""
        sandwich = self.sandwich
        values_before = len(sandwich.values)
        rays_before = len(sandwich.rays)
        resolution = sandwich.resolution(facets.weights)
        for k in chosen:
            if self.bounded and len(sandwich.values) >= most_points:
                return False
            weights = facets.weights[k]
            level = facets.levels[k] - resolution[k]
            # A value or a ray from this round may already have cut the facet off. But in the first round
            # the corners of C+ need their cuts, whatever values are found.
            new_values = np.reshape(sandwich.values[values_before:], (-1, weights.size))
            if self.bounded and (new_values @ weights < level).any():
                continue
            if (sandwich.rays[rays_before:] @ weights >= 0).all():
                self._visit(weights, level)
        return True

    def _visit(self, weights: Array, level: float) -> None:
        """Minimise under these weights for a cut, and keep the point if it lies below the level."""
        watch_clock()
        self.tried.add(_key(weights))
        try:
            x, certified_weights = self._minimiser(weights, level)
        except Ray as ray:
            self.archive.mark_unbounded()
            self.sandwich.add_ray(self._slopes @ ray.direction)
            return
        except Diverged:
            self.archive.mark_unbounded()
            self.failed = True
            return
        except (EvaluationError, SubproblemError):
            self.failed = True
            return
        values = self.objectives(x)
        self.sandwich.add_cut(certified_weights, values)
        if self._widens_hull(x, bool(weights @ values < level)):
            self._keep(x, values)
            with suppress(Diverged, EvaluationError, SubproblemError):
                self._find_efficient_substitute(x, values, weights)

    def _widens_hull(self, x: Array, is_below_level: bool) -> bool:
        """Whether a minimiser is worth keeping, given whether it lies clearly beyond the facet."""
        if not self.linear or not self.points:
            return is_below_level
        # "Clearly" is a share of the front's extent, which one distant vertex can blow up. But vertices are
        # finitely many, so every new one can be kept.
        return not have_same_values(self._slopes, x, np.array(self.points)).any()

    def _keep(self, x: Array, values: Array) -> None:
        self.points.append(x)
        self.sandwich.add_value(values)

    def _minimiser(self, weights: Array, level: float) -> tuple[Array, Array]:
        """A checked minimiser of weights @ G. If it lies below the level, it is offered to the archive.

        Args:
            level: what weights @ G must fall below for the point to widen the inner polyhedron. With
                infinity, any minimiser does.

        Returns:
            The point, and the weights under which it was checked. They differ from those asked for by no
            more than the error of the search.
        """
        problem = self.problem
        archive = self.archive
        # A curved cone has no `vertices`. The one that stands for it is smaller, so its dual holds weights
        # outside C+. Their minimisers give cuts, but need not be efficient.
        in_dual_cone = problem.cone.vertices is not None or problem.cone.dual().contains(weights)

        def may_be_member(x: Array) -> bool:
            return in_dual_cone and self._widens_hull(x, bool(weights @ self.objectives(x) < level))

        if self.linear:
            x = linear_minimiser(problem.region, self._slopes, weights, self._tie_break(weights))
            if may_be_member(x):
                self._offer(x, weights)
            return x, weights
        for x in self._proposals(weights):
            certificate = None
            if may_be_member(x):
                certificate = archive.offer(x, weights)
            if certificate is None or not certificate.holds:
                # A cut needs only a weak solution. As `Weights`, the hint may be corrected within its face
                # of C+.
                hint: Array | Weights = weights
                if in_dual_cone:
                    hint = Weights.about(problem.cone, weights)
                certificate = examine(problem, x, archive.tol, explain=False, weights=hint)
            if certificate.holds and certificate.weights is not None:
                return x, certificate.weights
        raise SubproblemError("no weighted minimum was certified")

    def _tie_break(self, weights: Array) -> Array | None:
        """The weights that choose among the minimisers, or None if all of them are efficient.

        Under a weight on the boundary of C+ the minimisers reach along an edge of C, as far as the bounds let
        them. A point out there is dominated, and would only stretch the frame.
        """
        edges = self.cone.generators
        if (edges @ weights > RESOLUTION * (np.abs(edges) @ np.abs(weights))).all():
            return None
        return self.sandwich.center

    def _proposals(self, weights: Array) -> Iterator[Array]:
        """The descent's minimiser from the best known point and, only if it is asked for, that of `solve`."""
        start = self.start
        if self.points:
            start = self.points[np.argmin(np.array(self.sandwich.values) @ weights)]
        descended = self.descent(start, Goal.weighted(weights, self.objectives(start))).x
        yield descended
        yield self.solver(weights, descended)

    def _offer(self, x: Array, weights: Array | None) -> None:
        """Offer x to the archive. If it fails under these weights, the certificate seeks its own."""
        if not self.archive.offer(x, weights).holds:
            self.archive.offer(x, None)

    def _find_efficient_substitute(self, x: Array, values: Array, weights: Array) -> None:
        """If the minimiser x did not become a member, seek an efficient point that is about as good."""
        sandwich = self.sandwich
        if self.archive.covers(values):
            return
        if self.problem.cone.vertices is None:
            # The weights may lie outside the dual of a curved cone, so step from x onto the true front.
            criteria = self.objectives.criteria * np.abs(sandwich.frame().matrix).max()
            candidate = self.descent(x, Goal.tilted(values, criteria, criteria))
            self._offer(candidate.x, candidate.weights)
            return
        # The resolution is proportional to the front's extent, so it puts all weights in the same units.
        corners = self.cone.vertices / sandwich.resolution(self.cone.vertices)[:, None]
        for share in _INWARD_SHARES:
            inner = weights + share * sandwich.resolution(weights) * corners.mean(axis=0)
            substitute, _ = self._minimiser(inner / (inner @ sandwich.e), np.inf)
            substitute_values = self.objectives(substitute)
            self._keep(substitute, substitute_values)
            if weights @ (substitute_values - values) <= sandwich.resolution(weights):
                return

    def gap(self) -> float:
        """The least t that is known to put every attainable value in conv(members) + C - t e."""
        archive = self.archive
        sandwich = self.sandwich
        if not self.bounded or archive.unbounded or not len(archive):
            return np.inf
        raised = self._raised_values()
        cluster_rows = self._clusters()
        if self.exact and not raised and not any(hides_facets(self._levels(), rows) for rows in cluster_rows):
            return 0.0
        try:
            weights, levels = sandwich.facets(np.array([*archive.values, *raised]))
            gaps = levels - sandwich.lower_bounds(weights)
        except TooLarge:
            raise  # The report names this cause.
        except SubproblemError:
            return np.inf
        resolution = sandwich.resolution(weights)
        if cluster_rows:
            # The front is known to have detail that this hull does not show.
            return float((np.maximum(gaps, 0) + resolution).max())
        return float(np.where(gaps > resolution, gaps, 0).max())

    def _raised_values(self) -> list[Array]:
        """The sandwich's values that no member covers, each raised along e until a member does.

        They then lie in conv(members) + C, so they may join the members in the hull that bounds the gap.
        Under a curved cone every value is taken, since it may widen the hull under the smaller cone.
        """
        cone = self.problem.cone
        height = Gerstewitz(cone)
        raised = []
        for values in self.sandwich.values:
            if cone.vertices is None or not self.archive.covers(values):
                watch_clock()
                least_rise = min(height(difference) for difference in self.archive.values - values)
                raised.append(values + max(least_rise, 0) * cone.e)
        return raised

    def keep_vertices(self) -> None:
        """Drop the values and the members that lie between others."""
        archive = self.archive
        sandwich = self.sandwich
        if not len(archive) or sandwich.center is None or self.problem.cone.vertices is None:
            return
        values = np.array(sandwich.values)
        are_vertices = sandwich.are_vertices(values)
        for rows in self._clusters():
            are_vertices[rows] |= sandwich.restricted_to(values[rows]).are_vertices(values[rows])
        between = {value.tobytes() for value in values[~are_vertices]}
        archive.drop(member for member in archive.members if member.values.tobytes() in between)
        sandwich.keep_values(are_vertices)
        self.points = [x for x, is_vertex in zip(self.points, are_vertices) if is_vertex]


def _key(weights: Array) -> bytes:
    """The leading digits of each entry, by which a facet is recognised when the hull is computed anew."""
    # Single precision holds the magnitudes, and the mantissas hold more digits. Adding 0 turns -0 into 0.
    magnitudes = (weights + 0.0).astype(np.float32)
    mantissas, _ = np.frexp(weights)
    return magnitudes.tobytes() + np.round(mantissas, _KEY_DECIMALS).tobytes()
