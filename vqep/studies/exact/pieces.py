"""The convex pieces of an exact solution set, and points spread over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import numpy as np

from spaces.arrays import Array
from vqep.studies.exact.polyhedra import Hull


@dataclass(frozen=True, order=True, repr=False)
class Piece:
    """A polyhedron of solutions: the convex hull of `vertices`, plus non-negative multiples of `rays`.

    Entries are exact fractions. A whole line counts as two opposite rays.
    """

    vertices: tuple[tuple[Fraction, ...], ...]
    rays: tuple[tuple[Fraction, ...], ...]
    dimension: int

    def __repr__(self) -> str:
        vertices, rays = ([f"({', '.join(map(str, v))})" for v in vs] for vs in (self.vertices, self.rays))
        if not rays and self.dimension < 2:
            return ("the point {}", "the segment from {} to {}")[self.dimension].format(*vertices)
        start = vertices[0] if len(vertices) == 1 else f"the convex hull of {', '.join(vertices)}"
        return start + f" plus the cone of {', '.join(rays)}" * bool(rays)


def piece_of(hull: Hull) -> Piece:
    """The polyhedron that a cone of vectors (t, t x) stands for."""
    vertices = sorted(tuple(Fraction(entry, v[0]) for entry in v[1:]) for v in hull.spanning if v[0])
    rays = sorted(tuple(map(Fraction, v[1:])) for v in hull.spanning if not v[0])
    return Piece(tuple(vertices), tuple(rays), len(vertices[0]) - len(hull.equalities))


def corners_of(pieces: Sequence[Piece]) -> list[Array]:
    """Floats that span each piece. Rays are cut off at the size of the largest entry of a vertex, or at 1."""
    reach = max([1.0, *(abs(float(entry)) for piece in pieces for v in piece.vertices for entry in v)])
    found = []
    for piece in pieces:
        vertices = np.array(piece.vertices, dtype=float)
        steps = [np.array([entry / max(map(abs, ray)) for entry in ray], dtype=float) for ray in piece.rays]
        found.append(np.vstack([vertices, *(vertices + reach * step for step in steps)]))
    return found


def candidates(corners: Array, dimension: int, count: int) -> Iterator[Array]:
    """Many points of a piece, in blocks: on lines between its corners, and inside it."""
    random, steps = np.random.default_rng(0), np.linspace(0, 1, 257 if dimension < 2 else 33)[:, None]
    for a, b in combinations(corners[:12], 2):
        yield a + steps * (b - a)
    if dimension > 1:
        chosen = random.random((count, len(corners))).argsort(axis=1)[:, : dimension + 1]
        yield np.einsum("ij,ijk->ik", random.dirichlet(np.ones(dimension + 1), count), corners[chosen])
