"""Everything that a method may do, in the geometry and under the weights of one run.

The papers state most methods in a Hilbert space. Each operation here is the Bregman form of one of their
steps, for a generator g with the distance D(y, x) = g(y) - g(x) - <g'(x), y - x>:

    the paper                       the operation
    P_K(x)                          project(K, x)
    P_K(x - xi)                     step(K, x, xi)
    norm(y - x)^2 / 2               distance(y, x)
    x - y, as a normal              gradient(x) - gradient(y)
    a x + (1 - a) y                 mix(a, x, y)
    excess / norm(xi)^2             multiplier(x, xi, excess)
    norm(x - y) / norm(u - v)       safe_step(x, y, u, v)

A method that is written in these runs in every space, and with every generator.

A gradient comes in two forms. As a *dual element* xi it acts on a move d by the space's pairing <xi, d>,
which may have weights, as on a mesh. As *partial derivatives* p it acts by the plain product p @ d. The
space's `from_partials` and `to_partials` convert between them. A *section* is the function f(x, .) for one x.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from scalarization.functionals import Gerstewitz
from spaces.bregman.generators import Generator, PowerNorm
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.backtracking import backtrack
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import Breakdown, EmptySetError, SubproblemError
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.functions import Function, Quadratic, combine, terms_of
from spaces.sets.region import ConvexSet, Region
from vqep.methods.parts.step_sizes import DEFAULT_MU, limit_from_excess, search_size
from vqep.model.conflicts import EmptyFeasibleSet
from vqep.model.further_conditions import Condition
from vqep.model.problem import Problem
from vqep.model.regularised import regularised

InnerSolver: TypeAlias = Callable[[Problem, Array, Generator], tuple[Array, int]]
"""From a problem, a start and a geometry to a solution and its evaluations."""

# The functions f(x, .) are kept for this many points: an iteration moves between x, y and one more.
_KEPT_SECTIONS = 3

# The steps towards a resolvent: few before an inner solver takes over, and many if there is none.
_RESOLVENT_STEPS_BEFORE_SOLVER = 100
_RESOLVENT_STEPS_WITHOUT_SOLVER = 50_000
# A resolvent's relative error. It is far below a certificate's tolerance, since cuts are built from it.
_RESOLVENT_ERROR = 1e-11
# A relative move of a few rounding errors cannot get any shorter.
_ROUNDING_MOVE = 1e-15
# A step towards a resolvent is at most this many times r. A longer one would give almost the same prox step.
_LONGEST_RESOLVENT_STEP = 1e3

# Multiples of the step size that moves x by about its own size. The first is for the short move that shows a
# slope above rounding. The second limits the first step where that slope is about zero.
_PROBE_STEP = 1e-4
_LONGEST_FIRST_STEP = 100

# A line search ends at a length that is lost in rounding beside 1, or after many with a factor near 1.
_LEAST_SEARCH_LENGTH = 1e-17
_MOST_SEARCH_LENGTHS = 20_000


class Operations:
    """The problem and the geometry, as a method sees them.

    f stands for the bifunction under the run's weights, D for the generator's Bregman distance, and g'
    for its gradient. Points are never changed in place.

    Attributes:
        problem, generator, weights: those of the run.
        space, cone, domain: the generator's space, the cone C and the set K.
        norm, dual_norm, pair: those of the generator's space.
        distance, gradient: D(x, y) and g'(x).
        evaluations, subproblems, restarts: the counts of the work so far.
        recovery_steps: a method counts here those of its updates that are not of its own recurrence.
        offer: a method may leave its last iterate here, with multipliers for K. They speed up its check.
        compiled: the cvxpy programs that the run's subproblems have compiled, for use in the next ones.
    """

    def __init__(
        self, problem: Problem, generator: Generator, weights: Array, solver: InnerSolver | None = None
    ) -> None:
        self.problem = problem
        self.generator = generator
        self.weights = weights
        self.space = generator.space
        self.cone = problem.cone
        self.domain = problem.region
        self.norm = self.space.norm
        self.dual_norm = self.space.dual_norm
        self.pair = self.space.pair
        self.distance = generator.divergence
        self.gradient = generator.gradient

        self.evaluations = 0
        self.subproblems = 0
        self.restarts = 0
        self.recovery_steps = 0
        self.offer: tuple[Array, Array] | None = None
        self.compiled: dict[Any, Any] = {}

        self._solver = solver
        self._is_scalar = weights.tolist() == [1]
        # Points never change in place, so what is known about a point is looked up by its identity.
        self._recent_sections: list[tuple[Array, Sequence[Function]]] = []
        self._last_point: Array | None = None
        self._last_feasible_set: Region | None = None
        self._resolvent_step: float | None = None

    @cached_property
    def _hilbert_factor(self) -> float | None:
        """The c with g'(x) = c J(x), in a Hilbert space with a quadratic generator; else None."""
        if self.generator.metric is None or self.space.metric is None:
            return None
        return float(self.generator.metric.max() / self.space.metric.max())

    @cached_property
    def _box_metric(self) -> Array | None:
        """The generator's metric, if it is diagonal and K is a box that is not empty; else None."""
        K = self.domain
        metric = self.generator.metric
        is_box = K.polyhedral and not K.row_count and (K.lower <= K.upper).all()
        if is_box and metric is not None and metric.ndim == 1:
            return metric
        return None

    @cached_property
    def also(self) -> list[Further]:
        """The problem's further conditions."""
        return [Further(condition, self) for condition in self.problem.conditions]

    # The problem: its sets, values and subgradients.

    def feasible(self, x: Array) -> Region:
        """The set T(x)."""
        if self.problem.moving is None:
            return self.domain
        if self._last_feasible_set is None or self._last_point is not x:
            self._last_feasible_set = self.problem.feasible_set(x)
            self._last_point = x
        return self._last_feasible_set

    def sections(self, x: Array) -> Sequence[Function]:
        """The m functions f_j(x, .). Building them for a new x counts as one evaluation."""
        for point, sections in self._recent_sections:
            if point is x:
                return sections
        self.count_evaluation()
        sections = self.problem.bifunction.sections(x, self.problem.space)
        self._recent_sections = [(x, sections), *self._recent_sections[: _KEPT_SECTIONS - 1]]
        return sections

    def section(self, x: Array, factor: float = 1.0) -> Function:
        """The function factor * f(x, .)."""
        sections = self.sections(x)
        if self._is_scalar and factor == 1:
            return sections[0]
        return combine(sections, factor * self.weights)

    def values(self, x: Array, y: Array) -> Array:
        """The vector f(x, y), without the weights."""
        return np.array([section.value(y) for section in self.sections(x)])

    def value(self, x: Array, y: Array) -> float:
        """f(x, y)."""
        return float(self.weights @ self.values(x, y))

    def subgradient(self, x: Array, y: Array | None = None) -> Array:
        """A subgradient of f(x, .) at y, as a dual element. Without y it is taken at x: the operator F(x)."""
        if y is not None:
            partials = self.section(x).partials(y)
        elif self.problem.bifunction.linear:
            # f(x, .) is affine. Building it costs no more than F(x), and it is kept for later uses of x.
            partials = self.section(x).partials(x)
        else:
            partials = self.field(x)
        return self.space.from_partials(partials)

    def field(self, x: Array) -> Array:
        """F(x) as plain partial derivatives, for a method that works in coordinates."""
        self.count_evaluation()
        rows = self.problem.bifunction.field(x, self.problem.space)
        if self._is_scalar:
            return rows[0]
        return self.weights @ rows

    # Subproblems: projections, prox steps and resolvents.

    def project(self, convex_set: ConvexSet, x: Array, name: str | None = None) -> Array:
        """argmin D(., x) over the set; `name` is what a report calls the set if it is empty."""
        return self.minimise(convex_set, x, None, name=name)

    def step(self, convex_set: ConvexSet | None, x: Array, xi: Array) -> Array:
        """argmin <xi, .> + D(., x) over the set or the whole space: P(x - xi) in a Hilbert space."""
        return self.minimise(convex_set, x, None, self.space.to_partials(xi))

    def prox(self, convex_set: ConvexSet, x: Array, size: float, at: Array | None = None) -> Array:
        """argmin size f(at, .) + D(., x) over the set; `at` is x if left out."""
        if at is None:
            at = x
        if self.problem.bifunction.linear:
            return self.minimise(convex_set, x, None, size * self.section(at).partials(at))
        return self.minimise(convex_set, x, self.section(at, size))

    def minimise(
        self,
        convex_set: ConvexSet | None,
        x: Array,
        function: Function | None,
        slope: Array | None = None,
        name: str | None = None,
    ) -> Array:
        """argmin function + slope @ . + D(., x) over the set.

        Args:
            convex_set: the set, or None for the whole space.
            x: the point from which the distance is taken.
            function: a convex function, or None for zero.
            slope: a linear term as plain partial derivatives, or None for zero.
            name: what a report calls the set if it is empty.
        """
        self.subproblems += 1
        if slope is None:
            slope = np.zeros(x.size)
        elif function is None and convex_set is self.domain and self._box_metric is not None:
            # The coordinates are independent, so a plain step is clipped. That is faster than any route.
            return self.domain.clip(x - slope / self._box_metric)

        region = Region.whole(x.size) if convex_set is None else convex_set.region(self.problem.space)
        terms = () if function is None else list(terms_of(function))
        try:
            return minimise(Subproblem(self.generator, region, x, slope, terms, self.compiled)).y
        except EmptySetError as error:
            if self._last_point is not None and region is self._last_feasible_set:
                raise EmptyFeasibleSet(str(error), self._last_point) from None
            if not name:
                name = "the set of cuts"
            raise EmptySetError(f"{name} is empty: {error}") from None

    def resolvent(self, x: Array, r: float = 1.0) -> Array:
        """The z in K with r f(z, y) + <y - z, g'(z) - g'(x)> >= 0 for all y in K."""
        r = as_number(r, "r", above=0)
        z = self.project(self.domain, x)
        for point, move, size in islice(self.toward_resolvent(self.domain, x, r), self._resolvent_budget()):
            z = point
            # A step covers about the share size / (size + r) of the way that is left, or more.
            tolerance = max(_RESOLVENT_ERROR * size / (size + r), _ROUNDING_MOVE)
            if move <= tolerance * (self.norm(z) + self.norm(x)):
                return z
        return self._solve_inner(regularised(self.problem, self.weights, self.generator, x, r), z)

    def _resolvent_budget(self) -> int:
        """The number of extragradient steps towards a resolvent before it is left to the inner solver."""
        if self._solver is None:
            return _RESOLVENT_STEPS_WITHOUT_SOLVER
        # Steps in the geometry stay inside its domain, but Newton's method does not slow down as r grows. So
        # the solver starts at once for a function of the norm, whose domain is the whole space.
        generator = self.generator
        if generator.radial is not None and (generator.explicit or not self.domain.cvxpy):
            return 0
        return _RESOLVENT_STEPS_BEFORE_SOLVER

    def solution(self, x: Array, within: Region) -> Array:
        """A certified solution, sought from x, of the problem alone with its domain cut to the region."""
        problem = self.problem.alone()
        if within is not self.domain:
            domain = self.domain.meet(within)
            problem = Problem(
                problem.bifunction, domain, moving=problem.moving, space=problem.space, cone=self.cone
            )
        return self._solve_inner(problem, x)

    def _solve_inner(self, problem: Problem, x: Array) -> Array:
        """The inner solver's solution of the problem, sought from x. Its evaluations count for this run."""
        if self._solver is None:
            raise SubproblemError("an inner problem was not solved")
        z, evaluations = self._solver(problem, x, self.generator)
        self.evaluations += evaluations
        return z

    def toward_resolvent(
        self, convex_set: ConvexSet, x: Array, r: float
    ) -> Iterator[tuple[Array, float, float]]:
        """Extragradient steps to the resolvent over a set: each point, its move and its step size.

        From u, each of the two prox steps minimises size (f(at, .) + D(., x) / r) + D(., u).
        """
        u = x

        def prox(size: float, at: Array) -> Array:
            # The two distances merge into one, from a point between x and the latest u.
            center = self.mix(size / (size + r), x, u)
            return self.prox(convex_set, center, size * r / (size + r), at)

        # The next resolvent of a run is much like the last, so it begins with the same step size.
        next_size = self._resolvent_step
        if not next_size:
            next_size = self.first_step(x, prox=True) / 2
        while True:
            first_size = min(next_size, _LONGEST_RESOLVENT_STEP * r)
            y, following, size, next_size = self.adaptive_pair(prox, u, first_size, DEFAULT_MU)
            self._resolvent_step = next_size
            move = self.norm(y - u)
            u = following
            yield u, move, size

    def mix(self, share: float, x: Array, y: Array) -> Array:
        """The point whose gradient is share g'(x) + (1 - share) g'(y)."""
        if self.generator.metric is not None:
            return y + share * (x - y)
        return self.step(None, y, share * (self.gradient(y) - self.gradient(x)))

    # Half-spaces and cuts.

    def halfspace(self, xi: Array, point: Array, level: float = 0.0) -> Region:
        """The set of the u with <xi, u - point> <= level."""
        return Region.sublevel(point.size, Quadratic(None, self.space.to_partials(xi), -level, point))

    def beyond(self, anchor: Array, x: Array) -> Region:
        """The u with <g'(anchor) - g'(x), u - x> <= 0: the half-space in which x is nearest to the anchor."""
        return self.halfspace(self.gradient(anchor) - self.gradient(x), x)

    def nearer(self, u: Array, x: Array) -> Region:
        """The set of the z with D(z, u) <= D(z, x). It is a half-space, since g(z) cancels."""
        return self.halfspace(self.gradient(x) - self.gradient(u), u, self.distance(u, x))

    def cut(self, z: Array) -> Region:
        """The set of the u with f(z, u) <= 0."""
        return Region.sublevel(z.size, self.section(z))

    def vector_cut(self, z: Array) -> Region:
        """The set of the u with the vector f(z, u) in -C."""
        # Gerstewitz's functional is at most 0 exactly on -C.
        return Region.sublevel(z.size, Gerstewitz(self.cone).compose(self.sections(z)))

    def multiplier(self, x: Array, xi: Array, excess: float) -> float:
        """The t for which step(None, x, t xi) is the projection of x onto {u : <xi, u - x> <= -excess}.

        In a Hilbert space it is the excess / norm(xi)^2 of the papers.
        """
        length = self.dual_norm(xi)
        if excess <= 0 or length == 0:
            return 0.0
        if self._hilbert_factor:
            # Dividing twice avoids a square that could underflow.
            return excess / length / length * self._hilbert_factor
        # The projection w has g'(w) = g'(x) - t xi.
        w = self.project(self.halfspace(xi, x, -excess), x)
        return self.dual_norm(self.gradient(x) - self.gradient(w)) / length

    # Step sizes.

    def adaptive_pair(
        self, prox: Callable[[float, Array], Array], x: Array, size: float, mu: float
    ) -> tuple[Array, Array, float, float]:
        """The extragradient y and x+, their step size, and the next to try.

        Args:
            prox: `prox(size, at)` is the step from x with f(at, .). So y is taken at x, and x+ at y.
            x: the iterate.
            size: the first step size to try.
            mu: the size shrinks until size (f(x, x+) - f(x, y) - f(y, x+)) <= mu (D(y, x) + D(x+, y)).
        """

        def attempt(size: float) -> tuple[tuple[Array, Array, float], float]:
            y = prox(size, x)
            following = prox(size, y)
            allowance = mu * (self.distance(y, x) + self.distance(following, y))
            excess = self.value(x, following) - self.value(x, y) - self.value(y, following)
            return (y, following, size), limit_from_excess(allowance, excess)

        (y, following, size), next_size = search_size(attempt, size)
        return y, following, size, next_size

    def safe_step(self, x: Array, y: Array, u: Array, v: Array) -> float:
        """One over the Lipschitz constant that u = F(x) and v = F(y) show, in the generator's geometry.

        In a Hilbert space it is norm(x - y) / norm(u - v). It is infinite if the two show no slope.
        """
        separation = self.norm(x - y)
        change = self.dual_norm(u - v)
        if separation == 0 or change == 0:
            return np.inf
        if self._hilbert_factor:
            return self._hilbert_factor * separation / change
        # The change of g' along the segment takes the place of its length.
        gradient_change = self.pair((x - y) / separation, self.gradient(x) - self.gradient(y))
        step = gradient_change / change
        if step == 0:
            # The change of g' is lost in rounding, so the two points show nothing.
            return np.inf
        return step

    def first_step(self, x: Array, prox: bool = False) -> float:
        """A step size from the problem's own scale: `safe_step` over a short move from x.

        With `prox` it is for steps that take f(x, .) whole, so that the jump at a kink is no slope to them.
        """
        u = self.subgradient(x)
        point_scale = max(self.dual_norm(self.gradient(x)), 1.0)
        field_scale = self.dual_norm(u)
        if field_scale == 0:
            field_scale = 1.0
        # A step of this size moves x by about its own size.
        unit_step = point_scale / field_scale
        y = self.step(self.domain, x, _PROBE_STEP * unit_step * u)
        if prox and not self.problem.bifunction.smooth:
            # Both subgradients are then taken at y, on the same side of every kink.
            u = self.subgradient(x, y)
        return min(self.safe_step(x, y, u, self.subgradient(y)), _LONGEST_FIRST_STEP * unit_step)

    def backtrack(self, accepts: Callable[[float], bool], factor: float, first: int = 0) -> float:
        """The first of factor^first, factor^(first + 1), ... that passes the test."""

        def attempt(length: float) -> float | None:
            if accepts(length):
                return length
            return None

        accepted = backtrack(attempt, _powers(factor, first))
        if accepted is None:
            raise Breakdown("its line search found no step")
        return accepted

    # Counts.

    def restarted(self) -> None:
        """Count one restart."""
        self.restarts += 1

    def count_evaluation(self) -> None:
        """Count one evaluation of the bifunction, and end the run if its time is up."""
        self.evaluations += 1
        watch_clock()


