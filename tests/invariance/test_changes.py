"""No verdict depends on what does not matter: each planted problem keeps its known answers under each change.

One round pairs every change with every kind of set, while the shapes, cones and concepts take turns. A whole
round takes several minutes, so the suite gives each function only a sample of round 0. For whole rounds, with
fresh problems and other combinations, give the first round and the number of rounds:

    VQEP_ROUNDS=100,5 pytest tests/invariance
"""

import os
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest

import vqep
from tests.invariance.changes import CHANGES
from tests.invariance.orders import ORDERS
from tests.invariance.planted import CONCEPTS, SHAPES
from tests.invariance.sets import SETS

WHOLE_ROUNDS = "VQEP_ROUNDS" in os.environ
FIRST_ROUND, ROUND_COUNT = map(int, os.environ.get("VQEP_ROUNDS", "0,1").split(","))
CONCEPTS_PER_CASE = 2
ACCURACY = 1e-4  # A hundred times the tolerance, which leaves room for a certificate by a prox step.
TIME_LIMIT = 60  # It only ends a run that has gone wrong.

# The suite's sample goes without these cases, and whole rounds include them. Each takes many seconds.
TOO_SLOW = {
    "0-huge_bounds-curved-trade_off-lorentz",
    "0-slack_further_condition-written_in_cvxpy-edge-lorentz",
    "0-huge_bounds-spectraplex-game-semidefinite",
    "0-slack_moving_constraint-box-wells-lorentz",
    "0-mixed_criteria-moving-kinks-polyhedral",
    "0-costly_variable-spectraplex-kinks-lorentz",
    "0-rescaled_variable-written_in_cvxpy-kinks-orthant",
}


class Case(NamedTuple):
    seed: tuple[int, int, int]
    change: object
    draw_set: object
    shape: object
    draw_order: object

    def __str__(self):
        return "-".join([str(self.seed[0]), *(part.__name__ for part in self[1:])])

    def planted(self):
        random = np.random.default_rng(self.seed)
        return self.change(self.shape(random, self.draw_order(random), self.draw_set), random)

    def concepts(self):
        """All of them, in this case's own order."""
        return np.random.default_rng(self.seed).permutation(CONCEPTS).tolist()


def cases_of(round_):
    cases = []
    for (i, change), (j, draw_set) in product(enumerate(CHANGES), enumerate(SETS)):
        shape = SHAPES[(i + j + round_) % len(SHAPES)]
        draw_order = ORDERS[(i + j // 2 + round_) % len(ORDERS)]
        cases.append(Case((round_, i, j), change, draw_set, shape, draw_order))
    return cases


CASES = [case for round_ in range(FIRST_ROUND, FIRST_ROUND + ROUND_COUNT) for case in cases_of(round_)]
# Fronts and gap functions take no further conditions, and a front needs objectives over a fixed set.
PLAIN_CASES = [case for case in CASES if not case.planted().further]


def has_front(planted):
    return planted.form == "objectives" and not any(planted.set.moving) and not planted.slack_constraints


def for_each_of(cases, shifts):
    """Run a test on these cases. The suite takes one for each change and shift, with the sets in turn."""
    chosen = cases
    if not WHOLE_ROUNDS:
        chosen = []
        for (index, change), shift in product(enumerate(CHANGES), shifts):
            changed = [case for case in cases if case.change is change]
            if changed:
                chosen.append(changed[(index + shift) % len(changed)])
        chosen = [case for case in chosen if str(case) not in TOO_SLOW]
    return pytest.mark.parametrize("case", chosen, ids=str)


def test_a_round_holds_every_pair_of_a_change_a_set_a_shape_and_a_cone():
    kinds = {"change": CHANGES, "draw_set": SETS, "shape": SHAPES, "draw_order": ORDERS}
    for first, second in combinations(kinds, 2):
        pairs = {(getattr(case, first), getattr(case, second)) for case in cases_of(0)}
        assert pairs == set(product(kinds[first], kinds[second]))


@for_each_of(CASES, shifts=[0, 3])
def test_certify(case):
    planted = case.planted()
    problem = planted.problem()
    s = planted.set.point
    wrong = []
    for concept in case.concepts()[:CONCEPTS_PER_CASE]:
        low, high = planted.solutions.get(concept, (np.inf, -np.inf))
        trials = [(s, t, low <= t <= high) for t in planted.trials]
        # These are feasible but not stationary, and infeasible.
        trials.append((s + planted.set.inward / 16, planted.trials[0], False))
        trials.append((s + planted.set.normal / 16, planted.trials[0], False))
        for z, t, is_solution in trials:
            certificate = vqep.certify(problem, planted.point(z, t), concept=concept)
            if certificate.holds != is_solution:
                wrong.append(f"{concept} at {planted.point(z, t)}: {certificate.reason}")
    assert not wrong, "\n".join(wrong)


@for_each_of(CASES, shifts=[1])
def test_solve(case):
    planted = case.planted()
    concept = next(concept for concept in case.concepts() if concept in planted.solutions)
    start = planted.point(planted.set.point + planted.set.inward / 2, planted.trials[-1])
    result = vqep.solve(planted.problem(), start, concept=concept, time_limit=TIME_LIMIT)
    assert result.solved, f"{concept}: {result.message}"
    assert planted.error(result.x, concept).max() <= ACCURACY, f"{concept} at {result.x}: {result.message}"


@for_each_of(PLAIN_CASES, shifts=[2])
def test_gap_function(case):
    planted = case.planted()
    problem = planted.problem()
    s = planted.set.point
    assert vqep.gap_function(problem, planted.point(s, planted.trials[0])) == pytest.approx(0, abs=ACCURACY)
    z = s + planted.set.inward / 2
    t = planted.trials[-1]
    gap = vqep.gap_function(problem, planted.point(z, t))
    if planted.form == "bifunction":
        # A tangent lies below a convex function, so it promises at least as much.
        assert gap >= planted.gap(z, t) - ACCURACY > 0
    else:
        assert gap == pytest.approx(planted.gap(z, t), rel=ACCURACY, abs=ACCURACY)


@for_each_of([case for case in PLAIN_CASES if has_front(case.planted())], shifts=[0])
def test_pareto_front(case):
    planted = case.planted()
    order = planted.order
    found = vqep.pareto_front(planted.problem(), points=4, time_limit=TIME_LIMIT)
    assert len(found), found.message
    assert max(planted.error(x, "efficient").max() for x in found.points) <= ACCURACY, found.points
    if not planted.convex:
        assert found.gap is None
        return
    assert np.isfinite(found.gap), found.message
    if case.shape.__name__ == "linear" and planted.set.is_polyhedron and order.cone.vertices is not None:
        assert found.gap == 0 and len(found) == 2, found.message

    # The guarantee: under no weight does an attainable value beat the front by more than the gap.
    values = np.array([planted.values(*planted.z_and_t(x)) for x in found.points])
    random = np.random.default_rng(case.seed)
    for first, second in random.choice(order.duals, (12, 2)):
        weights = first + random.random() * second
        weights /= weights @ order.cone.e
        least = planted.least(lambda t, c=weights: c @ planted.values(planted.set.point, t))
        assert (values @ weights).min() - least <= found.gap + ACCURACY, found.message
