"""Points that must also solve another problem, be fixed by a map, or have an image that solves a problem."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import vqep
from vqep.methods import METHODS


def flat(random, n, rank, solution, **keys):
    """A monotone problem, not a gradient's, whose solutions are an affine set through the given one."""
    rows, skew = random.normal(size=(rank, n)), random.normal(size=(rank, rank))
    M = rows.T @ (np.eye(rank) + skew - skew.T) @ rows / n
    return vqep.Problem(vqep.AffineOperator(M, -M @ solution), **keys), rows


def three_forms(seed, n):
    """Problems in which neither condition alone fixes the point, and what each condition leaves at x."""
    random = np.random.default_rng(seed)
    solution, A = random.uniform(0.2, 0.8, n), random.normal(size=(3, n))
    (first, P), (second, Q) = (
        flat(random, n, n // 3, solution, domain=vqep.Box(0, 1)),
        flat(random, n, n // 3, solution),
    )
    image, R = flat(random, 3, 2, A @ solution)
    projector = np.linalg.pinv(Q) @ Q
    forms = {
        "common": (first.also(second), Q),
        "fixed point": (first.also(fixed_point=lambda x: x - 1.5 * projector @ (x - solution)), Q),
        "split": (first.also(image, through=aslinearoperator(A) if seed % 2 else A), R @ A),
    }
    return {
        name: (problem, lambda x, rows=rows: np.vstack([P, rows]) @ (x - solution))
        for name, (problem, rows) in forms.items()
    }


@pytest.mark.parametrize("form", ["common", "fixed point", "split"])
@pytest.mark.parametrize(("seed", "n"), [(0, 3), (1, 9), (2, 45)])
def test_auto_meets_both_conditions(form, seed, n):
    problem, misses = three_forms(seed, n)[form]
    result, alone = vqep.solve(problem), vqep.solve(problem.alone())
    assert result.solved and abs(misses(result.x)).max() < 1e-4
    assert alone.solved and "further condition 1" in vqep.certify(problem, alone).reason


@pytest.mark.parametrize("generator", [None, "entropy"])
@pytest.mark.parametrize(
    ("method", "form"),
    [("shrinking-resolvent", "common"), ("shrinking-resolvent", "fixed point"), ("split-resolvent", "split")],
)
def test_the_shipped_methods_meet_both(method, form, generator):
    problem, misses = three_forms(3, 3)[form]
    if (
        generator and form == "fixed point"
    ):  # Of the two, only this map is relatively nonexpansive for entropy.
        problem, misses = problem.alone().also(fixed_point="x"), lambda x, both=misses: both(x)[:1]
    result = vqep.solve(problem, np.full(3, 0.9), method, generator=generator, tol=1e-4, r=5)
    assert result.solved and abs(misses(result.x)).max() < 1e-3


def test_the_shrinking_method_finds_the_common_solution_nearest_to_the_start():
    problem = vqep.define(operator=["x1", 0, 0], fixed_point=["x1", "-x2", "x3"])
    result = vqep.solve(problem, [3, 2, 1], "shrinking-resolvent", tol=1e-5)
    assert result.solved and result.covered
    assert_allclose(result.x, [0, 0, 1], atol=1e-4)


def test_the_shrinking_method_follows_its_recurrence():
    M, S, start = np.array([[1.0, 2], [-2, 0]]), np.array([[0.0, 1], [-1, 0]]), np.array([3.0, -1])
    problem = vqep.Problem(vqep.AffineOperator(M)).also(fixed_point=S)
    result = vqep.solve(problem, start, "shrinking-resolvent", alpha=0.3, r=2, max_iter=4, keep_iterates=True)
    assert len(result.history.iterates) == 5
    z, cuts = cp.Variable(2), []
    for x, following in pairwise(result.history.iterates):
        u = np.linalg.solve(np.eye(2) + 2 * M, 0.3 * x + 0.7 * S @ x)
        cuts.append(2 * (x - u) @ z <= x @ x - u @ u)
        cp.Problem(cp.Minimize(cp.sum_squares(z - start)), cuts).solve(cp.CLARABEL)
        assert_allclose(following, z.value, atol=1e-5)


def test_the_split_method_follows_its_recurrence():
    A, x = np.array([[1.0, 2], [0, 1], [1, -1]]), np.array([3.0, -1])
    problem = vqep.Problem(vqep.AffineOperator(np.diag([1, 0]))).also(
        vqep.Problem(vqep.AffineOperator(np.eye(3))), through=A
    )
    result = vqep.solve(problem, x, "split-resolvent", gamma=0.1, r=2, max_iter=4, keep_iterates=True)
    assert len(result.history.iterates) == 5
    for iterate in result.history.iterates[1:]:
        x = (x - 0.1 * A.T @ (A @ x - A @ x / 3)) / [3, 1]
        assert_allclose(iterate, x, atol=1e-9)


def test_a_shipped_method_that_would_ignore_a_condition_refuses_and_ones_own_sees_it():
    class Mann(vqep.Method):
        def iterates(self, ops, x):
            while True:
                yield (x := ops.resolvent(ops.mix(0.5, x, ops.also[0].map(x))))

    problem = vqep.define(operator=["x1 - 1", 0], fixed_point=["x1", "4 - x2"])
    ignoring = [name for name, kind in METHODS.items() if not kind.meets_also]
    assert set(METHODS) - set(ignoring) == {"shrinking-resolvent", "split-resolvent"}
    for name in ignoring:
        with pytest.raises(vqep.InputError, match="would ignore"):
            vqep.solve(problem, method=name)
    assert_allclose(vqep.solve(problem, method=Mann()).x, [1, 2], atol=1e-5)
    for study in (vqep.solution_set, vqep.pareto_front, lambda p: vqep.gap_function(p, [1, 2])):
        with pytest.raises(vqep.InputError, match="no further conditions"):
            study(problem)
    assert [vqep.prove(problem, x).verdict for x in ([1, 0], [0, 2])] == ["unknown", "refuted"]


def test_conditions_that_no_point_meets_are_not_solved():
    problem = vqep.define(operator="x1 - 1")
    for joined in (problem.also(fixed_point=lambda x: x / 2), problem.also(problem, through=[[2]])):
        result = vqep.solve(joined)
        assert result.status == "stalled" and not result.certificate.holds


def test_a_map_that_moves_slowly_fixes_no_far_point():
    anywhere = vqep.Problem(vqep.AffineOperator(np.zeros((2, 2))))
    for S in (lambda x: (1 - 1e-8) * x, "(1 - 1e-8)*x", (1 - 1e-8) * np.eye(2)):
        assert not vqep.certify(anywhere.also(fixed_point=S), [1, 2]).holds
        assert vqep.certify(anywhere.also(fixed_point=S), [1e-7, 0]).holds
    onto_ball = anywhere.also(fixed_point=lambda x: x / max(np.linalg.norm(x), 1))
    assert [vqep.certify(onto_ball, [0.6, t]).holds for t in (0.1, 0.8, 0.8 + 1e-7, 0.801)] == [
        True,
        True,
        True,
        False,
    ]


def test_a_vector_problem_and_a_moving_set_take_conditions_too():
    goals = vqep.define(objectives=["norm(x)^2", "norm(x - 1)^2"], n=2)
    assert_allclose(vqep.solve(goals.also(fixed_point=["0.9", "x2"])).x, 0.9, atol=1e-5)
    game = vqep.catalog.get("harker").also(vqep.define(operator=["x1 - 9.5", 0]))
    assert_allclose(vqep.solve(game).x, [9.5, 5.5], atol=1e-5)


FILE = """
operator = "max(x(t) - a, 0)"
fixed_point = "(x(t) + integral(x))/2"
space = {kind = "L2", interval = [0, 1], n = 40}
x0 = "5*t"
parameters = {a = 3}

[[also]]
operator = "x - a"
through = "2*x"
"""


def test_a_file_states_conditions_which_follow_its_parameters_and_its_space(tmp_path):
    (file := tmp_path / "split.toml").write_text(FILE)
    problem = vqep.load(file).also(fixed_point="min(x, a)")
    found = vqep.compare(problem, "auto", grid={"a": [1, 2], "p": [2, 3]})
    assert_allclose([result.x.mean() for result in found.results], [0.5, 0.5, 1, 1], atol=1e-5)
    assert len(problem.in_space(vqep.FunctionLp((0, 1), 40, 3)).conditions) == 3
    assert "S(x)" in problem.to_latex() and "A x solves" in repr(problem)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda p: p.also(), "Write also"),
        (lambda p: p.also(p, fixed_point=abs), "Write also"),
        (lambda p: p.also(abs), "Problem is needed"),
        (lambda p: p.also(vqep.define(operator="x1")), "give through=A"),
        (lambda p: p.also(p, through=np.ones((2, 3))), "3 columns"),
        (lambda p: p.also(p, through=abs), "must be linear"),
        (lambda p: p.also(p, through="x + 1"), "without a constant"),
        (lambda p: p.also(fixed_point="x1"), "needs n = 2 entries"),
        (lambda p: vqep.solve(p.also(fixed_point=lambda x: x[:1])), "The map S returned 1 values"),
        (lambda p: vqep.solve(p.also(p, through=np.eye(2)), method="shrinking-resolvent"), "split-resolvent"),
        (lambda p: vqep.define(operator="x1", also=["x1"]), r"also\[1\]"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(vqep.InputError, match=cause):
        build(vqep.define(operator=["x1", "x2"]))
