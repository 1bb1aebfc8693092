"""Any smooth convex data: sequential quadratic programming, with each quadratic model handed to `solve`.

The objective is slope @ y + D(y, anchor) plus some convex `terms`, where D is the Bregman distance of the
function g, called the `geometry`. If g is quadratic, its Hessian is called the `metric`.

At y, the model has the objective's gradient and the Hessian H of the Lagrangian. The curved constraints h_i
and the pieces of each maximum are replaced by their tangents. The model's minimiser gives the step d and the
next multipliers. The step is shortened to t d until the merit function

    objective(y) + sum_i penalty_i max(h_i(y), 0)

falls by a share of t d @ H @ d. See the chapter on this method in Nocedal and Wright, "Numerical
Optimization".
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.backtracking import SUFFICIENT_DECREASE, backtrack, step_lengths
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import SubproblemError
from spaces.numerics.factorisations import definite
from spaces.numerics.matrices import (
    MOST_DENSE_VARIABLES,
    add,
    norm_inf,
    row_lengths,
    split,
    times,
    with_rank_one,
)
from spaces.prox.geometry import Geometry, Metric
from spaces.prox.subproblem import EVEN_SIZE, Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import Function, Maximum
from spaces.sets.region import Region


class _Budget(NamedTuple):
    """How many steps the method may take, and how many of them the line search may cut very short."""

    steps: int
    short_steps: int


_BUDGET = _Budget(steps=150, short_steps=5)  # Far from the answer, or where g is flat, progress is slow.
# This is for a quadratic g and a function known only as a callable. If that needs more steps, it probably has
# a kink, and is better left to cutting planes.
_CALLABLE_BUDGET = _Budget(steps=30, short_steps=1)
_MOST_REFUSALS = 10  # Once the check has refused more answers than this, further steps only stir rounding.

_START_MARGIN = 0.1  # How far a start is moved off its bounds, relative to its size or to their distance.
_POSITIVE_START = 0.1  # A start is moved this far from 0, where 1/y and log y are undefined.
_DAMPING = 1e-8  # Of H's largest entry. That caps the condition number at about half the digits.

# When the steps have settled. A step is relative to the size of the point.
_STEP_ROUNDING = 1e-14
_GRADIENT_ROUNDING = 1e-14  # Relative to the terms of the gradient.
_NOISY_STEP = 1e-8  # A step this short that no longer halves is noise, as from differences.
_FAST_CONTRACTION = 1e-4  # A step that shrinks by this factor shows that convergence is superlinear.
_LAST_FAST_STEP = 1e-9  # After such a step of this length, the next would be about rounding.

# The line search.
_SHORT_OF_EDGE = 0.99  # The share of a step that is taken if all of it would reach the domain's edge.
_STEP_LENGTHS = (1.0, _SHORT_OF_EDGE, *step_lengths(29, first=0.5))  # The last is about 2e-9.
_EDGE_MARGIN = 1e-9  # A step that ends within this share of its length from an edge counts as reaching it.
_FEASIBLE = 1e-9  # The relative excess up to which a point counts as meeting the linear constraints.
# A step that is this short, and has shrunk to this share of the last, shows Newton's local convergence.
_LOCAL_STEP = 1e-4
_LOCAL_CONTRACTION = 0.25
_MERIT_ROUNDING = 1e-13  # A smaller fall of the merit, relative to its terms, cannot be seen.
_SHORT_LENGTH = 1e-3  # A step that is cut to less shows that the model is poor, as at a kink.
_FULL_LENGTH = 0.9  # Only a step that is taken almost whole says how fast the steps shrink.


def quadratic_models(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the minimiser without the curved constraints if it meets them, and then Newton's points."""
    region = subproblem.region
    if region.functions:
        found = solve(subproblem.over(region.without_functions()))
        found.multipliers = np.concatenate([found.multipliers, np.zeros(len(region.functions))])
        if all(value_or_nan(h.value, found.y) <= 0 for h in region.functions):
            yield found
    is_large = subproblem.anchor.size > MOST_DENSE_VARIABLES
    if is_large and any(function.is_opaque for function in subproblem.functions):
        return  # A dense Hessian by differences would cost too much.
    yield from _iterate(subproblem, solve, starting_point(subproblem))


