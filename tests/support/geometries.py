"""The spaces and generators that the property tests cross."""

import re
from itertools import chain

import numpy as np
import sympy
from scipy import sparse

import spaces as sp
import vqep
from tests.support.paths import ROOT

N = 5
WEIGHTS = np.array([0.1, 1, 3, 0.5, 20])
GRAM = np.diag(WEIGHTS + 1) + 0.4 * (np.eye(N, k=1) + np.eye(N, k=-1))


def from_manual(name):
    """The class that docs/spaces.md defines."""
    page = (ROOT / "docs" / "spaces.md").read_text(encoding="utf-8")
    exec(source := re.search(rf"class {name}\(.*?\n\n\n", page, re.S)[0], names := {"np": np, "vqep": vqep})
    assert len(source.strip().splitlines()) < 20
    return names[name]


Orlicz = from_manual("Orlicz")
MATRICES = sp.SymmetricMatrices(3)
SPACES = {
    "euclidean": sp.Euclidean(N),
    "weighted": sp.Hilbert(WEIGHTS),
    "gram": sp.Hilbert(GRAM),
    "sparse-gram": sp.Hilbert(sparse.csr_array(GRAM)),
    **{f"l{p}": sp.SequenceLp(N, p) for p in (1.1, 1.5, 3, 10)},
    "L2": sp.L2((0, 2), N),
    "L3-gauss": sp.FunctionLp((0, 1), N, 3, "gauss"),
    **{f"sobolev{p}": sp.Sobolev((0, 3), N, p) for p in (1.5, 2, 3)},
    "rectangle": sp.FunctionLp([(0, 1), (0, 2)], (2, 3), 3),
    **{f"schatten{p}": sp.SymmetricMatrices(3, p) for p in (1.5, 2, 3)},
    "product": sp.ProductSpace(sp.SequenceLp(2, 3), sp.Sobolev((0, 2), 3, 1.5)),
    "hilbert-product": sp.ProductSpace(sp.SymmetricMatrices(2), sp.Hilbert(GRAM[:2, :2])),
    "orlicz": Orlicz(N, WEIGHTS),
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
    "cube-sobolev3": sp.PowerNorm(SPACES["sobolev3"], 3, 1 / 3),
    "cube-product": sp.PowerNorm(SPACES["product"], 3, 1),
    "fermi-dirac": sp.FermiDirac(SPACES["weighted"]),
    "hellinger": sp.Hellinger(SPACES["L2"]),
    "tsallis0.5": sp.Tsallis(SPACES["weighted"], 0.5),
    "tsallis2.5": sp.Tsallis(SPACES["euclidean"], 2.5),
    "von-neumann": sp.VonNeumann(MATRICES),
    "log-det": sp.LogDet(MATRICES),
    "von-neumann-product": sp.VonNeumann(sp.ProductSpace([sp.SymmetricMatrices(2, 3)] * 2)),
    "arcsine": sp.SymbolicGenerator(SPACES["weighted"], -sympy.sqrt(4 - T**2)),
    "cosh": sp.SymbolicGenerator(SPACES["weighted"], sympy.cosh(T)),
    "t-log-t": sp.SymbolicGenerator(SPACES["euclidean"], T * sympy.log(T) + T**2),
    "coupled": sp.SymbolicGenerator(SPACES["L2"], sum(x**2 for x in X) + (X[0] - X[1]) ** 4),
}


def sample(generator, random, scale=1.0):
    """A point inside the generator's domain."""
    x = scale * random.normal(size=generator.space.n)
    shrunk = (generator.center + x / 2**k for k in range(1, 20))
    return next(filter(generator.inside, chain([x, np.abs(x) + 0.01], shrunk)))
