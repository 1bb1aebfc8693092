import numpy as np
import pytest
from scipy import sparse

import vqep
from tests.support.known import KNOWN, PUBLISHED, known
from tests.support.scaling import scaled


@pytest.mark.parametrize("factor", [1, 1e-8, 1e8])
@pytest.mark.parametrize("name", KNOWN)
def test_solutions_hold_and_other_points_fail_at_every_scale(name, factor):
    problem, solutions, others = known(name)
    problem = scaled(problem, factor)
    assert [x for x in solutions if not vqep.certify(problem, x).holds] == []
    assert solutions and others
    for x in others:
        certificate = vqep.certify(problem, x)
        assert not certificate.holds
        if problem.feasible_set(x).violation(np.array(x, float)) > 1e-9:
            assert certificate.infeasibility > 0
        else:
            assert certificate.infeasibility == 0
            assert problem.feasible_set(x).violation(certificate.witness) <= 1e-9
            assert problem.cone.contains_interior(-problem.value(x, certificate.witness))


def test_outside_problems_are_judged_and_solved():
    for name in PUBLISHED:
        problem, solutions, others = known(name)
        assert solutions and others, name
        assert all(vqep.certify(problem, x).holds for x in solutions), name
        assert not any(vqep.certify(problem, x).holds for x in others), name
        assert vqep.solve(problem).solved, name
    # A.8 is solved by all of (t, 1 - t, 3 t / 2) for t in [1/2, 2/3], of which KNOWN has only the ends.
    assert vqep.certify(known("Facchinei and Kanzow A.8")[0], [0.625, 0.375, 0.9375]).holds


@pytest.mark.parametrize("factors", [(1e8, 1), (1, 1e8), (1e-8, 1), (1e8, 1e-8)])
def test_the_scale_of_one_criterion_changes_no_verdict(factors):
    problem, solutions, others = known("Binh and Korn")
    verdicts = [vqep.certify(scaled(problem, np.array(factors)), x).holds for x in solutions + others]
    assert verdicts == [True] * len(solutions) + [False] * len(others)


@pytest.mark.parametrize("huge", ["1e12", "1e12*(x1 + 1)"])
def test_a_huge_component_held_by_a_bound_hides_no_error(huge):
    problem = vqep.define(operator=[huge, "x2 - 1"], lower=0)
    assert vqep.certify(problem, [0, 1]).holds
    assert vqep.certify(problem, [0, 1.001]).residual == pytest.approx(1e-3)


def test_the_weights_support_the_point():
    problem = known("Binh and Korn")[0]
    weights = vqep.certify(problem, [1.5, 1.5]).weights
    assert weights.sum() == pytest.approx(1)
    assert weights @ [8 * 1.5, 2 * (1.5 - 5)] == pytest.approx(0, abs=1e-9)


def test_infeasibility_is_the_distance_in_the_space():
    space = vqep.Hilbert([4, 1])
    problem = vqep.Problem(vqep.AffineOperator(np.eye(2)), vqep.Box(0, 1), space=space)
    assert vqep.certify(problem, [-1, 2]).infeasibility == pytest.approx(5**0.5)


@pytest.mark.parametrize("cost", ["-x1^2", "x1^3", "-x1^4", "x1^2 - 2*x1^6"])
def test_a_stationary_point_is_refuted(cost):
    problem = vqep.define(objectives=cost, lower=-1, upper=1)
    certificate = vqep.certify(problem, 0)
    assert (certificate.holds, certificate.convexity) == (False, "refuted")
    assert problem.value(0, certificate.witness) < 0


def test_convexity_is_assumed_of_a_callable_unless_it_is_declared():
    def f(x, y):
        return y @ y - x @ x

    box = vqep.Box([-1], 1)
    assert vqep.certify(vqep.Problem(f, box), 0).convexity == "assumed"
    assert (
        vqep.certify(vqep.Problem(vqep.CallableBifunction(f, convex=True), box), 0).convexity == "established"
    )


def test_a_wrong_gradient_certifies_nothing():
    f = vqep.CallableBifunction(lambda x, y: (y - 1) ** 2 - (x - 1) ** 2, lambda x, y: 2 * y, convex=True)
    problem = vqep.Problem(f, vqep.Box([-3], 3))
    assert [vqep.certify(problem, x).holds for x in (0, 1)] == [False, True]