def starting_point(subproblem: Subproblem) -> Array:
    """The subproblem's guess, moved if need be to where the geometry and the constraints are defined."""
    guess = subproblem.region.clip(subproblem.guess)
    if not subproblem.geometry.inside(guess):
        guess = subproblem.anchor
    region = subproblem.region.without_cvxpy()
    if not region.functions or region.violation(guess) < np.inf:
        return guess
    # A constraint such as 1/y or log y is undefined here. Try a point off the bounds, then a positive one.
    margin = _START_MARGIN * np.minimum(region.upper - region.lower, max(norm_inf(guess), 1.0))
    for candidate in (guess, np.abs(guess) + _POSITIVE_START):
        y = np.clip(candidate, region.lower + margin, region.upper - margin)
        if region.violation(y) < np.inf:
            return y
    return guess


def _iterate(subproblem: Subproblem, solve: Solver, start: Array) -> Proposals:
    """Take Newton steps from the start, and propose each point at which they have settled.

    Raises `SubproblemError` when it gives up.
    """
    has_metric = subproblem.geometry.metric is not None
    may_hide_kink = has_metric and any(function.is_opaque for function in subproblem.functions)
    budget = _BUDGET
    if may_hide_kink:
        budget = _CALLABLE_BUDGET

    iterate = _Iterate(subproblem, start)
    short_steps = 0
    refusals = 0
    for _ in range(budget.steps):
        # A refusal may be due to digits that the solver lost, so every other proposal is from damped models.
        step = iterate.newton_step(solve, damped=refusals % 2 == 1)
        if step.has_settled(iterate.last_moved):
            answer = iterate.answer_after(step)
            if may_hide_kink and any(term.blurs_kink(answer.y) for _, term in subproblem.terms):
                break  # The check would be misled by the same false slopes.
            yield answer
            refusals += 1

        length, merit = iterate.line_search(step)
        if length < _SHORT_LENGTH:
            short_steps += 1
        if short_steps > budget.short_steps or refusals > _MOST_REFUSALS or not np.isfinite(merit):
            break
        iterate.advance(step, length)
    raise SubproblemError("Newton's method did not converge on the subproblem")


