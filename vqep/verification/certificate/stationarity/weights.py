"""The c in C+ that supports a point: proposals for it, and the ways in which it may be changed.

Weights lie in the base of C+, the c in C+ with c @ e = 1. Gerstewitz's functional is the largest c @ v over
that base. So the prox step on that functional of models g_j of the f_j(x, .),

    min over y in T(x) of  max over c of  c @ g(y) + sum(L * (y - x)^2) / 2,

is a saddle problem, and the c of its saddle point comes nearest to making x stationary. That c is only a
proposal, which `steps.py` checks by a step of its own.

The vertices of a polyhedral base are first scaled by their Lipschitz constants, so that a criterion does not
count for more because its values are large.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from scalarization.cones import Cone
from scalarization.functionals import Gerstewitz
from spaces.backends.scipy import nnls, null_space
from spaces.numerics.arrays import Array, Index
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm2, norm_inf
from spaces.prox.geometry import Metric
from spaces.prox.routes.conic import level_program, with_parts
from spaces.prox.routes.table import Answer, Subproblem, minimise
from spaces.sets.functions import Function, Maximum, Quadratic, combine, terms_of
from spaces.sets.region import Region
from vqep.verification.certificate.stationarity.local import LocalModel

# A weight counts as inside C+ by this margin. Less may be the error of a solver.
INTERIOR_MARGIN = 1e-6

# A metric whose entries lie no further apart than this factor suits every solver.
_SAFE_CONDITION = 1e6
# A scaled share so far below the largest may be a solver's error, and the weights are also tried without it.
NEGLIGIBLE_SHARE = 1e-5
# The relative rounding that solving for the shares leaves in one that should be 0.
_SHARE_ROUNDING = 1e-13
# Extreme rays that differ by less than about this angle are one ray, found twice, and bind c only once.
_SAME_RAY = 1e-3
# At a kink, a curved base of C+ gives way to the hull of so many extreme points for each component.
_CORNERS_PER_COMPONENT = 8


@dataclass(frozen=True)
class Weights:
    """A c in the base of C+, with what the correction needs in order to change it.

    Attributes:
        c: the weights.
        shares: the coordinates of c in the vertices of a polyhedral base, or c itself for a curved one.
            None if c is not to be changed.
        edges: for a curved cone, the extreme rays of C to which c has been found orthogonal.
    """

    c: Array
    shares: Array | None = None
    edges: tuple[Array, ...] = ()

    @staticmethod
    def of(cone: Cone, shares: Array, edges: tuple[Array, ...] = ()) -> "Weights":
        """The weights with these shares, moved into C+ if they lie outside, and scaled onto the base."""
        if cone.vertices is not None:
            shares = np.maximum(shares, 0)
            c = shares @ cone.vertices
        else:
            # The weights are in C+ unless they are negative on the extreme ray of C where they are least.
            edge = cone.dual().support(-shares)
            least = edge @ shares
            if least < 0:  # Move along the centre of C+ as far as its boundary.
                shares = shares - least / (edge @ cone.center) * cone.center
                edges = (*edges, edge / norm2(edge))
            c = shares
        total = c @ cone.e
        return Weights(c / total, shares / total, edges)

    @staticmethod
    def about(cone: Cone, c: Array) -> "Weights":
        """The weights for a caller's guess c in C+, which the correction may mend within its face."""
        vertices = cone.vertices
        if vertices is None:
            return Weights.of(cone, c)
        if len(vertices) == cone.m:
            shares = np.linalg.solve(vertices.T, c)
        else:
            # With more vertices than components the shares are not unique, and any nonnegative ones will do.
            unit_shares, _ = nnls(vertices.T, c / norm_inf(c))
            shares = unit_shares * norm_inf(c)
        rounding = _SHARE_ROUNDING * (np.abs(vertices) @ np.abs(c))
        return Weights.of(cone, np.where(shares > rounding, shares, 0.0))

    def shifted(self, cone: Cone, change: Array) -> "Weights":
        """The weights after this change of `shares`. An empty change leaves them as they are."""
        if self.shares is None or not change.size:
            return self
        return Weights.of(cone, self.shares + change, self.edges)

    def face_directions(self, model: LocalModel) -> Array:
        """A basis of the changes of `shares` that keep c on its face of C+, one a row."""
        if self.shares is None:
            return np.empty((0, self.c.size))
        cone = model.cone
        if cone.vertices is None:
            normals = np.array([cone.e / norm2(cone.e), *self.edges[::-1]])
            return null_space(normals, _SAME_RAY).T
        # A share of 0 stays 0. The largest share stays too, since a multiple of c is no change.
        sizes = self.shares * _vertex_scales(model)
        fixed = [*np.flatnonzero(sizes == 0), sizes.argmax()]
        return np.delete(np.diag(self.shares), fixed, axis=0)


