"""The certified points found so far, and the distances between them.

A sample should be even both in x and, if the problem has objectives, on the front. So the distance between
two points is the larger of two shares: their distance in x over the extent of the points, and the root mean
square of the differences of their objectives, each over its own extent.
"""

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
_LEAST_EXTENT = 10 * _DISTINCT  # In tolerances, so that the extent has room for some distinct points.
_LONE_POINT_SHRINKAGE = 10  # One point has no extent. Its length, or else 1, over this stands in for it.

# An objective counts as constant over the points if it varies by less than a small share of what it does over
# the first few seeds. Otherwise its errors would be magnified into distances.
_NOISE_SHARE = 1e-6
_NOISE_SEEDS = 8
_LEAST_NOISE = 1e-300


class Full(Exception):
    """The pool holds as many points as were asked for."""


class Pool:
    """Distinct certified points.

    Attributes:
        problem, concept, tol: what the certificates are about, and their tolerance.
        most_points: the number at which `add` raises `Full`.
        bar: the progress bar, which counts the points.
        objectives: G, if the problem is a multiobjective one; else None.
        points, certificates: in the order in which they were added.
        places: for each point, x weighted as in the space, and then its objectives.
        units: for each column of `places`, the extent by which it is divided.
    """

    def __init__(self, problem: Problem, concept: Concept, tol: float, most_points: int, bar: tqdm) -> None:
        self.problem = problem
        self.concept = concept
        self.tol = tol
        self.most_points = most_points
        self.bar = bar
        self.objectives: Objectives | None = None
        self.points: list[Array] = []
        self.certificates: list[Certificate] = []
        self.places = np.empty((0, problem.n))
        self.units = np.ones(problem.n)
        self._noise = np.empty(0)
        self._root_weights = np.sqrt(problem.space.weights)

    def __len__(self) -> int:
        return len(self.points)

    def prepare(self, problem: Problem, seeds: list[Array]) -> None:
        """Before any point is added, take the checked problem, and see at the seeds if it has objectives."""
        self.problem = problem
        if problem.m > 1:
            self.objectives = Objectives.of(problem, seeds)
        if self.objectives is not None:
            values = self.objectives.each(np.array(seeds[:_NOISE_SEEDS]))
            self._noise = _NOISE_SHARE * np.nanmedian(np.abs(values - values[0]), axis=0) + _LEAST_NOISE
            self.places = np.empty((0, problem.n + problem.m))
            self.units = np.ones(problem.n + problem.m)

    @property
    def values(self) -> Array:
        """The points' objectives, one a row."""
        return self.places[:, self.problem.n :]

    @property
    def extent(self) -> float:
        """The unit of distances in x."""
        return self.units[0]

    def place(self, x: Array) -> Array:
        """The row of `places` that x would have."""
        weighted = self._root_weights * x
        if self.objectives is None:
            return weighted
        return np.concatenate([weighted, self.objectives(x)])

    def places_of(self, points: Array) -> Array:
        """The places of many points, with NaN where the objectives are undefined."""
        weighted = self._root_weights * points
        if self.objectives is None:
            return weighted
        zeros = 0 * self._noise  # They turn a single NaN into a row.
        return np.hstack([weighted, [value_or_nan(self.objectives, x) + zeros for x in points]])

    def rescale(self, places: Array | None = None) -> None:
        """Take the extent of these places, by default the pool's own, as the unit of distances."""
        if places is None:
            places = self.places
        n = self.problem.n
        spread = np.ptp(places, axis=0)
        extent = float(np.linalg.norm(spread[:n]))
        if extent == 0:
            extent = float(np.linalg.norm(self.places[0, :n])) / _LONE_POINT_SHRINKAGE
        if extent == 0:
            extent = 1 / _LONE_POINT_SHRINKAGE
        extent = max(extent, _LEAST_EXTENT * self.tol)
        # An infinite unit leaves a constant objective out. The root turns the sum of squares into a mean.
        value_extents = np.where(spread[n:] > self._noise, spread[n:], np.inf)
        self.units = np.concatenate([np.full(n, extent), np.sqrt(self._noise.size) * value_extents])

    def distances(self, places: Array, others: Array | None = None) -> Array:
        """The table of distances from these places to the others, which by default are the pool's."""
        if others is None:
            others = self.places
        n = self.problem.n
        places = np.atleast_2d(places) / self.units
        others = np.atleast_2d(others) / self.units
        in_x = cdist(places[:, :n], others[:, :n])
        if self.objectives is None:
            return in_x
        return np.maximum(in_x, cdist(places[:, n:], others[:, n:]))

    def is_new(self, x: Array, clearance: float = 0.0) -> bool:
        """Whether x is distinct from every point, and at least `clearance` away. G must be defined at x."""
        with suppress(EvaluationError):
            place = self.place(x)
            if not self.points:
                return True
            # The weighted Euclidean distance picks the nearest point, and the space's own norm judges it.
            offsets = (self.places - place)[:, : x.size]
            squared_distances = np.einsum("ij,ij->i", offsets, offsets)
            nearest = self.points[int(squared_distances.argmin())]
            is_distinct = self.problem.space.norm(nearest - x) > _DISTINCT * self.tol
            if is_distinct and clearance:
                return bool(self.distances(place).min() >= clearance)
            return is_distinct
        return False

    def add(self, x: Array, certificate: Certificate, clearance: float = 0.0) -> bool:
        """Keep x if its certificate holds and it is new, and return whether it was kept.

        Raises `Full` once it has kept the last point that there is room for.
        """
        if not certificate.holds or certificate.weights is None or not self.is_new(x, clearance):
            return False
        self.places = np.vstack([self.places, self.place(x)])
        self.certificates.append(certificate)
        self.points.append(x)
        self.bar.update()
        if len(self) >= self.most_points:
            raise Full
        return True
