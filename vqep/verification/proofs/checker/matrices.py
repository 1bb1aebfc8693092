"""Whether a symmetric matrix is positive semidefinite throughout a region.

Two exact criteria are used.

Elimination: if the first diagonal entry a is positive, then [[a, b'], [b, D]] is semidefinite exactly when
the Schur complement D - b b'/a is. If a = 0, it is so exactly when b = 0 and D is semidefinite.

The characteristic polynomial: the coefficients of det(t I + M) are the elementary symmetric functions of the
eigenvalues of M, which are real. If no coefficient is negative, the polynomial has no root t > 0, and so no
eigenvalue is negative.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import sympy
from sympy.utilities.iterables import connected_components

from .intervals import Interval
from .logic import AllOf, Sign, Undecided
from .signs import Region, rational_sign, sign_of

# The entries (i, j) with i <= j that are not zero.
Symmetric = Mapping[tuple[int, int], sympy.Expr]
# A number in an arithmetic that has no unaccounted rounding: a fraction, a sympy number or an interval.
Entry = Any

# The coefficients of the characteristic polynomial grow like the factorial of the number of rows, and each
# is a question to z3. A larger block is not tried.
MOST_ROWS_FOR_POLYNOMIAL = 4


def semidefinite(entries: Symmetric, region: Region) -> bool:
    """True only if the matrix is positive semidefinite at every point of the region."""
    indices = sorted({i for pair in entries for i in pair})
    # Indices that no chain of entries joins lie in different diagonal blocks, which are tested alone.
    for block in connected_components((indices, list(entries))):
        rows = []
        for i in block:
            rows.append([entries.get((min(i, j), max(i, j)), sympy.S.Zero) for j in block])
        if not block_semidefinite(rows, region):
            return False
    return True


def block_semidefinite(rows: list[list[sympy.Expr]], region: Region) -> bool:
    """True only if a full matrix is semidefinite throughout the region. Cheaper arguments are tried first."""
    if len(rows) == 1:
        return region.implies(Sign(rows[0][0], ">="))
    entries = [entry for row in rows for entry in row]
    if all(entry.is_Rational for entry in entries):
        fractions = [[Fraction(entry.p, entry.q) for entry in row] for row in rows]
        return eliminates(fractions, rational_sign)
    if definite_by_intervals(rows, region):
        return True
    if not any(entry.free_symbols for entry in entries):
        return eliminates([list(row) for row in rows], sign_of)
    constant_matrix = without_common_factor(rows, region)
    if constant_matrix is not None:
        return block_semidefinite(constant_matrix, region)
    if len(rows) > MOST_ROWS_FOR_POLYNOMIAL:
        return False
    return semidefinite_by_polynomial(rows, region)


def definite_by_intervals(rows: list[list[sympy.Expr]], region: Region) -> bool:
    """True only if the matrix is positive definite throughout the region.

    Elimination in intervals encloses the pivots of the matrix at every point at once.
    """

    def pivot_sign(pivot: Interval) -> int:
        # An interval cannot show that a pivot is 0, so one that is not surely positive ends the test.
        if pivot.a > 0:
            return 1
        return -1

    with suppress(Undecided):
        enclosures = [[region.intervals(entry) for entry in row] for row in rows]
        return eliminates(enclosures, pivot_sign)
    return False


def without_common_factor(rows: list[list[sympy.Expr]], region: Region) -> list[list[sympy.Expr]] | None:
    """A matrix R of fractions such that the matrix is s R, for its first entry s >= 0; or else None.

    s R is semidefinite if R is. The Hessian of a convex function of one affine expression has this form.
    """
    scale = rows[0][0]
    if scale == 0 or not region.implies(Sign(scale, ">=")):
        return None
    if scale.is_rational_function():
        simplified = sympy.cancel
    else:
        # Cancelling takes too long among fractional powers.
        simplified = sympy.factor_terms
    ratios = [[simplified(entry / scale) for entry in row] for row in rows]
    if all(ratio.is_Rational for row in ratios for ratio in row):
        return ratios
    return None


def semidefinite_by_polynomial(rows: list[list[sympy.Expr]], region: Region) -> bool:
    """True only if no coefficient of det(t I + M) is negative anywhere in the region."""
    # Plain symbols stand in for the entries, so that sympy does nothing but polynomial arithmetic.
    symbol_for = {entry: sympy.Dummy() for row in rows for entry in row}
    entry_for = {symbol: entry for entry, symbol in symbol_for.items()}
    matrix = sympy.Matrix([[symbol_for[entry] for entry in row] for row in rows])
    # The leading coefficient is 1.
    coefficients = (-matrix).charpoly().all_coeffs()[1:]
    conditions = [Sign(coefficient.xreplace(entry_for), ">=") for coefficient in coefficients]
    return region.implies(AllOf(tuple(conditions)))


def eliminates(rows: list[list[Entry]], sign: Callable[[Entry], int]) -> bool:
    """Whether a symmetric matrix is semidefinite: no pivot is negative, and the row of a zero pivot is zero.

    Args:
        rows: the matrix. Only its upper triangle is read, and that is overwritten.
        sign: gives -1, 0 or 1 for an entry. If it never gives 0, the test is one of definiteness.
    """
    for k, pivot_row in enumerate(rows):
        pivot_sign = sign(pivot_row[k])
        if pivot_sign < 0:
            return False
        if pivot_sign == 0:
            if any(sign(entry) != 0 for entry in pivot_row[k + 1 :]):
                return False
            continue
        # The later rows become the Schur complement.
        for i in range(k + 1, len(rows)):
            ratio = pivot_row[i] / pivot_row[k]
            rows[i][i:] = [entry - ratio * above for entry, above in zip(rows[i][i:], pivot_row[i:])]
    return True
