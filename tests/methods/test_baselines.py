"""The baseline methods: their printed recurrences in numpy, their known properties, and what they claim."""

from dataclasses import dataclass
from itertools import count, islice

import numpy as np
import pytest
from numpy.linalg import norm

import vqep
from vqep.methods import METHODS
from vqep.verification.audits.theorems import covered

M = np.array([[2.0, 1, 0], [-1, 3, 0.5], [0.5, -1, 1.5]])
SOLUTION, INSIDE, OUTSIDE = np.array([0.3, 0.0, 0.6]), np.array([0.9, 0.3, 0.1]), np.array([1.4, -0.3, 0.1])
INERTIAL, ANCHORED = "inertial-subgradient-extragradient", "anchored-extragradient"
ANYWHERE = ["reflected-gradient", "subgradient-extragradient", INERTIAL, "projection-contraction"]


def F(x):
    """Not affine, since for an affine F several of the methods coincide."""
    return M @ (x - SOLUTION) + (x - SOLUTION) ** 3 / 2 + [0, 0.5, 0]


def P(x):
    return np.clip(x, 0, 1)


PROBLEM = vqep.Problem(vqep.Operator(F), vqep.Box(np.zeros(3), 1))


def popov(x, step):
    y = x
    while True:
        y = P(x - step * F(y))
        yield (x := P(x - step * F(y)))


def reflected_gradient(x, step):
    y = x
    while True:
        following = P(x - step * F(y))
        x, y = following, 2 * following - x
        yield x


def onto_halfspace(x, step):
    y = P(x - step * F(x))
    a, z = x - step * F(x) - y, x - step * F(y)
    return y, z - max(a @ (z - y), 0) / (a @ a) * a if a.any() else z


def subgradient_extragradient(x, step):
    while True:
        yield (x := onto_halfspace(x, step)[1])


def inertial(x, step, mu, theta, epsilon, viscosity=None, alpha=None):
    previous = x
    for k in count():
        w = x + min(theta, epsilon(k) / norm(x - previous)) * (x - previous) if k else x
        y, z = onto_halfspace(w, step)
        step = min(mu * norm(w - y) / norm(F(w) - F(y)), step)
        previous, x = x, alpha(k) * viscosity(z) + (1 - alpha(k)) * z if viscosity else z
        yield x


def projection_contraction(x, step, gamma):
    while True:
        y = P(x - step * F(x))
        d = x - y - step * (F(x) - F(y))
        yield (x := x - gamma * ((x - y) @ d) / (d @ d) * d)


def anchored(x, step, lipschitz=None):
    start = x
    for k in count():
        y = P(x + (start - x) / (k + 2) - step * F(x))
        yield (x := P(x + (start - x) / (k + 2) - step * F(y)))
        if lipschitz:  # The general rule for anchoring coefficients b, which the method has in closed form.
            b, after, s = 1 / (k + 2), 1 / (k + 3), (step * lipschitz) ** 2
            step *= after * (1 - s - b**2) / (b * (1 - b) * (1 - s))


INERTIA = {"step": 0.3, "mu": 0.7, "theta": 0.4, "epsilon": lambda k: 0.2 / (k + 1) ** 2}
CASES = [
    ("popov", popov, {"step": 0.08}),
    ("reflected-gradient", reflected_gradient, {"step": 0.1}),
    ("subgradient-extragradient", subgradient_extragradient, {"step": 0.2}),
    (INERTIAL, inertial, INERTIA),
    (INERTIAL, inertial, {**INERTIA, "viscosity": lambda x: -x / 2, "alpha": lambda k: 1 / (k + 3)}),
    ("projection-contraction", projection_contraction, {"step": 0.2, "gamma": 1.7}),
    ("projection-contraction", projection_contraction, {"step": 0.7, "gamma": 0.8}),
    (ANCHORED, anchored, {"step": 0.1}),
    (ANCHORED, anchored, {"step": 0.15, "lipschitz": 4}),
]


