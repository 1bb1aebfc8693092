"""From the keys of `define` to a problem written in graphs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from scalarization.cones import Cone
from spaces.banach.base import BanachSpace
from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.analysis.deviations import deviated
from vqep.expressions.analysis.sampling import require_zero_on_diagonal
from vqep.expressions.graph import Node, NotEntrywise, ShapeError
from vqep.expressions.program import Program
from vqep.model.definition.keys import least_dimension, stated_dimension, table
from vqep.model.definition.points import column_as_vector, point_formula
from vqep.model.definition.space_and_cone import (
    is_semidefinite_cone,
    read_cone,
    read_space,
    space_size,
    space_table,
)
from vqep.notation.parser.binders import Members, all_at_once, one_at_a_time
from vqep.notation.parser.tokens import canonical
from vqep.notation.reading import (
    is_list,
    items,
    located,
    read,
    read_constant,
    read_members,
    read_relation,
    require_finite,
    shown,
)
from vqep.notation.scope import COORDINATE, Scope

if TYPE_CHECKING:
    from vqep.model.exact.statement import Statement

_NAME = r"[^\W\d_]\w*"
_PLAYER = ["variables", "cost", "constraints", "name", "for"]


@dataclass(frozen=True)
class Constraint:
    """`node <= 0` or `node == 0` in every entry, with the words and the place in which the user gave it."""

    node: Node
    equality: bool
    text: str
    place: str


@dataclass(frozen=True)
class Formulation:
    """f, one scalar for each component, and T(x). The constraints are on y."""

    bifunction: list[Node]
    objectives: list[Node] | None
    constraints: list[Constraint]
    lower: Node
    upper: Node
    x0: np.ndarray | None
    scope: Scope
    space: BanachSpace
    cone: Cone
    cone_generators: Node | None

    def statement(self) -> Statement:
        """The same problem in exact symbols."""
        from vqep.expressions.atoms.inert import rebuilt
        from vqep.model.exact.expressions import symbols, to_sympy
        from vqep.model.exact.statement import Relation, Statement, spectraplex

        values: dict[Any, Any] = {}
        definitions: dict[Any, Any] = {}
        fixed: dict[
            Any, Any
        ] = {}  # A limit of a sum, say, is no symbol: another value gives another formula.

        def exact(*nodes: Node) -> tuple[Any, ...]:
            return tuple(rebuilt(e, fixed) if fixed else e for e in to_sympy(*nodes))

        for parameter in self.scope.parameters.values():
            if parameter.op == "parameter":
                symbol, value = exact(parameter, parameter.args[0])
                if parameter.data in self.scope.fixed:
                    fixed[symbol] = value
                else:
                    definitions[symbol], values[symbol] = value, rebuilt(value, values)
        generators = None
        if self.cone_generators:
            flat, m = [rebuilt(e, values) for e in exact(self.cone_generators)], len(self.bifunction)
            generators = tuple(tuple(flat[i : i + m]) for i in range(0, len(flat), m))
        y = symbols("y", self.lower.size)
        relations = [Relation(e, c.equality, c.text) for c in self.constraints for e in exact(c.node)]
        return Statement(
            x=symbols("x", self.lower.size),
            y=y,
            bifunction=exact(*self.bifunction),
            lower=exact(self.lower),
            upper=exact(self.upper),
            relations=(
                *relations,
                *(r for at in self.scope.spectraplexes for r in spectraplex(y[at.start : at.stop])),
            ),
            parameters=values,
            objectives=exact(*self.objectives) if self.objectives else None,
            cone_generators=generators,
            definitions=definitions,
            set_formulas=(self.lower, self.upper, *(c.node for c in self.constraints)),
        )


def formulate(keys: Mapping[str, Any]) -> Formulation:
    """Read every formula. An n that is not stated is the least with which all indices and sizes fit."""
    given = keys.get("space", "euclidean")
    size = space_size(given)
    stated = size if size is not None and "n" not in keys else stated_dimension(keys)
    n, spent = stated or least_dimension(keys), 0
    if not stated and not isinstance(given, BanachSpace) and "interval" in space_table(given):
        raise InputError("A function space needs n, its number of nodes.")
    while True:
        scope = Scope()
        try:
            space, scope = read_space(given, n or 1)
            scope.operations, scope.n_stated = spent, bool(stated)
            formulation = _formulate(keys, space, scope)
        except ShapeError as error:
            larger = [size for size in error.sizes if (n or 1) < size <= limits.DIMENSION]
            if stated or not larger:
                raise
            n, spent = min(larger), scope.operations
            continue
        if not n:
            raise InputError("The formulas do not show how many variables there are. Give n.")
        return formulation


def _formulate(keys: Mapping[str, Any], space: BanachSpace, scope: Scope) -> Formulation:
    n, symmetric = space.n, is_semidefinite_cone(keys.get("cone"))
    _read_parameters(keys.get("parameters", {}), scope)
    lower, upper = (
        point_formula(keys.get(key, default), scope, key, infinite=True)
        for key, default in [("lower", -np.inf), ("upper", np.inf)]
    )
    for i in np.flatnonzero((lower.value > upper.value) | (lower.value == np.inf) | (upper.value == -np.inf)):
        raise InputError(
            f"No x{i + 1} lies between lower = {lower.value[i]:g} and upper = {upper.value[i]:g}. "
            "Swap or correct these bounds."
        )
    x, y = scope.look_up("x"), scope.look_up("y")
    constraints, objectives = [], None
    for constraint in _constraints(keys.get("constraints", []), scope, "constraints"):
        constraints.append(_on(constraint, y))
    if "bifunction" in keys:
        bifunction = _components(keys["bifunction"], scope, "bifunction", symmetric, in_y=True)
        require_zero_on_diagonal(bifunction, lower.value, upper.value)
    elif "objectives" in keys:
        objectives = _components(keys["objectives"], scope, "objectives", symmetric)
        bifunction = [rewriting.substitute(g, "x", y) - g for g in objectives]
    elif "operator" in keys:
        operators = _operators(keys["operator"], scope, n)
        bifunction = [graph.pair(y - x, operator, scope.metric) for operator in operators]
    else:
        bifunction, own = _game(keys["players"], scope, n, symmetric)
        constraints += own
    scope.n_stated |= n > 1
    x0 = point_formula(keys["x0"], scope, "x0").value if "x0" in keys else None
    cone, generators = read_cone(keys.get("cone", "orthant"), len(bifunction), scope)
    return Formulation(bifunction, objectives, constraints, lower, upper, x0, scope, space, cone, generators)


def _read_parameters(parameters: Any, scope: Scope) -> None:
    if not isinstance(parameters, Mapping):
        raise InputError(f'parameters must be a table such as {{"a": 1}}, not {shown(parameters)}.')
    scope.spend(5 * len(parameters))
    for key, value in parameters.items():
        call = re.fullmatch(r"([^()]*?) *\(([^()]*)\)", str(key))
        name = canonical(call[1] if call else str(key))
        if not re.fullmatch(_NAME, name):
            raise InputError(
                f"The parameter {shown(key)} needs a name of letters, digits and _, a letter first."
            )
        if name in ("x", "y") or COORDINATE.fullmatch(name):
            raise InputError(f"The parameter {shown(key)} has the name of a variable. Rename it.")
        if name in scope.parameters or name in scope.functions:
            raise InputError(f"Two parameters are spellings of the one name {shown(name)}. Rename one.")
        if call:
            _define_function(call[1], call[2], value, scope)
            continue
        node = read_constant(value, scope, f"parameters.{key}", infinite=True)
        if scope.n != 1:
            node = column_as_vector(node)
        scope.parameters[name] = node if node.shape else Node("parameter", (node,), data=str(key))


def _define_function(spelling: str, arguments: str, value: Any, scope: Scope) -> None:
    """A parameter such as "K(t, s)", whose formula is read at each call."""
    name, names = canonical(spelling), [canonical(word.strip()) for word in arguments.split(",")]
    if not all(re.fullmatch(_NAME, word) for word in names) or len(set(names)) < len(names):
        raise InputError(f"The arguments of {shown(spelling)} must be different names, as in K(t, s).")
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"The function {shown(spelling)} needs a formula in text, not {shown(value)}.")
    scope.functions[name] = names, str(value)


def _formula(value: Any, scope: Scope, place: str, in_y: bool = False) -> Node:
    node = read(value, scope, place)
    with located(place, value):
        if len(node.shape) == 2:
            raise InputError(f"Expected a formula or a list of formulas, not {graph.describe(node.shape)}.")
        if node.has_y and not in_y:
            raise InputError("This is a function of x alone, so y must not occur. Write x for y.")
    return node


def _is_nested(value: Any) -> bool:
    return is_list(value) and len(value) > 0 and all(map(is_list, value))


def _require_few(count: int, place: str) -> None:
    if count > limits.COMPONENTS:
        raise InputError(f"In {place}: There are {count:,} components; the limit is {limits.COMPONENTS:,}.")


def _components(value: Any, scope: Scope, place: str, symmetric: bool, in_y: bool = False) -> list[Node]:
    """The scalars of a list of formulas, or the upper triangle of a symmetric nested list."""
    if hasattr(value, "free_symbols") and min(getattr(value, "shape", [1])) > 1:
        value = value.tolist()
    if not _is_nested(value):
        node = _formula(value, scope, place, in_y)
        _require_few(node.size, place)
        scope.spend(node.size * (1 if node.op == "place" else len(graph.ordered([node]))))
        return rewriting.entries(node)
    if not symmetric:
        raise InputError(f'In {place}: A nested list is a symmetric matrix, which needs cone = "psd".')
    _require_few(len(value) * (len(value) + 1) // 2, place)
    rows = [_components(row, scope, at, False, in_y) for row, at in items(value, place)]
    if any(len(row) != len(rows) for row in rows):
        raise InputError(f"In {place}: The matrix has {len(rows)} rows, so each needs {len(rows)} entries.")
    points = np.random.default_rng(0).uniform([[[0]], [[-3]]], [[[1]], [[3]]], (2, 2, scope.n or 1))
    for i, j in zip(*np.triu_indices(len(rows), 1)):
        for above, below in (Program(rows[i][j], rows[j][i])(x, y) for x, y in points):
            if not np.isclose(above, below, rtol=1e-9, atol=0, equal_nan=True):
                raise InputError(f"In {place}: The matrix is not symmetric at row {i + 1}, column {j + 1}.")
    return [entry for i, row in enumerate(rows) for entry in row[i:]]


def _operators(value: Any, scope: Scope, n: int) -> list[Node]:
    operators = []
    _require_few(len(value) if _is_nested(value) else 1, "operator")
    for formulas, place in items(value, "operator") if _is_nested(value) else [(value, "operator")]:
        node = _formula(formulas, scope, place)
        if node.size != n:
            message = (
                f"In {place}: F needs one entry for each of the n = {n} variables, but it has {node.size}."
            )
            raise ShapeError(message, node.shape)
        operators.append(indexing.join([node]))
    return operators


def _constraints(value: Any, scope: Scope, place: str) -> Iterator[Constraint]:
    scope.spend(20 * len(items(value, place)))
    for relation, at in items(value, place):
        for left, sign, right in read_relation(relation, scope, at):
            with located(at, relation):
                if sign in ("<", ">"):
                    raise InputError(
                        f"A strict {sign} gives a set that is not closed, where a solution need not exist. "
                        f"Write {sign}=, with a small margin if you need one."
                    )
                node = right - left if sign == ">=" else left - right
                if not node.degree.joint:
                    raise InputError("The constraint compares constants. It must hold x or y.")
                require_finite(node)
                if scope.grid and (cells := scope.grid.on_cells(node)):
                    node = cells[0]
            yield Constraint(node, sign == "==", str(relation), at)


def _on(constraint: Constraint, chosen: Node) -> Constraint:
    """A constraint written without y, put on the point that is being chosen."""
    if constraint.node.has_y:
        return constraint
    return replace(constraint, node=rewriting.substitute(constraint.node, "x", chosen))


def _game(players: Any, scope: Scope, n: int, symmetric: bool) -> tuple[list[Node], list[Constraint]]:
    """The Nikaido-Isoda function, criterion by criterion, and the players' own constraints."""
    owners: dict[int, str] = {}
    gains, constraints = [], []

    def join(player: Mapping[str, Any], place: str) -> None:
        own = _variables(player["variables"], scope, f"{place}.variables")
        who = place + "".join(f" with {name} = {node.value:g}" for name, node in scope.bound.items())
        for i in own:
            if i in owners:
                raise InputError(f"x{i + 1} belongs to both {owners[i]} and {who}. Give it to one player.")
            owners[i] = who
        deviation = _deviation(own, scope, n)
        costs = _components(player["cost"], scope, f"{place}.cost", symmetric)
        gains.append([rewriting.substitute(cost, "x", deviation) - cost for cost in costs])
        for constraint in _constraints(player.get("constraints", []), scope, f"{place}.constraints"):
            constraints.append(_on(constraint, deviation))
            if not constraints[-1].node.has_y:
                raise InputError(
                    f"In {constraint.place}: The constraint holds none of this player's variables. "
                    "Give it to a player whose variable it holds, or list it among the shared constraints."
                )

    listed, cost = items(players, "players"), 10 + n // 4
    for value, place in listed:
        player = table(value, place, _PLAYER, ["variables", "cost"])
        if "for" not in player:
            scope.spend(cost)
            join(player, place)
            continue
        members = read_members(player["for"], scope, f"{place}.for")
        if len(listed) == 1:
            with suppress(NotEntrywise):
                return _game_at_once(player, place, members, scope)
        scope.spend(cost * len(next(iter(members.values()))))
        list(one_at_a_time(members, scope, partial(join, player, place)))
    for i in (i for i in range(n) if i not in owners):
        raise InputError(f"x{i + 1} belongs to no player. Add it to a player's variables.")
    m = max(map(len, gains))
    if counts := {len(gain) for gain in gains} - {1, m}:
        raise InputError(
            f"One player has {min(counts)} costs and another {m}. Give each {m}, or a single one."
        )
    return [graph.add([gain[j % len(gain)] for gain in gains]) for j in range(m)], constraints


