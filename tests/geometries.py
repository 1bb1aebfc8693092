"""The spaces and generators that the property tests cross."""

import numpy as np
import sympy
from scipy import sparse

import spaces as sp

N = 5
WEIGHTS = np.array([0.1, 1, 3, 0.5, 20])
GRAM = np.diag(WEIGHTS + 1) + 0.4 * (np.eye(N, k=1) + np.eye(N, k=-1))
SPACES = {
    "euclidean": sp.Euclidean(N),
    "weighted": sp.Hilbert(WEIGHTS),
    "gram": sp.Hilbert(GRAM),
    "sparse-gram": sp.Hilbert(sparse.csr_array(GRAM)),
    **{f"l{p}": sp.SequenceLp(N, p) for p in (1.1, 1.5, 3, 10)},
    "L2": sp.L2((0, 2), N),
    "L3-gauss": sp.FunctionLp((0, 1), N, 3, "gauss"),
}
T, X = sympy.Symbol("t"), sympy.symbols(f"x1:{N + 1}")
GENERATORS = {
    **{name: sp.PowerNorm(space) for name, space in SPACES.items()},
    "square": sp.PowerNorm(SPACES["euclidean"], 2, 1),
    "cube-l3": sp.PowerNorm(SPACES["l3"], 3, 1 / 3),
    "power1.5-weighted": sp.PowerNorm(SPACES["weighted"], 1.5, 2),
    "power4-gram": sp.PowerNorm(SPACES["gram"], 4, 0.25),
    "entropy": sp.Entropy(SPACES["euclidean"]),
    "entropy-L2": sp.Entropy(SPACES["L2"]),
    "entropy-gram": sp.Entropy(SPACES["gram"]),
    "burg": sp.Burg(SPACES["euclidean"]),
    "burg-weighted": sp.Burg(SPACES["weighted"]),
    "cosh": sp.SymbolicGenerator(SPACES["weighted"], sympy.cosh(T)),
    "t-log-t": sp.SymbolicGenerator(SPACES["euclidean"], T * sympy.log(T) + T**2),
    "coupled": sp.SymbolicGenerator(SPACES["L2"], sum(x**2 for x in X) + (X[0] - X[1]) ** 4),
}


def sample(generator, random, scale=1.0):
    """A point inside the generator's domain."""
    x = scale * random.normal(size=N)
    return x if generator.inside(x) else np.abs(x) + 0.01
