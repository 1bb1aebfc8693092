"""The default solver's table: for each stage its method, the structure that it needs, and its budget."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import NamedTuple

from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import is_dense, is_zero
from vqep.methods import SEML, AdaptiveExtragradient, Extragradient, GoldenRatio, Newton
from vqep.methods.base import Method
from vqep.methods.newton.affine import AffineVI, LinearProgram
from vqep.methods.splitting.accelerated import Accelerated, is_gradient
from vqep.methods.splitting.anderson import Anderson
from vqep.model.bifunctions.base import Bifunction
from vqep.model.faces import has_norm_ball
from vqep.model.problem import Problem

NEWTON = Newton()
BURST = 150
"""The iterations of a first-order method before Newton's method tries its point."""
_TINY = 30  # Up to this many variables, DAQP is faster than Newton's method, which follows if it fails.
_SMALL = 200  # Up to this many, attempts are cheap, even with a Jacobian by differences.


class Structure:
    """What a problem offers near its start. Each fact is found when a stage first asks for it."""

    weights: Array

    def __init__(self, problem: Problem, x: Array, generator: Generator) -> None:
        self.problem, self.x, self.f = problem, x, problem.bifunction
        self.tiny, self.small, self.hilbert = x.size <= _TINY, x.size <= _SMALL, generator.metric is not None
        self.affine = self.f.affine and problem.moving is None and problem.region.polyhedral

    @cached_property
    def linear_program(self) -> bool:
        """F is constant, over a fixed polyhedron."""
        jacobians = self.affine and self.f.jacobians(self.x, self.problem.space)
        return bool(jacobians) and all(map(is_zero, jacobians or ()))

    @cached_property
    def norms(self) -> bool:
        """f or K has a sum of norms."""
        return has_norm_ball(self.problem.region) or self.f.norms(self.x, self.problem.space) is not None

    @cached_property
    def smooth(self) -> bool:
        """f has no kinks, but for those of its sums of norms."""
        return self.f.without_norms(self.x, self.problem.space).smooth

    @cached_property
    def kinks(self) -> bool:
        """f states other kinks, by a formula or in cvxpy."""
        with suppress(EvaluationError):
            return not self.smooth and any(s.has_kinks for s in self.f.sections(self.x, self.problem.space))
        return False

    @cached_property
    def composite(self) -> bool:
        """A gradient plus norms on a fixed set; or a gradient that Newton's method cannot take at once."""
        if (
            self.problem.has_implicit_ball
            or self.problem.moving is not None
            or not (self.norms or not self.cheap_newton)
        ):
            return False
        return is_gradient(self.problem, self.x, self.weights)

    @cached_property
    def newton(self) -> bool:
        """Newton's method applies."""
        return not NEWTON.refusal(self.problem, self.x)

    @cached_property
    def cheap_newton(self) -> bool:
        """It is worth trying at once: the problem is small, gives its Jacobians, or is dear to project on."""
        with suppress(EvaluationError):
            x, space = self.x, self.problem.space
            dear = x.size <= MOST_DIFFERENCED_VARIABLES and not (self.problem.region.polyhedral or self.norms)
            return (
                self.small or dear or self._has_cheap_jacobians(self.f.without_norms(x, space))
            ) and self.newton
        return False

    def _has_cheap_jacobians(self, f: Bifunction) -> bool:
        """A large dense one of a matrix-free F, as of an integral, costs thousands of first-order steps."""
        jacobians = f.jacobians(self.x, self.problem.space) or ()
        dear = f.matrix_free and self.x.size > MOST_DIFFERENCED_VARIABLES and any(map(is_dense, jacobians))
        return bool(jacobians) and not dear

    def share(self, before_cheap: float = BURST, before_dear: float = 2000) -> float:
        """A first-order method's budget before Newton's method takes over, if it can."""
        return before_cheap if self.cheap_newton else before_dear if self.newton else inf


class Stage(NamedTuple):
    """`budget` is in iterations. A stage that `goes_on` starts where the last one ended."""

    method: Method
    needs: Callable[[Structure], bool]
    budget: Callable[[Structure], float] = lambda _: inf
    goes_on: bool = False


FIRST = (
    Stage(AffineVI(), lambda s: s.affine and s.tiny),
    Stage(LinearProgram(), lambda s: not s.tiny and s.linear_program),
    Stage(NEWTON, lambda s: (s.tiny or not s.norms) and s.cheap_newton),
    Stage(Accelerated(), lambda s: s.composite, lambda s: s.share(2 * BURST)),
    Stage(Accelerated(), lambda s: s.composite and s.newton, lambda _: 3000, goes_on=True),
    Stage(Anderson(), lambda s: s.small and s.hilbert and not s.newton, lambda _: 60),
    Stage(GoldenRatio(), lambda s: not s.kinks, Structure.share),
    Stage(GoldenRatio(), lambda s: s.norms and not s.kinks, lambda _: 3000, goes_on=True),
    Stage(Anderson(), lambda s: s.small and s.hilbert and s.newton and not s.f.smooth, lambda _: 60),
    Stage(Extragradient(), lambda s: not s.f.smooth, lambda s: s.share(before_dear=inf)),
    Stage(Anderson(), lambda s: s.small and s.hilbert and s.kinks, lambda _: 60, goes_on=True),
)
"""From the given start."""
LAST = (
    Stage(Extragradient(), lambda _: True),
    Stage(AdaptiveExtragradient(), lambda _: True),
    Stage(SEML(), lambda s: s.small),
)
"""After other starts have failed too."""
