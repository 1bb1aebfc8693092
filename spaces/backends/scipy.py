"""scipy's solvers for small dense problems. Each raises `SubproblemError` if it fails.

They are imported on first use, since most solves need none of them.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from spaces.backends.failures import failing_as
from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm2

if TYPE_CHECKING:
    from scipy.spatial import ConvexHull


def nnls(A: Array, b: Array) -> tuple[Array, float]:
    """The u >= 0 for which A @ u is nearest to b, and the 2-norm of A @ u - b."""
    from scipy import optimize

    if not A.size:  # scipy's compiled code is not safe with an empty matrix.
        return np.zeros(A.shape[1]), float(np.linalg.norm(b))
    with failing_as(SubproblemError, "a non-negative least-squares problem could not be solved"):
        # The first is raised at the iteration limit, and the second by some versions for dependent columns.
        with suppress(RuntimeError, np.linalg.LinAlgError):
            return optimize.nnls(A, b)
        # This other active-set method is slower. At its own limit it returns the best point so far.
        u = optimize.lsq_linear(A, b, bounds=(0, np.inf), method="bvls").x
    u = np.maximum(u, 0)
    return u, norm2(A @ u - b)


def null_space(A: Array, cutoff: float | None = None) -> Array:
    """An orthonormal basis of the u with A @ u = 0, as columns.

    A singular value below `cutoff` times the largest counts as 0. The default allows only for rounding.
    """
    from scipy import linalg

    if not A.size:  # Not every version of scipy takes an empty matrix.
        return np.eye(A.shape[1])
    with failing_as(SubproblemError, "a null space could not be computed"):
        return linalg.null_space(A, cutoff)


def convex_hull(points: Array, options: str | None = None) -> ConvexHull:
    """Qhull's convex hull of these rows, which must span their space of two dimensions or more."""
    from scipy import spatial

    with failing_as(SubproblemError, "a convex hull could not be computed, as its points are nearly flat"):
        return spatial.ConvexHull(points, qhull_options=options)
