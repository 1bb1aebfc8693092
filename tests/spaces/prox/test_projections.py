import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spaces as sp
from spaces.numerics.matrices import times, with_rank_one
from spaces.sets.functions import CvxpyFunction, Maximum, Quadratic, Smooth, Sum
from tests.support.geometries import GENERATORS, N, sample

ROWS = np.random.default_rng(0).normal(size=(8, N))
MIDDLE, APEX = np.full(N, 0.6), np.array([2.0, 1, 1.5, 0.5, 1])
SIDES = ROWS @ MIDDLE + 0.3


def norm(space, y):
    if space.is_hilbert:
        gram = [[space.pair(a, space.duality_map(b)) for a in np.eye(space.n)] for b in np.eye(space.n)]
        return cp.norm(np.linalg.cholesky(gram).T @ y)
    if isinstance(space, sp.ProductSpace):
        return cp.norm(cp.hstack([norm(part, y[at]) for part, at in zip(space.parts, space.slices)]))
    if isinstance(space, sp.Sobolev):
        return cp.pnorm(cp.diff(cp.hstack([0, y, 0])), space.p) * space.step ** (1 / space.p - 1)
    return cp.pnorm(cp.multiply(space.weights ** (1 / space.p), y), space.p)


def hull(space, y):
    t = cp.Variable()
    return [t >= 0, t <= 1, norm(space, y - APEX - t * (MIDDLE - APEX)) <= 0.3 * t]


SETS = {  # Each set, and the same in cvxpy.
    "box": (sp.Box([0.2, -1, 0, 0.1, -np.inf], 0.7), lambda s, y: [y[:4] >= [0.2, -1, 0, 0.1], y <= 0.7]),
    "halfspace": (sp.Halfspace(ROWS[0], SIDES[0] - 1), lambda s, y: [ROWS[0] @ y <= SIDES[0] - 1]),
    "polyhedron": (
        sp.Polyhedron(ROWS, SIDES, np.ones(N), 3) & sp.Box(0.1, 1),
        lambda s, y: [ROWS @ y <= SIDES, cp.sum(y) == 3, y >= 0.1, y <= 1],
    ),
    "simplex": (sp.Simplex(), lambda s, y: [y >= 0, cp.sum(y) == 1]),
    "ball": (sp.Ball(MIDDLE, 0.4), lambda s, y: [norm(s, y - MIDDLE) <= 0.4]),
    "centred-ball-and-box": (sp.Ball(0, 0.8) & sp.Box(0.05), lambda s, y: [norm(s, y) <= 0.8, y >= 0.05]),
    "two-balls": (
        sp.Ball(MIDDLE, 0.5) & sp.Ball(MIDDLE + 0.05, 0.5),
        lambda s, y: [norm(s, y - MIDDLE) <= 0.5, norm(s, y - MIDDLE - 0.05) <= 0.5],
    ),
    "hull": (sp.Hull(APEX, sp.Ball(MIDDLE, 0.3)), hull),
    "sublevel": (
        sp.Sublevel(lambda y: np.exp(y).sum() + y @ y, 8),
        lambda s, y: [cp.sum(cp.exp(y)) + cp.sum_squares(y) <= 8],
    ),
    "cvxpy": (
        sp.CvxpySet(lambda y: [cp.norm1(y - MIDDLE) <= 0.5]),
        lambda s, y: [cp.norm1(y - MIDDLE) <= 0.5],
    ),
    "product": (
        sp.Product(sp.Simplex(2), sp.Simplex(3, 2)),
        lambda s, y: [y >= 0, cp.sum(y[:2]) == 1, cp.sum(y[2:]) == 2],
    ),
}


IN_CVXPY = {name: g for name, g in GENERATORS.items() if g.space.n == N and name != "orlicz"}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("g", IN_CVXPY.values(), ids=IN_CVXPY)
def test_the_variational_inequality_of_the_projection(g, name):
    """cvxpy finds the point of the set that comes nearest to breaking the inequality."""
    random, (convex_set, modelled) = np.random.default_rng(3), SETS[name]
    u, normal, near = cp.Variable(N), cp.Parameter(N), cp.Parameter(N)
    domain = [u >= max(g.ends[0], -99), u <= min(g.ends[1], 99)]
    worst = cp.Problem(cp.Maximize(normal @ u), [*modelled(g.space, u), *domain, cp.abs(u - near) <= 1])
    for _ in range(2):
        x = sample(g, random, 2)
        y = near.value = g.project(convex_set, x)
        assert convex_set.contains(y, 1e-8, g.space)
        normal.value = g.space.to_partials(g.gradient(x) - g.gradient(y))
        size = 1 + np.abs(normal.value).max()
        assert worst.solve(cp.CLARABEL, warm_start=False) - normal.value @ y <= 1e-6 * size


