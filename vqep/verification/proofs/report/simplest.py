"""The shortest of several ways to write an expression in y.

The expression is split into a polynomial of degree at most two and the other terms. The polynomial can be
written in y, or about a centre a, in d = y - a. A quadratic that is stationary at a has no linear terms in d.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from vqep.verification.proofs.checker.shapes import Quadratic, Shapes, collected
from vqep.verification.proofs.checker.substitution import Values

# A quadratic about the centre shows its minimum at a glance, so its length counts for only this much.
_CENTRED_LENGTH_WEIGHT = 0.6


def simplest_form(expression: sympy.Expr, centre: Values) -> sympy.Expr:
    """The expression as it stands, with like terms gathered, or about the centre: whichever is shortest.

    `centre` maps each variable to its value there. The arguments of functions and roots are left as they are.
    """
    if expression.is_Atom:
        return expression
    variables = list(centre)
    coefficients, other_terms = _split_off_quadratic(expression, Shapes(variables))

    differences = [y - a for y, a in centre.items()]
    centred = _polynomial(_about_centre(coefficients, list(centre.values())), differences)
    gathered = _polynomial(coefficients, variables)
    # Of forms with equally many operations, the earlier one is taken.
    shortest = min(gathered + other_terms, expression, centred + other_terms, key=sympy.count_ops)

    is_quadratic = other_terms == 0 and any(len(monomial) == 2 for monomial in coefficients)
    if is_quadratic and _CENTRED_LENGTH_WEIGHT * sympy.count_ops(centred) <= sympy.count_ops(shortest):
        return centred
    return shortest


def _split_off_quadratic(expression: sympy.Expr, shapes: Shapes) -> tuple[Quadratic, sympy.Expr]:
    """The coefficients of the terms of degree at most two, and the sum of the other terms."""
    contributions = []
    other_terms = []
    for term, factor in shapes.terms(expression).items():
        coefficients = shapes.quadratic(term)
        if coefficients is None:
            other_terms.append(_shortest_constant(factor) * term)
        else:
            contributions += [(monomial, factor * c) for monomial, c in coefficients.items()]
    contributions.append(((), shapes.constant(expression)))
    return collected(contributions), sympy.Add(*other_terms)


def _about_centre(coefficients: Quadratic, a: Sequence[sympy.Expr]) -> Quadratic:
    """The coefficients of the same polynomial in d = y - a."""
    contributions = []
    for monomial, c in coefficients.items():
        contributions.append((monomial, c))
        if len(monomial) == 1:
            # c y_i = c d_i + c a_i.
            (i,) = monomial
            contributions.append(((), c * a[i]))
        elif len(monomial) == 2:
            # c y_i y_j = c d_i d_j + c a_i a_j + c a_j d_i + c a_i d_j.
            i, j = monomial
            contributions.append(((), c * (a[i] * a[j])))
            contributions.append(((i,), c * a[j]))
            contributions.append(((j,), c * a[i]))
    return collected(contributions)


def _polynomial(coefficients: Quadratic, variables: Sequence[sympy.Expr]) -> sympy.Expr:
    """The polynomial with these coefficients. A monomial is the tuple of the positions of its variables."""
    terms = []
    for monomial, coefficient in coefficients.items():
        product = sympy.Mul(*[variables[i] for i in monomial])
        terms.append(_shortest_constant(coefficient) * product)
    return sympy.Add(*terms)


def _shortest_constant(constant: sympy.Expr) -> sympy.Expr:
    """A coefficient multiplied out, over a common denominator, or as it stands: whichever is shortest."""
    if constant.is_Atom:
        return constant
    expanded = sympy.expand(constant)
    factored = sympy.factor_terms(sympy.together(expanded))
    return min(expanded, factored, constant, key=sympy.count_ops)
