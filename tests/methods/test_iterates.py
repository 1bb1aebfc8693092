"""In a Hilbert space each method gives the iterates of its printed recurrence, written out here in numpy."""

# ruff: noqa: B023  (each test of a line search is used before the loop goes on)

from itertools import count, islice

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import nnls

import vqep
from tests.methods.test_baselines import CASES as BASELINES

M = np.array([[2.0, 1, 0], [-1, 3, 0.5], [0.5, -1, 1.5]])
N = np.array([[1.0, -0.5, 0], [1, 2, 0], [0, 0.5, 4]])
SOLUTION, START, EYE = np.array([0.3, 0.0, 0.6]), np.array([0.9, 0.8, 0.1]), np.eye(3)
BEND = 0.4  # The scalar bifunction is <F(x), y - x> + BEND norm(y - x)^2, where a method can tell.


def F(x):
    return M @ (x - SOLUTION) + [0, 0.5, 0]


def G(x):
    return N @ (x - SOLUTION) + [0, 0.2, 0]


def f(x, y):
    return F(x) @ (y - x) + BEND * norm(y - x) ** 2


def fixed(x):
    return 0 * x, 1 + 0 * x


def around(x):
    return np.maximum(x - 0.3, 0), np.minimum(x + 0.3, 1)


def below(x):
    return 0 * x, 0.35 + x / 2


def P(x):
    return np.clip(x, 0, 1)


def prox(at, x, size, bounds=(0, 1)):
    return np.clip((x - size * F(at) + 2 * size * BEND * at) / (1 + 2 * size * BEND), *bounds)


def project(x, cuts, box=True):
    """Onto the box and each {u : a @ (u - p) <= 0}, as a least-distance problem."""
    cuts = [(a / norm(a), p) for a, p in cuts if norm(a) > 1e-14]
    cuts += [(sign * row, (sign > 0) * row) for row in EYE for sign in (1, -1)] * box
    E = np.array([[*-a, a @ (x - p)] for a, p in cuts]).T
    r = E @ nnls(E, np.eye(4)[3])[0] - np.eye(4)[3]
    return x - r[:3] / r[3]


def search(x, y, theta, first, test):
    return next(z for m in count(first) if test(z := x + theta**m * (y - x)))


def vector_search(x, z, beta, delta, theta, e):
    def test(y):
        return (beta * np.array([F(y), G(y)]) @ (z - x) + delta / 2 * norm(z - x) ** 2 * e).min() <= 0

    return search(x, z, theta, 0, test)


def seml(v, beta, gamma, delta, theta, e, restart):
    start, cuts = v, []
    for k in count():
        x = np.clip(v, *below(v))
        z = np.clip(x - beta(k) * (F(x) + G(x)) / sum(e), *below(v))
        y = vector_search(x, z, beta(k), delta, theta, np.array(e))
        w = project(x, cuts := [*cuts, (F(y), y), (G(y), y)])
        L, M = (x - w, x + gamma / 2 * (w - x)), (v - x, v + gamma / 2 * (x - v))
        yield (v := project(start, [L, M, (start - v, v)]))


def vector_extragradient(x, beta, delta, alpha=lambda k: 0):
    start, e = x, np.ones(2) / np.sqrt(2)
    for k in count():
        y = vector_search(x, P(x - beta * (F(x) + G(x)) / sum(e)), beta, delta, 0.5, e)
        yield (x := P(alpha(k) * start + (1 - alpha(k)) * project(x, [(F(y), y), (G(y), y)], box=False)))


def extragradient(x, alpha):
    while True:
        yield (x := prox(prox(x, x, alpha), x, alpha))


def armijo_extragradient(x, beta, delta):
    while True:
        p = P(x - beta * F(x))
        y = search(x, p, 0.5, 0, lambda y: F(y) @ (x - p) >= delta / beta * norm(x - p) ** 2)
        yield (x := P(x - F(y) @ (x - y) / norm(F(y)) ** 2 * F(y)))


