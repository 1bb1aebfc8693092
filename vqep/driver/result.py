"""What a run returns.

Saved files are restored from the names and annotations of the fields of `History` and `Result`. So those
must stay as they are, and a new field needs a default.
"""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace
from spaces.banach.normed import Euclidean
from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import norm2
from vqep.driver import storage
from vqep.driver.rates import ROUNDING, Rate, rate_of
from vqep.model.given_points import point_in
from vqep.model.problem import html_table
from vqep.verification.certificate import Certificate

# A solution at 0 has no size to measure rounding by. This share of the longest step then stands in for it.
_SIZE_FROM_STEP = 1e-3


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
        if self.iterates is None:
            return f"History({len(self)} entries, without iterates)"
        return f"History({len(self)} entries, with iterates)"


class Geometry(NamedTuple):
    """The space and the generator of a run, whose norm and Bregman distance measure its errors."""

    space: BanachSpace
    generator: Generator


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point of a run, with the certificate's verdict on it.

    Attributes:
        x: the point.
        status, message: how the run ended, as a `Status` and in words.
        certificate: the independent check of x.
        history: the steps, residuals and costs along the run.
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
        # As an InitVar the geometry is no field, which keeps it out of saved files.
        object.__setattr__(self, "geometry", geometry)

    @property
    def _known_geometry(self) -> Geometry | None:
        """The attribute `geometry`, which a type checker does not see. A loaded result has None."""
        return vars(self)["geometry"]

    @property
    def solved(self) -> bool:
        """Whether the run ended at a point whose certificate holds."""
        return self.status is Status.SOLVED

    @property
    def covered(self) -> bool:
        """Whether a published theorem covers this method in this geometry."""
        return self.theorem is not None

    def errors(self, solution: "Result | ArrayLike", bregman: bool = False) -> Array:
        """norm(x_k - solution) for each iterate; or the run's Bregman distance D(solution, x_k).

        `solution` is a point, a formula, a number for all entries, or a `Result`. It needs `keep_iterates`.
        """
        geometry = self._known_geometry
        if geometry is None:
            raise InputError("Errors need the run's space, which a saved result lacks. Solve it again.")
        if bregman:
            return self._errors(solution, geometry.space, geometry.generator)
        return self._errors(solution, geometry.space)

    def _errors(
        self, solution: "Result | ArrayLike", space: BanachSpace, generator: Generator | None = None
    ) -> Array:
        """Each iterate's distance from the solution: the generator's, or without one in the space's norm."""
        if self.history.iterates is None:
            raise InputError("Errors need the iterates. Solve or compare with keep_iterates=True.")
        if isinstance(solution, Result):
            solution = solution.x
        point = point_in(space, solution, "solution")
        if generator is not None:
            return np.array([generator.divergence(point, x) for x in self.history.iterates])
        return np.array([space.norm(x - point) for x in self.history.iterates])

    def rate(self, solution: "Result | ArrayLike | None" = None) -> Rate:
        """How fast the run converged: by the errors from `solution`, or else by its steps."""
        longest_step = float(np.nanmax(self.history.step, initial=0.0))
        size = max(norm2(self.x), _SIZE_FROM_STEP * longest_step)
        if solution is None:
            # The step that leaves x_k stands in for the error of x_k. No step leads to the start.
            steps = self.history.step[1:]
            if self.solved and self.certificate.error <= ROUNDING * size:
                steps = np.append(steps, 0.0)  # The last iterate is exact, so a further step would be 0.
            return rate_of(steps, size, self.history.residual)
        geometry = self._known_geometry
        if geometry is None:
            # All norms give the same rate, so a loaded result may take the Euclidean one.
            return rate_of(self._errors(solution, Euclidean(self.x.size)), size)
        return rate_of(self._errors(solution, geometry.space), size)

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
        """The figures that a printed result shows, as text by label."""
        method = self.method
        if len(self.attempts) > 1:
            method += f" (after {len(self.attempts)} attempts)"
        iterations = str(self.iterations)
        if self.restarts and self.recovery_steps:
            iterations += f" (restarts: {self.restarts}; recovery steps: {self.recovery_steps})"
        elif self.restarts:
            iterations += f" (restarts: {self.restarts})"
        return {
            "status": str(self.status),
            "x": show(self.x),
            **self.certificate.facts(),
            "method": method,
            "iterations": iterations,
        }

    def __repr__(self) -> str:
        lines = [f"  {label:<15}{text}" for label, text in self._facts().items()]
        return "\n".join([self.message, *lines])

    def _repr_html_(self) -> str:
        return html_table(self.message, self._facts())


def plain(value: Any) -> Any:
    """Dataclasses, arrays and numbers as the dictionaries, lists and numbers of strict JSON."""
    if hasattr(value, "__dataclass_fields__"):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        if np.isfinite(value).all():
            return value.tolist()  # This spares a large array the visit to each entry.
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return _plain_scalar(value)


def _plain_scalar(value: object) -> object:
    """A number or a word as a built-in value that strict JSON can hold."""
    if isinstance(value, float) and not np.isfinite(value):
        # JSON has no such numbers. NaN becomes null, and the infinities become "inf" and "-inf".
        if np.isnan(value):
            return None
        return str(float(value))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str):
        return str(value)  # A member of an enumeration, such as a `Status`, becomes its bare text.
    return value
