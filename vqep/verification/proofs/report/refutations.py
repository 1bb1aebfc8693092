"""The steps of the four arguments that refute a point."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from vqep.model.concepts import Concept
from vqep.verification.proofs.checker.claim import Grounds
from vqep.verification.proofs.checker.improper import along, mixed_value
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.report.rendering import Step
from vqep.verification.proofs.report.setting import y_is_feasible
from vqep.verification.proofs.report.symbols import Notation, equals

# What is wrong with the value of f at a witness, under each concept.
_DEFEATS = {
    "weak": "lies in $-int C$",
    "efficient": "lies in $-C$ and is not $0$",
    "strong": "does not lie in $C$",
    "dual": "does not lie in $-C$",
    "weak-dual": "lies in $int C$",
    "proper": "lies in $-C$ and is not $0$",
}
# This closes the formula for a vector v, and says why v leaves a proper solution no weight.
_NO_WEIGHT = "$, which lies in $-C$ and is not $0$. So every weight in the interior of $C+$ makes "


def violation_steps(notation: Notation, index: int, grounds: Grounds) -> list[Step]:
    """That x breaks the constraint with this index, and so is not in T(x)."""
    claim = notation.claim
    constraint = claim.constraints[index]
    at_point = {**claim.parameters, **claim.at_x, **dict(zip(claim.x, claim.location))}
    value = substitute(constraint.expression, at_point)
    start = Step("$x$ is not in $T(x)$, which needs $g(x, y) = {}$, since $g(x, x)", constraint)
    return [start + equals((value,)) + Step("$.")]


def witness_steps(notation: Notation, witness: Vector, grounds: Grounds) -> list[Step]:
    """That the witness is in T(x), and that f has a value there which a solution must not have."""
    claim = notation.claim
    components, _ = claim.values
    at_witness = dict(zip(claim.y, witness))
    values = [substitute(component, at_witness) for component in components]
    start = Step("There $f(x, y)")
    if Concept(claim.concept).is_dual:
        # The checker works with -f(y, x), but the definition speaks of f(y, x).
        values = [-value for value in values]
        start = Step("There $f(y, x)")
    shown = tuple(map(notation.simplified, values))
    defeat = start + equals(shown) + Step(f"$, which {_DEFEATS[claim.concept]}.")
    return [y_is_feasible(notation, witness), defeat]


def mixture_steps(
    notation: Notation, mixture: Sequence[tuple[sympy.Expr, Vector]], grounds: Grounds
) -> list[Step]:
    """That a combination of values of f on T(x), given as pairs (share, y), lies in -C and is not 0."""
    steps = [y_is_feasible(notation, y) for _, y in mixture]
    shares = tuple(share for share, _ in mixture)
    total = tuple(map(notation.simplified, mixed_value(notation.claim, mixture)))
    start = Step("With the shares ${}$, the values of $f(x, y)$ at these points add up to $v", shares)
    steps.append(start + equals(total) + Step(_NO_WEIGHT + "one of them negative."))
    return steps


def tangent_steps(notation: Notation, direction: Vector, grounds: Grounds) -> list[Step]:
    """That the direction leads into T(x), and that the derivative of f along it lies in -C and is not 0."""
    components, _ = notation.claim.values
    slopes = []
    for component in components:
        _, slope = along(notation.claim, component, direction)
        slopes.append(notation.simplified(slope))
    start = Step("At $y = x$, the derivative of $f(x, y)$ along $d = {}$ is $v", direction)
    return [
        Step("With $d = {}$, the point $y = x + t d$ is in $T(x)$ for all small $t >= 0$.", direction),
        start + equals(tuple(slopes)) + Step(_NO_WEIGHT + "$f(x, y)$ negative near $x$."),
    ]
