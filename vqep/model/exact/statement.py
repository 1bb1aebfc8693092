"""A problem in exact symbols: what proofs, audits and exact solution sets work from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import sympy

from spaces.banach.symmetric_matrices import order_of, triangle
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions.graph import Node

_LARGEST_MATRIX = 4  # The number of principal minors doubles with each further row.


@dataclass(frozen=True)
class Relation:
    """One constraint on y: `expression <= 0`, or `== 0`. It moves when it also holds an x."""

    expression: sympy.Expr
    equality: bool
    text: str


@dataclass(frozen=True)
class Statement:
    """f(x, y) and T(x) as sympy expressions with exact coefficients.

    `x` and `y` are the real symbols x1..xn and y1..yn. Scalar parameters stay real symbols, with their
    exact values in `parameters` and their formulas in earlier ones in `definitions`. Vector and matrix
    parameters, and the space's pairing and norm, are written out. Functions such as `Max` and `exp` are those
    of `vqep.expressions.atoms.inert`, which sympy cannot rewrite; `ordinary` there gives sympy's own.

    `lower` and `upper` may hold `-oo` and `oo`. `objectives` is G when
    f = G(y) - G(x). `cone_generators` holds the exact generators of a polyhedral cone other than the
    orthant; any other cone is read from `Problem.cone`. `set_formulas` are the formulas, if any, whose
    entries became `lower`, `upper` and the `relations`.
    """

    x: tuple[sympy.Symbol, ...]
    y: tuple[sympy.Symbol, ...]
    bifunction: tuple[sympy.Expr, ...]
    lower: tuple[sympy.Expr, ...]
    upper: tuple[sympy.Expr, ...]
    relations: tuple[Relation, ...] = ()
    parameters: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    objectives: tuple[sympy.Expr, ...] | None = None
    cone_generators: tuple[tuple[sympy.Expr, ...], ...] | None = None
    definitions: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    set_formulas: tuple[Node, ...] = field(default=(), compare=False, repr=False)


def semidefinite(y: Sequence[sympy.Expr]) -> list[Relation]:
    """That the matrix with this upper triangle is positive semidefinite: no principal minor is negative."""
    if (k := order_of(len(y))) > _LARGEST_MATRIX:
        raise NoExactForm(f"a semidefinite matrix of order above {_LARGEST_MATRIX}")
    matrix = sympy.Matrix(k, k, [y[i] for i in triangle(k)[2].ravel()])
    subsets = (list(rows) for size in range(1, k + 1) for rows in combinations(range(k), size))
    minors = [matrix[rows, rows].det("berkowitz").expand() for rows in subsets]
    return [Relation(-minor, False, f"{minor} >= 0") for minor in minors]


def spectraplex(y: Sequence[sympy.Expr]) -> list[Relation]:
    """That it also has the trace 1."""
    trace = sympy.Add(*[y[i] for i in triangle(order_of(len(y)))[2].diagonal()])
    return [Relation(trace - 1, True, f"{trace} == 1"), *semidefinite(y)]
