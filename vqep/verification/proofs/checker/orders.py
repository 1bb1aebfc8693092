"""Ordering cones and solution concepts as polynomial inequalities.

The dual cone C+ holds the c with c.v >= 0 for all v in C. Membership of C and of C+ is written as "margins",
which are polynomials in v that must not be negative:

    polyhedral   n.v for the normal n of each facet of C; for C+, g.v for each generator g of C
    lorentz      v_0 and v_0^2 - v_1^2 - ... - v_k^2; the cone is its own dual
    psd          the elementary symmetric functions of the eigenvalues of the symmetric matrix whose upper
                 triangle is v, row by row; the cone is its own dual under the trace product
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from math import isqrt

import sympy

from .logic import AllOf, AnyOf, Formula, Sign, Undecided, negation
from .signs import sign_of
from .substitution import substitute

Vector = tuple[sympy.Expr, ...]


def dot(a: Sequence[sympy.Expr], b: Sequence[sympy.Expr]) -> sympy.Expr:
    """The plain inner product a.b."""
    return sympy.Add(*[a_i * b_i for a_i, b_i in zip(a, b, strict=True)])


def facet_normals(generators: Sequence[Vector]) -> tuple[Vector, ...]:
    """The inward normals of the facets of a cone in R^m, which are the extreme rays of its dual cone.

    Each facet is spanned by m - 1 generators, and has all the others on one side. Every such choice is tried.
    """
    m = len(generators[0])
    normals = {}
    for spanning in combinations(generators, m - 1):
        # The cofactors of a last row are orthogonal to the other rows, and are 0 if those are dependent.
        matrix = sympy.Matrix([*spanning, [0] * m])
        normal = [sympy.expand(matrix.cofactor(m - 1, j)) for j in range(m)]
        sides = [sign_of(dot(normal, generator)) for generator in generators]
        occupied_sides = set(sides) - {0}
        if len(occupied_sides) == 1:
            inward = occupied_sides.pop()
            # Several choices may span one facet, so it is known by the generators that lie in it.
            facet = tuple(side == 0 for side in sides)
            normals[facet] = tuple(inward * entry for entry in normal)
    # A pointed cone with interior has at least m facets.
    if len(normals) < m:
        raise Undecided("in exact arithmetic the cone is not pointed, or has no interior")
    return tuple(normals.values())


def semidefinite_margins(v: Sequence[sympy.Expr], dual: bool) -> list[sympy.Expr]:
    """The elementary symmetric functions of the eigenvalues of the matrix M whose upper triangle is v.

    They are the coefficients of det(t I + M), and are all >= 0 exactly when all eigenvalues are. If `dual`,
    v is a weight, and M is the matrix whose trace product with a value is the plain inner product with v.
    """
    # A triangle of k rows has k (k + 1) / 2 entries, and k^2 <= k (k + 1) < (k + 1)^2.
    k = isqrt(2 * len(v))
    upper_triangle = combinations_with_replacement(range(k), 2)
    # Plain symbols stand in for the entries, so that sympy does nothing but polynomial arithmetic.
    symbols = sympy.symbols(f"v:{len(v)}", cls=sympy.Dummy)
    matrix = sympy.zeros(k)
    entry_for = {}
    for (i, j), symbol, entry in zip(upper_triangle, symbols, v):
        matrix[i, j] = symbol
        matrix[j, i] = symbol
        if dual and i != j:
            # An entry off the diagonal counts twice in the trace product.
            entry_for[symbol] = entry / 2
        else:
            entry_for[symbol] = entry
    # The leading coefficient is 1.
    coefficients = (-matrix).charpoly().all_coeffs()[1:]
    return [coefficient.xreplace(entry_for) for coefficient in coefficients]


@dataclass(frozen=True)
class Order:
    """A pointed cone C with interior.

    Attributes:
        kind: "polyhedral", "lorentz" or "psd".
        generators: the vectors whose non-negative combinations make up a polyhedral cone; else empty.
    """

    kind: str
    generators: tuple[Vector, ...] = ()

    @staticmethod
    def orthant(m: int) -> Order:
        """The cone of the vectors in R^m with no negative entry."""
        unit_vectors = tuple(tuple(row) for row in sympy.eye(m).tolist())
        return Order("polyhedral", unit_vectors)

    def check_form(self, m: int) -> None:
        """Require this to be a cone of one of the three kinds, in R^m, that depends on no symbol."""
        entries = [entry for generator in self.generators for entry in generator]
        if self.kind == "polyhedral":
            fits = {len(generator) for generator in self.generators} == {m}
        elif self.kind == "lorentz":
            fits = not entries and m > 1
        elif self.kind == "psd":
            # m is the size k (k + 1) / 2 of a triangle exactly when 8 m + 1 is a square, that of 2 k + 1.
            fits = not entries and isqrt(8 * m + 1) ** 2 == 8 * m + 1
        else:
            fits = False
        if m == 0 or not fits or any(substitute(entry, {}).free_symbols for entry in entries):
            raise Undecided(f"the cone is not a fixed one of a known kind for {m} components")
        if self.generators and not self.facets:
            raise Undecided("the cone has no facets")

    @cached_property
    def is_orthant(self) -> bool:
        """Whether the generators are the unit vectors."""
        return bool(self.generators) and self == Order.orthant(len(self.generators))

    @cached_property
    def facets(self) -> tuple[Vector, ...]:
        """The normals of the facets of a polyhedral cone, which generate C+. Empty for the other kinds."""
        # The orthant is its own dual.
        if self.is_orthant or not self.generators:
            return self.generators
        return facet_normals(self.generators)

    def margins(self, v: Sequence[sympy.Expr], dual: bool = False) -> list[sympy.Expr]:
        """Terms that are all >= 0 exactly when v is in C (in C+ if `dual`), and all > 0 in its interior."""
        if self.kind == "polyhedral":
            if dual:
                return [dot(generator, v) for generator in self.generators]
            return [dot(normal, v) for normal in self.facets]
        if self.kind == "lorentz":
            return [v[0], v[0] ** 2 - dot(v[1:], v[1:])]
        return semidefinite_margins(v, dual)

    def holds(self, v: Sequence[sympy.Expr], relation: str = ">=", dual: bool = False) -> Formula:
        """The statement that v is in C (in C+ if `dual`), or with the relation ">" in its interior."""
        return AllOf(tuple(Sign(margin, relation) for margin in self.margins(v, dual)))

    def defeats(self, v: Sequence[sympy.Expr], concept: str) -> Formula:
        """The statement that v is a value of f which a solution of this concept must not have."""
        minus_v = [-entry for entry in v]
        if concept in ("weak", "weak-dual"):
            # v is in -int C.
            return self.holds(minus_v, ">")
        if concept in ("efficient", "proper"):
            # v is in -C and is not 0. A proper solution is efficient, but must meet more than this.
            is_not_zero = AnyOf(tuple(Sign(entry, "!=") for entry in v))
            return AllOf((self.holds(minus_v), is_not_zero))
        # For the strong and dual concepts, v is outside C.
        return negation(self.holds(v))
