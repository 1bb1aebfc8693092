"""The search for weights finds those of a planted solution, whatever else the problem holds."""

import numpy as np
import pytest

import vqep


@pytest.mark.parametrize("size", [1e6, 1e8, 1e10])
@pytest.mark.parametrize("seed", range(6))
def test_a_large_variable_on_its_bound_does_not_blur_the_weights(seed, size):
    random = np.random.default_rng(seed)
    a, b, slope = random.normal(size=(3, 2))
    c = random.dirichlet(np.full(3, 4))
    problem = vqep.define(
        objectives=["sum((x[1:2] - a)^2) + x3", "sum((x[1:2] - b)^2) + x3", "g@x[1:2] + x3"],
        parameters={"a": a, "b": b, "g": slope},
        lower=[-np.inf, -np.inf, size],
    )
    minimiser = (c[0] * a + c[1] * b - c[2] * slope / 2) / (c[0] + c[1])
    assert vqep.certify(problem, [*minimiser, size]).holds
    assert not vqep.certify(problem, [*minimiser, size + 1]).holds


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("kink", "faint"), [("abs(x1)", "-tanh(x2)"), ("max(2*x1, -x1)", "1/(1 + exp(x2))")])
def test_a_faint_slope_in_one_criterion_does_not_hide_the_minimiser_of_another(kink, faint, order):
    problem = vqep.define(objectives=[kink, f"(x1 - 1)^2 + {faint}"][::order], lower=[-5, 1])
    assert vqep.certify(problem, [0, 50]).holds
    assert not vqep.certify(problem, [-0.01, 50]).holds


@pytest.mark.parametrize("centre", [[-0.82, -0.87, 1.44], [1.1, 0.6, -0.9]])
def test_a_local_minimum_beside_a_deep_well_is_not_a_global_proper_solution(centre):
    # The values lie on a ray inside the cone, so the search for a weight ends with none that may move.
    g = "sum(x[1:3]^2) - 4.5/(1 + (norm(x[1:3] - c)/0.001)^2) + 10000*x4^2"
    problem = vqep.define(objectives=[f"2*({g})", g, "0"], n=4, parameters={"c": centre}, cone="lorentz")
    assert problem.value(np.zeros(4), [*centre, 0])[0] < 0
    certificate = vqep.certify(problem, np.zeros(4), concept="proper")
    assert not certificate.holds or certificate.scope == "local"
