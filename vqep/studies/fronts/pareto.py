"""`pareto_front`: certified efficient points all over the front, and for convex objectives a guarantee."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from spaces.numerics.arrays import Array, as_count, as_number
from spaces.numerics.clock import OutOfTime, as_time_limit, until
from spaces.numerics.errors import EmptySetError, InputError, SubproblemError
from vqep.driver.progress import progress_bar
from vqep.model.concepts import Concept
from vqep.model.objectives import Objectives
from vqep.model.problem import Problem, as_plain_problem
from vqep.studies.fronts.archive import Archive
from vqep.studies.fronts.benson import Benson
from vqep.studies.fronts.tracing import Tracer
from vqep.studies.seeds import seeded
from vqep.studies.solution_record import SolutionSet, counted

_TOLERANCE = 1e-6
_SEEDS = 24
_OTHERWISE = 'Use solution_set(problem, concept="efficient").'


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
    problem, points = as_plain_problem(problem, "pareto_front"), as_count(points, "points", most=5000)
    gap, limit = None if gap is None else as_number(gap, "gap"), as_time_limit(time_limit)
    if gap is not None and gap < 0:
        raise InputError(f"gap must not be negative, but is {gap:g}.")
    if problem.moving is not None:
        raise InputError(f"A Pareto front needs a fixed feasible set, but T(x) moves with x. {_OTHERWISE}")
    deadline, archive, benson, ending = perf_counter() + limit, None, None, ""
    with progress_bar("points") as bar, np.errstate(all="ignore"):
        try:
            with until(deadline):
                problem, seeds = seeded(problem, _SEEDS, [])
                archive = Archive(_objectives(problem, seeds), _TOLERANCE, bar)
                benson = Benson.of(archive, seeds)
                _search(archive, benson, seeds, points, gap)
        except EmptySetError as error:
            return _nothing(problem, f"The feasible set is empty: {error}.")
        except SubproblemError as error:
            ending = f" The search broke down: {error}."
        except OutOfTime:
            ending = f" The time limit of {limit:g} s was reached."
        except KeyboardInterrupt:
            ending = " The search was interrupted."
        if archive is None:
            return _nothing(problem, f"No efficient point was found.{ending}")
        return _report(archive, benson, gap, ending)


def _objectives(problem: Problem, seeds: list[Array]) -> Objectives:
    if problem.m < 2:
        raise InputError("A Pareto front needs at least two objectives, but there is one. Use solve.")
    if (objectives := Objectives.of(problem, seeds)) is None:
        raise InputError(f"A Pareto front needs objectives, but f(x, y) is not G(y) - G(x). {_OTHERWISE}")
    return objectives


def _search(
    archive: Archive, benson: Benson | None, seeds: list[Array], points: int, gap: float | None
) -> None:
    """A convex front gets half of its points where they lower the gap most, and the rest in between."""
    if benson is not None:
        if gap == 0 and not benson.linear:
            raise InputError("gap=0 can be reached only by a linear problem. Ask for a positive gap.")
        benson.run(gap, points // 2)
        if benson.linear and not benson.failed:
            if benson.exact:
                benson.keep_vertices()
            return
        if gap is not None and benson.bounded:
            return
    Tracer(archive, seeds, points).run()


def _nothing(problem: Problem, message: str) -> SolutionSet:
    found = SolutionSet.of(problem, [], [], None, Concept.EFFICIENT, message)
    return replace(found, front=found.weights.copy())


def _report(archive: Archive, benson: Benson | None, asked: float | None, ending: str) -> SolutionSet:
    members = sorted(archive.members, key=lambda member: tuple(member.values))
    gap, found = None if benson is None else benson.gap(), counted(len(members), "certified efficient point")
    if archive.unbounded:
        message = (
            f"The problem is unbounded: a weighted sum of the objectives has no least value. Found {found}."
        )
    elif gap is None:
        message = f"A front of {found}. It has no gap, since the objectives are not shown convex."
    elif gap == 0 and benson is not None and benson.linear:
        message = f"The whole front: {found}, which hold every vertex."
    elif gap == np.inf:
        message = (
            f"A front of {found}. Its gap is unknown, since not every objective's least value was found."
        )
    else:
        missed = f", above the {asked:g} asked for" if asked is not None and gap > asked else ""
        message = f"A front of {found}, with the gap {gap:.3g}{missed}."
    if local := sum(member.certificate.scope == "local" for member in members):
        message += f" {local} of the verdicts {'is' if local == 1 else 'are'} local."
    return SolutionSet.of(
        archive.problem,
        [member.x for member in members],
        [member.certificate for member in members],
        archive.objectives,
        Concept.EFFICIENT,
        message + ending,
        gap=gap,
    )
