import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spaces as sp
import vqep
from spaces.numerics.matrices import times, with_rank_one
from tests.support.geometries import GENERATORS, SPACES, N, Orlicz, T, X, sample

every_space = pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
every_generator = pytest.mark.parametrize("g", GENERATORS.values(), ids=GENERATORS)
entries = st.lists(st.just(0.0) | st.floats(1e-3, 10) | st.floats(-10, -1e-3), min_size=6, max_size=6)


@every_space
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(entries, st.sampled_from([1e-100, 1.0, 1e100]))
def test_duality_map_identities_and_inverse(space, unit, scale):
    x = scale * np.array(unit[: space.n])
    J, norm = space.duality_map(x), space.norm(x)
    assert_allclose(norm, scale * space.norm(unit[: space.n]), rtol=1e-13)
    assert_allclose(space.pair(x, J), norm**2, rtol=1e-12)
    assert_allclose(space.dual_norm(J), norm, rtol=1e-12)
    if isinstance(space, sp.Space):
        assert_allclose(space.inverse_duality_map(J), x, rtol=1e-11)
    else:  # Entries mix, and where a derivative or an eigenvalue is 0 a cube keeps half the digits of x.
        assert space.norm(space.inverse_duality_map(J) - x) <= 1e-7 * norm


@every_space
def test_the_zero_vector(space):
    zero = np.zeros(space.n)
    assert space.norm(zero) == space.dual_norm(zero) == sp.PowerNorm(space).distance(zero, zero) == 0
    assert not space.duality_map(zero).any() and not space.inverse_duality_map(zero).any()
    assert not sp.PowerNorm(space, 1.5).gradient(zero).any()


def parts_of(space, x):
    if not isinstance(space, sp.ProductSpace):
        return [(space, x)]
    return [(part, x[at]) for part, at in zip(space.parts, space.slices)]


def eigenvalues(space, x):
    places = space.shaped(np.arange(space.n)).astype(int)
    return mpmath.eigsy(mpmath.matrix([[x[i] for i in row] for row in places]), eigvals_only=True)


def squared_norm(space, x):
    """From the definition; in sympy, but for eigenvalues, which mpmath finds."""
    w = [sympy.Rational(float(v)) for v in space.weights]
    if isinstance(space, sp.ProductSpace):
        return sum(squared_norm(*part) for part in parts_of(space, x))
    if isinstance(space, Orlicz):
        square = sympy.Dummy(positive=True)
        return sympy.solve(square**2 - sympy.Symbol("a") * square - sympy.Symbol("b"), square)[1].subs(
            {name: sum(wi * v**k for wi, v in zip(w, x)) for name, k in (("a", 2), ("b", 4))}
        )
    if space.pairing.ndim == 2 or (space.is_hilbert and isinstance(space, sp.SymmetricMatrices)):
        gram = [[sympy.Rational(space.pair(a, b)) for a in np.eye(space.n)] for b in np.eye(space.n)]
        return (sympy.Matrix([x]) * sympy.Matrix(gram) * sympy.Matrix(x))[0]
    if isinstance(space, sp.Sobolev):
        w, x = [w[0]] * (space.n + 1), [(b - a) / w[0] for a, b in zip([0, *x], [*x, 0])]
    p = sympy.Rational(space.p)
    return sum(wi * (v**2) ** (p / 2) for wi, v in zip(w, x)) ** (2 / p)


SCALARS = {
    sp.Entropy: lambda g, t: t * sympy.log(t),
    sp.Burg: lambda g, t: -sympy.log(t),
    sp.FermiDirac: lambda g, t: t * sympy.log(t) + (1 - t) * sympy.log(1 - t),
    sp.Hellinger: lambda g, t: -sympy.sqrt(1 - t**2),
    sp.Tsallis: lambda g, t: (t ** sympy.Rational(g.q) - t) / (sympy.Rational(g.q) - 1),
    sp.SymbolicGenerator: lambda g, t: g.expression.subs(T, t),
}


