"""Proper solutions: those that a weight inside C+ supports on all of T(x).

Every solution is near one with a tiny positive weight, so a weight counts as inside only by a margin. A weak
solution under those weights is one under a wider cone, as in Henig's "Proper efficiency with respect to
cones".
"""

from copy import copy

import numpy as np

from scalarization.cones import Cone, PolyhedralCone
from spaces.numerics.arrays import Array
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.weights import scaled_vertices

_MARGIN = 100  # In tolerances, relative to the size of x: the least share of the central weight.
_WIDEST = 0.1


class _Wider(Cone):
    """The v with c @ v >= 0 for some weights c in C+. It holds C, and need not be pointed."""

    def __init__(self, cone: Cone, weights: Array) -> None:
        self.m, self.e, self._weights = cone.m, cone.e, weights / (weights @ cone.e)[:, None]

    @property
    def vertices(self) -> Array:
        return self._weights

    def dual(self) -> Cone:
        return PolyhedralCone(self._weights)

    def support(self, v: Array) -> Array:
        return self._weights[np.argmax(self._weights @ v)]


def under(model: LocalModel, weights: Array) -> LocalModel:
    """The model, with its values ordered by these weights alone, one a row."""
    changed = copy(model)
    changed.cone = _Wider(model.cone, weights)
    return changed


def inner_weights(model: LocalModel, supporting: Array) -> Array:
    """The corners of C+, moved inside by the margin. A curved cone gives a sample, with a supporting one."""
    cone, share = model.cone, min(_MARGIN * model.tol / model.size, _WIDEST)
    if (corners := scaled_vertices(model)) is not None:
        return (1 - share) * corners + share * corners.mean(axis=0)
    corners = (1 - share) * cone.base() + share * cone.center
    inside = cone.dual().contains(supporting - share * cone.center)
    return np.r_[corners, [supporting if inside else (1 - share) * supporting + share * cone.center]]


def surviving(weights: Array, values: Array) -> Array:
    """Generators of the mixtures c of the weights with c @ values >= 0."""
    levels = weights @ values
    kept, lost = levels >= 0, levels < 0
    crossings = levels[kept, None, None] * weights[lost] - levels[lost, None] * weights[kept, None]
    return np.r_[weights[kept], crossings.reshape(-1, values.size)]
