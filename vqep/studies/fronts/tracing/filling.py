"""Filling the gaps between the members of a front.

The members are the certified points found so far. With m = 2 objectives the front is a curve, and with more
a surface. It may fall into pieces, with breaks between them. Distances are shares of the front's extent, and
the spacing is the distance between neighbours that the finished front will have.

The widest gaps are halved until the front's shape is known. Halving to the end would leave some gaps twice as
wide as others, so the remaining members are then placed all at once: at equal distances along a curve, and by
Lloyd's iteration on a surface.
"""

import numpy as np
from scipy.spatial.distance import cdist

from spaces.numerics.arrays import Array, Index
from spaces.numerics.sampler import Sampler
from vqep.studies.fronts.tracing.neighbours import MOST_BULGE, Neighbours, Pair
from vqep.studies.fronts.tracing.spacing import divisions, spread_among
from vqep.studies.fronts.tracing.stepper import Stepper

# The share of the points that finds the shape of the front. More would leave fewer to be placed evenly.
_COARSE_SHARE = 0.3
# The middle of the longest gap is half its length from any member. One round halves the gaps whose middles
# have almost as much room.
_WIDE_GAP = 0.35
_THINNEST_BOX = 1e-3  # The least side of the box between two members, as a share of its diagonal.

# A new member may lie so many times nearer to another than it was meant to, since steps do not end exactly
# where they aim.
_CROWDING = 3
_CROWDING_ON_CURVE = 4

# The mixtures that model a surface: enough for Lloyd's cells to have means, but each costs a value of G.
_MIXTURES_PER_POINT = 30
_MOST_MIXTURES = 20_000
_MIXTURE_CONCENTRATION = 0.5  # Dirichlet's parameter. Below 1 it favours the edges, and so the front's rim.


class Filler:
    """Adds members between those that the archive has.

    Attributes:
        neighbours: the source of the gaps.
        has_scattered: whether the members of a surface have been placed all at once. That is done only once.
    """

    def __init__(self, stepper: Stepper) -> None:
        self.stepper = stepper
        self.archive = stepper.archive
        self.neighbours = Neighbours(stepper)
        self.has_scattered = False

    def fill(self) -> float:
        """Add one round of members. Returns the width of the gaps that may remain within a piece."""
        stepper = self.stepper
        if len(self.archive) < 2:
            return stepper.spacing
        pairs = self.neighbours.untried_pairs()  # The longest comes first.
        on_pieces = [pair for pair in pairs if pair.on_one_piece]
        across_breaks = [pair for pair in pairs if not pair.on_one_piece]
        missing = stepper.points - len(self.archive)
        coarse_count = _COARSE_SHARE * stepper.points

        if len(self.archive) < coarse_count:
            # The shape is not known yet.
            self._halve_widest(pairs, coarse_count)
        elif stepper.m == 2:
            if not across_breaks:
                self._divide_curve(on_pieces, missing)
                return stepper.spacing
            # The pieces must be followed to their ends before their lengths are known.
            for pair in across_breaks:
                self._bridge(pair)
        elif missing > coarse_count and not self.has_scattered:
            self._scatter_over_surface(missing)
            return stepper.spacing
        else:
            # On a surface, the last few members and those that the scattering missed go into the widest gaps.
            self._halve_widest(pairs, stepper.points)

        if on_pieces:
            return on_pieces[0].length
        return stepper.spacing

    def _halve_widest(self, pairs: list[Pair], most_members: float) -> None:
        """Bridge the gaps that are almost as wide as the first, until the archive has so many members."""
        for pair in pairs:
            if len(self.archive) >= most_members:
                break
            # A member that this round has added may already have filled the gap.
            middle = (pair.first.values + pair.second.values) / 2
            room = self.stepper.distances_to_members(middle[None])[0]
            if room >= _WIDE_GAP * pairs[0].length:
                self._bridge(pair)

    def _bridge(self, pair: Pair) -> None:
        """Seek a member between the two. Across a break, follow each one's piece as far as it goes."""
        stepper = self.stepper
        first, second, length, far_end = pair
        self.neighbours.mark_tried(pair)
        clearance = min(length / 2, stepper.spacing) / _CROWDING
        target = (first.values + second.values) / 2
        rows = stepper.criteria
        if stepper.m == 2:
            # Step along the other diagonal of the box between the two, since the front must cross it.
            box_sides = np.maximum(np.abs(rows @ (first.values - second.values)), _THINNEST_BOX * length)
            rows = rows * (length / box_sides)[:, None]
        if far_end is None:
            far_end = second.x

        found = stepper.step((first.x + far_end) / 2, target, clearance, rows)
        if found and pair.on_one_piece:
            return
        for start, other in ((first, second), (second, first)):
            stepper.step(start.x, target, clearance, rows)
            if not pair.on_one_piece:
                # The piece of one member may pass below the other member.
                stepper.step(start.x, other.values, stepper.spacing)

    def _divide_curve(self, pairs: list[Pair], count: int) -> None:
        """Share `count` new members among the stretches of a curve, at equal distances within each."""
        lengths = np.array([pair.length for pair in pairs])
        for pair, parts in zip(pairs, divisions(lengths, count)):
            first, second, length, far_end = pair
            assert far_end is not None
            for share in np.arange(1, parts) / parts:
                self.neighbours.mark_tried(pair)
                start = first.x + share * (far_end - first.x)
                target = first.values + share * (second.values - first.values)
                self.stepper.step(start, target, length / parts / _CROWDING_ON_CURVE)

    def _scatter_over_surface(self, count: int) -> None:
        """Spread `count` new members over a surface, which random mixtures of neighbours stand in for."""
        self.has_scattered = True
        stepper = self.stepper
        values = self.archive.values
        points = np.array([member.x for member in self.archive.members])
        places = stepper.places(values)
        distances = cdist(places, places)

        corners, shares = self._random_mixtures(distances)
        mixed_points = np.einsum("ij,ijk->ik", shares, points[corners])
        chords = np.einsum("ij,ijk->ik", shares, values[corners])
        mixed_values = stepper.objectives.each(mixed_points)
        # A mixture that bulges far above its corners joins different pieces, and is not near the front.
        bulges = ((mixed_values - chords) @ stepper.criteria.T).max(axis=1)
        widths = distances[corners[:, :1], corners].max(axis=1)
        (near_front,) = np.nonzero(bulges <= MOST_BULGE * widths)
        if not near_front.size:
            return
        chosen = spread_among(stepper.places(mixed_values[near_front]), places, count)
        for k in near_front[chosen]:
            room = stepper.distances_to_members(mixed_values[[k]])[0]
            stepper.step(mixed_points[k], mixed_values[k], room / _CROWDING)

    def _random_mixtures(self, distances: Array) -> tuple[Index, Array]:
        """Random points in simplices, each of which has a member and m - 1 of its 2 m nearest as corners.

        Returns the corners' indices and their shares, with one row for each point.
        """
        m = self.stepper.m
        sampler = Sampler()
        count = min(_MIXTURES_PER_POINT * self.stepper.points, _MOST_MIXTURES)
        nearest = np.argsort(distances, axis=1)[:, 1 : 2 * m + 1]
        first_corners = sampler.integers(len(distances), size=count)
        # Sorting random numbers gives each row a permutation of its own.
        ranks = sampler.random((count, nearest.shape[1])).argsort(axis=1)[:, : m - 1]
        corners = np.c_[first_corners, nearest[first_corners[:, None], ranks]]
        shares = sampler.dirichlet(np.full(corners.shape[1], _MIXTURE_CONCENTRATION), count)
        return corners, shares
