"""Timing one side of a comparison, and the row that sets two sides against each other."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

COLUMNS = ["work", "vqep: first, anew, repeat", "error", "other side", "its times", "error", "ratios: anew, repeat", "target"]


@dataclass
class Side:
    """`first` includes stating the problem. `anew` and `repeat` are medians of later solves, with and without."""

    name: str
    first: float = np.inf
    anew: float = np.inf
    repeat: float = np.inf
    error: float = np.inf
    failure: str = ""

    def cells(self) -> list[str]:
        """The times and the error."""
        return [self.failure or ", ".join(map(seconds, (self.first, self.anew, self.repeat))), f"{self.error:.0e}"]


def seconds(time: float) -> str:
    """A time to three digits."""
    return f"{time:.3g} s" if time >= 1 else f"{1e3 * time:.3g} ms"


def _median(call: Callable[[], Any]) -> float:
    times: list[float] = []
    while len(times) < 500 and sum(times) < 2:
        began = perf_counter()
        call()
        times.append(perf_counter() - began)
    return median(times)


def measure(name: str, build: Callable[[], Callable[[], Any]], error: Callable[[Any], float]) -> Side:
    """`build` states the problem and returns the call that solves it. A failure stays in the result."""
    try:
        began = perf_counter()
        solve = build()
        answer = solve()
        first = perf_counter() - began
        return Side(name, first, _median(lambda: build()()), _median(solve), error(answer))
    except Exception as failure:
        return Side(name, failure=f"failed: {type(failure).__name__}")


def row(work: str, ours: Side, other: Side, target: float, accuracy: float = 1e-7) -> list[str]:
    """The ratios are the other side's times over ours. Each meets the target only with a right answer."""
    ratios = other.anew / ours.anew, other.repeat / ours.repeat
    met = [np.isfinite(ratio) and ratio >= target and ours.error < accuracy for ratio in ratios]
    verdict = f"{target:g}: " + ", ".join("met" if one else "missed" for one in met)
    return [work, *ours.cells(), other.name, *other.cells(), ", ".join(f"{r:.3g}" for r in ratios), verdict]
