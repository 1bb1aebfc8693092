"""What `define` builds from formulas: the bifunction, its structure, the sets, the space and the cone."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
import sympy
from scipy import sparse

import vqep
from scalarization.cones import LorentzCone, PSDCone
from spaces.banach.normed import L2, Hilbert, SequenceLp
from spaces.numerics.clock import OutOfTime, until
from spaces.numerics.differences import jacobian
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError
from spaces.numerics.matrices import to_dense
from spaces.sets.functions import Maximum, Quadratic, Smooth
from spaces.sets.gauges import NormExcess
from spaces.sets.standard import Box
from vqep import SymbolicBifunction, define
from vqep.expressions import limits
from vqep.model.problem import Problem

size = np.linalg.norm
RANDOM = np.random.default_rng(0)
P, Q, q = RANDOM.normal(size=(3, 3)), np.diag([1.0, 2, 3]) + 0.1, RANDOM.normal(size=3)
GAME = [
    {"variables": ["x1", "x3"], "cost": ["x1^2*x2 + x3^4", "x1 - x3"], "constraints": "sum(x) <= 2"},
    {"variables": "x2", "cost": "x2*log(sum(x)) + x2^2"},
]
# Each with its flags, and the kinds of function that its first section is built from.
PROBLEMS = {
    "affine": ({"operator": "P@x + q"}, "affine convex linear smooth", {Quadratic}),
    "operator": ({"operator": ["x1*x2", "exp(x3)", "abs(x1)"]}, "convex linear smooth", {Quadratic}),
    "quadratic": ({"bifunction": "dot(P@x + Q@y + q, y - x)"}, "affine convex smooth", {Quadratic}),
    "concave": ({"objectives": "-x1^2"}, "affine smooth", {Quadratic}),
    "weighted": ({"bifunction": "x1*(norm(y)^2 - norm(x)^2)", "lower": 0}, "convex smooth", {Quadratic}),
    "smooth": ({"objectives": ["sum(exp(x))", "x1^4 + x2"]}, "convex smooth", {Smooth}),
    "flat kink": ({"objectives": "sum(abs(x - 1)^3) + sqrt(1 + x1^2)"}, "convex smooth", {Smooth}),
    "cone point": ({"objectives": "sqrt(x1^2 + x2^2)"}, "convex", {Smooth}),
    "1-norm": ({"objectives": "2*norm(P@x - q, 1) + x1^2"}, "convex", {Maximum, Quadratic}),
    "maximum": ({"objectives": "max(x1^2, exp(x2), 1) - min(x)/2"}, "convex", {Maximum, Quadratic, Smooth}),
    "nested": ({"objectives": "max(abs(x1 - 1) + abs(x)[2], x3)"}, "convex", {Maximum, Quadratic}),
    "concave kink": ({"objectives": "-abs(x1 - 1)"}, "", {Smooth}),
    "negative weight": ({"bifunction": "-x2*(abs(y1 - 1) - abs(x1 - 1))"}, "", {Smooth}),
    "game": ({"players": GAME}, "smooth", {Smooth}),
    "l3": ({"operator": "J(x - q)", "space": {"kind": "lp", "p": 3}}, "convex linear smooth", {Quadratic}),
    "gram": (
        {"bifunction": "dot(x + y, y - x)", "space": {"kind": "hilbert", "gram": Q}},
        "affine convex smooth",
        {Quadratic},
    ),
}


def problem_of(**keys):
    return define(**{"n": 3, "parameters": {"P": P, "Q": Q, "q": q}, **keys})


@pytest.mark.parametrize(("keys", "flags", "kinds"), PROBLEMS.values(), ids=PROBLEMS)
def test_structure_values_and_derivatives(keys, flags, kinds):
    problem = pickle.loads(cloudpickle.dumps(problem_of(**keys)))
    f, space, statement = problem.bifunction, problem.space, problem.statement
    x, y = np.random.default_rng(1).uniform(0.2, 2, (2, 3))
    assert [flag for flag in ("affine", "convex", "linear", "smooth") if getattr(f, flag)] == flags.split()
    point = dict(zip(statement.x + statement.y, [*x, *y]))
    exact = [float(component.xreplace(point)) for component in statement.bifunction]
    sections = f.sections(x, space)
    assert problem.value(x, y) == pytest.approx(exact)
    assert [section.value(y) for section in sections] == pytest.approx(exact)
    assert kinds_in(sections[0]) & {Quadratic, Maximum, Smooth} == kinds
    assert f.field(x, space) == pytest.approx(jacobian(lambda z: f.value(x, z, space), x), abs=1e-6)
    for j, (section, slopes) in enumerate(zip(sections, f.jacobians(x, space), strict=True)):
        assert slopes == pytest.approx(jacobian(lambda z, j=j: f.field(z, space)[j], x), abs=1e-6)
        assert section.partials(y) == pytest.approx(jacobian(section.value, y), abs=1e-6)
        hessian = np.zeros(3) if section.hessian(y) is None else section.hessian(y)
        assert to_dense(hessian) == pytest.approx(jacobian(section.partials, y), abs=1e-6)


def test_a_game_is_its_nikaido_isoda_function():
    problem = define(players=GAME)
    second = 2 * np.log(4) + 4 - np.log(3) - 1
    assert problem.value([1, 1, 1], [3, 2, 2]) == pytest.approx([9 + 16 - 2 + second, 1 + second])
    region = problem.feasible_set([0, 0.5, 0])
    assert region.contains([1, 99, 0.5]) and not region.contains([1, 0, 0.6])


def kind_of(function):
    """The class by which routes know a function. A formula's own subclass of `Smooth` counts as that."""
    return Smooth if isinstance(function, Smooth) else type(function)


