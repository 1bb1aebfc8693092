"""The order of Newton's phases: guesses of the active set, and where they fail the interior path.

Each phase begins at the same start, and the first that meets the conditions ends the run:

1. Pivoting if the conditions are affine, and else semismooth Newton steps with a line search.
2. On a larger nonlinear problem, the same steps without a line search.
3. If there are bounds or inequalities, the interior path, which is ended on the face that it shows.
4. Newton's steps with damping and their whole budget, where the first phase went without them.
"""

from collections.abc import Iterator

from spaces.numerics.arrays import Array
from vqep.methods.newton.active_set import descend
from vqep.methods.newton.interior import Path
from vqep.methods.newton.outcome import ROUNDING_ERROR, SOLVED_ERROR, Outcome, Phase
from vqep.methods.newton.pivoting import pivot
from vqep.model.kkt.complementarity import Complementarity
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.points import Point

# With more variables, as on a fine mesh, good steps can raise the residual.
_FINE_MESH_VARIABLES = 50
# With more variables, a damped step or many guesses cost more than the interior path.
_LARGE_PROBLEM_VARIABLES = 200
# A path stalls if the solution is far larger than its start expects. A second one expects this much more.
_DISTANT_SOLUTION_FACTOR = 1e3
# At this error, the interior path mostly shows the active face.
_FACE_SHOWN_ERROR = 1e-6
# After a failed try to end on a face, the error must fall by this factor, so that the next sees a better one.
_GAIN_BETWEEN_TRIES = 100
# Josephy's steps converge quadratically, so from that error a few reach rounding or none will.
_MOST_JOSEPHY_STEPS = 4


def solve_conditions(conditions: Conditions, x: Array) -> Phase:
    """Run the phases from x in turn, until one meets the conditions. Returns the outcome of the last."""
    start = conditions.at(conditions.region.clip(x))
    for phase in _phases(conditions, start):
        outcome = yield from phase
        if outcome.multipliers is not None:
            break
    return outcome


def _phases(conditions: Conditions, start: Point) -> Iterator[Phase]:
    """The phases that suit these conditions, in order. Each is prepared only when the last has failed."""
    projected, multipliers = conditions.projected_step(start)
    is_affine = conditions.piecewise_affine
    is_fine = start.x.size > _FINE_MESH_VARIABLES
    has_inequalities = conditions.region.has_bounds or not start.equal.all()
    hasty = has_inequalities and start.x.size > _LARGE_PROBLEM_VARIABLES

    if is_affine:
        yield _pivot_from(conditions, start, projected, multipliers)
    else:
        yield descend(conditions, start, multipliers, full_steps=False, hasty=hasty)
        if is_fine:
            yield descend(conditions, start, multipliers, full_steps=True, hasty=hasty)

    if has_inequalities:
        size_factors = [1.0]
        if is_fine:
            size_factors.append(_DISTANT_SOLUTION_FACTOR)
        for size_factor in size_factors:
            path = Path.near(conditions, start, size_factor)
            if path is not None:
                yield _follow(path)

    if hasty or (is_affine and not has_inequalities):
        yield descend(conditions, start, multipliers, full_steps=is_affine)


def _pivot_from(conditions: Conditions, start: Point, projected: Array, multipliers: Array) -> Phase:
    """Solve affine conditions by pivoting, from the end of a projected step and its multipliers."""
    system = Complementarity(conditions, start, multipliers)
    z = system.joined(projected, multipliers)
    # R is affine, so its value at z needs no further evaluation of F.
    z_at_start = system.joined(start.x, multipliers)
    R = system.values(start, multipliers) + system.K @ (z - z_at_start)
    solution = pivot(system, z, R)
    if solution is None:
        return Outcome(start.x, None)
    x, multipliers = system.apart(solution)
    yield x
    return Outcome(x, multipliers)


def _follow(path: Path) -> Phase:
    """Go along the path, and each time that it has gained some digits, try to end it on a face."""
    point = path.start
    multipliers = 0 * point.g
    next_try_error = _FACE_SHOWN_ERROR
    for iterate, error in path:
        point = iterate.point
        multipliers = iterate.multipliers
        yield point.x
        if error <= next_try_error:
            next_try_error = error / _GAIN_BETWEEN_TRIES
            outcome = _end_on_face(path.system, iterate.z, iterate.R)
            if outcome is not None:
                yield outcome.x
                return outcome
        if error <= ROUNDING_ERROR:
            return Outcome(point.x, multipliers)
    # The path has stalled, but its end may still be a better start for Newton's steps than the first was.
    conditions = path.system.conditions
    return (yield from descend(conditions, point, multipliers, full_steps=conditions.piecewise_affine))


def _end_on_face(system: Complementarity, z: Array, R: Array) -> Outcome | None:
    """The solution that a few of Josephy's steps reach from z, or None.

    Each of those steps solves the linearised complementarity problem, here by pivoting.
    """
    for _ in range(_MOST_JOSEPHY_STEPS):
        solution = pivot(system, z, R)
        if solution is None:
            return None
        z = system.clip(solution)
        x, multipliers = system.apart(z)
        point = system.conditions.where_defined(x)
        # A moving set may have another number of constraints there, which the multipliers do not fit.
        if point is None or point.g.size != multipliers.size:
            return None
        R = system.values(point, multipliers)
        if system.error(z, R) <= SOLVED_ERROR:
            return Outcome(x, multipliers)
        system.linearise(point, multipliers)
    return None
