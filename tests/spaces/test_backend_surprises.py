"""What a back end raises becomes vqep's error; cvxpy models are refused by name or solved at any scale."""

from functools import partial

import clarabel
import cvxpy as cp
import daqp
import numpy as np
import pytest
import scipy.optimize
from cvxpy.transforms import indicator
from scipy import sparse

import vqep
from spaces.backends import highs
from spaces.backends.cvxpy_values import step_to_tangent, value, violation
from spaces.backends.failures import failing_as
from spaces.backends.scipy import convex_hull, nnls
from spaces.numerics.clock import OutOfTime
from spaces.numerics.errors import EvaluationError, SubproblemError


class PanicException(BaseException):
    """Stands for a panic of Rust code."""


class OwnInequality(cp.constraints.Inequality):
    """A kind of constraint that vqep does not know."""


def target(seed):
    """A point outside the unit ball, with entries of both signs."""
    return np.random.default_rng(seed).uniform(0.6, 2, 4) * [1, -1, 1, 1]


def projection(point, constraints=None, term=None):
    """The problem whose solution minimises |y - point|^2 / 2 + term(y) under the constraints."""
    f = vqep.AffineOperator(np.eye(len(point)), -np.asarray(point))
    if term is not None:
        return vqep.Problem(f + vqep.CvxpyBifunction(term))
    return vqep.Problem(f, vqep.CvxpySet(constraints))


def assert_solves(problem, solution):
    result = vqep.solve(problem, time_limit=20)
    assert result.solved
    assert result.x == pytest.approx(solution, abs=1e-5, rel=1e-12)


def raising(error):
    def stand_in(*data, **settings):
        raise error

    return stand_in


@pytest.mark.parametrize("error", [PanicException("assertion failed"), ValueError("bad data")])
def test_back_ends_that_raise_end_a_solve_with_a_status(error, monkeypatch):
    monkeypatch.setattr(clarabel, "DefaultSolver", raising(error))
    monkeypatch.setattr(daqp, "solve", raising(ValueError()))
    monkeypatch.setattr(scipy.optimize, "linprog", raising(ValueError()))
    result = vqep.solve(projection(target(0), lambda y: [y >= 1]))
    assert result.status == "breakdown" and "Clarabel failed" in result.message
    rows = vqep.Polyhedron(np.triu(np.ones((4, 4))), np.zeros(4))
    with pytest.raises(SubproblemError):
        vqep.PowerNorm(vqep.Euclidean(4)).project(rows, target(0))


@pytest.mark.parametrize("signal", [OutOfTime, KeyboardInterrupt, SystemExit, vqep.InputError])
def test_signals_and_our_own_errors_pass_a_guard(signal):
    with pytest.raises(signal), failing_as(SubproblemError, "failed"):
        raise signal


def test_scipys_solvers_on_bad_data(monkeypatch):
    assert nnls(np.empty((2, 0)), np.array([3.0, 4]))[1] == 5
    with pytest.raises(SubproblemError):
        nnls(np.full((2, 2), np.nan), np.ones(2))
    with pytest.raises(SubproblemError):
        convex_hull(np.outer(np.arange(4.0), [1, 2]))
    no_rows = (np.empty((0, 1)), np.empty(0))
    assert highs.vertex(np.array([np.nan]), no_rows, no_rows, np.zeros(1), np.ones(1)) is None
    monkeypatch.setattr(scipy.optimize, "nnls", partial(scipy.optimize.nnls, maxiter=1))
    assert nnls(np.eye(4), target(0))[0] == pytest.approx(target(0).clip(0))


@pytest.mark.parametrize(
    ("constraint", "name"),
    [
        (lambda y: cp.FiniteSet(y, [0, 1]), "FiniteSet"),
        (lambda y: OwnInequality(y, cp.Constant(1)), "OwnInequality"),
        (lambda y: y == cp.Variable(4, boolean=True), "boolean"),
        (lambda y: y == cp.Variable(4, integer=True), "integer"),
        (lambda y: y == cp.real(cp.Variable(4, complex=True)), "complex"),
        (lambda y: y <= cp.Parameter(name="cap"), "cap has no value"),
        (lambda y: y <= np.array([1, np.nan, 1, 1]), "NaN"),
        (lambda y: cp.norm(y) >= 1, "convex"),
    ],
)
def test_what_is_not_convex_is_refused_by_name(constraint, name):
    as_set = projection(target(0), lambda y: [constraint(y)])
    as_term = projection(target(0), term=lambda y: cp.norm1(y) + indicator([constraint(y)]))
    for problem in (as_set, as_term):
        with pytest.raises(vqep.InputError, match=name):
            vqep.solve(problem)
        with pytest.raises(vqep.InputError, match=name):
            vqep.certify(problem, target(0))


