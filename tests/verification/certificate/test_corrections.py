"""The residual is the length of Newton's correction, so no short step hides a long way."""

import numpy as np
import pytest
from scipy import sparse

import vqep


@pytest.mark.parametrize("seed", range(8))
def test_the_residual_near_a_regular_solution_is_the_distance_to_it(seed):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.normal(size=(6, 6)))[0]
    M, x = basis * np.geomspace(1e-7, 1, 6) @ basis.T, random.normal(size=6)
    problem = vqep.Problem(vqep.AffineOperator(M, -M @ x))
    assert vqep.certify(problem, x + 5e-7 * basis[:, 2]).residual == pytest.approx(5e-7, rel=0.05)
    assert not vqep.certify(problem, x + 1e-4 * basis[:, 0]).holds


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_block_the_correction_in_turn_do_not_shorten_it(seed):
    random, n = np.random.default_rng(seed), 7
    basis = np.linalg.qr(random.normal(size=(n, n)))[0]
    M, x = basis * np.r_[np.full(5, 1e-8), 1, 1] @ basis.T, random.normal(size=n)
    A = random.normal(size=(4, 5)) @ basis[:, :5].T
    way = np.linalg.svd(np.r_[A, basis[:, 5:].T])[2][-1]
    # The solution is 0.1 along the way that all rows allow. The free minimiser lies beyond each of them.
    q = -M @ (x + 0.1 * way) - 1e-8 * A.sum(axis=0)
    problem = vqep.Problem(vqep.AffineOperator(M, q), vqep.Polyhedron(A, A @ x + 1e-8 * random.random(4)))
    assert not vqep.certify(problem, x).holds


def test_a_set_that_moves_almost_with_x():
    problem = vqep.define(operator="-1", n=1, constraints="y1 <= 0.99999*x1 + 0.00002")
    assert vqep.certify(problem, 2).holds and not vqep.certify(problem, 1.99).holds


@pytest.mark.parametrize("seed", range(4))
def test_flows_split_by_origin_are_a_continuum_of_solutions(seed):
    """Two groups share parallel links, whose costs depend on the total alone."""
    random, k = np.random.default_rng(seed), 40
    flows = random.uniform(1e2, 1e4, (2, k)) * (random.random((2, k)) < 0.7)
    total, free = flows.sum(axis=0), random.uniform(1, 5, k)
    steep = np.where(total > 0, (9 - free) / np.maximum(total, 1) ** 4, 1e-16)
    parameters = {
        "S": sparse.hstack([sparse.eye_array(k)] * 2).toarray(),
        "a": free + 9 * (total == 0),
        "c": steep,
    }
    parameters |= {"E": np.kron(np.eye(2), np.ones(k)), "d": flows.sum(axis=1)}
    problem = vqep.define(
        objectives="sum(a*(S@x) + c*(S@x)^5/5)", lower=0, constraints="E@y == d", parameters=parameters
    )
    assert vqep.certify(problem, flows.ravel()).holds
    used = np.flatnonzero(flows[0])
    flows[0, used[:2]] += [1e-3, -1e-3]
    assert not vqep.certify(problem, flows.ravel()).holds


@pytest.mark.parametrize("formula", ["max(0, x1)", "min(0, x1)", "max(0, 3*x1) + max(0, x1)^2"])
def test_a_field_that_is_flat_on_one_side(formula):
    problem, side = vqep.define(operator=formula), -1 if "min" in formula else 1
    assert all(vqep.certify(problem, side * x).holds for x in (1e-7, 1e-10, 0, -5))
    assert not vqep.certify(problem, side * 1e-4).holds
    assert vqep.solve(problem, 2 * side).solved


@pytest.mark.parametrize(
    ("keys", "x"),
    [
        ({"operator": "tanh(2*x1) - 1"}, 15),
        ({"operator": "1/(1 + exp(-x1)) - 1"}, 60),
        ({"objectives": "sqrt(x1^2 + 3) - x1"}, 1e9),
        ({"objectives": "log(1 + exp(x1)) - x1"}, 45),
        ({"objectives": "exp(-x1)"}, 900),
    ],
)
def test_a_slope_that_is_zero_only_in_floating_point(keys, x):
    assert not vqep.certify(vqep.define(**keys), x).holds


@pytest.mark.parametrize("seed", range(8))
def test_a_weight_of_rank_one_in_the_semidefinite_cone(seed):
    random, cone = np.random.default_rng(seed), vqep.PSDCone(2)
    c = cone.support(random.normal(size=cone.m))
    x, slopes = random.normal(size=4), random.normal(size=(cone.m, 4))
    slopes -= np.outer(cone.e, c @ slopes) / (c @ cone.e)
    f = [vqep.AffineOperator(e * np.eye(4), s - e * x) for e, s in zip(cone.e, slopes)]
    assert vqep.certify(vqep.Problem(f, cone=cone), x).holds


@pytest.mark.parametrize("far", [1e6, 1e9, 1e11, 1e13, 4e15, 1e19])
def test_rounding_far_along_a_ray_of_descent_hides_nothing(far):
    M = np.array([[5.0, -2, -3], [-2, 4, -2], [-3, -2, 5]])
    q = np.array([-0.7, 0.2, -0.4])
    problem = vqep.Problem(vqep.AffineOperator(M, q), vqep.Box(0, np.inf))
    assert not vqep.certify(problem, far - np.linalg.pinv(M) @ q).holds
    assert vqep.certify(vqep.Problem(vqep.AffineOperator(np.eye(3), np.full(3, -far))), [far] * 3).holds


@pytest.mark.parametrize("seed", range(8))
def test_kinks_hidden_in_a_callable_are_judged_on_them_and_along_them(seed):
    random = np.random.default_rng(seed)
    D, x, shares = random.normal(size=(2, 3)), random.normal(size=3), random.uniform(-0.9, 0.9, 2)

    def cost(y):
        return (y - x) @ ((y - x) / 2 - shares @ D) + np.abs(D @ (y - x)).sum()

    f = vqep.CallableBifunction(lambda x, y: cost(y) - cost(x), convex=True)
    problem, along = vqep.Problem(f, space=vqep.Euclidean(3)), np.cross(*D)
    assert vqep.certify(problem, x).holds
    assert not vqep.certify(problem, x + 1e-4 * along / np.linalg.norm(along)).holds
