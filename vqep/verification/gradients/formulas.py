"""Functions and gradients that are given as formulas, and sympy's derivatives of them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.expressions.atoms import inert
from vqep.expressions.graph import Node
from vqep.expressions.program import Program
from vqep.model.definition.keys import least_dimension
from vqep.model.definition.space_and_cone import read_space
from vqep.model.exact.expressions import symbols, to_sympy
from vqep.notation.parser.tokens import canonical
from vqep.notation.reading import read, read_constant
from vqep.notation.scope import Scope
from vqep.verification.gradients.callables import dimension, entries, is_callable
from vqep.verification.gradients.taylor import Magnitude, Reference


def read_formulas(
    f: Any, g: Any, n: int | None, parameters: Mapping[str, Any], space: BanachSpace | None
) -> tuple[Any, Any, int, list[Node]]:
    """Callables as they are, formulas as sympy expressions in x1..xn, n, and the formulas that were text."""
    listed = [] if is_callable(g) else list(np.ravel(np.array(g, dtype=object)))
    formulas = listed if is_callable(f) else [f, *listed]
    known = {canonical(str(name)): read_constant(v, Scope(), str(name)) for name, v in parameters.items()}
    free = {s for e in formulas for s in getattr(e, "free_symbols", ())}
    names = sorted(
        {canonical(s.name) for s in free} - set(known),
        key=lambda name: (name.rstrip("0123456789"), len(name), name),
    )
    if all(re.fullmatch(r"x[1-9][0-9]{0,3}", name) for name in names):
        least = least_dimension({"bifunction": formulas, "parameters": parameters})
        n = n or (max(least, len(listed)) if listed else dimension(g, least=least))
        names = [f"x{i + 1}" for i in range(n)]
    n = n or len(names)
    x = symbols("x", n)
    values = {**dict(zip(names, x)), **{k: to_sympy(v)[0] for k, v in known.items() if not v.shape}}

    typed: list[Node] = []

    def exact(formula: Any, place: str) -> Sequence[Any]:
        if isinstance(formula, sympy.Expr):
            found = [inert.rebuilt(formula, {s: values.get(canonical(s.name), s) for s in free})]
        else:
            scope = read_space(space or "euclidean", n)[1]
            scope.parameters.update(known)
            typed.append(read(formula, scope, place))
            found = list(to_sympy(typed[-1]))
        if others := sympy.Tuple(*found).free_symbols - set(x):
            raise InputError(
                f"{place.capitalize()} holds {min(map(str, others))}, but the variables are x1..x{n}."
            )
        return found

    if not is_callable(f):
        f, *more = exact(f, "the function")
        if more:
            raise InputError(
                f"The function must have one value, but has {len(more) + 1}. Check each in turn."
            )
    if listed:
        g = [entry for formula in listed for entry in exact(formula, "the gradient")]
        entries(np.zeros(len(g)), n)
    return f, g, n, typed


def value_at(expression: Any, x: Array) -> float:
    """A sympy expression in x1..xn at a point, from forty digits; NaN unless it is real."""
    point = {s: sympy.Float(x[int(s.name[1:]) - 1], 40) for s in expression.free_symbols}
    try:
        return float(expression.xreplace(point))
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        return np.nan


def _partials(f: Any, n: int) -> list[Any]:
    slopes = inert.partials(f)
    return [
        slopes.get(x, sympy.S.Zero).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
        for x in symbols("x", n)
    ]


def identical(f: Any, g: Any) -> bool:
    """Whether the formulas agree term by term. Powers of sums stay closed, since they may be huge."""
    pairs = () if is_callable(g) else zip(_partials(f, len(g)), g)
    return bool(pairs) and all((a - b).expand(multinomial=False) == 0 for a, b in pairs)


def sympy_slopes(f: Any, n: int) -> Reference:
    """The partial derivatives of a sympy expression in x1..xn."""
    # An absolute value could hide a complex number.
    partials, parts = _partials(f, n), [f, *[size.args[0] for size in f.atoms(inert.Abs)]]

    def reference(x: Array) -> tuple[Array, Array]:
        # The derivatives just to either side span the slopes at a kink, and the rounding of x elsewhere.
        steps = np.diag(1e-12 * np.maximum(1, np.abs(x)))
        sides = np.array([[value_at(d, x + step), value_at(d, x - step)] for d, step in zip(partials, steps)])
        low, high = np.fmin(*sides.T) + 0 * sum(value_at(part, x) for part in parts), np.fmax(*sides.T)
        return (low + high) / 2, (high - low) / 2

    return reference


def term_magnitude(f: Any, typed: Sequence[Node]) -> Magnitude:
    """How far the terms of f that hold a variable move, per unit of relative error in each operation.

    Where all such terms have cancelled, it is the steepest slope of a term of the `typed` formulas.
    """
    error = sympy.Float(1e-20, 40)
    terms = Program(*[term for node in graph.ordered(typed) if node.op == "add" for term in node.args])

    def magnitude(x: Array, i: int) -> float:
        variables, random = symbols("x", x.size), np.random.default_rng(0)
        point = {s: sympy.Float(entry, 40) for s, entry in zip(variables, x)}
        part = f.as_independent(variables[i], as_Add=True)[1]
        if not part.has(variables[i]):
            moved = x + np.eye(1, x.size, i)[0] * (step := 1e-6 * max(1, abs(x[i])))
            rises = (np.abs(a - b) for a, b in zip(terms(moved, moved), terms(x, x)))
            return max((rise.max(where=np.isfinite(rise), initial=0) for rise in rises), default=0) / step

        def shaken(e: Any, size: Any) -> Any:
            if not (e.args and e.free_symbols):
                return point.get(e, e)
            value = e.func(*[shaken(argument, size) for argument in e.args])
            return value * (1 + size * random.normal()) if isinstance(value, sympy.Expr) else value

        middle = shaken(part, 0)
        spread = max(abs(value_at((shaken(part, error) - middle) / error, x)) for _ in range(3))
        return spread / max(1, abs(x[i]))

    return magnitude
