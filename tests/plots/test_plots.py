"""Figures: what is drawn is the data, on the axes that were given."""

import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import vqep
from vqep import plots

PROBLEM = vqep.define(operator=["2*x1 + x2 - 3", "2*x2 - x1 - 1"], lower=0, upper=3)
PLANE = vqep.Euclidean(2)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def comparison():
    methods = {"tseng": "tseng", r"_$\frac$": "golden-ratio", "newton": "newton"}
    options = {"grid": {"p": [3, 2]}, "tol": 1e-3, "keep_iterates": True}
    return vqep.compare(PROBLEM, methods, [[0, 3], [3, 2], [1, 2, 3]], **options)


def lines(ax):
    return dict(zip(*ax.get_legend_handles_labels()[::-1]))


def test_matplotlib_loads_only_when_something_is_drawn():
    heavy = {"matplotlib", "z3", "sympy"}
    code = f"import sys, vqep; vqep.plots, vqep.compare; sys.exit(len({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0


@pytest.mark.parametrize("against", ["iterations", "time", "evaluations"])
def test_convergence_draws_the_history(ax, against):
    result = vqep.solve(PROBLEM, [0, 3], "tseng", max_iter=9, keep_residuals=True)
    assert plots.convergence(result, against, ax=ax) is ax and ax.get_yscale() == "log"
    x, y = lines(ax)["tseng"].get_data()
    assert np.array_equal(y, result.history.residual)
    assert np.array_equal(x, getattr(result.history, against, np.arange(10)))


def test_lines_differ_without_colour_and_names_stay_text(ax, comparison):
    drawn = lines(plots.convergence(comparison, ax=ax))
    assert len({(line.get_linestyle(), line.get_marker()) for line in drawn.values()}) == 12
    assert len(ax.get_legend().get_texts()) == 12 and "tseng, p = 3, start = 1" in drawn
    assert [line.get_ydata()[-1] for line in drawn.values()] == [
        max(r.history.residual[-1], 1e-16) for r in comparison.results if r
    ]
    ax.figure.savefig(io.BytesIO(), dpi=30)  # Typesetting the second name would raise.


def test_trend_draws_the_means_in_order(ax, comparison):
    x, y = lines(plots.trend(comparison, "p", ax=ax))["tseng"].get_data()
    rows = [row for row in comparison.rows if row["method"] == "tseng" and row["solved"]]
    assert list(x) == [2, 3] and list(y) == [
        np.mean([r["iterations"] for r in rows if r["p"] == p]) for p in x
    ]


def test_performance_profile_follows_its_definition(ax, comparison):
    drawn = lines(plots.performance_profile(comparison, "evaluations", ax=ax))
    costs = np.reshape([row["evaluations"] if row["solved"] else np.nan for row in comparison.rows], (3, 6))
    for line, own in zip(drawn.values(), costs, strict=True):
        for factor, share in line.get_xydata():
            assert share == np.mean(own / costs.min(axis=0) <= factor)
        assert share == 4 / 6


def test_path_lies_over_the_feasible_points(ax):
    problem = vqep.define(
        operator="x - 2", n=2, lower=0, constraints=["norm(y) <= 2", "y1 + y2 >= max(x1 + x2, 1)"]
    )
    result = vqep.solve(problem, [0, 1.5], "projected-gradient", keep_iterates=True, max_iter=5)
    track = lines(plots.path(problem, {"run": result}, ax=ax))["run"].get_xydata()
    assert np.array_equal(track[: len(result.history)], result.history.iterates)
    shaded = ax.patches[0].get_path()
    sides = set()
    for x in np.random.default_rng(0).uniform([-0.1, -0.1], [*track.max(axis=0)], (200, 2)):
        margin = min(*x, 2 - np.linalg.norm(x), x.sum() - 1)
        if abs(margin) >= 0.03:
            assert shaded.contains_point(x) == (margin > 0)
            sides.add(margin > 0)
    assert sides == {True, False}


def test_a_function_is_drawn_over_its_nodes(ax):
    space = vqep.L2((1, 2), 9, "gauss")
    result = vqep.solve(problem := vqep.define(operator="x - t^2", space=space))
    x, y = lines(plots.function(problem, result, label="u", ax=ax))["u"].get_data()
    assert np.array_equal(x, space.nodes) and y == pytest.approx(x**2)


def test_bregman_balls_have_their_radius_or_end_at_the_domain(ax):
    generators = [vqep.PowerNorm(vqep.SequenceLp(2, 3)), vqep.Entropy(PLANE), vqep.Burg(PLANE)]
    drawn = lines(plots.bregman_balls(generators, [1, 0.2], 0.3, ax=ax))
    for generator, line in zip(generators, drawn.values(), strict=True):
        assert (np.ptp(line.get_xydata(), axis=0) > 0.2).all()
        for y in line.get_xydata():
            distance = generator.distance(y, [1, 0.2])
            assert distance == pytest.approx(0.3, rel=1e-3) or (distance < 0.3 and 0 < y[1] < 1e-4)


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_solution_sets_in_both_spaces(n):
    centres = np.r_[np.zeros((1, n)), np.eye(n)][:4].tolist()
    found = vqep.solution_set(vqep.define(objectives=[f"norm(x - {c})^2" for c in centres], n=n), spacing=0.5)
    for space, rows in (("decision", found.points), ("objective", found.front)):
        assert len(rows) > 1
        ax = found.plot(space)
        dots = lines(ax)["certified points"]
        data = np.transpose(dots.get_data_3d() if rows.shape[1] > 2 else dots.get_data())
        assert np.array_equal(data[:, : rows.shape[1]], rows[:, :3])
        pyplot.close(ax.figure)
    dots = lines(found.plot("objective", coordinates=(2, 1), ax=Figure().add_subplot()))["certified points"]
    assert np.array_equal(dots.get_xydata(), found.front[:, [1, 0]])


def test_bad_input_names_the_remedy(ax, comparison):
    result, found = vqep.solve(PROBLEM), vqep.solution_set(PROBLEM)
    for draw, words in [
        (lambda: plots.path(PROBLEM, result), "keep_iterates=True"),
        (lambda: plots.convergence(result, "iteration"), "Did you mean 'iterations'"),
        (lambda: plots.convergence([1]), "A Result"),
        (lambda: plots.convergence(result, ax=ax.figure), "add_subplot"),
        (lambda: plots.trend(comparison, "q"), "Known: p"),
        (lambda: plots.performance_profile(result), "vqep.compare"),
        (lambda: plots.function(PLANE, [1, 2, 3]), "2 are needed"),
        (lambda: plots.bregman_balls(vqep.Entropy(vqep.Euclidean(3)), [1, 1], 1), "2 dimensions"),
        (lambda: plots.bregman_balls(vqep.Entropy(PLANE), [1, -1], 1), "positive"),
        (lambda: found.plot("objective"), "several objectives"),
        (lambda: found.plot(coordinates=(0, 1)), "from 1 to 2"),
        (lambda: found.plot(coordinates=(1, 2, 1), ax=ax), 'projection="3d"'),
    ]:
        with pytest.raises(vqep.InputError, match=words):
            draw()
