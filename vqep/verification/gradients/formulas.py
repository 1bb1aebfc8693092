"""Reading a function and a gradient that are given as text or in sympy, as expressions in x1..xn."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Unchecked
from spaces.numerics.errors import InputError
from vqep.expressions.atoms import inert
from vqep.expressions.graph import Node
from vqep.model.definition.keys import least_dimension
from vqep.model.definition.space import read_space
from vqep.model.exact.expressions import symbols, to_sympy
from vqep.notation.parser.tokens import canonical
from vqep.notation.reading import read, read_constant
from vqep.notation.scope import Scope
from vqep.verification.gradients.callables import UserFunction, gradient_entries, guess_dimension, is_callable

# The names x1 to x9999, which say for themselves which entry of x they are.
_NUMBERED_VARIABLE = re.compile(r"x[1-9][0-9]{0,3}")


class FunctionAndGradient(NamedTuple):
    """What the user gave, with each formula as a sympy expression in x1..xn and each callable as it is.

    Attributes:
        function: one expression, or a callable.
        gradient: n expressions, or a callable.
        n: the number of variables.
        graphs: those of the formulas that were text. They still hold the terms that sympy has cancelled.
    """

    function: sympy.Expr | UserFunction
    gradient: list[sympy.Expr] | UserFunction
    n: int
    graphs: list[Node]


def read_formulas(
    function: Unchecked,
    gradient: Unchecked,
    n: int | None,
    parameters: Mapping[str, Unchecked],
    space: BanachSpace | None,
) -> FunctionAndGradient:
    """Read the arguments of `check_gradient`, and find the number of variables if n is None."""
    gradient_formulas = []
    if not is_callable(gradient):
        gradient_formulas = list(np.ravel(np.array(gradient, dtype=object)))
    formulas = list(gradient_formulas)
    if not is_callable(function):
        formulas.insert(0, function)
    constants = {}
    for name, value in parameters.items():
        constants[canonical(str(name))] = read_constant(value, Scope(), str(name))

    # Text has no `free_symbols`. Its variables are always x1..xn.
    user_symbols = {symbol for formula in formulas for symbol in getattr(formula, "free_symbols", ())}
    names = sorted({canonical(symbol.name) for symbol in user_symbols} - set(constants), key=_natural_order)
    if all(_NUMBERED_VARIABLE.fullmatch(name) for name in names):
        least = least_dimension({"bifunction": formulas, "parameters": parameters})
        if n is None:
            n = _number_of_variables(gradient, gradient_formulas, least)
        names = [f"x{i + 1}" for i in range(n)]
    elif n is None:
        n = len(names)

    reader = _FormulaReader(n, names, user_symbols, constants, space)
    if not is_callable(function):
        function = reader.function(function)
    if gradient_formulas:
        gradient = reader.gradient(gradient_formulas)
    return FunctionAndGradient(function, gradient, n, reader.graphs)


def _natural_order(name: str) -> tuple[str, int, str]:
    """A key that sorts names by their letters and then by their number, so that u2 comes before u10."""
    letters = name.rstrip("0123456789")
    return letters, len(name), name


def _number_of_variables(gradient: Unchecked, gradient_formulas: Sequence[Unchecked], least: int) -> int:
    """The number of variables when the formulas show at least `least`. The gradient may have more entries."""
    if gradient_formulas:
        return max(least, len(gradient_formulas))
    return guess_dimension(gradient, least=least)


class _FormulaReader:
    """Turns text, numbers and the user's sympy expressions into expressions in x1..xn.

    Args:
        n: the number of variables.
        names: the user's names for x1..xn.
        user_symbols: the symbols in the user's sympy expressions.
        constants: the value of each parameter as a graph, which is the parser's form of a formula, by name.
        space: gives `norm`, `dot` and `J` their meaning; the Euclidean one if None.

    Attributes:
        graphs: those of the formulas so far that were not in sympy.
    """

    def __init__(
        self,
        n: int,
        names: Sequence[str],
        user_symbols: set[sympy.Symbol],
        constants: Mapping[str, Node],
        space: BanachSpace | None,
    ) -> None:
        self._n = n
        self._variables = symbols("x", n)
        self._constants = constants
        self._space: BanachSpace | str = "euclidean"
        if space is not None:
            self._space = space
        meanings = dict(zip(names, self._variables))
        for name, constant in constants.items():
            # A sympy symbol can stand only for a scalar.
            if not constant.shape:
                meanings[name] = to_sympy(constant)[0]
        self._replacements = {symbol: meanings.get(canonical(symbol.name), symbol) for symbol in user_symbols}
        self.graphs: list[Node] = []

    def function(self, formula: Unchecked) -> sympy.Expr:
        """The function as one expression."""
        expression, *others = self._entries(formula, "the function")
        if others:
            raise InputError(
                f"The function must have one value, but has {len(others) + 1}. Check each in turn."
            )
        return expression

    def gradient(self, formulas: Sequence[Unchecked]) -> list[sympy.Expr]:
        """The gradient as n expressions. One formula may give several, as 2*x does."""
        entries = []
        for formula in formulas:
            entries += self._entries(formula, "the gradient")
        # A wrong number of entries gets the same error as it does from a callable.
        gradient_entries(np.zeros(len(entries)), self._n)
        return entries

    def _entries(self, formula: Unchecked, place: str) -> list[sympy.Expr]:
        """The entries of one formula. `place` names it in error messages."""
        if isinstance(formula, sympy.Expr):
            entries = [inert.rebuilt(formula, self._replacements)]
        else:
            _, scope = read_space(self._space, self._n)
            scope.parameters.update(self._constants)
            node = read(formula, scope, place)
            self.graphs.append(node)
            entries = list(to_sympy(node))
        unknown = sympy.Tuple(*entries).free_symbols - set(self._variables)
        if unknown:
            first = min(str(symbol) for symbol in unknown)
            raise InputError(f"{place.capitalize()} holds {first}, but the variables are x1..x{self._n}.")
        return entries
