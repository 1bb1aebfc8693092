"""Reading the key `players`: a game becomes its Nikaido-Isoda function.

Player i owns some entries of x, and minimises a cost c_i(x). Write (y_i, x_-i) for the point at which that
player alone deviates: it is x, with the player's own entries taken from y. Then

    f(x, y) = sum over the players i of  c_i(y_i, x_-i) - c_i(x),

and a player's own constraint g_i(x) <= 0 becomes g_i(y_i, x_-i) <= 0. Each term and each such constraint
holds only one player's part of y. So if no constraint is shared, f(x, .) >= 0 on T(x) says that no player can
gain by deviating alone. With several criteria, f has one such sum for each.

Source: Nikaido and Isoda, "Note on non-cooperative convex games".
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.analysis.deviations import deviated
from vqep.expressions.graph import Node, NotEntrywise
from vqep.model.definition.components import read_components, read_formula
from vqep.model.definition.keys import Keys, table
from vqep.model.definition.relations import Constraint, on_chosen_point, read_constraints
from vqep.notation.parser.binders import Members, all_at_once, one_at_a_time
from vqep.notation.reading import items, located, read, read_members, require_finite, shown
from vqep.notation.scope import Scope

_PLAYER_KEYS = ["variables", "cost", "constraints", "name", "for"]
# What one player counts towards `limits.OPERATIONS`, besides the formulas. The price grows with n, since each
# player has a deviated point of n entries. These rules of thumb admit about 500 separate players.
_PLAYER_COST = 10
_DEVIATED_ENTRIES_PER_OPERATION = 4


class Game(NamedTuple):
    """The Nikaido-Isoda function, with one component for each criterion, and the players' own constraints."""

    bifunction: list[Node]
    constraints: list[Constraint]


def read_game(players: object, scope: Scope, n: int, may_be_matrix: bool) -> Game:
    """Read the players of a game in n variables.

    Args:
        players: a table or a list of tables. Each is one player or, with the key `for`, a family of players.
        scope: the meaning of the names.
        n: the number of variables, each of which must belong to exactly one player.
        may_be_matrix: whether a cost may be a symmetric matrix, as it may under the semidefinite cone.
    """
    tables = items(players, "players")
    player_cost = _PLAYER_COST + n // _DEVIATED_ENTRIES_PER_OPERATION
    separate = _SeparatePlayers(scope, n, may_be_matrix)
    for value, place in tables:
        player = table(value, place, _PLAYER_KEYS, required=["variables", "cost"])
        if "for" not in player:
            scope.spend(player_cost)
            separate.add(player, place)
            continue
        members = read_members(player["for"], scope, f"{place}.for")
        if len(tables) == 1:
            # Whole vectors keep the formulas small at any n. Where they fail, the members are read singly.
            with suppress(NotEntrywise):
                return _read_family_as_vectors(player, place, members, scope)
        scope.spend(player_cost * _member_count(members))
        # The iterator adds one member at each step, with the indices bound to that member's values.
        list(one_at_a_time(members, scope, partial(separate.add, player, place)))
    return separate.game()


def _member_count(members: Members) -> int:
    """The number of players in a family. Every index has one value for each of them."""
    first_index, *_ = members.values()
    return len(first_index)


class _SeparatePlayers:
    """Collects the terms of the Nikaido-Isoda function, one player at a time.

    Attributes:
        scope, n, may_be_matrix: as in `read_game`.
        owners: from each variable that has a player so far, counted from 0, to that player's description.
        cost_changes: for each player, c_i(y_i, x_-i) - c_i(x) in each of that player's criteria.
        constraints: the players' own constraints, at their deviated points.
    """

    def __init__(self, scope: Scope, n: int, may_be_matrix: bool) -> None:
        self.scope = scope
        self.n = n
        self.may_be_matrix = may_be_matrix
        self.owners: dict[int, str] = {}
        self.cost_changes: list[list[Node]] = []
        self.constraints: list[Constraint] = []

    def add(self, player: Keys, place: str) -> None:
        """Read one player. For a member of a family, the scope has the values of the indices."""
        scope = self.scope
        variables = _read_variables(player["variables"], scope, f"{place}.variables")
        self._assign(variables, place)
        deviation = _deviated_point(variables, scope, self.n)

        costs = read_components(player["cost"], scope, f"{place}.cost", self.may_be_matrix)
        self.cost_changes.append([rewriting.substitute(cost, "x", deviation) - cost for cost in costs])

        for written in read_constraints(player.get("constraints", []), scope, f"{place}.constraints"):
            constraint = on_chosen_point(written, deviation)
            if not constraint.node.has_y:
                raise InputError(
                    f"In {constraint.place}: The constraint holds none of this player's variables. "
                    "Give it to a player whose variable it holds, or list it among the shared constraints."
                )
            self.constraints.append(constraint)

    def _assign(self, variables: list[int], place: str) -> None:
        """Give these variables to the player at this place, unless one of them has a player already."""
        owner = place
        for index, value in self.scope.bound.items():
            owner += f" with {index} = {value.value:g}"
        for i in variables:
            if i in self.owners:
                raise InputError(
                    f"x{i + 1} belongs to both {self.owners[i]} and {owner}. Give it to one player."
                )
            self.owners[i] = owner

    def game(self) -> Game:
        """Check that the players make a whole game, and add up their terms in each criterion."""
        for i in range(self.n):
            if i not in self.owners:
                raise InputError(f"x{i + 1} belongs to no player. Add it to a player's variables.")
        counts = {len(changes) for changes in self.cost_changes}
        m = max(counts)
        wrong_counts = counts - {1, m}
        if wrong_counts:
            raise InputError(
                f"One player has {min(wrong_counts)} costs and another {m}. Give each {m}, or a single one."
            )
        bifunction = []
        for j in range(m):
            # Each player has m costs or one. By the remainder, a single cost counts in every criterion.
            terms = [changes[j % len(changes)] for changes in self.cost_changes]
            bifunction.append(graph.add(terms))
        return Game(bifunction, self.constraints)


