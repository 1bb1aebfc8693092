"""Conic programs, and the check of a point or a ray against one. No solver is called here.

A conic program, in the form that Clarabel takes, is

    minimise u'Pu / 2 + c'u   subject to   A u + s = b,  s in K,

where K is a product of simple cones. With the dual cone K+, a point u, a slack s and a multiplier z solve it
if they meet the conditions of Karush, Kuhn and Tucker:

    A u + s = b,  s in K;      P u + c + A'z = 0,  z in K+;      s'z = 0.

By Farkas's lemma, no point is feasible if some ray z has A'z = 0, z in K+ and b'z < 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.matrices import is_finite, norm2, norm_inf, scale_columns, scale_rows, to_sparse

# A computed ray has A'z = 0 only nearly, so it rules out only the points up to some size. That size must be
# this multiple of the data's, or else a set that merely lies far away would be called empty.
_RAY_REACH = 1e10
# Sizes spread by one level of nested expressions in each pass over A. Deeper variables keep the unit 1.
_DEEPEST_NESTING = 20
# Clarabel's own equilibration, by factors of up to 1e4, does better with units that are this near to 1.
_MODERATE_UNIT = 1e3


class Block(NamedTuple):
    """One of the simple cones whose product is K.

    Attributes:
        kind: "zero", "nonnegative", "second-order", "semidefinite", "exponential" or "power".
        size: the number of consecutive rows that it holds.
        exponents: for a power cone, those of all its entries but the last.
    """

    kind: str
    size: int
    exponents: Sequence[float] = ()

    @property
    def is_linear(self) -> bool:
        """Whether each of its rows is a constraint of its own."""
        return self.kind in ("zero", "nonnegative")

    @property
    def order(self) -> int:
        """The order k of a semidefinite cone's matrices, which have size = k (k + 1) / 2 entries."""
        return int((2 * self.size) ** 0.5)

    def excess(self, v: Array, dual: bool = False) -> float:
        """About how far v lies outside the cone, or outside its dual. It is at most 0 inside.

        NaN stays NaN. The nonnegative, second-order and semidefinite cones are their own duals.
        """
        match self.kind:
            case "zero":
                if dual:
                    return 0.0  # The dual of {0} is the whole space.
                return norm_inf(v)
            case "nonnegative":
                return -v.min(initial=0.0)
            case "second-order":
                return norm2(v[1:]) - v[0]
            case "semidefinite":
                return _semidefinite_excess(v, self.order)
            case "exponential":
                return _exponential_excess(v, dual)
        return _power_excess(v, np.array(self.exponents), dual)


def _semidefinite_excess(v: Array, order: int) -> float:
    """Minus the least eigenvalue of the matrix that v stands for.

    v is the upper triangle, column by column, with the entries off the diagonal multiplied by sqrt(2).
    """
    if not is_finite(v):
        return np.nan  # LAPACK would raise an error.
    # That order is the lower triangle's row by row, and `eigvalsh` reads only the lower triangle.
    rows, columns = np.tril_indices(order)
    matrix = np.zeros((order, order))
    matrix[rows, columns] = v * np.where(rows == columns, 1, 0.5**0.5)
    return -np.linalg.eigvalsh(matrix)[0]


def _exponential_excess(v: Array, dual: bool) -> float:
    """The excess over the closure of the (a, b, c) with b > 0 and b exp(a / b) <= c, or over its dual."""
    if dual:
        # This linear map takes the dual cone onto the cone.
        v = np.array([v[0] - v[1], -v[0], v[2]])
    a, b, c = v
    if b > 0:
        # Each form of the inequality overstates the distance where it is steep, so the lesser counts.
        # `fmin` passes over a logarithm that does not exist.
        exponential_form = b * np.exp(a / b) - c
        logarithmic_form = a - b * np.log(c / b)
        violation = np.fmin(exponential_form, logarithmic_form)
    else:
        # The closure adds the points with b = 0, a <= 0 and c >= 0.
        violation = max(a, -c)
    return max(violation, -b)


def _power_excess(v: Array, exponents: Array, dual: bool) -> float:
    """The excess over the (w, t) with w >= 0 and |t| <= prod(w^exponents), or over its dual."""
    bases = v[:-1]
    if dual:
        # The dual cone is the same with w / exponents in place of w.
        bases = bases / exponents
    geometric_mean = float(np.prod(np.maximum(bases, 0) ** exponents))
    return max(abs(v[-1]) - geometric_mean, -bases.min())


def _power_of_two(sizes: Array) -> Array:
    """The greatest power of two up to each size, and 1 for a size of 0. Such factors cause no rounding."""
    _, exponents = np.frexp(np.where(sizes > 0, sizes, 1.0))
    return np.ldexp(0.5, exponents)


class _Entries(NamedTuple):
    """Some entries of a sparse matrix, with the row and the column of each."""

    values: Array
    rows: Index
    columns: Index


