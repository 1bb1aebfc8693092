"""A problem as formulas in whole vectors, whether it was typed so or built from matrices and plain sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spaces.numerics.arrays import Matrix
from spaces.sets.exact_conditions import Bounds, NormAtMost, Rows
from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node
from vqep.model.bifunctions.base import Bifunction, BifunctionSum, Stack
from vqep.model.bifunctions.formulas import FormulaBifunction, SymbolicBifunction
from vqep.model.bifunctions.operators import AffineOperator, Operator
from vqep.model.bifunctions.penalties import NormPenalty
from vqep.model.definition.formulation import Constraint, formulate
from vqep.model.definition.space_and_cone import read_space
from vqep.model.exact.objects import distance_formula, penalty_formula
from vqep.model.problem import Problem
from vqep.notation.scope import Scope
from vqep.verification.proofs.checker.logic import Undecided


@dataclass(frozen=True)
class Graphs:
    """f, some constraints of T(x) or all if `complete`, and the scope that holds the space."""

    bifunction: Sequence[Node]
    lower: Node
    upper: Node
    constraints: Sequence[Constraint]
    complete: bool
    scope: Scope


def graphs_of(problem: Problem) -> Graphs:
    """Raises `Undecided` if a part of f is a callable."""
    if problem.formulas:
        stated = formulate(problem.formulas)
        scope, complete = stated.scope, not problem.region.cvxpy
        return Graphs(stated.bifunction, stated.lower, stated.upper, stated.constraints, complete, scope)
    scope, n = read_space(problem.space, problem.n)[1], problem.n
    lower, upper, constraints, complete = np.full(n, -np.inf), np.full(n, np.inf), [], problem.moving is None
    y = scope.look_up("y")
    for condition in problem.domain.exact_form(problem.space) if problem.domain else []:
        match condition:
            case Bounds(at, low, high):
                lower[at], upper[at] = np.maximum(lower[at], low), np.minimum(upper[at], high)
            case Rows(at, A, b, equal):
                constraints.append(
                    Constraint(_times(A, indexing.take(y, at)) - graph.number(b), equal, "", "")
                )
            case NormAtMost(radius=radius):
                constraints.append(
                    Constraint(distance_formula(condition, n) - graph.number(radius), False, "", "")
                )
            case _:
                complete = False
    f = _components(problem.bifunction, problem, scope)
    return Graphs(f, graph.number(lower), graph.number(upper), constraints, complete, scope)


def _times(matrix: Matrix, v: Node) -> Node:
    """The product with a matrix that may be sparse."""
    return graph.matmul(Node("number", (), matrix.shape, matrix, matrix), v)


def _components(f: Bifunction, problem: Problem, scope: Scope) -> list[Node]:
    x, y = scope.look_up("x"), scope.look_up("y")
    if isinstance(f, FormulaBifunction) and type(f) in (FormulaBifunction, SymbolicBifunction):
        return list(f.formulas)
    if isinstance(f, Stack | BifunctionSum) and type(f) in (Stack, BifunctionSum):
        parts = [_components(part, problem, scope) for part in f.parts]
        return sum(parts, []) if type(f) is Stack else [graph.add(terms) for terms in zip(*parts)]
    if type(f) is NormPenalty:
        return [penalty_formula(f, problem.n)]
    if type(f) is AffineOperator and not f.matrix_free:
        return [graph.pair(y - x, _times(f.M, x) + graph.number(f.q), scope.metric)]
    if type(f) is Operator and problem.space.duality_map == f.F:
        return [graph.pair(y - x, scope.call("J", [x]), scope.metric)]
    raise Undecided("f is not given by formulas")
