"""The optimality conditions near a numerical solution, as a square system of equations, and its roots.

Near a regular solution the active constraints and the active branches of each kink do not change. There the
optimality conditions are smooth equations in x, the weights, the multipliers and the shares (see
`multipliers.py`). They are solved in four steps:

1. Whatever is within a tolerance of being active at the numerical point is taken to be active.
2. The unknowns other than x are estimated by least squares (see `fitting.py`).
3. Dependent equations are dropped, and surplus unknowns get simple rational values. That leaves a square
   system even where the solutions form a continuum, as those of a vector problem usually do.
4. A linear system is solved exactly, and any other by Newton's method, to `DIGITS` digits.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError
from vqep.expressions.atoms import inert
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.krawczyk import Enclosure
from vqep.verification.proofs.checker.logic import Sign, Undecided
from vqep.verification.proofs.checker.substitution import Values, substitute
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.search.elimination import solve_linear
from vqep.verification.proofs.search.fitting import MultiplierFit
from vqep.verification.proofs.search.floats import FloatJacobian, Floats, simplest
from vqep.verification.proofs.search.multipliers import Ansatz, active_branches

# The digits to which a root is computed. It takes this many to tell a closed form from a coincidence.
DIGITS = 80
# A decimal digit takes less than 4 bits, and the further bits allow for cancellation in the residual.
_RESIDUAL_BITS = 4 * DIGITS + 64
# A well-conditioned system gains about 14 digits a step, so this leaves room for one that gains only a few.
_MOST_NEWTON_STEPS = 25
# The radius of the box about a root: far above the root's error, and far below the spacing of floats near 1.
_BOX_RADIUS = sympy.Rational(1, 10**20)

# The scaled residual of the fit may be this multiple of the tolerance, and in any case this small number.
# Both are generous, since they only save the work on a point that is plainly not stationary.
_RESIDUAL_PER_TOLERANCE = 100
_ACCEPTED_RESIDUAL = 1e-4

# A row of the scaled Jacobian counts as dependent if it is within a threshold of the span of earlier rows.
# The loose threshold allows for the error of the numerical point, and the tight one only for rounding.
_LOOSE_RANK_PER_TOLERANCE = 10
_SMALLEST_LOOSE_RANK_THRESHOLD = 1e-6
_TIGHT_RANK_THRESHOLD = 1e-13
# Columns are held to a threshold this many times smaller, so that there are as many of them as of rows.
_COLUMN_LENIENCY = 10
# This only keeps a row of zeros from being divided by 0.
_SMALLEST_ROW_SIZE = 1e-300
# A surplus unknown may move by at least this much of its size, so that it gets a short fraction.
_SMALLEST_ROUNDING = 1e-7


class _SquareSystem(NamedTuple):
    """Equations, as many unknowns, and the exact values of all other symbols."""

    equations: list[sympy.Expr]
    unknowns: list[sympy.Symbol]
    fixed: Values


class Stationarity:
    """The equations that hold near x if whatever is within `tolerance` of being active is active.

    Raises `Undecided` if no weights and multipliers make x nearly stationary.

    Args:
        claim: a claim about the symbols x, without free parameters.
        x: the numerical point.
        weights: an estimate of the weight c, such as the certificate's.
        tolerance: the error that x is taken to have, relative to the size of each entry or to 1.

    Attributes:
        equations: expressions that are to be 0, in x and in the unknown weights, multipliers and shares.
        multipliers: the evidence for the checker, with those unknowns in it.
        start: an approximate value of each unknown, the coordinates of x first.
        scale: the typical size of an unknown. It is 1 for those that are not listed.
        fixed: the unknowns that an equation gives outright, such as a coordinate at its bound.
    """

    def __init__(self, claim: Claim, x: Array, weights: Array, tolerance: float) -> None:
        self.claim = claim
        self.x = x
        self.tolerance = tolerance
        # The differences between branches that meet at x. They must stay 0, so they join the equations.
        self._ties: list[sympy.Expr] = []

        # A scalar problem has only one weight up to scale, so that need not be an unknown.
        facets = claim.order.facets
        known_weights = None
        if len(facets) == 1:
            known_weights = facets[0]
        ansatz = Ansatz(self._smooth_claim(), self._sign, known_weights)
        self.multipliers = ansatz.multipliers
        equations, inequalities = self._smooth_conditions(ansatz)

        self.start = dict(zip(claim.x, x))
        self.scale = {symbol: max(1.0, abs(value)) for symbol, value in self.start.items()}
        self.start.update(dict.fromkeys(ansatz.unknowns, 0.0))
        if known_weights is None:
            self.start.update(zip(self.multipliers.weights, weights))

        self.fixed: dict[sympy.Symbol, sympy.Expr] = {}
        self.equations = _eliminate_singletons([*equations, *self._ties], self.fixed)
        unknowns = [unknown for unknown in ansatz.unknowns if unknown not in self.fixed]
        # An inequality without room, as for a multiplier of 0, could not be verified throughout a box.
        active_inequalities = self._estimate(unknowns, inequalities)
        self.equations = _eliminate_singletons([*self.equations, *active_inequalities], self.fixed)

    # Step 1: what is active.

    def _sign(self, expression: sympy.Expr) -> int:
        """The sign of an expression at x, or 0 if it may change sign within about the tolerance of x."""
        steps = np.diag(self.tolerance * np.maximum(1, np.abs(self.x)))
        column = self.x[:, None]
        points = np.c_[self.x, column + steps, column - steps]
        values = Floats([expression], self.claim.x)(points)[0]
        at_x = values[0]
        if np.isnan(at_x):
            raise Undecided("the optimality conditions are undefined at the numerical point")
        # To first order this is the largest change over the box. Each axis was stepped along twice.
        variation = np.nansum(np.abs(values - at_x)) / 2
        if abs(at_x) <= variation:
            return 0
        return int(np.sign(at_x))

    def _smooth_claim(self) -> Claim:
        """The claim with the parameters put in, and without its kinks in x alone."""
        claim = self.claim
        bifunction = tuple(self._smoothed(substitute(f, claim.parameters)) for f in claim.bifunction)
        constraints = []
        for constraint in claim.constraints:
            expression = self._smoothed(substitute(constraint.expression, claim.parameters))
            constraints.append(Sign(expression, constraint.relation))
        # Only stationarity is sought here. The point that is found is then judged under the real concept.
        return replace(claim, bifunction=bifunction, constraints=tuple(constraints), concept="weak")

    def _smooth_conditions(self, ansatz: Ansatz) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
        """The expressions that must be 0, and those that hold an unknown of the ansatz and must be >= 0."""
        equations = []
        inequalities = []
        for condition in ansatz.conditions:
            if not isinstance(condition, Sign):
                continue
            expression = condition.expression
            if condition.relation == "==":
                equations.append(self._smoothed(expression))
            elif condition.relation == ">=" and expression.has(*ansatz.unknowns):
                inequalities.append(self._smoothed(expression))
            elif condition.relation == "<=" and expression.has(*ansatz.unknowns):
                inequalities.append(-self._smoothed(expression))
        return equations, inequalities

    def _smoothed(self, expression: sympy.Expr) -> sympy.Expr:
        """The expression with each kink in x alone replaced by its active branch. Ties are noted."""
        if not expression.has(*inert.KINKS):
            return expression
        if isinstance(expression, inert.Inverse):
            return 1 / self._smoothed(expression.args[0])
        arguments = [self._smoothed(argument) for argument in expression.args]
        # A kink in y stays, since the ansatz gives it shares.
        if expression.func in inert.KINKS and expression.free_symbols <= set(self.claim.x):
            return self._active_branch(expression, arguments)
        if expression.is_Pow:
            return inert.raised(*arguments)
        return expression.func(*arguments)

    def _active_branch(self, kink: sympy.Expr, arguments: list[sympy.Expr]) -> sympy.Expr:
        """The smooth expression that equals the kink near x, given its smoothed arguments."""
        if isinstance(kink, inert.Abs | inert.sign):
            (argument,) = arguments
            sign = self._sign(argument)
            if sign == 0:
                self._ties.append(argument)
            if isinstance(kink, inert.Abs):
                return sign * argument
            return sympy.Integer(sign)

        if isinstance(kink, inert.Max):
            is_active = active_branches("max", tuple(arguments), self._sign)
        else:
            is_active = active_branches("min", tuple(arguments), self._sign)
        first, *others = [argument for argument, active in zip(arguments, is_active) if active]
        self._ties += [other - first for other in others]
        return first

    # Step 2: the unknowns other than x.

    def _estimate(self, unknowns: list[sympy.Symbol], inequalities: list[sympy.Expr]) -> list[sympy.Expr]:
        """Fit these unknowns, and set their `start` and `scale`. Returns the active inequalities."""
        inequalities = [substitute(inequality, self.fixed) for inequality in inequalities]
        inequalities = [inequality for inequality in inequalities if inequality.free_symbols]
        if not unknowns:
            return []
        try:
            fit = MultiplierFit(
                self.equations,
                inequalities,
                x=dict(zip(self.claim.x, self.x)),
                start={unknown: self.start[unknown] for unknown in unknowns},
                multipliers=self.multipliers.constraints.values(),
            ).solve()
        except SubproblemError as error:
            raise Undecided(str(error)) from error
        if fit.largest_residual > max(_RESIDUAL_PER_TOLERANCE * self.tolerance, _ACCEPTED_RESIDUAL):
            raise Undecided("the numerical point is not near a stationary one")
        self.scale.update(zip(unknowns, fit.scales))
        self.start.update(zip(unknowns, fit.values))
        return [
            inequality for inequality, margin in zip(inequalities, fit.margins) if margin <= self.tolerance
        ]

    def _scales_of(self, symbols: Sequence[sympy.Symbol]) -> Array:
        return np.array([self.scale.get(symbol, 1.0) for symbol in symbols])

    # Steps 3 and 4: a square system and its root.

    def roots(self) -> Iterator[Enclosure]:
        """Solutions near the start, one for each way of making the system square. They are unchecked."""
        # An ill-conditioned system looks like a continuum of solutions, so both readings are tried.
        loose_threshold = max(_LOOSE_RANK_PER_TOLERANCE * self.tolerance, _SMALLEST_LOOSE_RANK_THRESHOLD)
        # Only a vector problem has unknown weights, which can be rounded in place of x.
        choices_of_rounding_x = [True]
        if len(self.claim.bifunction) > 1:
            choices_of_rounding_x.append(False)

        tried = []
        for threshold in (loose_threshold, _TIGHT_RANK_THRESHOLD):
            for round_x in choices_of_rounding_x:
                with attempt():
                    system = self._square_system(round_x, threshold)
                    if system not in tried:
                        tried.append(system)
                        yield self._root(system)

    def _square_system(self, round_x: bool, threshold: float) -> _SquareSystem:
        """Independent equations, as many unknowns, and simple values for the other unknowns.

        Args:
            round_x: where the solutions form a continuum, coordinates of x get the simple values if this is
                true, and weights get them otherwise.
            threshold: the distance from the span of earlier rows at which a row counts as dependent.
        """
        symbols = self._symbols_by_priority(round_x)
        point = np.array([self.start[symbol] for symbol in symbols])
        jacobian = FloatJacobian(self.equations, symbols)(point) * self._scales_of(symbols)
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True, initial=_SMALLEST_ROW_SIZE)

        rows = _independent_rows(jacobian, threshold)
        columns = _independent_rows(jacobian[rows].T, threshold / _COLUMN_LENIENCY)
        size = min(len(rows), len(columns))
        chosen = {symbols[j] for j in columns[:size]}

        fixed = dict(self.fixed)
        error = max(self.tolerance, _SMALLEST_ROUNDING)
        for symbol in symbols:
            if symbol not in chosen:
                fixed[symbol] = simplest(self.start[symbol], error * self.scale.get(symbol, 1.0))
        equations = _eliminate_singletons([self.equations[i] for i in rows[:size]], fixed)
        unknowns = [symbol for symbol in self.start if symbol in chosen and symbol not in fixed]
        return _SquareSystem(equations, unknowns, fixed)

    def _symbols_by_priority(self, round_x: bool) -> list[sympy.Symbol]:
        """The symbols that are not fixed. Earlier ones are solved for, and the surplus is rounded."""
        symbols = [symbol for symbol in self.start if symbol not in self.fixed]
        if round_x:
            symbols.reverse()
        # The multipliers of constraints follow from the rest, so they always come first.
        of_constraints = self.multipliers.constraints.values()
        first = [symbol for symbol in symbols if symbol in of_constraints]
        others = [symbol for symbol in symbols if symbol not in of_constraints]
        return first + others

    def _root(self, system: _SquareSystem) -> Enclosure:
        """A solution: exact, with radius 0, if the equations are linear, and else a box about Newton's."""
        equations, unknowns, fixed = system
        exact = solve_linear(equations, unknowns)
        if exact is not None and len(exact) == len(unknowns):
            return Enclosure(self.multipliers, {**fixed, **exact}, {}, sympy.S.Zero, ())
        centre = self._newton(equations, unknowns)
        return Enclosure(self.multipliers, fixed, centre, _BOX_RADIUS, tuple(equations))

    def _newton(self, equations: list[sympy.Expr], unknowns: list[sympy.Symbol]) -> Values:
        """Rational values of the unknowns that solve the equations to about `DIGITS` digits."""
        jacobian = FloatJacobian(equations, unknowns)
        iterate = [sympy.Rational(float(self.start[unknown])) for unknown in unknowns]
        negligible_steps = 10.0**-DIGITS * self._scales_of(unknowns)
        # Residuals in high precision make each step with a floating-point Jacobian gain about 14 digits.
        for _ in range(_MOST_NEWTON_STEPS):
            residual = _precise_values(equations, dict(zip(unknowns, iterate)))
            step = np.linalg.solve(jacobian(np.array(iterate, dtype=float)), residual)
            iterate = [value - sympy.Rational(float(change)) for value, change in zip(iterate, step)]
            if (np.abs(step) < negligible_steps).all():
                return dict(zip(unknowns, iterate))
        raise Undecided("Newton's method on the optimality conditions did not converge")


