"""The certified efficient points found so far, none of which dominates another.

A value is the vector G(x) of the objectives at a point. A value u dominates a value v if v - u lies in the
cone C and is not zero. The criteria are the extreme weights of the dual cone C+, one a row; under the orthant
they pick the single objectives. A witness against a point is a feasible point that dominates it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from spaces.numerics.allowances import ROUNDING, entry_sizes
from spaces.numerics.arrays import Array
from vqep.model.concepts import Concept
from vqep.model.objectives import Objectives
from vqep.verification.certificate import Certificate, examine
from vqep.verification.certificate.check import Search
from vqep.verification.certificate.stationarity.weights import Weights

# Two points, or two values, are one that was found twice if each entry agrees to this share of its own size.
# A value may hold a large constant, so little more than its rounding is allowed.
_SAME_POINT = 1e-11
_SAME_VALUE = 1e-13


@dataclass(frozen=True, eq=False)
class Member:
    """A point x of the front, with the values of its objectives and its certificate."""

    x: Array
    values: Array
    certificate: Certificate


class Archive:
    """The members of a front. No point enters unless its certificate holds.

    Attributes:
        objectives, problem: those whose front this is.
        tol: the certificate's tolerance.
        bar: the progress bar, which counts the members.
        members: in the order in which they entered.
        values: the members' objectives, one a row.
        unbounded: whether some weighted sum of the objectives was seen to fall without bound.
    """

    def __init__(self, objectives: Objectives, tol: float, bar: tqdm) -> None:
        self.objectives = objectives
        self.problem = objectives.problem
        self.tol = tol
        self.bar = bar
        self.members: list[Member] = []
        self.values = np.empty((0, self.problem.m))
        self.unbounded = False

    def __len__(self) -> int:
        return len(self.members)

    def offer(self, x: Array, weights: Array | None, search: Search | None = None) -> Certificate:
        """Judge x, and keep it if it is efficient and no member is as good. Returns its certificate.

        Args:
            weights: those under which x seems stationary, as a hint to the certificate.
            search: the search for a witness, in place of the certificate's own.
        """
        hint = None
        if weights is not None:
            hint = Weights.about(self.problem.cone, weights)
        certificate = examine(self.problem, x, self.tol, Concept.EFFICIENT, False, hint, search=search)
        if certificate.holds:
            values = self.objectives(x)
            if not self.covers(values) and not self._holds_point(x):
                self._admit(Member(x, values, certificate))
        return certificate

    def _holds_point(self, x: Array) -> bool:
        """Whether x is a member already. Its values need not show that, since one near 0 may be all error."""
        points = np.reshape([member.x for member in self.members], (-1, x.size))
        return bool((np.abs(points - x) <= _SAME_POINT * entry_sizes(x, self.tol)).all(axis=1).any())

    def _admit(self, member: Member) -> None:
        """Add a member, in place of those that it dominates."""
        dominated = self._rows_in_cone(self.values - member.values, member.values)
        if dominated:
            self.drop([self.members[k] for k in dominated])
        self._store([*self.members, member], np.r_[self.values, [member.values]])
        self.bar.update()

    def covers(self, values: Array) -> bool:
        """Whether a member has these values, or dominates them."""
        return bool(self._rows_in_cone(values - self.values, values))

    def drop(self, members: Iterable[Member]) -> None:
        """Leave these members out."""
        dropped = set(members)
        kept = [k for k, member in enumerate(self.members) if member not in dropped]
        self.bar.update(len(kept) - len(self))
        self._store([self.members[k] for k in kept], self.values[kept])

    def mark_unbounded(self) -> None:
        """Record that a weighted sum of the objectives falls without bound."""
        self.unbounded = True

    def _store(self, members: list[Member], values: Array) -> None:
        # Both are built before either is stored, so that Ctrl-C cannot leave them out of step.
        self.members = members
        self.values = values

    def _rows_in_cone(self, differences: Array, values: Array) -> list[int]:
        """The indices of the differences that are zero or lie in C, to within the rounding of `values`."""
        cone = self.problem.cone
        criteria = self.objectives.criteria
        (zero_rows,) = np.nonzero((np.abs(differences) <= _SAME_VALUE * np.abs(values)).all(axis=1))
        rounding = ROUNDING * (np.abs(criteria) @ np.abs(values))
        (nonnegative_rows,) = np.nonzero((differences @ criteria.T >= -rounding).all(axis=1))
        found = zero_rows.tolist()
        for k in nonnegative_rows.tolist():
            # The criteria describe a polyhedral cone exactly, but a curved one only from outside.
            if cone.vertices is not None or cone.contains(differences[k], 0):
                found.append(k)
        return found
