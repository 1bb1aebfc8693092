"""At a hidden kink, a prox step that is short only by its metric certifies nothing. Answers are planted."""

import numpy as np
import pytest

import vqep


@pytest.mark.parametrize("seed", range(8))
def test_nested_norms_have_a_solution_at_their_kink_only_under_a_subgradient(seed):
    random = np.random.default_rng(seed)
    A = random.normal(size=(2, 2))
    kink = random.uniform(-0.5, 0.5, 2) * (seed % 2)
    u = random.normal(size=3)
    # The root is the 2-norm of B (x - a). Its subgradients at a are the B' u with |u| <= 1.
    B = np.vstack([A, [1, 0]])
    u = B @ np.linalg.lstsq(B, u, rcond=None)[0]
    rim = B.T @ u / np.linalg.norm(u)
    scale = random.choice([1e-4, 1, 1e5])
    text = f"{scale}*(sqrt(norm(A@(x - a))^2 + (x1 - b)^2) - g@x)"
    for length in (0.5, 0.99, 1.05, 2):
        data = {"A": A, "a": kink, "b": float(kink[0]), "g": length * rim}
        problem = vqep.define(objectives=text, parameters=data, lower=-1, upper=1)
        assert vqep.certify(problem, kink).holds == (length < 1), length


@pytest.mark.parametrize("p", [1.5, 3, 4])
@pytest.mark.parametrize("n", [2, 3])
def test_a_faint_slope_that_a_norm_leaves_over_is_seen(n, p):
    for slope in (1 - 1e-7, 1, 1 + 1e-8, 1 + 1e-7):
        problem = vqep.define(objectives=f"norm(x, {p}) - {slope}*x1", n=n, lower=-1e3, upper=1e3)
        assert vqep.certify(problem, np.zeros(n)).holds == (slope <= 1), slope


ROOT = "sqrt(norm([x1 + x2, x1 - 2*x2])^2 + x1^2)"


@pytest.mark.parametrize(
    ("keys", "is_solution"),
    [
        ({"objectives": f"{ROOT} - 2*x1"}, False),
        ({"objectives": f"{ROOT} - 2*x1", "constraints": ["x1 <= 0"]}, True),
        ({"objectives": f"{ROOT} - 2*x1", "constraints": ["x1 + x2 <= 0"]}, True),
        ({"objectives": f"{ROOT} - 3*x1", "constraints": ["x2 <= 0"]}, False),
        ({"objectives": [f"{ROOT} - 2*x1", f"{ROOT} - 3*x1"]}, False),
        ({"objectives": [f"{ROOT} - 2*x1", f"{ROOT} + 3*x1"]}, True),
    ],
)
def test_a_fall_counts_only_within_the_constraints_and_in_all_criteria(keys, is_solution):
    problem = vqep.define(n=2, lower=-1, upper=1, **keys)
    assert vqep.certify(problem, [0, 0]).holds == is_solution
