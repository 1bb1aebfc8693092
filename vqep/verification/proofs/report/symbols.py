"""How one proof names and shows things: its letters, the numbers of its constraints, and its numbers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import sympy

from vqep.expressions.atoms import inert
from vqep.notation.parser.tokens import canonical
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.krawczyk import Enclosure
from vqep.verification.proofs.checker.lagrangian import Multipliers
from vqep.verification.proofs.checker.logic import AllOf, AnyOf, Sign, mapped
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.deadline import attempt, remaining, within
from vqep.verification.proofs.report.rendering import Matrix, Shown, Step
from vqep.verification.proofs.report.simplest import simplest_form

# Digits are computed with about 300 decimal places, so that those shown survive heavy cancellation.
_EVALUATION_BITS = 1024
# The digits shown beside an exact value. A root of a polynomial gets more, since they identify it.
_VALUE_DIGITS = 8
_ROOT_DIGITS = 12
# The size of a fraction with a shorter denominator is plain to see without digits.
_PLAIN_DENOMINATOR = 10**6
# To simplify a formula only helps the reader, so it must not use up the time of a finished proof.
_SIMPLIFYING_SECONDS = 1.0
_SIMPLIFYING_SHARE = 0.25


class Bound(NamedTuple):
    """A constraint y <= value if `is_upper`, and else y >= value, where the value does not depend on x."""

    variable: sympy.Symbol
    is_upper: bool
    value: sympy.Expr


class Notation:
    """The names that all parts of one written proof share.

    Attributes:
        claim: what the proof is about.
        shapes: how expressions depend on y.
        weight: the symbol for the weight in C+.
        bounds: the constraints that are plain bounds, by their index in the claim.
        relations: the indices of the other constraints, which are called g1, g2, ... in this order.
        names: the symbol that is shown for each root of a polynomial, and for each unknown of an enclosure.
        root_definitions: a sentence for each root that has been given a name.
    """

    def __init__(self, claim: Claim) -> None:
        self.claim = claim
        self.shapes = Shapes(claim.y)

        taken = _letters_in(claim)
        self.weight = sympy.Symbol(_unused_letter(("c", "w", "xi"), taken))
        self._multiplier_letter = _unused_letter(("lambda", "mu", "nu"), taken)
        self._share_letter = _unused_letter(("s", "sigma", "tau"), taken)
        self._root_letter = _unused_letter(("r", "rho", "zeta"), taken)

        self.bounds: dict[int, Bound] = {}
        self.relations: list[int] = []
        for index, constraint in enumerate(claim.constraints):
            bound = _as_bound(constraint, claim)
            if bound is None:
                self.relations.append(index)
            else:
                self.bounds[index] = bound
        self._numbers = {index: number for number, index in enumerate(self.relations, 1)}

        self.names: dict[sympy.Expr, sympy.Expr] = {}
        self.root_definitions: list[Step] = []

    def _number_of(self, index: int) -> int:
        """The number of a constraint in the text. A bound gets the next one when it first needs it."""
        return self._numbers.setdefault(index, len(self._numbers) + 1)

    def constraint_name(self, index: int) -> sympy.Symbol:
        """The name, such as g2, of the constraint with this index in the claim."""
        return sympy.Symbol(f"g{self._number_of(index)}")

    def multiplier_name(self, index: int) -> sympy.Symbol:
        """The name, such as lambda2, of the multiplier of that constraint."""
        return sympy.Symbol(f"{self._multiplier_letter}{self._number_of(index)}")

    def name_unknowns(self, enclosure: Enclosure, multipliers: Multipliers) -> None:
        """Give a name to each unknown of the enclosure that is no coordinate of x."""
        letters = {}
        for i, weight in enumerate(multipliers.weights, 1):
            letters[weight] = f"{self.weight.name}{i}"
        for index, multiplier in multipliers.constraints.items():
            letters[multiplier] = self.multiplier_name(index).name
        for unknown in enclosure.centre:
            if unknown not in self.claim.x:
                # What is neither a weight nor a multiplier is a share at a kink.
                name = letters.get(unknown, f"{self._share_letter}{len(self.names) + 1}")
                self.names[unknown] = sympy.Symbol(name, real=True)

    def abbreviated(self, value: Shown) -> Shown:
        """The value with the `names` put in. A root of a polynomial that has no name yet gets one."""
        if isinstance(value, str):
            return value
        if isinstance(value, tuple):
            return tuple(self.abbreviated(entry) for entry in value)
        if isinstance(value, Matrix):
            return Matrix(tuple(tuple(map(self.abbreviated, row)) for row in value.rows))
        if isinstance(value, Sign | AllOf | AnyOf):
            return mapped(value, self.abbreviated)
        new_roots = value.atoms(sympy.CRootOf) - set(self.names)
        for root in sorted(new_roots, key=str):
            self._name_root(root)
        if self.names and value.has(*self.names):
            return inert.rebuilt(value, self.names)
        return value

    def _name_root(self, root: sympy.CRootOf) -> None:
        name = sympy.Symbol(f"{self._root_letter}{len(self.root_definitions) + 1}", real=True)
        self.names[root] = name
        template = f"Here ${{}} ~ {{}}$ is real root number {root.index + 1}, from the left, of ${{}}$."
        polynomial = root.poly.as_expr(sympy.Symbol("t"))
        self.root_definitions.append(Step(template, name, decimal_of(root, _ROOT_DIGITS), polynomial))

    def simplified(self, expression: sympy.Expr) -> sympy.Expr:
        """The shortest form of an expression in y that is found quickly, or else the expression itself."""
        seconds = min(_SIMPLIFYING_SECONDS, _SIMPLIFYING_SHARE * remaining())
        with attempt():
            return within(seconds, partial(simplest_form, expression, self.claim.at_x))
        return expression


def _letters_in(claim: Claim) -> set[str]:
    """The names of the problem's own symbols, without their indices."""
    constraints = [constraint.expression for constraint in claim.constraints]
    symbols = sympy.Tuple(*claim.bifunction, *claim.parameters, *constraints).free_symbols
    return {canonical(symbol.name).rstrip("0123456789") for symbol in symbols}


