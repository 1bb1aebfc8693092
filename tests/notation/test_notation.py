"""Functions, integrals, indices and LaTeX, against closed forms and plain numpy."""

import re
import time

import numpy as np
import pytest
import sympy
from numpy import cos, e, exp, pi, sin, sqrt

import vqep
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import to_dense
from vqep.expressions import graph, indexing, limits
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.program import Program
from vqep.model.definition.formulation import formulate
from vqep.model.definition.points import fresh_scope
from vqep.model.exact.expressions import symbols, to_sympy
from vqep.notation.reading import read, read_relation
from vqep.verification.proofs.search.floats import Floats


def names_of(space, **parameters):
    return formulate({"operator": "x", "space": space, "parameters": parameters}).scope


def check(text, names, x, expected, tolerance):
    """The value; the same value from the formula's LaTeX; and the derivative against a difference."""
    scope = fresh_scope(names)
    node = read(text, scope, "the test")
    value = Program(node)
    assert np.shape(value(x)[0]) == np.shape(expected)
    assert value(x)[0] == pytest.approx(expected, abs=tolerance)
    back = read(f"${scope.readings[text]}$", fresh_scope(names), "its LaTeX")
    assert Program(back)(x)[0] == pytest.approx(value(x)[0], abs=1e-9)
    step = 1e-7 * x * cos(np.arange(x.size) / 9)
    slopes = to_dense(Jacobian(indexing.join([node]), "x", x.size)(x, x))
    assert slopes @ step == pytest.approx((value(x + step)[0] - value(x - step)[0]) / 2, abs=1e-10)


OF_T_SQUARED = {
    "x(t) - g(t)": lambda t: t**2 - 1 - t,
    "x(0) + x(1/3) + g(1)": lambda t: 1 / 9 + 2,
    "x(1 - t) + x(t/2)": lambda t: (1 - t) ** 2 + t**2 / 4,
    "x(1 - x) + t(1 - t) + x½": lambda t: t**2 * (1.5 - t**2) + t * (1 - t),
    "H(x) + G(t, 2*t)": lambda t: t**2 * (2 - t**2) + 2 * t * (1 - t),
    "integral(x(s), s, 0, t)": lambda t: t**3 / 3,
    "integral(x(s), s, t, 1)": lambda t: (1 - t**3) / 3,
    "integral(x(s), s, 1/2, t)": lambda t: (t**3 - 1 / 8) / 3,
    "integral(x(s), s, t/2, t)": lambda t: 7 * t**3 / 24,
    "integral(x, t, 0.1234, 0.7777)": lambda t: (0.7777**3 - 0.1234**3) / 3,
    "integral((t - s)^2*x(s), s, 0, t)": lambda t: t**5 / 30,
    "integral(K(t, s)*x(s), s, 0, t)": lambda t: 2 * exp(t) - t**2 - 2 * t - 2,
    "integral(sin(t - s)*x(s), s, 0, t)": lambda t: t**2 - 2 + 2 * cos(t),
    "integral((t - s)^1.5*x(s), s, 0, t)": lambda t: 16 / 315 * t**4.5,
    "integral(x(t - s)*x(s), s, 0, t)": lambda t: t**5 / 30,
    "integral(min(t, s)*x(s), s, 0, 1)": lambda t: t / 3 - t**4 / 12,
    "integral(integral(x(r), r, 0, s), s, 0, t)": lambda t: t**4 / 12,
    "integral(integral(x(s), s, 0, t)^2)": lambda t: 1 / 63,
    "integral(2ts e^(t+s)*x(s), s, 0, 1)/e": lambda t: 2 * t * exp(t) * (6 - 2 * e) / e,
    "diff(x) + x'(t) + diff(x)(1)": lambda t: 4 * t + 2,
    "integral(diff(x)^2 + x^2) + norm(diff(x))^2": lambda t: 8 / 3 + 1 / 5,
    "integral(s*x'(s), s, 0, t)": lambda t: 2 * t**3 / 3,
    r"$\displaystyle x(t) - \int_0^1 \frac{ts}{\sqrt{e^2-1}} x(s)\,\mathrm{d}s$.": lambda t: (
        t**2 - t / 4 / sqrt(e**2 - 1)
    ),
    r"(Ax)(t) = \max\{0, x(t)\}, \quad \forall t \in [0,1].": lambda t: t**2,
    r"(Au)(s) := \int_{0}^{s} u(t)\, dt,": lambda t: t**3 / 3,
    r"\int \limits _{0}^{t}{{x}{\left( s\right) }{\rm d}s}": lambda t: t**3 / 3,
    r"\int_0^1 \frac{x(s)\,ds}{1+s}": lambda t: np.log(2) - 1 / 2,
    r"\int_0^1 x^2(t)\,dt + \left|\left|x\right|\right|^2 + \|x\|_{L^2}^2": lambda t: 3 / 5,
    r"\int_0^1\int_0^1 ts\,x(t)x(s)\,ds\,dt": lambda t: 1 / 16,
    r"\sin \pi t + \sin^2 t - \cos 2x(t)": lambda t: sin(pi * t) + sin(t) ** 2 - cos(2 * t**2),
    r"\frac{dx}{dt} + \dot{x}(t) + \frac{d}{dt}x(t)": lambda t: 6 * t,
    r"\sum_{j=1}^3 \int_0^1 t^j x(t) dt": lambda t: 1 / 4 + 1 / 5 + 1 / 6,
    r"\int_0^1 \begin{cases} s(1-t), & s \le t,\\ t(1-s), & \text{otherwise}\end{cases} x(s) ds": lambda t: (
        (t - t**4) / 12
    ),
    r"\begin{aligned} F(x)(t) &= t \cdot x(t) \\ &\quad + \langle x, t\rangle \end{aligned}": lambda t: (
        t**3 + 1 / 4
    ),
}
FUNCTIONS = {"g": "1 + t", "K(t, s)": "exp(t - s)", "H(u)": "u(t)*u(1) + u(1 - u)", "G(t, s)": "s(1 - t)"}
TRAPEZOID, GAUSS = (names_of(vqep.L2((0, 1), 101, rule), **FUNCTIONS) for rule in ("trapezoid", "gauss"))


