"""Refutations: a constraint that the point violates, or a y that defeats it.

A claim is about all admissible parameters and all y in T(x), so one instance in which it fails refutes it.
Everything here is therefore a statement about numbers, whose signs are decided exactly.
"""

from __future__ import annotations

from .claim import Claim, Grounds
from .logic import Formula, Sign, Undecided, symbols_in
from .orders import Vector
from .signs import is_true
from .substitution import substitute, substituted


def require_true(formula: Formula, failure: str) -> None:
    """Raise `Undecided` with the message `failure`, unless the formula is a true statement about numbers."""
    if symbols_in(formula) or not is_true(formula):
        raise Undecided(failure)


def check_parameters(claim: Claim) -> None:
    """Require a well-formed claim whose parameters are fixed at values that meet its assumptions."""
    claim.check_form()
    for assumption in claim.admissible.conditions:
        require_true(assumption, "the parameters do not meet the assumptions")


def check_violation(claim: Claim, index: int) -> Grounds:
    """Check that the constraint with this index fails at y = x, so that x is not in T(x)."""
    check_parameters(claim)
    constraint = claim.constraints[index]
    # Only this constraint is evaluated, since another may have no value at a point outside T(x).
    replacements = {**claim.parameters, **claim.at_x}
    replacements.update(zip(claim.x, claim.location))
    value = substitute(constraint.expression, replacements)
    if constraint.relation == "==":
        violation = Sign(value, "!=")
    else:
        violation = Sign(value, ">")
    require_true(violation, "the constraint holds")
    return Grounds()


def check_witness(claim: Claim, witness: Vector) -> Grounds:
    """Check that the witness lies in T(x), and that f has a value there which a solution must not have."""
    check_parameters(claim)
    # Substituting nothing refuses a number that is not exact and real.
    entries = [substitute(entry, {}) for entry in witness]
    at_witness = dict(zip(claim.y, entries, strict=True))
    for condition in claim.membership:
        require_true(substituted(condition, at_witness), "the witness is not in T(x)")
    value = tuple(substitute(component, at_witness) for component in claim.values.components)
    require_true(claim.order.defeats(value, claim.concept), "the witness does not defeat the point")
    return Grounds()
