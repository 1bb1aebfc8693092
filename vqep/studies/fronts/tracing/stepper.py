"""The one step by which a traced front gains a member: minimise a goal, and offer the point to the archive.

The archive keeps the points that are certified efficient, as its members. For the objectives G, a step
minimises the goal of Pascoletti and Serafini,

    max_j r_j @ (G(x) - target) + tilt @ (G(x) - target),

which moves from the target along a line until it meets the front. The rows r_j set the line's direction, and
the small tilt keeps the step from resting at a point that is only weakly efficient.

A local minimiser may be dominated from far away. So all steps share one store of sampled feasible points.
If a sample dominates the minimiser, it is a witness against it, and the descent goes on from the witness.

Distances on the front are measured between places. The place of a value is the vector of its criteria, each
as a share of the front's extent in that criterion.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from vqep.studies.fronts.archive import Archive
from vqep.studies.fronts.descent.sqp import Descent
from vqep.studies.fronts.goals import Candidate, Diverged, Goal, scaled_criteria
from vqep.studies.fronts.proximal import proximal_steps
from vqep.verification.certificate.scope.shared_samples import SharedSamples

MOST_RESTARTS = 12
"""How often one step goes on from a witness. Each restart may pass a local front, and costs a descent."""

# The budget of descents. It ends the search on a front that has fewer points than were asked for.
_DESCENTS_PER_POINT = 12
_SPARE_DESCENTS = 100

_FRONT_DIAMETER = 1.4  # About the length of a curve from (0, 1) to (1, 0).
_MOST_PROXIMAL_STEPS = 8  # They are slow, and each goes most of the way.

# A sample may refute a member, so it must be feasible so many times more exactly than the tolerance asks.
_SAMPLE_FEASIBILITY_MARGIN = 1e6
# Members that differ by less than this share of the samples' spread agree in that criterion.
_LEAST_EXTENT = 1e-7


class Stepper:
    """Steps onto the front, and measures distances on it.

    Attributes:
        archive: the members found so far.
        objectives: G, with m components.
        descent: the local search.
        samples: feasible points that may dominate a member, or show a new piece of the front.
        points: how many members the front is to have.
        spacing: the distance between neighbours that so many members will have.
        descents_left: what remains of the budget.
        criteria: the extreme weights of C+, one a row, each divided by the front's extent under it.
    """

    def __init__(self, archive: Archive, seeds: Sequence[Array], points: int) -> None:
        self.archive = archive
        self.objectives = archive.objectives
        self.m = archive.problem.m
        self.descent = Descent(self.objectives, archive.tol)
        self.samples = SharedSamples(self.objectives, seeds)
        self.points = points
        # A front of m objectives has the dimension m - 1.
        self.spacing = _FRONT_DIAMETER * points ** (-1 / (self.m - 1))
        self.descents_left = _DESCENTS_PER_POINT * points + _SPARE_DESCENTS
        # Until there are members, the spread of the samples stands in for the front's extent.
        self.criteria = scaled_criteria(self.objectives, self.samples.spread)

    def step(self, x: Array, target: Array, clearance: float, rows: Array | None = None) -> bool:
        """Step onto the front, and return whether that gave a new member.

        Args:
            x: where the descent starts.
            target: the value from which the goal is measured. The step ends on the front near it.
            clearance: the least distance that a new member must keep from the others.
            rows: the weights r_j of the goal, by default the criteria.
        """
        if rows is None:
            rows = self.criteria
        with suppress(Diverged, EvaluationError):
            for _ in range(MOST_RESTARTS):
                candidate = self.minimise(x, Goal.tilted(target, rows, self.criteria))
                witness = self.offer(candidate, clearance)
                if witness is None:
                    # The point may still have been refused. If it was kept, it is the newest member.
                    members = self.archive.members
                    return bool(members) and members[-1].x is candidate.x
                # Go on from the witness, to a point that dominates the refuted one.
                x = witness
                target = self.objectives(candidate.x)
                rows = self.criteria
        return False

    def minimise(self, x: Array, goal: Goal) -> Candidate:
        """A local minimiser of the goal: by the descent or, where that fails, by proximal steps."""
        self.descents_left -= 1
        candidate = self.descent(x, goal)
        if candidate.weights is None and self._proximal_steps_may_help():
            self.descents_left -= 1
            return proximal_steps(self.objectives, candidate.x, goal, self.archive.tol, _MOST_PROXIMAL_STEPS)
        return candidate

    def _proximal_steps_may_help(self) -> bool:
        """Whether the problem has a feature that the general routes handle better than the descent does."""
        may_have_kinks = any(section.has_kinks or section.is_opaque for section in self.objectives.sections)
        has_nonlinear_constraints = bool(self.samples.region.functions)
        return may_have_kinks or has_nonlinear_constraints or not self.descent.applies

    def offer(self, candidate: Candidate, clearance: float) -> Array | None:
        """Offer the archive a point, if it has converged and lies `clearance` away from all members.

        Returns a witness, which is a point that dominates it, if one is known or comes to light.
        """
        x, weights = candidate
        archive = self.archive
        values = self.objectives(x)
        if archive.covers(values):
            return None
        dominating = self.samples.dominating(values)
        if len(dominating):
            return dominating[0]
        if weights is None or self.distances_to_members(values[None])[0] < clearance:
            # It will be no member, but it may refute one.
            if self.samples.region.violation(x) <= archive.tol / _SAMPLE_FEASIBILITY_MARGIN:
                self.samples.add(x)
            return None
        certificate = archive.offer(x, weights, self.samples.search)
        if not certificate.holds and certificate.witness is None:
            # The fault may lie with the weights, so let the certificate seek its own.
            certificate = archive.offer(x, None, self.samples.search)
        return certificate.witness

    @property
    def place_scale(self) -> float:
        """The factor that makes a distance over any number of criteria comparable with one over m."""
        return (self.m / len(self.criteria)) ** 0.5

    def places(self, values: Array) -> Array:
        """The place of a value, or of each row of values."""
        return values @ self.criteria.T * self.place_scale

    def distances_to_members(self, values: Array) -> Array:
        """For each row of values, the distance to the nearest member. It is infinite if there is none."""
        return cdist(self.places(values), self.places(self.archive.values)).min(axis=1, initial=np.inf)

    def criterion_scales(self) -> Array:
        """The factor by which each criterion has been scaled. The samples' levels are without it."""
        return np.abs(self.criteria).sum(axis=1) / np.abs(self.objectives.criteria).sum(axis=1)

    def rescale(self) -> None:
        """Take the members' extent as the unit of each criterion in which they differ."""
        if len(self.archive) > 1:
            extents = np.ptp(self.archive.values @ self.objectives.criteria.T, axis=0)
            spread = self.samples.spread
            units = np.where(extents > _LEAST_EXTENT * spread, extents, spread)
            self.criteria = scaled_criteria(self.objectives, units)
