import dataclasses
import json
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vqep

M = np.array([[2.0, 1], [-1, 2]])
PLAIN = vqep.Problem(vqep.AffineOperator(M, [-1, -1]), vqep.Box(0, 1))
SOLUTION = [0.2, 0.6]


def failing_after(calls, fault):
    made = count()
    return vqep.Problem(
        vqep.Operator(lambda x: M @ x - 1 if next(made) < calls else fault()), vqep.Box(-5, 5)
    )


def raises(error):
    def fault():
        raise error

    return fault


def test_the_result_is_frozen_and_its_history_has_a_row_for_each_update():
    seen = []
    result = vqep.solve(PLAIN, [1, 0], "tseng", keep_iterates=True, keep_residuals=True, callback=seen.append)
    history = result.history
    assert result.solved and result.covered
    assert [state.iteration for state in seen] == list(range(1, result.iterations + 1))
    assert history.iterates.tolist() == [[1, 0], *(state.x.tolist() for state in seen)]
    assert history.step[1:] == pytest.approx(np.linalg.norm(np.diff(history.iterates, axis=0), axis=1))
    assert history.residual[3] == vqep.certify(PLAIN, history.iterates[3]).error
    assert history.evaluations[-1] == result.evaluations > result.iterations
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = vqep.Status.STALLED
    plain = vqep.solve(PLAIN, [1, 0], "tseng")
    assert (plain.iterations, plain.history.iterates) == (result.iterations, None)
    assert json.loads(json.dumps(plain.to_dict(), allow_nan=False))["x"] == plain.x.tolist()


@pytest.mark.parametrize("stop", [0.1, vqep.StepBelow(0.1, "y"), lambda state: state.iteration == 2])
def test_a_stopping_rule_does_not_make_a_point_solved(stop):
    result = vqep.solve(PLAIN, [1, 0], "extragradient", stop=stop)
    assert (result.solved, result.status) == (False, "stalled")
    assert "non-solution" in result.message
    assert vqep.solve(PLAIN, [1, 0], "extragradient", stop=1e-10).solved


def test_a_method_that_stands_still_has_stalled():
    class Idle(vqep.Method):
        def iterates(self, ops, x):
            while True:
                yield x

    result = vqep.solve(PLAIN, [1, 0], Idle())
    assert (result.status, result.method, result.covered) == ("stalled", "Idle", False)
    assert PLAIN.value(result.x, result.certificate.witness) < 0


@pytest.mark.parametrize(
    "x0", [(0, 1), np.array([0, 1]), np.array([[0.0], [1]]), pd.Series([0, 1], ["a", "b"])]
)
def test_points_in_any_form_are_read_and_left_unchanged(x0):
    assert vqep.solve(PLAIN, x0).x == pytest.approx(SOLUTION)
    assert not vqep.certify(PLAIN, x0).holds
    assert np.ravel(x0).tolist() == [0, 1]


def test_a_callable_may_change_its_argument():
    def F(x):
        x -= 2
        return x

    assert vqep.solve(vqep.Problem(vqep.Operator(F)), 7).x == pytest.approx([2])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x0": [1, 2, 3]}, "3 entries, but 2"),
        ({"x0": [1, np.nan]}, "entry 2 is nan"),
        ({"method": "extragradiant"}, "Did you mean 'extragradient'"),
        ({"method": "seml", "betta": 1}, "Did you mean 'beta'"),
        ({"maxiter": 5}, "Did you mean 'max_iter'"),
        ({"tol": 0}, "tol must be greater than 0"),
        ({"time_limit": -1}, "must not be negative"),
        ({"weights": [-1]}, "dual cone"),
        ({"method": "tseng", "stop": "soon"}, "stop must be"),
        ({"x0": [0, 1], "generator": vqep.Entropy(PLAIN.space)}, "outside the domain of Entropy"),
        ({"generator": vqep.Entropy(vqep.Euclidean(3))}, "has 2 unknowns"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(vqep.InputError, match=cause):
        vqep.solve(PLAIN, **arguments)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: vqep.Problem(lambda x, y: y @ y, vqep.Box([0, 0], 1)), r"f\(x, x\) must be 0"),
        (lambda: vqep.Problem(vqep.Operator(lambda x: x[:1]), x0=[0, 0]), "1 values, but 2"),
        (lambda: vqep.Problem(vqep.Operator(np.sin)), "dimension is not known"),
        (lambda: vqep.Problem(PLAIN.bifunction, vqep.Sublevel(lambda y: 1 - y @ y)), "not convex"),
        (lambda: vqep.Problem(PLAIN.bifunction, vqep.Sublevel(lambda y: 1 - y @ y), x0=[2, 2]), "not convex"),
        (lambda: vqep.Problem(PLAIN.bifunction, vqep.Box([0, 0, 0], 1)), "dimensions differ"),
        (lambda: vqep.Problem(PLAIN.bifunction, cone=vqep.Orthant(2)), "1 components"),
        (lambda: vqep.Problem(PLAIN.bifunction, vqep.Box([0, 2], 1)), "coordinate 2"),
        (lambda: vqep.Problem(vqep.AffineOperator([[1, np.inf], [0, 1]])), "must be finite"),
    ],
)
def test_bad_problems_are_named(build, cause):
    with pytest.raises(vqep.InputError, match=cause):
        vqep.solve(build())


