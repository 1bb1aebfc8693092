"""Whether a formula has a value on all of a convex set but for an edge, such as y1 = 0 is for log(y1)."""

from __future__ import annotations

from contextlib import suppress

import sympy

from vqep.expressions.atoms import inert

from .logic import Formula, Sign, Undecided
from .shapes import Shapes
from .signs import Region
from .substitution import Values, domain_of, substitute


class Edges:
    """A region that is convex in the symbols of `anchor`, which is one of its points.

    An analytic function that is not 0 at the anchor is not 0 on any open part of the region. A kink can be:
    max(y1, 0) is 0 on a half-line.
    """

    def __init__(self, region: Region, anchor: Values) -> None:
        self.region, self.anchor, self.shapes = region, anchor, Shapes(list(anchor))

    def only(self, need: Formula) -> bool:
        """True only if the need fails nowhere but where a function just reaches 0, and that set is thin."""
        if not isinstance(need, Sign):
            return False
        sides = {">": [">="], "!=": [">=", "<="]}.get(need.relation, [])
        return any(self._holds(need.expression, side) for side in sides) and self.thin(need.expression)

    def thin(self, u: sympy.Expr) -> bool:
        """True only if u is 0 on no open part of the region."""
        if self._analytic(u):
            with suppress(Undecided):
                return self._holds(substitute(u, self.anchor), "!=")
            return False
        if u.is_Pow:
            return self.thin(u.base)
        if u.is_Mul or isinstance(u, inert.Max | inert.Min | inert.Abs):
            return all(map(self.thin, u.args))
        if u.is_Add and all(self._holds(term, ">=") for term in u.args):
            return any(map(self.thin, u.args))
        return self._holds(u, "!=")

    def _holds(self, e: sympy.Expr, relation: str) -> bool:
        return self.region.implies(Sign(e, relation))

    def _analytic(self, e: sympy.Expr) -> bool:
        """Whether e is analytic inside the region. A root is not where its base is 0, as in sqrt(y1^2)."""
        if e.is_Symbol or not self.shapes.varies(e):
            return True
        if isinstance(e, inert.KINKS) or not all(map(self._analytic, e.args)):
            return False
        for need in domain_of(e.func, e.args):
            if not isinstance(need, Sign):
                need = Sign(e.args[0], ">")
            u = need.expression
            at_border = self.shapes.affine(u) and self._holds(u, ">=") and self.thin(u)
            if not (at_border or self._holds(u, "!=")):
                return False
        return True