class Proposal(NamedTuple):
    """Weights that may make x stationary.

    Attributes:
        weights: the multipliers of the proposer's prox step.
        end: the point at which that step ended.
        is_feasible: whether the step was taken over T(x) itself, so that its end lies there.
    """

    weights: Weights
    end: Array
    is_feasible: bool


Proposer: TypeAlias = Callable[[Array | None], Proposal]
"""Proposes weights by a prox step in a given diagonal metric, or in one of its own choice for None."""


def prox(model: LocalModel, function: Function, metric: Array, region: Region | None = None) -> Answer:
    """Minimise the function plus half the squared distance from x, in a diagonal metric.

    The minimum is over the region, which is T(x) by default.
    """
    if region is None:
        region = model.region
    subproblem = Subproblem(Metric(metric), region, model.x, 0 * metric, list(terms_of(function)))
    try:
        return minimise(subproblem, rough=True)
    except SubproblemError:
        if metric.max() <= _SAFE_CONDITION * metric.min():
            raise
        # The stationary points are the same in every metric, so a better conditioned one can stand in.
        raised = np.maximum(metric, metric.max() / _SAFE_CONDITION)
        return minimise(replace(subproblem, geometry=Metric(raised)), rough=True)


def _vertex_scales(model: LocalModel) -> Array:
    """The largest Lipschitz constant of the field under each vertex of the base of C+, made positive."""
    assert model.cone.vertices is not None
    scales = (np.abs(model.cone.vertices) @ model.lipschitz).max(axis=1)
    # A constant criterion has no scale, and borrows the largest.
    largest = scales.max()
    if largest == 0:
        largest = 1.0
    return np.where(scales > 0, scales, largest)


def scaled_vertices(model: LocalModel) -> Array | None:
    """The vertices of the base of C+, scaled to a largest Lipschitz constant of 1; None if C is curved."""
    if model.cone.vertices is None:
        return None
    return model.cone.vertices / _vertex_scales(model)[:, None]


def proposers(model: LocalModel, functions: Sequence[Function]) -> Iterator[Proposer]:
    """The ways to propose weights for these models of the f_j(x, .), cheapest first."""
    linearised = model.region.linearised(model.x)  # The tangents of T(x) mostly suffice.
    is_linear = functions is model.tangents
    is_conic_program = is_linear and not linearised.cvxpy and model.cone.conic is not None
    if is_conic_program:
        yield partial(_by_conic_program, model, linearised)
    elif model.region.functions:
        yield partial(_by_prox_step, model, functions, linearised)
    # After the conic program, this adds only curved constraints, and a feasible point of descent.
    if not is_conic_program or model.region.functions or model.thorough:
        yield partial(_by_prox_step, model, functions, model.region)
    if not is_linear or model.jacobians is None:
        return
    steepest = model.lipschitz.max(axis=0)
    stiff = steepest > _SAFE_CONDITION * steepest[steepest > 0].min(initial=np.inf)
    if stiff.any():  # They rest on a cusp or an infinite slope, whose scale would drown a criterion.
        yield partial(_with_variables_held, model, linearised, stiff)
    # A variable on a bound mostly stays there, and its size or cost only adds rounding to the others' step.
    on_bounds = (model.x == model.region.lower) | (model.x == model.region.upper)
    if on_bounds.any() and not on_bounds.all():
        yield partial(_with_variables_held, model, linearised, on_bounds)


