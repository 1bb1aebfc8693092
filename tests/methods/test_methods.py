"""Every method in every geometry; kinks, refusals and options."""

import cvxpy
import numpy as np
import pytest
from scipy.optimize import linprog

import vqep
from tests.support.geometries import Orlicz
from vqep.methods import METHODS

NAMES = list(METHODS)
M = np.array([[2.0, 1, 0], [-1, 3, 0.5], [0.5, -1, 1.5]])
N = np.array([[1.0, -0.5, 0], [1, 2, 0], [0, 0.5, 3]])
SPACES = {
    "euclidean": vqep.Euclidean(3),
    "weighted": vqep.Hilbert([1, 2, 0.5]),
    "l1.5": vqep.SequenceLp(3, 1.5),
    "l3": vqep.SequenceLp(3, 3),
    "L2": vqep.L2((0, 1), 3),
}
FURTHER_SPACES = {
    "sobolev": vqep.Sobolev((0, 4), 3),
    "sobolev3": vqep.Sobolev((0, 4), 3, 3),
    "schatten": vqep.SymmetricMatrices(2, 2.5),
    "product": vqep.ProductSpace(vqep.Euclidean(1), vqep.SequenceLp(2, 1.5)),
    "orlicz": Orlicz(3),
}
SLOW = {
    "vector-halpern": 5e-2,  # The anchor keeps a share 1/k of every iterate.
    "expansive-projection": 1e-2,  # It projects the start on two cuts only, so its convergence is sublinear.
    "anchored-extragradient": 5e-2,  # Its anchor also keeps a share 1/k, and the residual falls like that.
}
# These project on the cut alone and then on K, so their error falls like 1/sqrt(k) where a constraint binds.
INTERIOR_ONLY = {"vector-extragradient", "vector-halpern", "armijo-extragradient", "hybrid-extragradient"}
BASELINES = [
    "popov",
    "reflected-gradient",
    "subgradient-extragradient",
    "inertial-subgradient-extragradient",
    "projection-contraction",
    "anchored-extragradient",
]


def operators(solution, push, vector):
    """Strongly monotone operators whose common solution is held by a normal force `push`."""
    return [vqep.AffineOperator(A, push - A @ solution) for A in (M, N)[: 1 + vector]]


def assert_solves(name, problem, start, solution, tol=1e-6, **options):
    tol = SLOW.get(name, tol)
    options |= {"r": 20} if "resolvent" in name else {}  # Each of their iterations is a whole solve.
    result = vqep.solve(problem, start, name, tol=tol, **options)
    assert result.solved, result.message
    assert np.abs(result.x - solution).max() <= 5 * tol
    return result


@pytest.mark.parametrize("vector", [False, True], ids=["scalar", "vector"])
@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
@pytest.mark.parametrize("name", NAMES)
def test_every_method_in_every_space(name, space, vector, tol=1e-6):
    solution, push = ([0.5, 0.7, 0.6], [0, 0, 0]) if name in INTERIOR_ONLY else ([0.5, 1, 0.6], [0, -1, 0])
    problem = vqep.Problem(operators(solution, push, vector), vqep.Box(0.2, 1), space=space)
    result = assert_solves(name, problem, [1, 0.2, 0.9], solution, tol)
    if name != "newton":
        in_banach_spaces = name in ("seml", "vector-extragradient", "vector-halpern", "shrinking-resolvent")
        # The baselines' theorems are for a given step.
        unproved = name in ("quasiconvex-projection", "projected-gradient", "split-resolvent", *BASELINES)
        assert result.covered == (
            not (unproved or result.restarts) and (space.is_hilbert or in_banach_spaces)
        )


@pytest.mark.parametrize("space", FURTHER_SPACES.values(), ids=FURTHER_SPACES)
@pytest.mark.parametrize("name", NAMES)
def test_every_method_in_the_spaces_whose_steps_are_dear(name, space):
    test_every_method_in_every_space(name, space, METHODS[name].vector, tol=1e-2)


