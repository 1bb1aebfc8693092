"""How far calls run past a time limit, on problems with single steps that would take far longer."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter, sleep

import cvxpy
import numpy as np
from scipy import sparse

import vqep

COLUMNS = ["work", "outcome", "time under a limit of 1 s"]
LIMIT = 1.0
Call = Callable[..., object]


def _monotone(n: int, rng: np.random.Generator) -> np.ndarray:
    """A dense skew matrix, plus a small multiple of the identity."""
    A = rng.normal(size=(n, n)) / n**0.5
    return A - A.T + 0.05 * np.eye(n)


def _projection(onto: vqep.ConvexSet, n: int, rng: np.random.Generator) -> Call:
    """The solve that projects a random point on the set."""
    point = rng.normal(size=n)
    problem = vqep.Problem(vqep.Operator(lambda x: x - point), onto, space=vqep.Euclidean(n))
    return partial(vqep.solve, problem)


def _dense(rng: np.random.Generator) -> Call:
    f = vqep.AffineOperator(_monotone(5000, rng), rng.normal(size=5000))
    return partial(vqep.solve, vqep.Problem(f, vqep.Box(-50, 50)))


def _dense_certificate(rng: np.random.Generator) -> Call:
    f = vqep.AffineOperator(_monotone(5000, rng), np.zeros(5000))
    return partial(vqep.certify, vqep.Problem(f, vqep.Box(-50, 50)), np.full(5000, 1e-10))


def _obstacle(rng: np.random.Generator) -> Call:
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(45, 45))
    cube = sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line))
    return partial(vqep.solve, vqep.Problem(vqep.AffineOperator(cube, -np.ones(45**3)), vqep.Box(0, 30)))


def _random_graph(rng: np.random.Generator) -> Call:
    n = 15_000
    A = sparse.csr_array((rng.normal(size=4 * n), tuple(rng.integers(n, size=(2, 4 * n)))), shape=(n, n))
    f = vqep.AffineOperator(A - A.T + sparse.eye_array(n), rng.normal(size=n))
    return partial(vqep.solve, vqep.Problem(f, vqep.Box(-99, 99)))


def _dense_rows(rng: np.random.Generator) -> Call:
    return _projection(vqep.Polyhedron(rng.normal(size=(1500, 3000)), rng.uniform(size=1500)), 3000, rng)


def _many_cones(rng: np.random.Generator) -> Call:
    return _projection(
        vqep.CvxpySet(lambda y: [cvxpy.norm(y[i : i + 3]) <= 1 for i in range(1500)]), 1502, rng
    )


def _semidefinite(rng: np.random.Generator) -> Call:
    return _projection(vqep.CvxpySet(lambda y: [cvxpy.reshape(y, (90, 90), order="C") >> 0]), 90**2, rng)


def _schatten_ball(rng: np.random.Generator) -> Call:
    space = vqep.SymmetricMatrices(100, 3)
    A = rng.normal(size=(100, 100))
    problem = vqep.Problem(vqep.Operator(lambda x: space.shaped(x) - A - A.T), vqep.Ball(0, 1), space=space)
    return partial(vqep.solve, problem)


def _slow_callable(rng: np.random.Generator) -> Call:
    def operator(x: np.ndarray) -> np.ndarray:
        sleep(0.2)
        return x**3 - 2

    return partial(
        vqep.solve, vqep.Problem(vqep.Operator(operator), vqep.Box(0, 3), space=vqep.Euclidean(30))
    )


def _front(m: int, rng: np.random.Generator) -> Call:
    problem = vqep.define(objectives=[f"x{i + 1}" for i in range(m)], constraints="norm(x - 1) <= 1")
    return partial(vqep.pareto_front, problem, 1000)


def _enumeration(rng: np.random.Generator) -> Call:
    f = vqep.AffineOperator(rng.normal(size=(14, 14)), rng.normal(size=14))
    return partial(vqep.solution_set, vqep.Problem(f, vqep.Box(0, 1)))


CASES: dict[str, Callable[[np.random.Generator], Call]] = {
    "`solve`, dense affine, n = 5,000": _dense,
    "`certify`, the same": _dense_certificate,
    "`solve`, obstacle in 3D, 45 a side": _obstacle,
    "`solve`, sparse on a random graph, n = 15,000": _random_graph,
    "`solve`, 1,500 dense rows, n = 3,000": _dense_rows,
    "`solve`, 1,500 cvxpy constraints": _many_cones,
    "`solve`, a cvxpy matrix inequality of order 90": _semidefinite,
    "`solve`, a Schatten 3-ball of order 100": _schatten_ball,
    "`solve`, a callable that takes 0.2 s": _slow_callable,
    "`pareto_front`, 7 objectives": partial(_front, 7),
    "`pareto_front`, 12 objectives": partial(_front, 12),
    "`solution_set`, affine, n = 14": _enumeration,
}


def _outcome(found: object) -> str:
    """A few words on what a call returned."""
    if isinstance(found, vqep.Result):
        return found.status.value
    if isinstance(found, vqep.SolutionSet):
        return f"{len(found)} points"
    if isinstance(found, vqep.Certificate) and found.holds:
        return "holds"
    return "not certified"


def rows() -> Iterator[list[str]]:
    """One call for each case, timed on the wall clock. Stating the problem is not counted."""
    for name, build in CASES.items():
        call = build(np.random.default_rng(0))
        began = perf_counter()
        found = call(time_limit=LIMIT)
        yield [name, _outcome(found), f"{perf_counter() - began:.2f} s"]
