"""A second guard on the way from a formula to the checker: both must take the same values."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import sympy

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError
from vqep.expressions import graph
from vqep.expressions.program import Program
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.exact.statement import Statement
from vqep.model.problem import Problem
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.search.floats import Floats

_REACHES = (1, 0.1, 10, 1, 3, 100) * 4
# Some ten thousand roundings, so that no order of evaluation explains a larger difference.
_ROUNDING = 1e-12


def check_agreement(problem: Problem, statement: Statement, near: Sequence[sympy.Expr] = ()) -> None:
    """Raise unless f, the bounds and the constraints of the statement have the values that the problem
    computes, at seeded pairs of points about `near`, or about 0."""
    random, n = np.random.default_rng(0), problem.n
    parameters = Floats(statement.parameters.values(), [])(np.empty(0))
    centre = np.nan_to_num(Floats(near, list(statement.parameters))(parameters)) if near else np.zeros(n)
    pairs = _pairs(centre, problem.region.lower, problem.region.upper, random)
    sets = [*statement.lower, *statement.upper, *(relation.expression for relation in statement.relations)]
    stated = Floats(
        [*statement.bifunction, *(sets if statement.set_formulas else [])],
        [*statement.x, *statement.y, *statement.parameters],
    )
    columns = np.array([np.r_[x, y, parameters] for x, y in pairs]).T
    values = stated(columns)
    with np.errstate(all="ignore"):
        shaken = [
            stated(columns, lambda v: v * (1 + _ROUNDING * random.normal(size=np.shape(v)))) for _ in range(4)
        ]
        noises = np.abs(shaken - values).max(axis=0)
    # Terms that cancel in the statement leave their rounding in the problem's own values.
    f, set_values = problem.bifunction, Program(*statement.set_formulas)
    parts = Program(
        *graph.ordered([*statement.set_formulas, *(f.formulas if isinstance(f, FormulaBifunction) else ())])
    )
    bounds = slice(len(statement.bifunction), len(statement.bifunction) + 2 * n)
    for (x, y), value, noise in zip(pairs, values.T, noises.T):
        with suppress(EvaluationError), np.errstate(all="ignore"):
            own = np.hstack([problem.value(x, y), *set_values(x, y)])
            value, noise = value[: own.size], noise[: own.size]  # A spectraplex has no formulas to compare.
            largest = max((np.abs(p).max(where=np.isfinite(p), initial=0) for p in parts(x, y)), default=0)
            apart = np.abs(own - value) > 10 * noise + _ROUNDING * (largest + np.abs(own))
            if apart[np.isfinite(value)].any() or (np.isinf(own) != np.isinf(value))[bounds].any():
                raise Undecided(
                    f"the exact statement and the problem's formulas differ at x = {show(x)}, y = {show(y)}"
                )


def _pairs(centre: Array, lower: Array, upper: Array, random: np.random.Generator) -> list[Array]:
    """Pairs of points within the bounds, at several distances from the centre."""
    centre = np.clip(centre, lower, upper)
    widths = (reach * (1 + np.abs(centre)) for reach in _REACHES)
    boxes = ((np.maximum(lower, centre - width), np.minimum(upper, centre + width)) for width in widths)
    return [low + (high - low) * random.random((2, centre.size)) for low, high in boxes]
