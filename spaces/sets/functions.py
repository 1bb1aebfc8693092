"""Convex functions of y, in the forms that the routes, which are the solvers of prox steps, can use.

A function gives its value, a subgradient and its second derivatives. It also tells its structure (whether
it has kinks, whether it is polyhedral), by which a route is chosen. At any point y, it has three
underestimates that touch it there, up to the error of any finite differences:

    tangent    f(y) + s @ (. - y), where s = partials(y);
    cut        the same, but safe where s comes from finite differences across a kink;
    minorant   a smooth convex function, which keeps what curvature it can.

Derivatives here are plain partial derivatives; `Space.from_partials` turns them into gradients.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from spaces.backends import cvxpy_values
from spaces.backends.cvxpy_models import Builder
from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.differences import has_kink_near, jacobian, lower_tangent
from spaces.numerics.matrices import add, compact, norm2, times


class Function(ABC):
    """A convex function. A subclass implements `value` and `partials`; the rest has defaults.

    Attributes:
        parts: the functions that it is built from. By default it takes its structure from them.
    """

    parts: Sequence[Function] = ()

    @property
    def has_kinks(self) -> bool:
        """Whether a maximum, a sum of norms or a cvxpy term is part of it."""
        return any(part.has_kinks for part in self.parts)

    @property
    def uses_cvxpy(self) -> bool:
        """Whether a cvxpy term is part of it."""
        return any(part.uses_cvxpy for part in self.parts)

    @property
    def is_opaque(self) -> bool:
        """Whether second derivatives come from differences, which are slow and may hide a kink or noise."""
        return any(part.is_opaque for part in self.parts)

    @property
    def is_piecewise_smooth(self) -> bool:
        """Whether it is smooth, one cvxpy term, or the maximum of finitely many smooth functions."""
        return not self.has_kinks

    @property
    def is_polyhedral(self) -> bool:
        """Whether it is affine, or the maximum of finitely many affine functions."""
        return False

    @abstractmethod
    def value(self, y: Array) -> float:
        """The value at y."""

    @abstractmethod
    def partials(self, y: Array) -> Array:
        """The partial derivatives at y; at a kink, a subgradient."""

    def hessian(self, y: Array) -> Matrix | None:
        """The second derivatives at y (a vector for a diagonal), or None for zero."""
        differenced = jacobian(self.partials, y)
        # Finite differences are symmetric only up to their error.
        return compact((differenced + differenced.T) / 2)

    def blurs_kink(self, y: Array) -> bool:
        """Whether `partials` at y are finite differences across a kink, and so may be no subgradient."""
        return any(part.blurs_kink(y) for part in self.parts)

    def tangent(self, y: Array) -> Quadratic:
        """The affine function with this one's value and partial derivatives at y."""
        return Quadratic(None, self.partials(y), self.value(y), y)

    def cut(self, y: Array) -> Function:
        """A tangent at y, chosen with care to stay below this function where `blurs_kink` holds."""
        return self.tangent(y)

    def minorant(self, y: Array) -> Function:
        """A smooth convex function below this one that touches it at y."""
        return self.cut(y)

    def multiplier(self, y: Array, normal: Array) -> float:
        """The m >= 0 for which m times the gradient at y comes nearest to this outward normal."""
        slope = self.partials(y)
        length = norm2(slope)
        if length == 0:
            return 0.0
        # m = normal @ slope / length^2, in two divisions so that the square cannot overflow.
        component = float(normal @ (slope / length))
        return max(component / length, 0.0)

    def is_beside_kink(self, y: Array, radius: float) -> bool:
        """Whether a norm of an affine map in it vanishes within about this distance of y, but not at y.

        The curvature at y is then huge, and lasts only over that distance.
        """
        return any(part.is_beside_kink(y, radius) for part in self.parts)

    def opened_at_norms(self) -> Function:
        """The same function, as a sum that has any norms of affine maps in it as terms of their own."""
        return self

    def cancel(self, weight: float, other: Function, other_weight: float) -> tuple[Term, Term] | None:
        """What is left of weight * self and of other_weight * other, once the kinks that they share cancel.

        The first weight is positive and the second negative. Returns None if no shared kink is recognised.
        """
        return None


