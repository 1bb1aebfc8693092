"""The strongly convergent extragradient method with line search.

Notation: v+ is the next iterate; K is the fixed set within which T moves; T(x) is the feasible set at x; P
projects onto the set in its subscript; D(y, x) is the run's Bregman distance (by default norm(y - x)^2 / 2);
C is the ordering cone. The dual problem asks for a u in T(u) with f(y, u) in -C for all y in K. A weak
minimiser is a point at which no other has a value lower by an element of int C.
"""

from collections import abc
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from math import inf

from spaces.bregman.generators import Generator, PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.errors import Breakdown, EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.stalls import StallCounter
from spaces.sets.region import Region
from vqep.methods.base import Iterates, Schedule, Trial, choice, number
from vqep.methods.operations import Operations
from vqep.methods.parts.cuts import project_roughly
from vqep.methods.parts.recovery import damped_steps
from vqep.methods.vector.steps import VectorMethod

# Each restart takes this many times the recovery steps of the last. So where the printed method cannot
# converge, the extragradient steps soon take nearly all of the run.
_RECOVERY_GROWTH = 4


@dataclass(frozen=True)
class SEML(VectorMethod):
    """Mohebbi's strongly convergent extragradient method with line search, for vector problems.

        x = P_{T(v)}(v)
        z = a weak minimiser of beta f(x, .) + D(., x) e over T(v)
        y = x + theta^l (z - x), by a line search with delta
        w = P_{K_k}(x), where K_k = K_{k-1} cut by {u : f(y, u) in -C}
        v+ = P_{L & M & N & K}(v_0), with half-spaces L between x and w, M between v and x, and N at v

    It assumes that f(x, .) is C-convex, T is quasi-nonexpansive for D, and the dual problem has a solution.
    beta > 0, gamma in (0, 1] and e in int C may be sequences; delta and theta lie in (0, 1).

    Departures: the last projection is kept within K, and the method restarts when a set is empty, as it is
    when the dual problem has no solution, or when norm(z - v) has not halved in `patience` iterations.
    Restart r drops all cuts, and takes 4^r extragradient steps under the run's weights, from the v at which
    that norm last halved. Their end is the new anchor v_0.
    Unless it is given, beta is 1 at first and the size of those steps later. Where the projection on K_k is
    costly, a few tangents stand for its cuts. No theorem covers restarts; `restart=False` is as printed.
    """

    name = "seml"
    source = (
        'Mohebbi, "Convergence analysis of the extragradient method for vector quasi-equilibrium problems"'
    )
    beta: Schedule | None = number(None, sequence=True)
    gamma: Schedule = number(1.0, "(0, 1]", sequence=True)
    restart: bool = choice(True, False)
    patience: float = number(10, "[1, inf)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        # One counter serves all restarts, so that the sequences of parameters go on where they were.
        indices = count()
        default_beta = 1.0
        if not self.restart:
            yield from self._as_printed(ops, x, indices, default_beta)  # This never returns.
        for r in count(1):
            x = yield from self._until_stalled(ops, x, indices, default_beta)
            ops.restarted()
            for point, size in islice(damped_steps(ops, x), _RECOVERY_GROWTH**r):
                x = point
                default_beta = size
                ops.recovery_steps += 1
                yield x

    def _as_printed(self, ops: Operations, v: Array, indices: Iterator[int], default_beta: float) -> Iterates:
        """The paper's recurrence from the anchor v_0 = v, with k taken from the indices."""
        anchor = v
        K_k = ops.domain
        for k in indices:
            beta = default_beta
            if self.beta is not None:
                beta = self.at("beta", k)
            gamma = self.at("gamma", k)
            e = self.direction(ops, k)

            x = ops.project(ops.feasible(v), v)
            yield Trial(x, "x")
            z = self.minimiser(ops, ops.feasible(v), x, beta, e)
            yield Trial(z, "z")
            y = self.search(ops, x, z, beta, e)
            K_k = K_k.meet(ops.vector_cut(y))
            w = self._onto_cuts(ops, K_k, x, f"the set K_{k} of the cuts f(y, u) in -C")
            L = _between(ops, x, w, gamma)
            M = _between(ops, v, x, gamma)
            N = ops.beyond(anchor, v)
            v = ops.project(L & M & N & ops.domain, anchor, f"the set L_{k} & M_{k} & N_{k} within K")
            yield v

    def _onto_cuts(self, ops: Operations, K_k: Region, x: Array, name: str) -> Array:
        """w, the projection of x onto K_k. Only the method as printed needs it exactly."""
        if self.restart:
            return project_roughly(ops, K_k, x, name)
        return ops.project(K_k, x, name)

    def _until_stalled(
        self, ops: Operations, anchor: Array, indices: Iterator[int], default_beta: float
    ) -> abc.Generator[Array | Trial, None, Array]:
        """Yield the paper's iterates until a step fails or they stall. Returns the v of the last progress.

        Progress is a halving of norm(z - v), which vanishes at a solution. The arguments are those of
        `_as_printed`, which yields in each iteration the trial x, the trial z and then the new v.
        """
        v = anchor
        best_v = anchor
        best_gap = inf
        stalls = StallCounter()
        with suppress(EmptySetError, EvaluationError, SubproblemError, Breakdown):
            for item in self._as_printed(ops, anchor, indices, default_beta):
                yield item
                if not isinstance(item, Trial):
                    # Each update counts as a stall, until the z of a later iteration shows progress.
                    v = item
                    stalls.stalled()
                elif item.label == "z":
                    gap = ops.norm(item.point - v)
                    if gap < best_gap / 2:
                        best_v = v
                        best_gap = gap
                        stalls.progressed()
                elif stalls.count >= self.patience:  # The item is the trial x, which opens an iteration.
                    break
        return best_v

    def _covers_geometry(self, generator: Generator) -> bool:
        """The theorem is for a power of a Banach space's norm."""
        return isinstance(generator, PowerNorm)


def _between(ops: Operations, x: Array, w: Array, gamma: float) -> Region:
    """The half-space between x and w: the u with <g'(x) - g'(w), u - x> <= -gamma D(x, w)."""
    return ops.halfspace(ops.gradient(x) - ops.gradient(w), x, -gamma * ops.distance(x, w))