def _by_prox_step(
    model: LocalModel, functions: Sequence[Function], region: Region, metric: Array | None
) -> Proposal:
    """Propose the weights of the prox step on Gerstewitz's functional of the functions, over the region."""
    vertices = scaled_vertices(model)
    if vertices is None:
        worst_criterion = Gerstewitz(model.cone).compose(functions)
        typical_weights = np.ones(model.cone.m)
    else:
        # With these labels, the answer's weights are shares of the vertices before their scaling.
        labels = list(np.diag(1 / _vertex_scales(model)))
        worst_criterion = Maximum([combine(functions, c) for c in vertices], labels)
        typical_weights = abs(vertices).mean(axis=0)
    if metric is None:
        metric = model.metric(typical_weights)
    answer = prox(model, worst_criterion, metric, region)
    assert answer.weights is not None
    return Proposal(Weights.of(model.cone, answer.weights), answer.y, is_feasible=region is model.region)


def _by_conic_program(model: LocalModel, region: Region, metric: Array | None) -> Proposal:
    """Propose weights under a curved cone C: the dual variable of the conic constraint in

    minimise t + sum(metric * d^2) / 2, with t e - field @ d in C and x + d in the region.
    """
    assert model.cone.conic is not None
    block, to_conic = model.cone.conic
    x = model.x
    if metric is None:
        metric = model.metric(np.ones(model.cone.m))
    unit = metric.max()  # Dividing the whole objective by this leaves the step as it is.
    slopes = to_conic @ model.field / unit
    level = level_program(block, slopes, -slopes @ x, to_conic @ model.cone.e)
    subproblem = Subproblem(Metric(metric / unit), region, x, 0 * x)
    answer, (dual,) = next(with_parts(subproblem, [(1.0, level)]))
    is_usable = norm_inf(dual) < np.inf and dual @ to_conic @ model.cone.e > 0
    if not is_usable:
        raise SubproblemError("Clarabel gave no weights")
    return Proposal(Weights.of(model.cone, dual @ to_conic), answer.y, is_feasible=False)


def _with_variables_held(model: LocalModel, region: Region, held: Index, metric: Array | None) -> Proposal:
    """Propose weights with the variables in the mask `held` kept at x.

    The given metric has the scale of those variables in it, so it is not used.
    """
    x = model.x
    reduced = model.without_variables(held)
    tangents = [Quadratic(None, row, 0.0, x) for row in reduced.field]
    at_x = Region.box(x.size, np.where(held, x, -np.inf), np.where(held, x, np.inf))
    return _by_prox_step(reduced, tangents, region.meet(at_x), None)


def roundings(model: LocalModel, weights: Weights) -> Iterator[Weights]:
    """The weights without their negligible shares, if they have any, and then the weights as they are.

    Both are needed. Where the other criteria are flat, even a share that is a solver's error moves x.
    """
    if model.cone.vertices is not None and weights.shares is not None:
        sizes = weights.shares * _vertex_scales(model)
        negligible = (sizes > 0) & (sizes < NEGLIGIBLE_SHARE * sizes.max())
        if negligible.any():
            yield Weights.of(model.cone, np.where(negligible, 0.0, weights.shares))
    yield weights


def corners_of(model: LocalModel, weights: Weights | None) -> Array:
    """The weights, one a row, whose mixtures may be tried in place of the given ones."""
    cone = model.cone
    if weights is not None and (weights.shares is None or cone.vertices is None):
        return weights.c[None]
    if cone.vertices is None:
        return np.r_[cone.center[None], cone.extreme_weights(_CORNERS_PER_COMPONENT * cone.m)]
    return cone.vertices[_usable_vertices(model, weights)]


def _usable_vertices(model: LocalModel, weights: Weights | None) -> Index:
    """The numbers of the vertices of the base of C+ that have a share in the weights; all for None."""
    if weights is None or weights.shares is None:
        assert model.cone.vertices is not None
        return np.arange(len(model.cone.vertices))
    return np.flatnonzero(weights.shares)


def mixture(model: LocalModel, weights: Weights | None, shares: Array) -> Weights:
    """The weights that give these shares to the rows of `corners_of(model, weights)`."""
    cone = model.cone
    if weights is not None and weights.shares is None:
        return weights
    if cone.vertices is None:
        return Weights.of(cone, shares @ corners_of(model, weights))
    of_all_vertices = np.zeros(len(cone.vertices))
    of_all_vertices[_usable_vertices(model, weights)] = shares
    return Weights.of(cone, of_all_vertices)
