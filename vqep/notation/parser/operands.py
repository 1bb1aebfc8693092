"""The grammar of numbers, names, brackets and lists."""

from __future__ import annotations

import re
from abc import abstractmethod
from fractions import Fraction

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, limits
from vqep.expressions.graph import Node, ShapeError
from vqep.expressions.program import Program
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.cursor import Tokens, split, texts
from vqep.notation.parser.postfix import Postfix
from vqep.notation.parser.terms import Term
from vqep.notation.parser.tokens import CLOSERS, Token, ends_operand
from vqep.notation.scope import literal


class Atoms(Postfix):
    """What needs no operator."""

    @abstractmethod
    def _call(self, token: Token) -> Term:
        """What follows the name of a function, or the sign of a sum, a product or an integral."""

    def _atom(self) -> Term:
        token = self.next
        if token.kind == "number":
            text = self.take().text
            if (signed := re.search("([eE])[-+]", text)) and signed[1] in self.scope.parameters:
                raise InputError(f"This is ambiguous, since {signed[1]} is a parameter. Write * or 10^(...).")
            return terms.number(_decimal(text), text)
        if token.kind in ("name", "function"):
            return self._name(self.take())
        if token.text in ("∑", "∏", "∫", "⎨"):
            return self._call(self.take())
        if token.text not in CLOSERS or token.kind == "close":
            raise self.unexpected("a number, a name or a bracket")
        scripts = texts(self.tokens[self.at + token.span + 1 : self.at + token.span + 5])
        if token.text in "({" and scripts[:2] == ["_", "{"] and scripts[3:] == ["=="]:
            return self._call(self.take())
        if token.text in "[(":
            return self._list()
        items = self.bracket(several=token.text == "⟨")
        if token.text == "{":
            return items[0]
        if token.text != "|" and self.accept("_"):
            return self._in_space(token.text, items, self.script())
        return self.applied({"⟨": "dot", "|": "abs", "‖": "norm"}[token.text], items)

    def _in_space(self, bracket: str, items: list[Term], script: Tokens) -> Term:
        """A norm or a pairing with a subscript: an exponent, or a space such as L^2, l^p or H."""
        scope, words = self.scope, texts(script)
        unknown = len(script) > 0 and script[0].kind == "name" and scope.find(words[0]) is None
        if unknown and words[0] in ("H", "E", "X") and len(words) == 1:
            return self.applied("norm" if bracket == "‖" else "dot", items)
        family = (
            words[0] if unknown and words[0] in ("L", "l", "ell") and words[1:2] in (["^"], ["_"]) else ""
        )
        if unknown and re.fullmatch("(L|l|ell)[0-9]+", words[0]):
            family, script = (
                words[0].rstrip("0123456789"),
                [Token("number", words[0].lstrip("Lel"), script[0].offset)],
            )
        elif family:
            script = self.within(script[2:], self._exponent_of_space)
        p = self.within(script, self.sum)
        family = family or "L" * bool(self.latex and scope.grid)
        if family == "L" and (bracket == "⟨" or p.node.value != float("inf")):
            scope.require_grid("The space L^p")
            if bracket == "‖":
                node = scope.lebesgue_norm(items[0].node, p.node)
                return Term(node, rf"\left\|{items[0].tex}\right\|_{{L^{{{p.tex}}}}}")
        elif scope.metric is not graph.ONE and p.node.value != float("inf"):
            raise InputError("Write ‖v‖ for the norm of this space, or norm(v, p) for one without weights.")
        if bracket == "⟨" and (p.node.shape or p.node.value != 2):
            raise InputError(
                "A pairing takes no subscript but its space. Write dot(u, A@v) for one with a matrix."
            )
        return self.applied("norm", [*items, p]) if bracket == "‖" else self.applied("dot", items)

    def _exponent_of_space(self) -> Tokens:
        """The p of L^p or L^p(0, 1)."""
        script = self.script()
        if self.next.text in ("(", "["):
            self.skip_bracket()
        return script

    def _name(self, token: Token) -> Term:
        name, scope = token.text, self.scope
        if scope.function(name) and (token.kind == "function" or self.next.text in ("(", "{", "^", "_")):
            return self._call(token)
        if self.next.text in ("(", "{")[: 2 - self.latex] and scope.find(name) is None:
            raise InputError(f"{scope.unknown_function(name)} A factor needs a value in parameters.")
        return Term(scope.look_up(name), terms.name(name))

    def _list(self) -> Term:
        """Round or square brackets: a group, or the entries of a vector, or the rows of a matrix."""
        start, opener = self.at, self.next.text
        if opener == "[" and not self.latex and not (start and ends_operand(self.tokens[start - 1])):
            misreads.check_spaces(self, self.enclosed())
        if self.dotted and (general := self._general_term(split(self.enclosed(), ","))):
            self.skip_bracket()
            return general
        nested = self.ahead(2) == ["[", "["]
        items = self.bracket(several=True, dotted=True)
        nodes = [item.node for item in items]
        nested = nested and (not self.latex or len(items) > 1 or items[0].listed)
        if (nested or (items[1:] and all(item.listed for item in items))) and all(
            node.shape for node in nodes
        ):
            rows = (
                re.sub(r"^\\begin\{pmatrix\} | \\end\{pmatrix\}$", "", item.tex).split(r" \\ ")
                for item in items
            )
            plain = all(
                item.listed and item.tex.count("pmatrix") == 2 and "dots" not in item.tex for item in items
            )
            tex = (
                terms.matrix(rows)
                if plain and items[1:]
                else rf"\left[{', '.join(f'[{i.tex}]' for i in items)}\right]"
            )
            return Term(indexing.rows(nodes), tex)
        if len(items) == 1:
            return items[0]
        if opener == "(" and len(self.tokens) > self.at - start + 1:
            misreads.check_pair(self, start)
        if dots := [i for i, node in enumerate(nodes) if node.op == "dots"]:
            nodes[dots[0]] = self._repeated(items, dots)
        self.scope.spend(sum(node.size for node in nodes) // 5000)
        return Term(
            indexing.join(filter(lambda node: node.size, nodes)),
            terms.matrix([item.tex] for item in items),
            listed=True,
        )

    def _general_term(self, parts: list[Tokens]) -> Term | None:
        """A list such as (1, 1/2, ..., 1/n), whose term after the dots gives the entries before them."""
        words = [texts(part) for part in parts]
        at = words.index([".."]) if [".."] in words else 0
        if (
            not at
            or not words[at + 1 :]
            or words[at + 2 :] not in ([], [[".."]])
            or words[at + 1] == words[0]
        ):
            return None
        if "∀" in words[0] or not {"n", "k"}.intersection(words[at + 1]):
            return None
        n, scope = self.scope.count(), self.scope
        leading = [self.within(part, self.sum) for part in parts[:at]]
        with scope.binding(dict.fromkeys("nk", graph.number(np.arange(1.0, n + 1)))):
            general = self.within(parts[at + 1], self.sum)
        nodes = [general.node, *(term.node for term in leading)]
        if any(node.free for node in nodes):
            raise graph.NotEntrywise
        if general.node.shape != (n,) or any(node.shape for node in nodes[1:]):
            return None
        entries, *listed = Program(*nodes)(*np.random.default_rng(0).uniform(0.1, 0.9, (2, n)))
        if not np.allclose(entries[:at], listed[:n], rtol=1e-12, atol=0):
            raise InputError("The term after the dots does not give the entries before them.")
        rows = [*(term.tex for term in leading), r"\vdots", general.tex]
        return Term(general.node, terms.matrix([row] for row in rows), listed=True)

    def _repeated(self, items: list[Term], dots: list[int]) -> Node:
        """The entries for which dots stand, where these can only repeat the entry before them."""
        at, shown = dots[0], [item.tex for item in items]
        evident = shown[at + 1 : at + 2] or (shown[at - 2 : at - 1] if shown[at - 1] != "0" else ["0"])
        if dots[1:] or not at or evident != [shown[at - 1]] or items[at - 1].node.shape:
            raise InputError(
                "Dots can only repeat an entry, as in (1, 0, 0, ...). Write the general term, as in "
                "1/k or (1, 1/2, ..., 1/n)."
            )
        count = self.scope.count() - sum(item.node.size for item in items) + 1
        if count < 0:
            raise ShapeError(f"The list has more than n = {self.scope.n} entries.")
        return graph.spread(items[at - 1].node, count) if count else Node("dots", shape=(0,))


def _decimal(text: str) -> Node:
    exponent = text.lower().partition("e")[2]
    if len(text) > limits.NUMBER_LENGTH or abs(int(exponent or 0)) > limits.EXPONENT:
        raise InputError(
            f"A number has more than {limits.NUMBER_LENGTH} digits or is outside 1e-320 to 1e308."
        )
    return graph.number(int(text)) if text.isdigit() and len(text) < 16 else literal(Fraction(text))
