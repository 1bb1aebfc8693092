"""Recognising the constraints that bound a norm, since these have much faster projections than others.

A convex constraint g(x, y) <= 0 takes the first of these forms that fits. The radius r and the centre c may
depend on x.

    a sum of norms of separate entries of y <= r    a `NormBound`, projected on by sorting
    norm(s y - c) <= r, with a number s             a ball around c / s, of radius r / |s|
    sqrt(q(y)) <= r, with a quadratic q             the quadratic constraint q(y) <= r |r|
    anything else                                   the function g as it stands
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.banach.normed import SequenceLp
from spaces.numerics.matrices import compact
from spaces.sets.norm_sums import GroupNorm
from vqep.expressions import graph, rewriting
from vqep.expressions.analysis import kinks, norm_terms
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.graph import ONE, TWO, Node
from vqep.model.bifunctions.section import Section
from vqep.model.definition.regions import Curved, MovingBall, NormBound, Part
from vqep.notation.scope import Scope

# A sum of maxima, such as a 1-norm, can be written as one constraint for each choice of a piece from every
# maximum. These are simpler, but their number grows exponentially. This many allow a 1-norm of four entries.
MOST_CHOICES_OF_PIECES = 16
# A bound on a maximum norm is two bounds on each entry. Reading these takes a formula for each, so a norm of
# more entries is kept whole.
_MOST_ENTRIES_AS_BOUNDS = 50


class BoundedNormSum(NamedTuple):
    """The constraint norm(y) <= radius, for a sum of norms. The radius holds no y."""

    norm: GroupNorm
    radius: Node


class _BoundedLength(NamedTuple):
    """The constraint length <= radius, where the length is a norm or a power. The radius holds no y."""

    length: Node
    radius: Node


def simplest_part(g: Node, space: BanachSpace, scope: Scope, name: str) -> Part:
    """The simplest form of the scalar convex constraint g <= 0. Messages call the constraint `name`."""
    norm_sum = as_bounded_norm_sum(g)
    if norm_sum is not None:
        return NormBound(norm_sum.norm, norm_sum.radius, name)
    bounded = _as_bounded_length(g, space.n, scope)
    if bounded is None:
        return Curved(Section(g, space.n, name))
    ball = _as_ball(bounded, space, scope, name)
    if ball is not None:
        return ball
    square = _quadratic_square(bounded.length)
    if square is not None:
        # With r |r| in place of r^2, a negative radius still leaves no feasible point.
        g = square - bounded.radius * graph.apply("abs", bounded.radius)
    return Curved(Section(g, space.n, name))


def as_bounded_norm_sum(g: Node) -> BoundedNormSum | None:
    """g <= 0 as a bound on a sum of norms; None if it is none, or is simpler as one ball or a few rows."""
    if g.shape:
        return None
    norms, rest = norm_terms.split(g)
    if len(norms) != 1 or rest.has_y:
        return None
    (norm,) = norms
    entry_count = norm.at.size
    if norm.counts.size == 1:
        # It is a single norm. A 2-norm gives a ball or a quadratic, and a short maximum norm gives bounds.
        has_simpler_form = norm.p != np.inf or entry_count <= _MOST_ENTRIES_AS_BOUNDS
    else:
        # A 1-norm gives one row for each choice of the signs of its entries.
        has_simpler_form = norm.single and 2**entry_count <= MOST_CHOICES_OF_PIECES
    if has_simpler_form:
        return None
    return BoundedNormSum(norm, -rest)


def _as_bounded_length(g: Node, n: int, scope: Scope) -> _BoundedLength | None:
    """Solve g <= 0 for its only term in y, if that is a norm or a power with a positive constant factor."""
    summands = list(kinks.summands(g, n))
    with_y = [summand for summand in summands if summand.term.has_y]
    if len(with_y) != 1:
        return None
    factor, length = with_y[0]
    has_positive_factor = factor.value is not None and factor.value > 0
    # The norm of the space may have any graph, but the scope remembers each one that it has built.
    is_length = length in scope.normed or length.op in ("norm", "pow")
    if not has_positive_factor or not is_length:
        return None
    without_y = [summand.factor * summand.term for summand in summands if not summand.term.has_y]
    return _BoundedLength(length, radius=-graph.add(without_y) / factor)


def _as_ball(bounded: _BoundedLength, space: BanachSpace, scope: Scope, name: str) -> MovingBall | None:
    """The ball that norm(s y - c) <= r states, in the norm of the space or a plain p-norm; else None."""
    length = bounded.length
    n = space.n
    is_norm_of_space = length in scope.normed
    # The arguments of a "norm" are the vector, the exponent and the weights.
    is_plain_p_norm = length.op == "norm" and length.args[2] is ONE
    if is_norm_of_space:
        vector = scope.normed[length]
    elif is_plain_p_norm:
        vector = length.args[0]
    else:
        return None
    s = _multiple_of_y(vector, n)
    if s == 0:
        return None
    minus_c = rewriting.substitute(vector, "y", graph.number(np.zeros(n)))
    center = minus_c / graph.number(-s)
    radius = bounded.radius / graph.number(abs(s))
    if is_norm_of_space:
        return MovingBall(space, center, radius, name)
    p = length.args[1].value
    return MovingBall(SequenceLp(n, p), center, radius, name)


def _multiple_of_y(vector: Node, n: int) -> float:
    """The number s for which the vector is s * y plus a part without y; 0 if there is no such number."""
    if vector.shape != (n,) or vector.degree.y != 1:
        return 0.0
    jacobian = Jacobian(vector, "y", n)
    if not jacobian.constant:
        return 0.0
    origin = np.zeros(n)
    # A diagonal matrix comes back from `compact` as the vector of its diagonal.
    matrix = compact(jacobian(origin, origin))
    is_multiple_of_identity = matrix.ndim == 1 and np.ptp(matrix) == 0
    if not is_multiple_of_identity:
        return 0.0
    return float(matrix[0])


def _quadratic_square(length: Node) -> Node | None:
    """The square of a 2-norm or of a square root, if it is quadratic in y; else None."""
    if length.op == "norm" and np.all(length.args[1].value == 2):
        square = length**TWO
    elif length.op == "pow" and np.all(length.args[1].value == 0.5):
        square = length.args[0]
    else:
        return None
    if square.degree.y != 2:
        return None
    return square
