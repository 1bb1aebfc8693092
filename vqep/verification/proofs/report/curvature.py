"""The step of a proof that says why its Lagrangian L is convex."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from vqep.verification.proofs.checker.convexity import Reason
from vqep.verification.proofs.checker.matrices import Symmetric
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.shapes import Quadratic
from vqep.verification.proofs.report.rendering import Matrix, Step
from vqep.verification.proofs.report.symbols import Notation

# A full Hessian with more rows would fill the page, and no reader could see that it is semidefinite.
_LARGEST_SHOWN_MATRIX = 6


def convexity_step(notation: Notation, lagrangian: sympy.Expr, reasons: Sequence[Reason]) -> Step:
    """That L is convex: as an affine function, as a quadratic, or by the checker's reason for each term."""
    if not reasons:
        return Step("$L$ is affine, and so convex.")
    y = notation.claim.y
    coefficients = notation.shapes.quadratic(lagrangian)
    if coefficients is not None:
        hessian = _hessian_of_quadratic(notation, coefficients)
        return Step("$L$ is convex, since ") + _is_semidefinite(hessian, y)

    lines = []
    for reason in dict.fromkeys(reasons):
        line = Step("${}$", reason.term) + _is_convex(reason, y)
        lines.append(line + Step("", lines=_lines_for_parts(reason, y)))
    return Step(
        "$L$ is convex on a convex set that contains $T(x)$. Apart from affine terms, it is a sum of "
        "non-negative multiples of these:",
        lines=lines,
    )


def _hessian_of_quadratic(notation: Notation, coefficients: Quadratic) -> Symmetric:
    """The entries (i, j) with i <= j of the Hessian, from the coefficients of the monomials y_i y_j."""
    hessian = {}
    for monomial, coefficient in coefficients.items():
        if len(monomial) < 2:
            continue
        i, j = monomial
        if i == j:
            hessian[i, j] = notation.simplified(2 * coefficient)
        else:
            hessian[i, j] = notation.simplified(coefficient)
    return hessian


def _is_convex(reason: Reason, y: Vector) -> Step:
    """The words that follow a term: that it is convex, by a rule of composition or by its Hessian."""
    if reason.hessian is None:
        return Step(f" is convex, as {reason.rule}.")
    return Step(" is convex, since ") + _is_semidefinite(reason.hessian, y)


def _lines_for_parts(reason: Reason, y: Vector) -> list[Step]:
    """A line for each convex part that the reason rests on, at any depth. They are not indented further."""
    lines = []
    for part in reason.parts:
        lines.append(Step("Within it, ${}$", part.term) + _is_convex(part, y))
        lines += _lines_for_parts(part, y)
    return lines


def _is_semidefinite(hessian: Symmetric, y: Vector) -> Step:
    """The clause that a Hessian in y is semidefinite. The Hessian is shown if it is diagonal or small."""
    # Only the variables whose rows are not zero are shown, and they are named unless they are all.
    indices = sorted({i for pair in hessian for i in pair})
    if not indices:
        return Step("its Hessian is positive semidefinite.")
    in_variables = Step("")
    if len(indices) < len(y):
        in_variables = Step(" in ${}$", tuple(y[i] for i in indices))

    if len(indices) == 1:
        (second_derivative,) = hessian.values()
        return Step("its second derivative") + in_variables + Step(" is ${} >= 0$.", second_derivative)
    subject = Step("its Hessian") + in_variables
    if all(i == j for i, j in hessian):
        diagonal = tuple(hessian[i, i] for i in indices)
        return subject + Step(" is diagonal, with the non-negative entries ${}$.", diagonal)
    if len(indices) <= _LARGEST_SHOWN_MATRIX:
        subject += Step(", ${}$,", _full_matrix(hessian, indices))
    return subject + Step(" is positive semidefinite.")


def _full_matrix(upper_triangle: Symmetric, indices: Sequence[int]) -> Matrix:
    """These rows and columns of a symmetric matrix."""
    rows = []
    for i in indices:
        rows.append(tuple(upper_triangle.get((min(i, j), max(i, j)), sympy.S.Zero) for j in indices))
    return Matrix(tuple(rows))
