"""Kinks of any kind: a growing model from below, by cutting planes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spaces.arrays import Array
from spaces.errors import SubproblemError
from spaces.functions import CvxpyFunction, Function, Maximum, Smooth
from spaces.matrices import largest, length
from spaces.region import Region
from spaces.routes.lifting import is_polyhedral
from spaces.routes.newton import is_smooth_piecewise
from spaces.routes.program import Program, Solution, Solver, has_kinks, total


def kinks(program: Program, solve: Solver) -> Solution | None:
    """Replace nested and infinite maxima by the smooth pieces met so far."""
    return _exchange(
        program, solve, is_smooth_piecewise, lambda h: not has_kinks(h), lambda f, y: f.minorant(y)
    )


def tangents(program: Program, solve: Solver) -> Solution | None:
    """Replace every function by its tangents; this needs nothing but subgradients."""

    def simple(term: Function) -> bool:
        return is_polyhedral(term) or isinstance(term, CvxpyFunction)

    return _exchange(program, solve, simple, lambda h: False, Function.minorant)


def last_resort(program: Program, solve: Solver) -> Solution | None:
    """`tangents`, counted: a run that keeps needing them has a kink hidden in a callable."""
    solution = tangents(program, solve)
    program.memory["hidden kinks"] = program.memory.get("hidden kinks", 0) + 1
    return solution


def known_kinks(program: Program, solve: Solver) -> Solution | None:
    """`tangents` at once, in a run where Newton's method has often failed."""
    often = program.memory.get("hidden kinks", 0) >= 3
    return tangents(program, solve) if often and any(isinstance(f, Smooth) for f in program.leaves) else None


def _exchange(
    program: Program,
    solve: Solver,
    keeps_term: Callable[[Function], bool],
    keeps_constraint: Callable[[Function], bool],
    below: Callable[[Function, Array], Function],
) -> Solution | None:
    region, n = program.region, program.anchor.size
    kept = [(w, term) for w, term in program.terms if keeps_term(term)]
    hard = [(w, term) for w, term in program.terms if not keeps_term(term)]
    walls = [h for h in region.functions if not keeps_constraint(h)]
    if not hard and not walls:
        return None
    base = replace(region, functions=tuple(filter(keeps_constraint, region.functions)))
    # The hard terms are modelled as one sum, which has one set of cuts.
    function, tagged = total(hard), next((t for _, t in hard if isinstance(t, Maximum) and t.labels), None)
    pieces: list[Function] = []
    labels: list[Array] = []
    y, solution, error = program.anchor if program.start is None else program.start, None, np.inf
    reach = 0.0  # The longest step, which gives a scale when the anchor and the answer are both near 0.
    for _ in range(300 + 20 * min(n, 50)):
        size, error = max(program.size(y), 1e-3 * reach), 0.0
        if function is not None:
            piece = below(function, y)
            gap = piece.value(y) - max((known.value(y) for known in pieces), default=-np.inf)
            error = gap / (length(piece.partials(y)) * size or 1e-300)
            pieces.append(piece)
            labels += [] if tagged is None else [np.asarray(tagged.active(y)[1])]
        for h in walls:
            if (excess := h.value(y)) > 0:
                base = base.meet(Region.sublevel(n, cut := below(h, y)))
                error = max(error, excess / (length(cut.partials(y)) * size or 1e-300))
        if solution is not None and error <= 1e-15:
            return solution
        terms = kept + ([(1.0, Maximum(pieces[:], labels[:] or None))] if pieces else [])
        model = Program(
            program.geometry, base, program.anchor, program.slope, total(terms), program.memory, y
        )
        try:
            found = solve(model)
        except SubproblemError:
            break
        if found.shares and len(pieces) > 2 * min(n, 30) + 8:  # Old pieces that carry no weight are dropped.
            stay = [i for i, share in enumerate(found.shares[-1]) if share > 0 or i >= len(pieces) // 2]
            pieces, labels = [pieces[i] for i in stay], [labels[i] for i in stay if labels]
        reach = max(reach, min(largest(found.y - y), 1e3))
        still = solution is not None and largest(found.y - y) <= 1e-13 * size
        y, solution = found.y, Solution(found.y, found.multipliers[: region.b.size], (), found.weights)
        if still:
            break
    if solution is None or error > 1e-9:
        raise SubproblemError("cutting planes did not converge on the subproblem")
    return solution
