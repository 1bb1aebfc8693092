import cvxpy as cp
import numpy as np
import pytest

import vqep

CONES = {
    "orthant": vqep.Orthant(3),
    "generators": vqep.PolyhedralCone([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -2, 1], [0, 0, 1]]),
    "inequalities": vqep.PolyhedralCone(inequalities=[[2, -1], [-1, 2]]),
    "lorentz": vqep.LorentzCone(4),
    "psd": vqep.PSDCone(3),
}
every_cone = pytest.mark.parametrize("cone", CONES.values(), ids=CONES)


def membership(cone, v):
    """The cone's definition, in cvxpy."""
    if isinstance(cone, vqep.LorentzCone):
        return [cp.norm(v[1:]) <= v[0]]
    if isinstance(cone, vqep.PSDCone):
        matrix = cp.Variable((cone.k, cone.k), PSD=True)
        return [matrix[np.triu_indices(cone.k)] == v]
    return [cp.Variable(len(cone.generators), nonneg=True) @ cone.generators == v]


@every_cone
def test_gerstewitz_is_the_least_level_and_the_largest_linear_scalarization(cone):
    for v in np.random.default_rng(0).normal(size=(4, cone.m)):
        t = cp.Variable()
        least = cp.Problem(cp.Minimize(t), membership(cone, t * cone.e - v)).solve(cp.CLARABEL)
        assert vqep.Gerstewitz(cone)(v) == pytest.approx(least, abs=1e-6)
        assert max(vqep.LinearScalarization(cone, c)(v) for c in cone.base(20)) <= least + 1e-6
        assert vqep.LinearScalarization(cone, cone.support(v))(v) == pytest.approx(least, abs=1e-6)
        assert cone.contains_interior((least + 1e-4) * cone.e - v)
        assert not cone.contains((least - 1e-4) * cone.e - v)


@every_cone
def test_the_dual_cone_is_exactly_the_weights_that_are_nonnegative_on_the_cone(cone):
    v = cp.Variable(cone.m)
    weights = cone.center + 0.4 * np.random.default_rng(1).normal(size=(8, cone.m))
    for c in (*weights, cone.center, -cone.center):  # The last two are inside and outside for certain.
        least = cp.Problem(cp.Minimize(c @ v), [*membership(cone, v), cp.norm(v) <= 1]).solve(cp.CLARABEL)
        assert cone.dual().contains(c) == (least > -1e-6)
    base = cone.base(10)
    assert len(base) > 10
    assert np.allclose(base @ cone.e, 1)
    assert all(cone.dual().contains(c, 1e-9) for c in base)
    assert cone.dual().dual().contains_interior(cone.e)


@every_cone
def test_the_apex_is_in_the_cone_but_not_inside_it(cone):
    assert cone.contains(np.zeros(cone.m))
    assert not cone.contains_interior(np.zeros(cone.m))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"generators": [[1, 0], [-1, 0], [0, 1]]}, "not pointed"),
        ({"generators": [[1, 1], [2, 2]]}, "no interior"),
        ({"inequalities": [[1, 0]]}, "not pointed"),
        ({"inequalities": [[1, 0], [-1, 0], [0, 1]]}, "no interior"),
    ],
)
def test_a_cone_that_cannot_order_is_refused(keys, cause):
    with pytest.raises(vqep.InputError, match=cause):
        vqep.PolyhedralCone(**keys)
