"""The comparison of a hand-written gradient with the true one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, as_count, as_vector
from spaces.numerics.callables import call, show
from spaces.numerics.errors import InputError
from vqep.verification.gradients.callables import dimension, entries, is_callable
from vqep.verification.gradients.taylor import Magnitude, Reference, secant_magnitude, taylor_slopes

_POINTS = 12
# Some hundreds of roundings, which a correct gradient may suffer in floating point.
_ROUNDING = 1e-13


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
    space: BanachSpace | None = None,
    seed: int = 0,
) -> GradientCheck:
    """Compare a gradient with the true one, at seeded points where the function is defined.

    Further points are sought in each branch of a formula that those miss. At a kink, any slope between
    the two one-sided ones is accepted.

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
    for name, value, kind in (("space", space, BanachSpace), ("parameters", parameters, Mapping)):
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}, not {value!r}.")
    n = space.n if space else None if n is None else as_count(n, "n")
    if at is not None:
        table = np.array(at, dtype=object)
        several = table.ndim == 2 and table.size and (table.shape[1] > 1 or n == 1)
        points = [as_vector(row, "at", n) for row in (table.tolist() if several else [at])]
        n = as_count(points[0].size, "The length of at")
    judge = _prepared(expression, gradient, n, parameters or {}, space)
    if at is not None:
        checks = list(judge.at(points))
    else:
        random = np.random.default_rng(as_count(seed, "seed", least=0, most=2**63))
        spans = [(0.1, 2), (-3, 3), (0, 1 / judge.n), (-10, 10), (-1, 1), (1, 100), (-2, 0)] * 30
        checks = list(islice(judge.at(random.uniform(*span, judge.n) for span in spans), _POINTS))
        if checks and judge.formulas:
            from vqep.verification.gradients.branches import points_in_branches

            checks += judge.at(points_in_branches(judge.formulas, [check.point for check in checks], random))
    if not checks:
        where = "the given points" if at is not None else "any sampled point. Give some with at="
        raise InputError(f"The function has no finite value and slopes at {where}.")
    return max(checks, key=lambda check: (not check.ok, check.error))


@dataclass(frozen=True)
class _Judge:
    """The gradient as a callable, what it is compared with, and those of the two that are formulas."""

    claimed: Callable[[Array], Any]
    reference: Reference
    magnitude: Magnitude
    method: str
    n: int
    space: BanachSpace | None
    formulas: Sequence[Any] = ()

    def at(self, points: Iterable[Array]) -> Iterator[GradientCheck]:
        """The worst entry at each of the points where the function has slopes."""
        for x in points:
            with np.errstate(all="ignore"):
                expected, slack = self.reference(x)
                if not np.isfinite(expected + slack).all():
                    continue
                given = entries(call(self.claimed, "The gradient", x), self.n)
                given = self.space.to_partials(given) if self.space else given
                size = np.maximum(np.abs(expected), np.abs(given)) + 1e-300
                gap = np.nan_to_num(np.abs(given - expected) / size, nan=np.inf)
                wrong = (gap > 1e-9 + (slack + 1e-14 * np.abs(expected).max()) / size) | np.isinf(gap)
                # A small slope may be the difference of large numbers, as 1 - tanh(x)^2 is.
                suspects = [i for i in np.argsort(-gap).tolist() if wrong[i] and self.method != "identity"]
                faults = (i for i in suspects if not gap[i] * size[i] <= _ROUNDING * self.magnitude(x, i))
                fault = next(faults, None)
            i = int(np.argmax(gap) if fault is None else fault)
            yield GradientCheck(
                fault is None, i, x, float(given[i]), float(expected[i]), float(gap[i]), self.method
            )


def _prepared(
    f: Any, g: Any, n: int | None, parameters: Mapping[str, Any], space: BanachSpace | None
) -> _Judge:
    if is_callable(f) and is_callable(g):
        return _Judge(g, taylor_slopes(f), secant_magnitude(f), "taylor", n or dimension(g, f), space)
    from vqep.verification.gradients.formulas import (
        identical,
        read_formulas,
        sympy_slopes,
        term_magnitude,
        value_at,
    )

    f, g, n, typed = read_formulas(f, g, n, parameters, space)
    claimed = g if is_callable(g) else lambda x: [value_at(entry, x) for entry in g]
    if is_callable(f):
        return _Judge(claimed, taylor_slopes(f), secant_magnitude(f), "taylor", n, space, g)
    if not space and identical(f, g):
        return _Judge(claimed, sympy_slopes(f, n), term_magnitude(f, typed), "identity", n, space)
    formulas = [f] if is_callable(g) else [f, *g]
    return _Judge(claimed, sympy_slopes(f, n), term_magnitude(f, typed), "sympy", n, space, formulas)
