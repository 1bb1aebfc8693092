"""The steps of an audit, cheapest first. They run in a child process, under a deadline.

1. The rules for every n prove what follows from the form of f (`rules.py`).
2. Samples in floating point refute what they can of the rest (`samples.py`).
3. f is written out entry by entry, for exact witnesses and for proofs (`symbolic.py`).
4. A dual solution is looked for, or shown not to exist (`dual.py`).
5. If the rules gave no Lipschitz constant, the Jacobian is bounded (`constants.py`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np
import sympy

from vqep.model.bifunctions.base import Bifunction, BifunctionSum, Stack
from vqep.model.bifunctions.operators import AffineOperator, Operator
from vqep.model.exact.problems import statement_of
from vqep.model.exact.statement import Statement
from vqep.model.problem import Problem
from vqep.verification.audits import constants, dual
from vqep.verification.audits.bounds import rounded_down
from vqep.verification.audits.growth import Growth
from vqep.verification.audits.hypotheses import HYPOTHESES
from vqep.verification.audits.report import IN_FLOATING_POINT, Finding, Status, Tally
from vqep.verification.audits.rules import apply_rules
from vqep.verification.audits.samples import Points, Samples
from vqep.verification.audits.spectra import distortion
from vqep.verification.audits.symbolic import Symbolic
from vqep.verification.proofs.agreement import check_agreement
from vqep.verification.proofs.claims import claim_of, order_of
from vqep.verification.proofs.deadline import attempt, remaining, within

# The share of the time that the rules may take. They prove the most, but sampling must get its turn.
_SHARE_FOR_RULES = 0.7
# Each exact test gets this share of the time that is left, so that a hard one does not starve the others.
_SHARE_FOR_EXACT_TEST = 0.2
# Writing f out takes seconds beyond this many variables, so it is left for what the rules do not settle.
_LARGEST_WRITTEN_OUT = 300
# So many samples that break a hypothesis are rounded in search of an exact witness. Each costs exact work.
_MOST_BREACHES = 5
# An exact check can tell a slight breach from rounding. So if there is no clear breach, it gets a few whose
# relative size is only some hundreds of roundings.
_SLIGHT_MARGIN = 1e-13
_MOST_SLIGHT_BREACHES = 3

_Value = TypeVar("_Value")
# An exact test of one hypothesis. It returns None if it settles nothing.
_Test = Callable[[], Finding | None]


def examine(problem: Problem, count: int, seed: int) -> Iterator[Tally]:
    """Audit the problem with `count` seeded samples, and yield the tally after each step."""
    tally = Tally()
    _prove_from_form(problem, tally)
    yield tally
    examination = _Examination(problem, Samples(problem, count, seed), tally)
    examination.refute_by_samples()
    yield tally
    if problem.n <= _LARGEST_WRITTEN_OUT or not tally.holds("pseudomonotone"):
        yield from examination.exact_steps()


def _prove_from_form(problem: Problem, tally: Tally) -> None:
    """Record what the rules prove, and what holds by the way in which the problem was built."""
    with attempt():
        within(remaining() * _SHARE_FOR_RULES, partial(apply_rules, problem, tally))
    if problem.moving is None:
        tally.record("reflexive", Finding(Status.PROVED, "as T(x) = K"))
    # A subclass may compute other values, so it does not count.
    if type(problem.bifunction) in (Operator, AffineOperator):
        by_definition = Finding(Status.PROVED, "as f(x, y) = <F(x), y - x>")
        tally.record("diagonal", by_definition)
        tally.record("convex", by_definition)
    tally.prove_weaker()


def _has_operator(f: Bifunction) -> bool:
    """Whether a part of f is an `Operator`. The only one with an exact form is the space's duality map."""
    if isinstance(f, Stack | BifunctionSum):
        return any(_has_operator(part) for part in f.parts)
    return isinstance(f, Operator)


def _within_share(work: Callable[[], _Value]) -> _Value:
    """What an exact test returns. Raises `Undecided` if it overruns its share of the time."""
    return within(remaining() * _SHARE_FOR_EXACT_TEST, work)


