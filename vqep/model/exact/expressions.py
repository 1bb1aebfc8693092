"""Formulas as sympy expressions with exact coefficients, in functions that sympy cannot rewrite."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import ATOMS, atom_in_sympy
from vqep.expressions.graph import Node
from vqep.notation.parser.tokens import canonical
from vqep.notation.reading import located, read, read_relation
from vqep.notation.scope import Scope


def parse_expression(text: str, names: Mapping[str, sympy.Expr], n: int | None = None) -> sympy.Expr:
    """A scalar formula such as "sqrt(6)/2" or "x1^2 + a*x2", exactly.

    `names` gives the meaning of its names. With `n`, the vectors x and y and the real symbols x1..xn and
    y1..yn are known too. A number or a sympy expression may stand in for the text.
    """
    node = read(text, _scope(names, n), "the formula", infinite=True)
    with located("the formula", text):
        if node.shape not in ((), (1,)):
            raise InputError(f"Expected a number, not {graph.describe(node.shape)}.")
        return to_sympy(node)[0]


def parse_condition(text: str, names: Mapping[str, sympy.Expr]) -> list[sympy.Rel]:
    """The relations of a condition such as "a > 0" or "0 < a <= 1", left unevaluated."""
    triples = read_relation(text, _scope(names, None), "the condition")
    with located("the condition", text):
        if any(left.shape or right.shape for left, _, right in triples):
            raise InputError("A condition compares numbers, not vectors.")
        return [sympy.Rel(*to_sympy(a), *to_sympy(b), sign, evaluate=False) for a, sign, b in triples]


def _scope(names: Mapping[str, sympy.Expr], n: int | None) -> Scope:
    return Scope(n, {canonical(name): Node("given", data=value) for name, value in names.items()})


def symbols(name: str, n: int) -> tuple[sympy.Symbol, ...]:
    """The real symbols x1..xn or y1..yn."""
    return tuple(sympy.Symbol(f"{name}{i}", real=True) for i in range(1, n + 1))


def to_sympy(*outputs: Node) -> tuple[sympy.Expr, ...]:
    """The entries of all outputs, end to end. A scalar parameter stays a real symbol.

    Where arithmetic has cancelled a term that is not defined everywhere, as in x1/x1, the output's first
    entry keeps it in a `Defined` term.
    """
    values: dict[Node, Any] = {}
    for node in graph.ordered(outputs):
        values[node] = _evaluate(node, [values[arg] for arg in node.args])
    found: list[sympy.Expr] = []
    for output in outputs:
        first, *others = entries = list(np.ravel(values[output]))
        nodes = graph.ordered([output], lambda node: node.op != "parameter")
        terms = [term for node in nodes for term in _partial_terms(node, values)]
        kept = {domain for term in _within(entries if terms else ()) for domain in _domains(term)}
        lost = [term for term in dict.fromkeys(terms) if not _domains(term) <= kept]
        found += [first + inert.Defined(*lost) if lost else first, *others]
    return tuple(found)


def _partial_terms(node: Node, values: Mapping[Node, Any]) -> list[sympy.Expr]:
    """What an operation computes that may have no value."""
    if node.op == "div":
        results = [1 / entry for entry in np.ravel(values[node.args[1]]) if not entry.is_Number]
    elif node.entrywise and not ATOMS[node.op].is_total:
        results = list(np.ravel(values[node]))
    else:
        results = []
    return [factor for result in results for factor in sympy.Mul.make_args(result) if _domains(factor)]


def _within(expressions: Iterable[sympy.Expr]) -> set[sympy.Expr]:
    """All subexpressions."""
    seen, stack = set(), list(expressions)
    while stack:
        if (e := stack.pop()) not in seen:
            seen.add(e)
            stack += e.args
    return seen


def _domains(term: sympy.Expr) -> set[tuple[str, sympy.Expr]]:
    """Labels for the conditions under which the outermost operation of a term has a value."""
    if not term.is_Pow:
        atom = atom_in_sympy(type(term).__name__) if term.is_Function else None
        if atom is None or atom.is_total or term.args[0].is_Number:
            return set()
        return {("defined", term)}
    if term.base.is_Rational and term.base > 0:
        return set()
    if not term.exp.is_Rational:
        return {("defined", term)}
    needs = {"not zero": term.exp < 0, "not negative": not term.exp.is_Integer}
    return {(label, term.base) for label, needed in needs.items() if needed}


def _rational(value: Fraction | float) -> sympy.Expr:
    if value in (np.inf, -np.inf):
        return sympy.oo if value > 0 else -sympy.oo
    return sympy.Rational(*(Fraction(repr(value)) if isinstance(value, float) else value).as_integer_ratio())


def _bits(expression: sympy.Expr) -> int:
    """The size of the rational factors, which sympy multiplies out as soon as it sees them."""
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(expression)]
    return sum(max(abs(base.p), base.q).bit_length() - 1 for base in bases if base.is_Rational)


def _require_small(bits: Any) -> None:
    if bits > limits.EXACT_BITS:
        raise InputError(
            f"An exact number would need more than {limits.EXACT_BITS:,} bits. Use shorter ones."
        )


def _small(expression: sympy.Expr) -> sympy.Expr:
    _require_small(_bits(expression))
    return expression


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    for term in sympy.Add.make_args(exponent):
        coefficient = term.as_coeff_Mul()[0]
        if coefficient.is_Rational and term.is_number:
            _require_small(_bits(base) * max(abs(coefficient.p), coefficient.q))
    return inert.raised(base, exponent)


def _exp(exponent: sympy.Expr) -> sympy.Expr:
    for term in sympy.Add.make_args(exponent):
        coefficient, rest = term.as_coeff_Mul()
        if isinstance(rest, inert.log):  # exp(c*log(b)) is b^c
            _power(rest.args[0], coefficient)
    return inert.exp(exponent)


def _add(*terms: sympy.Expr) -> sympy.Expr:
    constant = reduce(lambda a, b: _small(a + b), [term for term in terms if term.is_Rational], sympy.S.Zero)
    return sympy.Add(constant, *[term for term in terms if not term.is_Rational])


def _array(entries: Iterable[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(entries, dtype=object).reshape(shape)[()]


def _matmul(a: np.ndarray, b: np.ndarray) -> Any:
    columns = b.T if b.ndim == 2 else [b]
    sums = (_add(*[u * v for u, v in zip(row, column) if u != 0]) for row in a for column in columns)
    return _array(sums, a.shape[:1] + b.shape[1:])


# What the exact forms of the atoms are written in. They do not import sympy themselves.
ALGEBRA = SimpleNamespace(
    inert=inert, number=sympy.S, small=_small, add=_add, power=_power, exp=_exp, array=_array, matmul=_matmul
)


def _evaluate(node: Node, args: list[Any]) -> Any:
    match node.op:
        case "x" | "y":
            return _array(symbols(node.op, node.size), node.shape)
        case "number":
            return _array(
                map(_rational, node.data.ravel().tolist() if node.shape else [node.data]), node.shape
            )
        case "constant":
            return inert.rebuilt(getattr(sympy, node.data))
        case "given":
            return inert.rebuilt(node.data) if isinstance(node.data, sympy.Basic) else _rational(node.data)
        case "parameter":
            return sympy.Symbol(node.data, real=True)
    atom = ATOMS[node.op]
    if not node.entrywise or not node.shape:
        return atom.exact(ALGEBRA, node, args)
    columns = [arg.flat if part.shape else [arg] * np.prod(node.shape) for arg, part in zip(args, node.args)]
    return _array((atom.exact(ALGEBRA, node, entries) for entries in zip(*columns)), node.shape)
