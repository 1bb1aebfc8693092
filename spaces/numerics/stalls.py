"""The one counter of stalls, by which an iteration sees that it has stopped making progress."""

from math import inf


class StallCounter:
    """Counts the steps since the last one that made progress.

    Args:
        ratio: an error is progress if it is below this share of the error at the last progress.

    Attributes:
        count: the steps in a row that made no progress.
        best: the error at the last progress.

    Example:
        >>> stalls = StallCounter(ratio=0.5)
        >>> for error in (8, 3, 2.9, 2):
        ...     stalls.record(error)
        >>> stalls.count, stalls.best
        (2, 3)
    """

    def __init__(self, ratio: float = 0.9) -> None:
        self.ratio = ratio
        self.best = inf
        self.count = 0

    def record(self, error: float) -> None:
        """Count a step by the error that it leaves. NaN is no progress."""
        if error < self.ratio * self.best:
            self.best = error
            self.progressed()
        else:
            self.stalled()

    def progressed(self) -> None:
        """Count a step that the caller has judged to be progress."""
        self.count = 0

    def stalled(self) -> None:
        """Count a step that the caller has judged to be a stall."""
        self.count += 1
