import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import vqep
from tests.support.known import KNOWN, known
from tests.support.scaling import scaled


def monotone(random, n):
    B, S = random.normal(size=(2, n, n))
    return B @ B.T / n + (S - S.T) / n**0.5 + 0.5 * np.eye(n)


def random_starts(problem, count):
    region = problem.region
    low = np.where(np.isfinite(region.lower), region.lower, -10) + np.zeros(problem.n)
    high = np.where(np.isfinite(region.upper), region.upper, low + 20)
    return np.random.default_rng(0).uniform(low, high, (count, problem.n))


# Each certificate of these searches for a witness on its own, for seconds in all.
NOT_CONVEX = ("zdt1", "zdt2", "zdt3", "fonseca", "kursawe", "dtlz2")


@pytest.mark.parametrize("name", [name for name in vqep.catalog.names()[:-3] if name not in NOT_CONVEX])
def test_the_catalog_is_solved_from_listed_and_random_starts_at_every_scale(name):
    problem = vqep.catalog.get(name)
    results = [vqep.solve(problem, x0) for x0 in vqep.catalog.starts(name)]
    results += [vqep.solve(scaled(problem, s), x0) for s, x0 in zip((1e-8, 1e8), random_starts(problem, 2))]
    assert [result.message for result in results if not result.solved] == []
    assert all(vqep.certify(problem, result.x).holds for result in results)


@pytest.mark.parametrize("name", KNOWN)
def test_hard_problems_are_solved_from_random_starts(name):
    problem, solutions, _ = known(name)
    for factor, x0 in zip((1, 1e-8, 1e8), random_starts(problem, 3)):
        result = vqep.solve(scaled(problem, factor), x0)
        assert result.solved
        if len(solutions) == 1:
            assert np.abs(result.x - solutions[0]).max() < 1e-9


def test_the_method_follows_the_structure_and_the_size():
    def ran(f, n):
        result = vqep.solve(vqep.Problem(f, vqep.Box(0, np.ones(n))))
        assert result.solved
        assert result.x == pytest.approx(0.5, abs=1e-6)
        return result.attempts

    assert ran(vqep.AffineOperator(2 * np.eye(3), -np.ones(3)), 3) == ("daqp",)
    assert ran(vqep.AffineOperator(2 * np.eye(50), -np.ones(50)), 50) == ("newton",)
    assert ran(vqep.Operator(lambda x: np.exp(x) - np.exp(0.5)), 3) == ("newton",)
    assert ran(vqep.Operator(lambda x: np.exp(x) - np.exp(0.5)), 3000) == ("accelerated",)
    assert ran(vqep.CvxpyBifunction(lambda y: cp.norm1(y - 0.5)), 3) == ("anderson",)


def test_it_goes_on_from_a_stationary_point_and_is_repeatable():
    problem = vqep.define(objectives="x1^4 - 4*x1^2 + x1", lower=-3, upper=3)
    first, second = vqep.solve(problem, 1.3), vqep.solve(problem, 1.3)
    assert first.x == pytest.approx(min(np.roots([4, 0, -8, 1])), abs=1e-9)
    assert len(first.attempts) > 1
    assert (first.x == second.x).all()


@pytest.mark.parametrize("name", ["cournot", "harker", "seml-4.5", "adaptive-5"])
def test_a_warm_start_is_cheap_and_stays_near(name):
    problem = vqep.catalog.get(name)
    solution = vqep.catalog.solutions(name)[-1]
    result = vqep.solve(problem, solution - 1e-5 * np.arange(1, problem.n + 1))
    assert result.solved
    assert result.iterations <= 3
    assert np.abs(result.x - solution).max() < 1e-3


def test_given_weights_choose_the_solution():
    problem = known("Binh and Korn")[0]
    for method in ("auto", "newton", "extragradient"):
        result = vqep.solve(problem, [1, 1], method, weights=[1, 4])  # The start is a solution too.
        assert result.x == pytest.approx([2.5, 2.5], abs=1e-5)
        assert result.certificate.weights == pytest.approx([0.2, 0.8])