def test_a_kink_and_a_pole_are_judged_by_the_function_and_not_by_one_slope():
    kinked = vqep.define(objectives="abs(x1 - 1) + x1/2", lower=-5, upper=5)
    assert [vqep.certify(kinked, x).holds for x in (1, 1.001, 0.999)] == [True, False, False]
    assert not vqep.certify(vqep.define(operator="1 - 1/x1", lower=1e-12), 1e-9).holds


def test_a_smooth_error_on_a_fine_mesh_is_seen():
    n = 10_000
    M = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) * n**2
    solution = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    problem = vqep.Problem(vqep.AffineOperator(M, -M @ solution), vqep.Box(-5, 5), space=vqep.L2((0, 1), n))
    assert vqep.certify(problem, solution).holds
    assert not vqep.certify(problem, 0.9 * solution).holds


@pytest.mark.parametrize(
    ("cone", "objectives", "inside", "outside"),
    [
        ("lorentz", ["dot(x, x)", "x1", "x2"], (0.3, 0.39), (0.3, 0.41)),
        ("lorentz", ["0*x1", "x2"], (0, 0), None),
        ("psd", ["dot(x, x) + x1", "x2", "dot(x, x) - x1"], (0.3, 0.39), (0.3, 0.41)),
    ],
)
def test_curved_cones(cone, objectives, inside, outside):
    # The first and the last are solved exactly on the disc of radius 1/2.
    problem = vqep.define(objectives=objectives, cone=cone, lower=-1, upper=1)
    certificate = vqep.certify(problem, inside)
    assert certificate.holds
    assert problem.cone.dual().contains(certificate.weights, 1e-8)
    if outside:
        assert problem.cone.contains_interior(-problem.value(outside, vqep.certify(problem, outside).witness))


def test_the_four_concepts():
    def concepts(problem, x):
        return [c for c in ("weak", "efficient", "strong", "dual") if vqep.certify(problem, x, concept=c)]

    corner = vqep.define(objectives=["x1", "x2"], lower=0, upper=1)
    assert concepts(corner, [0, 0]) == ["weak", "efficient", "strong", "dual"]
    assert concepts(corner, [0, 0.5]) == ["weak"]
    assert concepts(vqep.define(objectives=["x1", "-x1"], lower=0, upper=1), 0.5) == ["weak", "efficient"]
    assert concepts(vqep.define(operator="-x1", lower=-1, upper=1), 1) == ["weak", "efficient", "strong"]


@pytest.mark.parametrize(
    ("operator", "x"),
    [
        ([[1, 1], ["x1 - 3", "x2 + 1"], ["x1", "x2 - 2"]], [0, 0]),
        ([[-2, -1], ["x2 - x1", "x2 - x1 + 1"], ["x2 - x1 + 2", "x2 - x1 - 2"]], [-1, 0]),
    ],
)
def test_a_constant_criterion_beside_others(operator, x):
    problem = vqep.define(operator=operator, lower=-2, upper=2)
    certificate = vqep.certify(problem, x)
    assert certificate.holds
    assert certificate.weights @ problem.value(x, [0.3, 0.7]) == pytest.approx(0, abs=1e-6)


def test_a_set_of_one_point_between_two_balls():
    problem = vqep.define(objectives="x1", constraints=["norm(x - [0, 1]) <= 1", "norm(x + [0, 1]) <= 1"])
    assert vqep.certify(problem, [0, 0]).holds


def test_underflow_makes_no_solution_but_a_flat_field_does():
    assert not vqep.certify(vqep.define(operator="-exp(-x1)", lower=0), 1e6).holds
    assert vqep.certify(vqep.define(operator="-exp(-x1)", lower=0, upper=1e6), 1e6).holds
    assert vqep.certify(vqep.define(operator="-max(5 - x1, 0)^3", lower=0), 1e6).holds


@pytest.mark.parametrize(
    ("operator", "wrong"), [(["x1 + 1", "1e8*x1 - 1"], [0, 1]), (["x1", "log(x1)"], [1e-9, 1])]
)
def test_a_steep_dependence_on_one_coordinate_hides_no_error_in_another(operator, wrong):
    assert not vqep.certify(vqep.define(operator=operator, lower=0, upper=3), wrong).holds


def test_no_point_is_certified_where_f_is_undefined():
    problem = vqep.define(objectives=["x1", "1/x2^2"], lower=0, upper=1)
    assert [vqep.certify(problem, x).holds for x in ([0, 1], [0, 0])] == [True, False]
