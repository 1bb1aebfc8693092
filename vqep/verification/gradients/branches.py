"""Points in each branch of a formula, which points drawn at random may all miss.

A gradient of x1^2 + max(0, x1 - 5000)^2 that leaves out the second term is right at every point of ordinary
size. So each piece of each kink is described by margins: expressions that are all positive exactly where the
piece is taken. A point in that branch is then sought by maximising the least margin, without derivatives,
until it is positive. The search is a heuristic, and a branch that it does not reach stays untested.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from scipy.optimize import minimize

from spaces.numerics.arrays import Array
from spaces.numerics.sampler import Sampler
from vqep.expressions.atoms import inert
from vqep.model.exact.expressions import symbols
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.search.floats import Floats

Branch: TypeAlias = tuple[sympy.Expr, ...]
"""The margins of a branch, which is the set where all of them are positive."""

# A search tries so many of the most promising starts, and then so many of the first ones as they are.
_STARTS_OF_EACH_KIND = 3
# A margin may be flat near all the starts, so these multiples of them, in other signs and sizes, compete too.
_START_FACTORS = (1, -1, 1e-3, 30, -30, 1e4, -1e4)
# A branch may be empty, so its search needs a budget: one for each run, and one for all branches together.
# Larger ones would reach more branches, and make the check of a formula with many kinks slower.
_EVALUATIONS_PER_VARIABLE = 150
_MOST_EVALUATIONS = 60_000
# Powell's tolerances on the point and on the margin. They are tight so that a narrow branch is not passed by.
_POINT_TOLERANCE = 1e-10
_MARGIN_TOLERANCE = 1e-12
# A point with a larger entry is of no use, since even its fourth power overflows.
_LARGEST_ENTRY = 1e100
# What is minimised where a margin has no finite value. It is finite, as the line search needs.
_UNDEFINED_SHORTFALL = 1e300
# A point that was found is moved to the best of so many random neighbours. Their relative distances range
# over these powers of ten, since the width of the branch is not known.
_NEIGHBOURS = 200
_DISTANCE_EXPONENTS = (-9, -0.5)
# This is added to the size of each entry, so that an entry 0 moves too.
_LEAST_ENTRY_SIZE = 1e-3


class _AddedPoint(NamedTuple):
    """A further `point`, and the indices of the entries that are `fixed` by the branches that it serves."""

    point: Array
    fixed: set[int]


class _Found(Exception):
    """Ends a run of the minimiser as soon as it reaches a `point` of the branch."""

    def __init__(self, point: Array) -> None:
        super().__init__()
        self.point = point


def branches_of(formulas: Sequence[sympy.Basic]) -> list[Branch]:
    """For each piece of each kink, the branch where it decides a formula's value. Inner kinks come first."""
    # A dictionary serves as a set that keeps its order.
    found: dict[Branch, None] = {}
    visited = set()

    def visit(part: sympy.Basic, outer: Branch) -> None:
        """Add the branches within a part, which matters only where the `outer` margins are positive."""
        if (part, outer) in visited or not part.free_symbols:
            return
        visited.add((part, outer))
        if isinstance(part, inert.Extreme):
            for piece in part.args:
                branch = (*outer, _lead_of(piece, part))
                visit(piece, branch)
                found[branch] = None
            return
        for argument in part.args:
            visit(argument, outer)
        switch = _switch_of(part)
        if switch is not None:
            found[(*outer, switch)] = None
            found[(*outer, -switch)] = None

    for formula in formulas:
        visit(formula, ())
    return list(found)


def _lead_of(piece: sympy.Expr, extreme: inert.Extreme) -> sympy.Expr:
    """By how much a piece of a maximum is above all the others, or a piece of a minimum below them."""
    others = [argument for argument in extreme.args if argument is not piece]
    return extreme.side * (piece - extreme.func(*others, evaluate=False))


def _switch_of(part: sympy.Basic) -> sympy.Expr | None:
    """The expression whose sign chooses between the two cases of an operation; None if it has no cases."""
    if part.is_Relational:
        return part.lhs - part.rhs
    if isinstance(part, inert.Abs | inert.sign | sympy.Heaviside):
        return part.args[0]
    return None


