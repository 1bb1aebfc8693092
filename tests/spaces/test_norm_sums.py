"""Sums of norms as penalties and as balls: their routes against cvxpy, and verdicts on their kinks."""

import cvxpy as cp
import numpy as np
import pytest

import vqep
from spaces.prox.routes import shrinkage as norms
from spaces.sets.norm_sums import GroupNorm, NormBall

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
N = 6
GROUPS = [[0, 1, 2], [4], [3, 5]]
PENALTIES = {  # The object, its formula in z, and the same in cvxpy.
    "1": (vqep.NormPenalty(0.7), "0.7*norm(z, 1)", lambda y: 0.7 * cp.norm1(y)),
    "weighted": (
        vqep.NormPenalty([1, 2, 0, 0, 1, 1]),
        "sum([1, 2]*abs(z[1:2])) + norm(-z[5:6], 1)",
        lambda y: [1, 2, 0, 0, 1, 1] @ cp.abs(y),
    ),
    "2": (vqep.NormPenalty(3, 2), "norm(3*z, 2)", lambda y: 3 * cp.norm(y)),
    "inf": (vqep.NormPenalty(2, np.inf), "2*norm(z, inf)", lambda y: 2 * cp.norm_inf(y)),
    "groups": (
        vqep.NormPenalty([2, 1, 1.5], 2, GROUPS),
        "2*norm(z[1:3], 2) + abs(z5) + 1.5*norm([z4, z6], 2)",
        lambda y: sum(w * cp.norm(y[g]) for w, g in zip([2, 1, 1.5], GROUPS)),
    ),
    "groups of maxima": (
        vqep.NormPenalty(1.5, np.inf, [[0, 1, 2], [3, 4, 5]]),
        "1.5*(norm(z[1:3], inf) + norm(z[4:6], inf))",
        lambda y: 1.5 * (cp.norm_inf(y[:3]) + cp.norm_inf(y[3:])),
    ),
}
SETS = {
    "free": (None, {}, lambda y: []),
    "box": (vqep.Box(-0.2, 1), {"lower": -0.2, "upper": 1}, lambda y: [y >= -0.2, y <= 1]),
    "row": (vqep.Halfspace(-np.ones(N), -1), {"constraints": "sum(y) >= 1"}, lambda y: [cp.sum(y) >= 1]),
    "1-ball": (
        vqep.Ball(0.1, 1, p=1),
        {"constraints": "norm(y - 0.1, 1) <= 1"},
        lambda y: [cp.norm1(y - 0.1) <= 1],
    ),
}


def least(objective, constraints=lambda y: [], n=N):
    y = cp.Variable(n)
    program = cp.Problem(cp.Minimize(objective(y)), constraints(y))
    program.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return y.value


def fit(seed, n=N, rows=N + 2):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, n)), 2 * random.normal(size=rows)


@pytest.fixture
def closed_forms_only(monkeypatch):
    monkeypatch.setattr(norms, "rewritten", None)


