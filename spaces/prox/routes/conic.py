"""Terms and constraints written in cvxpy, as one conic program for Clarabel."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from spaces.backends import clarabel, cvxpy
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.errors import EmptySetError
from spaces.numerics.matrices import diagonal_of, norm_inf, stack, times
from spaces.prox.subproblem import Answer, ConicEvidence, Proposals, Solver, Subproblem
from spaces.sets.functions import CvxpyFunction

_KEPT = 8  # Compiled programs in one run. What depends on x is new at each step.


def polyhedral_program(
    rows: Matrix, sides: Array, inequalities: int, lower: Array, upper: Array
) -> ConicProgram:
    """rows @ y <= sides with equality after the first ones, then the finite lower and upper bounds."""
    identity = sparse.eye_array(lower.size, format="csr")
    (low,), (high,) = np.nonzero(lower > -np.inf), np.nonzero(upper < np.inf)
    cones = [Block("nonnegative", inequalities), Block("zero", sides.size - inequalities)]
    A, b = stack([rows, -identity[low], identity[high]]), np.r_[sides, -lower[low], upper[high]]
    return ConicProgram(np.zeros(lower.size), A, b, [*cones, Block("nonnegative", low.size + high.size)])


def level_program(cone: Block, slopes: Array, values: Array, direction: Array) -> ConicProgram:
    """Minimise t with t direction - (values + slopes @ y) in the cone."""
    return ConicProgram(np.r_[np.zeros(slopes.shape[1]), 1], np.c_[slopes, -direction], -values, [cone])


def by_cvxpy(subproblem: Subproblem, solve: Solver) -> Proposals:
    """A quadratic with cvxpy terms and maxima of affine functions, over rows and cvxpy constraints."""
    origin, parts = np.zeros(subproblem.anchor.size), []
    for w, maximum in subproblem.maxima:
        slopes = np.array([piece.partials(origin) for piece in maximum.parts])
        values = np.array([piece.value(origin) for piece in maximum.parts])
        parts.append((w, level_program(Block("nonnegative", values.size), slopes, values, 0 * values + 1)))
    for w, term in subproblem.terms:
        if isinstance(term, CvxpyFunction):
            parts.append((w, _compiled(subproblem, term.build, ())))
    if subproblem.region.cvxpy:
        parts.append((1.0, _compiled(subproblem, None, subproblem.region.cvxpy)))
    for answer, duals in with_parts(subproblem, parts):
        answer.shares = [share / share.sum() for share in duals[: len(subproblem.maxima)]]
        answer.weights = subproblem.mean_label(answer.shares)
        yield answer


def with_parts(
    subproblem: Subproblem, parts: Sequence[tuple[float, ConicProgram]]
) -> Iterator[tuple[Answer, list[Array]]]:
    """Answers for the quadratic and the polyhedron with these programs added, and each program's duals."""
    H, region, x, n = subproblem.geometry.metric, subproblem.region, subproblem.anchor, subproblem.anchor.size
    assert H is not None
    base = polyhedral_program(*region.all_rows, region.b.size, region.lower + 0 * x, region.upper + 0 * x)
    base.P = H
    joined = ConicProgram.joined([(1.0, base), *parts], n)
    joined = joined.about(np.r_[x, np.zeros(joined.c.size - n)])
    joined.c[:n] += subproblem.slope - times(H, x)
    ends = np.cumsum([base.b.size, *(part.b.size for _, part in parts)])
    unit = float(np.median(diagonal_of(H)))
    # From a far anchor the objective is huge, which the solver can take for an empty set.
    far = max(1.0, norm_inf(x), norm_inf(subproblem.slope) / unit)
    for weight in dict.fromkeys([unit, unit * far**1.5]):
        program = joined.times(1 / weight)
        for tol in clarabel.ATTEMPTS:
            u, slack, dual, infeasible = clarabel.solve(program, tol)
            if infeasible and program.is_refuted_by(dual):
                raise EmptySetError("its cvxpy constraints are inconsistent")
            gradient = weight * (program.slope(u) + program.A.T @ dual)[:n]
            own, *duals = np.split(weight * dual, ends[:-1])
            evidence = ConicEvidence(
                gradient - times(H, u[:n]) - subproblem.slope, program.error(u, slack, dual)
            )
            yield Answer(region.clip(x + u[:n]), own[: region.row_count], conic=evidence), duals


def _compiled(
    subproblem: Subproblem, term: cvxpy.Builder | None, builders: Sequence[cvxpy.Builder]
) -> ConicProgram:
    known, key = subproblem.compiled, (term, builders)
    known[key] = known.pop(key, None) or cvxpy.compiled(subproblem.anchor.size, term, builders)
    if len(known) > _KEPT:
        del known[next(iter(known))]
    return known[key]
