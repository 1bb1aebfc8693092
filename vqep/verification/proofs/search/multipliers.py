"""The search for exact weights and multipliers at an exact point."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from itertools import count

import sympy
from sympy.polys.matrices import DomainMatrix

from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.lagrangian import Multipliers, optimality
from vqep.verification.proofs.checker.logic import AllOf, Formula, Sign, Undecided, symbols_in
from vqep.verification.proofs.checker.orders import Vector, dot
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.subgradients import Kink
from vqep.verification.proofs.checker.substitution import Values, substitute, substituted
from vqep.verification.proofs.deadline import attempt, remaining


class Ansatz:
    """The optimality conditions with unknown multipliers for the active constraints, and unknown shares.

    `sign` tells whether a quantity is to count as negative, zero or positive at the point. Without given
    `weights`, they are unknown too.
    """

    def __init__(
        self, claim: Claim, sign: Callable[[sympy.Expr], int], weights: Vector | None = None
    ) -> None:
        self.sign, self.shares, self._labels = sign, dict[Kink, Vector](), count(1)
        self.unknowns: list[sympy.Symbol] = []
        scale: list[Formula] = []
        if weights is None:
            weights = tuple(self._unknown("c", i) for i in range(1, len(claim.bifunction) + 1))
            margins = claim.order.margins(weights, dual=True)
            scale = [Sign((sympy.Add(*margins) if claim.order.facets else margins[0]) - 1, "==")]
        active = [
            j for j, c in enumerate(claim.feasible[0]) if not sign(substitute(c.expression, claim.at_x))
        ]
        factors = {j: self._unknown(r"\lambda", j + 1) for j in active}
        self.multipliers = Multipliers(weights, factors, self.shares)
        self.conditions = list(dict.fromkeys([*scale, *optimality(claim, self.multipliers, self._choose)]))

    def _unknown(self, letter: str, index: int) -> sympy.Symbol:
        # No parameter can have a name with braces.
        self.unknowns.append(sympy.Symbol(f"{letter}_{{{index}}}", real=True))
        return self.unknowns[-1]

    def _choose(self, kink: Kink, values: Vector) -> Vector | None:
        if kink[0] == "norm":
            if any(map(self.sign, values)):
                return None
            taking = [True] * len(kink[1])
        else:
            taking = leading(kink[0], values, self.sign)
        if kink not in self.shares:
            alone = kink[0] != "norm" and sum(taking) == 1
            self.shares[kink] = tuple(
                self._unknown("s", next(self._labels)) if takes and not alone else sympy.Integer(takes)
                for takes in taking
            )
        return self.shares[kink]


def leading(kind: str, values: Vector, sign: Callable[[sympy.Expr], int]) -> list[bool]:
    """Which of the values attain their "max" or "min"."""
    best = values[0]
    for value in values[1:]:
        best = value if sign(value - best) == (1 if kind == "max" else -1) else best
    return [not sign(value - best) for value in values]


def solve_linear(equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol]) -> Values | None:
    """Some unknowns in terms of the others, by elimination. None if the equations are not linear.

    Equations that contradict the others are passed over, so the answer is only a proposal.
    """
    shapes, size = Shapes(unknowns), len(unknowns)
    forms = [shapes.quadratic(equation) for equation in equations]
    if any(form is None or any(monomial[1:] for monomial in form) for form in forms):
        return None
    rows = [[form.get(key, 0) for key in [*zip(range(size)), ()]] for form in forms if form and any(form)]
    if not rows:
        return {}
    # Irrational numbers are treated as symbols, which is far quicker than working in their field.
    table = sympy.Matrix(rows)
    atoms = table.atoms(sympy.Pow, sympy.CRootOf, sympy.Function)
    names = {atom: sympy.Dummy() for atom in atoms if not atom.free_symbols}
    matrix = DomainMatrix.from_Matrix(table.xreplace(names)).to_field()
    independent = list(matrix[:, :size].transpose().rref()[1])
    reduced, pivots = matrix.extract(independent, range(size + 1)).rref()
    solved = reduced.to_Matrix().xreplace({name: atom for atom, name in names.items()}).tolist()
    return {unknowns[j]: -dot(row[j + 1 :], [*unknowns[j + 1 :], 1]) for j, row in zip(pivots, solved)}


def proposals(claim: Claim, sample: Values, weights: Vector | None) -> Iterator[Multipliers]:
    """Multipliers that may do. z3 finds some for the `sample` of the free parameters, and their equations
    are solved again in symbols, which carries them to other parameters and to transcendental data."""

    def sign(value: sympy.Expr) -> int:
        cases = (("==", 0), ("<=", -1), (">=", 1))
        found = next((s for relation, s in cases if claim.admissible.implies(Sign(value, relation))), None)
        return 1 if found is None else found

    ansatz = Ansatz(claim, sign, weights)
    unknowns = set(ansatz.unknowns)
    open_ = [c for c in ansatz.conditions if symbols_in(c) & unknowns]
    settled = AllOf(tuple(substituted(c, sample) for c in ansatz.conditions if c not in open_))
    equations = [c.expression for c in open_ if isinstance(c, Sign) and c.relation == "=="]
    if not claim.admissible.implies(settled):
        return
    if (basic := solve_linear(equations, ansatz.unknowns)) is not None:
        zeros = dict.fromkeys(unknowns - set(basic), sympy.S.Zero)
        yield ansatz.multipliers.at(basic).at(zeros)
        if not zeros:
            return
    # The slope 0 at the zero of a norm often serves, and it spares z3 the dual ball.
    flat = {s: sympy.S.Zero for (kind, _), row in ansatz.shares.items() if kind == "norm" for s in row}
    for given in [{**sample, **flat}] * bool(flat) + [sample]:
        if (model := satisfy([substituted(c, given) for c in open_], min(3.0, remaining() / 4))) is not None:
            break
    else:
        return
    values = {u: model.get(u, sympy.S.Zero) for u in ansatz.unknowns}
    yield ansatz.multipliers.at(values)
    # With the weights and multipliers known the equations are linear in the shares, and the other way round.
    shares = {s for row in ansatz.shares.values() for s in row}
    for known in (set(), shares, unknowns - shares):
        given = {u: value for u, value in values.items() if value == 0 or u in known}
        rest = [u for u in reversed(ansatz.unknowns) if u not in given]
        with attempt():
            if solved := solve_linear([substitute(e, given) for e in equations], rest):
                solved = {u: sympy.factor(substitute(value, values)) for u, value in solved.items()}
                yield ansatz.multipliers.at({**values, **solved})


def find_multipliers(claim: Claim, sample: Values, weights: Vector | None = None) -> Multipliers:
    """Multipliers that meet the optimality conditions exactly, for all admissible parameters."""
    for multipliers in proposals(claim, sample, weights):
        with attempt():
            if all(map(claim.admissible.implies, dict.fromkeys(optimality(claim, multipliers)))):
                return multipliers
    raise Undecided("no weights and multipliers make the point stationary")


def evidence_for(claim: Claim, sample: Values) -> Iterator[list[Multipliers]]:
    """Sets of multipliers, any of which proves the claim if its Lagrangians are convex."""
    facets = claim.order.facets
    if claim.concept in ("strong", "dual") or len(facets) == 1:
        if not facets:
            raise Undecided("C+ has infinitely many extreme rays, so multipliers cannot cover them")
        yield [find_multipliers(claim, sample, facet) for facet in facets]
        return
    # Other weights may serve for every value of free parameters, or avoid a component that is not convex.
    others = facets if claim.concept in ("weak", "weak-dual") else ()
    with attempt() if sample and others else nullcontext():
        yield [find_multipliers(claim, sample)]
    for weights in others:
        with attempt():
            yield [find_multipliers(claim, sample, weights)]
