"""What `prove` returns: a `Proof`, which is made from an `Argument` that the checker has accepted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, TypeVar

import sympy

from spaces.numerics.errors import InputError
from vqep.expressions.atoms.inert import ordinary, rebuilt
from vqep.model.concepts import Concept
from vqep.model.exact.statement import Statement
from vqep.verification.proofs.checker.claim import Claim, Grounds
from vqep.verification.proofs.checker.logic import brief
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.report.narration import narrate
from vqep.verification.proofs.report.rendering import Step, Text, as_html, as_latex, as_text, sentence
from vqep.verification.proofs.report.script import script_for


class Verdict(StrEnum):
    """The outcome of a proof. "enclosed" says that a true solution lies in the proof's box."""

    PROVED = "proved"
    REFUTED = "refuted"
    ENCLOSED = "enclosed"
    UNKNOWN = "unknown"


# The verdict that each kind of argument establishes.
_VERDICTS = {
    "multipliers": Verdict.PROVED,
    "decision": Verdict.PROVED,
    "enclosure": Verdict.ENCLOSED,
    "violation": Verdict.REFUTED,
    "witness": Verdict.REFUTED,
    "mixture": Verdict.REFUTED,
    "tangent": Verdict.REFUTED,
}
_ADVICE_ON_DECIMALS = (
    "\nDecimals are read exactly. For a numerical solution, pass the Result itself, or use --solve."
)
# A number with this many decimal places was probably printed by a solver, and is not meant to be exact.
_FEWEST_SOLVER_DECIMALS = 4
_MOST_SOLVER_DECIMALS = 20

_Evidence = TypeVar("_Evidence")


@dataclass(frozen=True)
class Argument:
    """Evidence for or against a claim, which the checker has accepted.

    Attributes:
        kind: the route, as in `Proof.route`. The checker's function `check_<kind>` accepted the evidence.
        claim: what the evidence is about. A refutation has a value for every parameter.
        evidence: by kind, a list of `Multipliers`, an `Enclosure`, the index of the violated constraint,
            the witness y, the pairs (share, y) of a mixture, the tangent direction, or None for a decision.
        grounds: what the check found on its way, such as why a Lagrangian is convex.
    """

    kind: str
    claim: Claim
    evidence: Any
    grounds: Grounds

    @staticmethod
    def checked(check: Callable[[Claim, _Evidence], Grounds], claim: Claim, evidence: _Evidence) -> Argument:
        """Run one of the checker's functions and return the argument. It raises `Undecided` to reject it."""
        grounds = check(claim, evidence)
        kind = check.__name__.removeprefix("check_")
        return Argument(kind, claim, evidence, grounds)


@dataclass(frozen=True, repr=False)
class Proof:
    """A verdict with its argument. It prints as that argument, and is true if "proved" or "enclosed".

    Attributes:
        verdict: "proved", "refuted", "enclosed" or "unknown".
        concept: the kind of solution that the verdict is about.
        point: the exact point that it is about; for "enclosed", the middle of the box.
        reason: the decisive step, or why the verdict is "unknown".
        route: "multipliers", "decision" (by z3), "enclosure", "witness" or "violation"; against a
            proper solution also "tangent" or "mixture".
        witness: the y that refutes the point.
        violated: the constraint that the point breaks.
        weights: the c in C+ that supports a weak, efficient or proper solution, if multipliers prove it.
        box: the (lower, upper) ends of each coordinate of an enclosed solution.
        parameters: the values of the parameters, apart from those that the verdict leaves free.
    """

    verdict: Verdict
    concept: Concept
    point: Vector | None
    reason: str = ""
    route: str | None = None
    witness: Vector | None = None
    violated: str | None = None
    weights: Vector | None = None
    box: tuple[tuple[sympy.Expr, sympy.Expr], ...] | None = None
    parameters: Mapping[str, sympy.Expr] = field(default_factory=dict)
    _argument: Argument | None = field(default=None, compare=False)
    _text: Text | None = field(default=None, compare=False)

    def __bool__(self) -> bool:
        return self.verdict in (Verdict.PROVED, Verdict.ENCLOSED)

    def _written(self) -> Text:
        """The written argument. An unknown verdict has none, and gets a heading and its reason."""
        if self._text is not None:
            return self._text
        if self.point:
            subject = Step("$x = {}$", tuple(map(rebuilt, self.point)))
        else:
            subject = Step("the point")
        heading = Step("Unknown whether ") + subject + Step(f" is a solution ({self.concept}).")
        reason = self.reason[:1].upper() + self.reason[1:]
        return Text(heading, problem=[], steps=[Step("{}.", reason)])

    def __repr__(self) -> str:
        text = as_text(self._written())
        if self.verdict == Verdict.REFUTED and self.point and any(map(_looks_rounded, self.point)):
            return text + _ADVICE_ON_DECIMALS
        return text

    def _repr_html_(self) -> str:
        return as_html(self._written())

    def to_latex(self) -> str:
        """The claim, the problem and the argument in plain ASCII, for a document that loads amsmath."""
        return as_latex(self._written())

    def to_script(self) -> str:
        """A Python program that checks the argument again. It needs sympy and z3-solver, and not vqep."""
        argument = self._argument
        if argument is None:
            raise InputError(f"The verdict is unknown, so there is no argument to export: {self.reason}.")
        return script_for(self.verdict, argument.kind, argument.claim, argument.evidence)


