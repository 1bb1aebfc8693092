"""Generators that are a weighted sum of one function of each coordinate.

For a strictly convex h on an interval, and the weights w of the space,

    g(x) = sum of w h(x),    D(y, x) = sum of w (h(y) - h(x) - h'(x) (y - x)).

So a prox step splits into one problem for each coordinate. The minimiser of s @ y + D(y, x) solves

    h'(y) = h'(x) - s / w,

and within bounds it is that y clipped. Each generator here solves this equation in closed form, and keeps the
solution within its domain where rounding or overflow would carry it out.
"""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature
from spaces.bregman.generators import FAR_AWAY, Generator
from spaces.numerics.arrays import Array, Index, as_number
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from spaces.numerics.remainders import entropy_remainder, log_remainder, power_remainder
from spaces.prox.geometry import BoxProx
from spaces.sets.region import Region

# Where a step would round to an end of the domain, at which h' is infinite, it stops at these instead.
_ABOVE_ZERO = 1e-300
_BELOW_ONE = 1 - 2.0**-53

# h'' is infinite at 0. Flooring x caps it at 1e200, which leaves room to multiply it without overflow.
_FLOOR_FOR_RECIPROCAL = 1e-200  # This is for an h'' like 1 / x,
_FLOOR_FOR_INVERSE_SQUARE = 1e-100  # and this for one as steep as 1 / x^2.
# Where h'' vanishes it is raised to this, so that it can be divided by.
_LEAST_CURVATURE = 1e-100

# exp overflows a little above 709.
_LARGEST_EXPONENT = 700
# An entropic step ends at most at exp(300), about 1e130, whose square is still a float.
_LOG_OF_LARGEST_ENTRY = 300
# The factor exp(300) / x of such a step is finite if x counts as at least this.
_FLOOR_FOR_GROWTH = 1e-170
# Hellinger's y is about 1 - 1 / (2 h'^2). For a slope much beyond this, it would round to an end.
_STEEPEST_HELLINGER_SLOPE = 3e7
# Tsallis's x and x^(q - 1) are kept above this, which is safely clear of underflow.
_LEAST_TSALLIS_POWER = 1e-200


class Separable(Generator):
    """g = the sum of w h(x) over the space's weights w. A subclass gives h, entry by entry.

    Attributes:
        ends: the ends of the domain of h. Unless a subclass says otherwise, they are 0 and inf.
        slopes: the ends of the range of h'. A dual element outside them is not a gradient of g.
    """

    positive = True
    keeps_signs = True
    slopes = (-np.inf, np.inf)

    def __init__(self, space: BanachSpace) -> None:
        super().__init__(space)
        self._weights = self.space.weights

    @abstractmethod
    def _value(self, x: Array) -> Array:
        """h(x), also at the ends of its domain."""

    @abstractmethod
    def _slope(self, x: Array) -> Array:
        """h'(x)."""

    @abstractmethod
    def _second_derivative(self, x: Array) -> Array:
        """h''(x), kept finite and positive."""

    @abstractmethod
    def remainders(self, y: Array, x: Array) -> Array:
        """h(y) - h(x) - h'(x) (y - x), in a form that loses no digits for nearby points."""

    @abstractmethod
    def _mirror_step(self, x: Array, shift: Array) -> Array:
        """The y inside the domain with h'(y) = h'(x) - shift, or as near to that as can be."""

    def _conjugate(self, u: Array) -> Array:
        """h*(u), the supremum of u x - h(x), for u within `slopes`."""
        maximiser = self._inverse_slope(u)
        return u * maximiser - self._value(maximiser)

    def _inverse_slope(self, u: Array) -> Array:
        """The x with h'(x) = u, for u within `slopes`."""
        return self._mirror_step(self.center, self._slope(self.center) - u)

    def _in_closed_domain(self, x: Array) -> bool:
        """Whether every entry lies between the ends of the domain, or on one."""
        low, high = self.ends
        return bool(low <= x.min() and x.max() <= high)

    def inside(self, y: Array) -> bool:
        low, high = self.ends
        # On short vectors, argmin and argmax are faster than min and max.
        return bool(low < y.item(y.argmin()) and y.item(y.argmax()) < high)

    @np.errstate(divide="ignore")
    def value(self, x: ArrayLike) -> float:
        point = self.space.vector(x)
        if not self._in_closed_domain(point):
            return np.inf
        return float(self._weights @ self._value(point))

    def partials(self, y: Array) -> Array:
        return self._weights * self._slope(y)

    @np.errstate(divide="ignore")
    def divergence(self, y: Array, x: Array) -> float:
        if not self._in_closed_domain(y):
            return np.inf
        return float(self._weights @ self.remainders(y, x))

    def curvature(self, y: Array) -> Curvature:
        # The Hessian is diagonal. Its rank-one part has the factor 0, so any vector will do for that.
        return self._weights * self._second_derivative(y), y, 0.0

    def box_prox(self, x: Array, region: Region) -> BoxProx:
        return lambda slope: region.clip(self._mirror_step(x, slope / self._weights))

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        u = self._as_slopes(xi)
        if u is None:
            raise InputError(f"{show(self.space.vector(xi))} is not a gradient of {self!r} at any point.")
        return self._inverse_slope(u)

    @np.errstate(over="ignore")
    def conjugate(self, xi: ArrayLike) -> float:
        u = self._as_slopes(xi)
        if u is None:
            return np.inf
        return float(self._weights @ self._conjugate(u))

    def _as_slopes(self, xi: ArrayLike) -> Array | None:
        """The values that h' has where g' = xi, or None if one of them is outside the range of h'."""
        u = self.space.to_partials(xi) / self._weights
        least, greatest = self.slopes
        if least < u.min() and u.max() < greatest:
            return u
        return None