def sets_for(g):
    """Sets around a point of the generator's domain, in any dimension."""
    middle, random = (0.45 if g.space.n == N else 1 / 3) * g.center + 0.01, np.random.default_rng(7)
    rows = random.normal(size=(3, g.space.n))
    cuts = sp.Polyhedron(rows, rows @ middle + 0.05)
    sets = {"rows": cuts, "box": sp.Box(middle - 0.1, middle + 0.1), "ball": sp.Ball(middle, 0.1)}
    if g.space.shape == (3, 3):
        cuts = sp.Polyhedron(rows, rows @ g.space.vector(np.eye(3) / 3) + 0.05)
        sets |= {"spectraplex": sp.Spectraplex(3), "cut spectraplex": sp.Spectraplex(3) & cuts}
    return sets


@pytest.mark.parametrize("g", GENERATORS.values(), ids=GENERATORS)
def test_left_and_right_projections_beat_the_other_points_of_the_set(g):
    random, plain = np.random.default_rng(8), sp.PowerNorm(sp.Euclidean(g.space.n))
    for convex_set in sets_for(g).values():
        x, region = sample(g, random), convex_set.region(g.space)
        left, right = g.project(convex_set, x), g.project(convex_set, x, side="right")
        assert convex_set.contains(left, 1e-8, g.space) and convex_set.contains(right, 1e-8, g.space)
        normal = g.partials(x) - g.partials(left)
        fall = times(with_rank_one(*g.curvature(right)), x - right)
        u, v = (
            plain.project(g.within(region), y + 1e-3 * direction / (abs(direction).max() or 1))
            for y, direction in ((left, normal), (right, fall))
        )
        assert abs(u - left).max() <= 1e-7
        assert g.distance(x, right) <= min(g.distance(x, y) for y in (left, v) if g.inside(y)) + 1e-9


def test_known_right_projections():
    space, x = sp.Euclidean(3), np.array([1.0, 0, 3])
    assert_allclose(sp.Entropy(space).project(sp.Simplex(), x, "right"), x / 4, atol=1e-9)
    equal = sp.Polyhedron(A_eq=np.diff(np.eye(3), axis=0), b_eq=[0, 0])  # For every g, it is the mean.
    for g in (sp.Burg(space), sp.FermiDirac(space), sp.PowerNorm(sp.SequenceLp(3, 3))):
        assert_allclose(g.project(equal, [0.1, 0.2, 0.9], "right"), 0.4, atol=1e-8)


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_a_string_between_two_obstacles_bends_only_where_it_touches(p):
    random, space = np.random.default_rng(9), sp.Sobolev((0, 1), 300, p)
    g, wave = sp.PowerNorm(space), np.sin(9 * space.nodes) + 0.02 * random.normal(size=300)
    x = random.normal(size=300).cumsum() / 10
    y = g.project(sp.Box(wave - 0.3, wave + 0.3), x)
    force = g.partials(y) - g.partials(x)
    assert (abs(y - wave) <= 0.3 + 1e-15).all()
    assert force.max() > 1e-4 and force.min() < -1e-4  # It presses on both obstacles.
    assert (force[y > wave - 0.3] <= 1e-7).all() and (force[y < wave + 0.3] >= -1e-7).all()


def distance(g, y, x):
    if isinstance(g, sp.Entropy):
        return g.space.weights @ cp.kl_div(y, x)
    return cp.square(norm(g.space, y)) / 2 - g.space.to_partials(g.gradient(x)) @ y


H = ROWS.T @ ROWS
TERMS = {
    "none": (None, lambda y: 0),
    "quadratic": (Quadratic(H, ROWS[1]), lambda y: cp.quad_form(y, H) / 2 + ROWS[1] @ y),
    "smooth": (Smooth(lambda y: np.exp(y).sum(), np.exp), lambda y: cp.sum(cp.exp(y))),
    "maximum": (Maximum([Quadratic(None, row) for row in ROWS]), lambda y: cp.max(ROWS @ y)),
    "one-norm": (
        Sum([Maximum([Quadratic(None, s * e, 0, MIDDLE) for s in (1, -1)]) for e in np.eye(N)]),
        lambda y: cp.norm1(y - MIDDLE),
    ),
    "curved-maximum": (
        Maximum([Quadratic(H, ROWS[0]), Quadratic(np.ones(N), ROWS[1], 2.0)]),
        lambda y: cp.maximum(cp.quad_form(y, H) / 2 + ROWS[0] @ y, cp.sum_squares(y) / 2 + ROWS[1] @ y + 2),
    ),
    "subgradient": (
        Smooth(lambda y: np.abs(y - MIDDLE).sum(), lambda y: np.sign(y - MIDDLE)),
        lambda y: cp.norm1(y - MIDDLE),
    ),
    "cvxpy": (CvxpyFunction(lambda y: cp.norm1(y - MIDDLE)), lambda y: cp.norm1(y - MIDDLE)),
}


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("name", ["polyhedron", "ball", "hull"])
@pytest.mark.parametrize("geometry", ["euclidean", "gram", "l1.5", "l3", "entropy"])
def test_prox_steps_agree_with_cvxpy(geometry, name, term):
    g, (convex_set, modelled), (function, expression) = GENERATORS[geometry], SETS[name], TERMS[term]
    x, u = sample(g, np.random.default_rng(4), 2), cp.Variable(N)
    objective = expression(u) + distance(g, u, x)
    best = cp.Problem(cp.Minimize(objective), modelled(g.space, u)).solve(cp.CLARABEL)
    y = g.prox(convex_set, x, function)
    assert convex_set.contains(y, 1e-8, g.space)
    assert_allclose(y, u.value, atol=1e-3)  # cvxpy's point is exact to the root of its tolerance.
    u.value = y
    assert objective.value <= best + 1e-7 * (1 + abs(best))


