"""Finding the sums of norms in a formula: those of y, or of some of its entries, scaled and shifted."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.sets.norm_sums import GroupNorm
from vqep.expressions import graph
from vqep.expressions.analysis import kinks
from vqep.expressions.graph import Node


class _Selection(NamedTuple):
    """The vector factors * y[at] + offsets."""

    at: Index
    factors: Array
    offsets: Array


def split(node: Node) -> tuple[list[GroupNorm], Node]:
    """The norms with a constant positive weight, joined where they share no entry, and the other terms."""
    found, rest = defaultdict[float, list[GroupNorm]](list), []
    for factor, term in kinks.summands(node, np.inf):
        weight = factor.value
        if weight is not None and not factor.shape and weight > 0 and (norm := _norm(term, weight)):
            found[norm.p].append(norm)
        else:
            rest.append(factor * term)
    if all(norm.at.size == 1 for norms in found.values() for norm in norms):  # Then they are plain kinks.
        return [], node
    return [norm for norms in found.values() for norm in _joined(norms)], graph.add(rest)


def _repeats(at: Index) -> bool:
    return bool(np.bincount(at).max() > 1)


def _joined(norms: list[GroupNorm]) -> list[GroupNorm]:
    at = np.concatenate([norm.at for norm in norms])
    if _repeats(at):
        return norms
    counts, scales, center = (
        np.concatenate(v) for v in zip(*[(h.counts, h.scales, h.center) for h in norms])
    )
    return [GroupNorm(at, counts, scales, center, norms[0].p)]


def _norm(term: Node, weight: float) -> GroupNorm | None:
    if not term.has_y:
        return None
    if term.op == "sum" and (weighted := _weighted_abs(term.args[0])):
        (weights, vectors), p = weighted, 1.0
    elif term.op == "abs" and not term.shape:
        weights, vectors, p = np.ones(1), [term.args[0]], 1.0
    elif term.op == "norm" and term.args[1].is_literal(2) and len(term.args[2].shape) < 2:
        weights, vectors, p = np.sqrt(term.args[2].value), [term.args[0]], 2.0
    elif term.op == "max" and not term.shape and all(leaf.op == "abs" for leaf in _leaves(term)):
        weights, vectors, p = np.ones(1), [leaf.args[0] for leaf in _leaves(term)], np.inf
    else:
        return None
    if (v := _concatenated(vectors)) is None or _repeats(v.at):
        return None
    scales = weight * weights * abs(v.factors)
    if not ((scales > 0) & np.isfinite(scales + v.offsets)).all():
        return None
    counts = np.ones(v.at.size, int) if p == 1 else np.array([v.at.size])
    return GroupNorm(v.at, counts, scales, 0.0 - v.offsets / v.factors, p)


def _weighted_abs(node: Node) -> tuple[Array, list[Node]] | None:
    if node.op == "abs":
        return np.ones(1), [node.args[0]]
    for a, b in (node.args, node.args[::-1]) if node.op == "mul" else ():
        if a.value is not None and b.shape and (inner := _weighted_abs(b)):
            return a.value * inner[0], inner[1]
    return None


def _leaves(node: Node) -> list[Node]:
    return [leaf for arg in node.args for leaf in _leaves(arg)] if node.op == "max" else [node]


def _concatenated(nodes: list[Node]) -> _Selection | None:
    parts = [part for node in nodes if node.degree == (0, 1, 1) and (part := _selection(node))]
    return _Selection(*map(np.concatenate, zip(*parts))) if len(parts) == len(nodes) else None


def _selection(node: Node) -> _Selection | None:
    """For a node that is affine in y and free of x."""
    varying = [arg for arg in node.args if arg.has_y]
    if node.op == "y":
        return _Selection(np.arange(node.size), np.ones(node.size), np.zeros(node.size))
    if node.op == "place":
        return _concatenated(list(node.args)) if sum(arg.size for arg in node.args) == node.size else None
    if len(varying) != 1 or (v := _selection(varying[0])) is None:
        return None
    if node.op in ("take", "gather"):
        return _Selection(*(np.atleast_1d(node.kernel()(part)) for part in v))
    if varying[0].shape != node.shape:
        return None
    constant = sum(arg.value for arg in node.args if not arg.has_y)
    if node.op == "add":
        return v._replace(offsets=v.offsets + constant)
    if node.op not in ("neg", "mul", "div") or not np.all(factor := -1.0 if node.op == "neg" else constant):
        return None
    factor = 1 / factor if node.op == "div" else factor
    return _Selection(v.at, factor * v.factors, factor * v.offsets)