def kinds_in(function):
    return {kind_of(function)}.union(*map(kinds_in, function.parts))


def shape_of(region):
    kinds = [kind_of(function).__name__ for function in region.functions]
    return region.lower.ndim + region.upper.ndim, region.b.size, region.d.size, *kinds


@pytest.mark.parametrize(
    ("text", "holds", "shape"),
    [
        ("-1 <= 2*x1 <= 1", lambda x, y: abs(y[0]) <= 0.5, (2, 0, 0)),
        ("y >= x/2", lambda x, y: all(y >= x / 2), (1, 0, 0)),
        ("abs(y - x) <= 1", lambda x, y: all(abs(y - x) <= 1), (2, 0, 0)),
        ("norm(x, inf) <= 1", lambda x, y: all(abs(y) <= 1), (2, 0, 0)),
        ("P@x <= 1 + q/9", lambda x, y: all(P @ y <= 1 + q / 9), (0, 3, 0)),
        ("y1 + y2 >= max(x1 + x2, 0)", lambda x, y: y[0] + y[1] >= max(x[0] + x[1], 0), (0, 1, 0)),
        ("x1*y1 <= x2", lambda x, y: x[0] * y[0] <= x[1], (0, 1, 0)),
        ("max(y1, x1, 0) <= 1", lambda x, y: max(y[0], x[0]) <= 1, (1, 1, 0)),
        ("norm(y, 1) <= 2", lambda x, y: sum(abs(y)) <= 2, (0, 8, 0)),
        ("norm([y, P@y], 1) <= 5", lambda x, y: sum(abs(y) + abs(P @ y)) <= 5, (0, 0, 0, "Sum")),
        ("abs(y1^2) <= 1", lambda x, y: abs(y[0]) <= 1, (0, 0, 0, "Sum")),
        ("x1^2*y1^2 <= y2", lambda x, y: (x[0] * y[0]) ** 2 <= y[1], (0, 0, 0, "Quadratic")),
        (
            "norm(x - 2*y)/2 <= 1 + x1^2",
            lambda x, y: size(x / 2 - y) <= 1 + x[0] ** 2,
            (0, 0, 0, "SquareExcess"),
        ),
        ("norm(y - x, 3) <= 2", lambda x, y: size(y - x, 3) <= 2, (0, 0, 0, "NormExcess")),
        ("norm(P@y) <= 2 + x1", lambda x, y: size(P @ y) <= 2 + x[0], (0, 0, 0, "Quadratic")),
        ("sqrt(y1^2 + y2^2) <= x1", lambda x, y: size(y[:2]) <= x[0], (0, 0, 0, "Quadratic")),
        ("norm(y[2:]) <= y1", lambda x, y: size(y[1:]) <= y[0], (0, 0, 0, "Smooth")),
        ("exp(y[:2]) <= 2", lambda x, y: all(np.exp(y[:2]) <= 2), (0, 0, 0, "Smooth", "Smooth")),
        ("log(sum(exp(y))) <= 1", lambda x, y: sum(np.exp(y)) <= np.e, (0, 0, 0, "Smooth")),
    ],
)
def test_a_constraint_takes_its_simplest_form_at_every_x(text, holds, shape):
    problem = problem_of(operator="x", constraints=text)
    problem = pickle.loads(cloudpickle.dumps(problem))
    points = np.random.default_rng(2).normal(size=(60, 2, 3))
    points[0, 0] = 0
    verdicts = [bool(holds(x, y)) for x, y in points]
    assert [problem.feasible_set(x).contains(y) for x, y in points] == verdicts
    assert set(verdicts) == {True, False}
    assert {shape_of(problem.feasible_set(x)) for x, _ in points} == {shape}