def _precise_values(expressions: Sequence[sympy.Expr], point: Values) -> Array:
    """The values at a rational point, computed in high precision and only then rounded to floats."""
    enclose = Intervals({symbol: (value, value) for symbol, value in point.items()}, bits=_RESIDUAL_BITS)
    values = []
    for expression in expressions:
        low, _ = ends(enclose(expression))
        values.append(float(low))
    return np.array(values)


def _eliminate_singletons(
    equations: Sequence[sympy.Expr], fixed: dict[sympy.Symbol, sympy.Expr]
) -> list[sympy.Expr]:
    """Solve each equation that is linear in a single unknown, and add the value to `fixed`.

    Returns the equations that still hold an unknown once all fixed values are put in.
    """
    # A value that is put in may leave another equation with a single unknown.
    while True:
        distinct = dict.fromkeys(substitute(equation, fixed) for equation in equations)
        equations = [equation for equation in distinct if equation.free_symbols]
        found: dict[sympy.Symbol, sympy.Expr] = {}
        for equation in equations:
            if len(equation.free_symbols) == 1:
                solution = solve_linear([equation], list(equation.free_symbols))
                if solution:
                    found.update(solution)
        if not found:
            return equations
        fixed.update(found)


def _independent_rows(matrix: Array, threshold: float) -> list[int]:
    """The indices of the rows that are farther than `threshold` from the span of the earlier kept ones."""
    basis = np.empty((0, matrix.shape[1]))
    kept = []
    for i, row in enumerate(matrix):
        # Gram and Schmidt's process, twice, since one pass loses orthogonality for a nearly dependent row.
        remainder = row - basis.T @ (basis @ row)
        remainder -= basis.T @ (basis @ remainder)
        distance = np.linalg.norm(remainder)
        if distance > threshold:
            basis = np.r_[basis, [remainder / distance]]
            kept.append(i)
    return kept
