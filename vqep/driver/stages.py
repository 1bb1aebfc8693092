"""The default solver's table: for each stage its method, the structure that it needs, and its budget.

To teach `auto` a method, add a `Stage` to `FIRST_STAGES`, and any fact that it needs to `Structure`.

F(x) is the gradient of f(x, .) at x, and K the fixed set. A *sum of norms* is a term such as an l^1 or group
penalty, whose kinks have fast prox steps of their own.
"""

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
from vqep.model.faces import has_norm_ball
from vqep.model.problem import Problem

NEWTON = Newton()

# Up to this many variables, DAQP is faster than Newton's method, which follows if it fails.
_TINY_PROBLEM = 30
# Up to this many, attempts are cheap, even with a Jacobian by differences.
_SMALL_PROBLEM = 200

# The budgets, in updates, are rules of thumb. A larger one gives Newton's method a better start, and wastes
# more updates where Newton's method would have succeeded earlier.
SHORT_RUN = 150
"""The budget of a first-order method before Newton's method tries its point, if that is cheap."""
_LONG_RUN = 2000  # The same, if Newton's method is expensive.
_RESUMED_RUN = 3000  # For a method that resumes after Newton's method has failed from its point.
_ANDERSON_RUN = 60  # Extrapolation is a gamble, so it gets few updates before a safer method follows.


class Structure:
    """What a problem offers near its start. Each costly fact is found when a stage first asks for it.

    Attributes:
        problem, f, x: the problem, its bifunction, and the start.
        tiny, small: whether it has at most `_TINY_PROBLEM` or `_SMALL_PROBLEM` variables.
        hilbert: whether the run's geometry is that of an inner product.
        affine: whether it is an affine variational inequality over a fixed polyhedron.
        weights: those under which the first stages scalarize f.
    """

    weights: Array

    def __init__(self, problem: Problem, x: Array, generator: Generator) -> None:
        self.problem = problem
        self.f = problem.bifunction
        self.x = x
        self.tiny = x.size <= _TINY_PROBLEM
        self.small = x.size <= _SMALL_PROBLEM
        self.hilbert = generator.metric is not None
        self.affine = self.f.affine and problem.moving is None and problem.region.polyhedral

    def use_weights(self, weights: Array) -> None:
        """Set the weights, which `suits_acceleration` needs. The other facts hold under any weights."""
        self.weights = weights

    def rule_out_newton(self) -> None:
        """Leave the remaining stages to other methods, since a Newton step would overrun the time limit."""
        self.newton_applies = False
        self.newton_is_cheap = False
        self.__dict__.pop("suits_acceleration", None)  # It depends on these, and must be found anew.

    @cached_property
    def is_linear_program(self) -> bool:
        """Whether F is constant, over a fixed polyhedron."""
        if not self.affine:
            return False
        jacobians = self.f.jacobians(self.x, self.problem.space)
        if not jacobians:
            return False
        return all(is_zero(jacobian) for jacobian in jacobians)

    @cached_property
    def has_norms(self) -> bool:
        """Whether f has a sum of norms as a term, or K has the ball of one."""
        return has_norm_ball(self.problem.region) or self.f.norms(self.x, self.problem.space) is not None

    @cached_property
    def has_other_kinks(self) -> bool:
        """Whether f, without its sums of norms, is not known to be smooth, and f(x, .) has a visible kink.

        Visible are a maximum, a cvxpy term and a sum of norms, but not a kink inside a callable. If f is
        undefined at the start, the answer is no.
        """
        space = self.problem.space
        with suppress(EvaluationError):
            if self.f.without_norms(self.x, space).smooth:
                return False
            return any(section.has_kinks for section in self.f.sections(self.x, space))
        return False

    @cached_property
    def suits_acceleration(self) -> bool:
        """Whether the problem is to minimise over a fixed set, and Newton's method is no better at it."""
        if self.problem.has_implicit_ball or self.problem.moving is not None:
            return False
        # With norms Newton's method needs the solution's support, which prox steps must find first.
        if not self.has_norms and self.newton_is_cheap:
            return False
        return is_gradient(self.problem, self.x, self.weights)

    @cached_property
    def newton_applies(self) -> bool:
        """Whether Newton's method can run on the problem at all."""
        return not NEWTON.refusal(self.problem, self.x)

    @cached_property
    def newton_is_cheap(self) -> bool:
        """Whether Newton's method applies, and costs so little beside the others that it is tried at once."""
        with suppress(EvaluationError):
            # On a curved set, each projection of a first-order method is an iterative solve of its own.
            can_difference = self.x.size <= MOST_DIFFERENCED_VARIABLES
            projections_cost_more = can_difference and not (self.problem.region.polyhedral or self.has_norms)
            is_cheap = self.small or projections_cost_more or self._has_cheap_jacobians()
            return is_cheap and self.newton_applies
        return False

    def _has_cheap_jacobians(self) -> bool:
        """Whether f, without its sums of norms, supplies Jacobians that are worth factorising."""
        space = self.problem.space
        f = self.f.without_norms(self.x, space)
        jacobians = f.jacobians(self.x, space)
        if not jacobians:
            return False
        if f.matrix_free and self.x.size > MOST_DIFFERENCED_VARIABLES:
            # A large dense Jacobian of such an F, as of an integral, costs thousands of first-order steps.
            return not any(is_dense(jacobian) for jacobian in jacobians)
        return True

    def budget_before_newton(self, if_cheap: float = SHORT_RUN, if_expensive: float = _LONG_RUN) -> float:
        """The updates of a first-order method before Newton's method takes over; no limit if it cannot."""
        if self.newton_is_cheap:
            return if_cheap
        if self.newton_applies:
            return if_expensive
        return inf