def test_equalities_and_plain_boxes():
    region = define(operator="x", n=3, constraints=["2*x1 == 1", "y2 + y3 == x1"]).feasible_set([4, 0, 0])
    assert shape_of(region) == (2, 0, 1)
    assert (
        region.contains([0.5, 1, 3]) and not region.contains([0.5, 1, 2]) and not region.contains([0, 1, 3])
    )
    problem = define(operator="x", lower=[0, "-inf"], upper=1)
    assert isinstance(problem.domain, Box) and problem.moving is None


def test_a_ball_with_a_negative_radius_is_empty():
    with pytest.raises(EmptySetError, match="radius of its ball is -1"):
        define(operator="x", n=2, constraints="norm(y) <= x1").feasible_set([-1, 0])


def test_brackets_norms_and_the_duality_map_follow_the_space():
    problem = define(
        bifunction="dot(y - x, J(x - [x1^2 + x1 - 9, 3x2 - 5, x3^3 + x3 - 8, -x[4:]])) * [3x1x2 + 1, 2]",
        constraints=["x[1:3] >= 0", "norm(y) <= norm(x)"],
        space={"kind": "lp", "p": 3, "n": 6},
    )
    x, y = np.random.default_rng(3).uniform(0, 2, (2, 6))
    moved = np.r_[9 - x[0] ** 2, 5 - 2 * x[1], 8 - x[2] ** 3, 2 * x[3:]]
    assert isinstance(problem.feasible_set(x).functions[0], NormExcess)
    for space in (problem.space, SequenceLp(6, 1.5), L2((0, 1), 6), Hilbert(np.eye(6) + 0.2)):
        there = problem.in_space(space)
        bracket = space.pair(y - x, space.duality_map(moved))
        assert there.value(x, y) == pytest.approx([bracket * (3 * x[0] * x[1] + 1), bracket * 2])
        edge = y * space.norm(x) / space.norm(y)
        assert there.feasible_set(x).contains(0.999 * edge) and not there.feasible_set(x).contains(
            1.001 * edge
        )


@pytest.mark.parametrize("rule", ["trapezoid", "gauss"])
def test_a_function_space_offers_its_nodes(rule):
    space = {"kind": "L2", "interval": [0, "pi"], "n": 400, "rule": rule}
    problem = define(operator="x - sin(t) + integral(x)", x0="t", space=space)
    space, t = problem.space, problem.x0
    assert t == pytest.approx(space.nodes)
    field = space.from_partials(problem.bifunction.field(t, space)[0])
    assert field == pytest.approx(t - np.sin(t) + np.pi**2 / 2)


def test_large_entrywise_formulas_stay_sparse():
    n = limits.DIMENSION
    problem = define(objectives="sum(x^4 + x^2)", n=n, constraints="y >= x/2")
    x = np.linspace(0, 1, n)
    (slopes,) = problem.bifunction.jacobians(x, problem.space)
    assert sparse.issparse(slopes) and np.allclose(slopes.diagonal(), 12 * x**2 + 2)
    assert np.array_equal(problem.feasible_set(x).lower, x / 2)
    banded = define(operator="2*x - [x[2:], 0]", n=300)
    (slopes,) = banded.bifunction.jacobians(x[:300], banded.space)
    assert sparse.issparse(slopes) and np.array_equal(slopes.toarray(), 2 * np.eye(300) - np.eye(300, k=1))


def test_cones():
    assert isinstance(define(objectives=["x1", "x2"], cone="Lorentz").cone, LorentzCone)
    matrix = define(objectives=[["x1", "x2"], ["x2", "2*x1"]], cone="psd")
    assert isinstance(matrix.cone, PSDCone) and matrix.value([0, 0], [1, 3]).tolist() == [1, 3, 2]
    problem = define(objectives=["x1", "x2"], cone={"generators": [[1, "1/3"], [0, 1]]})
    assert problem.cone.contains([3, 1]) and not problem.cone.contains([3, 0.9])
    assert problem.statement.cone_generators == ((1, sympy.Rational(1, 3)), (0, 1))


