"""Ordering cones in R^m: closed, convex, pointed, and with an interior."""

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


class ExactCone(NamedTuple):
    """A cone for proofs: "lorentz", "psd", or the rows that are its "generators" or its "inequalities"."""

    kind: str
    rows: Array | None = None


class Cone(ABC):
    """An ordering cone C in R^m, with an interior direction `e`.

    Its dual C+ holds the c with c @ v >= 0 for all v in C, and the base of C+ those with c @ e = 1.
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
        """For a curved cone: its kind in a conic program, and the matrix into that one's coordinates."""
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
        """v as an array of m floats."""
        return as_vector(v, f"A vector of {self!r}", self.m)

    def contains(self, v: ArrayLike, tol: float = 1e-12) -> bool:
        """Whether v is in C, up to `tol` relative to its size."""
        return self._depth(v) >= -tol

    def contains_interior(self, v: ArrayLike, tol: float = 1e-12) -> bool:
        """Whether v is in the interior of C, by more than `tol` relative to its size."""
        return self._depth(v) > tol

    def base(self, count: int = 0, seed: int = 0) -> Array:
        """Weights in the base of C+, one a row: its vertices or some extreme points, then `count` inside."""
        random = np.random.default_rng(seed)
        corners = self.vertices
        if corners is None:
            directions = np.r_[np.eye(self.m), -np.eye(self.m), random.normal(size=(count, self.m))]
            corners = np.unique([self.support(v) for v in directions], axis=0)
        if len(corners) == 2:
            mixtures = np.linspace([1, 0], [0, 1], count + 2)[1:-1]
        else:
            mixtures = random.dirichlet(np.full(len(corners), min(1, self.m / len(corners))), count)
        return np.r_[corners, mixtures @ corners]

    def extreme_weights(self, count: int) -> Array:
        """The vertices of the base of C+; if it is curved, at most `count` extreme points, evenly spread."""
        if self.vertices is not None:
            return self.vertices
        pool = np.array([self.support(v) for v in np.random.default_rng(0).normal(size=(8 * count, self.m))])
        chosen, room = list[Array](), np.full(len(pool), np.inf)
        while len(chosen) < count and room.max() > 1e-9:
            chosen.append(pool[room.argmax()])
            room = np.minimum(room, np.linalg.norm(pool - chosen[-1], axis=1))
        return np.array(chosen)

    def weight(self, c: ArrayLike) -> Array:
        """c, checked to be a non-zero element of C+."""
        weight = as_vector(c, "weights", self.m)
        if not weight.any() or not self.dual().contains(weight, 1e-9):
            raise InputError(
                f"The weights {weight.tolist()} are not a non-zero element of the dual cone C+ of {self!r}; "
                f"{self.center.tolist()} is one."
            )
        return weight

    def _depth(self, v: ArrayLike) -> float:
        vector = self.vector(v)
        unit = vector / (norm_inf(vector) or 1.0)
        return float(self.support(-unit) @ unit)


class PolyhedralCone(Cone):
    """The non-negative combinations of `generators`, or the v with `inequalities` @ v >= 0; one a row."""

    def __init__(self, generators: ArrayLike | None = None, *, inequalities: ArrayLike | None = None) -> None:
        if (generators is None) == (inequalities is None):
            raise InputError("A PolyhedralCone needs either generators or inequalities.")
        given = to_dense(as_matrix(inequalities if generators is None else generators, "The cone's rows"))
        self.m = as_count(given.shape[1], "The dimension of the cone")
        given = given[given.any(axis=1)]
        faults = ["has no interior", "is not pointed: it holds a whole line"]
        if generators is None:
            faults.reverse()
        if len(given) < self.m or np.linalg.matrix_rank(given / np.abs(given).max(axis=1)[:, None]) < self.m:
            raise InputError(f"The cone {faults[0]}. Its rows must span R^{self.m}.")
        if (inner := interior_direction(given)) is None:
            raise InputError(f"The cone {faults[1]}. Its rows must lie in one open half-space.")
        found = facet_normals(given, inner)
        self.from_generators = generators is not None  # The other description is computed, and so rounded.
        self.generators, self.inequalities = (found, given) if generators is None else (given, found)
        self.e = (self.generators / np.abs(self.generators).max(axis=1)[:, None]).sum(axis=0)

    @cached_property
    def vertices(self) -> Array:
        """The vertices of the base of C+, one a row."""
        return self.inequalities / (self.inequalities @ self.e)[:, None]

    @cached_property
    def _dual(self) -> Cone:
        return PolyhedralCone(self.inequalities)

    def dual(self) -> Cone:
        return self._dual

    def support(self, v: Array) -> Array:
        return self.vertices[np.argmax(self.vertices @ v)]

    def exact_form(self) -> ExactCone | None:
        if type(self) not in (PolyhedralCone, Orthant):
            return None
        given = "generators" if self.from_generators else "inequalities"
        return ExactCone(given, getattr(self, given))

    def __repr__(self) -> str:
        return f"PolyhedralCone({self.generators.tolist()})"


