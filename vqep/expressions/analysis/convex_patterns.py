"""Formulas whose curvature is known from their form, although no rule of composition shows it.

They are norms that are written out, such as sqrt(y1^2 + y2^2), and the revenue of a firm in Cournot's model.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from spaces.numerics.factorisations import is_semidefinite
from spaces.numerics.matrices import to_dense
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.analysis.chain import TooDenseError
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.atoms.base import NOT_KNOWN
from vqep.expressions.degrees import Degree
from vqep.expressions.graph import Node
from vqep.expressions.program import Program

# The most entries of a Hessian that is tested while a problem is defined. The test costs about n^3.
LARGEST_HESSIAN = 2000**2
# A few units in the last place, so that q = 3 passes for 1/p when p is the float nearest to 1/3.
_ROUNDING_OF_EXPONENT = 1e-15
_QUADRATIC_IN_Y_ALONE = Degree(x=0, y=2, joint=2)


def is_power_of_norm(base: Node, p: float, bounds: Intervals) -> bool:
    """Whether base^p, with 0 < p < 1, is a norm of something affine in y, to a power of at least 1.

    If the base is norm^q, that power is p q.
    """
    if _is_sum_of_powers(base, 1 / p, bounds):
        return True
    return 2 * p >= 1 and _is_nonnegative_quadratic(base, len(bounds.box[0]))


def _is_sum_of_powers(node: Node, least: float, bounds: Intervals) -> bool:
    """Whether the node is c + sum of w_i |u_i|^q, with c, w_i >= 0, affine u_i, and one q >= least."""
    combinations = graph.ordered([node], lambda part: part.has_y and _is_combination(part))
    # What the combinations are made of: the powers, which hold y, and c and the weights, which do not.
    pieces = {node}
    for combination in combinations:
        pieces.update(combination.args)
    pieces.difference_update(combinations)
    if not all(bounds.sign(piece) == 1 for piece in pieces if not piece.has_y):
        return False
    exponents = {_exponent_of_magnitude(piece, bounds) for piece in pieces if piece.has_y}
    return len(exponents) == 1 and exponents.pop() >= least * (1 - _ROUNDING_OF_EXPONENT)


def is_scaling(node: Node) -> bool:
    """Whether the node is a product with a factor that does not hold y, or a quotient by one."""
    if node.op not in ("mul", "div"):
        return False
    left, right = node.args
    return not right.has_y or (node.op == "mul" and not left.has_y)


def _is_combination(node: Node) -> bool:
    """Whether the node combines its arguments with y linearly, with its other arguments as weights."""
    return is_scaling(node) or node.op == "add" or graph.is_linear_map(node)


def _exponent_of_magnitude(node: Node, bounds: Intervals) -> float:
    """The q for which the node is |u|^q with an affine u; 0 if it has no such form."""
    if node.op == "mul" and graph.same(*node.args) and node.degree.y == 2:
        return 2.0
    if not _is_constant_power(node):
        return 0.0
    base, exponent = node.args
    q = float(exponent.value)
    if base.op == "abs" and base.args[0].degree.y == 1:
        return q
    # An even power, or a base that is not negative, needs no absolute value.
    if base.degree.y == 1 and (q % 2 == 0 or bounds.sign(base) == 1):
        return q
    return 0.0


def _is_constant_power(node: Node) -> bool:
    """Whether the node is a power whose exponent is one constant number."""
    return node.op == "pow" and node.args[1].value is not None and not node.args[1].shape


def _is_nonnegative_quadratic(node: Node, n: int) -> bool:
    """Whether the node is a quadratic in y alone that is nowhere negative, and so a squared norm.

    y'Hy/2 + b'y + c is half the form of [[H, b], [b', 2c]] at (y, 1), which must be semidefinite.
    """
    if node.shape or node.degree != _QUADRATIC_IN_Y_ALONE or n**2 > LARGEST_HESSIAN:
        return False
    slope = gradient(node, "y", n)
    origin = np.zeros(n)
    # At the origin, the value is c and the gradient is b.
    c, b = Program(node, slope)(origin, origin)
    H = to_dense(Jacobian(slope, "y", n)(origin, origin))
    return is_semidefinite(np.block([[H, b[:, None]], [b, 2 * c]]))


class _Factor(NamedTuple):
    """base^power."""

    base: Node
    power: float


def curvature_of_revenue(node: Node, bounds: Intervals) -> int:
    """The sign of the curvature of k u (u + c)^p, a quantity times its price; 0 for any other formula.

    Here u >= 0 is affine in y, c >= 0 and k do not depend on y, and p >= -1. The second derivative in u is

        k p (u + c)^(p - 2) ((p + 1) u + 2 c),

    which has the sign of k p.
    """
    if node.op not in ("mul", "div"):
        return NOT_KNOWN
    factors = list(_factors(node))
    varying = [factor for factor in factors if factor.base.has_y]
    if len(varying) != 2:
        return NOT_KNOWN
    # The factors may have been written in either order.
    quantity, price = varying
    if quantity.power != 1:
        quantity, price = price, quantity
    if quantity.power != 1 or price.power < -1:
        return NOT_KNOWN
    u = quantity.base
    supply = price.base
    if u.degree.y > 1 or supply.degree.y > 1 or bounds.sign(u) != 1:
        return NOT_KNOWN
    if not _is_nonnegative_constant_in_y(supply - u, bounds):
        return NOT_KNOWN
    sign_of_k = prod(bounds.sign(factor.base) for factor in factors if not factor.base.has_y)
    return int(np.sign(price.power)) * sign_of_k


def _is_nonnegative_constant_in_y(affine: Node, bounds: Intervals) -> bool:
    """Whether y cancels from a formula that is affine in it, and what remains is at least 0."""
    n = len(bounds.box[0])
    origin = np.zeros(n)
    at_origin = rewriting.substitute(affine, "y", graph.number(np.zeros(n)))
    if bounds.sign(at_origin) != 1:
        return False
    slopes = Jacobian(indexing.join([affine]), "y", n)
    try:
        return slopes.constant and bool(abs(slopes(origin, origin)).sum() == 0)
    except TooDenseError:
        return False


def _factors(node: Node, power: float = 1) -> Iterator[_Factor]:
    """The factors of node^power. One without y is not opened, and has the power 1 or -1."""
    if not node.has_y:
        yield _Factor(node, power)
    elif node.op == "mul":
        yield from _factors(node.args[0], power)
        yield from _factors(node.args[1], power)
    elif node.op == "div":
        yield from _factors(node.args[0], power)
        yield from _factors(node.args[1], -power)
    elif node.op == "neg":
        yield _Factor(-graph.ONE, 1)
        yield from _factors(node.args[0], power)
    elif _is_constant_power(node):
        yield _Factor(node.args[0], power * float(node.args[1].value))
    else:
        yield _Factor(node, power)
