"""The comparison of a hand-written gradient with the true one.

At each point, an entry g of the gradient is compared with a reference slope r: sympy's derivative of a
formula, or a difference quotient of a callable. The entry is wrong if |g - r| is larger than both

    a relative tolerance, plus the uncertainty of r, plus the rounding of the largest slope, and
    the rounding of the terms that may have cancelled in g.

The second bound takes more work, so it is computed only for an entry that exceeds the first.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Unchecked, as_count, as_vector
from spaces.numerics.callables import call, show
from spaces.numerics.errors import InputError
from spaces.numerics.sampler import Sampler
from vqep.verification.gradients.callables import UserFunction, gradient_entries, guess_dimension, is_callable
from vqep.verification.gradients.taylor import Magnitude, Reference, Slopes, secant_magnitude, taylor_slopes

if TYPE_CHECKING:
    import sympy

# The number of random points at which the gradient is compared. A wrong formula is wrong almost everywhere in
# its branch, so a few points of each size are enough.
_POINTS = 12
# How often each range of entries is drawn from at most, for a function that is defined at few of the points.
_ROUNDS = 30
_LARGEST_SEED = 2**63
# An entry has to agree to nine digits, which leaves the other seven of a float to the user's rounding.
_RELATIVE_TOLERANCE = 1e-9
# Any entry may be off by this share of the largest, as when all come from one product with a matrix.
_SHARE_OF_LARGEST_SLOPE = 1e-14
# Some hundreds of roundings, which a correct gradient may suffer relative to the terms that cancel in it.
_CANCELLATION_ROUNDING = 1e-13
# Keeps the relative error from being 0/0 where both values are 0.
_LEAST_SIZE = 1e-300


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
        if self.method == "sympy":
            source = "sympy"
        else:
            source = "a Taylor test"
        if self.ok:
            verdict = f"agrees with {source}"
        else:
            verdict = "is wrong"
        return (
            f"The gradient {verdict}. The worst entry is number {self.component + 1}, at {show(self.point)}: "
            f"it is {self.given:.15g}, and {source} gives {self.expected:.15g}."
        )


def check_gradient(
    expression: Unchecked,
    gradient: Unchecked,
    *,
    at: ArrayLike | None = None,
    n: int | None = None,
    parameters: Mapping[str, Unchecked] | None = None,
    space: BanachSpace | None = None,
    seed: int = 0,
) -> GradientCheck:
    """Compare a gradient with the true one, at seeded points where the function is defined.

    Further points are sought in each branch of a formula that those miss. At a kink, any slope between
    the two one-sided ones is accepted.

    Args:
        expression: a formula in x1..xn, a sympy expression, or a callable of x, which gets a Taylor test.
            The variables of a sympy expression with other names are taken in alphabetical order, and
            then by their numbers, so that u2 comes before u10.
        gradient: a callable of x, or formulas.
        at: the point, or points one a row, to compare at instead.
        n: the number of variables, where nothing else shows it.
        parameters: the values of other names in the formulas.
        space: the gradient is a dual element of this space, whose `norm`, `dot` and `J` the formulas use;
            plain partial derivatives if left out.
        seed: the seed of the points.

    Returns:
        The comparison of the entry that agrees worst, at the point where it does so.
    """
    for name, value, kind in (("space", space, BanachSpace), ("parameters", parameters, Mapping)):
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}, not {value!r}.")
    if parameters is None:
        parameters = {}
    if space is not None:
        n = space.n
    elif n is not None:
        n = as_count(n, "n")

    if at is None:
        comparison = _comparison_for(expression, gradient, n, parameters, space)
        sampler = Sampler(as_count(seed, "seed", least=0, most=_LARGEST_SEED))
        checks = _checks_at_sampled_points(comparison, sampler)
        where = "any sampled point. Give some with at="
    else:
        points = _read_points(at, n)
        n = as_count(points[0].size, "The length of at")
        comparison = _comparison_for(expression, gradient, n, parameters, space)
        checks = list(comparison.at(points))
        where = "the given points"
    if not checks:
        raise InputError(f"The function has no finite value and slopes at {where}.")
    # A fault comes before any agreement, even one whose error is larger but excused.
    return max(checks, key=lambda check: (not check.ok, check.error))


@dataclass(frozen=True)
class _Comparison:
    """A gradient, with all that is needed to compare it with the true one at a point.

    Attributes:
        gradient: the user's gradient, as a callable.
        reference: gives the true slopes.
        magnitude: gives the size of the terms that may cancel in a slope.
        method: as in `GradientCheck`.
        n: the number of variables.
        space: the space of which the gradient is a dual element, or None for plain partial derivatives.
        formulas: the function and the entries of the gradient, as far as they are formulas with branches to
            be visited.
    """

    gradient: UserFunction
    reference: Reference
    magnitude: Magnitude
    method: str
    n: int
    space: BanachSpace | None
    formulas: Sequence["sympy.Expr"] = ()

    def at(self, points: Iterable[Array]) -> Iterator[GradientCheck]:
        """The worst entry at each of the points where the function has slopes."""
        for x in points:
            with np.errstate(all="ignore"):
                slopes = self.reference(x)
                if not np.isfinite(slopes.expected + slopes.uncertainty).all():
                    continue
                check = self._worst_entry(x, slopes)
            yield check

    def _worst_entry(self, x: Array, slopes: Slopes) -> GradientCheck:
        """The wrong entry with the largest relative error at x. If none is wrong, the least accurate one."""
        expected, uncertainty = slopes
        given = gradient_entries(call(self.gradient, "The gradient", x), self.n)
        if self.space is not None:
            given = self.space.to_partials(given)
        size = np.maximum(np.abs(expected), np.abs(given)) + _LEAST_SIZE
        # An entry that is not finite is infinitely wrong.
        errors = np.nan_to_num(np.abs(given - expected) / size, nan=np.inf)
        absolute_tolerance = uncertainty + _SHARE_OF_LARGEST_SLOPE * np.abs(expected).max()
        is_suspect = (errors > _RELATIVE_TOLERANCE + absolute_tolerance / size) | np.isinf(errors)

        def outcome(ok: bool, i: int) -> GradientCheck:
            return GradientCheck(ok, i, x, float(given[i]), float(expected[i]), float(errors[i]), self.method)

        # Formulas that are identical can differ only by rounding.
        if self.method != "identity":
            worst_first = np.argsort(-errors).tolist()
            for i in worst_first:
                if is_suspect[i] and not self._is_cancellation(errors[i] * size[i], x, i):
                    return outcome(False, i)
        return outcome(True, int(np.argmax(errors)))

    def _is_cancellation(self, difference: float, x: Array, i: int) -> bool:
        """Whether rounding explains this difference in the entry i. If either number is NaN, it does not.

        A small slope may be the difference of large numbers, as 1 - tanh(x)^2 is, and shares their error.
        """
        return difference <= _CANCELLATION_ROUNDING * self.magnitude(x, i)


def _read_points(at: ArrayLike, n: int | None) -> list[Array]:
    """The points that the user gave: one vector, or a table with a point in each row."""
    table = np.array(at, dtype=object)
    is_table = table.ndim == 2 and table.size > 0
    # A single column is one point, unless the function is known to have one variable.
    if is_table and (table.shape[1] > 1 or n == 1):
        return [as_vector(row, "at", n) for row in table.tolist()]
    return [as_vector(at, "at", n)]


def _random_points(n: int, sampler: Sampler) -> Iterator[Array]:
    """Points of several sizes and signs in turn, so that some lie in the domain of most functions."""
    # The entries of a point from the third range add up to less than 1, as log(1 - sum(x)) needs.
    ranges = [(0.1, 2), (-3, 3), (0, 1 / n), (-10, 10), (-1, 1), (1, 100), (-2, 0)]
    for _ in range(_ROUNDS):
        for low, high in ranges:
            yield sampler.uniform(low, high, n)


def _checks_at_sampled_points(comparison: _Comparison, sampler: Sampler) -> list[GradientCheck]:
    """The comparisons at random points, and at further points in the branches that those miss."""
    checks = list(islice(comparison.at(_random_points(comparison.n, sampler)), _POINTS))
    if checks and comparison.formulas:
        # This loads sympy, which a check of two callables does not need.
        from vqep.verification.gradients.branches import points_in_branches

        visited = [check.point for check in checks]
        checks += comparison.at(points_in_branches(comparison.formulas, visited, sampler))
    return checks


def _comparison_for(
    function: Unchecked,
    gradient: Unchecked,
    n: int | None,
    parameters: Mapping[str, Unchecked],
    space: BanachSpace | None,
) -> _Comparison:
    """Read the user's input, and choose the reference: sympy's if the function is a formula."""
    if is_callable(function) and is_callable(gradient):
        if n is None:
            n = guess_dimension(gradient, function)
        return _Comparison(gradient, taylor_slopes(function), secant_magnitude(function), "taylor", n, space)

    # These load sympy, which a check of two callables does not need.
    from vqep.verification.gradients.formulas import read_formulas
    from vqep.verification.gradients.symbolic import as_callable, identical, sympy_slopes, term_magnitude

    function, gradient, n, graphs = read_formulas(function, gradient, n, parameters, space)
    if is_callable(gradient):
        evaluate = gradient
        gradient_formulas = []
    else:
        evaluate = as_callable(gradient)
        gradient_formulas = gradient
    if is_callable(function):
        reference = taylor_slopes(function)
        return _Comparison(
            evaluate, reference, secant_magnitude(function), "taylor", n, space, gradient_formulas
        )

    # In a space the gradient is a dual element, which need not be the list of the partial derivatives.
    if space is None and not is_callable(gradient) and identical(function, gradient_formulas):
        method = "identity"
        # Identical formulas agree in every branch, so none has to be visited.
        formulas = []
    else:
        method = "sympy"
        formulas = [function, *gradient_formulas]
    reference = sympy_slopes(function, n)
    return _Comparison(evaluate, reference, term_magnitude(function, graphs), method, n, space, formulas)
