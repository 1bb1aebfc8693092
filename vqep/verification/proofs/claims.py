"""From a problem to a claim about it, in the checker's terms.

A parameter is *free* if an assumption names it. The claim is then about all of its *admissible* values, which
are those that meet the assumptions. Every other parameter is fixed at its value in the problem.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import sympy

from scalarization.cones import Cone
from spaces.numerics.errors import InputError
from vqep.model.exact.problems import decimal
from vqep.model.exact.statement import Statement
from vqep.model.problem import Problem
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided, symbols_in
from vqep.verification.proofs.checker.orders import Order, facet_normals
from vqep.verification.proofs.checker.signs import is_true
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.substitution import Values, substituted
from vqep.verification.proofs.deadline import attempt

# Assumptions are a few inequalities in a few parameters. No route can start without values that meet them,
# so z3 gets longer than for the side questions of a route.
_ASSUMPTION_SECONDS = 5.0


def order_of(cone: Cone) -> Order:
    """The cone with exact data. A polyhedral one is given by its generators."""
    form = cone.exact_form()
    if form is None:
        raise Undecided(f"the cone {cone!r} has no exact form")
    if form.rows is None:
        return Order(form.kind)
    rows = tuple(tuple(map(decimal, row)) for row in form.rows)
    if form.kind == "generators":
        return Order("polyhedral", rows)
    # The rows of the inequalities A v >= 0 generate C+, and the normals of the facets of C+ generate C.
    return Order("polyhedral", facet_normals(rows))


def claim_of(
    problem: Problem, statement: Statement, concept: str = "weak", assumptions: tuple[Formula, ...] = ()
) -> Claim:
    """The claim that the symbols x solve the problem. The caller puts a point in their place.

    The parameters that the assumptions name are free, and so are those that are defined from free ones.
    """
    free = _symbols_of(assumptions)
    # A definition holds only earlier parameters, so one pass finds all that follow a free one.
    for symbol, definition in statement.definitions.items():
        if symbol not in free and definition.free_symbols & free:
            free.add(symbol)
            assumptions += (Sign(symbol - definition, "=="),)
        if symbol in free and statement.parameters[symbol].is_infinite:
            raise InputError(f"The parameter {symbol} is infinite, so it cannot be freed. Give it a number.")
    fixed = {symbol: value for symbol, value in statement.parameters.items() if symbol not in free}

    constraints = _constraints_of(statement, fixed)
    if statement.cone_generators:
        order = Order("polyhedral", statement.cone_generators)
    else:
        order = order_of(problem.cone)
    return Claim(
        x=statement.x,
        y=statement.y,
        bifunction=statement.bifunction,
        constraints=constraints,
        order=order,
        concept=concept,
        parameters=fixed,
        assumptions=assumptions,
        point=statement.x,
    )


def _constraints_of(statement: Statement, fixed: Values) -> tuple[Sign, ...]:
    """T(x) as conditions g <= 0 and g == 0, without repeats: the finite bounds, and then the relations."""
    constraints = []
    for y, lower, upper in zip(statement.y, statement.lower, statement.upper):
        # A bound may be infinite through the value of a fixed parameter.
        if lower.xreplace(fixed) != -sympy.oo:
            constraints.append(Sign(-(y - lower), "<="))
        if upper.xreplace(fixed) != sympy.oo:
            constraints.append(Sign(y - upper, "<="))
    for relation in statement.relations:
        if relation.equality:
            constraints.append(Sign(relation.expression, "=="))
        else:
            constraints.append(Sign(relation.expression, "<="))
    return tuple(dict.fromkeys(constraints))


def _symbols_of(conditions: Iterable[Formula]) -> set[sympy.Symbol]:
    symbols: set[sympy.Symbol] = set()
    for condition in conditions:
        symbols |= symbols_in(condition)
    return symbols


def holds_at(conditions: Iterable[Formula], values: Values) -> bool:
    """Whether all conditions are true for these values of their symbols. It may raise `Undecided`."""
    return all(is_true(substituted(condition, values)) for condition in conditions)


def free_parameters(claim: Claim) -> list[sympy.Symbol]:
    """The free parameters of the claim, in alphabetical order."""
    return sorted(_symbols_of(claim.admissible.conditions), key=str)


def admissible_values(claim: Claim, preferred: Values) -> Values:
    """Values of the free parameters that meet the assumptions: the preferred ones if they do, or z3's."""
    conditions = claim.admissible.conditions
    parameters = free_parameters(claim)
    values = {parameter: preferred[parameter] for parameter in parameters}
    with attempt():
        if holds_at(conditions, values):
            return values

    model = satisfy(conditions, _ASSUMPTION_SECONDS)
    if model is None:
        raise InputError("The assumptions contradict each other, so they would prove any point. Drop one.")
    values = {parameter: model.get(parameter, sympy.S.One) for parameter in parameters}
    # z3 only bounds terms that are not algebraic, so its values have to be checked.
    if not holds_at(conditions, values):
        raise Undecided("no values that meet the assumptions could be found")
    return values


def specialised(claim: Claim, values: Values) -> Claim:
    """The claim with each free parameter fixed at its value in `values`, or at 1 if it has none there."""
    chosen = {parameter: values.get(parameter, sympy.S.One) for parameter in free_parameters(claim)}
    if not chosen:
        # The same object keeps what it has cached.
        return claim
    return replace(claim, parameters={**claim.parameters, **chosen})
