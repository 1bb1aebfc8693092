"""The steps of the arguments by a Lagrangian: at an exact point, and at a point that a box encloses.

Both state the weight c and the multipliers, and then that L(y) = c . f(x, y) + sum of lambda_j g_j(x, y) is
convex and has the subgradient 0 at x. So c . f(x, y) >= L(y) >= L(x) >= 0 for every y in T(x).
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from vqep.model.concepts import Concept
from vqep.verification.proofs.checker.claim import Claim, Grounds
from vqep.verification.proofs.checker.krawczyk import Enclosure
from vqep.verification.proofs.checker.lagrangian import Multipliers, weighted_terms
from vqep.verification.proofs.checker.logic import Sign
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.subgradients import ChainRule, Kink
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.report.curvature import convexity_step
from vqep.verification.proofs.report.rendering import Step, series
from vqep.verification.proofs.report.setting import DEFINITIONS, RADIUS_DIGITS, x_is_feasible
from vqep.verification.proofs.report.symbols import Notation, decimal_of

# The definition of a Lagrangian with more constraints would not fit on a line, and is given in words.
_MOST_WRITTEN_TERMS = 6
# The significant digits of the centre of a box, whose radius is 10^-20.
_CENTRE_DIGITS = 25


def multiplier_steps(notation: Notation, evidence: Sequence[Multipliers], grounds: Grounds) -> list[Step]:
    """That x is in T(x), and minimises the convex Lagrangian of each set of multipliers."""
    claim = notation.claim
    steps = [x_is_feasible(notation)]
    for multipliers, reasons in zip(evidence, grounds.convexity, strict=True):
        lagrangian = _lagrangian_of(claim, multipliers)
        minimum = notation.simplified(substitute(lagrangian, claim.at_x))
        minimises = Step(" So $x$ minimises $L$, with $L(x) = {}$.", minimum)
        steps.append(_choice_of_multipliers(notation, multipliers))
        steps.append(_definition_of_lagrangian(notation, multipliers, lagrangian))
        steps.append(convexity_step(notation, lagrangian, reasons))
        steps.append(_stationarity(notation, multipliers) + minimises)
    steps.append(_conclusion(notation))
    return steps


def enclosure_steps(notation: Notation, enclosure: Enclosure, grounds: Grounds) -> list[Step]:
    """That the optimality conditions have a solution in the box, whose x minimises a convex Lagrangian."""
    multipliers = enclosure.multipliers.at(enclosure.fixed)
    notation.name_unknowns(enclosure, multipliers)
    lagrangian = substitute(_lagrangian_of(notation.claim, multipliers), enclosure.fixed)
    centre = tuple(decimal_of(value, _CENTRE_DIGITS) for value in enclosure.centre.values())
    existence = Step(
        "Krawczyk's test, in outward-rounded arithmetic, shows that there is such a solution within ${}$, in "
        "each coordinate, of ${}$. Intervals and these equations show that this $x$ is in $T(x)$.",
        sympy.Float(enclosure.radius, RADIUS_DIGITS),
        centre,
    )
    return [
        _equations_of_box(notation.claim, enclosure),
        existence,
        _choice_of_multipliers(notation, multipliers),
        _definition_of_lagrangian(notation, multipliers, lagrangian),
        convexity_step(notation, lagrangian, grounds.convexity[0]),
        Step("By the equations, $0$ is a subgradient of $L$ at $x$. So $x$ minimises $L$, with $L(x) >= 0$."),
        _conclusion(notation),
    ]


def _lagrangian_of(claim: Claim, multipliers: Multipliers) -> sympy.Expr:
    return sympy.Add(*[factor * function for factor, function in weighted_terms(claim, multipliers)])


def _equations_of_box(claim: Claim, enclosure: Enclosure) -> Step:
    """The coordinates that are known exactly, and the equations for the other unknowns."""
    known = [Step("${} = {}$", x, enclosure.fixed[x]) for x in claim.x if x in enclosure.fixed]
    if known:
        start = Step("Put ") + series(known) + Step(", and let")
    else:
        start = Step("Let")
    equations = [Step("${} = 0$", equation) for equation in enclosure.equations]
    return start + Step(" ${}$ solve", tuple(enclosure.centre), lines=equations)


def _choice_of_multipliers(notation: Notation, multipliers: Multipliers) -> Step:
    """The weight, and a line for each multiplier with its constraint."""
    choice = Step("Take the weight ${} = {}$ in ", notation.weight, multipliers.weights)
    if notation.claim.concept in ("efficient", "proper"):
        choice += Step("the interior of ")
    choice += Step("the dual cone $C+$")
    if not multipliers.constraints:
        return choice + Step(".")

    constraints, _ = notation.claim.feasible
    lines = []
    for index, value in multipliers.constraints.items():
        constraint = constraints[index]
        line = Step("${}", notation.multiplier_name(index))
        # In an enclosure the multiplier may be an unknown, which has this very name.
        if value not in notation.names:
            line += Step(" = {}", value)
        if constraint.relation != "==":
            line += Step(" >= 0")
        line += Step("$ for ${}(x, y) = {}$", notation.constraint_name(index), constraint.expression)
        lines.append(line)
    return choice + Step(", and these multipliers of constraints that are $0$ at $y = x$:", lines=lines)


def _weighted_bifunction(notation: Notation) -> Step:
    """The formula c . f(x, y), or -c . f(y, x) for the dual concepts."""
    if Concept(notation.claim.concept).is_dual:
        return Step("-{} . f(y, x)", notation.weight)
    return Step("{} . f(x, y)", notation.weight)


def _definition_of_lagrangian(notation: Notation, multipliers: Multipliers, lagrangian: sympy.Expr) -> Step:
    """L in terms of f and the constraints, and below that as a formula in y."""
    definition = Step("The Lagrangian $L(y) = ") + _weighted_bifunction(notation)
    if len(multipliers.constraints) > _MOST_WRITTEN_TERMS:
        definition += Step("$ plus each multiplier times its constraint")
    else:
        for index in multipliers.constraints:
            definition += Step(
                " + {} {}(x, y)", notation.multiplier_name(index), notation.constraint_name(index)
            )
        definition += Step("$")
    formula = Step("$L(y) = {}$", notation.simplified(lagrangian))
    return definition + Step(" is then", lines=[formula])


def _stationarity(notation: Notation, multipliers: Multipliers) -> Step:
    """That 0 is the gradient of L, or a subgradient if x may be at one of its kinks."""
    claim = notation.claim
    lines: dict[Kink, Step] = {}

    def note_kink(kink: Kink, values: Vector) -> Vector | None:
        """Give the chain rule the proof's shares, as the checker did, and write a line about them."""
        shares = multipliers.shares.get(kink)
        if not shares:
            return None
        kind, branches = kink
        if kind == "norm":
            lines[kink] = Step("the norm of ${}$ is $0$, and is given the slope ${}$", branches, shares)
        elif _branches_may_meet(claim, values, shares):
            # The kind is "max" or "min".
            template = f"branches of the {kind}imum of ${{}}$ meet, and their slopes get the shares ${{}}$"
            lines[kink] = Step(template, branches, shares)
        return shares

    # The gradients are not needed. The chain rule is run to meet just those kinks that L holds.
    chain_rule = ChainRule(notation.shapes, claim.at_x, note_kink)
    for _, function in weighted_terms(claim, multipliers):
        chain_rule(function)
    if not lines:
        return Step("The gradient of $L$ at $x$ is exactly $0$.")
    return Step(
        "$0$ is a subgradient of $L$ at $x$, by the choices at its kinks below.", lines=lines.values()
    )


def _branches_may_meet(claim: Claim, values: Vector, shares: Vector) -> bool:
    """Whether more than one branch of a maximum or minimum may attain it, for some admissible parameters."""
    # A branch that has a share is active, so its value is the extreme one.
    active_values = [value for value, share in zip(values, shares) if share != 0]
    extreme = active_values[0]
    may_attain = [value for value in values if not claim.admissible.implies(Sign(value - extreme, "!="))]
    return len(may_attain) > 1


def _conclusion(notation: Notation) -> Step:
    """The chain of inequalities, and the definition that it establishes."""
    concept = notation.claim.concept
    text = Step("On $T(x)$, therefore, $") + _weighted_bifunction(notation) + Step(" >= L(y) >= L(x) >= 0$.")
    if Concept(concept).is_strong:
        text += Step(" This holds for each such weight, and these generate $C+$.")
    return text + Step(f" Hence {DEFINITIONS[concept]}.")
