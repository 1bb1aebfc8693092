"""A formula together with its LaTeX, which has just the brackets that show how it was read.

The functions here only typeset. Each is given the node that the grammar has built, and the terms of its
parts. The LaTeX must read back as the same formula.
"""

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

# LaTeX that ends with a number or a closing bracket, and so cannot be taken for the name of a function.
_ENDS_WITHOUT_NAME = re.compile(r"(?<![_^])(^|[ -])[0-9.]+$|\\right\)$")
# LaTeX that would run into a number before it: 2 3 looks like 23, and 2 \frac{1}{2} like two and a half.
_STARTS_LIKE_NUMBER = re.compile(r"[0-9]|\\frac")
_SINGLE_NAME = re.compile(r"\\?\w+|\\textit\{[^{}]*\}")
# Arguments with fewer characters of LaTeX are too short to be tall, and get plain brackets: x(1 - t).
_SHORT_ARGUMENTS = 9


class Level(IntEnum):
    """How tightly a piece of LaTeX binds, from the loosest to the tightest."""

    SUM = 0
    OPEN = 1  # As a big operator is: it would take in any factor after it.
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class Term(NamedTuple):
    """What a rule of the grammar has read.

    Attributes:
        node: its graph.
        tex: its LaTeX.
        level: how tightly that binds.
        row: whether it is a transposed vector. The graph has only one kind of vector, so this is what makes
            a matrix product of x'y.
        listed: whether it is a vector that was written entry by entry. Papers write (a, b)' for a column, so
            such a row may stand alone.
        unsigned_tex: of a negated term, its LaTeX without the sign and the brackets: a + b for -(a + b).
    """

    node: Node
    tex: str
    level: Level = Level.ATOM
    row: bool = False
    listed: bool = False
    unsigned_tex: str = ""

    def tex_at(self, level: Level) -> str:
        """Return the LaTeX for a place that needs this level, in brackets if it binds more loosely."""
        signed = self.tex.startswith("-") and level != Level.SUM
        if self.level < level or signed:
            return rf"\left({self.tex}\right)"
        return self.tex


@lru_cache(maxsize=1000)
def name(text: str) -> str:
    """Return the LaTeX of a variable, a parameter or a constant."""
    if text.lower() in ("inf", "oo", "infinity"):
        return r"\infty"
    return latex_name(canonical(text))


def decimal(text: str) -> str:
    r"""Return the LaTeX of a number without a sign, as Python spells it: .5e3 is 0.5 \cdot 10^{3}."""
    digits, _, exponent = text.lower().partition("e")
    if digits[0] == ".":
        digits = "0" + digits
    digits = digits.rstrip(".")
    if exponent:
        return rf"{digits} \cdot 10^{{{int(exponent)}}}"
    return digits


def listing(terms: Iterable[Term]) -> str:
    """Return the LaTeX of the terms, with commas between them."""
    return ", ".join(term.tex for term in terms)


def matrix(rows: Iterable[Iterable[str]]) -> str:
    """Return the LaTeX of a matrix, given that of its entries."""
    lines = [" & ".join(row) for row in rows]
    return r"\begin{pmatrix} " + r" \\ ".join(lines) + r" \end{pmatrix}"


def column(entries: Iterable[str]) -> str:
    """Return the LaTeX of a column vector, given that of its entries."""
    return matrix([entry] for entry in entries)


def number(node: Node, text: str) -> Term:
    """Return the term of a number, shown as it was typed."""
    tex = decimal(text)
    if r"\cdot" in tex:
        return Term(node, tex, Level.PRODUCT)
    return Term(node, tex)


def constant(node: Node) -> Term:
    """Return the term of a number that was not typed, such as an end of the space's interval."""
    return Term(node, np.format_float_positional(node.value, trim="-"))


def added(node: Node, terms: Sequence[Term]) -> Term:
    """Return the term of a sum. A part that is subtracted has its minus sign already."""
    pieces = [terms[0].tex]
    for term in terms[1:]:
        if term.tex[0] == "-":
            pieces.append(f"- {term.tex[1:]}")
        else:
            pieces.append(f"+ {term.tex}")
    return Term(node, " ".join(pieces), Level.SUM)


def negated(node: Node, term: Term) -> Term:
    """Return the term with a minus sign before it."""
    level = Level.PRODUCT
    if term.level == Level.OPEN:
        level = Level.OPEN
    return term._replace(node=node, tex="-" + term.tex_at(Level.OPEN), level=level, unsigned_tex=term.tex)


def _split_sign(term: Term) -> tuple[str, Term]:
    """Return the minus sign of a product, or an empty text, and the term shown without it."""
    if term.tex[0] == "-" and term.level == Level.PRODUCT:
        return "-", term._replace(tex=term.tex[1:])
    return "", term


