"""A formula together with its LaTeX, which has just the brackets that show how it was read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.spelling import FUNCTIONS, Spelled
from vqep.expressions.graph import Node
from vqep.notation.parser.tokens import canonical
from vqep.notation.typesetting import latex_name

RELATION_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "<": "<", ">": ">"}


class Level(IntEnum):
    """How tightly the LaTeX binds. A big operator is `OPEN`: it takes in the factors after it."""

    SUM, OPEN, PRODUCT, POWER, ATOM = range(5)


class Term(NamedTuple):
    """A `row` is a transposed vector, and a `listed` one was written entry by entry."""

    node: Node
    tex: str
    level: Level = Level.ATOM
    row: bool = False
    listed: bool = False
    inner: str = ""  # Without the sign and the brackets of a negated sum.

    def within(self, level: Level) -> str:
        """The LaTeX, in brackets unless it binds this tightly."""
        loose = self.level < level or (self.tex[:1] == "-" and level != Level.SUM)
        return rf"\left({self.tex}\right)" if loose else self.tex


@lru_cache(maxsize=1000)
def name(text: str) -> str:
    """A variable, a parameter or a constant."""
    return r"\infty" if text.lower() in ("inf", "oo", "infinity") else latex_name(canonical(text))


def decimal(text: str) -> str:
    """A number without a sign, as Python spells it."""
    digits, _, exponent = text.lower().partition("e")
    digits = ("0" + digits if digits[0] == "." else digits).rstrip(".")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


def number(node: Node, text: str) -> Term:
    """A number as it was typed."""
    return Term(node, tex := decimal(text), Level.PRODUCT if " " in tex else Level.ATOM)


def constant(node: Node) -> Term:
    """A number that was not typed."""
    return Term(node, np.format_float_positional(node.value, trim="-"))


def integrated(node: Node, body: Term, variable: str, ends: Sequence[Term]) -> Term:
    """An integral."""
    inside = body.within(Level.OPEN)
    tex = rf"\int_{{{ends[0].tex}}}^{{{ends[1].tex}}} {inside} \,\mathrm{{d}}{name(variable)}"
    return Term(node, tex, Level.OPEN)


def listing(terms: Iterable[Term]) -> str:
    """Between commas."""
    return ", ".join(term.tex for term in terms)


def added(terms: Sequence[Term]) -> str:
    """A sum."""
    rest = [f"- {term.tex[1:]}" if term.tex[0] == "-" else f"+ {term.tex}" for term in terms[1:]]
    return " ".join([terms[0].tex, *rest])


def negated(node: Node, term: Term) -> Term:
    """With a minus sign."""
    level = Level.OPEN if term.level == Level.OPEN else Level.PRODUCT
    return term._replace(node=node, tex="-" + term.within(Level.OPEN), level=level, inner=term.tex)


def _unsigned(term: Term) -> tuple[str, Term]:
    signed = term.tex[0] == "-" and term.level == Level.PRODUCT
    return ("-", term._replace(tex=term.tex[1:])) if signed else ("", term)


def multiplied(node: Node, left: Term, right: Term, sign: str = "") -> Term:
    """A product, without a sign unless one is given or is needed."""
    (minus, left), level = _unsigned(left), Level.OPEN if right.level == Level.OPEN else Level.PRODUCT
    factor = right.within(Level.OPEN if level == Level.OPEN else Level.POWER)
    named = not re.search(r"(?<![_^])(^|[ -])[0-9.]+$|\\right\)$", left.tex) or bool(left.node.shape)
    if not sign and (re.match(r"[0-9]|\\frac", factor) or (named and factor.startswith(r"\left("))):
        sign = r"\cdot"
    between = f" {sign} " if sign else r" \, " if left.tex[-1].isalpha() and factor[0].isalpha() else " "
    return Term(node, minus + left.within(Level.PRODUCT) + between + factor, level)


def divided(node: Node, above: Term, below: Term) -> Term:
    """A fraction."""
    if above.row:
        return multiplied(node, above, Term(node, rf"\frac{{1}}{{{below.tex}}}"))
    minus, above = _unsigned(above)
    above = above._replace(tex=above.inner or above.tex)
    return Term(node, rf"{minus}\frac{{{above.tex}}}{{{below.tex}}}", Level.PRODUCT if minus else Level.POWER)


def raised(node: Node, base: Term, exponent: str) -> Term:
    """A power or a transpose."""
    return Term(node, f"{base.within(Level.ATOM)}^{{{exponent}}}", Level.POWER, listed=base.listed)


def indexed(node: Node, base: Term, index: str) -> Term:
    """An entry."""
    plain = base.level == Level.ATOM and re.fullmatch(r"\\?\w+|\\textit\{[^{}]*\}", base.tex)
    return Term(node, (base.tex if plain else rf"\left({base.tex}\right)") + f"_{{{index}}}")


def matrix(rows: Iterable[Iterable[str]]) -> str:
    """A matrix, or a column if each row has one entry."""
    return r"\begin{pmatrix} " + r" \\ ".join(map(" & ".join, rows)) + r" \end{pmatrix}"


def called(node: Node, function: str, args: Sequence[Term], unweighted: bool) -> Term:
    """A function of the language. Only in an `unweighted` space does a subscript show the plain p-norm."""
    inside = listing(args)
    if function in FUNCTIONS:
        return _as_spelled(node, FUNCTIONS[function], inside)
    match function:
        case "dot":
            return Term(node, rf"\left\langle {inside} \right\rangle")
        case "norm" if len(args) == 1 or unweighted:
            return Term(node, ATOMS["norm"].latex(args[0].tex) + "".join(f"_{{{p.tex}}}" for p in args[1:]))
        case "diff" if (args[0].node.shape or args[0].node.free) and all(
            arg.node.op == "number" and not arg.node.shape for arg in args[1:]
        ):
            order = int(args[1].node.value) if args[1:] else 1
            return Term(node, args[0].within(Level.ATOM) + "'" * order, Level.OPEN)
        case "max" | "min":
            return _as_spelled(node, ATOMS[function], inside)
    head = "J" if function == "J" else rf"\operatorname{{{function}}}"
    return Term(node, rf"{head}\left({inside}\right)", Level.POWER)


def _as_spelled(node: Node, function: Spelled, arguments: str) -> Term:
    """A call in the function's own LaTeX."""
    if function.latex_encloses:
        return Term(node, function.latex(arguments), Level.ATOM)
    return Term(node, function.latex(arguments), Level.POWER)
