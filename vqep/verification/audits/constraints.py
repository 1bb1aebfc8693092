"""What the rules for every n know of the set K, from its bounds and the constraints that they can read.

To leave a constraint out only enlarges the set, so what is proved without it still holds on K. The rules for
operators need a convex set, and so get only the constraints that are shown to be convex.

The *typical entry* of a vector is one expression for its entry at any index. In it x stands for x_i, and each
constant vector, product with a matrix, sum and norm has a symbol. So norm(x) x + A x is s0 x + s1, for any n.
A *hull* holds what is known of these symbols, and proves bounds on expressions and on their slopes.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import sympy

from spaces.banach.base import BanachSpace
from vqep.model.definition.relations import Constraint
from vqep.model.exact.graphs import Graphs
from vqep.verification.audits.bounds import Hull
from vqep.verification.audits.entries import Entries, Total
from vqep.verification.audits.operators import Operators
from vqep.verification.audits.reader import typical_entry
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.substitution import power, substitute
from vqep.verification.proofs.deadline import attempt


class Constraints:
    """The set K, as conditions on the symbols of typical entries.

    Attributes:
        entries: the symbols. The bounds of K are among their facts.
        conditions: the constraints of K that could be read, as conditions on x.
        convex_conditions: those of them that are shown to be convex, and what they imply for each entry.
        is_convex: true only if K itself is convex.
        is_fixed: whether no constraint moves with x.
    """

    def __init__(self, graphs: Graphs, space: BanachSpace) -> None:
        self._graphs = graphs
        self._space = space
        self.entries = Entries()
        for side, bound in ((1, graphs.lower), (-1, graphs.upper)):
            if np.isfinite(bound.value).all():
                self.entries.bound_x(side, typical_entry(self.entries, bound, []))
        self.conditions: list[Sign] = []
        self.convex_conditions: list[Sign] = []
        self.is_convex = graphs.complete
        self.is_fixed = True
        for constraint in graphs.constraints:
            if constraint.node.has_x:
                self.is_fixed = False
            else:
                self._add(constraint)

    def _add(self, constraint: Constraint) -> None:
        """Record what can be read of one constraint of K."""
        entries = self.entries
        convex_conditions = []
        with suppress(Undecided):
            needs: list[Formula] = []
            # A constraint is written in y, and is wanted as a condition on x.
            condition = _condition(constraint, typical_entry(entries, constraint.node, needs, y=entries.x))
            # A constraint that may lack a value somewhere within the bounds is left out.
            if entries.hull().implies_all(needs):
                self.conditions.append(condition)
                convex_conditions = self._if_convex(condition)
        self.convex_conditions += convex_conditions
        # An affine constraint is convex even if it could not be read.
        if not convex_conditions and constraint.node.degree.y != 1:
            self.is_convex = False

    def _if_convex(self, condition: Sign) -> list[Sign]:
        """The condition and what it implies for each entry, if it confines x to a convex set. Else nothing.

        It must be about one symbol s. The set is convex if the condition is affine in x, or if it is
        e(s) <= 0 with an increasing e and a convex s.
        """
        entries = self.entries
        expression = condition.expression
        hull = entries.hull()
        operators = Operators(entries, hull, self._space, self._graphs.scope)
        variables = entries.variables_in(expression)
        if not variables:
            variables = {entries.x}
        s, *others = variables
        total = entries.totals.get(s)
        if total is None:
            arguments = [s]
        else:
            arguments = list(entries.variables_in(total.summand))
        if others or not all(entries.is_linear(z) for z in arguments):
            return []
        if total is None or Shapes(arguments).affine(total.summand):
            # Here s is affine in x.
            if Shapes([s]).affine(expression):
                return [condition]
            return []
        if condition.relation == "==" or not operators.is_convex(s) or hull.slopes(expression, s).low < 0:
            return []
        return [condition, *_implied_for_each_entry(expression, s, total, hull)]

    def convex_hull(self) -> Hull:
        """The values of the symbols on a convex set that holds K."""
        return self.entries.hull(self.convex_conditions)

    def tightest_hull(self) -> Hull:
        """The values of the symbols under all that is known of K, which need not be a convex set."""
        return self.entries.hull([*self.conditions, *self.convex_conditions])

    def is_bounded(self) -> bool:
        """True only if K is bounded."""
        return all(end.is_finite for end in self.convex_hull().extremes(self.entries.x))

    def has_feasible_point(self) -> bool:
        """True only if some x is in T(x). It tries 0, the center of the simplex, and the two bounds."""
        candidates = [sympy.S.Zero, sympy.Rational(1, self._space.n)]
        for bound in (self._graphs.lower, self._graphs.upper):
            with attempt():
                if np.isfinite(bound.value).all():
                    candidates.append(typical_entry(self.entries, bound, []))
        return any(self.is_feasible(entry) for entry in candidates)

    def is_feasible(self, entry: sympy.Expr) -> bool:
        """True only if the point x with this typical entry lies in its own T(x)."""
        entries = self.entries
        graphs = self._graphs
        # Reading a formula adds to these the conditions under which it has a value.
        conditions: list[Formula] = []
        with attempt():
            for side, bound in ((1, graphs.lower), (-1, graphs.upper)):
                is_absent = (side * bound.value == -np.inf).all()
                if not is_absent:
                    end = typical_entry(entries, bound, conditions)
                    conditions.append(Sign(side * (entry - end), ">="))
            for constraint in graphs.constraints:
                value = typical_entry(entries, constraint.node, conditions, x=entry, y=entry)
                conditions.append(_condition(constraint, value))
            return graphs.complete and entries.hull().implies_all(conditions)
        return False


def _condition(constraint: Constraint, value: sympy.Expr) -> Sign:
    """That the constraint holds where its formula has this value."""
    if constraint.equality:
        return Sign(value, "==")
    return Sign(value, "<=")


def _implied_for_each_entry(expression: sympy.Expr, s: sympy.Symbol, total: Total, hull: Hull) -> list[Sign]:
    """What e(s) <= 0 implies for each entry, as norm(x) <= 1 implies abs(x_i) <= 1. It may be nothing.

    If no term g of the sum s^p is negative, then g^(1/p) <= s. So e(g^(1/p)) <= 0 if e increases from 0 on.

    Args:
        expression: e(s), the left side of the constraint.
        s: the symbol of a sum or of a p-norm.
        total: the meaning of s, which is that s^p is the sum of its `summand` g. A plain sum has p = 1.
        hull: what is known of the symbols while x is within its bounds.
    """
    with suppress(Undecided):
        half_line = Hull([Sign(s, ">=")], [s])
        if hull.implies(Sign(total.summand, ">=")) and half_line.slopes(expression, s).low >= 0:
            one_term = power(total.summand, 1 / total.p)
            return [Sign(substitute(expression, {s: one_term}), "<=")]
    return []
