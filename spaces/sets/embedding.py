"""A region of some coordinates as a region of all of them, which is how a Cartesian product is built.

Let P be the matrix that selects the coordinates `at`, so that P @ y = y[at]. A row a becomes a @ P. A
function h becomes h(P @ y), whose partial derivatives are h' @ P and whose Hessian is P.T @ h'' @ P.
"""

import numpy as np
from scipy import sparse

from spaces.backends.cvxpy_models import Builder
from spaces.banach.symmetric_matrices import Semidefinite
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import to_dense, to_sparse
from spaces.sets.functions import Function, Quadratic, Smooth
from spaces.sets.norm_sums import NormBall
from spaces.sets.region import Region


def embed(region: Region, at: slice, n: int) -> Region:
    """The points of R^n whose coordinates `at` lie in the region."""
    lower = np.full(n, -np.inf)
    upper = np.full(n, np.inf)
    lower[at] = region.lower
    upper[at] = region.upper
    box = Region.box(n, lower, upper)

    P = sparse.eye_array(region.size, n, k=at.start, format="csr")
    A = region.A @ P
    E = region.E @ P
    functions = tuple(_embed_function(h, at, P) for h in region.functions)
    constraints = tuple(_embed_cvxpy(constraint, at) for constraint in region.cvxpy)
    return Region(n, box.lower, box.upper, A, region.b, E, region.d, functions, constraints)


def _embed_function(h: Function, at: slice, P: Matrix) -> Function:
    """The function h(y[at]) of y, where P selects those coordinates."""

    def value(y: Array) -> float:
        return h.value(y[at])

    def partials(y: Array) -> Array:
        return h.partials(y[at]) @ P

    def hessian(y: Array) -> Matrix | None:
        H = h.hessian(y[at])
        if H is None:
            return None
        if H.ndim == 1:  # A diagonal is held as a vector, and is padded like one.
            return H @ P
        return to_dense(P.T @ to_sparse(H) @ P)

    # Balls of norms and quadratics keep their kind, since they have faster routes than a general function.
    if isinstance(h, NormBall):
        return NormBall(h.norm.moved(at.start), h.radius)
    if isinstance(h, Quadratic):
        center = h.center @ P
        return Quadratic(hessian(center), h.c @ P, h.r, center)
    return Smooth(value, partials, hessian)


def _embed_cvxpy(constraint: Builder, at: slice) -> Builder:
    """The same cvxpy constraint on the coordinates `at` of a longer y."""
    if isinstance(constraint, Semidefinite):
        # It keeps its kind, so that a product of spectraplexes can be recognised.
        return Semidefinite(constraint.start + at.start, constraint.stop + at.start)
    return lambda y: constraint(y[at])
