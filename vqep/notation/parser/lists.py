"""The grammar of round and square brackets, which hold a group, a vector or a matrix.

    list  = "(" item {"," entry} ")" | "[" item {"," entry} "]"
    entry = item | ".."

One item is a group, as in 2(x1 + 1). Several are joined into a vector, unless they are lists themselves:
those are the rows of a matrix. Dots stand for a repeated entry, or come before a general term.
"""

from __future__ import annotations

import re

import numpy as np

from spaces.numerics.errors import InputError
from spaces.numerics.sampler import Sampler
from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node, ShapeError
from vqep.expressions.program import Program
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.brackets import split
from vqep.notation.parser.grammar import Grammar
from vqep.notation.parser.terms import Term
from vqep.notation.parser.tokens import Tokens, ends_operand, texts
from vqep.notation.scope import Scope

# Joining only copies, so it takes this many entries to count as one operation of the problem's work.
_JOINED_ENTRIES_PER_OPERATION = 5000
# A general term is compared with the entries before it at one random point with entries in this range, where
# logarithms, roots and most inverse functions have a value.
_TEST_POINT_RANGE = (0.1, 0.9)
# The two are the same formula, perhaps arranged otherwise, so they may differ by rounding alone.
_SAME_ENTRY_TOLERANCE = 1e-12
_COLUMN_ENDS = re.compile(r"^\\begin\{pmatrix\} | \\end\{pmatrix\}$")


def read_list(parser: Grammar) -> Term:
    """Read a group (x1 + 1), a vector [x1, -x[2:]] or (1, 0, 0, ...), or a matrix [[1, 2], [3, 4]]."""
    start = parser.at
    opener = parser.next.text
    is_factor = start > 0 and ends_operand(parser.tokens[start - 1])  # As in 2[a b], which is no list.
    if opener == "[" and not parser.latex and not is_factor:
        misreads.check_spaces(parser, parser.enclosed())
    if parser.has_dots:
        vector = _from_general_term(parser, split(parser.enclosed(), ","))
        if vector is not None:
            parser.skip_bracket()
            return vector

    opens_twice = opener == "[" and parser.peek(1) == "["
    items = parser.bracket(several=True, dots=True)
    if _are_rows(items, opens_twice, parser.latex):
        return Term(indexing.rows([item.node for item in items]), _matrix_tex(items))
    if len(items) == 1:
        return items[0]
    # A pair that stands alone, such as the point (1,5), is taken to be one.
    stands_alone = start == 0 and parser.next.kind == "end"
    if opener == "(" and not stands_alone:
        misreads.check_pair(parser, start)
    return _joined(items, parser.scope)


def _are_rows(items: list[Term], opens_twice: bool, latex: bool) -> bool:
    """Whether the items of a list are the rows of a matrix. `opens_twice` says that it begins with [[."""
    if not all(item.node.shape for item in items):
        return False
    if len(items) > 1:
        return opens_twice or all(item.listed for item in items)
    # In LaTeX, square brackets are also plain ones, so [[x]] is only a matrix if it lists entries.
    return opens_twice and (items[0].listed or not latex)


def _matrix_tex(rows: list[Term]) -> str:
    """Return the LaTeX of a matrix: a table if all its entries were written out, and else a list of rows."""
    if len(rows) > 1 and all(_is_plain_column(row) for row in rows):
        return terms.matrix(_COLUMN_ENDS.sub("", row.tex).split(r" \\ ") for row in rows)
    lists = ", ".join(f"[{row.tex}]" for row in rows)
    return rf"\left[{lists}\right]"


def _is_plain_column(term: Term) -> bool:
    """Whether the term's LaTeX is one column, with no dots and no other column inside it."""
    return term.listed and term.tex.count("pmatrix") == 2 and "dots" not in term.tex


