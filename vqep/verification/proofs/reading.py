"""Points and assumptions, from the forms in which people give them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.model.definition.points import fresh_scope, point_formula
from vqep.model.exact.expressions import parse_condition, parse_expression, to_sympy
from vqep.model.problem import Problem
from vqep.notation.reading import items, shown
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided, symbols_in
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.substitution import substitute

Names = Mapping[str, sympy.Symbol]


def split_point(text: str) -> list[str]:
    """The entries of "1/2, max(1, 2)", which may stand in brackets."""
    text, entries, depth = text.strip(), [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter in ",;" and not depth:
            entries.append("")
        else:
            entries[-1] += letter
    if len(entries) == 1 and text[:1] + text[-1:] in ("()", "[]"):
        inner = split_point(text[1:-1]) if text.count(text[0]) < 100 else entries
        return inner if len(inner) > 1 or text[0] == "[" else entries
    return entries


def read_point(point: Any, problem: Problem, names: Names) -> Vector:
    """n exact real numbers, which may hold parameters. A float is the decimal that it prints as."""
    n = problem.n
    if isinstance(point, str):
        text, point = point, split_point(point)
        if re.search(r"\.\.|…|dots|\$", text) or (len(point) == 1 and (n > 1 or "k" in text)):
            return _from_formula(text, problem, names)
    table = np.array(point.tolist() if hasattr(point, "tolist") else point, dtype=object)
    if table.size != max(table.shape, default=1):
        raise InputError(f"The point must be a vector, but has shape {table.shape}.")
    if table.size != n:
        raise InputError(f"The point has {table.size} entries, but the problem has {n} variables.")
    return tuple(_entry(value, f"Entry {i} of the point", names) for i, value in enumerate(table.flat, 1))


def _from_formula(text: str, problem: Problem, names: Names) -> Vector:
    """A formula for all entries, such as "t^2" or "1/k". A parameter that is not in `names` has its value."""
    node = point_formula(text, fresh_scope(problem._names()), "The point")
    fixed: dict[sympy.Expr, sympy.Expr] = {}
    for part in graph.ordered([node]):
        if part.op == "parameter" and part.data not in names:
            symbol, value = to_sympy(part, part.args[0])
            fixed[symbol] = substitute(value, fixed)
    return tuple(substitute(e, fixed) for e in to_sympy(node))


def _entry(value: Any, place: str, names: Names) -> sympy.Expr:
    try:
        if isinstance(value, numbers.Rational) and not isinstance(value, bool):
            return sympy.Rational(int(value.numerator), int(value.denominator))
        exact = isinstance(value, sympy.Expr) and not (value.free_symbols or value.has(sympy.Float))
        return substitute(value if exact else parse_expression(value, names), {})
    except (InputError, Undecided) as error:
        raise InputError(
            f'{place}, {shown(value)}, must be a finite real number such as 2, "-140/193" or "sqrt(6)/2". '
            f"{str(error).removeprefix('In the formula: ').rstrip('.')}."
        ) from None


def read_assumptions(assuming: Any, names: Names) -> tuple[Formula, ...]:
    """Conditions on the scalar parameters."""
    conditions = []
    for text, _ in items([] if assuming is None else assuming, "assuming"):
        for relation in parse_condition(text, names):
            conditions.append(Sign(relation.lhs - relation.rhs, relation.rel_op))
            if not symbols_in(conditions[-1]):
                raise InputError(
                    f"The assumption {shown(text)} restricts no parameter. "
                    f"The scalar parameters are: {', '.join(names) or 'none'}."
                )
    return tuple(conditions)
