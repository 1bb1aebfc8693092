"""Spreading certified points over the exact pieces of a solution set."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from vqep.studies.exact.pieces import Piece
from vqep.studies.sampling.pool import Pool
from vqep.verification.certificate import examine


def cover(pool: Pool, pieces: Sequence[Piece], spacing: float) -> None:
    """Certify the vertices, then always the candidate that has the most room, for the size of its piece."""
    corners = corners_of(pieces)
    for x in (x for block in corners for x in block):
        pool.add(x, examine(pool.problem, x, pool.tol, pool.concept, explain=False))
    wide = [(block, piece.dimension) for block, piece in zip(corners, pieces) if piece.dimension]
    if not wide or not pool.points:
        return
    count = max(20 * pool.most // len(wide), 100)
    blocks = [_candidates(block, dimension, count, spacing) for block, dimension in wide]
    points = np.vstack(blocks)
    places = pool.places_of(points)
    pool.measure(np.vstack([pool.places, places]))
    ends = [pool.places_of(block) for block, _ in wide]
    sizes = np.repeat([pool.distances(end, end).max() or 1.0 for end in ends], [*map(len, blocks)])
    room = np.min([pool.distances(place, places)[0] for place in pool.places], axis=0) / sizes
    while room.max() > spacing / 2:
        watch_clock()
        k = int(room.argmax())
        pool.add(points[k], examine(pool.problem, points[k], pool.tol, pool.concept, explain=False))
        room = np.minimum(room, pool.distances(places[k], places)[0] / sizes)


def corners_of(pieces: Sequence[Piece], stretch: float = 1.0) -> list[Array]:
    """Floats that span each piece. Rays end at `stretch` times the largest entry of a vertex (at least 1)."""
    reach = max([1.0, *(abs(float(entry)) for piece in pieces for v in piece.vertices for entry in v)])
    found = []
    for piece in pieces:
        vertices = np.array(piece.vertices, dtype=float)
        steps = [np.array([entry / max(map(abs, ray)) for entry in ray], dtype=float) for ray in piece.rays]
        found.append(np.vstack([vertices, *(vertices + stretch * reach * step for step in steps)]))
    return found


def _candidates(corners: Array, dimension: int, count: int, spacing: float) -> Array:
    """Many points of a piece: on lines between its corners, and inside it."""
    random, steps = np.random.default_rng(0), 2 ** int(np.log2(16 / spacing)) if dimension == 1 else 32
    shares = np.linspace(0, 1, min(steps, count) + 1)[:, None]
    blocks = [a + shares * (b - a) for a, b in combinations(corners[:8], 2)]
    if dimension > 1:
        chosen = random.random((count, len(corners))).argsort(axis=1)[:, : dimension + 1]
        blocks += [np.einsum("ij,ijk->ik", random.dirichlet(np.ones(dimension + 1), count), corners[chosen])]
    return np.vstack(blocks)