def _joined(items: list[Term], scope: Scope) -> Term:
    """Return the vector of these numbers, vectors and dots, end to end."""
    nodes = [item.node for item in items]
    dots = [at for at, node in enumerate(nodes) if node.op == "dots"]
    if dots:
        nodes[dots[0]] = _repeated(items, dots, scope)
    scope.spend(sum(node.size for node in nodes) // _JOINED_ENTRIES_PER_OPERATION)
    vector = indexing.join([node for node in nodes if node.size])
    return Term(vector, terms.column(item.tex for item in items), listed=True)


def _repeated(items: list[Term], dots: list[int], scope: Scope) -> Node:
    """Return the entries for which the dots at these places stand, so that the list has n in all."""
    at = dots[0]
    if len(dots) > 1 or not _evidently_repeats(items, at):
        raise InputError(
            "Dots can only repeat an entry, as in (1, 0, 0, ...). Write the general term, as in "
            "1/k or (1, 1/2, ..., 1/n)."
        )
    written = sum(item.node.size for item in items) - 1  # The node of the dots has the size of a number.
    missing = scope.count() - written
    if missing < 0:
        raise ShapeError(f"The list has more than n = {scope.n} entries.")
    if missing == 0:  # As in (1, ..., 1) for n = 2. The caller leaves an empty node out.
        return Node("dots", shape=(0,))
    return graph.spread(items[at - 1].node, missing)


def _evidently_repeats(items: list[Term], at: int) -> bool:
    """Whether the dots at this place can only repeat the number before them.

    That is so in (1, ..., 1), in (2, 1, 1, ...) and in (1, 0, ...), but not in (1, 2, ...).
    """
    before = items[at - 1]
    if before.node.shape:
        return False
    if at + 1 < len(items):
        return items[at + 1].tex == before.tex
    return before.tex == "0" or (at >= 2 and items[at - 2].tex == before.tex)


def _from_general_term(parser: Grammar, entries: list[Tokens]) -> Term | None:
    """Read entries such as 1, 1/2, ..., 1/n, whose general term comes after the dots.

    Return the vector of that term for n = 1, 2, and so on; or None if the entries have another form.
    """
    dots = _dots_before_general_term([texts(entry) for entry in entries])
    if dots is None:
        return None
    scope = parser.scope
    n = scope.count()
    leading = [parser.within(entry, parser.sum) for entry in entries[:dots]]
    # In the general term, n is the position of the entry, and not the length of the vector.
    positions = graph.number(np.arange(1.0, n + 1))
    with scope.binding({"n": positions, "k": positions}):
        general = parser.within(entries[dots + 1], parser.sum)

    leading_nodes = [term.node for term in leading]
    if general.node.free or any(node.free for node in leading_nodes):
        # The comparison below needs the values of all bound variables.
        raise graph.NotEntrywise
    if general.node.shape != (n,) or any(node.shape for node in leading_nodes):
        return None
    x, y = Sampler().uniform(*_TEST_POINT_RANGE, size=(2, n))
    generated, *written = Program(general.node, *leading_nodes)(x, y)
    if not np.allclose(generated[:dots], written[:n], rtol=_SAME_ENTRY_TOLERANCE, atol=0):
        raise InputError("The term after the dots does not give the entries before them.")
    shown = [term.tex for term in leading] + [r"\vdots", general.tex]
    return Term(general.node, terms.column(shown), listed=True)


def _dots_before_general_term(entries: list[list[str]]) -> int | None:
    """Return the place of the dots in (a, b, ..., term) or (a, b, ..., term, ...), or else None.

    Each entry is given as the texts of its tokens. A general term holds n or k.
    """
    if [".."] not in entries:
        return None
    dots = entries.index([".."])
    if dots == 0 or dots + 1 == len(entries):
        return None
    general, *rest = entries[dots + 1 :]
    if rest not in ([], [[".."]]):
        return None
    # (1/n, ..., 1/n) repeats one number, and the dots of [x[i] for i = 1, ..., n] belong to its range.
    if general == entries[0] or "∀" in entries[0]:
        return None
    if "n" in general or "k" in general:
        return dots
    return None
