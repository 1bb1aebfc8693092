"""The product of spaces, under the norm with norm(x)^2 = the sum of the parts' norm(x_i)^2.

Since norm^2 / 2 is a sum over the parts, its gradient J, its Hessian, its Bregman distance and its projection
into a box all act on each part by itself.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace, Curvature, Projection, SpaceTable
from spaces.banach.change_of_power import project_under_power
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import block_diagonal, norm2, with_rank_one


class ProductSpace(BanachSpace, closed_forms=True):
    """The product of the `parts`, under the 2-norm of their norms. A point is the parts' points in a row.

    Attributes:
        parts: the spaces, which may be given one by one or in a list.
        slices: the coordinates of each part in a point.
    """

    def __init__(self, *parts: BanachSpace | Sequence[BanachSpace]) -> None:
        listed: list[object] = []
        for argument in parts:
            if isinstance(argument, list | tuple):
                listed.extend(argument)
            else:
                listed.append(argument)
        self.parts = tuple(as_space(part, f"Part {i} of a ProductSpace") for i, part in enumerate(listed, 1))
        if not self.parts:
            raise InputError("A ProductSpace needs at least one space.")
        cuts = [0, *accumulate(part.n for part in self.parts)]
        self.slices = [slice(start, stop) for start, stop in pairwise(cuts)]
        self._set_pairing(block_diagonal([part.pairing for part in self.parts]))

    def __eq__(self, other: object) -> bool:
        # A user's subclass may have the same parts and yet another norm.
        return isinstance(other, ProductSpace) and other._closed_forms and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(self.parts)

    def __repr__(self) -> str:
        listed = ", ".join(repr(part) for part in self.parts)
        return f"ProductSpace({listed})"

    def split(self, x: ArrayLike) -> list[Array]:
        """The parts' points, each in its own shape."""
        return [part.shaped(piece) for part, piece in self._pieces(x)]

    def join(self, *points: ArrayLike) -> Array:
        """The point with these parts, each flat or in its own shape."""
        if len(points) != len(self.parts):
            raise InputError(f"{self!r} has {len(self.parts)} parts, but {len(points)} points were given.")
        return np.concatenate([part.vector(piece) for part, piece in zip(self.parts, points)])

    def _pieces(self, x: ArrayLike) -> Iterator[tuple[BanachSpace, Array]]:
        """Each part, with its own entries of x."""
        point = self.vector(x)
        for part, at in zip(self.parts, self.slices):
            yield part, point[at]

    def norm(self, x: ArrayLike) -> float:
        """The 2-norm of the parts' norms."""
        return norm2(np.array([part.norm(piece) for part, piece in self._pieces(x)]))

    def dual_norm(self, xi: ArrayLike) -> float:
        """The 2-norm of the parts' dual norms."""
        return norm2(np.array([part.dual_norm(piece) for part, piece in self._pieces(xi)]))

    def duality_map(self, x: ArrayLike) -> Array:
        """J(x), which applies each part's duality map to its own entries."""
        return np.concatenate([part.duality_map(piece) for part, piece in self._pieces(x)])

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """The x with J(x) = xi, found part by part."""
        return np.concatenate([part.inverse_duality_map(piece) for part, piece in self._pieces(xi)])

    @cached_property
    def metric(self) -> Matrix | None:
        """The parts' metrics along a diagonal, if all parts are Hilbert spaces."""
        if all(part.metric is part.pairing for part in self.parts):
            # The very same object, since that is how callers see that J is the identity.
            return self.pairing
        metrics = [part.metric for part in self.parts]
        if any(metric is None for metric in metrics):
            return None
        return block_diagonal(metrics)

    @property
    def separable_power(self) -> float | None:
        """2, if every part has a weighted 2-norm. No other power of the norm is a sum over the entries."""
        if all(part.separable_power == 2 for part in self.parts):
            return 2
        return None

    def curvature(self, unit: Array) -> Curvature:
        """The Hessian of norm^2 / 2 at a point of norm 1: the parts' Hessians along a diagonal."""
        if self.metric is not None:
            return super().curvature(unit)
        blocks = []
        for part, piece in self._pieces(unit):
            if not piece.any():
                # A part may have no Hessian at 0, so that at another point stands in.
                piece = np.ones(piece.size)
            # The Hessian of norm^2 / 2 is the same all along a ray.
            H, v, a = part.curvature(piece / part.norm(piece))
            blocks.append(with_rank_one(H, v, a))
        return block_diagonal(blocks), self._partials(unit), 0.0

    def remainder(self, x: Array, d: Array) -> float:
        """The Bregman distance of norm^2 / 2 from x to x + d, which is the sum of the parts' distances."""
        y = x + d
        # A move that is short for the whole may be long for a part, so a part's `remainder` would not do.
        distances = [part.power_distance(2, y[at], x[at]) for part, at in zip(self.parts, self.slices)]
        return sum(distances) / 2

    def box_projection(self, lower: Array, upper: Array, power: float) -> Projection | None:
        """The Bregman projection of norm^power into these bounds, if each bounded part has a cheap one."""
        lower = np.broadcast_to(lower, self.n)
        upper = np.broadcast_to(upper, self.n)
        projections: list[Projection] = []
        for part, at in zip(self.parts, self.slices):
            is_unbounded = np.isinf(lower[at]).all() and np.isinf(upper[at]).all()
            if is_unbounded:
                projections.append(np.asarray)  # The identity.
                continue
            projection = part.box_projection(lower[at], upper[at], 2)
            if projection is None:
                return None
            projections.append(projection)

        def project_each_part(x: Array) -> Array:
            """The projection under norm^2."""
            return np.concatenate([project(x[at]) for project, at in zip(projections, self.slices)])

        return partial(project_under_power, project_each_part, self, 2, power)

    def restricted(self, at: slice) -> BanachSpace:
        """The space of these coordinates: the product of the restrictions of the parts that they meet."""
        restrictions = [part.restricted(within) for part, within in self._parts_met(at)]
        if len(restrictions) == 1:
            return restrictions[0]
        return ProductSpace(restrictions)

    @property
    def matrices(self) -> list[slice]:
        """The coordinates of the parts' symmetric matrices, counted in the whole point."""
        found = []
        for part, at in zip(self.parts, self.slices):
            for matrix in part.matrices:
                found.append(slice(at.start + matrix.start, at.start + matrix.stop))
        return found

    def spectrum(self, at: slice) -> BanachSpace | None:
        """The space of eigenvalues that the part with these coordinates has; None if they span several."""
        first, *others = self._parts_met(at)
        if others:
            return None
        part, within = first
        return part.spectrum(within)

    def _parts_met(self, at: slice) -> Iterator[tuple[BanachSpace, slice]]:
        """Each part that has some of these coordinates, with those counted from the part's own start."""
        for part, own in zip(self.parts, self.slices):
            start = max(at.start - own.start, 0)
            stop = min(at.stop - own.start, part.n)
            if start < stop:
                yield part, slice(start, stop)

    def exact_form(self) -> SpaceTable | None:
        """The table that lists the parts."""
        return {"kind": "product", "parts": self.parts}

    def with_exponent(self, p: float) -> BanachSpace:
        """The product of the parts with that exponent."""
        return ProductSpace([part.with_exponent(p) for part in self.parts])
