"""Interval branch and bound over T(x), for a witness against a stationary point of formulas.

A box is dropped when its bounds leave no room for a witness: the natural interval bounds, or the mean value
form about the centre of Baumann's "Optimal centered forms". Variables that f never mixes, as those of two
players, are searched apart.
"""

from collections.abc import Sequence

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import to_dense
from spaces.sets.functions import Quadratic
from spaces.sets.region import Region
from vqep.expressions import graph, rewriting
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.separation import connected, coupled_variables
from vqep.expressions.atoms.enclosures import linear_bounds, product
from vqep.expressions.graph import Node
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.concepts import Concept
from vqep.verification.certificate.witnesses import Challenge

_MOST_VARIABLES = 100
_BUDGET = 1.5e6  # Bounds on single numbers, summed over all boxes.
_ROUND = 300  # Each round counts as at least this many boxes, which cost about as much as one.
_FAR = 1e8  # In sizes of x: an unbounded box that still has room this far out is given up.
_ENOUGH = 0.9  # With a witness in hand, a box is kept only if it may gain a tenth more.


def branch_and_bound(challenge: Challenge) -> tuple[Array | None, bool]:
    """A witness or None, and whether the search has shown that there is none."""
    model = challenge.model
    if model.x.size > _MOST_VARIABLES or (formulas := _formulas(challenge)) is None:
        return None, False
    search, whole = _Search(challenge, formulas), np.ones((1, model.x.size), bool)
    players = connected(coupled_variables(formulas, model.x.size))
    if len(players) > 1:
        witness, exhausted = search.run(players)
        region = model.region
        apart = (
            region.polyhedral and ((abs(to_dense(region.all_rows[0])) @ players.T > 0).sum(axis=1) <= 1).all()
        )
        if witness is not None or (apart and (model.cone.m == 1 or not challenge.in_all)):
            return witness, exhausted
    return search.run(whole)


def _formulas(challenge: Challenge) -> list[Node] | None:
    """The values that `Challenge` tests, as formulas in y."""
    model, dual = challenge.model, challenge.concept.is_dual
    x, y = graph.number(model.judged), graph.variable("y", model.x.size)
    if isinstance(model.f, FormulaBifunction) and dual:
        return [-rewriting.substitute(rewriting.substitute(f, "y", x), "x", y) for f in model.f.formulas]
    if isinstance(model.f, FormulaBifunction):
        return [rewriting.substitute(f, "x", x) for f in model.f.formulas]
    quadratics = [section for section in model.sections if isinstance(section, Quadratic)]
    if dual or len(quadratics) < model.cone.m:
        return None
    formulas = []
    for section in quadratics:
        slope = graph.number(section.partials(model.x))
        if (Q := section.Q) is not None:
            slope += graph.lower(y - x, graph.number(Q / 2 if Q.ndim == 1 else to_dense(Q) / 2))
        formulas.append(graph.total((y - x) * slope))
    return formulas


