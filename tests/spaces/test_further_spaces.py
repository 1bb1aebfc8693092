"""Spaces of one's own, products, rectangles, Sobolev spaces and matrices, from the problem to the proof."""

import ast
import pickle

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import vqep
from tests.support.geometries import Orlicz
from tests.support.paths import ROOT
from vqep.cli import main


def test_no_file_outside_the_spaces_reads_their_fields():
    def reads(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr in ("gram", "p"):
                yield ast.unparse(node)

    paths = [*(ROOT / "vqep").rglob("*.py"), *(ROOT / "scalarization").rglob("*.py")]
    assert {"problem.py", "cones.py"} <= {path.name for path in paths}
    assert [found for path in paths for found in reads(path) if "gram" in found or "space" in found] == []
    assert "self.gram" in reads(ROOT / "spaces" / "banach" / "normed.py")


class Luxemburg(vqep.BanachSpace):
    """For cosh(t) - 1, by a root search that knows nothing of 0 or of tiny points."""

    def norm(self, x):
        return brentq(lambda s: self.weights @ (np.cosh(x / s) - 1) - 1, abs(x).max() / 50, 1e4)

    def duality_map(self, x):
        u = x / self.norm(x)
        return self.norm(x) * np.sinh(u) / self.pair(u, np.sinh(u))


class Stretched(vqep.Euclidean):
    def norm(self, x):
        return super().norm(x * [1, 2, 3])

    def duality_map(self, x):
        return x * [1, 4, 9]


@pytest.mark.parametrize("method", ["auto", "extragradient"])
@pytest.mark.parametrize(
    "space", [Luxemburg(3, [1, 0.5, 2]), Stretched(3), vqep.SymmetricMatrices(2, 4)], ids=repr
)
def test_the_ball_is_that_of_the_spaces_own_norm(space, method):
    push = np.array([1.0, -2, 0.5])
    result = vqep.solve(
        vqep.Problem(vqep.Operator(lambda x: -push), vqep.Ball(0, 2), space=space), method=method
    )
    assert result.solved and space.norm(result.x) == pytest.approx(2)
    assert space.pair(result.x, push) == pytest.approx(2 * space.dual_norm(push))
    assert not vqep.certify(
        vqep.Problem(vqep.Operator(lambda x: 0 * x), vqep.Ball(0, 1), space=space), result
    ).holds


@pytest.mark.parametrize(
    ("norm", "duality_map", "cause"),
    [
        (np.linalg.norm, lambda x: 2 * x, r"pair\(x, J\(x\)\)"),
        (np.linalg.norm, lambda x: x + np.array([-x[1], x[0]]), "slope"),
        (lambda x: x @ x, lambda x: x * (x @ x), "1.7"),
        (np.linalg.norm, lambda x: x[:1], "returned 1 values"),
        (lambda x: 1 / 0, lambda x: x, "ZeroDivisionError"),
    ],
)
def test_a_norm_and_a_duality_map_that_disagree_are_refused(norm, duality_map, cause):
    methods = {"norm": lambda _, x: norm(x), "duality_map": lambda _, x: duality_map(x)}
    for base in (vqep.BanachSpace, vqep.Euclidean):
        with pytest.raises(vqep.InputError, match=cause):
            vqep.Problem(vqep.Operator(lambda x: x), space=type("Wrong", (base,), methods)(2))


def test_a_ball_in_a_factor_has_the_norm_of_its_coordinates():
    for space in (Orlicz(5), vqep.ProductSpace(vqep.Euclidean(2), vqep.Sobolev((0, 1), 3, 3))):
        K = vqep.Product(vqep.Box([0, 0], 1), vqep.Ball(np.zeros(3), 1))
        result = vqep.solve(vqep.Problem(vqep.Operator(lambda x: x - 4), K, space=space))
        assert result.solved and space.norm(result.x * [0, 0, 1, 1, 1]) == pytest.approx(1)


def test_a_rectangle_integrates_and_takes_points_in_its_shape():
    space = vqep.L2([(0, 1), (0, 2)], (5, 4), "gauss")
    s, t = space.nodes.T
    assert space.pair(s**2, t**3) == pytest.approx(4 / 3) and (np.diff(s) >= 0).all()
    image = space.shaped(s + t)
    operator = vqep.Operator(lambda x: space.shaped(x) - image)
    problem = vqep.Problem(operator, vqep.Box(image / 2, 2), space=space, x0=image / 2)
    assert_allclose(vqep.solve(problem).x, np.minimum(s + t, 2), atol=1e-6)
    assert vqep.certify(problem, np.minimum(image, 2)).holds
    assert [row["solved"] for row in vqep.compare(problem, "tseng", image / 2).rows] == [True]
    ax = vqep.plots.function(space, image, ax=Figure().add_subplot())
    assert_allclose(ax.collections[0].get_array().ravel(), s + t)
    assert vqep.L2([(0, 1)] * 3, 4).nodes.shape == (64, 3)


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_sobolevs_duality_map_is_the_scaled_p_laplacian(p):
    space = vqep.Sobolev((0, 1), 2000, p)
    t, x = space.nodes, space.nodes * (1 - space.nodes)
    assert space.norm(x) == pytest.approx((1 / (p + 1)) ** (1 / p), rel=1e-5)
    expected = 2 * (p - 1) * abs(1 - 2 * t) ** (p - 2) * space.norm(x) ** (2 - p)
    assert_allclose(space.duality_map(x)[:800], expected[:800], rtol=1e-4)
    assert pickle.loads(pickle.dumps(space)) == space != vqep.Sobolev((0, 2), 2000, p)


@pytest.mark.parametrize("seed", range(3))
def test_a_solution_of_low_rank_on_the_spectraplex_agrees_with_cvxpy(seed):
    random, space = np.random.default_rng(seed), vqep.SymmetricMatrices(4)
    A, b = random.normal(size=(12, space.n)), 3 * random.normal(size=12)
    operator = vqep.Operator(lambda x: space.from_partials((A @ x - b) @ A))
    result = vqep.solve(vqep.Problem(operator, vqep.Spectraplex(4), space=space))
    X = cp.Variable((4, 4), PSD=True)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ X[np.triu_indices(4)] - b)), [cp.trace(X) == 1]).solve(
        cp.CLARABEL
    )
    assert result.solved and np.linalg.eigvalsh(space.shaped(result.x))[0] < 1e-6
    assert_allclose(space.shaped(result.x), X.value, atol=1e-3)


