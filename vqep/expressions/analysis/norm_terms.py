"""Finding the sums of norms in a formula, whose prox steps are a shrinkage or a sort.

A term counts if it is a positive multiple of the 1-, 2- or max-norm of a vector with the entries

    factor_i * y[at_i] + offset_i,

in which no entry of y occurs twice. That is the norm of |factor| * (y[at] - center), with center =
-offset / factor, and so a `GroupNorm`. That class holds a sum of p-norms of disjoint groups of entries of
scales * (y[at] - center), where `at` lists the coordinates group by group and `counts` has the groups' sizes.

`split_curved` finds the p-norms, for 1 < p < inf, of any vector that is affine in y. They have no cheap prox
step, but the certificate needs to know their kinks.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.sets.norm_sums import GroupNorm
from vqep.expressions import graph, indexing
from vqep.expressions.analysis import kinks
from vqep.expressions.degrees import OF_VARIABLE
from vqep.expressions.graph import Node


class _WrittenNorm(NamedTuple):
    """The p-norm of the weights times the vector that has these parts, end to end."""

    p: float
    weights: Array
    parts: list[Node]


class _Selection(NamedTuple):
    """The vector factors * y[at] + offsets."""

    at: Index
    factors: Array
    offsets: Array


class CurvedNorm(NamedTuple):
    """weight * norm(vector, p), where the weight holds no y, the vector is affine in y, and 1 < p < inf."""

    weight: Node
    vector: Node
    p: float


def split_curved(node: Node) -> tuple[list[CurvedNorm], Node]:
    """The terms of a formula that are p-norms of affine vectors, and the sum of the rest."""
    norms = []
    rest = []
    for factor, term in kinks.summands(node, np.inf):
        norm = _curved_norm(factor, term)
        if norm is None:
            rest.append(factor * term)
        else:
            norms.append(norm)
    if not norms:
        return [], node
    return norms, graph.add(rest)


def curved_norms_in(node: Node) -> list[CurvedNorm]:
    """The p-norms of affine vectors that occur anywhere in a formula, each with the weight 1."""
    candidates = [_curved_norm(graph.ONE, part) for part in graph.ordered([node], lambda part: part.has_y)]
    return [norm for norm in candidates if norm is not None]


def inner_norms(node: Node) -> list[Node]:
    """The norms that are no terms of the formula, and that it holds only inside analytic operations."""
    terms = [term for _, term in kinks.summands(node, np.inf) if not _is_norm(term)]
    norms = [part for part in graph.ordered(terms, lambda part: part.has_y) if _is_norm(part)]
    inside_kinks: list[Node] = []
    for part in graph.ordered([node], lambda part: part.has_y):
        if not part.analytic or _is_norm(part):
            inside_kinks += part.args
    hidden = set(graph.ordered(inside_kinks, lambda part: part.has_y))
    return [norm for norm in norms if norm not in hidden]


def _is_norm(term: Node) -> bool:
    """Whether the node is a scalar that is written as a norm or an absolute value."""
    if term.shape or not term.has_y:
        return False
    return _written_norm(term) is not None or _curved_norm(graph.ONE, term) is not None


def _curved_norm(factor: Node, term: Node) -> CurvedNorm | None:
    """factor * term as a `CurvedNorm`, if the term is a norm or the root of a sum of squares."""
    if factor.shape or term.shape or not term.has_y:
        return None
    if term.op == "pow" and term.args[1].value == 0.5:
        roots = _roots_of_squares(term.args[0])
        if roots is None:
            return None
        return CurvedNorm(factor, indexing.join(roots), 2.0)
    if term.op != "norm" or term.args[0].degree.y != 1:
        return None
    v, p, metric = term.args
    if len(metric.shape) < 2:
        # The weights of the metric multiply the p-th powers.
        return CurvedNorm(factor, v * graph.number(metric.value ** (1 / p.value)), float(p.value))
    if not isinstance(metric.value, np.ndarray):  # The factor of a sparse Gram matrix would be dense.
        return None
    # With the Gram matrix M = R'R, the norm is the plain 2-norm of R v.
    R = np.linalg.cholesky(metric.value).T
    return CurvedNorm(factor, graph.matmul(graph.number(R), v), 2.0)


def _roots_of_squares(node: Node) -> list[Node] | None:
    """Formulas, affine in y, whose squares have the same total as the node; None if it is not so written."""
    if node.op == "pow" and node.args[1].is_literal(2) and node.args[0].degree.y <= 1:
        return [node.args[0]]
    if node.op == "sum":
        return _roots_of_squares(node.args[0])
    if node.op == "add" and all(arg.shape == node.shape for arg in node.args):
        roots = []
        for arg in node.args:
            of_arg = _roots_of_squares(arg)
            if of_arg is None:
                return None
            roots += of_arg
        return roots
    if node.op == "mul":
        return _roots_of_product(*node.args)
    return None


def _roots_of_product(left: Node, right: Node) -> list[Node] | None:
    """`_roots_of_squares` for v * v, and for a positive number times a sum of squares."""
    if graph.same(left, right) and left.degree.y <= 1:
        return [left]
    for constant, squares in ((left, right), (right, left)):
        if constant.value is not None and not constant.shape and constant.value > 0:
            roots = _roots_of_squares(squares)
            if roots is not None:
                return [graph.number(np.sqrt(constant.value)) * root for root in roots]
    return None


def split(node: Node) -> tuple[list[GroupNorm], Node]:
    """The norms among the terms of a formula, joined where they share no entry, and the sum of the rest."""
    norms_by_p: dict[float, list[GroupNorm]] = defaultdict(list)
    rest = []
    has_several_entries = False
    # For few variables, `summands` would write sum(abs(v)) out as one term for each entry. Giving their
    # number as infinite keeps it whole, so that it is recognised as a 1-norm.
    for factor, term in kinks.summands(node, np.inf):
        norm = _group_norm(factor, term)
        if norm is None:
            rest.append(factor * term)
        else:
            norms_by_p[norm.p].append(norm)
            has_several_entries = has_several_entries or norm.at.size != 1
    # If every norm is a single absolute value, all are left to `kinks.split`, which writes |u| as max(u, -u).
    if not has_several_entries:
        return [], node
    joined = []
    for norms in norms_by_p.values():
        joined += _joined(norms)
    return joined, graph.add(rest)


def _has_repeats(at: Index) -> bool:
    return bool(np.bincount(at).max() > 1)


def _joined(norms: list[GroupNorm]) -> list[GroupNorm]:
    """Norms with one p as a single sum over groups, if no two share an entry of y; else as they are."""
    at = np.concatenate([norm.at for norm in norms])
    if _has_repeats(at):
        return norms
    counts = np.concatenate([norm.counts for norm in norms])
    scales = np.concatenate([norm.scales for norm in norms])
    center = np.concatenate([norm.center for norm in norms])
    return [GroupNorm(at, counts, scales, center, norms[0].p)]


def _group_norm(factor: Node, term: Node) -> GroupNorm | None:
    """factor * term as a `GroupNorm`, if it has that form."""
    is_positive_number = factor.value is not None and not factor.shape and factor.value > 0
    if not is_positive_number or not term.has_y:
        return None
    written = _written_norm(term)
    if written is None:
        return None
    v = _concatenated(written.parts)
    if v is None or _has_repeats(v.at):
        return None
    scales = factor.value * written.weights * abs(v.factors)
    if not ((scales > 0) & np.isfinite(scales + v.offsets)).all():
        return None
    counts = np.array([v.at.size])
    if written.p == 1:  # Each entry is a group of its own.
        counts = np.ones(v.at.size, int)
    # Subtracting from 0.0 gives a center of 0.0 where a plain minus would give -0.0.
    center = 0.0 - v.offsets / v.factors
    return GroupNorm(v.at, counts, scales, center, written.p)


def _written_norm(term: Node) -> _WrittenNorm | None:
    """The term as a norm, if it is one in any of the forms that `p_norm` builds or a user writes."""
    if term.op == "sum":
        return _sum_of_magnitudes(term.args[0])
    if term.op == "abs" and not term.shape:
        return _WrittenNorm(1.0, np.ones(1), [term.args[0]])
    if term.op == "norm":
        v, p, metric = term.args
        if p.is_literal(2) and len(metric.shape) < 2:
            # The weights of the metric multiply the squares.
            return _WrittenNorm(2.0, np.sqrt(metric.value), [v])
    if term.op == "max" and not term.shape:
        pieces = _pieces_of_maximum(term)
        if all(piece.op == "abs" for piece in pieces):
            return _WrittenNorm(np.inf, np.ones(1), [piece.args[0] for piece in pieces])
    return None


def _sum_of_magnitudes(summand: Node) -> _WrittenNorm | None:
    """The sum over a vector as a 1-norm, if that vector is abs(v) times constants."""
    if summand.op == "abs":
        return _WrittenNorm(1.0, np.ones(1), [summand.args[0]])
    if summand.op != "mul":
        return None
    for constant, vector in (summand.args, summand.args[::-1]):
        if constant.value is not None and vector.shape:
            norm = _sum_of_magnitudes(vector)
            if norm is not None:
                return norm._replace(weights=constant.value * norm.weights)
    return None


def _pieces_of_maximum(node: Node) -> list[Node]:
    """The arguments of nested maxima."""
    if node.op != "max":
        return [node]
    left, right = node.args
    return _pieces_of_maximum(left) + _pieces_of_maximum(right)


def _concatenated(nodes: list[Node]) -> _Selection | None:
    """The nodes end to end as one selection, if each of them is one."""
    selections = []
    for node in nodes:
        if node.degree != OF_VARIABLE["y"]:  # It must be affine in y, and free of x.
            return None
        selection = _selection(node)
        if selection is None:
            return None
        selections.append(selection)
    at, factors, offsets = zip(*selections)
    return _Selection(np.concatenate(at), np.concatenate(factors), np.concatenate(offsets))


def _selection(node: Node) -> _Selection | None:
    """A node that is affine in y and free of x as a selection; None if an entry mixes several of y."""
    if node.op == "y":
        return _Selection(np.arange(node.size), np.ones(node.size), np.zeros(node.size))
    if node.op == "place":
        # The order of the parts is not kept. Gaps between them would be entries without y.
        if sum(arg.size for arg in node.args) != node.size:
            return None
        return _concatenated(list(node.args))
    varying = [arg for arg in node.args if arg.has_y]
    if len(varying) != 1:
        return None
    inner = _selection(varying[0])
    if inner is None:
        return None
    if node.op in ("take", "gather"):
        pick = node.kernel()
        return _Selection(*[np.atleast_1d(pick(column)) for column in inner])
    if varying[0].shape != node.shape:  # A sum, or a scalar that is repeated.
        return None
    return _shifted_or_scaled(node, inner)


def _shifted_or_scaled(node: Node, inner: _Selection) -> _Selection | None:
    """The selection of a node that adds constants to the selection `inner`, or multiplies it by some."""
    constant = sum(arg.value for arg in node.args if not arg.has_y)
    if node.op == "add":
        return inner._replace(offsets=inner.offsets + constant)
    if node.op == "neg":
        factor = -1.0
    elif node.op == "mul" and np.all(constant):
        factor = constant
    elif node.op == "div" and np.all(constant):
        factor = 1 / constant
    else:
        return None
    return _Selection(inner.at, factor * inner.factors, factor * inner.offsets)
