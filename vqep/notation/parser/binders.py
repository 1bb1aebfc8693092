"""The grammar of what binds a variable or takes arguments: sums, integrals, families and calls."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import TypeVar

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.graph import ONE, ZERO, Node, NotEntrywise, ShapeError, apply
from vqep.expressions.work import require_count
from vqep.notation.binding import (
    Pending,
    bound_variable,
    counted,
    pending,
    ragged,
    substituted,
    whole_numbers,
)
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.cursor import Tokens, outermost, split, texts
from vqep.notation.parser.operands import Atoms
from vqep.notation.parser.ranges import Range, read_ranges
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import RELATIONS, canonical, ends_operand
from vqep.notation.scope import Scope
from vqep.notation.sums import summed

T = TypeVar("T")
Members = dict[str, np.ndarray]
"""The value of each index, for every member of a family."""
_Segments = list[tuple[Node, Node]]
_COMBINED = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}
_READING = 10  # The cost of reading a formula once more, besides that of its tokens.


def one_at_a_time(members: Members, scope: Scope, read: Callable[[], T]) -> Iterator[T]:
    """What is read with each member's numbers for the indices."""
    count = len(next(iter(members.values())))
    scope.spend(_READING * count)
    for i in range(count):
        with scope.binding({name: graph.number(int(values[i])) for name, values in members.items()}):
            found = read()
        yield found


def all_at_once(members: Members, scope: Scope, read: Callable[[], Sequence[Node]]) -> list[Node]:
    """Numbers that are read once, as vectors with an entry for each member. May raise `NotEntrywise`."""
    variables = {name: bound_variable() for name in members}
    with scope.binding(variables):
        templates = read()
    if any(node.shape for node in templates):
        raise NotEntrywise
    values = {variables[name]: scope.admit(counted(column)) for name, column in members.items()}
    return [substituted(node, values, scope) for node in templates]


