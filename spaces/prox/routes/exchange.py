"""Kinks of any kind: a growing model from below, as in Kelley's "The cutting-plane method".

A function that no other solver can take is replaced by minorants that touch it at the points met so far. The
objective gets the maximum of its minorants, and a constraint gives one new constraint for each. Each round
solves this relaxation, and adds the minorants at its minimiser. Once they add nothing, that point minimises
the subproblem too, and the last relaxation goes with the answer, so that the check can verify this.

A maximum may carry labels: a vector for each piece, such as the scalarizing weights that the piece stands
for. The minorants inherit them, so that the answer can still report their mean under the pieces' multipliers.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm2, norm_inf
from spaces.prox.subproblem import EVEN_SIZE, TINY, Answer, Proposals, Relaxation, Solver, Subproblem
from spaces.sets.functions import CvxpyFunction, Function, Maximum, sum_of
from spaces.sets.region import Region

Minorant: TypeAlias = Callable[[Function, Array], Function]
"""Takes a function and a point to a simpler convex function that lies below it, and touches it there."""

# Cutting planes need more rounds in more variables. The cap keeps a hopeless large case from running on.
_BASE_ROUNDS = 300
_ROUNDS_PER_VARIABLE = 20
_MOST_COUNTED_VARIABLES = 50
# At most n + 1 pieces are needed at a minimiser. About twice as many are kept, up to a cap, since more
# pieces save rounds but make each one cost more.
_PIECES_PER_VARIABLE = 2
_SPARE_PIECES = 8
_MOST_PIECES = 68

_EXACT = 1e-15  # A relative error of the model that is only rounding.
# A small error that a new cut does not change is that of the cuts themselves, as when they are differences.
_UNCHANGED = 1e-3  # The change, relative to the error.
_NEGLIGIBLE_CHANGE = 1e-13  # The most that this may come to, which limits the rule to errors below 1e-10.
_STATIONARY = 1e-13  # A minimiser that moves by less, relative to its size, has stopped.
# When the anchor and the answer are both near 0, a share of the longest step sets the scale. A first model
# can send the point very far, so a step counts only up to a cap.
_STEP_SHARE = 1e-3
_LONGEST_COUNTED_STEP = 1e3


def smooth_pieces(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose an answer by replacing nested and infinite maxima by the smooth pieces met so far."""
    kept = [term for _, term in subproblem.terms if term.is_piecewise_smooth]
    kept += [h for h in subproblem.region.functions if not h.has_kinks]
    return _exchange(subproblem, solve, kept, lambda function, y: function.minorant(y))


