r"""Sums, products, maxima and minima over an index. These are the reductions.

    reduction = ("∑" | "∏" | "max" | "min") "_" script ["^" script] body        \sum_{i=1}^n x_i^2

The lower script holds ranges, and the body is all factors up to the next + or -. `calls.py` reads the forms
sum(x[i]^2, i, 1, n) and sum(x[i]^2 for i in 1..n). A limit may be a vector: sum(x[j], j, 1, k) has one sum
for each k.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.graph import ONE, ZERO, Node, NotEntrywise
from vqep.notation.binding import bound_variable
from vqep.notation.parser import binders, terms
from vqep.notation.parser.binders import Limits, Segment
from vqep.notation.parser.brackets import end_of_level, outermost
from vqep.notation.parser.grammar import Grammar
from vqep.notation.parser.misreads import ambiguous
from vqep.notation.parser.ranges import Range, read_ranges
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import RELATIONS, Tokens, ends_operand, texts
from vqep.notation.scope import Scope
from vqep.notation.sums import summed

REDUCTIONS = ("sum", "prod", "max", "min")
# A k after one of these may belong to another reduction or to another formula.
_NEW_CONTEXT = ("∑", "∏", "max", "min", ",", *RELATIONS)
# Taking terms one by one costs this much of the problem's work for each: one operation picks the term, and
# one combines it. With vectors as limits, it costs as much again.
_TERM_COST = 2


def big_operator(parser: Grammar, function: str) -> Term:
    """Read what follows the sign of a reduction, such as _{i=1}^n x_i^2 or _{1 <= i <= n} |x_i|."""
    below, above = parser.scripts()
    if not below:
        raise InputError(
            f"This needs an index and its limits. Write {function}(x[i], i, 1, n), or {function}(x^2) "
            "of a whole vector."
        )
    ranges = read_ranges(below, parser.scope)
    # One superscript serves all indices that lack a last value, as in _{i,j=1}^n.
    for index in ranges:
        if index.open_ended or not index.last:
            index.end_at(above)
        elif above:
            raise InputError(f"The index {index.name} has two upper limits. Keep one.")
    term = reduced(parser, function, ranges, _take_body(parser))
    if any(index.name == "k" for index in ranges):
        _refuse_later_k(parser, function)
    return term


def _take_body(parser: Grammar) -> Tokens:
    """Take the body of a big operator: all up to the next + or - between terms, or the end of the formula."""
    tokens = parser.tokens
    start = parser.at
    end = start
    for end in outermost(tokens, start):
        text = tokens[end].text
        # The minus of a*-b is the sign of a factor.
        between_terms = text in ("+", "-") and end > start and ends_operand(tokens[end - 1])
        if between_terms or text in (*RELATIONS, ",", "∀", ":"):
            break
    return parser.take_until(end)


def _refuse_later_k(parser: Grammar, function: str) -> None:
    r"""Refuse a k after a reduction over k, as in \sum_k x_k + x_k.

    Any other index would be an unknown name there. But k would silently be that of the whole sequence,
    although the writer may have meant the sum to cover it.
    """
    scope = parser.scope
    if "k" not in scope.running or "k" in scope.bound:
        return
    end = end_of_level(parser.tokens, parser.at)
    for text in texts(parser.tokens[parser.at : end]):
        if text in _NEW_CONTEXT:
            return
        if text == "k":
            raise ambiguous(
                f"A k after the {function} over k", "brackets around all that it covers", "use i in it"
            )


def reduced(parser: Grammar, function: str, ranges: list[Range], body: Tokens) -> Term:
    """Read a body, and return its sum, product, maximum or minimum over the ranges.

    A maximum or a minimum may also run over t, and is then taken over the nodes of the grid.
    """
    indices = binders.index_ranges(parser, ranges)
    if len(indices) == len(ranges):
        return _over_indices(parser, function, indices, body)
    if function in ("sum", "prod") or any(index.name in ("x", "y") for index in ranges):
        raise InputError(
            f"{function} runs over an index. For t, write an integral; for an objective, give the "
            "function alone."
        )
    return parser.applied(function, [_over_indices(parser, function, indices, body)])


def _over_indices(parser: Grammar, function: str, ranges: list[Range], body: Tokens) -> Term:
    """Return the reduction over the first index, of the reduction of the body over the other ones."""
    if not ranges:
        return parser.within(body, parser.sum)
    scope = parser.scope
    index, *inner_ranges = ranges
    limits = binders.read_limits(parser, index, body)
    # If the range is empty, the body may never be read. The neutral element is then shown in its place.
    readings = [Term(ZERO, "0")]
    if function == "prod":
        readings = [Term(ONE, "1")]

    def read_body() -> list[Node]:
        readings.append(_over_indices(parser, function, inner_ranges, body))
        return [readings[-1].node]

    try:
        if function == "sum":
            # A sum keeps its terms in whole vectors, so that its graph does not grow with their number.
            stand_in = bound_variable()
            with scope.binding({index.name: stand_in}):
                (template,) = read_body()
            node = graph.add([summed(template, stand_in, low, high, scope) for low, high in limits.segments])
        else:
            node = _term_by_term(function, index.name, limits.segments, read_body, scope, read_once=True)
    except NotEntrywise:
        node = _term_by_term(function, index.name, limits.segments, read_body, scope, read_once=False)
    scope.admit(node)
    operator = _operator_tex(function, index.name, limits)
    return Term(node, f"{operator} {binders.fullest(readings).tex_at(Level.OPEN)}", Level.OPEN)


def _operator_tex(function: str, index: str, limits: Limits) -> str:
    r"""Return LaTeX such as \sum_{i=1}^{n} or \max_{1 \le i \le n}."""
    name = terms.name(index)
    if function in ("sum", "prod"):
        return rf"\{function}_{{{name}={limits.first_tex}{limits.skipped_tex}}}^{{{limits.last_tex}}}"
    return rf"\{function}_{{{limits.first_tex} \le {name} \le {limits.last_tex}{limits.skipped_tex}}}"


def _term_by_term(
    function: str,
    index: str,
    segments: list[Segment],
    read_body: Callable[[], list[Node]],
    scope: Scope,
    read_once: bool,
) -> Node:
    """Return a reduction as a graph with a node for each of its terms.

    Args:
        function: one of `REDUCTIONS`.
        index: the name that runs.
        segments: its limits. If these are vectors, the result has one reduction for each of their entries.
        read_body: reads the body under the present bindings, and returns its node in a list.
        scope: where the index is bound.
        read_once: whether to read the body once for all terms, which may raise `NotEntrywise`.
    """
    end_nodes = [end for segment in segments for end in segment]
    shape = graph.common_shape(end_nodes)
    # The tables have a row for each reduction.
    low, high = binders.tabulate_ends(binders.whole_ends(segments, scope), shape or 1)
    scope.spend(binders.count_values(low, high) * _TERM_COST * (1 + len(shape)))
    rows, values = binders.enumerate_values(low, high, scope)

    # The reductions share their terms, so each value of the index is read only once.
    distinct, term_numbers = np.unique(values, return_inverse=True)
    members = {index: distinct}
    if read_once and distinct.size:
        (vector,) = binders.all_at_once(members, scope, read_body)
        all_terms = rewriting.entries(graph.spread(vector, distinct.size))
    else:
        all_terms = [term for (term,) in binders.one_at_a_time(members, scope, read_body)]
    graph.common_shape([*all_terms, *end_nodes])  # This refuses vectors of different lengths.

    if not shape:
        return _combined(function, [all_terms[number] for number in term_numbers])
    # The values are listed row after row, so those of one reduction are a run.
    row_starts = np.searchsorted(rows, range(1, len(low)))
    results = []
    for row, numbers in enumerate(np.split(term_numbers, row_starts)):
        # A term that holds k is a vector as well, of which each reduction takes its own entry.
        own_terms = [rewriting.entry(all_terms[number], row) for number in numbers]
        results.append(_combined(function, own_terms))
    return indexing.join(results)


def _combined(function: str, nodes: list[Node]) -> Node:
    """Return the sum, product, maximum or minimum of the nodes. An empty sum is 0, and such a product 1."""
    if function == "sum":
        return graph.add(nodes)
    # A balanced tree has a depth that grows only as the logarithm of the number of nodes.
    if function == "prod":
        return graph.balanced("mul", nodes or [ONE])
    if not nodes:
        raise InputError(f"The range of this {function} is empty.")
    return graph.balanced(function, nodes)
