"""Exact arguments that a function is convex.

A function is read as a sum of terms with constant weights, and a sum of convex functions is convex. Each term
is covered in one of three ways:

1. The quadratic terms together are convex if their constant Hessian is semidefinite.
2. A rule of composition reduces a term to the convexity of its arguments. Most rules are cases of one fact:
   h(u(y)) is convex if h is convex and either u is affine, or h increases and u is convex, or h decreases and
   u is concave (Boyd and Vandenberghe, Convex Optimization).
3. Twice differentiable terms are convex on a convex set if their Hessian is semidefinite throughout it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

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
    """Why a `term` is convex: a `rule` of composition from convex `parts`, or a semidefinite `hessian`."""

    term: sympy.Expr
    rule: str = ""
    parts: tuple[Reason, ...] = ()
    hessian: Symmetric | None = field(default=None, compare=False)


class Rule(NamedTuple):
    """A rule whose conditions on signs hold: its `wording`, and the `parts` that it needs to be convex."""

    wording: str
    parts: list[sympy.Expr]


class QuadraticPart(NamedTuple):
    """The `terms` of degree two in a sum, with their weights, and their constant `hessian`."""

    terms: list[sympy.Expr]
    hessian: Symmetric


class Singularity(NamedTuple):
    """Where an operation may fail to be smooth.

    Attributes:
        u: an expression that is 0 there.
        smooth_if: ">" if the operation is smooth where u > 0, and "!=" if it is wherever u is not 0.
        confines: True only if the operation has no value where u < 0.
    """

    u: sympy.Expr
    smooth_if: str
    confines: bool


def singularity_of(operation: sympy.Expr) -> Singularity | None:
    """The singularity of a power or of a function in `PARTIAL`. None for a positive whole power."""
    u = operation.args[0]
    if operation.is_Pow:
        if not operation.exp.is_Integer:
            # An exponent that is not a fraction might be a whole number, and then allow a negative base.
            return Singularity(u, ">", confines=operation.exp.is_Rational)
        if operation.exp > 0:
            return None
        return Singularity(u, "!=", confines=False)
    if isinstance(operation, inert.log):
        return Singularity(u, ">", confines=True)
    if isinstance(operation, inert.tan):
        return Singularity(inert.cos(u), "!=", confines=False)
    # What is left are asin and acos.
    return Singularity(1 - u**2, ">", confines=False)


class Convexity:
    """Shows that a function is convex on the part of a region where it is defined, and that this part is
    convex.

    A kink is accepted only through the composition rules, which is what makes the chain rule give a
    subgradient there.

    Attributes:
        shapes: says which symbols are the variables.
        region: must be convex in the variables for each value of the other symbols.
        anchor: must be a point of the region.
    """

    def __init__(self, shapes: Shapes, region: Region, anchor: Values) -> None:
        self.shapes = shapes
        self.region = region
        self.anchor = anchor

    def convex(self, expression: sympy.Expr) -> bool:
        """True only if the expression is convex."""
        return self.why(expression) is not None

    def why(self, expression: sympy.Expr) -> list[Reason] | None:
        """Convex terms whose non-negative multiples make up the expression, apart from an affine one.

        The list is empty for an affine expression. None means that convexity could not be shown.
        """
        with suppress(Undecided):
            return self._why_sum(self.shapes.terms(expression))
        return None

    def why_all(self, expressions: Iterable[sympy.Expr]) -> list[Reason] | None:
        """The reasons why each of the expressions is convex, in one list; None if one has no reason."""
        reasons = []
        for expression in expressions:
            found = self.why(expression)
            if found is None:
                return None
            reasons += found
        return reasons

    def _holds(self, expression: sympy.Expr, relation: str) -> bool:
        """True only if `expression relation 0` throughout the region."""
        return self.region.implies(Sign(expression, relation))

    def _why_sum(self, weights: Mapping[sympy.Expr, sympy.Expr]) -> list[Reason] | None:
        """Why a sum is convex, or None. `weights` holds the constant factor of each of its terms."""
        forms = {term: self.shapes.quadratic(term) for term in weights}
        quadratic = self._quadratic_part(weights, forms)
        by_rule = {term: self._why_term(term, weights[term]) for term in weights if forms[term] is None}
        without_rule = [term for term, reason in by_rule.items() if reason is None]
        reasons = [reason for reason in by_rule.values() if reason is not None]
        if quadratic.terms:
            reasons.append(Reason(sympy.Add(*quadratic.terms), hessian=quadratic.hessian))
        if not without_rule and semidefinite(quadratic.hessian, self.region):
            return reasons

        # What is left needs a Hessian, and a Hessian says nothing of a kink.
        if any(self._may_have_kink(term) for term in without_rule):
            return None
        return self._why_by_hessians(weights, quadratic, by_rule, reasons)

    def _why_by_hessians(
        self,
        weights: Mapping[sympy.Expr, sympy.Expr],
        quadratic: QuadraticPart,
        by_rule: Mapping[sympy.Expr, Reason | None],
        reasons: list[Reason],
    ) -> list[Reason] | None:
        """Why a sum is convex for which the rules are not enough, or None.

        Args:
            weights: the constant factor of each term.
            quadratic: the quadratic part of the sum.
            by_rule: for each other term its reason, or None if no rule covers it. It is smooth then.
            reasons: those found so far, with one for the quadratic part, whose Hessian is still to be tested.
        """
        smooth = [weights[term] * term for term in by_rule if not self._may_have_kink(term)]
        without_rule = [weights[term] * term for term, reason in by_rule.items() if reason is None]

        # First the terms without a rule alone, since their Hessian is the simpler one.
        are_proper_part = 0 < len(without_rule) < len(smooth) + len(quadratic.terms)
        if are_proper_part and semidefinite(quadratic.hessian, self.region):
            hessians = self._hessians(without_rule)
            if hessians:
                return reasons + hessians

        # One term may make up for another, so all the smooth ones are taken together.
        if not smooth:
            return None
        hessians = self._hessians(smooth + quadratic.terms)
        if not hessians:
            return None
        kinked = [reason for term, reason in by_rule.items() if reason and self._may_have_kink(term)]
        return kinked + hessians

    def _quadratic_part(
        self, weights: Mapping[sympy.Expr, sympy.Expr], forms: Mapping[sympy.Expr, Quadratic | None]
    ) -> QuadraticPart:
        """The part of degree two in a weighted sum of the terms that have a quadratic form."""
        weighted = []
        for term, form in forms.items():
            if form is not None:
                weighted += [(monomial, weights[term] * c) for monomial, c in form.items()]
        terms = []
        hessian = {}
        for monomial, coefficient in collected(weighted).items():
            if len(monomial) < 2:
                continue
            i, j = monomial
            terms.append(coefficient * sympy.Mul(self.shapes.variables[i], self.shapes.variables[j]))
            # The second derivative of c y_i^2 is 2 c, and the mixed one of c y_i y_j is c.
            if i == j:
                hessian[i, j] = coefficient * 2
            else:
                hessian[i, j] = coefficient
        return QuadraticPart(terms, hessian)

    def _why_term(self, term: sympy.Expr, weight: sympy.Expr) -> Reason | None:
        """Why weight * term is convex by a rule, or None.

        The term must be convex if the weight is >= 0, and concave if it is <= 0.
        """
        cases = ((1, ">=", self._rule_for_convex), (-1, "<=", self._rule_for_concave))
        for side, relation, find_rule in cases:
            if not self._holds(weight, relation):
                continue
            rule = find_rule(term)
            if rule is None:
                continue
            parts = self.why_all(rule.parts)
            if parts is not None:
                return Reason(side * term, rule.wording, tuple(parts))
        return None

    def _rule_for_convex(self, term: sympy.Expr) -> Rule | None:
        """A rule by which the term is convex, or None."""
        absolute_power = self.shapes.absolute_power(term)
        if absolute_power is not None and absolute_power.p >= 1:
            # |t|^p is convex on the whole line.
            return Rule("the absolute value of an affine function, to a power of at least 1", [])
        # max, exp and log(sum of exp) are convex, and increase in every argument.
        if isinstance(term, inert.Max):
            return Rule("a maximum of convex functions", list(term.args))
        if isinstance(term, inert.exp):
            return Rule("the exponential of a convex function", list(term.args))
        if isinstance(term, inert.log):
            return self._rule_for_log_sum_exp(term.args[0])
        if term.is_Pow and not self.shapes.varies(term.exp):
            return self._rule_for_power(term.base, term.exp)
        return None

    def _rule_for_log_sum_exp(self, argument: sympy.Expr) -> Rule | None:
        """The rule for log(argument), if the argument is c + sum of w_i exp(u_i) with c >= 0 and w_i > 0.

        Since w exp(u) = exp(u + log w), and c is 0 or exp(log c), this is a plain sum of exponentials.
        """
        if not self._holds(self.shapes.constant(argument), ">="):
            return None
        weights = self.shapes.terms(argument)
        for term, weight in weights.items():
            if not (isinstance(term, inert.exp) and self._holds(weight, ">")):
                return None
        exponents = [term.args[0] for term in weights]
        return Rule("the logarithm of a sum of exponentials of convex functions", exponents)

    def _rule_for_concave(self, term: sympy.Expr) -> Rule | None:
        """A rule by which -term is convex, or None.

        min, log and t^p for 0 < p < 1 are concave and increasing. The last two confine their argument to a
        half-line, and the set on which a concave function is above 0 is convex.
        """
        if isinstance(term, inert.Min):
            return Rule("minus a minimum of concave functions", [-argument for argument in term.args])
        if isinstance(term, inert.log):
            return Rule("minus the logarithm of a concave function", [-term.args[0]])
        is_fixed_power = term.is_Pow and not self.shapes.varies(term.exp)
        if is_fixed_power and self._holds(term.exp, ">") and self._holds(1 - term.exp, ">"):
            return Rule("minus a concave function to a power between 0 and 1", [-term.base])
        return None

    def _rule_for_power(self, u: sympy.Expr, p: sympy.Expr) -> Rule | None:
        """A rule by which u^p is convex for a constant p, or None."""
        # Only a fraction confines the base to u >= 0 by itself.
        confines = p.is_Rational and not p.is_Integer
        if self._holds(p, "<"):
            # t^p is convex and decreases for t > 0.
            if confines or self._holds(u, ">="):
                return Rule("a negative power of a positive concave function", [-u])
            return None
        if self._holds(p - 1, ">="):
            # t^p is convex and increases for t >= 0. The set where u >= 0 is convex if u is affine, but
            # need not be for another convex u.
            if (confines and self.shapes.affine(u)) or self._holds(u, ">="):
                return Rule("a non-negative convex function to a power of at least 1", [u])
            return None
        return self._rule_for_norm(u, p)

    def _rule_for_norm(self, u: sympy.Expr, p: sympy.Expr) -> Rule | None:
        """A rule that reads u^p as a norm of affine functions to a power of at least 1, or None."""
        power_sum = self.shapes.power_sum(u)
        if power_sum is not None and self._holds(p * power_sum.p - 1, ">="):
            # u is the q-th power of a weighted q-norm, whose last entry is constant. So u^p is its power p q.
            if all(self._holds(weight, ">=") for weight in (*power_sum.weights, power_sum.constant)):
                return Rule("a norm of affine functions, to a power of at least 1", [])
            return None
        if self._holds(2 * p - 1, ">=") and self._is_nowhere_negative(self.shapes.quadratic(u)):
            # Such a quadratic is |A y + b|^2 in the Euclidean norm.
            return Rule("a quadratic that is nowhere negative, to a power of at least 1/2", [])
        return None

    def _is_nowhere_negative(self, form: Quadratic | None) -> bool:
        """True only if this is a quadratic that is nowhere negative.

        A quadratic is z.M z with z = (1, y), and is nowhere negative exactly when M is semidefinite.
        """
        if form is None:
            return False
        matrix = {}
        for monomial, coefficient in form.items():
            # The index -1 stands for the entry 1 of z, which fills each monomial up to degree two.
            i, j = (-1,) * (2 - len(monomial)) + monomial
            if i == j:
                matrix[i, j] = coefficient
            else:
                matrix[i, j] = coefficient / 2
        return semidefinite(matrix, self.region)

    def _may_have_kink(self, term: sympy.Expr) -> bool:
        """False only if the term is twice differentiable on its domain, but for an edge."""
        if any(self.shapes.varies(kink) for kink in term.atoms(*inert.KINKS)):
            return True
        return self._smooth_interior(term) is None

    def _smooth_interior(self, term: sympy.Expr) -> list[Formula] | None:
        """Conditions that leave out only an edge of the domain, and under which the term is smooth.

        Each is u > 0, for an affine u that is >= 0 on the domain and positive at the anchor. What is left is
        then convex and dense in the domain, and convexity extends from it to the edge by continuity. Returns
        None if there is a singularity of another kind. Kinks are not looked for.
        """
        conditions: list[Formula] = []
        for call in term.atoms(inert.Elementary):
            require_known(call.func)
        for u, smooth_if, confines in self._singularities(term):
            if self._holds(u, smooth_if):
                continue
            is_on_edge = self.shapes.affine(u) and (confines or self._holds(u, ">="))
            if not is_on_edge or not self._holds(substitute(u, self.anchor), ">"):
                return None
            conditions.append(Sign(u, ">"))
        return conditions

    def _singularities(self, term: sympy.Expr) -> Iterator[Singularity]:
        """The singularities of the operations in the term that depend on the variables."""
        for operation in term.atoms(sympy.Pow, *PARTIAL):
            if self.shapes.varies(operation):
                singularity = singularity_of(operation)
                if singularity is not None:
                    yield singularity

    def _hessians(self, terms: list[sympy.Expr]) -> list[Reason] | None:
        """The Hessians of a sum of smooth terms, if all are semidefinite; otherwise None.

        Variables that no chain of terms joins have no mixed derivatives. So the Hessian is block diagonal,
        and each group of variables gets a reason of its own.
        """
        indices_of = {}
        for term in terms:
            indices_of[term] = sorted(i for variable, i in self.shapes.position.items() if term.has(variable))
        links = []
        for indices in indices_of.values():
            links += [(indices[0], i) for i in indices]
        occurring = sorted({i for _, i in links})
        reasons = []
        for group in connected_components((occurring, links)):
            members = [term for term in terms if indices_of[term] and indices_of[term][0] in group]
            reason = self._hessian_of_group(members, group)
            if reason is None:
                return None
            reasons.append(reason)
        return reasons

    def _hessian_of_group(self, terms: list[sympy.Expr], group: list[int]) -> Reason | None:
        """The Hessian of the sum of the terms in the variables with these indices, if it is semidefinite."""
        conditions: list[Formula] = []
        for term in terms:
            smooth_where = self._smooth_interior(term)
            if smooth_where is not None:
                conditions += smooth_where
        interior = self.region.within(conditions)
        total = sympy.Add(*terms)
        variables = self.shapes.variables
        hessian = {}
        for i in group:
            first_derivative = total.diff(variables[i])
            for j in group:
                if j < i:
                    continue
                second_derivative = first_derivative.diff(variables[j])
                if second_derivative != 0:
                    hessian[i, j] = inert.rebuilt(second_derivative)
        if not semidefinite(hessian, interior):
            return None
        return Reason(total, hessian=hessian)
