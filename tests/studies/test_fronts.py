"""Pareto fronts against known fronts, weighted linear programs and the stand-alone certificate."""

import csv

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import vqep
from spaces.backends import highs
from vqep import catalog
from vqep.cli import main
from vqep.model.objectives import Objectives
from vqep.studies.fronts import archive
from vqep.studies.fronts.descent.sqp import Descent
from vqep.studies.fronts.goals import Candidate
from vqep.verification.certificate import examine
from vqep.verification.certificate.scope.shared_samples import SharedSamples

T = np.linspace(0, 1, 2001)


def undominated(values):
    """Of a curve's values, sorted by the first objective, those that no earlier one dominates."""
    return values[values[:, 1] <= np.minimum.accumulate(values[:, 1])]


def assert_a_front(found):
    cone = found.problem.cone
    assert found.concept == "efficient" and len(found.scopes) == len(found) > 0
    assert not any(
        cone.contains(a - b, 0) for i, a in enumerate(found.front) for b in np.delete(found.front, i, 0)
    )
    assert found.weights @ cone.e == pytest.approx(1)
    assert found.front[-1] - found.front[0] == pytest.approx(found.problem.value(*found.points[[0, -1]]))


def assert_follows(values, truth, share):
    """The values lie on the true front, and leave none of it further away than this share of its extent."""
    extent = np.ptp(truth, axis=0)
    distances = cdist(values / extent, truth / extent)
    assert distances.min(axis=0).max() < share
    assert ((values[:, None] - truth) / extent).min(axis=2).max() < 1e-6 and distances.min(
        axis=1
    ).max() < 0.02


def zdt(second, g="(1 + 9*sum(abs(x[2:] - 0.3)))", **keys):
    return vqep.define(objectives=["x1", second.format(g=g)], **{"n": 4, "lower": 0, "upper": 1, **keys})


