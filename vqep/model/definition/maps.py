"""The maps of further conditions, given as formulas in x: S of a fixed point, and A of a split problem."""

from typing import Any

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Matrix
from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import Node
from vqep.expressions.program import Program
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.definition.points import column_as_vector, fresh_scope
from vqep.notation.reading import read
from vqep.notation.scope import Scope


def _in_x(value: Any, source: Scope | BanachSpace | None, name: str) -> tuple[Node, Scope, int]:
    if (n := (scope := fresh_scope(source)).n) is None:
        raise InputError(f"A formula for {name} needs the problem's dimension: give its x0 or its space.")
    if (node := read(value, scope, name)).has_y:
        raise InputError(f"In {name}: A map is a formula in x, without y.")
    return node, scope, n


@np.errstate(all="ignore")
def read_displacement(value: Any, source: Scope | BanachSpace | None) -> FormulaBifunction:
    """The bifunction of the operator x - S(x)."""
    S, scope, n = _in_x(value, source, "fixed_point")
    x, y = scope.look_up("x"), scope.look_up("y")
    S = graph.matmul(S, x) if S.shape == (n, n) and n > 1 else column_as_vector(S)
    if len(S.shape) == 2 or (S.size != n and (S.shape or S.has_x)):
        raise InputError(f"In fixed_point: S(x) needs n = {n} entries, but is {graph.describe(S.shape)}.")
    everywhere = Convexity(np.full(n, -np.inf), np.full(n, np.inf))
    return FormulaBifunction([graph.pair(y - x, x - S, scope.metric)], everywhere)


@np.errstate(all="ignore")
def read_linear_map(value: Any, source: Scope | BanachSpace | None) -> Matrix | float:
    """The matrix of a formula that is linear in x; a constant as it is."""
    node, _, n = _in_x(value, source, "through")
    if not node.has_x:
        return node.value
    image, zero = indexing.join([node]), np.zeros(n)
    if node.degree.x > 1 or np.any(Program(image)(zero)[0]):
        raise InputError("In through: The map must be linear in x, without a constant term.")
    return Jacobian(image, "x", n, "through")(zero, zero)
