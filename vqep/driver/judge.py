"""The certificates of one run, and the best point among those checked."""

from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np
from numpy.typing import DTypeLike

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf
from vqep.methods.base import Method
from vqep.model.concepts import Concept
from vqep.model.problem import Problem
from vqep.verification.certificate import Certificate, examine
from vqep.verification.certificate.scope.searches import scalarized_search

# The most witnesses that are followed from one weak solution. Each costs a certificate.
_MOST_IMPROVEMENTS = 50
# A distance from T(x) above this share of the point's size would show in a table of three or four digits.
_VISIBLE_INFEASIBILITY = 1e-3


@dataclass(frozen=True, eq=False)
class GuidingWeights:
    """Weights for `solve` that only choose among the solutions of the vector problem, as a study's do.

    The point is made stationary under them. It need not solve the scalarized problem, which without
    convexity many solutions do under no weights.
    """

    c: Array

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.c, dtype)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A checked point.

    Attributes:
        x, certificate: the point, and the verdict on it.
        method: the method that produced it; None for the start.
    """

    x: Array
    certificate: Certificate
    method: Method | None

    @property
    def far_outside(self) -> bool:
        """Whether x misses T(x) visibly, or its residual could not be computed."""
        certificate = self.certificate
        allowed = max(_VISIBLE_INFEASIBILITY * max(norm_inf(self.x), 1.0), certificate.tol)
        # Negated as a whole, so that a NaN in either figure counts as outside.
        return not (certificate.infeasibility <= allowed and certificate.residual < inf)

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """A key by which the better candidate is the smaller. Its entries are faults, the gravest first."""
        certificate = self.certificate
        is_uncertified = not certificate.holds
        # A refuted point is known to be no solution, however small its residual.
        is_refuted = certificate.convexity == "refuted"
        return is_uncertified, self.far_outside, is_refuted, certificate.error


class Judge:
    """Certifies the points of one run, and remembers those that the run may return.

    Attributes:
        problem, tol, concept: what a point must solve, how closely, and in which sense.
        weights: if not None, a point must be a solution under these weights, and not only under some.
        weights_only_guide: whether it is enough that a solution is stationary under the weights.
        best: the candidate of the lowest rank so far.
        last: the latest candidate.
        refuted: the latest candidate that is stationary, but has a witness against it.
        offer: a point and the multipliers that a method found for it, which speed up its certificate.
    """

    def __init__(self, problem: Problem, tol: float, concept: Concept = Concept.WEAK) -> None:
        self.problem = problem
        self.tol = tol
        self.concept = concept
        self.weights: Array | None = None
        self.weights_only_guide = False
        self.best: Candidate | None = None
        self.last: Candidate | None = None
        self.refuted: Candidate | None = None
        self.offer: tuple[Array, Array] | None = None

    @property
    def solved(self) -> bool:
        """Whether some point has been certified."""
        return self.best is not None and self.best.certificate.holds

    def require_weights(self, weights: Array, only_guide: bool = False) -> None:
        """Accept only solutions under these weights. Call this before the first check."""
        self.weights = weights
        self.weights_only_guide = only_guide

    def replace_problem(self, problem: Problem) -> None:
        """Use this copy of the problem, whose derivatives have been tested, from the first check on."""
        self.problem = problem

    def take_offer(self, offer: tuple[Array, Array] | None) -> None:
        """Keep what a method left in `ops.offer`. The certificate tests the multipliers before using them."""
        self.offer = offer

    def measure(self, x: Array) -> Certificate:
        """The certificate of x, without any effect on the run."""
        # Points are never changed in place, so the same array is the same point.
        if self.last is not None and self.last.x is x:
            return self.last.certificate
        multipliers = None
        if self.offer is not None:
            offered_point, offered_multipliers = self.offer
            if offered_point is x:
                multipliers = offered_multipliers
        # Most checks fail, and only the point that is returned needs a witness to explain why.
        return self._certify(x, explain=False, multipliers=multipliers)

    def explain(self, x: Array) -> Certificate:
        """The certificate of x, with a witness against it even if it is infeasible or not stationary."""
        if self.weights_only_guide:  # A solution under any other weights is better than none.
            return examine(self.problem, x, self.tol, self.concept)
        return self._certify(x, explain=True)

    def _certify(self, x: Array, explain: bool, multipliers: Array | None = None) -> Certificate:
        """The certificate of x for the problem, and for the scalarized problem if there are weights."""
        certify = partial(
            examine, self.problem, x, self.tol, self.concept, explain=explain, multipliers=multipliers
        )
        if self.weights is None:
            return certify()
        search = None if self.weights_only_guide else scalarized_search
        weighted = certify(weights=self.weights, search=search)
        if not weighted.holds:
            return replace(weighted, reason=f"Under the given weights, {weighted.reason}")
        # A user's own `certify` knows nothing of the weights, and must agree that x is solved.
        unweighted = certify()
        if not unweighted.holds:
            return unweighted
        return weighted

    def check(self, x: Array, method: Method | None, is_iterate: bool = True) -> Certificate:
        """Return the certificate of x, and remember x as a candidate.

        Args:
            method: the method that produced x.
            is_iterate: False for a trial point or a witness, which is remembered only if it is certified.
        """
        candidate = Candidate(x, self.measure(x), method)
        if is_iterate or candidate.certificate.holds:
            self.last = candidate
            if candidate.certificate.convexity == "refuted":
                self.refuted = candidate
            if self.best is None or candidate.rank <= self.best.rank:
                self.best = candidate
        if is_iterate and self.concept is Concept.EFFICIENT:
            self._follow_witnesses(candidate)
        return candidate.certificate

    def _follow_witnesses(self, candidate: Candidate) -> None:
        """Look for an efficient point among those that dominate the candidate.

        A method rests at any weak solution. If that is not efficient, its certificate has a witness which
        dominates it. The witness is checked in turn, and so on.
        """
        certificate = candidate.certificate
        for _ in range(_MOST_IMPROVEMENTS):
            if certificate.witness is None or certificate.convexity == "refuted":
                return
            certificate = self.check(certificate.witness, candidate.method, is_iterate=False)
