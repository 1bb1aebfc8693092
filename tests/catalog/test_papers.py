"""The papers' tables, and each claim of theirs that docs/papers.md disputes."""

import re

import numpy as np
import pytest

import vqep
from tests.support.paths import ROOT
from vqep import catalog
from vqep.catalog.experiments.linesearch import quasimonotone_tables
from vqep.cli import main

PUBLISHED = {"rho": lambda k: 1 / (k + 1), "kappa": lambda k: 1 / (k + 1)}


@pytest.mark.parametrize(
    ("method", "options", "covered"),
    [
        ("adaptive-extragradient", {}, True),
        ("adaptive-extragradient", {"kappa": lambda k: 0.5**k, "rho": lambda k: (k + 1) ** -2}, True),
        ("adaptive-extragradient", PUBLISHED, False),
        ("adaptive-extragradient", {"rho": lambda k: 1 / ((k + 2) * np.log(k + 2))}, False),
        ("adaptive-mann", {"kappa": 0.01}, False),
        ("adaptive-mann", {"alpha": lambda k: 1 / (k + 2)}, False),
        ("vector-halpern", {"alpha": lambda k: (k + 2) ** -0.5}, True),
        ("vector-halpern", {"alpha": lambda k: (k + 2) ** -2}, False),
        ("vector-halpern", {"alpha": 0.01}, False),
        ("seml", {"beta": lambda k: 1 + k % 2}, True),
        ("seml", {"beta": lambda k: 1 + k}, False),
    ],
)
def test_a_theorem_covers_only_the_sequences_that_it_allows(method, options, covered):
    problem = vqep.define(operator="x1", lower=-1, upper=1)
    assert vqep.solve(problem, [1], method, max_iter=2, **options).covered is covered


def test_the_second_linesearch_need_not_end():
    problem = vqep.define(operator="x1", lower=-9, upper=9)
    short, long = (
        vqep.solve(problem, [1], "linesearch-projection", algorithm=2, beta=beta, delta=0.1)
        for beta in (0.2, 0.3)
    )
    assert long.solved and long.covered and not short.solved and not short.covered


def test_tables_8_to_10_match_but_for_one_entry():
    rows = [row for table in quasimonotone_tables() for row in table.rows]
    assert len(rows) == 78
    differing = [(row.case, row.method) for row in rows if row.counts != [row.published]]
    assert differing == [("theta = 0.99", "double-projection")]


