"""Covering a front that need not be convex or connected: its ends first, then its gaps."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from vqep.studies.fronts.archive import Archive, Member
from vqep.studies.fronts.descent import Descent, Diverged, Goal, Landing
from vqep.studies.fronts.spacing import centres, crowded, divisions
from vqep.studies.fronts.steps import proximal_steps, scaled_criteria, towards
from vqep.verification.certificate.shared_samples import SharedSamples

_LEAST = 24  # A smaller front is chosen from so many points, since fewer would not explore it.
_STARTS = 8
_COARSE = 0.3  # The share of the points that finds the shape of the front.
_EFFORT = 12  # The most descents for each point asked for.
_ESCAPES = 12  # From a point that is refuted, so often the descent goes on at the witness.
_TIE = 1e-3  # A loss of this share of a gain may be only the tilt of a step.
_BULGE = 0.2  # Two points lie on one piece if their middle is no higher above their chord than this share.


class _Pair(NamedTuple):
    """Two neighbours on the front, and if they seem to share a piece, its point `across` from the first."""

    first: Member
    second: Member
    length: float
    across: Array | None

    @property
    def joined(self) -> bool:
        return self.across is not None


class Tracer:
    """Adds to the archive until it holds `points` members. Distances are shares of the front's extent."""

    def __init__(self, archive: Archive, seeds: Sequence[Array], points: int) -> None:
        self.archive, self.G, self.seeds, self.m = archive, archive.objectives, seeds, archive.problem.m
        self.wanted, self.points = points, max(points, _LEAST)
        self.descent, self.rivals = Descent(self.G, archive.tol), SharedSamples(self.G, seeds)
        self.left = _EFFORT * self.points + 100
        self.spacing = 1.4 * self.points ** (-1 / (self.m - 1))
        self.scaled = scaled_criteria(self.G, self.rivals.spread)
        self.tried: set[frozenset[Member]] = set()
        self.ends: dict[int, tuple[Array, Array | None, Member | None]] = {}
        self.twins: dict[tuple[Member, Member], Array | None] = {}
        self.ties: set[tuple[Member, Member]] = set()
        self.visited: list[Array] = []
        self.scattered = False

    def run(self) -> None:
        """Cover the front. Whenever this is cut short, no known point dominates a member."""
        try:
            self._find_ends()
            for x in self.seeds[:_STARTS]:
                with suppress(EvaluationError):
                    self.reach(x, self.G(x), 0.1)
            while self.left > 0:
                before = self.left, self.scattered
                self._replace_refuted()
                self._find_ends()
                self._explore(self._fill())
                if (self.left, self.scattered) == before:
                    break
        finally:
            self.archive.drop(self._refuted())
            if (extra := len(self.archive) - self.wanted) > 0:
                self.archive.drop(
                    self.archive.members[k] for k in crowded(self._places(self.archive.values), extra)
                )

    def reach(self, x: Array, target: Array, clearance: float, rows: Array | None = None) -> bool:
        """Step onto the front from x. Say if that gave a member, which must lie `clearance` from others."""
        with suppress(Diverged, EvaluationError):
            for _ in range(_ESCAPES):
                landing = self.land(x, towards(target, self.scaled if rows is None else rows, self.scaled))
                if (witness := self._offer(landing, clearance)) is None:
                    return bool(self.archive.members) and self.archive.members[-1].x is landing.x
                x, target, rows = witness, self.G(landing.x), None
        return False

    def land(self, x: Array, goal: Goal) -> Landing:
        """A local minimiser of the goal: by the descent, or if that cannot settle by the general routes."""
        self.left -= 1
        landing = self.descent(x, goal)
        kinked = any(section.has_kinks or section.is_opaque for section in self.G.sections)
        if landing.weights is None and (kinked or not self.descent.applies or self.rivals.region.functions):
            self.left -= 1
            return proximal_steps(self.G, landing.x, goal, self.archive.tol, 8)
        return landing

    def _offer(self, landing: Landing, clearance: float) -> Array | None:
        """Offer the archive a point, if it is new. Returns a better one that is known or comes to light."""
        (x, weights), archive = landing, self.archive
        if archive.covers(values := self.G(x)):
            return None
        if len(better := self.rivals.dominating(values)):
            return better[0]
        if weights is None or self._room(values[None])[0] < clearance:
            if self.rivals.region.violation(x) <= archive.tol / 1e6:
                self.rivals.add(x)
            return None
        certificate = archive.offer(x, weights, self.rivals.search)
        if not certificate.holds and certificate.witness is None:
            certificate = archive.offer(x, None, self.rivals.search)
        return certificate.witness

    def _places(self, values: Array) -> Array:
        return values @ self.scaled.T * (self.m / len(self.scaled)) ** 0.5

    def _room(self, values: Array) -> Array:
        """The distance from each row to the nearest member."""
        return cdist(self._places(values), self._places(self.archive.values)).min(axis=1, initial=np.inf)

    def _measure(self) -> None:
        """Take the members' extent as the unit of each criterion in which they differ."""
        if len(self.archive) > 1:
            extents, spread = np.ptp(self.archive.values @ self.G.criteria.T, axis=0), self.rivals.spread
            self.scaled = scaled_criteria(self.G, np.where(extents > 1e-7 * spread, extents, spread))

    def _find_ends(self) -> None:
        """Minimise each criterion, and each sum of all but one; again, once a rival has done better."""
        count, rivals = len(self.scaled), self.rivals
        shares = np.eye(count)[:: max(count // (2 * self.m), 1)]
        for k, share in enumerate(np.r_[shares, 1 - shares] if count == self.m > 2 else shares):
            if not len(rivals.points):
                return
            c = share @ self.scaled
            levels = rivals.levels @ (
                share * np.abs(self.scaled).sum(axis=1) / np.abs(self.G.criteria).sum(axis=1)
            )
            x = rivals.points[np.argmin(levels + 1e-6 * (rivals.levels / rivals.spread).sum(axis=1))]
            _, known, member = self.ends.get(k, (c, None, None))
            lost = member is not None and member not in self.archive.members
            beaten = known is not None and (lost or levels.min() < c @ known - self.spacing / 100)
            if k not in self.ends or (beaten and not self.archive.unbounded):
                self.ends[k] = c, *self._end(x, c)
        self._measure()
        for c, _, member in self.ends.values():
            if member is not None and member in self.archive.members:
                self._break_ties(member, c)

    def _break_ties(self, end: Member, c: Array) -> None:
        """A member that all but dominates an end may lie beside a second minimiser under c, which does."""
        members, losses = self.archive.members, (self.archive.values - end.values) @ self.scaled.T
        for k in np.flatnonzero(losses.max(axis=1) < -_TIE * losses.min(axis=1))[:1]:
            if (end, members[k]) not in self.ties:
                self.ties.add((end, members[k]))
                self._end(members[k].x, c)

    def _end(self, x: Array, c: Array) -> tuple[Array | None, Member | None]:
        """Seek the end under the weights c. Returns its values, and the member that stands for it."""
        archive, values = self.archive, None
        try:
            for _ in range(_ESCAPES):
                tilted = self.land(x, towards(self.G(x), c[None], self.scaled))
                exact = self.land(tilted.x, Goal.weighted(c, self.G(tilted.x)))
                values = self.G(exact.x)
                self._offer(exact, self.spacing / 100)
                if (witness := self._offer(tilted, self.spacing / 3)) is None:
                    break
                x = witness
        except Diverged:
            archive.unbounded = True
        except EvaluationError:
            return values, None
        return values, min(archive.members, key=lambda member: c @ member.values, default=None)

    def _refuted(self) -> list[Member]:
        return [member for member in self.archive.members if len(self.rivals.dominating(member.values))]

    def _replace_refuted(self) -> None:
        """Replace the members that a later rival dominates."""
        self.archive.drop(refuted := self._refuted())
        for member in refuted:
            if not self.archive.covers(member.values) and len(
                better := self.rivals.dominating(member.values)
            ):
                self.reach(better[0], member.values, self.spacing / 3)

    def _pairs(self) -> list[_Pair]:
        """The untried pairs with no other member between them, longest first."""
        members, values = self.archive.members, self.archive.values
        places = self._places(values)
        apart = cdist(places, places)
        if self.m == 2:
            order = np.argsort(places[:, 0])
            edges = np.c_[order[:-1], order[1:]]
        else:
            nearest = np.argsort(apart, axis=1)[:, 1 : 4 * self.m]
            edges = np.c_[np.repeat(np.arange(len(members)), nearest.shape[1]), nearest.ravel()]
            edges = np.unique(
                np.sort(np.r_[edges, np.transpose(minimum_spanning_tree(apart).nonzero())]), axis=0
            )
            edges = edges[self._room(values[edges].mean(axis=1)) >= 0.4 * apart[*edges.T]]
        edges = edges[[frozenset((members[i], members[j])) not in self.tried for i, j in edges]]
        if not len(edges):
            return []
        middles = self.G.each(np.array([(members[i].x + members[j].x) / 2 for i, j in edges]))
        joined = ((middles - values[edges].mean(axis=1)) @ self.scaled.T).max(axis=1) <= _BULGE * apart[
            *edges.T
        ]
        pairs = []
        for (i, j), one in zip(edges, joined):
            p, q = members[i], members[j]
            pairs.append(_Pair(p, q, apart[i, j], q.x if one else self._twin(p, q) if self.m == 2 else None))
        return sorted(pairs, key=lambda pair: -pair.length)

    def _twin(self, p: Member, q: Member) -> Array | None:
        """A point with the values of q on the piece of p, as a symmetry of the problem gives."""
        if (p, q) not in self.twins:
            self.twins[p, q], length = None, np.linalg.norm(self._places(p.values - q.values))
            with suppress(Diverged, EvaluationError):
                x = self.land(p.x, towards(q.values, self.scaled, self.scaled)).x
                bulge = self.scaled @ (self.G((p.x + x) / 2) - (p.values + q.values) / 2)
                if (
                    np.abs(self.scaled @ (self.G(x) - q.values)).max() < length / 1000
                    and bulge.max() <= _BULGE * length
                ):
                    self.twins[p, q] = x
        return self.twins[p, q]

    def _fill(self) -> float:
        """One round of new members. Returns the widest spacing that it found on a piece.

        Gaps are halved until the front's shape is known. The remaining members are then placed all at once.
        """
        if len(self.archive) < 2:
            return self.spacing
        pairs, missing = self._pairs(), self.points - len(self.archive)
        joined, broken = ([pair for pair in pairs if pair.joined == kind] for kind in (True, False))
        known = len(self.archive) >= _COARSE * self.points
        if self.m == 2 and known:
            for pair in broken:
                self._bridge(pair)
            if not broken:
                self._divide(joined, missing)
                return self.spacing
        elif known and missing > _COARSE * self.points and not self.scattered:
            self._scatter(missing)
            return self.spacing
        else:
            for pair in pairs:
                if len(self.archive) >= (self.points if known else _COARSE * self.points):
                    break
                room = self._room((pair.first.values + pair.second.values)[None] / 2)[0]
                if room >= 0.35 * pairs[0].length:
                    self._bridge(pair)
        return joined[0].length if joined else self.spacing

    def _bridge(self, pair: _Pair) -> None:
        """Seek a member between the two. Across a break, follow each one's piece as far as it goes."""
        p, q, clearance = pair.first, pair.second, min(pair.length / 2, self.spacing) / 3
        self.tried.add(frozenset((p, q)))
        target, rows = (p.values + q.values) / 2, self.scaled
        if self.m == 2:  # Along the diagonal of their box, which the front must cross.
            rows = (
                rows
                * (pair.length / np.maximum(np.abs(rows @ (p.values - q.values)), 1e-3 * pair.length))[
                    :, None
                ]
            )
        middle = (p.x + (q.x if pair.across is None else pair.across)) / 2
        if self.reach(middle, target, clearance, rows) and pair.joined:
            return
        for start, other in ((p, q), (q, p)):
            self.reach(start.x, target, clearance, rows)
            if not pair.joined:  # Its piece may pass below the other point.
                self.reach(start.x, other.values, self.spacing)

    def _divide(self, pairs: list[_Pair], count: int) -> None:
        """Share so many new members among the stretches of a curve."""
        for (p, q, length, across), parts in zip(
            pairs, divisions(np.array([pair.length for pair in pairs]), count)
        ):
            assert across is not None
            for t in np.arange(1, parts) / parts:
                self.tried.add(frozenset((p, q)))
                self.reach(p.x + t * (across - p.x), p.values + t * (q.values - p.values), length / parts / 4)

    def _scatter(self, count: int) -> None:
        """Spread so many new members over a surface, of which mixtures of neighbours are a model."""
        self.scattered, random, values = True, np.random.default_rng(0), self.archive.values
        points, places = np.array([member.x for member in self.archive.members]), self._places(values)
        apart, size = cdist(places, places), min(30 * self.points, 20_000)
        neighbours = np.argsort(apart, axis=1)[:, 1 : 2 * self.m + 1]
        first = random.integers(len(points), size=size)
        others = random.random((size, neighbours.shape[1])).argsort(axis=1)[:, : self.m - 1]
        corners = np.c_[first, neighbours[first[:, None], others]]
        shares = random.dirichlet(np.full(corners.shape[1], 0.5), size)
        mixed, chords = (np.einsum("ij,ijk->ik", shares, table[corners]) for table in (points, values))
        found = self.G.each(mixed)
        bulges = ((found - chords) @ self.scaled.T).max(axis=1)
        (kept,) = np.nonzero(bulges <= _BULGE * apart[first[:, None], corners].max(axis=1))
        for k in kept[centres(self._places(found[kept]), places, count)] if kept.size else ():
            self.reach(mixed[k], found[k], self._room(found[[k]])[0] / 3)

    def _explore(self, spacing: float) -> None:
        """Descend from the rivals that lie far from all members and gain most: they show new pieces."""
        rivals, misses = self.rivals, 0
        if self.archive.unbounded and len(self.archive) > 1 or not len(rivals.points):
            return
        factors = np.abs(self.scaled).sum(axis=1) / np.abs(self.G.criteria).sum(axis=1)
        points, levels = rivals.points, rivals.levels * factors
        unit = (self.m / len(self.scaled)) ** 0.5
        known = np.array([*self.archive.values, *self.visited]).reshape(-1, self.m) @ self.scaled.T
        far = unit * cdist(levels, known).min(axis=1, initial=np.inf) > max(spacing, self.spacing)
        points, levels = points[far], levels[far]
        gains = np.full(len(levels), 1e100)
        for row in self.archive.values @ self.scaled.T:
            gains = np.minimum(gains, (row - levels).max(axis=1))
        while gains.max(initial=0) > self.spacing / 100 and misses < self.m and self.left > 0:
            k = int(gains.argmax())
            gains[unit * cdist(levels, levels[[k]])[:, 0] <= spacing] = 0
            if np.isfinite(values := value_or_nan(self.G, points[k])).all():
                self.visited.append(values)
                if self.reach(points[k], values, max(spacing, self.spacing) / 2):
                    gains = np.minimum(gains, (self.scaled @ self.archive.values[-1] - levels).max(axis=1))
                else:
                    misses += 1
