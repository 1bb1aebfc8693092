"""Convex functions of y, in the forms that the subproblem routes can use.

Derivatives here are plain partial derivatives; `Space.from_partials` turns them into gradients.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from spaces.backends import cvxpy
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.differences import has_kink_near, jacobian, lower_tangent
from spaces.numerics.matrices import add, compact, norm2, times


class Function(ABC):
    """A convex function. `parts` are the functions that it is built from."""

    parts: Sequence[Function] = ()

    @property
    def has_kinks(self) -> bool:
        """Whether a maximum or a cvxpy term is part of it."""
        return any(part.has_kinks for part in self.parts)

    @property
    def uses_cvxpy(self) -> bool:
        """Whether a cvxpy term is part of it."""
        return any(part.uses_cvxpy for part in self.parts)

    @property
    def is_opaque(self) -> bool:
        """Whether second derivatives come from differences, which are dear, and may hide a kink or noise."""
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
        columns = jacobian(self.partials, y)
        return compact((columns + columns.T) / 2)

    def blurs_kink(self, y: Array) -> bool:
        """Whether the slopes at y are differences across a kink, and so belong to another function."""
        return any(part.blurs_kink(y) for part in self.parts)

    def tangent(self, y: Array) -> Quadratic:
        """An affine function below this one that touches it at y."""
        return Quadratic(None, self.partials(y), self.value(y), y)

    def cut(self, y: Array) -> Function:
        """`tangent`, with the care that it stays below where slopes are differences across a kink."""
        return self.tangent(y)

    def minorant(self, y: Array) -> Function:
        """A smooth convex function below this one that touches it at y."""
        return self.cut(y)

    def multiplier(self, y: Array, normal: Array) -> float:
        """The multiple of the gradient at y that comes nearest to this outward normal."""
        slope = self.partials(y)
        size = norm2(slope)
        return max(float(normal @ (slope / size)) / size, 0.0) if size else 0.0


class Quadratic(Function):
    """r + c @ d + d @ Q @ d / 2 with d = y - center. Q is symmetric, a diagonal, or None when affine."""

    def __init__(self, Q: Matrix | None, c: Array, r: float = 0.0, center: Array | None = None) -> None:
        self.Q, self.c, self.r = Q, c, r
        self.center = np.zeros(c.size) if center is None else center

    @property
    def is_polyhedral(self) -> bool:
        return self.Q is None

    def value(self, y: Array) -> float:
        d = y - self.center
        return self.r + float(d.dot(self.c if self.Q is None else self.c + 0.5 * times(self.Q, d)))

    def partials(self, y: Array) -> Array:
        return self.c if self.Q is None or y is self.center else self.c + times(self.Q, y - self.center)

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
        self._value, self._partials, self._hessian = value, partials, hessian

    @property
    def is_opaque(self) -> bool:
        return self._hessian is None

    def value(self, y: Array) -> float:
        return float(self._value(y))

    def partials(self, y: Array) -> Array:
        return jacobian(self._value, y) if self._partials is None else self._partials(y)

    def hessian(self, y: Array) -> Matrix | None:
        return super().hessian(y) if self._hessian is None else self._hessian(y)

    def blurs_kink(self, y: Array) -> bool:
        return self._partials is None and has_kink_near(self._value, y)

    def cut(self, y: Array) -> Quadratic:
        return self.tangent(y) if self._partials else Quadratic(None, *lower_tangent(self.value, y), y)


class Maximum(Function):
    """The largest of its pieces.

    A piece may carry a vector label; a subproblem reports the labels' mean under its multipliers. For a
    supremum over infinitely many pieces, `best` gives the piece that attains it at y, with its label.
    """

    def __init__(
        self,
        pieces: Sequence[Function],
        labels: Sequence[Array] | None = None,
        best: Callable[[Array], tuple[Function, Array]] | None = None,
    ) -> None:
        self.parts, self.labels, self.best = pieces, labels, best

    @property
    def has_kinks(self) -> bool:
        return True

    @property
    def is_piecewise_smooth(self) -> bool:
        return self.best is None and not super().has_kinks

    @property
    def is_polyhedral(self) -> bool:
        return self.is_piecewise_smooth and all(piece.is_polyhedral for piece in self.parts)

    def active(self, y: Array) -> tuple[Function, Array | None]:
        """The piece that attains the maximum at y, and its label."""
        if self.best is not None:
            return self.best(y)
        index = int(np.argmax([piece.value(y) for piece in self.parts]))
        return self.parts[index], None if self.labels is None else self.labels[index]

    def value(self, y: Array) -> float:
        return max(piece.value(y) for piece in self.parts) if self.best is None else self.best(y)[0].value(y)

    def partials(self, y: Array) -> Array:
        return self.active(y)[0].partials(y)

    def hessian(self, y: Array) -> Matrix | None:
        return self.active(y)[0].hessian(y)

    def minorant(self, y: Array) -> Function:
        return self.active(y)[0].minorant(y)


class Sum(Function):
    """The weighted sum of its terms. `combine` builds one in its simplest form."""

    def __init__(self, terms: Sequence[Function], weights: Sequence[float] | None = None) -> None:
        self.parts = terms
        self.weights = [1.0] * len(terms) if weights is None else weights

    def value(self, y: Array) -> float:
        return sum(w * term.value(y) for w, term in zip(self.weights, self.parts))

    def partials(self, y: Array) -> Array:
        return sum((w * term.partials(y) for w, term in zip(self.weights, self.parts)), np.zeros(y.size))

    def hessian(self, y: Array) -> Matrix | None:
        total = None
        for w, term in zip(self.weights, self.parts):
            if (part := term.hessian(y)) is not None:
                total = add(total, w * part)
        return total

    def cut(self, y: Array) -> Function:
        return combine([term.cut(y) for term in self.parts], self.weights)

    def minorant(self, y: Array) -> Function:
        if min(self.weights) < 0:
            return self.cut(y)
        return combine([term.minorant(y) for term in self.parts], self.weights)


class CvxpyFunction(Function):
    """The function that `build` makes of a cvxpy expression y."""

    has_kinks = uses_cvxpy = is_piecewise_smooth = True

    def __init__(self, build: cvxpy.Builder) -> None:
        self.build = build

    def value(self, y: Array) -> float:
        return cvxpy.value(self.build, y)

    def partials(self, y: Array) -> Array:
        slope = cvxpy.gradient(self.build, y)
        return jacobian(self.value, y) if slope is None else slope

    def hessian(self, y: Array) -> Matrix | None:
        return None


def terms_of(function: Function, weight: float = 1.0) -> Iterable[tuple[float, Function]]:
    """The weighted terms of a function, with nested sums opened."""
    if isinstance(function, Sum):
        for w, term in zip(function.weights, function.parts):
            if w:
                yield from terms_of(term, weight * w)
    else:
        yield weight, function


def sum_of(terms: Sequence[tuple[float, Function]]) -> Function:
    """The weighted terms as one function."""
    return Sum([term for _, term in terms], [w for w, _ in terms])


def combine(functions: Sequence[Function], weights: Iterable[float]) -> Function:
    """The weighted sum, with all quadratic terms merged into one."""
    merged: Quadratic | None = None
    others: list[tuple[float, Function]] = []
    for function, weight in zip(functions, weights):
        for w, term in terms_of(function, float(weight)):
            if not isinstance(term, Quadratic):
                others += [(w, term)] if w else []
                continue
            Q = None if term.Q is None or not w else term.Q if w == 1 else w * term.Q
            if merged is None:
                merged = Quadratic(Q, w * term.c, w * term.r, term.center)
            else:
                at = merged.center
                r = term.r if at is term.center else term.value(at)
                merged = Quadratic(add(merged.Q, Q), merged.c + w * term.partials(at), merged.r + w * r, at)
    others += [] if merged is None else [(1.0, merged)]
    if len(others) == 1 and others[0][0] == 1:
        return others[0][1]
    return sum_of(others)