@pytest.mark.parametrize("text", OF_T_SQUARED)
def test_calculus_agrees_with_closed_forms(text):
    for names in (TRAPEZOID, GAUSS):
        t = names.space.nodes
        check(text, names, t**2, OF_T_SQUARED[text](t), 5e-4)


@pytest.mark.parametrize(
    "kernel", ["1", "(t - s)^2", "exp(-40*(t - s))", "cos(t - s)", "2^(t + s)*t/(1 + s)"]
)
def test_a_separable_kernel_needs_no_matrix(kernel):
    n = 3001
    space = vqep.L2((0, 1), n)
    node = read(f"integral({kernel}*x(s), s, 0, t)", names_of(space), "the test")
    assert max(np.prod(part.shape) for part in graph.ordered([node])) == n
    t, x = space.nodes, cos(5 * space.nodes)
    function = sympy.lambdify(sympy.symbols("t s"), sympy.sympify(kernel))
    for i in (1, 1234, n - 1):
        expected = np.trapezoid(function(t[i], t[: i + 1]) * x[: i + 1], t[: i + 1])
        assert Program(node)(x)[0][i] == pytest.approx(expected, abs=1e-13)


def test_sobolev_derivatives_live_on_the_cells():
    space = vqep.Sobolev((0, 1), 19, 3)
    names, x = names_of(space), sin(pi * space.nodes) + space.nodes
    check("integral(abs(diff(x))^3)", names, x, space.norm(x) ** 3, 1e-9)
    check(r"\int_0^1 |x'(t)|^3 dt + x(0) + x(1)", names, x, space.norm(x) ** 3, 1e-9)
    check("-diff(abs(diff(x))*diff(x))", names, x, space.duality_map(x) * space.norm(x), 1e-9)
    check("diff(x, 2)", names, x, np.diff(np.r_[0, x, 0], 2) * 400, 1e-9)
    check("integral(1 + x)", names, x, 1 + x.sum() / 20, 1e-12)


