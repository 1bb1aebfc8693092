"""A symbolic generator's distances and its test of convexity hold at every scale."""

import numpy as np
import pytest
import sympy

import vqep

t, x1, x2 = sympy.symbols("t x1 x2")


def test_distances_between_tiny_points_keep_their_digits():
    entropy = vqep.SymbolicGenerator(vqep.Euclidean(1), t * sympy.log(t))
    for y, x in [(1e-8, 1e-12), (1e-12, 1e-8), (1e-30, 1e-90), (3e-9, 1e-9)]:
        assert entropy.distance([y], [x]) == pytest.approx(y * np.log(y / x) - y + x, rel=1e-9, abs=0)


def test_a_large_entry_at_rest_does_not_spoil_a_distance():
    entropy = vqep.SymbolicGenerator(vqep.Euclidean(2), t * sympy.log(t))
    expected = 1e-8 * np.log(1e4) - 1e-8 + 1e-12
    assert entropy.distance([1e-8, 1e8], [1e-12, 1e8]) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "expression", [-(t**2), -(t**4), -sympy.exp(t), 1e12 - t**2, x1 * x2, -(x1**2) - x2**2]
)
def test_an_expression_that_is_nowhere_convex_is_refused(expression):
    with pytest.raises(vqep.InputError, match="convex"):
        vqep.SymbolicGenerator(vqep.Euclidean(2), expression)


def test_a_constant_does_not_widen_the_domain():
    assert vqep.SymbolicGenerator(vqep.Euclidean(1), t**3 + 1e12).ends == (0, np.inf)
