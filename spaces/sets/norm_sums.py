"""Sums of norms over groups of coordinates, and their balls: functions with kinks, but with a cheap prox.

With u = scales * (y[at] - center) cut into consecutive groups u_1, ..., u_k, the function is

    N(y) = norm(u_1, p) + ... + norm(u_k, p).

Groups of one entry give the weighted 1-norm, and p = 2 gives the penalty of the group lasso. N has a kink
where a group is zero and, for p = inf, where two entries of a group tie for its largest size. Between the
kinks it is smooth, and `face` gives that smooth piece.

Under a diagonal metric the prox step splits by groups. In terms of u, each group minimises

    weight * norm(u, p) + sum(stiffness * (u - target)^2) / 2.

If r is the norm of the minimiser, then its entries are

    for one entry    target, moved towards 0 by at most weight / stiffness (soft thresholding);
    for p = 2        target * r / (r + weight / stiffness);
    for p = inf      target, clipped to [-r, r].

So only one number r is sought for each group. `np.add.reduceat(v, starts)` sums v over each group, which
lets all groups be treated at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.matrices import norm_inf, water_level
from spaces.sets.functions import Function, Maximum, Quadratic, Smooth, Sum, Term
from spaces.sets.region import Region

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

# It replaces a divisor of 0. The dividend is then 0 as well, and so is the quotient.
_LEAST_DIVISOR = 1e-300
# For p < 2 the curvature is infinite at a zero entry, so an entry counts as at least this share of its group.
_LEAST_SHARE = 1e-12

# Up to these numbers of variables, matrices are dense. They are rules of thumb, which weigh the overhead
# of a sparse matrix against the work on zeros.
_DENSE_HESSIAN_VARIABLES = 200
_DENSE_FACE_VARIABLES = 100

# One halving for each of a float's 53 bits, and one more, shrink a bracket to its rounding.
_BISECTIONS = 54
# Newton's method for a group's norm converges fast, so this limit is only a safeguard.
_MOST_NEWTON_STEPS = 50
# It stops when its step is this share of the norm, which is some tens of roundings.
_NEWTON_TOLERANCE = 1e-14


class GroupNorm(Function):
    """The sum over groups of the p-norm of u = scales * (y[at] - center).

    Attributes:
        at: distinct coordinates of y, listed group by group.
        counts: the number of entries in each group.
        scales: a positive factor for each entry of u.
        center: for each entry of u, the value of its coordinate at which it is zero.
        starts: the position in u at which each group begins.
        single: whether every group has one entry, so that this is a weighted 1-norm.
        p: the exponent of the groups' norm.
    """

    has_kinks = True
    is_piecewise_smooth = True

    def __init__(self, at: Index, counts: Index, scales: Array, center: Array, p: float = 2.0) -> None:
        self.at = at
        self.counts = counts
        self.scales = scales
        self.center = center
        self.starts = np.cumsum(counts) - counts
        self.single = counts.size == at.size
        self.p = p
        if self.single:
            self.p = 2.0  # All norms of one entry agree, and callers use `prox` only for p = 2 or inf.

    def entries(self, y: Array) -> Array:
        """The vector u at the point y."""
        return self.scales * (y[self.at] - self.center)

    def sizes(self, u: Array) -> Array:
        """The norm of each group of u."""
        if self.single:
            return abs(u)
        if self.p == np.inf:
            return np.maximum.reduceat(abs(u), self.starts)
        # In units of the largest entry, the p-th powers cannot overflow.
        unit = norm_inf(u)
        if unit == 0:
            unit = 1.0
        power_sums = np.add.reduceat(abs(u / unit) ** self.p, self.starts)
        return unit * power_sums ** (1 / self.p)

    def spread(self, values: Index) -> Index:
        """From one value for each group, the vector that has the group's value at each of its entries."""
        if self.single:
            return values
        return np.repeat(values, self.counts)

    def groups(self) -> Iterator[Index]:
        """The positions in u of each group."""
        return iter(np.split(np.arange(self.at.size), self.starts[1:]))

    def _count_in_group(self, mask: Index) -> Index:
        """For each entry of u, how many entries of its group the mask selects."""
        return self.spread(np.add.reduceat(mask.astype(int), self.starts))

    def _shares(self, u: Array, sizes: Array) -> Array:
        """The size of each entry of u, divided by the norm of its group; 0 in a group of zeros."""
        return abs(u) / self.spread(np.maximum(sizes, _LEAST_DIVISOR))

    def value(self, y: Array) -> float:
        return float(self.sizes(self.entries(y)).sum())

    def partials(self, y: Array) -> Array:
        u = self.entries(y)
        slope_in_u = np.sign(u)
        if self.p == np.inf:
            # Entries that tie for the largest size share the slope equally.
            is_largest = abs(u) == self.spread(self.sizes(u))
            slope_in_u *= np.where(is_largest, 1.0, 0.0) / self._count_in_group(is_largest)
        elif not self.single:
            # The p-norm r of a group has the derivatives sign(u) (|u| / r)^(p - 1).
            slope_in_u *= self._shares(u, self.sizes(u)) ** (self.p - 1)
        slope = np.zeros(y.size)
        slope[self.at] = self.scales * slope_in_u
        return slope

    def hessian(self, y: Array) -> Matrix | None:
        """The second derivatives at y, or None for zero. A group on its kink contributes nothing.

        A group with the norm r and the partial derivatives g contributes the block

            (p - 1) / r * (diag(scales^2 * (|u| / r)^(p - 2)) - g g').
        """
        if self.has_flat_pieces:
            return None
        u = self.entries(y)
        sizes = self.sizes(u)
        factors = self.spread((self.p - 1) / np.where(sizes > 0, sizes, np.inf))

        shares = np.maximum(self._shares(u, sizes), _LEAST_SHARE)
        diagonal = np.zeros(y.size)
        diagonal[self.at] = factors * self.scales**2 * shares ** (self.p - 2)

        # G has one row sqrt((p - 1) / r) g for each group, so G'G is the sum of the rank-one parts.
        row_entries = self.partials(y)[self.at] * np.sqrt(factors)
        row_limits = np.append(self.starts, self.at.size)
        G = sparse.csr_array((row_entries, self.at, row_limits), shape=(self.counts.size, y.size))
        H = sparse.diags_array(diagonal, format="csr") - G.T @ G

        # A group with over half of the variables fills over a quarter of the matrix.
        if y.size <= _DENSE_HESSIAN_VARIABLES or self.counts.max() > y.size / 2:
            return H.toarray()
        return H

    @property
    def has_flat_pieces(self) -> bool:
        """Whether it is a sum of maxima of affine functions."""
        return self.single or self.p == np.inf

    def kinked(self, y: Array, near: float) -> Index:
        """A mask of the entries of u that lie on a kink, or within about the distance `near` in y of one."""
        u = self.entries(y)
        sizes = self.spread(self.sizes(u))
        # A move of `near` in y changes an entry by at most that times the largest scale in its group.
        margin = near * self.spread(np.maximum.reduceat(self.scales, self.starts))
        in_zero_group = sizes <= margin
        if self.p < np.inf:
            return in_zero_group
        is_largest = abs(u) >= sizes - margin
        is_tied = self._count_in_group(is_largest) > 1
        return is_largest & (in_zero_group | is_tied)

    def face(self, y: Array, near: float) -> tuple[Region, Function]:
        """The face of this function at y: a convex set, and the smooth function that equals this one on it.

        A group whose coordinates all lie within `near` of the centre is fixed there. So the set holds y only
        up to that distance. The set is cut out further as follows:

            groups of one entry    each other entry keeps its sign, and the function is linear;
            p = inf                each other group's largest entry keeps its sign and stays largest;
            any other p            not at all, so the function is smooth only while no other group vanishes.
        """
        u = self.entries(y)
        is_small = abs(u) <= near * self.scales
        is_fixed = self.spread(np.logical_and.reduceat(is_small, self.starts))

        if self.single:
            # A fixed entry gets both u >= 0 and u <= 0.
            orthant = self._sign_region(y.size, is_fixed | (u > 0), is_fixed | (u < 0))
            # The tangent is taken where the fixed entries are exactly 0, so that it has no slope in them.
            on_face = y.copy()
            on_face[self.at[is_fixed]] = self.center[is_fixed]
            return orthant, self.tangent(on_face)

        subspace = self._sign_region(y.size, is_fixed, is_fixed)
        if self.p < np.inf:
            return subspace, Smooth(self.value, self.partials, self.hessian)
        cone, linear_piece = self._face_of_maxima(y.size, u, is_fixed)
        # A leader keeps its sign by the rows of its followers. One without followers needs a bound.
        is_alone = self.spread(self.counts == 1) & ~is_fixed
        orthant = self._sign_region(y.size, is_alone & (u > 0), is_alone & (u < 0))
        return subspace.meet(orthant).meet(cone), linear_piece

    def _sign_region(self, n: int, nonnegative: Index, nonpositive: Index) -> Region:
        """The box in R^n where u >= 0 on the first mask, and u <= 0 on the second."""
        lower = np.full(n, -np.inf)
        upper = np.full(n, np.inf)
        lower[self.at] = np.where(nonnegative, self.center, -np.inf)
        upper[self.at] = np.where(nonpositive, self.center, np.inf)
        return Region.box(n, lower, upper)

    def _face_of_maxima(self, n: int, u: Array, is_fixed: Index) -> tuple[Region, Function]:
        """For p = inf, the cone where each group's largest entry stays largest, and the linear piece there.

        That entry is the group's leader. The groups in the mask `is_fixed` are left out of both.
        """
        origin = np.zeros(n)
        origin[self.at] = self.center
        leaders = np.array([group[abs(u[group]).argmax()] for group in self.groups()])

        # While an entry keeps its sign, its size is signed_scale * (y - origin) in its coordinate.
        signed_scales = np.where(is_fixed, 0.0, np.sign(u) * self.scales)
        slope = np.zeros(n)
        slope[self.at[leaders]] = signed_scales[leaders]

        # Every other entry must meet u <= |u_leader| and -u <= |u_leader|.
        leader_of = self.spread(leaders)
        (followers,) = np.nonzero((leader_of != np.arange(u.size)) & ~is_fixed)
        their_leaders = leader_of[followers]
        leader_rows = self._entry_rows(their_leaders, signed_scales[their_leaders], n)
        follower_rows = self._entry_rows(followers, self.scales[followers], n)
        rows = sparse.vstack([follower_rows - leader_rows, -follower_rows - leader_rows], format="csr")
        if n <= _DENSE_FACE_VARIABLES:
            rows = rows.toarray()
        return Region.rows(rows, rows @ origin), Quadratic(None, slope, 0.0, origin)

    def _entry_rows(self, positions: Index, factors: Array, n: int) -> Matrix:
        """The sparse matrix whose row i takes y to factors[i] times the coordinate of entry positions[i]."""
        row_limits = np.arange(positions.size + 1)
        return sparse.csr_array((factors, self.at[positions], row_limits), (positions.size, n))

    def prox(self, v: Array, h: Array, weight: float, box: Region | None = None) -> Array:
        """The minimiser of weight * N(y) + (y - v) @ (h * (y - v)) / 2, for p = 2 or inf.

        Args:
            v: the point from which the step is taken.
            h: the diagonal of the metric, which is positive.
            weight: the positive factor of the norm.
            box: a region whose bounds y must meet. Its other constraints are ignored.
        """
        # In terms of u this is the problem of the module's docstring. u starts as its target.
        u = self.entries(v)
        stiffness = h[self.at] / self.scales**2
        if self.single:
            # In one dimension, the minimiser within bounds is the free one clipped, as is done below.
            threshold = weight / stiffness
            u -= np.minimum(np.maximum(u, -threshold), threshold)
        elif box is not None and box.has_bounds:
            u = self._shrink_by_bisection(u, stiffness, weight, box)
        elif self.p == np.inf and self.counts.size > 1:
            u = self._shrink_by_bisection(u, stiffness, weight, Region.whole(v.size))
        elif self.p == np.inf:
            # The norm r solves sum(stiffness * max(|target| - r, 0)) = weight, which a sort settles.
            radius = max(water_level(abs(u), stiffness, weight), 0.0)
            u = np.clip(u, -radius, radius)
        else:
            radii = self.spread(self._shrunk_two_norms(stiffness * u, stiffness, weight))
            u *= stiffness * radii
            u /= stiffness * radii + weight

        y = v.copy()
        y[self.at] = self.center + u / self.scales
        if box is None:
            return y
        return box.clip(y)

    def _shrink_by_bisection(self, target: Array, stiffness: Array, weight: float, box: Region) -> Array:
        """The u of the prox step within the box, which the caller must still clip to the bounds.

        Once a group's norm r is known its entries separate, so all groups bisect for their r at once.
        """
        lower = self.entries(box.lower + np.zeros(box.size))
        upper = self.entries(box.upper + np.zeros(box.size))
        clipped_target = np.clip(target, lower, upper)
        clipped_zero = np.clip(0, lower, upper)

        def shrunk(radii: Array) -> Array:
            """The entries, without their bounds, if the groups have these norms."""
            r = self.spread(radii)
            if self.p == np.inf:
                return np.clip(target, -r, r)
            return target * r / (r + weight / stiffness)

        def is_too_small(radii: Array) -> Index:
            """For each group, whether the norm of its minimiser exceeds this guess."""
            if self.p == np.inf:
                # Raising r costs `weight`, and gains stiffness * (|target| - r) on each entry held at r.
                r = self.spread(radii)
                gains = stiffness * np.where(abs(clipped_target) > r, abs(target) - r, 0.0)
                return np.add.reduceat(gains, self.starts) > weight
            # The true norm is a fixed point: it gives entries that have this very norm.
            within_bounds = np.minimum(np.maximum(shrunk(radii), lower), upper)
            return self.sizes(within_bounds) > radii

        # Each entry of the minimiser lies between the clipped zero and the clipped target.
        low = self.sizes(clipped_zero)
        high = self.sizes(np.maximum(abs(clipped_target), abs(clipped_zero)))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_small = is_too_small(middle)
            low = np.where(too_small, middle, low)
            high = np.where(too_small, high, middle)
        # The lower end stays exactly 0 for a group that vanishes, and so puts that group on its kink.
        return shrunk(low)

    def _shrunk_two_norms(self, slopes: Array, stiffness: Array, weight: float) -> Array:
        """The norm r of each group after a prox step for p = 2, where slopes = stiffness * target.

        It solves phi(r) = 1 for phi(r) = norm(slopes / (stiffness r + weight)), or is 0 if phi(0) <= 1. As in
        Moré and Sorensen, "Computing a trust region step", 1 / phi is almost linear in r. So Newton's method
        is applied to 1 / phi = 1, from below.
        """
        radii = np.zeros(self.counts.size)
        for _ in range(_MOST_NEWTON_STEPS):
            denominators = stiffness * self.spread(radii) + weight
            squares = (slopes / denominators) ** 2
            phi_squared = np.add.reduceat(squares, self.starts)
            # With decay = -phi phi', Newton's step is phi^2 (phi - 1) / decay.
            decay = np.add.reduceat(squares * stiffness / denominators, self.starts)
            excess = np.maximum(np.sqrt(phi_squared) - 1, 0)
            step = phi_squared * excess / np.maximum(decay, _LEAST_DIVISOR)
            radii += step
            if (step <= _NEWTON_TOLERANCE * radii).all():
                break
        return radii

    def subgradient(self, y: Array, wanted: Array, h: Array, weight: float) -> tuple[Array, float]:
        """An approximate subgradient of weight * N at y that is near the slope `wanted`.

        Args:
            h: the diagonal of the metric in which a prox step looks for it.

        Returns:
            The slope of a plane below weight * N, and how far that plane lies below it at y.
        """
        if self.single:
            # The subdifferential is a box: [-limit, limit] at a zero entry, and one number at any other.
            slope = weight * self.partials(y)
            limits = weight * self.scales
            is_zero = self.entries(y) == 0
            clipped = np.clip(wanted[self.at], -limits, limits)
            slope[self.at[is_zero]] = clipped[is_zero]
            return slope, 0.0

        # A prox step from v ends at a point with the subgradient h * (v - point). For this v, the point is y
        # itself exactly when `wanted` is a subgradient at y.
        point = self.prox(y + wanted / h, h, weight)
        slope = h * (y - point) + wanted
        gap = weight * (self.value(y) - self.value(point)) - float(slope @ (y - point))
        return slope, gap

    def opened(self, n: int) -> Function:
        """The same function on R^n in a form that general solvers know: `Smooth`, or a sum of maxima."""
        if not self.has_flat_pieces:
            return Smooth(self.value, self.partials, self.hessian)

        # u = rows @ y + offsets, and a group's norm is the largest of u_i and -u_i over its entries.
        rows = self._entry_rows(np.arange(self.at.size), self.scales, n).toarray()
        offsets = -self.scales * self.center
        maxima = []
        for group in self.groups():
            pieces = []
            for i in group:
                for sign in (1, -1):
                    pieces.append(Quadratic(None, sign * rows[i], sign * offsets[i]))
            maxima.append(Maximum(pieces))
        return Sum(maxima)

    def expression(self, y: Expression) -> Expression:
        """The same function of a cvxpy expression."""
        import cvxpy

        u = cvxpy.multiply(self.scales, y[self.at] - self.center)
        if self.single:
            return cvxpy.norm1(u)
        if self.p in (2, np.inf) and np.ptp(self.counts) == 0:
            # Groups of one size are the rows of a matrix, so cvxpy compiles one atom for them all.
            matrix = cvxpy.reshape(u, (self.counts.size, -1), order="C")
            return cvxpy.sum(cvxpy.norm(matrix, self.p, axis=1))
        return sum(cvxpy.norm(u[group], self.p) for group in self.groups())

    def times(self, factors: Array) -> GroupNorm | None:
        """The sum with a factor for each group, less those whose factor is not positive; None if all go."""
        is_kept = factors > 0
        if not is_kept.any():
            return None
        entries = self.spread(is_kept)
        scales = self.scales * self.spread(factors)
        return GroupNorm(
            self.at[entries], self.counts[is_kept], scales[entries], self.center[entries], self.p
        )

    def cancel(self, weight: float, other: Function, other_weight: float) -> tuple[Term, Term] | None:
        if not isinstance(other, GroupNorm):
            return None
        twins, ratios = self._twins_of_groups(other)
        (shared,) = np.nonzero(ratios)
        if not shared.size:
            return None
        net = weight + other_weight * ratios[shared]
        net[abs(net) <= ROUNDING * weight] = 0.0
        own_factors = np.full(self.counts.size, weight)
        own_factors[twins[shared]] = net
        other_factors = np.full(other.counts.size, -other_weight)
        other_factors[shared] = -net / ratios[shared]
        return self._as_term(1.0, own_factors), other._as_term(-1.0, other_factors)

    def _as_term(self, sign: float, factors: Array) -> Term:
        """sign * `times(factors)`, as a term whose weight is 0 if no group is left."""
        norm = self.times(factors)
        if norm is None:
            return 0.0, self
        return sign, norm

    def _twins_of_groups(self, other: GroupNorm) -> tuple[Index, Array]:
        """For each group of the other sum, the group here that it is a multiple of, and the factor or 0."""
        position_of = np.zeros(max(self.at.max(), other.at.max()) + 1, int)
        position_of[self.at] = np.arange(self.at.size)
        positions = position_of[other.at]
        groups = self.spread(np.arange(self.counts.size))[positions]
        entry_ratios = other.scales / self.scales[positions]
        # The first entry of a group names its twin and the ratio, and the others must agree.
        twins = groups[other.starts]
        ratios = entry_ratios[other.starts]
        agrees = (self.at[positions] == other.at) & (groups == other.spread(twins))
        agrees &= abs(self.center[positions] - other.center) <= ROUNDING * abs(other.center)
        agrees &= abs(entry_ratios - other.spread(ratios)) <= ROUNDING * entry_ratios
        is_twin = np.logical_and.reduceat(agrees, other.starts) & (self.counts[twins] == other.counts)
        if self.p != other.p:
            is_twin &= other.counts == 1
        return twins, np.where(is_twin, ratios, 0.0)

    def moved(self, by: int) -> GroupNorm:
        """The same function of the coordinates that come `by` places later."""
        return GroupNorm(self.at + by, self.counts, self.scales, self.center, self.p)