def test_the_statement_is_exact():
    statement = define(
        operator="λ*x + 0.1",
        parameters={"lambda": "1/3"},
        upper="sqrt(2)",
        constraints="y1 <= x2",
        space={"kind": "L2", "interval": [0, 1], "n": 4},
    ).statement
    (x1, x2, *_), (y1, *_), ((name, value),) = statement.x, statement.y, statement.parameters.items()
    assert statement.bifunction[0].diff(y1).expand() == (name * x1 + sympy.Rational(1, 10)) / 6
    assert (value, statement.upper[0]) == (sympy.Rational(1, 3), sympy.sqrt(2))
    assert [relation.expression for relation in statement.relations] == [y1 - x2]


@pytest.mark.parametrize(
    ("keys", "n"),
    [
        ({"operator": "x - 1"}, 1),
        ({"operator": ["1", "x1", "2"]}, 3),
        ({"objectives": "x1", "constraints": "y4 <= 1"}, 4),
        ({"objectives": "sum(x[2:5])"}, 5),
        ({"objectives": "norm(A@x - 1)", "parameters": {"A": np.ones((5, 2))}}, 2),
        ({"objectives": "norm(x)", "x0": np.ones((4, 1), dtype=int)}, 4),
        ({"operator": "x", "space": {"kind": "hilbert", "weights": [1, 2]}}, 2),
        ({"operator": "x", "space": SequenceLp(7, 3)}, 7),
    ],
)
def test_n_is_inferred(keys, n):
    assert define(**keys).n == n


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"operator": None}, "exactly one of"),
        ({"objectives": "x1"}, "not operator and objectives"),
        ({"constrants": []}, "Did you mean 'constraints'"),
        ({"operator": None, "bifunction": "y1^2 - x1"}, r"f\(x, x\) must be 0"),
        ({"operator": None, "bifunction": "1e-8*(y1 - x1 + 1e-6)"}, r"f\(x, x\) must be 0"),
        ({"operator": None, "objectives": "norm(x)", "n": None}, "Give n"),
        ({"operator": ["x1", "y2"]}, "y must not occur"),
        ({"operator": ["x1", "x2", "1"]}, "n = 2 variables, but it has 3"),
        ({"operator": ["x0", "x1"]}, r"operator\[1\].*counting starts at 1"),
        ({"lower": [0, 2], "upper": 1}, "No x2 lies between"),
        ({"lower": [0, float("nan")]}, "NaN"),
        ({"x0": [0, np.inf]}, "infinite"),
        ({"constraints": "y1 < 1"}, "not closed"),
        ({"constraints": "y1^2 + y2^2 >= 1"}, r"y1\^2 \+ y2\^2 >= 1.*not convex"),
        ({"constraints": ["y1 <= 1", "sin(y1) <= y2"]}, r"constraints\[2\].*not convex between"),
        ({"constraints": "x1*y1^2 <= 1"}, "not convex"),
        ({"constraints": "abs(y1) >= 1"}, "not convex"),
        ({"constraints": "norm(y) == 1"}, "must be linear"),
        ({"constraints": "norm(y) <= -1"}, "radius"),
        ({"constraints": "norm(y) <= 1e200"}, "too large"),
        ({"space": {"kind": "L2", "interval": [0, 1], "rule": np.ones(2)}}, "Unknown rule"),
        ({"cone": "lorenz"}, "Did you mean 'lorentz'"),
        ({"cone": LorentzCone(3)}, "f has 1 components"),
        ({"cone": {"generators": [[1, 0], [0, 1]]}}, "rows of 1 numbers"),
        ({"space": {"kind": "lp", "p": 1}}, "p must be greater than 1"),
        ({"space": {"kind": "lp"}}, "p is missing"),
        ({"space": {"kind": "L2"}}, "needs an interval"),
        ({"space": {"kind": "hilbert", "gram": [[1, 2], [2, 1]]}}, "not positive definite"),
        ({"space": SequenceLp(3, 2)}, "3 coordinates, but n = 2"),
        ({"parameters": {"x1": 1}}, "name of a variable"),
        ({"operator": None, "players": [{"variables": "x1", "cost": "x1"}]}, "x2 belongs to no player"),
        ({"operator": None, "players": [{"variables": "x", "costs": "x1"}]}, "Did you mean 'cost'"),
    ],
)
def test_a_fault_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        define(**{"operator": "x", "n": 2, **keys})


def test_constraints_that_are_bounds_count_for_convexity():
    assert define(objectives="x1^3", constraints=["x1 >= 0", "x1*y1^2 <= 1"]).bifunction.convex


