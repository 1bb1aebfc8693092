"""The hypotheses on f, each with the condition under which some values of f break it.

A value is named by its arguments: "xy" is f(x, y), and m is the midpoint of y and z.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import isqrt

import sympy

from vqep.verification.proofs.checker.logic import AllOf, AnyOf, Formula, Sign, negation
from vqep.verification.proofs.checker.orders import Order, Vector, dot

Table = Mapping[str, Vector]


@dataclass(frozen=True)
class Hypothesis:
    """A statement about all points of K. `broken` is a condition on the `values` of f at some of them."""

    values: tuple[str, ...]
    broken: Callable[[Order, Table], Formula]

    @property
    def points(self) -> list[str]:
        """The names of the points that a witness has."""
        return sorted(set("".join(self.values)) - {"m"})


def extreme_weights(order: Order, m: int) -> list[Vector]:
    """The extreme rays of C+, or a few of them if there are infinitely many."""
    if order.facets:
        return list(order.facets)
    if order.kind == "lorentz":
        return [(sympy.S.One, *(side * sympy.eye(m - 1)[i, :])) for i in range(m - 1) for side in (1, -1)]
    k = isqrt(2 * m)
    pairs = list(combinations_with_replacement(range(k), 2))
    vectors = [
        sympy.eye(k)[:, i] + side * (i != j) * sympy.eye(k)[:, j] for i, j in pairs for side in (1, -1)
    ]
    return list(dict.fromkeys(tuple(v[i] * v[j] * (1 + (i != j)) for i, j in pairs) for v in vectors))


def _loss(f: Table) -> Vector:
    return tuple(-a - b for a, b in zip(f["xy"], f["yx"]))


def _bulges(order: Order, f: Table) -> Formula:
    return negation(order.holds([a + b - 2 * c for a, b, c in zip(f["xy"], f["xz"], f["xm"])]))


def _peaks(order: Order, f: Table) -> Formula:
    """f(x, .) is C-quasiconvex exactly when it is quasiconvex under each extreme ray of C+."""
    return AnyOf(
        tuple(
            AllOf(tuple(Sign(dot(c, f["xm"]) - dot(c, f[end]), ">") for end in ("xy", "xz")))
            for c in extreme_weights(order, len(f["xm"]))
        )
    )


def _unanswered(relation: str) -> Callable[[Order, Table], Formula]:
    return lambda order, f: AllOf(
        (order.holds(f["xy"], relation), negation(order.holds([-v for v in f["yx"]])))
    )


HYPOTHESES = {
    "diagonal": Hypothesis(("xx",), lambda order, f: AnyOf(tuple(Sign(v, "!=") for v in f["xx"]))),
    "convex": Hypothesis(("xy", "xz", "xm"), _bulges),
    "quasiconvex": Hypothesis(("xy", "xz", "xm"), _peaks),
    # This condition breaks the hypothesis where x is not y, but its absence does not give a modulus.
    "strongly monotone": Hypothesis(("xy", "yx"), lambda order, f: negation(order.holds(_loss(f), ">"))),
    "monotone": Hypothesis(("xy", "yx"), lambda order, f: negation(order.holds(_loss(f)))),
    "pseudomonotone": Hypothesis(("xy", "yx"), _unanswered(">=")),
    "quasimonotone": Hypothesis(("xy", "yx"), _unanswered(">")),
}
# Each hypothesis that follows from a stronger one.
FOLLOWS_FROM = {
    "quasiconvex": "convex",
    "monotone": "strongly monotone",
    "pseudomonotone": "monotone",
    "quasimonotone": "pseudomonotone",
}
