"""Exact arguments that a function is convex."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import sympy
from sympy.utilities.iterables import connected_components

from vqep.expressions.atoms import inert

from .logic import Formula, Sign, Undecided
from .matrices import Symmetric, semidefinite
from .shapes import Quadratic, Shapes, collected
from .signs import Region
from .substitution import PARTIAL, Values, require_known, substitute


@dataclass(frozen=True)
class Reason:
    """Why a term is convex: a `rule` of composition from convex `parts`, or else a semidefinite `hessian`."""

    term: sympy.Expr
    rule: str = ""
    parts: tuple[Reason, ...] = ()
    hessian: Symmetric | None = field(default=None, compare=False)


# A rule whose conditions on signs hold, and the functions that it needs to be convex.
Rule = tuple[str, list[sympy.Expr]]


class Convexity:
    """Shows that a function is convex on the part of a region where it is defined, and that this part is
    convex.

    The region must be convex in the variables for each value of the other symbols, and hold the point
    `anchor`. A kink is accepted only through the composition rules, which is what makes the chain rule give
    a subgradient there.
    """

    def __init__(self, shapes: Shapes, region: Region, anchor: Values) -> None:
        self.shapes, self.region, self.anchor = shapes, region, anchor

    def convex(self, e: sympy.Expr) -> bool:
        """True only if the expression is convex."""
        return self.why(e) is not None

    def why(self, e: sympy.Expr) -> list[Reason] | None:
        """Convex terms whose non-negative multiples make up the expression, apart from an affine one."""
        with suppress(Undecided):
            return self._sum(self.shapes.terms(e))
        return None

    def why_all(self, expressions: Iterable[sympy.Expr]) -> list[Reason] | None:
        """The same for several expressions together."""
        reasons = []
        for e in expressions:
            if (found := self.why(e)) is None:
                return None
            reasons += found
        return reasons

    def _holds(self, e: sympy.Expr, relation: str) -> bool:
        return self.region.implies(Sign(e, relation))

    def _sum(self, terms: Mapping[sympy.Expr, sympy.Expr]) -> list[Reason] | None:
        forms = {term: self.shapes.quadratic(term) for term in terms}
        form = collected((m, terms[t] * c) for t, q in forms.items() for m, c in (q or {}).items())
        others = {term: self._weighted(term, weight) for term, weight in terms.items() if forms[term] is None}
        unruled = [term for term, reason in others.items() if reason is None]
        squares = [c * sympy.Mul(*[self.shapes.variables[i] for i in m]) for m, c in form.items() if m[1:]]
        hessian = {m: c * (1 + (m[0] == m[1])) for m, c in form.items() if m[1:]}
        ruled = [reason for reason in others.values() if reason]
        ruled += [Reason(sympy.Add(*squares), hessian=hessian)] if squares else []
        if not unruled and semidefinite(hessian, self.region):
            return ruled
        # One term may make up for another, so the smooth ones are taken together.
        if any(self._kinked(term) for term in unruled):
            return None
        smooth = [terms[term] * term for term in others if not self._kinked(term)]
        separate = (
            unruled and len(unruled) < len(smooth) + len(squares) and semidefinite(hessian, self.region)
        )
        if separate and (rest := self._hessians([terms[term] * term for term in unruled])):
            return ruled + rest
        if smooth and (rest := self._hessians(smooth + squares)):
            return [reason for term, reason in others.items() if reason and self._kinked(term)] + rest
        return None

    def _nonnegative(self, form: Quadratic | None) -> bool:
        """True only if this is a quadratic that is nowhere negative."""
        padded = {(-1,) * (2 - len(m)) + m: c for m, c in (form or {}).items()}
        entries = {(i, j): c if i == j else c / 2 for (i, j), c in padded.items()}
        return form is not None and semidefinite(entries, self.region)

    def _weighted(self, term: sympy.Expr, weight: sympy.Expr) -> Reason | None:
        for side, relation in ((1, ">="), (-1, "<=")):
            rule = self._holds(weight, relation) and (self._convex(term) if side > 0 else self._concave(term))
            if rule and (parts := self.why_all(rule[1])) is not None:
                return Reason(side * term, rule[0], tuple(parts))
        return None

    def _convex(self, term: sympy.Expr) -> Rule | None:
        if (match := self.shapes.absolute_power(term)) and match[1] >= 1:
            return "the absolute value of an affine function, to a power of at least 1", []
        if isinstance(term, inert.Max):
            return "a maximum of convex functions", list(term.args)
        if isinstance(term, inert.exp):
            return "the exponential of a convex function", list(term.args)
        if isinstance(term, inert.log) and self._holds(self.shapes.constant(term.args[0]), ">="):
            terms = self.shapes.terms(term.args[0])
            if all(isinstance(t, inert.exp) and self._holds(weight, ">") for t, weight in terms.items()):
                return "the logarithm of a sum of exponentials of convex functions", [
                    t.args[0] for t in terms
                ]
        if term.is_Pow and not self.shapes.varies(term.exp):
            return self._power(term.base, term.exp)
        return None

    def _concave(self, term: sympy.Expr) -> Rule | None:
        if isinstance(term, inert.Min):
            return "minus a minimum of concave functions", [-argument for argument in term.args]
        if isinstance(term, inert.log):
            return "minus the logarithm of a concave function", [-term.args[0]]
        fixed = term.is_Pow and not self.shapes.varies(term.exp)
        if fixed and self._holds(term.exp, ">") and self._holds(1 - term.exp, ">"):
            return "minus a concave function to a power between 0 and 1", [-term.base]
        return None

    def _power(self, u: sympy.Expr, p: sympy.Expr) -> Rule | None:
        # Only a fraction confines the base to u >= 0 by itself.
        confined = p.is_Rational and not p.is_Integer
        if self._holds(p, "<"):
            positive = confined or self._holds(u, ">=")
            return ("a negative power of a positive concave function", [-u]) if positive else None
        if self._holds(p - 1, ">="):
            positive = (confined and self.shapes.affine(u)) or self._holds(u, ">=")
            return ("a non-negative convex function to a power of at least 1", [u]) if positive else None
        if (norm := self.shapes.power_sum(u)) and self._holds(p * norm.p - 1, ">="):
            positive = all(self._holds(weight, ">=") for weight in (*norm.weights, norm.constant))
            return ("a norm of affine functions, to a power of at least 1", []) if positive else None
        if self._holds(2 * p - 1, ">=") and self._nonnegative(self.shapes.quadratic(u)):
            return "a quadratic that is nowhere negative, to a power of at least 1/2", []
        return None

    def _kinked(self, e: sympy.Expr) -> bool:
        return any(map(self.shapes.varies, e.atoms(*inert.KINKS))) or self._interior(e) is None

    def _interior(self, e: sympy.Expr) -> list[Formula] | None:
        """Conditions that leave out only an edge of the domain, and under which e is twice differentiable."""
        conditions: list[Formula] = []
        for call in e.atoms(inert.Elementary):
            require_known(call.func)
        for node in filter(self.shapes.varies, e.atoms(sympy.Pow, *PARTIAL)):
            u, pole = node.args[0], node.is_Pow and node.exp.is_Integer
            if pole and node.exp > 0:
                continue
            if not (node.is_Pow or isinstance(node, inert.log)):
                u, pole = (inert.cos(u), True) if isinstance(node, inert.tan) else (1 - u**2, False)
            if self._holds(u, "!=" if pole else ">"):
                continue
            confined = isinstance(node, inert.log) or (node.is_Pow and node.exp.is_Rational and not pole)
            if not (self.shapes.affine(u) and (confined or self._holds(u, ">="))):
                return None
            if not self._holds(substitute(u, self.anchor), ">"):
                return None
            conditions.append(Sign(u, ">"))
        return conditions

    def _hessians(self, terms: list[sympy.Expr]) -> list[Reason] | None:
        """The Hessians of a sum of smooth terms, one for each group of variables, if all are semidefinite."""
        reasons = []
        held = {term: sorted(i for v, i in self.shapes.position.items() if term.has(v)) for term in terms}
        links = [(indices[0], i) for indices in held.values() for i in indices]
        for group in connected_components((sorted({i for _, i in links}), links)):
            members = [term for term in terms if held[term] and held[term][0] in group]
            inner = self.region.within(c for term in members for c in self._interior(term) or ())
            variables = self.shapes.variables
            first = {i: sympy.Add(*members).diff(variables[i]) for i in group}
            second = {(i, j): first[i].diff(variables[j]) for i in group for j in group if i <= j}
            hessian = {pair: inert.rebuilt(entry) for pair, entry in second.items() if entry != 0}
            if not semidefinite(hessian, inner):
                return None
            reasons.append(Reason(sympy.Add(*members), hessian=hessian))
        return reasons
