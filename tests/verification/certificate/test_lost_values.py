"""No point is certified where the field has lost its value: at an edge of its domain, or by cancellation."""

import numpy as np
import pytest

import vqep


@pytest.mark.parametrize("gap", [0, 1e-30, 1e-14, 1e-9])
@pytest.mark.parametrize("root", ["x1^(1/3) + 1", "sqrt(x1) + 1e-4", "1/sqrt(x1)", "x1^0.1 + 0.01"])
def test_an_edge_inside_the_set_is_not_stationary(root, gap):
    inside = vqep.define(operator=[root, "x2 - 1"], lower=-8, upper=8)
    assert not vqep.certify(inside, [gap, 1]).holds
    along_a_row = vqep.define(operator=[root, "0*x2"], constraints="y1 + y2 == 1")
    assert not vqep.certify(along_a_row, [gap, 1 - gap]).holds


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-9])
def test_an_edge_of_a_callable_is_not_stationary(gap):
    problem = vqep.Problem(vqep.Operator(lambda x: np.sqrt(x - 2) + 1e-4), vqep.Box(0, 5))
    assert not vqep.certify(problem, [2 + gap, 2 + gap]).holds


@pytest.mark.parametrize(
    ("keys", "x"),
    [
        ({"operator": "sqrt(x1)"}, [0]),
        ({"operator": "sqrt(x1)"}, [1e-14]),
        ({"operator": "sqrt(x1^2 - 2)"}, [2**0.5 + 1e-13]),
        ({"operator": "log(x1) + 20"}, [5e-9]),
        ({"operator": "x1^(1/3) + 1", "lower": 0}, [1e-12]),
        ({"operator": ["sqrt(x1 + x2) + 1", "1"], "constraints": "y1 + y2 >= 0"}, [1, -1]),
        ({"operator": ["x1^1.5 + 1", "1"], "lower": [-1, 0], "constraints": "y1 == y2"}, [1e-9, 1e-9]),
    ],
)
def test_a_solution_at_an_edge_is_certified(keys, x):
    assert vqep.certify(vqep.define(**keys), x).holds


@pytest.mark.parametrize(
    "operator",
    [
        "1/(1 + exp(-3*x1)) - 1",
        "tanh(x1) - 1",
        "x1/sqrt(1 + x1^2) - 1",
        "log(1 + exp(-x1))",
        lambda x: 1 / (1 + np.exp(-3 * x)) - 1,
        lambda x: (np.tanh(x) - 1) / (1 + x),
        lambda x: x / np.sqrt(1 + x**2) - 1,
    ],
)
def test_an_operator_that_only_tends_to_zero_has_no_solution(operator):
    if callable(operator):
        problem = vqep.Problem(vqep.Operator(operator), space=vqep.Euclidean(1))
    else:
        problem = vqep.define(operator=operator)
    places = [10, 12, 19, 36, 50, 100, 200, 240, 247, 730, 1e3, 7e7, 1e8, 1e9]
    assert [x for x in places if vqep.certify(problem, [x]).holds] == []


def test_a_callable_that_truly_ends_is_told_from_one_that_cancels():
    def ends(x):
        return np.array([-(max(5 - x[0], 0) ** 3), -float(x[1] < 2)])

    def cancels_first(x):
        return np.array([-(max(5 - x[0], 0) ** 3), np.tanh(x[1]) - 1])

    assert vqep.certify(vqep.Problem(vqep.Operator(ends)), [6, 100]).holds
    assert not vqep.certify(vqep.Problem(vqep.Operator(cancels_first)), [6, 100]).holds


def test_a_value_that_is_partly_lost_is_computed_with_more_digits():
    # Floating point keeps only the last term, whose root is 25. The true one is where 2 exp(-2 x) equals it.
    problem = vqep.define(operator="tanh(x1) - 1 + 1e-20*(x1 - 25)")
    root = 25.0
    for _ in range(20):
        root = 25 + 2e20 * np.exp(-2 * root)
    assert not vqep.certify(problem, 25).holds
    assert vqep.certify(problem, root).holds


@pytest.mark.parametrize("exponent", [36, 40, 44])
def test_a_root_far_out_on_a_saturating_curve_is_located(exponent):
    level = 2.0**-exponent
    problem = vqep.define(operator="1/(1 + exp(-x1)) - a", parameters={"a": 1 - level})
    root = np.log((1 - level) / level)
    assert vqep.certify(problem, root + 3e-7).holds
    assert not vqep.certify(problem, root + 1e-5).holds


@pytest.mark.parametrize("x", [20, 50, 400])
def test_a_lost_value_is_found_beside_a_norm_and_in_a_further_condition(x):
    at_kink = vqep.define(objectives="log(1 + exp(x1)) - x1 + abs(x2)")
    assert not vqep.certify(at_kink, [x, 0]).holds
    off_kink = vqep.define(objectives="log(1 + exp(x1)) - x1 + abs(x2 - 1) + x2^2")
    assert not vqep.certify(off_kink, [x, 0.5]).holds
    drifting = vqep.define(operator="0*x1", fixed_point=["x1 + 1 - tanh(x1)"])
    assert not vqep.certify(drifting, x).holds
