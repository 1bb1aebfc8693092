"""The problem near one point: its field there, how fast each entry changes, and how exactly it is known.

The field F(x) is the m by n matrix of the partial derivatives of the f_j(x, .) at x. The model gives each of
its entries a local Lipschitz constant,

    slopes[j, i] = the length of the gradient of F[j, i] as a function of x.

The quotient F[j, i] / slopes[j, i] is then a distance: about how far x must move for that entry to vanish.
It does not change when f_j is rescaled, and that is why verdicts do not.

The slopes come from the Jacobians of F where the bifunction has them, from differences along each axis
where the variables are few, and from differences along a few random directions otherwise.

Near a kink, one gradient is not enough. The first-order model then keeps a maximum as the maximum of its
pieces' tangents, and a sum of norms as it is.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from scalarization.cones import Cone
from spaces.backends.cvxpy_models import Builder
from spaces.numerics.allowances import ROUNDING, entry_sizes
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import has_kink_near, noise_of, one_sided, value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import (
    absolute_times,
    add,
    is_finite,
    norm2,
    norm_inf,
    row_lengths,
    scale_columns,
    scale_rows,
    times,
)
from spaces.numerics.sampler import Sampler
from spaces.sets.functions import Function, Maximum, Quadratic, Sum, sum_of, terms_of
from spaces.sets.norm_sums import GroupNorm
from spaces.sets.region import Region
from vqep.model.bifunctions.base import Norms
from vqep.model.bifunctions.penalties import Potential
from vqep.model.faces import with_terms
from vqep.model.problem import Problem
from vqep.verification.certificate.stationarity.edges import Edges
from vqep.verification.certificate.stationarity.underflow import is_lost, lost_values

# In tolerances: how far from x a kink still enters the first-order model. A kink too many only adds a piece
# that stays inactive, so this is generous.
KINK_RADIUS = 1e4

# Where x is near 0, the tolerance implies its unit: the default tolerance of 1e-6 implies a unit of 1.
_TOLERANCES_IN_A_UNIT = 1e6
# In sizes of its variable: the step that a constant entry of the field takes, which has no slope to limit it.
_LONGEST_STEP = 10
# Up to this many variables, a field without a Jacobian is probed along every axis, at one value each.
_MOST_AXES_PROBED = 40
# Beyond that, so many random directions estimate the slopes. Only their order of magnitude matters.
_RANDOM_PROBES = 3
# A probe spans some tolerances, the scale on which x is judged, and stays well above the rounding of x.
_PROBE_IN_TOLERANCES = 10
_RELATIVE_PROBE = 1e-7
# Variables whose probes are within this factor of each other are moved together in a difference.
_PROBE_BAND = 100
# In probes: how far from a kink the slopes are measured, so that the differences there do not span it.
_PROBES_OFF_A_KINK = 300
# A move keeps its direction unless the bounds leave clearly more room the other way, not just by rounding.
_AS_MUCH_ROOM = 0.99
# Noise is measured over so small a share of a move that the field's curvature hardly shows. Five values
# give only a rough estimate, which is therefore enlarged.
_NOISE_STEPS_IN_A_MOVE = 1000
_NOISE_SAFETY = 4
# An entry of the field gets more digits if its rounding error exceeds this share of its change over `tol`.
_HARMLESS_ERROR = 0.01
# The secant that tests the slopes spans two tolerances, which is a fifth of a probe.
_SECANTS_IN_A_PROBE = _PROBE_IN_TOLERANCES / 2
# The secant tests an entry only if it sees this share of the entry's slope. Less may be cancellation.
_LEAST_SLOPE_SEEN = 0.3


class LocalModel:
    """f and T at x.

    Attributes:
        problem, f, space, cone: the problem, and its bifunction, space and ordering cone.
        x: the point at which the model is built.
        judged: the point under judgement: x, unless that was moved off a bound with an infinite slope.
        region: the set T(x).
        tol: the tolerance of the verdict.
        thorough: whether a point far from passing is still given its best weights and direction of descent.
        offered_multipliers: those of the rows of T(x) that came with the point, if any. They are unchecked.
        sizes: the size of each entry of x, or where that is near 0 the unit that the tolerance implies.
        size: the largest of them. It says how far to search, and is no basis for an allowance.
        field: the partial derivatives of each f_j(x, .) at x, of shape (m, n).
        jacobians: for each component the derivative of its row of `field`, if known or estimated.
        slopes: a local Lipschitz constant for each entry of `field`. There is one for each entry, so that no
            component or coordinate can hide another by its scale.
        norms: for each component, its sums of norms that have a kink near x. `slopes` leave them out.
        is_falsely_flat: whether floating point makes f flat about x, in a variable in which it is not.
    """

    def __init__(
        self,
        problem: Problem,
        x: Array,
        region: Region,
        tol: float,
        thorough: bool = True,
        offered_multipliers: Array | None = None,
        judged: Array | None = None,
    ) -> None:
        self.problem = problem
        self.f = problem.bifunction
        self.space = problem.space
        self.cone = problem.cone
        self.x = x
        self.judged = x if judged is None else judged
        self.region = region
        self.tol = tol
        self.thorough = thorough
        self.offered_multipliers = offered_multipliers
        self.sizes = entry_sizes(x, _TOLERANCES_IN_A_UNIT * tol)
        self.size = max(norm_inf(x), _TOLERANCES_IN_A_UNIT * tol)
        self._cancelled: Index | None = None  # The mask of the entries that are computed with more digits.
        self.field = self.field_at(x)
        self.jacobians: Sequence[Matrix] | None = None
        self.slopes: Array  # One of the two steps below sets them.
        self.norms: Sequence[Sequence[GroupNorm]] = ()
        self.is_falsely_flat = False
        self._needs_secant_test = not self.f.affine  # The slopes of an affine field hold everywhere.
        if not self.f.smooth:
            self._set_kinked_norms_apart()
        if not self.norms:
            self._measure_slopes()
            if self.f.smooth and not self.f.affine:  # At a kink, more digits could pick another subgradient.
                self._refine_cancelled_entries()

    def field_at(self, point: Array) -> Array:
        """The field at another point, with more digits in the entries that need them at x."""
        field = self._rounded_field_at(point)
        if self._cancelled is None:
            return field
        precise = self.f.precise_field(point, self.space)
        if precise is None:
            return field
        return np.where(self._cancelled, precise, field)

    def _rounded_field_at(self, point: Array) -> Array:
        """The field at a point, in floating point."""
        watch_clock()
        return self.f.field(point, self.space)

    # Variants of the model. Each is a shallow copy, which shares what has been computed so far.

    def with_region(self, region: Region) -> "LocalModel":
        """This model over another set in place of T(x)."""
        model = copy(self)
        model.region = region
        return model

    def with_cone(self, cone: Cone) -> "LocalModel":
        """This model with the values of f ordered by another cone."""
        model = copy(self)
        model.cone = cone
        return model

    def without_variables(self, held: Index) -> "LocalModel":
        """This model with `field` and `slopes` as if the variables in this mask were constants."""
        assert self.jacobians is not None
        factors = np.where(held, 0.0, 1.0)
        model = copy(self)
        model.field = self.field * factors
        model.slopes = np.array([row_lengths(scale_columns(J, factors)) for J in self.jacobians]) * factors
        return model

    def without_curvature(self) -> "LocalModel":
        """This model with the slopes of a constant field, made equal in all the variables.

        In such a metric, a prox step on a convex function is no longer than the way to its nearest minimiser.
        """
        steepest = np.abs(self.field).max(axis=1, keepdims=True)
        model = copy(self)
        model.slopes = steepest / (_LONGEST_STEP * self.sizes.min()) * np.ones(self.x.size)
        return model

    def is_held_back(self, constraints: Sequence[Builder], move: Array) -> bool:
        """Whether these constraints in cvxpy, which a move has ignored, may spoil the verdict of its length.

        What is stationary over a larger set is so over T(x). A longer move stands too, if they allow its
        first two tolerances.
        """
        length = self.space.norm(move)
        if length <= self.tol:
            return False
        ignored = replace(Region.whole(self.x.size), cvxpy=tuple(constraints))
        return ignored.violation(self.x + 2 * self.tol / length * move) != 0

    # The functions f_j(x, .), and their models of first order.

    @cached_property
    def sections(self) -> Sequence[Function]:
        """The functions f_j(x, .)."""
        return self.f.sections(self.x, self.space)

    @cached_property
    def tangents(self) -> Sequence[Function]:
        """The tangents of the sections at x."""
        return [Quadratic(None, row, 0.0, self.x) for row in self.field]

    @cached_property
    def kinks(self) -> dict[Function, Maximum]:
        """From each maximum of tangents in `first_order`, which fills this, to that of the true pieces."""
        return {}

    @cached_property
    def first_order(self) -> Sequence[Function]:
        """The tangents, except that a maximum with a kink near x is the maximum of its pieces' tangents.

        Without such a kink this is the very list `tangents`, which callers test with `is`.
        """
        if self.f.smooth:
            return self.tangents
        functions = [self._first_order_of(*pair) for pair in zip(self.sections, self.tangents)]
        if not self.kinks:
            return self.tangents
        return functions

    def _first_order_of(self, section: Function, tangent: Function) -> Function:
        """The first-order model of one section, which is its `tangent` if no maximum has a kink near x."""
        terms = list(terms_of(section))
        kinked: dict[Function, Function] = {}
        for factor, term in terms:
            if factor > 0:  # A negative multiple of a maximum is concave, and no prox step could take it.
                kink = self._linearise_kink(term)
                if kink is not None:
                    kinked[term] = kink
        if not kinked:
            return tangent
        modelled = []
        for factor, term in terms:
            if term in kinked:
                modelled.append((factor, kinked[term]))
            else:
                modelled.append((factor, term.tangent(self.x)))
        return sum_of(modelled)

    def _linearise_kink(self, term: Function) -> Maximum | None:
        """The maximum of the tangents of those pieces that are on top near x, which is noted in `kinks`.

        Returns None unless the term is a maximum of finitely many pieces, of which several are on top.
        """
        if not isinstance(term, Maximum) or term.best is not None:
            return None
        tangents = [piece.tangent(self.x) for piece in term.parts]
        top = max(tangents, key=lambda tangent: tangent.r)
        # Tangents with the values r and the slopes c at x meet at the distance |r1 - r2| / |c1 - c2|.
        radius = KINK_RADIUS * self.tol
        near = [i for i, other in enumerate(tangents) if top.r - other.r <= radius * norm2(top.c - other.c)]
        if len(near) < 2:
            return None
        kink = Maximum([tangents[i] for i in near])
        self.kinks[kink] = Maximum([term.parts[i] for i in near])
        return kink

    def _set_kinked_norms_apart(self) -> None:
        """If sums of norms have a kink near x, keep them whole in `norms`, and model only the rest of f."""
        norms: Norms | None = self.f.norms(self.x, self.space)
        if not norms:
            return
        kinked = []
        for terms in norms.terms:
            kinked.append([norm for norm in terms if norm.kinked(self.x, KINK_RADIUS * self.tol).any()])
        if not any(kinked):
            return

        def smooth_form(norm: GroupNorm) -> Function | None:
            if any(norm in terms for terms in kinked):
                return None
            _, function = norm.face(self.x, 0.0)
            return function

        remainder = with_terms(self.problem, norms, smooth_form)
        rest = LocalModel(remainder, self.x, self.region, self.tol, self.thorough)
        self.norms = kinked
        self.jacobians = rest.jacobians
        self.slopes = rest.slopes
        self._needs_secant_test = False  # The smooth problem on the face of the norms gets its own.
        penalties = Potential([Sum(terms) for terms in kinked]).sections(self.x, self.space)
        self.first_order = [Sum(pair) for pair in zip(rest.first_order, penalties)]
        self.kinks = rest.kinks

    # How fast the field changes.

    @property
    def lipschitz(self) -> Array:
        """`slopes`, raised so that a constant entry takes a step of finite length."""
        return np.maximum(self.slopes, np.abs(self.field) / (_LONGEST_STEP * self.sizes))

    def metric(self, weights: Array) -> Array:
        """The diagonal metric of a prox step: the Lipschitz constants of weights @ field, made positive."""
        constants = np.abs(weights) @ self.lipschitz
        if np.count_nonzero(constants) == constants.size:
            return constants
        # f does not depend on these variables here. The least constant lets the constraints move them.
        least = 1.0
        if constants.any():
            least = constants[constants > 0].min()
        return np.where(constants > 0, constants, least)

    @cached_property
    def probe_lengths(self) -> Array:
        """The length of a finite difference along each axis. Points within it are not told apart from x."""
        return np.maximum(_PROBE_IN_TOLERANCES * self.tol, _RELATIVE_PROBE * np.abs(self.x))

    @cached_property
    def probe_bands(self) -> list[Index]:
        """Masks of the variables that one difference may move together. No one length suits all sizes."""
        bands = np.log(self.probe_lengths / self.probe_lengths.min()) // np.log(_PROBE_BAND)
        return [bands == band for band in np.unique(bands)]

    def _measure_slopes(self) -> None:
        """Set `slopes`, and `jacobians` where they are known or cheap."""
        try:
            self.jacobians = self.f.jacobians(self.x, self.space)
            if not self.f.smooth and any(h.is_beside_kink(self.x, self.tol) for h in self.sections):
                self.jacobians = self._jacobians_without_kink()
        except EvaluationError:  # As for a square root at 0.
            self.jacobians = None
        if self.jacobians is None and self.x.size <= _MOST_AXES_PROBED:
            self.estimate_jacobians()
        if self.jacobians is None:
            self.slopes = self._sampled_slopes()
        else:
            self.slopes = np.array([row_lengths(J) for J in self.jacobians])
        if not is_finite(self.slopes):
            raise EvaluationError("the derivatives of f overflow")

    def _jacobians_without_kink(self) -> Sequence[Matrix] | None:
        """The Jacobians without the curvature of a norm beside its kink, which would excuse any error.

        That curvature is inversely proportional to the distance from the kink. So it drops out of
        2 J(x + 2 h) - J(x + h), for an h that is much longer than the distance of x.
        """
        irregular = np.cos(np.arange(self.x.size) + 0.5)
        move = self._within_bounds(_PROBES_OFF_A_KINK * self.probe_lengths * irregular)
        near = self.f.jacobians(self.x + move, self.space)
        far = self.f.jacobians(self.x + 2 * move, self.space)
        if self.jacobians is None or near is None or far is None:
            return None
        jacobians = []
        for J, J_near, J_far in zip(self.jacobians, near, far):
            extrapolated = 2 * J_far - J_near
            # A row that the norm does not steepen is better known at x itself.
            replaced = np.where(row_lengths(extrapolated) < row_lengths(J), 1.0, 0.0)
            jacobians.append(add(scale_rows(replaced, extrapolated), scale_rows(1 - replaced, J)))
        return jacobians

    def estimate_jacobians(self) -> None:
        """Set `jacobians` by finite differences, one column at a time."""
        # Each move has a single entry, so its sum is its signed length.
        columns = [self._field_change(move) / move.sum() for move in np.diag(self._uphill_probe)]
        self.jacobians = list(np.array(columns).transpose(1, 2, 0))

    def _sampled_slopes(self) -> Array:
        """Estimate the length of each row of the Jacobians: for random signs s, E (row @ s)^2 = |row|^2."""
        sampler = Sampler()
        squares = np.zeros(self.field.shape)
        for count in range(_RANDOM_PROBES):
            # The sizes vary from 3/4 to 5/4, since under bare signs a row such as (1, -1) can cancel exactly.
            direction = sampler.uniform(-0.5, 0.5, self.x.size)
            direction += np.copysign(0.75, direction)
            if count == 0:
                direction = np.copysign(direction, self._uphill_probe)
            for band in self.probe_bands:
                length = self.probe_lengths[band].max()
                squares += (self._field_change(length * np.where(band, direction, 0.0)) / length) ** 2
        return np.sqrt(squares / _RANDOM_PROBES)

    @property
    def _uphill_probe(self) -> Array:
        """The probes, signed to go uphill. Downhill, a field such as max(0, x) ends before they do."""
        return np.copysign(self.probe_lengths, self.field.sum(axis=0))

    @cached_property
    def _probe_origin(self) -> Array:
        """Where the field's changes are measured: at x, or beside a kink there, whose jump is no slope."""
        x = self.x
        if self.f.smooth or not has_kink_near(lambda y: self.f.value(x, y, self.space), x):
            return x
        irregular = np.cos(np.arange(x.size) + 0.5)  # A fixed direction that is unlikely to follow the kink.
        return x + self._within_bounds(_PROBES_OFF_A_KINK * self.probe_lengths * irregular)

    def _field_change(self, move: Array) -> Array:
        """The field's change over a short move, from a side where it is defined, or 0 if there is none.

        If f may have kinks, both sides are measured and the lesser change counts: the other may hold a jump.
        """
        changes = []
        for side in (move, -move):
            taken = self._within_bounds(side)
            change = one_sided(self.field_at, self._probe_origin, self.field, taken, self.f.smooth)
            if taken.any() and np.isfinite(change).all():
                # Scale the change to the move that was asked for.
                factor = norm2(move) / norm2(taken)
                if taken @ move < 0:
                    factor = -factor
                changes.append(change * factor)
                if self.f.smooth:
                    break
        return min(changes, key=norm_inf, default=np.zeros(self.field.shape))

    def _within_bounds(self, move: Array) -> Array:
        """The move, turned round or shortened in the coordinates where twice of it would leave K's bounds.

        f may be undefined outside the bounds of the fixed set K. Twice the move must fit, since the change
        of a field that may jump at x is measured from x + move to x + 2 move.
        """
        domain = self.problem.region
        if not domain.has_bounds:
            return move
        ahead = domain.clip(self.x + 2 * move) - self.x
        behind = domain.clip(self.x - 2 * move) - self.x
        return np.where(np.abs(ahead) >= _AS_MUCH_ROOM * np.abs(behind), ahead, behind) / 2

    # How exactly the field is known.

    def rounding(self) -> Array:
        """The error that floating point puts into each entry of the field, within the tolerance of x.

        It is ROUNDING * (|J| |x| + |F|), the usual bound for computing an affine map.
        """
        # Rounding of x beyond the tolerance is no excuse: far enough along a ray, it would hide any value.
        extent = np.minimum(np.abs(self.x), self.tol / np.finfo(float).eps) + self.tol
        if self.jacobians is None:
            term_sizes = self.slopes * extent
        else:
            term_sizes = np.array([absolute_times(J, extent) for J in self.jacobians])
        return ROUNDING * (term_sizes + np.abs(self.field))

    @cached_property
    def noise(self) -> Array:
        """`rounding`, or the measured noise of the field where that is larger, as it is for differences."""
        if self.f.affine:
            return self.rounding()
        # Measure about two tolerances from x, unevenly in the coordinates, to be clear of a kink at x.
        uneven = 1 + np.cos(np.arange(self.x.size)) / 3
        move = self._within_bounds(2 * self.tol * uneven)
        measured = noise_of(self._rounded_field_at, self.x + move, move / _NOISE_STEPS_IN_A_MOVE)
        if self._cancelled is not None:
            measured = np.where(self._cancelled, 0.0, measured)
        return np.maximum(self.rounding(), _NOISE_SAFETY * measured)

    def _refine_cancelled_entries(self) -> None:
        """Compute with more digits those entries of the field whose rounding could decide the verdict."""
        errors = self.f._field_errors(self.x, self.field)
        if errors is None:
            return
        # An error of NaN, from a term at the edge of its domain, counts as too large.
        cancelled = ~(errors <= _HARMLESS_ERROR * self.tol * self.lipschitz)
        if cancelled.any():
            cancelled &= ~(errors <= self.rounding())  # More digits do not remove the rounding of x itself.
        if not cancelled.any():
            return
        precise = self.f.precise_field(self.x, self.space)
        if precise is not None:
            self._cancelled = cancelled
            self.field = np.where(cancelled, precise, self.field)

    # The test of the model, before a verdict rests on it.

    def mend_by_secant(self, weights: Array, unbalanced: Array) -> bool:
        """Compare the model with the field two tolerances downhill, and mend it. This is done only once.

        Three faults can make a wrong point look stationary: a slope that does not last, an entry of the
        field that is 0 only in floating point, and a field that ends inside T(x) before it is balanced.

        Args:
            weights: those under which x seems stationary.
            unbalanced: the part of weights @ field that the constraints do not take up.

        Returns:
            Whether the model has changed, so that the residual must be computed again.

        Raises:
            EvaluationError: the field ends so, and nothing can be said of x.
        """
        if not self._needs_secant_test:
            return False
        self._needs_secant_test = False
        lengths = np.maximum(2 * self.tol, self.probe_lengths / _SECANTS_IN_A_PROBE)
        move = self._within_bounds(np.copysign(lengths, -unbalanced))
        spans = np.abs(move)
        observed = value_or_nan(self.field_at, self.x + move) - self.field
        if np.isnan(observed).any():
            edges = Edges(self.field_at, self.region, self.x, weights, unbalanced)
            move = edges.short_of_them(move)
            observed = value_or_nan(self.field_at, self.x + move) - self.field
        vanishes = is_lost(self.field)
        if self.jacobians is None:
            return self._restore_lost_values(vanishes & is_lost(observed), move, observed)
        predicted = np.array([times(J, move) for J in self.jacobians])
        # An entry that leaves 0 as its Jacobian predicts has a true root at x. NaN is not as predicted.
        as_predicted = np.abs(observed - predicted) < np.abs(predicted) / 2
        restored = self._restore_lost_values(vanishes & ~as_predicted, move, observed)

        # Near a pole, as of 1/x or log x, the slope is so steep that any step looks short, but it fades.
        fades = np.abs(observed) < np.abs(predicted) / 2
        fades &= np.abs(predicted) > _LEAST_SLOPE_SEEN * spans * self.slopes
        # That does no harm where the gradient changes sign within the move, since a root is then that near.
        brackets_root = (unbalanced + weights @ observed) * np.sign(unbalanced) <= 0
        leaves_balance = (unbalanced == 0) & (observed != 0)
        was_false_zero = vanishes & ~is_lost(self.field)
        too_steep = fades & (~brackets_root | leaves_balance | was_false_zero)
        if not too_steep.any():
            return restored
        factors = np.where(too_steep, np.abs(observed / predicted), 1.0)  # The secant replaces the slope.
        self.jacobians = [scale_rows(row_factors, J) for row_factors, J in zip(factors, self.jacobians)]
        self.slopes = self.slopes * factors
        return True

    def _restore_lost_values(self, doubtful: Index, move: Array, observed: Array) -> bool:
        """Give their true values to the doubtful zeros of the field, and say whether any was not 0.

        `observed` is the change of the field over the short `move`.
        """
        if not doubtful.any():
            return False
        values = lost_values(self.problem, self._rounded_field_at, self.x, move, doubtful)
        if values is None:
            return False
        self.field = self.field + values
        if not values.any():
            return False
        self.is_falsely_flat = bool(values[is_lost(observed)].any())
        for cached in ("tangents", "first_order"):  # They were built from the field without these values.
            self.__dict__.pop(cached, None)
        return True