def _unused_letter(choices: Sequence[str], taken: Collection[str]) -> str:
    """The first choice that the problem does not use. If it uses them all, they are run together."""
    for letter in choices:
        if letter not in taken:
            return letter
    return "".join(choices)


def _as_bound(constraint: Sign, claim: Claim) -> Bound | None:
    """The constraint as a `Bound`, if it has the form y_i + rest <= 0 or -y_i + rest <= 0 without x."""
    variables = constraint.expression.free_symbols.intersection(claim.y)
    if constraint.relation != "<=" or len(variables) != 1:
        return None
    (y,) = variables
    rest, term = constraint.expression.as_independent(y, as_Add=True)
    if not rest.free_symbols.isdisjoint(claim.x):
        return None
    if term == y:
        return Bound(y, is_upper=True, value=-rest)
    if term == -y:
        return Bound(y, is_upper=False, value=rest)
    return None


def component_names(letter: str, count: int) -> Vector:
    """The symbols f1, f2, ... for the letter f, or just f if there is one component."""
    if count == 1:
        return (sympy.Symbol(letter),)
    return tuple(sympy.Symbol(f"{letter}{i}") for i in range(1, count + 1))


def decimal_of(number: sympy.Expr, digits: int = _VALUE_DIGITS) -> sympy.Float:
    """An exact number to so many significant digits."""
    low, _ = ends(Intervals(bits=_EVALUATION_BITS)(number))
    return sympy.Float(low, digits)


def equals(values: Vector) -> Step:
    """The end of an equation, " = values", followed by their digits unless all are short fractions."""
    exactly = Step(" = {}", values)
    if all(value.is_Rational and value.q < _PLAIN_DENOMINATOR for value in values):
        return exactly
    # A value that holds a free parameter has no digits.
    with attempt():
        decimals = []
        for value in values:
            if value.is_Integer:
                decimals.append(value)
            else:
                decimals.append(decimal_of(value))
        return exactly + Step(" ~ {}", tuple(decimals))
    return exactly