def points_in_branches(
    formulas: Sequence[sympy.Expr], known: Sequence[Array], sampler: Sampler
) -> list[Array]:
    """Further points, so that each branch that a search can reach holds one of them or a known one.

    `known` are points at which the formulas have values. Branches in different variables share a point, so a
    sum of n separate kinks needs a few points and not n.
    """
    position = {variable: i for i, variable in enumerate(symbols("x", known[0].size))}
    known_rows = np.array(known)
    added: list[_AddedPoint] = []
    search = _BranchSearch(sampler)
    for branch in branches_of(formulas):
        # A branch with a function that cannot be evaluated in floats is passed over.
        with suppress(Undecided):
            # The search moves only the variables that the margins hold.
            variables = sorted(sympy.Tuple(*branch).free_symbols, key=lambda variable: position[variable])
            indices = [position[variable] for variable in variables]
            margins = Floats(branch, variables)
            # The newest points come first, since they lie in the branches just before, which are often near.
            newest_first = added[::-1]
            starts = np.array([*(point[indices] for point, _ in newest_first), *known_rows[:, indices]])
            is_inside = margins(starts.T).min(axis=0) > 0
            if _is_covered(is_inside, newest_first, indices):
                continue
            entries = search.find(margins, starts)
            if entries is not None:
                _place(entries, indices, added, known_rows[0])
    return [point for point, _ in added]


def _is_covered(is_inside: Array, added: Sequence[_AddedPoint], indices: list[int]) -> bool:
    """Whether a point lies in a branch and will stay there.

    `is_inside` has an entry for each added point and then for each known one. An added point counts only if
    its entries with these indices are fixed, since a later branch may overwrite the others.
    """
    if is_inside[len(added) :].any():
        return True
    return any(inside and fixed.issuperset(indices) for inside, (_, fixed) in zip(is_inside, added))


def _place(entries: Array, indices: list[int], added: list[_AddedPoint], template: Array) -> None:
    """Put the entries into the first added point where they are free, or else into a copy of `template`."""
    for point, fixed in added:
        if fixed.isdisjoint(indices):
            point[indices] = entries
            fixed.update(indices)
            return
    point = template.copy()
    point[indices] = entries
    added.append(_AddedPoint(point, set(indices)))


def _least_margins(margins: Floats, points: Array) -> Array:
    """The least margin at each row of `points`, and -inf where one has no value."""
    return np.nan_to_num(margins(points.T).min(axis=0), nan=-np.inf)


class _BranchSearch:
    """Powell's method on the least margin of a branch.

    Attributes:
        sampler: draws the neighbours of a point that was found.
        evaluations: the count for all branches so far, which share one budget.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.evaluations = 0

    def find(self, margins: Floats, starts: Array) -> Array | None:
        """A point at which all margins are positive, sought from the rows of `starts`; or None."""
        for start in self._chosen_starts(margins, starts):
            if self.evaluations >= _MOST_EVALUATIONS:
                return None
            point = self._climb(margins, start)
            if point is not None:
                return self._moved_inwards(margins, point)
        return None

    def _chosen_starts(self, margins: Floats, starts: Array) -> Array:
        """The best few of the starts and of their multiples, followed by the first few starts."""
        candidates = np.concatenate([factor * starts for factor in _START_FACTORS])
        least = _least_margins(margins, candidates)
        # All candidates inside the branch tie for the first place, so the earliest wins and not the largest.
        shortfalls = np.where(least > 0, -np.inf, -least)
        best = np.argsort(shortfalls, kind="stable")[:_STARTS_OF_EACH_KIND]
        first = range(min(len(starts), _STARTS_OF_EACH_KIND))
        return candidates[[*best, *first]]

    def _climb(self, margins: Floats, start: Array) -> Array | None:
        """The first point of the branch that one run of Powell's method meets, or None."""

        def shortfall(point: Array) -> float:
            self.evaluations += 1
            least = margins(point).min()
            if least > 0 and np.abs(point).max() < _LARGEST_ENTRY:
                raise _Found(point.copy())
            if not np.isfinite(least):
                return _UNDEFINED_SHORTFALL
            return -least

        options = {
            "maxfev": _EVALUATIONS_PER_VARIABLE * start.size,
            "xtol": _POINT_TOLERANCE,
            "ftol": _MARGIN_TOLERANCE,
        }
        try:
            # scipy raises a RuntimeError if a line search cannot bracket a minimum.
            with np.errstate(all="ignore"), suppress(RuntimeError):
                minimize(shortfall, start, method="Powell", options=options)
        except _Found as found:
            return found.point
        return None

    def _moved_inwards(self, margins: Floats, point: Array) -> Array:
        """The point or a random neighbour, whichever has the largest least margin.

        That moves it off the border of the branch, where the pieces differ little, and off round numbers, at
        which a wrong formula may happen to be right.
        """
        distances = 10 ** self.sampler.uniform(*_DISTANCE_EXPONENTS, (_NEIGHBOURS, 1))
        directions = self.sampler.normal(size=(_NEIGHBOURS, point.size))
        neighbours = point + distances * (_LEAST_ENTRY_SIZE + np.abs(point)) * directions
        candidates = np.vstack([point, neighbours])
        return candidates[np.argmax(_least_margins(margins, candidates))]