class _Search:
    """Boxes are the columns of `low` and `high`. Each varies one group of variables; the rest stay at x."""

    def __init__(self, challenge: Challenge, formulas: Sequence[Node]) -> None:
        self.challenge, self.model, self.formulas = challenge, challenge.model, formulas
        model, self.x, c = self.model, challenge.x[:, None], challenge.step.weights.c
        self.gradients = [gradient(f, "y", self.x.size) for f in formulas]
        self.continuous = not any(node.op == "sign" and node.has_y for node in graph.ordered(formulas))
        nodes = graph.ordered([*formulas, *self.gradients], lambda node: node.has_y)
        self.cost = sum(node.size for node in nodes) + self.x.size * (1 + model.region.row_count)
        self.left = _BUDGET
        self.criteria = model.cone.base(0 if model.cone.vertices is not None else 8 * model.cone.m)
        self.tests = np.r_[self.criteria, c[None]] if challenge.in_all and c.size > 1 else self.criteria
        self.outer = model.region.without_cvxpy().linearised(challenge.x)
        # The normal at x makes the last test a Lagrangian, which is flat where x lies on a slanted face.
        answer, region = challenge.step.answer, model.region
        inside = (answer.y > region.lower) & (answer.y < region.upper)
        self.normal = np.zeros(self.x.size)
        if (
            challenge.in_all
            and region.row_count + len(region.functions)
            and answer.relaxation is None
            and inside.any()
        ):
            self.normal = answer.multipliers[: region.row_count] @ region.all_rows[0]
            for multiplier, h in zip(answer.multipliers[region.row_count :], region.functions):
                self.normal += multiplier * h.partials(challenge.x)

    def run(self, groups: Index) -> tuple[Array | None, bool]:
        """The search over each group of variables, one a row."""
        x, region, challenge = self.x, self.model.region, self.challenge
        low, high = (np.where(groups.T, (side + 0 * x.T).T, x) for side in (region.lower, region.upper))
        owner = np.arange(len(groups))
        levels, witnesses, complete = np.zeros(len(groups)), dict[int, Array](), True
        while owner.size and self.left > 0:
            watch_clock()
            self.left -= self.cost * max(owner.size, _ROUND / 10)
            low, high = self._contracted(low, high)
            (kept,) = np.nonzero((low <= high).all(axis=0))
            low, high, owner = low[:, kept], high[:, kept], owner[kept]
            if not owner.size:
                break
            bounds, steepness, points, values = self._bounds(low, high)
            for k in np.unique(owner):
                mine = np.tile(owner == k, points.shape[1] // owner.size)
                found = self._best(points[:, mine], values[:, mine], levels[k])
                if found is not None:
                    levels[k], witnesses[k] = found
            hope = self._hope(bounds, low, high)
            open_ = hope < np.minimum(levels[owner] / _ENOUGH, 0)
            far = (np.maximum(low - x, x - high) > _FAR * self.model.size).any(axis=0)
            complete &= not (open_ & far).any()
            order = np.flatnonzero(open_ & ~far)
            room = max(int(self.left / self.cost / 8), 1)
            complete &= order.size <= room
            order = order[np.argsort(hope[order], kind="stable")][:room]
            low, high, owner = self._split(low[:, order], high[:, order], owner[order], steepness[:, order])
        if witnesses:
            together = challenge.x + sum(y - challenge.x for y in witnesses.values())
            alone = witnesses[min(witnesses, key=lambda k: levels[k])]
            return together if len(witnesses) > 1 and challenge.refutes(together) else alone, False
        return None, complete and not owner.size and (
            challenge.in_all or self.model.cone.vertices is not None
        )

    def _contracted(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The boxes, cut down to where each row of the outer polyhedron can hold. Empty ones cross."""
        outer = self.outer
        rows, sides = (
            np.r_[to_dense(outer.A), to_dense(outer.E), -to_dense(outer.E)],
            np.r_[outer.b, outer.d, -outer.d],
        )
        for row, side in zip(rows, sides + 1e-13 * self.model.size):
            (at,), least = np.nonzero(row), np.zeros(low.shape)
            least[at] = row[at, None] * np.where(row[at, None] > 0, low[at], high[at])
            endless = np.isinf(least[at])
            finite = np.where(endless, 0.0, least[at])
            others = np.where(endless.sum(axis=0) > endless, -np.inf, finite.sum(axis=0) - finite)
            limit = (side - others) / row[at, None]
            low[at] = np.where(row[at, None] < 0, np.maximum(low[at], limit), low[at])
            high[at] = np.where(row[at, None] > 0, np.minimum(high[at], limit), high[at])
        return low, high

    def _bounds(self, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
        """Lower bounds of each test, how much each side of a box matters, and points with their values."""
        box, tests, count = Intervals(low, high), self.tests, low.shape[1]
        lows, highs = (np.array([box[f][k] + np.zeros(count) for f in self.formulas]) for k in (0, 1))
        slopes = [np.array([box[g][k] + np.zeros(low.shape) for g in self.gradients]) for k in (0, 1)]
        least, most = linear_bounds(tests, *slopes)
        least[-1], most[-1] = least[-1] + self.normal[:, None], most[-1] + self.normal[:, None]
        middle = self._middle(low, high)
        centres = np.where(
            least >= 0, low, np.where(most <= 0, high, (most * low - least * high) / (most - least))
        )
        centres = np.where(np.isfinite(centres), centres, middle)
        points = np.concatenate([*centres, middle, np.clip(self.x, low, high)], axis=1)
        at = Intervals(points, points)
        values = np.array([at[f][0] + np.zeros(points.shape[1]) for f in self.formulas])
        values[np.isinf(values)] = np.nan
        bounds = linear_bounds(tests, lows, highs)[0]
        for k, centre in enumerate(centres if self.continuous else ()):
            value = tests[k] @ values[:, k * count : (k + 1) * count]
            value += self.normal @ (centre - self.x) if k == len(tests) - 1 else 0
            bounds[k] = np.fmax(
                bounds[k], value + product((least[k], most[k]), (low - centre, high - centre))[0].sum(axis=0)
            )
        steepness = np.maximum(-least, most)
        return bounds, (steepness / np.nanmax(steepness, axis=1, keepdims=True)).max(axis=0), points, values

    def _middle(self, low: Array, high: Array) -> Array:
        """Where a side is cut. That of a long side is nearer to x, so that pieces grow geometrically."""
        unit = 4 * self.model.size
        ends = np.arcsinh((np.array([low, high]) - self.x) / unit)
        ends = np.clip(ends, np.minimum(ends[1], 0) * 2 - 2, np.maximum(ends[0], 0) * 2 + 2)
        return np.clip(self.x + unit * np.sinh(ends.mean(axis=0)), low, high)

    def _level(self, values: Array) -> Array:
        """Negative where the criteria's values or lower bounds may refute x, and the lower the more."""
        values = values / (np.abs(self.tests[: len(values)]) @ self.challenge.units)[:, None]
        if self.challenge.concept is Concept.EFFICIENT:
            ties = np.abs(self.criteria) @ (self.challenge.noise / self.challenge.units)
            return np.where(
                (values[: len(ties)] <= ties[:, None]).all(axis=0), values[: len(ties)].min(axis=0), np.inf
            )
        return values.max(axis=0) if self.challenge.in_all else values.min(axis=0)

    def _hope(self, bounds: Array, low: Array, high: Array) -> Array:
        """The level that a box may reach, beyond what moving x by the tolerance would gain."""
        challenge, apart = self.challenge, np.maximum(np.maximum(low - self.x, self.x - high), 0)
        margins = np.abs(self.tests) @ challenge.margin(apart.T, self.model.tol).T
        hope = self._level(bounds + margins)
        if challenge.concept is Concept.EFFICIENT:
            k, shares = len(self.criteria), challenge.step.weights.shares
            inner = self.model.cone.dual().contains_interior(self.tests[-1], 1e-6) and (
                shares is None or shares.all()
            )
            closed = (bounds[:k] >= -margins[:k]).all(axis=0) | inner & (bounds[-1] >= -margins[-1])
            hope = np.where(closed, np.inf, self._level(bounds))
        return np.where(
            (np.maximum(high - self.x, self.x - low) <= self.model.reach[:, None]).all(axis=0), np.inf, hope
        )

    def _best(self, points: Array, values: Array, level: float) -> tuple[float, Array] | None:
        """A witness among the points, or their projections, that is lower than the level."""
        challenge, region, outer = self.challenge, self.model.region, self.outer
        margins = challenge.margin(np.abs(points - self.x).T, challenge.error).T
        tested, margins = self.criteria @ values, np.abs(self.criteria) @ margins
        gains = (
            (tested < -margins).all(axis=0)
            if challenge.in_all and challenge.concept is not Concept.EFFICIENT
            else (tested < -margins).any(axis=0)
        )
        levels = np.where(gains, np.nan_to_num(self._level(tested), nan=np.inf), np.inf)
        outside = (outer.A @ points - outer.b[:, None] > 1e-12 * self.model.size).any(axis=0)
        for group in (~outside, outside):
            k = int(np.argmin(np.where(group, levels, np.inf)))
            if not group[k] or not levels[k] < level:
                continue
            y = points[:, k].copy()
            if not region.polyhedral or group is outside or region.d.size:
                self._cut_off(y)
                y = challenge.project(y)
            if (
                challenge.refutes(y)
                and (found := self._level((self.criteria @ challenge.values(y))[:, None])[0]) < level
            ):
                return found, y
        return None

    def _cut_off(self, y: Array) -> None:
        """Add to the outer polyhedron the tangents of the curved constraints that y breaks."""
        for h in self.model.region.functions:
            if value_or_nan(h.value, y) > 0:
                try:
                    self.outer = self.outer.meet(
                        Region.sublevel(y.size, h.tangent(self.challenge.project(y)))
                    )
                except EvaluationError:
                    continue
                self.cost += y.size

    def _split(self, low: Array, high: Array, owner: Index, steepness: Array) -> tuple[Array, Array, Index]:
        """Cut each box across the side that matters most, and again while there are few boxes."""
        steepness = np.clip(np.nan_to_num(steepness, nan=1.0), 1e-3, 1.0) * (
            np.nan_to_num(steepness, nan=1.0) > 0
        )
        for _ in range(8 if owner.size else 0):
            side, columns = (
                np.nan_to_num((high - low) * (steepness + 1e-300)).argmax(axis=0),
                np.arange(owner.size),
            )
            cut = self._middle(low, high)[side, columns]
            low, high, steepness, owner = (
                np.tile(low, 2),
                np.tile(high, 2),
                np.tile(steepness, 2),
                np.tile(owner, 2),
            )
            high[side, columns] = low[side, columns + columns.size] = cut
            if 2 * owner.size > _ROUND:
                break
        return low, high, owner
