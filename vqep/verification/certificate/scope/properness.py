"""Proper solutions: those that a weight inside C+ supports on all of T(x).

Every solution is near one with a tiny positive weight, so a weight counts as inside only by a margin. The
corners w of the base of C+ are moved towards its centre,

    (1 - s) w + s * centre,

for a small share s. A weak solution under the weights between those corners is one under a wider cone, as in
Henig's "Proper efficiency with respect to cones". So the rest of the certificate serves as it is, with that
cone in place of C.
"""

import numpy as np

from scalarization.cones import Cone, PolyhedralCone
from spaces.numerics.arrays import Array, Index
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.weights import scaled_vertices

# The share s, in tolerances relative to the size of x. A change of the weights by s moves a solution by
# about s times that size, which must be well beyond the tolerance to tell it from an improper one.
_MARGIN_IN_TOLERANCES = 100
# The share s is at most this, so that a loose tolerance still leaves most of the weights.
_LARGEST_SHARE = 0.1


class _WiderCone(Cone):
    """The v with c @ v >= 0 for some given weights c in C+. It contains C, and need not be pointed."""

    def __init__(self, cone: Cone, weights: Array) -> None:
        self.m = cone.m
        self.e = cone.e
        self._weights = weights / (weights @ cone.e)[:, None]

    @property
    def vertices(self) -> Array:
        return self._weights

    def dual(self) -> Cone:
        return PolyhedralCone(self._weights)

    def support(self, v: Array) -> Array:
        return self._weights[np.argmax(self._weights @ v)]


def ordered_by(model: LocalModel, weights: Array) -> LocalModel:
    """The model, with its values ordered by these weights alone, one a row."""
    return model.with_cone(_WiderCone(model.cone, weights))


def inner_weights(model: LocalModel, supporting: Array) -> Array:
    """The corners of the base of C+, moved inside by the margin, one a row.

    A curved base gives a sample of its extreme points. Their hull may miss the weight that is known to
    support x weakly, so `supporting` is added, and is moved inside too if it lies within the margin.
    """
    cone = model.cone
    contested = _contested_variables(model)
    share = min(_MARGIN_IN_TOLERANCES * model.tol / model.sizes[contested].max(), _LARGEST_SHARE)
    if cone.vertices is not None:
        vertices = _balanced_vertices(model, contested)
        return (1 - share) * vertices + share * vertices.mean(axis=0)
    corners = (1 - share) * cone.base() + share * cone.center
    if not cone.dual().contains(supporting - share * cone.center):
        supporting = (1 - share) * supporting + share * cone.center
    return np.r_[corners, [supporting]]


def _contested_variables(model: LocalModel) -> Index:
    """The mask of the variables whose place depends on the weights; of all, if there is none.

    Those are left out in which all criteria are flat, and those that all press against a bound. Their sizes
    and costs have nothing to do with a trade-off.
    """
    x = model.x
    region = model.region
    criteria = model.cone.base()
    gradients = criteria @ model.field
    doubts = model.tol * np.abs(criteria) @ model.slopes
    wants_to_fall = (gradients > doubts).any(axis=0) & (x - region.lower > model.probe_lengths)
    wants_to_rise = (gradients < -doubts).any(axis=0) & (region.upper - x > model.probe_lengths)
    contested = wants_to_fall | wants_to_rise
    if contested.any():
        return contested
    return np.ones(x.size, bool)


def _balanced_vertices(model: LocalModel, contested: Index) -> Array:
    """The vertices of the base of C+, scaled to a largest Lipschitz constant of 1 in these variables."""
    vertices = scaled_vertices(model)
    assert vertices is not None
    scales = (np.abs(vertices) @ model.lipschitz[:, contested]).max(axis=1)
    # A criterion that does not depend on them keeps its scale.
    return vertices / np.where(scales > 0, scales, 1.0)[:, None]


def unrefuted_weights(weights: Array, values: Array) -> Array:
    """Generators of the mixtures c of the weights that have c @ values >= 0, one a row.

    This is one step of the double description method: the weights on the right side of the plane stay, and
    each pair from opposite sides adds the point at which its segment crosses the plane.
    """
    levels = weights @ values
    kept = levels >= 0
    lost = levels < 0
    # For a kept p and a lost q, the mixture (p @ values) q - (q @ values) p has the level 0.
    crossings = levels[kept, None, None] * weights[lost] - levels[lost, None] * weights[kept, None]
    return np.r_[weights[kept], crossings.reshape(-1, values.size)]
