"""The examples of Deng, Hu and Fang: equilibrium problems on a box that are not monotone.

Example 1 is a Nash-Cournot market for electricity. Three firms own six generating units, and unit j makes
the output x_j at the cost c_j(x_j). All is sold at the price 378.4 - 2 sum(x). The equilibria are those of

    f(x, y) = <2 sum(x) + B y - 378.4, y - x> + sum of c_j(y_j) - sum of c_j(x_j),

where B_jk is 2 if units j and k belong to one firm, and 0 otherwise.
"""

import numpy as np

from vqep.catalog.entry import Entry, Keys

_FIRM_OF_UNIT = np.array([1, 2, 2, 3, 3, 3])


def _market(cost: str, cost_parameters: Keys, solution: tuple[float, ...], source: str) -> Entry:
    """The market of Example 1, with the given costs.

    Args:
        cost: the formula of the six costs, with "{output}" in place of x or y. It may use a and b, the
            factors of the quadratic costs a/2 x^2 + b x in the paper's Table 1.
        cost_parameters: the values of any other names in that formula.
        solution: the equilibrium under these costs.
    """
    cost_at_x = cost.format(output="x")
    cost_at_y = cost.format(output="y")
    return Entry(
        bifunction=f"dot(2*sum(x) + B@y - 378.4, y - x) + sum({cost_at_y}) - sum({cost_at_x})",
        parameters={
            "B": 2 * np.equal.outer(_FIRM_OF_UNIT, _FIRM_OF_UNIT),
            "a": [0.04, 0.035, 0.125, 0.0116, 0.05, 0.05],
            "b": [2, 1.75, 1, 3.25, 3, 3],
            **cost_parameters,
        },
        lower=0,
        upper=[80, 80, 50, 55, 30, 40],  # The capacities of the units, from the paper's Table 2.
        source=source,
        starts=[(20, 50, 40, 45, 30, 30)],
        solutions=[solution],
    )


def market() -> Entry:
    """An electricity market of three firms, which is not monotone."""
    # The paper's cost is the larger of a/2 x^2 + b x and x^2/(2 g) + b x. Its a and 1/g differ only by
    # rounding, and one branch is the larger for all x, so the cost is smooth.
    return _market(
        cost="max(a, 1/g)/2*{output}^2 + b*{output}",
        cost_parameters={"g": [25, 28.5714, 8, 86.2069, 20, 20]},
        solution=(46.6523196676, 32.1467102099, 15.0010878599, 25.1465274602, 10.8339943708, 10.8339943708),
        source="Deng, Hu and Fang, Example 1",
    )


def kinked_market() -> Entry:
    """That market with a surcharge above a rated output, so that its solution lies on kinks."""
    # The surcharge and the rated outputs are ours. Units 2, 4 and 5 end exactly at theirs.
    return _market(
        cost="a/2*{output}^2 + b*{output} + 20*max({output} - rated, 0)",
        cost_parameters={"rated": [35, 30, 25, 20, 10, 25]},
        solution=(39.383179459, 30, 19.4549111042, 20, 10, 19.1910663885),
        source="a variant of Deng, Hu and Fang, Example 1",
    )


def quasimonotone() -> Entry:
    """The quasimonotone variational inequality of Hadjisavvas and Schaible."""
    # F(x) = -(t, 1)/(1 + t), where t is the larger root of t^2 = x1 t + x2. No entry of F is positive, so
    # the upper corner of the box is a solution.
    t = "((x1 + sqrt(x1^2 + 4*x2))/2)"
    return Entry(
        operator=[f"-{t}/(1 + {t})", f"-1/(1 + {t})"],
        lower=0,
        upper=1,
        source="Deng, Hu and Fang, Example 2",
        starts=[(0, 0), (0, 1), (1, 0), (1, 1), (0.3, 0.5), (0.7, 0.1)],
        solutions=[(1, 1)],
    )
