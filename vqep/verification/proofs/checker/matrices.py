"""Whether a symmetric matrix is positive semidefinite throughout a region."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import sympy
from sympy.utilities.iterables import connected_components

from .logic import AllOf, Sign, Undecided
from .signs import Region, sign_of

# The entries (i, j) with i <= j that are not zero.
Symmetric = Mapping[tuple[int, int], sympy.Expr]


def semidefinite(entries: Symmetric, region: Region) -> bool:
    """True only if the matrix is positive semidefinite at every point of the region."""
    indices = sorted({i for pair in entries for i in pair})
    for block in connected_components((indices, list(entries))):
        rows = [[entries.get((min(i, j), max(i, j)), sympy.S.Zero) for j in block] for i in block]
        if not block_semidefinite(rows, region):
            return False
    return True


def block_semidefinite(rows: list[list[sympy.Expr]], region: Region) -> bool:
    """The same for a matrix that does not split, by the cheapest argument that works."""
    if len(rows) == 1:
        return region.implies(Sign(rows[0][0], ">="))
    if all(entry.is_Rational for row in rows for entry in row):
        return eliminates([[Fraction(e.p, e.q) for e in row] for row in rows], lambda a: (a > 0) - (a < 0))
    with suppress(Undecided):
        if eliminates([[region.intervals(e) for e in row] for row in rows], lambda a: 1 if a.a > 0 else -1):
            return True
    if not any(entry.free_symbols for row in rows for entry in row):
        return eliminates([list(row) for row in rows], sign_of)
    scale = rows[0][0]
    if scale != 0 and region.implies(Sign(scale, ">=")):
        # Cancelling is too dear among fractional powers.
        reduced = sympy.cancel if scale.is_rational_function() else sympy.factor_terms
        ratios = [[reduced(entry / scale) for entry in row] for row in rows]
        if all(ratio.is_Rational for row in ratios for ratio in row):
            return block_semidefinite(ratios, region)
    if len(rows) > 4:
        return False
    # The eigenvalues are all >= 0 exactly when their elementary symmetric functions are.
    names = {entry: sympy.Dummy() for row in rows for entry in row}
    sums = (-sympy.Matrix([[names[entry] for entry in row] for row in rows])).charpoly().all_coeffs()[1:]
    values = {name: entry for entry, name in names.items()}
    return region.implies(AllOf(tuple(Sign(total.xreplace(values), ">=") for total in sums)))


def eliminates(rows: list[list[Any]], sign: Any) -> bool:
    """Symmetric elimination: no pivot is negative, and the row of a zero pivot is zero."""
    for k, row in enumerate(rows):
        pivot = sign(row[k])
        if pivot < 0 or (pivot == 0 and any(map(sign, row[k + 1 :]))):
            return False
        for i in range(k + 1, len(rows) if pivot else 0):
            ratio = row[i] / row[k]
            rows[i][i:] = [a - ratio * b for a, b in zip(rows[i][i:], row[i:])]
    return True
