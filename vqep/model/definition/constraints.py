"""From the constraints g(x, y) <= 0 or == 0 to the feasible set T(x), in the simplest form that each allows.

1. A maximum on the smaller side is split: max(a, b) <= c holds exactly if a <= c and b <= c.
2. The constraints without x, together with the bounds, make up the fixed set K. The others move with x.
3. The constraints that are affine in y become bounds and rows.
4. Each of the others must be convex in y. It becomes a ball if `balls.py` finds one, and else a function.

A part is a map from x to the region of the y that meet some of the constraints. A curved constraint is one
that is not affine in y.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import stack
from spaces.prox.conflicts import Named, named_bounds, named_rows, named_whole
from spaces.sets.region import ConvexSet, Region, Stated
from spaces.sets.standard import Box
from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.analysis import kinks
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.analysis.sampling import bend
from vqep.expressions.graph import Node
from vqep.expressions.program import Program
from vqep.model.bifunctions.section import Section
from vqep.model.definition.balls import MOST_CHOICES_OF_PIECES, as_bounded_norm_sum, simplest_part
from vqep.model.definition.formulation import Formulation
from vqep.model.definition.regions import ConstantRows, Constrained, Curved, Meet, MovingRows, Part
from vqep.model.definition.relations import Constraint
from vqep.notation.reading import located, shown
from vqep.notation.scope import Scope

# The prices below count towards `limits.OPERATIONS`, so that a problem which would exhaust time or memory is
# refused before it does. They are rules of thumb, and change no result. The manual lists what they admit.
# Each constraint that is left after the maxima have been split:
_PIECE_COST = 10
# So many entries of a vector count as one operation. Past the length of a list, a vector is only ever
# handled whole, so its entries are discounted further.
_ENTRIES_PER_OPERATION = 20
_LONG_VECTOR_DISCOUNT = 10
# So many coefficients of affine constraints count as one operation: the limit then admits 25 million in a
# dense matrix. A matrix with only a few coefficients for each variable is taken to be sparse, and cheaper.
_DENSE_COEFFICIENTS_PER_OPERATION = 250
_SPARSE_COEFFICIENTS_PER_OPERATION = 2500
_MOST_SPARSE_PASSES = 20
# Each entry of a curved constraint gets its own programs for the value and the derivatives.
_CURVED_ENTRY_COST = 40
_CURVED_NODE_COST = 2
# The convexity of a quadratic is decided from its Hessian, which is charged as dense up to this order.
_LARGEST_CHARGED_HESSIAN = 2000
_HESSIAN_ENTRIES_PER_OPERATION = 200
# Sampling for convexity evaluates a formula some hundreds of times, and costs as much as so many entries.
_SAMPLING_COST_IN_ENTRIES = 10


class FeasibleSets(NamedTuple):
    """T(x), which is the intersection of K with the moving constraints at x.

    Attributes:
        domain: K; None for the whole space.
        moving: the map from x to the region of the moving constraints; None if there are none.
        convexity: the rules of convexity, for x and y within the bounds of K.
    """

    domain: ConvexSet | None
    moving: Meet | None
    convexity: Convexity


def feasible_sets(stated: Formulation) -> FeasibleSets:
    """Sort the constraints of a problem, and build its feasible sets. Refuses one that is not convex."""
    n = stated.space.n
    origin = np.zeros(n)
    constraints = _without_maxima(stated)
    fixed = [constraint for constraint in constraints if not constraint.node.has_x]
    moving = [constraint for constraint in constraints if constraint.node.has_x]

    # The affine constraints come first, since some are bounds, which may show a curved one to be convex.
    box = Region.box(n, stated.lower.value, stated.upper.value)
    polyhedron = _intersection(box, _affine_parts(fixed, stated.scope, n), origin)
    convexity = _convexity_within_bounds(polyhedron)
    # Fixed parts are the same at every x. But a quadratic is expanded about x, which is best within bounds.
    region = _intersection(polyhedron, _curved_parts(fixed, stated, convexity), polyhedron.clip(origin))
    domain = _domain(stated, fixed, region)

    if not moving:
        return FeasibleSets(domain, None, convexity)
    moving_parts = _affine_parts(moving, stated.scope, n) + _curved_parts(moving, stated, convexity)
    return FeasibleSets(domain, Meet(moving_parts), convexity)


def stated_at(stated: Formulation, x: Array) -> tuple[Region, list[Stated]]:
    """The constraints in the user's own terms, in which multipliers are reported.

    Returns the box of the keys `lower` and `upper`, and the values and gradients of the constraints at y = x,
    unscaled. A maximum has no gradient at its kink, so it gives one constraint for each piece.
    """
    lower = stated.lower.value
    upper = stated.upper.value
    evaluated = []
    for constraint in stated.constraints:
        for piece in _pieces(constraint, Convexity(lower, upper)):
            g = indexing.join([piece])
            (values,) = Program(g)(x, x)
            gradients = Jacobian(g, "y", x.size)(x, x)
            evaluated.append(Stated(constraint.text, values, gradients, constraint.equality))
    return Region.box(x.size, lower, upper), evaluated


def named_at(stated: Formulation, constraints: Sequence[Constraint], x: Array) -> list[Named]:
    """These constraints at x, each under its typed text, for the message of an empty set."""
    convexity = Convexity(stated.lower.value, stated.upper.value)
    named = []
    for constraint in constraints:
        for piece in _pieces(constraint, convexity):
            named.append(_named_piece(stated, replace(constraint, node=piece), x))
    return named


def _named_piece(stated: Formulation, constraint: Constraint, x: Array) -> Named:
    """A constraint without outer maxima at x. If it is a vector, each of its components is an entry."""
    g = constraint.node
    name = shown(constraint.text)
    if g.degree.y <= 1:
        rows = MovingRows(indexing.join([g]), constraint.equality, x.size)(x)
        if g.size == 1:
            return named_whole(name, rows)
        return named_rows(name, rows, "row")
    parts = [
        simplest_part(h, stated.space, stated.scope, f"the constraint {name}") for h in rewriting.entries(g)
    ]
    regions = [part(x) for part in parts]
    if g.size == 1:
        return named_whole(name, regions[0])
    return Named(name, np.arange(g.size), lambda at: reduce(Region.meet, [regions[i] for i in at]), "row")


def _named_in_domain(stated: Formulation, fixed: Sequence[Constraint]) -> list[Named]:
    """The bounds and the fixed constraints, for the message of an empty set."""
    n = stated.space.n
    box = Region.box(n, stated.lower.value, stated.upper.value)
    return named_bounds(box) + named_at(stated, fixed, box.clip(np.zeros(n)))


def _intersection(region: Region, parts: Sequence[Part], x: Array) -> Region:
    """The points of a region that also lie in every part, where the parts are taken at x."""
    return reduce(Region.meet, [part(x) for part in parts], region)


def _convexity_within_bounds(region: Region) -> Convexity:
    """The rules of convexity for x and y within the bounds of a region."""
    lower = np.broadcast_to(region.lower, region.size)
    upper = np.broadcast_to(region.upper, region.size)
    # Constraints may contradict each other. That is reported later, and the rules need a box with a point.
    return Convexity(np.minimum(lower, upper), upper)


def _domain(stated: Formulation, fixed: Sequence[Constraint], region: Region) -> ConvexSet | None:
    """K, whose points are those of the region, as the set that the user sees; None for the whole space."""
    lower = stated.lower.value
    upper = stated.upper.value
    box = None
    if np.isfinite([lower, upper]).any():
        box = Box(_one_if_all_equal(lower), _one_if_all_equal(upper))
    if not fixed:
        return box
    # The pieces of one relation share its text, which is shown once.
    texts = list(dict.fromkeys(constraint.text for constraint in fixed))
    if box is not None:
        texts.insert(0, repr(box))
    return Constrained(region, texts, partial(_named_in_domain, stated, fixed))


def _one_if_all_equal(bounds: Array) -> Array | float:
    """A vector of bounds, or their common value, so that a box is shown as Box(0, 1) where it can be."""
    if (bounds == bounds[0]).all():
        return bounds[0]
    return bounds


def _without_maxima(stated: Formulation) -> list[Constraint]:
    """The constraints of a problem, each split into its pieces."""
    convexity = Convexity(stated.lower.value, stated.upper.value)
    constraints = []
    for constraint in stated.constraints:
        for piece in _pieces(constraint, convexity):
            stated.scope.spend(_PIECE_COST)
            constraints.append(replace(constraint, node=piece))
    return constraints


def _pieces(constraint: Constraint, convexity: Convexity) -> Iterator[Node]:
    """Split the outer maxima of a constraint g <= 0; if that cannot or should not be done, yield g itself.

    With weights w_k >= 0, the sum of w_k * max(pieces_k) and a rest is at most 0 exactly if it is so for
    every choice of one piece from each maximum. This yields the formula for each choice.
    """
    g = constraint.node
    if constraint.equality or as_bounded_norm_sum(g) is not None:
        yield g
        return
    maxima, rest = kinks.split(g, convexity.n)
    if not _should_split(maxima, convexity):
        yield g
        return
    weighted_pieces = []
    for maximum in maxima:
        weighted_pieces.append([maximum.weight * piece for piece in maximum.pieces])
    for choice in product(*weighted_pieces):
        piece = graph.add([*choice, rest])
        # A constant that is at most 0, as in max(y1, 0) <= 1, is no constraint. Any other makes T(x) empty.
        if piece.value is None or np.any(piece.value > 0):
            yield piece


def _should_split(maxima: Sequence[kinks.Kink], convexity: Convexity) -> bool:
    """Whether a sum of these maxima splits into constraints that are convex, and not too many."""
    if not maxima:
        return False
    for maximum in maxima:
        # A weight that depends on x may be negative, and then the maximum acts as a minimum.
        if maximum.weight.value is None:
            return False
        # A maximum may be convex though a piece is not, as |y1^2| = max(y1^2, -y1^2) is.
        if not all(convexity.holds(piece) for piece in maximum.pieces):
            return False
    # A single maximum gives only as many constraints as it has pieces.
    if len(maxima) == 1:
        return True
    return prod(len(maximum.pieces) for maximum in maxima) <= MOST_CHOICES_OF_PIECES


class _AffineKind(NamedTuple):
    """What affine constraints must have in common to be rows of one matrix."""

    equality: bool
    has_constant_matrix: bool


def _affine_parts(constraints: Sequence[Constraint], scope: Scope, n: int) -> list[Part]:
    """The parts for those of the constraints that are affine in y: one for each kind that occurs."""
    formulas: dict[_AffineKind, list[Node]] = defaultdict(list)
    jacobians: dict[_AffineKind, list[Jacobian]] = defaultdict(list)
    for constraint in constraints:
        if constraint.node.degree.y > 1:
            continue
        jacobian = Jacobian(indexing.join([constraint.node]), "y", n, "A constraint")
        scope.spend(_cost_of_rows(jacobian))
        kind = _AffineKind(constraint.equality, jacobian.constant)
        formulas[kind].append(constraint.node)
        jacobians[kind].append(jacobian)

    origin = np.zeros(n)  # A constant matrix can be taken at any point.
    parts: list[Part] = []
    for kind in formulas:
        g = indexing.join(formulas[kind])
        if kind.has_constant_matrix:
            A = stack([jacobian(origin, origin) for jacobian in jacobians[kind]])
            parts.append(ConstantRows(g, A, kind.equality))
        else:
            parts.append(MovingRows(g, kind.equality, n))
    return parts


def _curved_parts(constraints: Sequence[Constraint], stated: Formulation, convexity: Convexity) -> list[Part]:
    """The parts for those of the constraints that are not affine in y: one for each entry of each."""
    space = stated.space
    parts: list[Part] = []
    for constraint in constraints:
        if constraint.node.degree.y <= 1:
            continue
        with located(constraint.place, constraint.text):
            is_proved_convex = _check_convexity(constraint, stated.scope, convexity)
        name = f"the constraint {shown(constraint.text)}"
        for g in rewriting.entries(constraint.node):
            if is_proved_convex:
                parts.append(simplest_part(g, space, stated.scope, name))
            else:
                # It is only assumed to be convex, so it stays in the very form that was sampled.
                parts.append(Curved(Section(g, space.n, name)))
    return parts


def _check_convexity(constraint: Constraint, scope: Scope, convexity: Convexity) -> bool:
    """Refuse a constraint that is not affine in y, if it is an equality or is found not to be convex.

    Returns True if the rules prove it convex, and False if it has only passed a search for a counterexample.
    """
    if constraint.equality:
        raise InputError(
            "An equality must be linear in the chosen point, or its set is not convex. Use <= for the "
            "convex side, or eliminate a variable."
        )
    g = constraint.node
    n = convexity.n
    entry_cost = _CURVED_ENTRY_COST + _CURVED_NODE_COST * len(graph.ordered([g])) + _cost_of_vector(n)
    scope.spend(g.size * entry_cost)
    if g.degree.y == 2:
        scope.spend(min(n, _LARGEST_CHARGED_HESSIAN) ** 2 // _HESSIAN_ENTRIES_PER_OPERATION)
    if convexity.holds(g):
        return True

    scope.spend(_SAMPLING_COST_IN_ENTRIES * entry_cost)
    where: str | None
    if convexity.of_quadratic(g) is False:  # None would mean that no Hessian decides it.
        where = "in the chosen point"
    else:
        where = bend(g, *convexity.bounds.box)
    if where:
        raise InputError(
            f"The constraint is not convex {where}. Write it as convex <= concave (y2 >= 1/y1 for "
            "y1*y2 >= 1), with lower and upper that keep it convex and finite."
        )
    return False


def _cost_of_vector(size: int) -> int:
    """The operations that a vector of this size is charged as."""
    charged_entries = min(size, limits.LIST + size // _LONG_VECTOR_DISCOUNT)
    return charged_entries // _ENTRIES_PER_OPERATION


def _cost_of_rows(jacobian: Jacobian) -> int:
    """The operations charged for the affine constraints A y <= b or A y == b, where `jacobian` gives A.

    A has `jacobian.size` rows and `jacobian.n` columns. The charge is that for b plus that for A.
    """
    # About how many numbers it takes to compute A: n if it is diagonal, and rows * n if it is dense.
    coefficients = jacobian.work
    if coefficients > _MOST_SPARSE_PASSES * jacobian.n:
        matrix_cost = coefficients // _DENSE_COEFFICIENTS_PER_OPERATION
    else:
        matrix_cost = coefficients // _SPARSE_COEFFICIENTS_PER_OPERATION
    return _cost_of_vector(jacobian.size) + matrix_cost
