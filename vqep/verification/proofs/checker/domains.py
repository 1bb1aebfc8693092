"""Whether a formula has a value on all of a convex set but for an edge, such as y1 = 0 is for log(y1).

A set is called thin here if it holds no open part of the region. The test rests on the identity theorem: an
analytic function on a connected set that is 0 on an open part of it is 0 everywhere. So its zeros are thin
if it differs from 0 at one point. A kink has no such property: max(y1, 0) is 0 on a half-line.
"""

from __future__ import annotations

from contextlib import suppress

import sympy

from vqep.expressions.atoms import inert

from .logic import Formula, Sign, Undecided
from .shapes import Shapes
from .signs import Region
from .substitution import Values, domain_of, substitute


class Edges:
    """Tests of whether a condition fails only on an edge of a region.

    Attributes:
        region: must be convex in the symbols of `anchor`.
        anchor: one point of the region.
        shapes: takes the symbols of `anchor` as the variables.
    """

    def __init__(self, region: Region, anchor: Values) -> None:
        self.region = region
        self.anchor = anchor
        self.shapes = Shapes(list(anchor))

    def only(self, need: Formula) -> bool:
        """True only if the condition `need` fails at most on an edge.

        It must be u > 0 or u != 0, for a u that reaches 0 only on a thin set and does not cross it.
        """
        if not isinstance(need, Sign):
            return False
        u = need.expression
        if need.relation == ">":
            keeps_to_one_side = self._holds(u, ">=")
        elif need.relation == "!=":
            keeps_to_one_side = self._holds(u, ">=") or self._holds(u, "<=")
        else:
            return False
        return keeps_to_one_side and self.thin(u)

    def thin(self, u: sympy.Expr) -> bool:
        """True only if u is 0 on no open part of the region."""
        if self._is_analytic(u):
            # The identity theorem needs a value at the anchor, which u may not have.
            with suppress(Undecided):
                return self._holds(substitute(u, self.anchor), "!=")
            return False
        if u.is_Pow:
            # A power is 0 only where its base is.
            return self.thin(u.base)
        if u.is_Mul or isinstance(u, inert.Max | inert.Min | inert.Abs):
            # Each is 0 only where an argument is, and a finite union of closed thin sets is thin.
            return all(self.thin(argument) for argument in u.args)
        if u.is_Add and all(self._holds(term, ">=") for term in u.args):
            # A sum of non-negative terms is 0 only where all of them are.
            return any(self.thin(term) for term in u.args)
        return self._holds(u, "!=")

    def _holds(self, expression: sympy.Expr, relation: str) -> bool:
        """True only if `expression relation 0` throughout the region."""
        return self.region.implies(Sign(expression, relation))

    def _is_analytic(self, expression: sympy.Expr) -> bool:
        """True only if the expression is analytic inside the region.

        Compositions of analytic functions are analytic, and each operation but a kink is analytic away from
        the boundary of its domain. On that boundary it need not be: sqrt(y1^2) has a kink at 0.
        """
        if expression.is_Symbol or not self.shapes.varies(expression):
            return True
        if isinstance(expression, inert.KINKS):
            return False
        if not all(map(self._is_analytic, expression.args)):
            return False
        for condition in domain_of(expression.func, expression.args):
            # The boundary of the operation's domain is where u = 0.
            if isinstance(condition, Sign):
                u = condition.expression
            else:
                # Only a general power has a compound condition, and there u is the base.
                u = expression.args[0]
            # An affine u >= 0 that is 0 at an inner point of a convex set is 0 on all of it.
            is_positive_inside = self.shapes.affine(u) and self._holds(u, ">=") and self.thin(u)
            if not (is_positive_inside or self._holds(u, "!=")):
                return False
        return True
