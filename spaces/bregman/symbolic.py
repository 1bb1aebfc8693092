"""A Bregman generator written as a sympy expression."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature
from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array, Index
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import compact, times
from spaces.numerics.roots import monotone_roots
from spaces.prox.geometry import BoxProx
from spaces.sets.region import Region

_FAR = 1e60  # Where a minimiser lies at infinity, this stands for it.
_SIZES = np.geomspace(1e-9, 1e9, 20_001)
_LINE = np.concatenate(
    [-_SIZES[::-1], [0.0], _SIZES]
)  # Where the domain of a function of one number is sought.


class SymbolicGenerator(Generator):
    """g as a strictly convex sympy expression, differentiated by sympy.

    The expression is in the symbols x1..xn, or in one symbol of another name: then g is the sum of that
    function of each coordinate, under the space's weights. Its domain is where its derivatives are finite;
    for one symbol, the interval nearest to 1 on which the function is also convex.
    """

    def __init__(self, space: BanachSpace, expression: Any) -> None:
        import sympy

        super().__init__(space)
        if not isinstance(expression, sympy.Expr):
            raise InputError(f"A SymbolicGenerator needs a sympy expression, not {expression!r}.")
        names = {str(symbol) for symbol in expression.free_symbols}
        self._separable = len(names) == 1 and (space.n == 1 or names != {"x1"})
        self._names = sorted(names) if self._separable else [f"x{i + 1}" for i in range(space.n)]
        if names != set(self._names):
            raise InputError(
                f"The generator must be in one symbol or in x1..x{space.n}, not in {sorted(names)}."
            )
        self.expression = expression

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> list[Callable[..., Any]]:
        import sympy

        x = [sympy.Dummy(real=True) for _ in self._names]
        g = self.expression.xreplace({s: x[self._names.index(str(s))] for s in self.expression.free_symbols})
        first = sympy.Matrix([g]).jacobian(x)
        second = first.jacobian(x).replace(sympy.DiracDelta, lambda *_: 0)
        forms = [g, first[0], second[0]] if self._separable else [g, list(first), second]
        return [sympy.lambdify(x, form, ["scipy", "numpy"]) for form in forms]

    @np.errstate(all="ignore")
    def _derivative(self, order: int, y: Array) -> Array:
        if self._separable:
            return self.space.weights * self._compiled[order](y)
        return np.array(self._compiled[order](*y), dtype=float)

    @np.errstate(all="ignore")
    def _is_convex_at(self, t: Array) -> Index:
        value, slope, second = (function(t) + 0 * t for function in self._compiled)
        return np.isfinite(value) & np.isfinite(slope) & ~(second < -1e-9 * (abs(slope) + abs(value)))

    @cached_property
    def _interval(self) -> tuple[float, float, float]:
        """The outermost numbers of the domain of a function of one number, and one well between them."""
        (good,) = np.nonzero(valid := self._is_convex_at(_LINE))
        if not good.size:
            raise InputError(f"{self.expression} is not convex, with a finite slope, on any interval.")
        start, (bad,) = good[abs(_LINE[good] - 1).argmin()], np.nonzero(~valid)
        before, after = bad[bad < start].max(initial=-1), bad[bad > start].min(initial=_LINE.size)
        inner, outer = _LINE[[before + 1, after - 1]], np.r_[_LINE, _FAR, -_FAR][[before, after]]
        for _ in range(1100):  # Enough halvings to reach the smallest float.
            middle = (inner + outer) / 2
            valid = self._is_convex_at(middle) & (abs(middle) > 1e-300)
            inner, outer = np.where(valid, middle, inner), np.where(valid, outer, middle)
            if (abs(outer - inner) <= np.maximum(np.spacing(abs(inner)), 1e-300)).all():
                break
        margin = min(1.0, float(inner[1] - inner[0]) / 2)
        return float(inner[0]), float(inner[1]), float(np.clip(1.0, inner[0] + margin, inner[1] - margin))

    @cached_property
    def ends(self) -> tuple[float, float]:
        """Those of the domain of a function of one number."""
        if not self._separable:
            return super().ends
        ends = np.array(self._interval[:2])
        with np.errstate(all="ignore"):  # Where the value merely overflows, as that of cosh does, it goes on.
            endless = (abs(ends) > _FAR / 2) | (self._compiled[0](ends) > 1e290)
        low, high = np.where(abs(ends) < 1e-150, 0.0, np.where(endless, [-np.inf, np.inf], ends)).tolist()
        return low, high

    @cached_property
    def center(self) -> Array:
        """A point of the domain, found by trial."""
        n, random = self.space.n, np.random.default_rng(0)
        if self._separable:
            return np.full(n, self._interval[2])
        tried = [np.full(n, t) for t in (1.0, 0.5 / n, 0.0, -0.5 / n, -1.0)]
        tried += list(random.choice([-1, 1, 1], (3000, n)) * 10 ** random.normal(0, 0.7, (3000, n)))
        if (found := next(filter(self.inside, tried), None)) is None:
            raise InputError(f"No point was found at which {self.expression} has finite derivatives.")
        return found

    def value(self, x: ArrayLike) -> float:
        total = float(self._derivative(0, self.space.vector(x)).sum())
        return np.inf if np.isnan(total) else total

    def partials(self, y: Array) -> Array:
        return self._derivative(1, y)

    def curvature(self, y: Array) -> Curvature:
        return compact(np.nan_to_num(self._derivative(2, y), nan=0.0, posinf=1e14)), y, 0.0

    def inside(self, y: Array) -> bool:
        within = self.ends[0] <= y.min() and y.max() <= self.ends[1]
        return within and bool(np.isfinite(self.partials(y)).all()) and self.value(y) < np.inf

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        if not self._separable:
            return None
        base, (low, high) = (
            self.partials(x),
            (region.clip(np.full(x.size, end)) for end in self._interval[:2]),
        )
        least, most = self.partials(low), self.partials(high)

        def respond(slope: Array) -> Array:
            target = base - slope
            start = np.where(target <= least, low, np.where(target >= most, high, region.clip(x)))
            return monotone_roots(
                lambda y: (self.partials(y) - target, self._derivative(2, y)), start, low, high
            )

        return respond

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        if abs(x := super().inverse_gradient(xi)).max() > _FAR / 2:
            raise InputError(f"{show(self.space.vector(xi))} is not a gradient of {self!r} at any point.")
        return x

    def conjugate(self, xi: ArrayLike) -> float:
        x = super().inverse_gradient(xi)
        return np.inf if abs(x).max() > _FAR / 2 else self.space.pair(x, xi) - self.value(x)

    def divergence(self, y: Array, x: Array) -> float:
        terms = self.value(y), -self.value(x), -float(self.partials(x) @ (y - x))
        if sum(terms) >= 1e-6 * (1 + sum(map(abs, terms))):
            return sum(terms)
        nodes, weights = np.polynomial.legendre.leggauss(8)  # The remainder as an integral keeps its digits.
        bends = [(y - x) @ times(self.curvature(x + (t + 1) / 2 * (y - x))[0], y - x) for t in nodes]
        return max(float((weights * (1 - nodes) / 4) @ bends), 0.0)

    def __repr__(self) -> str:
        return f"SymbolicGenerator({self.space!r}, {self.expression})"