Term: TypeAlias = tuple[float, Function]
"""A weight, and the function that it multiplies."""


class Quadratic(Function):
    """r + c @ d + d @ Q @ d / 2, where d = y - center.

    Attributes:
        Q: the Hessian. It is a symmetric matrix, a vector for a diagonal, or None for an affine function.
        c: the partial derivatives at the centre.
        r: the value at the centre.
        center: the point about which the function is expanded; the origin if left out.
    """

    def __init__(self, Q: Matrix | None, c: Array, r: float = 0.0, center: Array | None = None) -> None:
        if center is None:
            center = np.zeros(c.size)
        self.Q = Q
        self.c = c
        self.r = r
        self.center = center

    @property
    def is_polyhedral(self) -> bool:
        return self.Q is None

    def value(self, y: Array) -> float:
        d = y - self.center
        if self.Q is None:
            return self.r + float(d.dot(self.c))
        return self.r + float(d.dot(self.c + 0.5 * times(self.Q, d)))

    def partials(self, y: Array) -> Array:
        # The slope is often asked for at the centre itself, where the product with Q can be saved.
        if self.Q is None or y is self.center:
            return self.c
        return self.c + times(self.Q, y - self.center)

    def hessian(self, y: Array) -> Matrix | None:
        return self.Q

    def minorant(self, y: Array) -> Function:
        return self


