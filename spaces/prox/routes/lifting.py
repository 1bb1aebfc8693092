"""Maxima of affine functions, as rows on one more variable each."""

import numpy as np

from spaces.numerics.matrices import (
    MOST_DENSE_VARIABLES,
    diagonal_of,
    norm_inf,
    row_lengths,
    split,
    to_sparse,
)
from spaces.prox.geometry import Extended
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.region import Region

_PROXIMAL = 1e-3  # The weight of a level's proximal term, and about the share of error that a round leaves.
_SPARSE = 0.05  # With a smaller share of entries, a sparse solver is the faster one.


def epigraph(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Bound each maximum, less one of its pieces, by a level t.

    A level has no curvature of its own, which the routes need, so it gets a proximal term.
    """
    x, n, region = subproblem.anchor, subproblem.anchor.size, subproblem.region
    guess = x if subproblem.start is None else subproblem.start
    root = np.sqrt(np.maximum(diagonal_of(subproblem.geometry.curvature(x)[0]), 1e-300))
    slope, blocks, sides, units = subproblem.slope, [], [], []
    for w, term in subproblem.terms:
        G = w * np.array([piece.partials(x) for piece in term.parts])
        values = w * np.array([piece.value(guess) for piece in term.parts])
        top = int(np.argmax(values))
        slope, G = slope + G[top], G - G[top]
        units.append(norm_inf(row_lengths(G / root)) / np.sqrt(_PROXIMAL) or 1.0)
        blocks.append(G)
        sides.append(G @ guess + values[top] - values)
    counts, unit = [len(G) for G in blocks], np.array(units)
    rows = np.hstack([np.concatenate(blocks), -np.repeat(np.diag(unit), counts, axis=0)])
    if (
        rows.shape[1] > MOST_DENSE_VARIABLES and np.count_nonzero(rows) < _SPARSE * rows.size
    ):  # As for a total variation.
        rows = to_sparse(rows)
    lifted = region.widened(unit.size).meet(Region.rows(rows, np.concatenate(sides)))
    geometry, slope = Extended(subproblem.geometry, n, unit.size), np.concatenate([slope, unit])
    anchor, last = np.concatenate([x, 0 * unit]), np.inf
    rounding = 1e-15 * norm_inf(slope[:n] / root) / unit  # Of a level, when the pieces are almost one.
    for _ in range(60):
        found = solve(Subproblem(geometry, lifted, anchor, slope))
        error = norm_inf((found.y - anchor)[n:] / unit)
        if error <= max(1e-14, norm_inf(rounding)) or 1e-7 >= error > last / 2:
            break
        anchor, last = np.concatenate([x, found.y[n:]]), error
    inequalities, pieces, equalities = split(found.multipliers, [region.b.size, rows.shape[0]])
    shares = [share / share.sum() for share in split(pieces / row_lengths(rows), counts[:-1])]
    yield Answer(
        found.y[:n], np.concatenate([inequalities, equalities]), shares, subproblem.mean_label(shares)
    )
