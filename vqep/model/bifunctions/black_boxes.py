"""Bifunctions given by a Python callable or by a cvxpy expression."""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from spaces.numerics.callables import call, guarded
from spaces.numerics.differences import jacobian
from spaces.numerics.errors import InputError
from spaces.sets.functions import CvxpyFunction, Function, Quadratic, Smooth, Sum
from vqep.model.bifunctions.base import Bifunction


class CallableBifunction(Bifunction):
    """f(x, y) as a callable that returns a number or m numbers.

    `gradient(x, y)` returns the gradient of f(x, .) at y as a dual element, one row a component. At a
    kink it returns a subgradient, and for a quasiconvex f(x, .) it may return a quasi-subgradient.
    Without it, finite differences are used. `convex=True` declares each component convex in y, which
    spares the certificate its search for a witness.
    """

    def __init__(
        self,
        f: Callable[[Array, Array], ArrayLike],
        gradient: Callable[[Array, Array], ArrayLike] | None = None,
        *,
        convex: bool = False,
    ) -> None:
        if not callable(f) or not (gradient is None or callable(gradient)):
            raise InputError("f and its gradient must be callables of (x, y).")
        self.f, self.gradient, self.convex = f, gradient, convex
        self._m: int | None = None

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        values = guarded(self.f, "The bifunction", self._m)(x, y)
        self._m = values.size
        return values

    def partials(self, x: Array, y: Array, space: BanachSpace) -> Array:
        """The partial derivatives of f(x, .) at y, one row a component."""
        if self.gradient is None:
            return jacobian(lambda point: self.value(x, point, space), y)
        m = self._m or self.value(x, x, space).size
        rows = guarded(self.gradient, "The gradient", m * x.size)(x, y).reshape(m, x.size)
        return np.array([space.to_partials(row) for row in rows])

    def field(self, x: Array, space: BanachSpace) -> Array:
        return self.partials(x, x, space)

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        def section(j: int) -> Function:
            def partials(y: Array) -> Array:
                return self.partials(x, y, space)[j]

            return Smooth(lambda y: self.value(x, y, space)[j], None if self.gradient is None else partials)

        return [section(j) for j in range(self._m or self.value(x, x, space).size)]

    def vetted(self, passes: Callable[[Any], bool]) -> Bifunction:
        return (
            self if self.gradient is None or passes(self) else CallableBifunction(self.f, convex=self.convex)
        )


class CvxpyBifunction(Bifunction):
    """A scalar bifunction written in cvxpy, for non-smooth terms.

    `expression` is either `lambda y: h(y)`, for f = h(y) - h(x), which is compiled once, or
    `lambda x, y: f(x, y)`, where x is an array. It must be convex in y by cvxpy's rules.
    """

    convex = True

    def __init__(self, expression: Callable[..., Any]) -> None:
        parameters = signature(expression).parameters.values() if callable(expression) else ()
        self._arity = sum(p.default is p.empty for p in parameters)
        if self._arity not in (1, 2):
            raise InputError("A CvxpyBifunction needs lambda y: h(y), or lambda x, y: f(x, y).")
        self.expression = expression
        self._checked = False

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        term = CvxpyFunction(self.expression if self._arity == 1 else lambda y: self.expression(x.copy(), y))
        if not self._checked:
            import cvxpy

            built = call(lambda point: term.build(cvxpy.Variable(point.size)), "The cvxpy expression", x)
            if not isinstance(built, cvxpy.Expression) or built.size != 1 or not built.is_convex():
                raise InputError(f"{built} is not a scalar cvxpy expression that is convex in y.")
            self._checked = True
        if self._arity == 2:
            return [term]
        return [Sum([term, Quadratic(None, np.zeros(x.size), -term.value(x), x)])]
