"""Bounds on the polynomial degree of a formula, which show what is constant, affine or quadratic."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple


class Degree(NamedTuple):
    """Upper bounds on the polynomial degree in x, in y, and in both together.

    A bound is 0 if the variable does not occur, and inf if the formula is no polynomial in it. For
    x1 * y1^2 they are (1, 2, 3), and for exp(x1) * y1 they are (inf, 1, inf).
    """

    x: float
    y: float
    joint: float


CONSTANT = Degree(0, 0, 0)
OF_VARIABLE = {"x": Degree(1, 0, 1), "y": Degree(0, 1, 1)}


def of_sum(terms: Sequence[Degree]) -> Degree:
    """The degree of a sum, or of any linear map: the highest among those of its terms."""
    in_x, in_y, joint = zip(*terms)
    return Degree(max(in_x), max(in_y), max(joint))


def of_product(a: Degree, b: Degree) -> Degree:
    """The degree of a product: the sum of those of its factors."""
    return Degree(a.x + b.x, a.y + b.y, a.joint + b.joint)


def of_quotient(numerator: Degree, denominator: Degree) -> Degree:
    """The degree of a quotient, which is a polynomial only in variables that its denominator lacks."""
    bounds = list(numerator)
    for i, below in enumerate(denominator):
        if below:
            bounds[i] = inf
    return Degree(*bounds)


def of_non_polynomial(args: Sequence[Degree]) -> Degree:
    """The degree of a function that is no polynomial: inf in each variable that an argument holds."""
    bounds = [0.0, 0.0, 0.0]
    for i, of_each_argument in enumerate(zip(*args)):
        if any(of_each_argument):
            bounds[i] = inf
    return Degree(*bounds)
