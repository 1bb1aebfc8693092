"""A box that holds a true solution, by Krawczyk's test on the optimality conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mpmath
import sympy

from vqep.expressions.atoms import inert

from .claim import Claim, Grounds
from .intervals import Intervals, ends
from .lagrangian import (
    Multipliers,
    check_convexity,
    check_weights,
    optimality,
    weighted_terms,
)
from .logic import SIGNS, Formula, Sign, Undecided, mapped
from .orders import Vector
from .shapes import Shapes
from .signs import Region
from .subgradients import ChainRule
from .substitution import Values, substitute


@dataclass(frozen=True)
class Enclosure:
    """The multipliers hold unknowns, and so does x. Some are `fixed`; the others lie within `radius` of the
    `centre`, where they solve the square system `equations`."""

    multipliers: Multipliers
    fixed: Values
    centre: Values
    radius: sympy.Rational
    equations: Vector

    @property
    def box(self) -> dict[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]]:
        """The range of every unknown."""
        ranges = {unknown: (c - self.radius, c + self.radius) for unknown, c in self.centre.items()}
        return {**ranges, **{unknown: (value, value) for unknown, value in self.fixed.items()}}


def smoothed(e: sympy.Expr, intervals: Intervals) -> sympy.Expr:
    """The expression with each kink replaced by its branch, where one branch holds throughout the box."""
    if not e.has(*inert.KINKS):
        return e
    args = [smoothed(argument, intervals) for argument in e.args]
    if isinstance(e, inert.Max | inert.Min):
        side = {1} if isinstance(e, inert.Max) else {-1}
        return next((a for a in args if all(b is a or intervals.signs(a - b) == side for b in args)), e)
    if isinstance(e, inert.Abs | inert.sign):
        signs = intervals.signs(args[0])
        return e if len(signs) > 1 else signs.pop() * (args[0] if isinstance(e, inert.Abs) else sympy.S.One)
    if isinstance(e, inert.Inverse):
        return e if 0 in intervals.signs(args[0]) else 1 / args[0]
    return inert.raised(*args) if e.is_Pow else e.func(*args)


def check_zero(enclosure: Enclosure) -> None:
    """Krawczyk: if z - Y E(z) + (I - Y E'(Z))(Z - z) lies inside the box Z, then E has a zero in Z."""
    unknowns, equations = list(enclosure.centre), enclosure.equations
    if not unknowns or len(unknowns) != len(equations) or not enclosure.radius > 0:
        raise Undecided("the system of the enclosure is not square")
    over, at = Intervals(enclosure.box), Intervals({u: (c, c) for u, c in enclosure.centre.items()})
    needs: list[Formula] = []
    chain = ChainRule(Shapes(unknowns), {u: u for u in unknowns}, lambda kink, values: None)
    gradients = [chain(substitute(equation, {}, needs))[1] for equation in equations]
    if not all(over.truth(need) for need in (*needs, *chain.conditions)):
        raise Undecided("the optimality conditions are not smooth throughout the box")
    if not sympy.Tuple(*equations).free_symbols <= set(unknowns):
        raise Undecided("the system of the enclosure holds a symbol that is not an unknown")
    jacobian = [[over(gradient.get(u, sympy.S.Zero)) for u in unknowns] for gradient in gradients]
    # Any matrix Y gives a valid test, so an approximate inverse does.
    floats = mpmath.MPContext()
    floats.prec = 128
    try:
        inverse = floats.matrix([[floats.mpf(ends(entry)[0]) for entry in row] for row in jacobian]) ** -1
    except (ZeroDivisionError, TypeError):
        raise Undecided("the optimality conditions are singular in the box") from None
    residual, radius = [at(equation) for equation in equations], over(enclosure.radius)
    for i in range(len(unknowns)):
        row = [over.iv.mpf(inverse[i, k]) for k in range(len(unknowns))]
        reach = abs(sum((a * b for a, b in zip(row, residual)), over.iv.zero))
        for j, column in enumerate(zip(*jacobian)):
            reach += abs(int(i == j) - sum(a * b for a, b in zip(row, column))) * radius
        if not reach.b < radius.a:
            raise Undecided("Krawczyk's test did not contract the box")


def follows(expression: sympy.Expr, equations: Sequence[sympy.Expr]) -> bool:
    """Whether the expression is a rational combination of the equations, and so zero where they are."""
    if expression == 0 or expression in equations:
        return True
    sums = [sympy.expand(e).as_coefficients_dict() for e in (*equations, expression)]
    terms = dict.fromkeys(term for one in sums for term in one)
    table = sympy.Matrix([[one.get(term, 0) for one in sums] for term in terms])
    return len(equations) not in table.to_DM().to_field().rref()[1]


def check_enclosure(claim: Claim, enclosure: Enclosure) -> Grounds:
    """Some point of the box is a solution. The claim's point is the symbols x themselves."""
    claim.check_form()
    multipliers, fixed, over = enclosure.multipliers, enclosure.fixed, Intervals(enclosure.box)
    if claim.point != claim.x or not set(claim.x) <= set(enclosure.box) or set(fixed) & set(enclosure.centre):
        raise Undecided("the box does not give one range for each coordinate")
    if not set(claim.y).isdisjoint(enclosure.box) or sympy.Tuple(*enclosure.box.values()).free_symbols:
        raise Undecided("the box confines y, or its ends are not numbers")
    check_weights(claim, [multipliers.weights])
    check_zero(enclosure)
    conditions: list[Formula] = []
    for condition in dict.fromkeys(optimality(claim, multipliers)):
        conditions.append(mapped(condition, lambda e: smoothed(substitute(e, fixed, conditions), over)))
    ranges = [Sign(bound, "<=") for u, (low, high) in enclosure.box.items() for bound in (low - u, u - high)]
    region = Region(ranges)
    for condition in conditions:
        if over.truth(condition):
            continue
        closed = isinstance(condition, Sign) and 0 in SIGNS[condition.relation]
        if not (
            isinstance(condition, Sign) and closed and follows(condition.expression, enclosure.equations)
        ):
            region.require(condition, "the enclosure")
    reasons = check_convexity(claim, weighted_terms(claim, multipliers.at(fixed)), region)
    return Grounds(claim.check_domain(region), (reasons,))
