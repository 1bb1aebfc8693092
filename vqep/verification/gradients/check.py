"""The comparison of a hand-written gradient with the true one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.arrays import Array, as_count, as_vector
from spaces.callables import call, show
from spaces.errors import InputError
from spaces.normed import Space

from .callables import dimension, entries, is_callable
from .taylor import Reference, taylor_slopes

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
        space: the gradient is a dual element of this space, whose `norm`, `dot` and `J` the formulas use;
            plain partial derivatives if left out.
    """
    for name, value, kind in (("space", space, Space), ("parameters", parameters, Mapping)):
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}, not {value!r}.")
    n = space.n if space else None if n is None else as_count(n, "n")
    if at is not None:
        table = np.array(at, dtype=object)
        several = table.ndim == 2 and table.size and (table.shape[1] > 1 or n == 1)
        points = [as_vector(row, "at", n) for row in (table.tolist() if several else [at])]
        n = as_count(points[0].size, "The length of at")
    claimed, reference, method, n = _prepared(expression, gradient, n, parameters or {}, space)
    if at is None:
        random = np.random.default_rng(as_count(seed, "seed", least=0, most=2**63))
        spans = [(0.1, 2), (-3, 3), (0, 1 / n), (-10, 10), (-1, 1), (1, 100), (-2, 0)] * 30
        points = [random.uniform(*span, n) for span in spans]
    checks: list[GradientCheck] = []
    for x in points:
        with np.errstate(all="ignore"):
            expected, slack = reference(x)
            if not np.isfinite(expected + slack).all():
                continue
            given = entries(call(claimed, "The gradient", x), n)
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


def _prepared(
    f: Any, g: Any, n: int | None, parameters: Mapping[str, Any], space: Space | None
) -> tuple[Callable[[Array], Any], Reference, str, int]:
    """The gradient as a callable, what to compare it with, the name of that method, and n."""
    if is_callable(f) and is_callable(g):
        return g, taylor_slopes(f), "taylor", n or dimension(g, f)
    from .formulas import identical, read_formulas, sympy_slopes, value_at

    f, g, n = read_formulas(f, g, n, parameters, space)
    claimed = g if is_callable(g) else lambda x: [value_at(entry, x) for entry in g]
    if is_callable(f):
        return claimed, taylor_slopes(f), "taylor", n
    return claimed, sympy_slopes(f, n), "identity" if not space and identical(f, g) else "sympy", n
