import mpmath
import numpy as np
import pytest
import sympy
from geometries import GENERATORS, SPACES, N, X, sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spaces as sp

every_space = pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
every_generator = pytest.mark.parametrize("g", GENERATORS.values(), ids=GENERATORS)
entries = st.lists(st.just(0.0) | st.floats(1e-3, 10) | st.floats(-10, -1e-3), min_size=N, max_size=N)


@every_space
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(entries, st.sampled_from([1e-100, 1.0, 1e100]))
def test_duality_map_identities_and_inverse(space, unit, scale):
    x = scale * np.array(unit)
    J, norm = space.duality_map(x), space.norm(x)
    assert_allclose(norm, scale * space.norm(unit), rtol=1e-13)
    assert_allclose(space.pair(x, J), norm**2, rtol=1e-12)
    assert_allclose(space.dual_norm(J), norm, rtol=1e-12)
    assert_allclose(space.inverse_duality_map(J), x, rtol=1e-11)


@every_space
def test_the_zero_vector(space):
    zero = np.zeros(N)
    assert space.norm(zero) == space.dual_norm(zero) == sp.PowerNorm(space).distance(zero, zero) == 0
    assert not space.duality_map(zero).any() and not space.inverse_duality_map(zero).any()
    assert not sp.PowerNorm(space, 1.5).gradient(zero).any()


def exact_form(g):
    """The generator in sympy, written from its definition."""
    space, w = g.space, [sympy.Rational(float(v)) for v in g.space.weights]
    if isinstance(g, sp.SymbolicGenerator):
        (t, *others) = g.expression.free_symbols
        return g.expression if others else sum(wi * g.expression.subs(t, x) for wi, x in zip(w, X))
    if not isinstance(g, sp.PowerNorm):
        return sum(wi * sympy.log(x) * (x if isinstance(g, sp.Entropy) else -1) for wi, x in zip(w, X))
    p = sympy.Rational(space.p)
    if space.is_hilbert:
        gram = [[sympy.Rational(space.pair(a, b)) for a in np.eye(N)] for b in np.eye(N)]
        total = (sympy.Matrix([X]) * sympy.Matrix(gram) * sympy.Matrix(X))[0]
    else:
        total = sum(wi * (x**2) ** (p / 2) for wi, x in zip(w, X))
    return sympy.Rational(g.scale) * total ** (sympy.Rational(g.power) / p)


@every_generator
def test_value_gradient_and_distance_agree_with_sympy(g):
    random, form = np.random.default_rng(1), exact_form(g)
    exact = sympy.lambdify(X, [form, *(form.diff(x) for x in X)], "mpmath")
    for apart in (1, 1e-2, 1e-6, 1e-12):
        y = sample(g, random)
        x = y * (1 + apart * random.uniform(-0.9, 0.9, N))
        with mpmath.workdps(60):
            (gx, *_), (gy, *slopes) = exact(*map(mpmath.mpf, x)), exact(*map(mpmath.mpf, y))
            distance = gx - gy - sum(s * (mpmath.mpf(a) - b) for s, a, b in zip(slopes, x, y))
        assert_allclose(g.value(y), float(gy), rtol=1e-12)
        assert_allclose([g.space.pair(e, g.gradient(y)) for e in np.eye(N)], np.array(slopes, float), 1e-11)
        assert_allclose(g.distance(x, y), float(distance), rtol=1e-7)


@every_generator
def test_three_point_identity_and_inverse_gradient(g):
    random = np.random.default_rng(2)
    for _ in range(10):
        x, y, z = (sample(g, random) for _ in range(3))
        left = g.distance(x, y) + g.distance(y, z) - g.distance(x, z)
        assert_allclose(left, g.space.pair(x - y, g.gradient(z) - g.gradient(y)), rtol=1e-9, atol=1e-10)
        assert_allclose(g.inverse_gradient(g.gradient(x)), x, rtol=1e-9)


@pytest.mark.parametrize("rule, tol", [("trapezoid", 1e-4), ("gauss", 1e-13)])
def test_function_spaces_integrate(rule, tol):
    space = sp.FunctionLp((0, 2), 200, 3, rule)
    assert_allclose(space.norm(space.nodes), 4 ** (1 / 3), rtol=tol)


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: sp.SequenceLp(3, 1), "p must be greater than 1"),
        (lambda: sp.SequenceLp(3, np.inf), "finite"),
        (lambda: sp.Euclidean(0), "whole number"),
        (lambda: sp.Hilbert([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: sp.Hilbert([1, 0]), "not positive definite"),
        (lambda: sp.Hilbert([[1, 2], [0, 1]]), "symmetric"),
        (lambda: sp.L2((1, 0), 5), "left end"),
        (lambda: sp.L2((0, 1), 5, "gaus"), "Did you mean 'gauss'"),
        (lambda: sp.Euclidean(2).norm([1, 2, 3]), "3 entries"),
        (lambda: sp.Box([0, 2], [1, 1]), "coordinate 2"),
        (lambda: sp.Halfspace([1, np.nan], 1), "finite"),
        (lambda: sp.Ball(0, -1), "negative"),
        (lambda: sp.PowerNorm(sp.Euclidean(2), 1), "power"),
        (lambda: sp.Entropy(sp.Euclidean(2)).gradient([1, 0]), "outside the domain"),
        (lambda: sp.SymbolicGenerator(sp.Euclidean(2), "x1^2"), "sympy expression"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(sp.InputError, match=cause):
        build()
