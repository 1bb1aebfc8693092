"""A Bregman generator written as a sympy expression.

sympy gives the first two derivatives, and everything else is found numerically. There are two cases.

An expression h in one symbol gives the separable g(x) = sum of w h(x). Its domain is an interval, which is
found by testing a grid of numbers and bisecting at both ends. A prox step within bounds solves
w h'(y) = w h'(x) - slope by one root search over all entries at once.

An expression in x1..xn is g itself. A point of its domain is found by trial, and its prox steps are left to
the general solvers.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace, Curvature
from spaces.bregman.generators import FAR_AWAY, Generator
from spaces.numerics.arrays import Array, Index
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import compact, times, to_dense
from spaces.numerics.roots import monotone_roots
from spaces.numerics.sampler import Sampler
from spaces.prox.geometry import BoxProx
from spaces.prox.subproblem import TINY
from spaces.sets.region import Region

if TYPE_CHECKING:
    from sympy import Expr

# The grid on which the domain of h is sought. Neighbours differ by 0.2%, so a narrower gap can be missed.
_GRID_SIZES = np.geomspace(1e-9, 1e9, 20_001)
_GRID = np.concatenate([-_GRID_SIZES[::-1], [0.0], _GRID_SIZES])
# A curvature may be negative by this share of its own terms, a generous allowance for their rounding.
_CONVEXITY_TOLERANCE = 1e-9
# Enough halvings to get from 1 to the smallest float.
_MOST_BISECTIONS = 1100
# The bisection comes no nearer to 0 than this, since floats soon lose digits below it.
_SMALLEST_END = 1e-300
# An end nearer to 0 than this is 0. The bisection may stop this early, where a square underflows.
_ZERO_END = 1e-150
# If h exceeds this at an end, the end marks only the overflow of h, and the domain goes on.
_NEAR_OVERFLOW = 1e290
# A search that runs off to infinity ends near FAR_AWAY, so a number beyond this counts as infinite.
_AT_INFINITY = FAR_AWAY / 2

# The random points among which one of the domain is sought. These are rules of thumb: most entries are
# positive, as most domains are, and their sizes spread over a few powers of ten about 1.
_RANDOM_TRIALS = 3000
_TRIAL_SIGNS = (-1, 1, 1)
_TRIAL_DECADES = 0.7

# It stands for an infinite second derivative: huge, and yet an entry of size 1 is not lost beside it.
_INFINITE_CURVATURE = 1e14
# A distance below this share of 1 + the sizes of its terms may have lost six digits to cancellation, and is
# integrated instead. The 1 allows for cancellation within the expression itself, as in cosh(t) - 1.
_CANCELLATION = 1e-6
# The rule is exact up to degree 15. That is ample over a short step, but not where the curvature changes by
# orders of magnitude, as it can between two points that are both near 0. There the step is split.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_QUADRATURE_ERROR = 1e-10  # The share of the integral by which halving may still change it.
_MOST_SPLITS = 60  # This resolves a curvature that changes over as short a share of the step as a float can.


class _Compiled(NamedTuple):
    """The expression and its derivatives as numpy functions, with one argument for each symbol.

    `second_terms` is the size of the terms that are added to form h'', or the trace of the Hessian.
    """

    value: Callable[..., Array]
    first: Callable[..., Array]
    second: Callable[..., Array]
    second_terms: Callable[..., Array]


class _Panel(NamedTuple):
    """A part start <= s <= end of a step, its integral, and how much halving the part changed that."""

    error: float
    integral: float
    start: float
    end: float


class _Interval(NamedTuple):
    """The least and the greatest number found in the domain of h, and a number well between them."""

    low: float
    high: float
    center: float


class SymbolicGenerator(Generator):
    """g as a strictly convex sympy expression, differentiated by sympy.

    The expression is in the symbols x1..xn, or in one symbol of another name: then g is the sum of that
    function of each coordinate, under the space's weights. Its domain is where its derivatives are finite;
    for one symbol, the interval nearest to 1 on which the function is also convex.

    Attributes:
        expression: the sympy expression.
    """

    def __init__(self, space: BanachSpace, expression: Expr) -> None:
        import sympy

        super().__init__(space)
        if not isinstance(expression, sympy.Expr):
            raise InputError(f"A SymbolicGenerator needs a sympy expression, not {expression!r}.")
        names = {str(symbol) for symbol in expression.free_symbols}
        # In several dimensions, x1 alone means the first coordinate, and the others are then missing.
        self._separable = len(names) == 1 and (space.n == 1 or names != {"x1"})
        if self._separable:
            self._names = sorted(names)
        else:
            self._names = [f"x{i + 1}" for i in range(space.n)]
        if names != set(self._names):
            raise InputError(
                f"The generator must be in one symbol or in x1..x{space.n}, not in {sorted(names)}."
            )
        self.expression = expression
        self.center  # noqa: B018 (The search for it refuses an expression that is nowhere convex.)

    def __getstate__(self) -> dict[str, object]:
        # Compiled functions cannot be pickled. A copy compiles its own when it needs them.
        return {name: value for name, value in self.__dict__.items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> _Compiled:
        """h, h' and h'' if g is separable; otherwise g, its partial derivatives and its Hessian."""
        import sympy

        # sympy differentiates abs only for symbols that are known to be real.
        variables = [sympy.Dummy(real=True) for _ in self._names]
        variable_named = dict(zip(self._names, variables))
        replacements = {symbol: variable_named[str(symbol)] for symbol in self.expression.free_symbols}
        function = self.expression.xreplace(replacements)

        first = sympy.Matrix([function]).jacobian(variables)
        # The derivative of sign is a Dirac delta, which numpy lacks and which is 0 almost everywhere.
        second = first.jacobian(variables).replace(sympy.DiracDelta, lambda *_: 0)
        forms = [function, list(first), second]
        if self._separable:
            forms = [function, first[0], second[0]]
        forms.append(_size_of_terms(second.trace()))
        compiled = [sympy.lambdify(variables, form, ["scipy", "numpy"]) for form in forms]
        return _Compiled(*compiled)

    @np.errstate(all="ignore")
    def _evaluate(self, function: Callable[..., Array], y: Array) -> Array:
        """One of the compiled functions at y. If g is separable, this is its weighted value at each entry."""
        if self._separable:
            return self.space.weights * function(y)
        return np.array(function(*y), dtype=float)

    @np.errstate(all="ignore")
    def _is_convex_at(self, t: Array) -> Index:
        """A mask of the numbers t at which h and h' are finite, and h'' is not negative."""
        # A constant derivative comes back as one number, which adding zeros makes an array.
        zeros = 0 * t
        value = self._compiled.value(t) + zeros
        slope = self._compiled.first(t) + zeros
        second = self._compiled.second(t) + zeros
        # An h'' that is NaN, as that of |t|^1.5 can be at 0, does not count as negative.
        is_concave = second < -_CONVEXITY_TOLERANCE * self._compiled.second_terms(t) - TINY
        return np.isfinite(value) & np.isfinite(slope) & ~is_concave

    @cached_property
    def _interval(self) -> _Interval:
        """The interval nearest to 1 on which h is convex, with a finite slope."""
        inner, outer = self._bracket_ends()
        for _ in range(_MOST_BISECTIONS):
            middle = (inner + outer) / 2
            is_valid = self._is_convex_at(middle) & (abs(middle) > _SMALLEST_END)
            inner = np.where(is_valid, middle, inner)
            outer = np.where(is_valid, outer, middle)
            resolution = np.maximum(np.spacing(abs(inner)), _SMALLEST_END)
            if (abs(outer - inner) <= resolution).all():
                break

        # The centre is the number nearest to 1 that is at least 1 from both ends, or else the midpoint.
        low, high = inner.tolist()
        margin = min(1.0, (high - low) / 2)
        return _Interval(low, high, float(np.clip(1.0, low + margin, high - margin)))

    def _bracket_ends(self) -> tuple[Array, Array]:
        """Brackets of the two ends of the domain of h, from the run of valid grid points nearest to 1.

        Returns:
            The first and the last point of that run, and the two points just outside it.
        """
        is_valid = self._is_convex_at(_GRID)
        # The run must hold a point of positive curvature. That of a concave h can vanish or underflow.
        with np.errstate(all="ignore"):
            noise = _CONVEXITY_TOLERANCE * self._compiled.second_terms(_GRID)
            (curved,) = np.nonzero(is_valid & (self._compiled.second(_GRID) > noise))
        (invalid,) = np.nonzero(~is_valid)
        if not curved.size:
            raise InputError(
                f"{self.expression} is not convex, with a finite slope and a positive second derivative, on "
                "any interval. A generator must be strictly convex, as t**2 and t*log(t) are."
            )
        start = curved[abs(_GRID[curved] - 1).argmin()]
        before = invalid[invalid < start].max(initial=-1)
        after = invalid[invalid > start].min(initial=_GRID.size)

        inner = _GRID[[before + 1, after - 1]]
        # Where the run reaches the end of the grid, the domain may go on for ever.
        outer = np.array([-FAR_AWAY, FAR_AWAY])
        if before >= 0:
            outer[0] = _GRID[before]
        if after < _GRID.size:
            outer[1] = _GRID[after]
        return inner, outer

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The ends of the domain of h if g is separable; otherwise they are infinite."""
        if not self._separable:
            return super().ends
        found = np.array([self._interval.low, self._interval.high])
        with np.errstate(all="ignore"):
            overflows = self._compiled.value(found) > _NEAR_OVERFLOW  # cosh does so at about 710.
        is_unbounded = (abs(found) > _AT_INFINITY) | overflows
        ends = np.where(is_unbounded, [-np.inf, np.inf], found)
        ends[abs(found) < _ZERO_END] = 0.0
        low, high = ends.tolist()
        return low, high

    @cached_property
    def center(self) -> Array:
        """A point of the domain, found by trial."""
        n = self.space.n
        if self._separable:
            return np.full(n, self._interval.center)

        # Points with equal entries come first. 0.5 / n suits domains such as the simplex and the unit ball.
        trials = [np.full(n, entry) for entry in (1.0, 0.5 / n, 0.0, -0.5 / n, -1.0)]
        sampler = Sampler()
        signs = sampler.choice(_TRIAL_SIGNS, (_RANDOM_TRIALS, n))
        sizes = 10 ** sampler.normal(0, _TRIAL_DECADES, (_RANDOM_TRIALS, n))
        trials.extend(signs * sizes)
        for point in trials:
            if self.inside(point) and not self._bends_down_at(point):
                return point
        raise InputError(
            f"No point was found at which {self.expression} has finite derivatives and is convex."
        )

    def _bends_down_at(self, y: Array) -> bool:
        """Whether the Hessian of an expression in x1..xn has an eigenvalue below 0, beyond rounding."""
        H, _, _ = self.curvature(y)
        noise = _CONVEXITY_TOLERANCE * self._evaluate(self._compiled.second_terms, y)
        return bool(np.linalg.eigvalsh(to_dense(H)).min() < -noise)

    def value(self, x: ArrayLike) -> float:
        point = self.space.vector(x)
        total = float(self._evaluate(self._compiled.value, point).sum())
        if np.isnan(total):
            return np.inf  # A convex function is infinite outside its domain.
        return total

    def partials(self, y: Array) -> Array:
        return self._evaluate(self._compiled.first, y)

    def curvature(self, y: Array) -> Curvature:
        H = self._evaluate(self._compiled.second, y)
        H = np.nan_to_num(H, nan=0.0, posinf=_INFINITE_CURVATURE)
        return compact(H), y, 0.0

    def inside(self, y: Array) -> bool:
        low, high = self.ends
        if not (low <= y.min() and y.max() <= high):
            return False
        return bool(np.isfinite(self.partials(y)).all()) and self.value(y) < np.inf

    def box_prox(self, x: Array, region: Region) -> BoxProx | None:
        if not self._separable:
            return None
        slope_at_x = self.partials(x)
        low = region.clip(np.full(x.size, self._interval.low))
        high = region.clip(np.full(x.size, self._interval.high))
        slope_at_low = self.partials(low)
        slope_at_high = self.partials(high)

        def step(slope: Array) -> Array:
            """The y between low and high whose partial derivatives are nearest to g'(x) - slope."""
            target = slope_at_x - slope

            def residual_and_derivative(y: Array) -> tuple[Array, Array]:
                return self.partials(y) - target, self._evaluate(self._compiled.second, y)

            # An entry whose target is out of reach starts at that end, where its search stops at once.
            start = np.where(target >= slope_at_high, high, region.clip(x))
            start = np.where(target <= slope_at_low, low, start)
            return monotone_roots(residual_and_derivative, start, low, high)

        return step

    def inverse_gradient(self, xi: ArrayLike) -> Array:
        x = super().inverse_gradient(xi)
        if abs(x).max() > _AT_INFINITY:
            raise InputError(f"{show(self.space.vector(xi))} is not a gradient of {self!r} at any point.")
        return x

    def conjugate(self, xi: ArrayLike) -> float:
        maximiser = super().inverse_gradient(xi)
        if abs(maximiser).max() > _AT_INFINITY:
            return np.inf
        return self.space.pair(maximiser, xi) - self.value(maximiser)

    def divergence(self, y: Array, x: Array) -> float:
        """D(y, x) = g(y) - g(x) - g'(x) @ (y - x); where that cancels, an integral of the Hessian H of g."""
        step = y - x
        terms = (self.value(y), -self.value(x), -float(self.partials(x) @ step))
        distance = sum(terms)
        size_of_terms = sum(abs(term) for term in terms)
        if distance >= _CANCELLATION * (1 + size_of_terms):
            return distance

        # Taylor's remainder keeps its digits. The panel with the largest error is halved until all is well.
        panels = [self._panel(x, step, 0.0, 1.0)]
        for _ in range(_MOST_SPLITS):
            integral = sum(panel.integral for panel in panels)
            if not sum(panel.error for panel in panels) > _QUADRATURE_ERROR * abs(integral):
                break  # NaN ends here too.
            if distance > _CANCELLATION * size_of_terms:
                return distance  # It is small only because its terms are, and the step is not short.
            worst = max(panels)
            panels.remove(worst)
            middle = (worst.start + worst.end) / 2
            panels += [self._panel(x, step, worst.start, middle), self._panel(x, step, middle, worst.end)]
        return max(integral, 0.0)

    def _panel(self, x: Array, step: Array, start: float, end: float) -> _Panel:
        """Integrate over a part of the step in two halves, and compare that with doing so in one piece."""
        middle = (start + end) / 2
        halves = self._remainder(x, step, start, middle) + self._remainder(x, step, middle, end)
        return _Panel(abs(halves - self._remainder(x, step, start, end)), halves, start, end)

    def _remainder(self, x: Array, step: Array, start: float, end: float) -> float:
        """The integral of (1 - s) step @ H(x + s step) @ step over start <= s <= end, by Gauss's rule."""
        half_width = (end - start) / 2
        shares = start + half_width * (_GAUSS_NODES + 1)  # The rule's nodes are on [-1, 1].
        curvatures = []
        for s in shares:
            H, _, _ = self.curvature(x + s * step)
            curvatures.append(step @ times(H, step))
        return half_width * float((_GAUSS_WEIGHTS * (1 - shares)) @ curvatures)

    def __repr__(self) -> str:
        return f"SymbolicGenerator({self.space!r}, {self.expression})"


def _size_of_terms(expression: Expr) -> Expr:
    """The expression with each term of its sums made positive, to which its rounding is relative."""
    import sympy

    if expression.is_Add or expression.is_Mul:
        return expression.func(*[_size_of_terms(argument) for argument in expression.args])
    if isinstance(expression, sympy.Piecewise):
        return sympy.Piecewise(*[(_size_of_terms(piece), condition) for piece, condition in expression.args])
    return sympy.Abs(expression, evaluate=False)
