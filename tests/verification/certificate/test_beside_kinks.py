"""Curvature beside a norm's kink is not taken for noise, which would excuse a slope that never ends."""

import numpy as np
import pytest

import vqep
from spaces.numerics.differences import noise_of


@pytest.mark.parametrize("excess", [1e-7, 1e-8, 1e-10])
@pytest.mark.parametrize("seed", range(5))
def test_the_kink_of_a_norm_is_a_solution_only_if_the_slope_lies_in_the_unit_ball(seed, excess):
    random = np.random.default_rng(seed)
    kink, direction = random.normal(size=(2, 2 + seed % 3))
    direction /= np.linalg.norm(direction)
    for length, is_solution in ((1 + excess, False), (1 - excess, True), (1, True)):
        problem = vqep.define(objectives="norm(x - a) - g@x", parameters={"a": kink, "g": length * direction})
        assert vqep.certify(problem, kink).holds == is_solution, length


def test_the_estimate_of_noise_sees_noise_but_not_curvature():
    random = np.random.default_rng(0)

    def function(x):
        return np.array([1e-6 / x[0], x[0] + 1e-9 * random.normal()])

    for _ in range(20):
        curved, noisy = noise_of(function, np.array([1e-6]), np.array([1e-9]))
        assert curved < 1e-11 and 1e-10 < noisy < 1e-7


@pytest.mark.parametrize("distance", [1e-7, 3e-7, 9e-7])
@pytest.mark.parametrize("seed", range(4))
def test_a_true_solution_just_beside_a_kink_is_certified(seed, distance):
    random = np.random.default_rng(seed)
    kink, direction = random.normal(size=(2, 3))
    direction /= np.linalg.norm(direction)
    data = {"a": kink, "b": kink + (1 + distance) * direction}
    problem = vqep.define(objectives="norm(x - a) + norm(x - b)^2/2", parameters=data)
    assert vqep.certify(problem, kink).holds and vqep.certify(problem, kink + distance * direction).holds
