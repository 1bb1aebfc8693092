"""Any smooth convex data: a sequence of quadratic models, each solved by one of the exact routes."""

from dataclasses import replace

import numpy as np

from spaces.arrays import Array, Matrix
from spaces.clock import watch_clock
from spaces.differences import attempt
from spaces.errors import SubproblemError
from spaces.functions import CvxpyFunction, Function, Maximum, Quadratic, Smooth
from spaces.geometry import Metric
from spaces.matrices import add, definite_solver, is_dense, largest, row_lengths, times, to_dense
from spaces.region import Region
from spaces.routes.program import Program, Solution, Solver, Terms, has_kinks, labelled, total

_DENSE = 300


def is_smooth_piecewise(term: Function) -> bool:
    """Whether the term is smooth, written in cvxpy, or the maximum of finitely many smooth functions."""
    if isinstance(term, Maximum):
        return term.best is None and not any(map(has_kinks, term.parts))
    return isinstance(term, CvxpyFunction) or not has_kinks(term)


def _is_opaque(program: Program) -> bool:
    """Whether second derivatives come from differences, which are dear, and may hide a kink or noise."""
    return any(isinstance(f, Smooth) and not f.has_hessian for f in program.leaves)


def _applies(program: Program) -> bool:
    terms, constraints = [term for _, term in program.terms], program.region.functions
    if not all(map(is_smooth_piecewise, terms)) or any(map(has_kinks, constraints)):
        return False
    if program.anchor.size > _DENSE and _is_opaque(program):
        return False
    leaves = program.leaves
    curved = (f for f in leaves if not f.parts and not isinstance(f, CvxpyFunction))
    return program.geometry.metric is None or any(
        not isinstance(f, Quadratic) or f.Q is not None for f in curved
    )


def from_anchor(program: Program, solve: Solver) -> Solution | None:
    """Newton's method from the program's guess."""
    if not _applies(program):
        return None
    guess = program.region.clip(program.anchor if program.start is None else program.start)
    return _iterate(
        program, solve, _defined(program, guess if program.geometry.inside(guess) else program.anchor)
    )


def _defined(program: Program, guess: Array) -> Array:
    """The guess; or, where a constraint such as 1/y or log y is undefined at it, a point off the bounds."""
    region = program.region
    if not region.functions or replace(region, cvxpy=()).violation(guess) < np.inf:
        return guess
    margin = 0.1 * np.minimum(region.upper - region.lower, max(largest(guess), 1.0))
    others = (np.clip(y, region.lower + margin, region.upper - margin) for y in (guess, np.abs(guess) + 0.1))
    return next((y for y in others if region.violation(y) < np.inf), guess)


def from_scipy(program: Program, solve: Solver) -> Solution | None:
    """Newton's method from the answer of scipy's SLSQP, which goes further but is less exact."""
    region, x = program.region, program.anchor
    if x.size > _DENSE or region.cvxpy or program.geometry.positive or not _applies(program):
        return None
    from scipy.optimize import minimize

    A, E = to_dense(region.A), to_dense(region.E)
    constraints = [
        {"type": "ineq", "fun": lambda y, h=h: -h.value(y), "jac": lambda y, h=h: -h.partials(y)}
        for h in region.functions
    ]
    constraints += [{"type": "ineq", "fun": lambda y: region.b - A @ y, "jac": lambda y: -A}] * bool(A.size)
    constraints += [{"type": "eq", "fun": lambda y: E @ y - region.d, "jac": lambda y: E}] * bool(E.size)
    bounds = list(zip(region.lower + 0 * x, region.upper + 0 * x))
    found = minimize(
        lambda y: _objective(program, y),
        region.clip(x),
        jac=lambda y: _slope(program, y),
        method="SLSQP",
        bounds=bounds,
        constraints=constraints,
    )
    if not np.isfinite(found.x).all() or not program.geometry.inside(found.x):
        raise SubproblemError(f"SLSQP ended with: {found.message}")
    return _iterate(program, solve, found.x)


def _objective(program: Program, y: Array) -> float:
    watch_clock()
    if not program.geometry.inside(y):
        return np.inf
    value = program.geometry.divergence(y, program.anchor) + float(program.slope @ (y - program.anchor))
    return value if program.function is None else value + attempt(program.function.value, y)


def _slope(program: Program, y: Array) -> Array:
    slope = program.slope + program.geometry.partials(y) - program.geometry.partials(program.anchor)
    return slope if program.function is None else slope + program.function.partials(y)


def _tangent(function: Function, y: Array) -> Function:
    return Function.minorant(function, y)


