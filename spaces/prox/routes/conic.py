"""Terms and constraints written in cvxpy, as one conic program for Clarabel.

A `ConicProgram` minimises u @ P @ u / 2 + c @ u with b - A @ u in a product of cones. Its variables u are y,
and then auxiliary ones. The quadratic over the polyhedron is one such program, and each term and the cvxpy
constraints give another. These parts are joined in their common variables y.

The subproblem is to minimise slope @ y + D(y, anchor), plus any `terms`, over its `region`. D is the Bregman
distance of the function g, called the `geometry`. If g is quadratic, its Hessian is called the `metric`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from spaces.backends import clarabel, cvxpy
from spaces.backends.cvxpy_models import Builder
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.errors import EmptySetError, SubproblemError
from spaces.numerics.matrices import diagonal_of, norm_inf, stack, times
from spaces.prox.subproblem import Answer, ConicEvidence, Proposals, Solver, Subproblem
from spaces.sets.functions import CvxpyFunction

_KEPT_PROGRAMS = 8  # A program that depends on x is new at each step, so a run cannot keep them all.
# At a distance R from the anchor, the gradient is of the order R and the objective of the order R^2. Dividing
# by a power between the two leaves neither very far from one.
_DISTANCE_POWER = 1.5


def polyhedral_program(
    rows: Matrix, sides: Array, inequalities: int, lower: Array, upper: Array
) -> ConicProgram:
    """The program with no objective, and with the constraints of a polyhedron.

    Its rows are rows @ y <= sides, with equality after the first `inequalities` of them; then the finite
    lower bounds; and then the finite upper bounds.
    """
    identity = sparse.eye_array(lower.size, format="csr")
    (bounded_below,) = np.nonzero(lower > -np.inf)
    (bounded_above,) = np.nonzero(upper < np.inf)
    A = stack([rows, -identity[bounded_below], identity[bounded_above]])
    b = np.r_[sides, -lower[bounded_below], upper[bounded_above]]
    cones = [
        Block("nonnegative", inequalities),
        Block("zero", sides.size - inequalities),
        Block("nonnegative", bounded_below.size + bounded_above.size),
    ]
    return ConicProgram(np.zeros(lower.size), A, b, cones)


def level_program(cone: Block, slopes: Array, values: Array, direction: Array) -> ConicProgram:
    """The program in (y, t) that minimises t with t direction - (values + slopes @ y) in the cone.

    For the nonnegative cone and a direction of ones, the least t is the greatest of values + slopes @ y.
    """
    cost = np.r_[np.zeros(slopes.shape[1]), 1]
    return ConicProgram(cost, np.c_[slopes, -direction], -values, [cone])


def by_cvxpy(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose answers for a quadratic with cvxpy terms and affine maxima, over rows and cvxpy constraints."""
    origin = np.zeros(subproblem.anchor.size)
    maxima = subproblem.maxima
    parts = []
    for weight, maximum in maxima:
        slopes = np.array([piece.partials(origin) for piece in maximum.parts])
        values = np.array([piece.value(origin) for piece in maximum.parts])
        epigraph = level_program(Block("nonnegative", values.size), slopes, values, 0 * values + 1)
        parts.append((weight, epigraph))
    for weight, term in subproblem.terms:
        if isinstance(term, CvxpyFunction):
            parts.append((weight, _compiled(subproblem, term.build, ())))
    if subproblem.region.cvxpy:
        parts.append((1.0, _compiled(subproblem, None, subproblem.region.cvxpy)))

    for answer, duals in with_parts(subproblem, parts):
        # The maxima are the first parts, and the duals of their rows weigh their pieces.
        answer.shares = [dual / dual.sum() for dual in duals[: len(maxima)]]
        answer.weights = subproblem.mean_label(answer.shares)
        yield answer


def with_parts(
    subproblem: Subproblem, parts: Sequence[tuple[float, ConicProgram]]
) -> Iterator[tuple[Answer, list[Array]]]:
    """Propose answers for the subproblem's quadratic and polyhedron, with some programs added.

    Args:
        subproblem: gives the metric, the anchor, the slope, the rows and the bounds.
        parts: the programs to add, each with the weight of its objective.

    Yields:
        For each scaling and tolerance that is tried, the answer and the duals of each part.
    """
    H = subproblem.geometry.metric
    assert H is not None
    region = subproblem.region
    x = subproblem.anchor
    n = x.size
    rows, sides = region.all_rows
    # Adding 0 * x spreads a single infinite bound over all coordinates.
    base = polyhedral_program(rows, sides, region.b.size, region.lower + 0 * x, region.upper + 0 * x)
    base.P = H
    joined = ConicProgram.joined([(1.0, base), *parts], n)
    # The unknown is the step from the anchor. The shift adds H x to the linear cost, where the slope belongs.
    joined = joined.about(np.r_[x, np.zeros(joined.c.size - n)])
    joined.c[:n] += subproblem.slope - times(H, x)
    part_ends = np.cumsum([base.b.size] + [part.b.size for _, part in parts])

    failure = None
    for scale in _objective_scales(subproblem, H):
        program = joined.times(1 / scale)
        for tol in clarabel.ATTEMPTS:
            try:
                u, slack, dual, infeasible = clarabel.solve(program, tol)
            except SubproblemError as error:  # Another tolerance or scale may still succeed.
                failure = error
                continue
            if infeasible and program.is_refuted_by(dual):
                raise EmptySetError("its cvxpy constraints are inconsistent")
            step = u[:n]
            # The check forms the quadratic's own gradient, so the evidence holds only the rest.
            lagrangian_gradient = scale * (program.slope(u) + program.A.T @ dual)[:n]
            added_gradient = lagrangian_gradient - times(H, step) - subproblem.slope
            evidence = ConicEvidence(added_gradient, program.error(u, slack, dual))
            if evidence.error <= clarabel.ATTEMPTS[-1]:
                # The solver converged on the step, and so a large entry of the anchor adds no error.
                evidence = evidence._replace(reach=max(norm_inf(u), 1.0))
            base_duals, *part_duals = np.split(scale * dual, part_ends[:-1])
            yield Answer(region.clip(x + step), base_duals[: region.row_count], conic=evidence), part_duals
    if failure is not None:
        raise failure


def _objective_scales(subproblem: Subproblem, H: Matrix) -> list[float]:
    """The numbers by which to divide the objective, in the order in which they are tried."""
    curvature = float(np.median(diagonal_of(H)))
    # From a far anchor the objective is huge, which the solver can take for an empty set.
    distance = max(1.0, norm_inf(subproblem.anchor), norm_inf(subproblem.slope) / curvature)
    far_scale = curvature * distance**_DISTANCE_POWER
    if far_scale == curvature:
        return [curvature]
    return [curvature, far_scale]


def _compiled(subproblem: Subproblem, term: Builder | None, builders: Sequence[Builder]) -> ConicProgram:
    """The program of a cvxpy term or of cvxpy constraints, compiled only if the run has not kept it."""
    kept = subproblem.compiled
    key = (term, builders)
    # A dictionary keeps its order. Each use moves a program to the end, so the first is the longest unused.
    program = kept.pop(key, None)
    if program is None:
        program = cvxpy.compiled(subproblem.anchor.size, term, builders)
    kept[key] = program
    if len(kept) > _KEPT_PROGRAMS:
        del kept[next(iter(kept))]
    return program
