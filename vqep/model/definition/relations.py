"""Reading the key `constraints`: each relation becomes g(x, y) <= 0 or g(x, y) == 0.

Here x is the current point, and y is the point that is chosen from T(x).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from spaces.numerics.errors import InputError
from vqep.expressions import rewriting
from vqep.expressions.graph import Node
from vqep.notation.reading import items, located, read_relation, require_finite
from vqep.notation.scope import Scope

# What one relation counts towards `limits.OPERATIONS`, besides its formulas: a rough price for sorting it.
_RELATION_COST = 20


@dataclass(frozen=True)
class Constraint:
    """g <= 0 or g == 0, in every entry of g.

    Attributes:
        node: the graph of g, a number or a vector.
        equality: whether the constraint is g == 0.
        text: the relation as the user wrote it.
        place: where it stands, for messages, such as "constraints[2]".
    """

    node: Node
    equality: bool
    text: str
    place: str


def read_constraints(value: object, scope: Scope, place: str) -> Iterator[Constraint]:
    """The constraints of a relation, or of a list of relations. A chain such as 0 <= y1 <= 1 gives two."""
    relations = items(value, place)
    scope.spend(_RELATION_COST * len(relations))
    for relation, own_place in relations:
        for left, sign, right in read_relation(relation, scope, own_place):
            with located(own_place, relation):
                g = _constraint_function(left, sign, right, scope)
            yield Constraint(g, sign == "==", str(relation), own_place)


def _constraint_function(left: Node, sign: str, right: Node, scope: Scope) -> Node:
    """The g for which a comparison reads g <= 0 or g == 0."""
    if sign in ("<", ">"):
        raise InputError(
            f"A strict {sign} gives a set that is not closed, where a solution need not exist. "
            f"Write {sign}=, with a small margin if you need one."
        )
    if sign == ">=":
        g = right - left
    else:
        g = left - right
    if g.degree.joint == 0:
        raise InputError("The constraint compares constants. It must hold x or y.")
    require_finite(g)
    if scope.grid is None:
        return g
    # A first derivative is a slope on each cell, so a constraint with one is imposed on the cells. At the
    # nodes it would bound only the means of neighbouring slopes.
    on_cells = scope.grid.on_cells(g)
    if on_cells is None:
        return g
    values, _ = on_cells
    return values


def on_chosen_point(constraint: Constraint, chosen: Node) -> Constraint:
    """Put the chosen point in the place of x, in a constraint that is written without y.

    So the shared constraint x1 + x2 <= 1 means y1 + y2 <= 1. As the first player's, it means y1 + x2 <= 1.
    A constraint that holds y is returned as it is.
    """
    if constraint.node.has_y:
        return constraint
    return replace(constraint, node=rewriting.substitute(constraint.node, "x", chosen))
