"""From a guess to a certified point: a first sweep over weights and starts, and a search near a given point.

A run of the default solver may end far from its start. To find a solution near a guess, a vector problem
therefore gets the first of these that applies:

- with objectives over a fixed set, a step of Pascoletti and Serafini, as when a front is traced;
- if it is small and smooth, the corrector, which leaves the weights free;
- otherwise, a run under the weights that best support the guess.

The step of Pascoletti and Serafini minimises max_j r_j @ (G(x) - target), where G holds the objectives and
the criteria r_j are the scaled extreme weights of the dual cone C+. It ends at a weak solution with values
near the target. A tilt, which adds a little of every criterion, makes that point efficient. The corrector is
a Newton method on the conditions of stationarity.

The pool holds the certified points. A clearance is the least distance that a new point must keep from them,
as a share of their extent.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import cycle, product

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.sampler import Sampler
from spaces.prox.routes.table import nearest
from spaces.sets.region import Region
from vqep.driver.judge import GuidingWeights
from vqep.driver.result import Result, Status
from vqep.driver.solving import solve
from vqep.model.concepts import Concept
from vqep.model.objectives import Objectives
from vqep.studies.fronts.archive import Archive
from vqep.studies.fronts.goals import Diverged, Goal, scaled_criteria
from vqep.studies.fronts.proximal import proximal_steps
from vqep.studies.fronts.tracing.stepper import Stepper
from vqep.studies.fronts.tracing.tracer import Tracer
from vqep.studies.sampling import corrector
from vqep.studies.sampling.pool import Pool
from vqep.verification.certificate import Certificate, examine
from vqep.verification.certificate.stationarity.weights import Weights

# The runs of one problem take similar numbers of iterations. So after a generous first run, one that takes
# several times as long is given up.
_FIRST_BUDGET = 10_000
_BUDGET_FACTOR = 3
_LEAST_BUDGET = 150

_CENTER_SHARE = 0.01  # A proper solution needs weights inside C+, so a little of its center is mixed in.

# Full runs are slow, and the corrector does most of their work. So with it the sweep takes fewer weights for
# each dimension of the base of C+, and fewer of the starts that fail get a full run.
_WEIGHTS_PER_DIMENSION = 8
_WEIGHTS_PER_DIMENSION_WITH_CORRECTOR = 1
_MOST_WEIGHTS = 40
_FULL_RUN_PERIOD = 2
_FULL_RUN_PERIOD_WITH_CORRECTOR = 8

_START_CLEARANCE = 0.01  # A start that leads closer than this to a known point has shown nothing new.
_ITERATE_CLEARANCE = 0.8  # The corrector stops once an iterate has less than this share of the clearance.
_FRONT_LENGTH = 1.2  # About that of a curved front, in units of its extent. It sets the number of points.
_PROXIMAL_STEPS = 2  # They need only come near the front, since a run of the solver may follow.

# A box with more corners than this gets only a few, which are chosen at random.
_MOST_CORNERS = 64
_RANDOM_CORNERS = 16

# For these concepts the certificate takes a hint, and that of a front's member serves as it is.
_PARETO_CONCEPTS = (Concept.WEAK, Concept.EFFICIENT)


class Search:
    """Adds solutions to a pool.

    Attributes:
        budget: the most iterations of one run.
        stepper: the steps onto the front, once that has been traced; else None.
        uses_corrector: whether the corrector applies to the problem.
    """

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.problem = pool.problem
        self.budget = _FIRST_BUDGET
        self.stepper: Stepper | None = None
        self.uses_corrector = False

    def solve(self, x: Array | None, weights: Array | None) -> Result:
        """One run of the default solver."""
        watch_clock()
        pool = self.pool
        if pool.concept is Concept.PROPER and weights is not None:
            weights = (1 - _CENTER_SHARE) * weights + _CENTER_SHARE * self.problem.cone.center
        result = solve(
            self.problem,
            x,
            tol=pool.tol,
            weights=None if weights is None else GuidingWeights(weights),
            max_iter=self.budget,
            time_limit=max(time_left(), 0.0),
            concept=pool.concept,
        )
        # `solve` turns Ctrl-C into a status, but it must end the whole search.
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def solve_and_add(self, x: Array, weights: Array | None, clearance: float = 0.0) -> bool:
        """Solve from x, and return whether that gave a new point."""
        result = self.solve(x, weights)
        return self.pool.add(result.x, result.certificate, clearance)

    def _judge(
        self, x: Array, weights: Array | None = None, multipliers: Array | None = None, explain: bool = False
    ) -> Certificate:
        """The certificate of x, with any weights and multipliers as a hint."""
        pool = self.pool
        if pool.concept not in _PARETO_CONCEPTS:
            return examine(self.problem, x, pool.tol, pool.concept, explain)
        hint = None
        if weights is not None:
            hint = Weights.about(self.problem.cone, weights)
        search = None
        if self.stepper is not None:
            # The points of a front share their search for witnesses.
            search = self.stepper.samples.search
        return examine(self.problem, x, pool.tol, pool.concept, explain, hint, multipliers, search)

    def sweep(self, starts: Sequence[Array], spacing: float) -> None:
        """Cover the front, or solve under weights all over C+. Then try the box's corners and the starts."""
        pool = self.pool
        problem = self.problem
        with suppress(EmptySetError, EvaluationError):
            self.uses_corrector = corrector.applies(problem, starts[0])
        per_dimension = _WEIGHTS_PER_DIMENSION
        if self.uses_corrector:
            per_dimension = _WEIGHTS_PER_DIMENSION_WITH_CORRECTOR
        base = problem.cone.base(min(per_dimension * (problem.m - 1), _MOST_WEIGHTS))

        # Efficient points come first, since the weak solutions that they dominate may be far more numerous.
        if pool.objectives is not None and problem.moving is None:
            self._trace_front(pool.objectives, starts, spacing)
        if not pool.points:
            self._sweep_weights(starts[0], base)
        # A corner may be a solution that repels every method.
        for x in _corners(problem.region, starts[0]):
            if pool.is_new(x) and problem.region.violation(x) <= pool.tol:
                pool.add(x, self._judge(x))
        self._sweep_starts(starts, base)

    def _trace_front(self, objectives: Objectives, starts: Sequence[Array], spacing: float) -> None:
        """Add efficient points at about this spacing. They may take up half of the pool."""
        pool = self.pool
        points_at_spacing = (_FRONT_LENGTH / spacing) ** (self.problem.m - 1)
        points = int(min(points_at_spacing, max(pool.most_points / 2, 1)))
        archive = Archive(objectives, pool.tol, pool.bar)
        tracer = Tracer(archive, starts, points)
        self.stepper = tracer.stepper
        try:
            tracer.run()
        finally:
            # Even a search that is cut short hands its members over. The pool counts them on the bar itself.
            pool.bar.update(-len(archive))
            if pool.concept in _PARETO_CONCEPTS:
                for member in archive.members:
                    pool.add(member.x, member.certificate)
        # Any other concept needs a certificate of its own.
        for member in archive.members:
            if pool.is_new(member.x):
                pool.add(member.x, self._judge(member.x, member.certificate.weights))

    def _sweep_weights(self, start: Array, base: Array) -> None:
        """Solve with the solver's own weights, which sets the budget, and then under each row of `base`."""
        pool = self.pool
        first = self.solve(start, None)
        self.budget = _LEAST_BUDGET
        if first.solved:
            self.budget = max(_LEAST_BUDGET, _BUDGET_FACTOR * first.iterations)
        pool.add(first.x, first.certificate)
        if self.problem.m == 1:
            return
        for weights in base:
            # The solution under the most similar weights is a warm start.
            distances = [np.linalg.norm(known.weights - weights) for known in pool.certificates]
            warm_start = start
            if distances:
                warm_start = pool.points[int(np.argmin(distances))]
            self.solve_and_add(warm_start, weights)

    def _sweep_starts(self, starts: Sequence[Array], base: Array) -> None:
        """Seek a solution from each start, since the solution set may have several parts.

        Args:
            base: weights from all over C+, one a row, which the starts that get a full run take in turn.
        """
        pool = self.pool
        is_scalar = self.problem.m == 1
        if is_scalar:
            # The sweep over the weights has made the very same run from the first start.
            starts = starts[1:]
        period = _FULL_RUN_PERIOD
        if self.uses_corrector:
            period = _FULL_RUN_PERIOD_WITH_CORRECTOR
        for k, (x, weights) in enumerate(zip(starts, cycle(base))):
            if pool.points:
                pool.rescale()
            if is_scalar:
                self.solve_and_add(x, None)
                continue
            found = self.solve_near(x, _START_CLEARANCE)
            if not found and k % period == 1 and self.stepper is None:
                self.solve_and_add(x, weights, _START_CLEARANCE)

    def solve_near(self, x: Array, clearance: float, target: Array | None = None) -> bool:
        """Seek a solution near x, and return whether that gave a new point.

        Args:
            clearance: the least distance that the new point must keep from the others.
            target: for a problem with objectives, the values to aim at. By default they are those at x.
        """
        if self.problem.m == 1:
            return self.solve_and_add(x, None, clearance)
        with suppress(Diverged, EmptySetError, EvaluationError, SubproblemError):
            if self.stepper is not None:
                return self._near_by_descent(self.stepper, x, clearance, target)
            if self.uses_corrector:
                return self._near_by_corrector(x, clearance)
            return self._near_by_solver(x, clearance, target)
        return False

    def _near_by_descent(self, stepper: Stepper, x: Array, clearance: float, target: Array | None) -> bool:
        """`solve_near` by a step of Pascoletti and Serafini, from the feasible point nearest to x."""
        pool = self.pool
        values = stepper.objectives(x)
        if target is None:
            target = values
        if pool.concept in (Concept.EFFICIENT, Concept.PROPER):
            goal = Goal.tilted(target, stepper.criteria, stepper.criteria)
        else:
            # Without a tilt the step rests at any weak solution.
            goal = Goal(stepper.criteria, target, 0 * values)
        y, weights = stepper.minimise(nearest(self.problem.region, x), goal)
        return pool.is_new(y, clearance) and pool.add(y, self._judge(y, weights), clearance)

    def _near_by_corrector(self, x: Array, clearance: float) -> bool:
        """Follow the corrector from x, until it is stationary or heads for a point that is known."""
        pool = self.pool
        reach = clearance * pool.extent / 2
        for y, evidence in corrector.corrections(self.problem, x, reach, pool.tol):
            if evidence is not None:
                if not pool.is_new(y, clearance):
                    return False
                return pool.add(y, self._judge(y, evidence.weights, evidence.multipliers), clearance)
            if not pool.is_new(y, _ITERATE_CLEARANCE * clearance):
                return False
        return False

    def _near_by_solver(self, x: Array, clearance: float, target: Array | None) -> bool:
        """Try x itself, then proximal steps onto the front, then a run under the certificate's weights."""
        pool = self.pool
        certificate = self._judge(x, explain=True)
        if pool.add(x, certificate, clearance):
            return True
        witness = certificate.witness
        if target is None and witness is not None and not pool.is_new(witness, clearance):
            # The witness is like a first step from x, and it already leads back to a known point.
            return False
        if pool.objectives is not None and pool.points:
            x = self._towards_front(pool.objectives, x, target)
            if not pool.is_new(x, clearance):
                return False
            certificate = self._judge(x)
        if certificate.holds:
            return pool.add(x, certificate, clearance)
        # Without convexity a solution need not solve the problem under any fixed weights.
        if certificate.convexity == "refuted":
            return False
        return self.solve_and_add(x, certificate.weights, clearance)

    def _towards_front(self, objectives: Objectives, x: Array, target: Array | None) -> Array:
        """x after a few proximal steps on a goal without a tilt, in units of the pool's extent."""
        extents = np.ptp(self.pool.values @ objectives.criteria.T, axis=0)
        criteria = scaled_criteria(objectives, np.where(extents > 0, extents, 1.0))
        if target is None:
            target = objectives(x)
        goal = Goal(criteria, target, 0 * criteria[0])
        return proximal_steps(objectives, x, goal, self.pool.tol, _PROXIMAL_STEPS).x


def _corners(region: Region, x: Array) -> Iterator[Array]:
    """The corners of the bounds, or a seeded choice of them. A variable without a bound stays as in x."""
    if not region.has_bounds:
        return
    bounds = np.array([region.lower + 0 * x, region.upper + 0 * x])
    # An infinite bound is replaced by the opposite one, or if that is infinite too by x.
    opposite = bounds[::-1]
    substitutes = np.where(np.isfinite(opposite), opposite, x)
    bounds = np.where(np.isfinite(bounds), bounds, substitutes)
    (two_sided,) = np.nonzero(bounds[0] < bounds[1])
    # A choice has a 0 for each variable at its lower bound, and a 1 for each at its upper one.
    choices: Iterable[Sequence[int] | Index]
    if two_sided.size <= np.log2(_MOST_CORNERS):
        choices = product((0, 1), repeat=two_sided.size)
    else:
        choices = Sampler().integers(2, size=(_RANDOM_CORNERS, two_sided.size))
    for choice in choices:
        corner = bounds[0].copy()
        corner[two_sided] = bounds[np.array(choice, int), two_sided]
        yield corner