def test_the_fixture_stops_a_step_that_has_no_closed_form(closed_forms_only):
    """Otherwise the tests that use it would pass by any route."""
    space, x = vqep.Euclidean(N), 2 * np.cos(np.arange(N))
    three_norm = vqep.NormPenalty(1, 3).sections(x, space)[0]
    with pytest.raises(TypeError, match="not callable"):
        vqep.PowerNorm(space).prox(vqep.Box(), x, three_norm)


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("where", SETS)
@pytest.mark.parametrize("form", ["objects", "formula"])
def test_solutions_agree_with_cvxpy_and_points_beside_them_are_refused(name, where, form):
    (penalty, text, term), (domain, keys, constraints) = PENALTIES[name], SETS[where]
    A, b = fit([len(name), len(where)])
    problem = vqep.Problem(vqep.AffineOperator(A.T @ A, -b @ A) + penalty, domain)
    if form == "formula":
        cost = f"norm(A@x - b)^2/2 + {text.replace('z', 'x')}"
        problem = vqep.define(objectives=cost, parameters={"A": A, "b": b}, **keys)
    result = vqep.solve(problem)
    assert result.solved and result.certificate.scope == "global"
    assert result.x == pytest.approx(
        least(lambda y: cp.sum_squares(A @ y - b) / 2 + term(y), constraints), abs=1e-4
    )
    assert vqep.certify(problem, result.x + 1e-9 * np.cos(np.arange(N))).holds
    for move in (np.cos(np.arange(N)), result.x if result.x.any() else np.eye(N)[0]):
        assert not vqep.certify(problem, result.x - 2e-5 * move / np.linalg.norm(move)).holds


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("where", ["free", "box", "row"])
def test_a_prox_step_under_weights_needs_no_solver(name, where, closed_forms_only):
    (penalty, _, term), (domain, _, constraints) = PENALTIES[name], SETS[where]
    weights, x = np.array([1, 5, 0.3, 2, 2, 9]), 2 * np.cos(np.arange(N))
    space = vqep.Hilbert(weights)
    y = vqep.PowerNorm(space).prox(domain or vqep.Box(), x, penalty.sections(x, space)[0])
    assert y == pytest.approx(
        least(lambda u: weights @ cp.square(u - x) / 2 + term(u), constraints), abs=1e-4
    )


@pytest.mark.parametrize("p", [1.5, 2, 4])
@pytest.mark.parametrize("lower", [-np.inf, -0.1])
def test_the_one_norm_has_closed_forms_in_lp(p, lower, closed_forms_only):
    space, x, box = vqep.SequenceLp(N, p), 2 * np.cos(np.arange(N)), vqep.Box(lower)
    generator, floor = vqep.PowerNorm(space), max(lower, -99)

    def distance(y):
        return cp.pnorm(y, p) ** 2 / 2 - space.duality_map(x) @ y

    y = generator.prox(box, x, vqep.NormPenalty(0.8).sections(x, space)[0])
    assert y == pytest.approx(
        least(lambda u: distance(u) + 0.8 * cp.norm1(u), lambda u: [u >= floor]), abs=2e-3
    )
    y = generator.project(box & vqep.Ball(0, 1.5, p=1), x)
    assert y == pytest.approx(least(distance, lambda u: [u >= floor, cp.norm1(u) <= 1.5]), abs=2e-3)
    assert np.abs(y).sum() == pytest.approx(1.5, abs=1e-12) and not y.all()


@pytest.mark.parametrize("p", [1, 1.5, 2, np.inf])
def test_a_ball_takes_a_plain_norm_in_any_space(p):
    weights, x = np.arange(1.0, N + 1), 2 * np.cos(np.arange(N))
    y = vqep.PowerNorm(vqep.Hilbert(weights)).project(vqep.Ball(0.2, 1, p=p), x)
    expected = least(lambda u: weights @ cp.square(u - x), lambda u: [cp.norm(u - 0.2, p) <= 1])
    assert y == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["extragradient", "tseng", "forward-reflected", "golden-ratio", "newton"])
def test_methods_take_a_penalty_by_its_prox(method, closed_forms_only):
    (A, b), S = fit(3), np.triu(np.ones((N, N)), 1)
    problem = vqep.Problem(
        vqep.AffineOperator(A.T @ A + S - S.T, -b @ A) + vqep.NormPenalty([1, 9, 3], 2, GROUPS)
    )
    result = vqep.solve(problem, method=method)
    assert result.solved and abs(result.x[4]) < 1e-6 < abs(result.x[0])


@pytest.mark.parametrize("text", ["{fit} + 9*norm(x, 1)", "{fit} + 20*norm(x, inf)", "{fit}"])
def test_large_formulas_get_the_same_routes(text, closed_forms_only):
    A, b = fit(0, 300, 150)
    keys = {"constraints": "norm(y, 1) <= 4"} if text == "{fit}" else {}
    problem = vqep.define(
        objectives=text.format(fit="norm(A@x - b)^2/2"), parameters={"A": A, "b": b}, **keys
    )
    result = vqep.solve(problem)
    assert result.solved and result.attempts[0] == "accelerated"
    assert not vqep.certify(problem, result.x * (1 - 1e-4)).holds


