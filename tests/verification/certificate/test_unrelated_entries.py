"""Variables and constraints that have nothing to do with an error neither excuse it nor make one up."""

import numpy as np
import pytest

import vqep


def ill_conditioned(rng, n, least):
    """A definite matrix with eigenvalues from 1 down to `least`, and its eigenvectors."""
    vectors, _ = np.linalg.qr(rng.normal(size=(n, n)))
    return vectors * np.geomspace(1, least, n) @ vectors.T, vectors


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_callable", [False, True])
@pytest.mark.parametrize(("entry", "slope", "cost"), [(1e8, 1, -1e8), (0, 0, 1e8), (1e8, 0, 1)])
def test_an_unrelated_variable_hides_no_error_along_a_flat_direction(seed, is_callable, entry, slope, cost):
    rng = np.random.default_rng(seed)
    n = 3 + seed
    block, vectors = ill_conditioned(rng, n, 1e-8)
    solution = np.r_[rng.uniform(1, 2, n), entry]
    M = np.zeros((n + 1, n + 1))
    M[:n, :n] = block
    M[n, n] = slope
    q = np.r_[-block @ solution[:n], cost]
    f = vqep.Operator(lambda x: M @ x + q) if is_callable else vqep.AffineOperator(M, q)
    problem = vqep.Problem(f, vqep.Box(np.r_[np.zeros(n), entry * (slope == 0)], 1e12))
    flat = np.r_[vectors[:, -1], 0]
    assert vqep.certify(problem, solution + 1e-7 * flat).holds
    assert not vqep.certify(problem, solution + 1e-3 * flat).holds


def test_a_large_entry_excuses_no_broken_row():
    problem = vqep.define(operator=["x1 - 1e12", "0*x2", "0*x3"], constraints="y2 + y3 <= 1")
    assert vqep.certify(problem, [1e12, 0.5, 0.5]).holds
    outside = vqep.certify(problem, [1e12, 0.5, 0.5001])
    assert not outside.holds
    assert outside.infeasibility == pytest.approx(1e-4 / 2**0.5)


@pytest.mark.parametrize("size", [1, 1e8])
@pytest.mark.parametrize("S", [["x1", "x2*(1 - 1e-7)"], lambda x: x * [1, 1 - 1e-7]])
def test_a_large_entry_excuses_no_slow_contraction(size, S):
    problem = vqep.define(operator=[f"x1 - {size}", "0*x2"]).also(fixed_point=S)
    assert vqep.certify(problem, [size, 1e-7]).holds
    assert not vqep.certify(problem, [size, 1]).holds


SLACK = {
    "moving": {"moving": lambda x: vqep.Halfspace(np.ones(6), 9 + x[0])},
    "moving bounds": {"moving": lambda x: vqep.Box(x - 3, x + 3)},
    "bounds": {"cut": vqep.Box(-5, 1e12)},
    "ball": {"cut": vqep.Ball(np.zeros(6), 7)},
    "callable": {"cut": vqep.Sublevel(lambda y: abs(y).max() - 7)},
    "cvxpy": {"cut": vqep.CvxpySet(lambda y: [y[0] + y[1] <= 7])},
}


@pytest.mark.parametrize("kind", SLACK)
@pytest.mark.parametrize("seed", range(2))
def test_a_slack_constraint_leaves_the_correction_on_a_spectraplex(kind, seed):
    rng = np.random.default_rng(seed)
    basis, _ = np.linalg.qr(rng.normal(size=(3, 3)))
    upper = np.triu_indices(3)
    counts = (2 - np.eye(3))[upper]

    def matrix(*eigenvalues):
        return (basis * eigenvalues @ basis.T)[upper]

    # The solution has rank two, and F hardly changes along one direction of its face.
    solution = matrix(0.6, 0.4, 0)
    flat = matrix(1, -1, 0) / np.linalg.norm(matrix(1, -1, 0))
    M = (np.eye(6) - (1 - 1e-5) * np.outer(flat, flat)) / counts[:, None]
    domain = vqep.Spectraplex(3)
    if "cut" in SLACK[kind]:
        domain &= SLACK[kind]["cut"]
    f = vqep.AffineOperator(M, matrix(0, 0, 1) - M @ solution)
    problem = vqep.Problem(f, domain, moving=SLACK[kind].get("moving"), space=vqep.SymmetricMatrices(3))
    exact = vqep.certify(problem, solution)
    assert exact.holds and "prox step" not in exact.reason
    assert not vqep.certify(problem, solution + 1e-2 * flat).holds


@pytest.mark.parametrize("seed", range(4))
def test_a_slack_cvxpy_set_leaves_the_correction_on_an_active_row(seed):
    rng = np.random.default_rng(seed)
    M, vectors = ill_conditioned(rng, 6, 1e-7)
    solution = rng.uniform(1, 2, 6)
    row = vectors[:, 0]
    domain = vqep.Halfspace(row, row @ solution) & SLACK["cvxpy"]["cut"]
    problem = vqep.Problem(vqep.AffineOperator(M, -M @ solution - row), domain)
    assert vqep.certify(problem, solution).holds
    assert not vqep.certify(problem, solution + 1e-3 * vectors[:, -1]).holds


@pytest.mark.parametrize("size", [1, 1e8])
def test_a_large_variable_does_not_spoil_the_differences_of_a_large_callable(size):
    n = 250
    mode = np.sin(np.linspace(0, np.pi, n + 2)[1:-1])
    mode /= np.linalg.norm(mode)

    def operator(x):
        error = x[:n] - 1
        return np.r_[error**3 - np.diff(error, 2, prepend=0, append=0), x[n] - size]

    problem = vqep.Problem(vqep.Operator(operator))
    assert vqep.certify(problem, np.r_[1 + 2e-7 * mode, size + 3e-8]).holds
    assert not vqep.certify(problem, np.r_[1 + 1e-4 * mode, size + 3e-8]).holds
