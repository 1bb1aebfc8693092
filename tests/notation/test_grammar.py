"""The grammar of formulas, read exactly and in floating point."""

import time

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Abs, Max, Min, Rational, sqrt

from spaces.numerics.errors import InputError
from vqep.expressions import limits, rewriting
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.atoms.inert import rebuilt
from vqep.expressions.program import Program
from vqep.model.exact.expressions import parse_condition, parse_expression, symbols, to_sympy
from vqep.notation.reading import read
from vqep.notation.scope import Scope

X, Y = symbols("x", 3), symbols("y", 3)
x1, x2, x3 = X
y1, y2, y3 = Y
NAMES = {name: sympy.Symbol(name, real=True) for name in ["a", "lambda", "gamma", "beta", "α", *"EINSQ"]}
a = NAMES["a"]


def node_of(text):
    return read(text, Scope(3), "the test")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(6)/2", sqrt(6) / 2),
        ("-140/193", Rational(-140, 193)),
        ("0.1 + .2 + 1e-3", Rational(301, 1000)),
        ("0.12345678901234567890123", Rational(12345678901234567890123, 10**23)),
        ("-x1^2", -(x1**2)),
        ("2^3^2", 512),
        ("x1**-2", x1**-2),
        ("x1 - x2 - x3", x1 - x2 - x3),
        ("x1/x2/x3", x1 / (x2 * x3)),
        ("x1/2*x2", x1 * x2 / 2),
        ("2x1 + 3(x2 + 1)(x3 - 1)", 2 * x1 + 3 * (x2 + 1) * (x3 - 1)),
        ("ax1x2^2 + a(x3 + 1)", a * x1 * x2**2 + a * (x3 + 1)),
        ("x₁² − 2×x_2 · x_{3}⁻¹", x1**2 - 2 * x2 / x3),
        ("𝑥1\u00a0+ √2 x2^{10}", x1 + sqrt(2) * x2**10),
        ("ln(x1) + arctan(x2) + π + e", sympy.log(x1) + sympy.atan(x2) + sympy.pi + sympy.E),
        ("λ + alpha*γ", NAMES["lambda"] + NAMES["α"] * NAMES["gamma"]),
        ("E*I + N*S + Q*beta", sum(NAMES[u] * NAMES[v] for u, v in ["EI", "NS", ("Q", "beta")])),
        ("max{x1, x2, 0} - min(y)", Max(x1, x2, 0) - Min(*Y)),
        ("2|x1 - 1| + ‖y‖²", 2 * Abs(x1 - 1) + y1**2 + y2**2 + y3**2),
        ("⟨x, y⟩ - sum(x*y) + prod(x)", x1 * x2 * x3),
        ("norm(x, 1) + norm(y, inf)", sum(map(Abs, X)) + Max(*map(Abs, Y))),
        ("x[2] + sum(y[2:3]) + sum(x[:1])", x2 + y2 + y3 + x1),
        ("dot([x1^2, -x[2:]], [1, 2, 3])", x1**2 - 2 * x2 - 3 * x3),
        ("([[1, 2, 0], [0, a, 1]] @ x)[2]", a * x2 + x3),
        ("([[1, 2], [3, 4]].T @ x[:2])[1] + x'@y - x@y", x1 + 3 * x2),
        ("½‖x‖₂² + ‖y‖_1", (x1**2 + x2**2 + x3**2) / 2 + sum(map(Abs, Y))),
        ("||y||_∞ + log_2(x1)", Max(*map(Abs, Y)) + sympy.log(x1) / sympy.log(2)),
        ("2[x1 + 1][x2 - 1]", 2 * (x1 + 1) * (x2 - 1)),
        ("2πaNx_1x_{2} + sum(xy)", 2 * sympy.pi * a * NAMES["N"] * x1 * x2 + sympy.Matrix(X).dot(Y)),
    ],
)
def test_formula_means(text, expected):
    assert parse_expression(text, NAMES, 3) == rebuilt(sympy.S(expected))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x0 + 1", "counting starts at 1"),
        ("x1 + y4", "column 6.*counting starts at 1 and ends at 3"),
        ("x1 + * 2", "column 6.*found '\\*'"),
        ("(x1 + 2", "Expected '\\)', but found the end"),
        ("", "found the end"),
        ("1,5*x1", "written with a point"),
        ("2 3", "found '3'"),
        ("1/2x1", "ambiguous"),
        ("x(1)", r"x\[1\]"),
        ("sqr(x1)", "Did you mean 'sqrt'"),
        ("lamda*x1", "Did you mean 'lambda'"),
        ("sin x1", "is a function"),
        ("dot(x)", "takes 2 arguments"),
        ("sum(x + [1, 2])", "length 3 with a vector of length 2"),
        ("sum([[1, 2], [3, 4]] * x)", "by @"),
        ("norm(x, 0.5)", "from 1 to inf"),
        ("x", "Expected a number"),
        ("x1 <= 2", "not a relation"),
        ("1/0", "divides by 0"),
        ("sqrt(-1)", "not a real number"),
        ("1½", "'½' has no meaning"),
        ("2ⁿ", "'ⁿ' has no meaning"),
        (r"\binom{4}{2}", r"LaTeX command \\binom"),
        ("__import__('os')", "found '_'"),
        ("x1^2₁", "before any exponent"),
        ("1 ½", "'½' has no meaning"),
        ("sum(x·y)", "ambiguous"),
        ("2E-1", "E is a parameter"),
        ("f(x) = x1", "right side alone"),
        ("∑ x_i", r"Write sum\("),
        ("sum(x_i)", "whole vectors"),
        ("<x, y>", r"dot\(u, v\)"),
        ("|x1||x2|", "where bars meet"),
        ("sum(x xᵀ y)", "must multiply a vector"),
        ("sum((xᵀ)y)", "must multiply a vector"),
        ("(1 + a)^T", "T needs a value"),
        ("x1.real", "'.' has no meaning"),
    ],
)
def test_fault_is_named(text, words):
    with pytest.raises(InputError, match=words):
        parse_expression(text, NAMES, 3)


