"""Any smooth convex data: sequential quadratic programming, with each model solved by an exact route."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import SubproblemError
from spaces.numerics.factorisations import definite
from spaces.numerics.matrices import (
    MOST_DENSE_VARIABLES,
    add,
    norm_inf,
    row_lengths,
    split,
    times,
    with_rank_one,
)
from spaces.prox.geometry import Geometry, Metric
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import Function, Maximum
from spaces.sets.region import Region

_STEP_LENGTHS = (1.0, 0.99, *0.5 ** np.arange(1, 30))


def quadratic_models(subproblem: Subproblem, solve: Solver) -> Proposals:
    """The minimiser without the curved constraints, in case it meets them; then Newton's method."""
    region, x = subproblem.region, subproblem.anchor
    if region.functions:
        found = solve(subproblem.over(region.without_functions()))
        found.multipliers = np.concatenate([found.multipliers, np.zeros(len(region.functions))])
        if all(value_or_nan(h.value, found.y) <= 0 for h in region.functions):
            yield found
    if x.size <= MOST_DENSE_VARIABLES or not any(function.is_opaque for function in subproblem.functions):
        guess = region.clip(x if subproblem.start is None else subproblem.start)
        yield from _iterate(
            subproblem, solve, _defined(region, guess if subproblem.geometry.inside(guess) else x)
        )


def _defined(region: Region, guess: Array) -> Array:
    """The guess; or, where a constraint such as 1/y or log y is undefined at it, a point off the bounds."""
    region = region.without_cvxpy()
    if not region.functions or region.violation(guess) < np.inf:
        return guess
    margin = 0.1 * np.minimum(region.upper - region.lower, max(norm_inf(guess), 1.0))
    others = (np.clip(y, region.lower + margin, region.upper - margin) for y in (guess, np.abs(guess) + 0.1))
    return next((y for y in others if region.violation(y) < np.inf), guess)


def _model(
    subproblem: Subproblem, y: Array, base: Region, multipliers: Array, shares: list[Array]
) -> tuple[Subproblem, Array]:
    """The quadratic model at y, and the lengths of the constraints' gradients."""
    H = with_rank_one(*subproblem.geometry.curvature(y))
    slope, known = subproblem.gradient(y), iter(shares)
    curved = list(zip(multipliers, subproblem.region.functions))
    terms: list[tuple[float, Function]] = []
    for w, term in subproblem.terms:
        if isinstance(term, Maximum):
            share = next(known, np.full(len(term.parts), 1 / len(term.parts)))
            curved += zip(w * share, term.parts)
            terms.append((w, Maximum([piece.tangent(y) for piece in term.parts])))
        elif term.uses_cvxpy:
            terms.append((w, term))
        else:
            curved.append((w, term))
            slope = slope + w * term.partials(y)
    for w, function in curved:
        if w and (hessian := function.hessian(y)) is not None:
            H = add(H, w * hessian)
    lengths = np.ones(0)
    if constraints := subproblem.region.functions:
        G = np.array([h.partials(y) for h in constraints])
        lengths = np.where(G.any(axis=1), row_lengths(G), 1.0)
        base = base.meet(Region.rows(G, G @ y - [h.value(y) for h in constraints]))
    return Subproblem(Metric(definite(H)), base, y, slope, terms, subproblem.compiled), lengths


def _merit(subproblem: Subproblem, penalties: Array, y: Array) -> float:
    """The objective, plus the curved constraints' excess under these penalties."""
    watch_clock()
    if not subproblem.geometry.inside(y):
        return np.inf
    value = subproblem.geometry.divergence(y, subproblem.anchor) + float(
        subproblem.slope @ (y - subproblem.anchor)
    )
    value += sum(w * value_or_nan(term.value, y) for w, term in subproblem.terms)
    return value + float(
        penalties @ [max(value_or_nan(h.value, y), 0.0) for h in subproblem.region.functions]
    )


