"""The grammar of indices, which are counted from 1.

    index    = "[" position {"," position} "]" | "_" script
    position = sum | [sum] ":" [sum]

Only the last position may be a slice i:j, which holds both of its ends. The script holds positions too.
"""

from __future__ import annotations

import re

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node
from vqep.notation.binding import entry, whole_numbers
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.brackets import split
from vqep.notation.parser.grammar import Grammar
from vqep.notation.parser.terms import Term
from vqep.notation.parser.tokens import FormulaError, Tokens, canonical

_BAD_SLICE = "A range i:j needs a vector and i <= j; it holds both ends."
# A_{12} is the entry (1, 2) only if the matrix has no more rows than this, so that 12 cannot be a row.
_LARGEST_DIGIT = 9


def is_index(parser: Grammar, term: Term, first: int) -> bool:
    """Whether the [ or _ ahead begins an index, as in a[1] and a_i, and not a factor, as in 2[x1 + 1].

    `term` is what stands before it, and was read from the place `first` on.
    """
    head = parser.tokens[first]
    is_name = parser.at == first + 1 and head.kind == "name"
    if parser.next.text == "_":
        if is_name and not term.node.shape:
            raise InputError(f"{head.text} is a number, and has no entries to index.")
        return bool(term.node.shape)
    if parser.next.kind == "open":  # No index is written with \left[.
        return False
    if term.node.shape:
        return _indexes_array(parser, canonical(head.text), is_name)
    if parser.latex or (is_name and canonical(head.text) in parser.scope.running):
        return False
    # A number has no entries. But a[1] and a[k] are surely meant as such, and should get that error.
    inner = parser.tokens[parser.at + 1]
    is_position = inner.kind == "number" or (is_name and canonical(inner.text) in parser.scope.running)
    return is_position and parser.peek(2) in ("]", "}", ")", ",", ":")


def _indexes_array(parser: Grammar, name: str, is_name: bool) -> bool:
    """Whether the square bracket ahead indexes the vector or matrix before it.

    Args:
        parser: at the bracket.
        name: the first token of the vector or matrix, in its canonical spelling.
        is_name: whether that token is a name, and is all of it.
    """
    scope = parser.scope
    # t and k are vectors in the graph, but their writer thinks of one value: t[1 - t] is a product. A vector
    # that was passed to a user's function is bound as well, but is thought of as a whole.
    is_argument = name in scope.bound and name not in ("t", "s")
    is_running = is_name and name in scope.running and not is_argument
    if parser.latex and (is_running or not is_name):
        return False
    if parser.latex or is_running or parser.tokens[parser.at - 1].text == ")":
        # Either reading is usual here, so the contents decide. An index depends on neither x nor t.
        inside = parser.enclosed()
        return not (misreads.holds_variable(inside) or parser.holds_time(inside))
    return True


def indexed(parser: Grammar, term: Term, first: int) -> Term:
    """Read an index such as [2], [i, j], [2:n] or _{k+1}, and return that part of the term before it.

    The term was read from the place `first` on.
    """
    array = term.node
    if not array.shape:
        raise InputError("A number has no entries to index.")
    name = "the vector"  # For messages.
    if parser.at == first + 1:
        name = parser.tokens[first].text

    positions, slice_ends = _separate_slice(_take_positions(parser, array), array)
    indices = [_position(parser, tokens) for tokens in positions]
    shown = [index.tex for index in indices]
    node = array
    if indices:
        nodes = [index.node for index in indices]
        # x[k - 1] asks for all entries at once, and takes those outside a vector of length n to be 0.
        padded = array.shape == (parser.scope.n,) and any(index.shape for index in nodes)
        node = entry(array, nodes, parser.scope, name, padded)
    if slice_ends:
        node, slice_tex = _sliced(parser, node, slice_ends, name)
        shown.append(slice_tex)
    if node.shape:
        parser.scope.admit(node)
    return terms.indexed(node, term, ", ".join(shown))


def _take_positions(parser: Grammar, array: Node) -> list[Tokens]:
    """Move past the index ahead, and return the tokens of each of its positions."""
    if not parser.accept("_"):
        return split(parser.skip_bracket(), ",")
    inside = parser.script()
    positions = split(inside, ",")
    in_braces = parser.tokens[parser.at - 1].text == "}"
    if len(array.shape) == 2 and len(positions) == 1 and in_braces:
        return _row_and_column(inside, array)
    return positions


def _row_and_column(subscript: Tokens, matrix: Node) -> list[Tokens]:
    """Return the two positions of A_{ij} or A_{12}, which have no comma; and any other subscript as one."""
    if len(subscript) == 1 and re.fullmatch("[1-9]{2}", subscript[0].text) and matrix.size <= _LARGEST_DIGIT:
        return [[subscript[0]._replace(text=digit)] for digit in subscript[0].text]
    if len(subscript) == 2 and all(token.kind in ("name", "number") for token in subscript):
        return [subscript[:1], subscript[1:]]
    return [subscript]


def _separate_slice(positions: list[Tokens], array: Node) -> tuple[list[Tokens], list[Tokens]]:
    """Return the positions that are no slice, and the two ends of the slice, or none if there is no slice."""
    *leading, last = positions
    if any(len(split(position, ":")) > 1 for position in leading):
        raise InputError(_BAD_SLICE)
    ends = split(last, ":")
    if len(ends) == 1:
        return positions, []
    # The leading positions must leave a vector to be sliced, as in A[1, 2:3].
    if len(ends) > 2 or len(positions) != len(array.shape):
        raise InputError(_BAD_SLICE)
    return leading, ends


def _sliced(parser: Grammar, vector: Node, ends: list[Tokens], name: str) -> tuple[Node, str]:
    """Read the ends of a slice such as 2:n or 2:, and return those entries and the slice's LaTeX."""
    scope = parser.scope
    # Side 0 is the low end and side 1 the high one. An end that is left out is that of the vector.
    written = {side: _position(parser, tokens) for side, tokens in enumerate(ends) if tokens}
    values: list[int | np.ndarray] = [1, vector.size]
    shown = ["", ""]
    for side, end in written.items():
        values[side] = whole_numbers(end.node, "An index", scope)
        shown[side] = end.tex
    low, high = values
    if np.ndim(high - low) or high < low:  # An end such as k would ask for many slices at once.
        raise InputError(_BAD_SLICE)
    for value in values:
        # This refuses an end outside the vector, in the same words as for any other index.
        entry(vector, [graph.number(int(value))], scope, name)
    return indexing.take(vector, range(int(low) - 1, int(high))), ":".join(shown)


def _position(parser: Grammar, tokens: Tokens) -> Term:
    """Read one position, such as 2 or n + 1 - k."""
    for token in tokens:
        if token.kind == "name" and len(token.text) == 1 and parser.scope.find(token.text) is None:
            raise FormulaError(
                f"The index {token.text} has no range. Write k for all entries, add "
                f"`for {token.text} in 1..n`, or use whole vectors, as in sum(x^2) or y >= 0.",
                token.offset,
            )
    # Most positions are a short number, which needs no descent through the grammar.
    if len(tokens) == 1 and re.fullmatch("[0-9]{1,9}", tokens[0].text):
        return Term(graph.number(int(tokens[0].text)), tokens[0].text)
    return parser.within(tokens, parser.sum)
