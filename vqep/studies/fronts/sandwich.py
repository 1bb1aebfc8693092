"""The upper image G(K) + C of a convex problem, between an inner and an outer polyhedron.

The inner one is the hull of the values found, plus the cone. The outer one is cut out by the weighted minima.
Their distance bounds the error without further solves, as in Rennen, van Dam and den Hertog's "Enhancement of
sandwich algorithms for approximating higher-dimensional convex Pareto sets".
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import QhullError

from scalarization.cones import PolyhedralCone
from scalarization.facets import facet_normals, interior_direction
from spaces.numerics.arrays import Array, Index
from spaces.numerics.errors import SubproblemError

RESOLUTION = 1e-9
"""As a share of the front's extent: a value that is no further from a facet lies on it."""
_BLOCK = 4_000_000  # The most numbers in one table of facets by points.


class Sandwich:
    """Both polyhedra. Weights are scaled to c @ e = 1, so that a difference of levels is a distance along e.

    Attributes:
        rays: the generators of the cone, and any other direction in which the image is unbounded.
        center: a weight that is positive on all rays; None if there is none.
        values: the points of the inner polyhedron.
        cuts: pairs (c, level) with c @ G >= level on K.
    """

    def __init__(self, cone: PolyhedralCone, e: Array) -> None:
        self.rays, self.e = cone.generators, e
        self.center: Array | None = cone.center / (cone.center @ e)
        self.values: list[Array] = []
        self.cuts: list[tuple[Array, float]] = []
        self._axes = cone.vertices if len(cone.vertices) == cone.m else None

    def add_ray(self, ray: Array) -> None:
        """Take in a direction in which the image is unbounded."""
        self.rays = np.r_[self.rays, [ray / np.abs(ray).max()]]
        center = interior_direction(self.rays)
        self.center = None if center is None else center / (center @ self.e)

    def frame(self) -> tuple[Array, Array]:
        """A point and a matrix that scale the values to size one, and a simplicial cone to the orthant."""
        values = np.array(self.values)
        axes = np.eye(self.e.size) if self._axes is None else self._axes
        extents, sizes = np.ptp(values @ axes.T, axis=0), np.abs(values).max(axis=0) @ np.abs(axes).T
        extents = np.where(extents > 1e-12 * sizes, np.maximum(extents, 1e-5 * sizes), sizes + (sizes == 0))
        return values.mean(axis=0), axes / (extents.max() if self._axes is None else extents[:, None])

    def facets(self, values: Array) -> tuple[Array, Array]:
        """The weights and levels of the facets of the hull of these values, plus the rays."""
        assert self.center is not None
        middle, frame = self.frame()
        points, rays = (values - middle) @ frame.T, self.rays @ frame.T
        rays /= np.abs(rays).max(axis=1)[:, None]
        inner = np.linalg.solve(frame.T, self.center)
        if (rays @ inner).min() < 1e-3 * np.abs(inner).max() and (
            better := interior_direction(rays)
        ) is not None:
            inner = better
        inner = inner / np.abs(inner).max()
        lifted = np.r_[np.c_[points, np.ones(len(points))], np.c_[rays, np.zeros(len(rays))]]
        normals = _normals(lifted, np.r_[inner, 1 - (points @ inner).min()])[:, :-1]
        normals = normals[np.abs(normals).max(axis=1) > 1e-7]  # All but the facet at infinity.
        normals[np.abs(normals) < RESOLUTION / 10] = 0
        weights = normals @ frame
        weights /= (weights @ self.e)[:, None]
        return weights, _least(weights, values)

    def lower_bounds(self, weights: Array) -> Array:
        """For each weight, a level below which no attainable value lies. Every corner of C+ needs a cut."""
        middle, frame = self.frame()
        inverse, (normals, levels) = np.linalg.inv(frame), map(np.array, zip(*self.cuts))
        rows = np.c_[normals @ inverse, normals @ middle - levels]
        rows = np.r_[rows / np.abs(rows).max(axis=1)[:, None], np.eye(1, middle.size + 1, middle.size)]
        inward = self.rays @ frame.T
        inward = (inward / np.abs(inward).max(axis=1)[:, None]).mean(axis=0)
        corners = _normals(rows, np.r_[inward / np.abs(inward).max(), 1])
        corners = corners[corners[:, -1] > 1e-7]
        return _least(weights, middle + corners[:, :-1] / corners[:, -1:] @ inverse.T)

    def resolution(self, weights: Array) -> Array:
        """For each weight, the difference of levels that counts as none."""
        return RESOLUTION * np.abs(weights @ np.linalg.inv(self.frame()[1])).sum(axis=-1)

    def are_vertices(self, values: Array) -> Index:
        """Which of these values lie on facets whose normals span the space."""
        weights, levels = self.facets(values)
        slack, normals = self.resolution(weights), weights @ np.linalg.inv(self.frame()[1])
        normals /= np.abs(normals).max(axis=1)[:, None]
        touching = (normals[weights @ v - levels <= slack] for v in values)
        return np.array(
            [len(rows) and np.linalg.matrix_rank(rows, 1e-9) == self.e.size for rows in touching], bool
        )


def _normals(generators: Array, inner: Array) -> Array:
    """The facets of a cone. Where rounding defeats Qhull, the generators are joggled."""
    for joggle in _joggles(generators.shape):
        try:
            return facet_normals(generators + joggle, inner)
        except QhullError:
            continue
    raise SubproblemError("the hull of the front could not be computed")


def _joggles(shape: tuple[int, ...]) -> Iterator[Array]:
    random = np.random.default_rng(0)
    return (size * random.normal(size=shape) for size in (0, 1e-12, 1e-11, 1e-10, 1e-9))


def _least(weights: Array, points: Array) -> Array:
    """For each weight, its least product with a point."""
    blocks = np.array_split(weights, 1 + len(weights) * len(points) // _BLOCK)
    return np.concatenate([(block @ points.T).min(axis=1) for block in blocks])
