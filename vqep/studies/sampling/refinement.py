"""Filling in a sample, from coarse to fine, so that it is even whenever the budget ends."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from spaces.numerics.arrays import Array
from vqep.studies.sampling.search import Search

_COARSEST = 0.2


class Refinement:
    """Bridges the gaps between neighbours, and grows the sample outwards. `starts` bound an unbounded set."""

    def __init__(self, search: Search, starts: list[Array]) -> None:
        self.search, self.pool, self.random = search, search.pool, np.random.default_rng(0)
        self.tried: set[tuple[int, int]] = set()
        self.region, seen = search.problem.region, np.array([*starts, *self.pool.points])
        margin = np.ptp(seen, axis=0) / 2
        self.low = np.where(np.isfinite(self.region.lower), self.region.lower, seen.min(axis=0) - margin)
        self.high = np.where(np.isfinite(self.region.upper), self.region.upper, seen.max(axis=0) + margin)

    def to(self, spacing: float) -> None:
        """Go on until neighbours are at most `spacing` apart, or no solution is found between them."""
        if self.pool.front is not None and self.search.problem.m == 2:
            self.bridge(spacing, on_front=True)  # The front is a curve, whatever lies behind it in x.
        for level in range(max(int(np.log2(_COARSEST / spacing)), 0), -1, -1):
            self.grow(spacing * 2**level)
            self.bridge(spacing * 2**level)

    def bridge(self, spacing: float, on_front: bool = False) -> None:
        """Seek a solution between the ends of each long edge of the points' shortest spanning tree."""
        pool, n = self.pool, self.search.problem.n
        while True:
            pool.measure()
            places = pool.places * (np.arange(pool.units.size) >= n * on_front)
            tree = minimum_spanning_tree(1 + pool.distances(places, places)).tocoo()
            edges = sorted(zip(tree.data - 1, tree.row.tolist(), tree.col.tolist()), reverse=True)
            edges = [(gap, i, j) for gap, i, j in edges if gap > spacing and (i, j) not in self.tried]
            if not edges:
                return
            for gap, i, j in edges:
                if gap > edges[0][0] / 2:
                    self.tried |= {(i, j), (j, i)}
                    self._between(i, j, spacing / 4)

    def _between(self, i: int, j: int, clearance: float) -> None:
        pool, search = self.pool, self.search
        middle = (pool.points[i] + pool.points[j]) / 2
        target = None if pool.front is None else (pool.values[i] + pool.values[j]) / 2
        if not search.settle(middle, clearance, target) and search.problem.m > 1 and search.tracer is None:
            search.run(
                middle, np.mean([np.asarray(pool.certificates[k].weights) for k in (i, j)], axis=0), clearance
            )

    def grow(self, spacing: float) -> None:
        """Step away from each point, new ones too, into the room that no other point takes."""
        pool, waiting = self.pool, list(range(len(self.pool)))
        pool.measure()
        while waiting:
            index = waiting.pop(self.random.integers(len(waiting)))
            for guess in self._guesses(index, spacing):
                if pool.is_new(guess, 0.65 * spacing) and self.search.settle(guess, 0.6 * spacing):
                    pool.measure()
                    if (self.low <= pool.points[-1]).all() and (pool.points[-1] <= self.high).all():
                        waiting.append(len(pool) - 1)

    def _guesses(self, index: int, spacing: float) -> Array:
        """Free places one step away: straight on from the neighbours, within their span, and anywhere."""
        pool, x, place = self.pool, self.pool.points[index], self.pool.places[index]
        near = np.argsort(pool.distances(place)[0])[1:5]
        chords = np.reshape([x - pool.points[k] for k in near], (-1, x.size))
        within = self.random.normal(size=(2 if len(near) > 1 else 0, len(near))) @ chords
        anywhere = self.random.normal(size=(1 if len(near) else 4, x.size))
        steps = np.concatenate([chords[:2], within, -within, anywhere])
        steps *= 0.9 * spacing * pool.units[0] / np.sqrt(steps**2 @ pool.problem.space.weights)[:, None]
        moved = pool.distances(place, pool.places_of(self.region.clip(x + steps)))[0]
        guesses = self.region.clip(x + steps * np.minimum(1.0, 0.9 * spacing / moved)[:, None])
        return guesses[pool.distances(pool.places_of(guesses)).min(axis=1) >= 0.65 * spacing]
