"""The history of a run, and a stopwatch that does not count the keeping of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from spaces.numerics.arrays import Array
from vqep.driver.result import History
from vqep.verification.certificate import Certificate


class Recorder:
    """Collects one row for the start and one for each update."""

    def __init__(self, keep_iterates: bool, keep_residuals: bool) -> None:
        self.keep_residuals = keep_residuals
        self._began = perf_counter()
        self._rows: list[list[float]] = []
        self._certified: int | None = None
        self._iterates: list[Array] | None = [] if keep_iterates else None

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
        began = perf_counter()
        try:
            yield
        finally:
            self._began += perf_counter() - began

    def add(self, x: Array, step: float, evaluations: int, method_time: float = 0.0) -> float:
        """Begin the row of a new iterate, and return its time."""
        self._rows.append([step, np.nan, elapsed := self.elapsed, evaluations, method_time])
        if self._iterates is not None:
            self._iterates.append(x)
        return elapsed

    def note(self, certificate: Certificate) -> None:
        """Give the last row its residual."""
        self._rows[-1][1] = certificate.error
        if certificate.holds and self._certified is None:
            self._certified = len(self._rows) - 1

    def history(self) -> History:
        """All rows so far."""
        step, residual, time, evaluations, method_time = np.array(self._rows).T
        iterates = None if self._iterates is None else np.array(self._iterates)
        return History(step, residual, time, evaluations, iterates, method_time, self._certified)
