"""Maxima of affine functions, as rows on one more variable each.

A term max_i a_i(y) equals one of its pieces a_top(y), plus the least unit * t with

    a_i(y) - a_top(y) <= unit * t    for every i.

So it becomes a linear cost and some rows in (y, t). The level t has no curvature of its own, which the routes
need, so it gets a proximal term (t - t_k)^2 / 2. Each round moves t_k to the last minimiser's t, as in the
proximal point method. Once t stays put, that term has no slope, and y minimises the subproblem.

The subproblem is to minimise slope @ y + D(y, anchor), plus any `terms`, over its `region`. D is the Bregman
distance of the function g, called the `geometry`. If g is quadratic, its Hessian is called the `metric`.
"""

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import (
    MOST_DENSE_VARIABLES,
    diagonal_of,
    norm_inf,
    row_lengths,
    split,
    to_sparse,
)
from spaces.prox.geometry import Extended
from spaces.prox.subproblem import TINY, Answer, Proposals, Solver, Subproblem
from spaces.sets.region import Region

_PROXIMAL = 1e-3  # The weight of a level's proximal term, and about the share of error that a round leaves.
_SPARSE = 0.05  # With a smaller share of entries, a sparse solver is the faster one.
_MOST_ROUNDS = 60  # Only a safeguard, since a round gains about three digits.
_CONVERGED = 1e-14  # A level's proximal slope this small beside its cost is rounding.
_NOISY = 1e-7  # If it is this small and no longer halves, it is the noise of the inner solves.
_SLOPE_ROUNDING = 1e-15  # The relative rounding of the slope in y.


class _Epigraph(NamedTuple):
    """The maxima as a linear cost and rows in (y, t), with one level in t for each.

    Attributes:
        slope: the cost of y, which is the subproblem's slope plus that of each maximum's top piece.
        units: the cost of each level.
        rows, sides: the constraints rows @ (y, t) <= sides, one for each piece.
        counts: the number of pieces in each maximum.
    """

    slope: Array
    units: Array
    rows: Matrix
    sides: Array
    counts: list[int]


def epigraph(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the answer to a subproblem over a polyhedron whose terms are maxima of affine functions."""
    x = subproblem.anchor
    n = x.size
    region = subproblem.region
    H, _, _ = subproblem.geometry.curvature(x)
    root_curvature = np.sqrt(np.maximum(diagonal_of(H), TINY))
    lifted = _lift(subproblem, root_curvature)
    units = lifted.units

    lifted_region = region.widened(units.size).meet(Region.rows(lifted.rows, lifted.sides))
    geometry = Extended(subproblem.geometry, n, units.size)
    slope = np.concatenate([lifted.slope, units])
    anchor = np.concatenate([x, 0 * units])
    # When a maximum's pieces are almost one, its unit is so small that the slope's rounding moves its level.
    level_rounding = _SLOPE_ROUNDING * norm_inf(lifted.slope / root_curvature) / units
    tolerance = max(_CONVERGED, norm_inf(level_rounding))
    last_error = np.inf
    for _ in range(_MOST_ROUNDS):
        found = solve(Subproblem(geometry, lifted_region, anchor, slope))
        error = norm_inf((found.y - anchor)[n:] / units)
        if error <= tolerance or last_error / 2 < error <= _NOISY:
            break
        anchor = np.concatenate([x, found.y[n:]])
        last_error = error

    of_inequalities, of_pieces, of_equalities = split(found.multipliers, [region.b.size, lifted.sides.size])
    of_pieces = of_pieces / row_lengths(lifted.rows)  # A region scales its rows to length one.
    shares = [part / part.sum() for part in split(of_pieces, lifted.counts[:-1])]
    multipliers = np.concatenate([of_inequalities, of_equalities])
    yield Answer(found.y[:n], multipliers, shares, subproblem.mean_label(shares))


def _lift(subproblem: Subproblem, root_curvature: Array) -> _Epigraph:
    """The epigraph form of the terms. `root_curvature` is the square root of the geometry's diagonal."""
    guess = subproblem.guess
    slope = subproblem.slope
    blocks = []
    sides = []
    units = []
    for weight, maximum in subproblem.terms:
        slopes = weight * np.array([piece.partials(subproblem.anchor) for piece in maximum.parts])
        values = weight * np.array([piece.value(guess) for piece in maximum.parts])
        # If the piece on top at the guess is still on top at the answer, its level is 0 from the start.
        top = int(np.argmax(values))
        slope = slope + slopes[top]
        differences = slopes - slopes[top]
        blocks.append(differences)
        sides.append(differences @ guess + values[top] - values)
        # In this unit, a level's curvature is `_PROXIMAL` times that of y along the steepest difference.
        unit = norm_inf(row_lengths(differences / root_curvature)) / np.sqrt(_PROXIMAL)
        if unit == 0:
            unit = 1.0
        units.append(unit)

    counts = [len(block) for block in blocks]
    level_columns = -np.repeat(np.diag(units), counts, axis=0)
    rows = np.hstack([np.concatenate(blocks), level_columns])
    if rows.shape[1] > MOST_DENSE_VARIABLES and np.count_nonzero(rows) < _SPARSE * rows.size:
        rows = to_sparse(rows)  # As for a total variation.
    return _Epigraph(slope, np.array(units), rows, np.concatenate(sides), counts)
