"""A whole text as a formula, as relations, or as the ranges of a family."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from string import digits

from spaces.numerics.errors import InputError
from vqep.expressions.graph import Node, NotEntrywise, ShapeError
from vqep.notation.parser import misreads
from vqep.notation.parser.binders import Members, all_at_once, one_at_a_time
from vqep.notation.parser.calls import Calls
from vqep.notation.parser.cursor import Tokens, outermost, split, texts
from vqep.notation.parser.ranges import read_ranges, relations_in, unwrapped
from vqep.notation.parser.tokens import FormulaError, Token, canonical

Comparison = tuple[Node, str, Node]
_HEAD_SIGNS = {"(", ")", "[", "]", ",", "_", "{", "}", ".."}
_TIMES = ("t", "s", "r", "tau")  # In the head of a definition; any other argument is the point itself.
_SPACE = re.compile(r"(R|L|l|ell|H|E|X)\d*(\^\{\w+\}|_\{\w+\})?([(\[][-\w,.()\[\]]+[)\]])?")


class Parser(Calls):
    """Reads one text. Its LaTeX is kept in the scope's `readings`."""

    def formula(self) -> Node:
        """The text as one formula, or as the vector of a family of them."""
        with self._located():
            tokens = self._without_head(self.tokens[:-1])
            body = split(tokens, ",", "∀")[0]
            for at in outermost(body):
                if body[at].text in ("<=", ">=", "=="):
                    raise FormulaError(
                        "Expected a formula, not a relation. Give the right side alone.", body[at].offset
                    )
            tail = tokens[len(body) :]
            tail = unwrapped(tail[1:], "(") or tail
            if not relations_in(body) and ("∀" in texts(tail) or relations_in(tail)):
                term = self.family(body, read_ranges(tail, self.scope))
            else:
                term = self.within(tokens, self.sum)
        self.scope.readings[self.text] = term.tex
        return term.node

    def relation(self) -> list[Comparison]:
        """The comparisons in chains of relations, in families of them, or in a set given by them."""
        found: list[Comparison] = []
        shown: list[str] = []
        with self._located():
            for relations, tail in self._groups(self._without_braces(self.tokens[:-1])):
                members, ranges = (
                    self.members(read_ranges(tail, self.scope), sum(relations, [])) if tail else ({}, "")
                )
                for tokens in relations:
                    found += self._for_each(members, tokens, shown)
                shown += [rf"\quad {ranges}"] * bool(ranges and shown)
        self.scope.readings[self.text] = r",\ ".join(shown)
        return found

    def ranges(self) -> Members:
        """The text as the ranges of a family."""
        with self._located():
            members, self.scope.readings[self.text] = self.members(
                read_ranges(self.tokens[:-1], self.scope), []
            )
        if not members:
            raise InputError("Expected the range of an index, such as i in 1..n.")
        return members

    @contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except FormulaError:
            raise
        except ShapeError as error:
            error.offset = self.tokens[max(self.at - 1, 0)].offset
            raise
        except InputError as error:
            raise FormulaError(str(error), self.tokens[max(self.at - 1, 0)].offset) from None
        except RecursionError:
            raise InputError("Sums, integrals and functions are nested too deeply.") from None
        except NotEntrywise:
            if self.scope.bound:
                raise
            raise InputError(
                "The variable of an integral may only stand in operations that act value by value, not in a "
                "list, a norm or an index."
            ) from None

    def _without_head(self, tokens: Tokens) -> Tokens:
        """The right side of a definition, such as F_i(x) = ..., (Au)(s) = ... or x_0 = ...

        The head's own names for the point, the index and the time become x and y, k and t.
        """
        head, scope = split(tokens, "==")[0], self.scope
        if scope.space is None or len(head) == len(tokens) or not head:
            return tokens
        body, words = tokens[len(head) + 1 :], "".join(texts(head))
        start = re.fullmatch(r"[uvwxz](?:_?([01])|\^\{([01])\})(\(t\))?", words)
        if start and not misreads.holds_variable(body) and (start[1] != "1" or self._runs(tokens)):
            return body
        if head[0].kind == "function" and scope.gives_way(head[0].text):  # The head may take its name.
            head = [head[0]._replace(kind="name"), *head[1:]]
        named = [(at, canonical(token.text)) for at, token in enumerate(head) if token.kind == "name"]
        if not named or any(t.kind != "name" and t.text not in _HEAD_SIGNS for t in head):
            return tokens
        indices = [name for at, name in named if texts(head[at - 2 : at]) == ["_", "{"] and name != "n"]
        others = [name.rstrip(digits) for _, name in named[1:] if name not in (*indices, "n")]
        times = [name for name in others if name in _TIMES and scope.grid]
        points = list(dict.fromkeys(name for name in others if name not in times))
        own = [*indices, *others]
        if (scope.knows(named[0][1]) and named[0][1] != "J") or indices[1:] or times[1:] or points[2:]:
            return tokens
        if any(name in scope.parameters for name in own) or (indices and "k" in scope.parameters):
            return tokens
        if set(indices) <= set(texts(body[len(split(body, ",", "∀")[0]) :])):  # It has a range of its own.
            indices = []
        new = dict(zip(points, "xy")) | dict.fromkeys(times, "t") | dict.fromkeys(indices, "k")
        return _renamed(body, {**{b: a for a, b in new.items()}, **new})

    def _without_braces(self, tokens: Tokens) -> Tokens:
        """The relations of a set such as C = {x ∈ H : ...}."""
        head, *rest = split(tokens, "==")
        named = len(rest) == 1 and head and head[0].kind == "name" and not misreads.holds_variable(head[:1])
        inside = unwrapped(rest[0] if named else tokens, "{") or ()
        cut = next((at for at in outermost(inside) if inside[at].text in (":", "|")), None)
        if cut is None or not relations_in(inside[cut + 1 :]) or inside[0].kind != "name":
            return inside if not named and relations_in(inside) else tokens
        point, *space = split(inside[:cut], "∈")
        name, relations = point[0].text, list(inside[cut + 1 :])
        if texts(point[1:]) not in ([], ["(", "t", ")"]) and len(point) > 1:
            raise InputError("A set begins with its variable alone, as in {x : ...}.")
        if space and not (
            _SPACE.fullmatch("".join(texts(space[0]))) and not self.scope.knows(space[0][0].text)
        ):
            relations = [*inside[:cut], inside[cut]._replace(text=","), *relations]
        if name in ("x", "y") or misreads.holds_variable([t for t in relations if t.text[0] == "y"]):
            return relations
        return _renamed(relations, {name: "y"})

    def _groups(self, tokens: Tokens) -> list[tuple[list[list[Token]], list[Token]]]:
        """Runs of relations, each with the ranges after it."""
        groups: list[tuple[list[list[Token]], list[Token]]] = [([], [])]
        pieces, comma = split(tokens, ",", "∀"), Token("sign", ",", 0)
        for piece in filter(None, pieces) if tokens else [tokens]:
            relations, tail = groups[-1]
            if relations and not misreads.holds_variable(piece) and self.scope.n is not None:
                tail += [comma, *(unwrapped(piece, "(") or piece)]
            elif tail:
                groups.append(([list(piece)], []))
            else:
                relations.append(list(piece))
        for relations, tail in groups:
            misreads.check_separators(self, [*relations, tail[1:]])
        return groups

    def _for_each(self, members: Members, tokens: Tokens, shown: list[str]) -> list[Comparison]:
        """A relation for each member: as one relation between vectors, where that can be had."""
        signs: list[str] = []
        texts_: list[str] = []

        def sides() -> list[Node]:
            triples, text = self.comparisons(tokens)
            signs[:], texts_[:] = [sign for _, sign, _ in triples], [text]
            return [node for a, _, b in triples for node in (a, b)]

        if not members.keys() & set(map(_canonical, tokens)):
            found = [sides()]
        elif not next(iter(members.values())).size:
            found = []
        else:
            try:
                found = [all_at_once(members, self.scope, sides)]
            except NotEntrywise:
                found = list(one_at_a_time(members, self.scope, sides))
        shown += texts_
        return [triple for nodes in found for triple in zip(nodes[::2], signs, nodes[1::2])]


def _renamed(tokens: Tokens, names: dict[str, str]) -> list[Token]:
    """With other names, which keep their subscripts."""

    def renamed(token: Token) -> Token:
        stem = (name := canonical(token.text)).rstrip(digits)
        return token._replace(text=names[stem] + name[len(stem) :]) if stem in names else token

    return [renamed(token) if token.kind in ("name", "differential") else token for token in tokens]


def _canonical(token: Token) -> str:
    return canonical(token.text) if token.kind == "name" else ""
