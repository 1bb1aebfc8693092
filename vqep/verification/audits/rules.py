"""The hypotheses that follow, for every n, from the form f(x, y) = <G(x), y - x> + h(y) - h(x).

G is in partial derivatives. For each component of f that has this form on a convex set:

- f(x, x) = 0.
- f is convex in y if h is convex, which a continuous h is if its gradient is monotone.
- f(x, y) + f(y, x) = -<G(x) - G(y), x - y>, so f is monotone if G is, and has the same modulus.
- If h is constant, and G is a positive function times a monotone operator, then f is pseudomonotone.
- The gradient of f(x, .) at x is G(x) + grad h(x), so their Lipschitz constants add up to one for it.

Under the orthant f has each of these properties if all of its components do. The bounds on G and on grad h
come from `operators.py`.

The *typical entry* of a vector is one expression for its entry at any index; see `entries.py`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from scalarization.cones import Orthant
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import Node
from vqep.model.exact.graphs import Graphs, graphs_of
from vqep.model.problem import Problem
from vqep.notation.scope import Scope
from vqep.verification.audits.constraints import Constraints
from vqep.verification.audits.growth import NOTHING_KNOWN, Growth
from vqep.verification.audits.operators import DUALITY_MAP, Operators
from vqep.verification.audits.reader import typical_entry
from vqep.verification.audits.report import Finding, Status, Tally
from vqep.verification.audits.terms import gradient
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided
from vqep.verification.proofs.checker.signs import vanishes
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.deadline import attempt


class _Form(NamedTuple):
    """One component, read as <G(x), y - x> + h(y) - h(x).

    Attributes:
        G: the typical entry of G(x).
        h: h(x), in the symbols of sums and norms.
        h_may_jump: whether h may be discontinuous.
        needs: the conditions under which the component has a value.
    """

    G: sympy.Expr
    h: sympy.Expr
    h_may_jump: bool
    needs: list[Formula]


class _Component(NamedTuple):
    """What is proved of one component.

    Attributes:
        reasons: the reason for each hypothesis that is proved, by its name.
        modulus, lipschitz: its constants, as in `Growth`.
        continuous: true only if it is continuous on all of K, with the edges.
    """

    reasons: dict[str, str]
    modulus: sympy.Expr
    lipschitz: sympy.Expr
    continuous: bool


def apply_rules(problem: Problem, tally: Tally) -> None:
    """Add to the tally what the rules prove. Raises `Undecided` if f is not of their form."""
    # The rules go component by component, and so are for the orthant.
    if type(problem.cone) is not Orthant:
        return
    try:
        graphs = graphs_of(problem)
    except NoExactForm:
        # A part of f is a callable, which has no form to read.
        return
    rules = _Rules(problem, graphs)
    components = [rules.component(f) for f in graphs.bifunction]
    for name, reason in components[0].reasons.items():
        if not all(name in component.reasons for component in components):
            continue
        if any(component.reasons[name] != reason for component in components):
            reason = "for each component"
        tally.record(name, Finding(Status.PROVED, reason))
    # Constants that serve for all components are those of the worst.
    tally.record_modulus(min(component.modulus for component in components))
    tally.record_lipschitz(max(component.lipschitz for component in components))
    if tally.holds("pseudomonotone"):
        finding = rules.dual_solution_at_zero()
        if finding is None:
            finding = rules.dual_solution_by_theorem(tally, components)
        if finding is not None:
            tally.record("dual", finding)


class _Rules:
    """The rules for one problem.

    Attributes:
        graphs: the problem as formulas in whole vectors.
        space: the problem's space.
        K: what is known of the set.
        entries: the symbols in which K and all components are read.
    """

    def __init__(self, problem: Problem, graphs: Graphs) -> None:
        self.graphs = graphs
        self.space = problem.space
        self.K = Constraints(graphs, problem.space)
        self.entries = self.K.entries

    def component(self, f: Node) -> _Component:
        """What is proved of one component. Raises `Undecided` if it is not of the rules' form."""
        rest = _without_duality_maps(f, self.graphs.scope)
        has_duality_maps = rest is not f
        form = self._form_of(rest)
        hull = self.K.convex_hull()
        if form is None or not all(hull.holds_inside(need) for need in dict.fromkeys(form.needs)):
            raise Undecided("f is not of a form that the rules know, or may have no value")
        continuous = not _may_jump([rest]) and hull.implies_all(form.needs)

        operators = Operators(self.entries, hull, self.space, self.graphs.scope)
        growth_of_grad_h = NOTHING_KNOWN
        with attempt():
            # A gradient says nothing of jumps, so it speaks only for a continuous h.
            if not form.h_may_jump:
                growth_of_grad_h = operators.growth(gradient(self.entries, form.h))
        growth_of_G = NOTHING_KNOWN
        with attempt():
            growth_of_G = operators.growth(form.G)
        if has_duality_maps:
            # The duality map of any space is monotone, but need not be strongly so, nor Lipschitz.
            growth_of_G += Growth(sympy.S.Zero, sympy.oo, (DUALITY_MAP,))

        h_is_constant = not self.entries.variables_in(form.h)
        reasons = {"diagonal": "by the form of f"}
        if growth_of_grad_h.modulus >= 0:
            reasons["convex"] = _why_convex(h_is_constant)
        if growth_of_G.modulus >= 0:
            reasons["monotone"] = _why_monotone(growth_of_G)
            reasons["pseudomonotone"] = "as f is monotone"
        elif not has_duality_maps and h_is_constant and self._is_scaled_monotone(form.G, operators):
            # Unlike monotonicity, this does not survive adding another term, so G must be all of f.
            reasons["pseudomonotone"] = "as F is a positive function times a monotone operator"
        lipschitz = growth_of_G.lipschitz + growth_of_grad_h.lipschitz
        return _Component(reasons, growth_of_G.modulus, lipschitz, continuous)

    def _form_of(self, f: Node) -> _Form | None:
        """G and h, from the terms of f. None unless the terms in x alone are those in y alone, negated."""
        entries = self.entries
        in_both = []
        in_x_alone = []
        without_x = []
        for term in _summands(f):
            if not term.has_x:
                without_x.append(term)
            elif term.has_y:
                in_both.append(term)
            else:
                in_x_alone.append(term)
        needs: list[Formula] = []
        G = sympy.Add(*[self._operator_of(typical_entry(entries, term, needs)) for term in in_both])
        # h(y) is read at y = x, so that it can be compared with the terms in x.
        h = typical_entry(entries, graph.add(without_x), needs, y=entries.x)
        minus_h = typical_entry(entries, graph.add(in_x_alone), needs)
        if not vanishes(h + minus_h):
            return None
        return _Form(G, h, _may_jump(without_x), needs)

    def _operator_of(self, term: sympy.Expr) -> sympy.Expr:
        """The typical entry of G, for a term <G(x), y - x>. Raises `Undecided` for any other term."""
        if term == 0:
            return term
        entries = self.entries
        x = entries.x
        y = entries.y
        # The term must be a number that is free of y, times a plain sum s over all n indices.
        depending_on_y = [symbol for symbol in entries.variables_in(term) if y in entries.sources[symbol]]
        factor, s = term.as_independent(*depending_on_y, as_Add=False)
        total = entries.totals.get(s)
        if total is not None and total.size == self.space.n and total.p == 1:
            # If the summand is G (y - x), then it is G at y = x + 1.
            G = substitute(total.summand, {y: x + 1})
            if y not in entries.sources_of(G):
                pairing = G * (y - x)
                if total.summand == pairing or vanishes(total.summand - pairing):
                    return factor * G
        raise Undecided("a term in x and y is no pairing with y - x")

    def _is_scaled_monotone(self, G: sympy.Expr, operators: Operators) -> bool:
        """True only if G = g M, with a number g(x) > 0 on K and a monotone operator M.

        Such a G is pseudomonotone: <G(x), y - x> >= 0 gives <M(y), y - x> >= <M(x), y - x> >= 0, and so
        <G(y), y - x> >= 0. The factors of G that are numbers of one sign on K go into g, one after another.
        """
        entries = self.entries
        # The sign of g matters only on K itself, so the constraints that are not convex may help.
        hull = self.K.tightest_hull()
        if G.is_Add:
            G = sympy.factor_terms(G)
        factors = list(sympy.Mul.make_args(G))
        numbers = [
            factor for factor in factors if entries.variables_in(factor) and not factor.has(*entries.indexed)
        ]
        # A bare power of a norm comes last, since it may belong to a duality map.
        numbers.sort(key=lambda number: number.as_base_exp()[0].is_Symbol)
        for number in numbers:
            if hull.implies(Sign(number, ">")):
                sign = sympy.S.One
            elif hull.implies(Sign(-number, ">")):
                sign = sympy.S.NegativeOne
            else:
                continue
            factors[factors.index(number)] = sign
            with attempt():
                if operators.growth(sympy.Mul(*factors)).modulus >= 0:
                    return True
        return False

    def dual_solution_at_zero(self) -> Finding | None:
        """For a pseudomonotone f: if 0 is in T(0) and f(0, .) = 0, then each f(y, 0) is in -C."""
        zero = sympy.S.Zero
        with attempt():
            if not self.K.is_feasible(zero):
                return None
            if all(typical_entry(self.entries, f, [], x=zero) == 0 for f in self.graphs.bifunction):
                origin = (zero,) * self.space.n
                return Finding(Status.PROVED, "as f is pseudomonotone and f(x, .) = 0", {"x": origin})
        return None

    def dual_solution_by_theorem(self, tally: Tally, components: list[_Component]) -> Finding | None:
        """For a pseudomonotone f, existence by the theorem of Knaster, Kuratowski and Mazurkiewicz.

        f must be scalar, continuous and convex in y, and T(x) = K must be closed, convex and not empty.
        Then there is a dual solution if K is bounded or f is strongly monotone. `dual.by_theorem` says why.
        """
        if len(components) > 1 or not components[0].continuous or not tally.holds("convex"):
            return None
        if not self.K.is_fixed or not self.K.is_convex or not self.K.has_feasible_point():
            return None
        if tally.holds("strongly monotone"):
            return Finding(Status.PROVED, "as f is strongly monotone and convex in y")
        if self.K.is_bounded():
            return Finding(Status.PROVED, "as K is compact, and f is pseudomonotone and convex in y")
        return None


