"""Enumerating the active sets at which an affine problem has solutions.

Under extreme weight j of C+, the slope of f(x, .) at x is s_j M x + q_j. So x is a solution exactly when it
lies in T(x), and weights w >= 0, not all zero, and multipliers u give

    sum_j w_j (s_j M x + q_j) + sum_i u_i normal_i = 0,   u_i >= 0,   u_i slack_i(x) = 0.

Scaling (w, u) makes sum_j w_j s_j one of 1, -1 and 0. In each case the conditions are linear for a given
active set, so its solutions are a projected polyhedron. z3 names an active set not yet covered, in exact
arithmetic, until it shows that none is left.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import z3

from spaces.numerics.arrays import Array
from spaces.numerics.clock import time_left, watch_clock
from vqep.studies.exact.affine import AffineProblem
from vqep.studies.exact.polyhedra import Hull, NotEnumerable, Vector, generators, primitive

MOST_ACTIVE_SETS = 300  # Each costs a double description, and the pieces are then merged in pairs.
_EFFORT = 8_000_000  # In z3's own units of work, which do not depend on the machine.
_LONGEST_TIMEOUT = 1e9  # In milliseconds. z3 takes an integer of 32 bits, so this stands for no limit.
_MILLISECONDS_PER_SECOND = 1e3

# At a numerical solution, a slack below this share of its terms is taken for zero. A wrong choice costs only
# time, since the active set is then tested exactly.
_ACTIVE_SLACK = Fraction(1, 10**9)


class _Pair(NamedTuple):
    """The rows of an inequality's slack and of its multiplier, one of which must be zero."""

    slack: Vector
    multiplier: Vector


class _Conditions(NamedTuple):
    """The conditions for one value of sum_j w_j s_j, as rows over (1, x, w, u).

    Attributes:
        equalities: the rows that must be zero.
        inequalities: the rows that must not be negative.
        pairs: the complementary rows. They are among the inequalities.
    """

    equalities: list[Vector]
    inequalities: list[Vector]
    pairs: list[_Pair]


def solution_hulls(problem: AffineProblem, guess: Callable[[], Array]) -> Iterator[Hull]:
    """Polyhedra whose union is the solution set. Raises `NotEnumerable` past the limits on the work.

    Args:
        guess: computes a numerical solution. Where there is at most one, its active set is tried first.
    """
    n = len(problem.M)
    if problem.at_most_one_solution:
        conditions = _conditions(problem, 1)
        only_solution = _solutions(conditions, _active_set_at(guess(), conditions.pairs), n)
        if only_solution is not None:
            yield only_solution
            return
    count = 0
    for sign in _possible_signs(problem.scales):
        conditions = _conditions(problem, sign)
        for active_set in _active_sets(conditions):
            count += 1
            if count > MOST_ACTIVE_SETS:
                raise NotEnumerable(f"more than {MOST_ACTIVE_SETS} active sets hold solutions")
            hull = _solutions(conditions, active_set, n)
            assert hull is not None  # z3 has found a solution with this active set.
            yield hull


def _possible_signs(scales: Sequence[Fraction]) -> list[int]:
    """The signs that sum_j w_j s_j can have for weights w >= 0 that are not all zero."""
    signs = []
    if min(scales) < 0:
        signs.append(-1)
    if min(scales) <= 0 <= max(scales):
        signs.append(0)
    if max(scales) > 0:
        signs.append(1)
    return signs


def _conditions(problem: AffineProblem, sign: int) -> _Conditions:
    """The conditions of the module's docstring, for sum_j w_j s_j = sign."""
    n = len(problem.M)
    k = len(problem.scales)
    constraints = problem.constraints
    first_weight = 1 + n
    first_multiplier = first_weight + k
    size = first_multiplier + len(constraints)

    def row(entries: Sequence[Fraction | int], start: int = 0) -> Vector:
        """The row that has these entries from position `start` on, and zeros elsewhere."""
        padded: list[Fraction | int] = [0] * size
        padded[start : start + len(entries)] = entries
        return primitive(padded)

    no_x = [0] * n
    equalities = [row([-sign, *no_x, *problem.scales])]
    if sign == 0:
        # Then w = 0 is not yet excluded, and the scale of (w, u) is still free. So let the weights sum to 1.
        equalities.append(row([-1, *no_x, *[1] * k]))
    # Stationarity has one equation for each variable.
    for i, matrix_row in enumerate(problem.M):
        on_x = [sign * entry for entry in matrix_row]
        on_weights = [offset[i] for offset in problem.offsets]
        on_multipliers = [constraint.normal[i] for constraint in constraints]
        equalities.append(row([0, *on_x, *on_weights, *on_multipliers]))

    # The leading 1 becomes the t >= 0 of the cone of vectors (t, t x), and the weights are not negative.
    inequalities = [row([1])]
    inequalities += [row([1], start=first_weight + j) for j in range(k)]
    pairs = []
    for i, constraint in enumerate(constraints):
        if constraint.equality:
            equalities.append(row(constraint.slack))
        else:
            pair = _Pair(row(constraint.slack), row([1], start=first_multiplier + i))
            pairs.append(pair)
            inequalities += [pair.slack, pair.multiplier]
    return _Conditions(equalities, inequalities, pairs)


