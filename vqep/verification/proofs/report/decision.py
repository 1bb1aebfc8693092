"""The steps of a proof by z3: the conditions on a counterexample, and that they have no solution."""

from __future__ import annotations

import sympy

from vqep.expressions.atoms import inert
from vqep.model.concepts import Concept
from vqep.verification.proofs.checker.claim import Grounds
from vqep.verification.proofs.checker.logic import Formula, Sign
from vqep.verification.proofs.report.rendering import Step
from vqep.verification.proofs.report.setting import DEFINITIONS, bound_lines, component_lines, x_is_feasible
from vqep.verification.proofs.report.symbols import Notation, component_names


def decision_steps(notation: Notation, evidence: None, grounds: Grounds) -> list[Step]:
    """That x is in T(x), and that z3 excludes every y that would defeat it."""
    claim = notation.claim
    components, _ = claim.values
    constraints, _ = claim.feasible
    values = tuple(map(notation.simplified, components))
    if Concept(claim.concept).is_dual:
        # For these concepts the claim's values are -f(y, x).
        value_lines = component_lines(tuple(-value for value in values), "y, x")
        meaning_of_v = "-f(y, x)"
    else:
        value_lines = component_lines(values, "x, y")
        meaning_of_v = "f(x, y)"
    condition_lines = _counterexample_lines(notation)

    decided = Step("z3 shows, in exact real arithmetic, that these conditions have no solution.")
    expressions = [*values, *(constraint.expression for constraint in constraints)]
    if not all(map(_is_algebraic, expressions)):
        t = sympy.Symbol("t")
        decided += Step(
            " It takes each term that is not algebraic for a new variable, held only by bounds such as ${}$.",
            Sign(inert.exp(t) - 1 - t, ">="),
        )
    return [
        x_is_feasible(notation),
        Step("At this $x$,", lines=value_lines),
        Step(f"With $v = {meaning_of_v}$, a counterexample $y$ would satisfy all of", lines=condition_lines),
        decided,
        Step(f"Hence {DEFINITIONS[claim.concept]}."),
    ]


def _counterexample_lines(notation: Notation) -> list[Step]:
    """That y is in T(x), that all formulas have a value there, and that the value v of f defeats x."""
    claim = notation.claim
    constraints, domain_of_constraints = claim.feasible
    components, domain_of_f = claim.values
    v = component_names("v", len(components))
    conditions: list[Formula] = [constraints[index] for index in notation.relations]
    conditions += [*domain_of_constraints, *domain_of_f, claim.order.defeats(v, claim.concept)]
    return bound_lines(notation) + [Step("${}$", condition) for condition in conditions]


def _is_algebraic(expression: sympy.Expr) -> bool:
    """Whether the expression has no elementary function, and no power but with a rational exponent."""
    if expression.has(inert.Elementary):
        return False
    return all(power.exp.is_Rational for power in expression.atoms(sympy.Pow))
