"""What the names in a formula mean: variables, parameters, constants and functions.

A name has the first of these meanings that it can have:

1. a bound name: an index, a variable of integration, or an argument of one of the user's functions;
2. a parameter;
3. an entry of a vector of either kind, as q2 is of q;
4. the variable x or y, or an entry such as x1;
5. a coordinate of a function space: t, or t1, t2, ...;
6. the number of variables n, or the vector k = (1, ..., n);
7. a constant, such as pi.

So a parameter hides a constant of the same name, and it hides a function too. A `spelling` is a name as it
was typed, and `canonical` gives the one form under which it is stored.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from string import digits
from sys import float_info

import numpy as np

from spaces.numerics.errors import InputError, unknown_name
from vqep.expressions import graph, indexing, limits
from vqep.expressions.atoms.spelling import FUNCTIONS
from vqep.expressions.graph import Node
from vqep.notation.binding import missing_entry
from vqep.notation.formula_space import FormulaSpace
from vqep.notation.operators import OPERATORS
from vqep.notation.parser.tokens import canonical

# The data of each is its name in sympy.
CONSTANTS = {
    "pi": Node("constant", data="pi", value=np.float64(np.pi)),
    "e": Node("constant", data="E", value=np.float64(np.e)),
    "inf": Node("constant", data="oo", value=np.float64(np.inf)),
}
_CONSTANT_ALIASES = {"oo": "inf", "infinity": "inf"}
# An entry of x or y, such as y12.
COORDINATE = re.compile(r"([xy])([0-9]+)")
# An entry of any vector, such as q2. Nine digits are more than the length of any vector needs.
_NUMBERED_NAME = re.compile(r"(.*[^0-9])([0-9]{1,9})")
# Python refuses to convert thousands of digits, and this many are already past the end of x.
_MOST_INDEX_DIGITS = 19
# A round number just above the least positive float, 5e-324. Far below it, a number would become 0.
_SMALLEST_NUMBER = 1e-320
# The error for an unknown name quotes it, and compares it with the known ones. These keep both short.
_LONGEST_NAME_SHOWN = 40
_MOST_PARAMETERS_SHOWN = 50


def literal(value: Fraction | float) -> Node:
    """The node of a number. A fraction that floating point cannot hold is refused."""
    if isinstance(value, Fraction) and value and not _SMALLEST_NUMBER < abs(value) < float_info.max:
        raise InputError("A number is outside the range of floating point, 1e-320 to 1e308. Rescale.")
    return graph.number(value)


def power(base: Node, exponent: Node) -> Node:
    """The node of base^exponent. A matrix as the base is refused, and so is too large an exponent."""
    if len(base.shape) == 2:
        raise InputError("A matrix has no power here. Write A@A for its square and A.T for its transpose.")
    # A constant sequence such as 2^-k is exempt, since its exponents must run up to n.
    is_constant_sequence = exponent.shape and base.value is not None
    if exponent.value is not None and not is_constant_sequence:
        largest = np.abs(exponent.value).max()
        if largest > limits.EXPONENT:
            raise InputError(f"The exponent {largest:g} is past the limit of {limits.EXPONENT}.")
    return base**exponent


@dataclass
class Scope(FormulaSpace):
    """The names of one problem, together with its space and its account of work.

    Attributes:
        parameters: the value of each parameter that is a number, a vector or a matrix.
        functions: those that the parameters define, each with the names of its arguments and its formula.
        bound: the values or stand-ins of indices, variables of integration and arguments.
        n_stated: False while n is only inferred, so that no formula may depend on it.
        readings: from each text that has been read to its LaTeX.
    """

    parameters: dict[str, Node] = field(default_factory=dict)
    _: KW_ONLY
    functions: dict[str, tuple[list[str], str]] = field(default_factory=dict)
    bound: dict[str, Node] = field(default_factory=dict)
    n_stated: bool = True
    readings: dict[str, str] = field(default_factory=dict, init=False)
    # The nodes of x, y, their entries, n and k. Each is made once, so that all formulas share it.
    _variables: dict[str, Node] = field(default_factory=dict, init=False)

    @property
    def running(self) -> list[str]:
        """The names that take many values: the bound ones, k, and t or t1, t2, ..."""
        built_in = ["k"]
        if self.nodes:
            built_in.append("t")
        built_in += self.coordinates
        not_hidden = [name for name in built_in if name not in self.parameters]
        return [*self.bound, *not_hidden]

    @contextmanager
    def binding(self, values: dict[str, Node]) -> Iterator[None]:
        """Within the `with` block these names have these values, whatever else they mean."""
        outer = self.bound
        self.bound = outer | values
        try:
            yield
        finally:
            self.bound = outer

    def require_free_name(self, name: str) -> None:
        """Refuse to bind x, y, one of their entries, or n."""
        if name in ("x", "y", "n") or COORDINATE.fullmatch(name):
            raise InputError(f"{name} has its own meaning. Name an index i or j, and integrate over s or t.")

    def count(self) -> int:
        """The number of variables, for a formula whose meaning depends on it. It must have been stated."""
        if self.n is None or not self.n_stated:
            raise InputError("This formula depends on how many variables there are. Give n.")
        return self.n

    def _bound_or_parameter(self, name: str) -> Node | None:
        """The value that the user has given to a name, or None."""
        return self.bound.get(name) or self.parameters.get(name)

    def knows(self, spelling: str) -> bool:
        """Whether a word is a variable, a parameter, a bound name, a constant or a reserved function."""
        name = canonical(spelling)
        if name in ("x", "y") or name in self.bound or name in self.parameters or name in self.coordinates:
            return True
        stem = name.rstrip(digits)
        if stem != name and self._is_vector(stem):
            return True
        if _constant(name) is not None:
            return True
        return self.function(spelling) is not None and not self.gives_way(spelling)

    def gives_way(self, spelling: str) -> bool:
        """Whether a word names a function that is not reserved, so that any other reading of it wins."""
        name = canonical(spelling)
        if name.lower() not in FUNCTIONS or name in self.functions or self._bound_or_parameter(name):
            return False
        return not FUNCTIONS[name.lower()].reserved

    def _is_vector(self, name: str) -> bool:
        """Whether a name is x or y, or the user has given it a vector as its value."""
        if name in ("x", "y"):
            return True
        node = self._bound_or_parameter(name)
        return node is not None and len(node.shape) == 1

    def is_matrix(self, spelling: str) -> bool:
        """Whether a name stands for a matrix."""
        node = self._bound_or_parameter(canonical(spelling))
        return node is not None and len(node.shape) == 2

    def find(self, spelling: str) -> Node | None:
        """The value of a name, or None if it has none. The order is that at the top of this file."""
        name = canonical(spelling)
        node = self._bound_or_parameter(name)
        if node:
            return node
        numbered = _NUMBERED_NAME.fullmatch(name)
        # The coordinate t1 is no entry of t, even if that is a parameter.
        if numbered and name not in self.coordinates:
            stem = numbered[1]
            whole = self._bound_or_parameter(stem)
            if whole and len(whole.shape) == 1:
                return _numbered_entry(whole, int(numbered[2]), stem)
            if whole:
                return None
        return self._built_in(name)

    def _built_in(self, name: str) -> Node | None:
        """The value that the language itself gives to a name, or None."""
        if name in ("x", "y") or COORDINATE.fullmatch(name):
            if name not in self._variables:
                self._variables[name] = self._new_variable(name)
            return self._variables[name]
        if name == "t" and self.nodes:
            return self.nodes
        if name in self.coordinates:
            return self.coordinates[name]
        if name in ("n", "k") and self.n is not None:
            return self._n_or_k(name)
        return _constant(name)

    def _new_variable(self, name: str) -> Node:
        """A new node for x, y or an entry such as x1."""
        if self.n is None:
            raise InputError(f"Expected a constant, so {name} cannot be used here.")
        if name in ("x", "y"):
            return graph.variable(name, self.n)
        letter = name[0]
        number = int(name[1 : 1 + _MOST_INDEX_DIGITS])
        return _numbered_entry(self.look_up(letter), number, letter)

    def _n_or_k(self, name: str) -> Node:
        """The node of the number n, or of the vector k = (1, ..., n)."""
        n = self.count()
        if name not in self._variables:
            if name == "n":
                self._variables[name] = graph.number(n)
            else:
                self._variables[name] = graph.number(np.arange(1.0, n + 1))
        return self._variables[name]

    def look_up(self, name: str) -> Node:
        """The value of a name. If it has none, the error says what was most likely meant."""
        node = self.find(name)
        if node:
            return node
        if self.function(name):
            raise InputError(f"{name} is a function: write {name}(...), or give it a value in parameters.")
        if re.fullmatch("[xy]_?[ijkn]", name):
            raise InputError(
                f"Write {name[0]}[{name[-1]}] for an entry, or use whole vectors, as in sum(x^2) or y >= 0."
            )
        if name == "t" and self.n is not None:
            self.require_grid("Unless it is a parameter, t")
            # There is a grid but no t, so it has several axes.
            raise InputError("On a rectangle the coordinates are t1, t2, and so on.")
        known = list(self.parameters)[:_MOST_PARAMETERS_SHOWN]
        if self.n is not None:
            known += ["x", "y", "x1", "y1"]
        known += CONSTANTS
        error = unknown_name("name", name[:_LONGEST_NAME_SHOWN], known)
        raise InputError(f"{error} Give it a value in parameters.")

    def function(self, spelling: str) -> str | None:
        """The standard name of the function that a word stands for, or None. A parameter hides a function."""
        name = canonical(spelling)
        if self._bound_or_parameter(name):
            return None
        if name in self.functions:
            return name
        lower_case = name.lower()
        if lower_case in FUNCTIONS:
            return FUNCTIONS[lower_case].name
        if lower_case in OPERATORS:
            return OPERATORS[lower_case].name
        # An operator whose name has a capital, as the duality map's does, must be typed just so.
        if spelling in OPERATORS:
            return OPERATORS[spelling].name
        return None

    def unknown_function(self, name: str) -> InputError:
        """The error for a call of something that is neither a function nor a parameter."""
        # The tables hold each function once for each of its spellings.
        atoms = {function.name for function in FUNCTIONS.values()}
        operators = [spelling for spelling, operator in OPERATORS.items() if spelling == operator.name]
        return unknown_name("function", name[:_LONGEST_NAME_SHOWN], [*self.functions, *atoms, *operators])

    def call(self, name: str, args: Sequence[Node]) -> Node:
        """The graph of a built-in function or operator, by its standard name, at these arguments."""
        if name in OPERATORS:
            operator = OPERATORS[name]
            _require_argument_count(name, len(args), operator.fewest_arguments, operator.most_arguments)
            return operator.call(self, args)
        _require_argument_count(name, len(args), fewest=1, most=1)
        return FUNCTIONS[name].call(args[0])


def _require_argument_count(name: str, count: int, fewest: int, most: int) -> None:
    """Refuse a call with too few or too many arguments."""
    if fewest <= count <= most:
        return
    if most == 1:
        wanted = "1 argument"
    elif fewest == most:
        wanted = f"{most} arguments"
    else:
        wanted = f"{fewest} to {most} arguments"
    raise InputError(f"{name} takes {wanted}, not {count}.")


def _constant(name: str) -> Node | None:
    """The constant of this name, or None. A word may be in any case, but the letter E is not e."""
    if len(name) > 1:
        name = name.lower()
        name = _CONSTANT_ALIASES.get(name, name)
    return CONSTANTS.get(name)


def _numbered_entry(v: Node, i: int, name: str) -> Node:
    """Entry i, counted from 1, of the vector of this name."""
    if not v.shape:
        raise InputError("A number has no entries to index.")
    if not 1 <= i <= v.size:
        raise missing_entry(i, v.size, name)
    return indexing.take(v, i - 1)
