"""Every fact that an atom states is held against its values. A new atom is covered with no edit here."""

import numpy as np
import pytest
import sympy

import vqep
from spaces.numerics.matrices import to_dense
from spaces.numerics.sampler import Sampler
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph, indexing
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.atoms import elementary, inert
from vqep.expressions.atoms.base import ATOMS, CONCAVE, CONVEX, REAL_LINE, Domain, Monotonicity
from vqep.expressions.atoms.linear_maps import matrix_of
from vqep.expressions.atoms.spelling import FUNCTIONS
from vqep.expressions.atoms.unary import AdditionTerm, Elementary, Unary
from vqep.expressions.graph import ONE, TWO, Node, apply, number
from vqep.expressions.precise import precise_values
from vqep.expressions.program import Program
from vqep.model.definition.space_norms import Numerical
from vqep.model.exact.expressions import symbols, to_sympy

N = 3
Y = graph.variable("y", N)
REACH = 4.0  # Points are drawn from [-REACH, REACH], which holds a few periods, peaks and poles.
SLACK = 1e-9  # For rounding, relative to 1 + the size of the values compared.
MATRIX = number(np.array([[2.0, -1, 0], [-1, 2, 1], [0, 1, 3]]))
POSITIVE = number(np.array([[1.0, 2, 0], [0, 1, 3]]))
WEIGHTS = number(np.array([1.0, 2, 0.5]))
SPACE = Numerical(vqep.SequenceLp(N, 3), ONE)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def first(v):
    return indexing.take(v, 0)


def rest(v):
    return indexing.take(v, range(1, N))


# Nodes on a vector v, for the atoms that have data or constant arguments. All others need no entry.
SPECIAL = {
    "parameter": lambda v: [Node("parameter", (TWO,), data="a")],
    "signed_power": lambda v: [apply("signed_power", v, number(p)) for p in (0.5, 2)],
    "norm": lambda v: [Node("norm", (v, number(3), WEIGHTS)), Node("norm", (v, TWO, MATRIX))],
    "take": lambda v: [first(v), rest(v)],
    "place": lambda v: [indexing.place(5, {4: first(v), range(2): rest(v)}), indexing.join([first(v), TWO])],
    "gather": lambda v: [indexing.gather(v, np.array([2, 0, 2, 1]))],
    "scatter": lambda v: [indexing.scatter(v, np.array([1, 3, 1]), 4)],
    "cumsum": lambda v: [indexing.cumsum(v, 1), indexing.cumsum(v, -1)],
    "matmul": lambda v: [graph.matmul(MATRIX, v), graph.matmul(POSITIVE, v)],
    "transpose": lambda v: [graph.transpose(POSITIVE)],
    "rows": lambda v: [indexing.rows([WEIGHTS, -WEIGHTS])],
    "reshape": lambda v: [indexing.reshape(POSITIVE, (6,))],
    "space_norm": lambda v: [SPACE.norm(v)],
    "duality_map": lambda v: [SPACE.duality_map(v)],
    "norm_hessian": lambda v: [Node("norm_hessian", (WEIGHTS, v), v.shape, SPACE)],
}


def nodes_of(atom, v=Y):
    """Nodes of the atom whose arguments are the vector v, its entries, or constants."""
    if atom.name in SPECIAL:
        return SPECIAL[atom.name](v)
    count = atom.arity or N
    if not atom.entrywise:
        shape = np.shape(atom.value(*[np.ones(N)] * count))
        return [Node(atom.name, (v,) * count, shape)]
    args = [indexing.take(v, i % N) for i in range(count)]
    nodes = [apply(atom.name, *args)]
    if count == 2:  # The rules for products, quotients and powers turn on what is constant or repeated.
        u = args[0]
        nodes.append(apply(atom.name, u, u))
        if atom.name == "mul":
            nodes.append(u * apply("log", u))
        nodes += [apply(atom.name, u, number(c)) for c in (-2, -1, 0.5, 1.5, 2, 3)]
        nodes += [apply(atom.name, number(c), u) for c in (-1.5, 0.5, 2)]
    return nodes


def values(node, points):
    """One row of the node's entries for each point."""
    program = Program(node)
    return np.array([np.ravel(program(y, y)[0]) for y in points], dtype=float)


