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
    """One constraint on y. It moves when it also holds an x.

    Attributes:
        expression: what must be at most 0.
        equality: whether it must be exactly 0 instead.
        text: the constraint as a message shows it.
    """

    expression: sympy.Expr
    equality: bool
    text: str


@dataclass(frozen=True)
class Statement:
    """f(x, y) and T(x) as sympy expressions with exact coefficients.

    Scalar parameters stay real symbols. Vector and matrix parameters, and the space's pairing and norm, are
    written out. Functions such as `Max` and `exp` are those of `vqep.expressions.atoms.inert`, which sympy
    cannot rewrite; `ordinary` there gives sympy's own.

    Attributes:
        x, y: the real symbols x1..xn and y1..yn.
        bifunction: the components of f.
        lower, upper: the bounds on y, which may be `-oo` and `oo`.
        relations: the other constraints of T(x).
        parameters: the exact value of each scalar parameter.
        objectives: G, if f was stated as G(y) - G(x).
        cone_generators: the exact generators of a polyhedral cone other than the orthant. Any other cone is
            read from `Problem.cone`.
        definitions: the formula of each parameter, in terms of earlier ones.
        set_formulas: the typed formulas, if any, whose entries became `lower`, `upper` and the `relations`.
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
    """The relations which say that the symmetric matrix with the upper triangle y is positive semidefinite.

    That is so exactly if no principal minor is negative. The leading minors alone would not be enough.
    """
    order = order_of(len(y))
    if order > _LARGEST_MATRIX:
        raise NoExactForm(f"a semidefinite matrix of order above {_LARGEST_MATRIX}")
    matrix = sympy.Matrix(order, order, [y[i] for i in triangle(order).places.ravel()])
    relations = []
    for size in range(1, order + 1):
        for subset in combinations(range(order), size):
            rows = list(subset)
            # Berkowitz's algorithm does not divide, so the minor comes out as a polynomial.
            minor = matrix[rows, rows].det("berkowitz").expand()
            relations.append(Relation(-minor, False, f"{minor} >= 0"))
    return relations


def spectraplex(y: Sequence[sympy.Expr]) -> list[Relation]:
    """The relations which say that this matrix has the trace 1 and is positive semidefinite."""
    diagonal = triangle(order_of(len(y))).places.diagonal()
    trace = sympy.Add(*[y[i] for i in diagonal])
    return [Relation(trace - 1, True, f"{trace} == 1"), *semidefinite(y)]
