"""Turning text, numbers, arrays, lists and sympy expressions into graphs, naming the place of a fault.

A `place` says where a value stands in what the user wrote, such as "constraints[2]" or "space.p".
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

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

Written: TypeAlias = Any
"""A value as the user gave it, not yet checked. It should be text, a number, an array, a sparse matrix, a
sympy expression, or a list of these."""

# So many characters of a value are quoted in a message, which is about one line.
_LONGEST_QUOTE = 70
# Floating point holds every whole number below this exactly. A larger one is kept as a fraction.
_EXACT_INTEGERS = 2**53
# A list is a vector, and a list of lists is a matrix.
_DEEPEST_LIST = 2


def is_sympy(value: object) -> bool:
    """Whether a value comes from sympy, decided without importing it."""
    return hasattr(value, "free_symbols")


def shown(value: object, around: int = 0) -> str:
    """A value, short enough for a message. Of a long text it is the part near the offset `around`."""
    if isinstance(value, str):
        return repr(_excerpt(value, around))
    try:
        text = str(value)
    except ValueError:  # Python refuses to print a very long integer.
        return "a number of thousands of digits"
    return _excerpt(text, 0)


def _excerpt(text: str, around: int) -> str:
    """A short text whole, or the part of a long one near an offset, with dots for what is left out."""
    if len(text) <= _LONGEST_QUOTE:
        return text
    start = max(around - _LONGEST_QUOTE // 2, 0)
    stop = start + _LONGEST_QUOTE
    excerpt = text[start:stop]
    if start > 0:
        excerpt = "..." + excerpt
    if stop < len(text):
        excerpt += "..."
    return excerpt


@contextmanager
def located(place: str, value: object = None) -> Iterator[None]:
    """Put the place, and the formula with its column where known, before any input error in the block."""
    try:
        yield
    except InputError as error:
        if isinstance(error, FormulaError | ShapeError) and error.offset is not None:
            place += f", column {error.offset + 1} of {shown(value, error.offset)}"
        elif isinstance(value, str) or is_sympy(value):
            place += f", {shown(value)}"
        if isinstance(error, ShapeError):
            # It keeps its sizes, from which n may yet be inferred.
            raise ShapeError(f"In {place}: {error}", error.sizes) from None
        raise InputError(f"In {place}: {error}") from None


def is_list(value: object) -> bool:
    """Whether a value is a list, a tuple or a range, or an array of formulas. One of numbers is not."""
    if isinstance(value, np.ndarray):
        # The kinds are those of Python objects and of text.
        return value.ndim > 0 and value.dtype.kind in "OU"
    return isinstance(value, list | tuple | range)


def items(value: Written, place: str) -> list[tuple[Written, str]]:
    """The entries of a list with their places, counted from 1; anything else as a list of one."""
    if not is_list(value):
        return [(value, place)]
    if len(value) > limits.LIST:
        raise InputError(f"In {place}: The list has {len(value):,} entries; the limit is {limits.LIST:,}.")
    return [(item, f"{place}[{i}]") for i, item in enumerate(value, 1)]


def read(value: Written, scope: Scope, place: str, *, infinite: bool = False, level: int = 0) -> Node:
    """The graph of a formula, a number, an array or a (nested) list of these.

    Args:
        value: what the user wrote.
        scope: the names and the space of the problem.
        place: where the value stands, for messages.
        infinite: whether a constant may be infinite, as a bound may.
        level: the number of lists around the value.
    """
    if is_list(value):
        if len(value) == 0:
            raise InputError(f"In {place}: The list is empty.")
        if level == _DEEPEST_LIST:
            raise InputError(f"In {place}: The list is nested too deeply.")
        # A list of plain numbers goes on as one array, which needs one node and may be of any length.
        if not all(type(item) in (int, float) and abs(item) < _EXACT_INTEGERS for item in value):
            return _read_each_item(value, scope, place, infinite, level)
    with located(place, value):
        node = checked(_convert(value, scope))
        if not infinite:
            require_finite(node)
        return node


def _read_each_item(value: Written, scope: Scope, place: str, infinite: bool, level: int) -> Node:
    """The vector of the items of a list, end to end; or the matrix with them as rows, if one is a list."""
    parts = []
    for item, item_place in items(value, place):
        parts.append(read(item, scope, item_place, infinite=infinite, level=level + 1))
    with located(place):
        if any(is_list(item) for item in value):
            return scope.admit(indexing.rows(parts))
        return scope.admit(indexing.join(parts))


def read_constant(value: Written, scope: Scope, place: str, *, infinite: bool = False) -> Node:
    """The graph that `read` gives, for a value that must hold neither x nor y."""
    node = read(value, scope, place, infinite=infinite)
    if node.value is None:
        raise InputError(
            f"In {place}: Expected constants, without x or y. A bound that moves is a constraint."
        )
    return node


def read_relation(value: Written, scope: Scope, place: str) -> list[Comparison]:
    """The (left, sign, right) triples of a relation, given as text or in sympy."""
    with located(place, value):
        if isinstance(value, str):
            return Parser(value, scope).relation()
        if is_sympy(value):
            # That module loads sympy, which is slow, so it is imported only when it is needed.
            from vqep.notation.from_sympy import comparisons

            return comparisons(value, scope.look_up)
        message = f'Expected a relation such as "y1 + y2 <= 1", not {shown(value)}.'
        if isinstance(value, bool):
            message += " On sympy expressions, == is a test: use sympy.Eq."
        raise InputError(message)


def read_members(value: Written, scope: Scope, place: str) -> Members:
    """The values of the indices of a family, from text such as "i in 1..n"."""
    with located(place, value):
        if not isinstance(value, str):
            raise InputError(f'Expected a range such as "i in 1..n", not {shown(value)}.')
        return Parser(value, scope).ranges()


def require_finite(output: Node) -> None:
    """Refuse a formula with an infinite constant."""
    # Only the largest constant parts count, since 1/inf and min(1, inf) are finite.
    parts = [output]
    for varying in graph.ordered([output], lambda node: node.value is None):
        parts += varying.args
    for part in parts:
        if part.value is not None and not np.isfinite(part.value).all():
            raise InputError("A value is infinite, which only lower and upper may be.")


def _convert(value: Written, scope: Scope) -> Node:
    """The graph of one formula, number or array."""
    if isinstance(value, str):
        return Parser(value, scope).formula()
    if is_sympy(value):
        from vqep.notation.from_sympy import from_sympy

        return from_sympy(value, scope.look_up)
    if isinstance(value, Decimal):
        # As text it is read as the exact rational that it spells.
        return _convert(str(value), scope)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        scope.spend(1)
        return literal(Fraction(int(value.numerator), int(value.denominator)))
    array = _real_array(value)
    scope.spend(1)
    if array.ndim:
        return graph.number(array.astype(float))
    return graph.number(float(array))


def _real_array(value: Written) -> np.ndarray:
    """A real number, vector or matrix as a dense array. Anything else is refused, and so is NaN."""
    # The size is checked first, since a sparse matrix may be far too large to be made dense.
    if math.prod(getattr(value, "shape", ())) > limits.MATRIX_ENTRIES:
        raise InputError(
            f"A matrix in a formula is held densely, and the limit is {limits.MATRIX_ENTRIES:,} entries. "
            "Use vqep.AffineOperator and vqep.Polyhedron for large sparse data."
        )
    try:
        if hasattr(value, "toarray"):
            array = np.asarray(value.toarray())
        else:
            array = np.asarray(value)
    except ValueError:  # Rows of different lengths, for instance. The next test refuses this array.
        array = np.asarray(None)
    is_real = array.dtype.kind in "iuf"  # Signed or unsigned integers, or floats.
    if not is_real or array.ndim > 2 or not array.size:
        raise InputError(f"Expected a formula, a real number, a vector or a matrix, not {shown(value)}.")
    if np.isnan(array).any():
        raise InputError("A value is NaN.")
    return array
