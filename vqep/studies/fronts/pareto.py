"""`pareto_front`: certified efficient points all over the front, and for convex objectives a guarantee."""

from contextlib import suppress
from dataclasses import replace
from time import perf_counter

import numpy as np

from spaces.numerics.arrays import Array, as_count, as_number
from spaces.numerics.clock import SECONDS_AFTER_INTERRUPT, OutOfTime, as_time_limit, until, with_overtime
from spaces.numerics.effort import REFUSALS, TooLarge
from spaces.numerics.errors import EmptySetError, InputError, SubproblemError
from vqep.driver.progress import progress_bar
from vqep.model.concepts import Concept
from vqep.model.conflicts import why_empty
from vqep.model.objectives import Objectives
from vqep.model.problem import Problem, as_plain_problem
from vqep.studies.fronts.archive import Archive
from vqep.studies.fronts.benson import Benson
from vqep.studies.fronts.tracing.tracer import Tracer
from vqep.studies.seeds import seeded
from vqep.studies.solution_record import SolutionSet, counted

_TOLERANCE = 1e-6  # The certificate's usual one.
_SEEDS = 24  # Points all over K. They are cheap, since only a few of them start a descent.
_MOST_POINTS = 5000  # The search keeps a table of the distances between all points.
_REMEDY = 'Use solution_set(problem, concept="efficient").'


def pareto_front(
    problem: Problem, points: int = 100, gap: float | None = None, time_limit: float | None = None
) -> SolutionSet:
    """Certified efficient points of a multiobjective problem, none of which dominates another.

    For convex objectives the result's `gap` is a guarantee: every attainable value lies in
    conv(front) + C - gap * e. A linear problem gives its vertices, all of them, and the gap 0. The same call
    gives the same points. At the time limit or on Ctrl-C, those found so far are returned.

    Args:
        points: how many to spread over a front that is not linear.
        gap: for convex objectives, go on to this gap, however many points that takes.
        time_limit: in seconds.
    """
    problem = as_plain_problem(problem, "pareto_front")
    points = as_count(points, "points", most=_MOST_POINTS)
    if gap is not None:
        gap = as_number(gap, "gap")
    seconds = as_time_limit(time_limit)
    if gap is not None and gap < 0:
        raise InputError(f"gap must not be negative, but is {gap:g}.")
    if problem.moving is not None:
        raise InputError(f"A Pareto front needs a fixed feasible set, but T(x) moves with x. {_REMEDY}")

    deadline = perf_counter() + seconds
    # The search may be cut short at any step, and what exists by then is reported.
    archive = None
    benson = None
    ending = ""
    last_deadline = with_overtime(deadline, seconds)
    with progress_bar("points") as bar, np.errstate(all="ignore"):
        try:
            with until(deadline):
                problem, seeds = seeded(problem, _SEEDS, [])
                archive = Archive(_objectives(problem, seeds), _TOLERANCE, bar)
                benson = Benson.of(archive, seeds)
                _search(archive, benson, seeds, points, gap)
        except EmptySetError as error:
            return _empty_front(problem, f"The feasible set is empty: {why_empty(problem, error)}.")
        except SubproblemError as error:
            ending = f" The search broke down: {error}."
        except OutOfTime as overrun:
            ending = f" {overrun.sentence(seconds)}"
        except KeyboardInterrupt:
            ending = " The search was interrupted."
            last_deadline = perf_counter() + SECONDS_AFTER_INTERRUPT
        if archive is None:
            return _empty_front(problem, f"No efficient point was found.{ending}")
        return _report(archive, benson, gap, ending, last_deadline)


def _objectives(problem: Problem, seeds: list[Array]) -> Objectives:
    """The problem's objectives. Raises `InputError` unless it has at least two."""
    if problem.m < 2:
        raise InputError("A Pareto front needs at least two objectives, but there is one. Use solve.")
    objectives = Objectives.of(problem, seeds)
    if objectives is None:
        raise InputError(f"A Pareto front needs objectives, but f(x, y) is not G(y) - G(x). {_REMEDY}")
    return objectives


def _search(
    archive: Archive, benson: Benson | None, seeds: list[Array], points: int, gap: float | None
) -> None:
    """Fill the archive: by Benson's scheme if the problem is convex, and by tracing for what remains."""
    if benson is not None:
        if gap == 0 and not benson.linear:
            raise InputError("gap=0 can be reached only by a linear problem. Ask for a positive gap.")
        # Half of the points go where they lower the gap most. Tracing spreads the rest between them.
        # Where a hull has grown too large for the time or the memory, tracing goes on without hulls.
        with suppress(*REFUSALS):
            benson.run(gap, points // 2)
            if benson.linear and not benson.failed:
                if benson.exact:
                    benson.keep_vertices()
                return
            if gap is not None and benson.bounded:
                return
    Tracer(archive, seeds, points).run()


def _empty_front(problem: Problem, message: str) -> SolutionSet:
    """A result without points. Its `front` is an empty table with m columns, as its weights are."""
    found = SolutionSet.of(problem, [], [], None, Concept.EFFICIENT, message)
    return replace(found, front=found.weights.copy())


def _report(
    archive: Archive, benson: Benson | None, wanted_gap: float | None, ending: str, deadline: float
) -> SolutionSet:
    """The members, sorted by their values.

    Args:
        ending: says why the search was cut short, if it was.
        deadline: the value of `perf_counter` at which to give up measuring the gap.
    """
    members = sorted(archive.members, key=lambda member: tuple(member.values))
    gap = None
    linear = False
    why_no_gap = "not every objective's least value was found"
    if benson is not None:
        linear = benson.linear
        gap = np.inf
        try:
            with until(deadline):
                gap = benson.gap()
        except TooLarge as refusal:
            why_no_gap = str(refusal)
        except OutOfTime:
            why_no_gap = "there was no time to measure it"
    message = _summary(archive, linear, gap, wanted_gap, why_no_gap)
    local_count = [member.certificate.scope for member in members].count("local")
    if local_count == 1:
        message += " 1 of the verdicts is local."
    elif local_count > 1:
        message += f" {local_count} of the verdicts are local."
    return SolutionSet.of(
        archive.problem,
        [member.x for member in members],
        [member.certificate for member in members],
        archive.objectives,
        Concept.EFFICIENT,
        message + ending,
        gap=gap,
    )


def _summary(
    archive: Archive, linear: bool, gap: float | None, wanted_gap: float | None, why_no_gap: str
) -> str:
    """What was found, and what is guaranteed. `why_no_gap` explains an infinite gap."""
    found = counted(len(archive), "certified efficient point")
    if archive.unbounded:
        return (
            f"The problem is unbounded: a weighted sum of the objectives has no least value. Found {found}."
        )
    if gap is None:
        return f"A front of {found}. It has no gap, since the objectives are not shown convex."
    if gap == 0 and linear:
        return f"The whole front: {found}, which hold every vertex."
    if gap == np.inf:
        return f"A front of {found}. Its gap is unknown, since {why_no_gap}."
    if wanted_gap is not None and gap > wanted_gap:
        return f"A front of {found}, with the gap {gap:.3g}, above the {wanted_gap:g} asked for."
    return f"A front of {found}, with the gap {gap:.3g}."
