"""Exact arguments that a function is convex."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import sympy
from sympy.utilities.iterables import connected_components

from .logic import Formula, Sign, Undecided
from .matrices import semidefinite
from .shapes import Quadratic, Shapes, collected
from .signs import Region
from .substitution import KINKS, Values, substitute


class Convexity:
    """Shows that a function is convex on the part of a region where it is defined, and that this part is
    convex.

    The region must be convex in the variables for each value of the other symbols, and hold the point
    `anchor`. A kink is accepted only through the composition rules, which is what makes the chain rule give
    a subgradient there. `reasons` collects the kinds of argument that were used.
    """

    def __init__(self, shapes: Shapes, region: Region, anchor: Values) -> None:
        self.shapes, self.region, self.anchor = shapes, region, anchor
        self.reasons: set[str] = set()

    def convex(self, e: sympy.Expr) -> bool:
        """True only if the expression is convex."""
        with suppress(Undecided):
            return self._sum(self.shapes.terms(e))
        return False

    def nonnegative(self, e: sympy.Expr) -> bool:
        """True only if the expression is a quadratic that is nowhere negative."""
        form = self.shapes.quadratic(e)
        return form is not None and self._form(form, homogeneous=True)

    def _holds(self, e: sympy.Expr, relation: str) -> bool:
        return self.region.implies(Sign(e, relation))

    def _sum(self, terms: Mapping[sympy.Expr, sympy.Expr]) -> bool:
        forms = {term: self.shapes.quadratic(term) for term in terms}
        form = collected((m, terms[t] * c) for t, q in forms.items() for m, c in (q or {}).items())
        others = {term: weight for term, weight in terms.items() if forms[term] is None}
        unruled = {term: weight for term, weight in others.items() if not self._weighted(term, weight)}
        if not unruled and self._form(form):
            return True
        # One term may make up for another, so the smooth ones are taken together.
        if any(self._kinked(term) for term in unruled):
            return False
        smooth = [weight * term for term, weight in others.items() if not self._kinked(term)]
        squares = [c * sympy.Mul(*[self.shapes.variables[i] for i in m]) for m, c in form.items() if m[1:]]
        if unruled and len(unruled) < len(smooth) + len(squares):
            rest = [weight * term for term, weight in unruled.items()]
            if self._form(form) and self._hessians(rest):
                return True
        return bool(smooth) and self._hessians(smooth + squares)

    def _form(self, form: Quadratic, homogeneous: bool = False) -> bool:
        """Whether a quadratic is convex or, if `homogeneous`, nowhere negative."""
        padded = {(-1,) * (2 - len(m)) + m: c for m, c in form.items() if homogeneous or len(m) == 2}
        entries = {(i, j): c if i == j else c / 2 for (i, j), c in padded.items()}
        if not semidefinite(entries, self.region):
            return False
        if entries:
            self.reasons.add("a positive semidefinite quadratic form")
        return True

    def _weighted(self, term: sympy.Expr, weight: sympy.Expr) -> bool:
        for side, relation in ((1, ">="), (-1, "<=")):
            if self._holds(weight, relation) and self._composed(term, side):
                self.reasons.add("the rules for composing convex functions")
                return True
        return False

    def _composed(self, term: sympy.Expr, side: int) -> bool:
        """Whether side * term is convex by a composition rule."""
        if side > 0 and (match := self.shapes.absolute_power(term)) and match[1] >= 1:
            return True
        if isinstance(term, sympy.Max if side > 0 else sympy.Min):
            return all(self.convex(side * argument) for argument in term.args)
        if isinstance(term, sympy.exp):
            return side > 0 and self.convex(term.args[0])
        if isinstance(term, sympy.log):
            return self._log_sum_exp(term.args[0]) if side > 0 else self.convex(-term.args[0])
        if term.is_Pow and not self.shapes.varies(term.exp):
            return self._power(term.base, term.exp, side)
        return False

    def _log_sum_exp(self, u: sympy.Expr) -> bool:
        return self._holds(self.shapes.constant(u), ">=") and all(
            isinstance(term, sympy.exp) and self._holds(weight, ">") and self.convex(term.args[0])
            for term, weight in self.shapes.terms(u).items()
        )

    def _power(self, u: sympy.Expr, p: sympy.Expr, side: int) -> bool:
        if side < 0:
            return self._holds(p, ">") and self._holds(1 - p, ">") and self.convex(-u)
        # Only a fraction confines the base to u >= 0 by itself.
        confined = p.is_Rational and not p.is_Integer
        if self._holds(p, "<"):
            return (confined or self._holds(u, ">=")) and self.convex(-u)
        if self._holds(p - 1, ">="):
            return (confined and self.shapes.affine(u)) or (self._holds(u, ">=") and self.convex(u))
        if (norm := self.shapes.power_sum(u)) and self._holds(p * norm.p - 1, ">="):
            return all(self._holds(weight, ">=") for weight in (*norm.weights, norm.constant))
        return self._holds(2 * p - 1, ">=") and self.nonnegative(u)

    def _kinked(self, e: sympy.Expr) -> bool:
        return any(map(self.shapes.varies, e.atoms(*KINKS))) or self._interior(e) is None

    def _interior(self, e: sympy.Expr) -> list[Formula] | None:
        """Conditions that leave out only an edge of the domain, and under which e is twice differentiable."""
        conditions: list[Formula] = []
        for node in filter(
            self.shapes.varies, e.atoms(sympy.Pow, sympy.log, sympy.tan, sympy.asin, sympy.acos)
        ):
            u, pole = node.args[0], node.is_Pow and node.exp.is_Integer
            if pole and node.exp > 0:
                continue
            if not (node.is_Pow or isinstance(node, sympy.log)):
                u, pole = (sympy.cos(u), True) if isinstance(node, sympy.tan) else (1 - u**2, False)
            if self._holds(u, "!=" if pole else ">"):
                continue
            confined = isinstance(node, sympy.log) or (node.is_Pow and node.exp.is_Rational and not pole)
            if not (self.shapes.affine(u) and (confined or self._holds(u, ">="))):
                return None
            if not self._holds(substitute(u, self.anchor), ">"):
                return None
            conditions.append(Sign(u, ">"))
        return conditions

    def _hessians(self, terms: list[sympy.Expr]) -> bool:
        """Whether a sum of smooth terms has a semidefinite Hessian, one group of variables at a time."""
        held = {term: sorted(i for v, i in self.shapes.position.items() if term.has(v)) for term in terms}
        links = [(indices[0], i) for indices in held.values() for i in indices]
        for group in connected_components((sorted({i for _, i in links}), links)):
            members = [term for term in terms if held[term] and held[term][0] in group]
            inner = self.region.within(c for term in members for c in self._interior(term) or ())
            variables = self.shapes.variables
            first = {i: sympy.Add(*members).diff(variables[i]) for i in group}
            second = {(i, j): first[i].diff(variables[j]) for i in group for j in group if i <= j}
            if not semidefinite({pair: entry for pair, entry in second.items() if entry != 0}, inner):
                return False
        self.reasons.add("a positive semidefinite Hessian")
        return True
