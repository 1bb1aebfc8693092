"""The check of an answer, and of a claim that a set is empty. No solver is called here.

For the y* that minimises s @ y + |y - x|_H^2 / 2 under convex g_i(y) <= 0, any feasible y and any
multipliers l >= 0 give

    |y - y*|_H^2 <= |r|_{1/H}^2 - 2 sum l_i g_i(y),    r = s + H (y - x) + sum l_i g_i'(y)

so a poor answer can only make the bound large. The pieces of a maximum enter like constraints.
"""

from math import inf

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import diagonal_of, greatest, is_finite, norm_inf, times
from spaces.prox.subproblem import Answer, Subproblem
from spaces.sets.functions import Maximum
from spaces.sets.norm_sums import GroupNorm, NormBall
from spaces.sets.region import Region

ROUNDING = 4e-15
"""The error of a sum in floating point, relative to the sizes of its terms. Less than that counts as 0."""
CANCELLATION = 1e6
"""Multipliers that cancel excuse no more than this multiple of the data's rounding."""
_FEASIBLE = 1e-9  # The excess that a constraint may have, relative to its terms.
_DIFFERENCED = 1e-10  # The relative error of a tangent whose slope is a central difference.
_NONE = np.zeros(1)
_PARALLEL = 1e-12  # Rows whose entries cancel to this relative error count as dependent.


def check(subproblem: Subproblem, answer: Answer) -> float:
    """Set the answer's `error`, and return it relative to the size of the problem; inf if it is no answer.

    Where the geometry is not quadratic, H is its curvature at y, and the bound is an estimate.
    """
    y, x, geometry = answer.y, subproblem.anchor, subproblem.geometry
    answer.error = inf
    if not is_finite(y) or not geometry.inside(y):
        return inf
    if answer.relaxation is not None:
        return _check_relaxed(subproblem, answer, *answer.relaxation)
    here, there = geometry.partials(y), geometry.partials(x)
    r, sizes = subproblem.slope + (here - there), abs(subproblem.slope) + abs(here) + abs(there)
    gap, size = 0.0, subproblem.size(y)
    if subproblem.terms:
        r, sizes, gap = _with_terms(subproblem, answer, r, sizes)
    if (H := geometry.metric) is None:
        H = np.maximum(diagonal_of(geometry.curvature(y)[0]), max(norm_inf(sizes) / size, 1e-300))
    h = diagonal_of(H)
    reach = sizes / h
    constrained = _with_constraints(subproblem.region, answer, r, sizes, size + 1e-4 * norm_inf(reach))
    if constrained is None:
        return inf
    r, slack = constrained
    for w, norm in _norms(subproblem, answer):
        slope, below = norm.subgradient(y, -r, h, w)
        r = np.where(abs(r + slope) <= ROUNDING * (sizes + abs(r)), 0.0, r + slope)
        gap += max(below - ROUNDING * float(abs(slope) @ (abs(y) + reach)), 0.0)
    if answer.conic is not None:
        square = float(r @ (r / h)) + (answer.conic.error * size) ** 2 * h.min()
    else:
        square = _stationarity(subproblem, y, r, H, h) + 2 * (gap + slack)
    if not square:
        answer.error = 0.0
        return 0.0
    if not 0 < square < inf:
        return inf
    answer.error = square**0.5
    return answer.error / (float(h @ (y * y + x * x + 1e-6 * reach * reach)) ** 0.5 or 1e-300)


def is_plainly_right(subproblem: Subproblem, answer: Answer, accuracy: float) -> bool:
    """Whether a quadratic's minimiser over a polyhedron passes `check` with no allowance for rounding.

    Most do, and this takes a third of the time.
    """
    region, H, x, y = subproblem.region, subproblem.geometry.metric, subproblem.anchor, answer.y
    assert H is not None
    (rows, sides), multipliers, k, h = region.all_rows, answer.multipliers, region.b.size, diagonal_of(H)
    g, r = rows.dot(y) - sides, subproblem.slope + times(H, y - x) + rows.T.dot(multipliers)
    excess = max(greatest(g), greatest(-g[k:])) if region.d.size else greatest(g)
    if not excess <= _FEASIBLE * 1e-2 * norm_inf(y) or greatest(-multipliers[:k]) != 0:
        return False
    square = _stationarity(subproblem, y, r, H, h) + 2 * abs(multipliers).dot(abs(g))
    answer.error = abs(square) ** 0.5
    inside = not np.count_nonzero(region.clip(y) != y)
    return inside and square <= accuracy**2 * (h * y).dot(y) < inf


def _norms(subproblem: Subproblem, answer: Answer) -> list[tuple[float, GroupNorm]]:
    """The sums of norms in the Lagrangian. The check itself chooses their subgradients."""
    region = subproblem.region
    balls = zip(answer.multipliers[region.row_count :], region.functions)
    terms = [(w, term) for w, term in subproblem.terms if isinstance(term, GroupNorm)]
    return terms + [(w, h.norm) for w, h in balls if w and isinstance(h, NormBall)]


