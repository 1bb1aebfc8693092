"""Keeping the projection onto a growing list of cuts cheap and accurate."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, SubproblemError
from spaces.numerics.matrices import norm2, norm_inf
from spaces.sets.functions import Quadratic
from spaces.sets.region import Region
from vqep.methods.operations import Operations


def project_roughly(ops: Operations, cuts: Region, x: Array, name: str) -> Array:
    """The projection onto K and the cuts where that is cheap; else onto K and a few of their tangents.

    Either way, the half-space onto which x projects at the result holds the whole set.
    """
    curved = cuts.functions[len(ops.domain.functions) :]
    if x.size <= 20 and all(isinstance(h, Quadratic) for h in curved):
        return ops.project(cuts, x, name)
    outer = replace(cuts, functions=ops.domain.functions)
    w = ops.project(outer, x, name)
    for _ in range(6 if curved else 0):
        tangents = [h.tangent(w) for h in curved]
        depths = [h.value(w) / (norm2(h.partials(w)) or 1e-300) for h in tangents]
        if max(depths) <= 1e-2 * norm2(w - x):
            break
        for h, depth in zip(tangents, depths):
            if depth >= max(depths) / 2:
                outer = outer.meet(Region.sublevel(x.size, h))
        w = ops.project(outer, x, name)
    return w


class Cuts:
    """K and the half-spaces {u : <F(z), u - z> <= 0} met so far, onto which x or a fixed anchor is projected.

    If a projection fails or is lost in rounding, the run counts a restart: x becomes the anchor, and if that
    does not help, the earlier cuts are dropped. A set that is empty ends the run.
    """

    def __init__(self, ops: Operations, anchor: Array | None = None) -> None:
        self.ops, self.anchor, self.rows = ops, anchor, Region.whole(ops.domain.size)

    def advance(self, x: Array, z: Array, size: float) -> Array:
        """The iterate after x, once the cut at z is added; `size` is the method's step."""
        return self.add(self._cut(z, size), x, z)

    def add(self, cut: Region, x: Array, z: Array) -> Array:
        """The iterate after x, once this cut is added, which comes from the point z."""
        self.rows = self.rows.meet(cut).meet(self._across(cut, x, z))
        # So near a solution the cuts are too shallow for a solver's word that the set is empty.
        near = norm_inf(z - x) <= 1e-4 * norm_inf(x)
        for attempt in range(2):
            with suppress(*((SubproblemError, EmptySetError) if near else (SubproblemError,))):
                if norm_inf((following := self._project(x)) - x) > 1e-13 * norm_inf(x):
                    return following
            if not attempt:
                self.ops.restarted()
                self.anchor = None if self.anchor is None else x
        self.rows = cut
        return self._project(x)

    def _cut(self, z: Array, size: float) -> Region:
        # Near a solution on the boundary the cut is almost parallel to a face of K, and solvers take the two
        # for one. Its sum with that face's half-space changes no set, but crosses the face.
        ops = self.ops
        xi = size * ops.subgradient(z)
        cut, p = ops.halfspace(xi, z), ops.step(ops.domain, z, xi)
        along = ops.gradient(z) - ops.gradient(p)
        if 0 < ops.dual_norm(along) < 0.1 * ops.dual_norm(xi):
            return cut.meet(ops.halfspace(along, p, ops.pair(z - p, xi)))
        return cut

    def _across(self, cut: Region, x: Array, z: Array) -> Region:
        # Likewise the cuts from either side of a kink almost cancel, and their sum crosses the kink.
        if self.ops.problem.bifunction.smooth:
            return Region.whole(x.size)
        if (tight := self.rows.b - self.rows.A @ x <= 1e-3 * norm_inf(z - x)).any():
            from scipy.optimize import nnls

            A, b = self.rows.A[tight], self.rows.b[tight]
            with suppress(RuntimeError):  # Raised at the iteration limit.
                shares, rest = nnls(A.T, -cut.A[0])
                if 1e-9 * (1 + shares.sum()) < rest < 0.1:
                    return Region.rows(cut.A[:1] + shares @ A, cut.b[:1] + shares @ b)
        return Region.whole(x.size)

    def _project(self, x: Array) -> Array:
        ops, A, b = self.ops, self.rows.A, self.rows.b
        point = x if self.anchor is None else self.anchor
        base = ops.domain if self.anchor is None else ops.domain & ops.beyond(point, x)
        if ops.generator.metric is not None:
            return ops.project(base & self.rows, point)
        # Other geometries pay for every row, so rows are taken in only as they are broken.
        y, held = x, np.zeros(b.size, dtype=bool)
        while (excess := np.where(held, 0, A @ y - b)).max() > 1e-15 * norm_inf(x):
            held[np.argmax(excess)] = True
            y = ops.project(base & Region.rows(A[held], b[held]), point)
        return ops.project(ops.domain, y)  # An error of 1e-11 across a face would spoil the next line search.
