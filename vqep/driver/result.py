"""What a run returns."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.banach.normed import Euclidean
from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import norm2
from vqep.driver import storage
from vqep.driver.rates import Rate, rate_of
from vqep.model.problem import html_table, point_in
from vqep.verification.certificate import Certificate


class Status(StrEnum):
    """How a run ended. Only `SOLVED` means that the certificate holds."""

    SOLVED = "solved"
    STATIONARY = "stationary"
    STALLED = "stalled"
    BREAKDOWN = "breakdown"
    DIVERGED = "diverged"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """One entry for the start and one for each iteration.

    Attributes:
        step: norm(x_k - x_{k-1}); NaN for the start.
        residual: the larger of the certificate's residual and infeasibility. NaN where x_k was not
            checked; `keep_residuals=True` checks all.
        time: seconds since the start, without recording and callbacks.
        evaluations: the method's evaluations of the bifunction so far.
        iterates: the x_k, one a row, with `keep_iterates=True`; else None.
        method_time: seconds within the method so far, without any certificate.
        certified: the first k at which a check held; None if none did, though a trial point's may have.
    """

    step: Array
    residual: Array
    time: Array
    evaluations: Array
    iterates: Array | None = None
    method_time: Array | None = None
    certified: int | None = None

    def __len__(self) -> int:
        return self.step.size

    def __repr__(self) -> str:
        return f"History({len(self)} entries, {'without' if self.iterates is None else 'with'} iterates)"


class Geometry(NamedTuple):
    """In what a run's errors are measured."""

    space: BanachSpace
    generator: Generator


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point of a run, with the certificate's verdict on it.

    Attributes:
        iterations: the number of completed updates.
        method: the name of the method that produced x.
        attempts: the names of all that ran, in order; `auto` may try several.
        evaluations, subproblems: of the bifunction, and projections or prox steps, without the certificate's.
        restarts: how often the method dropped its cuts and began again.
        time: seconds, with the certificate and without recording.
        theorem: the source of a convergence theorem for this method in this geometry; None if there is none,
            or after a restart. Whether the problem meets its hypotheses is a question for `audit`.
        method_time: the seconds within the method itself, without any certificate.
        recovery_steps: how many of the `iterations` were steps of another method, taken after a restart.
        geometry: the run's space and generator, which are not saved.
    """

    x: Array
    status: Status
    message: str
    iterations: int
    method: str
    certificate: Certificate
    history: History
    attempts: tuple[str, ...]
    evaluations: int
    subproblems: int
    restarts: int
    time: float
    theorem: str | None
    method_time: float | None = None
    recovery_steps: int | None = None
    geometry: InitVar[Geometry | None] = None

    def __post_init__(self, geometry: Geometry | None) -> None:
        object.__setattr__(self, "geometry", geometry)

    @property
    def solved(self) -> bool:
        """Whether the run ended at a point whose certificate holds."""
        return self.status is Status.SOLVED

    @property
    def covered(self) -> bool:
        """Whether a published theorem covers this method in this geometry."""
        return self.theorem is not None

    def errors(self, solution: Any, bregman: bool = False) -> Array:
        """norm(x_k - solution) for each iterate; or the run's Bregman distance D(solution, x_k).

        `solution` is a point, a formula, a number for all entries, or a `Result`. It needs `keep_iterates`.
        """
        if (geometry := vars(self)["geometry"]) is None:
            raise InputError("Errors need the run's space, which a saved result lacks. Solve it again.")
        return self._errors(solution, geometry.space, geometry.generator if bregman else None)

    def _errors(self, solution: Any, space: BanachSpace, generator: Generator | None = None) -> Array:
        if self.history.iterates is None:
            raise InputError("Errors need the iterates. Solve or compare with keep_iterates=True.")
        point = point_in(space, solution.x if isinstance(solution, Result) else solution, "solution")
        if generator is not None:
            return np.array([generator.divergence(point, x) for x in self.history.iterates])
        return np.array([space.norm(x - point) for x in self.history.iterates])

    def rate(self, solution: Any = None) -> Rate:
        """How fast the run converged: by the errors from `solution`, or else by its steps."""
        size = max(norm2(self.x), 1e-3 * float(np.nanmax(self.history.step, initial=0.0)))
        if solution is None:
            reached = [0.0] if self.solved and self.certificate.error <= 1e-14 * size else []
            return rate_of(np.r_[self.history.step[1:], reached], size, self.history.residual)
        geometry = vars(self)[
            "geometry"
        ]  # All norms give one rate, so a saved result may take the plain one.
        return rate_of(self._errors(solution, geometry.space if geometry else Euclidean(self.x.size)), size)

    def to_dict(self) -> dict[str, Any]:
        """All fields as data for strict JSON: NaN is None, and infinities are "inf" and "-inf"."""
        return {"solved": self.solved, **plain(self), "covered": self.covered}

    def save(self, path: storage.PathName) -> None:
        """Write all of the result to a file of versioned JSON, atomically."""
        storage.save(path, Result, plain(self))

    @classmethod
    def load(cls, path: storage.PathName) -> Self:
        """The result that `save` wrote. A damaged or newer file raises `InputError`."""
        return storage.load(path, cls)

    def _facts(self) -> dict[str, str]:
        facts = {"status": str(self.status), "x": show(self.x), **self.certificate.facts()}
        facts |= {"method": self.method, "iterations": str(self.iterations)}
        if len(self.attempts) > 1:
            facts["method"] += f" (after {len(self.attempts)} attempts)"
        if self.restarts:
            recovery = f"; recovery steps: {self.recovery_steps}" if self.recovery_steps else ""
            facts["iterations"] += f" (restarts: {self.restarts}{recovery})"
        return facts

    def __repr__(self) -> str:
        return "\n".join([self.message, *(f"  {label:<15}{text}" for label, text in self._facts().items())])

    def _repr_html_(self) -> str:
        return html_table(self.message, self._facts())


def plain(value: Any) -> Any:
    """Dataclasses, arrays and numbers as the dictionaries, lists and numbers of strict JSON."""
    if hasattr(value, "__dataclass_fields__"):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(float(value))
    return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, str) else value