def _read_variables(value: object, scope: Scope, place: str) -> list[int]:
    """The positions in x, counted from 0, of the variables that a player lists."""
    positions: list[int] = []
    for name, own_place in items(value, place):
        node = read(name, scope, own_place)
        is_part_of_x = node.op == "take" and node.args[0].op == "x"
        if node.op == "x":
            positions.extend(range(node.size))
        elif is_part_of_x and node.shape:
            positions.extend(node.data)  # The range of a slice such as x[1:3].
        elif is_part_of_x:
            positions.append(node.data)
        else:
            raise InputError(
                f'In {own_place}: Expected a variable such as "x1" or "x[1:3]", not {shown(name)}.'
            )
    if not positions:
        raise InputError(f"In {place}: The list is empty. A player needs a variable.")
    return positions


def _deviated_point(variables: list[int], scope: Scope, n: int) -> Node:
    """The vector (y_i, x_-i) of the player who owns the variables at these positions."""
    is_own = np.zeros(n, dtype=bool)
    is_own[variables] = True
    # Each run of neighbours that come from the same vector is one slice, which keeps the graph small.
    run_starts = np.flatnonzero(np.diff(is_own)) + 1
    slices = []
    for start, stop in pairwise([0, *run_starts.tolist(), n]):
        if is_own[start]:
            vector = scope.look_up("y")
        else:
            vector = scope.look_up("x")
        if stop - start == 1:
            slices.append(indexing.take(vector, start))
        else:
            slices.append(indexing.take(vector, range(start, stop)))
    return indexing.join(slices)


def _read_family_as_vectors(family: Keys, place: str, members: Members, scope: Scope) -> Game:
    """Read a family in which player i owns x_i, with each formula as one vector over all the players.

    Raises `NotEntrywise` if the family has no such form. It does so for most faults too, since reading the
    members one at a time then reports them.
    """
    x = scope.look_up("x")
    y = scope.look_up("y")
    if _member_count(members) == 0:
        raise NotEntrywise
    variables = _read_for_all(family["variables"], f"{place}.variables", members, scope, read)
    if variables != [x]:
        raise NotEntrywise
    costs = _read_for_all(family["cost"], f"{place}.cost", members, scope, read_formula)
    written = _read_constraints_for_all(family.get("constraints", []), f"{place}.constraints", members, scope)
    if not costs:
        raise NotEntrywise
    for constraint in written:
        # `deviated` needs a formula in x alone, with one entry for each player.
        if constraint.node.has_y or not constraint.node.shape:
            raise NotEntrywise
    with located(place):
        # A constant such as 1/(i - 1) has values only since the indices were put in.
        require_finite(graph.add([*costs, *(constraint.node for constraint in written)]))

    constraints = [replace(constraint, node=deviated(constraint.node, y)) for constraint in written]
    if not all(constraint.node.has_y for constraint in constraints):
        raise NotEntrywise
    bifunction = []
    for cost in costs:
        after = deviated(cost, y)  # Entry i is c_i(y_i, x_-i).
        # c_i(x) is taken from the same formula, so that both sums round alike and f(x, x) is exactly 0.
        before = rewriting.substitute(after, "y", x)
        bifunction.append(graph.total(after) - graph.total(before))
    return Game(bifunction, constraints)


def _read_for_all(
    value: object, place: str, members: Members, scope: Scope, reader: Callable[[object, Scope, str], Node]
) -> list[Node]:
    """Read a formula, or each of a list, as the vector of its values for all members of a family."""
    formulas = items(value, place)

    def read_with_indices() -> list[Node]:
        return [reader(formula, scope, own_place) for formula, own_place in formulas]

    return all_at_once(members, scope, read_with_indices)


def _read_constraints_for_all(value: object, place: str, members: Members, scope: Scope) -> list[Constraint]:
    """Read the constraints of a family, each as the vector of its values for all members."""
    with_indices: list[Constraint] = []

    def read_with_indices() -> list[Node]:
        # `all_at_once` passes on only the graphs, so the rest of each constraint is kept here.
        with_indices.extend(read_constraints(value, scope, place))
        return [constraint.node for constraint in with_indices]

    vectors = all_at_once(members, scope, read_with_indices)
    return [replace(constraint, node=vector) for constraint, vector in zip(with_indices, vectors)]
