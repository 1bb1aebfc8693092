"""The bifunction interface, and its sums and stacks.

A bifunction f(x, y) has m components, and f(x, x) = 0. Methods see it in three ways:

- its sections, the m functions f_j(x, .), which a prox step minimises;
- its field F(x), the derivative of f(x, .) at y = x, which for f = <F(x), y - x> is the operator itself;
- its Jacobians, the derivatives of that field in x, for Newton's method.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence, Sized
from functools import reduce, singledispatch
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix, Unchecked
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import add
from spaces.sets.exact_conditions import NoExactForm
from spaces.sets.functions import Function, Sum, combine
from spaces.sets.norm_sums import GroupNorm

if TYPE_CHECKING:
    from vqep.expressions.graph import Node
    from vqep.model.exact.builder import GraphBuilder

NormTerms: TypeAlias = Sequence[Sequence[GroupNorm]]
"""For each component of f, the norms whose sum is its penalty h_j."""
DerivativeTest: TypeAlias = Callable[..., bool]
"""Tells whether the hand-written derivative of an `Operator` or a `CallableBifunction` is right."""

_Components = TypeVar("_Components", bound=Sized)


class Norms(NamedTuple):
    """A bifunction split as f_j(x, y) = rest_j(x, y) + h_j(y) - h_j(x), where h_j is a sum of norms.

    Attributes:
        rest: the part without norms. Its values may be off by a function of x.
        terms: the norms of each h_j.
    """

    rest: Bifunction
    terms: NormTerms

    def penalty(self, weights: Array) -> Function:
        """The weighted sum of the h_j."""
        return combine([Sum(norms) for norms in self.terms], weights)


class Bifunction(ABC):
    """f(x, y) with values in R^m and f(x, x) = 0; `f + g` is the sum. A new kind implements `sections`.

    Derivatives are plain partial derivatives. A value that is not finite raises `EvaluationError`.

    Attributes:
        n: the dimension, or None if the bifunction does not fix it.
        convex: each component is known to be convex in y on the domain, for every x there. A certificate
            needs no such flag for sections that are built from `Quadratic` and `Maximum` alone.
        linear: f(x, .) is affine.
        smooth: f(x, .) is known to have no kinks.
        affine: `field` is an affine function of x, so `jacobians` is constant.
        analytic: `field` is analytic, so an entry that vanishes on a segment vanishes on its whole line.
        vanishes: f is zero.
        matrix_free: `field` multiplies by no stored matrix, and so may cost far less than its Jacobian.
    """

    n: int | None = None
    convex = False
    linear = False
    smooth = False
    affine = False
    analytic = False
    vanishes = False
    matrix_free = False

    @abstractmethod
    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        """The m functions f_j(x, .)."""

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        """f(x, y), of shape (m,)."""
        return np.array([section.value(y) for section in self.sections(x, space)])

    def field(self, x: Array, space: BanachSpace) -> Array:
        """The partial derivatives of f(x, .) at y = x, of shape (m, n); at a kink, subgradients."""
        return np.array([section.partials(x) for section in self.sections(x, space)])

    def precise_field(self, x: Array, space: BanachSpace) -> Array | None:
        """`field`, computed with so many digits that cancellation loses nothing; None if it cannot be."""
        return None

    def _field_errors(self, x: Array, field: Array) -> Array | None:
        """The likely rounding error in each entry of this `field` at x; None without a `precise_field`."""
        return None

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        """For each component the n by n derivative of its `field` in x, dense or sparse; None if unknown."""
        return None

    def norms(self, x: Array, space: BanachSpace) -> Norms | None:
        """f split into sums of norms, which have prox steps of their own, and a rest; None without norms."""
        return None

    def without_norms(self, x: Array, space: BanachSpace) -> Bifunction:
        """The `rest` of `norms`, or f itself if it has none."""
        # A norm has a kink, so a smooth f need not be searched for one.
        if self.smooth:
            return self
        norms = self.norms(x, space)
        if norms is None:
            return self
        return norms.rest

    def _without_curved_norms(self) -> Bifunction:
        """f without the terms that its sections show as an `AffineNorm`, up to a function of x."""
        return self

    def _with_norms_lifted(self, x: Array, radius: float) -> Bifunction | None:
        """f with the inner norms that vanish within this distance of x as terms; None if there are none.

        It has the subgradients of f where they all vanish. The same norms give the same object.
        """
        return None

    def vetted(self, passes: DerivativeTest) -> Bifunction:
        """This bifunction, without the hand-written derivative of any part that fails the test."""
        return self

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        """The graph of each component, for proofs and audits. It is called through `component_graphs`."""
        raise NoExactForm("a callable")

    def __add__(self, other: Unchecked) -> Bifunction:
        return BifunctionSum([self, other])

    def __radd__(self, other: Unchecked) -> Bifunction:
        return BifunctionSum([other, self])

    def __repr__(self) -> str:
        if self.n is None:
            return f"{type(self).__name__}()"
        return f"{type(self).__name__}(n={self.n})"


def component_graphs(f: Bifunction, builder: GraphBuilder) -> list[Node]:
    """The graph of each component of f. Raises `NoExactForm` unless the class of f itself states them."""
    if "_graphs" not in vars(type(f)):
        # A subclass may mean something else by its parent's attributes, so it does not inherit the graphs.
        raise NoExactForm("a callable")
    return f._graphs(builder)


@singledispatch
def as_bifunction(given: Unchecked) -> Bifunction:
    """What a user gave for f, as a `Bifunction`.

    `conversion.py` registers the case of sympy expressions, callables f(x, y) and lists. Their classes derive
    from `Bifunction`, so this file cannot import them.
    """
    raise NotImplementedError


@as_bifunction.register(Bifunction)
def _itself(given: Bifunction) -> Bifunction:
    return given


class _Composite(Bifunction):
    """What sums and stacks share. Each has a property, such as convexity, if all of its parts have it.

    Attributes:
        parts: the bifunctions that it is made of.
    """

    def __init__(self, parts: Sequence[Unchecked]) -> None:
        self.parts = [as_bifunction(part) for part in parts]
        sizes = {part.n for part in self.parts if part.n is not None}
        if not self.parts or len(sizes) > 1:
            raise InputError(f"The parts of a bifunction must have one dimension, but have {sorted(sizes)}.")
        self.n = None
        if sizes:
            (self.n,) = sizes
        self.convex = all(part.convex for part in self.parts)
        self.linear = all(part.linear for part in self.parts)
        self.smooth = all(part.smooth for part in self.parts)
        self.affine = all(part.affine for part in self.parts)

    def vetted(self, passes: DerivativeTest) -> Bifunction:
        parts = [part.vetted(passes) for part in self.parts]
        # Bifunctions are equal only if they are the same object, so this asks whether any part was replaced.
        if parts == self.parts:
            return self
        return type(self)(parts)

    def _without_curved_norms(self) -> Bifunction:
        parts = [part._without_curved_norms() for part in self.parts]
        if parts == self.parts:
            return self
        return type(self)(parts)

    def norms(self, x: Array, space: BanachSpace) -> Norms | None:
        splits = [part.norms(x, space) for part in self.parts]
        if not any(splits):
            return None
        rests = []
        for part, split in zip(self.parts, splits):
            if split is None:
                rests.append(part)
            else:
                rests.append(split.rest)
        return Norms(self._joined(rests), self._terms(splits, x, space))

    def _joined(self, parts: Sequence[Bifunction]) -> Bifunction:
        """The same kind of bifunction, made of other parts."""
        return type(self)(parts)

    @abstractmethod
    def _terms(self, splits: Sequence[Norms | None], x: Array, space: BanachSpace) -> NormTerms:
        """The norms of each component, given what `norms` has returned for each part."""

    def _jacobians_by_part(self, x: Array, space: BanachSpace) -> list[Sequence[Matrix]] | None:
        """The Jacobians of each part, or None unless all are known."""
        by_part = [part.jacobians(x, space) for part in self.parts]
        known = [jacobians for jacobians in by_part if jacobians is not None]
        if len(known) < len(by_part):
            return None
        return known


class Stack(_Composite):
    """The vector bifunction whose components are those of `parts`, in order."""

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [section for part in self.parts for section in part.sections(x, space)]

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        return np.concatenate([part.value(x, y, space) for part in self.parts])

    def field(self, x: Array, space: BanachSpace) -> Array:
        return np.concatenate([part.field(x, space) for part in self.parts])

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        by_part = self._jacobians_by_part(x, space)
        if by_part is None:
            return None
        return [matrix for jacobians in by_part for matrix in jacobians]

    def _terms(self, splits: Sequence[Norms | None], x: Array, space: BanachSpace) -> NormTerms:
        terms: list[Sequence[GroupNorm]] = []
        for part, split in zip(self.parts, splits):
            if split is None:
                # Only a value shows how many components the part has.
                terms += [[]] * part.value(x, x, space).size
            else:
                terms += split.terms
        return terms

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        return [component for part in self.parts for component in component_graphs(part, builder)]


class BifunctionSum(_Composite):
    """The sum of `parts`, component by component."""

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        by_part = _of_one_length([part.sections(x, space) for part in self.parts])
        # `combine` merges the quadratic terms, so that a sum of quadratics is again one.
        return [combine(terms, [1] * len(terms)) for terms in zip(*by_part)]

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        by_part = _of_one_length([part.value(x, y, space) for part in self.parts])
        return np.sum(by_part, axis=0)

    def field(self, x: Array, space: BanachSpace) -> Array:
        by_part = _of_one_length([part.field(x, space) for part in self.parts])
        return np.sum(by_part, axis=0)

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        by_part = self._jacobians_by_part(x, space)
        if by_part is None:
            return None
        return [reduce(add, terms) for terms in zip(*by_part)]

    def _terms(self, splits: Sequence[Norms | None], x: Array, space: BanachSpace) -> NormTerms:
        by_part = _of_one_length([split.terms for split in splits if split is not None])
        terms = []
        for component in zip(*by_part):
            terms.append([norm for norms_of_part in component for norm in norms_of_part])
        return terms

    def _joined(self, parts: Sequence[Bifunction]) -> Bifunction:
        # A penalty leaves a rest that is zero. Without it, a single other part keeps its own class and flags.
        nonzero = [part for part in parts if not part.vanishes]
        if not nonzero:
            return parts[0]
        if len(nonzero) == 1:
            return nonzero[0]
        return BifunctionSum(nonzero)

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        by_part = _of_one_length([component_graphs(part, builder) for part in self.parts])
        return [builder.add(terms) for terms in zip(*by_part)]


def _of_one_length(by_part: list[_Components]) -> list[_Components]:
    """What the parts of a sum have returned, checked to have the same number of components."""
    counts = {len(components) for components in by_part}
    if len(counts) > 1:
        raise InputError(f"Bifunctions with {sorted(counts)} components cannot be added.")
    return by_part