@pytest.mark.parametrize("formula", ["log(x1)", "exp(-1000*x1)", "1/(x1 + 1)", "1e308*(x1 - 1)"])
def test_a_value_that_is_not_finite_raises(formula):
    problem, x = define(operator=formula, constraints=f"y1 <= {formula}"), np.array([-1.0])
    f, space = problem.bifunction, problem.space
    for attempt in (
        f.field,
        f.sections,
        lambda x, _: problem.value(x, 1),
        lambda x, _: problem.feasible_set(x),
    ):
        with pytest.raises(EvaluationError, match=r"at \(-1\)"):
            attempt(x, space)


def test_an_infinite_second_derivative_on_the_boundary_is_large_and_finite():
    problem, x = define(objectives="x1^1.5 + x2^2", lower=0), np.zeros(2)
    (slopes,) = problem.bifunction.jacobians(x, problem.space)
    assert 1e5 < slopes[0, 0] < np.inf and slopes[1].tolist() == [0, 2]


def test_sympy_expressions():
    x1, x2, y1, y2, a = sympy.symbols("x1 x2 y1 y2 a")
    assert Problem([y1**2 - x1**2, x1 * (y2 - x2)]).value([1, 2], [3, 5]).tolist() == [8, 3]
    f = SymbolicBifunction(a * (sympy.Abs(y1) - sympy.Abs(x1)), {a: 2}, n=2)
    assert f.convex and not f.smooth and Problem(f).value([1, 0], [-3, 0]) == 4
    problem = define(operator=sympy.Matrix([x1, x2]), constraints=[sympy.Eq(y1 + y2, 1), y1 <= x2])
    assert shape_of(problem.feasible_set([0, 0])) == (1, 0, 1)


def test_the_callers_arrays_are_copied():
    shift = np.ones(2)
    problem = define(operator="x - q", parameters={"q": shift})
    shift[:] = 5
    for stated in (problem, problem.in_space(SequenceLp(2, 3))):
        assert stated.value([0, 0], [1, 0]) == -1


def test_the_deepest_formula_pickles_and_threads_share_a_problem():
    problem = define(objectives="x1" + "*sin(x2)" * (limits.DEPTH - 3), constraints="y1^4 <= x2")
    points = np.random.default_rng(4).uniform(1, 2, (16, 2))

    def evaluate(problem, x):
        return problem.bifunction.jacobians(x, problem.space)[0], problem.feasible_set(x).violation(x)

    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(lambda x: evaluate(problem, x), points))
    copy = pickle.loads(cloudpickle.dumps(problem))
    np.testing.assert_equal(shared, [evaluate(copy, x) for x in points])


def test_text_needs_no_sympy():
    script = (
        "import sys; from vqep import define;"
        "p = define(objectives='exp(x1) + abs(x1)', constraints='y1^2 <= 1 + x1');"
        "p.bifunction.jacobians(p.start(), p.space); sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    "text",
    ["½xᵀAx + qᵀx", "x^T A x/2 + q^{T}x", "x'*A*x/2 + q₁x₁ + q₂x₂", "⟨½Ax + q, x⟩", "⟨A(x + x), x⟩/4 + x⊤q"],
)
def test_matrix_products_as_papers_write_them(text):
    problem = define(objectives=text, parameters={"A": [[1, 2], [3, 4]], "q": [5, 7]})
    assert problem.value([0, 0], [1, 2]).tolist() == [27 / 2 + 19]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"objectives": "‖x - 1‖²"}, "Give n"),
        ({"objectives": "x^T x"}, "Give n"),
        ({"objectives": "(xᵀA)x", "parameters": {"A": [[1, 2], [3, 4]]}}, "must multiply a vector"),
        ({"objectives": "‖x‖₂", "space": {"kind": "L2", "interval": [0, 1], "n": 5}}, "norm of this space"),
    ],
)
def test_pasted_text_with_two_meanings_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        define(**keys)


def test_a_parameter_named_t_is_an_exponent():
    assert define(objectives="x1^T", parameters={"T": 3}).value(0, 2) == 8


def test_a_bound_that_closes_on_zero_can_be_sampled():
    problem = define(objectives="(x1 - 2)*x1^2", lower=0, upper=3, constraints="y1/3 <= x1^3")
    assert vqep.certify(problem, 0).holds


def test_nothing_is_proved_of_a_minimum_of_values_that_are_never_real():
    proof = vqep.prove(define(objectives="min(log(min(0, x1)), 3)"), 1)
    assert proof.verdict == "unknown" and "undefined" in proof.reason


def test_the_time_limit_reaches_into_a_large_jacobian():
    problem = define(operator="sin(sum(x))*x", n=300)
    with until(0), pytest.raises(OutOfTime):
        problem.bifunction.jacobians(np.ones(300), problem.space)
