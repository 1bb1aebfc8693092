"""Prove, refute and enclose solutions, check a gradient, and audit the hypotheses of a theorem."""

import vqep

# Example 4.5 of Mohebbi's paper on vector quasi-equilibrium problems.
problem = vqep.define(
    bifunction=["a*(x1^2 + x2)*(y1^2 + y2^2 - x1^2 - x2^2)", "b*x1^2*(y1 - x1) + c*x2*(y2 - x2)"],
    parameters={"a": 1, "b": 1, "c": 2},
    lower=[-10, 1],
    upper=[10, 10],
    constraints=["y1 + y2 >= max(x1 + x2, 2)"],
)

# The paper calls (1, 1) the only solution, but (5, 5) is another for all positive parameters.
print(vqep.prove(problem, [5, 5], assuming=["a > 0", "b > 0", "c > 0"]), end="\n\n")
print(vqep.prove(problem, [2, 8]), end="\n\n")
print(vqep.audit(problem), end="\n\n")

# A numerical result becomes an exact point or, where there is no closed form, a box.
for operator in (["3*x1 + x2 - 1", "5*x2 - x1 - 1"], ["exp(x1) + x2 - 3", "x2^3 + x2 - x1"]):
    inequality = vqep.define(operator=operator, lower=0, upper=2)
    print(vqep.prove(inequality, vqep.solve(inequality)), end="\n\n")

print(vqep.check_gradient("x1^2*sin(x2)", ["2*x1*sin(x2)", "-x1^2*cos(x2)"]))