def exact_form(g):
    """The generator and its partial derivatives, as one function of mpmath's numbers."""
    space, x = g.space, sympy.symbols(f"x1:{g.space.n + 1}")
    if isinstance(g, sp.VonNeumann | sp.LogDet) or (isinstance(space, sp.SymmetricMatrices) and space.p != 2):
        return spectral_form(g)
    if isinstance(g, sp.PowerNorm):
        form = sympy.Rational(g.scale) * squared_norm(space, x) ** (sympy.Rational(g.power) / 2)
    elif isinstance(g, sp.SymbolicGenerator) and T not in g.expression.free_symbols:
        form = g.expression
    else:
        form = sum(sympy.Rational(float(w)) * SCALARS[type(g)](g, v) for w, v in zip(space.weights, x))
    return sympy.lambdify(x, [form, *(form.diff(v) for v in x)], "mpmath", cse=True)


def spectral_form(g):
    def value(x):
        values = [v for part in parts_of(g.space, x) for v in eigenvalues(*part)]
        if isinstance(g, sp.PowerNorm):
            return sum(abs(v) ** g.space.p for v in values) ** (2 / mpmath.mpf(g.space.p)) / 2
        return sum(mpmath.log(v) * (v if isinstance(g, sp.VonNeumann) else -1) for v in values)

    def both(*x):
        moved = ([v + 1e-30 * (i == j) for j, v in enumerate(x)] for i in range(len(x)))
        return [here := value(x), *((value(point) - here) / 1e-30 for point in moved)]

    return both


@every_generator
def test_value_gradient_and_distance_agree_with_sympy(g):
    random, exact, n = np.random.default_rng(1), exact_form(g), g.space.n
    for apart in (1, 1e-2, 1e-6, 1e-12):
        y = sample(g, random)
        x = next(filter(g.inside, (y * (1 + apart * random.uniform(-0.9, 0.9, n)) for _ in range(999))))
        with mpmath.workdps(60):
            (gx, *_), (gy, *slopes) = exact(*map(mpmath.mpf, x)), exact(*map(mpmath.mpf, y))
            distance = gx - gy - sum(s * (mpmath.mpf(a) - b) for s, a, b in zip(slopes, x, y))
        assert_allclose(g.value(y), float(gy), rtol=1e-12)
        assert_allclose([g.space.pair(e, g.gradient(y)) for e in np.eye(n)], np.array(slopes, float), 1e-11)
        assert_allclose(g.distance(x, y), float(distance), rtol=1e-7)


@every_generator
def test_three_point_identity_and_inverse_gradient(g):
    random = np.random.default_rng(2)
    for _ in range(10):
        x, y, z = (sample(g, random) for _ in range(3))
        left = g.distance(x, y) + g.distance(y, z) - g.distance(x, z)
        assert_allclose(left, g.space.pair(x - y, g.gradient(z) - g.gradient(y)), rtol=1e-9, atol=1e-10)
        assert_allclose(g.inverse_gradient(g.gradient(x)), x, rtol=1e-9)


@every_generator
def test_the_curvature_is_the_derivative_of_the_gradient(g):
    x, d = sample(g, np.random.default_rng(3)), np.random.default_rng(4).normal(size=g.space.n)
    change = (g.partials(x + 1e-7 * d) - g.partials(x - 1e-7 * d)) / 2e-7
    assert_allclose(times(with_rank_one(*g.curvature(x)), d), change, atol=1e-6 * abs(change).max())


@every_generator
def test_fenchel_and_young(g):
    random = np.random.default_rng(5)
    for _ in range(4):
        x, y = sample(g, random), sample(g, random)
        xi = g.gradient(y)
        assert_allclose(g.value(y) + g.conjugate(xi), g.space.pair(y, xi), rtol=1e-10, atol=1e-10)
        assert_allclose(g.V(x, xi), g.distance(x, y), rtol=1e-8, atol=1e-9)


@every_generator
def test_the_resolvent_meets_its_definition_and_is_firmly_nonexpansive(g):
    random, space = np.random.default_rng(6), g.space
    root, skew = random.normal(size=(2, space.n, space.n))
    M, q = root @ root.T / 5 + skew - skew.T, random.normal(size=space.n)
    K = vqep.Spectraplex(3) if space.shape == (3, 3) else vqep.Box(g.center - 0.3, g.center + 0.3)
    problem = vqep.Problem(vqep.Operator(lambda x: space.from_partials(M @ x + q)), K, space=space)
    x, y = sample(g, random), sample(g, random)
    u, v = (vqep.resolvent(problem, point, 0.7, g) for point in (x, y))
    assert_allclose(g.prox(K, x, 0.7 * space.from_partials(M @ u + q)), u, atol=1e-6)
    if np.array_equal(u, v):  # Both lie in one corner of K, and both sides below would be 0.
        y = 10 * y
        v = vqep.resolvent(problem, y, 0.7, g)
    inner, outer = (space.pair(u - v, g.gradient(a) - g.gradient(b)) for a, b in ((u, v), (x, y)))
    assert 0 < inner <= outer + 1e-8