@pytest.mark.parametrize("seed", range(6))
def test_newton_agrees_with_cvxpy_on_degenerate_programs(seed):
    random, n = np.random.default_rng(seed), 40
    B, A, q = random.normal(size=(seed, n)), random.normal(size=(30, n)), random.normal(size=n)
    domain = vqep.Box(-1, 1) & vqep.Polyhedron(A, np.ones(30), np.ones((2, n)), [1, 1])
    result = vqep.solve(vqep.Problem(vqep.AffineOperator(B.T @ B, q), domain), method="newton")
    y = cp.Variable(n)
    objective = cp.quad_form(y, cp.psd_wrap(B.T @ B)) / 2 + q @ y
    least = cp.Problem(cp.Minimize(objective), [cp.abs(y) <= 1, A @ y <= 1, cp.sum(y) == 1]).solve(
        cp.CLARABEL
    )
    assert result.solved
    assert result.x @ (B.T @ B @ result.x / 2 + q) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_pivoting_agrees_with_the_extragradient_method_under_rows_and_equalities(seed):
    random, n = np.random.default_rng(seed), 60
    A, E = random.normal(size=(2, 5, n))
    f = vqep.AffineOperator(monotone(random, n) + np.eye(n), 2 * random.normal(size=n))
    problem = vqep.Problem(f, vqep.Box(-1, 1) & vqep.Polyhedron(A, np.ones(5), E, np.ones(5)))
    result = vqep.solve(problem)
    assert (result.attempts, result.iterations) == (("newton",), 1)
    assert result.x == pytest.approx(vqep.solve(problem, method="extragradient", tol=1e-11).x, abs=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_game_whose_moving_box_is_empty_at_the_start(seed):
    random = np.random.default_rng(seed)
    M, q = monotone(random, 8), -random.uniform(2, 5, 8)
    problem = vqep.Problem(vqep.AffineOperator(M, q), moving=lambda x: vqep.Box(0, 3 - x.sum() + x))
    x = vqep.solve(problem, np.full(8, 4.0), "newton").x
    assert x == pytest.approx(np.clip(x - M @ x - q, 0, 3 - x.sum() + x), abs=1e-9)


@pytest.mark.parametrize("p", [1.3, 2, 5])
def test_a_ball_in_lp(p):
    random, space = np.random.default_rng(1), vqep.SequenceLp(12, p)
    M, q = monotone(random, 12), 5 * random.normal(size=12)
    result = vqep.solve(vqep.Problem(vqep.AffineOperator(M, q), vqep.Ball(0, 1), space=space))
    F = M @ result.x + q
    assert result.solved
    assert -F @ result.x == pytest.approx(np.linalg.norm(F, p / (p - 1)), rel=1e-9)


def test_a_constraint_that_is_infinite_at_the_start():
    result = vqep.solve(vqep.define(operator="x", n=2, lower=0, constraints="y2 >= 1/y1"))
    assert result.x == pytest.approx([1, 1], abs=1e-9)


@pytest.mark.parametrize("lift", [0, 0.3])
def test_a_sparse_obstacle_problem(lift):
    n = 1500
    t = np.arange(1, n + 1) / (n + 1)
    M = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
    solution, off = np.sin(np.pi * t), (t - 0.4) ** 2 - 0.05
    floor = solution - 5 * np.maximum(off, 0) ** 2 - lift * solution.mean()
    sets = {"moving": lambda x: vqep.Box(floor + lift * x.mean())} if lift else {"domain": vqep.Box(floor)}
    result = vqep.solve(vqep.Problem(vqep.AffineOperator(M, 10.0 * (off < 0) - M @ solution), **sets))
    assert (result.solved, result.attempts) == (True, ("newton",))
    assert np.abs(result.x - solution).max() < 1e-8


@pytest.mark.parametrize("domain", [vqep.Box(-1, 1), vqep.Ball(0, 1)], ids=["box", "ball"])
def test_iteration_counts_do_not_depend_on_the_mesh(domain):
    def count(n):
        space = vqep.L2((0, 1), n)
        f = vqep.Operator(
            lambda x: 2 * x + np.sin(x) + np.cumsum(space.weights * x) - 6 * np.sin(7 * space.nodes)
        )
        result = vqep.solve(vqep.Problem(f, domain, space=space))
        assert result.solved
        return result.iterations

    assert count(30_000) == pytest.approx(count(1000), rel=0.2)


def test_newton_refuses_what_it_cannot_differentiate():
    f = vqep.AffineOperator(np.eye(2))
    for problem in (
        vqep.Problem(f, vqep.CvxpySet(lambda y: [cp.norm1(y) <= 1])),
        vqep.Problem(vqep.Operator(np.cumsum), space=vqep.Euclidean(5000)),
    ):
        with pytest.raises(vqep.InputError, match="newton needs .* auto"):
            vqep.solve(problem, method="newton")


def test_coordinates_of_very_different_sizes():
    f = vqep.Operator(lambda x: np.array([1e-6 * x[0] + 100 * x[1] - 1.1, (1e3 * x[1]) ** 3 - 1]))
    result = vqep.solve(vqep.Problem(f, vqep.Box([0, 0])))
    assert result.solved
    assert result.x == pytest.approx([1e6, 1e-3], abs=1e-6)


def test_an_ill_conditioned_matrix_free_stencil():
    n = 5000
    M = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") * (n + 1) ** 2
    t = np.arange(1, n + 1) / (n + 1)
    problem = vqep.Problem(vqep.Operator(lambda x: M @ x - 1), space=vqep.Hilbert(np.full(n, 1 / n)))
    assert not vqep.certify(problem, 0.99 * t * (1 - t) / 2).holds
    assert vqep.solve(problem).x == pytest.approx(t * (1 - t) / 2, abs=1e-8)


def test_an_infinite_slope_on_a_bound():
    assert vqep.certify(vqep.define(objectives="sqrt(x1)", lower=0, upper=1), 0).holds
    falling = vqep.define(objectives="-sqrt(x1)", lower=0, upper=1)
    assert not vqep.certify(falling, 0).holds
    assert vqep.solve(falling, 0).x == pytest.approx([1])