def test_a_flat_direction_on_the_support_hides_no_error():
    """Two columns are almost equal, so a prox step from a wrong split between them is very short."""
    A, x = np.array([[1, 1, 0], [0, 1e-4, 0], [0, 0, 1.0]]), np.array([1.0, 2, 0])
    f = vqep.AffineOperator(A.T @ A, -A.T @ A @ x - [1, 1, 0.5]) + vqep.NormPenalty(1)
    assert vqep.certify(vqep.Problem(f), x).holds
    assert not vqep.certify(vqep.Problem(f), x + [0.5, -0.5, 0]).holds


def test_norms_in_vector_problems_moving_sets_and_products():
    target = np.array([3, -0.2, 1, 0.1, -2, 0])
    front = vqep.define(objectives=["norm(x - c)^2/2", "norm(x, 1)"], parameters={"c": target})
    shrunk = np.sign(target) * np.maximum(np.abs(target) - 0.5, 0)
    assert vqep.solve(front, weights=[2, 1]).x == pytest.approx(shrunk, abs=1e-6)
    assert vqep.certify(front, shrunk).holds and not vqep.certify(front, shrunk + 1e-3 * np.eye(N)[0]).holds
    moving = vqep.define(operator="x - c", parameters={"c": target}, constraints="norm(y, 1) <= 2 + x1")
    assert vqep.solve(moving).x == pytest.approx(shrunk, abs=1e-5)
    K = vqep.Product(vqep.Box([0, 0, 0], 9), vqep.Ball([0, 0, 0], 1, p=1))
    assert vqep.solve(vqep.Problem(vqep.AffineOperator(np.eye(N), -target), K)).x == pytest.approx(
        [3, 0, 1, 0, -1, 0]
    )


def test_the_multiplier_of_a_ball_is_the_threshold():
    problem = vqep.Problem(vqep.AffineOperator(np.eye(3), [-3, 0.2, -2]), vqep.Ball(0, 3, p=1))
    assert list(vqep.solve(problem).certificate.multipliers.values()) == pytest.approx([1])


def test_only_what_is_a_sum_of_norms_is_read_as_one():
    def terms(text):
        problem = vqep.define(objectives=text, n=N)
        found = problem.bifunction.norms(np.zeros(N), problem.space)
        return [] if found is None else found.terms[0]

    (norm,) = terms("norm(2*x[1:3] - 1, 1)/4 + norm(x[4:6], 1)")
    assert isinstance(norm, GroupNorm) and norm.value(np.zeros(N)) == 0.75
    assert len(terms("norm(x, 1) + norm(x)")) == 2
    for text in ("-norm(x, 1)", "norm(x[1:3] - x[4:6], 1)", "norm([x1, x1])", "norm(x)^3", "norm(x^2, 1)"):
        assert not terms(text)
    ball = vqep.define(operator="x", n=N, constraints="norm(y[1:3]) + norm(y[4:6]) <= 1")
    assert [type(h) for h in ball.region.functions] == [NormBall]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: vqep.NormPenalty(-1), "not be negative"),
        (lambda: vqep.NormPenalty(1, 0.5), "at least 1"),
        (lambda: vqep.NormPenalty(1, 2, [[0, 1], [1, 2]]), "Coordinate 1 occurs twice"),
        (lambda: vqep.NormPenalty(1, 2, [0, 1]), "lists of coordinates"),
        (lambda: vqep.NormPenalty([1, 2, 3], 2, [[0], [1]]), "1 or 2 weights"),
        (lambda: vqep.solve(vqep.Problem(vqep.NormPenalty(1, 2, [[0, 7]])), [0, 0]), "coordinate 7"),
        (lambda: vqep.Ball(0, 1, p=0), "at least 1"),
        (lambda: vqep.Hull([2, 2], vqep.Ball(0, 1, p=1)), "leave out its p"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(vqep.InputError, match=message):
        build()
