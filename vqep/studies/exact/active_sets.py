"""Enumerating the active sets at which an affine problem has solutions.

x is a solution exactly when it lies in T(x), and weights w >= 0 and multipliers u give

    sum_j w_j (s_j M x + q_j) + sum_i u_i normal_i = 0,   u_i >= 0,   u_i slack_i(x) = 0.

Scaling (w, u) makes sum_j w_j s_j one of 1, -1 and 0. In each case the conditions are linear for a given
active set, so its solutions are a projected polyhedron. z3 names an active set not yet covered, in exact
arithmetic, until it shows that none is left.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import z3

from spaces.numerics.arrays import Array
from spaces.numerics.clock import time_left, watch_clock
from vqep.studies.exact.affine import AffineProblem
from vqep.studies.exact.polyhedra import Hull, NotEnumerable, Vector, both_ways, generators, primitive

MOST_ACTIVE_SETS = 300
_EFFORT = 8_000_000  # In z3's own units of work, which do not depend on the machine.


def solution_hulls(problem: AffineProblem, guess: Callable[[], Array]) -> Iterator[Hull]:
    """Polyhedra whose union is the solution set. Raises `NotEnumerable` past the limits on the work.

    Where there is at most one solution, the active set of the numerical `guess` is tried first.
    """
    n, count = len(problem.M), 0

    def hull(equalities: list[Vector], inequalities: list[Vector]) -> Hull | None:
        lines, rays = generators(len(equalities[0]), equalities, inequalities)
        found = [primitive(v[: 1 + n]) for v in [*both_ways(lines), *rays]]
        return Hull.of(found) if any(v[0] for v in found) else None

    if problem.at_most_one_solution:
        equalities, inequalities, pairs = _conditions(problem, 1)
        point = [Fraction(1), *map(Fraction, guess().tolist())]
        terms = [[a * b for a, b in zip(slack, point)] for slack, _ in pairs]
        active = [sum(t) <= (sum(map(abs, t)) + max(map(abs, p[0]))) / 10**9 for t, p in zip(terms, pairs)]
        if only := hull([*equalities, *(pair[not on] for pair, on in zip(pairs, active))], inequalities):
            yield only
            return
    signs = {(scale > 0) - (scale < 0) for scale in problem.scales}
    for sign in sorted(signs | {0} if {1, -1} <= signs else signs):
        equalities, inequalities, pairs = _conditions(problem, sign)
        for tight in _active_sets(equalities, inequalities, pairs):
            if (count := count + 1) > MOST_ACTIVE_SETS:
                raise NotEnumerable(f"more than {MOST_ACTIVE_SETS} active sets hold solutions")
            found = hull([*equalities, *tight], inequalities)
            assert found is not None
            yield found


def _conditions(
    problem: AffineProblem, sign: int
) -> tuple[list[Vector], list[Vector], list[tuple[Vector, Vector]]]:
    """Equalities, inequalities and complementary pairs, as rows over (1, x, w, u)."""
    n, k, constraints = len(problem.M), len(problem.scales), problem.constraints
    size = 1 + n + k + len(constraints)

    def row(*entries: Any, after: int = 0) -> Vector:
        return primitive([*[0] * after, *entries, *[0] * (size - after - len(entries))])

    equalities = [row(-sign, *[0] * n, *problem.scales)] + [row(-1, *[0] * n, *[1] * k)] * (sign == 0)
    for i, slopes in enumerate(problem.M):
        terms = [*(q[i] for q in problem.offsets), *(c.normal[i] for c in constraints)]
        equalities.append(row(0, *(sign * slope for slope in slopes), *terms))
    equalities += [row(*c.slack) for c in constraints if c.equality]
    pairs = [
        (row(*c.slack), row(1, after=1 + n + k + i)) for i, c in enumerate(constraints) if not c.equality
    ]
    signs = [row(1), *(row(1, after=1 + n + j) for j in range(k))]
    return equalities, [*signs, *(side for pair in pairs for side in pair)], pairs


def _active_sets(
    equalities: list[Vector], inequalities: list[Vector], pairs: list[tuple[Vector, Vector]]
) -> Iterator[list[Vector]]:
    """Choices of one row from each pair to be zero, which between them cover every solution."""
    context = z3.Context()
    solver = z3.SimpleSolver(ctx=context)
    solver.set("arith.solver", 2)  # Its units of work follow the time taken; the default solver's do not.
    solver.set("ctrl_c", False)  # Else z3 takes Ctrl-C for itself.
    v = [z3.RealVal(1, context), *(z3.Real(f"v{i}", context) for i in range(1, len(equalities[0])))]
    value = {
        row: z3.Sum([0 * v[0], *(entry * unknown for entry, unknown in zip(row, v) if entry)])
        for row in [*equalities, *inequalities]
    }
    zero = {row: value[row] <= 0 for row in inequalities}
    solver.add(*(value[row] == 0 for row in equalities), *(value[row] >= 0 for row in inequalities))
    solver.add(*(z3.Or(zero[slack], zero[multiplier]) for slack, multiplier in pairs))
    spent = 0
    while True:
        solver.set(rlimit=max(_EFFORT - spent, 1), timeout=int(max(1, min(1e3 * time_left() + 1, 1e9))))
        verdict = solver.check()
        if verdict == z3.unsat:
            return
        if verdict == z3.unknown:
            watch_clock()
            raise NotEnumerable("there are too many active sets to enumerate")
        model, spent = solver.model(), solver.statistics().get_key_value("rlimit count")
        tight = [u if z3.is_true(model.eval(zero[u], True)) else slack for slack, u in pairs]
        yield tight
        solver.add(z3.Not(z3.And([z3.BoolVal(True, context), *(zero[row] for row in tight)])))
