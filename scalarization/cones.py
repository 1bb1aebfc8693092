"""Ordering cones in R^m: closed, convex, pointed, and with an interior.

A cone C orders vectors: u <= v if v - u is in C. Its dual cone C+ holds the weights c with c @ v >= 0 for all
v in C. For a direction e inside C, the weights with c @ e = 1 form a compact base of C+, and

    v is in C       exactly if   c @ v >= 0   for all c in the base,
    v is in int C   exactly if   c @ v > 0    for all c in the base.

So a cone need only say at which c of the base c @ v is largest. That is its `support`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scalarization.facets import facet_normals, interior_direction
from spaces.numerics.arrays import Array, as_count, as_matrix, as_vector
from spaces.numerics.conic_programs import Block
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import norm2, norm_inf, to_dense
from spaces.numerics.sampler import Sampler

# The default relative tolerance of membership: room for some thousands of roundings.
_MEMBERSHIP_TOLERANCE = 1e-12
# A weight on the boundary of C+ may have been computed or typed to fewer digits, so it gets more room.
_WEIGHT_TOLERANCE = 1e-9

# Candidates for each extreme weight that is wanted. More would spread them more evenly, at a support each.
_CANDIDATES_PER_WEIGHT = 8
# Candidates nearer to each other than this are one weight, found twice with different rounding.
_SAME_WEIGHT = 1e-9

# Cones hold dense m by m matrices, which at this m take 800 MB. Matrices of this order have half that m.
_LARGEST_DIMENSION = 10**4
_LARGEST_ORDER = 100


class ExactCone(NamedTuple):
    """A cone as a proof reads it.

    Attributes:
        kind: "lorentz", "psd", "generators" or "inequalities".
        rows: for the last two kinds, the generators or the inequalities, one a row.
    """

    kind: str
    rows: Array | None = None


class Cone(ABC):
    """An ordering cone C in R^m, with an interior direction `e`.

    Its dual C+ holds the c with c @ v >= 0 for all v in C, and the base of C+ those with c @ e = 1.

    Attributes:
        m: the number of entries of a vector.
        e: a vector inside C.
    """

    m: int
    e: Array

    @abstractmethod
    def dual(self) -> Cone:
        """The dual cone C+."""

    @abstractmethod
    def support(self, v: Array) -> Array:
        """The weight c in the base of C+ at which c @ v is largest."""

    @property
    def vertices(self) -> Array | None:
        """The vertices of the base of C+, one a row; None if it has infinitely many."""
        return None

    @property
    def conic(self) -> tuple[Block, Array] | None:
        """For a curved cone, a conic program's block and a matrix S: v is in C if S v is in the block."""
        return None

    def exact_form(self) -> ExactCone | None:
        """The cone with the very numbers that it was given; None for a subclass, which may mean another."""
        return None

    @cached_property
    def center(self) -> Array:
        """A weight in the middle of the base of C+."""
        inner = self.dual().e if self.vertices is None else self.vertices.mean(axis=0)
        return inner / (inner @ self.e)

    def vector(self, v: ArrayLike) -> Array:
        """A checked copy of v, as an array of m floats."""
        return as_vector(v, f"A vector of {self!r}", self.m)

    def contains(self, v: ArrayLike, tol: float = _MEMBERSHIP_TOLERANCE) -> bool:
        """Whether v is in C, up to `tol` relative to its size."""
        return self._depth(v) >= -tol

    def contains_interior(self, v: ArrayLike, tol: float = _MEMBERSHIP_TOLERANCE) -> bool:
        """Whether v is in the interior of C, by more than `tol` relative to its size."""
        return self._depth(v) > tol

    def base(self, count: int = 0, seed: int = 0) -> Array:
        """Weights in the base of C+, one a row: its vertices or some extreme points, then `count` inside."""
        sampler = Sampler(seed)
        corners = self.vertices
        if corners is None:
            # The extreme points of a curved base along both ways of each axis, and in random directions.
            directions = np.r_[np.eye(self.m), -np.eye(self.m), sampler.normal(size=(count, self.m))]
            corners = np.unique([self.support(v) for v in directions], axis=0)
        if len(corners) == 2:
            # The base is a segment, which is divided evenly.
            mixtures = np.linspace([1, 0], [0, 1], count + 2)[1:-1]
        else:
            # A concentration of 1 is uniform on a simplex. With many corners it would crowd the weights at
            # the center, so it is lowered until about m corners share in each.
            concentration = min(1, self.m / len(corners))
            mixtures = sampler.dirichlet(np.full(len(corners), concentration), count)
        return np.r_[corners, mixtures @ corners]

    def extreme_weights(self, count: int) -> Array:
        """The vertices of the base of C+; if it is curved, at most `count` extreme points, evenly spread."""
        if self.vertices is not None:
            return self.vertices
        directions = Sampler().normal(size=(_CANDIDATES_PER_WEIGHT * count, self.m))
        candidates = np.array([self.support(v) for v in directions])
        # Take, again and again, the candidate that lies farthest from all that are chosen.
        chosen: list[Array] = []
        distances = np.full(len(candidates), np.inf)
        while len(chosen) < count and distances.max() > _SAME_WEIGHT:
            farthest = candidates[distances.argmax()]
            chosen.append(farthest)
            distances = np.minimum(distances, np.linalg.norm(candidates - farthest, axis=1))
        return np.array(chosen)

    def weight(self, c: ArrayLike) -> Array:
        """c, checked to be a non-zero element of C+."""
        weight = as_vector(c, "weights", self.m)
        if not weight.any() or not self.dual().contains(weight, _WEIGHT_TOLERANCE):
            raise InputError(
                f"The weights {weight.tolist()} are not a non-zero element of the dual cone C+ of {self!r}; "
                f"{self.center.tolist()} is one."
            )
        return weight

    def _depth(self, v: ArrayLike) -> float:
        """The least c @ v over the base of C+, with v scaled to the size 1. It is negative outside C."""
        unit = self.vector(v)
        size = norm_inf(unit)
        if size:
            unit = unit / size
        # c @ v is least where c @ -v is largest.
        return float(self.support(-unit) @ unit)


