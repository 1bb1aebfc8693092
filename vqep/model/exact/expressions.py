"""Formulas as sympy expressions with exact coefficients, in functions that sympy cannot rewrite.

A graph is evaluated as in floating point, but on arrays of sympy expressions, and each atom supplies its own
exact form. Two things need care. sympy cancels terms as it goes, and x1/x1 would lose its domain. It also
multiplies numbers out at once, so a short formula could ask for a number that fills the memory.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import pairwise
from math import prod
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import sympy
from scipy import sparse

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import ATOMS, Exact, atom_in_sympy
from vqep.expressions.graph import Node, Shape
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
    comparisons = read_relation(text, _scope(names, None), "the condition")
    with located("the condition", text):
        if any(left.shape or right.shape for left, _, right in comparisons):
            raise InputError("A condition compares numbers, not vectors.")
        relations = []
        for left, sign, right in comparisons:
            relations.append(sympy.Rel(to_sympy(left)[0], to_sympy(right)[0], sign, evaluate=False))
        return relations


def _scope(names: Mapping[str, sympy.Expr], n: int | None) -> Scope:
    """The scope in which each name stands for its sympy expression, which a "given" leaf holds."""
    return Scope(n, {canonical(name): Node("given", data=value) for name, value in names.items()})


def symbols(name: str, n: int) -> tuple[sympy.Symbol, ...]:
    """The real symbols x1..xn or y1..yn."""
    return tuple(sympy.Symbol(f"{name}{i}", real=True) for i in range(1, n + 1))


def to_sympy(*outputs: Node) -> tuple[sympy.Expr, ...]:
    """The entries of all outputs, end to end. A scalar parameter stays a real symbol.

    Where arithmetic has cancelled a term that is not defined everywhere, as in x1/x1, the output's first
    entry keeps it in a `Defined` term.
    """
    values: dict[Node, Exact] = {}
    for node in graph.ordered(outputs):
        values[node] = _evaluate(node, [values[arg] for arg in node.args])
    all_entries: list[sympy.Expr] = []
    for output in outputs:
        entries = list(np.ravel(values[output]))
        cancelled = _cancelled_terms(output, values)
        if cancelled:
            # Such a term is 0 wherever its arguments have values, so only the domain changes.
            entries[0] += inert.Defined(*cancelled)
        all_entries += entries
    return tuple(all_entries)


def _evaluate(node: Node, args: list[Exact]) -> Exact:
    """The exact value of one node, given those of its arguments."""
    match node.op:
        case "x" | "y":
            return _array(symbols(node.op, node.size), node.shape)
        case "number":
            return _literal(node)
        # pi or e, whose data is its name in sympy.
        case "constant":
            return inert.rebuilt(getattr(sympy, node.data))
        case "given" if isinstance(node.data, sympy.Basic):
            return inert.rebuilt(node.data)
        case "given":
            return _rational(node.data)
        case "parameter":
            return sympy.Symbol(node.data, real=True)
    if node.entrywise and node.shape:
        return _entry_by_entry(node, args)
    return ATOMS[node.op].exact(ALGEBRA, node, args)


def _literal(node: Node) -> Exact:
    """The exact value of a number, or of an array of numbers."""
    if not node.shape:
        return _rational(node.data)
    if sparse.issparse(node.data):
        # It occurs only on the left of a product, and `_matmul` converts the entries that are stored.
        return node.data
    return _array(map(_rational, node.data.ravel().tolist()), node.shape)


def _entry_by_entry(node: Node, args: list[Exact]) -> Exact:
    """The exact value of an entrywise operation on arrays. A scalar argument counts for every entry."""
    columns = []
    for arg, value in zip(node.args, args):
        if arg.shape:
            columns.append(value.flat)
        else:
            columns.append([value] * prod(node.shape))
    atom = ATOMS[node.op]
    entries = (atom.exact(ALGEBRA, node, arguments) for arguments in zip(*columns))
    return _array(entries, node.shape)


def _rational(value: Fraction | float) -> sympy.Expr:
    """A number of Python as one of sympy. A float is the decimal that it prints as."""
    if value == np.inf:
        return sympy.oo
    if value == -np.inf:
        return -sympy.oo
    if isinstance(value, float):
        # `repr` gives the shortest decimal that rounds to the float. Its binary value is another number.
        value = Fraction(repr(value))
    return sympy.Rational(*value.as_integer_ratio())


# The domains of terms that cancel.


class _Requirement(NamedTuple):
    """A condition for a term to have a value: the expression is "not zero", "not negative" or "defined"."""

    kind: str
    expression: sympy.Expr


def _cancelled_terms(output: Node, values: Mapping[Node, Exact]) -> list[sympy.Expr]:
    """The terms on the way to an output that restrict its domain in a way that its entries do not show."""
    partial_terms = []
    # A parameter is a symbol here, so its own formula plays no part.
    for node in graph.ordered([output], lambda node: node.op != "parameter"):
        partial_terms += _partial_terms(node, values)
    if not partial_terms:
        return []
    visible: set[_Requirement] = set()
    for term in _subexpressions(np.ravel(values[output])):
        visible |= _requirements(term)
    # A dictionary drops repeats and keeps the order, so that proofs read the same in every run.
    return [term for term in dict.fromkeys(partial_terms) if not _requirements(term) <= visible]


def _partial_terms(node: Node, values: Mapping[Node, Exact]) -> list[sympy.Expr]:
    """The factors that this one operation computes and that are not defined everywhere."""
    if node.op == "div":
        denominators = np.ravel(values[node.args[1]])
        results = [1 / entry for entry in denominators if not entry.is_Number]
    elif node.entrywise and not ATOMS[node.op].is_total:
        results = list(np.ravel(values[node]))
    else:
        return []
    factors = []
    for result in results:
        factors += [factor for factor in sympy.Mul.make_args(result) if _requirements(factor)]
    return factors


def _subexpressions(expressions: Iterable[sympy.Expr]) -> set[sympy.Expr]:
    """The expressions and all of their parts. A part that occurs many times is searched only once."""
    seen = set()
    stack = list(expressions)
    while stack:
        expression = stack.pop()
        if expression not in seen:
            seen.add(expression)
            stack += expression.args
    return seen


def _requirements(term: sympy.Expr) -> set[_Requirement]:
    """The conditions under which the outermost operation of a term has a value."""
    if term.is_Pow:
        return _requirements_of_power(term)
    if not term.is_Function:
        return set()
    atom = atom_in_sympy(type(term).__name__)
    if atom is None or atom.is_total or term.args[0].is_Number:
        return set()
    return {_Requirement("defined", term)}


def _requirements_of_power(power: sympy.Pow) -> set[_Requirement]:
    """These name the base where they can, so that 1/u^2 is seen to keep the domain of a cancelled 1/u."""
    # A positive number has every real power.
    if power.base.is_Rational and power.base > 0:
        return set()
    if not power.exp.is_Rational:
        return {_Requirement("defined", power)}
    requirements = set()
    if power.exp < 0:
        requirements.add(_Requirement("not zero", power.base))
    if not power.exp.is_Integer:
        requirements.add(_Requirement("not negative", power.base))
    return requirements


# Arithmetic within the limit on the size of exact numbers.


def _bits(expression: sympy.Expr) -> int:
    """The size of the rational factors, which sympy multiplies out as soon as it sees them."""
    bits = 0
    for factor in sympy.Mul.make_args(expression):
        base, _ = factor.as_base_exp()
        if base.is_Rational:
            # The logarithm is rounded down, so that 0, 1 and -1 cost nothing, whatever their power.
            bits += _height(base).bit_length() - 1
    return bits


def _height(number: sympy.Rational) -> int:
    """The larger of the numerator and the denominator, without the sign."""
    return max(abs(number.p), number.q)


def _require_small(bits: int) -> None:
    if bits > limits.EXACT_BITS:
        raise InputError(
            f"An exact number would need more than {limits.EXACT_BITS:,} bits. Use shorter ones."
        )


def _small(expression: sympy.Expr) -> sympy.Expr:
    """The expression itself, unless its rational factors are past the limit."""
    _require_small(_bits(expression))
    return expression


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. The size of the result is estimated first, since computing it may take too long."""
    for term in sympy.Add.make_args(exponent):
        coefficient, _ = term.as_coeff_Mul()
        if coefficient.is_Rational and term.is_number:
            _require_small(_bits(base) * _height(coefficient))
    return inert.raised(base, exponent)


