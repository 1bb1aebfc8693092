"""The certified efficient points found so far, none of which dominates another."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from spaces.numerics.arrays import Array
from spaces.prox.evidence import ROUNDING
from vqep.model.concepts import Concept
from vqep.model.objectives import Objectives
from vqep.verification.certificate import Certificate, examine
from vqep.verification.certificate.check import Search
from vqep.verification.certificate.weights import Weights

_SAME = 1e-11  # Values that differ by this share of their size are one value.


@dataclass(frozen=True, eq=False)
class Member:
    """A point of the front, with its objectives and its certificate."""

    x: Array
    values: Array
    certificate: Certificate


class Archive:
    """The members, and their `values`, one a row. No point enters without the certificate's consent.

    Attributes:
        unbounded: whether some weighted sum of the objectives was seen to fall without bound.
    """

    def __init__(self, objectives: Objectives, tol: float, bar: tqdm) -> None:
        self.objectives, self.problem, self.tol, self.bar = objectives, objectives.problem, tol, bar
        self.members: list[Member] = []
        self.values = np.empty((0, self.problem.m))
        self.unbounded = False

    def __len__(self) -> int:
        return len(self.members)

    def offer(self, x: Array, weights: Array | None, search: Search | None = None) -> Certificate:
        """Judge x, with the weights as a hint. It is kept if it is efficient and no member is as good."""
        hint = None if weights is None else Weights.about(self.problem.cone, weights)
        certificate = examine(self.problem, x, self.tol, Concept.EFFICIENT, False, hint, search=search)
        if certificate.holds and not self.covers(values := self.objectives(x)):
            worse = self._in_cone(self.values - values, values)
            if worse:
                self.drop([self.members[k] for k in worse])
            self.members, self.values = (
                [*self.members, Member(x, values, certificate)],
                np.r_[self.values, [values]],
            )
            self.bar.update()
        return certificate

    def covers(self, values: Array) -> bool:
        """Whether a member has these values, or dominates them."""
        return bool(self._in_cone(values - self.values, values))

    def drop(self, members: Iterable[Member]) -> None:
        """Leave these members out."""
        gone = set(members)
        kept = [k for k, member in enumerate(self.members) if member not in gone]
        self.bar.update(len(kept) - len(self))
        self.members, self.values = [self.members[k] for k in kept], self.values[kept]

    def _in_cone(self, changes: Array, values: Array) -> list[int]:
        """The rows that lie in C, to within rounding."""
        cone, criteria = self.problem.cone, self.objectives.criteria
        sizes = np.abs(values) + np.abs(changes).max(axis=0, initial=0)
        (same,) = np.nonzero((np.abs(changes) <= _SAME * sizes).all(axis=1))
        (found,) = np.nonzero(
            (changes @ criteria.T >= -ROUNDING * (np.abs(criteria) @ np.abs(values))).all(axis=1)
        )
        return [
            *same.tolist(),
            *(k for k in found.tolist() if cone.vertices is not None or cone.contains(changes[k], 0)),
        ]
