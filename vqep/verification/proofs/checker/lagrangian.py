"""The main argument: x minimises a convex Lagrangian.

C is the ordering cone, and C+ its dual: the c with c.v >= 0 for all v in C. For a weight c in C+ and
multipliers m_j of constraints g_j that are 0 at y = x, the Lagrangian is

    L(y) = c.f(x, y) + sum of m_j g_j(y).

If m_j >= 0 for each inequality g_j <= 0, then c.f(x, y) >= L(y) on T(x). If L is convex and has the
subgradient 0 at x, then L(y) >= L(x) = c.f(x, x), which must be >= 0. This direction of the
Karush-Kuhn-Tucker theorem needs no constraint qualification.

So c.f(x, y) >= 0 on T(x). What that excludes depends on c:

    c is not 0                            no value lies in -int C: a weak solution
    c is inside C+                        no value but 0 lies in -C: an efficient and proper solution
    c runs through the generators of C+   every value lies in C: a strong solution

At a *kink*, which is a maximum, a minimum or a norm, the subgradient is not unique. The *shares* pick one:
they are the coefficients that mix the slopes of the branches, or for a norm at 0 a point of the dual ball.

Of a claim, `values` is f(x, .), or -f(., x) for a dual concept, and `feasible` is T(x). The `domain` of each
holds the conditions on y under which it has a value, and `at_x` is the substitution y = x.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import sympy

from .claim import Claim, Grounds
from .convexity import Convexity, Reason
from .logic import Formula, Sign, Undecided
from .orders import Vector, dot
from .shapes import Shapes
from .signs import Region
from .subgradients import ChainRule, Chooser, Kink, combined
from .substitution import Values, substitute, substituted


@dataclass(frozen=True)
class Multipliers:
    """The evidence that x minimises one Lagrangian.

    Attributes:
        weights: the vector c in C+.
        constraints: the multipliers of some active constraints, by the index of the constraint.
        shares: for each kink, the coefficients that pick a subgradient there; see `ChainRule`.
    """

    weights: Vector
    constraints: Mapping[int, sympy.Expr] = field(default_factory=dict)
    shares: Mapping[Kink, Vector] = field(default_factory=dict)

    def at(self, values: Values, needs: list[Formula] | None = None) -> Multipliers:
        """These multipliers with values put in, and without the constraints whose multiplier is zero.

        The conditions for them to be defined are added to `needs`.
        """
        constraints = {}
        for j, multiplier in self.constraints.items():
            value = substitute(multiplier, values, needs)
            if value != 0:
                constraints[j] = value
        weights = tuple(substitute(weight, values, needs) for weight in self.weights)
        shares = {}
        for kink, shares_at_kink in self.shares.items():
            shares[kink] = tuple(substitute(share, values, needs) for share in shares_at_kink)
        return Multipliers(weights, constraints, shares)


def weighted_terms(claim: Claim, multipliers: Multipliers) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The terms of the Lagrangian as pairs of a factor and a function of y, without the factors 0."""
    pairs = list(zip(multipliers.weights, claim.values.components, strict=True))
    for j, multiplier in multipliers.constraints.items():
        pairs.append((multiplier, claim.feasible.constraints[j].expression))
    return [(factor, function) for factor, function in pairs if factor != 0]


def optimality(claim: Claim, multipliers: Multipliers, choose: Chooser | None = None) -> list[Formula]:
    """Everything that the argument needs apart from convexity, as conditions without y.

    The multipliers may hold unknowns, for which a search then solves these conditions. `choose` gives the
    shares at each kink, in place of those that the multipliers hold.
    """
    # The multipliers, the constraints and f must all have values at y = x.
    conditions: list[Formula] = []
    # Nothing is put in. The call serves only to add the multipliers' domains to the conditions.
    multipliers.at({}, conditions)
    check_multiplier_form(claim, multipliers)
    for condition in (*claim.feasible.domain, *claim.values.domain):
        conditions.append(substituted(condition, claim.at_x))

    conditions += feasibility_conditions(claim, multipliers)
    conditions += weight_conditions(claim, multipliers.weights)
    conditions += stationarity_conditions(claim, multipliers, choose)
    return conditions


def check_multiplier_form(claim: Claim, multipliers: Multipliers) -> None:
    """Require the factors of the Lagrangian to be constant in y, and each index to name a constraint."""
    factors = sympy.Tuple(
        *multipliers.weights, *multipliers.constraints.values(), *multipliers.shares.values()
    )
    indices = range(len(claim.constraints))
    if factors.has(*claim.y) or not set(multipliers.constraints).issubset(indices):
        raise Undecided("a multiplier depends on y, or belongs to no constraint")


