"""A Bregman generator written as a sympy expression."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.arrays import Array, Matrix
from spaces.errors import InputError
from spaces.generators import Generator
from spaces.matrices import compact, times
from spaces.normed import Space


class SymbolicGenerator(Generator):
    """g as a strictly convex sympy expression, differentiated by sympy.

    The expression is in the symbols x1..xn, or in one symbol of another name: then g is the sum of that
    function of each coordinate, under the space's weights. Its domain is where its derivatives are finite.
    """

    def __init__(self, space: Space, expression: Any) -> None:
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

    def _derivative(self, order: int, y: Array) -> Array:
        with np.errstate(all="ignore"):
            if self._separable:
                return self.space.weights * self._compiled[order](y)
            return np.array(self._compiled[order](*y), dtype=float)

    def value(self, x: ArrayLike) -> float:
        total = float(self._derivative(0, self.space.vector(x)).sum())
        return np.inf if np.isnan(total) else total

    def partials(self, y: Array) -> Array:
        return self._derivative(1, y)

    def curvature(self, y: Array) -> tuple[Matrix, Array, float]:
        return compact(np.nan_to_num(self._derivative(2, y), nan=0.0, posinf=1e14)), y, 0.0

    def inside(self, y: Array) -> bool:
        return bool(np.isfinite(self.partials(y)).all()) and self.value(y) < np.inf

    def divergence(self, y: Array, x: Array) -> float:
        terms = self.value(y), -self.value(x), -float(self.partials(x) @ (y - x))
        if sum(terms) >= 1e-6 * (1 + sum(map(abs, terms))):
            return sum(terms)
        nodes, weights = np.polynomial.legendre.leggauss(8)  # The remainder as an integral keeps its digits.
        bends = [(y - x) @ times(self.curvature(x + (t + 1) / 2 * (y - x))[0], y - x) for t in nodes]
        return max(float((weights * (1 - nodes) / 4) @ bends), 0.0)

    def __repr__(self) -> str:
        return f"SymbolicGenerator({self.space!r}, {self.expression})"