RASTRIGIN = "(31 + sum(x[2:]^2 - 10*cos(4*pi*x[2:])))"
CURVES = {
    "concave": (lambda: catalog.get("zdt2", n=6, shift=0.4), np.c_[T, 1 - T**2]),
    "five pieces": (lambda: catalog.get("zdt3", n=6), np.c_[T, 1 - T**0.5 - T * np.sin(10 * np.pi * T)]),
    "on kinks": (lambda: zdt("{g}*(1 - sqrt(x1/{g}))"), np.c_[T**2, 1 - T]),
    "behind local fronts": (
        lambda: zdt("{g}*(1 - (x1/{g})^2)", RASTRIGIN, lower=[0, -3, -2, -5], upper=[1, 5, 5, 4]),
        np.c_[T, 1 - T**2],
    ),
    "infinite slopes": (lambda: zdt("{g} - x1^2", "(1 + sum(x[2:])^0.25)"), np.c_[T, 1 - T**2]),
    "constrained and badly scaled": (
        lambda: vqep.define(
            objectives=["1e6*x1", "(x2 - x1^2)/1e6"],
            lower=0,
            constraints=["x1 + x3 == 1", "(1 - x3)^4 <= 2*x2"],
        ),
        np.c_[1e6 * T, (T**4 / 2 - T**2) / 1e6],
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_is_covered_evenly(name):
    build, truth = CURVES[name]
    found = vqep.pareto_front(build(), points=30)
    assert len(found) == 30 and found.gap is None and "no gap" in found.message
    assert_a_front(found)
    assert_follows(found.front, undominated(truth), 0.06)


def test_cusps_are_found_in_formulas_and_in_a_callable():
    def G(x):
        return np.array([x[0] + abs(x[1] - 0.25) ** 0.6, 1 - x[0] ** 2 + abs(x[1] - 0.25) ** 0.8])

    found = vqep.pareto_front(vqep.Problem(lambda x, y: G(y) - G(x), vqep.Box([0, 0], [1, 1])), points=12)
    assert len(found) == 12 and set(found.scopes) == {"local"}
    assert_follows(np.array([*map(G, found.points)]), np.c_[T, 1 - T**2], 0.12)

    found = vqep.pareto_front(catalog.get("kursawe", shift=0.7), points=30)
    assert_a_front(found)
    grid = np.array(np.meshgrid(*[np.linspace(-1.3, 0, 40)] * 3)).reshape(3, -1).T
    first = -10 * np.exp(-0.2 * np.hypot(grid[:, :2], grid[:, 1:])).sum(axis=1)
    values = np.c_[first, (np.abs(grid) ** 0.8 + 5 * np.sin(grid**3)).sum(axis=1)]
    assert_follows(found.front, undominated(values[np.lexsort(values.T[::-1])]), 0.08)


def test_of_two_minimisers_of_one_objective_only_the_efficient_one_is_an_end():
    problem = vqep.define(
        objectives=["(x1^2 - 1)^2 + x2^2", "(x2 - 1)^2 + x1/20"], lower=-2, upper=2, x0=[1, 0]
    )
    assert vqep.pareto_front(problem, points=2).points[0] == pytest.approx([-1, 0], abs=1e-6)


@pytest.mark.parametrize("m", [3, 5])
def test_a_surface_is_covered(m):
    found = vqep.pareto_front(catalog.get("dtlz2", m=m, n=m + 1), points=30)
    assert_a_front(found)
    sphere = np.abs(np.random.default_rng(0).normal(size=(500, m)))
    assert len(found) == 30 and np.linalg.norm(found.front, axis=1) == pytest.approx(1)
    assert (
        cdist(sphere / np.linalg.norm(sphere, axis=1)[:, None], found.front).min(axis=1).mean()
        < 0.04 * m**1.3
    )


@pytest.mark.parametrize(("m", "n"), [(2, 20), (3, 8), (4, 5)])
def test_a_linear_front_holds_every_vertex_and_nothing_else(m, n):
    random = np.random.default_rng(m)
    costs, A = random.integers(-3, 4, (m, n)), random.integers(-3, 4, (n // 2, n))  # Ties abound.
    problem = vqep.define(
        objectives=[f"dot({c}, x)" for c in costs.tolist()],
        constraints=f"{A.tolist()}@x <= 2",
        lower=0,
        upper=1,
    )
    found = vqep.pareto_front(problem)
    assert found.gap == 0 and "every vertex" in found.message and set(found.scopes) == {"global"}
    assert_a_front(found)
    for c in random.dirichlet(np.full(m, 0.5), 25):
        least = linprog(c @ costs, A, np.full(n // 2, 2), bounds=(0, 1)).fun
        assert (found.front @ c).min() == pytest.approx(least, abs=1e-9)
    for k, v in enumerate(found.front[:12]):  # No mixture of the others is as good.
        others = np.delete(found.front, k, 0)
        assert linprog(0 * others[:, 0], others.T, v + 1e-9, np.ones((1, len(others))), [1]).status == 2


def test_the_vertices_under_another_cone():
    problem = vqep.define(
        objectives=["x2 - x1", "-(x1 + x2)"],
        cone={"generators": [[2, 1], [1, 2]]},
        constraints=["0 <= x1 <= 1", "x2 >= 0", "1 <= x1 + x2 <= 2"],
    )
    assert vqep.pareto_front(problem).points == pytest.approx(np.array([[1, 0], [1, 1], [0, 2]]))


ROUND = {"objectives": ["x1^2 + x2^2", "-x1", "-x2"]}
WEDGE = {"generators": [[1, 1, 0], [1, 0, 1], [1, -1, 0], [1, 0, -1]]}


@pytest.mark.parametrize(
    ("build", "least", "options"),
    [
        (lambda: catalog.get("ball-front"), lambda c: c.sum() - np.linalg.norm(c), {"gap": 0.03}),
        (lambda: catalog.get("ball-front", m=4), lambda c: c.sum() - np.linalg.norm(c), {"points": 24}),
        (lambda: vqep.define(**ROUND, cone="lorentz"), lambda c: -c[1:] @ c[1:] / c[0] / 4, {"gap": 0.03}),
        (lambda: vqep.define(**ROUND, cone=WEDGE), lambda c: -c[1:] @ c[1:] / c[0] / 4, {"gap": 0.01}),
        (
            lambda: vqep.define(objectives=["x1^2", "(x1 - 1)^2 + abs(x2 - x1 - 3)"]),
            lambda c: c.prod() / c.sum(),
            {"points": 5},
        ),
    ],
    ids=["ball", "four objectives", "Lorentz", "four generators", "weak ends"],
)
def test_the_gap_is_a_guarantee_and_is_sharp(build, least, options):
    found = vqep.pareto_front(build(), **options)
    assert_a_front(found)
    true = max((found.front @ c).min() - least(c) for c in found.problem.cone.base(3000))
    assert found.gap / 5 < true <= found.gap + 1e-9 and found.gap <= options.get("gap", np.inf)
    assert len(found) == options.get("points", len(found))
    assert all(vqep.certify(found.problem, x, concept="efficient") for x in found.points[::4])


@pytest.mark.parametrize(
    ("keys", "words", "some"),
    [
        ({"objectives": ["x1", "x2"], "upper": 1}, "unbounded", False),
        (
            {"objectives": ["x1", "x2"], "constraints": ["x1 + 2*x2 >= 0", "2*x1 + x2 >= 0"]},
            "unbounded",
            True,
        ),
        ({"objectives": ["x1^2", "x1"]}, "unbounded", True),
        ({"objectives": ["x1^3", "x1"]}, "unbounded", False),
        ({"objectives": ["x1", "x2"], "lower": 0, "constraints": "x1 + x2 <= -1"}, "empty", False),
    ],
)
def test_unbounded_and_empty_problems_are_named(keys, words, some):
    found = vqep.pareto_front(vqep.define(**keys), points=4)
    assert words in found.message and bool(len(found)) == some and found.gap in (None, np.inf)
    assert found.front.shape == (len(found), 2)


def test_ctrl_c_and_the_time_limit_keep_the_points_and_their_gap():
    calls = []

    def gradient(x, y):
        calls.append(x)
        if len(calls) == 150:
            raise KeyboardInterrupt
        return [2 * y, 2 * y - 2]

    f = vqep.CallableBifunction(
        lambda x, y: [y @ y - x @ x, (y - 1) @ (y - 1) - (x - 1) @ (x - 1)], gradient, convex=True
    )
    found = vqep.pareto_front(vqep.Problem(f, x0=[0.0]), gap=1e-9)
    assert "interrupted" in found.message and "above the 1e-09" in found.message
    assert np.diff(found.points[:, 0]).max() ** 2 / 4 <= found.gap + 1e-9 < 0.1
    late = vqep.pareto_front(catalog.get("zdt1"), time_limit=0)
    assert "time limit" in late.message and late.points.shape == (0, 30)


def test_a_searcher_that_lies_adds_no_point(monkeypatch):
    verdicts = []

    def recorded(*args, **options):
        verdicts.append(examine(*args, **options))
        return verdicts[-1]

    monkeypatch.setattr(archive, "examine", recorded)
    monkeypatch.setattr(Descent, "__call__", lambda self, x, goal: Candidate(x + 0.01, np.ones(2)))
    found = vqep.pareto_front(vqep.define(objectives=["x1 + x2^2", "x2^2 - x1^2"], lower=[0, -1], upper=1), 2)
    assert any(not verdict.holds for verdict in verdicts)  # The lies did reach the certificate.
    assert np.abs(found.points[:, 1]).max(initial=0) <= 1e-6


def test_a_wrong_vertex_gives_no_guarantee(monkeypatch):
    monkeypatch.setattr(highs, "vertex", lambda cost, rows, *_: (np.full(cost.size, 0.5), 0 * rows[1]))
    found = vqep.pareto_front(catalog.get("linear-front", size=3), points=3)
    assert found.gap == np.inf and "every vertex" not in found.message


@np.errstate(all="ignore")
def test_many_points_have_the_values_of_each():
    formulas = [
        "sum(abs(A@x - [1, 2])^1.5) + max(x1, x3)",
        "norm([x1, 2, x2], 3)/exp(x3)",
        "dot(x, log(x))",
        "2",
    ]
    objectives = Objectives(
        vqep.define(objectives=formulas, parameters={"A": [[1, 2, 3], [0, 1, 4]]}), np.ones(3)
    )
    for points in (np.random.default_rng(0).random((3, 3)), np.eye(3)):
        assert objectives.each(points) == pytest.approx(np.array([*map(objectives, points)]))


@np.errstate(all="ignore")
def test_a_point_of_one_piece_refutes_those_of_another():
    problem = catalog.get("zdt3", n=2)
    samples = SharedSamples(Objectives(problem, np.ones(2)), [np.ones(2)])
    verdicts = [
        examine(problem, np.array([t, 0]), 1e-6, vqep.Concept.EFFICIENT, search=samples.search)
        for t in (0.08, 0.18)
    ]
    assert verdicts[0].holds and verdicts[0].scope == "local"
    assert not verdicts[1].holds and (problem.value([0.18, 0], verdicts[1].witness) <= 0).all()


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ("linesearch-2", {}, "two objectives"),
        ("seml-4.5", {}, "moves with x"),
        (vqep.Problem(lambda x, y: [x[1] * (y - x)[0], (y - x)[1]], x0=[1, 2]), {}, r"not G\(y\) - G\(x\)"),
        ("ball-front", {"points": 0}, "points"),
        ("ball-front", {"gap": -1}, "gap"),
        ("ball-front", {"gap": 0}, "linear"),
        ("ball-front", {"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_input_is_named(problem, options, words):
    with pytest.raises(vqep.InputError, match=words):
        vqep.pareto_front(catalog.get(problem) if isinstance(problem, str) else problem, **options)


def test_the_command_writes_the_points_and_a_figure(tmp_path, capsys):
    file = tmp_path / "four.toml"
    file.write_text('objectives = ["x1", "x2", "x3", "x4"]\nlower = 0\nconstraints = ["sum(x) >= 1"]')
    assert main(["front", str(file), "--out", str(tmp_path / "out")]) == 0
    rows = list(csv.DictReader((tmp_path / "out" / "front.csv").read_text().splitlines()))
    assert [[float(row[f"G{j}"]) for j in "4321"] for row in rows] == np.eye(4).tolist()
    assert rows[0]["scope"] == "global" and (tmp_path / "out" / "front.png").stat().st_size
    file.write_text('objectives = ["x1", "x2"]')
    assert main(["front", str(file), "--out", str(tmp_path)]) == 1 and "unbounded" in capsys.readouterr().out