def adaptive_extragradient(x, lambda0, nu, gamma, rho, kappa, alpha=0):
    lam = lambda0
    for k in count():
        y = np.clip(x - lam * F(x), *below(x))
        d = x - y - lam * (F(x) - F(y))
        w = np.clip(x - (gamma + kappa(k)) * abs((x - y) @ d) / (d @ d) * lam * F(y), *below(x))
        lam = min(nu * norm(x - y) / norm(F(x) - F(y)), lam + rho(k))
        yield (x := alpha * np.clip(w, *below(w)) + (1 - alpha) * w)


def linesearch_projection(x, beta, theta, delta, algorithm=1):
    start, cuts = x, []
    while True:
        y = prox(x, x, 1 / beta)
        factor = delta * beta / 2 if algorithm == 1 else delta / (2 * beta)
        z = search(x, y, theta, 1, lambda z: f(z, y) <= -factor * norm(x - y) ** 2)
        cuts.append((F(z), z))
        yield (x := project(start, [*cuts, (start - x, x)]))


def anchored_projection(x, beta, theta, delta):
    start, cuts = x, []
    while True:
        y = P(x - beta * F(x))
        z = search(x, y, theta, 1, lambda z: F(z) @ (x - y) >= delta * F(x) @ (x - y))
        cuts.append((F(z), z))
        yield (x := project(start, [*cuts, (start - x, x)]))


def double_projection(x, theta, delta):
    cuts = []
    while True:
        y = P(x - F(x))
        z = search(x, y, theta, 1, lambda z: (F(x) - F(z)) @ (x - y) <= delta * norm(x - y) ** 2)
        yield (x := project(x, cuts := [*cuts, (F(z), z)]))


def shrinking_projection(x, beta, theta):
    cuts = []
    while True:
        y = prox(x, x, 1 / beta)
        z = search(x, y, theta, 1, lambda z: F(z) @ (x - y) >= beta / 2 * norm(x - y) ** 2)
        yield (x := project(x, cuts := [*cuts, (F(z), z)]))


def quasiconvex_projection(x, alpha, normalize=False, M=np.inf):
    for k in count():
        u = F(x) * (1 / norm(F(x)) if normalize else min(1, M / norm(F(x))))
        yield (x := P(x - (k + 1) ** -alpha / max(1, u @ u) * u))


def expansive_projection(x, c, gamma):
    start = x
    while True:
        y = np.clip(x - F(x), *around(x))
        z = search(x, y, gamma, 0, lambda z: F(z) @ (x - y) >= c * norm(x - y) ** 2)
        yield (x := project(start, [(F(z), z), (start - x, x)]))


def hybrid_extragradient(x, c, theta, gamma):
    while True:
        y = prox(x, x, 1, around(x))
        z = search(x, y, theta, 0, lambda z: f(z, x) - f(z, y) >= c * norm(x - y) ** 2)
        w = F(z) + 2 * BEND * (x - z)
        yield (x := np.clip(x - gamma * f(z, x) * w / (w @ w), *around(x)))


def proximal_point(x, r, inner_tol):
    while True:
        u = x
        for _ in range(200):
            u = np.clip(u - 0.1 * (F(u) + (u - x) / r), *below(x))
        yield (x := u)


def projected_gradient(x, step):
    while True:
        yield (x := np.clip(x - step * F(x), *below(x)))


def tseng(x, step):
    while True:
        y = P(x - step * F(x))
        yield (x := y - step * (F(y) - F(x)))


def forward_reflected(x, step):
    old = x
    while True:
        old, x = x, P(x - step * (2 * F(x) - F(old)))
        yield x


def golden_ratio(x, phi, lambda0, lambda_max):
    old, lam, theta = x, lambda0, 1
    mean = x = P(x - lam * F(x))
    while True:
        yield x
        local = phi * theta / (4 * lam) * norm(x - old) ** 2 / norm(F(x) - F(old)) ** 2
        new = min((1 / phi + 1 / phi**2) * lam, local, lambda_max)
        mean = ((phi - 1) * x + mean) / phi
        old, x, theta, lam = x, P(mean - new * F(x)), phi * new / lam, new