@every_generator
def test_the_modulus_of_total_convexity_is_below_every_sampled_distance(g):
    random, space = np.random.default_rng(7), g.space
    x, directions = sample(g, random), random.normal(size=(100, space.n))
    least = min(g.distance(x + 0.05 * d / space.norm(d), x) for d in directions)
    assert 0 < g.total_convexity(x, 0.05) <= least * (1 + 1e-9) < np.inf


def test_known_moduli_of_total_convexity():
    assert sp.PowerNorm(SPACES["gram"], 2, 3).total_convexity(np.ones(N), 2) == pytest.approx(12)
    assert sp.Entropy(sp.Euclidean(1)).total_convexity([2], 5) == pytest.approx(7 * np.log(3.5) - 5)
    assert sp.Entropy(sp.Euclidean(3)).total_convexity([1, 9, 2], 1) == pytest.approx(10 * np.log(10 / 9) - 1)
    assert sp.PowerNorm(SPACES["l3"], 3, 1).total_convexity(np.zeros(N), 2) == pytest.approx(8)
    assert sp.FermiDirac(sp.Euclidean(2)).total_convexity([0.5, 0.5], 1) == np.inf


def test_a_conjugate_is_infinite_beyond_the_range_of_the_gradient():
    plane = sp.Euclidean(2)
    for g in (sp.Burg(plane), sp.Tsallis(plane, 0.5), sp.SymbolicGenerator(plane, 1 / T)):
        assert g.conjugate([-1, 3]) == np.inf
        with pytest.raises(sp.InputError, match="not a gradient"):
            g.inverse_gradient([-1, 3])
    assert sp.Tsallis(plane, 2).conjugate([-5, 3]) == pytest.approx(4)


@pytest.mark.parametrize(
    ("expression", "inverse"),
    [
        (T * sympy.log(T) + (1 - T) * sympy.log(1 - T), lambda u: 1 / (1 + np.exp(-u))),
        (-sympy.log(T - 100) - sympy.log(101 - T), lambda u: 100.5 + u / (4 + 2 * np.hypot(2, u))),
        (-sympy.sqrt(1 - X[0] ** 2 - X[1] ** 2 - X[2] ** 2), lambda u: u / np.sqrt(1 + u @ u)),
    ],
)
def test_a_symbolic_generator_on_a_bounded_domain(expression, inverse):
    for xi in np.array([[0.0, 0, 0], [1, -2, 0.1], [-25, 20, 3]]):
        found = sp.SymbolicGenerator(sp.Euclidean(3), expression).inverse_gradient(xi)
        assert_allclose(found, inverse(xi), rtol=1e-9, atol=1e-14)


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
        (lambda: sp.Space(np.array([1.0, -1]), 3), "weights of a space must all be positive"),
        (lambda: Orlicz(2, [1, 0]), "weights of a space must all be positive"),
        (lambda: sp.L2([(0, 1), (0, 1)], (3, 4, 5)), "one for each of the 2 intervals"),
        (lambda: sp.L2([(0, 1), (0, 1)], (3, 4)).norm(np.ones((4, 3))), r"has shape \(4, 3\)"),
        (lambda: sp.SymmetricMatrices(2).norm([[1, 2], [0, 1]]), "must be a symmetric matrix"),
        (lambda: sp.ProductSpace(sp.Euclidean(2), 3), "Part 2"),
        (lambda: sp.VonNeumann(sp.Euclidean(3)), "needs vqep.SymmetricMatrices"),
        (lambda: sp.LogDet(sp.SymmetricMatrices(2)).gradient([1, 2, 1]), "positive definite"),
        (lambda: sp.Hellinger(sp.Euclidean(2)).gradient([0, 1]), r"must lie in \(-1, 1\)"),
        (lambda: sp.Tsallis(sp.Euclidean(2), 1), "Entropy"),
        (lambda: sp.Entropy(sp.Euclidean(2)).project(sp.Box(0, 1), [1, 2], "rihgt"), "Did you mean 'right'"),
        (lambda: sp.SymbolicGenerator(sp.Euclidean(2), "x1^2"), "sympy expression"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(sp.InputError, match=cause):
        build()
