"""Order: cones, their duals and bases, and scalarizing functionals."""

from scalarization.cones import Cone, LorentzCone, Orthant, PolyhedralCone, PSDCone
from scalarization.functionals import Gerstewitz, LinearScalarization

__all__ = [
    "Cone",
    "Gerstewitz",
    "LinearScalarization",
    "LorentzCone",
    "Orthant",
    "PSDCone",
    "PolyhedralCone",
]
