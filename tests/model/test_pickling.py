"""A problem that holds no lambda of the user's pickles whatever has been done with it, and so do results."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import vqep
from vqep import catalog

N = 3
MATRIX = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 2]])
SHIFT = np.array([-3.0, 1, -2])


def field(x):
    return MATRIX @ x + SHIFT


def increase(x, y):
    return np.sum((y - 2) ** 2) - np.sum((x - 2) ** 2)


def squared_length(y):
    return y @ y


def doubled(y):
    return 2 * y


def in_unit_cube(y):
    return [y >= 0, y <= 1]


def squared_distance_in_cvxpy(y):
    return ((y - 2) ** 2) @ np.ones(N)


def box_about(x):
    return vqep.Box(x / 2 - 1, x / 2 + 1)


def affine():
    return vqep.AffineOperator(MATRIX, SHIFT)


def over(domain):
    return vqep.Problem(affine(), domain)


def in_space(space):
    return vqep.Problem(affine(), vqep.Ball(0, 1), space=space)


def with_bifunction(f, **options):
    return vqep.Problem(f, vqep.Box(np.zeros(N), 1), **options)


def under(cone):
    return vqep.define(objectives=["sum(x^2)", "sum((x - 1)^2)/4", "x1/2"], n=N, lower=0, upper=1, cone=cone)


PROBLEMS = {
    "polyhedron": lambda: over(vqep.Polyhedron(sparse.csr_array(MATRIX), np.ones(N))),
    "intersection": lambda: over(vqep.Simplex(N) & vqep.Halfspace([1, 0, 0], 0.5) & vqep.Ball(0, 1, p=3)),
    "one-norm ball": lambda: over(vqep.Ball(0, 1, p=1)),
    "hull": lambda: over(vqep.Hull(np.ones(N), vqep.Ball(0, 0.5))),
    "sublevel": lambda: over(vqep.Sublevel(squared_length, 1, doubled)),
    "cvxpy set": lambda: over(vqep.CvxpySet(in_unit_cube)),
    "spectraplex": lambda: vqep.Problem(affine(), vqep.Spectraplex(2), space=vqep.SymmetricMatrices(2)),
    "product": lambda: over(vqep.Product(vqep.CvxpySet(in_unit_cube, 1), vqep.Ball([0, 0], 1, p=3))),
    "dense Hilbert": lambda: in_space(vqep.Hilbert(MATRIX)),
    "sparse Hilbert": lambda: in_space(vqep.Hilbert(sparse.csr_array(MATRIX))),
    "sequences": lambda: in_space(vqep.SequenceLp(N, 3)),
    "functions": lambda: in_space(vqep.FunctionLp((0, 1), N, 1.5)),
    "Sobolev": lambda: in_space(vqep.Sobolev((0, 1), N, 3)),
    "product space": lambda: in_space(vqep.ProductSpace(vqep.Euclidean(1), vqep.SequenceLp(2, 3))),
    "operator": lambda: with_bifunction(vqep.Operator(field), moving=box_about),
    "callable": lambda: with_bifunction(increase),
    "quadratic": lambda: with_bifunction(vqep.QuadraticBifunction(2 * MATRIX, MATRIX, SHIFT)),
    "penalty": lambda: with_bifunction(affine() + vqep.NormPenalty(1)),
    "cvxpy term": lambda: with_bifunction(vqep.CvxpyBifunction(squared_distance_in_cvxpy)),
    "stack": lambda: with_bifunction([affine(), vqep.NormPenalty(1, p=2)]),
    "further conditions": lambda: over(None).also(over(None)).also(fixed_point=np.eye(N)),
    "kinks": lambda: vqep.define(objectives="max(x1, x2^2) + abs(x3 - 1)", constraints="sum(exp(x)) <= 5"),
    "moving formula": lambda: vqep.define(operator="x - 2", n=N, constraints="norm(y) <= 1 + x1/4"),
    "Lorentz cone": lambda: under(vqep.LorentzCone(3)),
    "polyhedral cone": lambda: under(vqep.PolyhedralCone(MATRIX)),
}


def copy_of(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solved_problem_and_its_result_pickle(name):
    problem = PROBLEMS[name]()
    result = vqep.solve(problem)
    assert result.solved
    assert copy_of(result).x.tolist() == result.x.tolist()
    assert copy_of(vqep.certify(copy_of(problem), result.x)).holds


@pytest.mark.parametrize("name", catalog.names())
def test_a_catalog_problem_pickles_after_use(name):
    problem = catalog.get(name)
    x = problem.start()
    y = x + 0.01
    problem.feasible_set(x)
    value = problem.value(x, y)
    assert copy_of(problem).value(x, y) == pytest.approx(value)


def test_studies_proofs_and_audits_pickle_and_leave_the_problem_fit_for_it():
    problem = vqep.define(objectives=["x1^2", "(x1 - 1)^2"], lower=-1, upper=2)
    outcomes = [
        vqep.solution_set(problem),
        vqep.pareto_front(problem, points=3),
        vqep.compare(problem, "auto"),
        vqep.prove(problem, [0]),
        vqep.audit(problem, samples=5),
    ]
    for outcome in outcomes:
        assert str(copy_of(outcome)) == str(outcome)
    assert vqep.certify(copy_of(problem), [0.5]).holds
