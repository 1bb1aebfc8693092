"""The hypotheses that follow from the form of f(x, y) = <G(x), y - x> + h(y) - h(x), for every n."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy

from scalarization.cones import Orthant
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import Node
from vqep.model.exact.graphs import Graphs, graphs_of
from vqep.model.problem import Problem
from vqep.notation.scope import Scope
from vqep.verification.audits.bounds import Hull
from vqep.verification.audits.entries import Entries
from vqep.verification.audits.operators import Growth, Operators
from vqep.verification.audits.report import Finding, Status, Tally
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.signs import vanishes
from vqep.verification.proofs.checker.substitution import power, substitute
from vqep.verification.proofs.deadline import attempt


@dataclass
class _Component:
    """The reason for each hypothesis that is proved of one component, and its constants."""

    reasons: dict[str, str]
    modulus: sympy.Expr = -sympy.oo
    lipschitz: sympy.Expr = sympy.oo
    continuous: bool = False


def apply_rules(problem: Problem, tally: Tally) -> None:
    """Add what the rules prove. They go component by component, and so are for the orthant."""
    if type(problem.cone) is not Orthant:
        return
    try:
        graphs = graphs_of(problem)
    except NoExactForm:
        return
    rules = _Rules(problem, graphs)
    parts = [rules.component(f) for f in rules.graphs.bifunction]
    for name, reason in parts[0].reasons.items():
        if all(name in part.reasons for part in parts):
            several = len({part.reasons[name] for part in parts}) > 1
            tally.findings[name] = Finding(Status.PROVED, "for each component" if several else reason)
    tally.bound(min(part.modulus for part in parts), max(part.lipschitz for part in parts))
    if tally.holds("pseudomonotone") and (finding := rules.dual(tally, parts)):
        tally.findings["dual"] = finding


def _summands(node: Node, factor: Node = graph.ONE) -> Iterator[Node]:
    if node.op == "add":
        for part in node.args:
            yield from _summands(part, factor)
    elif node.op == "neg":
        yield from _summands(node.args[0], -factor)
    elif node.op == "mul" and node.args[0].value is not None:
        yield from _summands(node.args[1], factor * node.args[0])
    else:
        yield factor * node


def _without_duality_maps(f: Node, scope: Scope) -> Node:
    """f = <F(x), y - x> without the positive multiples of J(x) in F, in a space with a norm of its own."""
    if not scope.duals or f.op != "sum" or f.args[0].op != "mul":
        return f
    step, F = f.args[0].args
    y, x = scope.look_up("y"), scope.look_up("x")
    if step.op != "add" or [part.args if part.op == "neg" else part for part in step.args] != [y, (x,)]:
        return f
    if not scope.metric.is_literal(1):
        if F.op not in ("mul", "matmul") or F.args[0] is not scope.metric:
            return f
        F = F.args[1]

    def is_monotone(term: Node) -> bool:
        if term.op == "mul" and (factor := term.args[0]).op == "number" and not factor.shape:
            return bool(factor.value > 0) and is_monotone(term.args[1])
        return scope.duals.get(term) is x

    terms = F.args if F.op == "add" else (F,)
    if len(kept := [term for term in terms if not is_monotone(term)]) == len(terms):
        return f
    return graph.pair(step, graph.spread(graph.add(kept), x.size), scope.metric)


def _may_jump(formulas: list[Node]) -> bool:
    """J is continuous, though it holds the inverse of a norm."""
    nodes = graph.ordered(formulas, lambda node: node.value is None)
    return any(ATOMS[node.op].may_jump(node) for node in nodes if node.args)


class _Rules:
    """K is known by the constraints that could be read, and lies in the `hull` of those that are convex."""

    def __init__(self, problem: Problem, graphs: Graphs) -> None:
        self.graphs, self.n, self.space = graphs, problem.n, problem.space
        self.entries = entries = Entries(graphs.lower, graphs.upper)
        fixed = [constraint for constraint in graphs.constraints if not constraint.node.has_x]
        self.conditions, self.convex = list[Sign](), list[Sign]()
        self.is_convex = graphs.complete
        for constraint in fixed:
            found = None
            with suppress(Undecided):
                needs: list[Formula] = []
                condition = Sign(
                    entries.read(constraint.node, needs, y=entries.x), "==" if constraint.equality else "<="
                )
                if all(map(entries.hull().implies, needs)):
                    self.conditions.append(condition)
                    found = self._convex(condition)
            self.convex += found or []
            self.is_convex &= bool(found) or constraint.node.degree.y == 1

    def _operators(self, hull: Hull) -> Operators:
        return Operators(self.entries, hull, self.space, self.graphs.scope.p, self.graphs.scope.metric)

    def _convex(self, condition: Sign) -> list[Sign]:
        """The condition and what it says of each entry, if it confines x to a convex set."""
        e, hull = condition.expression, self.entries.hull()
        operators, (s, *others) = self._operators(hull), self.entries.moving(e) or [self.entries.x]
        total = self.entries.totals.get(s)
        inner = [s] if total is None else list(self.entries.moving(total.summand))
        if others or not all(map(operators.is_linear, inner)):
            return []
        if total is None or Shapes(inner).affine(total.summand):
            return [condition] if Shapes([s]).affine(e) else []
        if condition.relation == "==" or not operators.is_convex(s) or hull.slopes(e, s)[0] < 0:
            return []
        with suppress(Undecided):
            # No term of such a sum exceeds it.
            if hull.implies(Sign(total.summand, ">=")) and Hull([Sign(s, ">=")], [s]).slopes(e, s)[0] >= 0:
                return [condition, Sign(substitute(e, {s: power(total.summand, 1 / total.p)}), "<=")]
        return [condition]

    def component(self, f: Node) -> _Component:
        """What is proved of one component."""
        entries, needs = self.entries, list[Formula]()
        summands = list(_summands(rest := _without_duality_maps(f, self.graphs.scope)))
        G = sympy.Add(
            *[self._operator(entries.read(term, needs)) for term in summands if term.has_x and term.has_y]
        )
        ahead = [term for term in summands if not term.has_x]
        h = entries.read(graph.add(ahead), needs, y=entries.x)
        behind = entries.read(graph.add(term for term in summands if term.has_x and not term.has_y), needs)
        hull = entries.hull(self.convex)
        if not vanishes(h + behind) or not all(map(hull.holds_inside, dict.fromkeys(needs))):
            raise Undecided("f is not of a form that the rules know, or may have no value")
        found = _Component({"diagonal": "by the form of f"})
        found.continuous = not _may_jump([rest]) and all(map(hull.implies, dict.fromkeys(needs)))
        operators, curvature = self._operators(hull), Growth(-sympy.oo, sympy.oo)
        with attempt():
            if not _may_jump(ahead):
                curvature = operators.growth(operators.gradient(h))
        if curvature.modulus >= 0:
            found.reasons["convex"] = (
                "by the rules of composition" if entries.moving(h) else "as f is affine in y"
            )
        growth = Growth(-sympy.oo, sympy.oo)
        with attempt():
            growth = operators.growth(G)
        if rest is not f:
            growth += Growth(sympy.S.Zero, sympy.oo, ("the duality map",))
        found.modulus, found.lipschitz = growth.modulus, growth.lipschitz + curvature.lipschitz
        if growth.modulus >= 0:
            terms = " and ".join(dict.fromkeys(growth.rules))
            found.reasons["monotone"] = f"by the rules for {terms}" if terms else "as f(x, y) + f(y, x) = 0"
            found.reasons["pseudomonotone"] = "as f is monotone"
        elif rest is f and not entries.moving(h) and self._is_scaled_monotone(G, operators):
            found.reasons["pseudomonotone"] = "as F is a positive function times a monotone operator"
        return found

    def _operator(self, e: sympy.Expr) -> sympy.Expr:
        """The typical entry of G, for a term <G(x), y - x>."""
        entries = self.entries
        x, y = entries.x, entries.y
        factor, s = e.as_independent(*[s for s in entries.moving(e) if y in entries.sources[s]], as_Add=False)
        if e == 0:
            return e
        if (total := entries.totals.get(s)) and total.size == self.n and total.p == 1:
            G = substitute(total.summand, {y: x + 1})
            others = set().union(*(entries.sources[s] for s in entries.moving(G)))
            if y not in others and (total.summand == G * (y - x) or vanishes(total.summand - G * (y - x))):
                return factor * G
        raise Undecided("a term in x and y is no pairing with y - x")

    def _is_scaled_monotone(self, G: sympy.Expr, operators: Operators) -> bool:
        """Whether G is monotone once some of its factors, each a number of one sign on K, are left out."""
        region = self.entries.hull([*self.conditions, *self.convex])
        factors = list(sympy.Mul.make_args(sympy.factor_terms(G) if G.is_Add else G))
        numbers = [f for f in factors if self.entries.moving(f) and not f.has(*self.entries.indexed)]
        # A bare power of a norm comes last, since it may belong to a duality map.
        for number in sorted(numbers, key=lambda f: f.as_base_exp()[0].is_Symbol):
            if side := next((side for side in (1, -1) if region.implies(Sign(side * number, ">"))), None):
                factors[factors.index(number)] = sympy.Integer(side)
                with attempt():
                    if operators.growth(sympy.Mul(*factors)).modulus >= 0:
                        return True
        return False

    def dual(self, tally: Tally, parts: list[_Component]) -> Finding | None:
        """For a pseudomonotone f, each solution over K is a dual one. `by_theorem` says why one exists."""
        entries, graphs, zero = self.entries, self.graphs, sympy.S.Zero
        with attempt():
            if self._holds_at(zero) and all(entries.read(f, [], x=zero) == 0 for f in graphs.bifunction):
                return Finding(
                    Status.PROVED, "as f is pseudomonotone and f(x, .) = 0", {"x": (zero,) * self.n}
                )
        fixed = not any(constraint.node.has_x for constraint in graphs.constraints)
        if parts[1:] or not (fixed and self.is_convex and parts[0].continuous and tally.holds("convex")):
            return None
        points = [zero, sympy.Rational(1, self.n)]
        for bound in (graphs.lower, graphs.upper):
            with attempt():
                points += [entries.read(bound, [])] if np.isfinite(bound.value).all() else []
        if not any(map(self._holds_at, points)):
            return None
        if tally.holds("strongly monotone"):
            return Finding(Status.PROVED, "as f is strongly monotone and convex in y")
        if all(end.is_finite for end in entries.hull(self.convex).extremes(entries.x)):
            return Finding(Status.PROVED, "as K is compact, and f is pseudomonotone and convex in y")
        return None

    def _holds_at(self, entry: sympy.Expr) -> bool:
        """True only if the point with this typical entry lies in its own T(x)."""
        entries, graphs, conditions = self.entries, self.graphs, list[Formula]()
        with attempt():
            for side, bound in ((1, graphs.lower), (-1, graphs.upper)):
                if not (side * bound.value == -np.inf).all():
                    conditions.append(Sign(side * (entry - entries.read(bound, conditions)), ">="))
            for constraint in graphs.constraints:
                value = entries.read(constraint.node, conditions, x=entry, y=entry)
                conditions.append(Sign(value, "==" if constraint.equality else "<="))
            return graphs.complete and all(map(entries.hull().implies, conditions))
        return False
