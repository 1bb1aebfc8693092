"""Points and assumptions, from the forms in which people give them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from typing import cast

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

# The symbols of the scalar parameters, by name.
Names = Mapping[str, sympy.Symbol]

# Each pair of outer brackets costs a level of recursion. So a bracketed text with this many opening brackets
# of the outer kind, nested or not, is not split here, and goes to the formula parser whole.
_MOST_BRACKETS = 100
# An ellipsis, as in "1, 1/2, ...", or the dollar of LaTeX. Only the formula parser can read these.
_FORMULA_MARKS = re.compile(r"\.\.|…|dots|\$")


def split_point(text: str) -> list[str]:
    """The entries of a text such as "1/2, max(1, 2)", which may stand in brackets."""
    text = text.strip()
    entries = _split_outside_brackets(text)
    is_bracketed = len(entries) == 1 and text[:1] + text[-1:] in ("()", "[]")
    if not is_bracketed or text.count(text[0]) >= _MOST_BRACKETS:
        return entries
    inner_entries = split_point(text[1:-1])
    # Round brackets without a comma belong to the formula, as in "(a + 1)/(a + 2)".
    if text[0] == "(" and len(inner_entries) == 1:
        return entries
    return inner_entries


def _split_outside_brackets(text: str) -> list[str]:
    """The pieces between those commas and semicolons that no bracket encloses."""
    pieces = [""]
    depth = 0
    for letter in text:
        if letter in "([":
            depth += 1
        elif letter in ")]":
            depth -= 1
        if letter in ",;" and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += letter
    return pieces


def read_point(point: object, problem: Problem, names: Names) -> Vector:
    """The point as n exact real numbers, which may hold parameters. A float is the decimal that it prints as.

    Args:
        point: a sequence, an array or a sympy matrix of entries; a text that lists them; or one formula for
            all of them.
        problem: it gives n, and the meaning of the names in a formula.
        names: the parameters that are to stay symbols.
    """
    n = problem.n
    if isinstance(point, str):
        entries = split_point(point)
        # A single entry is a formula for all if there are several variables, or if it may hold the index k.
        is_one_for_all = len(entries) == 1 and (n > 1 or "k" in point)
        if is_one_for_all or _FORMULA_MARKS.search(point):
            return _from_formula(point, problem, names)
        point = entries
    if hasattr(point, "tolist"):
        point = point.tolist()

    table = np.array(point, dtype=object)
    # A single row or column counts as a vector.
    if table.size != max(table.shape, default=1):
        raise InputError(f"The point must be a vector, but has shape {table.shape}.")
    if table.size != n:
        raise InputError(f"The point has {table.size} entries, but the problem has {n} variables.")
    return tuple(
        _read_entry(value, f"Entry {i} of the point", names) for i, value in enumerate(table.flat, 1)
    )


def _from_formula(text: str, problem: Problem, names: Names) -> Vector:
    """The entries of a formula such as "t^2" or "1/k". A parameter that is not in `names` gets its value."""
    node = point_formula(text, fresh_scope(problem._names()), "The point")
    fixed: dict[sympy.Expr, sympy.Expr] = {}
    # A node comes after its arguments, so a parameter comes after those that its definition holds.
    for part in graph.ordered([node]):
        if part.op == "parameter" and part.data not in names:
            symbol, value = to_sympy(part, part.args[0])
            fixed[symbol] = substitute(value, fixed)
    return tuple(substitute(entry, fixed) for entry in to_sympy(node))


def _read_entry(value: object, place: str, names: Names) -> sympy.Expr:
    """One entry as an exact real number. It may hold the parameters in `names`, as symbols.

    `place` says which entry it is, for the error message.
    """
    try:
        if isinstance(value, numbers.Rational) and not isinstance(value, bool):
            return sympy.Rational(int(value.numerator), int(value.denominator))
        if _is_exact_number(value):
            expression = value
        else:
            # The parser also takes a float or a sympy expression, and refuses anything else.
            expression = parse_expression(cast(str, value), names)
        # Even with no values to put in, `substitute` refuses what is not real and finite. It also replaces
        # sympy's exp, Max and so on by stand-ins that sympy cannot rewrite, as the checker requires.
        return substitute(expression, {})
    except (InputError, Undecided) as error:
        cause = str(error).removeprefix("In the formula: ").rstrip(".")
        raise InputError(
            f'{place}, {shown(value)}, must be a finite real number such as 2, "-140/193" or "sqrt(6)/2". '
            f"{cause}."
        ) from None


def _is_exact_number(value: object) -> bool:
    """Whether the value is a sympy expression without symbols and without floats."""
    if not isinstance(value, sympy.Expr):
        return False
    return not value.free_symbols and not value.has(sympy.Float)


def read_assumptions(assuming: object, names: Names) -> tuple[Formula, ...]:
    """The conditions on the scalar parameters in one text or in several. "0 < a < 2" gives two of them."""
    if assuming is None:
        return ()
    conditions = []
    for text, _ in items(assuming, "assuming"):
        for relation in parse_condition(text, names):
            condition = Sign(relation.lhs - relation.rhs, relation.rel_op)
            if not symbols_in(condition):
                known_names = ", ".join(names) or "none"
                raise InputError(
                    f"The assumption {shown(text)} restricts no parameter. "
                    f"The scalar parameters are: {known_names}."
                )
            conditions.append(condition)
    return tuple(conditions)