class Smooth(Function):
    """A function given by callables; missing derivatives come from finite differences.

    It may have kinks if `partials` gives a subgradient there, but `Maximum` makes them cheap and exact.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        partials: Callable[[Array], Array] | None = None,
        hessian: Callable[[Array], Matrix] | None = None,
    ) -> None:
        self._value = value
        self._partials = partials
        self._hessian = hessian

    @property
    def is_opaque(self) -> bool:
        return self._hessian is None

    def value(self, y: Array) -> float:
        return float(self._value(y))

    def partials(self, y: Array) -> Array:
        if self._partials is None:
            return jacobian(self._value, y)
        return self._partials(y)

    def hessian(self, y: Array) -> Matrix | None:
        if self._hessian is None:
            return super().hessian(y)
        return self._hessian(y)

    def blurs_kink(self, y: Array) -> bool:
        return self._partials is None and has_kink_near(self._value, y)

    def cut(self, y: Array) -> Quadratic:
        if self._partials is not None:
            return self.tangent(y)
        # A plane whose slope is differenced across a kink can rise above the function.
        slope, height = lower_tangent(self.value, y)
        return Quadratic(None, slope, height, y)


class Maximum(Function):
    """The largest of its pieces. Its derivatives at y are those of a piece that is largest there.

    Attributes:
        parts: the pieces.
        labels: a vector for each piece, or None. A subproblem reports the mean of the labels under the
            pieces' multipliers; in a scalarization, this gives the weights of the criteria.
        best: for a supremum over infinitely many pieces, the map from y to the piece that attains it and
            that piece's label. It is None if `parts` are all the pieces.
    """

    def __init__(
        self,
        pieces: Sequence[Function],
        labels: Sequence[Array] | None = None,
        best: Callable[[Array], tuple[Function, Array]] | None = None,
    ) -> None:
        self.parts = pieces
        self.labels = labels
        self.best = best

    @property
    def has_kinks(self) -> bool:
        return True

    @property
    def is_piecewise_smooth(self) -> bool:
        # The base class looks for kinks within the pieces, and does not count those between them.
        return self.best is None and not super().has_kinks

    @property
    def is_polyhedral(self) -> bool:
        return self.is_piecewise_smooth and all(piece.is_polyhedral for piece in self.parts)

    def active(self, y: Array) -> tuple[Function, Array | None]:
        """The piece that attains the maximum at y, and its label."""
        if self.best is not None:
            return self.best(y)
        index = int(np.argmax([piece.value(y) for piece in self.parts]))
        if self.labels is None:
            return self.parts[index], None
        return self.parts[index], self.labels[index]

    def value(self, y: Array) -> float:
        if self.best is None:
            return max(piece.value(y) for piece in self.parts)
        piece, _ = self.best(y)
        return piece.value(y)

    def partials(self, y: Array) -> Array:
        piece, _ = self.active(y)
        return piece.partials(y)

    def hessian(self, y: Array) -> Matrix | None:
        piece, _ = self.active(y)
        return piece.hessian(y)

    def minorant(self, y: Array) -> Function:
        piece, _ = self.active(y)
        return piece.minorant(y)

    def ratio_to(self, other: Function) -> float | None:
        """The r > 0 with other = r * self, piece by piece, for maxima of affine functions; else None."""
        if not (isinstance(other, Maximum) and self.is_polyhedral and other.is_polyhedral):
            return None
        first = self.parts[0]
        if not isinstance(first, Quadratic):
            return None
        y = first.center
        tables = []
        for maximum in (self, other):
            tables.append(np.array([np.r_[piece.partials(y), piece.value(y)] for piece in maximum.parts]))
        return common_ratio(*tables)

    def cancel(self, weight: float, other: Function, other_weight: float) -> tuple[Term, Term] | None:
        return cancel_multiple((weight, self), (other_weight, other), self.ratio_to(other))


class Sum(Function):
    """The weighted sum of its terms. `combine` builds one in its simplest form.

    Attributes:
        parts: the terms.
        weights: the factor of each term; 1 if left out.
    """

    def __init__(self, terms: Sequence[Function], weights: Sequence[float] | None = None) -> None:
        if weights is None:
            weights = [1.0] * len(terms)
        self.parts = terms
        self.weights = weights

    def value(self, y: Array) -> float:
        return sum(weight * term.value(y) for weight, term in zip(self.weights, self.parts))

    def partials(self, y: Array) -> Array:
        total = np.zeros(y.size)
        for weight, term in zip(self.weights, self.parts):
            total = total + weight * term.partials(y)
        return total

    def hessian(self, y: Array) -> Matrix | None:
        total = None
        for weight, term in zip(self.weights, self.parts):
            hessian = term.hessian(y)
            if hessian is not None:
                total = add(total, weight * hessian)
        return total

    def cut(self, y: Array) -> Function:
        return combine([term.cut(y) for term in self.parts], self.weights)

    def minorant(self, y: Array) -> Function:
        if min(self.weights) < 0:
            # A negative weight would turn a term's underestimate into an overestimate.
            return self.cut(y)
        return combine([term.minorant(y) for term in self.parts], self.weights)


class CvxpyFunction(Function):
    """A function that is written in cvxpy. It is taken to have kinks, and is left to a conic solver.

    Attributes:
        build: makes the function's cvxpy expression from a cvxpy expression y.
    """

    has_kinks = True
    uses_cvxpy = True
    is_piecewise_smooth = True

    def __init__(self, build: Builder) -> None:
        self.build = build

    def value(self, y: Array) -> float:
        return cvxpy_values.value(self.build, y)

    def partials(self, y: Array) -> Array:
        slope = cvxpy_values.gradient(self.build, y)
        if slope is None:  # cvxpy has no gradient for some atoms, nor on the edge of a domain.
            return jacobian(self.value, y)
        return slope

    def hessian(self, y: Array) -> Matrix | None:
        return None


def terms_of(function: Function, weight: float = 1.0) -> Iterable[tuple[float, Function]]:
    """The (weight, term) pairs of `weight` times a function.

    Nested sums are multiplied out, and their terms of weight 0 are left out.
    """
    if not isinstance(function, Sum):
        yield weight, function
        return
    for inner_weight, term in zip(function.weights, function.parts):
        if inner_weight != 0:
            yield from terms_of(term, weight * inner_weight)


def sum_of(terms: Sequence[tuple[float, Function]]) -> Function:
    """The `Sum` of these (weight, term) pairs."""
    return Sum([term for _, term in terms], [weight for weight, _ in terms])


def combine(functions: Sequence[Function], weights: Iterable[float]) -> Function:
    """The weighted sum of the functions, with all quadratic terms merged into one.

    A lone term of weight 1 is returned as it is, so that the routes can recognise its kind. A kink with a
    negative weight is cancelled against the same kink with a positive one. So 2 |y| - |y| shows as convex,
    as a criterion in the basis of a dual cone with negative entries must.
    """
    quadratic: Quadratic | None = None
    has_negative_term = False
    terms: list[tuple[float, Function]] = []
    for function, outer_weight in zip(functions, weights):
        for weight, term in terms_of(function, float(outer_weight)):
            if isinstance(term, Quadratic):
                quadratic = _add_quadratic(quadratic, weight, term)
            elif weight != 0:
                terms.append((weight, term))
                has_negative_term = has_negative_term or weight < 0
    if has_negative_term:
        terms = _with_kinks_cancelled(terms)
    if quadratic is not None:
        if not terms:
            return quadratic
        terms.append((1.0, quadratic))
    if len(terms) == 1:
        weight, term = terms[0]
        if weight == 1:
            return term
    return sum_of(terms)


def _with_kinks_cancelled(terms: Sequence[Term]) -> list[Term]:
    """The same sum, with each negative term cancelled against the positive ones as far as they reach."""
    left = list(terms)
    negative = [j for j, (weight, _) in enumerate(terms) if weight < 0]
    for j in negative:
        for i, (weight, term) in enumerate(left):
            other_weight, other = left[j]
            if other_weight == 0:
                break
            if weight > 0:
                remainders = term.cancel(weight, other, other_weight)
                if remainders is not None:
                    left[i], left[j] = remainders
    return [(weight, term) for weight, term in left if weight != 0]


def common_ratio(first: Array, second: Array) -> float | None:
    """The r > 0 for which second = r * first in each entry, up to rounding; None if there is none."""
    if first.shape != second.shape or not first.any():
        return None
    ratio = float(np.abs(second).sum() / np.abs(first).sum())
    if ratio > 0 and (np.abs(second - ratio * first) <= ROUNDING * np.abs(second)).all():
        return ratio
    return None


def cancel_multiple(positive: Term, negative: Term, ratio: float | None) -> tuple[Term, Term] | None:
    """`Function.cancel` where the second function is `ratio` times the first; None if there is no ratio."""
    if ratio is None:
        return None
    weight, function = positive
    other_weight, other = negative
    net = weight + ratio * other_weight
    if abs(net) <= ROUNDING * weight:
        net = 0.0
    return (max(net, 0.0), function), (min(net, 0.0) / ratio, other)


def _add_quadratic(total: Quadratic | None, weight: float, term: Quadratic) -> Quadratic:
    """total + weight * term, expanded about the centre of `total`. None stands for an empty total."""
    if term.Q is None or weight == 0:
        Q = None
    elif weight == 1:
        Q = term.Q  # The matrix may be large, so it is shared and not copied.
    else:
        Q = weight * term.Q
    if total is None:
        return Quadratic(Q, weight * term.c, weight * term.r, term.center)

    # About any point, a quadratic is given by its Hessian and by its value and slope at that point.
    center = total.center
    value = term.r
    if center is not term.center:
        value = term.value(center)
    slope = term.partials(center)
    return Quadratic(add(total.Q, Q), total.c + weight * slope, total.r + weight * value, center)