class PolyhedralCone(Cone):
    """The non-negative combinations of `generators`, or the v with `inequalities` @ v >= 0; one a row.

    Either description is given, and the other is computed.

    Attributes:
        generators: rows that generate C.
        inequalities: rows that generate C+.
        from_generators: whether the generators were given. Only the given rows are free of rounding.
    """

    def __init__(self, generators: ArrayLike | None = None, *, inequalities: ArrayLike | None = None) -> None:
        if (generators is None) == (inequalities is None):
            raise InputError("A PolyhedralCone needs either generators or inequalities.")
        self.from_generators = generators is not None
        given = generators if self.from_generators else inequalities
        rows = to_dense(as_matrix(given, "The cone's rows"))
        self.m = as_count(rows.shape[1], "The dimension of the cone")
        # A row of zeros adds nothing to either description.
        rows = rows[rows.any(axis=1)]

        normals = facet_normals(rows, self._checked_interior_direction(rows))
        if self.from_generators:
            self.generators = rows
            self.inequalities = normals
        else:
            # The rows generate C+, and the normals of its facets generate C.
            self.generators = normals
            self.inequalities = rows
        # A combination in which every generator has a positive share lies inside C.
        self.e = _scaled_to_one(self.generators).sum(axis=0)

    def _checked_interior_direction(self, rows: Array) -> Array:
        """A vector with a positive product with each given row. Rows that give no order are refused."""
        if_not_spanning = "has no interior"
        if_no_half_space = "is not pointed: it holds a whole line"
        if not self.from_generators:
            # The rows then generate C+, which has an interior exactly if C is pointed, and conversely.
            if_not_spanning, if_no_half_space = if_no_half_space, if_not_spanning
        # Scaling keeps a short row from passing for rounding.
        if len(rows) < self.m or np.linalg.matrix_rank(_scaled_to_one(rows)) < self.m:
            raise InputError(f"The cone {if_not_spanning}. Its rows must span R^{self.m}.")
        inner = interior_direction(rows)
        if inner is None:
            raise InputError(f"The cone {if_no_half_space}. Its rows must lie in one open half-space.")
        return inner

    @cached_property
    def vertices(self) -> Array:
        """The vertices of the base of C+, one a row. A redundant given inequality adds a row that is none."""
        return self.inequalities / (self.inequalities @ self.e)[:, None]

    @cached_property
    def _dual(self) -> Cone:
        return PolyhedralCone(self.inequalities)

    def dual(self) -> Cone:
        """The dual cone C+, which the inequalities generate."""
        return self._dual

    def support(self, v: Array) -> Array:
        """The vertex c of the base of C+ at which c @ v is largest."""
        return self.vertices[np.argmax(self.vertices @ v)]

    def exact_form(self) -> ExactCone | None:
        """The rows that were given; None for a subclass, which may mean another cone."""
        if type(self) not in (PolyhedralCone, Orthant):
            return None
        if self.from_generators:
            return ExactCone("generators", self.generators)
        return ExactCone("inequalities", self.inequalities)

    def __repr__(self) -> str:
        return f"PolyhedralCone({self.generators.tolist()})"


def _scaled_to_one(rows: Array) -> Array:
    """Each row divided by its largest absolute entry."""
    return rows / np.abs(rows).max(axis=1)[:, None]


