"""The effort of Gaussian elimination, for a dense matrix from its order and for a sparse one from its graph.

The graph has a node for each row, and an edge for each entry off the diagonal. Number the nodes breadth
first. The *front* of step i holds the later nodes that touch one of the first i, and eliminating in this
order takes about the sum of the squares of the fronts' widths. A solver's own ordering does better on a
grid, where the work is a small multiple of the cube of the widest front. The lesser of the two is taken.
George and Liu, "Computer solution of large sparse positive definite systems", derive both counts.

Nodes with few neighbours widen the fronts, but cost a solver little. So a high estimate is made again after
some rounds of eliminating them, as an ordering by minimum degree would.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.effort import Effort
from spaces.numerics.sampler import Sampler

# These factors turn counts into the operations of an `Effort`. They are fitted to SuperLU's times on grids
# of one to three dimensions and on random graphs.
_OPERATIONS_PER_ENTRY = 300
_OPERATIONS_PER_SQUARED_WIDTH = 1 / 3
_OPERATIONS_PER_CUBED_WIDTH = 4
_SUPERNODAL_SPEEDUP = 4  # Fitted likewise, to Clarabel's times.
# The cost of a round of elimination on the graph alone. All rounds together may take this share of the
# estimate that they are to improve, and at most about a fifth of a second.
_ROUND_OVERHEAD = 2e6
_ROUND_OPERATIONS_PER_EDGE = 50
_ROUNDS_SHARE = 0.1
_MOST_ROUND_OPERATIONS = 2e8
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


def sparse_factorisation(M: Matrix, supernodal: bool = False) -> Effort:
    """The effort of factorising a square sparse M. Its memory is too uncertain to state.

    `supernodal` stands for a symmetric factorisation that works by dense blocks, as Clarabel's does.
    """
    n = M.shape[0]
    pattern = sparse.csr_array(M, dtype=bool)
    graph = sparse.csr_array(pattern + pattern.T + sparse.eye_array(n, dtype=bool))
    fill_work = _least_fill_work(graph)
    if supernodal:
        fill_work /= _SUPERNODAL_SPEEDUP
    operations = _OPERATIONS_PER_ENTRY * pattern.nnz + fill_work
    return Effort(f"a sparse factorisation of order {n}", operations=float(operations))


def _least_fill_work(graph: Matrix) -> float:
    """The least `_fill_work` of the graph, and of what remains after each round of minimum degree."""
    least = _fill_work(graph)
    spent = 0.0
    while True:
        chosen = _independent_nodes(graph)
        # An eliminated node joins all its neighbours to each other.
        new_edges = (np.diff(graph.indptr)[chosen].astype(float) ** 2).sum()
        spent += _ROUND_OVERHEAD + _ROUND_OPERATIONS_PER_EDGE * (graph.nnz + new_edges)
        if chosen.all() or spent > min(_ROUNDS_SHARE * least, _MOST_ROUND_OPERATIONS):
            return least
        remaining = graph[~chosen]
        links = remaining[:, chosen]
        graph = remaining[:, ~chosen] + links @ links.T
        least = min(least, _fill_work(graph))


def _independent_nodes(graph: Matrix) -> Index:
    """A mask of the nodes that have a lower degree than all their neighbours, with ties broken at random."""
    ranks = np.diff(graph.indptr) + Sampler().random(graph.shape[0])
    return ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])


def _fill_work(graph: Matrix) -> float:
    """The operations that the fronts of this graph take."""
    n = graph.shape[0]
    degrees = np.diff(graph.indptr)
    (ordinary,) = np.nonzero(degrees <= _HUB_DEGREE * degrees.mean())
    hub_count = n - ordinary.size
    if hub_count:
        graph = graph[ordinary][:, ordinary]
    # The hubs stay in the front to the end.
    widths = _front_widths(graph) + hub_count
    in_this_order = _OPERATIONS_PER_SQUARED_WIDTH * (widths @ widths + hub_count**3 / 3)
    by_dissection = _OPERATIONS_PER_CUBED_WIDTH * widths.max() ** 3
    return min(in_this_order, by_dissection)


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
