"""Statements about signs. Unlike sympy's relations, they never evaluate themselves numerically."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy.printing.str import StrPrinter

# For each relation, the signs of the numbers that stand in it to 0.
SIGNS = {"<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}, ">=": {0, 1}, ">": {1}}
# For each relation, the one that holds exactly where it fails.
OPPOSITE = {"<": ">=", "<=": ">", "==": "!=", "!=": "==", ">=": "<", ">": "<="}

# Python refuses to print an integer of more than 4,300 digits. So many bits are about 3,000 digits.
MOST_PRINTED_BITS = 10_000
# A longer fraction is shown to so many digits, which is a few more than a float has.
ABRIDGED_DIGITS = 20


class Undecided(Exception):
    """An argument could not be completed; the message says where it stopped."""


class Undefined(Undecided):
    """A formula was evaluated outside its domain."""


@dataclass(frozen=True)
class Sign:
    """The statement `expression relation 0`, where the relation is one of the keys of `SIGNS`."""

    expression: sympy.Expr
    relation: str

    def __str__(self) -> str:
        return f"{brief(self.expression)} {self.relation} 0"


@dataclass(frozen=True)
class AllOf:
    """The statement that every one of the `parts` holds. It is true if there are none."""

    parts: tuple[Formula, ...]

    def __str__(self) -> str:
        return "(" + " and ".join(map(str, self.parts)) + ")"


@dataclass(frozen=True)
class AnyOf:
    """The statement that at least one of the `parts` holds. It is false if there are none."""

    parts: tuple[Formula, ...]

    def __str__(self) -> str:
        return "(" + " or ".join(map(str, self.parts)) + ")"


Formula = Sign | AllOf | AnyOf


def negation(formula: Formula) -> Formula:
    """The formula that holds exactly where this one fails, by De Morgan's laws."""
    if isinstance(formula, Sign):
        return Sign(formula.expression, OPPOSITE[formula.relation])
    negated_parts = tuple(negation(part) for part in formula.parts)
    if isinstance(formula, AllOf):
        return AnyOf(negated_parts)
    return AllOf(negated_parts)


def mapped(formula: Formula, change: Callable[[sympy.Expr], sympy.Expr]) -> Formula:
    """The formula with `change` applied to each of its expressions."""
    if isinstance(formula, Sign):
        return Sign(change(formula.expression), formula.relation)
    return type(formula)(tuple(mapped(part, change) for part in formula.parts))


def symbols_in(formula: Formula) -> set[sympy.Symbol]:
    """The free symbols of a formula."""
    if isinstance(formula, Sign):
        return formula.expression.free_symbols
    symbols: set[sympy.Symbol] = set()
    for part in formula.parts:
        symbols.update(symbols_in(part))
    return symbols


def abridged(expression: sympy.Basic) -> sympy.Basic:
    """The expression for display, with fractions of thousands of digits rounded; Python cannot print them."""
    rounded = {}
    for fraction in expression.atoms(sympy.Rational):
        bits = max(abs(fraction.p), fraction.q).bit_length()
        if bits > MOST_PRINTED_BITS:
            rounded[fraction] = fraction.evalf(ABRIDGED_DIGITS)
    return expression.xreplace(rounded)


class FormulaPrinter(StrPrinter):
    """Prints expressions in the language in which formulas are typed. sympy calls the methods by name."""

    def _print_Function(self, call: sympy.Function) -> str:
        name = type(call).__name__
        arguments = self.stringify(call.args, ", ")
        if name == "Bracket":
            return f"({arguments})"
        return f"{name.lower()}({arguments})"

    def _print_ComplexRootOf(self, root: sympy.CRootOf) -> str:
        return f"root_{root.index + 1}({self._print(root.expr)})"


def brief(expression: object, width: int = 160) -> str:
    """An expression, or a tuple of them, as people write it. Beyond `width`, the middle is left out."""
    if isinstance(expression, tuple):
        expression = sympy.Tuple(*expression)
    if isinstance(expression, sympy.Basic):
        expression = abridged(expression)
    text = FormulaPrinter().doprint(expression).replace("**", "^")
    if len(text) <= width:
        return text
    head = text[: width // 2]
    tail = text[-width // 4 :]
    return f"{head} ... {tail}"
