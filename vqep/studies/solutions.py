"""`solution_set`: the exact pieces where they can be enumerated, and a certified sample in any case."""

from __future__ import annotations

from contextlib import suppress
from numbers import Integral
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array, as_count, as_number
from spaces.numerics.clock import OutOfTime, time_left, until
from spaces.numerics.errors import EmptySetError, InputError, SubproblemError
from vqep.driver.progress import progress_bar
from vqep.model.concepts import Concept
from vqep.model.problem import Problem, as_plain_problem
from vqep.studies.exact.pieces import Piece, piece_of
from vqep.studies.exact.polyhedra import NotEnumerable, merged
from vqep.studies.points import points_from
from vqep.studies.sampling.covering import cover
from vqep.studies.sampling.pool import Full, Pool
from vqep.studies.sampling.refinement import Refinement
from vqep.studies.sampling.search import Search
from vqep.studies.seeds import seeded
from vqep.studies.solution_record import SolutionSet, counted

if TYPE_CHECKING:
    pass


def solution_set(
    problem: Problem,
    *,
    starts: int | ArrayLike = 40,
    spacing: float = 0.02,
    max_points: int = 500,
    tol: float = 1e-6,
    time_limit: float | None = None,
    concept: str = "weak",
) -> SolutionSet:
    """Certified points all over the solution set and, for a small affine problem, its exact pieces.

    The same call gives the same points. At the time limit or on Ctrl-C, those found so far are returned.

    Args:
        starts: how many seeded starts to search from, or a list of points to use beside the default ones.
        spacing: the widest gap to leave between neighbours, in x and on the front, as a share of the extent
            of the set, or of each exact piece.
        max_points: the search ends at so many points.
        tol: the certificate's tolerance. Points within 100 tolerances of each other count as one.
        time_limit: in seconds.
        concept: the kind of solution; see `Concept`. Exact pieces are those of the weak solutions.
    """
    problem = as_plain_problem(problem, "solution_set")
    given = (
        []
        if isinstance(starts, Integral)
        else [problem.at(x, "A start") for x in points_from(starts, problem)]
    )
    problem = given[0][0] if given else problem
    count = as_count(starts, "starts", most=10**5) if isinstance(starts, Integral) else 40
    if not 1e-4 <= (spacing := as_number(spacing, "spacing")) <= 1:
        raise InputError(f"spacing is a share of the set's extent, from 0.0001 to 1, but is {spacing:g}.")
    most, tol = as_count(max_points, "max_points", most=5000), as_number(tol, "tol", above=0)
    limit = np.inf if time_limit in (None, np.inf) else as_number(time_limit, "time_limit", above=0)
    deadline = perf_counter() + limit
    pieces, reason, ending = None, "the search was cut short", ""
    with progress_bar("points") as bar, np.errstate(all="ignore"):
        pool = Pool(problem, Concept(concept), tol, most, bar)
        try:
            with until(deadline):
                seeds = _seeds(pool, count, [x for _, x in given])
                try:
                    pieces = _exact_pieces(pool, bool(seeds))
                except NotEnumerable as obstacle:
                    reason = str(obstacle)
                if pieces is None:
                    _sample(pool, seeds, spacing)
                else:
                    cover(pool, pieces, spacing)
        except Full:
            ending = f" The search ended at max_points={most}, so gaps may be wider than spacing={spacing:g}."
        except OutOfTime:
            ending = f" The time limit of {limit:g} s was reached."
        except KeyboardInterrupt:
            ending = " The search was interrupted."
        return _report(pool, pieces, reason, ending)


def _seeds(pool: Pool, count: int, given: list[Array]) -> list[Array]:
    """Points of K to start from; none if it is empty."""
    try:
        pool.problem, seeds = seeded(pool.problem, max(count, 8), given)
    except (EmptySetError, SubproblemError):
        return []
    pool.find_front(seeds)
    return seeds[: count + len(given)]


def _exact_pieces(pool: Pool, feasible: bool) -> tuple[Piece, ...]:
    """The pieces, within half of the time that is left, so that a sample can still follow."""
    from vqep.studies.exact.active_sets import solution_hulls
    from vqep.studies.exact.affine import affine_problem

    concept = pool.concept
    if concept is not Concept.WEAK and (concept.is_dual or not feasible or pool.problem.m > 1):
        raise NotEnumerable("only weak solutions are enumerated")
    with suppress(OutOfTime), until(perf_counter() + time_left() / 2):
        hulls = solution_hulls(affine_problem(pool.problem), lambda: Search(pool).solve(None, None).x)
        return tuple(sorted(map(piece_of, merged([*hulls]))))
    raise NotEnumerable("there was no time to enumerate the active sets")


def _sample(pool: Pool, seeds: list[Array], spacing: float) -> None:
    search = Search(pool)
    if seeds:
        search.sweep(seeds, spacing)
    if pool.points:
        Refinement(search, seeds).to(spacing)


def _report(pool: Pool, pieces: tuple[Piece, ...] | None, reason: str, ending: str) -> SolutionSet:
    order = np.lexsort(np.round(np.reshape(pool.points, (len(pool), pool.problem.n)) / pool.tol).T[::-1])
    found = counted(
        len(pool), "certified point" if pool.concept is Concept.WEAK else f"certified {pool.concept} point"
    )
    if pieces is None:
        message = f"A sample of {found}. There may be other solutions: {reason}."
    elif pieces:
        message = f"The complete solution set, in {counted(len(pieces), 'exact piece')}, with {found}."
    else:
        message = "The complete solution set is empty: the problem has no solution."
    points, certificates = [pool.points[k] for k in order], [pool.certificates[k] for k in order]
    return SolutionSet.of(
        pool.problem, points, certificates, pool.front, pool.concept, message + ending, pieces=pieces
    )
