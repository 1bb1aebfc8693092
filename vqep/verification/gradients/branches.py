"""Points in each branch of a formula, which points drawn at random may all miss."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy
from scipy.optimize import minimize

from spaces.numerics.arrays import Array
from vqep.expressions.atoms import inert
from vqep.model.exact.expressions import symbols
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.search.floats import Floats

# A branch is where all of some expressions are positive.
Branch = tuple[sympy.Expr, ...]
_STARTS, _EVALUATIONS_A_VARIABLE, _MOST_EVALUATIONS = 6, 150, 60_000


class _Found(Exception):
    """The search has reached its branch."""


def branches_of(formulas: Sequence[sympy.Basic]) -> list[Branch]:
    """Where each piece of each kink decides the value of a formula. Inner kinks come first."""
    found: dict[Branch, None] = {}
    seen = set()

    def visit(e: sympy.Basic, path: Branch) -> None:
        if (e, path) in seen or not e.free_symbols:
            return
        seen.add((e, path))
        if isinstance(e, inert.Extreme):
            for piece in e.args:
                lead = e.side * (piece - e.func(*[a for a in e.args if a is not piece], evaluate=False))
                visit(piece, (*path, lead))
                found[(*path, lead)] = None
            return
        for argument in e.args:
            visit(argument, path)
        if isinstance(e, inert.Abs | inert.sign | sympy.Heaviside) or e.is_Relational:
            switch = e.lhs - e.rhs if e.is_Relational else e.args[0]
            found.update({(*path, switch): None, (*path, -switch): None})

    for formula in formulas:
        visit(formula, ())
    return list(found)


def points_in_branches(
    formulas: Sequence[sympy.Expr], known: Sequence[Array], random: np.random.Generator
) -> list[Array]:
    """Further points, so that each branch that a search can reach holds one. `known` are points at which the
    formulas have values. Branches in different variables share a point."""
    position = {x: i for i, x in enumerate(symbols("x", known[0].size))}
    added: list[tuple[Array, set[int]]] = []
    table, search = np.array(known), _Search(random)
    for branch in branches_of(formulas):
        with suppress(Undecided):
            variables = sorted(sympy.Tuple(*branch).free_symbols, key=position.__getitem__)
            held, margins = [position[x] for x in variables], Floats(branch, variables)
            starts = np.array([*(point[held] for point, _ in reversed(added)), *table[:, held]])
            inside = margins(starts.T).min(axis=0) > 0
            if inside[len(added) :].any() or any(
                hit and taken >= set(held) for hit, (_, taken) in zip(inside, reversed(added))
            ):
                continue
            if (entries := search(margins, starts)) is not None:
                point, taken = next(
                    (pair for pair in added if pair[1].isdisjoint(held)), (table[0].copy(), set())
                )
                if not taken:
                    added.append((point, taken))
                point[held] = entries
                taken.update(held)
    return [point for point, _ in added]


class _Search:
    """Powell's method on the least margin of a branch. All searches share one budget."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.evaluations = random, 0

    def __call__(self, margins: Floats, starts: Array) -> Array | None:
        def shortfall(z: Array) -> float:
            self.evaluations += 1
            if (least := margins(z).min()) > 0 and np.abs(z).max() < 1e100:
                raise _Found(z.copy())
            return -least if np.isfinite(least) else 1e300

        for start in self._ordered(margins, starts):
            try:
                with np.errstate(all="ignore"), suppress(RuntimeError):
                    if self.evaluations < _MOST_EVALUATIONS:
                        options = {
                            "maxfev": _EVALUATIONS_A_VARIABLE * start.size,
                            "xtol": 1e-10,
                            "ftol": 1e-12,
                        }
                        minimize(shortfall, start, method="Powell", options=options)
            except _Found as found:
                return self._shaken(margins, found.args[0])
        return None

    def _ordered(self, margins: Floats, starts: Array) -> Iterator[Array]:
        """The best of the starts and of their multiples, since a margin may be flat near all of them."""
        scaled = np.concatenate([factor * starts for factor in (1, -1, 1e-3, 30, -30, 1e4, -1e4)])
        least = np.nan_to_num(margins(scaled.T).min(axis=0), nan=-np.inf)
        order = np.argsort(np.where(least > 0, -np.inf, -least), kind="stable")
        return iter(scaled[[*order[: _STARTS // 2], *range(min(len(starts), _STARTS // 2))]])

    def _shaken(self, margins: Floats, z: Array) -> Array:
        """A point of the branch, off round numbers and off its border, where the pieces differ little."""
        sizes = 10 ** self.random.uniform(-9, -0.5, (200, 1))
        trials = np.r_[[z], z + sizes * (1e-3 + np.abs(z)) * self.random.normal(size=(200, z.size))]
        return trials[np.argmax(np.nan_to_num(margins(trials.T).min(axis=0), nan=-np.inf))]
