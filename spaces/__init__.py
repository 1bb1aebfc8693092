"""Geometry: spaces, Bregman generators, convex sets, and projections onto them."""

from spaces.banach.base import BanachSpace
from spaces.banach.normed import L2, Euclidean, FunctionLp, Hilbert, SequenceLp, Space
from spaces.banach.products import ProductSpace
from spaces.banach.sobolev import Sobolev
from spaces.banach.symmetric_matrices import SymmetricMatrices
from spaces.bregman.generators import Generator, PowerNorm
from spaces.bregman.separable import Burg, Entropy, FermiDirac, Hellinger, Tsallis
from spaces.bregman.spectral import LogDet, VonNeumann
from spaces.bregman.symbolic import SymbolicGenerator
from spaces.numerics.errors import EmptySetError, Error, EvaluationError, InputError, SubproblemError
from spaces.sets.region import ConvexSet
from spaces.sets.standard import (
    Ball,
    Box,
    CvxpySet,
    Halfspace,
    Hull,
    Polyhedron,
    Product,
    Simplex,
    Spectraplex,
    Sublevel,
)

__all__ = [
    "L2", "Ball", "BanachSpace", "Box", "Burg", "ConvexSet", "CvxpySet", "EmptySetError", "Entropy", "Error",
    "Euclidean", "EvaluationError", "FermiDirac", "FunctionLp", "Generator", "Halfspace", "Hellinger",
    "Hilbert", "Hull", "InputError", "LogDet", "Polyhedron", "PowerNorm", "Product", "ProductSpace",
    "SequenceLp", "Simplex", "Sobolev", "Space", "Spectraplex", "SubproblemError", "Sublevel",
    "SymbolicGenerator", "SymmetricMatrices", "Tsallis", "VonNeumann",
]  # fmt: skip
