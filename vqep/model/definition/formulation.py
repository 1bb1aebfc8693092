"""From the keys of `define` to a problem written in graphs.

Every kind of problem becomes a bifunction f(x, y) with m components:

    bifunction   f as it is written
    objectives   f(x, y) = G(y) - G(x)
    operator     f(x, y) = <F(x), y - x>, in the pairing of the space
    players      the Nikaido-Isoda function, which `games.py` explains

The feasible set T(x) holds the y with lower <= y <= upper that meet every constraint.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scalarization.cones import Cone
from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits, rewriting
from vqep.expressions.analysis.sampling import require_zero_on_diagonal
from vqep.expressions.graph import Node, ShapeError
from vqep.model.definition.components import read_components, read_operators
from vqep.model.definition.cone import is_semidefinite_cone, read_cone
from vqep.model.definition.games import read_game
from vqep.model.definition.keys import Keys, least_dimension, stated_dimension
from vqep.model.definition.parameters import read_parameters
from vqep.model.definition.points import point_formula
from vqep.model.definition.relations import Constraint, on_chosen_point, read_constraints
from vqep.model.definition.space import read_space
from vqep.model.definition.space_keys import space_size, space_table
from vqep.notation.scope import Scope

if TYPE_CHECKING:
    import sympy

    from vqep.model.exact.statement import Statement


@dataclass(frozen=True)
class Formulation:
    """A problem as graphs.

    Attributes:
        bifunction: the m scalar components of f.
        objectives: those of G, if the problem was stated by objectives.
        constraints: the shared constraints, and then the players' own. All are constraints on y.
        lower, upper: constant vectors of n bounds, which may be infinite.
        x0: the start, if one was given.
        scope: the meaning of the names in the formulas.
        space, cone: the space of x, and the cone that orders the values of f.
        cone_generators: the matrix with the generators as its rows, if the cone was stated by them.
    """

    bifunction: list[Node]
    objectives: list[Node] | None
    constraints: list[Constraint]
    lower: Node
    upper: Node
    x0: Array | None
    scope: Scope
    space: BanachSpace
    cone: Cone
    cone_generators: Node | None

    def statement(self) -> Statement:
        """The same problem in exact symbols. Only this loads sympy."""
        from vqep.model.exact.expressions import symbols
        from vqep.model.exact.statement import Relation, Statement, spectraplex

        parameters = _ExactParameters(self.scope)
        generators = None
        if self.cone_generators is not None:
            generators = parameters.numeric_rows(self.cone_generators)

        relations = []
        for constraint in self.constraints:
            for entry in parameters.exact(constraint.node):
                relations.append(Relation(entry, constraint.equality, constraint.text))
        bifunction = parameters.exact(*self.bifunction)
        lower = parameters.exact(self.lower)
        upper = parameters.exact(self.upper)
        y = symbols("y", self.lower.size)
        for coordinates in self.scope.spectraplexes:
            relations += spectraplex(y[coordinates.start : coordinates.stop])
        objectives = None
        if self.objectives:
            objectives = parameters.exact(*self.objectives)

        return Statement(
            x=symbols("x", self.lower.size),
            y=y,
            bifunction=bifunction,
            lower=lower,
            upper=upper,
            relations=tuple(relations),
            parameters=parameters.values,
            objectives=objectives,
            cone_generators=generators,
            definitions=parameters.definitions,
            set_formulas=(self.lower, self.upper, *(constraint.node for constraint in self.constraints)),
        )


class _ExactParameters:
    """The scalar parameters of a problem in sympy, and the exact form of graphs that hold them.

    Attributes:
        definitions: from each parameter that stays a symbol to its formula in the earlier ones.
        values: from the same symbols to their exact numbers.
        fixed: from each other parameter to the formula that replaces it. A limit of a sum, say, cannot stay a
            symbol, since another value would give another formula.
    """

    def __init__(self, scope: Scope) -> None:
        from vqep.expressions.atoms.inert import rebuilt

        self.definitions: dict[sympy.Symbol, sympy.Expr] = {}
        self.values: dict[sympy.Symbol, sympy.Expr] = {}
        self.fixed: dict[sympy.Symbol, sympy.Expr] = {}
        for parameter in scope.parameters.values():
            if parameter.op != "parameter":
                continue  # A vector or a matrix is written out wherever it occurs.
            symbol, definition = self.exact(parameter, parameter.args[0])
            if parameter.data in scope.fixed:
                self.fixed[symbol] = definition
            else:
                self.definitions[symbol] = definition
                self.values[symbol] = rebuilt(definition, self.values)

    def exact(self, *nodes: Node) -> tuple[sympy.Expr, ...]:
        """The entries of these graphs in sympy, end to end, with the fixed parameters replaced."""
        from vqep.expressions.atoms.inert import rebuilt
        from vqep.model.exact.expressions import to_sympy

        entries = to_sympy(*nodes)
        if not self.fixed:
            return entries
        return tuple(rebuilt(entry, self.fixed) for entry in entries)

    def numeric_rows(self, matrix: Node) -> tuple[tuple[sympy.Expr, ...], ...]:
        """The rows of a constant matrix as exact numbers, with every parameter replaced by its value."""
        from vqep.expressions.atoms.inert import rebuilt

        entries = [rebuilt(entry, self.values) for entry in self.exact(matrix)]
        _, width = matrix.shape
        return tuple(tuple(entries[start : start + width]) for start in range(0, len(entries), width))


def formulate(keys: Keys) -> Formulation:
    """Read every formula of a problem whose keys `problem_keys` has checked.

    The number n of variables is the first of these that is given: the key n, the size of the space, the
    length of a list of numbers under `lower`, `upper` or `x0`. Without any, it is inferred from the formulas.
    """
    space_key = keys.get("space", "euclidean")
    n = space_size(space_key)
    # The key n comes before the size of the space, so that `read_space` reports it if the two differ.
    if n is None or "n" in keys:
        n = stated_dimension(keys)
    if n is None:
        return _formulate_with_least_n(keys, space_key)
    space, scope = read_space(space_key, n)
    return _formulate_in(space, scope, keys)


def _formulate_with_least_n(keys: Keys, space_key: object) -> Formulation:
    """Read a problem that does not state n, with the least n for which all indices and sizes fit.

    The search starts from the highest index in the text. Whenever two sizes disagree, as those of A and x
    may in A@x, the reading starts again with the least larger n that the error suggests.
    """
    first_guess = least_dimension(keys)
    if not isinstance(space_key, BanachSpace) and "interval" in space_table(space_key):
        raise InputError("A function space needs n, its number of nodes.")
    # Even if the text does not show n, it is read with n = 1, since the size of a matrix may then show it.
    formulas_show_n = first_guess > 0
    n = max(first_guess, 1)
    operations = 0
    while True:
        scope = Scope()  # It stands in if the space itself does not fit n.
        try:
            space, scope = read_space(space_key, n)
            scope.n_stated = False
            # The attempts share the limit on work, so that a long search cannot multiply it.
            scope.operations = operations
            formulation = _formulate_in(space, scope, keys)
        except ShapeError as error:
            larger_sizes = [size for size in error.sizes if n < size <= limits.DIMENSION]
            if not larger_sizes:
                raise
            n = min(larger_sizes)
            formulas_show_n = True
            operations = scope.operations
            continue
        if not formulas_show_n:
            raise InputError("The formulas do not show how many variables there are. Give n.")
        return formulation


def _formulate_in(space: BanachSpace, scope: Scope, keys: Keys) -> Formulation:
    """Read the formulas in this space and its scope. Raises `ShapeError` if they do not fit its n."""
    n = space.n
    may_be_matrix = is_semidefinite_cone(keys.get("cone"))
    read_parameters(keys.get("parameters", {}), scope)
    lower, upper = _read_bounds(keys, scope)
    x = scope.look_up("x")
    y = scope.look_up("y")
    constraints = []
    for constraint in read_constraints(keys.get("constraints", []), scope, "constraints"):
        constraints.append(on_chosen_point(constraint, y))

    objectives = None
    if "bifunction" in keys:
        bifunction = read_components(keys["bifunction"], scope, "bifunction", may_be_matrix, may_hold_y=True)
        # The other kinds have f(x, x) = 0 by their form.
        require_zero_on_diagonal(bifunction, lower.value, upper.value)
    elif "objectives" in keys:
        objectives = read_components(keys["objectives"], scope, "objectives", may_be_matrix)
        bifunction = [rewriting.substitute(G, "x", y) - G for G in objectives]
    elif "operator" in keys:
        operators = read_operators(keys["operator"], scope, n)
        bifunction = [graph.pair(y - x, F, scope.metric) for F in operators]
    else:
        game = read_game(keys["players"], scope, n, may_be_matrix)
        bifunction = game.bifunction
        constraints += game.constraints

    # Since f fits, an inferred n is settled, and the start may depend on it. But n = 1 may be a mere default.
    if n > 1:
        scope.n_stated = True
    x0 = None
    if "x0" in keys:
        x0 = point_formula(keys["x0"], scope, "x0").value
    cone, generators = read_cone(keys.get("cone", "orthant"), len(bifunction), scope)
    return Formulation(bifunction, objectives, constraints, lower, upper, x0, scope, space, cone, generators)


def _read_bounds(keys: Keys, scope: Scope) -> tuple[Node, Node]:
    """Read `lower` and `upper` as vectors, and check that each variable has a real value between them."""
    lower = point_formula(keys.get("lower", -np.inf), scope, "lower", infinite=True)
    upper = point_formula(keys.get("upper", np.inf), scope, "upper", infinite=True)
    is_empty = (lower.value > upper.value) | (lower.value == np.inf) | (upper.value == -np.inf)
    empty_at = np.flatnonzero(is_empty)
    if empty_at.size:
        i = empty_at[0]
        raise InputError(
            f"No x{i + 1} lies between lower = {lower.value[i]:g} and upper = {upper.value[i]:g}. "
            "Swap or correct these bounds."
        )
    return lower, upper
