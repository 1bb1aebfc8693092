"""Objects become graphs, and graphs become sympy: all three must mean the same problem."""

import numpy as np
import pytest
import sympy
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import vqep
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph
from vqep.expressions.program import Program
from vqep.model.exact.graphs import graphs_of
from vqep.model.exact.problems import exact_statement, statement_of
from vqep.verification.proofs.search.floats import Floats

M = np.array([[2, 0.1, 0], [-0.1, 2, 0.3], [0, -0.3, 2]])
Q = np.diag([0.5, 0.25, 0.1])
q = np.array([0.1, -0.7, 0.3])
GRAM = np.array([[2, -0.5, 0], [-0.5, 2, -0.5], [0, -0.5, 2]])

SPACES = {
    "euclidean": vqep.Euclidean(3),
    "l3": vqep.SequenceLp(3, 3),
    "weights": vqep.Hilbert([0.5, 1, 0.1]),
    "gram": vqep.Hilbert(GRAM),
    "sparse gram": vqep.Hilbert(sparse.csr_array(GRAM)),
    "L2": vqep.L2((0, 1), 3),
    "sobolev": vqep.Sobolev((0, 1), 3),
    "matrices": vqep.SymmetricMatrices(2),
    "product": vqep.ProductSpace([vqep.Euclidean(1), vqep.SequenceLp(2, 4)]),
    "product with gram": vqep.ProductSpace([vqep.SequenceLp(1, 3), vqep.Hilbert(GRAM[:2, :2])]),
}
BIFUNCTIONS = {
    "affine": lambda space: vqep.AffineOperator(M, q),
    "sparse": lambda space: vqep.AffineOperator(sparse.csr_array(M)),
    "quadratic": lambda space: vqep.QuadraticBifunction(M, Q, q),
    "duality map": lambda space: vqep.Operator(space.duality_map),
    "weighted 1-norm": lambda space: vqep.NormPenalty([0.1, 0, 2]),
    "maximum norm": lambda space: vqep.NormPenalty(0.3, p=np.inf),
    "groups": lambda space: vqep.NormPenalty([0.1, 3], p=2, groups=[[2, 0], [1]]),
    "sum": lambda space: vqep.AffineOperator(M, q) + vqep.NormPenalty(0.1),
    "stack": lambda space: vqep.Stack(
        [vqep.Operator(space.duality_map), vqep.SymbolicBifunction("a*(y1^2 - x1^2)", {"a": 0.1}, n=3)]
    ),
}
SETS = {
    "box": vqep.Box([-0.5, -np.inf, -0.3], [np.inf, 0.7, 0.9]),
    "rows": vqep.Polyhedron(sparse.csr_array([[1, 0.1, 0], [0, -1, 0]]), [0.3, 0.2]),
    "simplex": vqep.Simplex(3),
    "ball": vqep.Ball([0.1, 0, 0], 0.9),
    "1-ball": vqep.Ball(0.1, 1.3, p=1),
    "3-ball": vqep.Ball(0.1, 0.9, p=3),
    "cube": vqep.Ball([0.1, 0.2, 0], 0.7, p=np.inf),
    "intersection": vqep.Ball(0, 1.1) & vqep.Halfspace([1, 1, 0], 0.1) & vqep.Box(-0.6, 1),
    "product": vqep.Product(vqep.Box([0], [0.8]), vqep.Ball([0, 0.1], 0.9, p=2)),
    "spectraplex": vqep.Spectraplex(2),
}


def exact_values(statement, expressions, x, y):
    parameters = [float(value) for value in statement.parameters.values()]
    return Floats(expressions, [*statement.x, *statement.y, *statement.parameters])(np.r_[x, y, parameters])


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("kind", BIFUNCTIONS)
def test_the_graph_and_the_sympy_form_have_the_values_of_f(kind, space):
    problem = vqep.Problem(BIFUNCTIONS[kind](SPACES[space]), space=SPACES[space])
    program = Program(*graphs_of(problem).bifunction)
    statement = exact_statement(problem)
    assert not any(component.atoms(sympy.Float) for component in statement.bifunction)
    for x, y in np.random.default_rng(0).normal(size=(4, 2, 3)):
        expected = pytest.approx(problem.value(x, y), rel=1e-11)
        assert np.array(program(x, y)) == expected
        assert exact_values(statement, statement.bifunction, x, y) == expected


