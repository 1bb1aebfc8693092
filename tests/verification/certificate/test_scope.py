"""Verdicts beyond stationarity: their scope, the search for witnesses, efficiency, and the multipliers."""

import pickle

import numpy as np
import pytest

import vqep
from vqep.cli import main


def dip(variable, at, width):
    """Least at 0 nearby, but lower in a narrow dip elsewhere."""
    return f"{variable}^2 - {2 * at**2 + 1}*exp(-(({variable} - {at})/{width})^2)"


@pytest.mark.parametrize(("at", "width"), [(2.3, 0.1), (-3.7, 0.003), (1.1, 1e-5)])
def test_branch_and_bound_finds_a_narrow_dip_of_one_player(at, width):
    players = [{"variables": [f"x{i}"], "cost": f"x{i}^2 + x{i}*x{i % 5 + 1}/4"} for i in range(1, 6)]
    players[3]["cost"] = dip("x4", at, width)
    problem = vqep.define(players=players, lower=-4, upper=4)
    certificate = vqep.certify(problem, np.zeros(5))
    assert not certificate.holds and certificate.witness[3] == pytest.approx(at, abs=width)
    result = vqep.solve(problem, np.zeros(5))
    assert result.solved and result.x[3] == pytest.approx(at, abs=width)


@pytest.mark.parametrize("at", [2.3, -3.7, 0.9])
def test_a_callable_is_scanned_along_each_axis(at):
    def cost(x):
        return x @ x - (2 * at**2 + 1) * np.exp(-(((x[2] - at) / 0.03) ** 2))

    problem = vqep.Problem(lambda x, y: cost(y) - cost(x), vqep.Box(-4, 4), space=vqep.Euclidean(4))
    certificate = vqep.certify(problem, np.zeros(4))
    assert not certificate.holds and cost(certificate.witness) < cost(np.zeros(4))


def test_a_point_that_is_dominated_far_away_is_no_solution():
    second = "1 - x1 + x2^2 - 3*exp(-((x2 - 1.5)/0.01)^2)"
    problem = vqep.define(objectives=["x1", second], lower=[0, -2], upper=[1, 2])
    certificate = vqep.certify(problem, [0.5, 0])
    assert not certificate.holds and (problem.value([0.5, 0], certificate.witness) < 0).all()


@pytest.mark.parametrize(
    ("keys", "x"),
    [
        ({"objectives": "(x1 - 1)^2 + exp(x2) - x2"}, [1, 0]),
        ({"objectives": "x1^2 - cos(5*x1) + sin(x2)^2", "lower": -1, "upper": 2}, [0, 0]),
        ({"objectives": "-x1*x2", "lower": 0, "constraints": "y1 + 2*y2 <= 4"}, [2, 1]),
    ],
)
def test_convexity_or_a_finished_search_gives_a_global_verdict(keys, x):
    problem = vqep.define(**keys)
    assert vqep.certify(problem, x).scope == "global"
    result = vqep.solve(problem, x, scope="global")
    assert result.solved and result.message.startswith("Solved")


def test_a_verdict_on_a_black_box_is_local():
    problem = vqep.Problem(lambda x, y: np.cos(y[0]) - np.cos(x[0]), vqep.Box(0, 5), space=vqep.Euclidean(1))
    result, strict = vqep.solve(problem, 2), vqep.solve(problem, 2, scope="global")
    assert (
        result.solved and result.certificate.scope == "local" and result.message.startswith("Locally solved")
    )
    assert strict.status == "stationary" and strict.x == pytest.approx(np.pi, abs=1e-5)
    with pytest.raises(vqep.InputError, match="global"):
        vqep.solve(problem, scope="globl")


