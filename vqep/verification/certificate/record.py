"""What the certificate reports."""

from dataclasses import dataclass
from typing import Any

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from vqep.model.concepts import Concept
from vqep.model.problem import html_table


class _WhenRead:
    """A field that may be given as a function, which is called when the field is first read."""

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return dict  # The default.
        if callable(value := vars(owner)["multipliers"]):
            value = vars(owner)["multipliers"] = value()
        return value

    def __set__(self, owner: Any, value: Any) -> None:
        vars(owner)["multipliers"] = value


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Whether a point solves a problem to the tolerance `tol`; true in a test exactly when it `holds`.

    Attributes:
        infeasibility: the distance from x to T(x).
        residual: an estimate of the distance to a solution: the length of Newton's correction, or of a
            scaled prox step where that is already too long.
        weights: the c in the base of C+ that supports x, or that comes nearest to it.
        witness: on failure, a y in T(x) that improves on x, if one was found.
        convexity: "established" if the residual settles the matter; "assumed" if that rests on a convexity
            which could not be shown, so that a witness was also searched for; "refuted" if one was found.
        reason: the verdict in words.
        scope: "global" if convexity or branch and bound carries the verdict to all of T(x); else "local".
        multipliers: if x is stationary, those of its active constraints under `weights`, by name.
    """

    holds: bool
    infeasibility: float
    residual: float
    weights: Array | None
    witness: Array | None
    convexity: str
    reason: str
    tol: float
    concept: Concept = Concept.WEAK
    scope: str = ""
    multipliers: dict[str, float] = _WhenRead()  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if not self.scope:
            object.__setattr__(self, "scope", "local" if self.convexity == "assumed" else "global")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"multipliers": self.multipliers}

    def __bool__(self) -> bool:
        return self.holds

    @property
    def error(self) -> float:
        """The larger of `infeasibility` and `residual`."""
        return max(self.infeasibility, self.residual)

    def facts(self) -> dict[str, str]:
        """The figures as labelled text."""
        facts = {"residual": f"{self.residual:.2e}", "infeasibility": f"{self.infeasibility:.2e}"}
        facts |= {name: show(v) for name in ("weights", "witness") if (v := getattr(self, name)) is not None}
        return facts | {"convexity": self.convexity, "scope": self.scope}

    def __repr__(self) -> str:
        lines = [f"  {label:<15}{text}" for label, text in self.facts().items()]
        return "\n".join([f"Certificate: {self.reason}", *lines])

    def _repr_html_(self) -> str:
        return html_table(f"Certificate: {self.reason}", self.facts())


def unchecked(
    reason: str, tol: float, distance: float = float("inf"), concept: Concept = Concept.WEAK
) -> Certificate:
    """The certificate of a point whose residual could not be computed."""
    return Certificate(False, distance, float("inf"), None, None, "assumed", reason, tol, concept)
