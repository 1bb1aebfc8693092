"""Comparisons: their rows, grids, tables, workers and command."""

import csv
import io
import os
import sys
import threading
from dataclasses import dataclass

import joblib
import numpy as np
import pandas
import pytest

import vqep
from vqep.cli import main
from vqep.driver import progress

STARTS = [[0, 0], [3, 1], [2, 2]]


def typed(**keys):
    keys = {"name": "typed", "parameters": {"a": 2}, "lower": 0, "upper": 3} | keys
    return vqep.define(operator=["a*x1 + x2 - 3", "2*x2 - x1 - 1"], **keys)


def untimed(comparison):
    return [row | {"time": None, "method_time": None} for row in comparison.rows]


@dataclass(frozen=True)
class Raising(vqep.Method):
    error: type = ZeroDivisionError

    def iterates(self, ops, x):
        yield x / 3 + 0.1
        raise self.error("planted")


@pytest.fixture(scope="module")
def comparison():
    return vqep.compare(typed(), ["tseng", ("extragradient", {}), Raising()], STARTS)


def test_each_row_is_the_run_that_solve_gives(comparison):
    assert [(row["method"], row["start"]) for row in comparison.rows] == [
        (method, k) for method in ("tseng", "extragradient", "Raising") for k in (1, 2, 3)
    ]
    for row, result in zip(comparison.rows[:6], comparison.results):
        alone = vqep.solve(typed(), STARTS[row["start"] - 1], row["method"], keep_residuals=True)
        first = min([*np.flatnonzero(alone.history.residual <= 1e-6), alone.iterations])
        assert (row["status"], row["iterations"], result.iterations) == ("solved", first, alone.iterations)
        assert row["evaluations"] == alone.history.evaluations[first] and 0 < row["method_time"] < row["time"]
        assert row["residual"] == vqep.certify(typed(), result.x).error and row["time"] == result.time
        assert np.isfinite(result.history.residual).all()
    for row in comparison.rows[6:]:
        assert (row["status"], row["solved"], row["message"]) == (
            "error",
            False,
            "ZeroDivisionError: planted",
        )


def test_summaries_agree_with_pandas(comparison):
    rows, summary = pandas.DataFrame(comparison.rows), pandas.DataFrame(comparison.summary("method"))
    expected = rows[rows.solved].groupby("method", sort=False).iterations.agg(["min", "mean", "max"])
    assert np.allclose(summary[["iterations_min", "iterations_mean", "iterations_max"]][:2], expected)
    assert summary.success.tolist() == [1, 1, 0] and summary.runs.tolist() == [3, 3, 3]
    assert np.allclose(pandas.read_csv(io.StringIO(comparison.to_csv())).time_mean[:2], summary.time_mean[:2])


def test_a_wrong_answer_has_no_cost_in_the_summary():
    found = vqep.compare(typed(), "tseng", stop=0.5)
    assert found.rows[0]["iterations"] > 0 and not found.rows[0]["solved"]
    assert found.summary()[0]["iterations_mean"] is None and found.summary()[0]["residual_max"] > 1e-6


def test_fixed_weights_do_not_change_the_judge():
    problem = vqep.define(objectives=["x1^2", "(x1 - 1)^2"])
    found = vqep.compare(problem, ["seml", "tseng"], 5, weights=[1, 1], max_iter=3)
    assert [row["residual"] for row in found.rows] == [
        vqep.certify(problem, r.x).error for r in found.results
    ]
    # Only a run that converges under its weights keeps their certificate, so only there can the two differ.
    converged = vqep.compare(problem, "tseng", 5, weights=[1, 1])
    (row,), (result,) = converged.rows, converged.results
    assert row["residual"] == vqep.certify(problem, result.x).error < result.certificate.error


def test_iterations_against_p_in_one_call():
    found = vqep.compare(typed(), "extragradient", grid={"p": np.array([1.5, 3])})
    spaces = vqep.compare(typed(), "extragradient", grid={"space": [vqep.SequenceLp(2, p) for p in (1.5, 3)]})
    alone = [vqep.solve(typed(space={"kind": "lp", "p": p}), method="extragradient") for p in (1.5, 3)]
    assert [row["p"] for row in found.rows] == [1.5, 3] and spaces.rows[1]["space"] == "SequenceLp(2, 3)"
    for results in (found.results, spaces.results):
        assert [r.x.tolist() for r in results] == [r.x.tolist() for r in alone]


