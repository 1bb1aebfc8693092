"""The papers' methods, and one projection, against the same work with every subproblem given to cvxpy."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

import vqep
from benchmarks.timing import COLUMNS, measure, row
from spaces.numerics.matrices import to_dense
from spaces.sets.functions import Maximum, Quadratic, terms_of
from vqep.methods import SEML, LinesearchProjection

__all__ = ["COLUMNS", "rows"]


class Replay(vqep.Operations):
    """Gives each subproblem to cvxpy too, but goes on from the answer in the log, which a first run fills.

    These methods amplify an error of 1e-8 until two runs part ways, and would then do different work.
    """

    def __init__(self, problem: vqep.Problem, log: list[Any], models: dict[Any, Any]) -> None:
        super().__init__(problem, vqep.PowerNorm(problem.space), problem.cone.center)
        self.log, self.answers, self.models, self.gaps = log, iter(log[:]), models, list[float]()

    def minimise(self, convex_set: Any, x: Any, function: Any, slope: Any = None, name: Any = None) -> Any:
        if (ours := next(self.answers, None)) is None:
            try:
                ours = super().minimise(convex_set, x, function, slope, name)
            except vqep.Error as error:
                ours = error
            self.log.append(ours)
        else:
            theirs = self.by_cvxpy(convex_set, x, function, np.zeros(x.size) if slope is None else slope)
            if isinstance(ours, vqep.Error):
                self.gaps.append(0.0 if theirs is None else np.inf)
            else:
                self.gaps.append(np.inf if theirs is None else float(np.abs(theirs - ours).max()))
        if isinstance(ours, vqep.Error):
            raise ours
        return ours

    def by_cvxpy(self, convex_set: Any, x: Any, function: Any, slope: Any) -> Any:
        """The minimiser, or None. A shape of subproblem that comes often is compiled once."""
        region, H = convex_set.region(self.space), np.eye(x.size)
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
            data |= {f"{key} R": _root(to_dense(h.Q)), f"{key} c": h.partials(x), f"{key} r": h.value(x)}
        shape = tuple((key, np.shape(value)) for key, value in data.items())
        seen = self.models["seen", shape] = self.models.get(("seen", shape), 0) + 1
        if seen == 3:
            given = {key: cp.Parameter(np.shape(value)) for key, value in data.items()}
            self.models[shape] = (*_model(given, list(curved)), given)
        model, step, given = self.models.get(shape) or (*_model(data, list(curved)), {})
        for key, parameter in given.items():
            parameter.value = data[key]
        try:  # With a warm start, Clarabel fails on a quarter of the electricity market's subproblems.
            model.solve(cp.CLARABEL, warm_start=False, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        except cp.SolverError:
            return None
        return None if step.value is None else x + step.value


def _root(Q):
    """R with R' R = Q, for a positive semidefinite Q."""
    values, vectors = np.linalg.eigh(Q)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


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
    """From each listed start, until our run is certified or has made `most` updates; cvxpy makes as many.

    The error of both sides is the median gap between their answers to the same subproblem.
    """
    problem, starts = vqep.catalog.get(name), vqep.catalog.starts(name)
    gaps: list[float] = []

    def ours(problem: vqep.Problem) -> list[int]:
        return [vqep.solve(problem, x0, method, max_iter=most).iterations for x0 in starts]

    def theirs() -> None:
        models: dict[Any, Any] = {}
        gaps.clear()
        for x0, count, log in zip(starts, counts, logs):
            ops = Replay(problem, log, models)
            list(islice((x for x in method.iterates(ops, x0) if not isinstance(x, vqep.Trial)), count))
            gaps.extend(ops.gaps)

    counts, logs = ours(problem), [list[Any]() for _ in starts]
    theirs()
    other = measure("on cvxpy", lambda: theirs, lambda _: float(np.median(gaps)))
    other.name += f"; {np.mean(np.array(gaps) < 1e-5):.0%} of {len(gaps)} answers within 1e-5"
    work = f"`{method.name}` on {name}, {sum(counts)} updates"
    return row(
        work,
        measure("vqep", lambda: partial(ours, vqep.catalog.get(name)), lambda _: other.error),
        other,
        target,
    )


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