EMPTY = {
    "boxes": sp.Box(0, 1) & sp.Box(2, 3),
    "rows": sp.Halfspace(np.ones(N), 1) & sp.Halfspace(-np.ones(N), -1.001),
    "ball": sp.Ball(MIDDLE, 0.1) & sp.Box(3),
    "balls": sp.Ball(MIDDLE, 0.1) & sp.Ball(APEX, 0.1),
    "sublevel": sp.Sublevel(lambda y: np.exp(y).sum(), 2) & sp.Box(0),
    "cvxpy": sp.CvxpySet(lambda y: [y >= 2, cp.sum(y) <= 1]),
}


@pytest.mark.parametrize("name", EMPTY)
@pytest.mark.parametrize("geometry", ["euclidean", "weighted", "l1.5", "l3", "entropy", "cosh"])
def test_an_empty_set_is_reported_as_empty(geometry, name):
    with pytest.raises(sp.EmptySetError):
        GENERATORS[geometry].project(EMPTY[name], np.ones(N))


def test_a_set_of_one_point_is_not_empty():
    touching = sp.Ball(0, np.sqrt(3)) & sp.Halfspace(-np.ones(3), -3)
    assert_allclose(sp.PowerNorm(sp.Euclidean(3)).project(touching, [5, -2, 0]), 1, atol=1e-7)


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_many_variables_and_a_few_rows(p):
    random, n = np.random.default_rng(5), 5000
    g, A, x = sp.PowerNorm(sp.SequenceLp(n, p)), random.normal(size=(3, n)), random.normal(size=n)
    y = g.project(sp.Polyhedron(A, A @ x - 100), x)
    normal = g.gradient(x) - g.gradient(y)
    multipliers = np.linalg.lstsq(A.T, normal)[0]
    assert_allclose(A @ y, A @ x - 100, atol=1e-9)
    assert_allclose(multipliers @ A, normal, atol=1e-10)
    assert (multipliers > 0).all()


@pytest.mark.parametrize("seed", [1, 20, 25, 46, 408, 520, 522])
def test_small_coordinates_in_l10_that_no_multiplier_resolves(seed):
    from scipy.optimize import linprog

    random, g = np.random.default_rng(seed), sp.PowerNorm(sp.SequenceLp(20, 10))
    A, x = random.normal(size=(3, 20)), 3 * random.normal(size=20)
    b = A @ random.uniform(0.2, 1.2, 20)
    y = g.project(domain := sp.Polyhedron(A, b) & sp.Box(0, 2), x)
    normal = g.gradient(x) - g.gradient(y)
    assert domain.contains(y)
    assert -linprog(-normal, A, b, bounds=(0, 2)).fun <= normal @ y + 1e-8


def test_many_sparse_rows_give_the_isotonic_regression():
    from scipy.optimize import isotonic_regression

    n = 3000
    x = np.linspace(0, 1, n) + np.random.default_rng(6).normal(size=n)
    rising = sp.Polyhedron(sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1), np.zeros(n - 1))
    assert_allclose(sp.PowerNorm(sp.Euclidean(n)).project(rising, x), isotonic_regression(x).x, atol=1e-6)


@pytest.mark.parametrize("size", [3.0, 7e3, -1e9])
def test_bounds_that_cross_by_their_own_rounding_hold_a_point(size):
    plain, below = sp.PowerNorm(sp.Euclidean(2)), size - 4 * np.spacing(abs(size))
    assert_allclose(plain.project(sp.Box([size, 0]) & sp.Box(upper=[below, 1]), [0, 0]), [size, 0])
    with pytest.raises(sp.EmptySetError):
        plain.project(sp.Box([size, 0]) & sp.Box(upper=[size - 1e-9 * abs(size), 1]), [0, 0])
