"""From a problem to a claim about it."""

from __future__ import annotations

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


def order_of(cone: Cone) -> Order:
    """The cone with exact data."""
    if (form := cone.exact_form()) is None:
        raise Undecided(f"the cone {cone!r} has no exact form")
    if form.rows is None:
        return Order(form.kind)
    rows = tuple(tuple(map(decimal, row)) for row in form.rows)
    return Order("polyhedral", rows if form.kind == "generators" else facet_normals(rows))


def claim_of(
    problem: Problem, statement: Statement, concept: str = "weak", assumptions: tuple[Formula, ...] = ()
) -> Claim:
    """The claim about the symbols x. The parameters that the assumptions name are free, and those
    that are defined from them follow."""
    free = set().union(*map(symbols_in, assumptions))
    for symbol, definition in statement.definitions.items():
        if symbol not in free and definition.free_symbols & free:
            free.add(symbol)
            assumptions += (Sign(symbol - definition, "=="),)
        if symbol in free and statement.parameters[symbol].is_infinite:
            raise InputError(f"The parameter {symbol} is infinite, so it cannot be freed. Give it a number.")
    fixed = {symbol: value for symbol, value in statement.parameters.items() if symbol not in free}
    constraints = [
        Sign(side * (y - bound), "<=")
        for y, lower, upper in zip(statement.y, statement.lower, statement.upper)
        for side, bound in ((-1, lower), (1, upper))
        if bound.xreplace(fixed) != side * sympy.oo
    ]
    constraints += [Sign(r.expression, "==" if r.equality else "<=") for r in statement.relations]
    generators = statement.cone_generators
    return Claim(
        x=statement.x,
        y=statement.y,
        bifunction=statement.bifunction,
        constraints=tuple(dict.fromkeys(constraints)),
        order=Order("polyhedral", generators) if generators else order_of(problem.cone),
        concept=concept,
        parameters=fixed,
        assumptions=assumptions,
        point=statement.x,
    )


def free_parameters(claim: Claim) -> list[sympy.Symbol]:
    """The parameters that the claim is about all values of."""
    return sorted(set().union(*map(symbols_in, claim.admissible.conditions)), key=str)


def admissible_values(claim: Claim, preferred: Values) -> Values:
    """Values of the free parameters that meet the assumptions: the preferred ones, if they do."""
    conditions, values = claim.admissible.conditions, {p: preferred[p] for p in free_parameters(claim)}
    with attempt():
        if all(is_true(substituted(condition, values)) for condition in conditions):
            return values
    if (model := satisfy(conditions, 5.0)) is None:
        raise InputError("The assumptions contradict each other, so they would prove any point. Drop one.")
    values = {p: model.get(p, sympy.S.One) for p in values}
    if not all(is_true(substituted(condition, values)) for condition in conditions):
        raise Undecided("no values that meet the assumptions could be found")
    return values


def specialised(claim: Claim, values: Values) -> Claim:
    """The claim for one value of each free parameter."""
    free = {p: values.get(p, sympy.S.One) for p in free_parameters(claim)}
    return replace(claim, parameters={**claim.parameters, **free}) if free else claim
