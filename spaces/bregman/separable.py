"""Generators that are a weighted sum of one function of each coordinate."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature
from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array, Index, as_number
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from spaces.numerics.remainders import entropy_remainder, log_remainder, power_remainder
from spaces.prox.geometry import BoxProx
from spaces.sets.region import Region

_TINY, _HUGE = 1e-300, 1e60  # Where a minimiser would underflow, or lie at infinity, these stand for it.
_BELOW_ONE = 1 - 2.0**-53


class Separable(Generator):
    """g = the sum of w h(x) over the space's weights w. A subclass gives h, entry by entry.

    Attributes:
        slopes: the ends of the range of h'.
    """

    positive = keeps_signs = True
    slopes = -np.inf, np.inf

    def __init__(self, space: BanachSpace) -> None:
        super().__init__(space)
        self._weights = self.space.weights

    @abstractmethod
    def _value(self, x: Array) -> Array:
        """h(x), up to the ends of its domain."""

    @abstractmethod
    def _slope(self, x: Array) -> Array:
        """h'(x)."""

    @abstractmethod
    def _second(self, x: Array) -> Array:
        """h''(x), kept finite and positive."""

    @abstractmethod
    def remainders(self, y: Array, x: Array) -> Array:
        """h(y) - h(x) - h'(x) (y - x)."""

    @abstractmethod
    def _moved(self, x: Array, fall: Array) -> Array:
        """The y inside the domain with h'(y) = h'(x) - fall, or as near to that as can be."""

    def _conjugate(self, u: Array) -> Array:
        """The supremum of u t - h(t), for u within `slopes`."""
        return u * (x := self._preimage(u)) - self._value(x)

    def _preimage(self, u: Array) -> Array:
        return self._moved(self.center, self._slope(self.center) - u)

    def _is_defined(self, x: Array) -> bool:
        return bool(self.ends[0] <= x.min() and x.max() <= self.ends[1])

    def inside(self, y: Array) -> bool:
        low, high = self.ends
        return bool(low < y.item(y.argmin()) and y.item(y.argmax()) < high)

    @np.errstate(divide="ignore")
    def value(self, x: ArrayLike) -> float:
        point = self.space.vector(x)
        return float(self._weights @ self._value(point)) if self._is_defined(point) else np.inf

    def partials(self, y: Array) -> Array:
        return self._weights * self._slope(y)

    @np.errstate(divide="ignore")
    def divergence(self, y: Array, x: Array) -> float:
        return float(self._weights @ self.remainders(y, x)) if self._is_defined(y) else np.inf

    def curvature(self, y: Array) -> Curvature:
        return self._weights * self._second(y), y, 0.0

    def box_prox(self, x: Array, region: Region) -> BoxProx:
        return lambda slope: region.clip(self._moved(x, slope / self._weights))

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        if (u := self._within_slopes(xi)) is None:
            raise InputError(f"{show(self.space.vector(xi))} is not a gradient of {self!r} at any point.")
        return self._preimage(u)

    @np.errstate(over="ignore")
    def conjugate(self, xi: ArrayLike) -> float:
        u = self._within_slopes(xi)
        return np.inf if u is None else float(self._weights @ self._conjugate(u))

    def _within_slopes(self, xi: ArrayLike) -> Array | None:
        u = self.space.to_partials(xi) / self._weights
        return u if self.slopes[0] < u.min() and u.max() < self.slopes[1] else None


def _x_log_x(x: Array) -> Array:
    return x * np.log(x + (x == 0))


class Entropy(Separable):
    """g = sum of w x log x over the space's weights w; its distance is Kullback and Leibler's."""

    def _value(self, x: Array) -> Array:
        return _x_log_x(x)

    def _slope(self, x: Array) -> Array:
        return np.log(x) + 1

    def _second(self, x: Array) -> Array:
        return 1 / np.maximum(x, 1e-200)

    def remainders(self, y: Array, x: Array) -> Array:
        return entropy_remainder(y, x, y - x)

    def _moved(self, x: Array, fall: Array) -> Array:
        return np.maximum(x * np.exp(np.minimum(-fall, 300 - np.log(np.maximum(x, 1e-170)))), _TINY)

    def _conjugate(self, u: Array) -> Array:
        return np.exp(u - 1)

    def on_simplex(self, x: Array, slope: Array, at: Index, total: float) -> Array | None:
        if np.ptp(weights := self._weights[at]):
            return None
        logs = np.log(x[at]) - slope[at] / weights
        y = np.exp(logs - logs.max())
        return np.maximum(y * (total / y.sum()), _TINY)


