"""Bifunctions given by a Python callable or by a cvxpy expression."""

from collections.abc import Callable, Sequence
from inspect import signature

import numpy as np
from numpy.typing import ArrayLike

from spaces.backends.cvxpy_models import term_of
from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Unchecked
from spaces.numerics.callables import call, guarded
from spaces.numerics.differences import jacobian
from spaces.numerics.errors import InputError
from spaces.sets.functions import CvxpyFunction, Function, Smooth
from vqep.model.bifunctions.base import Bifunction, DerivativeTest
from vqep.model.bifunctions.penalties import increase_from


class CallableBifunction(Bifunction):
    """f(x, y) as a callable that returns a number or m numbers.

    Args:
        f: the callable.
        gradient: `gradient(x, y)` returns the gradient of f(x, .) at y as a dual element, one row a
            component. At a kink it returns a subgradient, and for a quasiconvex f(x, .) it may return a
            quasi-subgradient. Without it, finite differences are used.
        convex: declares each component convex in y, which spares the certificate its search for a witness.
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
        self.f = f
        self.gradient = gradient
        self.convex = convex
        # The first value shows the number of components, and every later one must have as many.
        self._m: int | None = None

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        values = guarded(self.f, "The bifunction", self._m)(x, y)
        self._m = values.size
        return values

    def partials(self, x: Array, y: Array, space: BanachSpace) -> Array:
        """The partial derivatives of f(x, .) at y, one row a component."""
        if self.gradient is None:
            return jacobian(lambda point: self.value(x, point, space), y)
        m = self._component_count(x, space)
        gradients = guarded(self.gradient, "The gradient", m * x.size)(x, y).reshape(m, x.size)
        return np.array([space.to_partials(gradient) for gradient in gradients])

    def field(self, x: Array, space: BanachSpace) -> Array:
        return self.partials(x, x, space)

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [self._section(j, x, space) for j in range(self._component_count(x, space))]

    def vetted(self, passes: DerivativeTest) -> Bifunction:
        if self.gradient is None or passes(self):
            return self
        return CallableBifunction(self.f, convex=self.convex)

    def _component_count(self, x: Array, space: BanachSpace) -> int:
        """m, for which f is evaluated at (x, x) if it has not been called yet."""
        if self._m is None:
            return self.value(x, x, space).size
        return self._m

    def _section(self, j: int, x: Array, space: BanachSpace) -> Function:
        """The function f_j(x, .)."""

        def value(y: Array) -> float:
            return self.value(x, y, space)[j]

        def partials(y: Array) -> Array:
            return self.partials(x, y, space)[j]

        if self.gradient is None:
            # `Smooth` then takes differences of this one component.
            return Smooth(value, None)
        return Smooth(value, partials)


class CvxpyBifunction(Bifunction):
    """A scalar bifunction written in cvxpy, for non-smooth terms.

    `expression` is either `lambda y: h(y)`, for f = h(y) - h(x), which is compiled once, or
    `lambda x, y: f(x, y)`, where x is an array. It must be convex in y by cvxpy's rules.
    """

    convex = True

    def __init__(self, expression: Callable[..., Unchecked]) -> None:
        argument_count = _required_arguments(expression)
        if argument_count not in (1, 2):
            raise InputError("A CvxpyBifunction needs lambda y: h(y), or lambda x, y: f(x, y).")
        self.expression = expression
        self._takes_x = argument_count == 2
        self._checked = False

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        if self._takes_x:
            # The user's function gets a copy, so it cannot change an iterate.
            section = CvxpyFunction(lambda y: self.expression(x.copy(), y))
            self._check_once(section, x)
            return [section]
        h = CvxpyFunction(self.expression)
        self._check_once(h, x)
        return [increase_from(x, h)]

    def _check_once(self, function: CvxpyFunction, x: Array) -> None:
        """Refuse an expression that is not scalar and convex. It can be built only once x shows n."""
        if self._checked:
            return
        import cvxpy

        y = cvxpy.Variable(x.size)
        built = call(lambda _: function.build(y), "The cvxpy expression", x)
        term_of(lambda _: built, y)
        self._checked = True


def _required_arguments(function: object) -> int:
    """The number of parameters without a default; 0 for what is not callable."""
    if not callable(function):
        return 0
    parameters = signature(function).parameters.values()
    return len([parameter for parameter in parameters if parameter.default is parameter.empty])
