"""`solution_set`: the exact pieces where they can be enumerated, and a certified sample in any case.

The solution set of an affine problem is a union of polyhedra, its pieces. The sample is collected in a
`Pool`, which takes a point only if its certificate, an independent check that it is a solution, holds.
Seeds are the points from which the searches start.
"""

from __future__ import annotations

from contextlib import suppress
from numbers import Integral
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array, as_count, as_number
from spaces.numerics.clock import OutOfTime, time_left, until
from spaces.numerics.errors import EmptySetError, InputError, SubproblemError
from vqep.driver.progress import progress_bar
from vqep.model.concepts import Concept
from vqep.model.conflicts import why_empty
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

_DEFAULT_STARTS = 40  # The seeded starts that go with the user's own points.
# However few starts are asked for, the pool needs some points to test whether f(x, y) = G(y) - G(x) for some
# objectives G.
_LEAST_SEEDS = 8

# The search keeps a table of the distances between all points. Larger requests are more likely mistakes.
_MOST_POINTS = 5000
_FINEST_SPACING = 1e-4
_MOST_STARTS = 10**5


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
    problem, user_starts, seed_count = _read_starts(problem, starts)
    spacing = as_number(spacing, "spacing")
    if not _FINEST_SPACING <= spacing <= 1:
        raise InputError(f"spacing is a share of the set's extent, from 0.0001 to 1, but is {spacing:g}.")
    max_points = as_count(max_points, "max_points", most=_MOST_POINTS)
    tol = as_number(tol, "tol", above=0)
    seconds = np.inf
    if time_limit not in (None, np.inf):
        seconds = as_number(time_limit, "time_limit", above=0)

    deadline = perf_counter() + seconds
    # The search may be cut short at any step, and what exists by then is reported.
    pieces = None
    why_incomplete = "the search was cut short"
    ending = ""
    with progress_bar("points") as bar, np.errstate(all="ignore"):
        pool = Pool(problem, Concept(concept), tol, max_points, bar)
        try:
            with until(deadline):
                seeds, ending = _seeds(pool, seed_count, user_starts)
                try:
                    pieces = _exact_pieces(pool, bool(seeds))
                except NotEnumerable as obstacle:
                    why_incomplete = str(obstacle)
                if pieces is None:
                    _sample(pool, seeds, spacing)
                else:
                    cover(pool, pieces, spacing)
        except Full:
            ending = (
                f" The search ended at max_points={max_points},"
                f" so gaps may be wider than spacing={spacing:g}."
            )
        except OutOfTime as overrun:
            ending = f" {overrun.sentence(seconds)}"
        except KeyboardInterrupt:
            ending = " The search was interrupted."
        return _report(pool, pieces, why_incomplete, ending)


def _read_starts(problem: Problem, starts: int | ArrayLike) -> tuple[Problem, list[Array], int]:
    """Check the option `starts`. Returns the problem, the user's points, and the number of seeded starts."""
    if isinstance(starts, Integral):
        return problem, [], as_count(starts, "starts", most=_MOST_STARTS)
    checked = [problem.at(x, "A start") for x in points_from(starts, problem)]
    # If the problem's dimension is open, the first point fixes it.
    problem, _ = checked[0]
    return problem, [x for _, x in checked], _DEFAULT_STARTS


def _seeds(pool: Pool, count: int, user_starts: list[Array]) -> tuple[list[Array], str]:
    """Prepare the pool, and return the points to start from: the user's, and at most `count` others.

    There are none if the fixed feasible set K is empty, or if no point of it could be found. With them comes
    a sentence for the report if K is empty.
    """
    try:
        problem, seeds = seeded(pool.problem, max(count, _LEAST_SEEDS), user_starts)
    except EmptySetError as error:
        return [], f" The domain K is empty: {why_empty(pool.problem, error)}."
    except SubproblemError:
        return [], ""
    pool.prepare(problem, seeds)
    return seeds[: count + len(user_starts)], ""


def _exact_pieces(pool: Pool, feasible: bool) -> tuple[Piece, ...]:
    """The pieces of the solution set, sorted. Raises `NotEnumerable` if they cannot be found.

    Args:
        feasible: whether a point of K has been found.
    """
    # These load z3 and sympy.
    from vqep.studies.exact.active_sets import solution_hulls
    from vqep.studies.exact.affine import affine_problem

    if pool.concept is not Concept.WEAK:
        # With one criterion the primal concepts all agree. Over an empty K, m may not be known.
        equals_weak = not pool.concept.is_dual and feasible and pool.problem.m == 1
        if not equals_weak:
            raise NotEnumerable("only weak solutions are enumerated")

    def numerical_solution() -> Array:
        return Search(pool).solve(None, None).x

    # Half of the time is kept back, so that a sample can still follow.
    with suppress(OutOfTime), until(perf_counter() + time_left() / 2):
        hulls = list(solution_hulls(affine_problem(pool.problem), numerical_solution))
        return tuple(sorted(piece_of(hull) for hull in merged(hulls)))
    raise NotEnumerable("there was no time to enumerate the active sets")


def _sample(pool: Pool, seeds: list[Array], spacing: float) -> None:
    """Find some solutions from the seeds, and then fill in around them."""
    search = Search(pool)
    if seeds:
        search.sweep(seeds, spacing)
    if pool.points:
        Refinement(search, seeds).run(spacing)


def _report(pool: Pool, pieces: tuple[Piece, ...] | None, why_incomplete: str, ending: str) -> SolutionSet:
    """The pool's points, sorted. `ending` says why the search was cut short, if it was."""
    noun = f"certified {pool.concept} point"
    if pool.concept is Concept.WEAK:
        noun = "certified point"
    found = counted(len(pool), noun)
    if pieces is None:
        message = f"A sample of {found}. There may be other solutions: {why_incomplete}."
    elif pieces:
        message = f"The complete solution set, in {counted(len(pieces), 'exact piece')}, with {found}."
    else:
        message = "The complete solution set is empty: the problem has no solution."

    # Entries are rounded to the tolerance, so that their errors do not decide the order.
    rounded = np.round(np.reshape(pool.points, (len(pool), pool.problem.n)) / pool.tol)
    order = np.lexsort(rounded.T[::-1])  # lexsort takes its first key last.
    points = [pool.points[k] for k in order]
    certificates = [pool.certificates[k] for k in order]
    return SolutionSet.of(
        pool.problem, points, certificates, pool.objectives, pool.concept, message + ending, pieces=pieces
    )
