"""The problem near one point: its field there, how fast each entry changes, and how exactly it is known."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import has_kink_near, noise_of, one_sided, value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import (
    absolute_times,
    is_finite,
    norm2,
    norm_inf,
    row_lengths,
    scale_rows,
    times,
)
from spaces.prox.evidence import ROUNDING
from spaces.sets.functions import Function, Maximum, Quadratic, Sum, sum_of, terms_of
from spaces.sets.norm_sums import GroupNorm
from spaces.sets.region import Region
from vqep.model.bifunctions.base import Norms
from vqep.model.bifunctions.penalties import Potential
from vqep.model.faces import with_terms
from vqep.model.problem import Problem

_FEW = 40  # Up to this many variables, a field without a Jacobian is probed along each axis at once.
_LONGEST_STEP = 10  # In sizes of x: the step that a constant entry of the field takes.
NEAR = 1e4
"""In tolerances: how far from x a kink still counts."""


class LocalModel:
    """f and T at x.

    Attributes:
        field: the partial derivatives of each f_j(x, .) at x, of shape (m, n).
        slopes: a local Lipschitz constant for each entry of `field`. One for each entry, so that no
            component or coordinate can hide another by its scale.
        jacobians: the derivatives of `field`, where they are known or have been estimated.
        judged: the point under judgement: x, unless that was moved off a bound with an infinite slope.
        norms: for each component, its sums of norms that have a kink near x. `slopes` leave them out.
        size: that of x, or where x is near 0 the unit that the tolerance implies.
        reach: the length of a probe along each axis.
        thorough: a point that fails plainly is still given its best weights and direction of descent.
        offered: multipliers for T(x) that came with the point. They count only if they pass a check.
    """

    offered: Array | None = None

    def __init__(self, problem: Problem, x: Array, region: Region, tol: float, thorough: bool = True) -> None:
        self.problem, self.x, self.region, self.tol, self.thorough = problem, x, region, tol, thorough
        self.f, self.space, self.cone = problem.bifunction, problem.space, problem.cone
        self.judged = x
        self.size = max(norm_inf(x), 1e6 * tol)
        self.field = self.field_at(x)
        self.jacobians: Sequence[Matrix] | None = None
        self.norms: Sequence[Sequence[GroupNorm]] = ()
        if not self.f.smooth and (norms := self.f.norms(x, self.space)) and self._take_apart(norms):
            return
        try:
            self.jacobians = self.f.jacobians(x, self.space)
        except EvaluationError:  # As for a square root at 0.
            self.jacobians = None
        if self.jacobians is None and x.size <= _FEW:
            self.difference()
        self.slopes = (
            self._sampled_slopes()
            if self.jacobians is None
            else np.array([*map(row_lengths, self.jacobians)])
        )
        if not is_finite(self.slopes):
            raise EvaluationError("the derivatives of f overflow")
        self._rechecked = self.f.affine

    def _take_apart(self, norms: Norms) -> bool:
        """Keep the norms with a kink near x whole, and model the rest of f; say if there are any."""
        near = [[h for h in terms if h.kinked(self.x, NEAR * self.tol).any()] for terms in norms.terms]
        if not (kinked := [h for terms in near for h in terms]):
            return False
        others = with_terms(self.problem, norms, lambda h: None if h in kinked else h.face(self.x, 0.0)[1])
        rest = LocalModel(others, self.x, self.region, self.tol, self.thorough)
        self.norms, self.jacobians, self.slopes, self._rechecked = near, rest.jacobians, rest.slopes, True
        whole = Potential([Sum(terms) for terms in near]).sections(self.x, self.space)
        self.first_order = [Sum(pair) for pair in zip(rest.first_order, whole)]
        self.kinks = rest.kinks
        return True

    def field_at(self, point: Array) -> Array:
        """The field at another point."""
        watch_clock()
        return self.f.field(point, self.space)

    @cached_property
    def reach(self) -> Array:
        return np.maximum(10 * self.tol, 1e-7 * np.abs(self.x))

    @cached_property
    def sections(self) -> Sequence[Function]:
        """The functions f_j(x, .)."""
        return self.f.sections(self.x, self.space)

    @cached_property
    def tangents(self) -> Sequence[Function]:
        """Their tangents at x."""
        return [Quadratic(None, row, 0.0, self.x) for row in self.field]

    @cached_property
    def kinks(self) -> dict[Function, Maximum]:
        """From the maxima of tangents in `first_order` to those of the pieces themselves."""
        return {}

    @cached_property
    def first_order(self) -> Sequence[Function]:
        """The tangents; but a maximum with a kink near x is the maximum of its pieces' tangents."""
        if self.f.smooth:
            return self.tangents
        functions = list(self.tangents)
        for j, section in enumerate(self.sections):
            terms = list(terms_of(section))
            near = {term: kink for w, term in terms if w > 0 and (kink := self._near_kink(term))}
            if near:
                functions[j] = sum_of([(w, near.get(term) or term.tangent(self.x)) for w, term in terms])
        return functions if self.kinks else self.tangents

    def _near_kink(self, term: Function) -> Maximum | None:
        if not isinstance(term, Maximum) or term.best is not None:
            return None
        tangents = [piece.tangent(self.x) for piece in term.parts]
        top = max(tangents, key=lambda tangent: tangent.r)
        near = [i for i, t in enumerate(tangents) if top.r - t.r <= NEAR * self.tol * norm2(top.c - t.c)]
        if len(near) < 2:
            return None
        kink = Maximum([tangents[i] for i in near])
        self.kinks[kink] = Maximum([term.parts[i] for i in near])
        return kink

    @property
    def lipschitz(self) -> Array:
        """`slopes`, raised so that a constant entry takes a step of finite length."""
        return np.maximum(self.slopes, np.abs(self.field) / (_LONGEST_STEP * self.size))

    def metric(self, weights: Array) -> Array:
        """The Lipschitz constants of the field under these weights, all made positive."""
        constants = np.abs(weights) @ self.lipschitz
        if np.count_nonzero(constants) == constants.size:
            return constants
        return np.where(constants > 0, constants, constants[constants > 0].min() if constants.any() else 1.0)

    def rounding(self) -> Array:
        """The error that floating point puts into each entry of the field, within the tolerance of x.

        Rounding of x beyond the tolerance is no excuse: far enough along a ray, it would hide any value.
        """
        extent = np.minimum(np.abs(self.x), self.tol / np.finfo(float).eps) + self.tol
        if self.jacobians is None:
            return ROUNDING * (self.slopes * extent + np.abs(self.field))
        return ROUNDING * (np.array([absolute_times(J, extent) for J in self.jacobians]) + np.abs(self.field))

    @cached_property
    def noise(self) -> Array:
        """`rounding`, or the noise that the field is measured to have, as one by differences does."""
        if self.f.affine:
            return self.rounding()
        move = self.inward(2 * self.tol * (1 + np.cos(np.arange(self.x.size)) / 3))
        return np.maximum(self.rounding(), 4 * noise_of(self.field_at, self.x + move, move / 1000))

    def inward(self, move: Array) -> Array:
        """The move, turned round or shortened in the coordinates where twice of it would leave K's bounds."""
        x, domain = self.x, self.problem.region
        if not domain.has_bounds:
            return move
        ahead, behind = domain.clip(x + 2 * move) - x, domain.clip(x - 2 * move) - x
        return np.where(np.abs(ahead) >= 0.99 * np.abs(behind), ahead, behind) / 2

    @cached_property
    def _probed(self) -> Array:
        """Where the field's changes are measured: at x, or off a kink there, whose jump is no slope."""
        x, f = self.x, self.f
        if f.smooth or not has_kink_near(lambda y: f.value(x, y, self.space), x):
            return x
        return x + self.inward(300 * self.reach * np.cos(np.arange(x.size) + 0.5))

    def _change(self, move: Array) -> Array:
        """The field's change over a short move, on a side where it is defined; with kinks, the lesser."""
        changes = []
        for side in (move, -move):
            taken = self.inward(side)
            change = one_sided(self.field_at, self._probed, self.field, taken, self.f.smooth)
            if taken.any() and np.isfinite(change).all():
                changes.append(change * (norm2(move) / norm2(taken) * np.sign(taken @ move or 1)))
                if self.f.smooth:
                    break
        return min(changes, key=norm_inf, default=np.zeros(self.field.shape))

    @property
    def _uphill(self) -> Array:
        """Probes go this way, since downhill a field such as max(0, x) ends before they do."""
        return np.copysign(self.reach, self.field.sum(axis=0))

    def difference(self) -> None:
        """Estimate `jacobians`, one column at a time."""
        columns = [self._change(move) / move.sum() for move in np.diag(self._uphill)]
        self.jacobians = list(np.array(columns).transpose(1, 2, 0))

    def _sampled_slopes(self) -> Array:
        """The mean square of a row times random signs is its squared length."""
        random, squares, reach = np.random.default_rng(0), np.zeros(self.field.shape), self.reach.max()
        for k in range(3):
            move = random.uniform(-0.5, 0.5, self.x.size)
            move += np.copysign(0.75, move)
            squares += (self._change(reach * (move if k else np.copysign(move, self._uphill))) / reach) ** 2
        return np.sqrt(squares / 3)

    def recheck(self, weights: Array, unbalanced: Array) -> bool:
        """Once, test the model two tolerances downhill, and mend it; say whether that was needed.

        Near a pole, as of 1/x or log x, the slope is so steep that any step looks short. It does not last,
        and the secant replaces it. `unbalanced` is the gradient that the constraints do not take up.
        """
        if self._rechecked:
            return False
        self._rechecked = True
        move = self.inward(np.copysign(np.maximum(2 * self.tol, self.reach / 5), -unbalanced))
        if self.jacobians is None and np.count_nonzero(self.field) == self.field.size:
            return False
        met = value_or_nan(self.field_at, self.x + move) - self.field
        if self.jacobians is None:
            return self._restore((self.field == 0) & (met == 0), move)
        expected = np.array([times(J, move) for J in self.jacobians])
        restored = self._restore((self.field == 0) & ~(np.abs(met - expected) < np.abs(expected) / 2), move)
        crossed = (unbalanced + weights @ met) * np.sign(unbalanced) <= 0
        steep = (np.abs(met) < np.abs(expected) / 2) & (np.abs(expected) > 0.3 * np.abs(move) * self.slopes)
        steep &= ~crossed | (unbalanced == 0) & (met != 0)
        if steep.any():
            factors = np.where(steep, np.abs(met / expected), 1.0)
            self.jacobians = [scale_rows(*pair) for pair in zip(factors, self.jacobians)]
            self.slopes = self.slopes * factors
        return restored or bool(steep.any())

    def _restore(self, doubtful: Index, move: Array) -> bool:
        """Give back their values to entries that are 0 only by cancellation or underflow; say if any were.

        More digits bring back tanh(20) - 1. Beyond them, as for exp(-1e6), the sign is that of the last
        value on the way from the origin. Such a value is a denormal number, unless the field is analytic.
        """

        def entries(t: float) -> Any:
            return np.nan_to_num(value_or_nan(self.field_at, origin + t * (self.x - origin)) + 0 * self.field)

        origin, near, far = self.problem.region.clip(0 * self.x), 1e-30, 1.0
        if (
            not doubtful.any()
            or not (doubtful := doubtful & ((entries(near) != 0) | (entries(0.01) != 0))).any()
        ):
            return False
        here, beside = (self.f.precise_field(point, self.space) for point in (self.x, self.x + move))
        found = np.zeros(self.field.shape) if here is None else np.where(doubtful, here, 0.0)
        flat = (
            doubtful
            & (found == 0)
            & ((value_or_nan(self.field_at, self.x + move) if beside is None else beside) == 0)
        )
        while flat.any() and far > 1.001 * near:
            middle = (near * far) ** 0.5
            near, far = (middle, far) if entries(middle)[flat].any() else (near, middle)
        tail = entries(0.999 * near)
        lost = flat & ((np.abs(tail) < 1e-250) | (self.f.analytic and beside is not None))
        found[lost] = 1e-150 * np.sign(tail[lost])
        self.field = self.field + found
        for name in ("tangents", "first_order") if found.any() else ():
            self.__dict__.pop(name, None)
        return bool(found.any())
