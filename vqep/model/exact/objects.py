"""The norms of balls and penalties that were built as objects, as formulas."""

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.sets.exact_conditions import NormAtMost
from vqep.expressions import graph, indexing
from vqep.expressions.atoms.norms import p_norm
from vqep.expressions.graph import ONE, Node
from vqep.model.bifunctions.penalties import NormPenalty
from vqep.model.definition.space_and_cone import read_space


def distance_formula(ball: NormAtMost, n: int) -> Node:
    """norm(y - center), where y has n entries in all."""
    d = indexing.take(graph.variable("y", n), ball.at) - graph.number(ball.center)
    if isinstance(ball.norm, BanachSpace):
        return read_space(ball.norm, ball.norm.n)[1].call("norm", [d])
    return p_norm(d, graph.number(ball.norm), ONE)


def penalty_formula(f: NormPenalty, n: int) -> Node:
    """h(y) - h(x)."""

    def h(v: Node) -> Node:
        if f.groups is None and f.n:
            return graph.total(graph.number(f.weight) * graph.apply("abs", v))
        f.terms(n)  # It refuses a group that does not fit.
        groups = (
            [v]
            if f.groups is None
            else [indexing.join([indexing.take(v, int(i)) for i in g]) for g in f.groups]
        )
        pairs = zip(np.broadcast_to(f.weight, len(groups)).tolist(), groups)
        return graph.add([graph.number(w) * p_norm(group, graph.number(f.p), ONE) for w, group in pairs])

    return h(graph.variable("y", n)) - h(graph.variable("x", n))