@pytest.mark.parametrize(
    ("kind", "domain"),
    [
        ("entropy", vqep.Simplex(3, 2)),
        ("burg", vqep.Box(0, 1)),
    ],
)
@pytest.mark.parametrize("name", [name for name in NAMES if name != "newton"])
def test_every_method_with_the_separable_generators(name, kind, domain):
    solution = [0.5, 0.9, 0.6]
    problem = vqep.Problem(operators(solution, 0, False), domain)
    assert not assert_solves(name, problem, [0.9, 0.3, 0.8], solution, generator=kind).covered


@pytest.mark.parametrize("generator", ["fermi-dirac", "hellinger", "von-neumann", "log-det"])
@pytest.mark.parametrize("name", [name for name in NAMES if name != "newton"])
def test_every_method_on_a_bounded_domain_or_a_spectraplex(name, generator):
    solution, space = [0.4, 0.2, 0.6], vqep.SymmetricMatrices(2)
    K = vqep.Spectraplex(2) if generator in ("von-neumann", "log-det") else vqep.Box(0, 1)
    problem = vqep.Problem(operators(solution, 0, False), K, space=space)
    assert_solves(name, problem, [[0.5, 0.1], [0.1, 0.5]], solution, 1e-2, generator=generator)


@pytest.mark.parametrize("name", ["tseng", "adaptive-extragradient", "double-projection", *BASELINES])
def test_a_bound_at_zero_in_l3_where_the_generator_is_flat(name):
    problem = vqep.Problem(operators([0.5, 0, 0.6], [0, 1, 0], False), vqep.Box(0, 1), space=SPACES["l3"])
    assert_solves(name, problem, [1, 0.5, 0.9], [0.5, 0, 0.6], max_iter=300)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize(
    "name",
    ["seml", "extragradient", "projected-gradient", "tseng", "forward-reflected", "golden-ratio", *BASELINES],
)
def test_adaptive_steps_follow_the_scale_of_f(name, scale):
    solution = [0.5, 1, 0.6]
    problem = vqep.Problem(
        vqep.AffineOperator(scale * M, scale * ([0, -1, 0] - M @ solution)), vqep.Box(0, 1)
    )
    assert_solves(name, problem, [1, 0.2, 0.9], solution, max_iter=200)


@pytest.mark.parametrize("name", sorted(INTERIOR_ONLY - {"vector-halpern"}))
def test_one_cut_is_slow_where_a_constraint_binds(name):
    solution = [0.5, 1, 0.6]
    problem = vqep.Problem(operators(solution, [0, -1, 0], False), vqep.Box(0.2, 1))
    run = vqep.solve(problem, [1, 0.2, 0.9], name, max_iter=400, keep_iterates=True)
    early, late = np.linalg.norm(run.history.iterates[[100, 400]] - solution, axis=1)
    assert early / late == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("name", ["linesearch-projection", "double-projection"])
def test_a_failed_projection_restarts_the_cuts_and_an_empty_set_ends_the_run(name, monkeypatch):
    problem = vqep.Problem(operators([0.5, 1, 0.6], [0, -1, 0], False), vqep.Box(0.2, 1))
    project = vqep.Operations.project

    def run_with(error):
        calls = iter(range(10_000))

        def failing(*arguments):
            if next(calls) in (2, 3):
                raise error("planted")
            return project(*arguments)

        monkeypatch.setattr(vqep.Operations, "project", failing)
        return vqep.solve(problem, [1, 0.2, 0.9], name)

    mended, ended = run_with(vqep.SubproblemError), run_with(vqep.EmptySetError)
    assert mended.solved and mended.restarts == 1
    assert ended.status == "breakdown" and ended.iterations == 2


ON_A_KINK = np.array([1.0, 0, -0.5])
q = -M @ ON_A_KINK - [1, 0.4, -1]  # So that 0 lies in M x + q + the subdifferential of the 1-norm.
KINKED = {
    "formula": lambda: vqep.define(
        bifunction="dot(M@x + q, y - x) + sum(abs(y)) - sum(abs(x))", parameters={"M": M, "q": q}
    ),
    "cvxpy": lambda: vqep.Problem(vqep.AffineOperator(M, q) + vqep.CvxpyBifunction(lambda y: cvxpy.norm1(y))),
    "subgradient": lambda: vqep.Problem(
        vqep.CallableBifunction(
            lambda x, y: (M @ x + q) @ (y - x) + abs(y).sum() - abs(x).sum(),
            lambda x, y: M @ x + q + np.sign(y),
            convex=True,
        )
    ),
}
PROX = ["seml", "extragradient", "linesearch-projection", "shrinking-projection"]
SPLITTING = ["projected-gradient", "tseng", "forward-reflected", "golden-ratio"]


