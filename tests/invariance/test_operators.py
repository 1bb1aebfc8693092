"""A verdict is about the problem, not about its units, the order of its parts, or the way it is typed."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import vqep

SEEDS = range(12)


@dataclass
class Planted:
    """M x + q + cubic * x^3 over A y <= b within bounds, with its only solution and points that are none."""

    M: np.ndarray
    q: np.ndarray
    cubic: np.ndarray
    A: np.ndarray
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    solution: np.ndarray
    others: np.ndarray
    tol: float = 1e-6

    def rescaled(self, units, rows):
        """In the variable units * x. The tolerance is the same distance along the longest unit."""
        return Planted(
            self.M / np.outer(units, units), self.q / units, self.cubic / units**4,
            rows[:, None] * self.A / units, rows * self.b, units * self.lower, units * self.upper,
            units * self.solution, units * self.others, self.tol * units.max(),
        )  # fmt: skip

    def reordered(self, columns, rows):
        moved = {
            name: getattr(self, name)[..., columns]
            for name in ("q", "cubic", "lower", "upper", "solution", "others")
        }
        return replace(
            self, M=self.M[columns][:, columns], A=self.A[rows][:, columns], b=self.b[rows], **moved
        )

    def problem(self, form="objects"):
        M, q, cubic, A, b, box = self.M, self.q, self.cubic, self.A, self.b, vqep.Box(self.lower, self.upper)
        if form == "formulas":
            parameters = {"M": M, "q": q, "c": cubic, "A": A, "b": b}
            keys = {"constraints": "A@y <= b", "lower": self.lower, "upper": self.upper}
            return vqep.define(operator="M@x + q + c*x^3", parameters=parameters, **keys)
        f = vqep.Operator(lambda x: M @ x + q + cubic * x**3) if cubic.any() else vqep.AffineOperator(M, q)
        if form == "cvxpy":
            return vqep.Problem(
                f, vqep.CvxpySet(lambda y: [A @ y <= b, y >= self.lower, y <= self.upper], q.size)
            )
        return vqep.Problem(f, vqep.Polyhedron(A, b) & box)

    def assert_verdicts(self, form="objects", solve=True):
        problem = self.problem(form)
        assert vqep.certify(problem, self.solution, self.tol).holds
        assert len(self.others) > 0
        assert not any(vqep.certify(problem, x, self.tol).holds for x in self.others)
        if solve:
            result = vqep.solve(problem, tol=self.tol)
            assert result.solved and np.linalg.norm(result.x - self.solution) <= 10 * self.tol


def draw(seed):
    random = np.random.default_rng(seed)
    n, k = random.integers(2, 7), random.integers(1, 6)
    x, A, S = random.normal(size=n), random.normal(size=(k, n)), random.normal(size=(n, n))
    M, cubic = 0.3 * np.eye(n) + S @ S.T / n + S - S.T, random.random(n) * (seed % 2)
    active, held = (random.random(k) < 0.6) & (np.arange(k) < n - 1), np.arange(n) == random.integers(2 * n)
    multipliers = active * random.choice([0, 1, 3], k)  # A zero makes the solution degenerate.
    q = held - M @ x - cubic * x**3 - multipliers @ A
    lower, upper, b = x - 2.0 * ~held, x + 3, A @ x + ~active
    K, project = vqep.Polyhedron(A, b) & vqep.Box(lower, upper), vqep.PowerNorm(vqep.Euclidean(n)).project
    others = [x + size * random.normal(size=n) for size in (1, 1e-2)]
    others += [project(K, y) for y in others]
    return Planted(
        M, q, cubic, A, b, lower, upper, x, np.array([y for y in others if abs(y - x).min() > 1e-4])
    ), random


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e3, 1e6])
def test_all_variables_and_each_row_rescaled(seed, unit):
    planted, random = draw(seed)
    planted.rescaled(unit + 0 * planted.q, 10.0 ** random.uniform(-6, 6, planted.b.size)).assert_verdicts()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", ["objects", "formulas"])
def test_each_variable_in_its_own_unit(seed, form):
    planted, random = draw(seed)
    units = random.permutation(np.geomspace(1e-3, 1e3, planted.q.size))
    planted.rescaled(units, 10.0 ** random.uniform(-6, 6, planted.b.size)).assert_verdicts(form)


@pytest.mark.parametrize("seed", SEEDS)
def test_variables_permuted_and_rows_repeated(seed):
    planted, random = draw(seed)
    k = planted.b.size
    rows = random.permutation(np.r_[:k, random.integers(k, size=3 * k)])
    planted.reordered(random.permutation(planted.q.size), rows).assert_verdicts()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", ["objects", "formulas", "cvxpy"])
def test_the_form_of_the_statement(seed, form):
    draw(seed)[0].assert_verdicts(form, solve=form != "cvxpy" or seed < 3)


@pytest.mark.parametrize("seed", SEEDS)
def test_criteria_rescaled_permuted_and_repeated(seed):
    random = np.random.default_rng(seed)
    centres, shares = random.normal(size=(3, 4)), random.dirichlet(np.ones(3))
    on, normal = shares @ centres, np.linalg.svd(centres[1:] - centres[0])[2][-1]
    order = random.permutation(np.r_[:3, random.integers(3, size=2)])
    criteria = [
        vqep.AffineOperator(s * np.eye(4), -s * c)
        for s, c in zip(10.0 ** random.uniform(-3, 3, 5), centres[order])
    ]
    problem = vqep.Problem(criteria)
    assert vqep.certify(problem, on).holds and vqep.certify(problem, centres[0]).holds
    assert not vqep.certify(problem, on + 1e-4 * normal).holds