def _solutions(conditions: _Conditions, active_set: list[Vector], n: int) -> Hull | None:
    """The x that meet the conditions with the rows of the active set zero, or None if there are none."""
    size = len(conditions.equalities[0])
    cone = generators(size, [*conditions.equalities, *active_set], conditions.inequalities)
    # Dropping w and u from the generators projects the cone onto (t, t x).
    projected = [primitive(vector[: 1 + n]) for vector in cone.as_rays()]
    has_a_point = any(vector[0] != 0 for vector in projected)
    if not has_a_point:
        return None
    return Hull.of(projected)


def _active_set_at(x: Array, pairs: list[_Pair]) -> list[Vector]:
    """The row of each pair that seems to be zero at the numerical solution x."""
    point = [Fraction(1), *(Fraction(entry) for entry in x.tolist())]
    active_set = []
    for pair in pairs:
        terms = [coefficient * entry for coefficient, entry in zip(pair.slack, point)]
        size = sum(abs(term) for term in terms) + max(abs(coefficient) for coefficient in pair.slack)
        if sum(terms) <= _ACTIVE_SLACK * size:
            active_set.append(pair.slack)
        else:
            active_set.append(pair.multiplier)
    return active_set


def _active_sets(conditions: _Conditions) -> Iterator[list[Vector]]:
    """Choices of one row from each pair to be zero, which between them cover every solution."""
    solver, is_zero = _solver(conditions)
    effort_spent = 0
    while True:
        # The extra millisecond lets the deadline pass before z3 gives up, so that the clock shows why it did.
        milliseconds = min(_MILLISECONDS_PER_SECOND * time_left() + 1, _LONGEST_TIMEOUT)
        # To z3 a limit of 0 means none.
        solver.set(rlimit=max(_EFFORT - effort_spent, 1), timeout=int(max(1, milliseconds)))
        verdict = solver.check()
        if verdict == z3.unsat:
            return
        if verdict == z3.unknown:
            watch_clock()
            raise NotEnumerable("there are too many active sets to enumerate")
        model = solver.model()
        effort_spent = solver.statistics().get_key_value("rlimit count")
        active_set = []
        for pair in conditions.pairs:
            if z3.is_true(model.eval(is_zero[pair.multiplier], model_completion=True)):
                active_set.append(pair.multiplier)
            else:
                active_set.append(pair.slack)
        yield active_set
        # The next solution must lie outside this polyhedron. The constant keeps an empty list well formed.
        solver.add(z3.Not(z3.And([z3.BoolVal(True, solver.ctx), *(is_zero[row] for row in active_set)])))


def _solver(conditions: _Conditions) -> tuple[z3.Solver, dict[Vector, z3.BoolRef]]:
    """A solver that holds the conditions, and for each inequality the statement that it is zero."""
    equalities, inequalities, pairs = conditions
    context = z3.Context()
    solver = z3.SimpleSolver(ctx=context)
    solver.set("arith.solver", 2)  # Its units of work follow the time taken; the default solver's do not.
    solver.set("ctrl_c", False)  # Else z3 takes Ctrl-C for itself.
    one = z3.RealVal(1, context)
    unknowns = [one, *(z3.Real(f"v{i}", context) for i in range(1, len(equalities[0])))]
    value = {row: _linear_form(row, unknowns) for row in [*equalities, *inequalities]}
    # These rows are never negative, so one inequality says that they are zero.
    is_zero = {row: value[row] <= 0 for row in inequalities}
    solver.add(*(value[row] == 0 for row in equalities), *(value[row] >= 0 for row in inequalities))
    solver.add(*(z3.Or(is_zero[pair.slack], is_zero[pair.multiplier]) for pair in pairs))
    return solver, is_zero


def _linear_form(row: Vector, unknowns: list[z3.ArithRef]) -> z3.ArithRef:
    """row @ unknowns. It starts from a zero of z3's, so that a row of zeros gives a term too."""
    terms = [0 * unknowns[0]]
    for entry, unknown in zip(row, unknowns):
        if entry != 0:
            terms.append(entry * unknown)
    return z3.Sum(terms)
