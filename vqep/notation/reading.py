"""Turning text, numbers, arrays, lists and sympy expressions into graphs, naming the place of a fault."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, limits
from vqep.expressions.graph import Node, ShapeError
from vqep.expressions.work import checked
from vqep.notation.parser.binders import Members
from vqep.notation.parser.parser import Parser
from vqep.notation.parser.relations import Comparison
from vqep.notation.parser.tokens import FormulaError
from vqep.notation.scope import Scope, literal


def is_sympy(value: Any) -> bool:
    """Whether a value comes from sympy, decided without importing it."""
    return hasattr(value, "free_symbols")


def shown(value: Any, around: int = 0) -> str:
    """A value, or the part of a long text near an offset, short enough for a message."""
    if not isinstance(value, str):
        try:
            return text if len(text := str(value)) <= 70 else text[:70] + "..."
        except ValueError:  # Python refuses to print a very long integer.
            return "a number of thousands of digits"
    start = max(around - 35, 0) if len(value) > 70 else 0
    return repr("..." * (start > 0) + value[start : start + 70] + "..." * (len(value) > start + 70))


@contextmanager
def located(place: str, value: Any = None) -> Iterator[None]:
    """Put the place, and the formula with its column where known, before any input error."""
    try:
        yield
    except InputError as error:
        if isinstance(error, FormulaError | ShapeError) and error.offset is not None:
            place += f", column {error.offset + 1} of {shown(value, error.offset)}"
        elif isinstance(value, str) or is_sympy(value):
            place += f", {shown(value)}"
        if isinstance(error, ShapeError):
            raise ShapeError(f"In {place}: {error}", error.sizes) from None
        raise InputError(f"In {place}: {error}") from None


def is_list(value: Any) -> bool:
    """Whether a value is a list or a tuple, or an array of formulas."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and value.dtype.kind in "OU"
    return isinstance(value, list | tuple | range)


def items(value: Any, place: str) -> list[tuple[Any, str]]:
    """The entries of a list with their places, counted from 1; anything else as a list of one."""
    if not is_list(value):
        return [(value, place)]
    if len(value) > limits.LIST:
        raise InputError(f"In {place}: The list has {len(value):,} entries; the limit is {limits.LIST:,}.")
    return [(item, f"{place}[{i}]") for i, item in enumerate(value, 1)]


def read(value: Any, scope: Scope, place: str, *, infinite: bool = False, level: int = 0) -> Node:
    """The graph of a formula, a number, an array or a (nested) list of these."""
    if is_list(value) and (not len(value) or level == 2):
        raise InputError(f"In {place}: The list is {'nested too deeply' if len(value) else 'empty'}.")
    if is_list(value) and not all(type(item) in (int, float) and abs(item) < 2**53 for item in value):
        parts = [
            read(item, scope, at, infinite=infinite, level=level + 1) for item, at in items(value, place)
        ]
        with located(place):
            return scope.admit(indexing.rows(parts) if any(map(is_list, value)) else indexing.join(parts))
    with located(place, value):
        node = checked(_convert(value, scope))
        if not infinite:
            require_finite(node)
        return node


def read_constant(value: Any, scope: Scope, place: str, *, infinite: bool = False) -> Node:
    """The same for a value that holds neither x nor y."""
    node = read(value, scope, place, infinite=infinite)
    if node.value is None:
        raise InputError(
            f"In {place}: Expected constants, without x or y. A bound that moves is a constraint."
        )
    return node


def read_relation(value: Any, scope: Scope, place: str) -> list[Comparison]:
    """The (left, sign, right) triples of a relation, given as text or in sympy."""
    with located(place, value):
        if isinstance(value, str):
            return Parser(value, scope).relation()
        if not is_sympy(value):
            hint = " On sympy expressions, == is a test: use sympy.Eq." if isinstance(value, bool) else ""
            raise InputError(f'Expected a relation such as "y1 + y2 <= 1", not {shown(value)}.{hint}')
        from vqep.notation.from_sympy import comparisons

        return comparisons(value, scope.look_up)


def read_members(value: Any, scope: Scope, place: str) -> Members:
    """The values of the indices of a family, from text such as "i in 1..n"."""
    with located(place, value):
        if not isinstance(value, str):
            raise InputError(f'Expected a range such as "i in 1..n", not {shown(value)}.')
        return Parser(value, scope).ranges()


def require_finite(output: Node) -> None:
    """Refuse a formula with an infinite constant."""
    varying = graph.ordered([output], lambda node: node.value is None)
    for part in [output, *(arg for node in varying for arg in node.args)]:
        if part.value is not None and not np.isfinite(part.value).all():
            raise InputError("A value is infinite, which only lower and upper may be.")


def _convert(value: Any, scope: Scope) -> Node:
    if isinstance(value, str):
        return Parser(value, scope).formula()
    if is_sympy(value):
        from vqep.notation.from_sympy import from_sympy

        return from_sympy(value, scope.look_up)
    if isinstance(value, Decimal):
        return _convert(str(value), scope)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        scope.spend(1)
        return literal(Fraction(int(value.numerator), int(value.denominator)))
    if math.prod(getattr(value, "shape", ())) > limits.MATRIX_ENTRIES:
        raise InputError(
            f"A matrix in a formula is held densely, and the limit is {limits.MATRIX_ENTRIES:,} entries. "
            "Use vqep.AffineOperator and vqep.Polyhedron for large sparse data."
        )
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.ndim > 2 or not array.size:
        raise InputError(f"Expected a formula, a real number, a vector or a matrix, not {shown(value)}.")
    if np.isnan(array).any():
        raise InputError("A value is NaN.")
    scope.spend(1)
    return graph.number(array.astype(float) if array.ndim else float(array))