class Stage(NamedTuple):
    """One row of the table.

    Attributes:
        method: the method to run.
        suits: says from the problem's structure whether to run it.
        budget: gives its most updates, from the structure; by default there is no limit.
        resumes: whether it starts where the last stage ended, and not at the run's start.
    """

    method: Method
    suits: Callable[[Structure], bool]
    budget: Callable[[Structure], float] = lambda _: inf
    resumes: bool = False


# In both tables, s is the problem's `Structure`. Each condition is read from the left, and no further than
# needed, so that a problem does not pay for facts that cannot matter.
FIRST_STAGES = (
    # Methods that end by themselves come first, since they give the most digits in the least time.
    Stage(AffineVI(), suits=lambda s: s.affine and s.tiny),
    Stage(LinearProgram(), suits=lambda s: not s.tiny and s.is_linear_program),
    Stage(NEWTON, suits=lambda s: (s.tiny or not s.has_norms) and s.newton_is_cheap),
    # Where F is a gradient, momentum applies. The method resumes if Newton's method fails from its point.
    Stage(
        Accelerated(),
        suits=lambda s: s.suits_acceleration,
        budget=lambda s: s.budget_before_newton(if_cheap=2 * SHORT_RUN),
    ),
    Stage(
        Accelerated(),
        suits=lambda s: s.suits_acceleration and s.newton_applies,
        budget=lambda _: _RESUMED_RUN,
        resumes=True,
    ),
    # Anderson's extrapolation needs no derivatives, so it stands in where Newton's method does not apply.
    Stage(
        Anderson(),
        suits=lambda s: s.small and s.hilbert and not s.newton_applies,
        budget=lambda _: _ANDERSON_RUN,
    ),
    # The general first-order method, with one value of F an update. It needs F to be locally Lipschitz.
    Stage(GoldenRatio(), suits=lambda s: not s.has_other_kinks, budget=Structure.budget_before_newton),
    Stage(
        GoldenRatio(),
        suits=lambda s: s.has_norms and not s.has_other_kinks,
        budget=lambda _: _RESUMED_RUN,
        resumes=True,
    ),
    # The rest take prox steps with f(x, .) itself, and so cope with its kinks.
    Stage(
        Anderson(),
        suits=lambda s: s.small and s.hilbert and s.newton_applies and not s.f.smooth,
        budget=lambda _: _ANDERSON_RUN,
    ),
    Stage(
        Extragradient(),
        suits=lambda s: not s.f.smooth,
        budget=lambda s: s.budget_before_newton(if_expensive=inf),
    ),
    Stage(
        Anderson(),
        suits=lambda s: s.small and s.hilbert and s.has_other_kinks,
        budget=lambda _: _ANDERSON_RUN,
        resumes=True,
    ),
)
"""The stages that run first, from the run's start."""

LAST_STAGES = (
    Stage(Extragradient(), suits=lambda _: True),
    Stage(AdaptiveExtragradient(), suits=lambda _: True),
    Stage(SEML(), suits=lambda s: s.small),
)
"""The stages that run without a budget of their own, after other starts have failed too."""
