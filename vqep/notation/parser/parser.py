"""A whole text as a formula, as relations, or as the ranges of a family.

    formula   = [head "="] sum [("," | "for") ranges]           F_i(x) = x_i^2, i = 1, ..., n
    relations = group {"," group}
    group     = chain {"," chain} [("," | "for") ranges]        y[i] <= 1, y[i] >= 0 for i in 1..n

Ranges after a comma may stand in round brackets, and relations in the braces of a set (see `heads.py`).
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple

from spaces.numerics.errors import InputError
from vqep.expressions.graph import Node, NotEntrywise, ShapeError
from vqep.notation.parser import binders, heads, misreads
from vqep.notation.parser.binders import Members
from vqep.notation.parser.brackets import outermost, relations_in, split, unwrapped
from vqep.notation.parser.calls import Calls
from vqep.notation.parser.ranges import read_ranges
from vqep.notation.parser.relations import Comparison, comparisons
from vqep.notation.parser.tokens import FormulaError, Token, Tokens, names_in, texts


class _Group(NamedTuple):
    """Relations that share the ranges after them.

    Attributes:
        chains: the tokens of each chain of relations.
        ranges: the tokens of the ranges, with a comma before each piece. There may be none.
    """

    chains: list[Tokens]
    ranges: list[Token]


class Parser(Calls):
    """Reads one text, by one call of `formula`, `relation` or `ranges`.

    Each of them also records the text's LaTeX in the scope's `readings`.
    """

    def formula(self) -> Node:
        """Read the text as a formula such as x1^2 + 1, or as the vector x[i]^2 for i in 1..n."""
        with self._located():
            tokens = heads.without_head(self, self.tokens[:-1])
            body = split(tokens, ",", "∀")[0]
            for at in outermost(body):
                if body[at].text in ("<=", ">=", "=="):
                    raise FormulaError(
                        "Expected a formula, not a relation. Give the right side alone.", body[at].offset
                    )
            tail = tokens[len(body) :]
            in_brackets = unwrapped(tail[1:], "(")  # As in x_i^2, (i = 1, ..., n).
            if in_brackets:
                tail = in_brackets
            if not relations_in(body) and ("∀" in texts(tail) or relations_in(tail)):
                term = binders.family(self, body, read_ranges(tail, self.scope))
            else:
                # If anything follows the body, this gives the error for its comma.
                term = self.within(tokens, self.sum)
        self.scope.readings[self.text] = term.tex
        return term.node

    def relation(self) -> list[Comparison]:
        """Read the text as relations, such as 0 <= y[i] <= 1 for i in 1..n, and return all comparisons."""
        found: list[Comparison] = []
        shown: list[str] = []
        with self._located():
            tokens = heads.without_set_braces(self.tokens[:-1], self.scope)
            for group in self._groups(tokens):
                members, ranges_tex = self._members(group)
                for relation in group.chains:
                    links, tex = self._for_each_member(members, relation)
                    found += links
                    if tex is not None:
                        shown.append(tex)
                if ranges_tex and shown:
                    shown.append(rf"\quad {ranges_tex}")
        self.scope.readings[self.text] = r",\ ".join(shown)
        return found

    def ranges(self) -> Members:
        """Read the text as ranges such as i in 1..n, and return the members of that family."""
        with self._located():
            ranges = read_ranges(self.tokens[:-1], self.scope)
            members, tex = binders.members_of(self, ranges, body=[])
        self.scope.readings[self.text] = tex
        if not members:
            raise InputError("Expected the range of an index, such as i in 1..n.")
        return members

    @contextmanager
    def _located(self) -> Iterator[None]:
        """Give an error without a column that of the token taken last, and put internal ones into words."""
        try:
            yield
        except FormulaError:
            raise
        except ShapeError as error:
            # It keeps its class and its sizes, from which n may be inferred.
            error.offset = self._last_offset()
            raise
        except InputError as error:
            raise FormulaError(str(error), self._last_offset()) from None
        except RecursionError:
            # The limit on nesting does not count the indices of one sum, each of which is a further call.
            raise InputError("Sums, integrals and functions are nested too deeply.") from None
        except NotEntrywise:
            if self.scope.bound:
                # The caller has bound an index, as for a family of players, and will try its values singly.
                raise
            raise InputError(
                "The variable of an integral may only stand in operations that act value by value, not in a "
                "list, a norm or an index."
            ) from None

    def _last_offset(self) -> int:
        """Return the offset of the token taken last, or of the first if none has been taken."""
        return self.tokens[max(self.at - 1, 0)].offset

    def _groups(self, tokens: Tokens) -> list[_Group]:
        """Sort the pieces between commas into relations and the ranges after them.

        i <= n and y[i] <= 1 have the same form. A piece is a range if it follows a relation and names
        neither x nor y. Where there are no variables, as in a condition on parameters, all are relations.
        """
        if not tokens:
            # An empty text is one empty relation, which is refused when it is read.
            return [_Group([tokens], [])]
        groups = [_Group([], [])]
        for piece in split(tokens, ",", "∀"):
            if not piece:
                continue
            group = groups[-1]
            if group.chains and not misreads.holds_variable(piece) and self.scope.n is not None:
                group.ranges.append(Token("sign", ",", 0))
                group.ranges.extend(unwrapped(piece, "(") or piece)
            elif group.ranges:
                groups.append(_Group([piece], []))
            else:
                group.chains.append(piece)
        for group in groups:
            misreads.check_separators(self, [*group.chains, group.ranges[1:]])
        return groups

    def _members(self, group: _Group) -> tuple[Members, str]:
        """Read the ranges of a group, and return its members and their LaTeX. Both may be empty."""
        if not group.ranges:
            return {}, ""
        body = list(chain.from_iterable(group.chains))
        return binders.members_of(self, read_ranges(group.ranges, self.scope), body)

    def _for_each_member(self, members: Members, tokens: Tokens) -> tuple[list[Comparison], str | None]:
        """Read a chain such as 0 <= y[i] <= 1 for all members: if possible, as one chain between vectors.

        Return the comparisons and the chain's LaTeX, which is None if there is no member to read it for.
        """
        if names_in(tokens).isdisjoint(members):
            # A chain without any of the indices is the same for all members, and is stated once.
            return comparisons(self, tokens)
        if binders.member_count(members) == 0:
            return [], None
        signs: list[str] = []
        tex = ""

        def read_sides() -> list[Node]:
            """Return the left and the right side of each link in turn, and note the signs and the LaTeX."""
            nonlocal signs, tex
            links, tex = comparisons(self, tokens)
            signs = [sign for _, sign, _ in links]
            sides = []
            for left, _, right in links:
                sides += [left, right]
            return sides

        try:
            readings = [binders.all_at_once(members, self.scope, read_sides)]
        except NotEntrywise:
            readings = list(binders.one_at_a_time(members, self.scope, read_sides))
        found: list[Comparison] = []
        for sides in readings:
            found += zip(sides[0::2], signs, sides[1::2])
        return found, tex
