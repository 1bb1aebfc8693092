"""The default solver: the stages in turn, then from other starts and under other weights.

The search has three rounds, and ends as soon as a point is certified or the budget is spent:

1. Each of the `FIRST_STAGES` that suits the problem runs from the start.
2. Newton's method and short runs of a first-order method try other starts, and other weights.
3. The slow but general `LAST_STAGES` run from the start.

Throughout, Newton's method goes on from where a first-order method ends, since it converges fast but only
locally. And from a stationary point that is no solution, the search goes on at the witness against it.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, cycle, islice, repeat
from math import inf

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm_inf
from vqep.driver.judge import Candidate
from vqep.driver.loop import Ending, Run
from vqep.driver.result import Status
from vqep.driver.stages import FIRST_STAGES, LAST_STAGES, NEWTON, SHORT_RUN, Structure
from vqep.driver.starts import other_points
from vqep.methods.base import Method
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.weights import scaled_vertices

# The counts in this file are rules of thumb. Larger ones solve a few more hard problems, and take longer
# to give up on a problem that has no solution.

# The other starts. Many are affordable only where Newton's method is cheap.
_STARTS_IF_TINY = 48
_STARTS_IF_SMALL = 24
_STARTS_OTHERWISE = 2
# Beside Newton's method, the dearer first-order run is made only from the starts with these numbers.
_STARTS_WITH_SHORT_RUN = range(0, 24, 4)

# The weights inside the base of C+ that are tried besides its vertices.
_INNER_WEIGHTS = 6
# These and the vertices are tried in turn so often, at every second start, which covers all the starts.
_MOST_OTHER_WEIGHTS = 30
# A start whose error is below this share of its size is a warm start, and its own weights come first.
_WARM_START_ERROR = 1e-3

# The updates that a method gets to halve its error. The long wait is for a first-order method on a large
# problem, where Newton's method cannot take over.
_PATIENCE = 100
_LONG_PATIENCE = 1000

# The most moves in a row from a refuted point to its witness.
_MOST_ESCAPES = 8
# After this many attempts in all, no more witnesses are followed.
_MOST_ATTEMPTS = 100
# In tolerances. A search that ends so near to the refuted point that it left has gone in a circle.
_SAME_POINT = 100

# A certified point is polished unless its error, as a share of its size, is already this near to rounding.
_POLISHED_ERROR = 1e-13
# Polishing should take a few steps. The budget only stops one that fails to converge.
_POLISH_BUDGET = 200


class _Finished(Exception):
    """No further attempt is needed, or allowed."""


def auto(run: Run, weights: Array | None) -> Ending:
    """Go through the attempts until one is certified or the budget ends. The same call makes the same ones.

    Args:
        run: a run that has begun.
        weights: those that the caller fixed; None if any will do.
    """
    search = _Search(run, weights)
    with suppress(_Finished):
        search.carry_out()
    if run.judge.solved:
        return Ending(Status.SOLVED, "")
    if run.judge.refuted is not None:
        return Ending(Status.STATIONARY, "every point that the methods settled on was refuted")
    return _explain_failure(search.endings)


def _explain_failure(endings: list[Ending]) -> Ending:
    """The most telling of the endings of a search that found no stationary point."""
    first_reason: dict[Status, str] = {}
    for ending in endings:
        first_reason.setdefault(ending.status, ending.reason)
    if Status.DIVERGED in first_reason:
        return Ending(Status.DIVERGED, first_reason[Status.DIVERGED] + "; the problem may have no solution")
    for limit in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        if limit in first_reason:
            return Ending(limit, first_reason[limit])
    # One method's breakdown says little about the problem, unless the last and most general broke down too.
    if endings and endings[-1].status is Status.BREAKDOWN:
        return Ending(Status.BREAKDOWN, first_reason[Status.BREAKDOWN])
    return Ending(
        Status.STALLED, f"none of {len(endings)} attempts reached a solution, and there may be none"
    )


class _Search:
    """The attempts of the default solver. Any of its steps may end them all by raising `_Finished`.

    Attributes:
        run, judge, problem: those of the call of `solve`.
        fixed_weights: the weights that the caller fixed, or None.
        structure: the facts about the problem by which stages are chosen.
        endings: how each attempt ended.
        reached: where the last stage ended, before Newton's method tried its point.
    """

    def __init__(self, run: Run, fixed_weights: Array | None) -> None:
        self.run = run
        self.judge = run.judge
        self.problem = run.judge.problem
        self.fixed_weights = fixed_weights
        self.structure = Structure(self.problem, run.x, run.generator)
        self.endings: list[Ending] = []
        self.reached = run.x

    def carry_out(self) -> None:
        """Run the first stages, then try other starts, and last run the slow stages."""
        structure = self.structure
        start = self.run.x
        weight_choices = self.weights_to_try(start)
        weights = next(weight_choices)
        structure.use_weights(weights)

        for stage in FIRST_STAGES:
            if not stage.suits(structure):
                continue
            if stage.resumes:
                self.run_stage(stage.method, self.reached, weights, stage.budget(structure))
            else:
                self.run_stage(stage.method, start, weights, stage.budget(structure))

        # Once the other choices of weights are used up, the first serves all remaining starts.
        self.try_other_starts(start, chain(weight_choices, repeat(weights)))

        for stage in LAST_STAGES:
            if stage.suits(structure):
                self.run_stage(stage.method, start, weights, stage.budget(structure))

    def try_other_starts(self, start: Array, weight_choices: Iterator[Array]) -> None:
        """Make short attempts from seeded points of K, each under the next choice of weights."""
        structure = self.structure
        if not (structure.small and structure.newton_applies):
            count = _STARTS_OTHERWISE
        elif structure.tiny:
            count = _STARTS_IF_TINY
        else:
            count = _STARTS_IF_SMALL
        points = other_points(self.problem, start, self.run.generator, count)
        for number, (x, weights) in enumerate(zip(points, weight_choices)):
            if structure.newton_applies:
                self.attempt_with_escapes(NEWTON, x, weights)
            if number in _STARTS_WITH_SHORT_RUN or not structure.newton_applies:
                self.run_stage(self.first_order_method(), x, weights, SHORT_RUN)

    def first_order_method(self) -> Method:
        """The first method in the table that suits the problem, and does not end by itself."""
        for stage in FIRST_STAGES:
            if not stage.method.finite and stage.suits(self.structure):
                return stage.method
        raise AssertionError("The table has a first-order method for f with kinks, and one for f without.")

    def weights_to_try(self, start: Array) -> Iterator[Array]:
        """Yield weights in C+, the most promising first.

        They are those that nearly support the start, then those that balance the scales of the criteria,
        and then the latter by turns with others from all over the base of C+.
        """
        cone = self.problem.cone
        if self.fixed_weights is not None:
            yield self.fixed_weights
            return
        if cone.m == 1:
            yield cone.center
            return

        # Other weights would lead away from a start that is nearly a solution, to another solution.
        error = self.run.check()
        assert self.judge.last is not None
        supporting = self.judge.last.certificate.weights
        self.finish_if_solved()
        if supporting is not None and error <= _WARM_START_ERROR * max(norm_inf(start), 1.0):
            yield supporting

        balanced = self.balanced_weights(start)
        yield balanced
        inner_points_first = cone.base(_INNER_WEIGHTS)[::-1]
        for other in islice(cycle(inner_points_first), _MOST_OTHER_WEIGHTS):
            yield balanced
            yield other

    def balanced_weights(self, x: Array) -> Array:
        """Weights under which no criterion outweighs the others near x merely by its units.

        They are the centre of C+ if the scales at x cannot be found, or the cone is not polyhedral.
        """
        cone = self.problem.cone
        weights = cone.center
        with suppress(EvaluationError, EmptySetError):
            vertices = scaled_vertices(LocalModel(self.problem, x, self.problem.region, self.judge.tol))
            if vertices is not None:
                mean = vertices.mean(axis=0)
                weights = mean / (mean @ cone.e)  # The base of C+ holds the c with c . e = 1.
        return weights

    def run_stage(self, method: Method, x: Array, weights: Array, budget: float) -> None:
        """Run one method from x. After a first-order method, Newton's method goes on from where it ends."""
        self.attempt_with_escapes(method, x, weights, budget)
        self.reached = self.run.x
        if method.finite or not self.structure.newton_applies:
            return
        if self.endings[-1].status is not Status.DIVERGED:
            self.attempt_with_escapes(NEWTON, self.run.x, weights)

    def attempt_with_escapes(self, method: Method, x: Array, weights: Array, budget: float = inf) -> None:
        """Run one method from x. If it ends at a stationary point that is refuted, go on from the witness.

        From a witness, Newton's method is tried first. But it is drawn to any stationary point, the refuted
        one included. If it returns there, or gets nowhere, a first-order method takes its place.
        """
        patience = _LONG_PATIENCE
        if method.finite or self.structure.small or self.structure.newton_applies:
            patience = _PATIENCE

        for escapes in range(_MOST_ESCAPES + 1):
            refuted_before = self.judge.refuted
            self.attempt(method, x, weights, budget, patience)
            refuted = self.judge.refuted
            if refuted is None or len(self.endings) >= _MOST_ATTEMPTS:
                return
            began_at_witness = escapes > 0

            if refuted is refuted_before:
                # The attempt reached no stationary point. Only Newton's failure from a witness is retried.
                if not (began_at_witness and method is NEWTON):
                    return
                method = self.first_order_method()
                continue

            has_returned = began_at_witness and self.is_same_point(refuted, refuted_before)
            if has_returned and method is not NEWTON:
                return
            assert refuted.certificate.witness is not None
            x = refuted.certificate.witness
            budget = SHORT_RUN
            method = self.first_order_method()
            if self.structure.newton_applies and not has_returned:
                method = NEWTON

    def is_same_point(self, candidate: Candidate, earlier: Candidate | None) -> bool:
        """Whether the candidate is the earlier one again, to within the accuracy of both."""
        return earlier is not None and norm_inf(candidate.x - earlier.x) <= _SAME_POINT * self.judge.tol

    def attempt(self, method: Method, x: Array, weights: Array, budget: float, patience: float) -> None:
        """Make one attempt, and end the search if that solves the problem or uses up the iterations."""
        ending = self.run.attempt(method, x, weights, budget, patience)
        self.endings.append(ending)
        if ending.status is Status.TIME_LIMIT and method is NEWTON:
            self.structure.rule_out_newton()
        self.finish_if_solved(method)
        if ending.status is Status.ITERATION_LIMIT:
            raise _Finished

    def finish_if_solved(self, last_method: Method | None = None) -> None:
        """End the search if a point is certified, after Newton's method has polished it if that is cheap."""
        best = self.judge.best
        if best is None or not best.certificate.holds:
            return
        if last_method is not NEWTON and self.is_worth_polishing(best):
            weights = self.fixed_weights
            if weights is None:
                weights = best.certificate.weights
            assert weights is not None
            # The judge keeps the better of the two points, so polishing cannot lose the solution.
            self.run.attempt(NEWTON, best.x, weights, _POLISH_BUDGET)
        raise _Finished

    def is_worth_polishing(self, solution: Candidate) -> bool:
        """Whether the solution has digits left to gain, and Newton's method can gain them cheaply."""
        structure = self.structure
        is_rough = solution.certificate.error > _POLISHED_ERROR * max(norm_inf(solution.x), 1.0)
        if not is_rough:
            return False
        if not structure.small and structure.has_norms:
            return False
        return structure.newton_is_cheap
