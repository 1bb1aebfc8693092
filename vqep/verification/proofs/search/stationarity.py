"""The optimality conditions near a numerical solution, as a square system of equations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy
from scipy.optimize import least_squares

from vqep.expressions.atoms import inert
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.krawczyk import Enclosure
from vqep.verification.proofs.checker.logic import Sign, Undecided
from vqep.verification.proofs.checker.substitution import Values, substitute
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.search.floats import Floats, jacobian_of, simplest
from vqep.verification.proofs.search.multipliers import Ansatz, leading, solve_linear

DIGITS = 80


class Stationarity:
    """The equations that hold near x if whatever is within `tolerance` of being active is active.

    Attributes:
        equations: in x and in the unknown weights, multipliers and shares.
        start: an approximate value of each of these unknowns.
        fixed: the unknowns that an equation gives outright, such as a coordinate at its bound.
    """

    def __init__(self, claim: Claim, x: np.ndarray, weights: np.ndarray, tolerance: float) -> None:
        self.claim, self.tolerance, self.x = claim, tolerance, x
        self.start = dict(zip(claim.x, x))
        self._ties: list[sympy.Expr] = []
        facets = claim.order.facets
        smooth = replace(
            claim,
            bifunction=tuple(self._branch(substitute(f, claim.parameters)) for f in claim.bifunction),
            constraints=tuple(
                Sign(self._branch(substitute(c.expression, claim.parameters)), c.relation)
                for c in claim.constraints
            ),
            concept="weak",
        )
        ansatz = Ansatz(smooth, self._sign, facets[0] if len(facets) == 1 else None)
        self.multipliers = ansatz.multipliers
        equations, floors = [], []
        for c in ansatz.conditions:
            if isinstance(c, Sign) and c.relation == "==":
                equations.append(self._branch(c.expression))
            elif isinstance(c, Sign) and c.relation in (">=", "<=") and c.expression.has(*ansatz.unknowns):
                floors.append(self._branch(c.expression) * (1 if c.relation == ">=" else -1))
        self.fixed: dict[sympy.Symbol, sympy.Expr] = {}
        self.scale = {symbol: max(1.0, abs(value)) for symbol, value in self.start.items()}
        self.start.update(dict.fromkeys(ansatz.unknowns, 0.0))
        if len(facets) != 1:
            self.start.update(zip(self.multipliers.weights, weights))
        self.equations = _pinned([*equations, *self._ties], self.fixed)
        tight = self._estimate([u for u in ansatz.unknowns if u not in self.fixed], floors)
        self.equations = _pinned([*self.equations, *tight], self.fixed)

    def _sign(self, e: sympy.Expr) -> int:
        """0 if the expression changes sign within about the tolerance of x."""
        steps = np.diag(self.tolerance * np.maximum(1, np.abs(self.x)))
        values = Floats([e], self.claim.x)(np.c_[self.x, self.x[:, None] + steps, self.x[:, None] - steps])[0]
        if np.isnan(values[0]):
            raise Undecided("the optimality conditions are undefined at the numerical point")
        reach = np.nansum(np.abs(values - values[0])) / 2
        return 0 if abs(values[0]) <= reach else int(np.sign(values[0]))

    def _branch(self, e: sympy.Expr) -> sympy.Expr:
        """The expression with each kink in x alone replaced by the branch that holds; ties are noted."""
        if not e.has(*inert.KINKS):
            return e
        if isinstance(e, inert.Inverse):
            return 1 / self._branch(e.args[0])
        args = [self._branch(argument) for argument in e.args]
        if e.func not in inert.KINKS or not e.free_symbols <= set(self.claim.x):
            return inert.raised(*args) if e.is_Pow else e.func(*args)
        if isinstance(e, inert.Abs | inert.sign):
            if not (sign := self._sign(args[0])):
                self._ties.append(args[0])
            return sign * (args[0] if isinstance(e, inert.Abs) else sympy.S.One)
        kind = "max" if isinstance(e, inert.Max) else "min"
        first, *others = [a for a, leads in zip(args, leading(kind, tuple(args), self._sign)) if leads]
        self._ties += [other - first for other in others]
        return first

    def _estimate(self, unknowns: list[sympy.Symbol], floors: list[sympy.Expr]) -> list[sympy.Expr]:
        """Fit the unknowns other than x. Returns those of the `floors`, all >= 0, that come out as 0."""
        floors = [e for floor in floors if (e := substitute(floor, self.fixed)).free_symbols]
        if not unknowns:
            return []
        symbols, count = [*self.claim.x, *unknowns], len(self.equations)
        rows = [*self.equations, *floors]
        values = Floats(rows, symbols)
        slopes = Floats([entry for row in jacobian_of(rows, symbols) for entry in row], symbols)
        n, point = self.x.size, np.array([self.start[s] for s in symbols])
        size = np.abs(np.nan_to_num(slopes(point).reshape(len(rows), -1), posinf=0, neginf=0))
        # Weights and shares are of size 1. A multiplier is as large as it must be to move its equations.
        factor = np.array([s in self.multipliers.constraints.values() for s in symbols])
        columns = np.array([self.scale.get(s, 1.0) for s in symbols])
        heights = np.maximum((size * columns)[:, ~factor].max(axis=1), np.abs(np.nan_to_num(values(point))))
        heights[heights == 0] = heights.max() or 1.0
        reach = (size / heights[:, None])[:count].max(axis=0, initial=0)
        columns[factor & (reach > 0)] = 1 / reach[factor & (reach > 0)]
        heights[count:] = np.maximum((size * columns)[count:].max(axis=1), 1e-100)

        def residual(z: np.ndarray) -> np.ndarray:
            scaled = values(np.r_[self.x, z * columns[n:]]) / heights
            return np.r_[scaled[:count], np.minimum(scaled[count:], 0)]

        def derivative(z: np.ndarray) -> np.ndarray:
            matrix = slopes(np.r_[self.x, z * columns[n:]]).reshape(len(rows), -1)[:, n:] * columns[n:]
            return matrix * (np.r_[np.ones(count), residual(z)[count:] < 0] / heights)[:, None]

        first = np.where(point[n:] == 0, 0.01, point[n:] / columns[n:])
        fit = least_squares(residual, first, derivative, ftol=1e-14, xtol=1e-14, gtol=1e-15, max_nfev=200)
        if np.abs(fit.fun).max() > max(100 * self.tolerance, 1e-4):
            raise Undecided("the numerical point is not near a stationary one")
        self.scale.update(zip(unknowns, columns[n:]))
        self.start.update(zip(unknowns, fit.x * columns[n:]))
        margins = (values(np.r_[self.x, fit.x * columns[n:]]) / heights)[count:]
        return [floor for floor, margin in zip(floors, margins) if margin <= self.tolerance]

    def roots(self) -> Iterator[Enclosure]:
        """Solutions near the start. An ill-conditioned system looks like a continuum, so both are tried."""
        tried = []
        for threshold in (max(10 * self.tolerance, 1e-6), 1e-13):
            for keep_x in (True, False)[: len(self.claim.bifunction)]:
                with attempt():
                    if (system := self._squared(keep_x, threshold)) not in tried:
                        tried.append(system)
                        yield self._root(*system)

    def _squared(self, keep_x: bool, threshold: float) -> tuple[list[sympy.Expr], list[sympy.Symbol], Values]:
        """Independent equations, as many unknowns, and simple values for the other unknowns.

        Where the solutions form a continuum, coordinates of x get the simple values if `keep_x`, and weights
        otherwise.
        """
        symbols = [s for s in (reversed(self.start) if keep_x else self.start) if s not in self.fixed]
        symbols.sort(key=lambda s: s not in self.multipliers.constraints.values())
        point = np.array([self.start[s] for s in symbols])
        entries = [entry for row in jacobian_of(self.equations, symbols) for entry in row]
        matrix = Floats(entries, symbols)(point).reshape(len(self.equations), len(symbols))
        matrix = matrix * [self.scale.get(s, 1.0) for s in symbols]
        matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
        rows = _independent(matrix, threshold)
        unknowns = [symbols[j] for j in _independent(matrix[rows].T, threshold / 10)][: len(rows)]
        unknowns.sort(key=list(self.start).index)
        error = max(self.tolerance, 1e-7)
        rest = {
            s: simplest(self.start[s], error * self.scale.get(s, 1.0)) for s in symbols if s not in unknowns
        }
        fixed = {**self.fixed, **rest}
        equations = _pinned([self.equations[i] for i in rows[: len(unknowns)]], fixed)
        return equations, [u for u in unknowns if u not in fixed], fixed

    def _root(self, equations: list[sympy.Expr], unknowns: list[sympy.Symbol], fixed: Values) -> Enclosure:
        """A solution: exact, with radius 0, if the equations are linear, and else by Newton's method."""
        exact = solve_linear(equations, unknowns)
        if exact is not None and len(exact) == len(unknowns):
            return Enclosure(self.multipliers, {**fixed, **exact}, {}, sympy.S.Zero, ())
        slopes = Floats([entry for row in jacobian_of(equations, unknowns) for entry in row], unknowns)
        centre = [sympy.Rational(float(self.start[u])) for u in unknowns]
        scale = np.array([self.scale.get(u, 1.0) for u in unknowns])
        # Residuals in high precision make each step with a floating-point Jacobian gain about 14 digits.
        for _ in range(25):
            at = Intervals({u: (c, c) for u, c in zip(unknowns, centre)}, bits=4 * DIGITS + 64)
            residual = np.array([float(ends(at(e))[0]) for e in equations])
            matrix = slopes(np.array(centre, dtype=float)).reshape(len(unknowns), -1)
            step = np.linalg.solve(matrix, residual)
            centre = [c - sympy.Rational(float(s)) for c, s in zip(centre, step)]
            if (np.abs(step) < 10.0**-DIGITS * scale).all():
                radius = sympy.Rational(1, 10**20)
                return Enclosure(
                    self.multipliers, fixed, dict(zip(unknowns, centre)), radius, tuple(equations)
                )
        raise Undecided("Newton's method on the optimality conditions did not converge")


def _pinned(equations: Sequence[sympy.Expr], fixed: dict[sympy.Symbol, sympy.Expr]) -> list[sympy.Expr]:
    """The equations that remain when those that are linear in one unknown are solved into `fixed`."""
    while True:
        equations = [e for e in dict.fromkeys(substitute(e, fixed) for e in equations) if e.free_symbols]
        single = [e for e in equations if len(e.free_symbols) == 1]
        found = [pair for e in single for pair in (solve_linear([e], list(e.free_symbols)) or {}).items()]
        if not found:
            return equations
        fixed.update(found)


def _independent(rows: np.ndarray, threshold: float) -> list[int]:
    """The indices of the rows that are not near the span of earlier ones."""
    basis, kept = np.empty((0, rows.shape[1])), []
    for i, row in enumerate(rows):
        rest = row - basis.T @ (basis @ row)
        rest -= basis.T @ (basis @ rest)
        if (size := np.linalg.norm(rest)) > threshold:
            basis = np.r_[basis, [rest / size]]
            kept.append(i)
    return kept
