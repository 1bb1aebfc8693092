"""The keys of a problem in LaTeX, each formula as it was read.

The parser keeps the LaTeX of every text that it reads. Showing that, and not the text as it was typed, lets
the user see whether a formula was understood as it was meant.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vqep.model.definition.keys import Keys, in_lower_case
from vqep.notation.parser import terms
from vqep.notation.reading import is_list, is_sympy
from vqep.notation.scope import Scope
from vqep.notation.typesetting import latex_text

Readings: TypeAlias = Mapping[str, str]
"""From each text that the parser has read to its LaTeX."""

# A row or column of more numbers would not fit on a page. It is shown by its first few, and its last.
_MOST_ENTRIES = 12
_LEADING_ENTRIES = 3
# Players, constraints and parameters are each shown up to this number, about a page. The rest are counted.
_MOST_ROWS = 40
_LEFT_SIDES = {"bifunction": "f(x, y)", "operator": "F(x)", "objectives": "G(x)"}


class Row(NamedTuple):
    """One line of a displayed problem: a label in plain text, and a formula in LaTeX."""

    label: str
    formula: str


def rows(keys: Keys, scope: Scope) -> Iterator[Row]:
    """The lines that show a problem, whose keys have been checked and read in this scope."""
    readings = scope.readings
    players = _listed(keys.get("players"))
    constraints = _listed(keys.get("constraints"))
    parameters = list(keys.get("parameters", {}).items())

    for key, left_side in _LEFT_SIDES.items():
        if key in keys:
            yield Row(key, f"{left_side} = {_typeset(keys[key], readings)}")
    for number, player in enumerate(players[:_MOST_ROWS], 1):
        yield _player_row(in_lower_case(player), number, readings)
    if "lower" in keys or "upper" in keys:
        yield _bounds_row(keys, readings)
    for relation in constraints[:_MOST_ROWS]:
        yield Row("constraint", _typeset(relation, readings))
    for name, value in parameters[:_MOST_ROWS]:
        yield _parameter_row(str(name), value, readings)
    if "fixed_point" in keys:
        yield Row("fixed point", f"S(x) = {_typeset(keys['fixed_point'], readings)}")
    if "x0" in keys:
        yield Row("start", f"x_0 = {_typeset(keys['x0'], readings)}")
    yield from _rows_left_out(players=len(players), constraints=len(constraints), parameters=len(parameters))


def _rows_left_out(**counts: int) -> Iterator[Row]:
    """A line for each kind of row that was too numerous to be shown in full."""
    for label, count in counts.items():
        if count > _MOST_ROWS:
            yield Row(label, rf"\text{{and {count - _MOST_ROWS} more}}")


def _player_row(player: Keys, number: int, readings: Readings) -> Row:
    """The minimisation problem of one player, or of a family of players."""
    variables = ", ".join(_typeset(variable, readings) for variable in _listed(player["variables"]))
    parts = [rf"\min_{{{variables}}}\ {_typeset(player['cost'], readings)}"]
    constraints = [_typeset(relation, readings) for relation in _listed(player.get("constraints"))]
    if constraints:
        parts.append(r"\text{subject to }" + r",\ ".join(constraints))
    if player.get("for") is not None:
        parts.append(r"\text{for }" + _typeset(player["for"], readings))

    if player.get("name"):
        label = str(player["name"])
    elif "for" in player:
        label = "players"
    else:
        label = f"player {number}"
    return Row(label, r" \quad ".join(parts))


def _bounds_row(keys: Keys, readings: Readings) -> Row:
    """The chain lower <= x <= upper, without a side that is not given."""
    chain = []
    if "lower" in keys:
        chain.append(_typeset(keys["lower"], readings))
    chain.append("x")
    if "upper" in keys:
        chain.append(_typeset(keys["upper"], readings))
    return Row("bounds", r" \le ".join(chain))


def _parameter_row(key: str, value: object, readings: Readings) -> Row:
    """The definition of a constant, or of a function such as K(t, s)."""
    name, bracket, arguments = key.partition("(")
    return Row("parameter", f"{terms.name(name.strip())}{bracket}{arguments} = {_typeset(value, readings)}")


def _listed(value: Any) -> list[Any]:
    """The items of a key that may be absent, hold one item, or hold a list."""
    if value is None:
        return []
    if is_list(value):
        return list(value)
    return [value]


def _typeset(value: Any, readings: Readings) -> str:
    """The LaTeX of a text, a sympy expression, a number, or a vector or matrix of these."""
    if isinstance(value, str):
        if readings.get(value):
            return readings[value]
        # The parser never reads, for instance, the formula of a function that nothing calls.
        return rf"\text{{{latex_text(value)}}}"
    if is_sympy(value):
        import sympy

        return str(sympy.latex(value, mat_str="pmatrix", mat_delim=""))
    if hasattr(value, "toarray"):  # A sparse matrix.
        value = value.toarray()
    if not _has_entries(value):
        return _typeset_number(value)
    return terms.matrix([_cells(row, readings) for row in _shortened(value)])


def _has_entries(value: Any) -> bool:
    """Whether a value is a list or an array, and not a single number or formula."""
    return is_list(value) or np.ndim(value) > 0


def _typeset_number(number: Any) -> str:
    """The LaTeX of a real number of any type, such as a float, a fraction or a decimal."""
    if float(number) == np.inf:
        return r"\infty"
    if float(number) == -np.inf:
        return r"-\infty"
    if isinstance(number, float | np.floating):
        text = repr(float(number)).removesuffix(".0")
    else:
        text = str(number)
    if text.startswith("-"):
        return "-" + terms.decimal(text.lstrip("-"))
    return terms.decimal(text)


def _shortened(vector: Any) -> list[Any]:
    """The entries of a vector, or the rows of a matrix. In a long one, a single None replaces the middle."""
    if is_list(vector):
        entries = list(vector)
    else:
        entries = list(np.asarray(vector))
    # Formulas are all shown, since any of them may have been misread.
    if len(entries) <= _MOST_ENTRIES or any(isinstance(entry, str) for entry in entries):
        return entries
    return [*entries[:_LEADING_ENTRIES], None, entries[-1]]


def _cells(row: object, readings: Readings) -> list[str]:
    """The LaTeX of each cell in a row of a matrix. A vector is shown as a column, with one cell a row."""
    if row is None:
        return [r"\vdots"]
    if not _has_entries(row):
        return [_typeset(row, readings)]
    cells = []
    for entry in _shortened(row):
        if entry is None:
            cells.append(r"\cdots")
        else:
            cells.append(_typeset(entry, readings))
    return cells
