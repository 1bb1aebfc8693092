"""An infeasible interior path, for problems on which no guess of the active set is good.

It solves the problem z = clip(z - R(z)) of `Complementarity`: z holds x and the multipliers, R the
Lagrangian's gradient and the constraints' slacks, and clip moves z into its bounds.

Each finite bound has a sign, which is 1 for a lower and -1 for an upper one, a slack = sign (z - bound) > 0,
and a dual > 0. The path consists of the z with

    R(z) = the sum of sign * dual over the bounds of each entry,    slack * dual = mu,

and ends at a solution as mu falls to 0. Newton's step towards given products of slack and dual solves

    (K + sum of dual / slack) move = sum of sign * products / slack - R,

where K is the Jacobian of R. The products are chosen by a predictor and a corrector, as in Mehrotra, "On the
implementation of a primal-dual interior point method".
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import backtrack, step_lengths
from spaces.numerics.clock import watch_clock
from spaces.numerics.matrices import greatest, norm2, norm_inf
from spaces.numerics.stalls import StallCounter
from vqep.model.kkt.complementarity import Complementarity, Solver
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.points import Point

# The sizes below are rules of thumb. Most weigh long steps against keeping away from the bounds.

# The start keeps from each bound this share of the box's width, or this share of the expected size if less.
_START_WIDTH_SHARE = 0.25
_START_SIZE_SHARE = 0.1
# With rows of length one, an affine solution is about as large as R. That is trusted up to this factor.
_MOST_SIZE_GROWTH = 1e3
# In a narrow box, a slack counts as at least the size of z over this, so that its first dual is not huge.
_NARROW_BOX_RATIO = 100
# A barrier so large that the linear system holds an entry with equal bounds where it is.
_PINNING_BARRIER = 1e20

# A step goes this share of the way to the nearest bound, so that slacks and duals stay positive.
_TO_BOUNDARY = 0.995
# Limits on the centring, the share of mu that a step aims at. Every step must aim at some progress, and a
# nonlinear R must not lag far behind mu. The plain step, which is the fallback, keeps nearer to the path.
_MOST_CENTRING = 0.9
_LEAST_NONLINEAR_CENTRING = 0.02
_LEAST_PLAIN_CENTRING = 0.2
# On an affine problem, a corrected step that can go farther than this needs no fallback.
_LONG_STEP = 0.3
# The lengths tried along a direction: few while another one remains, and else down to a millionth.
_FEW_LENGTHS = 2
_MANY_LENGTHS = 20

# The path is left after so many steps in a row that do not cut the residual to this share.
_MOST_STALLS = 12
_PROGRESS_RATIO = 0.7


class Iterate(NamedTuple):
    """z, the point and multipliers that it stands for, R(z), and the slack and the dual of each bound."""

    z: Array
    point: Point
    multipliers: Array
    R: Array
    slack: Array
    dual: Array


class _Direction(NamedTuple):
    """The changes of z, the slacks and the duals, and the longest step that keeps the last two positive."""

    move: Array
    slack_change: Array
    dual_change: Array
    longest: float


class Path:
    """The interior path from a point that lies strictly within its bounds. Iterate over it to follow it.

    Attributes:
        start: that point.
        system: the complementarity problem, in units taken at the start.
        pinned: which entries of z have equal bounds. They never move, and their bounds are not listed.
        entry, bound, sign: for each finite bound, the entry of z that it limits, its value and its sign.
    """

    def __init__(self, conditions: Conditions, point: Point) -> None:
        self.start = point
        system = Complementarity(conditions, point, np.zeros(point.g.size))
        self.system = system
        self.pinned = system.lower >= system.upper
        with_lower = np.flatnonzero(np.isfinite(system.lower) & ~self.pinned)
        with_upper = np.flatnonzero(np.isfinite(system.upper) & ~self.pinned)
        self.entry = np.r_[with_lower, with_upper]
        self.bound = np.r_[system.lower[with_lower], system.upper[with_upper]]
        self.sign = np.r_[np.ones(with_lower.size), -np.ones(with_upper.size)]

    @staticmethod
    def near(conditions: Conditions, start: Point, size_factor: float) -> Path | None:
        """The path from the start, moved well within the bounds; None if the problem is undefined there.

        It suits a solution up to about `size_factor` times the size of the start.
        """
        region = conditions.region
        width = region.upper - region.lower
        margin = np.minimum(_START_WIDTH_SHARE * width, _START_SIZE_SHARE * size_factor * start.size)
        point = conditions.where_defined(np.clip(start.x, region.lower + margin, region.upper - margin))
        if point is None or point.g.size != start.g.size:
            return None
        return Path(conditions, point)

    def __iter__(self) -> Iterator[tuple[Iterate, float]]:
        """The iterates with their relative errors, for as long as the residual falls."""
        iterate = self._first_iterate()
        stalls = StallCounter(_PROGRESS_RATIO)
        while stalls.count < _MOST_STALLS:
            following = self._step(iterate)
            if following is None:
                return
            iterate = following
            error = self.system.error(iterate.z, iterate.R)
            yield iterate, error
            # Progress is judged by the absolute residual, since a z that diverges lowers the relative one.
            stalls.record(error * norm_inf(iterate.z))

    def _first_iterate(self) -> Iterate:
        """The start, with multipliers and duals whose products with their slacks are about equal.

        The common product is the expected size of z times that of the gradient, which is large enough to
        leave room for the whole way.
        """
        system = self.system
        point = self.start
        n = system.n
        z = system.joined(point.x, 0 * point.g)
        R = system.values(point, 0 * point.g)
        constraint_slack = R[n:]

        # z must be able to move as far as any constraint is violated.
        size = max(norm_inf(z), norm_inf(constraint_slack[point.equal]), greatest(-constraint_slack))
        if size == 0:
            size = 1.0
        gradient_scale = norm_inf(R[:n])
        if gradient_scale == 0:
            gradient_scale = size
        if system.conditions.piecewise_affine:
            size = max(size, min(gradient_scale, _MOST_SIZE_GROWTH * size))
        product = size * gradient_scale

        z[n:] = np.where(point.equal, 0.0, product / np.maximum(constraint_slack, size))
        _, multipliers = system.apart(z)
        slack = self.sign * (z[self.entry] - self.bound)
        least_slack = np.where(self.entry < n, size / _NARROW_BOX_RATIO, 0)
        dual = product / np.maximum(slack, least_slack)
        return Iterate(z, point, multipliers, system.values(point, multipliers), slack, dual)

    def _step(self, here: Iterate) -> Iterate | None:
        """The next iterate, along the first direction that has an accepted step; None if none has."""
        watch_clock()
        self.system.linearise(here.point, here.multipliers)
        barrier = self._sum_by_entry(here.dual / here.slack) + _PINNING_BARRIER * self.pinned
        solve = self.system.barrier_solver(barrier)
        if solve is None or not here.slack.size:
            return None
        directions = self._directions(here, solve)
        for direction in directions:
            count = _FEW_LENGTHS
            if direction is directions[-1]:
                count = _MANY_LENGTHS
            lengths = step_lengths(count, _TO_BOUNDARY * direction.longest)
            following = backtrack(partial(self._trial, here, direction), lengths)
            if following is not None:
                return following
        return None

    def _directions(self, here: Iterate, solve: Solver) -> list[_Direction]:
        """Mehrotra's corrected direction, and perhaps a plain one towards the path; the better one first."""
        slack = here.slack
        dual = here.dual
        is_affine = self.system.conditions.piecewise_affine
        mu = slack @ dual / slack.size

        # The predictor aims at mu = 0. The less of that it attains, the more the step is centred.
        predictor = self._direction(here, solve, 0 * slack)
        t = min(predictor.longest, 1.0)
        predicted_mu = (slack + t * predictor.slack_change) @ (dual + t * predictor.dual_change) / slack.size
        centring = min(float(predicted_mu / mu) ** 3, _MOST_CENTRING)
        if not is_affine:
            centring = max(centring, _LEAST_NONLINEAR_CENTRING)

        # The corrector makes up for the product of the changes, which Newton's step leaves out.
        second_order = predictor.slack_change * predictor.dual_change
        corrected = self._direction(here, solve, centring * mu - second_order)
        if is_affine and corrected.longest > _LONG_STEP:
            return [corrected]
        plain_product = max(centring, _LEAST_PLAIN_CENTRING) * mu
        plain = self._direction(here, solve, np.full(slack.size, plain_product))
        # The corrected direction aims at more progress, so it is preferred if it goes half as far.
        if 2 * corrected.longest > plain.longest:
            return [corrected, plain]
        return [plain, corrected]

    def _direction(self, here: Iterate, solve: Solver, products: Array) -> _Direction:
        """Newton's direction towards the point at which slack * dual has these values."""
        slack = here.slack
        dual = here.dual
        side = self._sum_by_entry(self.sign * products / slack) - here.R
        move = np.where(self.pinned, 0.0, solve(side))
        slack_change = self.sign * move[self.entry]
        # This is slack * dual = products, linearised and solved for the dual.
        dual_change = (products - dual * slack_change) / slack - dual
        # The last term limits the step that is taken, _TO_BOUNDARY * longest, to the full Newton step.
        fastest_fall = max(greatest(-slack_change / slack), greatest(-dual_change / dual), _TO_BOUNDARY)
        return _Direction(move, slack_change, dual_change, 1 / fastest_fall)

    def _trial(self, here: Iterate, direction: _Direction, length: float) -> Iterate | None:
        """The iterate after a step of this length, if the problem is defined there and the merit falls."""
        system = self.system
        z = here.z + length * direction.move
        if not np.isfinite(z).all():
            return None
        x, multipliers = system.apart(z)
        point = system.conditions.where_defined(x)
        # A moving set may have another number of constraints there, which the multipliers do not fit.
        if point is None or point.g.size != multipliers.size:
            return None
        slack = here.slack + length * direction.slack_change
        dual = here.dual + length * direction.dual_change
        trial = Iterate(z, point, multipliers, system.values(point, multipliers), slack, dual)
        if system.conditions.piecewise_affine:
            # The linear model of R is exact, so any step within the bounds lowers the residual.
            return trial
        size = norm_inf(here.z)
        if self._merit(trial, size) < self._merit(here, size):
            return trial
        return None

    def _merit(self, iterate: Iterate, size: float) -> float:
        """Tanabe's potential, which falls with the residual and keeps the products apart from zero.

        The products are divided by the `size` of z, which gives them the units of R.
        """
        imbalance = np.where(self.pinned, 0.0, iterate.R - self._sum_by_entry(self.sign * iterate.dual))
        products = iterate.slack * iterate.dual
        residual = norm2(np.r_[imbalance, products / size])
        return float(2 * np.log(residual) - np.log(products).mean())

    def _sum_by_entry(self, values: Array) -> Array:
        """For each entry of z, the sum of the values that belong to its bounds."""
        return np.bincount(self.entry, values, self.pinned.size).astype(float)
