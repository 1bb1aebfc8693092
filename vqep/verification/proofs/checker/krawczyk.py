"""A box that holds a true solution, by Krawczyk's test on the optimality conditions.

Let E be a smooth system of as many equations as unknowns on a box Z with centre z, let the interval matrix
E'(Z) hold its Jacobians there, and let Y be any matrix. By the mean value theorem, the map v -> v - Y E(v)
takes Z into

    K = z - Y E(z) + (I - Y E'(Z)) (Z - z).

If K lies in the interior of Z, the map has a fixed point by Brouwer's theorem. Y is then regular, so E has a
zero in Z (Krawczyk, Newton-Algorithmen zur Bestimmung von Nullstellen mit Fehlerschranken).

The unknowns are x and the multipliers. Each condition of the argument by a convex Lagrangian must hold either
throughout Z, or wherever E = 0. Then all of them hold at that zero, whose x is therefore a solution.

A *kink* is a function with cases, such as max, abs or sign. The *shares* pick a subgradient at a kink.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mpmath
import sympy

from vqep.expressions.atoms import inert

from .claim import Claim, Grounds
from .intervals import Interval, Intervals, ends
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
from .subgradients import ChainRule, no_shares
from .substitution import Values, substitute

# The precision of Y. Any Y gives a valid test, so this bears only on how ill-conditioned a system can pass.
INVERSE_BITS = 128


@dataclass(frozen=True)
class Enclosure:
    """The evidence that a box holds a solution. The unknowns are x and the symbols in the multipliers.

    Attributes:
        multipliers: the weights, multipliers and shares, in terms of the unknowns.
        fixed: the unknowns whose values are exact.
        centre: the approximate values of the others.
        radius: how far each of those may be from its centre.
        equations: the square system E that they solve, as expressions that are to be 0.
    """

    multipliers: Multipliers
    fixed: Values
    centre: Values
    radius: sympy.Rational
    equations: Vector

    @property
    def box(self) -> dict[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]]:
        """The range of every unknown."""
        ranges = {}
        for unknown, middle in self.centre.items():
            ranges[unknown] = (middle - self.radius, middle + self.radius)
        for unknown, value in self.fixed.items():
            ranges[unknown] = (value, value)
        return ranges


def smoothed(expression: sympy.Expr, intervals: Intervals) -> sympy.Expr:
    """The expression with each kink replaced by its branch, where one branch holds throughout the box.

    The result equals the expression on the box of the `intervals`.
    """
    if not expression.has(*inert.KINKS):
        return expression
    args = [smoothed(argument, intervals) for argument in expression.args]
    if isinstance(expression, inert.KINKS):
        branch = only_branch(expression, args, intervals)
        if branch is None:
            return expression
        return branch
    if expression.is_Pow:
        return inert.raised(*args)
    return expression.func(*args)


def only_branch(kink: sympy.Expr, args: Sequence[sympy.Expr], intervals: Intervals) -> sympy.Expr | None:
    """The branch that a kink with these arguments takes throughout the box, or None if it may switch."""
    if isinstance(kink, inert.Max):
        return leading_branch(args, 1, intervals)
    if isinstance(kink, inert.Min):
        return leading_branch(args, -1, intervals)
    u = args[0]
    signs = intervals.signs(u)
    if isinstance(kink, inert.Inverse):
        if 0 in signs:
            return None
        return 1 / u
    if len(signs) > 1:
        return None
    sign_of_u = sympy.Integer(signs.pop())
    if isinstance(kink, inert.Abs):
        return sign_of_u * u
    # The kink that is left is the sign function.
    return sign_of_u


def leading_branch(branches: Sequence[sympy.Expr], side: int, intervals: Intervals) -> sympy.Expr | None:
    """The branch that is above all others throughout the box, or below them if `side` is -1; else None."""
    for branch in branches:
        others = [other for other in branches if other is not branch]
        if all(intervals.signs(branch - other) == {side} for other in others):
            return branch
    return None


def enclosed_jacobian(
    equations: Vector, unknowns: Sequence[sympy.Symbol], over_box: Intervals
) -> list[list[Interval]]:
    """E'(Z), one row an equation. Raises `Undecided` unless E is smooth on Z and holds only the unknowns."""
    domain: list[Formula] = []
    # At the "point" where each unknown is itself, the chain rule gives the derivatives as formulas.
    chain_rule = ChainRule(Shapes(unknowns), {unknown: unknown for unknown in unknowns}, no_shares)
    gradients = []
    for equation in equations:
        _, gradient = chain_rule(substitute(equation, {}, domain))
        gradients.append(gradient)
    if not all(over_box.truth(condition) for condition in (*domain, *chain_rule.conditions)):
        raise Undecided("the optimality conditions are not smooth throughout the box")
    if not sympy.Tuple(*equations).free_symbols.issubset(unknowns):
        raise Undecided("the system of the enclosure holds a symbol that is not an unknown")
    jacobian = []
    for gradient in gradients:
        jacobian.append([over_box(gradient.get(unknown, sympy.S.Zero)) for unknown in unknowns])
    return jacobian


