"""Conic programs, and the check of a point or a ray against one. No solver is called here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import norm2, norm_inf, to_sparse

_RAY_REACH = 1e10  # A ray must rule out all points up to this multiple of the data's size.


class Block(NamedTuple):
    """A cone on `size` consecutive rows. A power cone has the `exponents` of its first entries."""

    kind: str  # zero, nonnegative, second-order, semidefinite, exponential or power
    size: int
    exponents: Sequence[float] = ()

    @property
    def order(self) -> int:
        """That of a semidefinite cone's matrices, whose rows are the upper triangle, column by column."""
        return int((2 * self.size) ** 0.5)

    def excess(self, v: Array, dual: bool = False) -> float:
        """About how far v lies outside the cone, or outside its dual; NaN stays NaN."""
        match self.kind:
            case "zero":
                return 0.0 if dual else norm_inf(v)
            case "nonnegative":
                return -v.min(initial=0.0)
            case "second-order":
                return norm2(v[1:]) - v[0]
            case "semidefinite":
                rows, columns = np.tril_indices(self.order)
                matrix = np.zeros((self.order, self.order))
                matrix[rows, columns] = v * np.where(rows == columns, 1, 0.5**0.5)
                return -np.linalg.eigvalsh(matrix)[0]
            case "exponential":
                a, b, c = (v[0] - v[1], -v[0], v[2]) if dual else v
                above = np.fmin(b * np.exp(a / b) - c, a - b * np.log(c / b)) if b > 0 else max(a, -c)
                return max(above, -b)
        powers = np.array(self.exponents)
        base = v[:-1] / powers if dual else v[:-1]
        return max(abs(v[-1]) - float(np.prod(np.maximum(base, 0) ** powers)), -base.min())


@dataclass
class ConicProgram:
    """Minimise u @ P @ u / 2 + c @ u with b - A @ u in the cones. u is y, then auxiliary variables."""

    c: Array
    A: Any
    b: Array
    cones: list[Block]
    P: Matrix | None = None

    @staticmethod
    def joined(parts: Sequence[tuple[float, ConicProgram]], n: int) -> ConicProgram:
        """The weighted sum of the objectives under all constraints. The parts share their first n entries."""
        width = n + sum(part.c.size - n for _, part in parts)
        c, first, height = np.zeros(width), n, 0
        rows: list[Any] = []
        squares: list[Any] = []
        for w, part in parts:
            at = np.r_[:n, first : first + part.c.size - n]
            c[at] += w * part.c
            A = sparse.coo_array(part.A)
            rows.append((A.data, A.row + height, at[A.col]))
            if part.P is not None:
                P = to_sparse(part.P).tocoo()
                squares.append((w * P.data, at[P.row], at[P.col]))
            first, height = first + at.size - n, height + part.b.size

        def matrix(entries: list[Any], height: int) -> Any:
            data, *places = map(np.concatenate, zip(*entries))
            return sparse.csc_array((data, places), shape=(height, width))

        b, cones = np.concatenate([p.b for _, p in parts]), [cone for _, p in parts for cone in p.cones]
        return ConicProgram(c, matrix(rows, height), b, cones, matrix(squares, width) if squares else None)

    def slope(self, u: Array) -> Array:
        """The gradient of the objective."""
        return self.c if self.P is None else self.c + self.P @ u

    def about(self, u: Array) -> ConicProgram:
        """The same program in the step from u."""
        return ConicProgram(self.slope(u), self.A, self.b - self.A @ u, self.cones, self.P)

    def times(self, factor: float) -> ConicProgram:
        """The same program with its objective multiplied."""
        return replace(self, c=factor * self.c, P=None if self.P is None else factor * self.P)

    def _excess(self, v: Array, dual: bool) -> float:
        parts = np.split(v, np.cumsum([cone.size for cone in self.cones])[:-1])
        return float(np.max([0.0, *(cone.excess(part, dual) for cone, part in zip(self.cones, parts))]))

    def error(self, u: Array, slack: Array, dual: Array) -> float:
        """The largest relative error in the conditions of Karush, Kuhn and Tucker."""
        if not np.isfinite(u.sum() + slack.sum() + dual.sum()):
            return np.inf
        moved, slope = self.A @ u, self.slope(u)
        sides = max(norm_inf(self.b), norm_inf(moved), 1.0)
        slopes = max(norm_inf(self.c), norm_inf(slope), 1.0)
        primal = max(norm_inf(moved + slack - self.b), self._excess(slack, False)) / sides
        stationary = max(norm_inf(slope + self.A.T @ dual), self._excess(dual, True)) / slopes
        return float(np.max([primal, stationary, abs(slack @ dual) / (sides * slopes)]))

    def is_refuted_by(self, ray: Array) -> bool:
        """Whether the ray shows, by Farkas's lemma, that no point meets the constraints."""
        gap = -float(self.b @ ray)
        if not 0 < gap < np.inf:
            return False
        miss = max(norm_inf(self.A.T @ ray), self._excess(ray, True))
        return miss * _RAY_REACH * max(norm_inf(self.b), 1.0) <= gap
