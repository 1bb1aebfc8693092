"""Solution sets: exact pieces against the certificate, and samples against sets derived by hand."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist, pdist

import vqep
from vqep.studies.exact import active_sets
from vqep.studies.exact.affine import affine_problem
from vqep.studies.exact.polyhedra import Hull, merged

HARKER = {
    "players": [
        {"variables": ["x1"], "cost": "x1*(x1 + 8/3*x2 - 34)", "constraints": "x1 <= 15 - x2"},
        {"variables": ["x2"], "cost": "x2*(x2 + 1.25*x1 - 24.25)", "constraints": "x2 <= 15 - x1"},
    ],
    "lower": 0,
    "upper": 10,
}


def test_a_diagonal_that_is_zero_only_to_rounding_is_not_enumerated():
    def found(third):
        problem = vqep.define(bifunction=f"y1^2/3 - {third}*x1^2 - 2*(y1 - x1)", lower=-5, upper=5)
        return vqep.solution_set(problem, max_points=2, starts=1)

    assert found("1/3").complete
    assert not (rounded := found("0.3333333333333333")).complete and "exactly 0" in rounded.message


def along(*corners):
    """Many points of the broken line through the corners."""
    return np.vstack([np.linspace(a, b, 200) for a, b in zip(corners, corners[1:])])


def assert_covers(points, curve, share=0.05):
    """The points lie on the curve, and leave no gap in it above this share of its length."""
    steps, distances = np.linalg.norm(np.diff(curve, axis=0), axis=1), cdist(points, curve)
    assert distances.min(axis=1).max() <= steps.max()
    lengths = np.r_[0, np.cumsum(steps)]
    positions = np.sort(np.r_[0, lengths[distances.argmin(axis=1)], lengths[-1]])
    assert np.diff(positions).max() <= share * lengths[-1]


def assert_certified(found):
    assert all(vqep.certify(found.problem, x).holds for x in found.points)
    assert pdist(found.points).min(initial=1) > 1e-4
    cone = found.problem.cone
    assert found.weights.shape == (len(found), cone.m)
    assert all(cone.dual().contains(c + 1e-12 * cone.center) for c in found.weights)
    assert found.weights @ cone.e == pytest.approx(1)


def lies_in(piece, x):
    columns = [(1, *v) for v in piece.vertices] + [(0, *ray) for ray in piece.rays]
    return nnls(np.array(columns, dtype=float).T, np.r_[1.0, x])[1] < 1e-9


def test_harker_is_a_point_and_a_segment():
    found = vqep.solution_set(vqep.define(**HARKER))
    assert found.complete and found.front is None
    assert [(p.vertices, p.rays, p.dimension) for p in found.pieces] == [
        (((5, 9),), (), 0),
        (((9, 6), (10, 5)), (), 1),
    ]
    assert found.points[0].tolist() == [5, 9]
    assert_covers(found.points[1:], along([9, 6], [10, 5]))
    assert_certified(found)
    for text in (repr(found), found._repr_html_()):
        assert "complete" in text and "the segment from (9, 6) to (10, 5)" in text


def test_harker_from_callables_is_sampled_all_over():
    problem = vqep.Problem(
        vqep.AffineOperator([[2, 8 / 3], [5 / 4, 2]], [-34, -24.25]),
        vqep.Box(0, 10),
        moving=lambda x: vqep.Box(-np.inf, 15 - x[::-1]),
    )
    found = vqep.solution_set(problem, spacing=0.01)
    assert not found.complete and not found.pieces and "callable" in found.message
    assert found.points[0] == pytest.approx([5, 9])
    assert_covers(found.points[1:], along([9, 6], [10, 5]))
    assert np.array_equal(found.points, vqep.solution_set(problem, spacing=0.01).points)


def test_binh_korn_is_covered_in_both_spaces():
    problem = vqep.define(
        objectives=["4*norm(x)^2", "norm(x - 5)^2"],
        lower=0,
        upper=[5, 3],
        constraints="norm(x - [5, 0]) <= 5",
    )
    found, curve = vqep.solution_set(problem), along([0, 0], [3, 3], [5, 3])

    def objectives(x):
        return np.c_[4 * (x**2).sum(axis=1), ((x - 5) ** 2).sum(axis=1)]

    assert not found.complete and "sample" in found.message
    assert found.front == pytest.approx(objectives(found.points), abs=1e-9)
    assert_covers(found.points, curve)
    assert_covers(found.front, objectives(curve))
    assert_certified(found)
    for x, (a, b) in zip(found.points, found.weights):
        assert x == pytest.approx(np.minimum(5 * b / (4 * a + b), [5, 3]), abs=1e-4)


def test_bensolve_ex06_is_two_segments():
    problem = vqep.define(
        objectives=["x2 - x1", "-(x1 + x2)"],
        cone={"generators": [[2, 1], [1, 2]]},
        constraints=["0 <= x1 <= 1", "x2 >= 0", "1 <= x1 + x2 <= 2"],
    )
    found = vqep.solution_set(problem)
    assert found.complete
    assert [piece.vertices for piece in found.pieces] == [((0, 2), (1, 1)), ((1, 0), (1, 1))]
    assert_covers(found.points, along([1, 0], [1, 1], [0, 2]))
    assert_covers(found.front, along([-1, -1], [0, -2], [2, -2]))
    assert_certified(found)


@pytest.mark.parametrize(
    "objectives",
    [["x1 + x2^2 + x2^4", "1 - x1 + 3*x2^2"], ["1e6*(x1 + x2^2)", "(x2^2 - x1 - x1^2)/1e6"]],
    ids=["flat", "concave and badly scaled"],
)
def test_fronts_that_linear_weights_jump_over(objectives):
    problem = vqep.define(objectives=objectives, lower=[0, -1], upper=1)
    found = vqep.solution_set(problem, starts=2, spacing=0.1)
    assert_covers(found.points, along([0, 0], [1, 0]), share=0.11)
    assert_certified(found)


def test_the_front_of_a_callable_is_measured_from_the_start():
    def G(x):
        return np.array([x @ x, (x - 1) @ (x - 1)])

    f = vqep.CallableBifunction(lambda x, y: G(y) - G(x), lambda x, y: [2 * y, 2 * y - 2], convex=True)
    found = vqep.solution_set(vqep.Problem(f, x0=[2, 0]), starts=2, spacing=0.1)
    assert_covers(found.points, along([0, 0], [1, 1]), share=0.11)
    assert found.front == pytest.approx(np.array([G(x) for x in found.points]) - [4, 2])


def test_example_4_5_fills_its_regions():
    found = vqep.solution_set(vqep.catalog.get("seml-4.5"), starts=16, spacing=0.04)
    b, c = (float(v) for k, v in found.problem.statement.parameters.items() if k.name in "bc")

    # The criteria must disagree about a move along x1 + x2 = constant.
    def agreement(x):
        return (x[:, 0] - x[:, 1]) * (b * x[:, 0] ** 2 - c * x[:, 1])

    grid = np.array([*product(np.linspace(-10, 10, 101), np.linspace(1, 10, 46))])
    true = grid[(grid.sum(axis=1) >= 2) & (agreement(grid) <= 0)]
    assert agreement(found.points).max() < 1e-3 and found.front is None
    assert cdist(true, found.points).min(axis=1).max() < 0.05 * np.linalg.norm(np.ptp(true, axis=0))
    assert_certified(found)


def test_isolated_solutions_of_a_non_monotone_problem():
    found = vqep.solution_set(vqep.define(operator="sin(x1)", lower=-20, upper=20))
    assert found.points[:, 0] == pytest.approx(np.pi * np.arange(-6, 7))
    assert not found.complete


def random_affine_problem(seed):
    random = np.random.default_rng(seed)
    M, A, B = (random.integers(-1, 2, (2, 2)) for _ in range(3))
    scales = [[1], [1], [0, 0], [1, 2], [1, -1], [0, 1, 1]][seed % 6]
    return vqep.define(
        operator=[[f"{s}*M@x + {random.integers(-2, 3, 2).tolist()}"] for s in scales],
        constraints=f"A@y + B@x <= {random.integers(0, 3, 2).tolist()}",
        parameters={"M": M, "A": A + 2 * np.eye(2), "B": B * (seed % 4 > 0)},
        lower=-2,
        upper=[2, np.inf if seed % 5 == 0 else 2],
    )


@pytest.mark.parametrize("seed", range(18))
def test_pieces_hold_exactly_the_points_that_the_certificate_accepts(seed):
    problem = random_affine_problem(seed)
    found = vqep.solution_set(problem, spacing=0.5)
    assert found.complete and bool(len(found)) == bool(found.pieces)
    for x in [*product(np.arange(-2, 2.1, 0.5), np.arange(-2, 3.1, 0.5)), *found.points]:
        assert any(lies_in(piece, x) for piece in found.pieces) == vqep.certify(problem, x).holds, x


@pytest.mark.parametrize(
    ("keys", "pieces"),
    [
        ({"operator": "-1 + 0*x1", "lower": 0}, []),
        ({"operator": "x", "n": 2, "constraints": ["x1 + x2 <= 0", "x1 + x2 >= 1"]}, []),
        ({"operator": ["0*x1", "1"], "lower": 0}, ["(0, 0) plus the cone of (1, 0)"]),
        ({"operator": ["x1 - x2", "x2 - x1"]}, ["(0, 0) plus the cone of (-1, -1), (1, 1)"]),
        ({"operator": "x - 1", "n": 2, "constraints": "norm(y, 1) <= 1"}, ["the point (1/2, 1/2)"]),
        ({"operator": "x1", "constraints": "y1 >= max(x1, 2)", "upper": 3}, ["the segment from (2) to (3)"]),
        ({"operator": "x", "n": 2, "constraints": "y1 + y2 == x1/2 + 1"}, ["the point (2/3, 2/3)"]),
        (
            {"objectives": ["norm(x)^2", "3*norm(x - [1, 0])^2", "norm(x - [0, 1])^2"]},
            ["the convex hull of (0, 0), (0, 1), (1, 0)"],
        ),
    ],
)
def test_exact_pieces_of_every_shape(keys, pieces):
    found = vqep.solution_set(vqep.define(**keys), spacing=0.2)
    assert found.complete and [*map(repr, found.pieces)] == pieces
    assert bool(len(found)) == bool(pieces) and found.points.shape[1] == found.problem.n
    assert_certified(found)


@pytest.mark.parametrize("n", [3, 16])
def test_a_strictly_monotone_problem_has_one_exact_point(n):
    random = np.random.default_rng(n)
    B, A, q = random.integers(-9, 10, (n, n)), random.integers(-9, 10, (n // 2, n)), random.normal(0, 300, n)
    domain = vqep.Box(-1, 1) & vqep.Polyhedron(A, np.ones(n // 2))
    problem = vqep.Problem(vqep.AffineOperator(B @ B.T + B - B.T + np.eye(n), q), domain)
    found = vqep.solution_set(problem)
    (piece,) = found.pieces
    assert found.complete and piece.dimension == 0
    assert vqep.prove(problem, piece.vertices[0]).verdict == "proved"


def test_an_empty_domain_has_no_points():
    empty = vqep.Box(0, 1) & vqep.Halfspace([1, 1], -1)
    for f, complete in ((vqep.AffineOperator(np.eye(2)), True), (vqep.Operator(lambda x: x), False)):
        found = vqep.solution_set(vqep.Problem(f, empty))
        assert found.complete == complete and found.points.shape == (0, 2)


def test_a_wrong_guess_of_the_active_set_is_not_believed():
    exact = affine_problem(vqep.define(operator="x - [2, 1/2]", lower=0, upper=1))
    (hull,) = active_sets.solution_hulls(exact, lambda: np.zeros(2))
    assert hull.spanning == [(2, 2, 1)]


def test_matrices_give_exact_fractions_and_nearby_pieces_stay_apart():
    found = vqep.solution_set(vqep.Problem(vqep.AffineOperator([[-1.0]], [1e-12]), vqep.Box(0, 0.3)))
    assert [piece.vertices[0][0] for piece in found.pieces] == [0, Fraction(1, 10**12), Fraction(3, 10)]
    assert found.complete and len(found) == 2


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"objectives": "-x1^2", "lower": -1, "upper": 2}, "not convex"),
        ({"operator": "x1 - sqrt(2)"}, "not rational"),
        ({"operator": "x1 - 3", "constraints": "y1 <= max(x1/2, 1)"}, "not affine"),
        ({"operator": "x1 - 3", "constraints": "x1*y1 <= 1", "lower": 0.5}, "not affine"),
        ({"objectives": ["x1^2 + 2*x2^2", "norm(x - 1)^2"]}, "curved"),
        ({"operator": [["x1"], ["1"]], "cone": "lorentz"}, "not polyhedral"),
        ({"operator": "x - 1", "n": 21}, "more than 20 variables"),
    ],
)
def test_what_is_not_proved_complete_is_called_a_sample(keys, reason):
    found = vqep.solution_set(vqep.define(**keys), starts=2, spacing=0.5)
    assert not found.complete and not found.pieces and reason in found.message
    assert len(found) > 0
    assert_certified(found)


@pytest.mark.parametrize("limit", ["MOST_ACTIVE_SETS", "_EFFORT"])
def test_an_unfinished_enumeration_is_not_complete(monkeypatch, limit):
    monkeypatch.setattr(active_sets, limit, 1)
    found = vqep.solution_set(vqep.define(**HARKER), starts=4, spacing=0.5)
    assert not found.complete and "active sets" in found.message and len(found) > 0


@pytest.mark.parametrize("seed", range(4))
def test_exact_hulls_agree_with_qhull(seed):
    points = np.random.default_rng(seed).integers(-2, 3, (25, 3 + seed % 2))
    hull = Hull.of([(1, *point) for point in points.tolist()])
    assert {v[1:] for v in hull.spanning} == {*map(tuple, points[ConvexHull(points).vertices].tolist())}


def test_only_convex_unions_are_merged():
    def box(left, right, top):
        return Hull.of([(1, *corner) for corner in product((left, right), (0, top))])

    assert sorted(merged([box(0, 1, 1), box(2, 3, 1), box(1, 2, 1)])[0].spanning) == sorted(
        box(0, 3, 1).spanning
    )
    assert len(merged([box(0, 1, 1), box(1, 2, 2)])) == len(merged([box(0, 1, 1), box(2, 3, 1)])) == 2


def test_limits_and_ctrl_c_keep_the_points_found():
    calls = []

    def F(x):
        calls.append(x)
        if len(calls) == 400:
            raise KeyboardInterrupt
        return (x @ x - 1) * x

    problem = vqep.Problem(vqep.Operator(F), vqep.Box([-2, -2], [2, 2]))
    found = vqep.solution_set(problem)
    assert "interrupted" in found.message and len(found) > 0 and not found.complete
    assert_certified(found)
    few = vqep.solution_set(problem, max_points=5)
    assert len(few) == 5 and "max_points=5" in few.message
    late = vqep.solution_set(vqep.define(**HARKER), time_limit=1e-9)
    assert "time limit" in late.message and not late.complete and late.points.shape == (0, 2)


def test_given_starts_reach_a_far_solution():
    problem = vqep.define(operator="x1*(x1 - 1000)")
    assert vqep.solution_set(problem, starts=[990]).points[:, 0] == pytest.approx([0, 1000])


@pytest.mark.parametrize(
    "options",
    [
        {"spacing": 0},
        {"max_points": 0},
        {"tol": -1},
        {"starts": 0},
        {"starts": [[1, 2, 3]]},
        {"time_limit": -1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(vqep.InputError, match=next(iter(options)).rstrip("s")):
        vqep.solution_set(vqep.define(**HARKER), **options)


def test_the_front_comes_before_the_weak_solutions_that_it_dominates():
    found = vqep.solution_set(vqep.catalog.get("zdt2", n=8), starts=4, spacing=0.05, max_points=50)
    t = np.linspace(0, 1, 50)
    assert cdist(np.c_[t, 1 - t**2], found.front).min(axis=1).max() < 0.05 < found.front[:, 1].max() - 1


def test_a_corner_that_repels_every_method_is_found():
    problem = vqep.define(operator="0.001 - x", n=3, lower=0, upper=1)
    found = vqep.solution_set(
        vqep.Problem(vqep.Operator(lambda x: 0.001 - x), problem.domain, x0=[1] * 3), starts=1
    )
    assert {*product((0, 1), repeat=3)} <= {*map(tuple, found.points)}
