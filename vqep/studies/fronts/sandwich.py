"""The upper image G(K) + C of a convex problem, between an inner and an outer polyhedron.

G holds the objectives, K is the feasible set, C the ordering cone, and C+ its dual, the cone of weights.

The inner polyhedron is the hull of the values found, plus the cone. The outer one is cut out by the weighted
minima: the minimum l under a weight c shows that c @ v >= l for every attainable v. Their distance bounds the
error without further solves, as in Rennen, van Dam and den Hertog's "Enhancement of sandwich algorithms for
approximating higher-dimensional convex Pareto sets".

Both are unbounded, so they are handled as cones with one more dimension: a point v becomes (v, 1), and a
direction d becomes (d, 0). Qhull gives the facets of such a cone from its generators. By duality the same
call gives the generators from the facets.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from scalarization.cones import PolyhedralCone
from scalarization.facets import facet_normals, interior_direction
from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.effort import TooLarge
from spaces.numerics.errors import SubproblemError
from spaces.numerics.sampler import Sampler

RESOLUTION = 1e-9
"""As a share of the front's extent: a value that is no further from a facet lies on it."""
_ZERO_ENTRY = RESOLUTION / 10  # An entry of a normal that is too small to tell two values apart.
_RANK_TOLERANCE = 1e-9  # Normals of size one that differ by less are one normal, found twice.

# These two are shares of the size of the values.
_NO_EXTENT = 1e-12  # A smaller extent is rounding.
_LEAST_EXTENT = 1e-5  # With a smaller unit, the resolution would sink into the rounding of the values.

_AT_INFINITY = 1e-7  # A smaller part of a homogeneous vector of size one is zero but for Qhull's error.
_LEAST_INTERIOR_MARGIN = 1e-3  # With less, the section of the cone that Qhull gets is too long and thin.
_JOGGLES = (0, 1e-12, 1e-11, 1e-10, 1e-9)  # Perturbations of the generators, from none up to the resolution.
_MOST_TABLE_ENTRIES = 4_000_000  # A table of facets by points is built in blocks of 32 MB.


class Frame(NamedTuple):
    """The coordinates matrix @ (v - origin), in which the values have size one."""

    origin: Array
    matrix: Array


class Facets(NamedTuple):
    """The inequalities weights @ v >= levels of a polyhedron, one a row."""

    weights: Array
    levels: Array


class Cut(NamedTuple):
    """The inequality weights @ G >= level, which holds all over K."""

    weights: Array
    level: float