class Orthant(PolyhedralCone):
    """The vectors of R^m with no negative entry."""

    def __init__(self, m: int) -> None:
        self.m = as_count(m, "m", most=10**4)
        self.generators = self.inequalities = np.eye(self.m)
        self.e, self.from_generators = np.ones(self.m), True

    def dual(self) -> Cone:
        return self

    def _depth(self, v: ArrayLike) -> float:
        return float(np.sign(self.vector(v).min()))  # Signs are exact, whatever each entry's scale.

    def __repr__(self) -> str:
        return f"Orthant({self.m})"


class LorentzCone(Cone):
    """The v in R^m whose first entry is at least the 2-norm of the others."""

    def __init__(self, m: int) -> None:
        self.m = as_count(m, "m", least=2, most=10**4)
        self.e = np.eye(1, self.m)[0]

    def dual(self) -> Cone:
        return self

    @property
    def conic(self) -> tuple[Block, Array]:
        return Block("second-order", self.m), np.eye(self.m)

    def support(self, v: Array) -> Array:
        size = norm2(v[1:])
        return np.concatenate([[1.0], v[1:] / size if size else np.eye(1, self.m - 1)[0]])

    def exact_form(self) -> ExactCone | None:
        return ExactCone("lorentz") if type(self) is LorentzCone else None

    def __repr__(self) -> str:
        return f"LorentzCone({self.m})"


class PSDCone(Cone):
    """The positive semidefinite k by k matrices, each written as its upper triangle, row by row.

    Entries are not scaled, so m = k (k + 1) / 2 and the weight of a matrix W in C+ doubles the entries of
    W off the diagonal. Wherever a vector is asked for, a symmetric matrix is accepted.
    """

    def __init__(self, k: int) -> None:
        self.k = as_count(k, "k", most=100)
        self._rows, self._columns = np.triu_indices(self.k)
        self.m = self._rows.size
        self.e = (self._rows == self._columns).astype(float)
        self._factors = np.ones(self.m)

    def dual(self) -> Cone:
        dual = PSDCone(self.k)
        dual._factors = (2 - self.e) / self._factors
        return dual

    def vector(self, v: ArrayLike) -> Array:
        if self.k == 1 or np.shape(v) != (self.k, self.k):
            return super().vector(v)
        square = as_matrix(v, "The matrix")
        return (square + square.T)[self._rows, self._columns] / 2 * self._factors

    def matrix(self, v: ArrayLike) -> Array:
        """The symmetric matrix that v stands for."""
        square = np.empty((self.k, self.k))
        square[self._rows, self._columns] = square[self._columns, self._rows] = self.vector(v) / self._factors
        return square

    @property
    def conic(self) -> tuple[Block, Array]:
        scaled = np.diag(np.sqrt(2 - self.e) / self._factors)
        return Block("semidefinite", self.m), scaled[np.lexsort((self._rows, self._columns))]

    def support(self, v: Array) -> Array:
        top = np.linalg.eigh(self.matrix(v))[1][:, -1]
        return top[self._rows] * top[self._columns] * (2 - self.e) / self._factors

    def exact_form(self) -> ExactCone | None:
        return ExactCone("psd") if type(self) is PSDCone and (self._factors == 1).all() else None

    def __repr__(self) -> str:
        return f"PSDCone({self.k})" + ("" if (self._factors == 1).all() else ".dual()")
