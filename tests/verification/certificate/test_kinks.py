"""Points on kinks, where weights and subgradients must be found together. Each answer is planted."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy import sparse

import vqep
from spaces.sets.functions import combine
from spaces.sets.norm_sums import GroupNorm
from vqep.verification.certificate.stationarity import balance

# Each function of the vector U, and the exponent of the dual norm whose ball is its subdifferential at 0.
NORMS = {
    "norm(U, 1)": np.inf,
    "norm(U)": 2,
    "norm(U, 3)": 1.5,
    "norm(U, inf)": 1,
    "max(max(U), -min(U))": 1,
}
NARROW = {"generators": [[2, 1], [1, 2]]}


def planted_kink(rng, x, name, parameters, length):
    """A norm that vanishes at x, and a vector that is a subgradient there exactly if length <= 1."""
    text = rng.choice(list(NORMS))
    D = np.eye(x.size)
    vector = f"x - g{name}"
    if rng.random() < 0.5:
        D = rng.normal(size=(2, x.size))
        vector = f"D{name}@x - g{name}"
    parameters.update({f"D{name}": D, f"g{name}": D @ x})
    u = rng.normal(size=len(D))
    return text.replace("U", vector), length * u / norm(u, NORMS[text]) @ D


@pytest.mark.parametrize("seed", range(24))
def test_a_solution_on_the_kinks_of_all_criteria_is_certified_in_any_order(seed):
    rng = np.random.default_rng(seed)
    m = 2 + seed % 2
    x = rng.normal(size=4)
    row = rng.normal(size=4)
    parameters = {"z": x, "a": row, "b": float(row @ x)}
    kinks = [planted_kink(rng, x, name, parameters, rng.choice([0.7, 1])) for name in "pqr"[:m]]
    # Under the weights c, the slopes balance the subgradients and the normals of a row and a bound.
    c = rng.uniform(0.2, 1, m)
    slopes = rng.normal(size=(m, 4))
    slopes -= (c @ (slopes + [u for _, u in kinks]) + row - np.eye(4)[0]) / c.sum()
    parameters["S"] = slopes
    scales = rng.choice([1e-4, 1, 1e5], m)
    criteria = [f"{scales[j]}*({kinks[j][0]} + dot(S[{j + 1}], x) + sum((x - z)^2))" for j in range(m)]
    keys = {"constraints": "dot(a, x) <= b", "lower": np.r_[x[0], -1e12, -9, -np.inf]}
    for objectives in (criteria, criteria[::-1]):
        problem = vqep.define(objectives=objectives, parameters=parameters, **keys)
        for point in (x, x + 1e-8 * rng.random(4)):
            certificate = vqep.certify(problem, point)
            assert certificate.holds and certificate.scope == "global"


@pytest.mark.parametrize("shape", NORMS)
def test_each_site_is_efficient_and_a_point_just_beyond_it_is_no_solution(shape):
    sites = np.array([[0.0, 0.0], [1.0, 1.0]])
    objectives = ["norm(x)", shape.replace("U", "x - 1")]
    for order in (objectives, objectives[::-1]):
        problem = vqep.define(objectives=order, n=2)
        for site, outwards in zip(sites, (-1e-4, 1e-4)):
            assert vqep.certify(problem, site, concept="efficient").holds
            assert not vqep.certify(problem, site + outwards).holds


def test_the_front_of_two_distances_has_both_ends():
    front = vqep.pareto_front(vqep.define(objectives=["norm(x)", "norm(x - [1, 0])"], n=2), points=5)
    assert front.gap < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_an_apex_is_certified_exactly_if_the_field_lies_in_the_dual_cone(seed):
    for length, solves in ((0.5, True), (1, True), (1.01, False)):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=4)
        # The axis is a variable of its own, so that the multiplier of the cone must be 1.
        parameters = {"z": x}
        text, u = planted_kink(rng, x[:3], "k", parameters, length)
        parameters["q"] = np.r_[-u, 1]
        cone = text.replace("x - ", "x[1:3] - ") + " <= x4 - z[4]"
        problem = vqep.define(operator="x - z + q", constraints=cone, parameters=parameters)
        assert vqep.certify(problem, x).holds == solves
        assert not vqep.certify(problem, x + [0, 0, 0, 1e-4]).holds


def test_a_cone_may_be_typed_with_a_root_and_may_move():
    for cone in ("sqrt(x2^2 + 4*x3^2) <= x1/2", "norm(y[2:3]) <= y1/2 + x1/10"):
        problem = vqep.define(operator="x - [-2, 0.3, 0.4]", constraints=cone)
        assert vqep.certify(problem, [0, 0, 0]).holds
        assert not vqep.certify(problem, [1e-4, 0, 0]).holds


@pytest.mark.parametrize("g", ["abs(x1) + abs(x2)", "norm(x)", "norm(x, 1)", "norm([x1 + x2, x1 - x2])"])
def test_kinks_cancel_under_a_cone_whose_dual_has_negative_entries(g):
    # G(y) - G(0) lies inside the cone for every y but 0.
    objectives = [f"2*({g}) + x1/9", f"1.5*({g})"]
    problem = vqep.define(objectives=objectives, n=2, cone=NARROW)
    certificate = vqep.certify(problem, [0, 0])
    assert certificate.holds and certificate.scope == "global"
    assert not vqep.certify(problem, [1e-4, 0]).holds
    result = vqep.solve(problem, [0.5, 0.7])
    assert result.solved and norm(result.x) < 1e-5


def test_cancelled_norms_keep_their_values():
    rng = np.random.default_rng(0)
    first = GroupNorm(np.arange(5), np.array([2, 1, 2]), np.array([1.0, 2, 3, 1, 1]), np.zeros(5))
    second = GroupNorm(
        np.array([2, 0, 1, 3, 4]), np.array([1, 2, 2]), np.array([9.0, 1, 2, 1, 2]), np.zeros(5)
    )
    difference = combine([first, second], [2, -1])
    for y in rng.normal(size=(5, 5)):
        assert difference.value(y) == pytest.approx(2 * first.value(y) - second.value(y))


@pytest.mark.parametrize("form", ["N", "max(N, x1 - 9)", "exp(N)"])
def test_the_curvature_beside_a_kink_excuses_nothing(form):
    rng = np.random.default_rng(1)
    objective = form.replace("N", "norm(A@x - g)") + " + sum((x - z)^2) - dot(q, x)"
    for offset in (2e-16, 4e-16, 1e-13, 1e-9):
        A = rng.normal(size=(2, 3))
        x = rng.normal(size=3)
        u = rng.normal(size=2)
        parameters = {"A": A, "g": A @ x, "z": x, "q": 1.01 * u / norm(u) @ A}
        problem = vqep.define(objectives=objective, parameters=parameters)
        assert not vqep.certify(problem, x * (1 + offset)).holds


@pytest.mark.parametrize(("p", "q"), [(1, np.inf), (2, 2), (np.inf, 1)])
def test_large_penalties_are_balanced(p, q):
    rng = np.random.default_rng(2)
    n = 150
    slope, u = rng.normal(size=(2, n))
    identity = sparse.eye_array(n, format="csr")
    first = vqep.AffineOperator(identity, slope) + vqep.NormPenalty(1, p)
    second = vqep.AffineOperator(identity, u / norm(u, q) - slope) + vqep.NormPenalty(0.2, p)
    assert vqep.certify(vqep.Problem([first, second], vqep.Box(-1, 1)), np.zeros(n)).holds


def test_a_wrong_proposal_is_not_believed(monkeypatch):
    def too_long(found, G, term_sizes, floors):
        w = np.ones(found.size)
        w[2:] = np.linalg.lstsq(G[:, 2:], -G[:, :2].sum(axis=1))[0]
        return w, np.ones(found.size)

    monkeypatch.setattr(balance, "proposed_coefficients", too_long)
    problem = vqep.define(objectives=["norm(x) + 2*x1", "norm(x) + 3*x1"], n=2)
    assert not vqep.certify(problem, [0, 0]).holds


def test_the_face_of_a_maximum_norm_keeps_the_sign_of_a_group_of_one():
    h = GroupNorm(np.arange(3), np.array([2, 1]), np.ones(3), np.zeros(3), np.inf)
    face, linear = h.face(np.array([2.0, 1, 1]), 0)
    assert face.violation(np.array([2.0, 1, -1])) == 1
    y = np.array([3.0, -1, 0.5])
    assert face.violation(y) == 0 and linear.value(y) == h.value(y)