def test_a_grid_of_generators():
    grid = {"generator": [vqep.Entropy, vqep.PowerNorm(vqep.Euclidean(2))]}
    found = vqep.compare(typed(), "extragradient", [2, 2], grid=grid)
    alone = vqep.solve(typed(), [2, 2], "extragradient", generator=vqep.Entropy(vqep.Euclidean(2)))
    assert found.rows[0]["generator"] == "Entropy" and np.array_equal(found.results[0].x, alone.x)
    assert found.rows[1]["solved"] and not np.array_equal(found.results[1].x, alone.x)


def test_a_grid_sets_parameters_of_formulas_functions_and_methods():
    problems = {"formulas": typed(), "function": lambda a: typed(parameters={"a": a})}
    found = vqep.compare(problems, "auto", grid={"a": [1, 2, "1/0"]})
    for results in (found.results[:3], found.results[3:]):
        assert [r.x[0] for r in results[:2]] == pytest.approx([5 / 3, 1]) and results[2] is None
    found = vqep.compare(typed(), ["seml", "auto"], grid={"restart": [True, False]}, max_iter=2)
    assert [(row["method"], row["restart"]) for row in found.rows] == [
        ("seml", True),
        ("seml", False),
        ("auto", None),
    ]


def test_a_name_of_both_a_problem_and_a_method_must_say_which():
    problem = vqep.define(operator="x1 - restart", parameters={"restart": 1})
    with pytest.raises(vqep.InputError, match="problem.restart"):
        vqep.compare(problem, "seml", grid={"restart": [1]})
    assert vqep.compare(problem, "seml", grid={"problem.restart": [4]}).results[0].x == pytest.approx(
        4, abs=1e-4
    )


def test_one_or_many_of_each():
    line = vqep.define(operator="x1 - 1")
    for problem, starts, count in [
        (line, 2, 1),
        (line, [2, 3], 2),
        (typed(), [2, 3], 1),
        (typed(), np.eye(2), 2),
    ]:
        assert [row["solved"] for row in vqep.compare(problem, "auto", starts).rows] == [True] * count
    found = vqep.compare(
        [typed(), typed(), "harker"], ("seml", {"restart": False}), {"typed": STARTS}, max_iter=0
    )
    assert [row["problem"] for row in found.rows] == ["typed"] * 3 + ["typed (2)", "harker"]
    assert found.rows[0]["method"] == "seml (restart=False)"
    assert [row["status"] for row in vqep.compare([line, typed()], "auto", [[1, 1]]).rows] == [
        "error",
        "solved",
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"methods": "tsang"}, "Did you mean 'tseng'"),
        ({"methods": []}, "no methods"),
        ({"problems": [3]}, "Problem is needed"),
        ({"starts": []}, "starts is empty"),
        ({"starts": {"typed": [0, 0], "other": [0, 0]}}, "Unknown problem"),
        ({"grid": [1, 2]}, "dictionary"),
        ({"grid": {"p": []}}, "no values"),
        ({"grid": {"generators": [vqep.Entropy]}}, "Did you mean 'generator'"),
        ({"grid": {"tol": [1]}, "tol": 1}, "both"),
        ({"tol": -1}, "tol"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, words):
    with pytest.raises(vqep.InputError, match=words):
        vqep.compare(**{"problems": typed(), "methods": "auto"} | arguments)


def test_ctrl_c_keeps_the_finished_rows():
    found = vqep.compare(typed(), ["auto", Raising(KeyboardInterrupt), "tseng"], STARTS)
    assert found.interrupted and [row["method"] for row in found.rows] == ["auto"] * 3
    nothing = vqep.compare(typed(), Raising(KeyboardInterrupt))
    assert "interrupted" in repr(nothing) and r"\bottomrule" in nothing.to_latex() and not nothing.rows


