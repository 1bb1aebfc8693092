"""No witness is hidden or invented by an unrelated variable, by the basis of the cone, or by weights."""

import numpy as np
import pytest
from scipy.optimize import brentq

import vqep

# Its least value is at 1, and it has a local minimum about every unit from there.
WAVES = "sum((x[1:2] - 1)^2/20 - cos(2*pi*(x[1:2] - 1)))"
NEXT_MINIMUM = 1 + brentq(lambda u: u / 10 + 2 * np.pi * np.sin(2 * np.pi * u), 0.8, 1.2, xtol=1e-15)

# A term in x3 and x4, their bounds, further constraints, and the place where the term is least.
UNRELATED = {
    "cost on a bound": ("1e8*x3 + x4^2", [0, -1], [5, 1], [], [0, 0]),
    "cost near a bound": ("1e8*x3 + x4^2", [0, -1], [5, 1], [], [1e-7, 0]),
    "cost on an upper bound": ("-1e8*x3 + x4^2", [0, -1], [1, 1], [], [1, 0]),
    "cost on a row": ("1e8*(x3 + x4) + (x3 - x4)^2", [-1, -1], [1, 1], ["y3 + y4 >= 0"], [0, 0]),
    "cost on a kink": ("1e8*abs(x3) + x4^2", [-1, -1], [1, 1], [], [0, 0]),
    "large": ("(x3 - 1e8)^2 + x4^2", [-np.inf, -1], [np.inf, 1], [], [1e8, 0]),
    "stiff": ("1e8*x3^2 + x4^2", [-1e12, -1], [1e12, 1], [], [0, 0]),
    "slack row": ("1e8*x3 + x4^2", [0, -1e12], [1e12, 1e12], ["sum(y) <= 1e12"], [0, 0]),
    "missed row": ("x3^2 + x4^2", [-1, -1], [1, 1], ["y3 + y4 == 1"], [0.5, 0.5 + 1e-8]),
}


def beside(name, objectives, lower=-5, upper=5, **keys):
    """The problem in x1 and x2 with an unrelated part as U, and that part's solution."""
    term, low, high, constraints, rest = UNRELATED[name]
    if constraints:
        keys["constraints"] = constraints
    objectives = [g.replace("U", f"({term})") for g in objectives]
    bounds = {"lower": [lower, lower, *low], "upper": [upper, upper, *high]}
    return vqep.define(objectives=objectives, **bounds, **keys), rest


@pytest.mark.parametrize("name", UNRELATED)
@pytest.mark.parametrize("concept", ["weak", "strong"])
def test_an_unrelated_variable_neither_hides_a_witness_nor_invents_one(name, concept):
    problem, rest = beside(name, [f"{WAVES} + U"])
    local = vqep.certify(problem, [NEXT_MINIMUM, 1, *rest], concept=concept)
    assert not local.holds and local.convexity == "refuted"
    best = vqep.certify(problem, [1, 1, *rest], concept=concept)
    assert best.holds and best.scope == "global"


@pytest.mark.parametrize("name", UNRELATED)
@pytest.mark.parametrize("concept", ["weak", "efficient", "proper"])
def test_nor_does_it_under_two_criteria(name, concept):
    problem, rest = beside(name, [f"{WAVES} + U", f"2*{WAVES} + U"])
    assert not vqep.certify(problem, [NEXT_MINIMUM, 1, *rest], concept=concept).holds


@pytest.mark.parametrize(("cost", "size"), [(0, 0), (1e8, 0), (0, 1e8), (1e8, 1e8)])
def test_nor_does_it_hide_a_witness_of_a_callable(cost, size):
    def G(x):
        well = np.exp(-((x[0] - 1.5) ** 2) - (x[1] + 1.5) ** 2)
        return np.tanh(4 * x[:2] @ x[:2]) * (1 - 2 * well) + cost * x[2] + (x[3] - size) ** 2

    domain = vqep.Box([-3, -3, 0, -1e12], [3, 3, 1, 1e12])
    problem = vqep.Problem(lambda x, y: G(y) - G(x), domain)
    certificate = vqep.certify(problem, [0, 0, 0, size])
    assert certificate.convexity == "refuted" and G(certificate.witness) < 0


def test_the_slack_of_a_row_makes_no_witness_of_a_tied_minimum():
    problem = vqep.define(
        objectives="(x1^2 - 1)^2 - sum(x[2:30])", n=30, lower=-2, upper=2, constraints="sum(y[2:30]) <= 0"
    )
    assert vqep.certify(problem, np.r_[1, np.full(29, -1e-7)]).holds


