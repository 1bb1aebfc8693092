"""What `audit` returns."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import sympy

from spaces.numerics.errors import unknown_name
from vqep.model.problem import html_table
from vqep.verification.audits.bounds import rounded_down
from vqep.verification.proofs.checker.logic import brief

LABELS = {
    "diagonal": "f(x, x) = 0",
    "convex": "C-convex in y",
    "quasiconvex": "C-quasiconvex in y",
    "strongly monotone": "strongly monotone",
    "monotone": "monotone",
    "pseudomonotone": "pseudomonotone",
    "quasimonotone": "quasimonotone",
    "reflexive": "x in T(x)",
    "dual": "a dual solution exists",
}


class Status(StrEnum):
    """What became of a hypothesis."""

    PROVED = "proved"
    REFUTED = "refuted"
    NOT_REFUTED = "not refuted"


@dataclass(frozen=True)
class Finding:
    """One hypothesis: its `status` ("proved", "refuted" or "not refuted") and the `reason`.

    `witness` names the points that refute it, or the dual solution that proves one to exist. They are exact
    unless the reason says that they were found in floating point.
    """

    status: Status
    reason: str
    witness: Mapping[str, tuple[Any, ...]] | None = None

    def __str__(self) -> str:
        points = [f"{name} = {_point(point)}" for name, point in (self.witness or {}).items()]
        listed = ", ".join(points if len(points) <= 4 else [*points[:3], f"and {len(points) - 3} more"])
        return f"{self.status} {self.reason}" + (f": {listed}" if listed else "")


@dataclass
class Tally:
    """What an audit has found so far."""

    findings: dict[str, Finding]
    modulus: float | None = None
    lipschitz: float | None = None

    def holds(self, name: str) -> bool:
        """Whether the hypothesis is proved."""
        return self.findings[name].status == Status.PROVED

    def named(self, status: Status) -> set[str]:
        """The hypotheses with this status."""
        return {name for name, finding in self.findings.items() if finding.status == status}

    def bound(self, modulus: sympy.Expr = -sympy.oo, lipschitz: sympy.Expr = sympy.oo) -> None:
        """Keep these proved constants, rounded to the safe side, if they are the best so far."""
        if (least := rounded_down(modulus)) > (self.modulus or 0):
            self.modulus = float(least)
            self.findings["strongly monotone"] = Finding(Status.PROVED, f"with the modulus {self.modulus:g}")
        if (most := -rounded_down(-lipschitz)) < (sympy.oo if self.lipschitz is None else self.lipschitz):
            self.lipschitz = float(most)


def _point(point: tuple[Any, ...]) -> str:
    entries = [f"{entry:.6g}" if isinstance(entry, float) else brief(entry, 32) for entry in point[:9]]
    listed = ", ".join(entries if len(entries) <= 8 else [*entries[:6], "..."])
    return f"({listed})" if entries[1:] else listed


@dataclass(frozen=True, repr=False)
class Audit:
    """The findings on a problem; `audit["monotone"]` is one of them.

    Attributes:
        findings: by the names "diagonal", "convex", "quasiconvex", "strongly monotone", "monotone",
            "pseudomonotone", "quasimonotone", "reflexive" (x in T(x)) and "dual".
        methods: those whose theorems apply, as far as these hypotheses go. Whether f is continuous,
            or F Lipschitz, does not enter this list.
        possible: further methods, whose theorems need something that is neither proved nor refuted.
        note: why the audit was cut short, if it was.
        modulus: a proved m > 0 with f(x, y) + f(y, x) <= -m norm(x - y)^2 on K in each component, or None.
        lipschitz: a proved L with dual_norm(F(x) - F(y)) <= L norm(x - y) on K, or None. F(x) is the gradient
            at x of any component of f(x, .).
    """

    findings: Mapping[str, Finding]
    methods: tuple[str, ...]
    possible: tuple[str, ...]
    note: str | None = None
    modulus: float | None = None
    lipschitz: float | None = None

    def __getitem__(self, name: str) -> Finding:
        if name not in self.findings:
            raise unknown_name("hypothesis", name, self.findings)
        return self.findings[name]

    def _facts(self) -> dict[str, str]:
        facts = {LABELS[name]: str(finding) for name, finding in self.findings.items()}
        facts["Lipschitz constant"] = "" if self.lipschitz is None else f"proved at most {self.lipschitz:g}"
        facts["theorems that apply"] = ", ".join(self.methods) or "none"
        facts["theorems that may apply"] = ", ".join(self.possible)
        facts["not audited"] = (
            "continuity and Lipschitz conditions" if self.lipschitz is None else "continuity"
        )
        facts["cut short"] = self.note or ""
        return {label: text for label, text in facts.items() if text}

    def __repr__(self) -> str:
        lines = [f"  {label:<25}{text}" for label, text in self._facts().items()]
        wrap = textwrap.TextWrapper(110, subsequent_indent=" " * 27, break_on_hyphens=False)
        return "\n".join(["Audit", *map(wrap.fill, lines)])

    def _repr_html_(self) -> str:
        return html_table("Audit", self._facts())
