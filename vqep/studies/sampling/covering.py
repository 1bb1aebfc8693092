"""Spreading certified points over the exact pieces of a solution set.

The vertices come first. Then, among many candidates on the pieces, the one that lies farthest from all points
so far is added, again and again. So the points are even whenever the search ends.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.sampler import Sampler
from vqep.studies.exact.pieces import Piece
from vqep.studies.sampling.pool import Pool
from vqep.verification.certificate import examine

# More candidates make the points more even, but each costs a value of the objectives.
_CANDIDATES_PER_POINT = 20
_LEAST_CANDIDATES = 100  # For each piece, however many pieces share the budget.
_CANDIDATES_PER_GAP = 16  # Along a segment, at most so many to one spacing.
_STEPS_BETWEEN_CORNERS = 32  # On a piece of a higher dimension, where the inside has candidates too.
_MOST_JOINED_CORNERS = 8  # The number of lines between corners grows with the square of this.


def cover(pool: Pool, pieces: Sequence[Piece], spacing: float) -> None:
    """Add points to the pool until neighbours are at most `spacing` apart, as a share of their piece."""
    corners = corners_of(pieces)
    for piece_corners in corners:
        for x in piece_corners:
            _certify(pool, x)
    extended = [k for k, piece in enumerate(pieces) if piece.dimension > 0]
    if not extended or not pool.points:
        return

    count = max(_CANDIDATES_PER_POINT * pool.most_points // len(extended), _LEAST_CANDIDATES)
    blocks = [_candidates(corners[k], pieces[k].dimension, count, spacing) for k in extended]
    candidates = np.vstack(blocks)
    places = pool.places_of(candidates)
    pool.rescale(np.vstack([pool.places, places]))
    # For each candidate, the diameter of its piece, and its distance from the pool as a share of that.
    diameters = np.repeat([_diameter(pool, corners[k]) for k in extended], [len(block) for block in blocks])
    room = np.min([pool.distances(place, places)[0] for place in pool.places], axis=0) / diameters
    # The middle of a gap is half its width from the nearest point.
    while room.max() > spacing / 2:
        watch_clock()
        farthest = int(room.argmax())
        _certify(pool, candidates[farthest])
        room = np.minimum(room, pool.distances(places[farthest], places)[0] / diameters)


def _certify(pool: Pool, x: Array) -> None:
    """Add x if its certificate holds. A piece is exact, but its points in floating point need not be."""
    pool.add(x, examine(pool.problem, x, pool.tol, pool.concept, explain=False))


def _diameter(pool: Pool, corners: Array) -> float:
    """The greatest distance between the corners, or 1 if floating point does not tell them apart."""
    places = pool.places_of(corners)
    diameter = pool.distances(places, places).max()
    if diameter == 0:
        return 1.0
    return diameter


def corners_of(pieces: Sequence[Piece], stretch: float = 1.0) -> list[Array]:
    """For each piece, its corners in floating point, one a row.

    An unbounded piece is cut off. Its rays end at `stretch` times the largest entry of any vertex, which is
    taken to be at least 1.
    """
    size = 1.0
    for piece in pieces:
        for vertex in piece.vertices:
            size = max(size, *(abs(float(entry)) for entry in vertex))
    corners = []
    for piece in pieces:
        vertices = np.array(piece.vertices, dtype=float)
        blocks = [vertices]
        for ray in piece.rays:
            # The division is exact, since the integers of a ray may be too large for a float.
            largest = max(abs(entry) for entry in ray)
            direction = np.array([entry / largest for entry in ray], dtype=float)
            blocks.append(vertices + stretch * size * direction)
        corners.append(np.vstack(blocks))
    return corners


def _candidates(corners: Array, dimension: int, count: int, spacing: float) -> Array:
    """Many points of a piece: on lines between its corners and, unless it is a segment, `count` inside."""
    steps = _STEPS_BETWEEN_CORNERS
    if dimension == 1:
        # With a power of two, the middle of every gap is a candidate.
        steps = 2 ** int(np.log2(_CANDIDATES_PER_GAP / spacing))
    shares = np.linspace(0, 1, min(steps, count) + 1)[:, None]
    blocks = []
    for start, end in combinations(corners[:_MOST_JOINED_CORNERS], 2):
        blocks.append(start + shares * (end - start))
    if dimension > 1:
        # Each inner point is drawn uniformly from a simplex of corners that are chosen at random.
        sampler = Sampler()
        simplices = sampler.random((count, len(corners))).argsort(axis=1)[:, : dimension + 1]
        mixtures = sampler.dirichlet(np.ones(dimension + 1), count)
        blocks.append(np.einsum("ij,ijk->ik", mixtures, corners[simplices]))
    return np.vstack(blocks)