@pytest.mark.parametrize("root", [np.ones(3), np.array([0.5, 1, 3])], ids=["euclidean", "weighted"])
@pytest.mark.parametrize(("name", "recurrence", "options"), CASES, ids=[case[0] for case in CASES])
def test_iterates_are_the_printed_ones(name, recurrence, options, root):
    """x -> root x maps the weighted space isometrically onto the Euclidean one."""
    problem = vqep.Problem(
        vqep.Operator(lambda x: F(root * x) / root), vqep.Box(0, 1 / root), space=vqep.Hilbert(root**2)
    )
    for start in [INSIDE, OUTSIDE] if name in ANYWHERE else [INSIDE]:
        run = vqep.solve(
            problem, start / root, name, max_iter=10, stop=lambda _: False, keep_iterates=True, **options
        )
        expected = [start, *islice(recurrence(start, **options), 10)]
        np.testing.assert_allclose(root * run.history.iterates, expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("name", "each"),
    [("popov", 1), ("reflected-gradient", 1), ("subgradient-extragradient", 2), (INERTIAL, 2)],
)
def test_evaluations_of_F_in_an_iteration(name, each):
    given, adaptive = (vqep.solve(PROBLEM, INSIDE, name, step=step) for step in (0.08, None))
    assert given.solved and set(np.diff(given.history.evaluations[1:])) == {each}
    assert adaptive.solved and adaptive.evaluations <= 1.2 * each * adaptive.iterations


@pytest.mark.parametrize("name", ["subgradient-extragradient", INERTIAL, "projection-contraction"])
def test_one_projection_onto_K_in_an_iteration(name, monkeypatch):
    step, onto_K = vqep.Operations.step, []

    def counted(ops, convex_set, *arguments):
        onto_K.append(convex_set is ops.domain)
        return step(ops, convex_set, *arguments)

    monkeypatch.setattr(vqep.Operations, "step", counted)
    assert vqep.solve(PROBLEM, INSIDE, name, step=0.2, max_iter=8).iterations == sum(onto_K) == 8


@pytest.mark.parametrize("space", [vqep.Sobolev((0, 4), 3), vqep.SequenceLp(3, 1.5)], ids=["sobolev", "l1.5"])
def test_inside_K_the_half_space_is_the_whole_space(space):
    problem = vqep.Problem(vqep.Operator(F), vqep.Box(-5, 5), space=space)
    ours, korpelevich = (
        vqep.solve(problem, INSIDE, name, max_iter=10, keep_iterates=True, **{option: 0.1}).history.iterates
        for name, option in [("subgradient-extragradient", "step"), ("extragradient", "alpha")]
    )
    assert len(ours) == 11
    np.testing.assert_allclose(ours, korpelevich, atol=1e-12, rtol=0)


@pytest.mark.parametrize("name", ["subgradient-extragradient", "projection-contraction"])
def test_every_iterate_is_nearer_to_the_solution(name):
    run = vqep.solve(PROBLEM, OUTSIDE, name, keep_iterates=True)
    assert len(run.history.iterates) > 10
    assert run.solved and (np.diff(norm(run.history.iterates - SOLUTION, axis=1)) < 0).all()


def test_the_squared_residual_of_anchoring_falls_like_one_over_k_squared():
    """Rotations at speeds from 1 down, on which the extragradient method breaks the same bound."""
    speeds, k = 0.5 ** np.arange(6), np.arange(301)
    A, start = np.kron(np.diag(speeds), [[0, 1], [-1, 0]]), np.ones(12)

    def squares(name, **options):
        problem = vqep.Problem(vqep.AffineOperator(A, 0 * start))
        run = vqep.solve(problem, start, name, max_iter=300, stop=1e-30, keep_iterates=True, **options)
        return norm(run.history.iterates @ A.T, axis=1) ** 2 / (start @ start)

    assert (squares(ANCHORED, step=1 / 8) <= 260 / (k + 1) ** 2).all()
    assert (squares(ANCHORED, lipschitz=1) <= 27 / ((k + 1) * (k + 2))).all()
    assert (squares("extragradient", alpha=1 / 8) > 260 / (k + 1) ** 2).any()


@pytest.mark.parametrize(
    ("viscosity", "limit"),
    [(None, [0.9, 0.1]), ([0, 0.4], [0.3, 0.7]), (lambda x: x / 2 + [0.1, 0], [0.6, 0.4])],
)
def test_viscosity_selects_the_solution_that_is_nearest_to_its_image(viscosity, limit):
    """Every point with x1 + x2 = 1 is a solution."""
    problem = vqep.Problem(vqep.AffineOperator(np.ones((2, 2)), [-1, -1]), vqep.Box(0, 2))
    options = {"viscosity": viscosity, "alpha": lambda k: 2 / (k + 3), "stop": 1e-30, "keep_iterates": True}
    run = vqep.solve(problem, [1.3, 0.5], INERTIAL, max_iter=200, **options)
    np.testing.assert_allclose(run.history.iterates[-1], limit, atol=2e-2)


