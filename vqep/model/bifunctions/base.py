"""The bifunction interface, and its sums and stacks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce, singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import add
from spaces.sets.exact_conditions import NoExactForm
from spaces.sets.functions import Function, Sum, combine
from spaces.sets.norm_sums import GroupNorm

if TYPE_CHECKING:
    from vqep.expressions.graph import Node
    from vqep.model.exact.builder import GraphBuilder


class Norms(NamedTuple):
    """f_j(x, y) = rest_j(x, y) + h_j(y) - h_j(x), where h_j is the sum of `terms[j]`.

    The values of `rest` may be off by a function of x.
    """

    rest: Bifunction
    terms: Sequence[Sequence[GroupNorm]]

    def penalty(self, weights: Array) -> Function:
        """The weighted sum of the h_j."""
        return combine([Sum(own) for own in self.terms], weights)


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
        analytic: `field` is, so that an entry which vanishes on a segment vanishes on its whole line.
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

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        """For each component the n by n derivative of its `field` in x, dense or sparse; None if unknown."""
        return None

    def norms(self, x: Array, space: BanachSpace) -> Norms | None:
        """f apart from its sums of norms, whose kinks have routes of their own; None if it has none."""
        return None

    def without_norms(self, x: Array, space: BanachSpace) -> Bifunction:
        """The `rest` of `norms`, or f itself."""
        return self if self.smooth or (norms := self.norms(x, space)) is None else norms.rest

    def vetted(self, passes: Callable[[Any], bool]) -> Bifunction:
        """This bifunction, without the hand-written derivative of any part that fails the test."""
        return self

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        """The graph of each component, for proofs and audits. It is called through `component_graphs`."""
        raise NoExactForm("a callable")

    def __add__(self, other: Any) -> Bifunction:
        return BifunctionSum([self, other])

    def __radd__(self, other: Any) -> Bifunction:
        return BifunctionSum([other, self])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.n is None else f'n={self.n}'})"


def component_graphs(f: Bifunction, builder: GraphBuilder) -> list[Node]:
    """The graph of each component of f. Raises `NoExactForm` unless the class of f itself states them."""
    if "_graphs" not in vars(type(f)):
        # A subclass may mean something else by its parent's attributes, so it does not inherit the graphs.
        raise NoExactForm("a callable")
    return f._graphs(builder)


@singledispatch
def as_bifunction(given: Any) -> Bifunction:
    """A bifunction from itself; `conversion.py` adds sympy expressions, callables f(x, y) and lists."""
    raise NotImplementedError


@as_bifunction.register(Bifunction)
def _itself(given: Bifunction) -> Bifunction:
    return given


class _Composite(Bifunction):
    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = [as_bifunction(part) for part in parts]
        sizes = {part.n for part in self.parts if part.n is not None}
        if not self.parts or len(sizes) > 1:
            raise InputError(f"The parts of a bifunction must have one dimension, but have {sorted(sizes)}.")
        self.n = next(iter(sizes), None)
        for flag in ("convex", "linear", "smooth", "affine"):
            setattr(self, flag, all(getattr(part, flag) for part in self.parts))

    def vetted(self, passes: Callable[[Any], bool]) -> Bifunction:
        parts = [part.vetted(passes) for part in self.parts]
        return self if parts == self.parts else type(self)(parts)

    def norms(self, x: Array, space: BanachSpace) -> Norms | None:
        found = [part.norms(x, space) for part in self.parts]
        if not any(found):
            return None
        rests = [part if own is None else own.rest for part, own in zip(self.parts, found)]
        return Norms(self._joined(rests), self._terms(found, x, space))

    def _joined(self, parts: Sequence[Bifunction]) -> Bifunction:
        return type(self)(parts)

    @abstractmethod
    def _terms(
        self, found: Sequence[Norms | None], x: Array, space: BanachSpace
    ) -> Sequence[Sequence[GroupNorm]]:
        """Each component's norms, from those of the parts."""

    def _jacobians(self, x: Array, space: BanachSpace) -> list[Sequence[Matrix]] | None:
        known = [found for part in self.parts if (found := part.jacobians(x, space)) is not None]
        return known if len(known) == len(self.parts) else None


class Stack(_Composite):
    """The vector bifunction whose components are those of `parts`, in order."""

    def _terms(
        self, found: Sequence[Norms | None], x: Array, space: BanachSpace
    ) -> Sequence[Sequence[GroupNorm]]:
        pairs = zip(self.parts, found)
        groups = [own.terms if own else [[]] * part.value(x, x, space).size for part, own in pairs]
        return [terms for group in groups for terms in group]

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [section for part in self.parts for section in part.sections(x, space)]

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        return np.concatenate([part.value(x, y, space) for part in self.parts])

    def field(self, x: Array, space: BanachSpace) -> Array:
        return np.concatenate([part.field(x, space) for part in self.parts])

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        groups = self._jacobians(x, space)
        return groups and [matrix for group in groups for matrix in group]

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        return [component for part in self.parts for component in component_graphs(part, builder)]


class BifunctionSum(_Composite):
    """The sum of `parts`, component by component."""

    def _terms(
        self, found: Sequence[Norms | None], x: Array, space: BanachSpace
    ) -> Sequence[Sequence[GroupNorm]]:
        groups = self._aligned([own.terms for own in found if own])
        return [[norm for terms in component for norm in terms] for component in zip(*groups)]

    def _joined(self, parts: Sequence[Bifunction]) -> Bifunction:
        kept = [part for part in parts if not part.vanishes] or parts[:1]
        return kept[0] if len(kept) == 1 else BifunctionSum(kept)

    @staticmethod
    def _aligned(groups: Sequence[Any]) -> Any:
        if len(sizes := {len(group) for group in groups}) > 1:
            raise InputError(f"Bifunctions with {sorted(sizes)} components cannot be added.")
        return groups

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        groups = self._aligned([part.sections(x, space) for part in self.parts])
        return [combine(terms, [1] * len(terms)) for terms in zip(*groups)]

    def value(self, x: Array, y: Array, space: BanachSpace) -> Array:
        return np.sum(self._aligned([part.value(x, y, space) for part in self.parts]), axis=0)

    def field(self, x: Array, space: BanachSpace) -> Array:
        return np.sum(self._aligned([part.field(x, space) for part in self.parts]), axis=0)

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        groups = self._jacobians(x, space)
        return groups and [reduce(add, terms) for terms in zip(*groups)]

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        groups = self._aligned([component_graphs(part, builder) for part in self.parts])
        return [builder.add(terms) for terms in zip(*groups)]
