"""The c in C+ that supports a point: proposals for it, and the ways in which it may be changed."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import null_space

from scalarization.cones import Cone
from scalarization.functionals import Gerstewitz
from spaces.numerics.arrays import Array, Index
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm2, norm_inf, row_lengths, scale_columns
from spaces.prox.geometry import Metric
from spaces.prox.routes.conic import level_program, with_parts
from spaces.prox.routes.table import Answer, Subproblem, minimise
from spaces.sets.functions import Function, Maximum, Quadratic, combine, terms_of
from spaces.sets.region import Region
from vqep.verification.certificate.local import LocalModel

_SPREAD = 1e6  # A metric whose entries lie no further apart suits every solver.
_NEGLIGIBLE = 1e-5  # A share of the weights that may be a solver's error.


@dataclass(frozen=True)
class Weights:
    """A c in the base of C+.

    Attributes:
        shares: its coordinates in the vertices of a polyhedral cone; None if c is not to be changed.
        edges: for a curved cone, the extreme rays of C that c has been found to touch.
    """

    c: Array
    shares: Array | None = None
    edges: tuple[Array, ...] = ()

    @staticmethod
    def of(cone: Cone, shares: Array, edges: tuple[Array, ...] = ()) -> "Weights":
        """From coordinates in the vertices, or for a curved cone from c, moved into C+ if need be."""
        if cone.vertices is not None:
            shares = np.maximum(shares, 0)
            c = shares @ cone.vertices
        elif (depth := (edge := cone.dual().support(-shares)) @ shares) < 0:
            c = shares = shares - depth / (edge @ cone.center) * cone.center
            edges = (*edges, edge / norm2(edge))
        else:
            c = shares
        return Weights(c / (c @ cone.e), shares / (c @ cone.e), edges)

    @staticmethod
    def about(cone: Cone, c: Array) -> "Weights":
        """A searcher's guess in C+, which the correction may mend within its face."""
        if cone.vertices is None:
            return Weights.of(cone, c)
        from scipy.optimize import nnls

        V = cone.vertices
        shares = np.linalg.solve(V.T, c) if len(V) == cone.m else nnls(V.T, c / norm_inf(c))[0] * norm_inf(c)
        return Weights.of(cone, np.where(shares > 1e-13 * (np.abs(V) @ np.abs(c)), shares, 0.0))

    def shifted(self, cone: Cone, change: Array) -> "Weights":
        """With this change of `shares`, if it is not empty."""
        if self.shares is None or not change.size:
            return self
        return Weights.of(cone, self.shares + change, self.edges)

    def moves(self, model: LocalModel) -> Array:
        """The changes of `shares` that keep c on its face of C+, one a row. The largest share stays."""
        if self.shares is None:
            return np.empty((0, self.c.size))
        if model.cone.vertices is None:
            return null_space(np.array([model.cone.e / norm2(model.cone.e), *self.edges[::-1]]), 1e-3).T
        sizes = self.shares * _scales(model)
        return np.delete(np.diag(self.shares), [*np.flatnonzero(sizes == 0), sizes.argmax()], axis=0)


Proposal: TypeAlias = tuple[Weights, Array, bool]
"""Weights, the end of the step that gave them, and whether that lies in T(x)."""


def prox(model: LocalModel, function: Function, metric: Array, region: Region | None = None) -> Answer:
    """Minimise the function plus half the squared distance from x, in a diagonal metric, over T(x)."""
    subproblem = Subproblem(
        Metric(metric), region or model.region, model.x, 0 * metric, list(terms_of(function))
    )
    try:
        return minimise(subproblem, rough=True)
    except SubproblemError:
        if metric.max() <= _SPREAD * metric.min():
            raise
        return minimise(
            replace(subproblem, geometry=Metric(np.maximum(metric, metric.max() / _SPREAD))), rough=True
        )


