"""Exact expressions as LaTeX that can be broken into lines.

TeX breaks a formula after a sign such as + or at an \\allowbreak, but never within a fraction, a root, an
exponent or a sized bracket. So a short expression gets sympy's layout, and a long one is written in a row.

The *inert* functions are stand-ins for sympy's exp, Max and so on, which sympy can hold but not rewrite.
An *atom* is the package's definition of one function of the formula language.
"""

from __future__ import annotations

import textwrap
from functools import lru_cache

import sympy
from sympy.printing.latex import LatexPrinter

from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import atom_in_sympy
from vqep.notation.parser.tokens import canonical
from vqep.notation.typesetting import latex_name
from vqep.verification.proofs.checker.logic import abridged

# Only expressions of up to so many characters get a layout that cannot be broken. That fits well in a line.
_LONGEST_UNBROKEN = 36
# An exponent stays raised only if it is short. A longer one follows an arrow, where it can be broken.
_LONGEST_RAISED_EXPONENT = _LONGEST_UNBROKEN // 3
# Of a sum with more terms than a reader would follow, only the first few are shown.
_MOST_TERMS = 60
_TERMS_OF_A_SHORTENED_SUM = 30
# A long number may be broken after every so many digits.
_DIGITS_IN_A_GROUP = 10
# The name of a function and its brackets take about this many characters.
_CALL_LENGTH = 6
COMMA = r",\allowbreak "


def latex(expression: sympy.Expr) -> str:
    """The expression in LaTeX, for use between dollars."""
    return _breakable(abridged(expression))


def _function_name(call: sympy.Function) -> str:
    """The LaTeX that stands before the bracket of a call. The function's atom knows it, if it has one."""
    name = type(call).__name__
    atom = atom_in_sympy(name)
    if atom is not None:
        return atom.latex_name_in_proofs()
    if isinstance(call, inert.Bracket):
        return ""
    return rf"\operatorname{{{name.lower()}}}"


def _root_of_polynomial(root: sympy.CRootOf, polynomial: str) -> str:
    """root_k(polynomial), for the k-th real root from the left."""
    return rf"\operatorname{{root}}_{{{root.index + 1}}}({polynomial})"


class _Printer(LatexPrinter):
    """sympy's layout for short expressions, with our own names for symbols and functions."""

    def _print(self, expression: sympy.Basic, **options: str) -> str:
        """The LaTeX of one node. For a power of a call, sympy passes the exponent as the option "exp"."""
        if isinstance(expression, sympy.Symbol):
            # x_1 and x1 are one name, as are a Greek letter and its word, so one spelling is chosen first.
            return latex_name(canonical(expression.name))
        if isinstance(expression, sympy.CRootOf):
            return _root_of_polynomial(expression, self._print(expression.expr))
        if not isinstance(expression, inert.Inert):
            return super()._print(expression, **options)

        arguments = ", ".join(map(self._print, expression.args))
        if isinstance(expression, inert.Abs):
            text = rf"\left|{arguments}\right|"
        else:
            # Without \mathopen, TeX would put a space between the name and its bracket.
            text = rf"{_function_name(expression)}\mathopen{{}}\left({arguments}\right)"
        exponent = options.get("exp")
        if exponent:
            return f"{text}^{{{exponent}}}"
        return text


# The length of each part is asked for again at every level above it.
@lru_cache(maxsize=10_000)
def _length(expression: sympy.Expr) -> int:
    """About how many characters the expression takes."""
    if expression.is_Rational:
        # Ten bits are three decimal digits.
        bits = expression.p.bit_length() + expression.q.bit_length()
        return 1 + bits * 3 // 10
    if expression.is_Symbol or expression.is_Float:
        own_length = len(str(expression))
    elif expression.is_Function:
        own_length = _CALL_LENGTH
    else:
        own_length = 1
    return own_length + sum(map(_length, expression.args))


def _breakable(expression: sympy.Expr) -> str:
    """The LaTeX of an expression, in which only short parts cannot be broken."""
    can_be_split = expression.is_Rational or expression.args
    if _length(expression) <= _LONGEST_UNBROKEN or not can_be_split:
        return _Printer().doprint(expression)
    if expression.is_Rational:
        return r"\allowbreak ".join(textwrap.wrap(str(expression), _DIGITS_IN_A_GROUP))
    if isinstance(expression, sympy.CRootOf):
        return _root_of_polynomial(expression, _breakable(expression.expr))
    if expression.is_Add:
        return _long_sum(expression)
    if expression.is_Mul:
        return _long_product(expression)
    if expression.is_Pow:
        return _long_power(expression)
    arguments = COMMA.join(map(_breakable, expression.args))
    if isinstance(expression, inert.Abs):
        return rf"\lvert {arguments} \rvert"
    return f"{_function_name(expression)}({arguments})"


def _long_sum(total: sympy.Add) -> str:
    """The terms in a row. A sum of very many ends in dots and the number of its terms."""
    count = len(total.args)
    if count <= _MOST_TERMS:
        terms = total.as_ordered_terms()
        ending = ""
    else:
        terms = total.args[:_TERMS_OF_A_SHORTENED_SUM]
        ending = rf" + \cdots \text{{ ({count} terms)}}"
    signed_terms = []
    for term in terms:
        text = _breakable(term)
        if not text.startswith("-"):
            text = f"+ {text}"
        signed_terms.append(text)
    return " ".join(signed_terms).removeprefix("+ ") + ending


def _long_product(product: sympy.Mul) -> str:
    """The factors in a row with dots between them, the sign and the coefficient first."""
    coefficient, rest = product.as_coeff_Mul()
    factors = rest.as_ordered_factors()
    if abs(coefficient) != 1:
        factors = [abs(coefficient), *factors]
    texts = []
    for factor in factors:
        if factor.is_Add:
            texts.append(f"({_breakable(factor)})")
        else:
            texts.append(_breakable(factor))
    text = r" \cdot ".join(texts)
    if coefficient < 0:
        return f"- {text}"
    return text


def _long_power(power: sympy.Pow) -> str:
    """The base in plain brackets, with the exponent raised if it is short, and else after an arrow."""
    base = _breakable(power.base)
    exponent = power.exp
    if _length(exponent) > _LONGEST_RAISED_EXPONENT:
        return rf"({base}) \mathbin{{\uparrow}} ({_breakable(exponent)})"
    if exponent.is_Rational:
        # With a slash, as in 1/2, since a raised fraction is too small to read.
        return f"({base})^{{{exponent}}}"
    return f"({base})^{{{_breakable(exponent)}}}"
