"""A smooth function of many variables: proximal gradient steps in the program's own geometry."""

from spaces.differences import attempt
from spaces.errors import SubproblemError
from spaces.matrices import largest
from spaces.routes.program import Program, Solution, Solver, has_kinks


def proximal(program: Program, solve: Solver) -> Solution | None:
    """Replace the function by its tangent plus L times the distance; L follows the curvature met."""
    function, geometry = program.function, program.geometry
    if function is None or has_kinks(function):
        return None
    y, bend, last = program.anchor, 1.0, float("inf")
    origin, slope = geometry.partials(y), function.partials(y)
    for _ in range(2000):
        here = geometry.partials(y)
        pull = (slope + program.slope + here - origin) / (1 + bend)
        solution = solve(Program(geometry, program.region, y, pull, None, program.memory))
        step = solution.y - y
        moved = largest(step) * (1 + bend) / program.size(y)
        if moved <= 1e-13 or last <= moved <= 1e-9:
            return Solution(solution.y, solution.multipliers * (1 + bend))
        ahead = attempt(function.partials, solution.y)
        met = float((ahead - slope) @ step) / (float((geometry.partials(solution.y) - here) @ step) or 1e-300)
        if met <= 1.5 * bend + 0.5:
            y, slope, last = solution.y, ahead, moved
        bend = max(met, bend / 2) if met <= 10 * (1 + bend) else 10 * (1 + bend)
        if bend > 1e7:
            break
    raise SubproblemError("proximal gradient steps did not converge on the subproblem")
