"""The equilibrium problem whose solution is a resolvent.

For a Bregman generator g and r > 0, the resolvent of a scalar f at x is the z in K with

    f(z, y) + <g'(z) - g'(x), y - z> / r >= 0    for all y in K.

That is again an equilibrium problem. If f is monotone, the added term makes it strictly monotone.
"""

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


def regularised(problem: Problem, weights: Array, generator: Generator, x: Array, r: float) -> Problem:
    """The problem of the resolvent at x, for the sum of the components of f under these weights."""
    f = problem.bifunction
    if weights.tolist() != [1]:
        f = _Scalarized(f, weights)
    return Problem(f + _ProximalTerm(generator, x, r), problem.domain, space=problem.space)


class _ProximalTerm(Bifunction):
    """f(z, y) = <g'(z) - g'(x), y - z> / r. Its methods call their first argument x, which here is z.

    Attributes:
        generator: g.
        anchor_gradient: g'(x), in partial derivatives, at the x whose resolvent is sought.
        r: the step size.
    """

    convex = True
    linear = True
    smooth = True

    def __init__(self, generator: Generator, x: Array, r: float) -> None:
        self.generator = generator
        self.anchor_gradient = generator.partials(x)
        self.r = r
        # A generator has a metric only if it is quadratic, and then g' is linear.
        self.affine = generator.metric is not None

    def field(self, x: Array, space: BanachSpace) -> Array:
        if not self.generator.inside(x):
            raise EvaluationError(f"{show(x)} is outside the domain of {self.generator!r}")
        return (self.generator.partials(x) - self.anchor_gradient)[None] / self.r

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [Quadratic(None, self.field(x, space)[0], 0.0, x)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix]:
        hessian = with_rank_one(*self.generator.curvature(x)) / self.r
        if x.size <= MOST_DENSE_VARIABLES:
            return [to_dense(hessian)]
        if hessian.ndim == 1:
            # A vector stands for a diagonal, but a Jacobian must be square.
            return [to_sparse(hessian)]
        return [hessian]


class _Scalarized(Bifunction):
    """The sum of the components of `f` under the `weights`."""

    def __init__(self, f: Bifunction, weights: Array) -> None:
        self.f = f
        self.weights = weights
        self.n = f.n
        self.linear = f.linear
        self.smooth = f.smooth
        self.affine = f.affine
        # Under a cone other than the orthant a weight can be negative, and would turn a convex term concave.
        self.convex = f.linear or (f.convex and bool(weights.min() >= 0))

    def field(self, x: Array, space: BanachSpace) -> Array:
        return (self.weights @ self.f.field(x, space))[None]

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [combine(self.f.sections(x, space), self.weights)]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix] | None:
        by_component = self.f.jacobians(x, space)
        if by_component is None:
            return None
        return [weighted_sum(self.weights, by_component)]
