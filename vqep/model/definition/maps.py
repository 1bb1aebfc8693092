"""The maps of further conditions, given as formulas in x: S of a fixed point, and A of a split problem."""

from typing import NamedTuple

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


class _Map(NamedTuple):
    """A formula in the n entries of x, and the scope in which it was read."""

    formula: Node
    scope: Scope
    n: int


def _read_map(value: object, source: Scope | BanachSpace | None, name: str) -> _Map:
    """Read a formula in x alone. `fresh_scope` explains the source."""
    scope = fresh_scope(source)
    if scope.n is None:
        raise InputError(f"A formula for {name} needs the problem's dimension: give its x0 or its space.")
    formula = read(value, scope, name)
    if formula.has_y:
        raise InputError(f"In {name}: A map is a formula in x, without y.")
    return _Map(formula, scope, scope.n)


@np.errstate(all="ignore")
def read_displacement(value: object, source: Scope | BanachSpace | None) -> FormulaBifunction:
    """Read a map S, and return f(x, y) = <x - S(x), y - x>.

    On the whole space, the solutions for this f are the fixed points of S.
    """
    S, scope, n = _read_map(value, source, "fixed_point")
    x = scope.look_up("x")
    y = scope.look_up("y")
    if S.shape == (n, n) and n > 1:
        S = graph.matmul(S, x)  # A square matrix stands for its linear map.
    else:
        S = column_as_vector(S)
    has_n_entries = len(S.shape) < 2 and S.size == n
    # One constant counts for every entry. A single formula in x is more likely a mistake.
    is_one_constant = not S.shape and not S.has_x
    if not has_n_entries and not is_one_constant:
        raise InputError(f"In fixed_point: S(x) needs n = {n} entries, but is {graph.describe(S.shape)}.")
    without_bounds = Convexity(np.full(n, -np.inf), np.full(n, np.inf))
    return FormulaBifunction([graph.pair(y - x, x - S, scope.metric)], without_bounds)


@np.errstate(all="ignore")
def read_linear_map(value: object, source: Scope | BanachSpace | None) -> Matrix | float:
    """Read a formula that is linear in x, and return its matrix.

    A formula without x is itself the matrix, or the multiple of the identity.
    """
    formula, _, n = _read_map(value, source, "through")
    if not formula.has_x:
        return formula.value
    image = indexing.join([formula])
    origin = np.zeros(n)
    # An affine map is linear if it takes 0 to 0, and its matrix is then its Jacobian at any point.
    if formula.degree.x > 1 or np.any(Program(image)(origin)[0]):
        raise InputError("In through: The map must be linear in x, without a constant term.")
    return Jacobian(image, "x", n, "through")(origin, origin)
