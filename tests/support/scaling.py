"""The same problem with each component of f multiplied by a factor."""

from copy import copy

import numpy as np

import vqep
from spaces.sets.functions import combine


class Scaled(vqep.Bifunction):
    def __init__(self, f, factors):
        self.f, self.factors = f, np.asarray(factors, dtype=float)
        for name in ("n", "convex", "linear", "smooth", "affine"):
            setattr(self, name, getattr(f, name))

    def sections(self, x, space):
        return [combine([s], [c]) for s, c in zip(self.f.sections(x, space), self.factors)]

    def field(self, x, space):
        return self.factors[:, None] * self.f.field(x, space)

    def jacobians(self, x, space):
        known = self.f.jacobians(x, space)
        return known and [c * J for c, J in zip(self.factors, known)]


def scaled(problem, factors):
    other = copy(problem)
    other.bifunction = Scaled(problem.bifunction, factors * np.ones(problem.m))
    return other
