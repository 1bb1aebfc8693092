"""The history of a run, and a stopwatch that does not count the keeping of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from spaces.numerics.arrays import Array
from vqep.driver.result import History
from vqep.verification.certificate import Certificate

# A row is [step, residual, time, evaluations, method time]. It is a plain list since every update makes
# one, and its residual is filled in later.
_RESIDUAL_COLUMN = 1


class Recorder:
    """Collects one row for the start and one for each update. Its stopwatch starts when it is made.

    Args:
        keep_iterates: keep each iterate too.

    Attributes:
        keep_residuals: whether the run is to give every row its residual, and not only those it checks.
    """

    def __init__(self, keep_iterates: bool, keep_residuals: bool) -> None:
        self.keep_residuals = keep_residuals
        self._began = perf_counter()
        self._rows: list[list[float]] = []
        self._first_certified: int | None = None
        self._iterates: list[Array] | None = None
        if keep_iterates:
            self._iterates = []

    @property
    def elapsed(self) -> float:
        """The seconds counted so far."""
        return perf_counter() - self._began

    @property
    def empty(self) -> bool:
        """Whether not even the start has been recorded."""
        return not self._rows

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The stopwatch stands still within this block."""
        pause_began = perf_counter()
        try:
            yield
        finally:
            # Moving the stopwatch's origin forward by the pause takes the pause out of `elapsed`.
            self._began += perf_counter() - pause_began

    def add(self, x: Array, step: float, evaluations: int, method_time: float = 0.0) -> float:
        """Begin the row of a new iterate, with no residual yet, and return its time."""
        elapsed = self.elapsed
        self._rows.append([step, np.nan, elapsed, evaluations, method_time])
        if self._iterates is not None:
            self._iterates.append(x)
        return elapsed

    def note(self, certificate: Certificate) -> None:
        """Give the last row its residual, and remember the first row whose certificate held."""
        self._rows[-1][_RESIDUAL_COLUMN] = certificate.error
        if certificate.holds and self._first_certified is None:
            self._first_certified = len(self._rows) - 1

    def history(self) -> History:
        """All rows so far, as one array for each column."""
        step, residual, time, evaluations, method_time = np.array(self._rows).T
        iterates = None
        if self._iterates is not None:
            iterates = np.array(self._iterates)
        return History(step, residual, time, evaluations, iterates, method_time, self._first_certified)
