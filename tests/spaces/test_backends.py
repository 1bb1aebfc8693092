"""No verdict rests on the word of DAQP, Clarabel or HiGHS; and vqep keeps to what each of them needs."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import daqp
import numpy as np
import pytest
import scipy.optimize
from scipy import sparse

import vqep
from spaces.numerics.errors import EvaluationError
from spaces.sets.functions import CvxpyFunction

LIES = ("start", "feasible", "infeasible", "nan")
DAQP, CLARABEL, HIGHS = daqp.solve, clarabel.DefaultSolver, scipy.optimize.linprog


class Liar:
    """Stands in for the back ends. A feasible point is the answer to another objective."""

    def __init__(self, lie):
        self.lie, self.calls, self.random = lie, 0, np.random.default_rng(0)

    def slope(self, true):
        self.calls += 1
        return self.random.normal(size=true.size) if self.lie == "feasible" else true

    def told(self, true):
        true = np.array(true, float)
        return {"start": 0 * true, "nan": np.nan * true, "infeasible": self.random.random(true.size)}.get(
            self.lie, true
        )

    def daqp(self, H, slope, *data, **settings):
        point, value, _, info = DAQP(H, self.slope(slope), *data, **settings)
        flag = -1 if self.lie == "infeasible" else 1
        return self.told(point), value, flag, {"lam": self.told(info["lam"])}

    def clarabel(self, P, slope, *data):
        true = CLARABEL(P, self.slope(slope), *data).solve()
        status = "PrimalInfeasible" if self.lie == "infeasible" else "Solved"
        told = SimpleNamespace(x=self.told(true.x), s=self.told(true.s), z=self.told(true.z), status=status)
        return SimpleNamespace(solve=lambda: told)

    def highs(self, cost, rows, sides, **settings):
        true = HIGHS(abs(self.slope(cost)), rows, sides, **settings)
        marginals = SimpleNamespace(marginals=-self.told(abs(sides)))
        told = {"status": 0, "x": self.told(cost if true.x is None else true.x)}
        return SimpleNamespace(
            **{**true, **told, "ineqlin": marginals, "eqlin": SimpleNamespace(marginals=[])}
        )

    def replace(self, backend, monkeypatch):
        if backend in ("daqp", "all"):
            monkeypatch.setattr(daqp, "solve", self.daqp)
        if backend in ("clarabel", "all"):
            monkeypatch.setattr(clarabel, "DefaultSolver", self.clarabel)
        if backend in ("highs", "all"):
            monkeypatch.setattr(scipy.optimize, "linprog", self.highs)


def planted(form, seed=0, n=4):
    """A strongly monotone problem, and its only solution. Two of the rows are active there."""
    random = np.random.default_rng(seed)
    x, A, S = random.normal(size=n), random.normal(size=(4, n)), random.normal(size=(n, n))
    M, b = np.eye(n) + S - S.T, A @ x + [0, 0, 1, 1]
    q, K = -M @ x - A[0] - 2 * A[1], vqep.Polyhedron(A, b)
    if form == "cvxpy":
        K = vqep.CvxpySet(lambda y: [A @ y <= b, cp.norm(y - x) <= 3], n)
    elif form == "ball":
        K, q = K & vqep.Ball(x - 0.5, 0.5 * n**0.5), q - 1
    elif form == "kink":
        text = "dot(M@x + q, y - x) + abs(y1 - a) - abs(x1 - a)"
        parameters = {"M": M, "q": q, "A": A, "b": b, "a": x[0]}
        return vqep.define(bifunction=text, constraints="A@y <= b", parameters=parameters), x
    return vqep.Problem(vqep.AffineOperator(M, q), K), x


@pytest.mark.parametrize("form", ["rows", "ball", "kink", "cvxpy"])
def test_honest_back_ends_solve_the_planted_problems(form):
    """Without this, a solver that never succeeds would pass the test against lies."""
    problem, solution = planted(form)
    assert vqep.certify(problem, solution).holds
    result = vqep.solve(problem, solution + 3)
    assert result.solved and result.x == pytest.approx(solution, abs=1e-5)


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize(
    ("backend", "form"),
    [
        ("daqp", "rows"),
        ("daqp", "ball"),
        ("daqp", "kink"),
        ("clarabel", "cvxpy"),
        ("all", "rows"),
        ("all", "kink"),
    ],
)
def test_a_lying_back_end_causes_no_false_verdict(backend, form, lie, monkeypatch):
    (problem, solution), liar = planted(form), Liar(lie)
    wrong = [
        vqep.PowerNorm(problem.space).project(problem.region, solution + d * np.cos(np.arange(4)))
        for d in (-1, 0.01)
    ]
    liar.replace(backend, monkeypatch)
    for x in wrong:
        certificate = vqep.certify(problem, x)
        assert not certificate.holds and "empty" not in certificate.reason
    for method, start in (("auto", wrong[0]), ("extragradient", solution + 3)):
        result = vqep.solve(problem, start, method, max_iter=3, time_limit=0.3)
        assert result.status != "infeasible"
        assert not result.solved or result.x == pytest.approx(solution, abs=1e-5)
    assert liar.calls


@pytest.mark.parametrize("lie", LIES)
def test_a_false_ray_does_not_empty_a_set(lie, monkeypatch):
    """HiGHS is asked only after another back end has called the set empty."""
    (problem, solution), liar = planted("rows"), Liar(lie)
    Liar("infeasible").replace("daqp", monkeypatch)
    liar.replace("highs", monkeypatch)
    assert vqep.solve(problem, solution + 3).x == pytest.approx(solution, abs=1e-6) and liar.calls


def test_the_fallback_solves_what_daqp_spoils(monkeypatch):
    problem, solution = planted("rows", seed=1)
    Liar("feasible").replace("daqp", monkeypatch)
    result = vqep.solve(problem)
    assert result.solved and result.x == pytest.approx(solution, abs=1e-6)


def test_the_time_limit_reaches_each_back_end(monkeypatch):
    limits = {}

    def spy(name, true, limit):
        return lambda *data, **settings: (
            limits.setdefault(name, limit(data, settings)),
            true(*data, **settings),
        )[1]

    monkeypatch.setattr(daqp, "solve", spy("daqp", DAQP, lambda _, settings: settings["time_limit"]))
    monkeypatch.setattr(
        clarabel, "DefaultSolver", spy("clarabel", CLARABEL, lambda data, _: data[-1].time_limit)
    )
    monkeypatch.setattr(
        scipy.optimize, "linprog", spy("highs", HIGHS, lambda _, settings: settings["options"]["time_limit"])
    )
    assert vqep.certify(*planted("rows"), time_limit=50).holds
    assert vqep.certify(*planted("cvxpy"), time_limit=50).holds
    empty = vqep.define(operator="x", n=2, constraints=["y1 + y2 <= 1", "y1 + y2 >= 2"])
    assert vqep.solve(empty, time_limit=50).status == "infeasible"
    assert limits.keys() == {"daqp", "clarabel", "highs"} and all(0 < limit < 50 for limit in limits.values())


def test_certify_past_its_time_limit_does_not_hold():
    certificate = vqep.certify(*planted("rows"), time_limit=0)
    assert not certificate.holds and "time limit" in certificate.reason
    with pytest.raises(vqep.InputError, match="time_limit"):
        vqep.certify(*planted("rows"), time_limit=-1)


def read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("layout", [np.asfortranarray, read_only, lambda M: np.repeat(M, 2, axis=1)[:, ::2]])
def test_the_layout_of_an_array_changes_nothing(layout):
    M, A = np.array([[1.0, 3, 0], [-3, 1, 1], [0, -1, 2]]), np.array([[1.0, 2, 1], [2, -1, 0]])
    x = np.array([1.0, 0, 2])
    problem = vqep.Problem(vqep.AffineOperator(layout(M), -M @ x - A[0]), vqep.Polyhedron(layout(A), [3, 5]))
    result = vqep.solve(problem)
    assert result.attempts == ("daqp",) and result.solved and result.x == pytest.approx(x)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("width", [1e5, 1e8, 1e12])
def test_a_narrow_range_beside_a_wide_one_keeps_both_its_ends(width, layout):
    K = vqep.Box([0, 0, 0], [width, 2, 1]) & vqep.Polyhedron(layout([[1.0, 1, 1]]), [3 * width])
    problem = vqep.Problem(vqep.AffineOperator(np.zeros((3, 3)), [-1, 2, -1]), K)
    assert not vqep.certify(problem, [width, 2, 1]).holds
    assert vqep.solve(problem).x.tolist() == [width, 0, 1]


@pytest.mark.parametrize(
    ("constraint", "inside"),
    [
        (lambda y: cp.power(y, -2) <= 4, 0.5),
        (lambda y: cp.log(y) >= -1, np.exp(-1)),
        (lambda y: cp.sqrt(y) >= 1, 1),
    ],
)
def test_a_point_outside_the_domain_of_an_atom_is_not_feasible(constraint, inside):
    problem = vqep.Problem(vqep.AffineOperator([[1]], [3]), vqep.CvxpySet(lambda y: [constraint(y)], 1))
    assert not vqep.certify(problem, -3).holds
    result = vqep.solve(problem, -3)
    assert result.solved and result.x == pytest.approx(inside, abs=1e-5)


def test_a_cvxpy_term_on_and_beyond_the_edge_of_its_domain():
    term = CvxpyFunction(lambda y: cp.power(y[0], 1.5) + cp.square(y[1] - 1))
    assert term.partials(np.array([0.0, 3])) == pytest.approx([0, 4], abs=1e-2)
    with pytest.raises(EvaluationError):
        term.value(np.array([-1.0, 3]))


def test_solves_in_threads_leave_the_warning_filters_alone(monkeypatch):
    problems = [planted("cvxpy", seed)[0] for seed in range(2)]
    vqep.solve(problems[0])  # A library may set a filter when it is first imported.
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        assert all(result.solved for result in pool.map(vqep.solve, problems))
    assert warnings.filters == before