@pytest.mark.parametrize(
    "text",
    [
        "9^9^9^9",
        "(" * 10_000 + "1" + ")" * 10_000,
        "x1" + "^x1" * 10_000,
        "x1" + "*x1" * 10_000,
        "√" * 10_000 + "2",
        "1+" * limits.FORMULA_LENGTH + "1",
        "1e999999999",
        "1e-999999999",
        "9" * 5000,
        "x" + "9" * 5000,
        "((0.5^1000)^1000)^1000",
        "((2*x1)^1000)^1000",
        "12^0.123456789123",
        "exp(-1e12*log(2))",
        "+".join(f"1/{k}^100" for k in range(2, 900)),
    ],
    ids=lambda text: text[:16],
)
def test_limits_refuse_quickly(text):
    start = time.process_time()
    with pytest.raises(InputError) as caught:
        parse_expression(text, {}, 3)
    assert time.process_time() - start < 2
    assert len(str(caught.value)) < 400


def test_conditions_may_be_strict_and_chained():
    assert parse_condition("0 < a ≤ 1", NAMES) == [sympy.Lt(0, a), sympy.Le(a, 1)]
    with pytest.raises(InputError, match="Expected a relation"):
        parse_condition("a + 1", NAMES)


PIECES = "x y x1 y2 x0 a 0 1 2 .5 1e9 inf + - * / ^ @ ( ) [ ] , : ' | ‖ ⟨ ⟩ ² ₁ _ ½ · ^T √ <= "
PIECES += "max( norm( J( dot( log( sum("


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.lists(st.sampled_from(PIECES.split()), max_size=9).map("".join), st.text(max_size=9)))
def test_any_text_gives_an_expression_or_an_input_error(text):
    try:
        assert isinstance(parse_expression(text, NAMES, 3), sympy.Expr)
    except InputError as error:
        assert str(error).startswith("In the formula")


SMOOTH = [
    "x1*y1^3 - y2/(1 + x2*y3) + y1^y2 + 2^y3",
    "exp(y1*y2) + log(y3) + sin(y1)*cos(y2) + tan(y3) + sqrt(y1 + x1)",
    "asin(y1) + acos(y2) + atan(y3) + sinh(y1) + cosh(y2) + tanh(y3) + asinh(y1) + acosh(1 + y2) + atanh(y3)",
    "norm(y - 2*x, 3)*sum(exp(y)*y1) + norm(y)",
    "dot([[1, 2, 3], [4, 5, 6]] @ y^2, [y3, x1*y1]) + sum([y[2:]^3, y1*y2]^2) + prod(y[:2])",
    "max(y1^2, y2*y3, x1) + sum(min(y^2, x)) + abs(y1 - y2)^3",
]


def smooth_piece(expression, point):
    """The expression with each kink replaced by the branch that is active at the point."""
    expression = expression.replace(Abs, lambda u: u * sympy.sign(u.subs(point)))
    expression = expression.replace(Max, lambda *args: max(args, key=lambda u: u.subs(point)))
    return expression.replace(Min, lambda *args: min(args, key=lambda u: u.subs(point)))


