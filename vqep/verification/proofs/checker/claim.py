"""The claim that a point solves a problem, and the parts of it that every argument uses."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import sympy

from .logic import AllOf, Formula, Sign, Undecided
from .orders import Order, Vector
from .signs import Region
from .substitution import Values, substitute, substituted

CONCLUSIONS = {
    "weak": "no $y$ in $T(x)$ has $f(x, y)$ in $-int C$",
    "efficient": "no $y$ in $T(x)$ has $f(x, y)$ in $-C$ and different from $0$",
    "strong": "every $y$ in $T(x)$ has $f(x, y)$ in $C$",
    "dual": "every $y$ in $T(x)$ has $f(y, x)$ in $-C$",
}


class Step:
    """One sentence of an argument: text with mathematics between dollars, and a {} for each value."""

    def __init__(self, template: str, *values: object) -> None:
        self.template, self.values = template, values


@dataclass(frozen=True)
class Claim:
    """`point` solves the problem, for all values of the free parameters that meet the `assumptions`.

    T(x) is the set of y that satisfy the `constraints`, bounds included. `parameters` holds the values of
    the parameters that are not free.
    """

    x: tuple[sympy.Symbol, ...]
    y: tuple[sympy.Symbol, ...]
    bifunction: Vector
    constraints: tuple[Sign, ...]
    order: Order
    concept: str
    parameters: Values
    assumptions: tuple[Formula, ...]
    point: Vector

    def __getstate__(self) -> dict[str, object]:
        # What is cached holds intervals, which cannot be pickled.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def location(self) -> Vector:
        """The point with the parameters' values put in."""
        needs: list[Formula] = []
        location = tuple(substitute(entry, self.parameters, needs) for entry in self.point)
        self.admissible.require(AllOf(tuple(needs)), "the point")
        return location

    @cached_property
    def admissible(self) -> Region:
        """The values of the free parameters that the claim speaks of."""
        return Region(substituted(assumption, self.parameters) for assumption in self.assumptions)

    @cached_property
    def at_x(self) -> Values:
        """The substitution y = x."""
        return dict(zip(self.y, self.location, strict=True))

    @cached_property
    def values(self) -> tuple[Vector, tuple[Formula, ...]]:
        """f(x, y) as a function of y, or -f(y, x) for the dual concept, and when it is defined."""
        dual = self.concept == "dual"
        roles = (*zip(self.x, self.y), *self.at_x.items()) if dual else zip(self.x, self.location)
        given, needs = {**self.parameters, **dict(roles)}, list[Formula]()
        values = [substitute(component, given, needs) for component in self.bifunction]
        return tuple(-v if dual else v for v in values), tuple(dict.fromkeys(needs))

    @cached_property
    def feasible(self) -> tuple[tuple[Sign, ...], tuple[Formula, ...]]:
        """The constraints of T(x) as conditions on y, and when they are defined."""
        given, needs = {**self.parameters, **dict(zip(self.x, self.location))}, list[Formula]()
        signs = tuple(Sign(substitute(c.expression, given, needs), c.relation) for c in self.constraints)
        return signs, tuple(dict.fromkeys(needs))

    @property
    def membership(self) -> list[Formula]:
        """That y is in T(x) and f has a value there. Each condition is defined if the earlier ones hold."""
        return [*self.feasible[1], *self.feasible[0], *self.values[1]]

    @property
    def counterexample(self) -> list[Formula]:
        """That y shows the point not to be a solution."""
        return [*self.membership, self.order.defeats(self.values[0], self.concept)]

    def check_domain(self, region: Region) -> list[Step]:
        """Require f to be defined on T(x), but for an edge such as y1 = 0 is for log(y1) or 1/y1."""
        plain = [need for need in self.feasible[1] if isinstance(need, Sign)]
        inside = region.within([*plain, *self.feasible[0]])
        # A constraint confines y to its domain, but a power with an unknown exponent has no fixed domain.
        others = [need for need in self.feasible[1] if need not in plain]
        inside.require(AllOf(tuple(others)), "a constraint")
        edges = [need for need in self.values[1] if not inside.implies(need)]
        for need in edges:
            if not any(map(inside.implies, closures(need))):
                raise Undecided(f"f is defined only where {need}, which may fail on part of T(x)")
        if not edges:
            return []
        return [Step("On the edge of $T(x)$, $f$ may have no value; the claim is about the other points.")]


def closures(need: Formula) -> list[Formula]:
    """Closed conditions, each of which leaves a formula undefined at most on the edge of its domain."""
    if not isinstance(need, Sign):
        return []
    sides = {">": [">="], "!=": [">=", "<="]}.get(need.relation, [])
    return [Sign(need.expression, side) for side in sides]