class Orthant(PolyhedralCone):
    """The vectors of R^m with no negative entry."""

    def __init__(self, m: int) -> None:
        # Both descriptions are the identity, so the parent's search for facets is skipped.
        self.m = as_count(m, "m", most=_LARGEST_DIMENSION)
        self.generators = np.eye(self.m)
        self.inequalities = self.generators
        self.from_generators = True
        self.e = np.ones(self.m)

    def dual(self) -> Cone:
        """The orthant, which is its own dual."""
        return self

    def _depth(self, v: ArrayLike) -> float:
        """The sign of the least entry. Signs are exact at any scale, and need no tolerance."""
        return float(np.sign(self.vector(v).min()))

    def __repr__(self) -> str:
        return f"Orthant({self.m})"


class LorentzCone(Cone):
    """The v in R^m whose first entry is at least the 2-norm of the others."""

    def __init__(self, m: int) -> None:
        self.m = as_count(m, "m", least=2, most=_LARGEST_DIMENSION)
        self.e = np.eye(1, self.m)[0]

    def dual(self) -> Cone:
        """The cone itself, which is its own dual."""
        return self

    @property
    def conic(self) -> tuple[Block, Array]:
        """The second-order cone of a conic program, which has the same coordinates."""
        return Block("second-order", self.m), np.eye(self.m)

    def support(self, v: Array) -> Array:
        """The weight c in the base of C+ at which c @ v is largest."""
        # The base holds the (1, u) with |u| <= 1, and the best u points along the rest of v.
        rest = v[1:]
        size = norm2(rest)
        if size:
            return np.concatenate([[1.0], rest / size])
        # Every u is then as good as another, and an extreme one is chosen.
        return np.concatenate([[1.0], np.eye(1, self.m - 1)[0]])

    def exact_form(self) -> ExactCone | None:
        """The cone by its kind; None for a subclass, which may mean another cone."""
        if type(self) is LorentzCone:
            return ExactCone("lorentz")
        return None

    def __repr__(self) -> str:
        return f"LorentzCone({self.m})"


class PSDCone(Cone):
    """The positive semidefinite k by k matrices, each written as its upper triangle, row by row.

    Entries are not scaled, so m = k (k + 1) / 2 and the weight of a matrix W in C+ doubles the entries of
    W off the diagonal. Wherever a vector is asked for, a symmetric matrix is accepted.

    Attributes:
        k: the order of the matrices. `e` is the identity.
    """

    def __init__(self, k: int) -> None:
        self.k = as_count(k, "k", most=_LARGEST_ORDER)
        self._rows, self._columns = np.triu_indices(self.k)
        self.m = self._rows.size
        self.e = (self._rows == self._columns).astype(float)
        # A vector is its matrix's triangle times these factors. They differ from 1 only in the dual cone.
        self._factors = np.ones(self.m)

    @property
    def _counts(self) -> Array:
        """How often each entry of the triangle occurs in the matrix: once on the diagonal, and else twice."""
        return 2 - self.e

    def dual(self) -> Cone:
        """The same matrices, written so that the dot product of a weight and a vector is trace(W V)."""
        dual = PSDCone(self.k)
        dual._factors = self._counts / self._factors
        return dual

    def vector(self, v: ArrayLike) -> Array:
        """A checked copy of v, as an array of m floats. Of a k by k matrix, the symmetric part is taken."""
        if self.k == 1 or np.shape(v) != (self.k, self.k):
            return super().vector(v)
        square = as_matrix(v, "The matrix")
        triangle = (square + square.T)[self._rows, self._columns] / 2
        return triangle * self._factors

    def matrix(self, v: ArrayLike) -> Array:
        """The symmetric matrix that v stands for."""
        triangle = self.vector(v) / self._factors
        square = np.empty((self.k, self.k))
        square[self._rows, self._columns] = triangle
        square[self._columns, self._rows] = triangle
        return square

    @property
    def conic(self) -> tuple[Block, Array]:
        """The semidefinite cone of a conic program, and the matrix into its coordinates."""
        # That cone has the entries off the diagonal times sqrt(2), and lists the triangle column by column.
        scaling = np.diag(np.sqrt(self._counts) / self._factors)
        by_columns = np.lexsort((self._rows, self._columns))
        return Block("semidefinite", self.m), scaling[by_columns]

    def support(self, v: Array) -> Array:
        """The weight c in the base of C+ at which c @ v is largest."""
        # The base holds the semidefinite W of trace 1. trace(W V) is largest at W = u u', where u is an
        # eigenvector of V for its largest eigenvalue.
        _, eigenvectors = np.linalg.eigh(self.matrix(v))
        u = eigenvectors[:, -1]
        return u[self._rows] * u[self._columns] * self._counts / self._factors

    def exact_form(self) -> ExactCone | None:
        """The cone by its kind; None for the dual cone or a subclass, whose vectors may be read otherwise."""
        if type(self) is PSDCone and (self._factors == 1).all():
            return ExactCone("psd")
        return None

    def __repr__(self) -> str:
        if (self._factors == 1).all():
            return f"PSDCone({self.k})"
        return f"PSDCone({self.k}).dual()"
