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
        vertices = [_written(vertex) for vertex in self.vertices]
        rays = [_written(ray) for ray in self.rays]
        if not rays and self.dimension == 0:
            return f"the point {vertices[0]}"
        if not rays and self.dimension == 1:
            return f"the segment from {vertices[0]} to {vertices[1]}"
        text = ", ".join(vertices)
        if len(vertices) > 1:
            text = f"the convex hull of {text}"
        if rays:
            text += f" plus the cone of {', '.join(rays)}"
        return text


def _written(vector: tuple[Fraction, ...]) -> str:
    """A vector as text, such as (1/2, 3)."""
    entries = ", ".join(str(entry) for entry in vector)
    return f"({entries})"


def piece_of(hull: Hull) -> Piece:
    """The polyhedron that a cone of vectors (t, t x) stands for."""
    vertices = []
    rays = []
    for t, *entries in hull.spanning:
        if t == 0:
            rays.append(tuple(Fraction(entry) for entry in entries))
        else:
            vertices.append(tuple(Fraction(entry, t) for entry in entries))
    # The equalities are independent, so each takes one dimension.
    dimension = len(vertices[0]) - len(hull.equalities)
    return Piece(tuple(sorted(vertices)), tuple(sorted(rays)), dimension)
