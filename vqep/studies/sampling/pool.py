"""The certified points found so far, and the distances between them."""

from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist
from tqdm import tqdm

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from vqep.model.concepts import Concept
from vqep.model.objectives import Objectives
from vqep.model.problem import Problem
from vqep.verification.certificate import Certificate

_DISTINCT = 100  # Points within so many tolerances of each other may stand for one solution.


class Full(Exception):
    """The pool holds as many points as were asked for."""


class Pool:
    """Distinct certified points. Distances are shares of their extent, in x and on the front together.

    Attributes:
        places: for each point, x weighted as in the space, then its values on the front.
        units: the extent, for each column of `places`.
    """

    def __init__(self, problem: Problem, concept: Concept, tol: float, most: int, bar: tqdm) -> None:
        self.problem, self.concept, self.tol, self.most, self.bar = problem, concept, tol, most, bar
        self.front: Objectives | None = None
        self.points: list[Array] = []
        self.certificates: list[Certificate] = []
        self.places, self.units = np.empty((0, problem.n)), np.ones(problem.n)
        self._noise = np.empty(0)
        self._roots = np.sqrt(problem.space.weights)

    def __len__(self) -> int:
        return len(self.points)

    def find_front(self, samples: list[Array]) -> None:
        """Before any point is added: see at these points of K whether the problem is a multiobjective one."""
        self.front = Objectives.of(self.problem, samples) if self.problem.m > 1 else None
        if self.front is not None:
            values = self.front.each(np.array(samples[:8]))
            self._noise = 1e-6 * np.nanmedian(np.abs(values - values[0]), axis=0) + 1e-300
            self.places = np.empty((0, self.problem.n + self.problem.m))
            self.units = np.ones(self.places.shape[1])

    @property
    def values(self) -> Array:
        """The points' values on the front."""
        return self.places[:, self.problem.n :]

    def place(self, x: Array) -> Array:
        """The row of `places` that x would have."""
        return self._roots * x if self.front is None else np.concatenate([self._roots * x, self.front(x)])

    def places_of(self, points: Array) -> Array:
        """The same for many points; NaN where the objectives are undefined."""
        if self.front is None:
            return self._roots * points
        return np.hstack(
            [self._roots * points, [value_or_nan(self.front, x) + 0 * self._noise for x in points]]
        )

    def measure(self, places: Array | None = None) -> None:
        """Take the extent of the points, or of these places, as the unit."""
        n, spread = self.problem.n, np.ptp(self.places if places is None else places, axis=0)
        extent = np.linalg.norm(spread[:n]) or np.linalg.norm(self.places[0, :n]) / 10 or 0.1
        extent = max(float(extent), 10 * _DISTINCT * self.tol)
        on_front = np.sqrt(self._noise.size) * np.where(spread[n:] > self._noise, spread[n:], np.inf)
        self.units = np.concatenate([np.full(n, extent), on_front])

    def distances(self, places: Array, others: Array | None = None) -> Array:
        """From these places to the others, by default the pool's: the larger of the two shares."""
        n, a = self.problem.n, np.atleast_2d(places) / self.units
        b = np.atleast_2d(self.places if others is None else others) / self.units
        apart = cdist(a[:, :n], b[:, :n])
        return apart if self.front is None else np.maximum(apart, cdist(a[:, n:], b[:, n:]))

    def is_new(self, x: Array, clearance: float = 0.0) -> bool:
        """Whether x is distinct from every point, and at least `clearance` away."""
        with suppress(EvaluationError):
            place = self.place(x)
            if not self.points:
                return True
            offsets = (self.places - place)[:, : x.size]
            nearest = self.points[int(np.einsum("ij,ij->i", offsets, offsets).argmin())]
            distinct = self.problem.space.norm(nearest - x) > _DISTINCT * self.tol
            return distinct and (not clearance or bool(self.distances(place).min() >= clearance))
        return False

    def add(self, x: Array, certificate: Certificate, clearance: float = 0.0) -> bool:
        """Keep x if its certificate holds and it is new; say whether it was kept."""
        if not certificate.holds or certificate.weights is None or not self.is_new(x, clearance):
            return False
        self.places = np.vstack([self.places, self.place(x)])
        self.certificates.append(certificate)
        self.points.append(x)
        self.bar.update()
        if len(self) >= self.most:
            raise Full
        return True
