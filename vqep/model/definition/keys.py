"""Checking the keys of a problem, and finding its number of variables."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from spaces.numerics.errors import InputError, unknown_name
from vqep.expressions import limits
from vqep.notation.parser.tokens import NAME, canonical, plain_text
from vqep.notation.reading import is_list, is_sympy, located, shown

FORMAT = 1
KINDS = ("bifunction", "operator", "objectives", "players")
_OTHERS = (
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


def table(value: Any, place: str, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    """A table with its keys in lower case. A key whose value is None counts as absent."""
    with located(place):
        if not isinstance(value, Mapping):
            raise InputError(f"Expected a table with the keys {', '.join(known)}, not {shown(value)}.")
        keys: dict[str, Any] = {}
        for spelling, entry in value.items():
            key = str(spelling).strip().lower()
            if key not in known:
                misplaced = place != "the problem" and key in KINDS + _OTHERS
                hint = f" In a file, {key} must come before the first [table]." * misplaced
                raise InputError(f"{unknown_name('key', str(spelling)[:40], known)}{hint}")
            if key in keys:
                raise InputError(f"The key {key} is given twice, in different letter cases. Keep one.")
            if entry is not None:
                keys[key] = entry
        for key in required:
            if key not in keys:
                raise InputError(f"The key {key} is missing.")
    return keys


def problem_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """The top-level keys, checked."""
    version = next((value for key, value in given.items() if key.lower() == "format"), FORMAT)
    if type(version) is not int or version != FORMAT:
        raise InputError(
            f"This release of vqep reads format = {FORMAT}, not format = {shown(version)}. "
            "A higher format needs a newer release."
        )
    keys = table(given, "the problem", KINDS + _OTHERS)
    kinds = [kind for kind in KINDS if kind in keys]
    parameters = keys["parameters"] if isinstance(keys.get("parameters"), Mapping) else {}
    for key in parameters:
        if (
            str(key).lower() in (*KINDS, "constraints", "lower", "upper", "fixed_point")
            and str(key).lower() not in keys
        ):
            raise InputError(f"{key} is among the parameters. In a file it must come before [parameters].")
    if len(kinds) != 1:
        found = f", not {' and '.join(kinds)}" if kinds else ""
        raise InputError(f"Give exactly one of bifunction, operator, objectives and players{found}.")
    for key in ("name", "source"):
        if not isinstance(keys.get(key, ""), str):
            raise InputError(f"{key} must be text, not {shown(keys[key])}.")
    return keys


def dimension(value: Any, place: str) -> int:
    """A number of variables."""
    if isinstance(value, str) and re.fullmatch(r" *[0-9]{1,20} *", value):
        value = int(value)
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < 1:
        raise InputError(f"{place} must be a whole number, at least 1, not {shown(value)}.")
    if value > limits.DIMENSION:
        raise InputError(
            f"{place} is {shown(value)}, and the limit for a problem given by formulas is "
            f"{limits.DIMENSION:,}. Build a larger one from Python objects."
        )
    return int(value)


def stated_dimension(keys: Mapping[str, Any]) -> int | None:
    """n, if it is given or is the length of a list of numbers among the bounds and the start."""
    if "n" in keys:
        return dimension(keys["n"], "n")
    for key in ("lower", "upper", "x0"):
        value: Any = keys.get(key)
        if isinstance(value, list | tuple):
            if value and all(isinstance(entry, numbers.Real) for entry in value):
                return dimension(len(value), f"The length of {key}")
        elif len(shape := getattr(value, "shape", ())) and np.prod(shape):
            return dimension(max(shape), f"The length of {key}")
    return None


def least_dimension(keys: Mapping[str, Any]) -> int:
    """The highest i for which xi or yi occurs; 1 if x and y stand as numbers, and 0 if as whole vectors."""
    parameters = keys["parameters"] if isinstance(keys.get("parameters"), Mapping) else {}
    names = set(_names([keys.get(key) for key in (*KINDS, "constraints", "fixed_point")], 0))
    names -= {canonical(str(name)) for name in parameters}
    indices = [int(digits[:20]) for digits in re.findall(r"[xy]_?([0-9]+)", " ".join(names))]
    if indices:
        return dimension(max(*indices, 1), "The highest index of x or y")
    return int(names.isdisjoint(["sum", "prod", "dot", "norm", "J"]))


def _names(value: Any, level: int) -> Iterator[str]:
    if isinstance(value, str):
        text = plain_text(value[: limits.FORMULA_LENGTH])
        yield from map(canonical, set(re.findall(NAME, text)))
        if re.search(r"[‖⟨'ᵀ∑∏]|\|\||\^\{?T\}? *[xy]|\\(\||[lr]?Vert|langle|top|sum|prod|norm)", text):
            yield "norm"
        for ends in re.findall(r"(?<![^\W\d])[xy]\[ *+([0-9]*+) *+:? *+([0-9]*+) *+\]", text):
            yield from ("x" + i for i in ends if i)
    elif is_sympy(value):
        yield from (canonical(str(symbol)) for symbol in value.free_symbols)
    elif level < 6 and isinstance(value, Mapping):
        yield from _names([entry for key, entry in value.items() if str(key).lower() != "name"], level)
    elif level < 6 and is_list(value):
        for entry in value:
            yield from _names(entry, level + 1)
