"""Floating-point values of exact expressions, for searches whose findings are then checked exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy

from vqep.expressions.atoms.base import atom_in_sympy
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.subgradients import ChainRule

# sympy's own operations, and those whose atom cannot take any number of arguments or a vector of points.
_OPERATIONS: dict[str, Any] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Max": lambda *parts: reduce(np.maximum, parts),
    "Min": lambda *parts: reduce(np.minimum, parts),
    "Pow": np.power,
    "Inverse": lambda u: np.where(u == 0, 0.0, np.divide(1, u)),
    "Bracket": lambda u: u,
    "Defined": lambda *parts: 0 * reduce(np.add, parts),
}


def _operation(e: sympy.Basic) -> Callable[..., Any]:
    """What computes the outermost operation of an expression from the values of its arguments."""
    name = type(e).__name__
    if name in _OPERATIONS:
        return _OPERATIONS[name]
    atom = atom_in_sympy(name)
    if atom is None:
        raise Undecided(f"{name} cannot be evaluated")
    return atom.value


class Floats:
    """Expressions as one function of some symbols. The value is NaN where an expression is undefined."""

    def __init__(self, expressions: Iterable[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> None:
        self._slots = {symbol: i for i, symbol in enumerate(symbols)}
        self._steps: list[tuple[Any, list[int]]] = []
        self._outputs = [self._slot(e) for e in expressions]

    def _slot(self, e: sympy.Basic) -> int:
        if e not in self._slots:
            if e.is_number:
                value = np.float64(float(e))
                self._steps.append((lambda: value, []))
            else:
                self._steps.append((_operation(e), [self._slot(a) for a in e.args]))
            self._slots[e] = len(self._slots)
        return self._slots[e]

    def __call__(self, point: np.ndarray, shake: Callable[[Any], Any] | None = None) -> np.ndarray:
        """The values at a point, or one column of values for each column of points.

        `shake` is applied to the result of each operation, which shows how rounding errors grow.
        """
        values = list(point)
        with np.errstate(all="ignore"):
            for operation, slots in self._steps:
                value = operation(*[values[i] for i in slots])
                values.append(shake(value) if shake and slots else value)
        result = np.empty((len(self._outputs), *point.shape[1:]))
        for row, slot in enumerate(self._outputs):
            result[row] = values[slot]
        return result


def jacobian_of(expressions: Iterable[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> list[Vector]:
    """The derivatives of expressions without kinks, one row each."""
    chain = ChainRule(Shapes(symbols), {s: s for s in symbols}, lambda kink, values: None)
    gradients = [chain(e)[1] for e in expressions]
    return [tuple(gradient.get(s, sympy.S.Zero) for s in symbols) for gradient in gradients]


def simplest(value: float | Fraction, error: float | Fraction) -> sympy.Rational:
    """The first convergent of the continued fraction that lies within `error` of the value."""
    rest = target = Fraction(value)
    (p, q), (r, s) = (1, 0), (0, 1)
    while True:
        whole = round(rest)
        (p, q), (r, s) = (whole * p + r, whole * q + s), (p, q)
        if abs(Fraction(p, q) - target) <= error:
            return sympy.Rational(p, q)
        rest = 1 / (rest - whole)


def roundings(point: Iterable[float], errors: Iterable[float]) -> list[Vector]:
    """The point in simple fractions, once for each relative error, without repeats."""
    entries = [float(entry) for entry in point]
    return list(dict.fromkeys(tuple(simplest(v, e * max(1, abs(v))) for v in entries) for e in errors))
