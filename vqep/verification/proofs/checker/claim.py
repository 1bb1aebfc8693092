"""The claim that a point solves a problem, and the parts of it that every argument uses.

A point x is a solution if x is in T(x) and no y in T(x) defeats it. Which values f(x, y) are a defeat depends
on the cone C and on the concept of solution; see `Order.defeats`. The dual concepts ask of -f(y, x) what the
others ask of f(x, y).

A formula may have no value at some y. Such a y does not count, but `Claim.check_domain` lets f lack a value
only on an edge of T(x), so that no claim is true merely because f is undefined.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import sympy

from .convexity import Reason
from .domains import Edges
from .logic import AllOf, Formula, Sign, Undecided, symbols_in
from .orders import Order, Vector
from .signs import Region
from .substitution import Values, substitute, substituted

CONCEPTS = ("weak", "efficient", "proper", "strong", "dual", "weak-dual")


@dataclass(frozen=True)
class Grounds:
    """What a successful check found, for the written proof.

    Attributes:
        edges: whether f may lack a value on an edge of T(x).
        convexity: for each Lagrangian, the reasons why it is convex.
    """

    edges: bool = False
    convexity: tuple[list[Reason], ...] = ()


class BifunctionAtPoint(NamedTuple):
    """f(x, .) for the x of a claim: its `components`, and the conditions on y that are its `domain`."""

    components: Vector
    domain: tuple[Formula, ...]


class FeasibleSetAtPoint(NamedTuple):
    """T(x) for the x of a claim: its `constraints` on y, and the conditions that are their `domain`."""

    constraints: tuple[Sign, ...]
    domain: tuple[Formula, ...]


@dataclass(frozen=True)
class Claim:
    """`point` solves the problem, for all values of the free parameters that meet the `assumptions`.

    Attributes:
        x, y: the symbols for the two arguments of f.
        bifunction: the components of f(x, y).
        constraints: T(x) is the set of y that satisfy these, bounds included.
        order: the cone C.
        concept: the concept of solution, one of `CONCEPTS`.
        parameters: the values of the parameters that are not free.
        assumptions: conditions on the free parameters.
        point: the entries of the claimed solution, which may hold parameters.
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

    def check_form(self) -> None:
        """Require the claim to be one that the arguments are about.

        Every check starts here, because the claim in a script may have been edited by hand.
        """
        variables = {*self.x, *self.y}
        n = len(self.x)
        of_one_length = n > 0 and len(self.y) == n and len(self.point) == n
        if not of_one_length or len(variables) != 2 * n:
            raise Undecided("x, y and the point must be of one length, and the variables all different")
        if not all(symbol.is_Symbol for symbol in (*variables, *self.parameters)):
            raise Undecided("a variable or a parameter is not a symbol")
        if self.concept not in CONCEPTS:
            raise Undecided(f"{self.concept!r} is not a concept of solution")
        if any(constraint.relation not in ("<=", "==") for constraint in self.constraints):
            raise Undecided('a constraint must have the relation "<=" or "=="')
        self._check_roles(variables)
        self.order.check_form(len(self.bifunction))

    def _check_roles(self, variables: set[sympy.Symbol]) -> None:
        """Require the parameters to be apart from the variables, and the point to be the same for all y."""
        # An assumption about y would narrow T(x), and so hide a y that defeats the point.
        parameters = set(self.parameters) | symbols_in(AllOf(self.assumptions))
        if variables & parameters:
            raise Undecided("a variable is given as a parameter, or is held by an assumption")
        if any(value.free_symbols for value in self.parameters.values()):
            raise Undecided("the value of a parameter is not a number")
        if not sympy.Tuple(*self.point).free_symbols.isdisjoint(self.y):
            raise Undecided("the point depends on y")

    @cached_property
    def location(self) -> Vector:
        """The point with the parameters' values put in. It must be defined for all admissible parameters."""
        domain: list[Formula] = []
        location = tuple(substitute(entry, self.parameters, domain) for entry in self.point)
        self.admissible.require(AllOf(tuple(domain)), "the point")
        return location

    @cached_property
    def admissible(self) -> Region:
        """The values of the free parameters that the claim speaks of."""
        return Region(substituted(assumption, self.parameters) for assumption in self.assumptions)

    @cached_property
    def at_x(self) -> Values:
        """The substitution that puts the point in place of y."""
        return dict(zip(self.y, self.location, strict=True))

    @cached_property
    def values(self) -> BifunctionAtPoint:
        """f(x, y) as a function of y, or -f(y, x) for the dual concepts, with its domain."""
        is_dual = self.concept in ("dual", "weak-dual")
        replacements = dict(self.parameters)
        if is_dual:
            # All symbols are replaced at once, so the y that becomes the first argument stays a variable.
            replacements.update(zip(self.x, self.y))
            replacements.update(self.at_x)
        else:
            replacements.update(zip(self.x, self.location))
        domain: list[Formula] = []
        components = [substitute(component, replacements, domain) for component in self.bifunction]
        if is_dual:
            components = [-component for component in components]
        return BifunctionAtPoint(tuple(components), tuple(dict.fromkeys(domain)))

    @cached_property
    def feasible(self) -> FeasibleSetAtPoint:
        """The constraints of T(x) as conditions on y, with their domain."""
        replacements = dict(self.parameters)
        replacements.update(zip(self.x, self.location))
        domain: list[Formula] = []
        constraints = []
        for constraint in self.constraints:
            expression = substitute(constraint.expression, replacements, domain)
            constraints.append(Sign(expression, constraint.relation))
        return FeasibleSetAtPoint(tuple(constraints), tuple(dict.fromkeys(domain)))

    @property
    def membership(self) -> list[Formula]:
        """The conditions for y to be in T(x) and f to have a value there.

        Their order matters: each is defined if the earlier ones hold.
        """
        return [*self.feasible.domain, *self.feasible.constraints, *self.values.domain]

    @property
    def counterexample(self) -> list[Formula]:
        """The conditions for y to show that the point is not a solution."""
        return [*self.membership, self.order.defeats(self.values.components, self.concept)]

    def check_domain(self, region: Region) -> bool:
        """Require f to be defined on T(x) but for an edge. Returns whether there may be such an edge.

        The `region` holds what is known of the symbols other than y.
        """
        # A constraint confines y to its domain, but a power with an unknown exponent has no fixed domain.
        # The condition for such a power is not a single sign, and has to follow from the rest.
        confining = [condition for condition in self.feasible.domain if isinstance(condition, Sign)]
        to_prove = [condition for condition in self.feasible.domain if condition not in confining]
        feasible_set = region.within([*confining, *self.feasible.constraints])
        feasible_set.require(AllOf(tuple(to_prove)), "a constraint")

        doubtful = [condition for condition in self.values.domain if not feasible_set.implies(condition)]
        for condition in doubtful:
            if not Edges(feasible_set, self.at_x).only(condition):
                raise Undecided(f"f is defined only where {condition}, which may fail on part of T(x)")
        return bool(doubtful)
