"""From the generators of a polyhedral cone to its inequalities, which by duality is also the way back.

The inward normals of the facets of C generate the dual cone C+. To find them, C is cut by a plane
inner @ v = 1, for a vector `inner` inside C+. The cut is a polytope of one dimension less, the convex hull of
the points at which the generators meet the plane, and its facets are those of C.
"""

import numpy as np

from scalarization.hulls import hull_equations
from spaces.backends.scipy import null_space
from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError
from spaces.numerics.matrices import row_lengths
from spaces.sets.standard import Polyhedron

# In a normal whose largest entry is 1, an entry below this is the rounding of a 0.
_ROUNDED_ZERO = 1e-14
# Normals that agree to this many decimals, which leaves room for the hull's rounding, are one facet's.
_DECIMALS_OF_A_NORMAL = 10


def interior_direction(rows: Array) -> Array | None:
    """A vector with a positive product with every row, or None if there is none."""
    m = rows.shape[1]
    # The shortest v with row @ v >= |row| for each row. It makes the widest angle with a row least.
    well_inside = Polyhedron(-rows, -row_lengths(rows))
    try:
        # By default PowerNorm is half the squared norm, so this is the Euclidean projection of 0.
        return PowerNorm(Euclidean(m)).project(well_inside, np.zeros(m))
    except EmptySetError:
        return None


def facet_normals(generators: Array, inner: Array) -> Array:
    """The inward normals of a cone's facets, one a row, each scaled so that its largest absolute entry is 1.

    Args:
        generators: rows that generate the cone, and span the whole space.
        inner: a vector with a positive product with each of them.
    """
    m = inner.size
    if len(generators) == m:
        # Each facet holds all generators but one, so the normals are the dual basis.
        normals = np.linalg.inv(generators).T
    elif m == 1:
        normals = inner[None]
    else:
        normals = _normals_from_section(generators, inner)
    normals = normals / np.abs(normals).max(axis=1)[:, None]
    normals[np.abs(normals) < _ROUNDED_ZERO] = 0
    # The hull cuts a facet into simplices, each of which repeats its normal. The first of each is kept.
    _, firsts = np.unique(normals.round(_DECIMALS_OF_A_NORMAL), axis=0, return_index=True)
    return normals[np.sort(firsts)]


def _normals_from_section(generators: Array, inner: Array) -> Array:
    """The inward normals, unscaled and with repeats, from the cone's cut with the plane inner @ v = 1."""
    basis = null_space(inner[None])
    on_plane = generators / (generators @ inner)[:, None]
    section = on_plane @ basis
    # Each row (a, b) is a facet a @ z + b <= 0 of the section, in the coordinates z of that basis.
    if inner.size == 2:
        # The section is an interval, and Qhull needs at least two dimensions.
        facets = np.array([[1.0, -section.max()], [-1.0, section.min()]])
    else:
        facets = hull_equations(section)
    # With z = basis' v / (inner @ v), a facet becomes (basis a + b inner) @ v <= 0.
    outward = facets[:, :-1] @ basis.T + facets[:, -1:] * inner
    return -outward