def graphs_hold(graphs, y):
    excesses = [graphs.lower.value - y, y - graphs.upper.value]
    for constraint in graphs.constraints:
        (values,) = Program(constraint.node)(y, y)
        excesses.append(abs(values) if constraint.equality else values)
    return np.hstack(excesses).max() <= 1e-9


def statement_holds(statement, y):
    excesses = [np.array(statement.lower, float) - y, y - np.array(statement.upper, float)]
    for relation in statement.relations:
        values = exact_values(statement, [relation.expression], y, y)
        excesses.append(abs(values) if relation.equality else values)
    return np.hstack(excesses).max() <= 1e-9


@pytest.mark.parametrize("space", ["euclidean", "l3", "sparse gram", "L2", "sobolev", "product with gram"])
@pytest.mark.parametrize("kind", SETS)
def test_the_constraints_hold_exactly_on_the_region(kind, space):
    problem = vqep.Problem(vqep.AffineOperator(M), SETS[kind], space=SPACES[space])
    graphs, statement = graphs_of(problem), exact_statement(problem)
    points = np.random.default_rng(0).normal(size=(40, 3)) * np.linspace(0.05, 1.2, 40)[:, None]
    # Some points are moved onto the plane of the set's equality.
    if kind == "simplex":
        points[:30] += (1 - points[:30].sum(axis=1, keepdims=True)) / 3
    if kind == "spectraplex":
        points[:30, 2] = 1 - points[:30, 0]
    inside = [problem.region.violation(y) <= 1e-9 for y in points]
    assert any(inside) and not all(inside)
    assert [statement_holds(statement, y) for y in points] == inside
    assert graphs.complete == (kind != "spectraplex")
    if graphs.complete:
        assert [graphs_hold(graphs, y) for y in points] == inside
    else:
        assert all(graphs_hold(graphs, y) for y in points[inside])


@pytest.mark.parametrize(
    ("kind", "domain", "space", "point", "verdict"),
    [
        ("sparse", "ball", "sparse gram", [0, 0, 0], "proved"),
        ("affine", "rows", "weights", [0, 0, 0], "refuted"),
        ("quadratic", "box", "gram", [0, 0, 0], "refuted"),
        ("quadratic", "spectraplex", "matrices", [1, 0, 0], "refuted"),
        ("sum", "cube", "L2", [0.5, 0.5, 0.5], "refuted"),
        ("weighted 1-norm", "intersection", "euclidean", [0, 0, 0], "proved"),
        ("duality map", "box", "euclidean", [0, 0, 0], "proved"),
        ("duality map", "simplex", "gram", [1, 0, 0], "refuted"),
        ("duality map", "simplex", "l3", ["1/3"] * 3, "proved"),
        ("duality map", "simplex", "l3", [1, 0, 0], "refuted"),
        ("duality map", "box", "l3", [0, 0, 0], "proved"),
        ("duality map", "box", "product", [0, 0, 0], "proved"),
    ],
)
def test_prove_and_audit_read_the_same_problems(kind, domain, space, point, verdict):
    problem = vqep.Problem(BIFUNCTIONS[kind](SPACES[space]), SETS[domain], space=SPACES[space])
    proof = vqep.prove(problem, point)
    assert proof.verdict == verdict and verdict in str(proof).lower() and proof.to_latex()
    # Samples alone prove nothing.
    assert vqep.audit(problem, samples=20, time_limit=10)["monotone"].status == "proved"


