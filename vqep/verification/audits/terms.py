"""The algebra that finds, in the typical entry of an operator, the terms that `operators.py` has rules for.

A symbol s stands for a sum or a norm: s^p is the sum of g(z) over all indices, where z is x or A x. So

    grad(s^p / p) = g'(x) / p, or A' (g'(A x) / p),    and    grad s = s^(1 - p) grad(s^p / p).

Every function here raises `Undecided` if its argument is not of the form that it looks for.

The *typical entry* of a vector is one expression for its entry at any index; see `entries.py`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import sympy

from vqep.expressions.atoms import inert
from vqep.verification.audits.bounds import discontinuities
from vqep.verification.audits.entries import Entries, Total
from vqep.verification.audits.spectra import ExactMatrix
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.substitution import substitute


class MatrixTerm(NamedTuple):
    """The term weight * (matrix @ vector). The constant weight and the vector are typical entries."""

    weight: sympy.Expr
    matrix: ExactMatrix
    vector: sympy.Expr


class SumTerm(NamedTuple):
    """The term factor * entry, whose factor is a function of one sum or norm."""

    factor: sympy.Expr
    entry: sympy.Expr


def split_by_sums(entries: Entries, G: sympy.Expr) -> tuple[sympy.Expr, dict[sympy.Symbol, list[SumTerm]]]:
    """The part of G that holds no sum or norm of x, and the other terms by the one that each holds."""
    numbers = Shapes([symbol for symbol in entries.variables_in(G) if symbol not in entries.indexed])
    terms = defaultdict(list)
    for factor, entry in numbers.terms(G).items():
        s, *others = entries.variables_in(factor)
        if others or s not in entries.totals or factor.free_symbols & entries.indexed:
            raise Undecided("a term is no function of one sum")
        terms[s].append(SumTerm(factor, entry))
    return numbers.constant(G), terms


def split_by_matrices(entries: Entries, G: sympy.Expr) -> tuple[sympy.Expr, list[MatrixTerm]]:
    """The part of G that holds no product with a matrix, and one term for each weight and matrix."""
    products = Shapes([symbol for symbol in G.free_symbols if symbol in entries.products])
    terms: dict[Hashable, MatrixTerm] = {}
    for symbol, factor in products.terms(G).items():
        if symbol not in entries.products or entries.variables_in(factor):
            raise Undecided("a product with a matrix is not a term of its own")
        matrix, vector = entries.products[symbol]
        # A number commutes with the matrix and can join the vector. A vector of weights cannot.
        number, weight = factor.as_independent(*entries.indexed, as_Add=False)
        vector = number * vector
        key = (weight, matrix.key)
        if key in terms:
            vector = terms[key].vector + vector
        terms[key] = MatrixTerm(weight, matrix, vector)
    return products.constant(G), list(terms.values())


def linear_variable(entries: Entries, expression: sympy.Expr) -> sympy.Symbol:
    """The one variable z that the expression depends on, which is x or A x. For a constant it is x."""
    variables = entries.variables_in(expression)
    if not variables:
        return entries.x
    z, *others = variables
    if others or not entries.is_linear(z):
        raise Undecided("a term is no function of the entries of x, nor of those of a matrix times x")
    return z


def summand_slope(entries: Entries, s: sympy.Symbol) -> tuple[sympy.Symbol, sympy.Expr]:
    """The variable z that s sums over, and g'(z) / p, which is the derivative of s^p / p in an entry of z."""
    total = entries.totals.get(s)
    if total is None or discontinuities(total.summand):
        raise Undecided("a number depends on x, but is no sum of continuous terms")
    z = linear_variable(entries, total.summand)
    return z, substitute(total.summand.diff(z), {}) / total.p


def gradient(entries: Entries, h: sympy.Expr) -> sympy.Expr:
    """The typical entry of the gradient of a continuous function h of sums and norms, by the chain rule."""
    parts = []
    for s in entries.variables_in(h):
        z, slope = summand_slope(entries, s)
        if z != entries.x:
            slope = entries.times(entries.products[z].matrix.T, slope)
        p = entries.totals[s].p
        parts.append(substitute(h.diff(s), {}) * s ** (1 - p) * slope)
    return sympy.Add(*parts)


def multiple_of_gradient(entries: Entries, entry: sympy.Expr, s: sympy.Symbol) -> sympy.Expr:
    """The constant c such that the vector with this typical entry is c grad(s^p / p)."""
    z, slope = summand_slope(entries, s)
    if z != entries.x:
        entry = _vector_under(entries, entry, entries.products[z].matrix.T)
    signs = _signs_as_quotients(entry, slope, entries.totals[s])
    numerator = sympy.factor(inert.rebuilt(entry, signs))
    denominator = sympy.factor(inert.rebuilt(slope, signs))
    # The inverse of an exponential would be another exponential, and would not cancel. A symbol does.
    exponentials = {call: sympy.Dummy() for call in denominator.atoms(inert.exp) if call.free_symbols}
    ratio = inert.rebuilt(numerator, exponentials) / inert.rebuilt(denominator, exponentials)
    if slope == 0 or ratio.has(*entries.indexed, *entries.sources, *exponentials.values()):
        raise Undecided("a term is no gradient")
    return ratio


def _vector_under(entries: Entries, entry: sympy.Expr, matrix: ExactMatrix) -> sympy.Expr:
    """The typical entry of the u such that the vector with this typical entry is matrix @ u."""
    rest, terms = split_by_matrices(entries, entry)
    if rest != 0 or len(terms) != 1 or terms[0].weight != 1 or terms[0].matrix.key != matrix.key:
        raise Undecided("a term is no gradient")
    return terms[0].vector


def _signs_as_quotients(entry: sympy.Expr, slope: sympy.Expr, total: Total) -> dict[sympy.Expr, sympy.Expr]:
    """The replacements sign(u) -> u / abs(u) in the gradient of a norm of u, which let its factors cancel.

    They are sound for p > 1: where u is 0, so is a power of u with any number of signs.
    """
    if total.p == 1:
        return {}
    quotients = {}
    # A sign may cancel in the sum, so the entry is searched by itself too.
    for sign in (entry + slope).atoms(inert.sign) | entry.atoms(inert.sign):
        u = sign.args[0]
        if (u / total.inner).is_Rational:
            quotients[sign] = u / inert.Abs(u)
    return quotients