class NormBall(Function):
    """norm(y) - radius, whose sublevel set is a ball of the sum of norms `norm`."""

    has_kinks = True

    def __init__(self, norm: GroupNorm, radius: float) -> None:
        self.norm = norm
        self.radius = radius

    def value(self, y: Array) -> float:
        return self.norm.value(y) - self.radius

    def partials(self, y: Array) -> Array:
        return self.norm.partials(y)

    def hessian(self, y: Array) -> Matrix | None:
        return self.norm.hessian(y)

    def constraints(self, y: Expression) -> list[Constraint]:
        """The ball as cvxpy constraints on the expression y."""
        return [self.norm.expression(y) <= self.radius]


def one_norm(scales: Array, center: Array) -> GroupNorm:
    """The sum of scales * abs(y - center). Coordinates with a scale of 0 are left out."""
    (at,) = np.nonzero(scales)
    return GroupNorm(at, np.ones(at.size, int), scales[at], center[at])


def norm_ball(n: int, norm: GroupNorm, radius: float) -> Region:
    """The y in R^n with norm(y) <= radius."""
    is_one_maximum = norm.counts.size <= 1 and norm.has_flat_pieces
    if radius != 0 and not is_one_maximum:
        return Region.sublevel(n, NormBall(norm, radius))

    # In both remaining cases the ball is the box |u| <= radius, which is cheaper.
    half_widths = radius / norm.scales
    lower = np.full(n, -np.inf)
    upper = np.full(n, np.inf)
    lower[norm.at] = norm.center - half_widths
    upper[norm.at] = norm.center + half_widths
    return Region.box(n, lower, upper)
