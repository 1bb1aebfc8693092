"""A second guard on the way from a formula to the checker: both must take the same values.

The checker proves things about the exact statement, so a fault in the translation to sympy would make it
prove the wrong problem. The statement is therefore evaluated in floating point at seeded pairs (x, y), and
compared with the problem's own values. The two may differ by rounding, and by no more.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import sympy

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError
from spaces.numerics.sampler import Sampler
from vqep.expressions import graph
from vqep.expressions.program import Program
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.exact.statement import Statement
from vqep.model.problem import Problem
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.search.floats import Floats

# One pair is drawn for each of these distances from the centre, in units of 1 + |centre|. Near pairs test the
# branches that the proof is about, and far ones test the others.
_SAMPLE_RADII = (1, 0.1, 10, 1, 3, 100) * 4
# Some ten thousand roundings, so that no order of evaluation explains a larger difference.
_RELATIVE_ROUNDING = 1e-12
# The growth of rounding errors is estimated from a few random trials, which may all fall short of the worst
# case. So the estimate gets a factor of safety.
_NOISE_TRIALS = 4
_NOISE_SAFETY_FACTOR = 10


def check_agreement(problem: Problem, statement: Statement, near: Sequence[sympy.Expr] = ()) -> None:
    """Raise `Undecided` unless the statement has the values that the problem computes.

    Args:
        problem: the problem as the solvers evaluate it.
        statement: its exact form, of which f, the bounds and the constraints are compared.
        near: the exact point about which the pairs (x, y) are drawn; by default the origin. It may hold
            parameters, which get their values in the problem. An entry that has no value then counts as 0.
    """
    sampler = Sampler()
    # The parameters' values are exact numbers, so as a function they have no arguments.
    parameters = Floats(statement.parameters.values(), [])(np.empty(0))
    if near:
        centre = np.nan_to_num(Floats(near, list(statement.parameters))(parameters))
    else:
        centre = np.zeros(problem.n)
    pairs = _sample_pairs(centre, problem.region.lower, problem.region.upper, sampler)

    stated = _stated_function(statement)
    arguments = np.array([np.r_[x, y, parameters] for x, y in pairs]).T
    stated_values = stated(arguments)
    noises = _rounding_noise(stated, arguments, stated_values, sampler)

    comparison = _Comparison(problem, statement)
    for (x, y), values, noise in zip(pairs, stated_values.T, noises.T):
        # A pair at which the problem has no value says nothing.
        with suppress(EvaluationError), np.errstate(all="ignore"):
            if comparison.differs(x, y, values, noise):
                raise Undecided(
                    f"the exact statement and the problem's formulas differ at x = {show(x)}, y = {show(y)}"
                )


def _sample_pairs(centre: Array, lower: Array, upper: Array, sampler: Sampler) -> list[Array]:
    """Pairs of points within the bounds, at several distances from the centre. Each has x and y as rows."""
    centre = np.clip(centre, lower, upper)
    size = 1 + np.abs(centre)
    return [sampler.near(centre, radius * size, lower, upper, count=2) for radius in _SAMPLE_RADII]


def _stated_function(statement: Statement) -> Floats:
    """The map from (x, y, parameters) to f and, if T(x) was typed as formulas, its bounds and constraints."""
    expressions = list(statement.bifunction)
    if statement.set_formulas:
        expressions += [*statement.lower, *statement.upper]
        expressions += [relation.expression for relation in statement.relations]
    return Floats(expressions, [*statement.x, *statement.y, *statement.parameters])


def _rounding_noise(function: Floats, arguments: Array, values: Array, sampler: Sampler) -> Array:
    """How far each of the function's values moves when every operation makes a small random error.

    `arguments` has a column (x, y, parameters) for each pair, and `values` are the function's values there,
    without such errors. The result has the shape of `values`, and holds the largest move in any trial.
    """

    def perturb(result: Array) -> Array:
        return result * (1 + _RELATIVE_ROUNDING * sampler.normal(size=np.shape(result)))

    with np.errstate(all="ignore"):
        trials = np.array([function(arguments, perturb) for _ in range(_NOISE_TRIALS)])
        return np.abs(trials - values).max(axis=0)


class _Comparison:
    """The problem's own values, against which those of the statement are held.

    Attributes:
        problem: it gives the values of f.
        set_values: the values of the bounds and the constraints, as the problem computes them.
        intermediates: the value of every subexpression of the problem's formulas.
        bound_rows: where the n lower and the n upper bounds stand among all values.
    """

    def __init__(self, problem: Problem, statement: Statement) -> None:
        self.problem = problem
        self.set_values = Program(*statement.set_formulas)
        formulas = list(statement.set_formulas)
        if isinstance(problem.bifunction, FormulaBifunction):
            formulas.extend(problem.bifunction.formulas)
        self.intermediates = Program(*graph.ordered(formulas))
        m = len(statement.bifunction)
        self.bound_rows = slice(m, m + 2 * problem.n)

    def differs(self, x: Array, y: Array, stated: Array, noise: Array) -> bool:
        """Whether the `stated` values at (x, y), each known to within its `noise`, are not the problem's."""
        computed = np.hstack([self.problem.value(x, y), *self.set_values(x, y)])
        # The constraints of a spectraplex come last, and have no formulas to compare with.
        stated = stated[: computed.size]
        noise = noise[: computed.size]

        # Terms that cancel in the statement leave their rounding in the problem's own values.
        own_rounding = _RELATIVE_ROUNDING * (self._largest_intermediate(x, y) + np.abs(computed))
        is_apart = np.abs(computed - stated) > _NOISE_SAFETY_FACTOR * noise + own_rounding
        if is_apart[np.isfinite(stated)].any():
            return True
        # An infinite value of f may be an overflow, but an infinite bound must be infinite in both.
        is_infinite_in_one = np.isinf(computed) != np.isinf(stated)
        return bool(is_infinite_in_one[self.bound_rows].any())

    def _largest_intermediate(self, x: Array, y: Array) -> float:
        """The largest finite magnitude that arises while the problem's formulas are evaluated."""
        sizes = [np.abs(part).max(where=np.isfinite(part), initial=0) for part in self.intermediates(x, y)]
        return max(sizes, default=0)