def boxes(atom, count=12):
    """Boxes for y: the whole range, the parts on either side of 0, and random ones."""
    low, high = np.clip(atom.domain or REAL_LINE, -REACH, REACH)
    middle = np.clip(0.0, low, high)
    found = [np.full((N, 2), ends).T for ends in ((low, high), (low, middle), (middle, high))]
    found += list(np.sort(Sampler().in_box(low, high, (count, 2, N)), axis=1))
    return [box for box in found if (box[0] < box[1]).all()]


def points_in(box, count):
    return Sampler(1).in_box(*box, (count, N))


def at_most(a, b):
    """Whether a <= b up to rounding, wherever both are finite."""
    return not np.any(a > b + SLACK * (1 + abs(a) + abs(b)))


def check_slope(atom):
    step = 1e-6
    for node in nodes_of(atom):
        if not node.has_y:
            continue
        seed = number(np.arange(1.0, node.size + 1) if node.shape else 1.5)
        output = graph.total(seed * node)
        points = points_in(boxes(atom)[0], 12)
        stated = values(gradient(node, "y", N, seed), points)
        differences = [values(output, points + h) - values(output, points - h) for h in step * np.eye(N)]
        measured = np.hstack(differences) / (2 * step)
        defined = np.isfinite(measured).all(axis=1)
        assert defined.any() or atom.domain is None
        assert np.allclose(stated[defined], measured[defined], rtol=1e-4, atol=1e-6)
        if atom.is_linear_map:
            parts = [
                to_dense(matrix_of(node, k)) @ values(arg, points).T for k, arg in linear_arguments(node)
            ]
            assert np.allclose(sum(parts).T, values(node, points))


def linear_arguments(node):
    return [(k, arg) for k, arg in enumerate(node.args) if len(arg.shape) < 2]


def check_domain(atom):
    if atom.domain is None:
        return
    node = nodes_of(atom)[0]
    assert np.isfinite(values(node, points_in(boxes(atom)[0], 100))).all()
    if atom.domain.low < 0 < atom.domain.high:  # Where a pole is most likely.
        assert np.isfinite(values(node, [np.zeros(N)])).all()
    for end, outwards in zip(atom.domain, (-1, 1)):
        if np.isfinite(end):
            assert np.isnan(values(node, [np.full(N, end + 1e-6 * outwards)])).all()


def check_monotonicity(atom):
    stated = atom.monotonicity
    if stated is Monotonicity.NONE:
        return
    a, b = np.split(points_in(boxes(atom)[0], 200), 2)
    in_magnitude = stated in (Monotonicity.INCREASING_IN_MAGNITUDE, Monotonicity.DECREASING_IN_MAGNITUDE)
    a_is_less = abs(a) < abs(b) if in_magnitude else a < b
    less, greater = np.where(a_is_less, a, b), np.where(a_is_less, b, a)
    if stated in (Monotonicity.DECREASING, Monotonicity.DECREASING_IN_MAGNITUDE):
        less, greater = greater, less
    for node in nodes_of(atom):
        assert at_most(values(node, less), values(node, greater))


def check_bounds(atom):
    all_boxes = boxes(atom)
    for node in nodes_of(atom):
        # Branch and bound takes many boxes at once, as columns.
        together = Intervals(*np.transpose(all_boxes, (1, 2, 0)))[node]
        for i, box in enumerate(all_boxes):
            low, high = Intervals(*box)[node]
            found = values(node, [*box, np.clip(0, *box), *points_in(box, 20)])
            assert at_most(np.ravel(low), found) and at_most(found, np.ravel(high))
            if node.has_y:
                assert np.allclose([low, high], np.array(together)[..., i])


def check_curvature(atom):
    # The inner functions are affine, convex and concave, with either sign.
    inner = [Y, Y * Y - ONE, ONE - Y * Y, apply("exp", Y), -apply("exp", Y)]
    for box in boxes(atom, count=2):
        rules = Convexity(*box)
        a, b = np.split(points_in(box, 40), 2)
        for node in [node for v in inner for node in nodes_of(atom, v) if node.has_y]:
            signs = [s for s in (CONVEX, CONCAVE) if node.degree.y <= 1 or atom.is_convex(node, s, rules)]
            log_convex = atom.is_log_convex(node, rules)
            if not signs and not log_convex:
                continue
            left, middle, right = values(node, a), values(node, (a + b) / 2), values(node, b)
            for sign in signs:
                assert at_most(sign * middle, sign * (left + right) / 2)
            if log_convex:
                assert at_most(0, middle) and at_most(middle**2, left * right)


