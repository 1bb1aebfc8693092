"""Which members of a front are neighbours, and whether they lie on one piece of it.

The members are the certified points found so far, and G holds the m objectives. The criteria are the extreme
weights of the dual cone, each divided by the front's extent under it. Distances are between places, which are
the members' values under these criteria.

Two members p and q seem to share a piece if the point midway between them is almost on the front. The test
is the bulge: the greatest criterion of

    G((p + q) / 2) - (G(p) + G(q)) / 2,

which must be small beside the distance between the two.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from spaces.numerics.arrays import Array, Index
from spaces.numerics.errors import EvaluationError
from vqep.studies.fronts.archive import Member
from vqep.studies.fronts.goals import Diverged, Goal
from vqep.studies.fronts.tracing.stepper import Stepper

MOST_BULGE = 0.2
"""The bulge that one piece may have, as a share of the distance. It leaves room for a concave front."""

_NEIGHBOURS_PER_OBJECTIVE = 4  # On a surface, enough of the nearest members to surround each one.
# The ends of an edge are half its length from its middle. A member clearly nearer lies between them.
_EMPTY_MIDDLE = 0.4
_TWIN_ACCURACY = 1000  # A twin's values must be so many times nearer to the member's than the pair is long.


class Pair(NamedTuple):
    """Two neighbours on the front.

    Attributes:
        first, second: the members.
        length: the distance between them.
        far_end: a point with the values of the second on the piece of the first. As a rule that is the
            second's own x. It is None if the front seems to break between the two.
    """

    first: Member
    second: Member
    length: float
    far_end: Array | None

    @property
    def on_one_piece(self) -> bool:
        return self.far_end is not None


class Neighbours:
    """Lists the pairs of members between which a new one may be sought.

    Attributes:
        tried: the pairs between which that has been done.
        twins: for the pairs that have needed it, the result of `_twin`.
    """

    def __init__(self, stepper: Stepper) -> None:
        self.stepper = stepper
        self.archive = stepper.archive
        self.tried: set[frozenset[Member]] = set()
        self.twins: dict[tuple[Member, Member], Array | None] = {}

    def mark_tried(self, pair: Pair) -> None:
        """Leave this pair out of later lists."""
        self.tried.add(frozenset((pair.first, pair.second)))

    def untried_pairs(self) -> list[Pair]:
        """The untried pairs that have no other member between them, longest first."""
        stepper = self.stepper
        members = self.archive.members
        values = self.archive.values
        places = stepper.places(values)
        distances = cdist(places, places)
        edges = self._edges(places, distances)
        is_untried = [frozenset((members[i], members[j])) not in self.tried for i, j in edges]
        edges = edges[is_untried]
        if not len(edges):
            return []

        middles = np.array([(members[i].x + members[j].x) / 2 for i, j in edges])
        above_chords = stepper.objectives.each(middles) - values[edges].mean(axis=1)
        bulges = (above_chords @ stepper.criteria.T).max(axis=1)
        pairs = []
        for (i, j), bulge in zip(edges, bulges):
            far_end = None
            if bulge <= MOST_BULGE * distances[i, j]:
                far_end = members[j].x
            elif stepper.m == 2:
                # Another point with the second's values may still share a piece with the first. The search
                # for it costs a descent, and is made only on a curve.
                far_end = self._twin(members[i], members[j])
            pairs.append(Pair(members[i], members[j], distances[i, j], far_end))
        return sorted(pairs, key=lambda pair: -pair.length)

    def _edges(self, places: Array, distances: Array) -> Index:
        """The indices of neighbouring members, one pair a row."""
        m = self.stepper.m
        if m == 2:
            # The front is a curve, along which the first criterion rises.
            order = np.argsort(places[:, 0])
            return np.c_[order[:-1], order[1:]]
        nearest = np.argsort(distances, axis=1)[:, 1 : _NEIGHBOURS_PER_OBJECTIVE * m]
        owners = np.repeat(np.arange(len(places)), nearest.shape[1])
        near_edges = np.c_[owners, nearest.ravel()]
        # The spanning tree also joins clusters that lie far apart.
        tree_edges = np.transpose(minimum_spanning_tree(distances).nonzero())
        edges = np.unique(np.sort(np.r_[near_edges, tree_edges]), axis=0)
        room_at_middles = self.stepper.distances_to_members(self.archive.values[edges].mean(axis=1))
        lengths = distances[edges[:, 0], edges[:, 1]]
        return edges[room_at_middles >= _EMPTY_MIDDLE * lengths]

    def _twin(self, first: Member, second: Member) -> Array | None:
        """A point with the values of the second member on the piece of the first, or None.

        If the problem has a symmetry, neighbours on one piece of the front may lie far apart in x.
        """
        if (first, second) in self.twins:
            return self.twins[first, second]
        stepper = self.stepper
        criteria = stepper.criteria
        length = np.linalg.norm(stepper.places(first.values - second.values))
        twin = None
        with suppress(Diverged, EvaluationError):
            x = stepper.minimise(first.x, Goal.tilted(second.values, criteria, criteria)).x
            above_chord = stepper.objectives((first.x + x) / 2) - (first.values + second.values) / 2
            bulge = (criteria @ above_chord).max()
            mismatch = np.abs(criteria @ (stepper.objectives(x) - second.values)).max()
            if mismatch < length / _TWIN_ACCURACY and bulge <= MOST_BULGE * length:
                twin = x
        self.twins[first, second] = twin
        return twin
