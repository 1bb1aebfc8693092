"""A checked argument, written out for a reader: the claim, the problem, and the numbered steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from vqep.verification.proofs.checker.claim import Claim, Grounds
from vqep.verification.proofs.report.decision import decision_steps
from vqep.verification.proofs.report.optimality import enclosure_steps, multiplier_steps
from vqep.verification.proofs.report.refutations import (
    mixture_steps,
    tangent_steps,
    violation_steps,
    witness_steps,
)
from vqep.verification.proofs.report.rendering import Step, Text
from vqep.verification.proofs.report.setting import heading_of, problem_paragraphs
from vqep.verification.proofs.report.symbols import Notation

# What writes the steps of each kind of argument, from its evidence and from what the checker found.
_WRITERS: dict[str, Callable[[Notation, Any, Grounds], list[Step]]] = {
    "multipliers": multiplier_steps,
    "decision": decision_steps,
    "enclosure": enclosure_steps,
    "violation": violation_steps,
    "witness": witness_steps,
    "mixture": mixture_steps,
    "tangent": tangent_steps,
}


def narrate(claim: Claim, verdict: str, kind: str, evidence: object, grounds: Grounds) -> Text:
    """The whole written proof. `kind`, `evidence` and `grounds` are those of an `Argument`."""
    notation = Notation(claim)
    heading = heading_of(claim, verdict, evidence)
    # The problem is written before the steps, which may give further constraints a number.
    paragraphs = problem_paragraphs(notation)
    steps = _WRITERS[kind](notation, evidence, grounds)
    if grounds.edges:
        paragraphs.append(Step("Where $f$ has no value, on an edge of $T(x)$, nothing is claimed."))

    # Only when all is written is it known which roots of polynomials occur, and so need a name.
    heading = heading.with_values(notation.abbreviated)
    paragraphs = [paragraph.with_values(notation.abbreviated) for paragraph in paragraphs]
    steps = [step.with_values(notation.abbreviated) for step in steps]
    return Text(heading, [*notation.root_definitions, *paragraphs], steps)