def test_a_float_is_the_decimal_that_it_prints_as():
    cube = vqep.Ball(0.1, 0.2, p=np.inf)
    statement = exact_statement(vqep.Problem(vqep.AffineOperator([[0.1]], [1e-300]), cube))
    (x,), (y,) = statement.x, statement.y
    assert statement.bifunction == ((x / 10 + sympy.Rational(1, 10**300)) * (y - x),)
    assert statement.upper == (sympy.Rational(3, 10),) and not statement.relations


def test_infinite_bounds_stay_infinite():
    statement = exact_statement(vqep.Problem(vqep.AffineOperator(M), SETS["box"]))
    assert statement.lower == (sympy.Rational(-1, 2), -sympy.oo, sympy.Rational(-3, 10))
    assert statement.upper[0] == sympy.oo


def test_one_name_may_have_two_values():
    first = vqep.SymbolicBifunction("a*(y1 - x1)", {"a": 2})
    second = vqep.SymbolicBifunction("(a + b)*(y1^2 - x1^2)", {"a": 3, "b": "2*a"})
    statement = exact_statement(vqep.Problem(first + second))
    (x,), (y,) = statement.x, statement.y
    a, b = sympy.symbols("a b", real=True)
    assert statement.parameters == {a: 2, b: 6}
    assert sympy.expand(statement.bifunction[0] - a * (y - x) - (3 + b) * (y**2 - x**2)) == 0


def test_large_sparse_matrices_stay_sparse():
    n = 6000  # A typed matrix of this order is past the limit.
    band = sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    problem = vqep.Problem(vqep.AffineOperator(band), vqep.Ball(0, 1), space=vqep.Hilbert(band))
    graphs = graphs_of(problem)
    nodes = graph.ordered([*graphs.bifunction, graphs.constraints[0].node])
    matrices = [node.value for node in nodes if len(node.shape) == 2]
    assert len(matrices) == 3 and all(map(sparse.issparse, matrices))
    x, y = np.random.default_rng(0).normal(size=(2, n))
    assert Program(*graphs.bifunction)(x, y) == pytest.approx(problem.value(x, y))


@pytest.mark.parametrize(
    ("parent", "arguments"),
    [
        (vqep.AffineOperator, [M]),
        (vqep.QuadraticBifunction, [M, Q]),
        (vqep.Operator, [SPACES["l3"].duality_map]),
        (vqep.NormPenalty, [1]),
        (vqep.SymbolicBifunction, ["y3 - x3"]),
        (vqep.Stack, [[vqep.NormPenalty(1)]]),
    ],
)
def test_a_subclass_is_not_read_as_its_parent(parent, arguments):
    class Own(parent):
        pass

    assert statement_of(vqep.Problem(parent(*arguments), space=SPACES["l3"])) is not None
    for f in (Own(*arguments), vqep.NormPenalty(1) + Own(*arguments)):
        with pytest.raises(NoExactForm, match="a callable"):
            graphs_of(vqep.Problem(f, space=SPACES["l3"]))


def test_what_has_no_formula_is_named():
    with pytest.raises(NoExactForm, match="a LinearOperator"):
        exact_statement(vqep.Problem(vqep.AffineOperator(aslinearoperator(sparse.eye_array(600)))))
    with pytest.raises(NoExactForm, match="a callable"):
        exact_statement(vqep.Problem(vqep.Operator(SPACES["l3"].duality_map), space=SPACES["euclidean"]))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"domain": vqep.Box(-1, 1) & vqep.Sublevel(lambda y: y @ y, 1)}, "a Sublevel"),
        ({"domain": vqep.Box(-1, 1), "moving": lambda x: vqep.Ball(x, 1)}, "a callable for T(x)"),
    ],
)
def test_a_set_that_is_only_partly_read_serves_audits_but_not_proofs(keys, named):
    problem = vqep.Problem(vqep.AffineOperator(M), **keys)
    graphs = graphs_of(problem)
    assert not graphs.complete and graphs.upper.value.tolist() == [1, 1, 1]
    assert vqep.audit(problem, samples=20)["monotone"].status == "proved"
    proof = vqep.prove(problem, [0, 0, 0])
    assert proof.verdict == "unknown" and named in proof.reason