def _exp(exponent: sympy.Expr) -> sympy.Expr:
    """The exponential. Since exp(c*log(b)) is b^c, it must pass the same test as that power."""
    for term in sympy.Add.make_args(exponent):
        coefficient, rest = term.as_coeff_Mul()
        if isinstance(rest, inert.log):
            _power(rest.args[0], coefficient)
    return inert.exp(exponent)


def _add(*terms: sympy.Expr) -> sympy.Expr:
    """The sum. Its fractions are added one at a time, since their common denominator can grow with each."""
    constant = sympy.S.Zero
    others = []
    for term in terms:
        if term.is_Rational:
            constant = _small(constant + term)
        else:
            others.append(term)
    return sympy.Add(constant, *others)


def _array(entries: Iterable[sympy.Expr], shape: Shape) -> Exact:
    """An array of this shape with these entries; for the shape (), the entry itself."""
    return np.fromiter(entries, dtype=object).reshape(shape)[()]


def _matmul(a: Exact, b: Exact) -> Exact:
    """The product of a matrix with a vector or a matrix."""
    if sparse.issparse(a):
        return _sparse_times(a, b)
    columns = b.T if b.ndim == 2 else [b]
    sums = []
    for row in a:
        for column in columns:
            sums.append(_add(*[u * v for u, v in zip(row, column) if u != 0]))
    return _array(sums, a.shape[:1] + b.shape[1:])


def _sparse_times(matrix: sparse.csr_array, v: Exact) -> Exact:
    """The product of a sparse matrix of floats with an exact vector."""
    coefficients = [_rational(entry) for entry in matrix.data.tolist()]
    sums = []
    for start, stop in pairwise(matrix.indptr):
        row = zip(coefficients[start:stop], matrix.indices[start:stop])
        sums.append(sympy.Add(*[coefficient * v[j] for coefficient, j in row]))
    return _array(sums, matrix.shape[:1])


# What the exact forms of the atoms are written in. They do not import sympy themselves.
ALGEBRA = SimpleNamespace(
    inert=inert, number=sympy.S, small=_small, add=_add, power=_power, exp=_exp, array=_array, matmul=_matmul
)
