"""The numerical section of a paper: labelled starts, tables, measures and rates."""

import csv
import io
import re
import shutil
import subprocess
from dataclasses import dataclass

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import vqep
from vqep.cli import main

PROBLEM = vqep.define(
    name="ball", operator="(1.5 - norm(x))*x", constraints="norm(y) <= 1", space=vqep.L2((0, 1), 20), x0="t"
)
STARTS = {"Case I": "t^2", "Case II": "exp(t)/2"}


@pytest.fixture(scope="module")
def ruled():
    return vqep.compare(PROBLEM, ["tseng", "extragradient"], STARTS, stop=1e-3, keep_iterates=True)


def test_under_a_rule_a_cell_has_the_cost_and_a_mark(ruled):
    counts = {(row["start"], row["method"]): row["iterations"] for row in ruled.rows}
    lines = ruled.table(values="iterations").to_markdown().splitlines()
    assert lines[0] == "| start | tseng iterations | extragradient iterations |"
    assert lines[3] == f"| Case II | {counts['Case II', 'tseng']}† | {counts['Case II', 'extragradient']}† |"
    assert "not certified" in lines[-1] and "†" in repr(ruled) and r"$^{\dagger}$" in ruled.to_latex()
    first = next(csv.DictReader(io.StringIO(ruled.table().to_csv())))
    assert (first["start"], first["tseng certified"]) == ("Case I", "False")
    assert float(first["tseng method_time"]) == ruled.results[0].method_time < ruled.results[0].time


def test_without_a_rule_an_unsolved_run_has_no_cost_and_other_names_go_down_the_side():
    found = vqep.compare(PROBLEM, "tseng", STARTS, grid={"max_iter": [3, 500]})
    assert found.table(values="iterations").to_markdown().splitlines()[2] == "| 3 | Case I | - |"
    mean = np.mean([row["iterations"] for row in found.rows[2:]])
    assert f"| 500 | {mean:.1f} |" in found.table("max_iter", values="iterations").to_markdown()
    with pytest.raises(vqep.InputError, match="Did you mean 'method_time'"):
        found.table(values="methodtime")


@pytest.mark.parametrize("keep_residuals", [True, False])
def test_iterations_are_those_of_the_first_certified_iterate(keep_residuals):
    random = np.random.default_rng(0)
    M = np.eye(300) + random.normal(size=(300, 300)) / 40
    problems = [
        vqep.Problem(vqep.AffineOperator(M, random.normal(size=300)), vqep.Box(0, 0.1)),
        PROBLEM,
    ]
    overshoot = 0
    for problem in problems:
        found = vqep.compare(
            problem, ["golden-ratio", "forward-reflected"], keep_iterates=True, keep_residuals=keep_residuals
        )
        assert [row["solved"] for row in found.rows] == [True, True]
        for row, result in zip(found.rows, found.results):
            before, first = result.history.iterates[row["iterations"] - 1 : row["iterations"] + 1]
            assert vqep.certify(problem, first).holds and not vqep.certify(problem, before).holds
            overshoot += result.iterations - row["iterations"]
    assert overshoot


def test_a_restarted_run_is_marked_everywhere_and_has_no_theorem():
    methods = {"SEML": "seml", "printed": ("seml", {"restart": False})}
    found = vqep.compare("seml-4.5", methods, [3, 9], grid={"tol": [1e-3]}, max_iter=40)
    result, printed = found.results
    assert 0 < result.recovery_steps < result.iterations and not result.covered
    assert (printed.restarts, printed.recovery_steps, printed.covered) == (0, 0, True)
    for text in (repr(found), found.to_latex(), found.to_markdown(runs=True), found.table().to_latex()):
        assert "Restarted" in text
    for draw in (
        vqep.plots.convergence,
        vqep.plots.performance_profile,
        lambda c, ax: vqep.plots.trend(c, "tol", ax=ax),
    ):
        labels = draw(found, ax=Figure().add_subplot()).get_legend_handles_labels()[1]
        assert labels == ["SEML (restarted)", "printed"]