def _why_convex(h_is_constant: bool) -> str:
    if h_is_constant:
        return "as f is affine in y"
    return "by the rules of composition"


def _why_monotone(growth: Growth) -> str:
    if not growth.rules:
        # No rule was needed, so G is constant.
        return "as f(x, y) + f(y, x) = 0"
    return "by the rules for " + " and ".join(dict.fromkeys(growth.rules))


def _summands(node: Node, factor: Node = graph.ONE) -> Iterator[Node]:
    """The terms of factor * node, with signs and constant factors multiplied into the sums."""
    if node.op == "add":
        for part in node.args:
            yield from _summands(part, factor)
    elif node.op == "neg":
        yield from _summands(node.args[0], -factor)
    elif node.op == "mul" and node.args[0].value is not None:
        yield from _summands(node.args[1], factor * node.args[0])
    else:
        yield factor * node


def _may_jump(formulas: list[Node]) -> bool:
    """Whether one of the formulas may be discontinuous in x or y. Each atom says so for itself."""
    # A constant is continuous whatever it is made of, so the walk does not enter one.
    nodes = graph.ordered(formulas, lambda node: node.value is None)
    return any(ATOMS[node.op].may_jump(node) for node in nodes if node.args)


def _without_duality_maps(f: Node, scope: Scope) -> Node:
    """f = <F(x), y - x> without the positive multiples of J(x) in F; f itself if there are none.

    This is for a space with a norm of its own, whose J may have no typical entry, but is monotone like any.
    """
    # The graph of the pairing is sum((y - x) * (metric F)), where the metric is weights or a matrix.
    if not scope.duals or f.op != "sum" or f.args[0].op != "mul":
        return f
    step, F = f.args[0].args
    x = scope.look_up("x")
    if not _is_difference(step, scope.look_up("y"), x):
        return f
    if not scope.metric.is_literal(1):
        if F.op not in ("mul", "matmul") or F.args[0] is not scope.metric:
            return f
        F = F.args[1]
    if F.op == "add":
        terms = F.args
    else:
        terms = (F,)
    kept = [term for term in terms if not _is_multiple_of_duality_map(term, x, scope)]
    if len(kept) == len(terms):
        return f
    return graph.pair(step, graph.spread(graph.add(kept), x.size), scope.metric)


def _is_difference(node: Node, y: Node, x: Node) -> bool:
    """Whether the node is y - x, which a graph holds as y + (-x)."""
    if node.op != "add" or len(node.args) != 2:
        return False
    first, second = node.args
    return first is y and second.op == "neg" and second.args[0] is x


def _is_multiple_of_duality_map(term: Node, x: Node, scope: Scope) -> bool:
    """Whether the term is J(x), or positive numbers times that."""
    if term.op == "mul":
        factor, rest = term.args
        if factor.op == "number" and not factor.shape:
            return bool(factor.value > 0) and _is_multiple_of_duality_map(rest, x, scope)
    return scope.duals.get(term) is x
