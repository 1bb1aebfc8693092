"""What the certificate reports."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from vqep.model.concepts import Concept
from vqep.model.problem import html_table

_Multipliers: TypeAlias = dict[str, float] | Callable[[], dict[str, float]]
"""The multipliers by name, or a function that computes them."""


class _WhenRead:
    """The descriptor of `Certificate.multipliers`. A function stored there is called at the first reading."""

    def __get__(self, certificate: object, kind: type | None = None) -> _Multipliers:
        if certificate is None:
            # `dataclass` asks the class for the default. A function gives each certificate its own dict.
            return dict
        fields = vars(certificate)
        if callable(fields["multipliers"]):
            fields["multipliers"] = fields["multipliers"]()
        return fields["multipliers"]

    def __set__(self, certificate: object, value: _Multipliers) -> None:
        vars(certificate)["multipliers"] = value


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Whether a point solves a problem to the tolerance `tol`; true in a test exactly when it `holds`.

    Attributes:
        holds: whether `infeasibility` and `residual` are at most `tol`, and no witness was found.
        infeasibility: the distance from x to T(x).
        residual: an estimate of the distance to a solution: the length of Newton's correction, or of a
            scaled prox step where that is already too long.
        weights: the c in the base of C+ that supports x, or that comes nearest to it.
        witness: on failure, a y in T(x) that improves on x, if one was found.
        convexity: "established" if the residual settles the matter; "assumed" if that rests on a convexity
            which could not be shown, so that a witness was also searched for; "refuted" if one was found.
        reason: the verdict in words.
        tol: the tolerance, a distance in the norm of the space.
        concept: the kind of solution that was asked for.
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
            scope = "local" if self.convexity == "assumed" else "global"
            object.__setattr__(self, "scope", scope)

    def __getstate__(self) -> dict[str, object]:
        # The function behind the multipliers holds the problem, which may not be fit for pickling.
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
        if self.weights is not None:
            facts["weights"] = show(self.weights)
        if self.witness is not None:
            facts["witness"] = show(self.witness)
        facts["convexity"] = self.convexity
        facts["scope"] = self.scope
        return facts

    def __repr__(self) -> str:
        lines = [f"  {label:<15}{text}" for label, text in self.facts().items()]
        return "\n".join([f"Certificate: {self.reason}", *lines])

    def _repr_html_(self) -> str:
        return html_table(f"Certificate: {self.reason}", self.facts())


def unchecked(
    reason: str, tol: float, distance: float = float("inf"), concept: Concept = Concept.WEAK
) -> Certificate:
    """The certificate of a point whose residual could not be computed."""
    return Certificate(
        holds=False,
        infeasibility=distance,
        residual=float("inf"),
        weights=None,
        witness=None,
        convexity="assumed",
        reason=reason,
        tol=tol,
        concept=concept,
    )
