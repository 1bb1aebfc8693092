r"""Binding an index to its values, and the families of formulas that this gives.

    family   = sum "for" ranges                                x[i]^2 for i in 1..n
    sequence = "(" sum ")" "_" script ["^" script]             (1/k)_{k=1}^\infty

A member of a family is one choice of values for all its indices. The body is read once, with a stand-in for
each index, and the stand-ins are then replaced by vectors of all their values (see `notation/binding.py`).
So a million members take one reading. Where the body does not act entry by entry, as norm(x - i) does not,
`NotEntrywise` is raised, and the body is read again for each member.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing
from vqep.expressions.graph import ONE, Node, NotEntrywise, ShapeError, apply
from vqep.expressions.work import require_count
from vqep.notation.binding import bound_variable, counted, ragged, substituted, whole_numbers
from vqep.notation.grids import Grid
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.grammar import Grammar
from vqep.notation.parser.ranges import Range, is_coordinate, read_ranges
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import Tokens, canonical, texts
from vqep.notation.scope import Scope

T = TypeVar("T")

Members = dict[str, np.ndarray]
"""For each index of a family, its value in every member. All of the arrays have the same length."""

# The cost in the problem's work of reading a formula once more, besides that of its tokens. It is a rule of
# thumb, which stops a body from being read more than some thousands of times.
_READING_COST = 10
# A range has up to three formulas of its own: its two limits and a skipped value.
_RANGE_COST = 3 * _READING_COST
# The ends of "t in [0, pi]" must be those of the space, but for rounding.
_SAME_END_TOLERANCE = 1e-12
# So many tokens after a [ or a _ are searched for an index. That is enough for {i, j}.
_INDEX_TOKENS = 5


class Segment(NamedTuple):
    """The whole numbers from `low` to `high`, both included. An end may be a vector, such as k."""

    low: Node
    high: Node


class Limits(NamedTuple):
    r"""A range whose limits have been read.

    Attributes:
        segments: one, or the two on either side of a skipped value.
        first_tex, last_tex: the LaTeX of the limits.
        skipped_tex: LaTeX such as ", j \ne i", or an empty text.
    """

    segments: list[Segment]
    first_tex: str
    last_tex: str
    skipped_tex: str = ""


def member_count(members: Members) -> int:
    """Return the number of members. Without any index there is one, which chooses nothing."""
    for values in members.values():
        return len(values)
    return 1


def one_at_a_time(members: Members, scope: Scope, read: Callable[[], T]) -> Iterator[T]:
    """Call `read` once for each member, with the indices bound to its numbers, and yield the results."""
    count = member_count(members)
    scope.spend(_READING_COST * count)
    for member in range(count):
        numbers = {name: graph.number(int(values[member])) for name, values in members.items()}
        with scope.binding(numbers):
            found = read()
        yield found


def all_at_once(members: Members, scope: Scope, read: Callable[[], Sequence[Node]]) -> list[Node]:
    """Call `read` once, with stand-ins for the indices, and return its nodes with an entry for each member.

    A node that holds no index stays one number.

    Raises:
        NotEntrywise: if a node is not a number, or needs the value of an index while it is read.
    """
    stand_ins = {name: bound_variable() for name in members}
    with scope.binding(stand_ins):
        templates = read()
    if any(node.shape for node in templates):
        raise NotEntrywise
    vectors = {stand_ins[name]: scope.admit(counted(values)) for name, values in members.items()}
    return [substituted(node, vectors, scope) for node in templates]


def fullest(readings: list[Term]) -> Term:
    """Choose which reading of one body to show: the last of those with the longest LaTeX.

    The readings differ where an inner sum was empty for some member, and so shows no body.
    """
    return max(reversed(readings), key=lambda term: len(term.tex))


def is_unused(name: str, scope: Scope) -> bool:
    """Whether a name has no meaning that binding it would hide."""
    return name != "n" and not scope.knows(name) and not is_coordinate(name, scope)


def family(parser: Grammar, body: Tokens, ranges: list[Range]) -> Term:
    """Read the body of a family such as x[i]^2 for i in 1..n, and return the vector of its values."""
    scope = parser.scope
    members, ranges_tex = members_of(parser, ranges, body)
    if not members:  # As in x(t)^2 for t in [0, 1].
        return parser.within(body, parser.sum)
    count = member_count(members)
    if count == 0:
        raise InputError("The range is empty, and a vector needs an entry.")
    readings: list[Term] = []

    def read_body() -> list[Node]:
        readings.append(parser.within(body, parser.sum))
        return [readings[-1].node]

    try:
        (values,) = all_at_once(members, scope, read_body)
        node = graph.spread(values, count)  # A body without any index is the same in every member.
    except NotEntrywise:
        entries = [entry for (entry,) in one_at_a_time(members, scope, read_body)]
        if any(entry.shape for entry in entries):
            raise InputError("Each member of a family must be one number. Index its vectors.") from None
        node = indexing.join(entries)
    scope.admit(node)
    return Term(node, rf"{fullest(readings).tex} \quad \text{{for }} {ranges_tex}", Level.SUM)


def sequence(parser: Grammar) -> Term:
    r"""Read a general term in brackets with its range as scripts, such as (1/k)_{k=1}^\infty."""
    body = parser.skip_bracket()
    below, above = parser.scripts()
    ranges = read_ranges(below or (), parser.scope)
    if above and texts(above) == ["inf"]:
        # A sequence is cut off where the problem's own vectors end.
        above = None
    for index in ranges:
        if index.open_ended:
            index.end_at(above)
    term = family(parser, body, ranges)
    return Term(term.node, rf"\left({term.tex}\right)")


def members_of(parser: Grammar, ranges: list[Range], body: Tokens) -> tuple[Members, str]:
    """Return the members of a family, and the LaTeX of its ranges.

    The members are in the order of nested loops, with the first index outermost: 1 <= i < j <= 3 gives
    i = (1, 1, 2) and j = (2, 3, 3). The `body` tells where an index without a last value ends.
    """
    scope = parser.scope
    members: Members = {}
    shown = []
    for index in index_ranges(parser, ranges):
        # The earlier indices are vectors here, so a limit such as i + 1 has an entry for each member so far.
        earlier = {name: counted(values) for name, values in members.items()}
        with scope.binding(earlier):
            limits = read_limits(parser, index, body)
        members = _with_index(members, index.name, limits.segments, scope)
        name = terms.name(index.name)
        shown.append(rf"{name} = {limits.first_tex}, \dots, {limits.last_tex}{limits.skipped_tex}")
        if member_count(members) == 0:  # No values are left from which later limits could be computed.
            break
    return members, r",\ ".join(shown)


def _with_index(members: Members, name: str, segments: list[Segment], scope: Scope) -> Members:
    """Return the members with one more index: each is repeated for every value that the index takes there."""
    count = member_count(members)
    ends = whole_ends(segments, scope)
    # A limit may be a vector only through the earlier indices, with an entry for each member so far.
    if any(end.ndim and (not members or end.size != count) for end in ends):
        raise InputError("A limit of a family must be a number.")
    low, high = tabulate_ends(ends, count)
    count_values(low, high)
    owners, values = enumerate_values(low, high, scope)
    extended = {earlier: column[owners] for earlier, column in members.items()}
    extended[name] = values
    return extended


def whole_ends(segments: list[Segment], scope: Scope) -> list[np.ndarray]:
    """Return the values of the segments' ends as whole numbers, in the order low, high, low, high."""
    ends = []
    for segment in segments:
        ends += [whole_numbers(end, "A limit of a range", scope) for end in segment]
    return ends