@dataclass(frozen=True)
class Projected(vqep.Method):
    def iterates(self, ops, x):
        while True:
            yield (x := ops.prox(ops.domain, x, 0.2))


class FromAnywhere(Projected):
    starts_outside = True


@pytest.mark.parametrize(
    ("method", "start"),
    [(FromAnywhere(), OUTSIDE), (Projected(), P(OUTSIDE)), ("popov", P(OUTSIDE)), (ANCHORED, P(OUTSIDE))],
)
def test_a_start_outside_K_is_kept_only_by_a_method_that_says_so(method, start):
    run = vqep.solve(PROBLEM, OUTSIDE, method, tol=5e-2, keep_iterates=True)
    assert run.solved
    np.testing.assert_array_equal(run.history.iterates[0], start)


@pytest.mark.parametrize("name", ANYWHERE)
def test_an_F_that_is_undefined_outside_K(name):
    outside, solution = [], np.array([0, 0, 0.6])

    def partial(x):
        outside.append(x.min() < -1e-3)
        return M @ (x - solution) + [0.5, 0.5, 0] if x.min() >= 0 else np.full(3, np.nan)

    run = vqep.solve(vqep.Problem(vqep.Operator(partial), vqep.Box(0, 1)), [0.9, 0.8, 0.1], name)
    assert run.solved and any(outside)
    np.testing.assert_allclose(run.x, solution, atol=5e-6)


@pytest.mark.parametrize("name", ["subgradient-extragradient", "projection-contraction"])
def test_iterates_settle_on_several_bounds_at_zero_in_l3(name):
    rng, solution = np.random.default_rng(0), np.array([0, 0, 0.4, 0.7, 0.5])
    S = rng.normal(size=(5, 5))
    A = np.eye(5) + (S - S.T) / 2
    f = vqep.AffineOperator(A, 0.5 * (solution == 0) - A @ solution)
    problem = vqep.Problem(f, vqep.Box(0, 1), space=vqep.SequenceLp(5, 3))
    assert vqep.solve(problem, rng.uniform(size=5), name, tol=1e-3, max_iter=80).solved


@pytest.mark.parametrize(
    ("name", "options", "cited"),
    [
        *((name, {"step": 0.1}, name != INERTIAL) for name in ["popov", *ANYWHERE]),
        ("popov", {"step": lambda k: 0.1 + 0.01 * (k % 2)}, False),
        (ANCHORED, {}, False),
        (ANCHORED, {"lipschitz": 4}, True),
        (ANCHORED, {"step": 0.03}, True),
    ],
)
def test_a_theorem_is_cited_only_for_the_method_as_published(name, options, cited):
    method = METHODS[name](**options)
    assert (method.theorem(vqep.PowerNorm(vqep.Euclidean(3))) is not None) == cited
    assert method.theorem(vqep.PowerNorm(vqep.SequenceLp(3, 1.5))) is None


def test_what_the_theorem_of_anchoring_excludes():
    free = vqep.Problem(vqep.AffineOperator(M, [1, 2, 3]))
    assert vqep.solve(free, INSIDE, ANCHORED, lipschitz=4, max_iter=2).covered
    assert not vqep.solve(PROBLEM, INSIDE, ANCHORED, lipschitz=4, max_iter=2).covered
    with pytest.raises(vqep.InputError, match=r"below 3/\(4 lipschitz\) = 0.1875"):
        vqep.solve(free, INSIDE, ANCHORED, lipschitz=4, step=0.2)


def test_an_audit_lists_only_the_theorems_that_ask_nothing_of_F_but_monotonicity_on_K():
    facts = {"diagonal", "convex", "dual", "scalar", "hilbert", "operator", "fixed"}
    names = {case[0] for case in CASES}
    assert not names & set(covered(facts))
    assert names - set(covered({*facts, "monotone"})) == {"reflected-gradient", INERTIAL, ANCHORED}
