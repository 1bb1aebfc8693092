"""The hypotheses on f, each with the condition under which some values of f break it.

C is the ordering cone and C+ its dual. For all x, y and z in K, with m the midpoint of y and z:

    diagonal            f(x, x) = 0
    convex              f(x, y) + f(x, z) - 2 f(x, m) is in C
    quasiconvex         c . f(x, m) <= max(c . f(x, y), c . f(x, z)) for each extreme ray c of C+
    strongly monotone   f(x, y) + f(y, x) + norm(x - y)^2 e is in -C, for some e in int C
    monotone            f(x, y) + f(y, x) is in -C
    pseudomonotone      if f(x, y) is in C, then f(y, x) is in -C
    quasimonotone       if f(x, y) is in int C, then f(y, x) is in -C

Each condition is written once, as a formula in the values. Sampling evaluates it in floating point, and the
exact tests hand it to z3.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import isqrt

import sympy

from vqep.verification.proofs.checker.logic import AllOf, AnyOf, Formula, Sign, negation
from vqep.verification.proofs.checker.orders import Order, Vector, dot

# Values of f, named by their arguments: "xy" is f(x, y).
Table = Mapping[str, Vector]


@dataclass(frozen=True)
class Hypothesis:
    """A statement about all points of K.

    Attributes:
        values: the names of the values of f that it compares.
        broken: gives the condition under which those values break it, in the order of a cone.
    """

    values: tuple[str, ...]
    broken: Callable[[Order, Table], Formula]

    @property
    def points(self) -> list[str]:
        """The names of the points that a witness has. The midpoint follows from the others."""
        letters = set("".join(self.values))
        return sorted(letters - {"m"})


def extreme_weights(order: Order, m: int) -> list[Vector]:
    """The extreme rays of C+ in R^m, or a few of them if there are infinitely many."""
    if order.facets:
        return list(order.facets)
    if order.kind == "lorentz":
        return _lorentz_rays(m)
    return _semidefinite_rays(m)


def _lorentz_rays(m: int) -> list[Vector]:
    """The rays (1, e_i) and (1, -e_i) of the Lorentz cone, which is its own dual."""
    identity = sympy.eye(m - 1)
    rays = []
    for i in range(m - 1):
        for side in (1, -1):
            rays.append((sympy.S.One, *(side * identity[i, :])))
    return rays


def _semidefinite_rays(m: int) -> list[Vector]:
    """The weights that take a symmetric matrix S to v'Sv, for v = e_i, e_i + e_j and e_i - e_j.

    S has the order k, and is given by the m = k (k + 1) / 2 entries of its upper triangle.
    """
    k = isqrt(2 * m)
    identity = sympy.eye(k)
    triangle = list(combinations_with_replacement(range(k), 2))
    directions = []
    for i, j in triangle:
        if i == j:
            directions.append(identity[:, i])
        else:
            directions.append(identity[:, i] + identity[:, j])
            directions.append(identity[:, i] - identity[:, j])
    rays = []
    for v in directions:
        weights = []
        for i, j in triangle:
            if i == j:
                weights.append(v[i] * v[j])
            else:
                # An entry off the diagonal occurs twice in S.
                weights.append(2 * v[i] * v[j])
        rays.append(tuple(weights))
    return rays


def _breaks_diagonal(order: Order, f: Table) -> Formula:
    return AnyOf(tuple(Sign(component, "!=") for component in f["xx"]))


def _breaks_convexity(order: Order, f: Table) -> Formula:
    second_difference = [at_y + at_z - 2 * at_m for at_y, at_z, at_m in zip(f["xy"], f["xz"], f["xm"])]
    return negation(order.holds(second_difference))


def _breaks_quasiconvexity(order: Order, f: Table) -> Formula:
    """f(x, .) is C-quasiconvex exactly when it is quasiconvex under each extreme ray of C+."""
    peaks = []
    for c in extreme_weights(order, len(f["xm"])):
        above_y = Sign(dot(c, f["xm"]) - dot(c, f["xy"]), ">")
        above_z = Sign(dot(c, f["xm"]) - dot(c, f["xz"]), ">")
        peaks.append(AllOf((above_y, above_z)))
    return AnyOf(tuple(peaks))


def _monotonicity_margin(f: Table) -> Vector:
    """-f(x, y) - f(y, x), which is <F(x) - F(y), x - y> for an operator F."""
    return tuple(-forward - backward for forward, backward in zip(f["xy"], f["yx"]))


def _breaks_strict_monotonicity(order: Order, f: Table) -> Formula:
    """Where x is not y this breaks strong monotonicity too, but its absence does not give a modulus."""
    return negation(order.holds(_monotonicity_margin(f), ">"))


def _breaks_monotonicity(order: Order, f: Table) -> Formula:
    return negation(order.holds(_monotonicity_margin(f)))


def _backward_outside_negative_cone(order: Order, f: Table) -> Formula:
    """That f(y, x) is not in -C."""
    return negation(order.holds([-component for component in f["yx"]]))


def _breaks_pseudomonotonicity(order: Order, f: Table) -> Formula:
    return AllOf((order.holds(f["xy"], ">="), _backward_outside_negative_cone(order, f)))


def _breaks_quasimonotonicity(order: Order, f: Table) -> Formula:
    return AllOf((order.holds(f["xy"], ">"), _backward_outside_negative_cone(order, f)))


# A stronger hypothesis comes first, since its proof saves the work on those that follow from it.
HYPOTHESES = {
    "diagonal": Hypothesis(("xx",), _breaks_diagonal),
    "convex": Hypothesis(("xy", "xz", "xm"), _breaks_convexity),
    "quasiconvex": Hypothesis(("xy", "xz", "xm"), _breaks_quasiconvexity),
    "strongly monotone": Hypothesis(("xy", "yx"), _breaks_strict_monotonicity),
    "monotone": Hypothesis(("xy", "yx"), _breaks_monotonicity),
    "pseudomonotone": Hypothesis(("xy", "yx"), _breaks_pseudomonotonicity),
    "quasimonotone": Hypothesis(("xy", "yx"), _breaks_quasimonotonicity),
}
# Each hypothesis that follows from a stronger one. In this order, one pass follows a whole chain.
FOLLOWS_FROM = {
    "quasiconvex": "convex",
    "monotone": "strongly monotone",
    "pseudomonotone": "monotone",
    "quasimonotone": "pseudomonotone",
}
