"""Each route of the table on its own, against cvxpy; and the check, against planted faults."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import vqep
from spaces.banach.symmetric_matrices import triangle
from spaces.numerics.errors import EmptySetError
from spaces.prox.evidence import check, is_ray
from spaces.prox.geometry import Metric
from spaces.prox.routes import closed_forms, dual
from spaces.prox.routes import table as routes
from spaces.prox.routes.table import TABLE, Subproblem, classify, minimise
from spaces.sets.functions import CvxpyFunction, Maximum, Quadratic, Smooth, Sum
from spaces.sets.region import Region


class Example:
    """A random subproblem, and the same in cvxpy. Its rows cut off the free minimiser."""

    def __init__(self, seed, n=4, metric="diagonal", p=None):
        self.random = random = np.random.default_rng(seed)
        self.n, self.y, self.space = n, cp.Variable(n), vqep.Euclidean(n)
        self.x, self.slope, self.terms = 2 * random.normal(size=n), random.normal(size=n), []
        if p:
            self.space = vqep.SequenceLp(n, p)
            self.geometry = vqep.PowerNorm(self.space)
            self.objective = cp.pnorm(self.y, p) ** 2 / 2 - self.geometry.partials(self.x) @ self.y
        else:
            root = np.diag(random.uniform(1, 2, n)) + (metric == "full") * random.normal(size=(n, n)) / n
            self.geometry = Metric(root.T @ root if metric == "full" else root.diagonal() ** 2)
            self.objective = cp.sum_squares(root @ (self.y - self.x)) / 2
        A = np.array([self.x, random.normal(size=n)])
        self.region = (vqep.Polyhedron(A, [0.3, 0.5]) & vqep.Box(-1.5, np.inf)).region(self.space)
        self.constraints = [A @ self.y <= [0.3, 0.5], self.y >= -1.5]

    def within(self, convex_set, constraint, space=None):
        self.region = self.region.meet(convex_set.region(space or self.space))
        self.constraints.append(constraint(self.y))
        return self

    def plus(self, function, expression):
        self.terms.append((1.0, function))
        self.objective += expression(self.y)
        return self

    def plus_maximum(self):
        G = self.random.normal(size=(5, self.n))
        return self.plus(Maximum([Quadratic(None, g) for g in G]), lambda y: cp.max(G @ y))

    def plus_exponentials(self, hessian=np.exp):
        return self.plus(Smooth(lambda y: np.exp(y).sum(), np.exp, hessian), lambda y: cp.sum(cp.exp(y)))

    def plus_nested_maximum(self):
        G = self.random.normal(size=(3, self.n))
        sizes = [Maximum([Quadratic(None, g), Quadratic(None, -g)]) for g in G]
        return self.plus(
            Maximum([Sum(sizes[:2]), sizes[2]]), lambda y: cp.maximum(cp.norm1(G[:2] @ y), cp.abs(G[2] @ y))
        )

    def in_hull(self):
        t, apex = cp.Variable(), np.full(self.n, -0.5)
        self.constraints += [t >= 0, t <= 1]
        hull = vqep.Hull(apex, vqep.Ball(0, 0.4))
        return self.within(hull, lambda y: cp.norm(y - (1 - t) * apex) <= 0.4 * t)

    def in_sobolev(self):
        self.geometry = vqep.PowerNorm(vqep.Sobolev((0, self.n + 1), self.n, 3))
        rises = cp.diff(cp.hstack([0, self.y, 0]))
        self.objective = cp.pnorm(rises, 3) ** 2 / 2 - self.geometry.partials(self.x) @ self.y
        return self

    def on_spectraplex(self, p):
        space, X = vqep.SymmetricMatrices(3, p), self.y[triangle(3)[2]]
        self.geometry, side = vqep.PowerNorm(space), self.x @ space.vector(np.eye(3) / 3)
        self.region = (vqep.Spectraplex(3) & vqep.Halfspace(self.x, side)).region(space)
        self.constraints = [X >> 0, cp.trace(X) == 1, self.x @ self.y <= side]
        # The p-norm of the eigenvalues is the least of a vector that majorises them.
        v = cp.Variable(3)
        self.constraints += [
            cp.diff(v) <= 0,
            cp.sum(v) == 1,
            v[0] >= cp.lambda_max(X),
            v[2] <= cp.lambda_min(X),
        ]
        self.objective = cp.pnorm(v, p) ** 2 / 2 - self.geometry.partials(self.x) @ self.y
        return self

    @property
    def subproblem(self):
        return Subproblem(self.geometry, self.region, self.x, self.slope, self.terms)

    def minimiser(self):
        cp.Problem(cp.Minimize(self.objective + self.slope @ self.y), self.constraints).solve(cp.CLARABEL)
        return self.y.value


EXAMPLES = {
    "small polyhedron": lambda seed: Example(seed, metric="full"),
    "polyhedron, diagonal metric": lambda seed: Example(seed, 130),
    "polyhedron, full metric": lambda seed: Example(seed, 130, "full"),
    "polyhedron, other geometry": lambda seed: Example(seed, p=3),
    "small polyhedron, implicit geometry": lambda seed: Example(seed).in_sobolev(),
    "ellipsoid": lambda seed: Example(seed, metric="full").within(
        vqep.Ball(0.1, 0.6), lambda y: cp.norm(y - 0.1) <= 0.6
    ),
    "centred ball": lambda seed: Example(seed, p=3).within(
        vqep.Ball(0, 0.5), lambda y: cp.pnorm(y, 3) <= 0.5
    ),
    "ball of a p-norm": lambda seed: Example(seed).within(
        vqep.Ball(0.1, 0.5), lambda y: cp.pnorm(y - 0.1, 3) <= 0.5, vqep.SequenceLp(4, 3)
    ),
    "hull": lambda seed: Example(seed).in_hull(),
    "affine maxima": lambda seed: Example(seed).plus_maximum(),
    "affine maxima, other geometry": lambda seed: Example(seed, p=3).plus_maximum(),
    "norm and rows": lambda seed: Example(seed).plus(
        *vqep.NormPenalty(1.5, 2, [[0, 1], [2, 3]]).terms(4),
        lambda y: 1.5 * (cp.norm(y[:2]) + cp.norm(y[2:])),
    ),
    "ball of norms": lambda seed: Example(seed).within(
        vqep.Ball(0.1, 1, p=1), lambda y: cp.norm1(y - 0.1) <= 1
    ),
    "spectraplex": lambda seed: Example(seed, 6).on_spectraplex(2),
    "spectraplex, other geometry": lambda seed: Example(seed, 6).on_spectraplex(3),
    "cvxpy": lambda seed: Example(seed).plus(CvxpyFunction(cp.norm), cp.norm),
    "smooth": lambda seed: Example(seed).plus_exponentials(),
    "large callable": lambda seed: Example(seed, 310).plus_exponentials(hessian=None),
    "nested maxima": lambda seed: Example(seed).plus_nested_maximum(),
}
# Cutting planes need thousands of rounds on a smooth function of 310 variables; the row has them for kinks.
WAYS = [
    (name, way)
    for name, row in TABLE.items()
    for way in ("route", "fallback")
    if getattr(row, way) and (name, way) != ("large callable", "fallback")
]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("name", "way"), WAYS)
def test_each_route_alone_finds_the_minimiser(name, way):
    for seed in range(2):
        example = EXAMPLES[name](seed)
        subproblem, row = example.subproblem, TABLE[name]
        assert classify(subproblem) == name
        with np.errstate(all="ignore"):
            proposals = getattr(row, way)(subproblem, routes._solve)
            answer = next(answer for answer in proposals if check(subproblem, answer) <= row.accuracy)
        assert answer.y == pytest.approx(example.minimiser(), abs=2e-3)


@pytest.mark.parametrize(
    "name",
    [
        "small polyhedron",
        "polyhedron, diagonal metric",
        "ellipsoid",
        "affine maxima",
        "norm and rows",
        "ball of norms",
    ],
)
def test_the_bound_covers_the_true_error_of_a_spoilt_answer(name):
    subproblem, random = EXAMPLES[name](3).subproblem, np.random.default_rng(0)
    best, H = minimise(subproblem), subproblem.geometry.metric
    for size in 10.0 ** -np.arange(7):
        y = routes.nearest(subproblem.region, best.y + size * random.normal(size=best.y.size))
        spoilt = replace(
            best, y=y, multipliers=best.multipliers * random.uniform(0, 2, best.multipliers.size)
        )
        check(subproblem, spoilt)
        d = y - best.y
        assert np.inf > spoilt.error**2 >= 0.999 * d @ (H * d if H.ndim == 1 else H @ d)


@pytest.mark.parametrize("name", ["small polyhedron", "ellipsoid", "smooth"])
def test_the_check_refuses_what_is_no_answer(name):
    subproblem = EXAMPLES[name](4).subproblem
    best = minimise(subproblem)
    assert check(subproblem, best) <= TABLE[name].accuracy
    for fault in ({"y": best.y * np.nan}, {"y": subproblem.anchor}, {"multipliers": -1 - best.multipliers}):
        assert check(subproblem, replace(best, **fault)) == np.inf


def test_only_a_true_ray_shows_that_a_set_is_empty():
    rows = np.array([[1.0, 1], [-1, -1]])
    assert is_ray(Region.rows(rows, np.array([1, -1.001])), np.ones(2))
    assert not is_ray(Region.rows(rows, np.array([1, -1.0])), np.ones(2))
    assert not is_ray(Region.rows(rows, np.array([1, -1.001])), np.array([1, 1.01]))
    assert not is_ray(Region.rows(rows, np.array([1, 1.0])), -np.ones(2))


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(6))
def test_emptiness_does_not_depend_on_units(seed, layout):
    random, n = np.random.default_rng(seed), 5
    A, point = random.normal(size=(7, n)), random.normal(size=n)
    A = np.r_[A, [-A[:3].sum(axis=0)]]  # The last row opposes the first three.
    units, scales = 10.0 ** random.uniform(-3, 3, n), 10.0 ** random.uniform(-3, 3, 8)
    rows = layout(scales[:, None] * A / units)
    inside = routes.nearest(Region.rows(rows, scales * (A @ point + 0.01)), np.zeros(n))
    assert (A @ (inside / units - point) <= 0.01 + 1e-6).all()
    with pytest.raises(EmptySetError):
        routes.nearest(Region.rows(rows, scales * (A @ point - 0.01)), np.zeros(n))


@pytest.mark.parametrize("equal", [False, True])
@pytest.mark.parametrize("p", [1.5, 2.5, 4])
def test_the_search_on_one_row_passes_the_check(p, equal):
    random, geometry = np.random.default_rng([int(2 * p), equal]), vqep.PowerNorm(vqep.SequenceLp(6, p))
    found = 0
    for size in 10.0 ** -np.arange(8):
        x, row = np.maximum(random.normal(size=6), [0, 0, 0, 0, 0, 1]), random.normal(size=(1, 6))
        subproblem = Subproblem(geometry, Region.rows(row, row @ x - size, equal), x, 0 * x)
        if (answer := closed_forms.solution(subproblem)) is not None:
            found += 1
            assert answer.multipliers > 0 and check(subproblem, answer) <= 1e-7
    assert found >= 7


@pytest.mark.parametrize("seed", range(4))
def test_rows_that_fall_slack_do_not_hold_up_the_ascent(seed, monkeypatch):
    random, n, steps, search = np.random.default_rng(seed), 400, [], dual._line_search
    monkeypatch.setattr(dual, "_line_search", lambda *args: steps.append(1) or search(*args))
    A, x = random.random((60, n)), random.uniform(0, 12, n)
    region = Region.box(n, np.zeros(n), np.full(n, 10)).meet(Region.rows(A, A @ random.uniform(0, 6, n)))
    y = routes.nearest(region, x)
    assert 0 < len(steps) <= 8 and region.violation(y) <= 1e-12
