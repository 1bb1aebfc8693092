"""A prox step is as accurate in its small entries when an unrelated one is large."""

import numpy as np
import pytest

import vqep
from spaces.prox.evidence import check
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import minimise, nearest
from spaces.prox.subproblem import Answer, Subproblem
from spaces.sets.functions import Quadratic, Smooth
from spaces.sets.region import Region


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("upper", [np.inf, 1e12, 2])
def test_a_large_entry_does_not_spoil_the_others(seed, upper):
    """The anchor is chosen so that z meets the optimality conditions."""
    rng = np.random.default_rng(seed)
    used = np.array([1.0, 1, 1, 0])
    z = rng.uniform(0.2, 1, 4) * used
    region = Region.box(4, np.array(-1e12), np.array(upper))
    anchor = z + np.exp(z) * used + 1e8 * (1 - used)
    for _ in range(2):
        B = rng.normal(size=(3, 4)) * used
        normal = rng.normal(size=4) * used
        region &= Region.sublevel(4, Quadratic(B.T @ B, normal, 0.0, z))
        anchor += rng.uniform(0.1, 1) * normal

    def slope(y):
        return np.exp(y * used) * used

    term = Smooth(lambda y: slope(y).sum(), slope, slope)
    y = minimise(Subproblem(Metric(np.ones(4)), region, anchor, np.zeros(4), [(1.0, term)])).y
    assert abs(y - z)[:3].max() < 1e-6


def test_a_large_entry_excuses_no_violation_elsewhere():
    disc = Region.sublevel(2, Quadratic(np.array([2.0, 0]), np.zeros(2), -1.0))
    x = np.array([1.001, 1e8])
    assert check(Subproblem(Metric(np.ones(2)), disc, x, np.zeros(2)), Answer(x, np.zeros(1))) == np.inf
    with pytest.raises(vqep.EmptySetError):
        nearest(disc & Region.box(2, np.array([1.001, 0]), np.array(np.inf)), x)
