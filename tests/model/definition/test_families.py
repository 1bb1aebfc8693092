"""Families of constraints and players, formulas as points, and how a problem shows itself."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import vqep
from vqep import InputError, catalog, define
from vqep.cli import main


def l2(n):
    return {"kind": "L2", "interval": [0, 1], "n": n}


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        ("y[i] + y[i+1] <= 1 for i in 1..n-1", [0.5] * 4),
        ("y[i] - y[j] <= i - j for i in 1..n for j in i+1..n", [1.5, 2.5, 3.5, 4.5]),
        ("norm([y[2*i - 1], y[2*i]]) <= i*sqrt(2) for i in 1..2", [1, 1, 2, 2]),
        ("y[i] <= 1 for i in 3..2", [3] * 4),
        (r"\sum_{i=1}^n x_i = 1, \quad x_i \geq 0, \quad i = 1, \dots, n.", [0.25] * 4),
        (r"C = \{ x \in \mathbb{R}^n_+ : \|x\| \le 1 \}", [0.5] * 4),
        (r"\left\{ u \in \ell^2 \mid |u_i| \le \frac{1}{i} \ \forall i \ge 1\right\}", 1 / np.arange(1, 5)),
        (r"x_i \in [0, i] \quad (i=1,2,\ldots,n)", [1, 2, 3, 3]),
        (r"\begin{cases} x_1 + x_2 \le 1 \\ -x_3 \le -4 \end{cases}", [0.5, 0.5, 4, 3]),
        (r"y_i \le x_i/2 + 1 \text{ for all } i", [2] * 4),
    ],
)
def test_a_family_of_constraints(text, nearest):
    problem = define(operator="x - 3", n=4, constraints=text)
    assert vqep.solve(problem).x == pytest.approx(nearest, abs=1e-6)
    shown = problem.to_latex().split("\n")[2].partition("&& ")[2]
    if "3..2" not in text:
        assert vqep.certify(define(operator="x - 3", n=4, constraints=shown), nearest).holds


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"constraints": "y[i] + y[i+1] <= 1 for i in 1..n"}, "no entry 5 of y"),
        ({"constraints": "y1 <= 1,5"}, "ambiguous"),
        ({"constraints": r"\{x \in C : x_1 \le 1\}"}, "After ∈ comes an interval"),
        ({"n": None, "operator": "x - 1/k"}, "Give n"),
        ({"parameters": {"f(u, u)": "u"}}, "different names"),
        ({"operator": "f(x)", "parameters": {"f(u)": "f(u)"}}, "Unknown function 'f'"),
        ({"operator": None, "players": {"for": "i in 2..n", "variables": "x[i]", "cost": "x1"}}, "no player"),
        ({"operator": None, "players": {"for": "i in 1..2", "variables": "x", "cost": "x1"}}, "with i = 2"),
    ],
)
def test_a_fault_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        define(**{"operator": "x", "n": 4, **keys})


@pytest.mark.parametrize(
    "cost",
    [
        "c[i]*x[i] - x[i]*sum(x)^(-1/2)",
        r"x_i^2 \sum_{j \ne i} x_j + \sum_{j=1}^i x_j^3",
        "x[i]*sum(A[i, j]*x[j]^2, j, 1, n) + x[n + 1 - i]",
        "(x[i] - x1/2)^2 + norm(x - i)",
    ],
)
def test_a_family_of_players_is_the_list_of_them(cost):
    random = np.random.default_rng(0)
    shared = {"n": 5, "lower": 0.1, "parameters": {"c": random.random(5), "A": random.random((5, 5))}}
    player = {"variables": "x[i]", "cost": cost, "constraints": "sum(x) + i*x[i] <= 9"}
    family = define(players={"for": "i in 1..n", **player}, **shared)
    listed = define(players=[{"for": f"i in {i}..{i}", **player} for i in range(1, 6)], **shared)
    for x, y in random.uniform(0.1, 2, (5, 2, 5)):
        assert family.value(x, y) == pytest.approx(listed.value(x, y))
        assert family.feasible_set(x).violation(y) == pytest.approx(listed.feasible_set(x).violation(y))
    assert family.bifunction.convex >= listed.bifunction.convex
    assert family.bifunction.convex or "A[i, j]" in cost  # The rules miss only the cost with the matrix.


def test_large_families_stay_sparse_vectors():
    n = 50_000
    problem = define(
        operator="4*x[k] + x[k-1]*x[k+1]", n=n, constraints="y[i] + y[i+1] <= 1 for i in 1..n-1", x0="1/k"
    )
    (slopes,) = problem.bifunction.jacobians(problem.x0, problem.space)
    assert sparse.issparse(slopes) and slopes.nnz == 3 * n - 4
    assert problem.region.A.nnz == 2 * (n - 1)
    market = catalog.get("oligopoly", n=n)
    assert abs(market.bifunction.field(catalog.solutions("oligopoly", n=n)[0], market.space)).max() < 1e-9


def test_a_squared_volterra_integral_is_minimised_without_its_hessian():
    problem = define(objectives="integral(integral(x(s), s, 0, t)^2 + (x - 1)^2)", space=l2(6000))
    exact = np.cosh(problem.space.nodes) / np.cosh(1)
    assert problem.space.norm(vqep.solve(problem).x - exact) < 1e-5
    assert problem.bifunction.sections(exact, problem.space)[0].value(exact + 1) > 0


@pytest.mark.parametrize("name", ["hammerstein", "moment", "sequence-ball", "sun", "oligopoly", "bang-bang"])
def test_the_standard_examples_are_solved(name):
    problem = pickle.loads(pickle.dumps(catalog.get(name, n=41)))
    result = vqep.solve(problem, scope="global")
    assert result.solved and result.x == pytest.approx(catalog.solutions(name, n=41)[0], abs=1e-5)


def test_the_examples_on_the_unit_ball_are_solved():
    assert vqep.solve(catalog.get("positive-part", n=41)).x.max() < 1e-6
    result = vqep.solve(catalog.get("volterra", n=41))
    assert result.solved and abs(result.x[1:] + result.x[:-1]).max() < 1e-5


def test_a_point_may_be_a_formula():
    problem = define(operator="x(t) - a*t", parameters={"a": 2}, space=l2(9))
    t = problem.space.nodes
    assert problem.at("a*t^2")[1].tolist() == (2 * t**2).tolist()
    assert vqep.certify(problem, "a*t").holds and not vqep.certify(problem, "t").holds
    assert vqep.solve(problem, r"x_0(t) = \sin t", max_iter=1).solved
    assert [row["solved"] for row in vqep.compare(problem, "auto", ["t^2", "exp(t)"]).rows] == [True, True]
    built = vqep.Problem(vqep.Operator(lambda x: x), space=vqep.SequenceLp(3, 2), x0="1/k")
    assert built.x0.tolist() == [1, 1 / 2, 1 / 3] and built.value("k", "k + 1") == 6
    with pytest.raises(InputError, match="x0.*without x or y"):
        vqep.solve(problem, "x + 1")


def test_the_commands_take_a_formula_as_a_start(capsys):
    assert main(["solve", "sequence-ball", "--x0", "(-1)^k/k^2"]) == 0
    assert main(["compare", "moment", "--methods", "auto", "--x0", "t^2", "--x0", "1", "-", "t"]) == 0
    assert main(["solve", "sun", "--x0", "t^2"]) == 2
    assert "needs a function space" in capsys.readouterr().err


def test_double_quotes_in_a_file_are_named(tmp_path):
    for formula in (r"\frac{x}{2}", r"\sum_i x_i"):
        (path := tmp_path / "problem.toml").write_text(f'n = 1\nobjectives = "{formula}"')
        with pytest.raises(InputError, match="single quotes"):
            vqep.load(path)


def test_proofs_reach_integrals_and_families():
    volterra = define(operator="x + integral(x(s), s, 0, t) - 1 - t", space=l2(5))
    assert (vqep.prove(volterra, "1").verdict, vqep.prove(volterra, "t").verdict) == ("proved", "refuted")
    game = define(
        players={"for": "i in 1..n", "variables": "x[i]", "cost": "x[i]*(sum(x) - a)"},
        n=4,
        parameters={"a": 1},
    )
    assert vqep.prove(game, "a/(n + 1)", "a > 0").verdict == "proved"


def test_a_limit_of_a_sum_cannot_be_freed_in_a_proof():
    problem = define(objectives="sum((x[i] - a)^2, i, 1, m)", n=3, parameters={"m": 2, "a": 1})
    assert [symbol.name for symbol in problem.statement.parameters] == ["a"]


def test_an_audit_reads_shifts():
    report = vqep.audit(define(operator="4*x[k] + x[k-1] - 2*x[k+1] + x[k]^3/k", n=60))
    assert "proved with the modulus 3" in str(report)


def test_a_problem_shows_how_it_was_read():
    problem = define(
        operator="x - 1/2*integral(t*x(s), s, 0, t)",
        constraints="norm(y) <= r",
        parameters={"r": 2},
        space=l2(5),
    )
    latex = problem.to_latex()
    assert r"F(x) = x - \frac{1}{2} \int_{0}^{t} t \, x(s) \,\mathrm{d}s" in latex
    assert r"\left\|y\right\| \le r" in latex and "r = 2" in latex
    assert latex in problem._repr_latex_() and r"\int_{0}^{t}" in problem._repr_html_()
    assert "Operator" in vqep.Problem(vqep.Operator(abs), x0=[1]).to_latex()