def check_smoothness(atom):
    """No jump or kink where they are most often: at 0, and where arguments tie."""
    for node in nodes_of(atom):
        if not node.has_y:
            continue
        for center in (0.0, 1.0):
            sides = center + 1e-12 * np.array([[1.0, -1, 0.5], [-1, 1, -0.5]])
            smooth = atom.is_smooth_on(node, Intervals(sides.min(axis=0), sides.max(axis=0)))
            if atom.is_total and not atom.may_jump(node) and np.isfinite(values(node, sides)).all():
                assert np.allclose(*values(node, sides), atol=1e-4)
            if smooth and np.isfinite(values(node, sides)).all():
                assert np.allclose(*values(gradient(graph.total(node), "y", N), sides), atol=1e-4)


def check_exact_form(atom):
    points = points_in(boxes(atom)[0], 3)
    for node in nodes_of(atom):
        try:
            forms = to_sympy(node)
        except NoExactForm:
            continue
        for y, expected in zip(points, values(node, points)):
            if np.isfinite(expected).all():
                at = dict(zip(symbols("y", N), map(sympy.Float, y))) | {sympy.Symbol("a", real=True): 2}
                found = [float(inert.ordinary(form).subs(at).evalf(20)) for form in forms]
                assert np.allclose(found, expected, rtol=1e-9, atol=1e-12)


def check_precise_values(atom):
    for y in points_in(boxes(atom)[0], 2):
        node = nodes_of(atom)[0]
        precise = precise_values([node], y) if isinstance(atom, Unary) else None
        assert precise is None or np.allclose(precise, values(node, [y])[0], rtol=1e-12)


def check_entrywise(atom):
    """On arrays, as for many points at once, the value is that of each entry by itself."""
    if atom.entrywise:
        args = abs(Sampler().normal(size=(atom.arity or N, 5)))
        args[0, 0] = 0
        one_by_one = [atom.value(*column) for column in args.T]
        assert np.allclose(atom.value(*args), one_by_one, equal_nan=True)


def check_addition_formula(atom):
    a, b, _ = points_in(boxes(atom)[0], 10).T
    terms = getattr(atom, "addition_formula", ())
    if terms:
        total = sum(sign * ATOMS[g].value(a) * ATOMS[h].value(b) for sign, g, h in terms)
        assert np.allclose(total, atom.value(a + b))


CHECKS = [
    check_slope,
    check_domain,
    check_monotonicity,
    check_bounds,
    check_curvature,
    check_smoothness,
    check_exact_form,
    check_precise_values,
    check_entrywise,
    check_addition_formula,
]


@pytest.mark.parametrize("name", list(ATOMS))
def test_what_an_atom_states_agrees_with_its_values(name):
    for check in CHECKS:
        check(ATOMS[name])


@pytest.mark.parametrize(
    ("name", "member", "fault", "check"),
    [
        ("sech", "monotonicity", Monotonicity.INCREASING, check_monotonicity),
        ("sech", "monotonicity", Monotonicity.INCREASING, check_bounds),
        ("sech", "monotonicity", Monotonicity.INCREASING_IN_MAGNITUDE, check_monotonicity),
        ("tan", "monotonicity", Monotonicity.INCREASING, check_monotonicity),
        ("sech", "slope", lambda t, value: value * apply("tanh", t), check_slope),
        ("erf", "slope", lambda t, value: number(1.13) * apply("exp", -(t * t)), check_slope),
        ("sech", "curvature", CONCAVE, check_curvature),
        ("erf", "curvature", CONVEX, check_curvature),
        ("cosh", "is_log_convex", lambda node, rules: True, check_curvature),
        ("min", "curvature", CONVEX, check_curvature),
        ("log", "domain", REAL_LINE, check_domain),
        ("asin", "domain", Domain(0, 1), check_domain),
        ("sin", "bounds", lambda node, args: np.sort(np.sin(args[0]), axis=0), check_bounds),
        ("abs", "analytic", True, check_smoothness),
        ("sign", "may_jump", lambda node: False, check_smoothness),
        ("sech", "exact", lambda algebra, node, args: algebra.inert.cosh(*args), check_exact_form),
        ("sech", "precise_kernel", lambda data, precision: precision.sec, check_precise_values),
        ("cos", "addition_formula", (AdditionTerm(1, "cos", "cos"),), check_addition_formula),
        ("sech", "value", lambda t: 1 / np.cosh(t).max(), check_entrywise),
        ("cumsum", "matrix", lambda node, k: np.tri(N), check_slope),
    ],
)
def test_a_planted_fault_is_rejected(name, member, fault, check, monkeypatch):
    monkeypatch.setattr(ATOMS[name], member, fault)
    with pytest.raises(AssertionError):
        check(ATOMS[name])


