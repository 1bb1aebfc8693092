"""The check of an answer, and of a claim that a set is empty. No solver is called here.

For the y* that minimises s @ y + |y - x|_H^2 / 2 under convex g_i(y) <= 0, any feasible y and any
multipliers l >= 0 give

    |y - y*|_H^2 <= |r|_{1/H}^2 - 2 sum l_i g_i(y),    r = s + H (y - x) + sum l_i g_i'(y)

so a poor answer can only make the bound large. Here r is the gradient of the Lagrangian, and the sum is the
complementarity gap. The pieces of a maximum enter like constraints. Throughout, h is the diagonal of H.

Each quantity is compared with the magnitudes of the terms that were added to form it, since these decide
how much of it may be rounding. The bound is on a norm, which one large entry can fill. So in a large point
each constraint is judged by the entries that it uses, and the error of each entry is estimated too.

In the code, s is the subproblem's `slope`, x its `anchor`, and H the `metric` of its `geometry`, which is the
function whose Bregman distance is minimised. Its `terms` are further convex functions in the objective. An
answer brings one of three kinds of evidence:

    multipliers   the l, and for each maximum the `shares`: the convex weights of its pieces;
    conic         from a conic solver: what constraints and kinks add to r, and that solver's relative error;
    relaxation    an answer to a simpler subproblem, in which minorants stand for some of the functions.
"""

from math import inf

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import diagonal_of, greatest, is_finite, norm_inf, times
from spaces.prox.subproblem import EVEN_SIZE, TINY, Answer, Relaxation, Subproblem
from spaces.sets.functions import Maximum
from spaces.sets.norm_sums import GroupNorm, NormBall
from spaces.sets.region import Region

CANCELLATION = 1e6
"""Huge multipliers that cancel in r bring rounding of their own. At most this multiple of the objective's
rounding is put down to them, or else any residual could pass for noise."""

_FEASIBLE = 1e-9  # The excess that a constraint may have, relative to its terms.
_CONIC_FEASIBLE = _FEASIBLE**0.5  # An interior-point answer is asked for only half as many digits.
_POINT_SHARE = 1e-2  # A row's terms can all be near 0, so this share of the point's size counts as one more.
# The anchor and the answer can both be near 0 while the slope is not. A small share of the step that the
# slope would cause without constraints then sets the scale. A larger share would excuse real errors.
_STEP_SHARE_IN_FEASIBILITY = 1e-4
_SQUARED_STEP_SHARE_IN_ERROR = 1e-6
# A solver works in one scale for all entries, and so can leave this share of the largest in any of them. An
# answer with such an excess is feasible, but is taken only if the route has no better one.
_SOLVER_ROUNDING = 1e-14
_DIFFERENCED_TANGENT = 1e-10  # The relative error of a tangent whose slope is a central difference.
_PARALLEL = 1e-12  # Rows whose entries cancel to this relative error count as dependent.
_ZERO = np.zeros(1)  # It broadcasts to any length.


