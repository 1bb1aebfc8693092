"""Reading the key `parameters`: named constants, and functions such as "K(t, s)"."""

from __future__ import annotations

import re
from collections.abc import Mapping

from spaces.numerics.errors import InputError
from vqep.expressions.graph import Node
from vqep.model.definition.points import column_as_vector
from vqep.notation.parser.tokens import canonical
from vqep.notation.reading import read_constant, shown
from vqep.notation.scope import COORDINATE, Scope

# A letter of any alphabet, and then letters, digits and underscores.
_NAME = re.compile(r"[^\W\d_]\w*")
_FUNCTION_HEAD = re.compile(r"(?P<name>[^()]*?) *\((?P<arguments>[^()]*)\)")
# What one parameter counts towards `limits.OPERATIONS`, besides its formula: a rough price for its checks.
_PARAMETER_COST = 5


def read_parameters(parameters: object, scope: Scope) -> None:
    """Enter the parameters in the scope, in their order, so that each may use the earlier ones."""
    if not isinstance(parameters, Mapping):
        raise InputError(f'parameters must be a table such as {{"a": 1}}, not {shown(parameters)}.')
    scope.spend(_PARAMETER_COST * len(parameters))
    for key, value in parameters.items():
        head = _FUNCTION_HEAD.fullmatch(str(key))
        if head:
            name = _new_name(head["name"], key, scope)
            scope.functions[name] = _read_function(head["name"], head["arguments"], value)
        else:
            name = _new_name(str(key), key, scope)
            scope.parameters[name] = _read_value(value, key, scope)


def _new_name(spelling: str, key: object, scope: Scope) -> str:
    """The name under which formulas find a parameter, checked to be valid and unused. Errors show the key."""
    name = canonical(spelling)
    if not _NAME.fullmatch(name):
        raise InputError(f"The parameter {shown(key)} needs a name of letters, digits and _, a letter first.")
    if name in ("x", "y") or COORDINATE.fullmatch(name):
        raise InputError(f"The parameter {shown(key)} has the name of a variable. Rename it.")
    if name in scope.parameters or name in scope.functions:  # As λ and lambda are.
        raise InputError(f"Two parameters are spellings of the one name {shown(name)}. Rename one.")
    return name


def _read_value(value: object, key: object, scope: Scope) -> Node:
    """The graph of a parameter that is a number, a vector or a matrix."""
    # It may be infinite, since it may serve as a bound.
    constant = read_constant(value, scope, f"parameters.{key}", infinite=True)
    # With one variable, a column stays a matrix, since it can then multiply x.
    if scope.n != 1:
        constant = column_as_vector(constant)
    if constant.shape:
        return constant
    # A number keeps its name in the graph, so that a proof can leave it free.
    return Node("parameter", (constant,), data=str(key))


def _read_function(name: str, arguments: str, formula: object) -> tuple[list[str], str]:
    """Check the definition of a function, and return the names of its arguments and its formula.

    The formula stays text. The parser reads it at each call, with the arguments of that call.
    """
    argument_names = [canonical(word.strip()) for word in arguments.split(",")]
    are_names = all(_NAME.fullmatch(word) for word in argument_names)
    are_different = len(set(argument_names)) == len(argument_names)
    if not are_names or not are_different:
        raise InputError(f"The arguments of {shown(name)} must be different names, as in K(t, s).")
    if isinstance(formula, bool) or not isinstance(formula, str | int | float):
        raise InputError(f"The function {shown(name)} needs a formula in text, not {shown(formula)}.")
    return argument_names, str(formula)