def _assembled(pieces: list[_Entries], shape: tuple[int, int]) -> Matrix:
    """The sparse matrix with all these entries. Entries in the same place are added."""
    values = np.concatenate([piece.values for piece in pieces])
    rows = np.concatenate([piece.rows for piece in pieces])
    columns = np.concatenate([piece.columns for piece in pieces])
    return sparse.csc_array((values, (rows, columns)), shape=shape)


@dataclass
class ConicProgram:
    """Minimise u @ P @ u / 2 + c @ u with b - A @ u in the cones.

    u holds the variables y of the problem that the program stands for, and then auxiliary variables.

    Attributes:
        c: the linear part of the objective.
        A, b: the constraints' matrix and right-hand side.
        cones: the factors of K, in the order of the rows.
        P: the quadratic part of the objective, or None if it is linear.
    """

    c: Array
    A: Matrix
    b: Array
    cones: list[Block]
    P: Matrix | None = None

    @staticmethod
    def joined(parts: Sequence[tuple[float, ConicProgram]], n: int) -> ConicProgram:
        """The program with the weighted sum of the parts' objectives, and with all their constraints.

        Args:
            parts: pairs of a weight and a program.
            n: the number of leading variables that the parts share. Each keeps its auxiliary variables.
        """
        width = n + sum(part.c.size - n for _, part in parts)
        c = np.zeros(width)
        constraint_entries = []
        quadratic_entries = []
        cones: list[Block] = []
        next_column = n
        height = 0
        for weight, part in parts:
            auxiliary_count = part.c.size - n
            # Where the part's variables lie among those of the joined program.
            columns = np.r_[:n, next_column : next_column + auxiliary_count]
            c[columns] += weight * part.c
            A = sparse.coo_array(part.A)
            constraint_entries.append(_Entries(A.data, A.row + height, columns[A.col]))
            if part.P is not None:
                P = to_sparse(part.P).tocoo()
                quadratic_entries.append(_Entries(weight * P.data, columns[P.row], columns[P.col]))
            cones += part.cones
            next_column += auxiliary_count
            height += part.b.size

        b = np.concatenate([part.b for _, part in parts])
        constraints = _assembled(constraint_entries, (height, width))
        if not quadratic_entries:
            return ConicProgram(c, constraints, b, cones)
        return ConicProgram(c, constraints, b, cones, _assembled(quadratic_entries, (width, width)))

    def slope(self, u: Array) -> Array:
        """The gradient of the objective at u."""
        if self.P is None:
            return self.c
        return self.c + self.P @ u

    def about(self, u: Array) -> ConicProgram:
        """The same program with its origin moved to u, so that its variable is the step from u."""
        return ConicProgram(self.slope(u), self.A, self.b - self.A @ u, self.cones, self.P)

    def times(self, factor: float) -> ConicProgram:
        """The same program with its objective multiplied by the factor."""
        if self.P is None:
            return replace(self, c=factor * self.c)
        return replace(self, c=factor * self.c, P=factor * self.P)

    def _cones_with_rows(self) -> Iterator[tuple[Block, slice]]:
        """Each block, with the rows that it holds."""
        start = 0
        for cone in self.cones:
            yield cone, slice(start, start + cone.size)
            start += cone.size

    def cone_excesses(self, v: Array) -> Array:
        """For each row, the excess of v over its constraint: the row itself if linear, and else its cone."""
        excesses = -v
        for cone, rows in self._cones_with_rows():
            if cone.kind == "zero":
                excesses[rows] = abs(v[rows])
            elif not cone.is_linear:
                excesses[rows] = cone.excess(v[rows])
        return excesses

    def cone_lengths(self) -> Array:
        """For each row, the largest coefficient of its constraint, in absolute value."""
        entries = sparse.coo_array(self.A)
        lengths = np.zeros(self.b.size)
        np.maximum.at(lengths, entries.row, abs(entries.data))
        return self._largest_in_cone(lengths)

    def _largest_in_cone(self, v: Array) -> Array:
        """A copy of v in which each row of a curved cone has that cone's largest entry."""
        largest = v.copy()
        for cone, rows in self._cones_with_rows():
            if not cone.is_linear:
                largest[rows] = v[rows].max()
        return largest

    def with_auxiliary_units(self, n: int) -> ConicProgram:
        """The same program, with each variable after the first n measured in a unit that suits it.

        An auxiliary variable bounds an expression, as t does in |1e9 y| <= t, and so is about as large as
        that. The sizes spread from the first n variables, whose unit is 1, through the constraints.
        """
        entries = sparse.coo_array(self.A)
        coefficients = abs(entries.data)
        # A constant, as in exp(1e-9 y) <= t or |1e-9 y - 1| <= t, keeps the variable from being small.
        least_sizes = self._largest_in_cone(np.minimum(abs(self.b), 1.0))
        units = np.zeros(self.c.size)  # 0 stands for a unit that is not known yet.
        units[:n] = 1
        for _ in range(_DEEPEST_NESTING):
            sizes = np.zeros(self.b.size)
            np.maximum.at(sizes, entries.row, coefficients * units[entries.col])
            sizes = self._largest_in_cone(sizes)
            is_reached = (units[entries.col] == 0) & (sizes[entries.row] > 0) & (coefficients > 0)
            if not is_reached.any():
                break
            proposed = np.maximum(sizes, least_sizes)[entries.row] / np.maximum(coefficients, 1.0)
            np.maximum.at(units, entries.col[is_reached], proposed[is_reached])

        is_moderate = (units > 1 / _MODERATE_UNIT) & (units < _MODERATE_UNIT)
        units = _power_of_two(np.where(is_moderate, 1.0, units))
        P = self.P
        if P is not None:
            P = scale_rows(units, scale_columns(P, units))
        return ConicProgram(self.c * units, scale_columns(self.A, units), self.b, self.cones, P)

    def with_even_rows(self) -> ConicProgram:
        """The same program, with each constraint scaled so that its largest coefficient lies in [1, 2).

        An excess is then about a distance.
        """
        factors = 1 / _power_of_two(self.cone_lengths())
        return replace(self, A=scale_rows(factors, self.A), b=factors * self.b)

    def without_infinite_sides(self) -> ConicProgram:
        """The same program, with 0 <= 1 for each bound that always holds, and 0 <= -1 if it never does."""
        is_infinite = np.isinf(self.b)
        if not is_infinite.any():
            return self
        b = self.b.copy()
        factors = np.ones(b.size)
        for cone, rows in self._cones_with_rows():
            if cone.is_linear:
                factors[rows] = ~is_infinite[rows]
                b[rows] = np.where(is_infinite[rows], np.sign(b[rows]), b[rows])
            elif cone.kind == "second-order" and is_infinite[rows.start]:  # The bound on a norm.
                factors[rows] = 0
                b[rows] = np.r_[np.sign(b[rows.start]), np.zeros(cone.size - 1)]
        return replace(self, A=scale_rows(factors, self.A), b=b)

    def with_rows(self, is_kept: Index) -> ConicProgram:
        """The program with only the marked rows. A curved cone must be marked whole or not at all."""
        cones = []
        for cone, rows in self._cones_with_rows():
            size = int(is_kept[rows].sum())
            if size:
                cones.append(cone._replace(size=size))
        return replace(self, A=sparse.csr_array(self.A)[is_kept], b=self.b[is_kept], cones=cones)

    def _excess(self, v: Array, dual: bool) -> float:
        """About how far v lies outside K, or outside K+: the largest excess of a block, or 0."""
        ends = np.cumsum([cone.size for cone in self.cones])
        pieces = np.split(v, ends[:-1])
        excesses = [cone.excess(piece, dual) for cone, piece in zip(self.cones, pieces)]
        # numpy's maximum keeps a NaN, which Python's may drop.
        return float(np.max([0.0, *excesses]))

    def error(self, u: Array, slack: Array, dual: Array) -> float:
        """The largest relative error of (u, s, z) in the conditions of Karush, Kuhn and Tucker."""
        if not np.isfinite(u.sum() + slack.sum() + dual.sum()):
            return np.inf
        image = self.A @ u
        gradient = self.slope(u)
        # Each residual is measured against the terms that it is made of, or against 1 if they are small.
        # A large side counts only in its own row: a bound that is far away must excuse no error elsewhere.
        primal_scale = max(norm_inf(image), 1.0)
        residuals = (image + slack - self.b) / np.maximum(abs(self.b), primal_scale)
        dual_scale = max(norm_inf(self.c), norm_inf(gradient), 1.0)
        primal_error = max(norm_inf(residuals), self._excess(slack, dual=False) / primal_scale)
        dual_error = max(norm_inf(gradient + self.A.T @ dual), self._excess(dual, dual=True)) / dual_scale
        complementarity = self._complementarity(slack, dual) / primal_scale
        return float(np.max([primal_error, dual_error, complementarity]))

    def _complementarity(self, slack: Array, dual: Array) -> float:
        """The largest s'z of one constraint, relative to its own multiplier if that is above 1.

        A large cost, which a bound takes up, thus excuses no gap in another constraint.
        """
        gaps = slack * dual
        for cone, rows in self._cones_with_rows():
            if not cone.is_linear:
                gaps[rows] = gaps[rows].sum()
        return norm_inf(gaps / np.maximum(self._largest_in_cone(abs(dual)), 1.0))

    def is_refuted_by(self, ray: Array) -> bool:
        """Whether the ray z shows, by Farkas's lemma, that no point meets the constraints."""
        gap = -float(self.b @ ray)
        if not 0 < gap < np.inf:
            return False
        # A feasible u has 0 <= z's = -gap - (A'z)'u, so its size is at least about gap / residual.
        residual = max(norm_inf(self.A.T @ ray), self._excess(ray, dual=True))
        return residual * _RAY_REACH * max(norm_inf(self.b[ray != 0]), 1.0) <= gap
