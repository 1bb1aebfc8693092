"""Between exact expressions and floating point, for searches whose findings are then checked exactly.

`Floats` and `FloatJacobian` evaluate expressions and their derivatives in floating point. `simplest` and
`roundings` lead back, from floats to fractions with small denominators.

The *inert* functions are stand-ins for sympy's exp, Max and so on, which sympy can hold but not rewrite.
An *atom* is the package's definition of one function of the formula language, with its numerical value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import sympy

from spaces.numerics.arrays import Array
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import atom_in_sympy
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.subgradients import ChainRule

# From the values of the arguments to the value of an operation, at one point or at many at once.
_Operation = Callable[..., Array]


def _fold(binary: _Operation, *arguments: Array) -> Array:
    """An operation on two arguments, applied from the left to any number of them."""
    return reduce(binary, arguments)


def _zero_where_defined(*arguments: Array) -> Array:
    """0 where every argument is finite, and NaN elsewhere."""
    return 0 * reduce(np.add, arguments)


# sympy's arithmetic, and the two wrappers in exact forms that are no atoms. Functions come from the atoms.
_OPERATIONS: dict[type, _Operation] = {
    sympy.Add: partial(_fold, np.add),
    sympy.Mul: partial(_fold, np.multiply),
    sympy.Pow: np.power,
    inert.Bracket: lambda u: u,
    inert.Defined: _zero_where_defined,
}


def _operation(expression: sympy.Basic) -> _Operation:
    """What computes the outermost operation of an expression from the values of its arguments."""
    function = type(expression)
    if function in _OPERATIONS:
        return _OPERATIONS[function]
    atom = atom_in_sympy(function.__name__)
    if atom is None:
        raise Undecided(f"{function.__name__} cannot be evaluated")
    if atom.arity == 2:
        # sympy merges nested calls, so that its maximum has any number of arguments.
        return partial(_fold, atom.value)
    return atom.value


class _Instruction(NamedTuple):
    """One operation, and the slots that hold its arguments. A constant has no arguments."""

    operation: Callable[..., Array | np.float64]
    argument_slots: list[int]


class Floats:
    """Expressions as one function of some symbols. The value is NaN where an expression is undefined.

    The expressions become a list of instructions that fill numbered slots. The first slots hold the values of
    the symbols, and each instruction fills the next one, so a repeated subexpression is computed once.
    """

    def __init__(self, expressions: Iterable[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> None:
        self._slots = {symbol: i for i, symbol in enumerate(symbols)}
        self._instructions: list[_Instruction] = []
        self._output_slots = [self._slot(expression) for expression in expressions]

    def _slot(self, expression: sympy.Basic) -> int:
        """The slot of an expression. A new expression gets its instruction after those of its arguments."""
        if expression in self._slots:
            return self._slots[expression]
        if expression.is_number:
            value = np.float64(float(expression))
            instruction = _Instruction(lambda: value, [])
        else:
            operation = _operation(expression)
            instruction = _Instruction(operation, [self._slot(argument) for argument in expression.args])
        self._instructions.append(instruction)
        self._slots[expression] = len(self._slots)
        return self._slots[expression]

    def __call__(self, point: np.ndarray, shake: Callable[[Array], Array] | None = None) -> np.ndarray:
        """The values at a point, or one column of values for each column of points.

        `shake` is applied to the result of each operation, which shows how rounding errors grow.
        """
        values = list(point)
        with np.errstate(all="ignore"):
            for operation, slots in self._instructions:
                value = operation(*[values[i] for i in slots])
                if shake is not None and slots:
                    value = shake(np.asarray(value))
                values.append(value)
        # Assigning row by row spreads a constant over all columns.
        result = np.empty((len(self._output_slots), *point.shape[1:]))
        for row, slot in enumerate(self._output_slots):
            result[row] = values[slot]
        return result


class FloatJacobian:
    """The derivatives of expressions without kinks, as a function of the symbols that returns a matrix."""

    def __init__(self, expressions: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> None:
        # At the "point" where each symbol is itself, the chain rule gives the derivatives as formulas.
        everywhere = {symbol: symbol for symbol in symbols}
        chain_rule = ChainRule(Shapes(symbols), everywhere, lambda kink, values: None)
        entries = []
        for expression in expressions:
            _, gradient = chain_rule(expression)
            entries += [gradient.get(symbol, sympy.S.Zero) for symbol in symbols]
        self._entries = Floats(entries, symbols)
        self._shape = (len(expressions), len(symbols))

    def __call__(self, point: Array) -> Array:
        """The Jacobian at one point, with a row for each expression."""
        return self._entries(point).reshape(self._shape)


def simplest(value: float | Fraction, error: float | Fraction) -> sympy.Rational:
    """The first convergent of the value's continued fraction that lies within `error` of the value.

    For a_0 + 1/(a_1 + 1/(a_2 + ...)), the convergents p_k/q_k have p_k = a_k p_(k-1) + p_(k-2), and the same
    for q. Here each a_k is the nearest integer to what is left, so it may be negative.
    """
    target = Fraction(value)
    numerators = [0, 1]
    denominators = [1, 0]
    rest = target
    # A float is a fraction, so at the latest the last convergent is the value itself.
    while True:
        whole = round(rest)
        p = whole * numerators[-1] + numerators[-2]
        q = whole * denominators[-1] + denominators[-2]
        if abs(Fraction(p, q) - target) <= error:
            return sympy.Rational(p, q)
        numerators.append(p)
        denominators.append(q)
        rest = 1 / (rest - whole)


def roundings(point: Iterable[float], errors: Iterable[float]) -> list[Vector]:
    """The point in simple fractions, once for each error, without repeats.

    An error is relative for entries larger than 1, and absolute for the others.
    """
    entries = [float(entry) for entry in point]
    rounded_points = []
    for error in errors:
        rounded = tuple(simplest(entry, error * max(1, abs(entry))) for entry in entries)
        if rounded not in rounded_points:
            rounded_points.append(rounded)
    return rounded_points