class Binders(Atoms):
    """A body is read once with a stand-in for its variable or, where that fails, once for each value."""

    def _item(self) -> Term:
        if not self.quantified:
            return self.sum()
        ends = (at for at in outermost(self.tokens, self.at) if self.tokens[at].text in "∀,")
        end = next(ends, self.at)
        if self.tokens[end].text != "∀":
            return self.sum()
        *_, last = outermost(self.tokens, end)
        body, ranges = self.tokens[self.at : end], read_ranges(self.tokens[end:last], self.scope)
        self.at = last
        term = self.family(body, ranges)
        return term._replace(tex=rf"\left({term.tex}\right)", level=Level.ATOM)

    def family(self, body: Tokens, ranges: list[Range]) -> Term:
        """The vector of a number for each member."""
        members, shown = self.members(ranges, body)
        if not members:
            return self.within(body, self.sum)
        if not (count := len(next(iter(members.values())))):
            raise InputError("The range is empty, and a vector needs an entry.")
        read: list[Term] = []

        def nodes() -> list[Node]:
            read.append(self.within(body, self.sum))
            return [read[-1].node]

        try:
            node = graph.spread(all_at_once(members, self.scope, nodes)[0], count)
        except NotEntrywise:
            parts = [part for (part,) in one_at_a_time(members, self.scope, nodes)]
            if any(part.shape for part in parts):
                raise InputError("Each member of a family must be one number. Index its vectors.") from None
            node = indexing.join(parts)
        return Term(self.scope.admit(node), rf"{_fullest(read).tex} \quad \text{{for }} {shown}", Level.SUM)

    def members(self, ranges: list[Range], body: Tokens) -> tuple[Members, str]:
        """The members of a family, and its ranges in LaTeX."""
        members: Members = {}
        shown = []
        for own in self._of_indices(ranges):
            with self.scope.binding({name: counted(values) for name, values in members.items()}):
                segments, (first, last, skipped) = self._segments(own, body)
            count = len(next(iter(members.values()), [0]))
            ends = [whole_numbers(end, "A limit of a range", self.scope) for pair in segments for end in pair]
            if any(end.ndim and (not members or end.size != count) for end in ends):
                raise InputError("A limit of a family must be a number.")
            low, high = (
                np.stack([end + np.zeros(count, int) for end in ends[side::2]], 1).ravel() for side in (0, 1)
            )
            require_count(np.maximum(high - low + 1, 0).sum(dtype=float))
            owners, values = ragged(low, high, self.scope)
            members = {name: column[owners // len(segments)] for name, column in members.items()}
            members[own.name] = values
            shown.append(rf"{terms.name(own.name)} = {first}, \dots, {last}{skipped}")
            if not values.size:
                break
        return members, r",\ ".join(shown)

    def _of_indices(self, ranges: list[Range]) -> list[Range]:
        """The ranges, without those that only say where t, x or y lies."""
        grid = self.scope.grid
        for own in ranges:
            if grid and own.name in grid.names and own.first + own.last:
                ends = [self.within(end, self.sum).node.value for end in own.first + own.last]
                whole = [end.value for end in grid.axes[grid.axis_of(own.name)].ends]
                if (
                    len(ends) != 2
                    or any(np.ndim(end) or end is None for end in ends)
                    or not np.allclose(ends, whole, 1e-12, 0)
                ):
                    raise InputError(
                        f"{own.name} runs over the whole interval [{whole[0]:g}, {whole[1]:g}] of the space. "
                        "For a part of it, multiply by a factor that is 0 elsewhere, such as max(t - 1/2, 0)."
                    )
        return [own for own in ranges if own.name not in ("x", "y", *(grid.names if grid else ()))]

    def _segments(self, own: Range, body: Tokens) -> tuple[_Segments, tuple[str, str, str]]:
        """The limits of a range, or of the two on either side of a skipped value; and their LaTeX."""
        self.scope.require_free_name(own.name)
        self.scope.spend(3 * _READING)
        first, last = ([self.within(end, self.sum) for end in ends] for ends in (own.first, own.last))
        for listed in (first, last):
            for a, b in zip(listed, listed[1:]):
                if not np.all((b.node - a.node).value == 1):
                    raise InputError(
                        "An index goes up in steps of 1. For other steps, write x[2*i] and the like."
                    )
        low = first[0] if first else Term(ONE, "1")
        high = last[-1] if last else self._last(own.name, body)
        if np.all(high.node.value == np.inf):
            if not misreads.holds_variable(body):
                raise InputError(
                    "A range to infinity ends at n, so it must hold x or y. Give its last index."
                )
            high = Term(graph.number(self.scope.count()), high.tex)
        if not own.skipped:
            return [(low.node, high.node)], (low.tex, high.tex, "")
        gap = self.within(own.skipped, self.sum)
        below, above = apply("min", high.node, gap.node - ONE), apply("max", low.node, gap.node + ONE)
        return [(low.node, below), (above, high.node)], (
            low.tex,
            high.tex,
            rf", {terms.name(own.name)} \ne {gap.tex}",
        )

    def _last(self, name: str, body: Tokens) -> Term:
        """Where an index without a last value ends: at the length of what it indexes, or else at n."""
        sizes, scope = set[int](), self.scope
        for at, token in enumerate(body):
            if token.kind == "name" and texts(body[at + 1 : at + 2]) in (["_"], ["["]):
                script = takewhile(lambda text: text not in "]}", texts(body[at + 2 : at + 7]))
                indices = [canonical(text) for text in script if text not in "{,"]
                if (node := scope.find(token.text)) and len(indices) <= len(node.shape):
                    sizes |= {size for size, index in zip(node.shape, indices) if index == name}
                    scope.n_stated |= token.text in scope.parameters and scope.n in node.shape
        if len(sizes) > 1:
            message = (
                f"The index {name} needs limits, since it indexes both {min(sizes)} and {max(sizes)} entries."
            )
            raise ShapeError(message, tuple(sizes))
        last = scope.count() if sizes <= {scope.n} else min(sizes)
        return Term(graph.number(last), "n" if last == scope.n and not scope.knows("n") else str(last))

    def reduced(self, function: str, ranges: list[Range], body: Tokens) -> Term:
        """The sum, product, maximum or minimum over the ranges."""
        indices = self._of_indices(ranges)
        if len(indices) < len(ranges):
            if (
                function in ("sum", "prod")
                or "x" in [own.name for own in ranges]
                or "y" in [own.name for own in ranges]
            ):
                raise InputError(
                    f"{function} runs over an index. For t, write an integral; for an objective, give the "
                    "function alone."
                )
            return self.applied(function, [self._reduced(function, indices, body)])
        return self._reduced(function, indices, body)

    def _reduced(self, function: str, ranges: list[Range], body: Tokens) -> Term:
        if not ranges:
            return self.within(body, self.sum)
        (own, *others), scope = ranges, self.scope
        segments, (first, last, skipped) = self._segments(own, body)
        read = [Term(ONE if function == "prod" else ZERO, "1" if function == "prod" else "0")]

        def nodes() -> list[Node]:
            read.append(self._reduced(function, others, body))
            return [read[-1].node]

        try:
            if function != "sum":
                node = self._combined(function, own.name, segments, nodes, at_once=True)
            else:
                with scope.binding({own.name: (index := bound_variable())}):
                    (template,) = nodes()
                node = graph.add([summed(template, index, *ends, scope) for ends in segments])
        except NotEntrywise:
            node = self._combined(function, own.name, segments, nodes, at_once=False)
        name = terms.name(own.name)
        script = (
            f"{name}={first}{skipped}}}^{{{last}"
            if function in ("sum", "prod")
            else rf"{first} \le {name} \le {last}{skipped}"
        )
        return Term(
            scope.admit(node), rf"\{function}_{{{script}}} {_fullest(read).within(Level.OPEN)}", Level.OPEN
        )

    def _combined(
        self, function: str, name: str, segments: _Segments, read: Callable[[], list[Node]], at_once: bool
    ) -> Node:
        """Term by term. Limits that are vectors give one result for each of their entries."""
        shape = graph.common_shape([end for pair in segments for end in pair])
        ends = [whole_numbers(end, "A limit of a range", self.scope) for pair in segments for end in pair]
        low, high = (
            np.stack([end + np.zeros(shape or 1, int) for end in ends[side::2]], 1) for side in (0, 1)
        )
        self.scope.spend(require_count(np.maximum(high - low + 1, 0).sum(dtype=float)) * (2 + 2 * len(shape)))
        owners, values = ragged(low.ravel(), high.ravel(), self.scope)
        distinct, at = np.unique(values, return_inverse=True)
        if at_once and distinct.size:
            parts = rewriting.entries(
                graph.spread(all_at_once({name: distinct}, self.scope, read)[0], distinct.size)
            )
        else:
            parts = [part for (part,) in one_at_a_time({name: distinct}, self.scope, read)]
        graph.common_shape([*parts, *(end for pair in segments for end in pair)])
        results = []
        for i, own in enumerate(np.split(at, np.searchsorted(owners // len(segments), range(1, len(low))))):
            chosen = [rewriting.entry(parts[j], i) if shape else parts[j] for j in own]
            if not chosen and function in ("max", "min"):
                raise InputError(f"The range of this {function} is empty.")
            empty = ONE if function == "prod" else ZERO
            results.append(
                graph.add(chosen)
                if function == "sum"
                else graph.balanced(_COMBINED[function], chosen or [empty])
            )
        return indexing.join(results) if shape else results[0]

    def extent(self) -> Tokens:
        """The body of a big operator, moving past it: all factors up to the next + or -."""
        start, tokens = self.at, self.tokens
        for self.at in outermost(tokens, start):  # noqa: B020
            text = self.next.text
            if text in (*RELATIONS, ",", "∀", ":") or (
                text in ("+", "-") and self.at > start and ends_operand(tokens[self.at - 1])
            ):
                break
        return tokens[start : self.at]

    def integral(self, variable: str, body: Tokens, limits: Sequence[Tokens]) -> Term:
        """Over this variable, between two limits or else over the whole interval."""
        scope, name = self.scope, canonical(variable)
        grid = scope.require_grid("integral")
        if name == "t" and grid.names[1:] and not limits:
            return self.applied("integral", [self.within(body, self.sum)])
        if name not in grid.names:
            scope.require_free_name(name)
        along, own = grid.axis_of(name), bound_variable()
        ends = [self.within(limit, self.sum) for limit in limits] or [
            terms.constant(end) for end in grid.axes[along].ends
        ]
        # With stand-ins for the coordinates too, a vector in the body is a function without its argument.
        outer = {t: bound_variable() for t in grid.names if t != name and t not in scope.bound}
        scope.axes |= {own: along} | {variable: grid.names.index(t) for t, variable in outer.items()}
        term = None
        with suppress(NotEntrywise), scope.binding(outer | {name: own}):
            term = self.within(body, self.sum)
            if term.node.shape == (scope.n,) and name not in grid.names:
                raise misreads.ambiguous(
                    f"Under an integral over {name}, a function without an argument", f"x({name})", "x(t)"
                )
        if term is None:
            outer = {}
            with scope.binding({} if name in grid.names else {name: own}):
                term = self.within(body, self.sum)
        node = term.node
        if node.shape == (scope.n,) and name in grid.names:
            at = [own if t == name else outer.get(t) or scope.look_up(t) for t in grid.names]
            node = substituted(
                node, {}, scope, lambda v: graph.add([grid.value(u, at) for u in grid.addends(v)])
            )
        node = substituted(node, {v: grid.coordinates[grid.names.index(t)] for t, v in outer.items()}, scope)
        node = grid.between(node, own, along, ends[0].node, ends[1].node)
        return terms.integrated(scope.admit(node), term, name, ends)

    def cases(self) -> Term:
        """Formulas with their conditions, of which the first that holds counts."""
        cells = [cell[1:-1] for cell in split(self.skip_bracket(), ",")]
        left, parts, rows = ONE, [], []
        for formula, condition in zip(cells[::2], cells[1::2]):
            term = self.within(formula, self.sum)
            holds, shown = (
                (ONE, r"\text{otherwise}") if texts(condition) == ["∅"] else self._condition(condition)
            )
            parts.append(left * holds * term.node)
            left = self.scope.admit(left * (ONE - holds))
            rows.append(f"{term.tex} & {shown}")
        node = graph.add([*parts, pending(Pending(_none_left), left)])
        return Term(node, r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}", Level.OPEN)

    def comparisons(self, tokens: Tokens) -> tuple[list[tuple[Node, str, Node]], str]:
        """A chain of relations, or membership of an interval or an orthant, and its LaTeX."""
        signs = [tokens[at] for at in outermost(tokens) if tokens[at].text in RELATIONS]
        sides = split(tokens, *RELATIONS)
        if not signs:
            self.within(tokens, self.sum)
            raise InputError("Expected a relation: compare two formulas with <=, >= or ==.")
        words = texts(signs)
        if words == ["∈"]:
            sides, words = self._membership(*sides)
        if wrong := [sign for sign in words if sign in ("∈", "!=")]:
            raise InputError(f"{wrong[0]} gives no constraint here. A constraint uses <=, >= or ==.")
        read = [self.within(side, self.sum) for side in sides]
        shown = read[0].tex + "".join(
            f" {terms.RELATION_SIGNS[s]} {term.tex}" for s, term in zip(words, read[1:])
        )
        return [(a.node, sign, b.node) for a, sign, b in zip(read, words, read[1:])], shown

    def _membership(self, point: Tokens, region: Tokens) -> tuple[list[Tokens], list[str]]:
        words = texts(region)
        if words[:1] == ["R"] and "⁺" in words and not self.scope.knows("R"):
            return [point, [region[0]._replace(kind="number", text="0")]], [">="]
        interval, *powers = split(region, "^")
        ends = split(interval[1:-1], ",")
        if len(ends) != 2 or powers[1:] or interval[0].text not in "[(" or list(outermost(interval)) != [0]:
            raise InputError(
                "After ∈ comes an interval such as [0, 1]. Otherwise write a relation, as in y1 <= 1."
            )
        sides, signs = [point], []
        if "inf" not in texts(ends[0]):
            sides, signs = [ends[0], point], ["<=" if interval[0].text == "[" else "<"]
        if "inf" not in texts(ends[1]):
            sides, signs = [*sides, ends[1]], [*signs, "<=" if interval[-1].text == "]" else "<"]
        return sides, signs

    def _condition(self, tokens: Tokens) -> tuple[Node, str]:
        """1 where a condition on indices, t and parameters holds, and 0 elsewhere."""
        tokens = [token for token in tokens if token.text != "∀"]
        if split(tokens, ",", "..")[1:]:
            own, *others = read_ranges(tokens, self.scope)
            ((low, high), *gaps), (first, last, _) = self._segments(own, tokens)
            if others or gaps:
                raise InputError("Each of the cases needs one condition, or one range of its index.")
            index = self.scope.look_up(own.name)
            triples = [(low, "<=", index), (index, "<=", high)]
            shown = rf"{first} \le {terms.name(own.name)} \le {last}"
        else:
            triples, shown = self.comparisons(tokens)
        holds = ONE
        for a, sign, b in triples:
            if a.degree.joint or b.degree.joint:
                raise InputError(
                    "A condition must not hold x or y. Write the branches with max, min, abs or sign."
                )
            side = apply("sign", a - b if sign[0] == ">" else b - a)
            met = (
                ONE - side * side
                if sign == "=="
                else apply("min", ONE, ONE + side)
                if sign[1:]
                else apply("max", ZERO, side)
            )
            holds = holds * met
        return holds, shown


def _fullest(readings: list[Term]) -> Term:
    """Of the readings of one body, one in which no inner range was empty; the last if all are alike."""
    return max(reversed(readings), key=lambda term: len(term.tex))


def _none_left(left: Node) -> Node:
    if np.any(left.value):
        raise InputError(r"Somewhere none of the cases holds. Add one with \text{otherwise}.")
    return ZERO
