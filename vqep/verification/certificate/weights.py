"""Finding the c in C+ that supports a point: the multipliers of Gerstewitz's prox program."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from scalarization.functionals import Gerstewitz
from spaces.arrays import Array
from spaces.errors import SubproblemError
from spaces.functions import Function, Maximum, combine
from spaces.geometry import Metric
from spaces.matrices import largest, to_sparse
from spaces.region import Region
from spaces.routes import Program, Solution, minimise
from spaces.routes.conic import Block, linear_blocks, solve_conic
from vqep.verification.certificate.local import LocalModel

Proposal: TypeAlias = tuple[Array, Array, bool]
"""Weights, the end of the program's step, and whether that lies in T(x)."""


def prox(model: LocalModel, function: Function, metric: Array, region: Region | None = None) -> Solution:
    """Minimise the function plus half the squared distance from x, in a diagonal metric, over T(x)."""
    program = Program(Metric(metric), region or model.region, model.x, np.zeros(metric.size), function)
    for spread in (1e12, 1e6):
        try:
            return minimise(program)
        except SubproblemError:
            if metric.max() <= 1e6 * metric.min():
                raise
            program.geometry = Metric(np.maximum(metric, metric.max() / spread))
    return minimise(program)


def scaled_vertices(model: LocalModel) -> Array | None:
    """The vertices of the base of C+, each scaled so that its largest Lipschitz constant is one."""
    if (vertices := model.cone.vertices) is None:
        return None
    scales = (np.abs(vertices) @ model.lipschitz).max(axis=1)
    return vertices / np.where(scales > 0, scales, 1.0)[:, None]


def worst_case(model: LocalModel, functions: Sequence[Function]) -> tuple[Function, Array]:
    """Gerstewitz's functional of the functions, free of their scales, and a metric to go with it."""
    if (vertices := scaled_vertices(model)) is None:
        return Gerstewitz(model.cone).compose(functions), model.metric(np.ones(model.cone.m))
    pieces = [combine(functions, c) for c in vertices]
    return Maximum(pieces, list(vertices)), model.metric(abs(vertices).mean(0))


def proposers(
    model: LocalModel, functions: Sequence[Function]
) -> Iterator[Callable[[Array | None], Proposal]]:
    """Ways to solve the program in a given metric, cheapest first. The tangents of T(x) mostly suffice."""
    curved, finite = bool(model.region.functions), model.cone.vertices is not None
    conic = (
        functions is model.tangents and not model.region.cvxpy and (finite or model.cone.conic is not None)
    )
    if conic and not finite:
        yield partial(_conic, model)
    elif curved:
        yield partial(_general, model, functions, model.outline)
    if finite or curved or model.thorough or not conic:
        yield partial(_general, model, functions, model.region)
    if conic and finite:  # Less exact than an active set, but at home with slopes of very different sizes.
        yield partial(_conic, model)


def _general(
    model: LocalModel, functions: Sequence[Function], region: Region, metric: Array | None
) -> Proposal:
    function, own = worst_case(model, functions)
    joint = prox(model, function, own if metric is None else metric, region)
    assert joint.weights is not None
    return joint.weights, joint.y, region is model.region


def _conic(model: LocalModel, metric: Array | None) -> Proposal:
    """Minimise t + the squared step d over 2, with t e - field @ d in C."""
    x, e, vertices = model.x, model.cone.e, model.cone.vertices
    if vertices is None:
        assert model.cone.conic is not None
        name, size, S = model.cone.conic
        level, spread = S @ e, np.ones(e.size)
    else:
        sizes = (np.abs(vertices) @ (model.lipschitz + np.abs(model.field) / model.size)).max(axis=1)
        name, size, S = "NonnegativeConeT", len(vertices), vertices / np.where(sizes > 0, sizes, 1.0)[:, None]
        level, spread = np.ones(size), np.abs(S).mean(axis=0)
    metric = model.metric(spread) if metric is None else metric
    unit = max(metric.max(), largest(S @ model.field) / model.size)
    blocks = [
        block._replace(rows=sparse.hstack([to_sparse(block.rows), sparse.csr_array((len(block.sides), 1))]))
        for block in linear_blocks(model.outline, x)
    ]
    blocks.append(Block(name, size, np.c_[S @ model.field / unit, -level], np.zeros(len(S))))
    step, prices = solve_conic(np.r_[metric / unit, 0], np.eye(1, x.size + 1, x.size)[0], blocks)
    return prices[-len(S) :] @ S, x + step[:-1], False


def rounded(model: LocalModel, weights: Array) -> Iterator[Array]:
    """The weights, and then without those that are rounding: where the rest is flat, even these move x."""
    yield weights
    scales = model.lipschitz.max(axis=1)
    shares = np.abs(weights) * np.where(scales > 0, scales, largest(scales) or 1.0)
    for sizes in (shares, np.abs(weights)):
        kept = np.where(sizes < 1e-5 * sizes.max(), 0.0, weights)
        if (kept != weights).any() and model.cone.dual().contains(kept):
            yield kept
            return
