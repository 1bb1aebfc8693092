"""Everything that a method may do, in the geometry and under the weights of one run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from scalarization.functionals import Gerstewitz
from spaces.bregman.generators import Generator, PowerNorm
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.callables import show
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import Breakdown, EmptySetError, SubproblemError
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.functions import Function, Quadratic, combine, terms_of
from spaces.sets.region import ConvexSet, Region
from vqep.methods.parts.step_sizes import search_size
from vqep.model.further_conditions import Condition
from vqep.model.problem import Problem
from vqep.model.regularised import regularised

InnerSolver: TypeAlias = Callable[[Problem, Array, Generator], tuple[Array, int]]
"""From a problem, a start and a geometry to a solution and its evaluations."""


class Operations:
    """The problem and the geometry, as a method sees them.

    f stands for the bifunction under the run's weights, D for the generator's Bregman distance, and g'
    for its gradient. Points are never changed in place.

    Attributes:
        domain: the set K.
        norm, dual_norm, pair: those of the generator's space.
        distance, gradient: D(x, y) and g'(x).
        recovery_steps: a method counts here those of its updates that are not of its own recurrence.
        offer: a method may leave its last iterate here, with multipliers for K. They speed up its check.
    """

    def __init__(
        self, problem: Problem, generator: Generator, weights: Array, solver: InnerSolver | None = None
    ) -> None:
        self.problem, self.generator, self._solver = problem, generator, solver
        self.space, self.cone, self.domain = generator.space, problem.cone, problem.region
        self.norm, self.dual_norm, self.pair = self.space.norm, self.space.dual_norm, self.space.pair
        self.distance, self.gradient = generator.divergence, generator.gradient
        self.weights, self._scalar = weights, weights.tolist() == [1]
        self.evaluations = self.subproblems = self.restarts = self.recovery_steps = 0
        self.offer: tuple[Array, Array] | None = None
        self.compiled: dict[Any, Any] = {}
        self._known: list[tuple[Array, Sequence[Function]]] = []
        self._inner_size: float | None = None
        self._feasible: tuple[Array, Region] | None = None

    @cached_property
    def _stiffness(self) -> float | None:
        """The c with g'(x) = c J(x), in a Hilbert space with a quadratic generator."""
        metric, own = self.generator.metric, self.space.metric
        return None if metric is None or own is None else float(metric.max() / own.max())

    @cached_property
    def _box_metric(self) -> Array | None:
        """The diagonal metric, if a step over K is a plain step, clipped. That is faster than any route."""
        K, H = self.domain, self.generator.metric
        box = K.polyhedral and not K.row_count and (K.lower <= K.upper).all()
        return H if box and H is not None and H.ndim == 1 else None

    @cached_property
    def also(self) -> list[Further]:
        """The problem's further conditions."""
        return [Further(condition, self) for condition in self.problem.conditions]

    def feasible(self, x: Array) -> Region:
        """The set T(x)."""
        if self.problem.moving is None:
            return self.domain
        if self._feasible is None or self._feasible[0] is not x:
            self._feasible = x, self.problem.feasible_set(x)
        return self._feasible[1]

    def sections(self, x: Array) -> Sequence[Function]:
        """The m functions f_j(x, .). Building them for a new x counts as one evaluation."""
        for point, sections in self._known:
            if point is x:
                return sections
        self.count_evaluation()
        sections = self.problem.bifunction.sections(x, self.problem.space)
        self._known = [(x, sections), *self._known[:2]]
        return sections

    def section(self, x: Array, factor: float = 1.0) -> Function:
        """The function factor * f(x, .)."""
        sections = self.sections(x)
        return sections[0] if self._scalar and factor == 1 else combine(sections, factor * self.weights)

    def values(self, x: Array, y: Array) -> Array:
        """The vector f(x, y), without the weights."""
        return np.array([section.value(y) for section in self.sections(x)])

    def value(self, x: Array, y: Array) -> float:
        """f(x, y)."""
        return float(self.weights @ self.values(x, y))

    def subgradient(self, x: Array, y: Array | None = None) -> Array:
        """A subgradient of f(x, .) at y, as a dual element. Without y it is taken at x: the operator F(x)."""
        if y is not None or self.problem.bifunction.linear:
            return self.space.from_partials(self.section(x).partials(x if y is None else y))
        return self.space.from_partials(self.field(x))

    def field(self, x: Array) -> Array:
        """F(x) as plain partial derivatives, for a method that works in coordinates."""
        self.count_evaluation()
        rows = self.problem.bifunction.field(x, self.problem.space)
        return rows[0] if self._scalar else self.weights @ rows

    def project(self, convex_set: ConvexSet, x: Array, name: str | None = None) -> Array:
        """argmin D(., x) over the set; `name` is what a report calls the set if it is empty."""
        return self.minimise(convex_set, x, None, name=name)

    def step(self, convex_set: ConvexSet | None, x: Array, xi: Array) -> Array:
        """argmin <xi, .> + D(., x) over the set or the whole space: P(x - xi) in a Hilbert space."""
        return self.minimise(convex_set, x, None, self.space.to_partials(xi))

    def prox(self, convex_set: ConvexSet, x: Array, size: float, at: Array | None = None) -> Array:
        """argmin size f(at, .) + D(., x) over the set; `at` is x if left out."""
        at = x if at is None else at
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
        """argmin function + slope @ . + D(., x) over the set."""
        self.subproblems += 1
        if (
            convex_set is self.domain
            and function is None
            and slope is not None
            and (H := self._box_metric) is not None
        ):
            return self.domain.clip(x - slope / H)
        region = Region.whole(x.size) if convex_set is None else convex_set.region(self.problem.space)
        slope = np.zeros(x.size) if slope is None else slope
        terms = () if function is None else list(terms_of(function))
        try:
            return minimise(Subproblem(self.generator, region, x, slope, terms, self.compiled)).y
        except EmptySetError as error:
            if self._feasible is not None and region is self._feasible[1]:
                raise EmptySetError(f"T(x) is empty at x = {show(self._feasible[0])}: {error}") from None
            raise EmptySetError(f"{name or 'the set of cuts'} is empty: {error}") from None

    def resolvent(self, x: Array, r: float = 1.0) -> Array:
        """The z in K with r f(z, y) + <y - z, g'(z) - g'(x)> >= 0 for all y in K."""
        r, start = as_number(r, "r", above=0), self.project(self.domain, x)
        # Steps in the geometry stay inside its domain, but Newton's method does not slow down as r grows.
        plain = self.generator.radial is not None and (self.generator.explicit or not self.domain.cvxpy)
        steps = 50_000 if self._solver is None else 0 if plain else 100
        for start, gap, size in islice(self.toward_resolvent(self.domain, x, r), steps):  # noqa: B020
            if gap <= max(1e-11 * size / (size + r), 1e-15) * (self.norm(start) + self.norm(x)):
                return start
        return self._solved(regularised(self.problem, self.weights, self.generator, x, r), start)

    def solution(self, x: Array, within: Region) -> Array:
        """A certified solution, sought from x, of the problem alone with its domain cut to the region."""
        problem = self.problem.alone()
        if within is not self.domain:
            domain, cone = self.domain.meet(within), self.cone
            problem = Problem(
                problem.bifunction, domain, moving=problem.moving, space=problem.space, cone=cone
            )
        return self._solved(problem, x)

    def _solved(self, problem: Problem, x: Array) -> Array:
        if self._solver is None:
            raise SubproblemError("an inner problem was not solved")
        z, evaluations = self._solver(problem, x, self.generator)
        self.evaluations += evaluations
        return z

    def toward_resolvent(
        self, convex_set: ConvexSet, x: Array, r: float
    ) -> Iterator[tuple[Array, float, float]]:
        """Extragradient steps to the resolvent over a set: each point, its move and its step size."""

        def prox(size: float, at: Array) -> Array:  # The two distances merge into one, from a mixed point.
            return self.prox(convex_set, self.mix(size / (size + r), x, u), size * r / (size + r), at)

        u, guess = x, self._inner_size or self.first_step(x, prox=True) / 2
        while True:
            y, following, size, guess = self.adaptive_pair(prox, u, min(guess, 1e3 * r), 0.8)
            gap, u, self._inner_size = self.norm(y - u), following, guess
            yield u, gap, size

    def adaptive_pair(
        self, prox: Callable[[float, Array], Array], x: Array, size: float, mu: float
    ) -> tuple[Array, Array, float, float]:
        """The extragradient y and x+, their step size, and the next to try. `prox(size, at)` steps from x."""

        def attempt(size: float) -> tuple[tuple[Array, Array, float], float]:
            y = prox(size, x)
            following = prox(size, y)
            room = mu * (self.distance(y, x) + self.distance(following, y))
            excess = self.value(x, following) - self.value(x, y) - self.value(y, following)
            return (y, following, size), room / excess if excess > 0 and room > 0 else np.inf

        found, guess = search_size(attempt, size)
        return *found, guess

    def mix(self, share: float, x: Array, y: Array) -> Array:
        """The point whose gradient is share g'(x) + (1 - share) g'(y)."""
        if self.generator.metric is not None:
            return y + share * (x - y)
        return self.step(None, y, share * (self.gradient(y) - self.gradient(x)))

    def halfspace(self, xi: Array, point: Array, level: float = 0.0) -> Region:
        """The u with <xi, u - point> <= level."""
        return Region.sublevel(point.size, Quadratic(None, self.space.to_partials(xi), -level, point))

    def beyond(self, anchor: Array, x: Array) -> Region:
        """The half-space onto which the anchor projects at x."""
        return self.halfspace(self.gradient(anchor) - self.gradient(x), x)

    def nearer(self, u: Array, x: Array) -> Region:
        """The z with D(z, u) <= D(z, x)."""
        return self.halfspace(self.gradient(x) - self.gradient(u), u, self.distance(u, x))

    def cut(self, z: Array) -> Region:
        """The u with f(z, u) <= 0."""
        return Region.sublevel(z.size, self.section(z))

    def vector_cut(self, z: Array) -> Region:
        """The u with the vector f(z, u) in -C."""
        return Region.sublevel(z.size, Gerstewitz(self.cone).compose(self.sections(z)))

    def multiplier(self, x: Array, xi: Array, excess: float) -> float:
        """The t for which step(None, x, t xi) is the projection of x onto {u : <xi, u - x> <= -excess}."""
        size = self.dual_norm(xi)
        if excess <= 0 or not size:
            return 0.0
        if self._stiffness:
            return excess / size / size * self._stiffness
        w = self.project(self.halfspace(xi, x, -excess), x)
        return self.dual_norm(self.gradient(x) - self.gradient(w)) / size

    def safe_step(self, x: Array, y: Array, u: Array, v: Array) -> float:
        """One over the Lipschitz constant that u = F(x) and v = F(y) show, in the generator's geometry."""
        apart, change = self.norm(x - y), self.dual_norm(u - v)
        if not apart or not change:
            return np.inf
        if self._stiffness:
            return self._stiffness * apart / change
        return self.pair((x - y) / apart, self.gradient(x) - self.gradient(y)) / change or np.inf

    def first_step(self, x: Array, prox: bool = False) -> float:
        """A step size from the problem's own scale: `safe_step` over a short move from x.

        With `prox` it is for steps that take f(x, .) whole, so that the jump at a kink is no slope to them.
        """
        u, size = self.subgradient(x), self.dual_norm(self.gradient(x))
        far = max(size, 1.0) / (self.dual_norm(u) or 1.0)
        y = self.step(self.domain, x, 1e-4 * far * u)
        if prox and not self.problem.bifunction.smooth:
            u = self.subgradient(x, y)
        return min(self.safe_step(x, y, u, self.subgradient(y)), 100 * far)

    def backtrack(self, accepts: Callable[[float], bool], factor: float, first: int = 0) -> float:
        """The first of factor^first, factor^(first + 1), ... that passes the test."""
        for m in range(first, first + 20_000):
            if accepts(size := factor**m):
                return size
            if size < 1e-17:
                break
        raise Breakdown("its line search found no step")

    def restarted(self) -> None:
        """Count one restart."""
        self.restarts += 1

    def count_evaluation(self) -> None:
        """Count one evaluation of the bifunction."""
        self.evaluations += 1
        watch_clock()


