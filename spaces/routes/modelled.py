"""Terms and constraints written in cvxpy, compiled once for each shape of program."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from spaces.arrays import Array, Matrix
from spaces.errors import EmptySetError, InputError, SubproblemError
from spaces.functions import CvxpyFunction
from spaces.matrices import is_dense, largest, to_dense
from spaces.region import Region
from spaces.routes.conic import CLARABEL_TOLERANCES, root_of
from spaces.routes.program import Program, Solution, Solver


def _constraints(builders: Iterable[Callable[[Any], Iterable[Any]]], y: Any) -> list[Any]:
    import cvxpy

    constraints = []
    for build in builders:
        try:
            built = build(y)
            constraints += [built] if isinstance(built, cvxpy.Constraint) else list(built)
        except Exception as error:
            raise InputError(f"The constraints of a CvxpySet raised {error!r}.") from error
    for constraint in constraints:
        if not isinstance(constraint, cvxpy.Constraint) or not constraint.is_dcp():
            raise InputError(f"{constraint} is not a cvxpy constraint that is convex by cvxpy's rules.")
    return constraints


def cvxpy_violation(region: Region, y: Array) -> float:
    """The largest excess of the region's cvxpy constraints at y."""
    import cvxpy

    point = cvxpy.Variable(y.size, value=y)
    constraints = _constraints(region.cvxpy, point)
    if all(
        len(constraint.variables()) <= 1 and constraint.args[0].value is not None
        for constraint in constraints
    ):
        return max((float(np.max(constraint.violation())) for constraint in constraints), default=0.0)
    nearest = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(point - y, "inf")), constraints)
    return float(nearest.solve(cvxpy.CLARABEL))  # There are auxiliary variables to choose.


def cvxpy_model(program: Program, solve: Solver) -> Solution | None:
    """A quadratic with cvxpy terms, over a polyhedron with cvxpy constraints."""
    H, region, x = program.geometry.metric, program.region, program.anchor
    builds = [term.build for _, term in program.terms if isinstance(term, CvxpyFunction)]
    if H is None or region.functions or len(builds) < len(program.terms):
        return None
    unit = float(np.median(H if H.ndim == 1 else H.diagonal()))
    with suppress(EmptySetError, SubproblemError):
        return _solved(program, H, builds, unit)
    # From a far anchor the objective is huge, which the solver can take for an empty set.
    far = max(1.0, largest(x), largest(program.slope) / unit)
    return _solved(program, H, builds, unit * far**1.5)


def _solved(program: Program, H: Matrix, builds: list[Any], unit: float) -> Solution:
    """With the objective divided by `unit`."""
    import cvxpy

    region, x = program.region, program.anchor
    data = {"x": x, "slope": program.slope / unit, "w": np.array([w / unit for w, _ in program.terms])}
    data["root"] = np.sqrt(H / unit) if H.ndim == 1 else to_dense(root_of(H / unit))
    data |= {"A": region.A, "b": region.b, "E": region.E, "d": region.d}
    bounded = {name: np.isfinite(getattr(region, name) + 0 * x) for name in ("lower", "upper")}
    data |= {name: np.broadcast_to(getattr(region, name), x.size)[at] for name, at in bounded.items()}
    data = {name: value for name, value in data.items() if 0 not in value.shape}
    reusable = all(is_dense(value) and value.size <= 10**4 for value in data.values())
    shapes = [(name, value.shape) for name, value in data.items()]
    key = (builds, region.cvxpy, shapes, [at.tobytes() for at in bounded.values()])
    models = program.memory.setdefault("cvxpy", [])
    model = next((model for known, model in models if known == key), None)
    if model is None:
        seen = reusable and any(known[:3] == key[:3] for known in program.memory.get("cvxpy seen", []))
        program.memory["cvxpy seen"] = [key, *program.memory.get("cvxpy seen", [])[:7]]
        given = (
            {name: cvxpy.Parameter(v.shape, nonneg=name == "w") for name, v in data.items()} if seen else data
        )
        model = (*_build(given, builds, region, bounded), given if seen else {})
        models[:] = [(key, model), *models[:7]] if seen else models
    problem, y, rows, parameters = model
    for name, parameter in parameters.items():
        parameter.value = data[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The status is read below.
        try:
            problem.solve(cvxpy.CLARABEL, **CLARABEL_TOLERANCES)
        except cvxpy.SolverError:
            try:
                problem.solve(cvxpy.CLARABEL, warm_start=False)  # A warm start would keep the tolerances.
            except cvxpy.SolverError as error:
                raise SubproblemError(f"cvxpy failed: {error}") from None
    if problem.status == cvxpy.INFEASIBLE:
        raise EmptySetError("its cvxpy constraints are inconsistent")
    if problem.status not in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
        raise SubproblemError(f"cvxpy ended with the status {problem.status}")
    return Solution(region.clip(np.array(y.value)), region.b if rows is None else unit * rows.dual_value)


def _build(
    given: dict[str, Any], builds: list[Any], region: Region, bounded: dict[str, Any]
) -> tuple[Any, ...]:
    import cvxpy

    y, step, root = cvxpy.Variable(region.size), cvxpy.Variable(region.size), given["root"]
    objective = cvxpy.sum_squares(cvxpy.multiply(root, step) if root.ndim == 1 else root @ step) / 2
    objective += given["slope"] @ step + sum(given["w"][i] * cvxpy.sum(b(y)) for i, b in enumerate(builds))
    constraints = [y == given["x"] + step, *_constraints(region.cvxpy, y)]
    rows = given["A"] @ y <= given["b"] if "b" in given else None
    constraints += [] if rows is None else [rows]
    constraints += [given["E"] @ y == given["d"]] if "d" in given else []
    constraints += [y[bounded["lower"]] >= given["lower"]] if "lower" in given else []
    constraints += [y[bounded["upper"]] <= given["upper"]] if "upper" in given else []
    return cvxpy.Problem(cvxpy.Minimize(objective), constraints), y, rows
