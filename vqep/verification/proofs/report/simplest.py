"""The shortest of several ways to write an expression."""

from __future__ import annotations

import sympy

from vqep.verification.proofs.checker.shapes import Shapes, collected
from vqep.verification.proofs.checker.substitution import Values

# A sum of squares about the centre shows the minimum at a glance, so its length counts for only so much.
_NEAR_TIE = 0.6


def simplest_form(e: sympy.Expr, centre: Values) -> sympy.Expr:
    """The expression as it stands, with like terms gathered, or with its quadratic part written about the
    `centre`, whichever is shortest. Functions and roots are left closed."""
    if e.is_Atom:
        return e
    shapes = Shapes(list(centre))
    terms = shapes.terms(e)
    forms = {term: shapes.quadratic(term) for term in terms}
    pairs = [(m, terms[term] * c) for term, form in forms.items() for m, c in (form or {}).items()]
    form = collected([*pairs, ((), shapes.constant(e))])
    rest = sympy.Add(*[_tidy(weight) * term for term, weight in terms.items() if forms[term] is None])
    at, shifted = list(centre.values()), []
    for monomial, c in form.items():
        # y_i y_j = (d_i + a_i)(d_j + a_j), with d = y - a.
        shifted.append((monomial, c))
        if monomial:
            shifted.append(((), c * sympy.Mul(*[at[i] for i in monomial])))
        if len(monomial) == 2:
            shifted += [((i,), c * at[j]) for i, j in (monomial, monomial[::-1])]
    about = _polynomial(collected(shifted), [y - a for y, a in centre.items()])
    gathered = _polynomial(form, list(centre))
    shortest = min(gathered + rest, e, about + rest, key=sympy.count_ops)
    squares = rest == 0 and any(len(m) == 2 for m in form)
    return about if squares and _NEAR_TIE * sympy.count_ops(about) <= sympy.count_ops(shortest) else shortest


def _polynomial(form: dict, variables: list[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*[_tidy(c) * sympy.Mul(*[variables[i] for i in m]) for m, c in form.items()])


def _tidy(c: sympy.Expr) -> sympy.Expr:
    if c.is_Atom:
        return c
    expanded = sympy.expand(c)
    return min([expanded, sympy.factor_terms(sympy.together(expanded)), c], key=sympy.count_ops)