def proof_of(argument: Argument, statement: Statement) -> Proof:
    """The proof that an argument makes, written out. The statement has the constraints as they were typed."""
    claim = argument.claim
    evidence = argument.evidence
    kind = argument.kind
    verdict = _VERDICTS[kind]
    text = narrate(claim, verdict, kind, evidence, argument.grounds)
    proof = Proof(
        verdict,
        Concept(claim.concept),
        claim.location,
        reason=sentence(text.steps[-1]),
        route=kind,
        parameters={symbol.name: value for symbol, value in claim.parameters.items()},
        _argument=argument,
        _text=text,
    )
    if kind == "witness":
        reason = f"The point y = {brief(evidence)} is in T(x). {proof.reason}"
        return replace(proof, witness=evidence, reason=reason)
    # A strong or dual solution needs a weight for each facet of C, so that no single one supports it.
    if kind == "multipliers" and len(evidence) == 1:
        return replace(proof, weights=evidence[0].weights)
    if kind == "violation":
        violated = claim.constraints[evidence]
        return replace(proof, violated=_constraint_as_typed(violated.expression, statement))
    if kind == "enclosure":
        box = tuple(evidence.box[x] for x in claim.x)
        middle = tuple((low + high) / 2 for low, high in box)
        return replace(proof, box=box, point=middle)
    return proof


def in_ordinary_terms(proof: Proof) -> Proof:
    """The proof with its numbers in sympy's own functions, in place of the checker's inert ones."""
    return replace(
        proof,
        point=_ordinary_entries(proof.point),
        witness=_ordinary_entries(proof.witness),
        weights=_ordinary_entries(proof.weights),
        box=_ordinary_entries(proof.box),
        parameters={name: ordinary(value) for name, value in proof.parameters.items()},
    )


def _ordinary_entries(entries: tuple | None) -> tuple | None:
    """A vector, or a tuple of vectors, in sympy's own functions. None stays None."""
    if entries is None:
        return None
    converted = []
    for entry in entries:
        if isinstance(entry, tuple):
            converted.append(_ordinary_entries(entry))
        else:
            converted.append(ordinary(entry))
    return tuple(converted)


def _looks_rounded(number: sympy.Expr) -> bool:
    """Whether the number is a terminating decimal with about as many places as a solver prints."""
    if not number.is_Rational:
        return False
    denominator = number.q
    is_decimal = 10**_MOST_SOLVER_DECIMALS % denominator == 0
    return is_decimal and denominator > 10**_FEWEST_SOLVER_DECIMALS


def _constraint_as_typed(expression: sympy.Expr, statement: Statement) -> str:
    """The user's text for the constraint on this expression, or a text such as "x1 <= 10" for a bound."""
    for relation in statement.relations:
        if relation.expression == expression:
            return relation.text
    # What is left is a bound, whose expression is y_i - upper or lower - y_i.
    (i,) = [i for i, y in enumerate(statement.y) if expression.has(y)]
    if expression.coeff(statement.y[i]) > 0:
        return f"x{i + 1} <= {brief(statement.upper[i])}"
    return f"x{i + 1} >= {brief(statement.lower[i])}"
