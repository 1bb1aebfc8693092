"""The product of spaces."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace, Curvature
from spaces.banach.normed import rescaled
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import block_diagonal, norm2, with_rank_one


class ProductSpace(BanachSpace, closed_forms=True):
    """The product of the `parts`, under the 2-norm of their norms. A point is the parts' points in a row."""

    def __init__(self, *parts: BanachSpace | Sequence[BanachSpace]) -> None:
        listed = [part for group in parts for part in (group if isinstance(group, list | tuple) else [group])]
        self.parts = tuple(as_space(part, f"Part {i} of a ProductSpace") for i, part in enumerate(listed, 1))
        if not self.parts:
            raise InputError("A ProductSpace needs at least one space.")
        self.slices = [slice(*ends) for ends in pairwise([0, *accumulate(part.n for part in self.parts)])]
        self._pair_by(block_diagonal([part.pairing for part in self.parts]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ProductSpace) and other._closed_forms and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(self.parts)

    def __repr__(self) -> str:
        return f"ProductSpace({', '.join(map(repr, self.parts))})"

    def split(self, x: ArrayLike) -> list[Array]:
        """The parts' points, each in its own shape."""
        return [part.shaped(v) for part, v in self._each(x)]

    def join(self, *points: ArrayLike) -> Array:
        """The point with these parts, each flat or in its own shape."""
        if len(points) != len(self.parts):
            raise InputError(f"{self!r} has {len(self.parts)} parts, but {len(points)} points were given.")
        return np.concatenate([part.vector(v) for part, v in zip(self.parts, points)])

    def _each(self, x: ArrayLike) -> Iterator[tuple[BanachSpace, Array]]:
        point = self.vector(x)
        return ((part, point[at]) for part, at in zip(self.parts, self.slices))

    def norm(self, x: ArrayLike) -> float:
        """The 2-norm of the parts' norms."""
        return norm2(np.array([part.norm(v) for part, v in self._each(x)]))

    def dual_norm(self, xi: ArrayLike) -> float:
        """The 2-norm of the parts' dual norms."""
        return norm2(np.array([part.dual_norm(v) for part, v in self._each(xi)]))

    def duality_map(self, x: ArrayLike) -> Array:
        """That of each part."""
        return np.concatenate([part.duality_map(v) for part, v in self._each(x)])

    def inverse_duality_map(self, xi: ArrayLike) -> Array:
        """That of each part."""
        return np.concatenate([part.inverse_duality_map(v) for part, v in self._each(xi)])

    @cached_property
    def metric(self) -> Matrix | None:
        """The parts' matrices on a diagonal, if all have one."""
        if all(part.metric is part.pairing for part in self.parts):
            return self.pairing
        metrics = [part.metric for part in self.parts]
        return None if any(metric is None for metric in metrics) else block_diagonal(metrics)

    @property
    def separable_power(self) -> float | None:
        """2, if it is every part's."""
        return 2 if all(part.separable_power == 2 for part in self.parts) else None

    def curvature(self, unit: Array) -> Curvature:
        """The parts' Hessians on a diagonal."""
        if self.metric is not None:
            return super().curvature(unit)
        points = ((part, v if v.any() else np.ones(v.size)) for part, v in self._each(unit))
        blocks = [with_rank_one(*part.curvature(v / part.norm(v))) for part, v in points]
        return block_diagonal(blocks), self._partials(unit), 0.0

    def remainder(self, x: Array, d: Array) -> float:
        """The sum of the parts' distances."""
        return (
            sum(part.power_distance(2, (x + d)[at], x[at]) for part, at in zip(self.parts, self.slices)) / 2
        )

    def box_projection(self, lower: Array, upper: Array, power: float) -> Callable[[Array], Array] | None:
        """Under norm^2, each part is projected by itself."""
        lower, upper, projections = np.broadcast_to(lower, self.n), np.broadcast_to(upper, self.n), []
        for part, at in zip(self.parts, self.slices):
            free = np.isinf(lower[at]).all() and np.isinf(upper[at]).all()
            if (projection := np.asarray if free else part.box_projection(lower[at], upper[at], 2)) is None:
                return None
            projections.append((projection, at))
        return partial(
            rescaled, lambda x: np.concatenate([p(x[at]) for p, at in projections]), self, 2, power
        )

    def restricted(self, at: slice) -> BanachSpace:
        """Within one part, that part's; else the product of the parts' own."""
        pieces = [part.restricted(within) for part, within in self._within(at)]
        return pieces[0] if len(pieces) == 1 else ProductSpace(pieces)

    @property
    def matrices(self) -> list[slice]:
        """Those of the parts."""
        pairs = zip(self.parts, self.slices)
        return [
            slice(own.start + at.start, own.start + at.stop) for part, own in pairs for at in part.matrices
        ]

    def spectrum(self, at: slice) -> BanachSpace | None:
        """That of the part which has these coordinates."""
        (part, within), *others = self._within(at)
        return None if others else part.spectrum(within)

    def _within(self, at: slice) -> Iterator[tuple[BanachSpace, slice]]:
        for part, own in zip(self.parts, self.slices):
            start, stop = max(at.start - own.start, 0), min(at.stop - own.start, part.n)
            if start < stop:
                yield part, slice(start, stop)

    def exact_form(self) -> dict[str, Any] | None:
        """The parts."""
        return {"kind": "product", "parts": self.parts}

    def with_exponent(self, p: float) -> BanachSpace:
        """The product of the parts with that exponent."""
        return ProductSpace([part.with_exponent(p) for part in self.parts])