def check(subproblem: Subproblem, answer: Answer) -> float:
    """Bound the distance from the answer to the minimiser, and store the bound in `answer.error`.

    Where the geometry is not quadratic, H is its curvature at y, and the bound is an estimate.

    Returns:
        The bound relative to the size of the problem. It is inf if the point is not feasible, or if a
        multiplier has the wrong sign.
    """
    y = answer.y
    geometry = subproblem.geometry
    answer.error = inf
    if not is_finite(y) or not geometry.inside(y):
        return inf
    if answer.relaxation is not None:
        return _check_relaxed(subproblem, answer, answer.relaxation)

    size = subproblem.size(y)
    lagrangian = _Lagrangian(subproblem, answer)
    if subproblem.terms:
        lagrangian.add_terms()
    H = geometry.metric
    if H is None:
        # Where the geometry is flat, its curvature would turn the least residual into a vast distance.
        least_curvature = max(norm_inf(lagrangian.magnitudes) / size, TINY)
        curvature, _, _ = geometry.curvature(y)
        H = np.maximum(diagonal_of(curvature), least_curvature)
    h = diagonal_of(H)
    free_step = lagrangian.magnitudes / h  # How far the gradient's terms could move each coordinate.
    if not lagrangian.add_constraints(size, free_step):
        return inf
    # The norms come last, since their subgradients are chosen to cancel what is left of the gradient.
    for weight, norm in _weighted_norms(subproblem, answer):
        lagrangian.add_norm(weight, norm, h, free_step)

    r = lagrangian.gradient
    if answer.conic is not None:
        # No gap is known here. The solver's relative error takes its place, as a distance of that share of
        # the point's size, or of the solver's own reach, along the flattest coordinate.
        conic_distance = answer.conic.error * min(size, answer.conic.reach)
        squared_error = float(r @ (r / h)) + conic_distance**2 * h.min()
    else:
        gap = lagrangian.term_gap + lagrangian.constraint_gap
        squared_error = _stationarity(subproblem, y, r, H, h) + 2 * gap
        answer.entry_error = lagrangian.entry_error(h)
    if squared_error == 0:
        answer.error = 0.0
        return 0.0
    if not 0 < squared_error < inf:
        return inf
    answer.error = squared_error**0.5
    return answer.error / _problem_size(y, subproblem.anchor, free_step, h)


def _problem_size(y: Array, x: Array, free_step: Array, h: Array) -> float:
    """The positive size, in the norm of the diagonal h, to which an error is relative."""
    squares = y * y + x * x + _SQUARED_STEP_SHARE_IN_ERROR * free_step * free_step
    size = float(h @ squares) ** 0.5
    if size == 0:
        return TINY
    return size


def is_plainly_right(subproblem: Subproblem, answer: Answer, accuracy: float) -> bool:
    """Whether a quadratic's minimiser over a polyhedron passes `check` with no allowance for rounding.

    Most do, and this takes a third of the time. If it passes, `answer.error` holds the bound.
    """
    region = subproblem.region
    H = subproblem.geometry.metric
    assert H is not None
    h = diagonal_of(H)
    y = answer.y
    multipliers = answer.multipliers
    rows, sides = region.all_rows
    inequalities = region.b.size

    size = norm_inf(y)
    if size > EVEN_SIZE:
        return False  # Its entries have to be judged one by one.

    g = rows.dot(y) - sides
    r = subproblem.slope + times(H, y - subproblem.anchor) + rows.T.dot(multipliers)
    excess = greatest(g)
    if region.d.size:
        excess = max(excess, greatest(-g[inequalities:]))
    # Both tests are written so that NaN fails them.
    if not excess <= _FEASIBLE * _POINT_SHARE * size:
        return False
    if greatest(-multipliers[:inequalities]) != 0:
        return False

    squared_error = _stationarity(subproblem, y, r, H, h) + 2 * abs(multipliers).dot(abs(g))
    answer.error = abs(squared_error) ** 0.5
    within_bounds = not np.count_nonzero(region.clip(y) != y)
    return within_bounds and squared_error <= accuracy**2 * (h * y).dot(y) < inf