class Further:
    """One further condition, as a method sees it: that x, or A x, solves a problem or is fixed by a map S.

    Attributes:
        problem, through, is_fixed_point: the other problem, A or None, and whether the condition is on S.
        ops: the operations of that problem. Their geometry is the run's; for A x, that of its own space.
        image: x -> A x, or x itself.
    """

    def __init__(self, condition: Condition[Problem], run: Operations) -> None:
        self.problem, self.through, self.image = condition.problem, condition.through, condition.image
        self.is_fixed_point = condition.is_fixed_point
        generator = run.generator if self.through is None else PowerNorm(self.problem.space)
        self.ops = Operations(self.problem, generator, self.problem.cone.center, run._solver)

    def map(self, u: Array, r: float = 1.0) -> Array:
        """S(u), or the other problem's resolvent at u. The image of x must be a fixed point of this map."""
        if self.is_fixed_point:
            return u - self.problem.space.from_partials(self.ops.field(u))
        return self.ops.resolvent(u, r)

    def separation(self, run: Operations, x: Array, r: float = 1.0) -> tuple[Array, float]:
        """xi and an excess, such that every u that meets the condition has <xi, u - x> <= -excess.

        xi is A* (g'(A x) - g'(z)), where z is the `map` of A x. It assumes a monotone problem, or a
        quasi-nonexpansive S.
        """
        ops, image = self.ops, self.image(x)
        z = self.map(image, r)
        normal = ops.space.to_partials(ops.gradient(image) - ops.gradient(z))
        excess = ops.distance(image, z) + (0 if self.is_fixed_point else ops.distance(z, image))
        return run.space.from_partials(normal if self.through is None else self.through.T @ normal), excess

    def cut(self, run: Operations, x: Array, r: float = 1.0) -> Region:
        """The half-space of `separation`."""
        xi, excess = self.separation(run, x, r)
        return run.halfspace(xi, x, -excess)
