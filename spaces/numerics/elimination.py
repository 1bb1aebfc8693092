"""The effort of Gaussian elimination, for a dense matrix from its order and for a sparse one from its graph.

The graph has a node for each row, and an edge for each entry off the diagonal. Number the nodes breadth
first. The *front* of step i holds the later nodes that touch one of the first i, and eliminating in this
order takes about the sum of the squares of the fronts' widths. A solver's own ordering does better on a
grid, where the work is a small multiple of the cube of the widest front. The lesser of the two is taken.
George and Liu, "Computer solution of large sparse positive definite systems", derive both counts.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.effort import Effort

# These factors turn counts into the operations of an `Effort`. They are fitted to SuperLU's times on grids
# of one to three dimensions and on random graphs.
_OPERATIONS_PER_ENTRY = 300
_OPERATIONS_PER_SQUARED_WIDTH = 1 / 3
_OPERATIONS_PER_CUBED_WIDTH = 4
# A node with this many times the mean number of neighbours is a hub, which a solver eliminates last.
_HUB_DEGREE = 10
# LAPACK's factorisations reach about half the speed of a product of matrices.
_FACTORISATION_SLOWDOWN = 2
# A symmetric eigendecomposition takes about as long as this many times n^3 flops of a product.
_EIGENDECOMPOSITION_FLOPS = 9


def dense_factorisation(n: int, symmetric: bool = False) -> Effort:
    """The effort of LU, or for a symmetric matrix of Cholesky's method, at order n."""
    flops = _FACTORISATION_SLOWDOWN * 2 * n**3 / 3
    if symmetric:
        flops /= 2
    # The memory is that of the matrix and its factors.
    return Effort(f"a dense factorisation of order {n}", flops, memory=2 * 8 * n**2)


def eigendecomposition(n: int) -> Effort:
    """The effort of the eigenvalues and eigenvectors of a symmetric matrix of order n."""
    # The memory is that of the matrix, the eigenvectors, and LAPACK's workspace of twice their size.
    return Effort(
        f"an eigendecomposition of order {n}", _EIGENDECOMPOSITION_FLOPS * n**3, memory=4 * 8 * n**2
    )


def sparse_factorisation(M: Matrix) -> Effort:
    """The effort of factorising a square sparse M. Its memory is too uncertain to state."""
    n = M.shape[0]
    pattern = sparse.csr_array(M, dtype=bool)
    graph = sparse.csr_array(pattern + pattern.T + sparse.eye_array(n, dtype=bool))
    degrees = np.diff(graph.indptr)
    (ordinary,) = np.nonzero(degrees <= _HUB_DEGREE * degrees.mean())
    hub_count = n - ordinary.size
    if hub_count:
        graph = graph[ordinary][:, ordinary]
    # The hubs stay in the front to the end.
    widths = _front_widths(graph) + hub_count
    in_this_order = _OPERATIONS_PER_SQUARED_WIDTH * (widths @ widths + hub_count**3 / 3)
    by_dissection = _OPERATIONS_PER_CUBED_WIDTH * widths.max() ** 3
    operations = _OPERATIONS_PER_ENTRY * pattern.nnz + min(in_this_order, by_dissection)
    return Effort(f"a sparse factorisation of order {n}", operations=float(operations))


def _front_widths(graph: Matrix) -> Array:
    """The width of each front of a symmetric graph in compressed rows, in which every node has a loop."""
    n = graph.shape[0]
    places = np.empty(n, int)
    places[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(n)
    # A node enters the front with its earliest neighbour, and leaves it at its own step.
    entries = np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
    widths = np.cumsum(np.bincount(entries, minlength=n)) - np.arange(n)
    # Leaves and chains are eliminated without fill, and at most two nodes remain for each cycle.
    component_count = connected_components(graph, directed=False, return_labels=False)
    cycle_count = (graph.nnz - n) // 2 - n + component_count
    return np.minimum(widths, 2 * cycle_count + 1).astype(float)