def multiplied(node: Node, left: Term, right: Term, sign: str = "") -> Term:
    """Return the term of a product. It shows no sign, unless one is given or is needed."""
    minus, left = _split_sign(left)
    if right.level == Level.OPEN:
        # A big operator needs no brackets as the last factor, but leaves the whole product open.
        level = Level.OPEN
        factor = right.tex_at(Level.OPEN)
    else:
        level = Level.PRODUCT
        factor = right.tex_at(Level.POWER)

    if sign:
        between = f" {sign} "
    elif _needs_dot(left, factor):
        between = r" \cdot "
    elif left.tex[-1].isalpha() and factor[0].isalpha():
        between = r" \, "  # Two letters side by side would look like one name.
    else:
        between = " "
    return Term(node, minus + left.tex_at(Level.PRODUCT) + between + factor, level)


def _needs_dot(left: Term, factor: str) -> bool:
    """Whether a product without a sign would look like one number, or like the value of a function."""
    if _STARTS_LIKE_NUMBER.match(factor):
        return True
    if not factor.startswith(r"\left("):
        return False
    return bool(left.node.shape) or not _ENDS_WITHOUT_NAME.search(left.tex)


def divided(node: Node, above: Term, below: Term) -> Term:
    """Return the term of a fraction. A minus sign of the numerator goes before it."""
    if above.row:
        # A row stays outside the fraction, where it can still multiply the vector after it.
        return multiplied(node, above, Term(node, rf"\frac{{1}}{{{below.tex}}}"))
    minus, above = _split_sign(above)
    numerator = above.tex
    if above.unsigned_tex:
        numerator = above.unsigned_tex
    fraction = rf"\frac{{{numerator}}}{{{below.tex}}}"
    if minus:
        return Term(node, minus + fraction, Level.PRODUCT)
    return Term(node, fraction, Level.POWER)


def raised(node: Node, base: Term, exponent: str) -> Term:
    """Return the term of a power or a transpose, given the LaTeX of its exponent."""
    return Term(node, f"{base.tex_at(Level.ATOM)}^{{{exponent}}}", Level.POWER, listed=base.listed)


def indexed(node: Node, base: Term, index: str) -> Term:
    """Return the term of an entry, given the LaTeX of its index."""
    if base.level == Level.ATOM and _SINGLE_NAME.fullmatch(base.tex):
        return Term(node, f"{base.tex}_{{{index}}}")
    return Term(node, rf"\left({base.tex}\right)_{{{index}}}")


def primed(node: Node, function: Term, order: int) -> Term:
    """Return the term of a derivative. It is open, since a factor after x' would make that a transpose."""
    return Term(node, function.tex_at(Level.ATOM) + "'" * order, Level.OPEN)


def evaluated(node: Node, function: Term, args: Sequence[Term]) -> Term:
    """Return the term of a function's value, such as x(t) or x'(0)."""
    head = function.tex
    if not head.endswith("'"):
        head = function.tex_at(Level.ATOM)
    inside = listing(args)
    if len(inside) < _SHORT_ARGUMENTS:
        return Term(node, f"{head}({inside})")
    return Term(node, rf"{head}\left({inside}\right)")


def integrated(node: Node, body: Term, variable: str, ends: Sequence[Term]) -> Term:
    """Return the term of an integral over a variable between two ends."""
    lower, upper = ends
    integrand = body.tex_at(Level.OPEN)
    tex = rf"\int_{{{lower.tex}}}^{{{upper.tex}}} {integrand} \,\mathrm{{d}}{name(variable)}"
    return Term(node, tex, Level.OPEN)


def called(node: Node, function: str, args: Sequence[Term], unweighted: bool) -> Term:
    """Return the term of a call of one of the language's functions.

    Only in an `unweighted` space does a subscript show the plain p-norm. In any other it would be read back
    as a norm with the space's weights, or be refused.
    """
    inside = listing(args)
    if function in FUNCTIONS:
        return _as_spelled(node, FUNCTIONS[function], inside)
    match function:
        case "dot":
            return Term(node, rf"\left\langle {inside} \right\rangle")
        case "norm" if len(args) == 1:
            return Term(node, ATOMS["norm"].latex(inside))
        case "norm" if unweighted:
            vector, p = args
            return Term(node, ATOMS["norm"].latex(vector.tex) + f"_{{{p.tex}}}")
        case "diff":
            order = _number_of_primes(args)
            if order is not None:
                return primed(node, args[0], order)
        case "max" | "min":
            return _as_spelled(node, ATOMS[function], inside)
        case "J":
            return Term(node, rf"J\left({inside}\right)", Level.POWER)
    return Term(node, rf"\operatorname{{{function}}}\left({inside}\right)", Level.POWER)


def _number_of_primes(args: Sequence[Term]) -> int | None:
    """Return the order of diff(x) or diff(x, 2); None where primes cannot show it, as for diff(x, t1)."""
    function, *details = [arg.node for arg in args]
    if not function.shape and not function.free:
        # A prime on a number would be read back as a transpose.
        return None
    if any(detail.op != "number" or detail.shape for detail in details):
        return None
    if details:
        return int(details[0].value)
    return 1


def _as_spelled(node: Node, function: Spelled, arguments: str) -> Term:
    """Return the term of a call in the function's own LaTeX."""
    if function.latex_encloses:
        return Term(node, function.latex(arguments), Level.ATOM)
    return Term(node, function.latex(arguments), Level.POWER)