@pytest.mark.parametrize(
    ("form", "name", "tol"),
    [
        *(("formula", name, 1e-6) for name in PROX + SPLITTING),
        *(("formula", name, SLOW.get(name, 1e-6)) for name in BASELINES),
        *(("cvxpy", name, 1e-6) for name in ("extragradient", "tseng")),
        ("subgradient", "extragradient", 1e-6),
        # A subgradient step crosses the kink, so the error is about the step, which shrinks like 1/k.
        *(("subgradient", name, 1e-2) for name in ("adaptive-extragradient", "quasiconvex-projection")),
    ],
)
def test_a_solution_on_a_kink(form, name, tol):
    result = vqep.solve(KINKED[form](), [2, 1, 1], name, tol=tol)
    assert result.solved
    assert np.abs(result.x - ON_A_KINK).max() <= 5 * tol


def test_the_nonsmooth_market_ends_on_its_kinks():
    result = vqep.solve(vqep.catalog.get("linesearch-1-nonsmooth"), method="extragradient")
    assert result.solved
    np.testing.assert_allclose(result.x[[1, 3, 4]], [30, 20, 10], atol=1e-6)


def test_entropy_solves_a_large_matrix_game():
    n, A = 200, np.random.default_rng(0).uniform(-1, 1, (200, 200))
    ones, bounds = np.ones(n), [(0, None)] * n + [(None, None)]
    value = linprog(np.eye(n + 1)[n], np.c_[A.T, -ones], 0 * ones, [[*ones, 0]], [1], bounds).fun
    problem = vqep.Problem(
        vqep.Operator(lambda x: np.concatenate([A @ x[n:], -x[:n] @ A])),
        vqep.Product(vqep.Simplex(n), vqep.Simplex(n)),
    )
    x = vqep.solve(problem, method="extragradient", generator=vqep.Entropy(problem.space), average=True).x
    low, high = (A @ x[n:]).min(), (x[:n] @ A).max()
    assert low <= value <= high
    assert high - low <= 2 * np.log(n) / 10_000  # The bound D / (alpha k) on the gap, for alpha = 1/max|A|.


@pytest.mark.parametrize("name", [name for name in NAMES if METHODS[name].needs_fixed_set])
def test_a_method_for_fixed_sets_refuses_a_moving_one(name):
    with pytest.raises(vqep.InputError, match="needs a fixed set.*adaptive-extragradient"):
        vqep.solve(vqep.catalog.get("harker"), method=name)


def test_a_line_search_that_cannot_succeed_ends():
    problem = vqep.Problem(vqep.Operator(lambda x: np.where(x >= 0, 1.0, -1.0)), vqep.Box(-1, 1))
    result = vqep.solve(problem, [0], "anchored-projection", stop="paper")
    assert "line search found no step" in result.message and result.evaluations < 100


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("seml", {"delta": 1}, r"delta of seml must lie in \(0, 1\)"),
        ("seml", {"gamma": lambda k: 1 + k}, r"gamma\(1\) of seml must lie in \(0, 1\]"),
        ("seml", {"e": [-1]}, "interior of the cone"),
        ("seml", {"scalarization": "gerstewiz"}, "Did you mean 'gerstewitz'"),
        ("adaptive-extragradient", {"gamma": 2}, r"\(0, 2\)"),
        ("linesearch-projection", {"theat": 0.5}, "Did you mean 'theta'"),
        ("quasiconvex-projection", {"M": 1}, r"\(1, inf\)"),
        ("golden-ratio", {"phi": 1.7}, "phi"),
        ("vector-halpern", {"anchor": [0, 0]}, "anchor"),
    ],
)
def test_options_are_checked(name, options, words):
    with pytest.raises(vqep.InputError, match=words):
        vqep.solve(vqep.Problem(vqep.AffineOperator(M, [1, 2, 3])), [1, 1, 1], name, **options)