def test_a_short_step_on_the_spectraplex_hides_no_long_way():
    """F is stiff in all but the direction in which a matrix of rank one turns."""
    space, rotated = vqep.SymmetricMatrices(3), lambda a: np.outer(v := [np.cos(a), np.sin(a), 0], v)
    scales = space.vector([[1e-4, 1e-4, 1], [1e-4, 1e-4, 1], [1, 1, 1]])
    target = space.vector(2 * rotated(0.3) - np.diag([0, 0, 1]))
    problem = vqep.Problem(vqep.Operator(lambda x: scales * (x - target)), vqep.Spectraplex(3), space=space)
    assert vqep.certify(problem, rotated(0.3)).holds
    assert not vqep.certify(problem, rotated(0.301)).holds


FILES = {
    '{kind = "sobolev", interval = [0, 1], n = 4, p = 3}': vqep.Sobolev((0, 1), 4, 3),
    '{kind = "L2", interval = [[0, 1], [0, 2]], n = [2, 3]}': vqep.L2([(0, 1), (0, 2)], (2, 3)),
    '{kind = "symmetric", k = 2}': vqep.SymmetricMatrices(2),
    '{kind = "symmetric", k = 2, p = 3}': vqep.SymmetricMatrices(2, 3),
    '{kind = "product", parts = [{kind = "lp", p = 3, n = 2}, {kind = "symmetric", k = 2, p = 4}]}': (
        vqep.ProductSpace(vqep.SequenceLp(2, 3), vqep.SymmetricMatrices(2, 4))
    ),
}


@pytest.mark.parametrize(("table", "space"), FILES.items(), ids=range(len(FILES)))
def test_a_problem_file_names_the_space_and_its_formulas_follow(table, space, tmp_path):
    (file := tmp_path / "p.toml").write_text(
        f'space = {table}\noperator = "J(x) - 9"\nconstraints = ["norm(y) <= 1"]'
    )
    problem = vqep.load(file)
    x, y = np.random.default_rng(0).normal(size=(2, space.n))
    assert problem.space == space
    assert problem.value(x, y) == pytest.approx([space.pair(y - x, space.duality_map(x) - 9)])
    result, best = vqep.solve(problem), space.inverse_duality_map(np.ones(space.n))
    assert result.solved
    assert_allclose(result.x, best / space.norm(best), atol=1e-5)


