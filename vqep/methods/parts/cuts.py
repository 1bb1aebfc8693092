"""Keeping the projection onto a growing list of cuts cheap and accurate.

The dual problem asks for a u with f(y, u) <= 0 for all y in the feasible set K. A cut is a set that holds all
its solutions but not the iterate, such as the half-space {u : <F(z), u - z> <= 0}, for a subgradient F(z) of
f(z, .) at z. The methods that use this file keep all their cuts, and project onto K and those. g' is the
gradient of the run's Bregman generator.

Near a solution, cuts become almost parallel to each other and to the faces of K, and solvers lose the digits
that tell them apart. A non-negative combination of constraints is implied by them, so adding it changes no
set. Where they almost cancel, it states their small difference as a row of its own, which solvers do see.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from spaces.backends.scipy import nnls
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, SubproblemError
from spaces.numerics.matrices import norm2, norm_inf
from spaces.sets.functions import Function, Quadratic
from spaces.sets.region import ConvexSet, Region
from vqep.methods.operations import Operations

# Up to this many variables, the exact projection onto quadratic cuts is cheap.
_MOST_EXACT_VARIABLES = 20
# Rounds of tangents. Each costs a projection, and they end once no cut is violated by this share of the move.
_MOST_TANGENT_ROUNDS = 6
_ROUGH_ACCURACY = 1e-2
# Stands for the length of a gradient that vanishes, so that a violated cut gets a huge depth.
_TINY_GRADIENT = 1e-300

# Within this share of the size of x, cuts are too shallow for a solver's word that the set is empty.
_SHALLOW_CUT = 1e-4
# A projection that moves x by less than this share of its size is lost in rounding.
_LEAST_MOVE = 1e-13
# A row counts as violated only beyond this share of the size of x, which is a few rounding errors.
_ROW_ROUNDING = 1e-15

# Constraints almost cancel if less than this share of the cut's normal is left in their sum.
_CANCELLATION = 0.1
# A sum whose normal is below this share of its terms is mostly rounding error, and would cut at random.
_SUM_ROUNDING = 1e-9
# An earlier cut counts as active at x within this share of the step from x to z.
_ACTIVE_CUT = 1e-3


def project_roughly(ops: Operations, cuts: Region, x: Array, name: str) -> Array:
    """The projection of x onto `cuts` where that is cheap; else onto a set with tangents for the curved cuts.

    A tangent's half-space contains its cut. So either way the result w is the projection of x onto a set that
    contains `cuts`, and the half-space {u : <g'(x) - g'(w), u - w> <= 0} loses none of their points.

    Args:
        ops: the run's operations.
        cuts: K, met with the cuts.
        x: the point to project.
        name: what a report calls the set if it is empty.
    """
    curved_cuts = cuts.functions[len(ops.domain.functions) :]  # K's own functions come first.
    if x.size <= _MOST_EXACT_VARIABLES and all(isinstance(h, Quadratic) for h in curved_cuts):
        return ops.project(cuts, x, name)
    outer = replace(cuts, functions=ops.domain.functions)
    w = ops.project(outer, x, name)
    if not curved_cuts:
        return w
    for _ in range(_MOST_TANGENT_ROUNDS):
        tangents = [h.tangent(w) for h in curved_cuts]
        depths = [_depth(tangent, w) for tangent in tangents]
        deepest = max(depths)
        if deepest <= _ROUGH_ACCURACY * norm2(w - x):
            break
        # Only tangents at least half as deep as the deepest are added, which keeps the rows few.
        for tangent, depth in zip(tangents, depths):
            if depth >= deepest / 2:
                outer = outer.meet(Region.sublevel(x.size, tangent))
        w = ops.project(outer, x, name)
    return w


def _depth(tangent: Function, w: Array) -> float:
    """The distance by which w lies outside the half-space tangent <= 0; negative inside it."""
    slope = norm2(tangent.partials(w))
    if slope == 0:
        slope = _TINY_GRADIENT
    return tangent.value(w) / slope


class Cuts:
    """K and the half-spaces met so far, onto which x or a fixed anchor is projected.

    If a projection fails or is lost in rounding, the run counts a restart: x becomes the anchor, and if that
    does not help, the earlier cuts are dropped. An empty set ends the run, unless the last cut is so shallow
    that rounding may have emptied it.

    Attributes:
        ops: the run's operations.
        anchor: the point that is projected, usually x_0; None if each iterate is projected itself.
        rows: the half-spaces, without K.
    """

    def __init__(self, ops: Operations, anchor: Array | None = None) -> None:
        self.ops = ops
        self.anchor = anchor
        self.rows = Region.whole(ops.domain.size)

    def advance(self, x: Array, z: Array, size: float) -> Array:
        """The iterate after x, once {u : <F(z), u - z> <= 0} is added; `size` is the method's step size."""
        return self.add(self._cut_at(z, size), x, z)

    def add(self, cut: Region, x: Array, z: Array) -> Array:
        """The iterate after x, once this cut is added, which comes from the point z."""
        self.rows = self.rows.meet(cut).meet(self._sum_across_kink(cut, x, z))
        is_shallow = norm_inf(z - x) <= _SHALLOW_CUT * norm_inf(x)
        following = self._try_projection(x, is_shallow)
        if following is not None:
            return following

        self.ops.restarted()
        if self.anchor is not None:
            self.anchor = x
        following = self._try_projection(x, is_shallow)
        if following is not None:
            return following

        self.rows = cut
        return self._project(x)

    def _try_projection(self, x: Array, is_shallow: bool) -> Array | None:
        """The next iterate; None if its projection fails or does not move x beyond rounding.

        `is_shallow` says that the last cut comes from a point very near x. An empty set is then put down to
        rounding, and counts as a failure. Otherwise it is believed, and its `EmptySetError` is passed on.
        """
        try:
            following = self._project(x)
        except EmptySetError:
            if is_shallow:
                return None
            raise
        except SubproblemError:
            return None
        if norm_inf(following - x) > _LEAST_MOVE * norm_inf(x):
            return following
        return None

    def _cut_at(self, z: Array, size: float) -> Region:
        """The half-space {u : <F(z), u - z> <= 0}, with its sum with a face of K if the two almost cancel.

        `size` scales F(z) for the projected step from z that finds the face. It does not change the cut.
        """
        ops = self.ops
        xi = size * ops.subgradient(z)
        cut = ops.halfspace(xi, z)
        # The step to p shows the face: g'(z) - xi - g'(p) is an outward normal to K at p.
        p = ops.step(ops.domain, z, xi)
        sum_of_normals = ops.gradient(z) - ops.gradient(p)
        if 0 < ops.dual_norm(sum_of_normals) < _CANCELLATION * ops.dual_norm(xi):
            # The cut plus the face, <g'(z) - xi - g'(p), u - p> <= 0, is <sum, u - p> <= <xi, z - p>.
            return cut.meet(ops.halfspace(sum_of_normals, p, ops.pair(z - p, xi)))
        return cut

    def _sum_across_kink(self, cut: Region, x: Array, z: Array) -> Region:
        """The sum of the cut with earlier ones that almost cancel it, or else the whole space.

        Cuts from either side of a kink almost cancel, and their sum crosses the kink.
        """
        if self.ops.problem.bifunction.smooth:
            return Region.whole(x.size)
        active = self.rows.b - self.rows.A @ x <= _ACTIVE_CUT * norm_inf(z - x)
        if active.any():
            A = self.rows.A[active]
            b = self.rows.b[active]
            with suppress(SubproblemError):
                # Rows have length one, so the length of the sum's normal is also its share of the cut's.
                shares, normal_length = nnls(A.T, -cut.A[0])
                if _SUM_ROUNDING * (1 + shares.sum()) < normal_length < _CANCELLATION:
                    return Region.rows(cut.A[:1] + shares @ A, cut.b[:1] + shares @ b)
        return Region.whole(x.size)

    def _project(self, x: Array) -> Array:
        """The projection of x onto K and the cuts; or of the anchor onto those and one more half-space.

        That is {u : <g'(anchor) - g'(x), u - x> <= 0}, which keeps the result as far from the anchor as x is.
        """
        ops = self.ops
        point = x
        base: ConvexSet = ops.domain
        if self.anchor is not None:
            point = self.anchor
            base = ops.domain & ops.beyond(self.anchor, x)
        if ops.generator.metric is not None:
            return ops.project(base & self.rows, point)

        # Other geometries pay for every row, so rows are taken in one by one, the most violated first.
        A = self.rows.A
        b = self.rows.b
        taken = np.zeros(b.size, dtype=bool)
        tolerance = _ROW_ROUNDING * norm_inf(x)
        y = x
        violations = A @ y - b
        while violations.max() > tolerance:
            taken[np.argmax(violations)] = True
            y = ops.project(base & Region.rows(A[taken], b[taken]), point)
            violations = np.where(taken, 0, A @ y - b)
        # An error of 1e-11 across a face of K would spoil the next line search.
        return ops.project(ops.domain, y)