def test_calculus_on_a_rectangle():
    space = vqep.L2([(0, 1), (0, 2)], (21, 25))
    names, (a, b) = names_of(space), space.nodes.T
    for text, expected in {
        "x(t1, t2) + x(t1, 1) + x(0.5, 1)": a**2 * (b + 1) + 1 / 4,
        r"\frac{\partial x}{\partial t_1}": 2 * a * b,
        "diff(x, t1, 2) + diff(x, t2, 2)": 2 * b,
        "integral((diff(x, t1)^2 + diff(x, t2)^2)/2)": 16 / 9 + 1 / 5,
        "integral(x(s1, t2), s1, 0, t1)": a**3 * b / 3,
        r"\int_0^2\int_0^1 x\,dt_1\,dt_2": 2 / 3,
    }.items():
        check(text, names, a**2 * b, expected, 5e-3)


K, X, A = np.arange(1, 7), np.random.default_rng(0).random(6) + 0.1, np.random.default_rng(1).random((6, 6))
BEFORE, AFTER, C, B = np.r_[0, X[:-1]], np.r_[X[1:], 0], K + 0.5, A[:3]
SEQUENCES = names_of(vqep.Euclidean(6), c=C, A=A, B=B, b=[1, 2, 3], m=3, alpha=0.5)
OF_X = {
    "x[k-1] + x[k]/k + x[n+1-k]": BEFORE + X / K + X[::-1],
    "sum(c[i]*x[i]^2, i, 1, n)": C @ X**2,
    "prod(x[i], i, 2, m) + sum(x[i], i, 3, 2)": X[1] * X[2],
    "sum(x[j], j, 1, k) + prod(x[j], j, 1, k)": np.cumsum(X) + np.cumprod(X),
    "sum(sum(A[i, j]*x[i]*x[j], j, 1, i), i, 1, n)": X @ np.tril(A) @ X,
    "sum(abs(x[i] - x[j]) for i in 1..n for j in i+1..n)": abs(X[:, None] - X).sum() / 2,
    "sum(norm(x[i:i+1]), i, 1, n - 1)": np.hypot(X[1:], X[:-1]).sum(),
    "sum(x[j], j, max(k - 1, 1), min(k + 1, n))": BEFORE + X + AFTER,
    "[x[2*i] for i in 1..n/2]": X[1::2],
    "max(x[i]/i, i, 1, n)": (X / K).max(),
    "(-1)^k*x/2^k - (1, 0, 0, ...)": (-0.5) ** K * X - (K == 1),
    r"F(x) = (x_1^2, x_2^2/2, \dots, x_n^2/n) + (1/i)_{i=1}^\infty": (X**2 + 1) / K,
    r"F_i(x) = \begin{cases} 2x_1, & i=1,\\ x_{i-1}, & i = 2,\dots,n-1,\\ 0, & i=n\end{cases}": (
        np.r_[2 * X[0], X[:4], 0]
    ),
    r"\max \left\{ {0, x_1} \right\}": X[0],
    "∑_{i=1}^n x_i²": X @ X,
    "F_i(x) = x_{i-1}^2 + x_ix_{i+1}": BEFORE**2 + X * AFTER,
    r"F_i(x)=\sum_{j=1, j\neq i}^n x_j + c_i, \quad i=1,2,\ldots,n": X.sum() - X + C,
    r"\sum\limits_{i=1}^{\infty}\frac{x^2_i}{2^i} + 1": X**2 @ 0.5**K + 1,
    r"\sum_{k \le j \le n} x_j": np.cumsum(X[::-1])[::-1],
    r"\sum_{i,j=1}^n A_{ij}x_ix_j + \sum_{1\le i<j\le n} x_ix_j": X @ (A + np.tri(6, k=-1)) @ X,
    r"\sum_i (B_i^T x - b_i)^2 - \left\| Bx-b \right\|_1": sum((B @ X - K[:3]) ** 2 - abs(B @ X - K[:3])),
    r"\frac12 x^\top A x + \alpha\langle c, x\rangle": (X @ A @ X + C @ X) / 2,
    r"\underset{1\le i\le n}{\max}|x_i| \prod_{i=1}^{3}(1+x_i)": X.max() * (1 + X[:3]).prod(),
    r"\begin{pmatrix} 1 & 2 \\ 3 & 4\end{pmatrix}\begin{pmatrix}x_1\\x_2\end{pmatrix} + (1, -1)^T": (
        np.array([[1, 2], [3, 4]]) @ X[:2] + [1, -1]
    ),
    r"\begin{bmatrix}1&2\end{bmatrix}\begin{bmatrix}x_1\\x_2\\ \end{bmatrix}": X[0] + 2 * X[1],
    r"F(u)=\left(\begin{array}{c} \sin u_1 \\ -u_2\end{array}\right).": np.r_[sin(X[0]), -X[1]],
    r"\sqrt[3]{x_1} + \log_3 x_2 + x_1\left[1-x_2\right]": (
        X[0] ** (1 / 3) + np.log(X[1]) / np.log(3) + X[0] * (1 - X[1])
    ),
    "-(x1 + x2)/3*-x3 + sum(x*x@A) + 1e-3": (X[0] + X[1]) / 3 * X[2] + (X * X @ A).sum() + 1e-3,
}