def test_the_error_the_step_and_the_bregman_distance_are_drawn_in_one_colour_a_method(ruled):
    iterates, norm = ruled.results[1].history.iterates, PROBLEM.space.norm
    errors = np.array([norm(x) for x in iterates])
    for measure, expected in (
        ("error", errors),
        ("bregman", errors**2 / 2),
        ("step", [*map(norm, np.diff(iterates, axis=0))]),
    ):
        lines = vqep.plots.convergence(
            ruled, measure=measure, solution="0*t", ax=Figure().add_subplot()
        ).lines
        assert_allclose(lines[1].get_ydata(), expected)
        colours = [line.get_color() for line in lines]
        assert colours[0] == colours[1] != colours[2] == colours[3]
    with pytest.raises(vqep.InputError, match="solution="):
        vqep.plots.convergence(ruled, measure="error")
    with pytest.raises(vqep.InputError, match="keep_iterates"):
        vqep.plots.convergence(vqep.solve(PROBLEM, "t"), measure="error", solution=0)


@dataclass(frozen=True)
class Sequence(vqep.Method):
    errors: object = None

    def iterates(self, ops, x):
        for k in range(1, 400):
            yield np.full(x.size, self.errors(k))


@pytest.mark.parametrize(
    ("errors", "kind", "value"),
    [
        (lambda k: 0.8**k, "linear", 0.8),
        (lambda k: 0.99**k * (2 + np.cos(k)) / 3, "linear", 0.99),
        (lambda k: 0.01**k, "linear", 0.01),
        (lambda k: 1 / (k + 1), "sublinear", 1),
        (lambda k: (k + 1) ** -0.5, "sublinear", 0.5),
        (lambda k: 0.5 ** (2 ** min(k, 20) - 1), "superlinear", 2),
        (lambda k: max(1 - k / 7, 0), "finite", 7),
    ],
)
def test_the_rate_of_a_known_sequence(errors, kind, value):
    problem = vqep.Problem(vqep.AffineOperator(np.eye(2)))
    result = vqep.solve(problem, [1, 1], Sequence(errors), stop=lambda state: False, keep_iterates=True)
    for rate in (result.rate([0, 0]), result.rate()):
        assert (rate.kind, rate.value) == (kind, pytest.approx(value, rel=0.03))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_default_tables_fit_an_article_page(size, tmp_path):
    methods = [name for name in vqep.available_methods() if "extragradient" in name][1:] + [
        ("tseng", {"mu": 0.5})
    ]
    problems = {"ball": PROBLEM, "A problem with a long NAME, WHOSE WORDS ARE WIDE": PROBLEM}
    narrow = vqep.compare(PROBLEM, ["tseng", "golden-ratio"], STARTS, max_iter=2, stop="paper")
    wide = vqep.compare(
        problems, methods, STARTS, grid={"p": [2, 2.5]}, max_iter=2, stop="paper", keep_residuals=False
    )
    tables = [
        text for c in (narrow, wide) for text in (c.to_latex(), c.to_latex(runs=True), c.table().to_latex())
    ]
    body = "\n".join(rf"\begin{{center}}{table}\end{{center}}" for table in tables)
    (tmp_path / "t.tex").write_text(
        rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and re.findall("Overfull.*", done.stdout) == []


METHOD = """
from dataclasses import dataclass
import vqep

@dataclass(frozen=True)
class Mine(vqep.Method):
    size: float = 0.2

    def iterates(self, ops, x):
        while True:
            yield (x := ops.prox(ops.domain, x, self.size))
"""


def test_the_command_takes_a_rule_and_a_method_from_a_file(tmp_path, capsys):
    (file := tmp_path / "my method.py").write_text(METHOD)
    (problem := tmp_path / "p.toml").write_text('operator = "2*x1 - 1"')
    words = [
        "compare",
        str(problem),
        "--stop",
        "1e-9",
        "--option",
        "size=0.3",
        "--out",
        str(tmp_path),
        "--methods",
    ]
    assert main([*words, f"{file}:Mine", "tseng"]) == 0
    rows = vqep.Comparison.load(tmp_path / "comparison.json").rows
    assert [row["method"] for row in rows] == ["Mine", "tseng"] and rows[0]["residual"] < 1e-8
    assert main([*words, f"{file}:Mien"]) == 2 and "Known: Mine" in capsys.readouterr().err


def test_one_process_in_place_of_several_is_announced():
    with joblib.parallel_config(backend="sequential"), pytest.warns(RuntimeWarning, match="one process"):
        assert vqep.compare(PROBLEM, "auto", n_jobs=2).rows[0]["solved"]
