"""The certificates of one run, and the best point among those checked."""

from dataclasses import dataclass
from functools import partial
from math import inf

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf
from vqep.methods.base import Method
from vqep.model.concepts import Concept
from vqep.model.problem import Problem
from vqep.verification.certificate import Certificate, examine

_IMPROVEMENTS = 50  # The most witnesses that are followed from one weak solution.
_VISIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A checked point, and the method that produced it."""

    x: Array
    certificate: Certificate
    method: Method | None

    @property
    def far_outside(self) -> bool:
        """Whether x misses T(x) by a share of its size that would show in a table, or was not checked."""
        allowed = max(_VISIBLE * max(norm_inf(self.x), 1.0), self.certificate.tol)
        return not (self.certificate.infeasibility <= allowed and self.certificate.residual < inf)

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """Lower is better. A refuted point comes late, however small its residual."""
        certificate = self.certificate
        return not certificate.holds, self.far_outside, certificate.convexity == "refuted", certificate.error


class Judge:
    """Checks points. With `weights`, a point must be a solution under those, and not only under some.

    `offer` is a point with the multipliers that a method found for it.
    """

    def __init__(
        self, problem: Problem, tol: float, weights: Array | None, concept: Concept = Concept.WEAK
    ) -> None:
        self.problem, self.tol, self.weights, self.concept = problem, tol, weights, concept
        self.best: Candidate | None = None
        self.last: Candidate | None = None
        self.refuted: Candidate | None = None
        self.offer: tuple[Array, Array] | None = None

    @property
    def solved(self) -> bool:
        """Whether some point has been certified."""
        return self.best is not None and self.best.certificate.holds

    def measure(self, x: Array) -> Certificate:
        """The certificate of x, without any effect on the run."""
        if self.last is not None and self.last.x is x:
            return self.last.certificate
        multipliers = self.offer[1] if self.offer is not None and self.offer[0] is x else None
        measure = partial(examine, self.problem, x, self.tol, self.concept, False, multipliers=multipliers)
        if self.weights is None:
            return measure()
        if (weighted := measure(weights=self.weights)).holds and not (free := measure()).holds:
            return free
        return weighted

    def check(self, x: Array, method: Method | None, iterate: bool = True) -> Certificate:
        """The certificate of x. An iterate competes for the best point; a trial only if it is certified."""
        found = Candidate(x, self.measure(x), method)
        if iterate or found.certificate.holds:
            self.last = found
            self.refuted = found if found.certificate.convexity == "refuted" else self.refuted
            if self.best is None or found.rank <= self.best.rank:
                self.best = found
        if iterate and self.concept is Concept.EFFICIENT:
            self._improve(found)
        return found.certificate

    def _improve(self, found: Candidate) -> None:
        """From a weak solution, on which a method would rest, follow the witnesses that dominate it."""
        certificate = found.certificate
        for _ in range(_IMPROVEMENTS):
            if certificate.witness is None or certificate.convexity == "refuted":
                return
            certificate = self.check(certificate.witness, found.method, iterate=False)