class Sandwich:
    """Both polyhedra. Weights are scaled to c @ e = 1, so that a difference of levels is a distance along e.

    Attributes:
        e: the direction inside the cone along which gaps are measured.
        rays: the generators of the cone, and any other direction in which the image is unbounded.
        center: a weight that is positive on all rays; None if there is none.
        values: the points of the inner polyhedron.
        cuts: the inequalities of the outer polyhedron.
    """

    def __init__(self, cone: PolyhedralCone, e: Array) -> None:
        self.e = e
        self.rays = cone.generators
        self.center: Array | None = cone.center / (cone.center @ e)
        self.values: list[Array] = []
        self.cuts: list[Cut] = []
        # With just m extreme weights the cone is simplicial, and they map it onto the orthant.
        self._is_simplicial = len(cone.vertices) == cone.m
        self._axes = np.eye(e.size)
        if self._is_simplicial:
            self._axes = cone.vertices

    def add_value(self, values: Array) -> None:
        """Widen the inner polyhedron by an attainable value."""
        self.values.append(values)

    def add_cut(self, weights: Array, minimum: Array) -> None:
        """Narrow the outer polyhedron, given the values at a minimiser under these weights."""
        self.cuts.append(Cut(weights, float(weights @ minimum)))

    def add_ray(self, ray: Array) -> None:
        """Take in a direction in which the image is unbounded."""
        self.rays = np.r_[self.rays, [ray / np.abs(ray).max()]]
        center = interior_direction(self.rays)
        if center is None:
            self.center = None
        else:
            self.center = center / (center @ self.e)

    def keep_values(self, kept: Index) -> None:
        """Drop the values that are not in this mask."""
        self.values = list(np.array(self.values)[kept])

    def restricted_to(self, values: Array) -> "Sandwich":
        """A sandwich with only these values, and so with a frame that fits them."""
        part = copy(self)
        part.values = list(values)
        return part

    def frame(self) -> Frame:
        """The coordinates in which the values have size one, and a simplicial cone is the orthant."""
        values = np.array(self.values)
        axes = self._axes
        extents = np.ptp(values @ axes.T, axis=0)
        sizes = np.abs(values).max(axis=0) @ np.abs(axes).T
        # Along an axis on which all values agree, their size is the unit, or else 1.
        fallback = np.where(sizes == 0, 1.0, sizes)
        units = np.where(extents > _NO_EXTENT * sizes, np.maximum(extents, _LEAST_EXTENT * sizes), fallback)
        if self._is_simplicial:
            return Frame(values.mean(axis=0), axes / units[:, None])
        # Different units would distort any other cone.
        return Frame(values.mean(axis=0), axes / units.max())

    def facets(self, values: Array) -> Facets:
        """The facets of the hull of these values, plus the rays."""
        frame = self.frame()
        points = (values - frame.origin) @ frame.matrix.T
        rays = _rows_of_size_one(self.rays @ frame.matrix.T)
        generators = np.r_[np.c_[points, np.ones(len(points))], np.c_[rays, np.zeros(len(rays))]]
        # The last entry makes the product with every (point, 1) at least 1.
        inner = self._inner_weight(frame, rays)
        lifted_inner = np.r_[inner, 1 - (points @ inner).min()]
        normals = _facet_normals(generators, lifted_inner)[:, :-1]
        # The facet that holds all the rays, and no point, has the normal (0, 1).
        normals = normals[np.abs(normals).max(axis=1) > _AT_INFINITY]
        normals[np.abs(normals) < _ZERO_ENTRY] = 0
        weights = normals @ frame.matrix
        weights /= (weights @ self.e)[:, None]
        return Facets(weights, _least_products(weights, values))

    def _inner_weight(self, frame: Frame, rays: Array) -> Array:
        """A weight of size one that is clearly positive on the rays. Both are in the frame's coordinates."""
        assert self.center is not None
        # Values enter the frame by its matrix, so weights do by the inverse transpose, which keeps c @ v.
        inner = np.linalg.solve(frame.matrix.T, self.center)
        if (rays @ inner).min() < _LEAST_INTERIOR_MARGIN * np.abs(inner).max():
            better = interior_direction(rays)
            if better is not None:
                inner = better
        return inner / np.abs(inner).max()

    def lower_bounds(self, weights: Array) -> Array:
        """For each weight, its minimum over the outer polyhedron. No attainable value lies below that.

        Every extreme weight of C+ must have its cut. The minimum is then taken at a vertex.
        """
        frame = self.frame()
        m = frame.origin.size
        inverse = np.linalg.inv(frame.matrix)
        cut_weights = np.array([cut.weights for cut in self.cuts])
        cut_levels = np.array([cut.level for cut in self.cuts])
        # In the frame, the cuts are rows @ (point, t) >= 0 at t = 1. The last row says that t >= 0.
        rows = np.c_[cut_weights @ inverse, cut_weights @ frame.origin - cut_levels]
        rows = np.r_[_rows_of_size_one(rows), np.eye(1, m + 1, m)]
        inward = _rows_of_size_one(self.rays @ frame.matrix.T).mean(axis=0)
        generators = _facet_normals(rows, np.r_[inward / np.abs(inward).max(), 1])
        # A generator (point, t) is a ray if t = 0, and otherwise the vertex point / t.
        lifted_vertices = generators[generators[:, -1] > _AT_INFINITY]
        vertices = lifted_vertices[:, :-1] / lifted_vertices[:, -1:]
        return _least_products(weights, frame.origin + vertices @ inverse.T)

    def resolution(self, weights: Array) -> Array:
        """For each weight, the difference of levels that counts as none."""
        return RESOLUTION * np.abs(weights @ np.linalg.inv(self.frame().matrix)).sum(axis=-1)

    def are_vertices(self, values: Array) -> Index:
        """For each of these values, whether it lies on facets of their hull whose normals span the space."""
        weights, levels = self.facets(values)
        resolution = self.resolution(weights)
        normals = _rows_of_size_one(weights @ np.linalg.inv(self.frame().matrix))
        is_vertex = np.zeros(len(values), bool)
        for k, value in enumerate(values):
            watch_clock()
            touching = normals[weights @ value - levels <= resolution]
            if len(touching):
                is_vertex[k] = np.linalg.matrix_rank(touching, _RANK_TOLERANCE) == self.e.size
        return is_vertex


def _rows_of_size_one(rows: Array) -> Array:
    """Each row divided by its largest absolute entry."""
    return rows / np.abs(rows).max(axis=1)[:, None]


def _facet_normals(generators: Array, inner: Array) -> Array:
    """The inward normals of a cone, on whose generators `inner` is positive.

    Where rounding defeats Qhull, the generators are perturbed ever more.
    """
    sampler = Sampler()
    for size in _JOGGLES:
        joggle = size * sampler.normal(size=generators.shape)
        try:
            return facet_normals(generators + joggle, inner)
        except TooLarge:
            raise
        except SubproblemError:
            continue
    raise SubproblemError("the hull of the front could not be computed")


def _least_products(weights: Array, points: Array) -> Array:
    """For each weight, its least product with a point."""
    blocks = np.array_split(weights, 1 + len(weights) * len(points) // _MOST_TABLE_ENTRIES)
    least = []
    for block in blocks:
        watch_clock()
        least.append((block @ points.T).min(axis=1))
    return np.concatenate(least)
