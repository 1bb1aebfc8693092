"""A vector equilibrium study: the solution set of a problem, and three methods compared on it."""

import numpy as np
from matplotlib import pyplot

import vqep

# Example 4.5 of Mohebbi's paper on vector quasi-equilibrium problems.
problem = vqep.define(
    name="Example 4.5",
    bifunction=["a*(x1^2 + x2)*(y1^2 + y2^2 - x1^2 - x2^2)", "b*x1^2*(y1 - x1) + c*x2*(y2 - x2)"],
    parameters={"a": 1, "b": 1, "c": 2},
    lower=[-10, 1],
    upper=[10, 10],
    constraints=["y1 + y2 >= max(x1 + x2, 2)"],
)

# The paper names (1, 1) alone. In truth a feasible x is a solution when the two criteria disagree about
# a move along x1 + x2 = constant, that is, when (x1 - x2) (b x1^2 - c x2) <= 0.
solutions = vqep.solution_set(problem, starts=16, spacing=0.025)
print(solutions)
ax = solutions.plot()
t = np.linspace(-10, 10, 200)
ax.plot(t, t, "k--", linewidth=0.8, label="$x_2 = x_1$")
ax.plot(t, t**2 / 2, "k:", linewidth=1.1, label="$x_2 = x_1^2 / 2$")
ax.legend(loc="lower left", fontsize="small")
ax.set_title("The solutions of Example 4.5, within the shaded feasible set", fontsize="medium")
ax.figure.savefig("solution_set.png", dpi=120)

methods = ["seml", "adaptive-extragradient", "projected-gradient"]
comparison = vqep.compare(
    problem, methods, starts=[[9, 2], [2, 8], [-3, 7], [0, 4], [7, 1]], keep_iterates=True, max_iter=300
)
print(comparison.to_latex())

from_one_start = {
    row["method"]: r for row, r in zip(comparison.rows, comparison.results) if row["start"] == 1
}
figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
vqep.plots.path(problem, from_one_start, ax=left)
vqep.plots.convergence(from_one_start, ax=middle)
vqep.plots.performance_profile(comparison, "evaluations", ax=right)
for panel in figure.axes:
    panel.get_legend().remove()
figure.legend(handles=middle.lines, loc="outside upper center", ncols=3, handlelength=3)
figure.savefig("vector_study.png", dpi=90)