def tabulate_ends(ends: list[np.ndarray], rows: int | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return tables of the low and of the high `whole_ends`, with these rows and a column for each segment.

    An end that is one number is the same in every row.
    """
    columns = [end + np.zeros(rows, int) for end in ends]
    return np.stack(columns[0::2], axis=1), np.stack(columns[1::2], axis=1)


def count_values(low: np.ndarray, high: np.ndarray) -> int:
    """Return how many whole numbers lie between these ends in all, and refuse too many."""
    lengths = np.maximum(high - low + 1, 0)
    # A sum of integers could wrap round.
    return require_count(lengths.sum(dtype=float))


def enumerate_values(low: np.ndarray, high: np.ndarray, scope: Scope) -> tuple[np.ndarray, np.ndarray]:
    """List all whole numbers between the ends in two tables. Return the row of each, and the numbers."""
    cells, values = ragged(low.ravel(), high.ravel(), scope)
    segments_per_row = low.shape[1]
    return cells // segments_per_row, values


def index_ranges(parser: Grammar, ranges: list[Range]) -> list[Range]:
    """Return the ranges of true indices, without those that only say where t, x or y lies."""
    grid = parser.scope.grid
    indices = []
    for candidate in ranges:
        if grid and candidate.name in grid.names:
            _require_whole_interval(parser, grid, candidate)
        elif candidate.name not in ("x", "y"):
            indices.append(candidate)
    return indices


def _require_whole_interval(parser: Grammar, grid: Grid, coordinate: Range) -> None:
    """Refuse a range such as t in [0, 1/2] whose ends are not those of the space."""
    written = coordinate.first + coordinate.last
    if not written:
        return
    ends = [parser.within(end, parser.sum).node.value for end in written]
    whole = [end.value for end in grid.axes[grid.axis_of(coordinate.name)].ends]
    two_numbers = len(ends) == 2 and all(end is not None and np.ndim(end) == 0 for end in ends)
    if not two_numbers or not np.allclose(ends, whole, rtol=_SAME_END_TOLERANCE, atol=0):
        raise InputError(
            f"{coordinate.name} runs over the whole interval [{whole[0]:g}, {whole[1]:g}] of the space. "
            "For a part of it, multiply by a factor that is 0 elsewhere, such as max(t - 1/2, 0)."
        )


def read_limits(parser: Grammar, index: Range, body: Tokens) -> Limits:
    """Read the limits of a range such as j = 1, ..., n, j != i, and supply those that it leaves out.

    `body` has the tokens of the formula over which the index runs.
    """
    scope = parser.scope
    scope.require_free_name(index.name)
    scope.spend(_RANGE_COST)
    first_values = [parser.within(value, parser.sum) for value in index.first]
    last_values = [parser.within(value, parser.sum) for value in index.last]
    _require_consecutive(first_values)
    _require_consecutive(last_values)

    first = Term(ONE, "1")
    if first_values:
        first = first_values[0]
    if not last_values:
        last_values = [_implied_last(index.name, body, scope)]
    last = last_values[-1]
    if np.all(last.node.value == np.inf):
        # The entries of x beyond n are 0. A series of constants would silently lose its tail.
        if not misreads.holds_variable(body):
            raise InputError("A range to infinity ends at n, so it must hold x or y. Give its last index.")
        last = Term(graph.number(scope.count()), last.tex)
    if not index.skipped:
        return Limits([Segment(first.node, last.node)], first.tex, last.tex)

    # The skipped value may lie outside the range, so neither segment may reach past the limits.
    skipped = parser.within(index.skipped, parser.sum)
    below = Segment(first.node, apply("min", last.node, skipped.node - ONE))
    above = Segment(apply("max", first.node, skipped.node + ONE), last.node)
    return Limits([below, above], first.tex, last.tex, rf", {terms.name(index.name)} \ne {skipped.tex}")


def _require_consecutive(values: list[Term]) -> None:
    """Refuse listed values with another step than 1, as in i = 1, 3, ..., n."""
    for value, successor in pairwise(values):
        step = successor.node - value.node
        if not np.all(step.value == 1):
            raise InputError("An index goes up in steps of 1. For other steps, write x[2*i] and the like.")


def _implied_last(name: str, body: Tokens, scope: Scope) -> Term:
    r"""Return where an index without a last value ends, as in \sum_i b_i: at b's length, or else at n."""
    lengths = _indexed_lengths(name, body, scope)
    if len(lengths) > 1:
        raise ShapeError(
            f"The index {name} needs limits, since it indexes both {min(lengths)} and {max(lengths)} "
            "entries.",
            tuple(lengths),
        )
    if lengths <= {scope.n}:
        last = scope.count()
    else:
        (last,) = lengths
    if last == scope.n and not scope.knows("n"):
        return Term(graph.number(last), "n")
    return Term(graph.number(last), str(last))


def _indexed_lengths(name: str, body: Tokens, scope: Scope) -> set[int]:
    """Return the lengths of all that the body indexes by just this name, as in b[i] and A_{ij}."""
    lengths = set()
    for at, (token, following) in enumerate(pairwise(body)):
        if token.kind != "name" or following.text not in ("_", "["):
            continue
        positions = _positions(body[at + 2 : at + 2 + _INDEX_TOKENS])
        array = scope.find(token.text)
        # A compound index such as i + 1 has more tokens than the array has axes, and tells nothing.
        if array is None or len(positions) > len(array.shape):
            continue
        for length, position in zip(array.shape, positions):
            if position == name:
                lengths.add(length)
        if token.text in scope.parameters and scope.n in array.shape:
            # A parameter of this length confirms an n that was only inferred.
            scope.n_stated = True
    return lengths


def _positions(index: Tokens) -> list[str]:
    """Return the words of an index up to its closing bracket: i and j for the tokens of {i, j}."""
    words = []
    for token in index:
        if token.text in ("]", "}"):
            break
        if token.text not in ("{", ","):
            words.append(canonical(token.text))
    return words
