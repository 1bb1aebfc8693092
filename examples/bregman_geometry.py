"""A Bregman-geometry experiment: the shapes of the balls, and the iterations in L^p against p."""

from matplotlib import pyplot

import vqep

figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(11, 3.3), layout="constrained")

plane = vqep.Euclidean(2)
generators = {
    "ℓ²": vqep.PowerNorm(plane),
    "ℓ⁴": vqep.PowerNorm(vqep.SequenceLp(2, 4)),
    "entropy": vqep.Entropy(plane),
    "Burg": vqep.Burg(plane),
}
vqep.plots.bregman_balls(generators, center=[1, 0.6], radius=0.2, ax=left)

# A variational inequality for a function on [0, 1] that lies between two obstacles.
problem = vqep.define(
    name="obstacle",
    operator="(1 + t)*x + integral(x)/2 - 2*sin(pi*t) - 1/2",
    lower=0.3,
    upper=1.2,
    space={"kind": "L2", "interval": [0, 1], "n": 50},
    x0=1,
)
methods = ["extragradient", "tseng", "golden-ratio"]
comparison = vqep.compare(problem, methods, grid={"p": [1.5, 2, 2.5, 3]}, keep_residuals=False)
print(comparison.to_markdown())

vqep.plots.trend(comparison, "p", ax=middle)
vqep.plots.function(problem, vqep.solve(problem), ax=right)
figure.savefig("bregman_geometry.png", dpi=90)