@pytest.mark.parametrize("constraints", ["x1 + x2 <= -1", ["dot(x, x) <= 1", "x1 >= 2"]])
def test_an_empty_domain(constraints):
    result = vqep.solve(vqep.define(operator="x", n=2, lower=0, constraints=constraints))
    assert (result.status, result.solved) == ("infeasible", False)
    assert "K is empty" in result.message


def test_an_empty_moving_set_on_the_way():
    problem = vqep.define(operator="-1", n=1, lower=0, upper=10, constraints="y1 >= x1 + 1")
    result = vqep.solve(problem, 0, "adaptive-extragradient")
    assert result.status == "breakdown"
    assert "T(x) is empty at x = (10)" in result.message


@pytest.mark.parametrize("method", ["auto", "newton", "seml", "golden-ratio"])
def test_a_problem_without_a_solution(method):
    assert vqep.solve(vqep.define(operator="-1", n=1, lower=0), method=method).status == "diverged"


def test_a_start_outside_the_domain_is_projected():
    result = vqep.solve(PLAIN, [5, 5], "extragradient", keep_iterates=True)
    assert result.solved and "outside K" in result.message
    assert result.history.iterates[0].tolist() == [1, 1]


def test_a_generator_may_bring_its_own_space():
    result = vqep.solve(PLAIN, method="tseng", generator=vqep.PowerNorm(vqep.SequenceLp(2, 3)))
    assert result.x == pytest.approx(SOLUTION, abs=1e-5)
    assert not result.covered


@pytest.mark.parametrize("method", ["auto", "extragradient"])
@pytest.mark.parametrize("calls", [0, 7])
@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        (raises(ZeroDivisionError()), "breakdown", "ZeroDivisionError"),
        (lambda: [np.nan, 1], "breakdown", "NaN"),
        (raises(KeyboardInterrupt()), "interrupted", "interrupted"),
    ],
)
def test_a_callable_that_fails(method, calls, fault, status, cause):
    result = vqep.solve(failing_after(calls, fault), [4, 4], method)
    assert (result.status, result.solved) == (status, False)
    assert cause in result.message
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 10}, "iteration limit"),
        ({"callback": lambda state: state.iteration < 10 or raises(KeyboardInterrupt())()}, "interrupted"),
    ],
)
def test_a_run_cut_short_returns_its_best_point(limit, status):
    result = vqep.solve(PLAIN, [1, 0], "extragradient", **limit)
    assert (result.status, result.iterations) == (status, 10)
    assert result.certificate.error == np.nanmin(result.history.residual) < 0.05


def test_the_time_limit_reaches_into_a_jacobian_by_differences():
    calls = count()

    def slow(x):
        next(calls)
        time.sleep(0.02)
        return x**3 - 1

    result = vqep.solve(vqep.Problem(vqep.Operator(slow)), np.full(150, 5.0), time_limit=0.1)
    assert result.status == "time limit"
    assert next(calls) < 30


def test_threads_solve_at_once_and_keep_their_own_limits():
    problem = vqep.catalog.get("seml-4.5")

    def run(i):
        result = vqep.solve(problem, [-3, 2 + i // 2], "seml", time_limit=None if i % 2 else 0)
        return result.status, result.x.tolist()

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, range(8)))
    assert together == [run(i) for i in range(8)]
    assert [status for status, _ in together] == ["time limit", "solved"] * 4


@pytest.mark.parametrize(
    "f",
    [
        vqep.CallableBifunction(lambda x, y: sum((y - 1) ** 2 - (x - 1) ** 2), lambda x, y: 2 * y),
        vqep.CallableBifunction(lambda x, y: sum((y - 1) ** 2 - (x - 1) ** 2), lambda x, y: y - 1),
        vqep.Operator(lambda x: x**3 - 1, lambda x: np.diag(1e9 * x**2)),
    ],
)
def test_a_wrong_derivative_is_reported_and_replaced(f):
    with pytest.warns(UserWarning, match="is wrong") as caught:
        result = vqep.solve(vqep.Problem(f, vqep.Box(-3, 3)), [2, 2])
    assert not Path(caught[0].filename).is_relative_to(Path(vqep.__file__).parent)  # It names the caller.
    assert "is wrong" in result.message
    assert result.x == pytest.approx([1, 1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("power", [1, 0.5])
@pytest.mark.parametrize("x0", [0, 1])
def test_a_subgradient_or_quasi_subgradient_raises_no_alarm(power, x0):
    f = vqep.CallableBifunction(lambda x, y: abs(y) ** power - abs(x) ** power, lambda x, y: np.sign(y))
    assert vqep.solve(vqep.Problem(f, vqep.Box(-3, 3)), [x0], "quasiconvex-projection").solved
