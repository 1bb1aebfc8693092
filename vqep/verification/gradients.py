"""Checks of a hand-written gradient, against sympy's or by a Taylor test."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.arrays import Array, as_count, as_vector
from spaces.callables import call, guarded, show
from spaces.differences import attempt
from spaces.errors import InputError
from spaces.normed import Space

# From a point to the partial derivatives there, and a bound on the error of each.
_Reference = Callable[[Array], tuple[Array, Array]]
_STEPS = 10.0 ** -np.arange(2, 9)
_POINTS = 12


@dataclass(frozen=True, repr=False)
class GradientCheck:
    """The outcome of `check_gradient`. It is true if `ok`.

    Attributes:
        ok: whether the gradient agrees wherever it was compared.
        component: the index, from 0, of the entry that agrees worst.
        point: where it does so.
        given, expected: the two values of that entry there.
        error: their difference relative to their size.
        method: "identity" if the formulas are equal as formulas, and else "sympy" or "taylor".
    """

    ok: bool
    component: int
    point: Array
    given: float
    expected: float
    error: float
    method: str

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.method == "identity":
            return "The gradient is right: it equals sympy's as a formula."
        source = "sympy" if self.method == "sympy" else "a Taylor test"
        return (
            f"The gradient {'agrees with ' + source if self.ok else 'is wrong'}. The worst entry is number "
            f"{self.component + 1}, at {show(self.point)}: it is {self.given:.15g}, and {source} gives "
            f"{self.expected:.15g}."
        )


def check_gradient(
    expression: Any,
    gradient: Any,
    *,
    at: ArrayLike | None = None,
    n: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    space: Space | None = None,
    seed: int = 0,
) -> GradientCheck:
    """Compare a gradient with the true one, at seeded points where the function is defined.

    At a kink, any slope between the two one-sided ones is accepted.

    Args:
        expression: a formula in x1..xn, a sympy expression, or a callable of x, which gets a Taylor test.
            The variables of a sympy expression with other names are taken in alphabetical order.
        gradient: a callable of x, or formulas.
        at: the point, or points one a row, to compare at instead.
        n: the number of variables, where nothing else shows it.
        parameters: the values of other names in the formulas.
        space: the gradient is a dual element of this space; plain partial derivatives if left out.
    """
    n = space.n if space else None if n is None else as_count(n, "n")
    if at is not None:
        rows: Any = at if np.ndim(at) == 2 and (np.shape(at)[1] > 1 or n == 1) else [at]
        points = [as_vector(row, "at", n) for row in rows]
        n = points[0].size
    f, g, n = _read(expression, gradient, n, parameters or {})
    if at is None:
        random = np.random.default_rng(seed)
        spans = [(0.1, 2), (-3, 3), (0, 1 / n), (-10, 10), (-1, 1), (1, 100), (-2, 0)] * 30
        points = [random.uniform(*span, n) for span in spans]
    reference = _taylor(f) if _is_callable(f) else _derivatives(f, n)
    claimed = g if _is_callable(g) else lambda x: [_value(entry, x) for entry in g]
    method = "taylor" if _is_callable(f) else "identity" if not space and _identical(f, g) else "sympy"
    checks: list[GradientCheck] = []
    for x in points:
        with np.errstate(all="ignore"):
            expected, slack = reference(x)
            if not np.isfinite(expected + slack).all():
                continue
            given = _entries(call(claimed, "The gradient", x), n)
            given = space.to_partials(given) if space else given
            size = np.maximum(np.abs(expected), np.abs(given)) + 1e-300
            gap = np.nan_to_num(np.abs(given - expected) / size, nan=np.inf)
            wrong = (gap > 1e-9 + (slack + 1e-14 * np.abs(expected).max()) / size) | np.isinf(gap)
        i = int(np.argmax(np.where(wrong, 3, 0) + gap))
        ok = method == "identity" or not wrong[i]
        checks.append(GradientCheck(ok, i, x, float(given[i]), float(expected[i]), float(gap[i]), method))
        if at is None and len(checks) == _POINTS:
            break
    if not checks:
        where = "the given points" if at is not None else "any sampled point. Give some with at="
        raise InputError(f"The function has no finite value and slopes at {where}.")
    return max(checks, key=lambda check: (not check.ok, check.error))


def _is_callable(value: Any) -> bool:
    return callable(value) and not hasattr(value, "free_symbols")


def _entries(returned: Any, n: int) -> Array:
    try:
        values = np.array(returned, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The gradient must return real numbers, but returned {returned!r}.") from None
    if values.size != n:
        raise InputError(f"The gradient has {values.size} entries, but the function has {n} variables.")
    return values


def _read(f: Any, g: Any, n: int | None, parameters: Mapping[str, Any]) -> tuple[Any, Any, int]:
    """Callables as they are, formulas as sympy expressions in x1..xn, and n."""
    if _is_callable(f) and _is_callable(g):
        return f, g, n or _dimension(g, f)
    import sympy

    from vqep.model.formulas.exact import symbols, to_sympy
    from vqep.model.formulas.keys import least_dimension
    from vqep.model.formulas.reading import read, read_constant
    from vqep.model.formulas.scope import Scope
    from vqep.model.formulas.tokens import canonical

    listed = [] if _is_callable(g) else list(np.ravel(np.array(g, dtype=object)))
    formulas = listed if _is_callable(f) else [f, *listed]
    known = {canonical(str(name)): read_constant(v, Scope(), str(name)) for name, v in parameters.items()}
    free = {s for e in formulas for s in getattr(e, "free_symbols", ())}
    names = sorted(
        {canonical(s.name) for s in free} - set(known),
        key=lambda name: (name.rstrip("0123456789"), len(name), name),
    )
    if all(re.fullmatch(r"x[1-9][0-9]{0,3}", name) for name in names):
        least = least_dimension({"bifunction": formulas, "parameters": parameters})
        n = n or (max(least, len(listed)) if listed else _dimension(g, least=least))
        names = [f"x{i + 1}" for i in range(n)]
    n = n or len(names)
    x = symbols("x", n)
    values = {**dict(zip(names, x)), **{k: to_sympy(v)[0] for k, v in known.items() if not v.shape}}

    def exact(formula: Any, place: str) -> Sequence[Any]:
        if isinstance(formula, sympy.Expr):
            found = [formula.xreplace({s: values.get(canonical(s.name), s) for s in free})]
        else:
            found = list(to_sympy(read(formula, Scope(n, dict(known)), place)))
        if others := sympy.Tuple(*found).free_symbols - set(x):
            raise InputError(
                f"{place.capitalize()} holds {min(map(str, others))}, but the variables are x1..x{n}."
            )
        return found

    if not _is_callable(f):
        f, *more = exact(f, "the function")
        if more:
            raise InputError(
                f"The function must have one value, but has {len(more) + 1}. Check each in turn."
            )
    if listed:
        g = [entry for formula in listed for entry in exact(formula, "the gradient")]
        _entries(np.zeros(len(g)), n)
    return f, g, n


def _dimension(gradient: Callable[..., Any], function: Callable[..., Any] = len, least: int = 0) -> int:
    """The first of some likely sizes that the callables accept, and that the gradient returns."""
    for n in (least, *range(least + 1, least + 50)) if least else (3, 2, 1, *range(4, 101)):
        with suppress(Exception), np.errstate(all="ignore"):
            function(np.full(n, 0.7))
            if np.size(gradient(np.full(n, 0.7))) == n:
                return n
    if least:
        return least
    raise InputError("The number of variables does not show from the function or its gradient. Give n or at.")


def _value(expression: Any, x: Array) -> float:
    """A sympy expression in x1..xn at a point, from forty digits; NaN unless it is real."""
    import sympy

    point = {s: sympy.Float(x[int(s.name[1:]) - 1], 40) for s in expression.free_symbols}
    try:
        return float(expression.xreplace(point))
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        return np.nan


def _partials(f: Any, n: int) -> list[Any]:
    import sympy

    from vqep.model.formulas.exact import symbols

    # sympy differentiates abs(u) as a complex function unless it can tell that u is real.
    real = f.replace(sympy.Abs, lambda u: sympy.Abs(u) if u.is_real else sympy.sqrt(u**2))
    return [real.diff(x).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) for x in symbols("x", n)]


def _identical(f: Any, g: Any) -> bool:
    """Whether the formulas agree term by term. Powers of sums stay closed, since they may be huge."""
    pairs = () if _is_callable(g) else zip(_partials(f, len(g)), g)
    return bool(pairs) and all((a - b).expand(multinomial=False) == 0 for a, b in pairs)


def _derivatives(f: Any, n: int) -> _Reference:
    import sympy

    # An absolute value could hide a complex number.
    partials, parts = _partials(f, n), [f, *[size.args[0] for size in f.atoms(sympy.Abs)]]

    def reference(x: Array) -> tuple[Array, Array]:
        # The derivatives just to either side span the slopes at a kink, and the rounding of x elsewhere.
        steps = np.diag(1e-12 * np.maximum(1, np.abs(x)))
        sides = np.array([[_value(d, x + step), _value(d, x - step)] for d, step in zip(partials, steps)])
        low, high = np.fmin(*sides.T) + 0 * sum(_value(part, x) for part in parts), np.fmax(*sides.T)
        return (low + high) / 2, (high - low) / 2

    return reference


def _taylor(function: Callable[[Array], Any]) -> _Reference:
    """Along each axis, the slope for which the remainder of the linear model falls fastest with the step."""
    f = guarded(function, "The function", 1)

    def reference(x: Array) -> tuple[Array, Array]:
        expected, slack = np.full((2, x.size), np.nan)
        middle = attempt(f, x)
        for i in range(x.size if np.isfinite(middle) else 0):
            h, axis = _STEPS * max(abs(x[i]), 0.1), np.eye(1, x.size, i)[0]
            ahead, behind = (np.hstack([attempt(f, x + t * axis) for t in side * h]) for side in (1, -1))
            slopes, bend = (ahead - behind) / (2 * h), np.abs(ahead + behind - 2 * middle) / (2 * h)
            noise = 1e-15 * (np.abs(ahead) + np.abs(behind)) / h
            errors = np.nan_to_num(np.abs(np.diff(slopes)) + noise[1:], nan=np.inf)
            # The two one-sided slopes draw together as the step shrinks, unless there is a kink.
            kinked = bend[1:] > bend[:-1] / 2
            k = int(np.argmin(errors))
            expected[i], slack[i] = slopes[k + 1], 10 * errors[k] + kinked[k] * bend[k + 1]
        return expected, slack

    return reference