class _Lagrangian:
    """The gradient and the gaps of the Lagrangian at an answer, gathered part by part.

    It begins with slope @ y + D(y, anchor). The terms, the constraints and the norms are added in this order.

    Attributes:
        subproblem, answer: what is being checked.
        gradient: r, as far as it has been gathered.
        magnitudes: in each entry, the sum of the absolute values of what the objective put into r.
        constraint_magnitudes: the same for the constraints.
        term_gap: how far the minorants of the maxima and norms, whose slopes are in r, lie below them at y.
        constraint_gap: -sum l_i g_i(y), beyond its rounding.
        sizes: the scale of each entry; None if one scale serves them all.
        solver_rounding: the distance by which a solver's rounding can move any entry.
        excess_error: inf if a constraint holds only up to the rounding of entries that it does not use.
    """

    def __init__(self, subproblem: Subproblem, answer: Answer) -> None:
        self.subproblem = subproblem
        self.answer = answer
        at_answer = subproblem.geometry.partials(answer.y)
        at_anchor = subproblem.geometry.partials(subproblem.anchor)
        self.gradient = subproblem.slope + (at_answer - at_anchor)
        self.magnitudes = abs(subproblem.slope) + abs(at_answer) + abs(at_anchor)
        self.constraint_magnitudes = _ZERO
        self.term_gap = 0.0
        self.constraint_gap = 0.0
        self.sizes: Array | None = None
        self.solver_rounding = 0.0
        self.excess_error = 0.0

    def add_terms(self) -> None:
        """Add the smooth terms and the maxima of the objective."""
        answer = self.answer
        remaining_shares = iter(answer.shares)  # There is one array for each maximum, in the terms' order.
        for weight, term in self.subproblem.terms:
            if isinstance(term, GroupNorm):
                continue  # It is left to `add_norm`.
            if answer.conic is not None and term.has_kinks:
                continue  # Its subgradient is in `answer.conic.gradient`, which `add_constraints` adds.
            if isinstance(term, Maximum):
                self._add_maximum(weight, term, next(remaining_shares))
            else:
                slope = weight * term.partials(answer.y)
                self.gradient = self.gradient + slope
                self.magnitudes = self.magnitudes + abs(slope)

    def _add_maximum(self, weight: float, maximum: Maximum, shares: Array) -> None:
        """Add the mean of the pieces under the shares, which is a minorant of the maximum."""
        y = self.answer.y
        # The solver is not trusted to have given a convex combination.
        shares = np.maximum(shares, 0)
        shares *= weight / shares.sum()
        values = np.array([piece.value(y) for piece in maximum.parts])
        slopes = np.array([piece.partials(y) for piece in maximum.parts])
        steepest = abs(slopes).max(axis=0)
        noise = ROUNDING * (abs(values) + steepest @ (abs(y) + abs(self.subproblem.anchor)))
        self.gradient = self.gradient + shares @ slopes
        self.magnitudes = self.magnitudes + weight * steepest
        self.term_gap += float(shares @ np.maximum(values.max() - values - noise, 0))

    def add_constraints(self, size: float, free_step: Array) -> bool:
        """Add the constraints, and set to 0 the entries of the gradient that are only rounding.

        An excess is relative to the point's `size`, and to a share of the `free_step`. Returns whether y is
        feasible, with multipliers of the right sign. Those of the bounds are chosen in `_stationarity`.
        """
        region = self.subproblem.region
        y = self.answer.y
        longest_step = norm_inf(free_step)
        size += _STEP_SHARE_IN_FEASIBILITY * longest_step
        if size > EVEN_SIZE:
            self.solver_rounding = _SOLVER_ROUNDING * max(size, longest_step)
            self.sizes = self.subproblem.entry_sizes(y) + _STEP_SHARE_IN_FEASIBILITY * free_step
        if region.has_bounds and np.count_nonzero(region.clip(y) != y):
            return False
        if self.answer.conic is not None:
            self.gradient = self.gradient + self.answer.conic.gradient
            # The cvxpy constraints are covered by the error of the conic solution.
            return region.without_cvxpy().violation(y) <= _CONIC_FEASIBLE * size

        row_count = region.row_count
        if row_count and not self._add_rows(self.answer.multipliers[:row_count], size):
            return False
        if not self._add_functions(self.answer.multipliers[row_count:], size):
            return False
        excused = np.minimum(self.constraint_magnitudes, CANCELLATION * norm_inf(self.magnitudes))
        noise = ROUNDING * (self.magnitudes + excused)
        self.gradient[abs(self.gradient) <= noise] = 0.0
        return True

    def _add_rows(self, multipliers: Array, size: float) -> bool:
        """Add the linear constraints. Returns whether they hold, with multipliers of the right sign."""
        region = self.subproblem.region
        y = self.answer.y
        rows, sides = region.all_rows
        inequalities = region.b.size
        g = rows.dot(y) - sides
        if region.d.size:
            g[inequalities:] = abs(g[inequalities:])
        absolute_rows = abs(rows)
        g_magnitudes = absolute_rows.dot(abs(y)) + abs(sides)

        # `greatest` is 0 if no entry is positive, and NaN fails both tests.
        if greatest(g - _FEASIBLE * (g_magnitudes + _POINT_SHARE * size)) != 0:
            return False
        if self.sizes is not None:
            allowances = _FEASIBLE * (g_magnitudes + _POINT_SHARE * absolute_rows.dot(self.sizes))
            if not self._is_excused(greatest(g - allowances)):
                return False
        if greatest(-multipliers[:inequalities]) != 0:
            return False

        self.gradient = self.gradient + rows.T.dot(multipliers)
        self.constraint_magnitudes = absolute_rows.T.dot(abs(multipliers))
        slacks = np.maximum(-ROUNDING * (g_magnitudes + size) - g, 0.0)
        self.constraint_gap = float(abs(multipliers).dot(slacks))
        return True

    def _add_functions(self, multipliers: Array, size: float) -> bool:
        """Add the nonlinear constraints. Returns whether they hold, with multipliers of the right sign."""
        y = self.answer.y
        for multiplier, function in zip(multipliers, self.subproblem.region.functions, strict=True):
            value = function.value(y)
            if value <= 0 and multiplier == 0:
                continue
            slope = function.partials(y)
            steepness = abs(slope)
            value_scale = float(steepness.sum()) * size  # The change of the value over a step of this size.
            if not (value <= _FEASIBLE * value_scale and multiplier >= 0):
                return False
            if self.sizes is not None and value > 0:
                excess = value - _FEASIBLE * float(steepness @ self.sizes)
                if not self._is_excused(excess / steepness.sum()):
                    return False
            if not isinstance(function, NormBall):  # That one's subgradient is left to `add_norm`.
                self.gradient = self.gradient + multiplier * slope
            self.constraint_magnitudes = self.constraint_magnitudes + multiplier * steepness
            self.constraint_gap += multiplier * max(-value - ROUNDING * value_scale, 0.0)
        return True

    def _is_excused(self, excess: float) -> bool:
        """Whether a solver's rounding explains this distance beyond a constraint's own allowance."""
        if excess > 0:
            self.excess_error = inf
        return excess <= self.solver_rounding

    def entry_error(self, h: Array) -> float:
        """The longest step that the gradient still asks of an entry, relative to that entry's size."""
        if self.sizes is None:
            return 0.0
        step = _step_within_bounds(self.subproblem, self.answer.y, self.gradient, h)
        return max(norm_inf(step / self.sizes), self.excess_error)

    def add_norm(self, weight: float, norm: GroupNorm, h: Array, free_step: Array) -> None:
        """Add a sum of norms, by an affine minorant whose slope comes near to cancelling the gradient."""
        y = self.answer.y
        r = self.gradient
        slope, gap = norm.subgradient(y, -r, h, weight)
        remainder = r + slope
        is_rounding = abs(remainder) <= ROUNDING * (self.magnitudes + abs(r))
        self.gradient = np.where(is_rounding, 0.0, remainder)
        gap_noise = ROUNDING * float(abs(slope) @ (abs(y) + free_step))
        self.term_gap += max(gap - gap_noise, 0.0)


