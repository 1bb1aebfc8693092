"""What `prove` returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import sympy

from spaces.numerics.errors import InputError
from vqep.expressions.atoms.inert import ordinary, rebuilt
from vqep.model.concepts import Concept
from vqep.model.exact.statement import Statement
from vqep.verification.proofs.checker.claim import Claim, Grounds
from vqep.verification.proofs.checker.logic import brief
from vqep.verification.proofs.checker.orders import Vector
from vqep.verification.proofs.report.narration import Narrator
from vqep.verification.proofs.report.rendering import Step, Text, as_html, as_latex, as_text, sentence
from vqep.verification.proofs.report.script import script_for


class Verdict(StrEnum):
    """The outcome of a proof. "enclosed" says that a true solution lies in the proof's box."""

    PROVED = "proved"
    REFUTED = "refuted"
    ENCLOSED = "enclosed"
    UNKNOWN = "unknown"


_VERDICTS = {
    "multipliers": Verdict.PROVED,
    "decision": Verdict.PROVED,
    "enclosure": Verdict.ENCLOSED,
    "violation": Verdict.REFUTED,
    "witness": Verdict.REFUTED,
    "mixture": Verdict.REFUTED,
    "tangent": Verdict.REFUTED,
}
_ROUNDED = "\nDecimals are read exactly. For a numerical solution, pass the Result itself, or use --solve."


@dataclass(frozen=True)
class Argument:
    """The evidence that the checker's `check_<kind>` accepted for a claim, and what it found."""

    kind: str
    claim: Claim
    evidence: Any
    grounds: Grounds

    @staticmethod
    def checked(check: Callable[[Claim, Any], Grounds], claim: Claim, evidence: Any) -> Argument:
        """The argument, unless the check raises."""
        return Argument(check.__name__.removeprefix("check_"), claim, evidence, check(claim, evidence))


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
        subject = Step("$x = {}$", tuple(map(rebuilt, self.point))) if self.point else Step("the point")
        heading = Step("Unknown whether ") + subject + Step(f" is a solution ({self.concept}).")
        return self._text or Text(heading, [], [Step("{}.", self.reason[:1].upper() + self.reason[1:])])

    def __repr__(self) -> str:
        rounded = any(e.is_Rational and e.q > 10**4 and 10**20 % e.q == 0 for e in self.point or ())
        return as_text(self._written()) + _ROUNDED * (rounded and self.verdict == Verdict.REFUTED)

    def _repr_html_(self) -> str:
        return as_html(self._written())

    def to_latex(self) -> str:
        """The claim, the problem and the argument in plain ASCII, for a document that loads amsmath."""
        return as_latex(self._written())

    def to_script(self) -> str:
        """A Python program that checks the argument again. It needs sympy and z3-solver, and not vqep."""
        if (argument := self._argument) is None:
            raise InputError(f"The verdict is unknown, so there is no argument to export: {self.reason}.")
        return script_for(self.verdict, argument.kind, argument.claim, argument.evidence)


def proof_of(argument: Argument, statement: Statement) -> Proof:
    """The proof that an argument makes."""
    claim, evidence, kind = argument.claim, argument.evidence, argument.kind
    text = Narrator(claim).text(_VERDICTS[kind], kind, evidence, argument.grounds)
    decisive = sentence(text.steps[-1])
    proof = Proof(
        _VERDICTS[kind],
        Concept(claim.concept),
        claim.location,
        reason=f"The point y = {brief(evidence)} is in T(x). {decisive}" if kind == "witness" else decisive,
        route=kind,
        witness=evidence if kind == "witness" else None,
        weights=evidence[0].weights if kind == "multipliers" and len(evidence) == 1 else None,
        parameters={symbol.name: value for symbol, value in claim.parameters.items()},
        _argument=argument,
        _text=text,
    )
    if kind == "violation":
        broken = claim.constraints[evidence]
        texts = [r.text for r in statement.relations if r.expression == broken.expression]
        return replace(proof, violated=texts[0] if texts else _bound(broken.expression, statement))
    if kind == "enclosure":
        box = tuple(evidence.box[x] for x in claim.x)
        return replace(proof, box=box, point=tuple((low + high) / 2 for low, high in box))
    return proof


def in_ordinary_terms(proof: Proof) -> Proof:
    """The proof with its numbers in sympy's own functions, as its reader would write them."""

    def converted(value: Any) -> Any:
        return tuple(map(converted, value)) if isinstance(value, tuple) else value and ordinary(value)

    numbers = {name: converted(getattr(proof, name)) for name in ("point", "witness", "weights", "box")}
    return replace(proof, **numbers, parameters={name: ordinary(v) for name, v in proof.parameters.items()})


def _bound(excess: sympy.Expr, statement: Statement) -> str:
    (i,) = [i for i, y in enumerate(statement.y) if excess.has(y)]
    above = excess.coeff(statement.y[i]) > 0
    return f"x{i + 1} {'<=' if above else '>='} {brief((statement.upper if above else statement.lower)[i])}"
