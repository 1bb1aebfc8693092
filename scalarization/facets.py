"""From the generators of a polyhedral cone to its inequalities, which by duality is also the way back."""

import numpy as np
from scipy.linalg import null_space

from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError
from spaces.numerics.matrices import row_lengths
from spaces.sets.standard import Polyhedron


def interior_direction(rows: Array) -> Array | None:
    """A vector with a positive product with every row, or None if there is none."""
    m = rows.shape[1]
    try:
        return PowerNorm(Euclidean(m)).project(Polyhedron(-rows, -row_lengths(rows)), np.zeros(m))
    except EmptySetError:
        return None


def facet_normals(generators: Array, inner: Array) -> Array:
    """The inward normals of the facets, for generators that span the space and have `inner` inside C+."""
    m = inner.size
    if len(generators) == m:
        normals = np.linalg.inv(generators).T
    elif m == 1:
        normals = inner[None]
    else:
        basis = null_space(inner[None])
        section = (generators / (generators @ inner)[:, None]) @ basis
        if m == 2:
            facets = np.array([[1.0, -section.max()], [-1.0, section.min()]])
        else:
            from scipy.spatial import ConvexHull

            facets = ConvexHull(section).equations
        normals = -(facets[:, :-1] @ basis.T + facets[:, -1:] * inner)
    normals = normals / np.abs(normals).max(axis=1)[:, None]
    normals[np.abs(normals) < 1e-14] = 0
    return normals[np.sort(np.unique(normals.round(10), axis=0, return_index=True)[1])]
