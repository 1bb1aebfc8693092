"""Quick tests of what a user's callables claim: their derivatives, and the convexity of their constraints.

A certificate that trusted a wrong gradient would certify a wrong point. So a hand-written derivative J of a
function g is compared with central differences, along a few random moves d from a point y near x:

    (g(y + d) - g(y - d)) / 2    against    J d.

They must agree up to the error of the difference, which is estimated from g itself. A constraint h is tested
for convexity at the midpoints of random chords: h((a + b) / 2) <= (h(a) + h(b)) / 2.

These tests can find a fault, and cannot show that there is none.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.callables import show
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError, SubproblemError
from spaces.numerics.matrices import norm2, norm_inf, times
from spaces.numerics.sampler import Sampler
from spaces.sets.functions import Function
from spaces.sets.gauges import Gauge
from spaces.sets.region import Region
from vqep.model.bifunctions.base import Bifunction
from vqep.model.bifunctions.black_boxes import CallableBifunction
from vqep.model.bifunctions.operators import Operator
from vqep.model.problem import Problem

# Each kind of draw has its own seed, so that points and directions do not repeat each other.
_SEED_OF_POINT = 0
_SEED_OF_FIRST_ARGUMENT = 1
_SEED_OF_LINES = 2
# Moves are relative to each entry of the point, and an entry near 0 counts as this large.
_LEAST_ENTRY = 0.1
# The share by which a test point differs from x: enough to leave a kink, and little enough to stay near.
_NEARBY = 0.1

# One random line shows a wrong derivative almost surely. A few more help where a kink spoils one.
_LINES = 3
# About the cube root of the rounding, which is the usual step of a central difference.
_DIFFERENCE_STEP = 1e-5
# The differences over one step and over two estimate each other's error only roughly, so it is enlarged.
_TRUNCATION_SAFETY = 10
# The relative rounding allowed to a user's function, which may lose some digits on its way.
_VALUE_ROUNDING = 1e-13
# A derivative passes if it is right to about four digits. A mistake in a formula is rarely so small.
_DERIVATIVE_TOLERANCE = 1e-4
# The relative tolerance within which a gradient counts as scaled to length one.
_UNIT_TOLERANCE = 1e-12
_LEAST_SQUARE = 1e-300  # Keeps a gradient of 0 from dividing by zero.

# The chords of a constraint have these lengths in turn, in sizes of x, six times each.
_CHORD_RADII = (1, 0.1, 4)
_CHORDS = 18
# A midpoint may lie above its chord by the rounding of the values, in relative and in absolute terms.
_CHORD_RELATIVE_SLACK = 1e-9
_CHORD_ABSOLUTE_SLACK = 1e-14


def vetted(problem: Problem, x: Array, multiples: bool = False) -> tuple[Problem, list[str]]:
    """The problem without those hand-written derivatives that are wrong near x, and a note on each.

    Args:
        problem: the problem, which is not changed.
        x: the point near which the callables are tested.
        multiples: whether any positive multiple of a gradient passes, as a quasi-subgradient. Otherwise only
            the multiple of length one does.

    Raises:
        InputError: if a constraint that came as a callable is not convex, or has a wrong gradient.
    """
    notes = []

    def passes(part: Bifunction) -> bool:
        fault = _fault_near(part, problem, x, multiples)
        if fault is not None:
            notes.append(f"The supplied {fault}. Differences replace it.")
        return fault is None

    bifunction = problem.bifunction.vetted(passes)
    if bifunction is not problem.bifunction:
        problem = copy(problem)
        problem.bifunction = bifunction
    if problem.conditions:
        conditions = []
        for condition in problem.conditions:
            further_problem, further_notes = vetted(condition.problem, condition.image(x))
            conditions.append(replace(condition, problem=further_problem))
            notes.extend(further_notes)
        problem = copy(problem)
        problem.conditions = tuple(conditions)
    # If T(x) cannot be evaluated, the certificate reports that itself.
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        for h in problem.feasible_set(x).functions:
            if h.is_opaque and not isinstance(h, Gauge):  # A gauge comes from a norm, which is convex.
                _check_gradient_of_constraint(h, problem.region, x)
                _check_convexity_of_constraint(h, problem.region, x)
    return problem, notes


def _fault_near(part: Bifunction, problem: Problem, x: Array, multiples: bool) -> str | None:
    """What is wrong near x with the derivative of one part of the bifunction, in words; or None."""
    y = _point_near(problem.region, x)
    mirrored = problem.region.clip(2 * x - y)  # x may be a kink, with a formula for each side.
    for point in (y, mirrored):
        with suppress(EvaluationError):
            if isinstance(part, Operator):
                fault = _fault_of_jacobian(part, problem.space, point)
            else:
                fault = _fault_of_gradient(cast(CallableBifunction, part), problem, point, multiples)
            if fault is not None:
                return fault
    return None


def _fault_of_jacobian(operator: Operator, space: BanachSpace, y: Array) -> str | None:
    """What is wrong at y with the Jacobian of an operator, in words; or None."""
    jacobians = operator.jacobians(y, space)
    if not jacobians:
        return None
    mismatch = _mismatch(lambda point: operator.field(point, space)[0], jacobians[0], y)
    if mismatch is None:
        return None
    return f"jacobian of F is wrong at {show(y)}: {mismatch}"


def _fault_of_gradient(f: CallableBifunction, problem: Problem, y: Array, multiples: bool) -> str | None:
    """What is wrong at y with the gradient of f(x, .), in words; or None."""
    space = problem.space
    # x differs from y, since a gradient may be right only where the two are equal.
    x = _point_near(problem.region, y, _SEED_OF_FIRST_ARGUMENT)
    gradients = f.partials(x, y, space)
    lengths = [space.dual_norm(space.from_partials(gradient)) for gradient in gradients]
    is_normalised = np.allclose(lengths, 1, rtol=_UNIT_TOLERANCE)
    # Methods for quasiconvex functions use only the direction. A convex function must give its true gradient.
    up_to_scale = (multiples or is_normalised) and not f.convex
    mismatch = _mismatch(lambda point: f.value(x, point, space), gradients, y, up_to_scale)
    if mismatch is None:
        return None
    return f"gradient of f(x, .) is wrong at {show(y)}: {mismatch}"


def _point_near(region: Region, x: Array, seed: int = _SEED_OF_POINT) -> Array:
    """A random point near x and within the bounds, which is almost surely on no kink and no bound."""
    center = region.clip(x)
    radii = _NEARBY * np.maximum(np.abs(center), _LEAST_ENTRY)
    return Sampler(seed).near(center, radii, region.lower, region.upper)


def _mismatch(
    function: Callable[[Array], Array], J: Matrix, y: Array, up_to_scale: bool = False
) -> str | None:
    """How J differs from the function's slopes along a few random lines through y, in words; or None.

    With `up_to_scale`, each row of J may be any nonnegative multiple of the true one.
    """
    sampler = Sampler(_SEED_OF_LINES)
    value = function(y)
    # These have a row for each line, and a column for each component of the function.
    measured = np.zeros((_LINES, value.size))
    claimed = np.zeros((_LINES, value.size))
    errors = np.zeros((_LINES, value.size))
    for line in range(_LINES):
        move = _DIFFERENCE_STEP * np.maximum(np.abs(y), _LEAST_ENTRY) * sampler.normal(size=y.size)
        measured[line], truncation = _central_difference(function, y, value, move)
        claimed[line] = times(J, move)
        errors[line] = (
            truncation + _VALUE_ROUNDING * np.abs(value) + _VALUE_ROUNDING * times(abs(J), np.abs(y))
        )
    expected = claimed
    if up_to_scale:  # Each component gets the nonnegative multiple that fits best, by least squares.
        agreement = np.maximum((measured * claimed).sum(axis=0), 0)
        expected = claimed * agreement / np.maximum((claimed**2).sum(axis=0), _LEAST_SQUARE)
    # NaN, from a probe outside the function's domain, shows no fault.
    is_wrong = np.abs(measured - expected) > errors + _DERIVATIVE_TOLERANCE * np.abs(measured).max(axis=0)
    if not is_wrong.any():
        return None
    line, component = np.argwhere(is_wrong)[0]
    change = measured[line, component]
    return f"component {component + 1} changes by {change:.4g}, not by {claimed[line, component]:.4g}"


def _central_difference(
    function: Callable[[Array], Array], y: Array, value: Array, move: Array
) -> tuple[Array, Array]:
    """The change of the function over the move from y, where it has this value, and the error of that."""
    ahead = value_or_nan(function, y + move)
    behind = value_or_nan(function, y - move)
    far_ahead = value_or_nan(function, y + 2 * move)
    far_behind = value_or_nan(function, y - 2 * move)
    change = (ahead - behind) / 2
    # A kink shows in the second difference, and noise or a pole in the difference over twice the step.
    second_difference = ahead + behind - 2 * value
    wide_change = (far_ahead - far_behind) / 4
    return change, np.abs(second_difference) + _TRUNCATION_SAFETY * np.abs(wide_change - change)


def _check_gradient_of_constraint(h: Function, domain: Region, x: Array) -> None:
    """Raise `InputError` if the gradient of h is wrong at a point near x."""
    y = _point_near(domain, x)
    mismatch = _mismatch(lambda point: np.array([h.value(point)]), h.partials(y)[None], y)
    if mismatch is not None:
        raise InputError(
            f"The gradient of a Sublevel is wrong at {show(y)}: {mismatch}. Correct it or leave it out."
        )


def _check_convexity_of_constraint(h: Function, domain: Region, x: Array) -> None:
    """Raise `InputError` if h lies above one of some random chords around x."""
    sampler = Sampler()
    euclidean = PowerNorm(Euclidean(x.size))
    # h need only be convex where the bounds and the rows hold, as x^3 is for x >= 0.
    polyhedron = Region(x.size, domain.lower, domain.upper, domain.A, domain.b, domain.E, domain.d)
    for radius in max(norm_inf(x), 1.0) * np.resize(_CHORD_RADII, _CHORDS):
        a = euclidean.project(polyhedron, x + radius * sampler.normal(size=x.size))
        b = euclidean.project(polyhedron, x + radius * sampler.normal(size=x.size))
        values = np.array([value_or_nan(h.value, point) for point in (a, (a + b) / 2, b)])
        above_chord = values @ [-0.5, 1, -0.5]
        if above_chord > _CHORD_RELATIVE_SLACK * norm2(values) + _CHORD_ABSOLUTE_SLACK:
            raise InputError(
                f"The function of a Sublevel is not convex: midway between {show(a)} and {show(b)} it lies "
                "above its chord. Every constraint must be a convex function of y."
            )
