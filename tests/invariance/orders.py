"""Ordering cones, each with a description of its own that owes nothing to vqep.

The data are small whole numbers or halves of them, so that a vector on an edge of a cone lies on it exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

import vqep

ANGLES = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
COS = np.cos(ANGLES)
SIN = np.sin(ANGLES)


@dataclass(frozen=True)
class Order:
    """A cone C.

    Attributes:
        inner: a vector inside C.
        edges: two vectors on different edges of C, so that their difference is in neither C nor -C.
        duals: the extreme weights of C+, one a row; for a curved cone, a fine sample of them.
        swap, mixing: a permutation of the criteria, and an invertible matrix. Both map a curved cone onto
            itself, since its other images cannot be stated.
    """

    cone: vqep.Cone
    inner: np.ndarray
    edges: np.ndarray
    duals: np.ndarray
    swap: np.ndarray
    mixing: np.ndarray

    def height(self, v):
        """The least t with v in t e - C."""
        return (self.duals @ v / (self.duals @ self.cone.e)).max()

    def restated(self, M):
        """The cone M C."""
        duals = self.duals @ np.linalg.inv(M)
        cone = self.cone
        keeps_orthant = isinstance(cone, vqep.Orthant) and np.count_nonzero(M) == len(M)
        if cone.vertices is not None and not keeps_orthant:
            cone = vqep.PolyhedralCone(cone.generators @ M.T)
        return replace(self, cone=cone, inner=M @ self.inner, edges=self.edges @ M.T, duals=duals)


def _simplicial(cone, generators, random):
    m = len(generators)
    lower = np.eye(m) + np.tril(random.choice([-1, 1, 2], (m, m)), -1)
    upper = np.eye(m) + np.triu(random.choice([-1, 1], (m, m)), 1)
    inner = random.choice([0.5, 1, 2], m) @ generators
    edges = random.permutation(generators)[:2]
    return Order(cone, inner, edges, np.linalg.inv(generators).T, np.roll(np.eye(m), 1, 0), lower @ upper)


def orthant(random):
    m = int(random.integers(2, 4))
    return _simplicial(vqep.Orthant(m), np.eye(m), random)


def polyhedral(random):
    m = int(random.integers(2, 4))
    generators = np.eye(m) + random.choice([-0.25, 0.25], (m, m)) * (1 - np.eye(m))
    return _simplicial(vqep.PolyhedralCone(generators), generators, random)


def lorentz(random):
    edges = random.permutation([[1.25, 0.75, 1], [1, -1, 0], [1.25, 1, -0.75], [1, 0, -1]])[:2]
    boost = np.array([[1.25, 0.75, 0], [0.75, 1.25, 0], [0, 0, 1]])
    duals = np.c_[np.ones(ANGLES.size), COS, SIN]
    return Order(vqep.LorentzCone(3), np.array([1, 0.25, 0]), edges, duals, np.eye(3)[[0, 2, 1]], boost)


def semidefinite(random):
    edges = random.permutation([[0.25, 0.5, 1], [1, 0, 0], [1, -1, 1], [1, 0.5, 0.25]])[:2]
    # X becomes B X B^T for B = [[1, 1], [0, 1]], and the weights are the matrices u u^T.
    congruence = np.array([[1.0, 2, 1], [0, 1, 1], [0, 0, 1]])
    duals = np.c_[1 + COS, 2 * SIN, 1 - COS]
    return Order(vqep.PSDCone(2), np.array([1, 0.25, 1]), edges, duals, np.eye(3)[::-1], congruence)


ORDERS = [orthant, polyhedral, lorentz, semidefinite]