def model_answers(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose every Newton iterate from the anchor on, until they settle or the line search fails."""
    iterate = _Iterate(subproblem, subproblem.anchor)
    while True:
        step = iterate.newton_step(solve, damped=False)
        length, merit = iterate.line_search(step)
        if not np.isfinite(merit):
            return
        answer = iterate.answer_after(step)
        if length < _SHORT_LENGTH:
            yield answer  # Near a minimiser, the rounding of the merit refuses steps that are good.
            return
        has_settled = step.has_settled(iterate.last_moved)
        iterate.advance(step, length)
        answer.y = iterate.y
        yield answer
        if has_settled:
            return


class _Step(NamedTuple):
    """The step d to the minimiser of a quadratic model.

    Attributes:
        found: the answer to the model.
        direction: d.
        size: the size of the point, or in a large point that of the entries which still move.
        moved: the largest entry of d, relative to that size.
        residual: H d, which is the Lagrangian's gradient before the step, up to its sign.
        curvature: d @ H @ d, the fall of the merit that the line search expects of a whole step.
        gradient_scale: the size of the terms in the Lagrangian's gradient.
    """

    found: Answer
    direction: Array
    size: float
    moved: float
    residual: Array
    curvature: float
    gradient_scale: float

    def has_settled(self, last_moved: float) -> bool:
        """Whether further steps would gain nothing, given the relative length of the step before."""
        if self.moved <= _STEP_ROUNDING:
            return True
        if self.moved > last_moved / 2:
            # The steps have stopped shrinking. That is the end if they, or the gradient, are only noise.
            if self.moved <= _NOISY_STEP:
                return True
            return norm_inf(self.residual) <= _GRADIENT_ROUNDING * self.gradient_scale
        return self.moved <= _FAST_CONTRACTION * last_moved <= _LAST_FAST_STEP

    def is_trusted(self, last_moved: float) -> bool:
        """Whether to take the step without a test of the merit, which near the answer could refuse it."""
        is_converging = self.moved < min(_LOCAL_CONTRACTION * last_moved, _LOCAL_STEP)
        is_below_rounding = self.curvature <= _MERIT_ROUNDING * self.gradient_scale * self.size
        return is_converging or is_below_rounding


class _Iterate:
    """The present point of Newton's method, with what the last model said of it.

    Attributes:
        subproblem: what is minimised.
        base: the constraints that every model has as they are: all but the curved ones, and g's domain.
        data_scale: the size of slope and g'(anchor), the gradient's fixed terms, by which rounding is judged.
        y: the point.
        last_moved: the relative length of the last step, or inf if there was none or it was cut short.
        row_multipliers: those of the inequalities, and those of the equalities.
        multipliers: those of the curved constraints.
        shares: for each maximum, the weights of its pieces. Empty before the first model.
        penalties: the weights of the curved constraints in the merit function.
    """

    def __init__(self, subproblem: Subproblem, y: Array) -> None:
        geometry = subproblem.geometry
        constraint_count = len(subproblem.region.functions)
        self.subproblem = subproblem
        self.base = geometry.within(subproblem.region.without_functions())
        self.data_scale = norm_inf(subproblem.slope) + norm_inf(geometry.partials(subproblem.anchor))
        self.y = y
        self.last_moved = np.inf
        self.row_multipliers: list[Array] = []
        self.multipliers = np.zeros(constraint_count)
        self.shares: list[Array] = []
        self.penalties = np.zeros(constraint_count)

    def newton_step(self, solve: Solver, damped: bool) -> _Step:
        """Solve the quadratic model at y, adopt its multipliers, and return the step to its minimiser."""
        subproblem = self.subproblem
        y = self.y
        H, slope, terms = self._model_objective()
        region, gradient_lengths = self._model_region()
        H = definite(H)
        model = Subproblem(Metric(H), region, y, slope, terms, subproblem.compiled)
        found = None
        if not damped:
            with suppress(SubproblemError):
                found = solve(model)
        if found is None:
            # Curvatures that lie far apart make a solver fail or lose digits, so raise the least of them.
            H = add(H, np.full(y.size, _DAMPING * abs(H).max()))
            found = solve(replace(model, geometry=Metric(H)))
        self._adopt_multipliers(found, gradient_lengths)

        direction = found.y - y
        size = subproblem.size(found.y)
        moved = norm_inf(direction) / size
        if size > EVEN_SIZE:
            # A large entry that has come to rest must not hide the steps of the small ones.
            sizes = subproblem.entry_sizes(found.y)
            is_moving = abs(direction) > _STEP_ROUNDING * sizes
            if is_moving.any():
                size = norm_inf(sizes[is_moving])
                moved = norm_inf(direction[is_moving]) / size
        residual = times(H, direction)
        gradient_scale = self.data_scale + norm_inf(slope) + norm_inf(subproblem.geometry.partials(y))
        gradient_scale += sum(abs(weight) * norm_inf(term.partials(y)) for weight, term in model.maxima)
        return _Step(found, direction, size, moved, residual, float(direction @ residual), gradient_scale)

    def _model_objective(self) -> tuple[Matrix, Array, list[tuple[float, Function]]]:
        """The Lagrangian's Hessian at y, the smooth part's gradient, and the terms that keep their kinks."""
        subproblem = self.subproblem
        y = self.y
        H = with_rank_one(*subproblem.geometry.curvature(y))
        slope = subproblem.gradient(y)
        terms: list[tuple[float, Function]] = []
        # These are the functions whose Hessians enter H, with their weights in the Lagrangian.
        curved: list[tuple[float, Function]] = list(zip(self.multipliers, subproblem.region.functions))
        remaining_shares = iter(self.shares)
        for weight, term in subproblem.terms:
            if isinstance(term, Maximum):
                shares = next(remaining_shares, None)
                if shares is None:
                    shares = np.full(len(term.parts), 1 / len(term.parts))
                curved += zip(weight * shares, term.parts)
                terms.append((weight, Maximum([piece.tangent(y) for piece in term.parts])))
            elif term.uses_cvxpy:
                terms.append((weight, term))
            else:
                curved.append((weight, term))
                slope = slope + weight * term.partials(y)
        for weight, function in curved:
            if weight == 0:
                continue
            hessian = function.hessian(y)
            if hessian is not None:
                H = add(H, weight * hessian)
        return H, slope, terms

    def _model_region(self) -> tuple[Region, Array]:
        """The region with tangents at y for the curved constraints, and the lengths of their gradients."""
        constraints = self.subproblem.region.functions
        if not constraints:
            return self.base, np.ones(0)
        gradients = np.array([h.partials(self.y) for h in constraints])
        values = [h.value(self.y) for h in constraints]
        lengths = np.where(gradients.any(axis=1), row_lengths(gradients), 1.0)
        tangents = Region.rows(gradients, gradients @ self.y - values)
        return self.base.meet(tangents), lengths

    def _adopt_multipliers(self, found: Answer, gradient_lengths: Array) -> None:
        """Take the multipliers and shares of a model's answer, and adjust the penalties to them."""
        sizes = [self.subproblem.region.b.size, gradient_lengths.size]
        of_inequalities, of_tangents, of_equalities = split(found.multipliers, sizes)
        self.row_multipliers = [of_inequalities, of_equalities]
        self.multipliers = of_tangents / gradient_lengths  # A region scales its rows to length one.
        self.shares = list(found.shares)
        # The step descends if each penalty exceeds its multiplier. So a penalty rises at once to twice the
        # multiplier, and falls only half the way to that.
        needed = 2 * self.multipliers
        self.penalties = np.maximum(needed, (self.penalties + needed) / 2)

    def answer_after(self, step: _Step) -> Answer:
        """The end of the step as an answer to the subproblem, kept inside the geometry's domain."""
        end = step.found.y
        if not self.subproblem.geometry.inside(end):
            end = self.y + _SHORT_OF_EDGE * step.direction
        multipliers = np.concatenate([*self.row_multipliers, self.multipliers])
        weights = self.subproblem.mean_label(self.shares)
        return Answer(end, multipliers, self.shares, weights, conic=step.found.conic)

    def line_search(self, step: _Step) -> tuple[float, float]:
        """The longest length at which the merit falls enough, or else the shortest; and the merit there."""
        # The merit ignores the linear constraints, so from outside them any finite value is progress.
        merit_before = np.inf
        if self.base.violation(self.y) <= _FEASIBLE * step.size:
            merit_before = self._merit(self.y)
        is_trusted = step.is_trusted(self.last_moved) or np.isnan(merit_before)
        if step.curvature <= _MERIT_ROUNDING * abs(merit_before) < np.inf:
            is_trusted = True  # An entry that is far from its anchor can swamp the merit.
        merit = np.nan

        def attempt(length: float) -> float | None:
            nonlocal merit
            merit = self._merit(self.y + length * step.direction)
            falls_enough = merit <= merit_before - SUFFICIENT_DECREASE * length * step.curvature
            if np.isfinite(merit) and (is_trusted or falls_enough):
                return length
            return None

        lengths = _lengths_within_domain(self.subproblem.geometry, self.y, step)
        accepted = backtrack(attempt, lengths)
        if accepted is None:
            return lengths[-1], merit
        return accepted, merit

    def _merit(self, y: Array) -> float:
        """The objective at y plus the penalised excess of the curved constraints; not finite if undefined."""
        watch_clock()
        subproblem = self.subproblem
        x = subproblem.anchor
        if not subproblem.geometry.inside(y):
            return np.inf
        objective = subproblem.geometry.divergence(y, x) + float(subproblem.slope @ (y - x))
        objective += sum(weight * value_or_nan(term.value, y) for weight, term in subproblem.terms)
        excesses = [max(value_or_nan(h.value, y), 0.0) for h in subproblem.region.functions]
        return objective + float(self.penalties @ excesses)

    def advance(self, step: _Step, length: float) -> None:
        """Move by this share of the step."""
        self.y = self.y + length * step.direction
        self.last_moved = np.inf
        if length > _FULL_LENGTH:
            self.last_moved = step.moved


def _lengths_within_domain(geometry: Geometry, y: Array, step: _Step) -> Sequence[float]:
    """The step lengths that stay off the edge of g's domain: a point pressed against it would jam there."""
    if geometry.metric is not None:
        return _STEP_LENGTHS
    d = step.direction
    low, high = geometry.ends
    has_ends = low != -np.inf or high != np.inf
    if has_ends or geometry.inside(y + d):
        # The model has the ends among its bounds, so only the whole step can reach one.
        beyond = y + (1 + _EDGE_MARGIN) * d
        if low <= beyond.min() and beyond.max() <= high:
            return _STEP_LENGTHS
        return _STEP_LENGTHS[1:]

    # The step leaves a domain that the model knows nothing of, such as the definite matrices. g steepens
    # towards the edge, so begin where its slope has risen no more than the model's does over the whole step.
    at_start = geometry.partials(y)
    for i, length in enumerate(_STEP_LENGTHS):
        point = y + length * d
        if geometry.inside(point) and (geometry.partials(point) - at_start) @ d <= step.curvature:
            return _STEP_LENGTHS[i:]
    return _STEP_LENGTHS
