"""What `audit` returns, and the tally of findings from which that is made."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import sympy

from spaces.numerics.errors import unknown_name
from vqep.model.problem import html_table
from vqep.verification.audits.bounds import rounded_down
from vqep.verification.audits.hypotheses import FOLLOWS_FROM
from vqep.verification.proofs.checker.logic import brief

# Everything that an audit examines, by its name, with the label under which it is printed.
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
# The reason of a refutation whose witness is not exact.
IN_FLOATING_POINT = "in floating point"

# These keep a printed finding to a line or two. The witness itself is never shortened.
_MOST_POINTS_SHOWN = 4
_MOST_ENTRIES_SHOWN = 8
_ENTRY_WIDTH = 32
_LABEL_WIDTH = 25
_LINE_WIDTH = 110

# A point of a witness: its entries are exact numbers, or floats.
WitnessPoint = tuple[sympy.Expr | float, ...]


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
    witness: Mapping[str, WitnessPoint] | None = None

    def __str__(self) -> str:
        verdict = f"{self.status} {self.reason}"
        if not self.witness:
            return verdict
        points = [f"{name} = {_point_as_text(point)}" for name, point in self.witness.items()]
        if len(points) > _MOST_POINTS_SHOWN:
            shown = points[: _MOST_POINTS_SHOWN - 1]
            points = [*shown, f"and {len(points) - len(shown)} more"]
        return f"{verdict}: {', '.join(points)}"


def _point_as_text(point: WitnessPoint) -> str:
    """The point as a number or a tuple, of which a long one shows only its first entries."""
    is_long = len(point) > _MOST_ENTRIES_SHOWN
    if is_long:
        point = point[: _MOST_ENTRIES_SHOWN - 2]
    entries = []
    for entry in point:
        if isinstance(entry, float):
            entries.append(f"{entry:.6g}")
        else:
            entries.append(brief(entry, _ENTRY_WIDTH))
    if is_long:
        entries.append("...")
    listed = ", ".join(entries)
    if len(entries) > 1:
        return f"({listed})"
    return listed


def _untested() -> dict[str, Finding]:
    return dict.fromkeys(LABELS, Finding(Status.NOT_REFUTED, "in 0 samples"))


@dataclass
class Tally:
    """What an audit has found so far. At first nothing is tested.

    Attributes:
        findings: one for each name in `LABELS`.
        modulus: the largest modulus of strong monotonicity that is proved, or None.
        lipschitz: the smallest Lipschitz constant that is proved, or None.
    """

    findings: dict[str, Finding] = field(default_factory=_untested)
    modulus: float | None = None
    lipschitz: float | None = None

    def holds(self, name: str) -> bool:
        """Whether the hypothesis is proved."""
        return self.findings[name].status == Status.PROVED

    def named(self, status: Status) -> set[str]:
        """The names of the hypotheses with this status."""
        return {name for name, finding in self.findings.items() if finding.status == status}

    def record(self, name: str, finding: Finding) -> None:
        """Put this finding in place of the hypothesis's earlier one."""
        self.findings[name] = finding

    def record_modulus(self, modulus: sympy.Expr) -> None:
        """Keep a proved modulus, rounded down, if it is positive and the best so far."""
        rounded = rounded_down(modulus)
        if self.modulus is None:
            is_best = rounded > 0
        else:
            is_best = rounded > self.modulus
        if is_best:
            self.modulus = float(rounded)
            self.record("strongly monotone", Finding(Status.PROVED, f"with the modulus {self.modulus:g}"))

    def record_lipschitz(self, lipschitz: sympy.Expr) -> None:
        """Keep a proved Lipschitz constant, rounded up, if it is finite and the best so far."""
        rounded = -rounded_down(-lipschitz)
        if self.lipschitz is None:
            is_best = rounded < sympy.oo
        else:
            is_best = rounded < self.lipschitz
        if is_best:
            self.lipschitz = float(rounded)

    def prove_weaker(self) -> None:
        """Mark as proved each hypothesis that follows from a proved one."""
        for weaker, stronger in FOLLOWS_FROM.items():
            if self.holds(stronger) and not self.holds(weaker):
                self.record(weaker, Finding(Status.PROVED, f"as f is {stronger}"))

    def refute_stronger(self) -> None:
        """Let a witness against a hypothesis refute the stronger ones that are still open."""
        for weaker, stronger in reversed(FOLLOWS_FROM.items()):
            is_open = self.findings[stronger].status == Status.NOT_REFUTED
            if is_open and self.findings[weaker].status == Status.REFUTED:
                self.record(stronger, self.findings[weaker])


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
        """The rows of the printed table, by their labels."""
        facts = {LABELS[name]: str(finding) for name, finding in self.findings.items()}
        if self.lipschitz is None:
            not_audited = "continuity and Lipschitz conditions"
        else:
            not_audited = "continuity"
            facts["Lipschitz constant"] = f"proved at most {self.lipschitz:g}"
        if self.methods:
            facts["theorems that apply"] = ", ".join(self.methods)
        else:
            facts["theorems that apply"] = "none"
        if self.possible:
            facts["theorems that may apply"] = ", ".join(self.possible)
        facts["not audited"] = not_audited
        if self.note:
            facts["cut short"] = self.note
        return facts

    def __repr__(self) -> str:
        indent = "  "
        # A method's name is never split at its hyphens.
        wrapper = textwrap.TextWrapper(
            _LINE_WIDTH, subsequent_indent=indent + " " * _LABEL_WIDTH, break_on_hyphens=False
        )
        lines = ["Audit"]
        for label, text in self._facts().items():
            lines.append(wrapper.fill(f"{indent}{label:<{_LABEL_WIDTH}}{text}"))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return html_table("Audit", self._facts())