class Burg(Separable):
    """g = -sum of w log x over the space's weights w; its distance is Itakura and Saito's."""

    slopes = -np.inf, 0.0

    def _value(self, x: Array) -> Array:
        return -np.log(x)

    def _slope(self, x: Array) -> Array:
        return -1 / x

    def _second(self, x: Array) -> Array:
        return np.maximum(x, 1e-100) ** -2

    def remainders(self, y: Array, x: Array) -> Array:
        return log_remainder(y, x)

    def _moved(self, x: Array, fall: Array) -> Array:
        return x / np.maximum(1 + x * fall, 1 / _HUGE)

    def _preimage(self, u: Array) -> Array:
        return -1 / u


class FermiDirac(Separable):
    """g = sum of w (x log x + (1 - x) log(1 - x)) over the space's weights w, for entries between 0 and 1."""

    ends = 0.0, 1.0

    def _value(self, x: Array) -> Array:
        return _x_log_x(x) + (1 - x) * np.log1p(-x * (x < 1))

    def _slope(self, x: Array) -> Array:
        return np.log(x / (1 - x))

    def _second(self, x: Array) -> Array:
        return 1 / np.maximum(x * (1 - x), 1e-200)

    def remainders(self, y: Array, x: Array) -> Array:
        return entropy_remainder(y, x, y - x) + entropy_remainder(1 - y, 1 - x, x - y)

    def _moved(self, x: Array, fall: Array) -> Array:
        y = x / (x + (1 - x) * np.exp(np.minimum(fall, 700)))
        return np.minimum(np.maximum(y, _TINY), _BELOW_ONE)

    def _conjugate(self, u: Array) -> Array:
        return np.logaddexp(0, u)


def _cosine(x: Array) -> Array:
    return np.sqrt((1 - x) * (1 + x))


class Hellinger(Separable):
    """g = -sum of w sqrt(1 - x^2) over the space's weights w, for entries between -1 and 1."""

    positive, ends = False, (-1.0, 1.0)

    def _value(self, x: Array) -> Array:
        return -_cosine(x)

    def _slope(self, x: Array) -> Array:
        return x / _cosine(x)

    def _second(self, x: Array) -> Array:
        return _cosine(x) ** -3

    def remainders(self, y: Array, x: Array) -> Array:
        return (y - x) ** 2 / (_cosine(x) * (1 - x * y + _cosine(x) * _cosine(y)))

    def _moved(self, x: Array, fall: Array) -> Array:
        u = np.minimum(np.maximum(x / _cosine(x) - fall, -3e7), 3e7)  # Further out, y would round to an end.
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
        self.slopes = -np.inf, 1 / (1 - self.q) if self.q < 1 else np.inf
        # The extreme points whose powers q - 1 neither overflow nor underflow, and those powers.
        self._smallest, largest = (end ** (1 / max(self.q - 1, 1)) for end in (1e-200, _HUGE))
        self._least, self._most = sorted(end ** (self.q - 1) for end in (self._smallest, largest))

    def inside(self, y: Array) -> bool:
        return super().inside(y) if self.q < 1 else self._is_defined(y)

    def _value(self, x: Array) -> Array:
        return (x**self.q - x) / (self.q - 1)

    def _slope(self, x: Array) -> Array:
        return (self.q * x ** (self.q - 1) - 1) / (self.q - 1)

    def _second(self, x: Array) -> Array:
        return self.q * np.maximum(np.maximum(x, 1e-100) ** (self.q - 2), 1e-100)

    def remainders(self, y: Array, x: Array) -> Array:
        return power_remainder(self.q, x, y - x) / abs(self.q - 1)

    def _moved(self, x: Array, fall: Array) -> Array:
        a = self.q - 1  # Powers go by logarithms, which is faster, so entries at 0 are first raised.
        base = np.exp(a * np.log(np.maximum(x, self._smallest))) - fall * (a / self.q)
        y = np.exp(np.log(np.minimum(np.maximum(base, self._least), self._most)) / a)
        return y if a < 0 else np.multiply(y, base > self._least, out=y)

    def __repr__(self) -> str:
        return f"Tsallis({self.space!r}, {self.q:g})"
