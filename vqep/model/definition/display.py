"""The keys of a problem in LaTeX, each formula as it was read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vqep.notation.parser import terms
from vqep.notation.reading import is_list, is_sympy
from vqep.notation.scope import Scope
from vqep.notation.typesetting import latex_text

Row = tuple[str, str]
_MOST_ENTRIES = 12  # Of a row or a column of numbers; a longer one is shown by its ends.
_MOST_ROWS = 40


def rows(keys: Mapping[str, Any], scope: Scope) -> Iterator[Row]:
    """Pairs of a label and a formula."""

    def shown(value: Any) -> str:
        return _typeset(value, scope.readings)

    for key, head in (("bifunction", "f(x, y)"), ("operator", "F(x)"), ("objectives", "G(x)")):
        if key in keys:
            yield key, f"{head} = {shown(keys[key])}"
    for i, given in enumerate(_listed(keys.get("players"))[:_MOST_ROWS], 1):
        player = {str(key).strip().lower(): value for key, value in given.items()}
        parts = [rf"\min_{{{', '.join(map(shown, _listed(player['variables'])))}}}\ {shown(player['cost'])}"]
        if own := _listed(player.get("constraints")):
            parts.append(r"\text{subject to }" + r",\ ".join(map(shown, own)))
        if player.get("for") is not None:
            parts.append(r"\text{for }" + shown(player["for"]))
        yield (
            str(player.get("name") or ("players" if "for" in player else f"player {i}")),
            r" \quad ".join(parts),
        )
    if "lower" in keys or "upper" in keys:
        sides = [shown(keys[key]) if key in keys else "" for key in ("lower", "upper")]
        yield "bounds", r" \le ".join(filter(None, [sides[0], "x", sides[1]]))
    for relation in _listed(keys.get("constraints"))[:_MOST_ROWS]:
        yield "constraint", shown(relation)
    for key, value in list(keys.get("parameters", {}).items())[:_MOST_ROWS]:
        name, bracket, arguments = str(key).partition("(")
        yield "parameter", f"{terms.name(name.strip())}{bracket}{arguments} = {shown(value)}"
    if "fixed_point" in keys:
        yield "fixed point", f"S(x) = {shown(keys['fixed_point'])}"
    if "x0" in keys:
        yield "start", f"x_0 = {shown(keys['x0'])}"
    for key in ("players", "constraints", "parameters"):
        count = len(keys[key] if key == "parameters" else _listed(keys[key])) if key in keys else 0
        if count > _MOST_ROWS:
            yield key, rf"\text{{and {count - _MOST_ROWS} more}}"


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if is_list(value) else [value]


def _typeset(value: Any, readings: Mapping[str, str]) -> str:
    if isinstance(value, str):
        return readings.get(value) or rf"\text{{{latex_text(value)}}}"
    if is_sympy(value):
        import sympy

        return str(sympy.latex(value, mat_str="pmatrix", mat_delim=""))
    value = value.toarray() if hasattr(value, "toarray") else value
    if not is_list(value) and not np.ndim(value):
        if np.isinf(float(value)):
            return "-" * (float(value) < 0) + r"\infty"
        text = repr(float(value)).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)
        return "-" * text.startswith("-") + terms.decimal(text.lstrip("-"))

    def shortened(entries: Any) -> list[Any]:
        entries = list(entries if is_list(entries) else np.asarray(entries))
        long = len(entries) > _MOST_ENTRIES and not any(isinstance(entry, str) for entry in entries)
        return [*entries[:3], None, entries[-1]] if long else entries

    def cells(row: Any) -> list[str]:
        if row is None:
            return [r"\vdots"]
        entries = shortened(row) if is_list(row) or np.ndim(row) else [row]
        return [r"\cdots" if entry is None else _typeset(entry, readings) for entry in entries]

    return terms.matrix(map(cells, shortened(value)))