def feasibility_conditions(claim: Claim, multipliers: Multipliers) -> list[Sign]:
    """The conditions that x is in T(x), and that each multiplier has its sign and an active constraint."""
    conditions = []
    for j, constraint in enumerate(claim.feasible.constraints):
        value = substitute(constraint.expression, claim.at_x)
        if j not in multipliers.constraints:
            conditions.append(Sign(value, constraint.relation))
            continue
        # Complementary slackness, which makes L(x) = c.f(x, x).
        conditions.append(Sign(value, "=="))
        # An equality adds 0 to L on T(x), whatever the sign of its multiplier.
        if constraint.relation != "==":
            conditions.append(Sign(multipliers.constraints[j], ">="))
    return conditions


def weight_conditions(claim: Claim, weights: Vector) -> list[Sign]:
    """The conditions that c is in C+ (inside it, if the concept asks), is not 0, and has c.f(x, x) >= 0."""
    # The margins are all >= 0 exactly when c is in C+, and all > 0 exactly when it is inside.
    margins = claim.order.margins(weights, dual=True)
    if claim.concept in ("efficient", "proper"):
        relation = ">"
    else:
        relation = ">="
    conditions = [Sign(margin, relation) for margin in margins]
    # All margins of the vector 0 are 0.
    conditions.append(Sign(sympy.Add(*margins), ">"))
    diagonal = [substitute(component, claim.at_x) for component in claim.values.components]
    # Multiplying out shows the usual f(x, x) = 0 at once.
    diagonal = [sympy.expand(value) for value in diagonal]
    conditions.append(Sign(dot(weights, diagonal), ">="))
    return conditions


def stationarity_conditions(claim: Claim, multipliers: Multipliers, choose: Chooser | None) -> list[Sign]:
    """The conditions that the chain rule applies to L at x with the chosen shares, and gives 0."""

    def stated_shares(kink: Kink, values: Vector) -> Vector | None:
        return multipliers.shares.get(kink)

    if choose is None:
        choose = stated_shares
    chain_rule = ChainRule(Shapes(claim.y), claim.at_x, choose)
    parts = []
    for factor, function in weighted_terms(claim, multipliers):
        _, gradient = chain_rule(function)
        parts.append((factor, gradient))
    vanishing = [Sign(slope, "==") for slope in combined(parts).values()]
    return chain_rule.conditions + vanishing


def convexity_on(claim: Claim, region: Region) -> Convexity:
    """The test of convexity in y on the polyhedron that the affine constraints of T(x) cut out.

    That is a convex set which holds T(x), so the argument does not need T(x) itself to be convex.
    """
    shapes = Shapes(claim.y)
    affine = [constraint for constraint in claim.feasible.constraints if shapes.affine(constraint.expression)]
    return Convexity(shapes, region.within(affine), claim.at_x)


def check_convexity(
    claim: Claim, terms: Sequence[tuple[sympy.Expr, sympy.Expr]], region: Region
) -> list[Reason]:
    """Why the Lagrangian with these terms is convex: term by term, or failing that as a whole.

    The `region` holds what is known of the symbols other than y. Raises `Undecided` if no reason is found.
    """

    def separate_terms() -> Iterator[sympy.Expr]:
        for factor, function in terms:
            # A non-negative multiple of a convex function is convex, so such a factor can be left out.
            if region.implies(Sign(factor, ">=")):
                yield function
            else:
                yield factor * function

    convexity = convexity_on(claim, region)
    reasons = convexity.why_all(separate_terms())
    if reasons is None and len(terms) > 1:
        factors, functions = zip(*terms)
        reasons = convexity.why(dot(factors, functions))
    if reasons is None:
        raise Undecided("the point is stationary, but convexity in y could not be established")
    return reasons


def check_weights(claim: Claim, weights: Sequence[Vector]) -> None:
    """Require enough weight vectors for the concept.

    One is enough to keep the values out of -int C or -C. The strong and dual concepts ask that they lie in
    C, and v is in C exactly when c.v >= 0 for the normal c of every facet.
    """
    if not weights:
        raise Undecided("no weights are given")
    has_every_facet = claim.order.kind == "polyhedral" and set(claim.order.facets).issubset(weights)
    if claim.concept in ("strong", "dual") and not has_every_facet:
        raise Undecided("the weights do not generate C+")


def check_multipliers(claim: Claim, evidence: Sequence[Multipliers]) -> Grounds:
    """Check that the point is a solution, by these multipliers and the convexity of their Lagrangians."""
    claim.check_form()
    check_weights(claim, [multipliers.weights for multipliers in evidence])
    reasons = []
    for multipliers in evidence:
        # A condition that occurs twice is proved once.
        for condition in dict.fromkeys(optimality(claim, multipliers)):
            claim.admissible.require(condition, "stationarity")
        terms = weighted_terms(claim, multipliers)
        reasons.append(check_convexity(claim, terms, claim.admissible))
    return Grounds(edges=claim.check_domain(claim.admissible), convexity=tuple(reasons))