ADAPTIVE = {"lambda0": 0.7, "nu": 0.6, "gamma": 1.2, "rho": lambda k: 0.5**k, "kappa": lambda k: 0.3**k / 2}
SEML = {"beta": lambda k: 1 + 1 / (k + 1), "gamma": 0.8, "delta": 0.6, "theta": 0.7, "e": (1, 2)}
SEARCH = {"beta": 0.4, "theta": 0.9, "delta": 0.7}
HALPERN = {"beta": 2, "delta": 0.5, "alpha": lambda k: 1 / (k + 3)}
CASES = [
    ("seml", seml, "vector", below, {**SEML, "restart": False}),
    ("seml", seml, "vector", below, {**SEML, "restart": True}),
    ("vector-extragradient", vector_extragradient, "vector", fixed, {"beta": 2, "delta": 0.5}),
    ("vector-halpern", vector_extragradient, "vector", fixed, HALPERN),
    ("extragradient", extragradient, "bent", fixed, {"alpha": 0.2}),
    ("armijo-extragradient", armijo_extragradient, "operator", fixed, {"beta": 0.7, "delta": 0.4}),
    ("adaptive-extragradient", adaptive_extragradient, "bent", below, ADAPTIVE),
    ("adaptive-mann", adaptive_extragradient, "bent", below, {**ADAPTIVE, "alpha": 0.3}),
    ("linesearch-projection", linesearch_projection, "bent", fixed, SEARCH),
    ("linesearch-projection", linesearch_projection, "bent", fixed, {**SEARCH, "beta": 2, "algorithm": 2}),
    ("anchored-projection", anchored_projection, "operator", fixed, SEARCH),
    ("double-projection", double_projection, "operator", fixed, {"theta": 0.8, "delta": 0.6}),
    ("shrinking-projection", shrinking_projection, "bent", fixed, {"beta": 0.9, "theta": 0.8}),
    ("quasiconvex-projection", quasiconvex_projection, "bent", fixed, {"alpha": 0.7}),
    ("quasiconvex-projection", quasiconvex_projection, "bent", fixed, {"alpha": 0.7, "M": 1.2}),
    ("quasiconvex-projection", quasiconvex_projection, "bent", fixed, {"alpha": 1, "normalize": True}),
    ("expansive-projection", expansive_projection, "operator", around, {"c": 0.6, "gamma": 0.7}),
    ("hybrid-extragradient", hybrid_extragradient, "bent", around, {"c": 0.6, "theta": 0.7, "gamma": 1.4}),
    ("proximal-point", proximal_point, "bent", below, {"r": 0.5, "inner_tol": 1e-11}),
    ("projected-gradient", projected_gradient, "operator", below, {"step": 0.2}),
    ("tseng", tseng, "operator", fixed, {"step": 0.2}),
    ("forward-reflected", forward_reflected, "operator", fixed, {"step": 0.12}),
    ("golden-ratio", golden_ratio, "operator", fixed, {"phi": 1.4, "lambda0": 0.2, "lambda_max": 0.21}),
]


def test_every_method_has_a_recurrence():
    elsewhere = {"auto", "newton", "shrinking-resolvent", "split-resolvent"}  # See test_common_solutions.py.
    assert {case[0] for case in CASES + BASELINES} == set(vqep.available_methods()) - elsewhere


@pytest.mark.parametrize("root", [np.ones(3), np.array([0.5, 1, 3])], ids=["euclidean", "weighted"])
@pytest.mark.parametrize(
    ("name", "recurrence", "kind", "bounds", "options"), CASES, ids=[c[0] for c in CASES]
)
def test_iterates_are_the_printed_ones(name, recurrence, kind, bounds, options, root):
    """x -> root x maps the weighted space isometrically onto the Euclidean one."""

    def part(matrix, field, bend=0):
        linear = matrix * root / root[:, None] - bend * EYE
        return vqep.QuadraticBifunction(linear, bend * EYE if bend else None, field(0 * root) / root)

    problem = vqep.Problem(
        {"vector": [part(M, F), part(N, G)], "operator": part(M, F), "bent": part(M, F, BEND)}[kind],
        vqep.Box(0, 1 / root),
        moving=None if bounds is fixed else lambda x: vqep.Box(*(side / root for side in bounds(root * x))),
        space=vqep.Hilbert(root**2),
    )
    result = vqep.solve(problem, START / root, name, max_iter=6, keep_iterates=True, **options)
    expected = list(islice(recurrence(START, **options), 6))
    np.testing.assert_allclose(root * result.history.iterates[1:], expected, atol=1e-9, rtol=0)
