"""Interval branch and bound over T(x), for a witness against a stationary point of formulas.

Let v(y) be f(x, y), or -f(y, x) for the dual concepts. A *criterion* is an extreme weight c of the dual cone
C+, and y *gains* in it if c @ v(y) < 0. A *witness* is a y in T(x) that refutes x by gaining in all criteria
or in some, as the concept asks. The function g = c @ v has two lower bounds on a box Y, of which the larger
counts:

- the natural one, from evaluating the formulas in interval arithmetic;
- the mean value form, g(z) + (the least of g'(Y) @ (Y - z)). Its centre z is that of Baumann's "Optimal
  centered forms", which makes this bound greatest.

A gain that an error of `tol` in x would explain need not be ruled out. That allowance is granted variable by
variable, in a third bound: the mean value form about the point of Y nearest to x, in which the allowance of
each variable offsets only that variable's own term. So a costly variable excuses no gain in another.

Each round cuts the boxes down to a polyhedron around T(x), bounds them, tests their centres as witnesses,
drops those whose bounds leave no room for a witness, and bisects the rest. If no box is left within the
budget, there is no witness, and the verdict is global.

Variables that f never mixes, as those of two players, are searched apart first. That takes the sum of their
efforts, where a joint search takes the product.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import absolute_times, to_dense
from spaces.sets.functions import Quadratic
from spaces.sets.region import Region
from vqep.expressions import graph, rewriting
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.separation import connected, coupled_variables
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.enclosures import linear_bounds, product
from vqep.expressions.graph import Node
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.concepts import Concept
from vqep.verification.certificate.scope.boxes import Boxes
from vqep.verification.certificate.scope.margins import FEASIBILITY_SLACK
from vqep.verification.certificate.scope.witnesses import Finding, WitnessTest
from vqep.verification.certificate.stationarity.weights import INTERIOR_MARGIN

# The effort grows exponentially with the variables of a group, so larger problems are left to sampling.
_MOST_VARIABLES = 100
# The bounds on single numbers that a search may compute, over all boxes. It is a count and not a time, so
# that the verdict is the same on every machine. More would make more verdicts global, and all slower.
_BUDGET = 1.5e6
# A round is charged for at least so many boxes, since it has an overhead however few they are.
_LEAST_BOXES_CHARGED = 30
# At most an eighth of the boxes that the budget can still pay for are kept, to leave some for later rounds.
_BUDGET_RESERVE = 8
# In scales of a variable: a box with room for a witness this far out is given up, and the verdict is local.
_FARTHEST = 1e8
# With a witness in hand, a box is kept only if it may gain about a tenth more.
_GOOD_ENOUGH = 0.9
# The base of a curved C+ has no corners. So many random directions for each component stand in for them.
_SAMPLED_WEIGHTS_PER_COMPONENT = 8


class _Enclosure(NamedTuple):
    """What one evaluation tells about some boxes. The last axis of each array runs over boxes or points.

    Attributes:
        bounds: a lower bound under each of the bounding weights, one a row.
        surpluses: likewise, a lower bound on the value plus the gain that does not count.
        importance: for each variable, its largest slope as a share of the largest of any variable.
        points: candidates for a witness, in blocks that each have one point of every box.
        values: v at those points, with NaN where it is not finite.
    """

    bounds: Array
    surpluses: Array
    importance: Array
    points: Array
    values: Array


def branch_and_bound(test: WitnessTest) -> Finding:
    """Search all of T(x) for a witness. Without formulas, or with too many variables, nothing is found."""
    model = test.model
    n = model.x.size
    if n > _MOST_VARIABLES:
        return Finding(None, exhaustive=False)
    formulas = _formulas(test)
    if formulas is None:
        return Finding(None, exhaustive=False)
    search = _BranchAndBound(test, formulas)
    groups = connected(coupled_variables(formulas, n))
    if len(groups) > 1:
        finding = search.run(groups)
        if finding.witness is not None or _separates(test, groups):
            return finding
    return search.run(np.ones((1, n), bool))


def _separates(test: WitnessTest, groups: Index) -> bool:
    """Whether there can be a witness only if there is one that moves a single group of variables."""
    model = test.model
    has_one_criterion = model.cone.vertices is not None and len(model.cone.vertices) == 1
    if test.needs_all_criteria and not has_one_criterion:
        return False  # One group may gain in one criterion, and another group in the other.
    if not model.region.polyhedral:
        return False
    rows, _ = model.region.all_rows
    groups_in_each_row = (abs(to_dense(rows)) @ groups.T > 0).sum(axis=1)
    return bool((groups_in_each_row <= 1).all())


def _formulas(test: WitnessTest) -> list[Node] | None:
    """The components of v as formulas in y; None unless f is made of formulas or of quadratics."""
    model = test.model
    x = graph.number(model.judged)
    y = graph.variable("y", model.x.size)
    if isinstance(model.f, FormulaBifunction):
        if test.concept.is_dual:  # -f(y, x): the point takes the place of y, and then y that of x.
            return [-rewriting.substitute(rewriting.substitute(f, "y", x), "x", y) for f in model.f.formulas]
        return [rewriting.substitute(f, "x", x) for f in model.f.formulas]
    quadratics = [section for section in model.sections if isinstance(section, Quadratic)]
    if test.concept.is_dual or len(quadratics) < model.cone.m:
        return None
    formulas = []
    for section in quadratics:
        # The section is (y - x) @ (its gradient at x + Q (y - x) / 2).
        mean_slope = graph.number(section.partials(model.x))
        Q = section.Q
        if Q is not None:
            if Q.ndim > 1:  # A one-dimensional array stands for a diagonal matrix, and stays one.
                Q = to_dense(Q)
            mean_slope += graph.lower(y - x, graph.number(Q / 2))
        formulas.append(graph.total((y - x) * mean_slope))
    return formulas


def _normal_of_constraints(test: WitnessTest) -> Array:
    """The sum of the constraints' gradients at x times their multipliers, without the bounds; or zeros.

    On T(x), normal @ (y - x) <= 0. So adding that term to c @ v keeps a lower bound valid, and turns it into
    a Lagrangian, which is flat at x even where x lies on a slanted face.
    """
    region = test.model.region
    answer = test.step.answer
    has_constraints = region.row_count > 0 or len(region.functions) > 0
    has_free_variable = ((answer.y > region.lower) & (answer.y < region.upper)).any()
    has_multipliers = answer.relaxation is None
    if not (test.needs_all_criteria and has_constraints and has_multipliers and has_free_variable):
        return np.zeros(test.x.size)
    rows, _ = region.all_rows
    normal = answer.multipliers[: region.row_count] @ rows
    for multiplier, h in zip(answer.multipliers[region.row_count :], region.functions):
        normal += multiplier * h.partials(test.x)
    return normal


class _BranchAndBound:
    """The search. Its budget and its polyhedron carry over from one run to the next.

    A *level* is the value of the deciding criterion in the test's units. It is negative at a witness, and the
    lower the better.

    Attributes:
        test: what decides whether a point is a witness.
        model: the problem near x.
        x: the point under test.
        formulas, gradients: the components of v, and their gradients.
        is_continuous: whether v has no jump, which the mean value form needs.
        criteria: the vertices of the base of C+, or a sample of a curved one, one a row.
        bounding_weights: the weights under which boxes are bounded. They are the criteria, and where a
            witness must gain in them all, also the weight that supports x, whose bound is sharpest near x.
        normal: what makes a Lagrangian of the last of these weights.
        polyhedron: a polyhedron that contains T(x). Tangents are added to it on the way.
        box_cost: the bounds on single numbers that one box takes.
        budget: how many of those may still be computed.
    """

    def __init__(self, test: WitnessTest, formulas: Sequence[Node]) -> None:
        model = test.model
        n = test.x.size
        self.test = test
        self.model = model
        self.x = test.x
        self.formulas = formulas
        self.gradients = [gradient(f, "y", n) for f in formulas]
        operations_on_y = [node for node in graph.ordered(formulas) if node.has_y and node.args]
        self.is_continuous = not any(ATOMS[node.op].may_jump(node) for node in operations_on_y)
        varying_nodes = graph.ordered([*formulas, *self.gradients], lambda node: node.has_y)
        self.box_cost = sum(node.size for node in varying_nodes) + n * (1 + model.region.row_count)
        self.budget = _BUDGET
        if model.cone.vertices is None:
            self.criteria = model.cone.base(_SAMPLED_WEIGHTS_PER_COMPONENT * model.cone.m)
        else:
            self.criteria = model.cone.base(0)
        self.bounding_weights = self.criteria
        supporting = test.step.weights.c
        if test.needs_all_criteria and supporting.size > 1:
            self.bounding_weights = np.r_[self.criteria, supporting[None]]
        self.polyhedron = model.region.without_cvxpy().linearised(self.x)
        self.normal = _normal_of_constraints(test)

    def run(self, groups: Index) -> Finding:
        """Search over each group of variables, with the others fixed at x. A group is a row of the mask."""
        model = self.model
        boxes = Boxes.covering(model.region, self.x, groups)
        best_levels = np.zeros(len(groups))  # Of each group's best witness. Any witness has one below 0.
        witnesses: dict[int, Array] = {}
        gave_up_a_box = False
        while boxes.size and self.budget > 0:
            watch_clock()
            self.budget -= self.box_cost * max(boxes.size, _LEAST_BOXES_CHARGED)
            boxes = boxes.contracted(self.polyhedron, self.x, model.sizes)
            if not boxes.size:
                break
            enclosure = self._enclose(boxes)
            # Each box has several candidate points, which come in blocks with one point of every box.
            blocks = enclosure.points.shape[1] // boxes.size
            for group in np.unique(boxes.group).tolist():
                own = np.tile(boxes.group == group, blocks)
                better = self._better_witness(
                    enclosure.points[:, own], enclosure.values[:, own], best_levels[group]
                )
                if better is not None:
                    best_levels[group], witnesses[group] = better

            lowest_levels = self._lowest_levels(boxes, enclosure)
            # A box stays open if it may hold a witness that is clearly better than its group's best.
            is_open = lowest_levels < np.minimum(best_levels[boxes.group] / _GOOD_ENOUGH, 0)
            kept = self._affordable(boxes, is_open, lowest_levels)
            if kept.size < np.count_nonzero(is_open):
                gave_up_a_box = True
            boxes = boxes.take(kept).bisected(enclosure.importance[:, kept], self.x, self.test.scales)

        if witnesses:
            return Finding(self._joint_witness(witnesses, best_levels), exhaustive=False)
        # Where a gain under any weight refutes x, a sample of a curved cone's weights is not enough.
        covers_all_weights = self.test.needs_all_criteria or model.cone.vertices is not None
        return Finding(None, exhaustive=covers_all_weights and not gave_up_a_box and not boxes.size)

    def _affordable(self, boxes: Boxes, is_open: Index, lowest_levels: Array) -> Index:
        """The positions of the open boxes that are not too far out, lowest first, within the budget."""
        is_far = (boxes.distances(self.x) > _FARTHEST * self.test.scales[:, None]).any(axis=0)
        positions = np.flatnonzero(is_open & ~is_far)
        most = max(int(self.budget / self.box_cost / _BUDGET_RESERVE), 1)
        return positions[np.argsort(lowest_levels[positions], kind="stable")][:most]

    def _joint_witness(self, witnesses: dict[int, Array], levels: Array) -> Array:
        """The moves of all groups together, if that is a witness too, and otherwise the best group's."""
        if len(witnesses) > 1:
            together = self.x + sum(y - self.x for y in witnesses.values())
            if self.test.refutes(together):
                return together
        return witnesses[min(witnesses, key=lambda group: levels[group])]

    def _enclose(self, boxes: Boxes) -> _Enclosure:
        """Bound v on the boxes under each of the bounding weights, and evaluate it at their centres."""
        weights = self.bounding_weights
        intervals = Intervals(boxes.low, boxes.high)
        value_bounds = _stacked_bounds(intervals, self.formulas, (boxes.size,))
        gradient_bounds = _stacked_bounds(intervals, self.gradients, boxes.low.shape)
        # These have an axis for the weights, one for the variables and one for the boxes.
        least_slopes, greatest_slopes = linear_bounds(weights, *gradient_bounds)
        least_slopes[-1] += self.normal[:, None]
        greatest_slopes[-1] += self.normal[:, None]

        midpoints = boxes.midpoints(self.x, self.test.scales)
        centres = _baumann_centres(boxes, least_slopes, greatest_slopes)
        centres = np.where(np.isfinite(centres), centres, midpoints)
        nearest_to_x = np.clip(self.x[:, None], boxes.low, boxes.high)
        points = np.concatenate([*centres, midpoints, nearest_to_x], axis=1)
        values, _ = _stacked_bounds(Intervals(points, points), self.formulas, (points.shape[1],))
        values[np.isinf(values)] = np.nan

        bounds, _ = linear_bounds(weights, *value_bounds)
        distances = boxes.distances(self.x)
        tolerated = self.test.margins.tolerated(weights, distances)
        # The values come in a block for each weight's centres, and the last block is that nearest to x.
        blocks = values.reshape(len(values), -1, boxes.size)
        surpluses = np.full(bounds.shape, -np.inf)
        if self.is_continuous:
            slopes = (least_slopes, greatest_slopes)
            offsets = (boxes.low - centres, boxes.high - centres)
            least_changes, _ = product(slopes, offsets)
            at_centres = blocks[:, : len(weights)].transpose(1, 0, 2)
            # Where v is undefined at the centre, fmax leaves the natural bound.
            bounds = np.fmax(bounds, self._mean_value_form(centres, at_centres, least_changes))
            excused = self._excused_changes(boxes, nearest_to_x, slopes, tolerated)
            surpluses = self._mean_value_form(nearest_to_x[None], blocks[None, :, -1], excused)
        surpluses = np.fmax(surpluses, bounds + tolerated.sum(axis=1))
        surpluses += np.abs(weights) @ self.test.margins.gain(distances.T).T

        steepness = np.maximum(-least_slopes, greatest_slopes)
        importance = (steepness / np.nanmax(steepness, axis=1, keepdims=True)).max(axis=0)
        return _Enclosure(bounds, surpluses, importance, points, values)

    def _mean_value_form(self, centres: Array, values: Array, changes: Array) -> Array:
        """The value at each box's centre plus the least change of each variable, under each bounding weight.

        Each argument has an axis for the weights, one for the variables or components, and one for the boxes.
        """
        terms = np.concatenate([self.bounding_weights[:, :, None] * values, changes], axis=1)
        # The terms of a vast box cancel, and their rounding must not close it.
        bounds = (terms - ROUNDING * np.abs(terms)).sum(axis=1)
        bounds[-1] += self.normal @ (centres[-1] - self.x[:, None])
        return bounds

    def _excused_changes(
        self, boxes: Boxes, nearest: Array, slopes: tuple[Array, Array], tolerated: Array
    ) -> Array:
        """The least that each variable can add from the point nearest to x, with its own tolerated gain.

        On each side of that point the sum is concave, so it is least there or at an end of the box.
        """
        least = tolerated
        for end in (boxes.low, boxes.high):
            change, _ = product(slopes, (end - nearest, end - nearest))
            at_end = self.test.margins.tolerated(self.bounding_weights, np.abs(end - self.x[:, None]))
            # An infinite end gives NaN or infinity here, and gets no allowance.
            least = np.minimum(least, change + np.where(np.isfinite(at_end), at_end, tolerated))
        return least

    def _levels(self, weighted: Array, distances: Array) -> Array:
        """The level of each column of values or lower bounds, at these distances from x.

        The rows belong to the criteria, or to all the bounding weights, which begin with the criteria.
        """
        test = self.test
        units = np.abs(self.bounding_weights[: len(weighted)]) @ test.units
        scaled = weighted / units[:, None]
        if test.concept is Concept.EFFICIENT:
            # The best criterion decides, provided that none loses by more than rounding.
            count = len(self.criteria)
            rounding = np.abs(self.criteria) @ test.margins.loss(distances.T).T
            loses_nowhere = (weighted[:count] <= rounding).all(axis=0)
            return np.where(loses_nowhere, scaled[:count].min(axis=0), np.inf)
        if test.needs_all_criteria:
            return scaled.max(axis=0)
        return scaled.min(axis=0)

    def _lowest_levels(self, boxes: Boxes, enclosure: _Enclosure) -> Array:
        """For each box a lower bound of the level, which is negative only if the box may hold a witness."""
        test = self.test
        distances = boxes.distances(self.x)
        if test.concept is Concept.EFFICIENT:
            # Adding the margins would turn a tie into a loss, so here they only say which boxes cannot gain.
            cannot_gain = enclosure.surpluses >= 0
            is_closed = cannot_gain[: len(self.criteria)].all(axis=0)
            if self._supporting_weight_is_interior():  # Every point that dominates x gains under it.
                is_closed |= cannot_gain[-1]
            levels = np.where(is_closed, np.inf, self._levels(enclosure.bounds, distances))
        else:
            levels = self._levels(enclosure.surpluses, distances)
        # No point so near to x counts as a witness.
        is_at_x = (boxes.extents(self.x) <= self.model.probe_lengths[:, None]).all(axis=0)
        return np.where(is_at_x, np.inf, levels)

    def _supporting_weight_is_interior(self) -> bool:
        """Whether the weight under which x is stationary lies inside C+, with a share of every vertex."""
        if not self.model.cone.dual().contains_interior(self.bounding_weights[-1], INTERIOR_MARGIN):
            return False
        shares = self.test.step.weights.shares
        return shares is None or bool(shares.all())

    def _better_witness(self, points: Array, values: Array, to_beat: float) -> tuple[float, Array] | None:
        """A witness with a level below `to_beat`, after its level; None if these points give none.

        Two points are tried: the best one inside the polyhedron, and then the best one outside, projected.
        """
        test = self.test
        region = self.model.region
        levels = self._levels_of_gaining_points(points, values)
        excess = self.polyhedron.A @ points - self.polyhedron.b[:, None]
        slacks = FEASIBILITY_SLACK * absolute_times(self.polyhedron.A, self.model.sizes)
        is_outside = (excess > slacks[:, None]).any(axis=0)
        # Only the inequalities have been tested, so any other constraint calls for a projection too.
        has_other_constraints = not region.polyhedral or region.d.size > 0
        for candidates, needs_projection in ((~is_outside, has_other_constraints), (is_outside, True)):
            best = int(np.argmin(np.where(candidates, levels, np.inf)))
            if not (candidates[best] and levels[best] < to_beat):
                continue
            y = points[:, best].copy()
            if needs_projection:
                self._cut_off(y)
                y = test.project(y)
            if test.refutes(y):
                by_criterion = self.criteria @ test.values(y)
                level = self._levels(by_criterion[:, None], np.abs(y - self.x)[:, None])[0]
                if level < to_beat:
                    return level, y
        return None

    def _levels_of_gaining_points(self, points: Array, values: Array) -> Array:
        """The level of each point that gains beyond its margins, and infinity for the others."""
        test = self.test
        distances = np.abs(points - self.x[:, None])
        margins = np.abs(self.criteria) @ test.margins.gain(distances.T).T
        by_criterion = self.criteria @ values
        gains = by_criterion < -margins
        if test.needs_all_criteria and test.concept is not Concept.EFFICIENT:
            gains_enough = gains.all(axis=0)
        else:
            gains_enough = gains.any(axis=0)
        levels = np.nan_to_num(self._levels(by_criterion, distances), nan=np.inf)
        return np.where(gains_enough, levels, np.inf)

    def _cut_off(self, y: Array) -> None:
        """Add to the polyhedron a tangent of each curved constraint that y breaks, at y's projection."""
        for h in self.model.region.functions:
            if value_or_nan(h.value, y) > 0:
                try:
                    tangent = h.tangent(self.test.project(y))
                    self.polyhedron = self.polyhedron.meet(Region.sublevel(y.size, tangent))
                except EvaluationError:
                    continue
                self.box_cost += y.size  # Every box is cut down by one more row.


def _stacked_bounds(
    intervals: Intervals, nodes: Sequence[Node], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The lower and the upper bounds of the nodes, one node a row, with a constant spread to this shape."""
    zeros = np.zeros(shape)
    lows = []
    highs = []
    for node in nodes:
        low, high = intervals[node]
        lows.append(low + zeros)
        highs.append(high + zeros)
    return np.array(lows), np.array(highs)


def _baumann_centres(boxes: Boxes, least: Array, greatest: Array) -> Array:
    """The centres that make the mean value form's lower bound greatest, for slopes between these bounds.

    In a variable in which the function is monotone, that is the end where it is lowest. Otherwise it is the
    place from which the steepest descents to both ends lose the same. An infinite bound can give NaN.
    """
    balanced = (greatest * boxes.low - least * boxes.high) / (greatest - least)
    return np.where(least >= 0, boxes.low, np.where(greatest <= 0, boxes.high, balanced))
