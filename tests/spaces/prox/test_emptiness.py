"""Empty sets are proved empty and their conflicts named, and thin sets are not called empty."""

from contextlib import suppress

import numpy as np
import pytest

import vqep
from spaces.prox.emptiness import proves_empty
from spaces.prox.routes.table import nearest
from spaces.sets.functions import Quadratic
from spaces.sets.region import Region


def quadratics_about_a_point(seed, gap):
    """Constraints whose gradients at z cancel under positive weights, and whose quadratics equal `gap` there.

    So the set is empty for a positive gap, and holds z for a gap of 0.
    """
    rng = np.random.default_rng(seed)
    n = rng.choice([3, 6])
    z = rng.normal(size=n) * rng.choice([0, 1, 30])
    gradients = rng.normal(size=(4, n))
    is_bounded = rng.random(n) < 0.3
    gradients[0] = is_bounded - rng.uniform(0.3, 2, 3) @ gradients[1:]
    region = Region.box(n, np.where(is_bounded, z, -np.inf), np.array(rng.choice([np.inf, 1e12])))
    for gradient in gradients[:2]:
        B = rng.normal(size=(rng.choice([2, n]), n))
        region &= Region.sublevel(n, Quadratic(B.T @ B, gradient, gap, z))
    region &= Region.rows(gradients[2:3], gradients[2:3] @ z)
    region &= Region.rows(gradients[3:], gradients[3:] @ z, equal=True)
    return region, z + 3 * rng.normal(size=n)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("gap", [1, 1e-5])
def test_quadratics_without_a_common_point_are_proved_empty(seed, gap):
    with pytest.raises(vqep.EmptySetError):
        nearest(*quadratics_about_a_point(seed, gap))


@pytest.mark.parametrize("radius", [1, 1e3, 1e6])
def test_balls_that_touch_are_not_called_empty(radius):
    touching = vqep.Ball([0.6 * radius, 0.8 * radius], radius) & vqep.Halfspace([3, 4], 0)
    with suppress(vqep.SubproblemError):  # One point has no multipliers, so a failure is honest.
        assert abs(vqep.PowerNorm(vqep.Euclidean(2)).project(touching, [1, -2])).max() < 1e-4 * radius


def test_tangents_prove_nothing_while_their_slopes_do_not_cancel():
    disc = Region.sublevel(2, Quadratic(np.full(2, 2.0), np.zeros(2), -1.0))
    region = disc & Region.rows(np.array([[-1.0, 0]]), np.array([-2.0]))
    assert proves_empty(region, np.array([2.0, 0]), np.array([4.0, 1]))
    assert not proves_empty(region, np.array([2.0, 1e-6]), np.array([4.0, 1]))
    assert not proves_empty(disc, np.zeros(2), np.array([-1.0]))


@pytest.mark.parametrize("seed", range(3))
def test_a_cap_below_the_least_variance_is_infeasible(seed):
    S = np.cov(np.random.default_rng(seed).normal(size=(6, 40)))
    cap = 0.9 / np.linalg.solve(S, np.ones(6)).sum()
    constraints = ["sum(x) == 1", "x1 <= 5", "x@(S@x) <= cap"]
    result = vqep.solve(
        vqep.define(objectives="x1", parameters={"S": S, "cap": cap}, constraints=constraints)
    )
    assert result.status == "infeasible"
    assert result.message.endswith("conflict: 'sum(x) == 1'; 'x@(S@x) <= cap'.")


@pytest.mark.parametrize(
    ("constraints", "named"),
    [
        (["x3 <= 4", "x1 + x2 <= -1", "x@x <= 99"], "the lower bound in coordinates 1, 2; 'x1 + x2 <= -1'."),
        (["x >= [0, 3, 0]", "x2^2 <= 4"], "conflict: 'x >= [0, 3, 0]' in row 2; 'x2^2 <= 4'."),
        (["x2 <= 1", "exp(x1) + x3^4 <= -1"], "'exp(x1) + x3^4 <= -1'."),
    ],
)
def test_the_message_has_the_typed_constraints_that_conflict(constraints, named):
    problem = vqep.define(objectives=["x1", "x2"], n=3, lower=0, constraints=constraints)
    assert vqep.solve(problem).message.endswith(named)
    assert vqep.pareto_front(problem).message.endswith(named)
    assert vqep.solution_set(problem).message.endswith(named)


def test_an_empty_moving_set_names_its_conflict():
    problem = vqep.define(operator="x", n=2, constraints=["y1 >= x1 + 2", "y@y <= 1", "y2 <= x2"])
    named = "conflict: 'y@y <= 1'; 'y1 >= x1 + 2'"
    assert named in vqep.certify(problem, [0, 0]).reason
    assert named in vqep.solve(problem, method="adaptive-extragradient").message
    with pytest.raises(vqep.EmptySetError) as caught:
        vqep.gap_function(problem, [0, 0])
    assert str(caught.value).endswith(named)


def test_a_projection_names_the_sets_and_rows_that_conflict():
    rows = vqep.Polyhedron([[1, 0], [1, 1], [0, 1]], [5, -3, 5])
    with pytest.raises(vqep.EmptySetError, match=r"conflict: Polyhedron\(.*\) in row 2; Ball\(0.0, 1\)\.$"):
        vqep.PowerNorm(vqep.Euclidean(2)).project(vqep.Box(-9, 9) & rows & vqep.Ball(0, 1), [1, 1])
