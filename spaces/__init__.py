"""Geometry: spaces, Bregman generators, convex sets, and projections onto them."""

from spaces.errors import EmptySetError, Error, EvaluationError, InputError, SubproblemError
from spaces.generators import Burg, Entropy, Generator, PowerNorm
from spaces.normed import L2, Euclidean, FunctionLp, Hilbert, SequenceLp, Space
from spaces.region import ConvexSet
from spaces.sets import Ball, Box, CvxpySet, Halfspace, Hull, Polyhedron, Product, Simplex, Sublevel
from spaces.symbolic import SymbolicGenerator

__all__ = [
    "L2",
    "Ball",
    "Box",
    "Burg",
    "ConvexSet",
    "CvxpySet",
    "EmptySetError",
    "Entropy",
    "Error",
    "Euclidean",
    "EvaluationError",
    "FunctionLp",
    "Generator",
    "Halfspace",
    "Hilbert",
    "Hull",
    "InputError",
    "Polyhedron",
    "PowerNorm",
    "Product",
    "SequenceLp",
    "Simplex",
    "Space",
    "SubproblemError",
    "Sublevel",
    "SymbolicGenerator",
]