def test_the_reproduce_command_prints_both_counts_and_the_residual(capsys):
    assert main(["reproduce", "quasiconvex"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    run = vqep.solve(
        catalog.get("quasiconvex-4.2"), [0.96], "quasiconvex-projection", alpha=0.25, stop="paper"
    )
    assert lines[1] == ["case", "method", "published", "measured", "residual", "ending"]
    assert lines[2][-4:] == ["22", str(run.iterations), f"{run.certificate.residual:.1e}", "uncertified"]
    assert main(["reproduce", "linesarch"]) == 2
    assert "Did you mean 'linesearch'" in capsys.readouterr().err


def test_printed_seml_breaks_down_on_example_4_4():
    problem = catalog.get("seml-4.4")
    printed = vqep.solve(problem, [4, 2, -3], "seml", weights=[1, 1], restart=False)
    assert printed.status == "breakdown" and "the set K_" in printed.message and "is empty" in printed.message
    restarted = vqep.solve(problem, [4, 2, -3], "seml", weights=[1, 1])
    assert restarted.solved and restarted.restarts > 0


def test_printed_seml_ends_early_on_example_4_5():
    """No rule stops it and its last step is long, so an empty set ended it, short of (1, 1)."""
    problem = catalog.get("seml-4.5", a=30, b=60, c=10)
    starts = catalog.starts("seml-4.5")
    assert len(starts) == 5
    for start in starts:
        run = vqep.solve(problem, start, "seml", restart=False, stop=lambda state: False, max_iter=100)
        assert run.iterations < 100 and run.history.step[-1] > 0.01 and np.abs(run.x - 1).max() > 0.05


def test_seml_keeps_its_last_projection_within_k():
    problem = catalog.get("seml-4.5")
    run = vqep.solve(problem, [-9, 7], "seml", restart=False, stop="paper", keep_iterates=True)
    assert all(problem.domain.contains(v) for v in run.history.iterates)
    assert run.history.iterates[:, 1].min() == pytest.approx(1)


def test_example_4_5_has_more_than_one_solution():
    for t in (1, 5, 10):
        proof = vqep.prove(catalog.get("seml-4.5"), [t, t], assuming=["a > 0", "b > 0", "c > 0"])
        assert proof.verdict == "proved"


def test_two_starts_of_example_4_4_are_solutions():
    for start in ([4, 4, 4], [5, -5, 5]):
        assert vqep.certify(catalog.get("seml-4.4"), start).holds


def test_the_adaptive_rule_stops_at_a_non_solution():
    problem = catalog.get("adaptive-3")
    for start in ([0, 0], [10, 0], [0, 10]):
        run = vqep.solve(problem, start, "adaptive-extragradient", stop="paper", **PUBLISHED)
        assert run.iterations == 1 and run.x.tolist() == start
        assert not run.solved and "non-solution" in run.message and run.certificate.witness is not None
    assert not vqep.solve(problem, [0, 0], "adaptive-extragradient", stop="paper").solved
    carried_on = vqep.solve(problem, [0, 0], "adaptive-extragradient")
    assert carried_on.solved and carried_on.x == pytest.approx([5, 9], abs=1e-4)


def test_the_adaptive_early_exits_return_non_solutions():
    moving = vqep.define(operator=["x1"], constraints="y1 >= 1 + x1/2")  # u = 0 at 0, which is not in T(0).
    plain = vqep.define(operator=["2*x1"])  # From 1 with lambda0 = 1/2, y = 0 and v = 0.
    for problem, start, solution in ((moving, 0, 2), (plain, 1, 0)):
        assert not vqep.certify(problem, [start]).holds
        run = vqep.solve(problem, [start], "adaptive-extragradient")
        assert run.solved and run.x == pytest.approx([solution], abs=1e-5)


def test_the_default_adaptive_sequences_are_summable():
    """By Cauchy's condensation test, which the experiments' 1/(k + 1) fails."""
    method = vqep.methods.AdaptiveExtragradient()
    for name, published in PUBLISHED.items():
        condensed = np.array([2**j * method.at(name, 2**j - 1) for j in range(40)])
        assert (condensed[1:] <= 0.95 * condensed[:-1]).all()
        assert [2**j * published(2**j - 1) for j in range(40)] == [1] * 40


def test_the_hybrid_line_search_is_bounded_where_x_is_outside_its_set():
    run = vqep.solve(catalog.get("adaptive-2"), [0, 0], "hybrid-extragradient")
    assert run.status == "breakdown" and "x is not in T(x)" in run.message


def test_the_two_linesearch_algorithms_differ_on_a_variational_inequality():
    problem, states = catalog.get("linesearch-2"), []
    settings = {"beta": 0.1, "theta": 0.9, "delta": 0.1, "max_iter": 1, "callback": states.append}
    for algorithm in (1, 2):
        vqep.solve(problem, None, "linesearch-projection", algorithm=algorithm, **settings)
    assert np.abs(states[0].trials["z"] - states[1].trials["z"]).max() > 0.1


def test_the_market_rule_stops_far_from_the_solution_whatever_beta_is():
    problem, (solution,) = catalog.get("linesearch-1"), catalog.solutions("linesearch-1")
    for beta in (0.5, lambda k: (k + 1) / (5 * k + 3)):
        run = vqep.solve(
            problem, None, "linesearch-projection", beta=beta, theta=0.1, stop=vqep.StepBelow(1e-2, "z")
        )
        assert not run.solved and np.linalg.norm(run.x - solution) > 0.05 and run.iterations > 300


def test_the_quasiconvex_theorem_is_not_cited():
    """Its Lemma 2.2 has the product of 1 + 1/k tend to 0, but up to k = n - 1 it is n/2."""
    assert np.prod(1 + 1 / np.arange(2, 1000)) == pytest.approx(1000 / 2)
    run = vqep.solve(catalog.get("quasiconvex-4.2"), method="quasiconvex-projection")
    assert run.solved and not run.covered


def test_a_zero_gradient_is_no_quasi_subgradient():
    def cubic(gradient):
        f = vqep.CallableBifunction(lambda x, y: y[0] ** 3 - x[0] ** 3, gradient)
        return vqep.solve(vqep.Problem(f, vqep.Box(-1, 1)), [0], "quasiconvex-projection")

    assert cubic(lambda x, y: 3 * y**2).status == "stationary"
    run = cubic(lambda x, y: [1.0])
    assert run.solved and run.x == pytest.approx([-1])


def test_the_expansive_cut_is_no_half_space():
    """Here z = y, and the first iterate lies on the ellipse f(z, .) = 0, well inside its tangent at z."""
    problem, states = vqep.define(bifunction="y1^2 + 4*y2^2 - x1^2 - 4*x2^2 + x2*y1 - x1*y2"), []
    vqep.solve(problem, [3, 1], "expansive-projection", max_iter=1, callback=states.append)
    z, x = states[0].trials["y"], states[0].x
    assert problem.value(z, x)[0] == pytest.approx(0, abs=1e-9)
    assert [2 * z[0] + z[1], 8 * z[1] - z[0]] @ (x - z) < -0.01


def test_the_printed_sign_of_the_expansive_example_changes_its_solution():
    (solution,) = catalog.solutions("adaptive-5")
    assert vqep.certify(catalog.get("expansive-4.1"), solution).holds
    assert vqep.certify(catalog.get("expansive-4.1-plus-one"), solution).infeasibility > 0.1


def test_the_page_names_only_tests_that_exist():
    here = ROOT / "tests"
    named = set(re.findall(r"`(test_\w+)`", (here.parent / "docs" / "papers.md").read_text(encoding="utf-8")))
    code = "".join(file.read_text(encoding="utf-8") for file in here.rglob("test_*.py"))
    assert named and named <= set(re.findall(r"def (test_\w+)", code))
