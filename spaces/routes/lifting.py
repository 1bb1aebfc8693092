"""Maxima of affine functions, as rows on one more variable each."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from spaces.arrays import Array, Matrix
from spaces.errors import SubproblemError
from spaces.functions import CvxpyFunction, Function, Maximum, Quadratic
from spaces.geometry import Extended
from spaces.matrices import is_dense, largest, row_lengths
from spaces.region import Region
from spaces.routes.program import Program, Solution, Solver, labelled, total

_STIFFNESS = 1e-3


def is_polyhedral(term: Function) -> bool:
    """Whether the term is the maximum of finitely many affine functions."""
    return (
        isinstance(term, Maximum)
        and term.best is None
        and all(isinstance(piece, Quadratic) and piece.Q is None for piece in term.parts)
    )


def epigraph(program: Program, solve: Solver) -> Solution | None:
    """Bound each maximum, less one of its pieces, by a level t.

    A level has no curvature of its own, which the routes need. It is tied to its last value by a weak
    spring, whose error shrinks by about `_STIFFNESS` each round.
    """
    x, n, region = program.anchor, program.anchor.size, program.region
    maxima = [(w, term) for w, term in program.terms if w > 0 and is_polyhedral(term)]
    kept = [(w, term) for w, term in program.terms if isinstance(term, CvxpyFunction)]
    if not maxima or region.functions or len(maxima) + len(kept) < len(program.terms):
        return None
    guess = x if program.start is None else program.start
    H = program.geometry.curvature(x)[0]
    root = np.sqrt(np.maximum(H if H.ndim == 1 else H.diagonal(), 1e-300))
    slope, blocks, sides, units = program.slope, [], [], []
    for w, term in maxima:
        G = w * np.array([piece.partials(x) for piece in term.parts])
        values = w * np.array([piece.value(guess) for piece in term.parts])
        top = int(np.argmax(values))
        slope, G = slope + G[top], G - G[top]
        units.append(largest(row_lengths(G / root)) / np.sqrt(_STIFFNESS) or 1.0)
        blocks.append(G)
        sides.append(G @ guess + values[top] - values)
    counts, unit = [len(G) for G in blocks], np.array(units)
    rows = np.hstack([np.concatenate(blocks), -np.repeat(np.diag(unit), counts, axis=0)])
    lifted = _widened(region, unit.size).meet(Region.rows(rows, np.concatenate(sides)))
    function = total([(w, CvxpyFunction(_on_first(term.build, n))) for w, term in kept])
    geometry, slope = Extended(program.geometry, n, unit.size), np.concatenate([slope, unit])
    anchor, last = np.concatenate([x, 0 * unit]), np.inf
    rounding = 1e-15 * largest(slope[:n] / root) / unit  # Of a level, when the pieces are almost one.
    for _ in range(60):
        solution = solve(Program(geometry, lifted, anchor, slope, function, program.memory))
        error = largest((solution.y - anchor)[n:] / unit)
        if error <= max(1e-14, largest(rounding)) or 1e-7 >= error > last / 2:
            break
        anchor, last = np.concatenate([x, solution.y[n:]]), error
    else:
        raise SubproblemError("the levels of a maximum did not settle")
    k = region.b.size
    shares = np.split(solution.multipliers[k:] / row_lengths(rows), np.cumsum(counts)[:-1])
    shares = [share / share.sum() for share in shares]
    return Solution(solution.y[:n], solution.multipliers[:k], shares, labelled(maxima, shares))


def _on_first(build: Any, n: int) -> Any:
    return lambda y: build(y[:n])


def _widened(region: Region, extra: int) -> Region:
    """The region with free coordinates added."""

    def bound(side: Array, free: float) -> Array:
        return np.concatenate([side, np.full(extra, free)]) if side.ndim else side

    def rows(A: Matrix) -> Matrix:
        zeros = np.zeros((A.shape[0], extra))
        return np.hstack([A, zeros]) if is_dense(A) else sparse.hstack([A, zeros], format="csr")

    return replace(
        region,
        size=region.size + extra,
        lower=bound(region.lower, -np.inf),
        upper=bound(region.upper, np.inf),
        A=rows(region.A),
        E=rows(region.E),
        cvxpy=tuple(_on_first(build, region.size) for build in region.cvxpy),
    )
