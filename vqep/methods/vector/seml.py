"""The strongly convergent extragradient method with line search."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice

from spaces.bregman.generators import Generator, PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.errors import Breakdown, EmptySetError, EvaluationError, SubproblemError
from spaces.sets.region import Region
from vqep.methods.base import Iterates, Schedule, Trial, choice, number
from vqep.methods.operations import Operations
from vqep.methods.parts.cuts import project_roughly
from vqep.methods.parts.recovery import damped_steps
from vqep.methods.vector.steps import VectorMethod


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
    Restart r drops all cuts, and moves the anchor v_0 by 4^r extragradient steps under the run's weights.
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
        ks, size = count(), 1.0
        if not self.restart:
            yield from self._printed(ops, x, ks, size)
        for r in count(1):
            v, least, idle = x, float("inf"), 0
            with suppress(EmptySetError, EvaluationError, SubproblemError, Breakdown):
                for item in self._printed(ops, v, ks, size):
                    yield item
                    if not isinstance(item, Trial):
                        v, idle = item, idle + 1
                    elif item.label == "z" and (gap := ops.norm(item.point - v)) < least / 2:
                        x, least, idle = v, gap, 0
                    elif idle >= self.patience:
                        break
            ops.restarted()
            for step in islice(damped_steps(ops, x), 4**r):
                x, size = step
                ops.recovery_steps += 1
                yield x

    def _printed(self, ops: Operations, v: Array, ks: Iterator[int], size: float) -> Iterates:
        anchor, cuts = v, ops.domain
        for k in ks:
            beta = size if self.beta is None else self.at("beta", k)
            gamma, e = self.at("gamma", k), self.direction(ops, k)
            x = ops.project(ops.feasible(v), v)
            yield Trial(x, "x")
            z = self.minimiser(ops, ops.feasible(v), x, beta, e)
            yield Trial(z, "z")
            cuts = cuts.meet(ops.vector_cut(self.search(ops, x, z, beta, e)))
            name = f"the set K_{k} of the cuts f(y, u) in -C"
            w = project_roughly(ops, cuts, x, name) if self.restart else ops.project(cuts, x, name)
            last = _between(ops, x, w, gamma) & _between(ops, v, x, gamma) & ops.beyond(anchor, v)
            v = ops.project(last & ops.domain, anchor, f"the set L_{k} & M_{k} & N_{k} within K")
            yield v

    def _covers_geometry(self, generator: Generator) -> bool:
        return isinstance(generator, PowerNorm)


def _between(ops: Operations, x: Array, w: Array, gamma: float) -> Region:
    """The u with <g'(x) - g'(w), u - x> <= -gamma D(x, w)."""
    return ops.halfspace(ops.gradient(x) - ops.gradient(w), x, -gamma * ops.distance(x, w))