def _weighted_norms(subproblem: Subproblem, answer: Answer) -> list[tuple[float, GroupNorm]]:
    """The sums of norms in the Lagrangian: terms with their weights, and balls with their multipliers."""
    region = subproblem.region
    norms = [(weight, term) for weight, term in subproblem.terms if isinstance(term, GroupNorm)]
    for multiplier, function in zip(answer.multipliers[region.row_count :], region.functions):
        if multiplier != 0 and isinstance(function, NormBall):
            norms.append((multiplier, function.norm))
    return norms


def _stationarity(subproblem: Subproblem, y: Array, r: Array, H: Matrix, h: Array) -> float:
    """|r|_{1/H}^2, with the multipliers of the bounds that make the bound least under a diagonal metric.

    Let d be the step r / h, shortened so that y - d keeps within the bounds. The bounds' multipliers take
    the part r - h d of the gradient. That leaves the residual h d, and adds 2 (r - h d) @ d as their gap.
    """
    if not np.count_nonzero(r):
        return 0.0
    d = _step_within_bounds(subproblem, y, r, h)
    if H.ndim == 1:
        return float(d.dot(r + r - h * d))
    solver = definite_solver(H)
    if solver is None:
        return inf
    residual = h * d
    return abs(float(residual @ solver(residual) + 2 * (r - residual) @ d))


