"""The convex pieces of an exact solution set."""

from dataclasses import dataclass
from fractions import Fraction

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
