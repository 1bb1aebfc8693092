"""Reading what has one formula for each component of f: a bifunction, objectives, costs or operators."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

from spaces.numerics.errors import InputError
from spaces.numerics.sampler import Sampler
from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.graph import Node, ShapeError
from vqep.expressions.program import Program
from vqep.notation.reading import is_list, is_sympy, items, located, read
from vqep.notation.scope import Scope

# The symmetry of a matrix is tested at one random (x, y) from each of these intervals. Roots and logarithms
# mostly have values in the first. The second has both signs, and so can tell x1 from abs(x1).
_SYMMETRY_INTERVALS = ((0, 1), (-3, 3))
# The relative difference allowed between mirrored entries, which may be one formula written in two ways.
# It is far above their rounding errors, and far below the effect of a typing mistake.
_SYMMETRY_TOLERANCE = 1e-9


def read_formula(value: object, scope: Scope, place: str, may_hold_y: bool = False) -> Node:
    """Read a formula or a flat list of formulas, and return the graph of that number or vector."""
    formula = read(value, scope, place)
    with located(place, value):
        if len(formula.shape) == 2:
            found = graph.describe(formula.shape)
            raise InputError(f"Expected a formula or a list of formulas, not {found}.")
        if formula.has_y and not may_hold_y:
            raise InputError("This is a function of x alone, so y must not occur. Write x for y.")
    return formula


def read_components(
    value: Any, scope: Scope, place: str, may_be_matrix: bool, may_hold_y: bool = False
) -> list[Node]:
    """Read a function with values in R^m, and return the graphs of its m scalar components.

    Args:
        value: a formula or a list of formulas; or a symmetric matrix as a list of rows, whose components
            are its upper triangle, row by row.
        scope: the meaning of the names.
        place: where the value stands, for messages.
        may_be_matrix: whether the cone is that of the semidefinite matrices.
        may_hold_y: whether this is a bifunction, and not a function of x alone.
    """
    if is_sympy(value) and min(getattr(value, "shape", [1])) > 1:
        value = value.tolist()  # A sympy matrix that is neither a row nor a column.
    if _is_list_of_lists(value):
        if not may_be_matrix:
            raise InputError(f'In {place}: A nested list is a symmetric matrix, which needs cone = "psd".')
        return _read_upper_triangle(value, scope, place, may_hold_y)

    vector = read_formula(value, scope, place, may_hold_y)
    _require_few_components(vector.size, place)
    if vector.op == "place":
        # The vector was joined from a list, so its entries are at hand.
        scope.spend(vector.size)
    else:
        # Each entry of a formula in whole vectors may need its own copy of the graph.
        scope.spend(vector.size * len(graph.ordered([vector])))
    return rewriting.entries(vector)


def _read_upper_triangle(matrix: Any, scope: Scope, place: str, may_hold_y: bool) -> list[Node]:
    """Read a symmetric matrix from the list of its rows, and return its upper triangle, row by row."""
    order = len(matrix)
    _require_few_components(order * (order + 1) // 2, place)
    rows = []
    for row, row_place in items(matrix, place):
        rows.append(read_components(row, scope, row_place, may_be_matrix=False, may_hold_y=may_hold_y))
    if any(len(row) != order for row in rows):
        raise InputError(f"In {place}: The matrix has {order} rows, so each needs {order} entries.")
    _require_symmetric(rows, scope.n or 1, place)
    triangle = []
    for i, row in enumerate(rows):
        triangle += row[i:]
    return triangle


def _require_symmetric(rows: list[list[Node]], n: int, place: str) -> None:
    """Refuse a square matrix of formulas in n variables if it is not symmetric at some sampled point."""
    sampler = Sampler()
    samples = [sampler.uniform(low, high, (2, n)) for low, high in _SYMMETRY_INTERVALS]
    for i, j in combinations(range(len(rows)), 2):
        mirrored_entries = Program(rows[i][j], rows[j][i])
        for x, y in samples:
            above, below = mirrored_entries(x, y)
            # Two NaNs agree: the sample is then outside the domain of both.
            if not np.isclose(above, below, rtol=_SYMMETRY_TOLERANCE, atol=0, equal_nan=True):
                raise InputError(f"In {place}: The matrix is not symmetric at row {i + 1}, column {j + 1}.")


def read_operators(value: Any, scope: Scope, n: int) -> list[Node]:
    """Read the key `operator`, and return one vector F(x) of n entries for each component of f."""
    if _is_list_of_lists(value):
        _require_few_components(len(value), "operator")
        listed = items(value, "operator")
    else:
        listed = [(value, "operator")]
    operators = []
    for formulas, place in listed:
        F = read_formula(formulas, scope, place)
        if F.size != n:
            message = f"In {place}: F needs one entry for each of the n = {n} variables, but it has {F.size}."
            raise ShapeError(message, F.shape)
        operators.append(indexing.join([F]))  # For n = 1, this makes a vector of a number.
    return operators


def _is_list_of_lists(value: Any) -> bool:
    return is_list(value) and len(value) > 0 and all(is_list(entry) for entry in value)


def _require_few_components(count: int, place: str) -> None:
    if count > limits.COMPONENTS:
        raise InputError(f"In {place}: There are {count:,} components; the limit is {limits.COMPONENTS:,}.")