def _scales(model: LocalModel) -> Array:
    """The largest Lipschitz constant under each vertex of the base of C+."""
    assert model.cone.vertices is not None
    scales = (np.abs(model.cone.vertices) @ model.lipschitz).max(axis=1)
    return np.where(scales > 0, scales, scales.max() or 1.0)


def scaled_vertices(model: LocalModel) -> Array | None:
    """The vertices of the base of C+, each scaled so that its largest Lipschitz constant is one."""
    return None if model.cone.vertices is None else model.cone.vertices / _scales(model)[:, None]


def proposers(
    model: LocalModel, functions: Sequence[Function]
) -> Iterator[Callable[[Array | None], Proposal]]:
    """Ways to find the multipliers of Gerstewitz's prox step in a given metric, cheapest first."""
    linearised = model.region.linearised(model.x)  # The tangents of T(x) mostly suffice.
    conic = functions is model.tangents and not linearised.cvxpy and model.cone.conic is not None
    if conic:
        yield partial(_by_clarabel, model, linearised)
    elif model.region.functions:
        yield partial(_by_routes, model, functions, linearised)
    if not conic or model.region.functions or model.thorough:
        yield partial(_by_routes, model, functions, model.region)
    steepest = model.lipschitz.max(axis=0)
    stiff = steepest > _SPREAD * steepest[steepest > 0].min(initial=np.inf)
    if stiff.any() and functions is model.tangents and model.jacobians is not None:
        yield partial(_without_stiff, model, linearised, stiff)


def _without_stiff(model: LocalModel, region: Region, stiff: Index, metric: Array | None) -> Proposal:
    """Hold the variables that rest on a cusp or an infinite slope, whose scale would drown a criterion."""
    assert model.jacobians is not None
    soft, x, free = copy(model), model.x, 1.0 - stiff
    soft.field = model.field * free
    soft.slopes = np.array([row_lengths(scale_columns(J, free)) for J in model.jacobians]) * free
    held = region.meet(Region.box(x.size, np.where(stiff, x, -np.inf), np.where(stiff, x, np.inf)))
    return _by_routes(soft, [Quadratic(None, row, 0.0, x) for row in soft.field], held, None)


def _by_routes(
    model: LocalModel, functions: Sequence[Function], region: Region, metric: Array | None
) -> Proposal:
    if (vertices := scaled_vertices(model)) is None:
        worst, spread = Gerstewitz(model.cone).compose(functions), np.ones(model.cone.m)
    else:
        worst = Maximum([combine(functions, c) for c in vertices], list(np.diag(1 / _scales(model))))
        spread = abs(vertices).mean(axis=0)
    answer = prox(model, worst, model.metric(spread) if metric is None else metric, region)
    assert answer.weights is not None
    return Weights.of(model.cone, answer.weights), answer.y, region is model.region


def _by_clarabel(model: LocalModel, region: Region, metric: Array | None) -> Proposal:
    """Minimise t + half the squared step d, with t e - field @ d in a curved cone."""
    assert model.cone.conic is not None
    (block, S), x = model.cone.conic, model.x
    metric = model.metric(np.ones(model.cone.m)) if metric is None else metric
    unit = metric.max()
    slopes = S @ model.field / unit
    level = level_program(block, slopes, -slopes @ x, S @ model.cone.e)
    answer, (dual,) = next(with_parts(Subproblem(Metric(metric / unit), region, x, 0 * x), [(1.0, level)]))
    if not norm_inf(dual) < np.inf or not dual @ S @ model.cone.e > 0:
        raise SubproblemError("Clarabel gave no weights")
    return Weights.of(model.cone, dual @ S), answer.y, False


def rounded(model: LocalModel, weights: Weights) -> Iterator[Weights]:
    """The weights without negligible shares, and as they are: where the rest is flat, even those move x."""
    if model.cone.vertices is not None and weights.shares is not None:
        sizes = weights.shares * _scales(model)
        if (small := (sizes > 0) & (sizes < _NEGLIGIBLE * sizes.max())).any():
            yield Weights.of(model.cone, np.where(small, 0.0, weights.shares))
    yield weights