def test_names_stay_text_in_every_table():
    names = ["=1+1", "@a", " -b", "[x]|<b>\n_$1$ & 5% \\input{f}", "(c)"]
    found = vqep.compare(dict.fromkeys(names, typed()), {"+m_1": "auto"})
    for runs in (False, True):
        cells = [row[:2] for row in csv.reader(io.StringIO(found.to_csv(runs=runs)))][1:]
        assert cells == [[name, "'+m_1"] for name in ["'=1+1", "'@a", "' -b", *names[3:]]]
        latex, markdown = found.to_latex(runs=runs), found.to_markdown(runs=runs).splitlines()
        assert (
            r"{[}x{]}\textbar{}\textless{}b\textgreater{} \_\$1\$ \& 5\% \textbackslash{}input\{f\} &"
            in latex
        )
        body = latex.split("\\midrule\n")[1].splitlines()[:-2]
        assert {line.count(" & ") + 1 for line in body} == {len(latex.split("}{")[1].split("}")[0])}
        assert markdown[5].startswith(r"| \[x\]\|&lt;b&gt; \_\$1\$ &amp; 5% \\input{f} | +m\_1 |")
        assert len({line.replace(r"\|", "").count("|") for line in markdown}) == 1
    assert "<b>" not in found._repr_html_() and "&lt;b&gt;" in found._repr_html_()


def test_display_shows_successes_and_errors(comparison):
    for text in (repr(comparison), comparison._repr_html_()):
        assert all(
            words in text for words in ("9 runs, 6 solved", "3/3", "0/3", "ZeroDivisionError: planted")
        )


@pytest.mark.parametrize(("terminal", "notebook"), [(True, False), (False, True), (False, False)])
def test_progress_shows_only_where_someone_watches(monkeypatch, terminal, notebook):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", io)
    vqep.compare(typed(), "auto", STARTS)
    assert ("0/3" in stream.getvalue()) == (terminal or notebook)


def mixed_study(n_jobs):
    shift = np.array([1.0, 2.0])
    problems = [typed(), vqep.Problem(vqep.Operator(lambda x: x**3 + x - shift), vqep.Box(0, 3))]
    grid = {"generator": {"plain": lambda space: vqep.PowerNorm(space)}}
    return vqep.compare(problems, ["auto", "tseng"], [[0, 0], [3, 1], [1, 2, 3]], grid=grid, n_jobs=n_jobs)


def assert_as_serial(found):
    serial = mixed_study(1)
    assert untimed(found) == untimed(serial) and sum(row["solved"] for row in found.rows) == 8
    assert [r and r.x.tolist() for r in found.results] == [r and r.x.tolist() for r in serial.results]


def test_processes_give_the_serial_results():
    threads = set(threading.enumerate())
    assert_as_serial(mixed_study(2))
    assert set(threading.enumerate()) <= threads


def test_a_job_that_cannot_be_sent_or_kills_its_worker_loses_no_other():
    lock, parent = threading.Lock(), os.getpid()
    locked = vqep.Problem(vqep.Operator(lambda x: x + lock.locked()), x0=[1])
    fatal = vqep.Problem(vqep.Operator(lambda x: x if os.getpid() == parent else os._exit(1)), x0=[1])
    with pytest.warns(RuntimeWarning, match="A worker failed"):
        found = vqep.compare([locked, fatal, typed()], "auto", n_jobs=2)
    assert [row["status"] for row in found.rows] == ["error", "error", "solved"] and not found.interrupted


def test_a_local_dask_cluster_gives_the_serial_results():
    from distributed import Client, LocalCluster

    quiet = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **quiet) as cluster, Client(cluster):
        with joblib.parallel_config(backend="dask"):
            found = mixed_study(-1)
        assert cluster.scheduler.n_tasks >= len(found)
    assert_as_serial(found)


def test_the_command_writes_tables_and_figures(tmp_path, capsys):
    file, out = tmp_path / "mine.toml", tmp_path / "new" / "out"
    file.write_text('operator = ["2*x1 + x2 - 3", "2*x2 - x1 - 1"]\nlower = 0')
    words = ["--methods", "tseng,auto", "--x0", "-1,2", "--x0", "3", "3", "--grid", "p=2,3", "--tol", "1e-3"]
    assert main(["compare", str(file), *words, "--out", str(out)]) == 0
    assert "8 runs, 8 solved" in capsys.readouterr().out
    saved = vqep.Comparison.load(out / "comparison.json")
    assert (out / "summary.tex").read_text() == saved.to_latex() and saved.results[0].certificate.tol == 1e-3
    assert (out / "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert len(pandas.read_csv(out / "runs.csv")) == 8
    assert main(["compare", str(file), "--methods", "tseng", "--max-iter", "1"]) == 1
    assert main(["compare", str(file), "--methods", "tsang"]) == 2
    assert main(["compare", str(file), "--methods", "tseng", "--out", str(file)]) == 2
