"""Filling in a sample, from coarse to fine, so that it is even whenever the budget ends.

At each spacing the sample first grows outwards: a step from a known point gives a guess, and a solution is
sought near it. Then the gaps that remain are bisected. They are the long edges of the points' minimum
spanning tree.

The pool holds the certified points. The place of a point is x, followed by its objectives if the problem has
any. The distance between two places is the larger of that in x and that on the front, each as a share of the
sample's extent there. Spacings and clearances are such shares. The extent changes as the sample grows, and
`pool.rescale` measures it anew.
"""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from spaces.numerics.arrays import Array
from spaces.numerics.sampler import Sampler
from vqep.studies.sampling.search import Search

_COARSEST_SPACING = 0.2  # The first round puts a handful of points across the set.

# These are shares of the spacing. A step is a little shorter than it, so that it leaves no gap to bridge. A
# solution needs a little less room than its guess, since it lies only near it.
_STEP_LENGTH = 0.9
_GUESS_CLEARANCE = 0.65
_SOLUTION_CLEARANCE = 0.6
_BRIDGE_CLEARANCE = 0.25  # The middle of a gap has at least twice this room.

# The directions in which to step from one point. More of them miss less, but each may cost a solve.
_NEIGHBOURS = 4  # The chords from so many stand for the tangent space.
_STRAIGHT_STEPS = 2
_TANGENT_STEPS = 2  # Each is taken both ways.
_FREE_STEPS = 1
_FREE_STEPS_WITHOUT_NEIGHBOURS = 4


class Refinement:
    """Grows the sample outwards, and bridges the gaps between neighbours.

    Attributes:
        search, pool: the search for a solution near a guess, and the pool that it adds to.
        tried: the pairs of points, by their indices, between which a solution has been sought.
        low, high: the box beyond which the sample does not grow. Where K has no bound, it reaches a little
            beyond the starts and the first points.
    """

    def __init__(self, search: Search, starts: list[Array]) -> None:
        self.search = search
        self.pool = search.pool
        self.region = search.problem.region
        self.sampler = Sampler()
        self.tried: set[tuple[int, int]] = set()
        seen = np.array([*starts, *self.pool.points])
        margin = np.ptp(seen, axis=0) / 2
        self.low = np.where(np.isfinite(self.region.lower), self.region.lower, seen.min(axis=0) - margin)
        self.high = np.where(np.isfinite(self.region.upper), self.region.upper, seen.max(axis=0) + margin)

    def run(self, spacing: float) -> None:
        """Go on until neighbours are at most `spacing` apart, or no solution is found between them."""
        if self.pool.objectives is not None and self.search.problem.m == 2:
            # The front is a curve, whatever lies behind it in x, so few points complete it.
            self._bridge(spacing, on_front=True)
        doublings = max(int(np.log2(_COARSEST_SPACING / spacing)), 0)
        for level in reversed(range(doublings + 1)):
            self._grow(spacing * 2**level)
            self._bridge(spacing * 2**level)

    def _bridge(self, spacing: float, on_front: bool = False) -> None:
        """Bisect the gaps that are wider than `spacing`. With `on_front`, distances in x do not count."""
        while True:
            self.pool.rescale()
            gaps = self._untried_gaps(spacing, on_front)
            if not gaps:
                return
            # Halving the widest gap leaves gaps half as wide, so narrower ones wait for a later round.
            widest, _, _ = gaps[0]
            for width, i, j in gaps:
                if width > widest / 2:
                    self.tried |= {(i, j), (j, i)}
                    self._seek_between(i, j, _BRIDGE_CLEARANCE * spacing)

    def _untried_gaps(self, spacing: float, on_front: bool) -> list[tuple[float, int, int]]:
        """The untried edges of the spanning tree above `spacing`, as (length, i, j), longest first."""
        places = self.pool.places
        if on_front:
            places = places.copy()
            places[:, : self.search.problem.n] = 0  # Only the objectives are left to differ.
        # scipy takes a distance of 0 for a missing edge. Adding 1 to all edges leaves the tree the same.
        tree = minimum_spanning_tree(1 + self.pool.distances(places, places)).tocoo()
        edges = sorted(zip(tree.data - 1, tree.row.tolist(), tree.col.tolist()), reverse=True)
        return [(length, i, j) for length, i, j in edges if length > spacing and (i, j) not in self.tried]

    def _seek_between(self, i: int, j: int, clearance: float) -> None:
        """Seek a solution near the middle of two of the pool's points."""
        pool = self.pool
        search = self.search
        middle = (pool.points[i] + pool.points[j]) / 2
        target = None
        if pool.objectives is not None:
            target = (pool.values[i] + pool.values[j]) / 2
        if search.solve_near(middle, clearance, target):
            return
        if search.problem.m > 1 and search.stepper is None:
            # The mean of their weights may support a solution that the local search has not reached.
            weights = [np.asarray(pool.certificates[k].weights) for k in (i, j)]
            search.solve_and_add(middle, np.mean(weights, axis=0), clearance)

    def _grow(self, spacing: float) -> None:
        """Step away from each point, new ones too, into the room that no other point takes."""
        pool = self.pool
        pool.rescale()
        waiting = list(range(len(pool)))
        while waiting:
            # A random order grows all parts of the set alike.
            index = waiting.pop(self.sampler.integers(len(waiting)))
            for guess in self._guesses(index, spacing):
                # The solution from an earlier guess may have taken the room.
                if not pool.is_new(guess, _GUESS_CLEARANCE * spacing):
                    continue
                if self.search.solve_near(guess, _SOLUTION_CLEARANCE * spacing):
                    pool.rescale()
                    newest = pool.points[-1]
                    if (self.low <= newest).all() and (newest <= self.high).all():
                        waiting.append(len(pool) - 1)

    def _guesses(self, index: int, spacing: float) -> Array:
        """Points one step away from this point of the pool that have room around them, one a row."""
        pool = self.pool
        x = pool.points[index]
        length = _STEP_LENGTH * spacing
        steps = self._directions(index)
        # The pool measures x in the Euclidean norm with the space's weights, and in units of its extent.
        norms = np.sqrt(steps**2 @ pool.problem.space.weights)
        steps *= length * pool.extent / norms[:, None]
        # A step of the right length in x may be too long on the front, and is then shortened.
        moved = pool.distances(pool.places[index], pool.places_of(self.region.clip(x + steps)))[0]
        guesses = self.region.clip(x + steps * np.minimum(1.0, length / moved)[:, None])
        room = pool.distances(pool.places_of(guesses)).min(axis=1)
        return guesses[room >= _GUESS_CLEARANCE * spacing]

    def _directions(self, index: int) -> Array:
        """Directions from this point: straight on from its neighbours, within their span, and anywhere."""
        pool = self.pool
        x = pool.points[index]
        # The nearest point is x itself.
        neighbours = np.argsort(pool.distances(pool.places[index])[0])[1 : 1 + _NEIGHBOURS]
        chords = np.reshape([x - pool.points[k] for k in neighbours], (-1, x.size))
        blocks = [chords[:_STRAIGHT_STEPS]]
        if len(neighbours) > 1:
            tangents = self.sampler.normal(size=(_TANGENT_STEPS, len(neighbours))) @ chords
            blocks += [tangents, -tangents]
        free_count = _FREE_STEPS
        if not len(neighbours):
            free_count = _FREE_STEPS_WITHOUT_NEIGHBOURS
        blocks.append(self.sampler.normal(size=(free_count, x.size)))
        return np.concatenate(blocks)
