"""The order of Newton's phases: guesses of the active set, and where they fail the interior path."""

from collections.abc import Iterator

from spaces.numerics.arrays import Array
from vqep.methods.newton.active_set import Outcome, descend
from vqep.methods.newton.interior import Path
from vqep.methods.newton.pivoting import pivot
from vqep.model.kkt import Complementarity, Conditions, Point

_FINE = 50  # With more variables, as on a fine mesh, good steps can raise the residual.
_LARGE = 200  # With more, a damped step or many guesses cost more than the interior path.
_NEAR = 1e-6  # At this error, the interior path mostly shows the active face.


def solve_conditions(conditions: Conditions, x: Array) -> Outcome:
    """The phases in turn, until one meets the conditions."""
    start, affine, fine = (
        conditions.at(conditions.region.clip(x)),
        conditions.piecewise_affine,
        x.size > _FINE,
    )
    y, multipliers = conditions.projected_step(start)
    constrained = conditions.region.has_bounds or not start.equal.all()

    def phases() -> Iterator[Outcome]:
        hasty = constrained and x.size > _LARGE
        yield (
            _pivoted(conditions, start, y, multipliers)
            if affine
            else descend(conditions, start, multipliers, False, hasty)
        )
        if fine and not affine:
            yield descend(conditions, start, multipliers, True, hasty)
        for reach in (1.0, 1e3) if fine else (1.0,):
            if constrained and (path := Path.near(conditions, start, reach)):
                yield _follow(path)
        if hasty or (affine and not constrained):
            yield descend(conditions, start, multipliers, affine)

    for phase in phases():
        if (outcome := (yield from phase))[1] is not None:
            break
    return outcome


def _pivoted(conditions: Conditions, start: Point, y: Array, multipliers: Array) -> Outcome:
    system = Complementarity(conditions, start, multipliers)
    z = system.joined(y, multipliers)
    R = system.values(start, multipliers) + system.K @ (z - system.joined(start.x, multipliers))
    if (solution := pivot(system, z, R)) is None:
        return start.x, None
    yield (found := system.apart(solution))[0]
    return found


def _follow(path: Path) -> Outcome:
    """Go along the path, and each time that it has gained some digits, try to end it on a face."""
    system, conditions, aim = path.system, path.system.conditions, _NEAR
    point, multipliers = path.start, 0 * path.start.g
    for iterate, error in path:
        point, multipliers = iterate.point, iterate.multipliers
        yield point.x
        if error <= aim:
            aim = error / 100
            if (finish := _finish(system, iterate.z, iterate.R)) is not None:
                yield finish[0]
                return finish
        if error <= 1e-14:
            return point.x, multipliers
    return (yield from descend(conditions, point, multipliers, conditions.piecewise_affine))


def _finish(system: Complementarity, z: Array, R: Array) -> tuple[Array, Array] | None:
    """A few of Josephy's steps, each of which solves the linearised conditions."""
    for _ in range(4):
        if (solution := pivot(system, z, R)) is None:
            break
        x, multipliers = system.apart(z := system.clip(solution))
        if (point := system.conditions.where_defined(x)) is None or point.g.size != multipliers.size:
            break
        if system.error(z, R := system.values(point, multipliers)) <= 1e-13:
            return x, multipliers
        system.linearise(point, multipliers)
    return None