def _x_log_x(x: Array) -> Array:
    """x log x, with its limit 0 at x = 0."""
    return x * np.log(np.where(x == 0, 1.0, x))


class Entropy(Separable):
    """g = sum of w x log x over the space's weights w; its distance is Kullback and Leibler's."""

    def _value(self, x: Array) -> Array:
        return _x_log_x(x)

    def _slope(self, x: Array) -> Array:
        return np.log(x) + 1

    def _second_derivative(self, x: Array) -> Array:
        return 1 / np.maximum(x, _FLOOR_FOR_RECIPROCAL)

    def remainders(self, y: Array, x: Array) -> Array:
        return entropy_remainder(y, x, y - x)

    def _mirror_step(self, x: Array, shift: Array) -> Array:
        # log y = log x - shift, so y = x exp(-shift).
        largest_exponent = _LOG_OF_LARGEST_ENTRY - np.log(np.maximum(x, _FLOOR_FOR_GROWTH))
        y = x * np.exp(np.minimum(-shift, largest_exponent))
        return np.maximum(y, _ABOVE_ZERO)

    def _conjugate(self, u: Array) -> Array:
        return np.exp(u - 1)

    def on_simplex(self, x: Array, slope: Array, at: Index, total: float) -> Array | None:
        # Under equal weights, the multiplier of the sum scales all entries of x exp(-slope / w) alike.
        weights = self._weights[at]
        if np.ptp(weights) != 0:
            return None
        logs = np.log(x[at]) - slope[at] / weights
        y = np.exp(logs - logs.max())  # The largest entry is 1, so nothing overflows.
        return np.maximum(y * (total / y.sum()), _ABOVE_ZERO)


class Burg(Separable):
    """g = -sum of w log x over the space's weights w; its distance is Itakura and Saito's."""

    slopes = (-np.inf, 0.0)

    def _value(self, x: Array) -> Array:
        return -np.log(x)

    def _slope(self, x: Array) -> Array:
        return -1 / x

    def _second_derivative(self, x: Array) -> Array:
        return np.maximum(x, _FLOOR_FOR_INVERSE_SQUARE) ** -2

    def remainders(self, y: Array, x: Array) -> Array:
        return log_remainder(y, x)

    def _mirror_step(self, x: Array, shift: Array) -> Array:
        # 1 / y = 1 / x + shift. Where that is not positive, the minimiser lies at infinity, for which the
        # huge factor FAR_AWAY stands.
        return x / np.maximum(1 + x * shift, 1 / FAR_AWAY)

    def _inverse_slope(self, u: Array) -> Array:
        return -1 / u


class FermiDirac(Separable):
    """g = sum of w (x log x + (1 - x) log(1 - x)) over the space's weights w, for entries between 0 and 1."""

    ends = (0.0, 1.0)

    def _value(self, x: Array) -> Array:
        # log1p keeps the digits of a small x. At x = 1 the second term has the limit 0.
        log_of_rest = np.log1p(np.where(x < 1, -x, 0.0))
        return _x_log_x(x) + (1 - x) * log_of_rest

    def _slope(self, x: Array) -> Array:
        return np.log(x / (1 - x))

    def _second_derivative(self, x: Array) -> Array:
        return 1 / np.maximum(x * (1 - x), _FLOOR_FOR_RECIPROCAL)

    def remainders(self, y: Array, x: Array) -> Array:
        return entropy_remainder(y, x, y - x) + entropy_remainder(1 - y, 1 - x, x - y)

    def _mirror_step(self, x: Array, shift: Array) -> Array:
        # The odds y / (1 - y) are those of x, divided by exp(shift).
        y = x / (x + (1 - x) * np.exp(np.minimum(shift, _LARGEST_EXPONENT)))
        return np.minimum(np.maximum(y, _ABOVE_ZERO), _BELOW_ONE)

    def _conjugate(self, u: Array) -> Array:
        return np.logaddexp(0, u)