@pytest.mark.parametrize("text", SMOOTH)
def test_values_and_derivatives_agree_with_sympy(text):
    x, y = np.array([0.2, 0.9, 0.1]), np.array([0.7, 0.3, 0.6])
    point = dict(zip(X + Y, [*x, *y]))
    node = node_of(text)
    exact = smooth_piece(to_sympy(node)[0], point)
    slopes = sympy.Matrix([exact.diff(t) for t in Y])
    value, slope = Program(node, gradient(node, "y", 3))(x, y)
    assert value == pytest.approx(float(exact.xreplace(point)))
    assert slope == pytest.approx(np.array(slopes.xreplace(point), dtype=float).ravel())
    for name, variables in [("x", X), ("y", Y)]:
        expected = np.array(slopes.jacobian(variables).xreplace(point), dtype=float)
        assert Jacobian(gradient(node, "y", 3), name, 3)(x, y) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["norm(y)", "norm(y, 1.5)^2", "sqrt(y1^2 + y2^2)", "sum(abs(y)^1.5)", "max(y)", "norm(y, inf)"]
)
def test_a_kink_gives_a_subgradient(text):
    node, zero = node_of(text), np.zeros(3)
    slope = gradient(node, "y", 3)
    assert not np.isnan(Jacobian(slope, "y", 3)(zero, zero)).any()
    (subgradient,) = Program(slope)(zero, zero)
    for y in np.random.default_rng(0).normal(size=(20, 3)):
        assert Program(node)(zero, y)[0] >= subgradient @ y


def test_entropy_is_defined_at_zero_and_nothing_is_made_up_outside_a_domain():
    entropy = Program(node_of("sum(y*log(y))"))
    assert entropy(None, np.array([0.0, 1.0, 1.0])) == [0]
    assert np.isnan(entropy(None, np.array([-1.0, 0.0, 1.0]))[0])


@pytest.mark.parametrize(
    ("text", "lower", "convex"),
    [
        ("y1^2 + y1*y2 + y2^2 - x1^3", -1, True),
        ("y1^2 + 3*y1*y2 + y2^2", -1, False),
        ("1e12*y1^2 - 1e-12*y2^2", -1, False),
        ("(x1^2 + x2)*norm(y)^2", 0, True),
        ("(x1^2 + x2)*norm(y)^2", -1, False),
        ("y1^3 + 1/y2 - log(y3) + sum(y*log(y))", 0, True),
        ("-y1*3*(y1 + x2)^-0.9 - x1*y2/(y2 + 1)", 0, True),
        ("-y1*(y1 + x2)^-1.5", 0, False),
        ("-y1/(y1 + y2)", 0, False),
        ("-y1/(y1 - 1/2)", 1, False),
        ("y1^3", -1, False),
        ("1/y1", -1, False),
        ("exp(norm(y, 3)) + max(abs(y1), y2^2) + sqrt(y1^2 + 2*y2^2 + 1)", -1, True),
        ("sqrt(y1^2 - y2^2)", -1, False),
        ("abs(y1^2 - 1/4)", -1, False),
        ("-abs(y1)", -1, False),
    ],
)
def test_convexity_is_established_only_where_it_holds(text, lower, convex):
    assert Convexity(np.full(3, float(lower)), np.full(3, 2.0)).holds(node_of(text)) == convex


def random_formula(random, depth):
    if not depth:
        return random.choice(["y1", "y2", "x1", "y1", "2", "(-1)", "0.5", "(y1 - y2)"])
    forms = (
        "({}+{}) ({}-{}) ({}*{}) ({}/{}) max({},{}) min({},{}) norm([{},{}]) abs({}) exp({}) log({}) (-{})"
    )
    forms += " sqrt({}) ({}^2) ({}^3) ({}^-1) ({}^-2) ({}^1.5) (2^{}) cosh({})"
    return random.choice(forms.split()).format(
        *(random_formula(random, random.integers(depth)) for _ in "ab")
    )


def test_bounds_and_convexity_of_random_formulas_survive_sampling():
    random, established = np.random.default_rng(0), 0
    bounded = curved = 0
    for _ in range(400):
        text = random_formula(random, 3)
        try:
            node = node_of(text)
        except InputError:
            continue
        lower = random.choice([-2.0, 0.0, 0.5], 3)
        upper = lower + 2
        (low, high), value = Intervals(lower, upper)[node], Program(node)
        signs = [sign for sign in (1, -1) if Convexity(lower, upper).holds(node, sign)]
        established += len(signs) == 1
        for x, u, v in random.uniform(lower, upper, (8, 3, 3)):
            a, middle, b = values = [value(x, y)[0] for y in (u, (u + v) / 2, v)]
            if np.isfinite(values).all():
                slack = 1e-9 * (1 + abs(a) + abs(b))
                assert low - slack <= a <= high + slack, text
                assert all(sign * (middle - a / 2 - b / 2) <= slack for sign in signs), text
                bounded += 1
                curved += len(signs) == 1
    assert established > 80
    assert bounded > 2000 and curved > 500


def test_a_substituted_vector_keeps_its_structure():
    swapped = rewriting.substitute(node_of("x1*x2 + x3^3"), "x", node_of("[y1, x[2:]]"))
    assert to_sympy(swapped) == (y1 * x2 + x3**3,)
    assert swapped.degree.y == 1
