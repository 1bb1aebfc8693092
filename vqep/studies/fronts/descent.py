"""From any point of K down to a local minimiser of a scalarized goal, by sequential quadratic programming.

This only searches: the certificate judges what it finds. The quadratic models are those of Nocedal and
Wright, "Numerical Optimization", chapter 18, with a second-order correction. A model holds between two
breakpoints of a variable, so that a step can end exactly on a kink or a cusp.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spaces.backends import daqp
from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import forward_jacobian
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import norm2, norm_inf, row_lengths, to_dense
from vqep.model.objectives import Objectives
from vqep.studies.fronts.kinks import kink_near

_DENSE = 400  # The most variables for which dense models pay.
_ITERATIONS = 80
_BESIDE = 1e-10  # In sizes of a variable: where a one-sided slope is taken.
_BESIDE_DIFFERENCES = 2e-5  # The same for a callable, beyond the step of its differences.
_LEARNT = (
    3  # The most breakpoints of a callable, for each variable. A slanted kink would give no end of them.
)
_FLAT = 1e-7  # The least curvature of a model, as a share of its slopes.
_STIFF = 1e9  # A variable with more times that curvature is rescaled, or its rounding would drown the others.
_STALE = 1e-4  # Hessians are kept over a move of this share of the way to a wall.
_FAR = 1e9  # In sizes of the start: beyond this the iterates diverge.
_ROUNDING = 1e-14


class Diverged(Exception):
    """The goal goes on falling as the iterates grow without bound."""


class Goal(NamedTuple):
    """The largest entry of rows @ (G - target), plus tilt @ G. Rows and tilt are weights in C+."""

    rows: Array
    target: Array
    tilt: Array

    @staticmethod
    def weighted(c: Array, values: Array) -> "Goal":
        """The plain weighted sum, measured from these values."""
        return Goal(c[None], values, 0 * c)

    def __call__(self, values: Array) -> float:
        return float((self.rows @ (values - self.target)).max() + self.tilt @ (values - self.target))


class Landing(NamedTuple):
    """Where a descent ended, and the weights that make the point stationary; None if it did not settle."""

    x: Array
    weights: Array | None


class Descent:
    """The descents of one problem. Without exact Hessians, each goes on updating those of the last."""

    def __init__(self, objectives: Objectives, tol: float) -> None:
        self.objectives, self.tol, self.region = objectives, tol, objectives.problem.region
        n, region = objectives.problem.n, self.region
        self.applies = n <= _DENSE and not region.cvxpy
        self.applies &= not any(section.uses_cvxpy for section in objectives.sections)
        self.lower, self.upper = region.lower + np.zeros(n), region.upper + np.zeros(n)
        self.rows, self.sides = (
            to_dense(region.all_rows[0]) if self.applies else np.empty((0, n)),
            region.all_rows[1],
        )
        self.axes, self.places = objectives.breakpoints
        self._secant: tuple[Array, Array, Array] | None = None

    def __call__(self, x: Array, goal: Goal) -> Landing:
        if not self.applies:
            return Landing(x, None)
        walk = _Walk(self, self.region.clip(x), goal)
        with suppress(EvaluationError, np.linalg.LinAlgError):
            while (landing := walk.run()).weights is None and (on := self._onto_kinks(walk)) is not None:
                walk = _Walk(self, on, goal)
            return landing
        return Landing(walk.x, None)

    def _onto_kinks(self, walk: "_Walk") -> Array | None:
        """Where a walk on a callable has stalled, look for new breakpoints. Returns x on those found."""
        G, x, c = self.objectives, walk.x.copy(), walk.weights
        if G.formulas is not None or self.axes.size > _LEARNT * x.size:
            return None
        count = self.axes.size
        for i in range(x.size):
            place = kink_near(lambda y: float(c @ G(y)), x, i, self.region)
            if place is not None and not np.isclose(self.places[self.axes == i], place, 1e-6, 1e-6).any():
                self.axes, self.places, x[i] = np.append(self.axes, i), np.append(self.places, place), place
        return x if self.axes.size > count else None

    def hessians(self, x: Array, slopes: Array, fresh: bool) -> Array:
        """Those of the objectives. Differences are dear, so symmetric rank-one updates keep them up."""
        problem = self.objectives.problem
        if (known := problem.bifunction.jacobians(x, problem.space)) is not None:
            return np.array([*map(to_dense, known)])
        if fresh or self._secant is None:
            columns = forward_jacobian(
                lambda y: self.objectives.slopes(y).ravel(), x, slopes.ravel(), self.upper
            )
            found = columns.reshape(-1, x.size, x.size)
            found = (found + found.transpose(0, 2, 1)) / 2
        else:
            before, old, found = self._secant
            step = x - before
            for H, change in zip(found, slopes - old) if norm_inf(step) > 1e-7 * max(norm_inf(x), 1) else ():
                error = change - H @ step
                if abs(error @ step) > 1e-3 * norm2(error) * norm2(step):
                    H += np.outer(error, error) / (error @ step)
        self._secant = x, slopes, found
        return found


class _Walk:
    """One descent. Steps are measured in `size`, the width of each variable's range."""

    def __init__(self, descent: Descent, x: Array, goal: Goal) -> None:
        self.descent, self.G, self.goal, self.x = descent, descent.objectives, goal, x
        self.curved, self.unit = descent.region.functions, max(norm_inf(x), 1.0)
        self.size = np.clip(descent.upper - descent.lower, 1e-100, 10 * np.maximum(np.abs(x), self.unit))
        self.shares = np.full(len(goal.rows), 1 / len(goal.rows))
        self.multipliers = np.zeros(len(self.curved) + descent.sides.size)
        self.radius, self.penalty = 0.25, 0.0
        self._known: tuple[Array, Array] | None = None

    @property
    def weights(self) -> Array:
        return self.shares @ self.goal.rows + self.goal.tilt

    def run(self) -> Landing:
        last, stalls, fresh = 0.0, 0, False
        if self.curved or self.shares.size > 1:  # The model needs multipliers, which a trial step gives.
            self._model(False)
            self._step(*self._measure(self.x))
        for count in range(_ITERATIONS):
            watch_clock()
            values, excess = self._measure(self.x)
            self._model(fresh or count % 12 == 11)
            if (step := self._step(values, excess)) is None:
                break
            length, end = norm_inf(step), self._moved(step)
            shrinking = length / last if last else np.inf if length else 0.0
            # Only an unchanged Hessian gives the quadratic rate, by which the next step can be foreseen.
            error = length * (shrinking if self.exact else max(shrinking, 0.01))
            if length <= _ROUNDING * self.unit or (shrinking <= 1 and error <= self.descent.tol / 1000):
                if (lower := self._off_saddle(end)) is None:
                    return Landing(end, self.weights)
                self.x, last = lower, 0.0
                continue
            before = self.x
            self.x, share = self._search(step, values, excess)
            last, fresh = length if share == 1 else 0.0, share < 0.1 and not fresh
            self.radius = max(norm_inf((self.x - before) / self.size) * 2, self.radius * (share >= 1), 1e-9)
            if self._is_far():
                raise Diverged
            if (stalls := stalls + (share < 0.1)) > 5:
                break
        return Landing(self.x, None)

    def _is_far(self) -> bool:
        """Whether x has run off within K, on a side that has no bound."""
        x, descent = self.x, self.descent
        if norm_inf(x) <= _FAR * self.unit:
            return False
        endless = np.isinf(np.where(x > 0, descent.upper, descent.lower))
        return norm_inf(x * endless) > _FAR * self.unit and descent.region.violation(x) <= norm_inf(x) / _FAR

    def _measure(self, x: Array) -> tuple[Array, Array]:
        return self.G(x), np.array([h.value(x) for h in self.curved])

    def _merit(self, values: Array, excess: Array) -> float:
        return self.goal(values) + (self.penalty * np.maximum(excess, 0).sum() if self.curved else 0.0)

    def _merit_at(self, x: Array) -> float:
        with suppress(EvaluationError):
            return self._merit(*self._measure(x))
        return np.inf

    def _moved(self, step: Array) -> Array:
        """x after the step, exactly on the walls that it reaches."""
        y, slack = self.x + step, 1e-12 * np.abs(step)
        return np.where(y <= self.low + slack, self.low, np.where(y >= self.high - slack, self.high, y))

    def _sides(self, normal: Array) -> tuple[Array, Array]:
        """Set the walls around x. Returns x, or a point beside it where slopes jump, and its slopes.

        A variable on a breakpoint may move to the side on which the Lagrangian rises less.
        """
        x, descent, axes, places = self.x, self.descent, self.descent.axes, self.descent.places
        self.low, self.high, beside = descent.lower, descent.upper, x
        slopes = None
        margin = _BESIDE * np.minimum(self.size, self.unit)
        if axes.size:
            self.low, self.high, right = self.low.copy(), self.high.copy(), np.zeros(x.size)
            on = axes[np.abs(x[axes] - places) < margin[axes]]
            if on.size:
                differenced = self.G.formulas is None
                right[on] = _BESIDE_DIFFERENCES * np.maximum(np.abs(x[on]), 1) if differenced else margin[on]
                ahead, behind = (self.G.slopes(descent.region.clip(x + s * right)) for s in (1, -1))
                rise = self.weights @ (ahead + behind) + 2 * normal
                right *= np.where((rise > 0) & (x > descent.lower) | (x >= descent.upper), -1, 1)
                beside = descent.region.clip(x + right)
                sided = (
                    np.where(right > 0, ahead, behind)
                    if differenced
                    else ahead
                    if right[on[0]] > 0
                    else behind
                )
                if differenced:
                    slopes = np.where(right == 0, self.G.slopes(x), sided)
                elif (right >= 0).all() or (right <= 0).all():
                    slopes = sided
            passed = places < beside[axes]
            np.maximum.at(self.low, axes[passed], places[passed])
            np.minimum.at(self.high, axes[~passed], places[~passed])
        try:
            return beside, self.G.slopes(beside) if slopes is None else slopes
        except EvaluationError:  # A slope may be infinite on a bound, as that of sqrt is at 0.
            beside = np.clip(beside, descent.lower + margin, descent.upper - margin)
            return beside, self.G.slopes(beside)

    def _model(self, fresh: bool) -> None:
        """Set the slopes, and a positive definite matrix that is the Hessian on the active face."""
        x, size, descent, c = self.x, self.size, self.descent, self.weights
        self.normals = (
            np.array([*(h.partials(x) for h in self.curved), *descent.rows]) if self.curved else descent.rows
        )
        normal = self.multipliers @ self.normals
        beside, self.slopes = self._sides(normal)
        room = np.minimum(np.minimum(x - self.low, self.high - x), size)
        if fresh or self._known is None or (np.abs(beside - self._known[0]) > _STALE * room).any():
            self._known = beside, descent.hessians(beside, self.slopes, fresh)
        H = np.einsum("j,jkl->kl", c, self._known[1])
        for multiplier, h in zip(self.multipliers, self.curved):
            if multiplier and (part := h.hessian(x)) is not None:
                H += multiplier * to_dense(part)
        H *= np.outer(size, size)
        gradient, scaled = c @ self.slopes + normal, self.goal.rows @ self.slopes * size
        held = (x <= self.low) & (gradient >= 0) | (x >= self.high) & (gradient <= 0)
        self.steepness = norm_inf(scaled[:, ~held]) if not held.all() else 0.0
        self.steepness = self.steepness or norm_inf(scaled) or 1.0
        floor = _FLAT * self.steepness / max(self.radius, 1.0)
        tied = scaled[self.shares > 0]
        face = np.concatenate([tied[1:] - tied[0], self.normals[self.multipliers != 0] * size])
        self.H, self.concave = np.diag(np.abs(H.diagonal()) + np.abs(gradient * size) + floor), None
        self.exact = True
        if not held.all():
            free = np.ix_(~held, ~held)
            self.H[free], concave = _definite(H[free], face[:, ~held], floor)
            self.exact = norm_inf(self.H[free] - H[free]) <= 2 * floor + 1e-12 * norm_inf(H[free])
            if concave is not None:
                self.concave = np.zeros(x.size)
                self.concave[~held] = concave

    def _step(self, values: Array, excess: Array) -> Array | None:
        """The minimiser of the model, which sets the multipliers.

        Its last variable is the change of the goal's level, with a light proximal term. All are scaled to a
        unit diagonal, and the rows to length one.
        """
        x, n, goal, descent = self.x, self.x.size, self.goal, self.descent
        k, levels = len(goal.rows), goal.rows @ (values - goal.target)
        H, rows = np.zeros((n + 1, n + 1)), np.zeros((k + len(self.normals), n + 1))
        H[:n, :n], H[n, n] = self.H, 0.01 / (self.steepness * max(self.radius, 0.25))
        rows[:k, :n], rows[:k, n], rows[k:, :n] = goal.rows @ self.slopes, -1, self.normals
        sides = np.concatenate([levels.max() - levels, -excess, descent.sides - descent.rows @ x])
        units, reach = H.diagonal() ** -0.5, self.radius * self.size
        scale = np.append(self.size, 1) * units
        lengths = row_lengths(rows := rows * scale)
        lengths[lengths == 0] = 1
        low, high = np.maximum(self.low - x, -reach), np.minimum(self.high - x, reach)
        bounds = np.append(low, -np.inf) / scale, np.append(high, np.inf) / scale
        limits = daqp.limits(rows / lengths[:, None], sides / lengths, descent.region.d.size, bounds)
        for tol in (1e-13, 1e-10):
            point, duals, _ = daqp.solve(
                H * np.outer(units, units), np.append(goal.tilt @ self.slopes, 1) * scale, limits, tol
            )
            if point is not None and (total := (multipliers := duals[n + 1 :] / lengths)[:k].sum()) > 0:
                self.shares, self.multipliers = np.maximum(multipliers[:k], 0) / total, multipliers[k:]
                self.penalty = max(self.penalty / 2, 2 * self.multipliers[: excess.size].max(initial=0))
                return np.where(duals[:n] < 0, low, np.where(duals[:n] > 0, high, (point * scale)[:n]))
        return None

    def _search(self, step: Array, values: Array, excess: Array) -> tuple[Array, float]:
        """A lower point, and the share of the step that leads to it."""
        now, end = self._merit(values, excess), self._moved(step)
        promised = now - self._merit(values + self.slopes @ step, excess + self.normals[: excess.size] @ step)
        noise = _ROUNDING * (np.abs(self.weights) @ np.abs(values) + self.steepness)
        if (reached := self._merit_at(end)) <= now - 0.1 * promised + noise:
            share = 1.0
            # Down a slope that flattens, as of a root or an exponential, Newton's steps are far too short.
            while now - reached > 0.6 * promised > noise and share < _FAR and not self.descent.sides.size:
                further = self._moved(4 * share * step)
                outside = self.curved and self.descent.region.violation(further) > 0
                if outside or not (lower := self._merit_at(further)) < reached - noise:
                    break
                end, reached, share = further, lower, 4 * share
            return end, share
        if np.isfinite(reached):
            there, over = self._measure(end)
            bent = self._step(there - self.slopes @ step, over - self.normals[: over.size] @ step)
            if bent is not None and self._merit_at(self._moved(bent)) <= now - 0.1 * promised + noise:
                return self._moved(bent), 1.0
        for share in 0.4 ** np.arange(1, 16):
            if self._merit_at(end := self._moved(share * step)) <= now - 0.01 * share * promised:
                return end, share
        return self.x, 0.0

    def _off_saddle(self, x: Array) -> Array | None:
        """A point from which to go on, if the Lagrangian curves downwards along the active face at x."""
        if self.concave is None:
            return None
        level = self.weights @ self.G(x)
        for length in (0.01, -0.01):
            y = np.clip(x + length * self.size * self.concave, self.low, self.high)
            inside = (
                not self.descent.sides.size or self.descent.region.without_functions().violation(y) < 1e-12
            )
            if inside and self.weights @ self.G(y) < level - _FLAT * self.steepness:
                return y
        return None


def _definite(H: Array, face: Array, floor: float) -> tuple[Array, Array | None]:
    """A positive definite matrix that agrees with H where the face's rows vanish, as far as it can.

    If H curves downwards there, the second result is such a direction.
    """
    units = np.maximum(np.abs(H.diagonal()) / (_STIFF * floor), 1.0) ** 0.5
    H, face = H / np.outer(units, units), face / units
    values, vectors = np.linalg.eigh(H)
    if values[0] < floor and face.any():
        _, sizes, directions = np.linalg.svd(face, full_matrices=False)
        across = directions[sizes > 1e-10 * sizes[0]]
        Q = across.T @ across
        P = np.eye(len(H)) - Q
        values, vectors = np.linalg.eigh(P @ H @ P + Q * max(norm_inf(across @ H @ across.T), 1e4 * floor))
    definite = (vectors * np.maximum(np.abs(values), floor)) @ vectors.T * np.outer(units, units)
    return definite, vectors[:, 0] / units if values[0] < -1e3 * floor else None