def _cosine(x: Array) -> Array:
    """sqrt(1 - x^2), the cosine of the angle whose sine is x. The factored form keeps its digits near 1."""
    return np.sqrt((1 - x) * (1 + x))


class Hellinger(Separable):
    """g = -sum of w sqrt(1 - x^2) over the space's weights w, for entries between -1 and 1."""

    positive = False
    ends = (-1.0, 1.0)

    def _value(self, x: Array) -> Array:
        return -_cosine(x)

    def _slope(self, x: Array) -> Array:
        return x / _cosine(x)

    def _second_derivative(self, x: Array) -> Array:
        return _cosine(x) ** -3

    def remainders(self, y: Array, x: Array) -> Array:
        # The plain form is (1 - x y - cos_x cos_y) / cos_x, whose numerator cancels for nearby points.
        # Multiplied by 1 - x y + cos_x cos_y, that numerator is (y - x)^2.
        cos_x = _cosine(x)
        cos_y = _cosine(y)
        return (y - x) ** 2 / (cos_x * (1 - x * y + cos_x * cos_y))

    def _mirror_step(self, x: Array, shift: Array) -> Array:
        # h' takes the sine of an angle to its tangent u, and the last line takes it back.
        u = x / _cosine(x) - shift
        u = np.minimum(np.maximum(u, -_STEEPEST_HELLINGER_SLOPE), _STEEPEST_HELLINGER_SLOPE)
        return u / np.sqrt(1 + u * u)

    def _conjugate(self, u: Array) -> Array:
        return np.hypot(1, u)


class Tsallis(Separable):
    """g = sum of w (x^q - x)/(q - 1) over the space's weights w, for q > 0 other than 1.

    For q < 1 the entries must be positive. For q > 1 the slope at 0 is finite, and a step may end there.
    """

    def __init__(self, space: BanachSpace, q: float) -> None:
        super().__init__(space)
        self.q = as_number(q, "q", above=0)
        if self.q == 1:
            raise InputError("q must not be 1. The limit there is vqep.Entropy.")
        # For q > 1, every slope below h'(0) is a subgradient at 0, so the range has no lower end.
        self.slopes = (-np.inf, np.inf)
        if self.q < 1:
            self.slopes = (-np.inf, 1 / (1 - self.q))

        # The extreme entries whose powers q - 1 neither underflow nor overflow, and those powers.
        exponent = self.q - 1
        root = 1 / max(exponent, 1)
        self._smallest_entry = _LEAST_TSALLIS_POWER**root
        largest_entry = FAR_AWAY**root
        extreme_powers = (self._smallest_entry**exponent, largest_entry**exponent)
        self._least_power = min(extreme_powers)
        self._greatest_power = max(extreme_powers)

    def inside(self, y: Array) -> bool:
        if self.q < 1:
            return super().inside(y)
        return self._in_closed_domain(y)

    def _value(self, x: Array) -> Array:
        return (x**self.q - x) / (self.q - 1)

    def _slope(self, x: Array) -> Array:
        return (self.q * x ** (self.q - 1) - 1) / (self.q - 1)

    def _second_derivative(self, x: Array) -> Array:
        # At 0, x^(q - 2) is infinite for q < 2, and vanishes for q > 2.
        power = np.maximum(x, _FLOOR_FOR_INVERSE_SQUARE) ** (self.q - 2)
        return self.q * np.maximum(power, _LEAST_CURVATURE)

    def remainders(self, y: Array, x: Array) -> Array:
        return power_remainder(self.q, x, y - x) / abs(self.q - 1)

    def _mirror_step(self, x: Array, shift: Array) -> Array:
        # y^(q - 1) = x^(q - 1) - shift (q - 1) / q.
        # Powers go by logarithms, which is faster, so entries at 0 are first raised.
        exponent = self.q - 1
        power = np.exp(exponent * np.log(np.maximum(x, self._smallest_entry)))
        power = power - shift * (exponent / self.q)
        power = np.minimum(np.maximum(power, self._least_power), self._greatest_power)
        y = np.exp(np.log(power) / exponent)
        if self.q > 1:
            y[power <= self._least_power] = 0.0  # These steps end on the edge of the domain.
        return y

    def __repr__(self) -> str:
        return f"Tsallis({self.space!r}, {self.q:g})"