def _powers(factor: float, first: int) -> Iterator[float]:
    """factor^first, factor^(first + 1), ..., up to the first that is lost in rounding."""
    for exponent in range(first, first + _MOST_SEARCH_LENGTHS):
        length = factor**exponent
        yield length
        if length < _LEAST_SEARCH_LENGTH:
            return


class Further:
    """One further condition, as a method sees it: that x, or A x, solves a problem or is fixed by a map S.

    Attributes:
        problem, through, is_fixed_point: the other problem, A or None, and whether the condition is on S.
        ops: the operations of that problem. Their geometry is the run's; for A x, that of its own space.
        image: x -> A x, or x itself.
    """

    def __init__(self, condition: Condition[Problem], run: Operations) -> None:
        self.problem = condition.problem
        self.through = condition.through
        self.image = condition.image
        self.is_fixed_point = condition.is_fixed_point
        generator = run.generator
        if self.through is not None:
            generator = PowerNorm(self.problem.space)
        self.ops = Operations(self.problem, generator, self.problem.cone.center, run._solver)

    def map(self, u: Array, r: float = 1.0) -> Array:
        """S(u), or the other problem's resolvent at u. The image of x must be a fixed point of this map."""
        if self.is_fixed_point:
            # A fixed point condition is stored as the problem whose operator is u - S(u).
            return u - self.problem.space.from_partials(self.ops.field(u))
        return self.ops.resolvent(u, r)

    def separation(self, run: Operations, x: Array, r: float = 1.0) -> tuple[Array, float]:
        """xi and an excess, such that every u that meets the condition has <xi, u - x> <= -excess.

        xi is A* (g'(A x) - g'(z)), where z is the `map` of A x. It assumes a monotone problem, or a
        quasi-nonexpansive S.
        """
        ops = self.ops
        image = self.image(x)
        z = self.map(image, r)
        normal = ops.space.to_partials(ops.gradient(image) - ops.gradient(z))
        if self.through is not None:
            normal = self.through.T @ normal
        # A fixed point of S is only nearer to z than to A x. A resolvent is firmly nonexpansive, so its
        # half-space passes through z itself.
        excess = ops.distance(image, z)
        if not self.is_fixed_point:
            excess = excess + ops.distance(z, image)
        return run.space.from_partials(normal), excess

    def cut(self, run: Operations, x: Array, r: float = 1.0) -> Region:
        """The half-space of `separation`."""
        xi, excess = self.separation(run, x, r)
        return run.halfspace(xi, x, -excess)
