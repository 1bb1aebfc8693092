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
    return Maximum([combine(functions, c) for c in vertices], list(vertices)), model.metric(
        abs(vertices).mean(0)
    )


def proposers(
    model: LocalModel, functions: Sequence[Function]
) -> Iterator[Callable[[Array | None], Proposal]]:
    """Ways to solve the program in a given metric, cheapest first. The tangents of T(x) mostly suffice."""
    curved = bool(model.region.functions)
    if functions is model.tangents and model.cone.conic is not None and not model.region.cvxpy:
        yield partial(_conic, model)
        if not curved and not model.thorough:
            return
    elif curved:
        yield partial(_general, model, functions, model.outline)
    yield partial(_general, model, functions, model.region)


def _general(
    model: LocalModel, functions: Sequence[Function], region: Region, metric: Array | None
) -> Proposal:
    function, own = worst_case(model, functions)
    joint = prox(model, function, own if metric is None else metric, region)
    assert joint.weights is not None
    return joint.weights, joint.y, region is model.region


def _conic(model: LocalModel, metric: Array | None) -> Proposal:
    """Minimise t + the squared step d over 2, with t e - field @ d in C."""
    assert model.cone.conic is not None
    (name, size, S), x = model.cone.conic, model.x
    metric = model.metric(np.ones(model.cone.m)) if metric is None else metric
    unit = metric.max()
    blocks = [
        block._replace(rows=sparse.hstack([to_sparse(block.rows), sparse.csr_array((len(block.sides), 1))]))
        for block in linear_blocks(model.outline, x)
    ]
    blocks.append(Block(name, size, S @ np.c_[model.field / unit, -model.cone.e], np.zeros(len(S))))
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