def _step_within_bounds(subproblem: Subproblem, y: Array, r: Array, h: Array) -> Array:
    """The step d = r / h, shortened so that y - d keeps within the bounds and the geometry's domain."""
    region = subproblem.region
    if subproblem.geometry.metric is None:
        region = subproblem.geometry.within(region)
    return np.maximum(np.minimum(r / h, y - region.lower), y - region.upper)


def _check_relaxed(subproblem: Subproblem, answer: Answer, relaxation: Relaxation) -> float:
    """`check` for an answer whose evidence is about a relaxation.

    A feasible y is as far from optimal as it is in the relaxation, plus the gap by which the relaxation's
    objective lies below the true one at y.
    """
    y = answer.y
    size = subproblem.size(y)
    if relaxation.answer.y is not y:
        return inf
    if not subproblem.region.without_cvxpy().violation(y) <= _FEASIBLE * size:
        return inf
    relative_error = check(relaxation.subproblem, relaxation.answer)

    # Terms that both objectives have add nothing to the gap.
    relaxed_terms = relaxation.subproblem.terms
    replaced = [term for term in subproblem.terms if term not in relaxed_terms]
    minorants = [term for term in relaxed_terms if term not in subproblem.terms]
    values = [weight * term.value(y) for weight, term in replaced]
    values += [-weight * term.value(y) for weight, term in minorants]
    steepness = sum(abs(weight) * float(abs(term.partials(y)).sum()) for weight, term in minorants)
    value_scale = size * steepness

    noise = ROUNDING
    if any(term.is_opaque for _, term in replaced):
        noise = _DIFFERENCED_TANGENT
    magnitude = value_scale + sum(abs(value) for value in values)
    gap = max(sum(values), 0.0) - noise * magnitude
    answer.error = max(relaxation.answer.error**2 + 2 * gap, 0.0) ** 0.5
    if value_scale == 0:
        value_scale = TINY
    return relative_error + (max(gap, 0.0) / value_scale) ** 0.5


def is_ray(region: Region, multipliers: Array) -> bool:
    """Whether the multipliers prove the region empty, as in Farkas's lemma.

    They combine the rows into one inequality normal @ y <= side, which every feasible y meets. The region is
    empty if even the least value of normal @ y within the bounds exceeds that side.
    """
    rows, sides = region.all_rows
    if not is_finite(multipliers) or greatest(-multipliers[: region.b.size]) != 0:
        return False
    normal = multipliers @ rows
    # An entry that cancels to rounding counts as 0, or an infinite bound would spoil the proof.
    significant = abs(normal) > _PARALLEL * (abs(multipliers) @ abs(rows))
    lowest_corner = np.where(normal > 0, region.lower, region.upper)
    terms = np.r_[normal[significant] * lowest_corner[significant], -multipliers * sides]
    return bool(terms.sum() > _PARALLEL * abs(terms).sum())