def _definite(H: Matrix) -> Matrix:
    """H, or a positive definite matrix near it."""
    if H.ndim == 1:
        return np.where(H > 0, H, np.maximum(-H, 1e-8 * (largest(H) or 1.0)))
    if not is_dense(H) or not np.isfinite(H).all() or definite_solver(H) is not None:
        return H
    values, vectors = np.linalg.eigh(H)
    return (vectors * np.maximum(np.abs(values), 1e-8 * (largest(values) or 1.0))) @ vectors.T


def _model(
    program: Program, y: Array, base: Region, prices: Array, shares: list[Array]
) -> tuple[Program, Array]:
    """The quadratic model at y, and the lengths of the constraints' gradients."""
    H, v, a = program.geometry.curvature(y)
    if a and y.size <= _DENSE:
        H = to_dense(H) + a * np.outer(v, v)
    slope = program.slope + program.geometry.partials(y) - program.geometry.partials(program.anchor)
    bending = list(zip(prices, program.region.functions))
    terms: Terms = []
    known = iter(shares)
    for w, term in program.terms:
        if isinstance(term, Maximum):
            share = next(known, np.full(len(term.parts), 1 / len(term.parts)))
            bending += zip(w * share, term.parts)
            terms.append((w, Maximum([_tangent(piece, y) for piece in term.parts])))
        elif isinstance(term, CvxpyFunction):
            terms.append((w, term))
        else:
            bending.append((w, term))
            slope = slope + w * term.partials(y)
    for w, function in bending:
        if w and (part := function.hessian(y)) is not None:
            H = add(H, w * part)
    lengths = np.ones(0)
    if constraints := program.region.functions:
        G = np.array([h.partials(y) for h in constraints])
        lengths = np.where(G.any(axis=1), row_lengths(G), 1.0)
        base = base.meet(Region.rows(G, G @ y - [h.value(y) for h in constraints]))
    return Program(Metric(_definite(H)), base, y, slope, total(terms), program.memory), lengths


def _iterate(program: Program, solve: Solver, y: Array) -> Solution:
    constraints, k = program.region.functions, program.region.b.size
    base = replace(program.region, functions=())
    if program.geometry.positive:
        base = base.meet(Region.box(y.size, np.zeros(1), np.array(np.inf)))
    prices, penalties = np.zeros((2, len(constraints)))
    shares: list[Array] = []
    last, blocked = np.inf, 0
    given = largest(program.slope) + largest(program.geometry.partials(program.anchor))

    def merit(point: Array) -> float:
        excess = [max(attempt(h.value, point), 0.0) for h in constraints]
        return _objective(program, point) + float(penalties @ excess)

    for _ in range(30 if program.geometry.metric is not None and _is_opaque(program) else 150):
        model, lengths = _model(program, y, base, prices, shares)
        try:
            solution = solve(model)
        except SubproblemError:  # The curvatures may lie too far apart for the solver; damp the least.
            H: Matrix = model.geometry.metric
            model.geometry = Metric(add(H, np.full(y.size, 1e-8 * abs(H).max())))
            solution = solve(model)
        step, size = solution.y - y, program.size(solution.y)
        prices, shares = solution.multipliers[k:] / lengths, list(solution.shares)
        penalties = np.maximum(2 * prices, (penalties + 2 * prices) / 2)
        pull = times(model.geometry.metric, step)  # The part of the gradient that nothing balances yet.
        force = given + largest(model.slope) + largest(program.geometry.partials(y))
        force += sum(
            abs(w) * largest(term.partials(y)) for w, term in model.terms if isinstance(term, Maximum)
        )
        moved = largest(step) / size
        balanced = largest(pull) <= 1e-6 * force or program.plain
        noisy = moved > last / 2 and (moved <= 1e-8 or largest(pull) <= 1e-14 * force)
        if (moved <= 1e-14 or noisy or moved <= 1e-4 * last <= 1e-9) and balanced:
            end = solution.y if program.geometry.inside(solution.y) else y + 0.99 * step
            if program.region.cvxpy or program.region.violation(end) <= 1e-9 * size:
                return Solution(end, solution.multipliers[:k], shares, labelled(program.terms, shares))
        before = merit(y) if base.violation(y) <= 1e-9 * size else np.inf
        trusted = moved < min(last / 4, 1e-4) or step @ pull <= 1e-13 * force * size
        for t in (1.0, 0.99, *0.5 ** np.arange(1, 30)):
            after = merit(y + t * step)
            if np.isfinite(after) and (trusted or after <= before - 1e-4 * t * (step @ pull)):
                break
        blocked += t < 1e-3
        if blocked > 5 or not np.isfinite(after):
            break
        y, last = y + t * step, moved if t > 0.9 else np.inf
    raise SubproblemError("Newton's method did not converge on the subproblem")
