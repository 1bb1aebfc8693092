"""Quick tests of what a user's callables claim: their derivatives, and the convexity of their constraints."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.callables import show
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError, SubproblemError
from spaces.numerics.matrices import norm2, norm_inf, times
from spaces.sets.functions import Function
from spaces.sets.gauges import Gauge
from spaces.sets.region import Region
from vqep.model.bifunctions.operators import Operator
from vqep.model.problem import Problem


def vetted(problem: Problem, x: Array, multiples: bool = False) -> tuple[Problem, list[str]]:
    """The problem without those hand-written derivatives that are wrong near x, and a note on each.

    With `multiples` any positive multiple of a gradient passes as a quasi-subgradient, else only a unit one.
    Raises `InputError` if a constraint that came as a callable is not convex, or has a wrong gradient.
    """
    notes = []

    def passes(part: Any) -> bool:
        y = _near(problem.region, x)
        for point in (y, problem.region.clip(2 * x - y)):  # Both sides, since x may be a kink of either.
            with suppress(EvaluationError):
                if fault := _fault(part, problem, point, multiples):
                    notes.append(f"The supplied {fault}. Differences replace it.")
                    return False
        return True

    bifunction = problem.bifunction.vetted(passes)
    if bifunction is not problem.bifunction:
        problem = copy(problem)
        problem.bifunction = bifunction
    if problem.conditions:
        found = [vetted(condition.problem, condition.image(x)) for condition in problem.conditions]
        problem = copy(problem)
        problem.conditions = tuple(replace(c, problem=own) for c, (own, _) in zip(problem.conditions, found))
        notes += [note for _, own in found for note in own]
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        for h in problem.feasible_set(x).functions:
            if h.is_opaque and not isinstance(h, Gauge):
                _check_constraint(h, problem.region, x)
    return problem, notes


def _fault(part: Any, problem: Problem, y: Array, multiples: bool) -> str | None:
    space = problem.space
    if isinstance(part, Operator):
        name, known = "jacobian of F", part.jacobians(y, space)
        wrong = known and _mismatch(lambda point: part.field(point, space)[0], known[0], y, False)
    else:
        name, x = "gradient of f(x, .)", _near(problem.region, y, seed=1)
        rows = part.partials(x, y, space)
        unit = np.allclose([space.dual_norm(space.from_partials(row)) for row in rows], 1, 1e-12)
        wrong = _mismatch(
            lambda point: part.value(x, point, space), rows, y, (multiples or unit) and not part.convex
        )
    return f"{name} is wrong at {show(y)}: {wrong}" if wrong else None


def _near(region: Region, x: Array, seed: int = 0) -> Array:
    """A point near x and off the bounds, which is almost surely no kink."""
    random, inside = np.random.default_rng(seed), region.clip(x)
    reach = 0.1 * np.maximum(np.abs(inside), 0.1)
    low, high = region.clip(inside - reach), region.clip(inside + reach)
    return low + (high - low) * random.random(x.size)


def _mismatch(function: Callable[[Array], Any], J: Matrix, y: Array, multiples: bool) -> str | None:
    """How J differs from the function's slopes along a few random lines through y, if it does."""
    random, middle = np.random.default_rng(2), function(y)
    measured, claimed, slack = [], [], []
    for _ in range(3):
        move = 1e-5 * np.maximum(np.abs(y), 0.1) * random.normal(size=y.size)
        ahead, behind, further, back = (value_or_nan(function, y + t * move) for t in (1, -1, 2, -2))
        slope = (ahead - behind) / 2
        # A kink shows in the second difference, and noise or a pole in the slope over twice the step.
        doubt = np.abs(ahead + behind - 2 * middle) + 10 * np.abs((further - back) / 4 - slope)
        measured.append(slope + 0 * middle)
        claimed.append(times(J, move))
        slack.append(doubt + 1e-13 * np.abs(middle) + 1e-13 * times(abs(J), np.abs(y)))
    found, given = np.array(measured), np.array(claimed)
    if multiples:
        given = given * np.maximum((found * given).sum(0), 0) / np.maximum((given**2).sum(0), 1e-300)
    wrong = np.abs(found - given) > np.array(slack) + 1e-4 * np.abs(found).max(axis=0)
    if not wrong.any():
        return None
    line, row = np.argwhere(wrong)[0]
    return f"component {row + 1} changes by {found[line, row]:.4g}, not by {claimed[line][row]:.4g}"


def _check_constraint(h: Function, domain: Region, x: Array) -> None:
    y = _near(domain, x)
    if wrong := _mismatch(lambda point: np.array([h.value(point)]), h.partials(y)[None], y, False):
        raise InputError(
            f"The gradient of a Sublevel is wrong at {show(y)}: {wrong}. Correct it or leave it out."
        )
    random, plain = np.random.default_rng(0), PowerNorm(Euclidean(x.size))
    flat = Region(x.size, domain.lower, domain.upper, domain.A, domain.b, domain.E, domain.d)
    for radius in max(norm_inf(x), 1.0) * np.resize([1, 0.1, 4], 18):
        a, b = (plain.project(flat, x + radius * random.normal(size=x.size)) for _ in range(2))
        values = np.array([value_or_nan(h.value, point) for point in (a, (a + b) / 2, b)])
        if values @ [-0.5, 1, -0.5] > 1e-9 * norm2(values) + 1e-14:
            raise InputError(
                f"The function of a Sublevel is not convex: midway between {show(a)} and {show(b)} it lies "
                "above its chord. Every constraint must be a convex function of y."
            )
