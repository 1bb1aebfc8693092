"""Exact solutions of linear equations, by Gaussian elimination."""

from __future__ import annotations

from collections.abc import Sequence

import sympy
from sympy.polys.matrices import DomainMatrix

from vqep.verification.proofs.checker.orders import dot
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.substitution import Values


def solve_linear(equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol]) -> Values | None:
    """Solve for as many unknowns as possible, earlier ones first, in terms of the others.

    Each equation is an expression that is to be 0. Those that contradict earlier ones are passed over, so the
    answer is only a proposal. Returns None if the equations are not linear.
    """
    rows = _augmented_rows(equations, unknowns)
    if rows is None:
        return None
    if not rows:
        return {}

    # Irrational numbers are treated as symbols, which is far quicker than working in their field.
    table = sympy.Matrix(rows)
    parts = table.atoms(sympy.Pow, sympy.CRootOf, sympy.Function)
    stand_ins = {part: sympy.Dummy() for part in parts if not part.free_symbols}
    matrix = DomainMatrix.from_Matrix(table.xreplace(stand_ins)).to_field()

    # The pivot columns of the transpose of A are the independent rows of A, which cannot be inconsistent.
    count = len(unknowns)
    _, independent_rows = matrix[:, :count].transpose().rref()
    reduced, pivots = matrix.extract(list(independent_rows), range(count + 1)).rref()
    originals = {stand_in: part for part, stand_in in stand_ins.items()}
    reduced_rows = reduced.to_Matrix().xreplace(originals).tolist()

    solution = {}
    for j, row in zip(pivots, reduced_rows):
        # The row says that u_j + (its later entries) . (the later unknowns, 1) = 0.
        solution[unknowns[j]] = -dot(row[j + 1 :], [*unknowns[j + 1 :], 1])
    return solution


def _augmented_rows(
    equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol]
) -> list[list[sympy.Expr]] | None:
    """The rows [A | b] of A u + b = 0, for the equations that hold an unknown. None if one is not linear."""
    shapes = Shapes(unknowns)
    # A monomial is the tuple of the positions of its unknowns, so () stands for the constant term.
    columns: list[tuple[int, ...]] = [(j,) for j in range(len(unknowns))]
    columns.append(())
    rows = []
    for equation in equations:
        # This maps each monomial to its coefficient, or is None for what is no polynomial of degree <= 2.
        coefficients = shapes.quadratic(equation)
        if coefficients is None:
            return None
        degree = max(map(len, coefficients), default=0)
        if degree > 1:
            return None
        if degree == 1:
            rows.append([coefficients.get(monomial, 0) for monomial in columns])
    return rows