def tangents(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose an answer by replacing every function by its tangents; this needs nothing but subgradients."""
    kept = [term for _, term in subproblem.terms if term.is_polyhedral or isinstance(term, CvxpyFunction)]
    # With nothing to replace, the relaxation would be the very subproblem that has just failed.
    if len(kept) < len(subproblem.functions):
        yield from _exchange(subproblem, solve, kept, lambda function, y: function.cut(y))


def _exchange(subproblem: Subproblem, solve: Solver, kept: list[Function], minorant: Minorant) -> Proposals:
    """Solve ever tighter relaxations, and propose the minimiser of the last one that was solved.

    Args:
        subproblem: what to minimise.
        solve: solves a relaxation.
        kept: the terms and constraints that enter the relaxations as they are.
        minorant: makes what stands in for the others.
    """
    model = _OuterModel(subproblem, kept, minorant)
    y = subproblem.anchor
    relaxation = None
    last_error = np.inf
    longest_step = 0.0
    for _ in range(_BASE_ROUNDS + _ROUNDS_PER_VARIABLE * min(y.size, _MOST_COUNTED_VARIABLES)):
        size = max(subproblem.size(y), _STEP_SHARE * longest_step)
        sizes = np.full(y.size, size)
        if size > EVEN_SIZE:
            sizes = np.maximum(subproblem.entry_sizes(y), _STEP_SHARE * longest_step)
        error = model.refine(y, sizes)
        is_exact = error <= _EXACT
        is_at_noise = abs(error - last_error) <= _UNCHANGED * error <= _NEGLIGIBLE_CHANGE
        if relaxation is not None and (is_exact or is_at_noise):
            break
        last_error = error

        relaxed = model.relaxed(start=y)
        try:
            found = solve(relaxed)
        except SubproblemError:
            break  # The last relaxation may be good enough for the check.
        model.drop_unused_pieces(found)
        moved = norm_inf(found.y - y)
        has_stopped = relaxation is not None and (abs(found.y - y) <= _STATIONARY * sizes).all()
        y = found.y
        longest_step = max(longest_step, min(moved, _LONGEST_COUNTED_STEP))
        relaxation = Relaxation(relaxed, found)
        if has_stopped:
            break
    if relaxation is not None:
        yield _answer_from(relaxation, subproblem.region)


class _OuterModel:
    """The minorants gathered so far, of the functions that are not kept as they are.

    Attributes:
        subproblem, minorant: as for `_exchange`.
        kept_terms: the terms that need no model, with their weights.
        modelled_terms: the other terms. They are modelled as one sum, which has one set of pieces.
        modelled_sum: that sum.
        pieces: the minorants of that sum.
        labelled: the first modelled maximum with labels, if there is one.
        labels: for each piece, the label of that maximum's active part where the piece was made.
        modelled_constraints: the curved constraints that are replaced by cuts.
        region: the other constraints, and the cuts.
    """

    def __init__(self, subproblem: Subproblem, kept: list[Function], minorant: Minorant) -> None:
        self.subproblem = subproblem
        self.minorant = minorant
        self.kept_terms = [(weight, term) for weight, term in subproblem.terms if term in kept]
        self.modelled_terms = [(weight, term) for weight, term in subproblem.terms if term not in kept]
        self.modelled_sum = sum_of(self.modelled_terms)
        self.pieces: list[Function] = []
        self.labels: list[Array] = []
        self.labelled: Maximum | None = None
        for _, maximum in subproblem.maxima:
            if maximum.labels and maximum not in kept:
                self.labelled = maximum
                break
        constraints = subproblem.region.functions
        self.modelled_constraints = [h for h in constraints if h not in kept]
        self.region = replace(subproblem.region, functions=tuple(h for h in constraints if h in kept))

    def refine(self, y: Array, sizes: Array) -> float:
        """Add the objective's minorant at y, and one for each modelled constraint that y breaks.

        Returns the error that the model had at y: the largest gap or excess, turned into a distance by the
        minorant's slope, in units of the entries' `sizes`. It is inf while the objective has no minorant.
        """
        error = 0.0
        if self.modelled_terms:
            piece = self.minorant(self.modelled_sum, y)
            gap = piece.value(y) - max((known.value(y) for known in self.pieces), default=-np.inf)
            error = _relative_distance(gap, piece.partials(y), sizes)
            self.pieces.append(piece)
            if self.labelled is not None:
                _, label = self.labelled.active(y)
                self.labels.append(np.asarray(label))
        for h in self.modelled_constraints:
            excess = h.value(y)
            if excess > 0:
                cut = self.minorant(h, y)
                self.region = self.region.meet(Region.sublevel(y.size, cut))
                error = max(error, _relative_distance(excess, cut.partials(y), sizes))
        return error

    def relaxed(self, start: Array) -> Subproblem:
        """The subproblem with the minorants in place of the modelled functions, and `start` as its guess."""
        terms = list(self.kept_terms)
        if self.modelled_terms:
            # The lists are copied, since the check may read this relaxation after they have grown.
            labels = None
            if self.labels:
                labels = list(self.labels)
            terms.append((1.0, Maximum(list(self.pieces), labels)))
        return replace(self.subproblem, region=self.region, terms=terms, start=start)

    def drop_unused_pieces(self, found: Answer) -> None:
        """If there are too many pieces, drop those of the older half that carry no weight in this answer."""
        most_pieces = min(_PIECES_PER_VARIABLE * found.y.size + _SPARE_PIECES, _MOST_PIECES)
        if not found.shares or len(self.pieces) <= most_pieces:
            return
        shares = found.shares[-1]  # The model's maximum is the last term.
        first_recent = len(self.pieces) // 2
        staying = [i for i, share in enumerate(shares) if share > 0 or i >= first_recent]
        self.pieces = [self.pieces[i] for i in staying]
        if self.labels:
            self.labels = [self.labels[i] for i in staying]


def _relative_distance(gap: float, slope: Array, sizes: Array) -> float:
    """The distance over which a function with this slope changes by `gap`, in units of `sizes`."""
    value_scale = norm2(slope * sizes)
    if value_scale == 0:
        value_scale = TINY
    return gap / value_scale


def _answer_from(relaxation: Relaxation, region: Region) -> Answer:
    """The relaxation's answer as one over the region, with the multipliers of the region's own rows."""
    found = relaxation.answer
    inequalities = region.b.size
    # In the relaxation, the linear cuts lie between the region's inequalities and its equalities.
    first_equality = relaxation.subproblem.region.b.size
    of_equalities = found.multipliers[first_equality : first_equality + region.d.size]
    multipliers = np.zeros(region.row_count + len(region.functions))
    multipliers[:inequalities] = found.multipliers[:inequalities]
    multipliers[inequalities : region.row_count] = of_equalities
    return Answer(found.y, multipliers, weights=found.weights, relaxation=relaxation)
