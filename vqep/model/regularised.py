"""The equilibrium problem whose solution is a resolvent."""

from collections.abc import Sequence

from spaces.banach.base import BanachSpace
from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import MOST_DENSE_VARIABLES, to_dense, to_sparse, weighted_sum, with_rank_one
from spaces.sets.functions import Function, Quadratic, combine
from vqep.model.bifunctions.base import Bifunction
from vqep.model.problem import Problem


class _ProximalTerm(Bifunction):
    """f(z, y) = <g'(z) - g'(x), y - z> / r."""

    convex = linear = smooth = True

    def __init__(self, generator: Generator, x: Array, r: float) -> None:
        self.generator, self.base, self.r = generator, generator.partials(x), r
        self.affine = generator.metric is not None

    def field(self, x: Array, space: BanachSpace) -> Array:
        if not self.generator.inside(x):
            raise EvaluationError(f"{show(x)} is outside the domain of {self.generator!r}")
        return (self.generator.partials(x) - self.base)[None] / self.r

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [Quadratic(None, self.field(x, space)[0], 0.0, x)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix]:
        H = with_rank_one(*self.generator.curvature(x)) / self.r
        return [to_dense(H) if x.size <= MOST_DENSE_VARIABLES else to_sparse(H) if H.ndim == 1 else H]


class _Scalarized(Bifunction):
    """The sum of the components of f under these weights."""

    def __init__(self, f: Bifunction, weights: Array) -> None:
        self.f, self.weights, self.n = f, weights, f.n
        self.linear, self.smooth, self.affine = f.linear, f.smooth, f.affine
        self.convex = f.linear or (f.convex and bool(weights.min() >= 0))

    def field(self, x: Array, space: BanachSpace) -> Array:
        return (self.weights @ self.f.field(x, space))[None]

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [combine(self.f.sections(x, space), self.weights)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        known = self.f.jacobians(x, space)
        return known and [weighted_sum(self.weights, known)]


def regularised(problem: Problem, weights: Array, generator: Generator, x: Array, r: float) -> Problem:
    """f(z, y) + <g'(z) - g'(x), y - z> / r on K, with f under the weights."""
    f = problem.bifunction if weights.tolist() == [1] else _Scalarized(problem.bifunction, weights)
    return Problem(f + _ProximalTerm(generator, x, r), problem.domain, space=problem.space)
