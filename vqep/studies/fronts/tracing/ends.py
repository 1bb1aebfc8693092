"""The ends of a front: the minimisers of single criteria. They give the front its extent.

The criteria are the extreme weights of the dual cone, so under the orthant the single objectives. Members are
the certified points of the front, and samples are other feasible points. A level is a criterion's value.

The minimiser of one criterion may be only weakly efficient. So each end is sought twice. The criterion is
first tilted, by adding a little of all criteria, which gives an efficient point close to the end. From there
the plain criterion gives the end itself.
"""

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from vqep.studies.fronts.archive import Member
from vqep.studies.fronts.goals import Diverged, Goal
from vqep.studies.fronts.tracing.stepper import MOST_RESTARTS, Stepper

_TIE_BREAK = 1e-6  # The share of all criteria that decides between samples with equal levels in one.
_NEAR_TIE = 1e-3  # A loss of this share of a gain may be due only to the tilt of a step.

# The spacing is divided by these. An exact end is welcome almost anywhere, but its tilted stand-in only where
# it does not crowd the end.
_EXACT_END_CLEARANCE = 100
_TILTED_END_CLEARANCE = 3
_NOTABLE_GAIN = 100  # A sample that beats an end by less is not worth a new search.


class _End(NamedTuple):
    """The result of the search for one end.

    Attributes:
        weights: those of the sum that was minimised.
        values: the objectives at the minimiser, or None if none was found.
        member: the member that is lowest under the weights, or None.
    """

    weights: Array
    values: Array | None
    member: Member | None


class Ends:
    """Finds the ends, and finds them anew when later samples do better.

    Attributes:
        found: the last result for each mixture of the criteria, by the mixture's index.
        tried_ties: the pairs of an end and a member from which a tie has been tested.
    """

    def __init__(self, stepper: Stepper) -> None:
        self.stepper = stepper
        self.archive = stepper.archive
        self.found: dict[int, _End] = {}
        self.tried_ties: set[tuple[Member, Member]] = set()

    def update(self) -> None:
        """Seek each end that is missing or outdated, starting from the best sample, and rescale the front."""
        stepper = self.stepper
        samples = stepper.samples
        for index, mixture in enumerate(self._mixtures()):
            if not len(samples.points):
                return
            weights = mixture @ stepper.criteria
            levels = samples.levels @ (mixture * stepper.criterion_scales())
            if self._needs_search(index, weights, levels):
                overall_levels = (samples.levels / samples.spread).sum(axis=1)
                start = samples.points[np.argmin(levels + _TIE_BREAK * overall_levels)]
                self.found[index] = self._search(start, weights)
        stepper.rescale()
        for end in self.found.values():
            if end.member is not None and end.member in self.archive.members:
                self._break_tie(end.member, end.weights)

    def _mixtures(self) -> Array:
        """The sums to minimise, as rows of zeros and ones over the criteria."""
        m = self.stepper.m
        count = len(self.stepper.criteria)
        # Of the many criteria of a curved cone, about 2 m are taken.
        stride = max(count // (2 * m), 1)
        single = np.eye(count)[::stride]
        if count == m and m > 2:
            # On a surface one criterion may be least along a whole edge. All but one are least at a corner.
            return np.r_[single, 1 - single]
        return single

    def _needs_search(self, index: int, weights: Array, sample_levels: Array) -> bool:
        """Whether this end has never been sought, has lost its member, or is clearly beaten by a sample."""
        end = self.found.get(index)
        if end is None:
            return True
        if end.values is None or self.archive.unbounded:
            return False
        if end.member is not None and end.member not in self.archive.members:
            return True
        return bool(sample_levels.min() < weights @ end.values - self.stepper.spacing / _NOTABLE_GAIN)

    def _search(self, x: Array, weights: Array) -> _End:
        """Minimise weights @ G from x, and offer the archive what is found."""
        stepper = self.stepper
        objectives = stepper.objectives
        values = None
        try:
            for _ in range(MOST_RESTARTS):
                tilted = stepper.minimise(x, Goal.tilted(objectives(x), weights[None], stepper.criteria))
                exact = stepper.minimise(tilted.x, Goal.weighted(weights, objectives(tilted.x)))
                values = objectives(exact.x)
                stepper.offer(exact, stepper.spacing / _EXACT_END_CLEARANCE)
                witness = stepper.offer(tilted, stepper.spacing / _TILTED_END_CLEARANCE)
                if witness is None:
                    break
                x = witness
        except Diverged:
            self.archive.mark_unbounded()
        except EvaluationError:
            return _End(weights, values, None)
        lowest = min(self.archive.members, key=lambda member: weights @ member.values, default=None)
        return _End(weights, values, lowest)

    def _break_tie(self, end: Member, weights: Array) -> None:
        """Search again from a member that almost dominates the end.

        Such a member may lie beside a second minimiser under the same weights, which does dominate it.
        """
        changes = (self.archive.values - end.values) @ self.stepper.criteria.T
        greatest_losses = changes.max(axis=1)
        greatest_gains = -changes.min(axis=1)
        almost_dominating = np.flatnonzero(greatest_losses < _NEAR_TIE * greatest_gains)
        if not almost_dominating.size:
            return
        member = self.archive.members[almost_dominating[0]]
        if (end, member) not in self.tried_ties:
            self.tried_ties.add((end, member))
            self._search(member.x, weights)
