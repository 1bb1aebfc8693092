"""The sentences that every proof has: the claim, the problem, and that a point is in T(x)."""

from __future__ import annotations

from collections import defaultdict

import sympy

from vqep.expressions.atoms import inert
from vqep.model.concepts import Concept
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.krawczyk import Enclosure
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.report.rendering import Step, series
from vqep.verification.proofs.report.symbols import Notation, component_names, decimal_of, equals

# What each concept asks of a point x in T(x).
DEFINITIONS = {
    "weak": "no $y$ in $T(x)$ has $f(x, y)$ in $-int C$",
    "efficient": "no $y$ in $T(x)$ has $f(x, y)$ in $-C$ and different from $0$",
    "strong": "every $y$ in $T(x)$ has $f(x, y)$ in $C$",
    "dual": "every $y$ in $T(x)$ has $f(y, x)$ in $-C$",
    "weak-dual": "no $y$ in $T(x)$ has $f(y, x)$ in $int C$",
    "proper": "a weight in the interior of $C+$ makes $f(x, y)$ non-negative for every $y$ in $T(x)$",
}
# The cones that are not polyhedral, by name and in full.
_CONE_NAMES = {"lorentz": "Lorentz", "psd": "semidefinite"}
_CONE_DESCRIPTIONS = {
    "lorentz": "the Lorentz cone, of the $v$ with $v_1$ at least the length of the other entries",
    "psd": "the cone of positive semidefinite matrices, each given by its upper triangle row by row",
}
# The radius of a box is 10^-20, so its middle is shown with two more decimal places than that.
_MIDDLE_DECIMALS = 22
RADIUS_DIGITS = 2
# With more variables than this, bounds that all of them share are written once, for y_i.
_MOST_LISTED_VARIABLES = 3


def heading_of(claim: Claim, verdict: str, evidence: object) -> Step:
    """The verdict in one sentence, with the cone, the assumptions and the fixed parameters."""
    solution = Concept(claim.concept).noun
    if isinstance(evidence, Enclosure):
        text = _solution_in_box(claim, evidence)
    elif verdict == "refuted":
        text = Step(f"$x = {{}}$ is not {solution}", claim.location)
    else:
        text = Step(f"$x = {{}}$ is {solution}", claim.location)
    text += _under_cone(claim)
    # A refutation holds for the values that it names, and not for all that the assumptions allow.
    if claim.assumptions and verdict != "refuted":
        text += Step(" whenever ") + series(Step("${}$", condition) for condition in claim.assumptions)
    if claim.parameters:
        values = [Step("${} = {}$", parameter, value) for parameter, value in claim.parameters.items()]
        text += Step(", with ") + series(values)
    return Step(f"{verdict.capitalize()}: ") + text + Step(".")


def _solution_in_box(claim: Claim, enclosure: Enclosure) -> Step:
    """The clause that a solution lies near the middle of the box."""
    ranges = [enclosure.box[x] for x in claim.x]
    whole_parts = [abs(int(decimal_of(low))) for low, _ in ranges]
    digits = len(str(max(whole_parts))) + _MIDDLE_DECIMALS
    middle = tuple(decimal_of((low + high) / 2, digits) for low, high in ranges)
    # Twice the radius also covers the rounding of the middle.
    distance = sympy.Float(2 * enclosure.radius, RADIUS_DIGITS)
    solution = Concept(claim.concept).noun
    return Step(f"{solution} lies within ${{}}$, in each coordinate, of ${{}}$", distance, middle)


def _under_cone(claim: Claim) -> Step:
    """The clause that names the cone. It is empty where the orthant goes without saying."""
    order = claim.order
    if order.kind != "polyhedral":
        return Step(f" under the {_CONE_NAMES[order.kind]} cone")
    if not order.is_orthant:
        return Step(" under the fixed cone with the generators ${}$", order.generators)
    # The cone does not follow a freed parameter, though the user may have typed it with one.
    if claim.assumptions and len(claim.bifunction) > 1:
        return Step(" under the orthant as the fixed cone")
    return Step("")


