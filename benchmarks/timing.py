"""Timing one side of a comparison, and the row that sets two sides against each other."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

COLUMNS = ["work", "vqep: first, repeat", "error", "other side", "first, repeat", "error", "ratio", "target"]


@dataclass
class Side:
    """`first` includes building the problem, and `repeat` is the median of later solves."""

    name: str
    first: float = np.inf
    repeat: float = np.inf
    error: float = np.inf
    failure: str = ""

    def cells(self) -> list[str]:
        """The times and the error."""
        return [self.failure or f"{seconds(self.first)}, {seconds(self.repeat)}", f"{self.error:.0e}"]


def seconds(time: float) -> str:
    """A time to three digits."""
    return f"{time:.3g} s" if time >= 1 else f"{1e3 * time:.3g} ms"


def measure(name: str, build: Callable[[], Callable[[], Any]], error: Callable[[Any], float]) -> Side:
    """`build` states the problem and returns the call that solves it. A failure stays in the result."""
    try:
        began = perf_counter()
        solve = build()
        answer = solve()
        first, times = perf_counter() - began, list[float]()
        while len(times) < 300 and sum(times) < 2:
            began = perf_counter()
            solve()
            times.append(perf_counter() - began)
        return Side(name, first, median(times), error(answer))
    except Exception as failure:
        return Side(name, failure=f"failed: {type(failure).__name__}")


def row(work: str, ours: Side, other: Side, target: float, accuracy: float = 1e-7) -> list[str]:
    """The ratio is the other side's repeat time over ours; it meets the target only with a right answer."""
    ratio = other.repeat / ours.repeat
    met = np.isfinite(ratio) and ratio >= target and ours.error < accuracy
    verdict = f"{target:g}: {'met' if met else 'missed'}"
    return [work, *ours.cells(), other.name, *other.cells(), f"{ratio:.3g}", verdict]
