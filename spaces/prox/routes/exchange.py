"""Kinks of any kind: a growing model from below, as in Kelley's "The cutting-plane method"."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm2, norm_inf
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import CvxpyFunction, Function, Maximum, sum_of
from spaces.sets.region import Region


def smooth_pieces(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Replace nested and infinite maxima by the smooth pieces met so far."""
    kept = [term for _, term in subproblem.terms if term.is_piecewise_smooth]
    kept += [h for h in subproblem.region.functions if not h.has_kinks]
    return _exchange(subproblem, solve, kept, lambda function, y: function.minorant(y))


def tangents(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Replace every function by its tangents; this needs nothing but subgradients."""
    kept = [term for _, term in subproblem.terms if term.is_polyhedral or isinstance(term, CvxpyFunction)]
    if len(kept) < len(subproblem.functions):
        yield from _exchange(subproblem, solve, kept, lambda function, y: function.cut(y))


def _exchange(
    subproblem: Subproblem, solve: Solver, kept: list[Function], below: Callable[[Function, Array], Function]
) -> Proposals:
    region, n = subproblem.region, subproblem.anchor.size
    easy = [(w, term) for w, term in subproblem.terms if term in kept]
    hard = [(w, term) for w, term in subproblem.terms if term not in kept]
    walls = [h for h in region.functions if h not in kept]
    base = replace(region, functions=tuple(h for h in region.functions if h in kept))
    # The hard terms are modelled as one sum, which has one set of cuts.
    function = sum_of(hard)
    labelled = next((term for _, term in subproblem.maxima if term.labels and term not in kept), None)
    pieces: list[Function] = []
    labels: list[Array] = []
    y, relaxation, last = subproblem.anchor, None, np.inf
    reach = 0.0  # The longest step, which gives a scale when the anchor and the answer are both near 0.
    for _ in range(300 + 20 * min(n, 50)):
        size, error = max(subproblem.size(y), 1e-3 * reach), 0.0
        if hard:
            piece = below(function, y)
            gap = piece.value(y) - max((known.value(y) for known in pieces), default=-np.inf)
            error = gap / (norm2(piece.partials(y)) * size or 1e-300)
            pieces.append(piece)
            labels += [] if labelled is None else [np.asarray(labelled.active(y)[1])]
        for h in walls:
            if (excess := h.value(y)) > 0:
                base = base.meet(Region.sublevel(n, cut := below(h, y)))
                error = max(error, excess / (norm2(cut.partials(y)) * size or 1e-300))
        # A small error that a new cut does not change is that of the cuts themselves.
        if relaxation is not None and (error <= 1e-15 or abs(error - last) <= 1e-3 * error <= 1e-13):
            break
        last = error
        terms = [*easy, (1.0, Maximum(pieces[:], labels[:] or None))] if hard else easy
        model = replace(subproblem, region=base, terms=terms, start=y)
        try:
            found = solve(model)
        except SubproblemError:
            break
        if found.shares and len(pieces) > 2 * min(n, 30) + 8:  # Old pieces that carry no weight are dropped.
            stay = [i for i, share in enumerate(found.shares[-1]) if share > 0 or i >= len(pieces) // 2]
            pieces, labels = [pieces[i] for i in stay], [labels[i] for i in stay if labels]
        moved, y = norm_inf(found.y - y), found.y
        still = relaxation is not None and moved <= 1e-13 * size
        reach, relaxation = max(reach, min(moved, 1e3)), (model, found)
        if still:
            break
    if relaxation is not None:
        own, k = relaxation[1].multipliers, relaxation[0].region.b.size
        multipliers = np.zeros(region.row_count + len(region.functions))
        multipliers[: region.b.size] = own[: region.b.size]
        multipliers[region.b.size : region.row_count] = own[k : k + region.d.size]
        yield Answer(y, multipliers, (), relaxation[1].weights, relaxation)