@pytest.mark.parametrize("name", UNRELATED)
@pytest.mark.parametrize("objectives", [["x1 + U", "x2^2 - x1"], ["x1", "x2^2 - x1 + U"]])
def test_an_unrelated_variable_hides_no_dominating_point(name, objectives):
    problem, rest = beside(name, objectives, lower=0)
    assert not vqep.certify(problem, [0, 1, *rest], concept="efficient").holds
    assert vqep.certify(problem, [0, 0, *rest], concept="efficient").holds


@pytest.mark.parametrize("seed", range(12))
def test_a_gain_along_an_edge_of_the_cone_refutes_efficiency(seed):
    random = np.random.default_rng(seed)
    m = 2 + seed % 3
    generators = np.eye(m) + random.uniform(-0.3, 0.3, (m, m))
    # The first variable gains along one edge, and the second loses along another.
    L = np.c_[-generators[0], generators[1]] * 10.0 ** random.integers(-3, 4)
    problem = vqep.define(
        objectives=[f"L[{j + 1}]@x" for j in range(m)],
        parameters={"L": L},
        cone={"generators": generators.tolist()},
        n=2,
        lower=0,
        upper=1,
    )
    assert not vqep.certify(problem, [0, 0], concept="efficient").holds
    result = vqep.solve(problem, [0, 0], concept="efficient")
    assert result.solved and result.x == pytest.approx([1, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("tail", "far"), [("1/x2", 2e6), ("1/x2", 1e20), ("exp(-x2)", 60), ("-tanh(x2)", 50)]
)
def test_a_gain_below_the_rounding_of_the_values_refutes_efficiency(tail, far):
    problem = vqep.define(objectives=["x1^2", f"(x1 - 1)^2 + {tail}"], lower=[-5, 1])
    assert vqep.certify(problem, [0, far]).holds
    assert not vqep.certify(problem, [0, far], concept="efficient").holds


@pytest.mark.parametrize("name", ["cost on a bound", "large", "stiff"])
def test_an_unrelated_variable_does_not_move_the_margin_of_a_proper_solution(name):
    problem, rest = beside(name, ["x1^2 + x2^2 + U", "(x1 - 1)^2 + x2^2"])
    assert not vqep.certify(problem, [0, 0, *rest], concept="proper").holds
    assert vqep.certify(problem, [0.5, 0, *rest], concept="proper").holds


@pytest.mark.parametrize(("offset", "factor"), [(0, 1e5), (1e6, 1), (1e6, 1e5)])
@pytest.mark.parametrize("seed", range(3))
def test_a_loss_that_cancellation_hides_is_no_tie(seed, offset, factor):
    generators = np.eye(2) + np.random.default_rng(seed).uniform(-0.3, 0.3, (2, 2)).round(2)
    # In the basis of C+, (0.3, 0.7) minimises the first criterion, and the second among those that do.
    second = f"{offset} + {factor}*((x1 - 1)^2 + (x2 - 0.7)^4)"
    objectives = [f"({a})*(x1 - 0.3)^2 + ({b})*({second})" for a, b in generators.T]
    problem = vqep.define(objectives=objectives, cone={"generators": generators.tolist()}, lower=-9, upper=9)
    assert vqep.certify(problem, [0.3, 0.7], concept="efficient").holds


CONCAVE_FRONT = {"objectives": ["x1", "1 - x1^2"], "lower": 0, "upper": 2}


@pytest.mark.parametrize("concept", ["weak", "efficient", "proper"])
@pytest.mark.parametrize("first", [1, 1.5, 3])
def test_given_weights_are_minimised_and_not_only_made_stationary(first, concept):
    result = vqep.solve(vqep.define(**CONCAVE_FRONT), first / 2, weights=[first, 1], concept=concept)
    assert result.solved and result.x == pytest.approx(2 if first < 2 else 0)


@pytest.mark.parametrize("method", ["newton", "extragradient"])
def test_a_named_method_is_not_solved_at_the_maximum_under_its_weights(method):
    problem = vqep.define(**CONCAVE_FRONT)
    result = vqep.solve(problem, 1, method, weights=[2, 1])
    assert result.status == "stationary" and "given weights" in result.message
    assert problem.value(result.x, result.certificate.witness) @ [2, 1] < 0


def test_a_solution_under_other_weights_is_not_solved():
    problem = vqep.define(objectives=["x1^2", "(x1 - 1)^2"])
    result = vqep.solve(problem, 0.1, "extragradient", weights=[1, 1], max_iter=0)
    assert vqep.certify(problem, result.x).holds and not result.solved