def approximate_inverse(jacobian: list[list[Interval]]) -> mpmath.matrix:
    """The matrix Y: the inverse, in floating point, of the lower ends of the Jacobian's entries."""
    floats = mpmath.MPContext()
    floats.prec = INVERSE_BITS
    try:
        lower_ends = [[floats.mpf(ends(entry)[0]) for entry in row] for row in jacobian]
        return floats.matrix(lower_ends) ** -1
    except (ZeroDivisionError, TypeError):
        raise Undecided("the optimality conditions are singular in the box") from None


def check_zero(enclosure: Enclosure) -> None:
    """Require Krawczyk's test to show that the equations have a zero in the box.

    For a box of radius r, K lies in its interior if |Y E(z)|_i + r sum_j |I - Y E'(Z)|_ij < r for each i.
    """
    unknowns = list(enclosure.centre)
    n = len(unknowns)
    if n == 0 or n != len(enclosure.equations) or not enclosure.radius > 0:
        raise Undecided("the system of the enclosure is not square")
    over_box = Intervals(enclosure.box)
    at_centre = Intervals({unknown: (value, value) for unknown, value in enclosure.centre.items()})
    jacobian = enclosed_jacobian(enclosure.equations, unknowns, over_box)
    inverse = approximate_inverse(jacobian)
    residual = [at_centre(equation) for equation in enclosure.equations]
    radius = over_box(enclosure.radius)

    iv = over_box.iv
    for i in range(n):
        row = [iv.mpf(inverse[i, k]) for k in range(n)]
        newton_step = sum((row[k] * residual[k] for k in range(n)), iv.zero)
        # This grows into a bound on the distance of K from the centre, in the entry i.
        distance = abs(newton_step)
        for j in range(n):
            # The entry (i, j) of Y E'(Z) - I.
            deviation = sum(row[k] * jacobian[k][j] for k in range(n))
            if i == j:
                deviation -= 1
            distance += abs(deviation) * radius
        if not distance.b < radius.a:
            raise Undecided("Krawczyk's test did not contract the box")


def is_combination_of(expression: sympy.Expr, equations: Sequence[sympy.Expr]) -> bool:
    """Whether the expression is a rational combination of the equations, and so zero where they are."""
    if expression == 0 or expression in equations:
        return True
    # Multiplied out, each is a column of coefficients, with one row for each term that occurs anywhere.
    columns = [sympy.expand(member).as_coefficients_dict() for member in (*equations, expression)]
    terms = dict.fromkeys(term for column in columns for term in column)
    table = sympy.Matrix([[column.get(term, 0) for column in columns] for term in terms])
    # A column is a combination of the earlier ones exactly when elimination finds no pivot in it.
    _, pivot_columns = table.to_DM().to_field().rref()
    last_column = len(equations)
    return last_column not in pivot_columns


def holds_at_zeros(condition: Formula, equations: Vector) -> bool:
    """True only if the condition holds wherever all the equations are 0."""
    if not isinstance(condition, Sign) or 0 not in SIGNS[condition.relation]:
        return False
    return is_combination_of(condition.expression, equations)


def check_box(claim: Claim, enclosure: Enclosure) -> None:
    """Require the claim's point to be the symbols x, and the box to range over them and to leave y free."""
    box = enclosure.box
    covers_x = claim.point == claim.x and set(claim.x).issubset(box)
    if not covers_x or not set(enclosure.fixed).isdisjoint(enclosure.centre):
        raise Undecided("the box does not give one range for each coordinate")
    if not set(claim.y).isdisjoint(box) or sympy.Tuple(*box.values()).free_symbols:
        raise Undecided("the box confines y, or its ends are not numbers")


def optimality_in_box(claim: Claim, enclosure: Enclosure, over_box: Intervals) -> list[Formula]:
    """The optimality conditions with the fixed unknowns put in, and with the branches that hold in the box.

    The conditions for them to be defined are among those returned.
    """
    conditions: list[Formula] = []

    def restricted(expression: sympy.Expr) -> sympy.Expr:
        # `substitute` adds the domain of the expression to the list.
        with_fixed_values = substitute(expression, enclosure.fixed, conditions)
        return smoothed(with_fixed_values, over_box)

    for condition in dict.fromkeys(optimality(claim, enclosure.multipliers)):
        conditions.append(mapped(condition, restricted))
    return conditions


def check_enclosure(claim: Claim, enclosure: Enclosure) -> Grounds:
    """Check that some point of the box is a solution. The claim's point is the symbols x themselves."""
    claim.check_form()
    over_box = Intervals(enclosure.box)
    check_box(claim, enclosure)
    check_weights(claim, [enclosure.multipliers.weights])
    check_zero(enclosure)
    conditions = optimality_in_box(claim, enclosure, over_box)

    bounds = []
    for unknown, (low, high) in enclosure.box.items():
        bounds += [Sign(low - unknown, "<="), Sign(unknown - high, "<=")]
    region = Region(bounds)
    for condition in conditions:
        # Intervals settle most inequalities, and the equations settle the equalities.
        if over_box.truth(condition) or holds_at_zeros(condition, enclosure.equations):
            continue
        region.require(condition, "the enclosure")

    # Where the zero lies in the box is not known, so the Lagrangian must be convex for all of it.
    terms = weighted_terms(claim, enclosure.multipliers.at(enclosure.fixed))
    reasons = check_convexity(claim, terms, region)
    return Grounds(edges=claim.check_domain(region), convexity=(reasons,))