def _game_at_once(
    player: Mapping[str, Any], place: str, members: Members, scope: Scope
) -> tuple[list[Node], list[Constraint]]:
    """The same in whole vectors, for a family in which player i owns x_i. Raises `NotEntrywise`."""
    x, y = scope.look_up("x"), scope.look_up("y")

    def each(key: str, reader: Callable[[Any, Scope, str], Node]) -> list[Node]:
        entries = items(player[key], f"{place}.{key}")
        return all_at_once(members, scope, lambda: [reader(value, scope, at) for value, at in entries])

    if not next(iter(members.values())).size or each("variables", read) != [x]:
        raise NotEntrywise
    stated: list[Constraint] = []

    def relations() -> list[Node]:
        stated.extend(_constraints(player.get("constraints", []), scope, f"{place}.constraints"))
        return [constraint.node for constraint in stated]

    costs, nodes = each("cost", _formula), all_at_once(members, scope, relations)
    if not costs or any(node.has_y or not node.shape for node in nodes):
        raise NotEntrywise
    with located(place):
        require_finite(graph.add([*costs, *nodes]))
    constraints = [replace(c, node=deviated(node, y)) for c, node in zip(stated, nodes)]
    if not all(constraint.node.has_y for constraint in constraints):
        raise NotEntrywise
    moved = [deviated(cost, y) for cost in costs]
    return [
        graph.total(cost) - graph.total(rewriting.substitute(cost, "y", x)) for cost in moved
    ], constraints


def _variables(value: Any, scope: Scope, place: str) -> list[int]:
    own: list[int] = []
    for name, at in items(value, place):
        node = read(name, scope, at)
        if node.op != "x" and (node.op != "take" or node.args[0].op != "x"):
            raise InputError(f'In {at}: Expected a variable such as "x1" or "x[1:3]", not {shown(name)}.')
        own += range(node.size) if node.op == "x" else node.data if node.shape else [node.data]
    if not own:
        raise InputError(f"In {place}: The list is empty. A player needs a variable.")
    return own


def _deviation(own: list[int], scope: Scope, n: int) -> Node:
    """x with one player's entries taken from y."""
    mine = np.zeros(n, dtype=bool)
    mine[own] = True
    cuts = [0, *(np.flatnonzero(np.diff(mine)) + 1).tolist(), n]
    runs = [(scope.look_up("y" if mine[a] else "x"), range(a, b)) for a, b in zip(cuts, cuts[1:])]
    return indexing.join([indexing.take(vector, run if len(run) > 1 else run[0]) for vector, run in runs])
