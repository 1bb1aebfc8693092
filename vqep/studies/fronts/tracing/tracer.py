"""The search that covers a front which need not be convex or connected.

The members of the archive are the certified efficient points found so far. Samples are feasible points whose
values are known, but which are not certified. The criteria are the extreme weights of the dual cone, so under
the orthant the single objectives, and an end of the front minimises one of them. Distances are between
values, with each criterion as a share of the front's extent. The spacing is the distance between neighbours
that the finished front will have, and a clearance is the least that a new member must keep from the others.

The search finds the ends, and steps onto the front from a few starts. Then it repeats four things, until they
have nothing left to try or the budget of descents is spent:

1. Replace the members that a later sample dominates.
2. Seek an end anew if a sample has beaten it.
3. Fill the gaps between neighbours.
4. Descend from the samples that lie far from all members, since they may show new pieces.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.numerics.stalls import StallCounter
from vqep.studies.fronts.archive import Archive, Member
from vqep.studies.fronts.tracing.ends import Ends
from vqep.studies.fronts.tracing.filling import Filler
from vqep.studies.fronts.tracing.spacing import most_crowded
from vqep.studies.fronts.tracing.stepper import Stepper

_LEAST_POINTS = 24  # A smaller front is chosen from so many points, since fewer would not explore it.

# The first steps look for pieces that the ends do not lead to. So they are few, and are kept far apart.
_STARTS = 8
_START_CLEARANCE = 0.1

# The spacing is divided by these.
_REPLACEMENT_CLEARANCE = 3  # A member that replaces another may lie closer to its neighbours than is usual.
_NOTABLE_GAIN = 100  # A sample that gains less on some member is not worth a descent.

_GAIN_WITHOUT_MEMBERS = 1e100  # Above any true gain.


class Tracer:
    """Adds to the archive until it holds `points` members.

    Attributes:
        seeds: points of K to start from.
        points: how many members are wanted.
        stepper: descends from a point onto the front, and keeps the samples and the budget.
        ends, filler: the searches for the ends, and for members between neighbours.
        explored: the values of the samples from which new pieces have been sought.
    """

    def __init__(self, archive: Archive, seeds: Sequence[Array], points: int) -> None:
        self.archive = archive
        self.seeds = seeds
        self.points = points
        self.stepper = Stepper(archive, seeds, max(points, _LEAST_POINTS))
        self.ends = Ends(self.stepper)
        self.filler = Filler(self.stepper)
        self.explored: list[Array] = []

    def run(self) -> None:
        """Cover the front. Even if this is cut short, no known point dominates a member afterwards."""
        stepper = self.stepper
        try:
            self.ends.update()
            for x in self.seeds[:_STARTS]:
                with suppress(EvaluationError):
                    stepper.step(x, stepper.objectives(x), _START_CLEARANCE)
            while stepper.descents_left > 0:
                state_before = (stepper.descents_left, self.filler.has_scattered)
                self._replace_refuted()
                self.ends.update()
                gap_width = self.filler.fill()
                self._explore(gap_width)
                # A round that has tried nothing would only be repeated.
                if (stepper.descents_left, self.filler.has_scattered) == state_before:
                    break
        finally:
            self.archive.drop(self._refuted())
            self._drop_surplus()

    def _refuted(self) -> list[Member]:
        """The members that a sample dominates."""
        samples = self.stepper.samples
        return [member for member in self.archive.members if len(samples.dominating(member.values))]

    def _replace_refuted(self) -> None:
        """Drop each member that a sample dominates, and step onto the front from that sample."""
        stepper = self.stepper
        refuted = self._refuted()
        self.archive.drop(refuted)
        for member in refuted:
            # The replacement of an earlier member may serve for this one too.
            if self.archive.covers(member.values):
                continue
            dominating = stepper.samples.dominating(member.values)
            if len(dominating):
                stepper.step(dominating[0], member.values, stepper.spacing / _REPLACEMENT_CLEARANCE)

    def _drop_surplus(self) -> None:
        """Thin the members out to the number that is wanted."""
        archive = self.archive
        surplus = len(archive) - self.points
        if surplus > 0:
            crowded = most_crowded(self.stepper.places(archive.values), surplus)
            archive.drop([archive.members[k] for k in crowded])

    def _explore(self, gap_width: float) -> None:
        """Seek new pieces of the front, from the remote samples that gain most.

        The gain of a sample on a member is the most by which it is lower in any criterion. Its gain on the
        front is the least of these, which is positive just if no member is as good in every criterion.

        Args:
            gap_width: a sample that is no further than this from a member may only lie in a known gap.
        """
        stepper = self.stepper
        archive = self.archive
        # An unbounded front would lead the search on for ever.
        if archive.unbounded and len(archive) > 1:
            return
        if not len(stepper.samples.points):
            return
        remoteness = max(gap_width, stepper.spacing)
        points, levels = self._remote_samples(remoteness)
        gains = np.full(len(levels), _GAIN_WITHOUT_MEMBERS)
        for member_levels in archive.values @ stepper.criteria.T:
            gains = np.minimum(gains, (member_levels - levels).max(axis=1))

        misses = StallCounter()  # It is never reset, so one round wastes at most m steps.
        least_gain = stepper.spacing / _NOTABLE_GAIN
        while gains.max(initial=0) > least_gain and misses.count < stepper.m and stepper.descents_left > 0:
            best = int(gains.argmax())
            # The samples around this one would lead to the same piece.
            distances = stepper.place_scale * cdist(levels, levels[[best]])[:, 0]
            gains[distances <= gap_width] = 0
            values = value_or_nan(stepper.objectives, points[best])
            if not np.isfinite(values).all():
                continue
            self.explored.append(values)
            if stepper.step(points[best], values, remoteness / 2):
                member_levels = stepper.criteria @ archive.values[-1]
                gains = np.minimum(gains, (member_levels - levels).max(axis=1))
            else:
                misses.stalled()

    def _remote_samples(self, remoteness: float) -> tuple[Array, Array]:
        """The samples that lie further than this from all members and from all samples explored before.

        Returns their points, and their levels under the scaled criteria.
        """
        stepper = self.stepper
        levels = stepper.samples.levels * stepper.criterion_scales()
        known_values = np.array([*self.archive.values, *self.explored]).reshape(-1, stepper.m)
        known_levels = known_values @ stepper.criteria.T
        distances = stepper.place_scale * cdist(levels, known_levels).min(axis=1, initial=np.inf)
        is_remote = distances > remoteness
        return stepper.samples.points[is_remote], levels[is_remote]
