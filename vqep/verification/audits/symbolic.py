"""Exact proofs and refutations of the hypotheses."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy

from spaces.numerics.arrays import Array
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.inert import partials
from vqep.model.exact.expressions import symbols
from vqep.model.exact.problems import decimal
from vqep.verification.audits.bounds import enclosure, extremes, largest
from vqep.verification.audits.hypotheses import HYPOTHESES, extreme_weights
from vqep.verification.audits.report import Finding, Status
from vqep.verification.audits.samples import Points
from vqep.verification.audits.spectra import ExactMatrix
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
from vqep.verification.proofs.deadline import attempt, remaining, within
from vqep.verification.proofs.search.witnesses import exact_near

Exact = dict[str, Vector]
# z3 narrows the bounds on the entries of a Jacobian if no more than so many vary.
_MOST_NARROWED = 4


def seconds() -> float:
    """The time that z3 gets for one question."""
    return min(1.5, remaining() / 6)


class Symbolic:
    """The problem of a claim about the symbols x, with its constraints split into K and the moving ones.

    `middle` is a numerical point well inside K.
    """

    def __init__(self, claim: Claim, middle: Array) -> None:
        self.middle = middle
        constraints, self.x, self.y = claim.feasible[0], claim.x, claim.y
        self.moving = [c for own, c in zip(claim.constraints, constraints) if own.expression.has(*claim.x)]
        # The claim's own constraints still show the domain of what has cancelled in them.
        fixed = tuple(own for own in claim.constraints if not own.expression.has(*claim.x))
        self.moving_needs = [need for need in claim.feasible[1] if symbols_in(need) & set(claim.x)]
        self.claim = replace(claim, constraints=fixed)
        self.f, self.needs = claim.values
        self.shapes = Shapes(claim.y)
        self.names = {"x": claim.x, "y": claim.y, "z": symbols("_z", len(claim.x))}
        self.rays = extreme_weights(claim.order, len(self.f))
        self.linear = all(map(self.shapes.affine, self.f))
        self.continuous = not any(
            map(self.shapes.varies, sympy.Tuple(*self.f).atoms(inert.sign, inert.Inverse))
        )

    def inside(self, point: Vector) -> list[Formula]:
        """That the point is in K."""
        signs, needs = self.claim.feasible
        return [substituted(c, dict(zip(self.y, point))) for c in (*needs, *signs)]

    def moved(self, point: Vector) -> Formula:
        """That the point meets the moving constraints of its own T(x)."""
        given = {**dict(zip(self.x, point)), **dict(zip(self.y, point))}
        return AllOf(tuple(substituted(c, given) for c in (*self.moving_needs, *self.moving)))

    def value(self, x: Vector, y: Vector, needs: list[Formula] | None = None) -> Vector:
        """f(x, y)."""
        given = {**self.claim.parameters, **dict(zip(self.x, x)), **dict(zip(self.y, y))}
        return tuple(substitute(component, given, needs) for component in self.claim.bifunction)

    @cached_property
    def hull(self) -> Region:
        """x and y in the polyhedron that the affine constraints of K cut out."""
        affine = [c for c in self.claim.feasible[0] if self.shapes.affine(c.expression)]
        return Region([*affine, *[substituted(c, self.claim.at_x) for c in affine]])

    def convexity(self, conditions: Iterable[Formula] = ()) -> Convexity:
        """Convexity in y on the hull, anchored if possible at a point of K that is off its edges."""
        return Convexity(self.shapes, self.hull.within(conditions), dict(zip(self.y, self._anchor or self.x)))

    @cached_property
    def _anchor(self) -> Vector | None:
        return (None, *self.in_K(self.middle))[-1]

    def defined(self, edges: bool) -> bool:
        """Whether f has a value at all pairs of points of K, or with `edges`, at all but an edge of them."""
        pairs = Region([*self.inside(self.x), *self.inside(self.y)])
        doubtful = [need for need in self.needs if not pairs.implies(need)]
        if doubtful and edges and self._anchor:
            return all(map(Edges(pairs, dict(zip((*self.x, *self.y), self._anchor * 2))).only, doubtful))
        return not doubtful

    def breach(self, name: str, points: Exact) -> list[Formula]:
        """That these points of K break the hypothesis."""
        needs = [condition for point in points.values() for condition in self.inside(point)]
        if name == "reflexive":
            return [*needs, negation(self.moved(points["x"]))]
        at = {**points, "m": tuple((a + b) / 2 for a, b in zip(points.get("y", ()), points.get("z", ())))}
        hypothesis = HYPOTHESES[name]
        table = {pair: self.value(at[pair[0]], at[pair[1]], needs) for pair in hypothesis.values}
        if name == "strongly monotone":
            needs.append(AnyOf(tuple(Sign(a - b, "!=") for a, b in zip(at["x"], at["y"]))))
        return [*needs, hypothesis.broken(self.claim.order, table)]

    def in_K(self, point: Array) -> list[Vector]:
        """Exact points of K near a numerical one, the simplest first."""
        found = []
        with attempt():
            for exact in exact_near(point, self.y, self.claim.feasible[0]):
                with attempt():
                    found += [exact] * all(map(is_true, self.inside(exact)))
        return found

    def refute(self, name: str, candidates: Iterable[Points]) -> Finding | None:
        """An exact witness near one of the numerical ones."""
        for points in candidates:
            choices = {label: self.in_K(point) for label, point in points.items()}
            for level in range(5 * all(choices.values())):
                exact = {label: found[min(level, len(found) - 1)] for label, found in choices.items()}
                with attempt():
                    if all(map(is_true, self.breach(name, exact))):
                        return Finding(Status.REFUTED, "exactly", exact)
        return None

    def excuses(self, name: str, points: Points) -> bool:
        """Whether the breach at these very points is one of rounding alone."""
        exact = {label: tuple(map(sympy.Rational, point.tolist())) for label, point in points.items()}
        return not is_true(self.breach(name, exact)[-1])

    def decide(self, name: str) -> Finding | None:
        """A proof or an exact witness, by z3."""
        labels = ["x"] if name == "reflexive" else HYPOTHESES[name].points
        points = {label: self.names[label] for label in labels}
        if (model := satisfy(self.breach(name, points), seconds())) is not None:
            exact = {
                label: tuple(model.get(s, sympy.S.Zero) for s in point) for label, point in points.items()
            }
            return (
                Finding(Status.REFUTED, "exactly", exact)
                if all(map(is_true, self.breach(name, exact)))
                else None
            )
        # Midpoints speak for whole segments only where f is continuous.
        complete = {
            "strongly monotone": False,
            "convex": self.continuous,
            "quasiconvex": self.continuous and bool(self.claim.order.facets),
        }
        proved = complete.get(name, True) and (name == "reflexive" or self.defined(edges=True))
        return Finding(Status.PROVED, "by z3") if proved else None

    def argue(self, name: str) -> Finding | None:
        """A proof from the form of f, which unlike z3 serves in many variables."""
        weights, reason = self.claim.order.facets, None
        if name == "diagonal" and all(sympy.expand(v) == 0 for v in self.value(self.x, self.x)):
            reason = "by multiplying out"
        elif name == "convex" and self.linear:
            reason = "as f is affine in y"
        elif name == "convex" and self.defined(edges=True):
            # Where C+ has infinitely many extreme rays, symbols stand for any weight in it.
            c = symbols("_c", len(self.f))
            convexity = self.convexity([] if weights else [self.claim.order.holds(c, dual=True)])
            if (found := convexity.why_all(dot(weight, self.f) for weight in weights or [c])) is not None:
                ways = {
                    "the rules of composition" if part.rule else "a semidefinite Hessian" for part in found
                }
                reason = "by " + (" and ".join(sorted(ways)) or "linearity")
        elif name == "monotone" and all(sympy.expand(v) == 0 for v in self._sum):
            reason = "as f(x, y) + f(y, x) = 0"
        elif name == "monotone" and weights and self._mixed(sympy.S.Zero):
            reason = "by a positive semidefinite matrix of mixed derivatives"
        return Finding(Status.PROVED, reason) if reason else None

    @cached_property
    def _sum(self) -> Vector:
        return tuple(a + b for a, b in zip(self.f, self.value(self.y, self.x)))

    def modulus(self) -> sympy.Expr:
        """A number that times the squared Euclidean distance is at most -c . (f(x, y) + f(y, x)) for each
        facet c. It is 0, which claims nothing, if no positive one is found."""
        order, steps = self.claim.order, [a - b for a, b in zip(self.x, self.y)]
        moduli = [sympy.Rational(1, 10**k) for k in (0, 1, 3, 6, 12)]
        if order.facets and self._mixed(moduli[-1]):
            modulus = next(filter(self._mixed, moduli))
            with attempt():
                return within(seconds(), lambda: largest(self._mixed, modulus))
            return modulus
        inner = [sympy.Add(*column) for column in zip(*(order.generators or self.rays))]
        for modulus in moduli[1::2] if len(steps) <= 4 and self.defined(edges=True) else ():
            rest = [-v - modulus * dot(steps, steps) * e for v, e in zip(self._sum, inner)]
            pairs = [*self.inside(self.x), *self.inside(self.y), *self.needs]
            if satisfy([*pairs, negation(order.holds(rest))], seconds()) is None:
                return modulus * min([dot(c, inner) for c in order.facets] or [1])
        return sympy.S.Zero

    def lipschitz(self) -> sympy.Expr:
        """A Euclidean Lipschitz constant of each component's gradient F(x), from bounds on its Jacobian."""
        needs, constants = list(self.needs), []
        for component in self.f:
            field = {y: slope for y, slope in partials(component).items() if y in self.shapes.position}
            steps = sympy.Tuple(component, *field.values()).atoms(inert.sign, inert.Inverse)
            if any(step.free_symbols for step in steps):
                return sympy.oo
            field = {y: substitute(slope, self.claim.at_x, needs) for y, slope in field.items()}
            slopes = {(y, x): substitute(e, {}, needs) for y in field for x, e in partials(field[y]).items()}
            if not all(map(self.hull.implies, dict.fromkeys(needs))):
                return sympy.oo
            bound = (
                extremes if sum(not e.is_Rational for e in slopes.values()) <= _MOST_NARROWED else enclosure
            )
            # Each Jacobian is the middle one plus another whose entries are at most the radii.
            table = np.full((2, len(self.x), len(self.x)), sympy.S.Zero)
            for (y, x), slope in slopes.items():
                low, high = bound(slope, self.hull)
                if not (high - low).is_finite:
                    return sympy.oo
                table[:, self.shapes.position[y], self.x.index(x)] = (low + high) / 2, (high - low) / 2
            exact = all(decimal(float(entry)) == entry for entry in set(table.flat))
            constants.append(sum(ExactMatrix(part.astype(float), exact).norm for part in table))
        return max(constants)

    def _mixed(self, modulus: sympy.Expr) -> bool:
        """Whether the mixed second derivatives of each c . f, less the modulus, are semidefinite.

        Their integral over the square on a segment is f(x, x) + f(y, y) - f(x, y) - f(y, x).
        """
        shift = [((i, i), -modulus) for i in range(len(self.x))]
        matrices = self._mixed_derivatives
        return matrices is not None and all(
            semidefinite(collected([*M, *shift]), self.hull) for M in matrices
        )

    @cached_property
    def _mixed_derivatives(self) -> list[list[tuple[tuple[int, int], sympy.Expr]]] | None:
        across = Shapes(self.x)
        in_x, in_y = (
            ChainRule(s, {v: v for v in s.variables}, lambda *_: None) for s in (across, self.shapes)
        )
        matrices, needs = [], list[Formula]()
        with suppress(Undecided):
            for c in self.claim.order.facets:
                terms = [weight * term for term, weight in self.shapes.terms(dot(c, self.f)).items()]
                joint = substitute(sympy.Add(*filter(across.varies, terms)), {}, needs)
                entries = []
                for y, slope in in_y(joint)[1].items():
                    for x, entry in in_x(slope)[1].items():
                        i, j = sorted((across.position[x], self.shapes.position[y]))
                        entries.append(((i, j), entry if i == j else entry / 2))
                matrices.append(entries)
            smooth = all(map(self.hull.implies, dict.fromkeys([*needs, *in_x.conditions, *in_y.conditions])))
            return matrices if smooth and self.argue("diagonal") else None
        return None
