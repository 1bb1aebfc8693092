"""Kinks of norms inside smooth functions. The chain rule gives each answer."""

import numpy as np
import pytest
from numpy.linalg import norm

import vqep

# Each function of the norm N, and its slope in N at N = 0 and x = z.
OUTER = {"exp(N)": 1, "(2 + N)^2": 4, "sqrt(4 + N)": 0.25, "N + exp(2*N)": 3, "exp(N + x1 - z[1]) - x1": 1}
# Each norm, and the exponent of its dual.
NORMS = {"norm(A@x - g)": 2, "norm(A@x - g, 1)": np.inf, "norm(A@x - g, 3)": 1.5, "norm(A@x - g, inf)": 1}


@pytest.mark.parametrize("outer", OUTER)
@pytest.mark.parametrize("inner", NORMS)
def test_a_point_on_an_inner_kink_holds_exactly_if_a_subgradient_balances(outer, inner):
    rng = np.random.default_rng(len(outer) + len(inner))
    A = rng.normal(size=(2, 3))
    z = rng.normal(size=3)
    u = rng.normal(size=2)
    extreme = OUTER[outer] * u / norm(u, NORMS[inner]) @ A
    objective = outer.replace("N", inner) + " + sum((x - z)^2) - dot(q, x)"
    for length in (0.9, 1.01):
        problem = vqep.define(
            objectives=objective, parameters={"A": A, "g": A @ z, "z": z, "q": length * extreme}
        )
        assert vqep.certify(problem, z + 1e-9 * rng.normal(size=3)).holds == (length < 1)
        assert not vqep.certify(problem, z + 1e-4 * np.cross(*A) / norm(np.cross(*A))).holds


@pytest.mark.parametrize("outer", ["log(N)", "-1/N", "exp(-N)", "min(N, 0) + x1", "N^1.5 + x1"])
def test_an_outer_function_that_is_singular_or_does_not_rise_makes_no_solution(outer):
    problem = vqep.define(objectives=outer.replace("N", "norm([x1 + x2, x1 - 2*x2])"), lower=-1, upper=1)
    assert not vqep.certify(problem, [1e-9, 2e-9]).holds
