"""Checking the keys of a problem, and finding its number of variables."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from spaces.numerics.errors import InputError, unknown_name
from vqep.expressions import limits
from vqep.notation.operators import DualityMap, Norm, Pairing, Product, Sum
from vqep.notation.parser.tokens import NAME, canonical, plain_text
from vqep.notation.reading import is_list, is_sympy, located, shown

Keys: TypeAlias = Mapping[str, Any]
"""A table from the user. Each value may be anything, until the function that reads it has checked it."""

FORMAT = 1
# The four ways to state f, of which a problem uses exactly one.
KINDS = ("bifunction", "operator", "objectives", "players")
_PROBLEM_KEYS = (
    *KINDS,
    "lower",
    "upper",
    "constraints",
    "parameters",
    "cone",
    "space",
    "n",
    "x0",
    "fixed_point",
    "also",
    "name",
    "source",
    "format",
)
_TOP_LEVEL = "the problem"
# A parameter with one of these names is far more likely to be a key that was typed below [parameters].
_UNLIKELY_PARAMETERS = (*KINDS, "constraints", "lower", "upper", "fixed_point")

# A message quotes at most this much of an unknown word, so that it stays readable.
LONGEST_QUOTED_WORD = 40
# Python refuses to convert thousands of digits. A number with this many is past every limit already.
_MOST_DIGITS = 20
# No valid formula lies deeper in lists than this, and a list that holds itself must not be followed for ever.
_DEEPEST_LIST = 6

# A formula with one of these treats x as a vector, so it would make no sense to assume that n = 1.
_ON_WHOLE_VECTORS = (Sum.name, Product.name, Pairing.name, Norm.name, DualityMap.name)
# The same in signs and in LaTeX: norms, brackets, transposes, sums and products.
_VECTOR_NOTATION = re.compile(r"[‖⟨'ᵀ∑∏]|\|\||\^\{?T\}? *[xy]|\\(\||[lr]?Vert|langle|top|sum|prod|norm)")
# The index in x3 or y_3. One word may hold several, as the product x1x2 does.
_INDEX_IN_NAME = re.compile(r"[xy]_?([0-9]+)")
# The numbers in x[3], x[2:5] or y[2:], where the x or y is not the end of a longer name.
_INDICES_IN_BRACKETS = re.compile(r"(?<![^\W\d])[xy]\[ *+([0-9]*+) *+:? *+([0-9]*+) *+\]")


def table(value: object, place: str, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    """Check the keys of a table, and return it with them in lower case.

    Args:
        value: what the user gave. A key whose value is None counts as absent.
        place: where it stands, for messages, such as "players[2]".
        known: the keys that it may have.
        required: the keys that it must have.
    """
    with located(place):
        if not isinstance(value, Mapping):
            raise InputError(f"Expected a table with the keys {', '.join(known)}, not {shown(value)}.")
        keys: dict[str, Any] = {}
        for spelling, entry in value.items():
            key = str(spelling).strip().lower()
            if key not in known:
                raise _unknown_key(str(spelling), place, known)
            if key in keys:
                raise InputError(f"The key {key} is given twice, in different letter cases. Keep one.")
            if entry is not None:
                keys[key] = entry
        for key in required:
            if key not in keys:
                raise InputError(f"The key {key} is missing.")
    return keys


def _unknown_key(spelling: str, place: str, known: Sequence[str]) -> InputError:
    """The error for a key that does not belong in the table at this place."""
    message = str(unknown_name("key", spelling[:LONGEST_QUOTED_WORD], known))
    key = spelling.strip().lower()
    # In TOML, every line below a [table] belongs to that table, even after a blank line.
    if place != _TOP_LEVEL and key in _PROBLEM_KEYS:
        message += f" In a file, {key} must come before the first [table]."
    return InputError(message)


def in_lower_case(keys: Keys) -> dict[str, Any]:
    """A copy of a table with its keys spelt as `table` spells them, but without any check."""
    return {str(spelling).strip().lower(): value for spelling, value in keys.items()}


def problem_keys(given: Keys) -> dict[str, Any]:
    """Check the top-level keys of a problem, and return them in lower case."""
    # The format comes first, since a newer one would explain any key that is unknown here.
    _require_known_format(given)
    keys = table(given, _TOP_LEVEL, _PROBLEM_KEYS)
    for name in _parameter_names(keys):
        if name.lower() in _UNLIKELY_PARAMETERS and name.lower() not in keys:
            raise InputError(f"{name} is among the parameters. In a file it must come before [parameters].")
    kinds = [kind for kind in KINDS if kind in keys]
    if len(kinds) != 1:
        found = ""
        if kinds:
            found = f", not {' and '.join(kinds)}"
        raise InputError(f"Give exactly one of bifunction, operator, objectives and players{found}.")
    for key in ("name", "source"):
        if key in keys and not isinstance(keys[key], str):
            raise InputError(f"{key} must be text, not {shown(keys[key])}.")
    return keys


def _require_known_format(keys: Keys) -> None:
    """Refuse a problem that names another format than the one that this release reads."""
    versions = [value for key, value in keys.items() if key.lower() == "format"]
    if not versions:
        return
    version = versions[0]
    if type(version) is not int or version != FORMAT:  # True and 1.0 are equal to 1 as well.
        raise InputError(
            f"This release of vqep reads format = {FORMAT}, not format = {shown(version)}. "
            "A higher format needs a newer release."
        )


def _parameter_names(keys: Keys) -> list[str]:
    """The names of the parameters; none if these are no table, which is reported when they are read."""
    parameters = keys.get("parameters")
    if not isinstance(parameters, Mapping):
        return []
    return [str(name) for name in parameters]


def dimension(value: Any, place: str) -> int:
    """Check a number of variables, which may be written as 3, 3.0 or "3", and return it as an integer."""
    if isinstance(value, str) and re.fullmatch(rf" *[0-9]{{1,{_MOST_DIGITS}}} *", value):
        value = int(value)
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < 1:
        raise InputError(f"{place} must be a whole number, at least 1, not {shown(value)}.")
    if value > limits.DIMENSION:
        raise InputError(
            f"{place} is {shown(value)}, and the limit for a problem given by formulas is "
            f"{limits.DIMENSION:,}. Build a larger one from Python objects."
        )
    return int(value)


def stated_dimension(keys: Keys) -> int | None:
    """The key n, or else the length of a list of numbers among the bounds and the start; or None."""
    if "n" in keys:
        return dimension(keys["n"], "n")
    for key in ("lower", "upper", "x0"):
        length = _length_of_numbers(keys.get(key))
        if length > 0:
            return dimension(length, f"The length of {key}")
    return None


def _length_of_numbers(value: object) -> int:
    """The length of an array, or of a list of plain numbers; 0 for anything else."""
    if isinstance(value, list | tuple):
        # A formula in a list may stand for several entries, so such a list does not show its length.
        if all(isinstance(entry, numbers.Real) for entry in value):
            return len(value)
        return 0
    shape = getattr(value, "shape", ())
    if len(shape) == 0 or np.prod(shape) == 0:
        return 0
    return max(shape)  # The array may be a row or a column.


def least_dimension(keys: Keys) -> int:
    """A first guess at n, from the text of the formulas, before they are parsed.

    It is the highest i for which xi or yi occurs. Without any index it is 1 if x and y can be numbers, as in
    "x - 1", and 0 if they are vectors of unknown length, as in "norm(x)".
    """
    formulas = [keys.get(key) for key in (*KINDS, "constraints", "fixed_point")]
    names = set(_names_in(formulas, depth=0))
    # A parameter hides any other meaning of its name.
    names -= {canonical(name) for name in _parameter_names(keys)}
    indices = [int(digits[:_MOST_DIGITS]) for digits in _INDEX_IN_NAME.findall(" ".join(names))]
    if indices:
        # The index 0 is left for the parser to refuse, which can say where it stands.
        return dimension(max(*indices, 1), "The highest index of x or y")
    if names.isdisjoint(_ON_WHOLE_VECTORS):
        return 1
    return 0


def _names_in(value: Any, depth: int) -> Iterator[str]:
    """The names in a formula, or in all formulas of a list or of a player's table."""
    if isinstance(value, str):
        yield from _names_in_text(value)
    elif is_sympy(value):
        for symbol in value.free_symbols:
            yield canonical(str(symbol))
    elif depth >= _DEEPEST_LIST:
        return
    elif isinstance(value, Mapping):
        # A player's name, such as "factory7", is no formula.
        formulas = [entry for key, entry in value.items() if str(key).lower() != "name"]
        yield from _names_in(formulas, depth)
    elif is_list(value):
        for entry in value:
            yield from _names_in(entry, depth + 1)


def _names_in_text(formula: str) -> Iterator[str]:
    """The names in a text. An entry x[3] counts as the name x3, and any notation for vectors as a norm."""
    text = plain_text(formula[: limits.FORMULA_LENGTH])
    for word in set(re.findall(NAME, text)):
        yield canonical(word)
    if _VECTOR_NOTATION.search(text):
        yield Norm.name
    for first, last in _INDICES_IN_BRACKETS.findall(text):
        if first:
            yield "x" + first
        if last:
            yield "x" + last
