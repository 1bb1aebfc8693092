"""Work that cannot be interrupted is estimated first. The machine is a fake, so no test asserts speed."""

from itertools import product
from time import perf_counter

import cvxpy
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import ConvexHull

import vqep
from scalarization.hulls import hull_equations, most_facets
from spaces.backends import clarabel
from spaces.numerics import effort
from spaces.numerics.clock import until
from spaces.numerics.elimination import sparse_factorisation
from spaces.numerics.matrices import to_dense

LIMIT = 1e4  # No test reaches it, so only estimates can end a call.


@pytest.fixture
def machine(monkeypatch):
    """Sets how much work fits into the limit, and the memory."""

    def pretend(flops=1e30, operations=1e30, memory=1e30):
        monkeypatch.setattr(effort, "machine_speed", lambda: effort.Speed(flops / LIMIT, operations / LIMIT))
        monkeypatch.setattr(effort, "machine_memory", lambda: memory)

    return pretend


def planted(seed, is_sparse=False):
    """A strongly monotone affine problem in 600 variables, and its solution inside the box."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(600, 600)) / 60
    if is_sparse:
        A *= rng.random(A.shape) < 0.01
    M = A - A.T + np.eye(600)
    solution = rng.uniform(-1, 1, 600)
    f = vqep.AffineOperator(sparse.csr_array(M) if is_sparse else M, -M @ solution)
    return vqep.Problem(f, vqep.Box(-2, 2)), solution


@pytest.mark.parametrize("is_sparse", [False, True])
def test_auto_and_the_certificate_do_without_a_factorisation_that_is_too_slow(machine, is_sparse):
    problem, solution = planted(0, is_sparse)
    machine(flops=1e6, operations=1e6)
    result = vqep.solve(problem, time_limit=LIMIT)
    assert result.solved
    assert result.method != "newton"
    assert result.attempts.count("newton") == 1
    assert np.linalg.norm(result.x - solution) < 2e-6
    for distance, holds in [(1e-8, True), (1e-5, False), (1e-2, False)]:
        x = solution + distance / 600**0.5
        assert vqep.certify(problem, x, time_limit=LIMIT).holds == holds


def test_a_named_method_says_what_it_had_no_time_for(machine):
    machine(flops=1e6)
    result = vqep.solve(planted(1)[0], method="newton", time_limit=LIMIT)
    assert result.status == "time limit"
    assert "a dense factorisation of order 600 would take about" in result.message


def test_without_a_limit_the_speed_is_never_measured(monkeypatch):
    monkeypatch.setattr(effort, "machine_speed", lambda: pytest.fail("the speed was asked for"))
    assert vqep.solve(planted(2)[0]).method == "newton"
    assert vqep.solve(planted(2, is_sparse=True)[0]).method == "newton"
    assert len(hull_equations(np.array(list(product([0.0, 1.0], repeat=4))))) >= 8


def test_a_dense_copy_beyond_the_memory_is_refused(machine):
    machine(memory=1e9)
    with pytest.raises(vqep.SubproblemError, match=r"200000 by 200000 matrix would need about 320\.0 GB"):
        to_dense(sparse.eye_array(200_000))


@pytest.mark.parametrize(
    ("resources", "status", "words"),
    [
        ({"memory": 1e7}, "breakdown", "GB of memory"),
        ({"operations": 3e7}, "time limit", "a conic program"),
        ({"operations": 1e5}, "time limit", "cvxpy's compilation"),
    ],
)
def test_a_large_conic_program_is_refused_by_name(machine, resources, status, words):
    cone = vqep.CvxpySet(lambda y: [cvxpy.reshape(y, (40, 40), order="C") >> np.eye(40)])
    problem = vqep.Problem(vqep.Operator(lambda x: x), cone, space=vqep.Euclidean(1600))
    machine(**resources)
    result = vqep.solve(problem, time_limit=LIMIT)
    assert result.status == status
    assert words in result.message


def test_a_schatten_ball_is_solved_without_its_dense_hessian(machine):
    # A is the solution plus an outward normal there, whose eigenvalues are l |l|.
    space = vqep.SymmetricMatrices(35, 3)
    values = np.linspace(1, 2, 35) * (-1) ** np.arange(35)
    Q, _ = np.linalg.qr(np.random.default_rng(3).normal(size=(35, 35)))
    values /= np.linalg.norm(values, 3)
    solution = Q @ np.diag(values) @ Q.T
    A = solution + Q @ np.diag(values * abs(values)) @ Q.T
    problem = vqep.Problem(vqep.Operator(lambda x: space.shaped(x) - A), vqep.Ball(0, 1), space=space)
    machine(memory=1e6)
    result = vqep.solve(problem)
    assert result.solved
    assert np.abs(space.shaped(result.x) - solution).max() < 1e-5


def test_starts_on_a_spectraplex_need_no_conic_solver(monkeypatch):
    monkeypatch.setattr(clarabel, "solve", lambda *_: pytest.fail("a conic solver was called"))
    space = vqep.SymmetricMatrices(4)
    C = np.diag([0.1, 0.2, 0.3, 0.4])
    problem = vqep.Problem(vqep.Operator(lambda x: space.shaped(x) - C), vqep.Spectraplex(4), space=space)
    assert np.allclose(space.shaped(problem.start()), np.eye(4) / 4)
    result = vqep.solve(problem)
    assert result.solved
    assert np.allclose(space.shaped(result.x), C, atol=1e-5)


@pytest.mark.parametrize("resources", [{"operations": 1e6}, {"memory": 5e4}])
def test_a_front_goes_on_without_hulls_that_do_not_fit(machine, resources):
    problem = vqep.define(objectives=[f"x{i + 1}" for i in range(6)], constraints="norm(x - 1) <= 1")
    machine(**resources)
    front = vqep.pareto_front(problem, 24, time_limit=LIMIT)
    assert len(front) >= 20
    assert np.allclose(np.linalg.norm(front.points - 1, axis=1), 1, atol=1e-5)
    assert (front.points <= 1 + 1e-5).all()
    assert front.gap == np.inf
    assert "gap is unknown" in front.message


@pytest.mark.parametrize(("count", "dimension"), [(9, 2), (12, 3), (10, 4), (11, 5), (12, 6)])
def test_the_bound_on_facets_is_reached_on_the_moment_curve(count, dimension):
    curve = np.linspace(-1, 1, count)[:, None] ** np.arange(1, dimension + 1)
    assert len(ConvexHull(curve).equations) == most_facets(count, dimension)


def test_a_hull_far_below_the_bound_is_computed_and_one_that_reaches_it_is_refused(machine):
    machine(operations=1e9)
    points = np.random.default_rng(4).normal(size=(2000, 4))
    angles = np.linspace(0, 6, 2000)
    curve = np.c_[np.cos(angles), np.sin(angles), np.cos(2 * angles), np.sin(2 * angles)]
    with until(perf_counter() + LIMIT):
        assert np.array_equal(hull_equations(points), ConvexHull(points).equations)
        machine(operations=5e7)
        with pytest.raises(effort.TooSlow, match="2000 points in 4 dimensions"):
            hull_equations(curve)


def graph(kind):
    """The ends of the edges of a graph with 2,000 or 2,025 nodes."""
    rng = np.random.default_rng(5)
    nodes = np.arange(1, 2000)
    grid = np.arange(45**2).reshape(45, 45)
    return {
        "tree": (nodes, nodes // 3),
        "wheel": (np.r_[nodes, nodes], np.r_[0 * nodes, nodes - 1]),
        "grid": (np.r_[grid[1:].ravel(), grid.T[1:].ravel()], np.r_[grid[:-1].ravel(), grid.T[:-1].ravel()]),
        "random": tuple(rng.integers(2000, size=(2, 8000))),
        "bipartite": (rng.integers(500, size=6000), rng.integers(500, 2000, size=6000)),
    }[kind]


@pytest.mark.parametrize("kind", ["tree", "wheel", "grid", "random", "bipartite"])
def test_the_estimate_of_a_sparse_factorisation_follows_its_true_fill(kind):
    rows, columns = graph(kind)
    edges = sparse.csc_array((np.ones(rows.size), (rows, columns)), shape=(2025, 2025))
    M = sparse.csc_array(edges + edges.T + 5000 * sparse.eye_array(2025))
    heights = np.diff(splu(M, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).L.indptr).astype(float)
    counted = 300 * M.nnz + heights @ heights / 3
    assert counted / 2 <= sparse_factorisation(M).operations <= 10 * counted