def test_indicators_are_solved_even_from_outside_their_domain():
    a = target(1)
    assert_solves(projection(a, term=lambda y: indicator([y <= 0.5])), a.clip(max=0.5))
    assert_solves(projection(a, term=lambda y: indicator([cp.sum(y) == 1])), a - (a.sum() - 1) / 4)


def test_a_term_without_a_gradient_in_cvxpy_is_solved():
    # The first entry stays the largest, so the term is 4 y1 near the solution.
    assert_solves(projection([9, 1, 2, 0], term=lambda y: cp.sum(cp.cummax(y))), [5, 1, 2, 0])


def test_a_large_entry_does_not_widen_the_domain_of_a_term():
    for term in (lambda y: indicator([y[0] >= 0]), lambda y: cp.inv_pos(y[0])):
        with pytest.raises(EvaluationError):
            value(term, np.array([-1e-4, 1e8]))


@pytest.mark.parametrize("k", [2, 3, 10])
def test_power_cones(k):
    def cone(y):
        return [cp.PowConeND(y[:k], y[k], np.full(k, 1 / k))]

    assert violation([cone], np.r_[np.ones(k), 1 - 1e-12]) == 0
    # By symmetry, the nearest point has equal entries.
    assert_solves(projection(np.r_[np.ones(k), 2], cone), np.full(k + 1, (k + 2) / (k + 1)))


@pytest.mark.parametrize("bound", [1e12, 1e300, np.inf])
def test_bounds_that_never_bind_change_nothing(bound):
    def constraints(y):
        return [cp.norm(y) <= 1, y >= -bound, cp.sum_squares(y) <= bound, cp.SOC(cp.Constant(bound), y)]

    a = target(2)
    assert_solves(projection(a, constraints), a / np.linalg.norm(a))
    assert vqep.solve(projection(a, lambda y: [y <= 0, y >= 1, y >= -bound])).status == "infeasible"


@pytest.mark.parametrize("bound", [1e8, 1e12])
def test_huge_bounds_hold_where_they_bind(bound):
    a = target(3)
    solution = np.r_[a / np.linalg.norm(a), bound]
    problem = projection(np.r_[a, 0], lambda y: [cp.norm(y[:4]) <= 1, y[4] >= bound])
    # Floats near 1e12 lie 1e-4 apart, so no finer tolerance can be asked there.
    assert vqep.certify(problem, solution, tol=max(1e-6, 3 * np.spacing(bound))).holds
    assert not vqep.certify(problem, np.r_[0.999 * solution[:4], bound]).holds
    assert not vqep.certify(problem, np.r_[1.001 * solution[:4], bound]).holds
    capped = vqep.CvxpySet(lambda y: [y <= bound])
    nearest = vqep.PowerNorm(vqep.Euclidean(2)).project(capped, [3 * bound, 1])
    assert nearest == pytest.approx([bound, 1], rel=1e-12, abs=1e-5)


def test_a_sparse_projection_within_huge_bounds():
    n = 600
    pairs = vqep.Polyhedron(sparse.diags_array([1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)), np.ones(n - 1))
    project = partial(vqep.PowerNorm(vqep.Euclidean(n)).project, x=np.linspace(0, 3, n))
    assert project(vqep.Box(0, 1e12) & pairs) == pytest.approx(project(vqep.Box(0, 2) & pairs), abs=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_a_constraint_changes_nothing(scale):
    a = target(4)
    assert_solves(projection(a, lambda y: [cp.norm(scale * y) <= scale]), a / np.linalg.norm(a))
    assert_solves(projection(a, lambda y: [cp.norm_inf(scale * y) <= scale / 2]), a.clip(-0.5, 0.5))

    def squares(y):
        return [cp.sum_squares(scale * y) <= scale**2]

    # cvxpy's cone for this one is too ill-conditioned to solve, but it still keeps a far point out.
    assert not vqep.certify(projection(a, squares), a).holds
    assert step_to_tangent([squares], a) == pytest.approx(-(a @ a - 1) / (2 * a @ a) * a)


def test_a_set_with_further_variables_that_holds_the_start():
    def diamond(y):
        z = cp.Variable(2)
        return [cp.abs(y) <= z, cp.sum(z) <= 1]

    assert violation([diamond], np.zeros(2)) == 0
    assert violation([diamond], np.array([1 + 1e-7, 0])) > 0
    assert_solves(projection([2, -1.5], diamond), [0.75, -0.25])


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_solution_on_an_ellipsoid_is_certified(seed):
    random = np.random.default_rng(seed)
    A, x = random.normal(size=(12, 12)), random.normal(size=12)
    radius = np.linalg.norm(A @ x)
    problem = projection(x + A.T @ A @ x / radius, lambda y: [cp.norm(A @ y) <= radius])
    assert vqep.certify(problem, x).holds
    assert not vqep.certify(problem, 0.9999 * x).holds