class _Examination:
    """The steps that use samples, and what they share.

    Attributes:
        problem: the problem under audit.
        samples: points of K, with the values of f there.
        tally: the findings, which each step improves.
        order: the problem's cone in exact form.
        breaches: for each hypothesis that the rules left open, the first samples that break it.
    """

    def __init__(self, problem: Problem, samples: Samples, tally: Tally) -> None:
        self.problem = problem
        self.samples = samples
        self.tally = tally
        self.order = order_of(problem.cone)
        self.breaches: dict[str, list[Points]] = {"reflexive": []}
        for name in HYPOTHESES:
            if not tally.holds(name):
                self.breaches[name] = samples.breaking(name, self.order)[:_MOST_BREACHES]
        if problem.moving:
            self.breaches["reflexive"] = list(islice(samples.outside_own_set(), _MOST_BREACHES))

    def refute_by_samples(self) -> None:
        """Record for each open hypothesis its first breach, or else how many samples show none."""
        for name in self.tally.named(Status.NOT_REFUTED):
            breaches = self.breaches.get(name)
            if breaches:
                witness = {label: tuple(point.tolist()) for label, point in breaches[0].items()}
                self.tally.record(name, Finding(Status.REFUTED, IN_FLOATING_POINT, witness))
            else:
                self.tally.record(name, self.samples.unrefuted)

    def exact_steps(self) -> Iterator[Tally]:
        """Improve the findings in exact arithmetic, and look for a dual solution.

        Yields the tally after each step. Where f is a callable, only the samples speak of dual solutions.
        """
        statement = None
        exact = None
        if self._is_worth_writing_out():
            statement = statement_of(self.problem)
            exact = self._written_out(statement)
        # The hypotheses about T(x) need the whole problem in exact form, and the others only f and K.
        exact_with_moving_set = None
        if statement is not None:
            exact_with_moving_set = exact

        if exact is not None:
            names = list(HYPOTHESES)
            if exact_with_moving_set is not None and self.problem.moving:
                names.append("reflexive")
            yield from self._test_open_hypotheses(exact, names)
        if not self.tally.holds("dual"):
            yield from self._examine_dual(exact_with_moving_set)
        if exact is not None and self.tally.lipschitz is None:
            with attempt():
                euclidean = Growth(lipschitz=_within_share(partial(constants.lipschitz_constant, exact)))
                self.tally.record_lipschitz(self._in_norm_of_space(euclidean).lipschitz)
                yield self.tally

    def _is_worth_writing_out(self) -> bool:
        """False if the rules have proved f pseudomonotone, and it may hold a nonlinear duality map."""
        if self.problem.space.is_hilbert:
            return True
        # z3 spends seconds on such a map, so the rules' word on one is final.
        return not (self.tally.holds("pseudomonotone") and _has_operator(self.problem.bifunction))

    def _written_out(self, statement: Statement | None) -> Symbolic | None:
        """The problem in exact symbols, given its statement if it has one. None if f or K has none either."""
        problem = self.problem
        if statement is None:
            # A moving set that is a callable does not hide f and K.
            statement = statement_of(Problem(problem.bifunction, problem.domain, space=problem.space))
        if statement is None:
            return None
        exact = None
        with attempt():
            claim = claim_of(problem, statement)
            middle = np.mean([points["y"] for points in self.samples.triples], axis=0)
            exact = Symbolic(claim, middle)
        if exact is not None:
            # This raises if the symbols do not give the values that the problem itself computes.
            check_agreement(problem, statement)
        return exact

    def _record_first(self, name: str, tests: list[_Test]) -> None:
        """Run the tests in turn, and record the finding of the first that settles the hypothesis."""
        for test in tests:
            with attempt():
                finding = _within_share(test)
                if finding is not None:
                    self.tally.record(name, finding)
                    return

    def _test_open_hypotheses(self, exact: Symbolic, names: list[str]) -> Iterator[Tally]:
        """Test in turn each hypothesis that is not proved by then, and yield the tally after each."""
        for name in names:
            if not self.tally.holds(name):
                self._test_exactly(exact, name)
                self.tally.prove_weaker()
                yield self.tally

    def _test_exactly(self, exact: Symbolic, name: str) -> None:
        """Try for an exact witness near the samples, then for a proof from the form of f, and then z3."""
        candidates = self.breaches[name]
        if not candidates and name in HYPOTHESES:
            candidates = self.samples.breaking(name, self.order, _SLIGHT_MARGIN)[:_MOST_SLIGHT_BREACHES]
        if name == "strongly monotone":
            prove = partial(self._prove_strong_monotonicity, exact)
        else:
            prove = partial(exact.prove_from_form, name)
        self._record_first(
            name, [partial(exact.refute, name, candidates), prove, partial(exact.decide, name)]
        )

        # A witness in floating point that no exact one has replaced may be rounding alone.
        if self.tally.findings[name].reason == IN_FLOATING_POINT:
            with attempt():
                if _within_share(partial(exact.is_rounding_alone, name, self.breaches[name][0])):
                    self.tally.record(name, self.samples.unrefuted)

    def _prove_strong_monotonicity(self, exact: Symbolic) -> Finding | None:
        """The finding that f is strongly monotone, if a positive modulus is proved."""
        euclidean = Growth(constants.monotonicity_modulus(exact), sympy.oo)
        modulus = self._in_norm_of_space(euclidean).modulus
        # `Audit.modulus` speaks of each component, and those are the facets only of the orthant.
        if self.order.is_orthant:
            self.tally.record_modulus(modulus)
        if modulus > 0:
            return Finding(Status.PROVED, f"with the modulus {float(rounded_down(modulus)):g}")
        return None

    def _in_norm_of_space(self, euclidean: Growth) -> Growth:
        return euclidean.renormed(distortion(self.problem.space, weighted=False))

    def _examine_dual(self, exact: Symbolic | None) -> Iterator[Tally]:
        """Look for sampled y that leave no dual solution, and then for an exact argument either way."""
        proved = self.tally.named(Status.PROVED)
        conflict = None
        if self._lies_above_tangents():
            conflict = self.samples.excluding_dual_solutions()
        if conflict:
            points = [tuple(y.tolist()) for y in conflict]
            self.tally.record("dual", dual.emptiness(points, IN_FLOATING_POINT))
            yield self.tally
        if exact is None:
            return
        tests: list[_Test] = []
        # After a conflict no proof of existence is to be expected, but the cuts may make the conflict exact.
        if not conflict:
            tests.append(partial(dual.by_solution, exact, self.samples))
            tests.append(partial(dual.by_theorem, exact, self.samples, proved))
            tests.append(partial(dual.by_primal, exact, self.samples, proved))
        tests.append(partial(dual.by_cuts, exact, self.samples))
        self._record_first("dual", tests)
        yield self.tally

    def _lies_above_tangents(self) -> bool:
        """Whether f(y, x) - <F(y), x - y> may be taken to be in C: f is convex in y, and f(x, x) = 0."""
        f = self.problem.bifunction
        # The bifunction's own flag speaks of each component, which is C-convexity only under the orthant.
        convex = self.tally.holds("convex") or f.linear or (f.convex and self.order.is_orthant)
        return convex and self.tally.findings["diagonal"].status != Status.REFUTED
