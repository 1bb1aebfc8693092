"""Exact proofs and refutations of the hypotheses, with f and K written out entry by entry.

A hypothesis is refuted by exact points of K at which its breach is true. It is proved from the form of f,
or by z3, if that finds that no points of K breach it. C is the ordering cone, and C+ its dual. The "needs"
of an expression are the conditions under which it has a value, such as u > 0 for log(u).
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy

from spaces.numerics.arrays import Array
from vqep.model.exact.expressions import symbols
from vqep.verification.audits.bounds import discontinuities
from vqep.verification.audits.hypotheses import HYPOTHESES
from vqep.verification.audits.report import Finding, Status
from vqep.verification.audits.samples import Points
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.convexity import Convexity
from vqep.verification.proofs.checker.domains import Edges
from vqep.verification.proofs.checker.logic import (
    AllOf,
    AnyOf,
    Formula,
    Sign,
    Undecided,
    negation,
    symbols_in,
)
from vqep.verification.proofs.checker.matrices import semidefinite
from vqep.verification.proofs.checker.orders import Vector, dot
from vqep.verification.proofs.checker.shapes import Shapes, collected
from vqep.verification.proofs.checker.signs import Region, is_true
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.subgradients import ChainRule
from vqep.verification.proofs.checker.substitution import substitute, substituted
from vqep.verification.proofs.deadline import attempt, remaining
from vqep.verification.proofs.search.witnesses import exact_near

# Exact points by their names: "x", "y" and "z".
ExactPoints = dict[str, Vector]
# A symmetric matrix as pairs of a position (i, j) with i <= j and a term. Terms at one position add up.
_MatrixTerms = list[tuple[tuple[int, int], sympy.Expr]]

# One test may ask z3 several questions, so each gets a part of the test's time, and never more than this.
_LONGEST_QUESTION = 1.5
_QUESTIONS_IN_A_TEST = 6
# A witness is rounded at so many levels, from the simplest fractions to the nearest ones.
_LEVELS_OF_ROUNDING = 5


def seconds_for_z3() -> float:
    """The time that z3 gets for one question."""
    return min(_LONGEST_QUESTION, remaining() / _QUESTIONS_IN_A_TEST)


class Symbolic:
    """A problem in exact symbols, with its constraints split into those of K and the moving ones.

    Args:
        claim: a claim about the problem whose point is the symbols x themselves.
        middle: a numerical point well inside K.

    Attributes:
        claim: that claim, with only the constraints of K.
        x, y: the symbols of the two arguments of f.
        f: the components of f(x, y).
        needs: the conditions under which f has a value.
        shapes: tells how an expression depends on y.
        continuous: whether f is continuous in y wherever it has a value.
    """

    def __init__(self, claim: Claim, middle: Array) -> None:
        self._middle = middle
        self.x = claim.x
        self.y = claim.y
        conditions, constraint_needs = claim.feasible
        self._moving: list[Sign] = []
        fixed = []
        for constraint, condition in zip(claim.constraints, conditions):
            if constraint.expression.has(*claim.x):
                self._moving.append(condition)
            else:
                # The claim's own constraints still show the domain of what has cancelled in them.
                fixed.append(constraint)
        self._moving_needs = [need for need in constraint_needs if symbols_in(need) & set(claim.x)]
        self.claim = replace(claim, constraints=tuple(fixed))
        self.f, self.needs = claim.values
        self.shapes = Shapes(claim.y)
        self._unknowns = {"x": claim.x, "y": claim.y, "z": symbols("_z", len(claim.x))}
        self._is_affine = all(self.shapes.affine(component) for component in self.f)
        self.continuous = not any(self.shapes.varies(call) for call in discontinuities(sympy.Tuple(*self.f)))

    # The problem at exact points.

    def inside(self, point: Vector) -> list[Formula]:
        """The conditions under which the point is in K. Each is defined if the earlier ones hold."""
        constraints, needs = self.claim.feasible
        values = dict(zip(self.y, point))
        return [substituted(condition, values) for condition in (*needs, *constraints)]

    def meets_moving_constraints(self, point: Vector) -> Formula:
        """The condition under which a point x of K is in its own T(x)."""
        values = dict(zip(self.x, point)) | dict(zip(self.y, point))
        conditions = (*self._moving_needs, *self._moving)
        return AllOf(tuple(substituted(condition, values) for condition in conditions))

    def value(self, x: Vector, y: Vector, needs: list[Formula] | None = None) -> Vector:
        """f(x, y). The conditions under which it has a value are added to `needs`."""
        values = dict(self.claim.parameters) | dict(zip(self.x, x)) | dict(zip(self.y, y))
        return tuple(substitute(component, values, needs) for component in self.claim.bifunction)

    @cached_property
    def symmetric_sum(self) -> Vector:
        """f(x, y) + f(y, x)."""
        swapped = self.value(self.y, self.x)
        return tuple(forward + backward for forward, backward in zip(self.f, swapped))

    def points_of_K_near(self, point: Array) -> list[Vector]:
        """Exact points of K near a numerical one, the simplest first."""
        constraints, _ = self.claim.feasible
        found = []
        with attempt():
            for candidate in exact_near(point, self.y, constraints):
                with attempt():
                    if all(is_true(condition) for condition in self.inside(candidate)):
                        found.append(candidate)
        return found

    # K, and the domain of f.

    @cached_property
    def hull(self) -> Region:
        """x and y in the polyhedron that the affine constraints of K cut out. It is convex and holds K."""
        constraints, _ = self.claim.feasible
        on_y = [constraint for constraint in constraints if self.shapes.affine(constraint.expression)]
        on_x = [substituted(constraint, self.claim.at_x) for constraint in on_y]
        return Region([*on_y, *on_x])

    @cached_property
    def _anchor(self) -> Vector | None:
        """An exact point well inside K, if one is found: the nearest to the numerical one."""
        points = self.points_of_K_near(self._middle)
        if not points:
            return None
        return points[-1]

    def convexity(self, conditions: Iterable[Formula] = ()) -> Convexity:
        """The test of convexity in y on the hull, under further conditions on other symbols."""
        region = self.hull.within(conditions)
        # The test needs a point of the region. Unlike x, one well inside K is off the edges of domains.
        anchor = self._anchor
        if anchor is None:
            anchor = self.x
        return Convexity(self.shapes, region, dict(zip(self.y, anchor)))

    def defined(self, edges: bool) -> bool:
        """True only if f has a value at all pairs of points of K.

        With `edges`, it may lack one on an edge, as log(y1) does at y1 = 0.
        """
        pairs = Region([*self.inside(self.x), *self.inside(self.y)])
        doubtful = [need for need in self.needs if not pairs.implies(need)]
        if not doubtful:
            return True
        if not edges or self._anchor is None:
            return False
        anchor = dict(zip(self.x, self._anchor)) | dict(zip(self.y, self._anchor))
        edge_test = Edges(pairs, anchor)
        return all(edge_test.only(need) for need in doubtful)

    # Witnesses, and z3.

    def _breach(self, name: str, points: ExactPoints) -> list[Formula]:
        """The conditions under which the points are a witness against the hypothesis.

        The last says that they break it. The others say that they are in K, and that f has values there.
        """
        conditions = []
        for point in points.values():
            conditions += self.inside(point)
        if name == "reflexive":
            return [*conditions, negation(self.meets_moving_constraints(points["x"]))]
        at = dict(points)
        if "z" in points:
            at["m"] = tuple((y + z) / 2 for y, z in zip(points["y"], points["z"]))
        hypothesis = HYPOTHESES[name]
        values = {pair: self.value(at[pair[0]], at[pair[1]], conditions) for pair in hypothesis.values}
        if name == "strongly monotone":
            # It asks nothing of x = y.
            differences = tuple(Sign(x - y, "!=") for x, y in zip(at["x"], at["y"]))
            conditions.append(AnyOf(differences))
        return [*conditions, hypothesis.broken(self.claim.order, values)]

    def _is_witness(self, name: str, points: ExactPoints) -> bool:
        return all(is_true(condition) for condition in self._breach(name, points))

    def refute(self, name: str, candidates: Iterable[Points]) -> Finding | None:
        """A refutation by an exact witness near one of the numerical ones, or None."""
        for points in candidates:
            roundings = {label: self.points_of_K_near(point) for label, point in points.items()}
            if not all(roundings.values()):
                continue
            for level in range(_LEVELS_OF_ROUNDING):
                # A point with fewer roundings than levels stays at its last.
                witness = {label: near[min(level, len(near) - 1)] for label, near in roundings.items()}
                with attempt():
                    if self._is_witness(name, witness):
                        return Finding(Status.REFUTED, "exactly", witness)
        return None

    def is_rounding_alone(self, name: str, points: Points) -> bool:
        """Whether these very floats, which broke the hypothesis, meet it when f is computed exactly."""
        exact = {}
        for label, point in points.items():
            exact[label] = tuple(sympy.Rational(entry) for entry in point.tolist())
        # Rounding may have put the points just outside K, so that is not checked.
        broken = self._breach(name, exact)[-1]
        return not is_true(broken)

    def decide(self, name: str) -> Finding | None:
        """Ask z3 for a witness. Returns the refutation, or the proof if there is no witness, or else None."""
        if name == "reflexive":
            labels = ["x"]
        else:
            labels = HYPOTHESES[name].points
        unknowns = {label: self._unknowns[label] for label in labels}
        model = satisfy(self._breach(name, unknowns), seconds_for_z3())
        if model is None:
            if self._holds_without_witness(name):
                return Finding(Status.PROVED, "by z3")
            return None
        witness = {}
        for label, point in unknowns.items():
            witness[label] = tuple(model.get(symbol, sympy.S.Zero) for symbol in point)
        # z3 sees functions such as exp only through some of their properties, so its model is checked.
        if self._is_witness(name, witness):
            return Finding(Status.REFUTED, "exactly", witness)
        return None

    def _holds_without_witness(self, name: str) -> bool:
        """True only if the absence of any witness proves the hypothesis."""
        if name == "reflexive":
            return True
        if name == "strongly monotone":
            # It shows strict monotonicity, which gives no modulus.
            return False
        if name in ("convex", "quasiconvex") and not self.continuous:
            # Midpoints speak for whole segments only where f is continuous.
            return False
        if name == "quasiconvex" and not self.claim.order.facets:
            # Only a few of the infinitely many extreme rays of C+ were examined.
            return False
        # A witness needs values of f, so a pole could hide one.
        return self.defined(edges=True)

    # Proofs from the form of f.

    def prove_from_form(self, name: str) -> Finding | None:
        """A proof from the form of f, which unlike z3 serves in many variables. None if there is none."""
        reason = None
        if name == "diagonal" and self._vanishes_on_diagonal():
            reason = "by multiplying out"
        elif name == "convex":
            reason = self._why_convex()
        elif name == "monotone":
            reason = self._why_monotone()
        if reason is None:
            return None
        return Finding(Status.PROVED, reason)

    def _vanishes_on_diagonal(self) -> bool:
        return all(sympy.expand(component) == 0 for component in self.value(self.x, self.x))

    def _why_convex(self) -> str | None:
        """The reason why f(x, .) is C-convex, or None.

        It is C-convex exactly when c . f(x, .) is convex for each c in C+, and the extreme rays suffice.
        """
        if self._is_affine:
            return "as f is affine in y"
        if not self.defined(edges=True):
            return None
        order = self.claim.order
        if order.facets:
            weights = order.facets
            convexity = self.convexity()
        else:
            # C+ has infinitely many extreme rays, so symbols stand for any weight in it.
            any_weight = symbols("_c", len(self.f))
            weights = (any_weight,)
            convexity = self.convexity([order.holds(any_weight, dual=True)])
        reasons = convexity.why_all(dot(weight, self.f) for weight in weights)
        if reasons is None:
            return None
        ways = set()
        for reason in reasons:
            if reason.rule:
                ways.add("the rules of composition")
            else:
                ways.add("a semidefinite Hessian")
        if not ways:
            return "by linearity"
        return "by " + " and ".join(sorted(ways))

    def _why_monotone(self) -> str | None:
        """The reason why f is monotone, or None."""
        if all(sympy.expand(component) == 0 for component in self.symmetric_sum):
            return "as f(x, y) + f(y, x) = 0"
        if self.claim.order.facets and self.mixed_derivatives_exceed(sympy.S.Zero):
            return "by a positive semidefinite matrix of mixed derivatives"
        return None

    def mixed_derivatives_exceed(self, modulus: sympy.Expr) -> bool:
        """True only if M - modulus * I is semidefinite on the hull, for the matrix M of each facet c.

        M holds the mixed second derivatives of g = c . f, in x and in y. Let g be twice differentiable on a
        convex set, and h = y - x. The integral of h'M(x + s h, x + t h)h over s and t in [0, 1] is
        g(x, x) + g(y, y) - g(x, y) - g(y, x). So if g(x, x) = 0, then g(x, y) + g(y, x) <= -modulus |h|^2.
        """
        if self._mixed_derivatives is None:
            return False
        shift = [((i, i), -modulus) for i in range(len(self.x))]
        return all(semidefinite(collected([*M, *shift]), self.hull) for M in self._mixed_derivatives)

    @cached_property
    def _mixed_derivatives(self) -> list[_MatrixTerms] | None:
        """For each facet c, the symmetric part of the matrix of mixed derivatives of c . f.

        None unless they are shown to exist throughout the hull, and f(x, x) to be 0.
        """
        shapes_in_x = Shapes(self.x)
        differentiate_in_x = _chain_rule_without_kinks(shapes_in_x)
        differentiate_in_y = _chain_rule_without_kinks(self.shapes)
        matrices = []
        needs: list[Formula] = []
        with suppress(Undecided):
            for c in self.claim.order.facets:
                # A term in x alone or in y alone has no mixed derivative, so its kinks do no harm.
                terms_in_y = [factor * term for term, factor in self.shapes.terms(dot(c, self.f)).items()]
                terms_in_both = [term for term in terms_in_y if shapes_in_x.varies(term)]
                _, gradient = differentiate_in_y(substitute(sympy.Add(*terms_in_both), {}, needs))
                matrices.append(self._symmetric_jacobian(gradient, differentiate_in_x))
            needs += differentiate_in_x.conditions
            needs += differentiate_in_y.conditions
            is_smooth = all(self.hull.implies(need) for need in dict.fromkeys(needs))
            if is_smooth and self._vanishes_on_diagonal():
                return matrices
        return None

    def _symmetric_jacobian(
        self, gradient: dict[sympy.Symbol, sympy.Expr], differentiate_in_x: ChainRule
    ) -> _MatrixTerms:
        """(J + J') / 2, for the Jacobian J in x of a gradient in y."""
        terms: _MatrixTerms = []
        for y, slope in gradient.items():
            _, row = differentiate_in_x(slope)
            for x, entry in row.items():
                i, j = sorted((differentiate_in_x.shapes.position[x], self.shapes.position[y]))
                if i == j:
                    terms.append(((i, j), entry))
                else:
                    terms.append(((i, j), entry / 2))
        return terms


def _chain_rule_without_kinks(shapes: Shapes) -> ChainRule:
    """Differentiation at a symbolic point, which chooses no subgradient at a kink."""
    point = {variable: variable for variable in shapes.variables}
    return ChainRule(shapes, point, lambda *_: None)