def test_a_front_evaluates_the_duality_map_at_many_points_at_once():
    objectives = ["sum(J(x)^2) + sin(3*x1)", "sum((x - 1)^2)"]
    problem = vqep.define(objectives=objectives, lower=0, upper=2, space=vqep.SequenceLp(2, 3))
    assert len(vqep.pareto_front(problem, points=4).points) > 1


@pytest.fixture
def registries():
    """The atoms that a test defines are removed after it."""
    before = [(table, dict(table)) for table in (ATOMS, FUNCTIONS)]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)


def test_monotonicity_is_neither_a_default_nor_inherited(registries):
    with pytest.raises(TypeError, match="must state its monotonicity"):

        class Bump(elementary.Tanh):
            name = "bump"

    with pytest.raises(TypeError, match="must state its value and its slope"):

        class Empty(Elementary):
            name = "empty"
            monotonicity = Monotonicity.NONE

    assert not {"bump", "empty"} & {*ATOMS, *FUNCTIONS}


def test_one_class_adds_a_function_to_the_language(registries):
    class Softplus(Elementary):
        name = "softplus"
        domain = REAL_LINE
        monotonicity = Monotonicity.INCREASING
        curvature = CONVEX

        def value(self, t):
            return np.logaddexp(0, t)

        def slope(self, t, value):
            return apply("exp", t - value)

        def exact(self, algebra, node, args):
            return algebra.inert.log(1 + algebra.exp(args[0]))

    for check in CHECKS:
        check(ATOMS["softplus"])
    for text in ("softplus(x1) - x1/2", r"\operatorname{softplus}(x_1) - \frac{x_1}{2}"):
        problem = vqep.define(objectives=text, lower=-3, upper=5)
        result = vqep.solve(problem, [4.0])
        assert result.solved and result.x == pytest.approx(0, abs=1e-6)
        assert r"\operatorname{softplus}\left(" in problem.to_latex()
    assert vqep.prove(problem, [0]).verdict == "proved"


def test_proofs_do_not_guess_about_a_function_without_a_rule(registries):
    class Erfc(Elementary):
        name = "erfc"
        domain = REAL_LINE
        monotonicity = Monotonicity.DECREASING

        def value(self, t):
            return 1 - ATOMS["erf"].value(t)

        def slope(self, t, value):
            return -ATOMS["erf"].slope(t, value)

    for check in CHECKS:
        check(ATOMS["erfc"])
    problem = vqep.define(objectives="erfc(x1)", lower=-1, upper=2)
    assert vqep.solve(problem).x == pytest.approx(2)
    for point in ([2], [0]):
        proof = vqep.prove(problem, point)
        assert proof.verdict == "unknown" and "erfc is not supported" in str(proof)


def test_a_function_that_states_little_is_solved_but_not_proved(registries):
    class Ripple(Elementary):
        name = "ripple"
        monotonicity = Monotonicity.NONE

        def value(self, t):
            return t**2 + np.sin(t) ** 2

        def slope(self, t, value):
            return TWO * t + apply("sin", TWO * t)

    node = apply("ripple", first(Y))
    box = np.full(N, -1.0), np.full(N, 1.0)
    assert Intervals(*box)[node] == (-np.inf, np.inf) and not Convexity(*box).holds(node)
    problem = vqep.define(objectives="ripple(x1)", lower=-1, upper=2)
    assert vqep.solve(problem, [1.0]).x == pytest.approx(0, abs=1e-6)
    assert vqep.prove(problem, [0]).verdict == "unknown"
    assert "convex" in str(vqep.audit(problem))


@pytest.mark.parametrize("edge", [1.0, 0.37, 2.3])
def test_branch_and_bound_does_not_trust_slopes_across_a_new_jump(registries, edge):
    class Step(Unary):
        name = "step"
        domain = REAL_LINE
        monotonicity = Monotonicity.INCREASING

        def value(self, t):
            return np.heaviside(t, 1.0)

        def slope(self, t, value):
            return graph.number(0)

    # Just past the edge the objective is below its value at 0, which its slopes alone would rule out.
    problem = vqep.define(objectives=f"x1^2 - {1.001 * edge**2}*step(x1 - {edge})", lower=-1, upper=3)
    certificate = vqep.certify(problem, [0])
    assert not certificate.holds
    assert edge <= certificate.witness[0] < 1.001 * edge
