"""Linear fronts and gap functions beside bounds, costs and constants that dwarf everything else."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

import vqep


def covering_rows(seed, m):
    return np.random.default_rng(seed).integers(1, 9, (4, m)).astype(float)


def corners(A):
    """The vertices of A x >= 8 and x >= 0, from all bases. As A > 0, they are those of the front of x."""
    m = A.shape[1]
    rows = np.r_[A, np.eye(m)]
    sides = np.r_[np.full(len(A), 8.0), np.zeros(m)]
    found = []
    for basis in map(list, combinations(range(len(rows)), m)):
        if abs(np.linalg.det(rows[basis])) > 0.5:
            found.append(np.linalg.solve(rows[basis], sides[basis]))
    return np.unique(np.round([x for x in found if (rows @ x >= sides - 1e-9).all()], 9) + 0.0, axis=0)


def front(A, added, lower=0, upper=np.inf):
    """The front of x + added over the covering set. `added` holds one formula a criterion in one more x."""
    m = A.shape[1]
    objectives = [f"x{i + 1} + {term.replace('w', f'x{m + 1}')}" for i, term in zip(range(m), added)]
    bounds = {"lower": [0] * m + [lower], "upper": upper}
    problem = vqep.define(
        objectives=objectives, constraints=f"A@y[1:{m}] >= 8", parameters={"A": A}, **bounds
    )
    return vqep.pareto_front(problem)


def distances(points, others):
    return abs(points[:, None] - others).max(axis=2).min(axis=1)


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize(
    ("added", "lower", "upper"),
    [("w", 0, 1e9), ("w", 0, 1e12), ("1e8*w", 0, 1e12), ("1e12*w", 0, np.inf), ("w", 1e8, 1e12)],
)
def test_a_linear_front_has_just_its_vertices(m, added, lower, upper):
    for seed in range(2):
        A = covering_rows(seed, m)
        found = front(A, [added] * m, lower, upper)
        assert found.gap == 0 and len(found) == len(corners(A)), found.message
        assert distances(corners(A), found.points[:, :m]).max() < 1e-8


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize("upper", [1e6, 1e9, 1e12])
def test_distant_vertices_do_not_hide_near_ones(m, upper):
    """w trades the first criterion against the second at a rate that no edge of the covering set has."""
    A = covering_rows(3, m)
    found = front(A, ["(-w/16)", "w", "0"], upper=[np.inf] * m + [upper])
    assert np.isfinite(found.gap), found.message
    assert distances(corners(A), found.points[:, :m]).max() < 1e-8
    # A point of size 1e12 need not be certified to 1e-6, and the gap must then own up to its loss.
    assert found.gap == 0 or m > 2 or upper == 1e12, found.message
    values = np.c_[np.eye(m), [-1 / 16, 1, 0][:m]]
    for weights in np.random.default_rng(0).dirichlet(np.ones(m), 30):
        cost = weights @ values
        least = linprog(cost[:m], -A, np.full(4, -8.0)).fun + min(cost[m], 0) * upper
        assert (found.points @ cost).min() - least <= found.gap + 1e-8 + 1e-14 * abs(least)


@pytest.mark.parametrize("size", [1e-4, 1e10, 1e15])
@pytest.mark.parametrize(
    "keys",
    [
        {"objectives": "-x1/R", "lower": 0, "upper": "R"},
        {"objectives": "-(x1 + x2)/R", "lower": 0, "constraints": "y1 + 2*y2 <= R"},
        {"objectives": "-x1/R", "n": 2, "constraints": "norm(y) <= R"},
        {"objectives": "abs(x1 - R)/R"},
        {"objectives": ["-x1/R", "-2*x1/R"], "upper": "R"},
    ],
)
def test_a_distant_supremum_is_finite(keys, size):
    problem = vqep.define(parameters={"R": size}, **keys)
    assert vqep.gap_function(problem, np.zeros(problem.n)) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"objectives": "-x1/1e10 + (x2 - 1e8)^2"},
        {"objectives": "-log(x1) + x2", "lower": [0.5, 0], "upper": [np.inf, 1e12]},
        {"objectives": ["-x1", "-x2"], "constraints": "y1 <= 3*y2"},
    ],
)
def test_a_supremum_without_a_bound_is_infinite(keys):
    assert vqep.gap_function(vqep.define(**keys), [1, 1e8]) == np.inf
