"""Exact expressions as LaTeX that can be broken into lines."""

from __future__ import annotations

import textwrap
from functools import lru_cache
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import atom_in_sympy
from vqep.notation.parser.tokens import canonical
from vqep.notation.typesetting import latex_name
from vqep.verification.proofs.checker.logic import abridged

# TeX breaks no fraction, root or sized bracket, so only expressions of up to so many signs get them.
_UNBROKEN = 36
_MOST_TERMS = 60
COMMA = r",\allowbreak "


def _operator(call: sympy.Function) -> str:
    name = type(call).__name__
    atom = atom_in_sympy(name)
    if atom is not None:
        return atom.latex_name_in_proofs()
    return "" if isinstance(call, inert.Bracket) else rf"\operatorname{{{name.lower()}}}"


class _Printer(LatexPrinter):
    """sympy's layout, for what is short."""

    def _print(self, e: Any, **options: Any) -> str:
        if isinstance(e, sympy.Symbol):
            return latex_name(canonical(e.name))
        if isinstance(e, sympy.CRootOf):
            return rf"\operatorname{{root}}_{{{e.index + 1}}}({self._print(e.expr)})"
        if not isinstance(e, inert.Inert):
            return super()._print(e, **options)
        inner = ", ".join(map(self._print, e.args))
        text = (
            rf"\left|{inner}\right|"
            if isinstance(e, inert.Abs)
            else rf"{_operator(e)}\mathopen{{}}\left({inner}\right)"
        )
        return f"{text}^{{{options['exp']}}}" if options.get("exp") else text


@lru_cache(maxsize=10_000)
def _length(e: sympy.Expr) -> int:
    """About how many signs the expression takes."""
    if e.is_Rational:
        return 1 + (e.p.bit_length() + e.q.bit_length()) * 3 // 10
    own = len(str(e)) if e.is_Symbol or e.is_Float else 6 if e.is_Function else 1
    return own + sum(map(_length, e.args))


def latex(expression: sympy.Expr) -> str:
    """The expression, for use between dollars."""
    return _broken(abridged(expression))


def _broken(e: sympy.Expr) -> str:
    if _length(e) <= _UNBROKEN or not (e.is_Rational or e.args):
        return _Printer().doprint(e)
    if e.is_Rational:
        return r"\allowbreak ".join(textwrap.wrap(str(e), 10))
    if isinstance(e, sympy.CRootOf):
        return rf"\operatorname{{root}}_{{{e.index + 1}}}({_broken(e.expr)})"
    if e.is_Add:
        terms = e.as_ordered_terms() if len(e.args) <= _MOST_TERMS else e.args[: _MOST_TERMS // 2]
        texts = [text if text.startswith("-") else f"+ {text}" for text in map(_broken, terms)]
        rest = rf" + \cdots \text{{ ({len(e.args)} terms)}}" if len(terms) < len(e.args) else ""
        return " ".join(texts).removeprefix("+ ") + rest
    if e.is_Mul:
        factor, product = e.as_coeff_Mul()
        factors = [abs(factor)] if abs(factor) != 1 else []
        factors += product.as_ordered_factors()
        return ("- " if factor < 0 else "") + r" \cdot ".join(map(_factor, factors))
    if e.is_Pow and _length(e.exp) <= _UNBROKEN // 3:
        return f"({_broken(e.base)})^{{{e.exp if e.exp.is_Rational else _broken(e.exp)}}}"
    if e.is_Pow:
        return rf"({_broken(e.base)}) \mathbin{{\uparrow}} ({_broken(e.exp)})"
    inner = COMMA.join(map(_broken, e.args))
    return rf"\lvert {inner} \rvert" if isinstance(e, inert.Abs) else f"{_operator(e)}({inner})"


def _factor(e: sympy.Expr) -> str:
    return f"({_broken(e)})" if e.is_Add else _broken(e)