def _step_lengths(geometry: Geometry, y: Array, step: Array, modelled: float) -> Sequence[float]:
    """Those that stay off the edge of the domain: a point pressed against it would jam there."""
    if geometry.metric is not None:
        return _STEP_LENGTHS
    low, high = geometry.ends
    if (low, high) != (-np.inf, np.inf) or geometry.inside(y + step):
        beyond = y + (1 + 1e-9) * step
        return _STEP_LENGTHS if low <= beyond.min() and beyond.max() <= high else _STEP_LENGTHS[1:]
    base = geometry.partials(y)
    for i, t in enumerate(_STEP_LENGTHS):
        if geometry.inside(y + t * step) and (geometry.partials(y + t * step) - base) @ step <= modelled:
            return _STEP_LENGTHS[i:]
    return _STEP_LENGTHS


def _iterate(subproblem: Subproblem, solve: Solver, y: Array) -> Proposals:
    """Propose each point at which the steps have settled."""
    geometry, region = subproblem.geometry, subproblem.region
    base, k = geometry.within(region.without_functions()), region.b.size
    multipliers, penalties = np.zeros((2, len(region.functions)))
    shares: list[Array] = []
    last, blocked, refused = np.inf, 0, 0
    given = norm_inf(subproblem.slope) + norm_inf(geometry.partials(subproblem.anchor))
    opaque = geometry.metric is not None and any(function.is_opaque for function in subproblem.functions)
    for _ in range(30 if opaque else 150):  # A callable that needs more steps hides a kink.
        model, lengths = _model(subproblem, y, base, multipliers, shares)
        H: Matrix = model.geometry.metric
        found = None
        if not refused % 2:
            with suppress(SubproblemError):
                found = solve(model)
        if found is None:  # Curvatures that lie far apart make a solver fail or lose digits; damp the least.
            H = add(H, np.full(y.size, 1e-8 * abs(H).max()))
            found = solve(replace(model, geometry=Metric(H)))
        step, size = found.y - y, subproblem.size(found.y)
        inequalities, tangents, equalities = split(found.multipliers, [k, lengths.size])
        multipliers, shares = tangents / lengths, list(found.shares)
        penalties = np.maximum(2 * multipliers, (penalties + 2 * multipliers) / 2)
        unbalanced, moved = times(H, step), norm_inf(step) / size
        force = given + norm_inf(model.slope) + norm_inf(geometry.partials(y))
        force += sum(abs(w) * norm_inf(term.partials(y)) for w, term in model.maxima)
        noisy = moved > last / 2 and (moved <= 1e-8 or norm_inf(unbalanced) <= 1e-14 * force)
        if moved <= 1e-14 or noisy or moved <= 1e-4 * last <= 1e-9:
            end = found.y if geometry.inside(found.y) else y + 0.99 * step
            if opaque and any(term.blurs_kink(end) for _, term in subproblem.terms):
                break
            weights = subproblem.mean_label(shares)
            ordered = np.concatenate([inequalities, equalities, multipliers])
            yield Answer(end, ordered, shares, weights, conic=found.conic)
            refused += 1
        feasible = base.violation(y) <= 1e-9 * size
        before = _merit(subproblem, penalties, y) if feasible else np.inf
        trusted = moved < min(last / 4, 1e-4) or step @ unbalanced <= 1e-13 * force * size or np.isnan(before)
        for t in _step_lengths(geometry, y, step, float(step @ unbalanced)):
            after = _merit(subproblem, penalties, y + t * step)
            if np.isfinite(after) and (trusted or after <= before - 1e-4 * t * (step @ unbalanced)):
                break
        blocked += t < 1e-3
        if blocked > (1 if opaque else 5) or refused > 10 or not np.isfinite(after):
            break
        y, last = y + t * step, moved if t > 0.9 else np.inf
    raise SubproblemError("Newton's method did not converge on the subproblem")
