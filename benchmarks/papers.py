"""The papers' methods, and one projection, against the same work with every subproblem given to cvxpy."""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

import vqep
from benchmarks.timing import COLUMNS, measure, row
from spaces.functions import Maximum, Quadratic, terms_of
from spaces.matrices import to_dense
from spaces.routes.conic import root_of
from vqep.methods import SEML, LinesearchProjection

__all__ = ["COLUMNS", "rows"]


class OnCvxpy(vqep.Operations):
    """Euclidean subproblems in cvxpy. A shape of subproblem that comes a second time is compiled once."""

    def __init__(self, problem: vqep.Problem, models: dict[Any, Any]) -> None:
        super().__init__(problem, vqep.PowerNorm(problem.space), problem.cone.center)
        self.models, self.seen = models, set[Any]()

    def minimise(self, convex_set: Any, x: Any, function: Any, slope: Any = None, name: Any = None) -> Any:
        region, H, slope = convex_set.region(self.space), np.eye(x.size), np.zeros(x.size)
        data: dict[str, Any] = {"lower": region.lower - x, "upper": region.upper - x}
        curved = {f"wall{i}": h for i, h in enumerate(region.functions)}
        for i, (w, term) in enumerate(terms_of(function) if function else ()):
            if isinstance(term, Maximum):
                curved |= {f"piece{i}.{j}": _times(w, piece) for j, piece in enumerate(term.parts)}
            else:
                H, slope = H + (0 if term.Q is None else w * to_dense(term.Q)), slope + w * term.partials(x)
        data |= {"root": np.linalg.cholesky(H).T, "slope": slope}
        data |= {"A": region.A, "b": region.b - region.A @ x} if region.b.size else {}
        for key, h in curved.items():
            data |= {f"{key} R": to_dense(root_of(h.Q)), f"{key} c": h.partials(x), f"{key} r": h.value(x)}
        shape = tuple((key, np.shape(value)) for key, value in data.items())
        if shape not in self.models and shape in self.seen and region.b.size <= 5:
            given = {key: cp.Parameter(np.shape(value)) for key, value in data.items()}
            self.models[shape] = (*_model(given, list(curved)), given)
        self.seen.add(shape)
        model, step, given = self.models.get(shape) or (*_model(data, list(curved)), {})
        for key, parameter in given.items():
            parameter.value = data[key]
        try:
            model.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        except cp.SolverError as error:
            raise vqep.SubproblemError(str(error)) from None
        if step.value is None:
            raise vqep.EmptySetError(model.status)
        return x + step.value


def _times(w: float, piece: Any) -> Quadratic:
    return Quadratic(w * piece.Q, w * piece.c, w * piece.r, piece.center)


def _model(data: dict[str, Any], curved: list[str]) -> tuple[Any, Any]:
    d = cp.Variable(data["slope"].shape)
    objective = cp.sum_squares(data["root"] @ d) / 2 + data["slope"] @ d
    constraints = [
        d >= data["lower"],
        d <= data["upper"],
        *([data["A"] @ d <= data["b"]] if "A" in data else []),
    ]
    maxima: dict[str, list[Any]] = {}
    for key in curved:
        value = cp.sum_squares(data[f"{key} R"] @ d) / 2 + data[f"{key} c"] @ d + data[f"{key} r"]
        if key.startswith("wall"):
            constraints.append(value <= 0)
        else:
            maxima.setdefault(key.split(".")[0], []).append(value)
    objective += sum(cp.maximum(*pieces) for pieces in maxima.values())
    return cp.Problem(cp.Minimize(objective), constraints), d


def method_row(name: str, method: vqep.Method, most: int, target: float) -> list[str]:
    """From each listed start, until our run is certified or has made `most` updates; cvxpy makes as many."""
    problem, starts = vqep.catalog.get(name), vqep.catalog.starts(name)

    def ours() -> Any:
        return [
            vqep.solve(problem, x0, method, max_iter=most, keep_iterates=True).history.iterates
            for x0 in starts
        ]

    def theirs() -> Any:
        paths = []
        for x0, path in zip(starts, reference):
            updates = (
                x for x in method.iterates(OnCvxpy(problem, models), x0) if not isinstance(x, vqep.Trial)
            )
            paths.append(np.array([x0, *islice(updates, len(path) - 1)]))
        return paths

    def apart(paths: Any) -> float:
        return max(float(np.abs(path - other)[:11].max()) for path, other in zip(paths, reference))

    reference, models = ours(), dict[Any, Any]()
    work = f"`{method.name}` on {name}, {sum(len(path) - 1 for path in reference)} updates"
    return row(work, measure("vqep", lambda: ours, apart), measure("on cvxpy", lambda: theirs, apart), target)


def projection_row(n: int = 10**4) -> list[str]:
    """The error is the residual of the projection's optimality conditions, from the formula of J."""
    x, a = np.random.default_rng(0).normal(size=(2, n))
    b = a @ x - 0.1 * n

    def J(v: Any) -> Any:
        return v * np.abs(v) / np.linalg.norm(v, 3)

    def ours() -> Any:
        generator, halfspace = vqep.PowerNorm(vqep.SequenceLp(n, 3)), vqep.Halfspace(a, b)
        return lambda: generator.project(halfspace, x)

    def theirs() -> Any:
        y = cp.Variable(n)
        model = cp.Problem(cp.Minimize(cp.pnorm(y, 3) ** 2 / 2 - J(x) @ y), [a @ y <= b])
        return lambda: (model.solve(cp.CLARABEL), y.value)[1]

    def error(y: Any) -> float:
        pull = J(x) - J(y)
        return max(abs(a @ y - b) / np.linalg.norm(a), np.abs(pull - max(pull @ a, 0) / (a @ a) * a).max())

    work = f"projection on a half-space, l^3, n = {n}"
    return row(work, measure("vqep", ours, error), measure("cvxpy", theirs, error), 300, 1e-10)


def rows() -> Iterator[list[str]]:
    """One row for each piece of work."""
    warnings.filterwarnings("ignore", "Solution may be inaccurate|.*approximated with SOC")
    yield method_row("electricity-market", LinesearchProjection(), 300, 15)
    yield method_row("seml-4.4", SEML(), 10_000, 5)
    yield method_row("seml-4.5", SEML(), 10_000, 5)
    yield projection_row()