@pytest.mark.parametrize("text", OF_X)
def test_indices_agree_with_numpy(text):
    check(text, SEQUENCES, X, OF_X[text], 1e-12)


def test_a_power_of_k_may_leave_floating_point_in_a_denominator():
    assert vqep.define(operator="x", n=2000, x0="1/2^k").x0[[0, 9, -1]].tolist() == [0.5, 2**-10, 0]


PLAIN = names_of(vqep.Euclidean(2), f=2, q=[1, 2], A=[[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("text", "names", "words"),
    [
        ("x - [1 -2]", PLAIN, r"\[a, -b\] for two entries, or \[a - b\]"),
        ("[x1 x2]", PLAIN, r"\[a, b\] for two entries, or \[a \* b\]"),
        ("f(x)", PLAIN, r"f\*\(x\) for the product, or define the function"),
        ("q[k](x[k])", PLAIN, "for the product, or define the function"),
        ("x(k)", PLAIN, r"for the product, or x\[k\]"),
        ("A(x)^2", PLAIN, r"\(A@x\)\^p, or A@\(x\^p\)"),
        ("x*(1,5)", PLAIN, "1.5, .* or 1, 5"),
        ("[1,5, 2,5]", PLAIN, "1.5, .* or 1, 5"),
        ("sin^2 x", PLAIN, r"sin\(x\)\^2 .* or sin\(sin\(x\)\)"),
        ("sin^-1(x)", PLAIN, r"1/sin\(x\), or the inverse"),
        ("x^-1x2", PLAIN, r"x\^\(-1\*x2\), or x\^\(-1\)\*x2"),
        ("e^2x", PLAIN, r"e\^\(2\*x\), or e\^\(2\)\*x"),
        ("x^1/2", PLAIN, "for the root"),
        (r"\sin x_1 x_2", PLAIN, r"\\sin\(a b\), or \\sin\(a\) b"),
        (r"2\frac12 x", PLAIN, r"2 \+ 1/2, or 2\*1/2"),
        ("$x^12$", PLAIN, "one character"),
        (r"\sum_{k=1}^n x_k + x_k", PLAIN, "A k after the sum"),
        (r"\sum_{k=1}^\infty 2^{-k}", PLAIN, "ends at n"),
        (r"\sum_{i=1,3,\dots,n} x_i", PLAIN, "steps of 1"),
        (r"\max x_1 + x_2", PLAIN, "negate it"),
        ("(1, 1/2, 1/3, ...)", PLAIN, "general term"),
        ("(1, 1/3, ..., 1/n)", PLAIN, "does not give the entries"),
        ("Ax = q", PLAIN, "not a relation"),
        ("x[k + 1/2]", PLAIN, "whole number"),
        ("sum(x[i+1], i, 1, n)", PLAIN, "no entry 3"),
        ("diff(x)", PLAIN, "needs a function space"),
        (r"\farc{1}{2}", PLAIN, r"\\farc is not known. Did you mean '\\frac'"),
        ("\frac{1}{2}", PLAIN, r"\\frac into a control character.*single quotes"),
        ("x - \theta", PLAIN, r"\\theta into a control character"),
        (r"x \text{ is small}", PLAIN, "no part of a formula"),
        ("x'x", TRAPEZOID, "for the derivative, or x@v"),
        ("x^2(1 - t)", TRAPEZOID, "for the value at u, or"),
        ("x(1 - g)", TRAPEZOID, "for the product, or .* composition"),
        ("x(t - 1)", TRAPEZOID, r"at -1, outside the interval \[0, 1\]"),
        ("integral(t*s*x, s, 0, 1)", TRAPEZOID, r"x\(s\), or x\(t\)"),
        ("integral(x(s), s, 0, 2)", TRAPEZOID, "outside the interval"),
        ("integral(x(s)/sqrt(t - s), s, 0, t)", TRAPEZOID, "at one of the nodes"),
        (r"\int_0^t x(s)", TRAPEZOID, "ends with its differential"),
        (r"\int_0^1 dt\, x(t)", TRAPEZOID, "after the integrand"),
        (r"\begin{cases} x & t < 1/2 \end{cases}", TRAPEZOID, "none of the cases"),
        (r"\begin{cases} x & x > 0 \\ 0 & \text{else} \end{cases}", TRAPEZOID, "max, min, abs"),
    ],
    ids=lambda value: ascii(value)[:24] if isinstance(value, str) else "",
)
def test_two_readings_or_a_fault_are_named(text, names, words):
    with pytest.raises(InputError, match=words):
        read(text, fresh_scope(names), "the test")


@pytest.mark.parametrize(
    "text",
    [
        "sum(x[1], i, 1, 10^12)",
        "sum(sum(abs(x[i] - x[j]), j, 1, n), i, 1, n)",
        "sum(sum(sum(sin(i*j*l*x1), l, 1, 1000), j, 1, 1000), i, 1, 1000)",
        "sum(norm(x - i), i, 1, n)",
        "prod(x[i], i, 1, n)",
        "sum([x[i]*j for i in 1..n for j in 1..n])",
        r"\frac" * 9000,
    ],
    ids=range(7),
)
def test_huge_ranges_are_refused_quickly(text):
    start = time.process_time()
    with pytest.raises(InputError, match="limit|more than"):
        vqep.define(objectives=text, n=10**6)
    assert time.process_time() - start < 2


@pytest.mark.parametrize(
    ("text", "convex"),
    [
        ("log(sum(exp(y)))", True),
        ("log(2*exp(y1^2) + exp(y2 - y3) + 1)", True),
        ("log(exp(y1) - exp(y2) + 99)", False),
        ("log(1 + exp(-y1^2))", False),
        ("sum(abs(y)^3)^(1/3)", True),
        ("sum(abs(y)^3)^(1/4)", False),
        ("(y1^2 + abs(y2)^3)^(1/2)", False),
        ("sqrt(y1^2 + y1*y2 + y2^2 + 1)", True),
        ("sqrt(y1^2 + y1*y2 + y2^2 - 1)", False),
        ("sum(y^2) + sum(sin(y))", True),
        ("y1^2 + sin(y1) + y2^2 + cos(y2)", True),
        ("y1^2 + sin(y2)", False),
        ("y1^2 + 3*sin(y1)", False),
        ("1/y1^2", False),
    ],
)
def test_convexity_has_the_rules_of_the_audit(text, convex):
    node = read(text, names_of(vqep.Euclidean(3)), "the test")
    assert Convexity(np.full(3, -2.0), np.full(3, 2.0)).holds(node) == convex


def random_formula(random, depth, indices, times):
    """`times` are the variables of integration, or None for a sequence."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    if not depth:
        leaves = [form.format(i) for i in indices for form in ("x[{}]", "{}", "A[k, {}]", "x[k - {}]")]
        leaves += ["a", "x[k - 1]", "x[n + 1 - k]", "k"]
        if times is not None:
            leaves = [form.format(s) for s in times for form in ("x({})", "x'({})", "x(t*{})", "exp(t - {})")]
            leaves += ["a", "x(t)", "t", "x(0.3)"]
        return pick(*leaves)
    if random.random() < 0.4:
        if times is None:
            i, ends = "ijl"[len(indices)], ["1", "n", "k", "2", *indices]
            body = random_formula(random, depth - 1, [*indices, i], None)
            return f"{pick('sum', 'sum', 'prod')}({body}, {i}, {pick(*ends)}, {pick(*ends)})"
        s, ends = "sru"[len(times)], ["0", "1", "t", "0.4", "1 - t", *times]
        body = random_formula(random, depth - 1, [], [*times, s])
        return f"integral({body}, {s}, {pick(*ends)}, {pick(*ends)})"
    form = pick("({} - {})", "{}*{}", "{}/(2 + ({})^2)", "sin({} + {})", "({})^2")
    return form.format(*(random_formula(random, depth - 1, indices, times) for _ in "ab"))


SMALL = [names_of(space, a=1.5, A=A[:4, :4]) for space in (vqep.Euclidean(4), vqep.L2((0, 1), 4))]


def test_random_formulas_have_one_value_in_every_form():
    random, x = np.random.default_rng(0), X[:4]
    compared_exactly = 0
    for trial in range(120):
        names = SMALL[trial % 2]
        text = random_formula(random, 3 - trial % 3, [], [] if trial % 2 else None)
        node = read(text, fresh_scope(names), text)
        (value,) = Program(node)(x)
        check(text, names, x, value, 0)
        low, high = Intervals(x - 0.1, x + 0.1)[node]
        assert np.all((low <= value + 1e-9) & (value <= high + 1e-9)), text
        if len(text) < 50:
            exact = Floats(to_sympy(node), [*symbols("x", 4), sympy.Symbol("a", real=True)])
            assert exact(np.r_[x, 1.5]) == pytest.approx(np.ravel(value)), text
            compared_exactly += 1
    assert compared_exactly > 50


@pytest.mark.parametrize(
    "form",
    [
        "(#)",
        "sum(#, i, 1, 1)",
        "max(#, i, 1, 1)",
        "prod(# for i in 1..1)",
        r"\prod_{i=1}^1 #",
        r"\frac{#}{1}",
    ],
)
def test_nesting_ends_at_its_limit_and_not_at_that_of_python(form):
    def nested(depth):
        text = "x_1"
        for level in range(depth):
            text = re.sub(r"\bi\b", f"i_{{{level}}}", form).replace("#", text)
        return read(text, fresh_scope(PLAIN), "the test")

    # A fraction is two brackets deep.
    depth = limits.NESTING // 2 if "frac" in form else limits.NESTING
    assert np.ravel(Program(nested(depth))(np.array([3.0, 4.0]))[0]).tolist() == [3]
    with pytest.raises(InputError, match="more than 50 deep"):
        nested(depth + 1)


PIECES = r"""x y x_1 x_i i k n t s 0 1 2 + - / ^ _ { } ( ) [ ] , = \le < \in \dots ' | \| \left \right \frac
\sum \int ds \quad \\ & \sin \max \sqrt \forall \langle \begin{pmatrix} \end{pmatrix} \begin{cases} \ne \infty
\{ \} : ^+ ^T A \dot d \partial for in \mathrm $ ."""


def test_damaged_text_gives_a_formula_or_an_input_error():
    random, pieces, refused = np.random.default_rng(0), PIECES.split(), 0
    texts = [*OF_X, *OF_T_SQUARED, r"C = \{x \in \mathbb{R}^n_+ : x_i \le 1, \quad i = 1, \dots, n\}"]
    for trial in range(1500):
        parts = re.findall(r"\\[a-z]+|[a-z]{3,}|.", text := texts[trial % len(texts)])
        at = random.integers(len(parts))
        parts[at : at + random.integers(3)] = [f" {random.choice(pieces)} "] * random.integers(2)
        try:
            reader = read_relation if text[0] == "C" else read
            with np.errstate(all="ignore"):
                reader(
                    "".join(parts), fresh_scope(SMALL[1] if text in OF_T_SQUARED else SEQUENCES), "the test"
                )
        except InputError as error:
            refused += 1
            assert str(error).startswith("In the test") and len(str(error)) < 600
    assert 750 < refused < 1500


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (r"\left(x_{1}^(2)\right)", 9),
        (r"\frac12 x_2²", 12.5),
        (r"\sum_i x_i^(1 + 2)", 152),
        (r"\frac{x_1^(x_2)}{3}", 81),
    ],
)
def test_a_subscript_stays_before_an_exponent_in_brackets(text, value):
    problem = vqep.define(objectives=text, n=2, lower=0)
    assert problem.value([0, 1e-9], [3, 5]) == pytest.approx([value])
