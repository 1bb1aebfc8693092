"""The strongly convergent extragradient method with line search."""

from dataclasses import dataclass
from itertools import count

from spaces.arrays import Array
from spaces.errors import EmptySetError, SubproblemError
from spaces.generators import Generator, PowerNorm
from spaces.region import Region
from vqep.methods.base import Breakdown, Iterates, Schedule, Trial, choice, number
from vqep.methods.operations import Operations
from vqep.methods.vector_steps import VectorMethod


@dataclass(frozen=True)
class SEML(VectorMethod):
    """Mohebbi, "Convergence analysis of the extragradient method for vector quasi-equilibrium problems".

        x = P_{T(v)}(v)
        z = a weak minimiser of beta f(x, .) + D(., x) e over T(v)
        y = x + theta^l (z - x), by a line search with delta
        w = P_{K_k}(x), where K_k = K_{k-1} cut by {u : f(y, u) in -C}
        v+ = P_{L & M & N & K}(v_0), with half-spaces L between x and w, M between v and x, and N at v

    It assumes that f(x, .) is C-convex, T is quasi-nonexpansive for D, and the dual problem has a solution.
    beta > 0 and gamma in (0, 1] may be sequences; delta and theta lie in (0, 1).

    Departures: the last projection is kept within K. With `restart`, all cuts are dropped and z becomes
    the anchor v_0 when a set is empty, as it is when the dual problem has no solution, and also when
    norm(z - v) has not halved in `patience` iterations. `restart=False` is the printed method.
    """

    name = "seml"
    source = (
        'Mohebbi, "Convergence analysis of the extragradient method for vector quasi-equilibrium problems"'
    )
    gamma: Schedule = number(1.0, "(0, 1]", sequence=True)
    restart: bool = choice(True, False)
    patience: float = number(20, "[1, inf)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        v = anchor = x
        cuts, gap, since = ops.domain, float("inf"), 0
        for k in count():
            x = ops.project(ops.feasible(v), v)
            yield Trial(x, "x")
            z = self.minimiser(ops, ops.feasible(v), x, k)
            yield Trial(z, "z")
            if ops.norm(z - v) < gap / 2:
                gap, since = ops.norm(z - v), k
            try:
                if self.restart and k - since >= self.patience:
                    raise Breakdown
                cuts = cuts.meet(ops.vector_cut(self.search(ops, x, z, k)))
                w = ops.project(cuts, x, f"the set K_{k} of the cuts f(y, u) in -C")
                gamma = self.at("gamma", k)
                last = _between(ops, x, w, gamma) & _between(ops, v, x, gamma) & ops.beyond(anchor, v)
                v = ops.project(last & ops.domain, anchor, f"the set L_{k} & M_{k} & N_{k} within K")
            except (EmptySetError, SubproblemError, Breakdown):
                if not self.restart:
                    raise
                ops.restarted()
                v, anchor, cuts, gap = z, z, ops.domain, float("inf")
            yield v

    def theorem(self, generator: Generator) -> str | None:
        return self.source if isinstance(generator, PowerNorm) else None


def _between(ops: Operations, x: Array, w: Array, gamma: float) -> Region:
    """The u with <g'(x) - g'(w), u - x> <= -gamma D(x, w)."""
    return ops.halfspace(ops.gradient(x) - ops.gradient(w), x, -gamma * ops.distance(x, w))