def test_the_command_takes_a_scope(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text('objectives = "sum(x^2) + sin(sum(x))^2 - cos(x1 - x2)"\nn = 120\nx0 = 0\n')
    assert main(["solve", str(path)]) == 0
    assert main(["solve", str(path), "--scope", "global"]) == 1


@pytest.mark.parametrize("second", ["x2^2", "abs(x2)", "x2^4", "sin(3*x2)^2 + x2^2/9"])
def test_a_tie_in_one_criterion_and_a_gain_in_another_is_not_efficient(second):
    problem = vqep.define(objectives=["x1", f"{second} - x1"], lower=[0, -2], upper=[3, 2])
    assert vqep.certify(problem, [0, 1]).holds
    certificate = vqep.certify(problem, [0, 1], concept="efficient")
    values = problem.value([0, 1], certificate.witness)
    assert not certificate.holds and values.max() <= 1e-12 and values.min() < 0
    assert vqep.certify(problem, [0, 0], concept="efficient").holds


def test_a_tie_with_a_gain_far_away_is_not_efficient():
    problem = vqep.define(objectives=["x1", f"{dip('x2', 1.7, 0.01)} - x1"], lower=[0, -2], upper=[3, 2])
    certificate = vqep.certify(problem, [0, 0], concept="efficient")
    assert not certificate.holds and certificate.witness == pytest.approx([0, 1.7], abs=0.02)


@pytest.mark.parametrize(
    "first", ["sum(x^2)", "sum(x^6)", "sum(cosh(x))", "sum(abs(x))", "x1^2 + x2^4 + abs(x3)"]
)
def test_the_end_of_a_front_is_efficient(first):
    problem = vqep.define(objectives=[first, "sum((x - [1, 2, -1])^2)"], n=3)
    assert vqep.certify(problem, np.zeros(3), concept="efficient").holds


def test_multipliers_are_named_as_the_constraints_are_stated():
    constraints = ["2*y1 + 2*y2 <= 4", "y1^2 + y3^2 <= 50", "y3 + y4 == 1"]
    problem = vqep.define(
        objectives="sum((x - [4, -3, 2, 3])^2)/2", lower=[-9, 0, -9, -9], constraints=constraints
    )
    result = vqep.solve(problem)
    expected = {"2*y1 + 2*y2 <= 4": 1, "y3 + y4 == 1": 2, "x2 >= 0": 5}
    assert result.x == pytest.approx([2, 0, 0, 1])
    assert dict(result.certificate.multipliers) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(result)).certificate.multipliers == pytest.approx(expected)
    assert vqep.certify(problem, [0, 0, 0, 1]).multipliers == {}


def test_multipliers_of_objects_and_of_a_moving_set():
    f = vqep.AffineOperator(np.eye(2), [-3, -4])
    assert list(
        vqep.solve(vqep.Problem(f, vqep.Ball(0, 2))).certificate.multipliers.values()
    ) == pytest.approx([3])
    rows = vqep.solve(vqep.Problem(f, vqep.Polyhedron([[1, 0], [0, 2]], [9, 2]))).certificate.multipliers
    assert [(name[-3:], value) for name, value in rows.items()] == [("[2]", pytest.approx(1.5))]
    moving = vqep.solve(vqep.define(operator="x1 - 5", constraints="y1 <= 1 + x1/2")).certificate
    assert dict(moving.multipliers) == pytest.approx({"y1 <= 1 + x1/2": 3})


@pytest.mark.parametrize(
    ("constraint", "x", "efficient"),
    [
        ("norm(x - 1) <= 1", [0, 1, 1], True),
        ("sum((x - 1)^4) <= 1", [0, 1, 1], True),
        ("(x1 - 1)^2 + (x2 - 1)^2 <= 1", [0, 1, -1], True),
        ("(x1 - 1)^2 + (x2 - 1)^2 <= 1", [0, 1, 1], False),
    ],
)
def test_efficiency_on_the_rim_of_a_curved_set(constraint, x, efficient):
    problem = vqep.define(objectives=["x1", "x2", "x3"], constraints=constraint, lower=-1)
    certificate = vqep.certify(problem, x, concept="efficient")
    assert vqep.certify(problem, x).holds and (certificate.holds, certificate.scope) == (efficient, "global")


@pytest.mark.parametrize(("cusp", "lower"), [("abs(x2)^0.8", -1), ("x2^0.25", 0)])
def test_a_solution_on_an_infinite_slope_is_efficient(cusp, lower):
    problem = vqep.define(objectives=["x1", f"(1 + 9*{cusp})*(2 - x1^2)"], lower=[0, lower], upper=1)
    assert all(vqep.certify(problem, [t, 0], concept="efficient").holds for t in (0.3, 0.7))
