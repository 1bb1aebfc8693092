"""The default solver on the families that its table is built for, and on those beside them."""

import io
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import vqep
from vqep.driver import progress
from vqep.expressions.analysis import jacobian
from vqep.model.kkt import complementarity
from vqep.model.kkt.conditions import Conditions


def natural_residual(M, q, x, lower=0, upper=np.inf):
    return np.abs(x - np.clip(x - M @ x - q, lower, upper)).max()


@pytest.mark.parametrize("n", [12, 31, 45, 130])
@pytest.mark.parametrize("skew", [0, 1])
def test_singular_complementarity_problems(n, skew):
    random = np.random.default_rng([n, skew])
    B, u, v = random.integers(-4, 5, (n, n // 3)), *random.integers(-2, 3, (2, n))
    M, x = B @ B.T + skew * (np.outer(u, v) - np.outer(v, u)), random.integers(0, 3, n)
    q = random.integers(0, 3, n) * (x == 0) - M @ x
    result = vqep.solve(vqep.Problem(vqep.AffineOperator(M, q), vqep.Box(0)))
    assert result.solved and len(result.attempts) <= 2 and natural_residual(M, q, result.x) < 1e-8


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["matrix", "callable"])
def test_mixed_units_and_repeated_equalities(seed, form):
    random, n = np.random.default_rng(seed), 9
    units, B, E = 10.0 ** random.uniform(-3, 3, n), random.normal(size=(n, n)), random.normal(size=(2, n))
    x, E = np.maximum(random.normal(size=n) + 0.5, 0), np.r_[E, 2 * E[:1]]
    M, q = B @ B.T + np.eye(n), (x == 0) - E[0]
    M, q = M / np.outer(units, units), (q - M @ x) / units
    f = vqep.AffineOperator(M, q) if form == "matrix" else vqep.Operator(lambda x: M @ x + q)
    result = vqep.solve(vqep.Problem(f, vqep.Polyhedron(A_eq=E / units, b_eq=E @ x) & vqep.Box(0)))
    assert result.solved and result.x == pytest.approx(units * x, abs=1e-6)


def test_rows_with_positive_entries_need_no_interior_path():
    random, n = np.random.default_rng(0), 240
    S, A, x = random.normal(size=(n, n)) / n**0.5, random.random((24, n)), random.uniform(-1, 3, n).clip(0, 2)
    M, multipliers = np.eye(n) + S - S.T, np.arange(24) % 2
    q = (x == 0) * 1.0 - (x == 2) - M @ x - multipliers @ A
    K = vqep.Box(0, 2) & vqep.Polyhedron(A, A @ x + 1 - multipliers)
    result = vqep.solve(vqep.Problem(vqep.AffineOperator(M, q), K))
    assert (result.solved, result.iterations) == (True, 1) and result.x == pytest.approx(x)


def test_a_linear_program_goes_to_highs():
    costs = np.random.default_rng(0).random(144)
    E = sparse.vstack([sparse.kron(np.eye(12), np.ones((1, 12))), sparse.kron(np.ones((1, 12)), np.eye(12))])
    f = vqep.AffineOperator(sparse.csr_array((144, 144)), costs)
    problem = vqep.Problem(f, vqep.Polyhedron(A_eq=E, b_eq=np.ones(24)) & vqep.Box(0))
    result = vqep.solve(problem)
    assert (result.solved, result.attempts) == (True, ("highs",)) and vqep.certify(problem, result).holds
    assert costs @ result.x == pytest.approx(linprog(costs, A_eq=E, b_eq=np.ones(24)).fun)
    assert not vqep.solve(vqep.Problem(f, vqep.Box(upper=np.ones(144))), max_iter=50).solved


@pytest.mark.parametrize("wrong", [[0, 0], [-1, 0], [0, 1], [np.nan, 0], [1e20, 1e20]])
def test_multipliers_that_come_with_a_point_are_not_believed(wrong):
    from vqep.verification.certificate import examine

    problem = vqep.Problem(vqep.AffineOperator(np.eye(1), [0.0]), vqep.Polyhedron([[1], [-1]], [1, 2]))
    assert not examine(problem, np.ones(1), 1e-6, multipliers=np.array(wrong, float)).holds


def test_traffic_by_origin_and_link_on_a_ring():
    m, random = 24, np.random.default_rng(0)
    ring = np.eye(12) - np.roll(np.eye(12), 1, axis=1)
    E = sparse.block_diag([np.delete(np.c_[ring, -ring], origin, axis=0) for origin in range(10)])
    S, free, trips = (
        sparse.hstack([sparse.eye_array(m)] * 10),
        random.uniform(1, 5, m),
        random.uniform(0, 900, 110),
    )
    f = vqep.Operator(
        lambda x: S.T @ (free * (1 + (S @ x / 5000) ** 4)),
        lambda x: S.T @ sparse.diags_array(4 * free * (S @ x) ** 3 / 5000**4) @ S,
    )
    result = vqep.solve(vqep.Problem(f, vqep.Polyhedron(A_eq=E, b_eq=trips) & vqep.Box(0)))
    costs = f.F(result.x)
    assert (result.solved, result.attempts) == (True, ("newton",))
    assert costs @ result.x == pytest.approx(linprog(costs, A_eq=E, b_eq=trips).fun, rel=1e-9)


def test_a_large_set_that_moves_with_one_variable():
    """Each of 160 variables is capped by a price, which rises with their sum."""
    constraints = "y[1:160] <= 2 - x161"
    problem = vqep.define(operator="[x[1:160] - 3, x161 - sum(x[1:160])/16]", n=161, constraints=constraints)
    result = vqep.solve(problem, method="newton")
    assert result.solved and result.iterations <= 3 and result.x[0] == pytest.approx(2 / 11)


@pytest.mark.parametrize("n", [5, 700])
@pytest.mark.parametrize("drift", [0, 0.5])
def test_linear_operators(n, drift):
    M = sparse.diags_array([-1 - drift, 2.5, drift - 1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    q, operator = np.cos(np.arange(n) / 3) - 0.5, aslinearoperator(M)
    for f in (vqep.AffineOperator(operator, q), vqep.Operator(lambda x: M @ x + q, lambda _: operator)):
        result = vqep.solve(vqep.Problem(f, vqep.Box(0, np.ones(n))))
        assert result.solved and natural_residual(M, q, result.x, 0, 1) < 1e-5
        assert (result.attempts[0] == "accelerated") == (n > 500 and not drift)
    with pytest.raises(vqep.InputError, match="square"):
        vqep.AffineOperator(aslinearoperator(sparse.eye_array(n, n + 1)))


@pytest.mark.parametrize(
    "operator",
    [
        "[0, x[1:39]]^2 + x*[x[2:], 0] - 2*exp(x)",
        "A.T@tanh(A@x) + x/sum(x^2) + x1",
        "[norm(x[1:20])*x[1:20], max(x[21:40], x[1:20])]",
        "J(x) + sum(A@x)*[x40, x[1:39]]",
    ],
)
def test_the_sparse_chain_rule_agrees_with_dense_blocks(operator, monkeypatch):
    random, found = np.random.default_rng(0), []
    A, x = random.normal(size=(30, 40)) * (random.random((30, 40)) < 0.08), random.normal(size=40)
    monkeypatch.setattr(jacobian, "_UNROLLED", 0)
    for cost in (0, np.inf):
        monkeypatch.setattr(jacobian, "_CHAINED", cost)
        problem = vqep.define(operator=operator, parameters={"A": A}, space=vqep.SequenceLp(40, 3))
        found.append(sparse.csr_array(problem.bifunction.jacobians(x, problem.space)[0]).toarray())
    assert found[0] == pytest.approx(found[1]) and found[0].any()


def test_a_banded_formula_has_a_banded_jacobian():
    problem = vqep.define(operator="4*x + [0, x[1:8999]]^2 - [x[2:], 0] - 1", n=9000, lower=0)
    assert problem.bifunction.jacobians(np.ones(9000), problem.space)[0].nnz == 3 * 9000 - 2
    assert vqep.solve(problem).solved


def test_a_failed_run_returns_a_feasible_point_if_it_had_one():
    class Astray(vqep.Method):
        def iterates(self, ops, x):
            yield np.array([101.0])

    problem = vqep.Problem(vqep.AffineOperator(1, -200), vqep.Box(0, 100))
    result = vqep.solve(problem, 3, Astray(), stop=1e-9)
    assert not result.solved and result.x == [3] and result.certificate.infeasibility == 0


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_solve_shows_progress_on_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_DELAY", 0)
    assert vqep.solve(vqep.define(operator="exp(x) - 2", n=2), method="golden-ratio").solved
    assert ("golden-ratio: iteration 1" in screen.getvalue()) == terminal


def test_newton_is_not_sent_again_to_a_point_that_it_keeps_returning_to():
    goals = ["(x1 - 1.1)^2 + 0.1*x2^2 - exp(-5*(x2 - 0.1)^2)", "x1^3 - 2*x1 + 1.3*(x2 - 1.4)^2 + sin(4*x2)"]
    result = vqep.solve(vqep.define(objectives=goals, lower=-3, upper=3))
    assert result.solved and len(result.attempts) < 30


@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_kink_on_the_rim_of_a_ball_is_certified(seed):
    random = np.random.default_rng(seed)
    x, outward, *slopes = random.normal(size=(4, 2))
    q = -outward - x - np.average(slopes, axis=0, weights=random.uniform(0.1, 1, 2))

    def f(u, y):
        return (u + q) @ (y - u) + max(slopes @ (y - x)) - max(slopes @ (u - x))

    ball = vqep.Ball(x - outward, np.linalg.norm(outward))
    assert vqep.certify(vqep.Problem(vqep.CallableBifunction(f, convex=True), ball), x).holds


def counted(monkeypatch, module, name):
    """The list of the calls that the function gets from now on."""
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **keys: calls.append(args) or function(*args, **keys))
    return calls


@pytest.mark.parametrize("drift", [0, 0.3, 8])
def test_an_obstacle_takes_a_few_factorisations(monkeypatch, drift):
    line = sparse.diags_array([-1 - drift, 2 + drift, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    M, t = sparse.kronsum(line, line, format="csr"), np.linspace(-1, 1, 50)
    floor, q = np.outer(np.cos(4 * t), 1 - t**2).ravel(), np.full(2500, 1e-3)
    calls = counted(monkeypatch, complementarity, "factorised")
    result = vqep.solve(vqep.Problem(vqep.AffineOperator(M, q), vqep.Box(floor)))
    assert result.solved and 1 <= len(calls) <= 4 and natural_residual(M, q, result.x, floor) < 1e-12


def test_projected_steps_that_diverge_are_dropped():
    M = sparse.diags_array([-30.0, 1, 30], offsets=[-1, 0, 1], shape=(300, 300), format="csr")
    q = np.cos(np.arange(300) ** 2)
    result = vqep.solve(vqep.Problem(vqep.AffineOperator(M, q), vqep.Box(-1e3, 1e3)), method="newton")
    assert result.solved and result.x == pytest.approx(np.linalg.solve(M.toarray(), -q))


@pytest.mark.parametrize(("rank", "reused"), [(400, True), (100, False)])
def test_a_factorisation_serves_nearby_faces_unless_it_is_singular(monkeypatch, rank, reused):
    random = np.random.default_rng(rank)
    B, S = random.normal(size=(2, 400, rank))
    problem = vqep.Problem(vqep.AffineOperator(B @ B.T + B @ S.T - S @ B.T, np.ones(400)), vqep.Box(0))
    conditions = Conditions(problem, np.ones(1), np.ones_like, problem.region, False)
    system = complementarity.Complementarity(conditions, conditions.at(np.ones(400)), np.zeros(0))
    calls = counted(monkeypatch, complementarity, "factorised")
    for face in (np.arange(360), np.arange(10, 375)):
        K = system.K[np.ix_(face, face)]
        side = K @ random.normal(size=face.size)
        assert K @ system.face_solver(face)(side) == pytest.approx(side, abs=1e-6)
    assert sum(len(M) > 25 for (M,) in calls) == 2 - reused