def problem_paragraphs(notation: Notation) -> list[Step]:
    """Two paragraphs: the concept of solution with C and f, and then T(x)."""
    claim = notation.claim
    solution = Concept(claim.concept).noun
    # `Defined` is 0, and only keeps the domain of a term that has cancelled.
    bifunction = tuple(f.replace(inert.Defined, lambda *_: sympy.S.Zero) for f in claim.bifunction)
    problem = Step(f"Problem. A point $x$ is {solution} if it is in $T(x)$ and {DEFINITIONS[claim.concept]}.")
    problem += Step(" Here $C$ is ") + _cone_description(claim)
    problem += Step(", and", lines=component_lines(bifunction, "x, y"))
    if not claim.constraints:
        return [problem, Step("$T(x)$ is the whole space.")]

    lines = bound_lines(notation)
    for index in notation.relations:
        lines.append(Step("${}(x, y) = {}$", notation.constraint_name(index), claim.constraints[index]))
    return [problem, Step("$T(x)$ is the set of $y$ with", lines=lines)]


def _cone_description(claim: Claim) -> Step:
    order = claim.order
    if order.kind != "polyhedral":
        return Step(_CONE_DESCRIPTIONS[order.kind])
    if not order.is_orthant:
        return Step("the cone with the generators ${}$", order.generators)
    if len(claim.bifunction) > 1:
        return Step("the non-negative orthant")
    return Step("the non-negative half-line")


def component_lines(values: Vector, arguments: str) -> list[Step]:
    """A line "f_i(arguments) = value" for each component."""
    names = component_names("f", len(values))
    return [Step(f"${{}}({arguments}) = {{}}$", name, value) for name, value in zip(names, values)]


def bound_lines(notation: Notation) -> list[Step]:
    """The bounds on y, with the variables that have the same bounds on one line."""
    n = len(notation.claim.y)
    lines = []
    for (low, high), variables in _variables_by_range(notation).items():
        before = Step("$")
        if low != -sympy.oo:
            before = Step("${} <= ", low)
        after = Step("$")
        if high != sympy.oo:
            after = Step(" <= {}$", high)

        if len(variables) == n and n > _MOST_LISTED_VARIABLES:
            lines.append(before + Step("y_i") + after + Step(" for every $i$"))
        else:
            lines.append(series(before + Step("{}", y) + after for y in variables))
    return lines


def _variables_by_range(notation: Notation) -> dict[tuple[sympy.Expr, sympy.Expr], list[sympy.Symbol]]:
    """The variables that have a bound, grouped by their (lower, upper) ends. A missing end is infinite."""
    lower_bounds = defaultdict(list)
    upper_bounds = defaultdict(list)
    for bound in notation.bounds.values():
        if bound.is_upper:
            upper_bounds[bound.variable].append(bound.value)
        else:
            lower_bounds[bound.variable].append(bound.value)

    groups = defaultdict(list)
    for y in notation.claim.y:
        if y in lower_bounds or y in upper_bounds:
            low = inert.Max(*lower_bounds.get(y, [-sympy.oo]))
            high = inert.Min(*upper_bounds.get(y, [sympy.oo]))
            groups[low, high].append(y)
    return groups


def x_is_feasible(notation: Notation) -> Step:
    """The step that x is in T(x)."""
    return Step("$x$") + _is_in_feasible_set(notation, notation.claim.location, "x, x")


def y_is_feasible(notation: Notation, y: Vector) -> Step:
    """The step that this point y is in T(x)."""
    return Step("The point $y") + equals(y) + Step("$") + _is_in_feasible_set(notation, y, "x, y")


def _is_in_feasible_set(notation: Notation, point: Vector, arguments: str) -> Step:
    """The words "is in T(x)", with a line for the value at the point of each constraint that is no bound."""
    constraints, _ = notation.claim.feasible
    at_point = dict(zip(notation.claim.y, point))
    lines = []
    for index in notation.relations:
        constraint = constraints[index]
        value = notation.simplified(substitute(constraint.expression, at_point))
        line = Step(f"${{}}({arguments})", notation.constraint_name(index))
        if value == 0:
            line += Step(" = 0$")
        elif constraint.relation == "==":
            line += equals((value,)) + Step(" = 0$")
        else:
            line += equals((value,)) + Step(" <= 0$")
        lines.append(line)

    if notation.bounds and lines:
        return Step(" is in $T(x)$: it keeps the bounds, and", lines=lines)
    if notation.bounds:
        return Step(" is in $T(x)$: it keeps the bounds.")
    if lines:
        return Step(" is in $T(x)$, since", lines=lines)
    return Step(" is in $T(x)$.")