def test_a_spectraplex_and_a_generator_by_name_in_a_command(tmp_path, capsys):
    (file := tmp_path / "p.toml").write_text(
        'space = {kind = "spectraplex", k = 2}\noperator = "x - [2, 1, 2]"'
    )
    assert main(["solve", str(file), "--method", "tseng", "--generator", "von-neumann"]) == 0
    assert main(["compare", str(file), "--methods", "tseng", "--generator", "log-det", "--tol", "1e-2"]) == 0
    assert main(["solve", str(file), "--generator", "entopy"]) == 2
    assert "Did you mean 'entropy'" in capsys.readouterr().err
    moved = vqep.load(file).in_space(vqep.SymmetricMatrices(2, 3))
    assert_allclose(vqep.solve(moved).x, 0.5, atol=1e-5)
    assert vqep.prove(moved, [["1/2", "1/2"], ["1/2", "1/2"]]).verdict == "proved"
    assert vqep.prove(moved, [1, 0, 0]).verdict == "refuted"


def test_proofs_read_the_algebraic_norms():
    sobolev = vqep.Sobolev((0, 1), 2)  # The norm of (a, a) is sqrt(6) a.
    product = vqep.ProductSpace(vqep.SequenceLp(1, 3), vqep.Hilbert([4]))
    for space, point in ((sobolev, ["1/sqrt(6)"] * 2), (product, ["1/sqrt(5)"] * 2)):
        objects = vqep.Problem(vqep.AffineOperator(np.zeros((2, 2)), [-1, -1]), vqep.Ball(0, 1), space=space)
        for problem in (objects, vqep.define(operator=[-1, -1], constraints=["norm(y) <= 1"], space=space)):
            assert vqep.prove(problem, point).verdict == "proved"
            assert vqep.prove(problem, ["1/3", "1/3"]).verdict == "refuted"


def test_a_norm_without_a_formula_is_named_as_the_reason_for_no_proof():
    f = vqep.AffineOperator(np.eye(3))
    for space in (Orlicz(3), vqep.SymmetricMatrices(2, 3)):
        formulas = vqep.define(operator="x", constraints=["norm(y) <= 1"], space=space)
        for problem in (formulas, vqep.Problem(f, vqep.Ball(0, 1), space=space)):
            proof = vqep.prove(problem, [0, 0, 0])
            assert proof.verdict == "unknown" and repr(space) in proof.reason
        assert vqep.prove(vqep.Problem(f, vqep.Box(0, 1), space=space), [0, 0, 0]).verdict == "proved"


@pytest.mark.parametrize("space", [Orlicz(3), vqep.Sobolev((0, 1), 2, 3)], ids=repr)
def test_the_duality_map_of_any_space_is_proved_monotone(space):
    for problem in (
        vqep.Problem(vqep.Operator(space.duality_map), space=space),
        vqep.define(operator="2*J(x) + x", space=space),
    ):
        assert vqep.audit(problem, samples=10)["monotone"].status == "proved"
    assert (
        vqep.audit(vqep.define(operator="-2*J(x)", space=space), time_limit=30)["monotone"].status
        == "refuted"
    )


def test_a_method_and_a_user_get_the_same_resolvent():
    class Proximal(vqep.Method):
        def iterates(self, ops, x):
            while True:
                yield (x := ops.resolvent(x, 50))

    problem = vqep.Problem(vqep.AffineOperator(M := np.array([[0.0, 30], [-30, 0]]), [1, 2]))
    result = vqep.solve(problem, [3, 4], Proximal(), keep_iterates=True)
    expected = np.linalg.solve(np.eye(2) + 50 * M, np.array([3 - 50, 4 - 100]))
    assert result.solved and result.evaluations
    assert_allclose([result.history.iterates[1], vqep.resolvent(problem, [3, 4], 50)], [expected] * 2)
    assert_allclose(vqep.resolvent(vqep.Problem(vqep.NormPenalty(1)), [3, -0.5], 2), [1, 0], atol=1e-9)
    linear = vqep.Problem(vqep.Operator(lambda x: np.array([0, 40, 1.0])), vqep.Simplex(3))
    assert_allclose(vqep.resolvent(linear, [1, 1, 1], 1, "entropy"), (e := np.exp([0, -40, -1])) / e.sum())
