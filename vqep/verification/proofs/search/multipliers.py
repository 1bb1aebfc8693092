"""The search for exact weights and multipliers at an exact point x.

The checker accepts x if it minimises a convex Lagrangian

    L(y) = c . f(x, y) + sum over the active constraints of lambda_j g_j(x, y),

with a weight c in C+, and lambda_j >= 0 for an inequality. So 0 must be a subgradient of L at x. At a kink of
a maximum or minimum, the subgradient mixes the slopes of the branches in *shares* s_i; at the zero of a norm,
the shares are an element of the dual unit ball. The checker's `optimality` states all of these conditions.
Here they are stated with c, lambda and s as unknowns, and solved by elimination or by z3.

C+ is the dual of the ordering cone C: the c with c . v >= 0 for all v in C. An *ansatz* is the evidence with
symbols in place of the numbers that are still to be found.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count

import sympy

from vqep.model.concepts import Concept
from vqep.verification.proofs.checker.claim import Claim
from vqep.verification.proofs.checker.lagrangian import Multipliers, optimality
from vqep.verification.proofs.checker.logic import AllOf, Formula, Sign, Undecided, symbols_in
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.checker.subgradients import Kink
from vqep.verification.proofs.checker.substitution import Values, substitute, substituted
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.search.elimination import solve_linear
from vqep.verification.proofs.search.questions import find_model

# Whether a quantity is to count as negative (-1), zero (0) or positive (1) at the point.
SignRule = Callable[[sympy.Expr], int]

NOT_STATIONARY = "no weights and multipliers make the point stationary"


class Ansatz:
    """The optimality conditions, with unknown multipliers for the active constraints and unknown shares.

    Args:
        claim: the problem and the point.
        sign: it decides which constraints and which branches of a kink are active.
        weights: the weight c. If it is not given, its entries are unknown too.

    Attributes:
        unknowns: the symbols for the weights, the multipliers and the shares, in this order.
        shares: for each kink, a share for each branch: an unknown, 0 or 1.
        multipliers: the evidence for the checker, with the unknowns in it.
        conditions: what the unknowns must satisfy. Some conditions hold no unknown.
    """

    def __init__(self, claim: Claim, sign: SignRule, weights: Vector | None = None) -> None:
        self._sign = sign
        self._share_numbers = count(1)
        self.unknowns: list[sympy.Symbol] = []
        self.shares: dict[Kink, Vector] = {}

        conditions: list[Formula] = []
        if weights is None:
            weights = tuple(self._new_unknown("c", i + 1) for i in range(len(claim.bifunction)))
            conditions.append(_normalisation(claim, weights))

        # A constraint of T(x) is active, and gets a multiplier, if it is 0 at y = x, which `at_x` puts in.
        constraints, _ = claim.feasible
        constraint_multipliers = {}
        for j, constraint in enumerate(constraints):
            if sign(substitute(constraint.expression, claim.at_x)) == 0:
                constraint_multipliers[j] = self._new_unknown(r"\lambda", j + 1)

        # The shares are still empty. They are filled in as the chain rule meets each kink.
        self.multipliers = Multipliers(weights, constraint_multipliers, self.shares)
        conditions += optimality(claim, self.multipliers, self._shares_at)
        # A condition that occurs twice is kept once.
        self.conditions = list(dict.fromkeys(conditions))

    def _new_unknown(self, letter: str, index: int) -> sympy.Symbol:
        # No parameter can have a name with braces.
        unknown = sympy.Symbol(f"{letter}_{{{index}}}", real=True)
        self.unknowns.append(unknown)
        return unknown

    def _shares_at(self, kink: Kink, values: Vector) -> Vector | None:
        """The shares at a kink whose branches have these values. None for a norm that is not at its zero."""
        kind, branches = kink
        if kind == "norm":
            if any(self._sign(value) != 0 for value in values):
                return None
            if kink not in self.shares:
                self.shares[kink] = tuple(self._new_share() for _ in branches)
        else:
            is_active = active_branches(kind, values, self._sign)
            if kink not in self.shares:
                self.shares[kink] = self._shares_of_branches(is_active)
        return self.shares[kink]

    def _shares_of_branches(self, is_active: list[bool]) -> Vector:
        """An unknown share for each active branch of a maximum or minimum, or 1 if only one is active."""
        is_tie = is_active.count(True) != 1
        shares = []
        for active in is_active:
            if not active:
                shares.append(sympy.S.Zero)
            elif is_tie:
                shares.append(self._new_share())
            else:
                shares.append(sympy.S.One)
        return tuple(shares)

    def _new_share(self) -> sympy.Symbol:
        return self._new_unknown("s", next(self._share_numbers))


def _normalisation(claim: Claim, weights: Vector) -> Sign:
    """A linear equation that fixes the scale of the weights, which every ray of C+ meets once."""
    margins = claim.order.margins(weights, dual=True)
    if claim.order.facets:
        # Under a polyhedral cone the margins are the products of c with the generators of C.
        return Sign(sympy.Add(*margins) - 1, "==")
    # Under the Lorentz and semidefinite cones only the first is linear: the first entry, or the trace.
    return Sign(margins[0] - 1, "==")


def active_branches(kind: str, values: Vector, sign: SignRule) -> list[bool]:
    """For each of the values, whether it attains their "max" or their "min", as `kind` says."""
    if kind == "max":
        sign_of_better = 1
    else:
        sign_of_better = -1
    best = values[0]
    for value in values[1:]:
        if sign(value - best) == sign_of_better:
            best = value
    return [sign(value - best) == 0 for value in values]


def _sign_for_all_parameters(claim: Claim, value: sympy.Expr) -> int:
    """0 if the value vanishes for all admissible parameters, -1 if it is never positive, and else 1."""
    for relation, sign in (("==", 0), ("<=", -1)):
        if claim.admissible.implies(Sign(value, relation)):
            return sign
    # A value whose sign varies or is not known counts as positive. A wrong guess only fails the check.
    return 1


def proposals(claim: Claim, sample: Values, weights: Vector | None) -> Iterator[Multipliers]:
    """Multipliers that may meet the optimality conditions, the cheapest to find first.

    Args:
        claim: the problem and the point.
        sample: admissible values of the free parameters. z3 looks for multipliers at these values only.
        weights: the weight c, or None if it is to be found too.
    """
    ansatz = Ansatz(claim, partial(_sign_for_all_parameters, claim), weights)
    unknowns = set(ansatz.unknowns)
    on_unknowns = []
    on_point = []
    for condition in ansatz.conditions:
        if symbols_in(condition) & unknowns:
            on_unknowns.append(condition)
        else:
            on_point.append(substituted(condition, sample))
    # No multipliers can mend a condition that holds none of them, such as that x is in T(x).
    if not claim.admissible.implies(AllOf(tuple(on_point))):
        return

    equations = [c.expression for c in on_unknowns if isinstance(c, Sign) and c.relation == "=="]
    basic_solution = solve_linear(equations, ansatz.unknowns)
    if basic_solution is not None:
        undetermined = unknowns - set(basic_solution)
        yield ansatz.multipliers.at(basic_solution).at(dict.fromkeys(undetermined, sympy.S.Zero))
        if not undetermined:
            return

    # The equations are not linear, or their solution is not unique, so the inequalities have to choose.
    values = _values_from_z3(ansatz, on_unknowns, sample)
    if values is not None:
        yield ansatz.multipliers.at(values)
        yield from _solved_again(ansatz, equations, values)


def _values_from_z3(ansatz: Ansatz, conditions: Sequence[Formula], sample: Values) -> Values | None:
    """Values of all unknowns that meet the conditions at the sample of the parameters, or None."""
    zero_slopes = {}
    for (kind, _), shares in ansatz.shares.items():
        if kind == "norm":
            zero_slopes.update(dict.fromkeys(shares, sympy.S.Zero))

    trials = [sample]
    if zero_slopes:
        # The slope 0 at the zero of a norm often serves, and it spares z3 the dual ball.
        trials.insert(0, {**sample, **zero_slopes})
    for known in trials:
        model = find_model([substituted(condition, known) for condition in conditions])
        if model is not None:
            return {unknown: model.get(unknown, sympy.S.Zero) for unknown in ansatz.unknowns}
    return None


def _solved_again(ansatz: Ansatz, equations: Sequence[sympy.Expr], values: Values) -> Iterator[Multipliers]:
    """z3's values with some of them solved for again, in symbols. Those that are 0 stay 0.

    z3's numbers hold for one sample of the parameters, and only approximately for transcendental data. The
    formulas that elimination gives may hold for all parameters, and exactly.
    """
    shares = {share for row in ansatz.shares.values() for share in row}
    weights_and_multipliers = set(ansatz.unknowns) - shares
    # With the weights and multipliers known the equations are linear in the shares, and the other way round.
    for kept in (set(), shares, weights_and_multipliers):
        known = {unknown: value for unknown, value in values.items() if value == 0 or unknown in kept}
        # Elimination solves for the earlier unknowns, so in reverse order the weights are the last to change.
        sought = [unknown for unknown in reversed(ansatz.unknowns) if unknown not in known]
        with attempt():
            solution = solve_linear([substitute(equation, known) for equation in equations], sought)
            if solution:
                improved = dict(values)
                for unknown, formula in solution.items():
                    improved[unknown] = sympy.factor(substitute(formula, values))
                yield ansatz.multipliers.at(improved)


def find_multipliers(claim: Claim, sample: Values, weights: Vector | None = None) -> Multipliers:
    """Multipliers that meet the optimality conditions exactly, for all admissible parameters.

    Raises `Undecided` if none of the `proposals` does. Convexity is left to the checker.
    """
    for multipliers in proposals(claim, sample, weights):
        with attempt():
            conditions = dict.fromkeys(optimality(claim, multipliers))
            if all(claim.admissible.implies(condition) for condition in conditions):
                return multipliers
    raise Undecided(NOT_STATIONARY)


def evidence_for(claim: Claim, sample: Values) -> Iterator[list[Multipliers]]:
    """Lists of multipliers, any of which proves the claim if its Lagrangians are convex."""
    extreme_weights = claim.order.facets
    # f is in C only if c . f >= 0 for every extreme ray c of C+. For a scalar f there is just one such ray.
    if Concept(claim.concept).is_strong or len(extreme_weights) == 1:
        if not extreme_weights:
            raise Undecided("C+ has infinitely many extreme rays, so multipliers cannot cover them")
        yield [find_multipliers(claim, sample, weights) for weights in extreme_weights]
        return

    # An extreme weight may serve for every value of free parameters, or avoid a component that is not convex.
    # It lies on the boundary of C+, so it proves only the weak concepts.
    other_weights: tuple[Vector, ...] = ()
    if claim.concept in ("weak", "weak-dual"):
        other_weights = extreme_weights
    if sample and other_weights:
        with attempt():
            yield [find_multipliers(claim, sample)]
    else:
        # With fixed parameters this search covers the extreme weights too, so its failure is final.
        yield [find_multipliers(claim, sample)]
    for weights in other_weights:
        with attempt():
            yield [find_multipliers(claim, sample, weights)]
