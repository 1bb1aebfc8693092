"""sympy's derivatives of a formula in x1..xn, and the size of the terms that may cancel in them.

The formulas are evaluated in far more digits than a float has, so their own rounding does not count. The
derivative is taken just to either side of the point. The two values agree where the formula is smooth, and at
a kink they are the one-sided slopes, between which any slope is right.
"""

from collections.abc import Sequence

import numpy as np
import sympy

from spaces.numerics.arrays import Array
from spaces.numerics.sampler import Sampler
from vqep.expressions import graph
from vqep.expressions.atoms import inert
from vqep.expressions.graph import Node
from vqep.expressions.program import Program
from vqep.model.exact.expressions import symbols
from vqep.verification.gradients.callables import UserFunction
from vqep.verification.gradients.taylor import Magnitude, Reference, Slopes

# The digits of every evaluation. Over twenty can cancel before the result is less accurate than a float.
_DIGITS = 40
# How far to either side the derivative is taken, relative to the entry of x. It is well above the rounding of
# x, so a kink that the user's floats put at x lies between the two sides.
_SIDE_STEP = 1e-12
# The relative error that is put into each operation to see how it grows. At half of the `_DIGITS`, its effect
# is linear and yet far above their rounding.
_PROBE_ERROR = 1e-20
# The errors are random and may cancel by chance, so the largest effect of so many trials counts.
_PROBES = 3
# The relative step of a forward difference of which only the order of magnitude matters.
_TERM_STEP = 1e-6


def value_at(expression: sympy.Expr, x: Array) -> float:
    """The value of an expression in x1..xn at a point; NaN unless it is real."""
    point = {}
    for symbol in expression.free_symbols:
        number = int(symbol.name.removeprefix("x"))
        point[symbol] = sympy.Float(x[number - 1], _DIGITS)
    try:
        return float(expression.xreplace(point))
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        return np.nan


def as_callable(entries: Sequence[sympy.Expr]) -> UserFunction:
    """The function of x that returns the values of these expressions."""
    return lambda x: [value_at(entry, x) for entry in entries]


def _partials(function: sympy.Expr, n: int) -> list[sympy.Expr]:
    """The n partial derivatives of an expression, away from its jumps."""
    by_variable = inert.partials(function)
    partials = []
    for variable in symbols("x", n):
        partial = by_variable.get(variable, sympy.S.Zero)
        # sympy's derivative of a step is a Dirac delta, which is 0 to either side of it.
        partials.append(partial.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero))
    return partials


def identical(function: sympy.Expr, gradient: Sequence[sympy.Expr]) -> bool:
    """Whether the entries of the gradient agree with the function's derivatives term by term."""
    for partial, entry in zip(_partials(function, len(gradient)), gradient):
        # Powers of sums stay closed, since they may be huge when multiplied out.
        if (partial - entry).expand(multinomial=False) != 0:
            return False
    return True


def sympy_slopes(function: sympy.Expr, n: int) -> Reference:
    """The slopes of an expression in x1..xn at any point, from its derivatives to either side."""
    partials = _partials(function, n)
    # An absolute value could hide a complex number, so its argument has to be real too.
    must_be_real = [function, *[call.args[0] for call in function.atoms(inert.Abs)]]

    def reference(x: Array) -> Slopes:
        steps = np.diag(_SIDE_STEP * np.maximum(1, np.abs(x)))
        ahead = np.array([value_at(partial, x + step) for partial, step in zip(partials, steps)])
        behind = np.array([value_at(partial, x - step) for partial, step in zip(partials, steps)])
        # On the edge of the domain one side is NaN, and fmin and fmax then take the other.
        low = np.fmin(ahead, behind)
        high = np.fmax(ahead, behind)
        # A derivative may have a value where the function has none, as that of log has below 0.
        nan_outside_domain = 0 * sum(value_at(part, x) for part in must_be_real)
        low = low + nan_outside_domain
        return Slopes(expected=(low + high) / 2, uncertainty=(high - low) / 2)

    return reference


def term_magnitude(function: sympy.Expr, graphs: Sequence[Node]) -> Magnitude:
    """The magnitude for a formula: how strongly rounding acts on the terms that hold the variable.

    sympy may have cancelled all such terms, as in 0.3*x1 - 0.1*x1 - 0.2*x1. Then it is the steepest slope of
    a term in the `graphs`, which hold the formulas as they were typed.
    """
    summands: list[Node] = []
    for node in graph.ordered(graphs):
        if node.op == "add":
            summands += node.args
    typed_terms = Program(*summands)

    def magnitude(x: Array, i: int) -> float:
        variable = symbols("x", x.size)[i]
        _, dependent_terms = function.as_independent(variable, as_Add=True)
        if not dependent_terms.has(variable):
            return _steepest_slope(typed_terms, x, i)
        # Dividing by a length turns the size of a value into the size of a slope.
        return _error_growth(dependent_terms, x) / max(1, abs(x[i]))

    return magnitude


def _steepest_slope(terms: Program, x: Array, i: int) -> float:
    """The largest finite slope of a term along the axis i, in absolute value; 0 if there is none."""
    step = _TERM_STEP * max(1, abs(x[i]))
    offset = np.zeros(x.size)
    offset[i] = step
    moved = x + offset
    largest_rise = 0.0
    # A program takes both x and y, and these terms hold only x.
    for after, before in zip(terms(moved, moved), terms(x, x)):
        rises = np.abs(after - before)
        largest_rise = max(largest_rise, rises.max(where=np.isfinite(rises), initial=0))
    return largest_rise / step


def _error_growth(expression: sympy.Expr, x: Array) -> float:
    """How far the value at x moves, per unit of a random relative error in each operation."""
    sampler = Sampler(0)
    point = {variable: sympy.Float(entry, _DIGITS) for variable, entry in zip(symbols("x", x.size), x)}

    def perturbed(part: sympy.Basic, error: sympy.Float | int) -> sympy.Basic:
        # Variables and constants are taken to be exact.
        if not (part.args and part.free_symbols):
            return point.get(part, part)
        value = part.func(*[perturbed(argument, error) for argument in part.args])
        if not isinstance(value, sympy.Expr):
            # The condition of a piecewise formula is not a number.
            return value
        return value * (1 + error * sampler.normal())

    probe_error = sympy.Float(_PROBE_ERROR, _DIGITS)
    unperturbed = perturbed(expression, 0)
    effects = []
    for _ in range(_PROBES):
        change = perturbed(expression, probe_error) - unperturbed
        effects.append(abs(value_at(change / probe_error, x)))
    return max(effects)