def _with_terms(subproblem: Subproblem, answer: Answer, r: Array, sizes: Array) -> tuple[Array, Array, float]:
    """The gradient and its terms' sizes with the functions added, and the maxima's gap to their pieces."""
    y, gap, shares = answer.y, 0.0, iter(answer.shares)
    for w, term in subproblem.terms:
        if isinstance(term, GroupNorm) or (answer.conic is not None and term.has_kinks):
            continue
        if not isinstance(term, Maximum):
            slope = w * term.partials(y)
            r, sizes = r + slope, sizes + abs(slope)
            continue
        share = np.maximum(next(shares), 0)
        share *= w / share.sum()
        values = np.array([piece.value(y) for piece in term.parts])
        slopes = np.array([piece.partials(y) for piece in term.parts])
        steepest = abs(slopes).max(axis=0)
        noise = ROUNDING * (abs(values) + steepest @ (abs(y) + abs(subproblem.anchor)))
        r, sizes = r + share @ slopes, sizes + w * steepest
        gap += float(share @ np.maximum(values.max() - values - noise, 0))
    return r, sizes, gap


def _with_constraints(
    region: Region, answer: Answer, r: Array, sizes: Array, size: float
) -> tuple[Array, float] | None:
    """The Lagrangian's gradient beyond its rounding, and -sum l_i g_i; None if y is not feasible."""
    y, multipliers, k, count = answer.y, answer.multipliers, region.b.size, region.row_count
    if region.has_bounds and np.count_nonzero(region.clip(y) != y):
        return None
    if answer.conic is not None:
        feasible = region.without_cvxpy().violation(y) <= _FEASIBLE**0.5 * size
        return (r + answer.conic.gradient, 0.0) if feasible else None
    slack, forces = 0.0, _NONE
    if count:
        rows, sides = region.all_rows
        g, magnitudes, own = rows.dot(y) - sides, abs(rows), multipliers[:count]
        terms = magnitudes.dot(abs(y)) + abs(sides)
        if count > k:
            g[k:] = abs(g[k:])
        if greatest(g - _FEASIBLE * (terms + 1e-2 * size)) != 0 or greatest(-own[:k]) != 0:
            return None
        r, forces = r + rows.T.dot(own), magnitudes.T.dot(abs(own))
        slack = float(abs(own).dot(np.maximum(-ROUNDING * (terms + size) - g, 0.0)))
    for multiplier, function in zip(multipliers[count:], region.functions, strict=True):
        if (value := function.value(y)) <= 0 and multiplier == 0:
            continue
        steepness = abs(slope := function.partials(y))
        unit = float(steepness.sum()) * size
        if not (value <= _FEASIBLE * unit and multiplier >= 0):
            return None
        r = r if isinstance(function, NormBall) else r + multiplier * slope
        forces = forces + multiplier * steepness
        slack += multiplier * max(-value - ROUNDING * unit, 0.0)
    noise = ROUNDING * (sizes + np.minimum(forces, CANCELLATION * norm_inf(sizes)))
    r[abs(r) <= noise] = 0.0
    return r, slack


def _stationarity(subproblem: Subproblem, y: Array, r: Array, H: Array, h: Array) -> float:
    """|r|_{1/H}^2, with the multipliers of the bounds that make the bound least under a diagonal metric."""
    if not np.count_nonzero(r):
        return 0.0
    geometry = subproblem.geometry
    region = subproblem.region if geometry.metric is not None else geometry.within(subproblem.region)
    d = np.maximum(np.minimum(r / h, y - region.lower), y - region.upper)
    if H.ndim == 1:
        return float(d.dot(r + r - h * d))
    solver = definite_solver(H)
    return inf if solver is None else abs(float((h * d) @ solver(h * d) + 2 * (r - h * d) @ d))


def _check_relaxed(subproblem: Subproblem, answer: Answer, relaxation: Subproblem, found: Answer) -> float:
    """A feasible y is as far from optimal as in the relaxation, and by what that leaves out of its value."""
    y, size = answer.y, subproblem.size(answer.y)
    if found.y is not y or not subproblem.region.without_cvxpy().violation(y) <= _FEASIBLE * size:
        return inf
    relative = check(relaxation, found)
    own, modelled = (
        [t for t in a.terms if t not in b.terms]
        for a, b in ((subproblem, relaxation), (relaxation, subproblem))
    )
    values = [w * term.value(y) for w, term in own] + [-w * term.value(y) for w, term in modelled]
    unit = size * sum(abs(w) * float(abs(term.partials(y)).sum()) for w, term in modelled)
    noise = _DIFFERENCED if any(term.is_opaque for _, term in own) else ROUNDING
    gap = max(sum(values), 0.0) - noise * (unit + sum(map(abs, values)))
    answer.error = max(found.error**2 + 2 * gap, 0.0) ** 0.5
    return relative + (max(gap, 0.0) / (unit or 1e-300)) ** 0.5


def is_ray(region: Region, multipliers: Array) -> bool:
    """Whether this combination of the rows holds nowhere within the bounds, as in Farkas's lemma."""
    rows, sides = region.all_rows
    if not is_finite(multipliers) or greatest(-multipliers[: region.b.size]):
        return False
    normal = multipliers @ rows
    (at,) = np.nonzero(abs(normal) > _PARALLEL * (abs(multipliers) @ abs(rows)))
    terms = np.r_[normal[at] * np.where(normal > 0, region.lower, region.upper)[at], -multipliers * sides]
    return bool(terms.sum() > _PARALLEL * abs(terms).sum())
