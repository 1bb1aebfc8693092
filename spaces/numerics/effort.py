"""Estimates of work that cannot be interrupted, held against the time left and the machine's memory.

A library's factorisation, convex hull or set-up never looks at the clock. So the code that starts one first
states its `Effort`, and calls `require`. If that raises one of `REFUSALS`, a caller that knows another way
catches it. Otherwise it ends the public call, whose message then names the work.

The machine's speed is measured only under a time limit, so no other result depends on it. The estimates are
good to a factor of a few.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

from spaces.numerics.clock import OutOfTime, time_left, watch_clock
from spaces.numerics.errors import SubproblemError

SMALL_ORDER = 500
"""Work on matrices up to this order takes hundredths of a second, and need not be estimated."""

# Work may be expected to end this many seconds late. With the overtime of a run's last certificate, that
# leaves about half of the promised second for errors of the estimates.
_GRACE_SECONDS = 0.25

# Each probe of the machine's speed takes a few milliseconds. The quickest of some runs counts.
_PROBE_ORDER = 400
_PROBE_LENGTH = 50_000
_PROBE_RUNS = 3
# This defines the unit of `Effort.operations`: about a nanosecond on the machine of docs/performance.md.
_OPERATIONS_PER_SORTED_ENTRY = 80

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class TooSlow(OutOfTime):
    """Some work was not begun, since it would have ended well past the time limit.

    Like any `OutOfTime` it passes the handlers of failed steps, so a check left out never counts as passed.
    """


class TooLarge(SubproblemError):
    """Some work was not begun, since it would have exhausted the memory."""


REFUSALS = (TooSlow, TooLarge)


class Effort(NamedTuple):
    """What one piece of work is expected to take.

    Attributes:
        task: its name in a message, such as "a dense factorisation of order 9000".
        flops: its floating-point operations in products of dense matrices, which BLAS does very fast.
        operations: all its other work, in steps of compiled code.
        memory: the bytes that it holds at once.
    """

    task: str
    flops: float = 0.0
    operations: float = 0.0
    memory: float = 0.0

    def seconds(self) -> float:
        """The time that it would take on this machine."""
        speed = machine_speed()
        return self.flops / speed.flops + self.operations / speed.operations

    def latest_start(self) -> float:
        """The seconds from now within which it must begin, if it is to end in time."""
        return time_left() - max(self.seconds() - _GRACE_SECONDS, 0.0)

    def fits(self) -> bool:
        """Whether there is enough memory and time for it."""
        if self.memory > machine_memory():
            return False
        return not has_time_limit() or self.seconds() <= time_left() + _GRACE_SECONDS

    def require(self) -> None:
        """Raise `TooLarge` or `TooSlow` unless it fits."""
        watch_clock()
        if self.fits():
            return
        if self.memory > machine_memory():
            raise TooLarge(
                f"{self.task} would need about {self.memory / 1e9:,.1f} GB of memory,"
                f" and there are {machine_memory() / 1e9:,.1f} GB"
            )
        raise TooSlow(f"{self.task} would take about {self.seconds():,.1f} s")


def has_time_limit() -> bool:
    """Whether there is a deadline. Without one, an estimate of time alone need not be made."""
    return time_left() < inf


class Speed(NamedTuple):
    """How many of an `Effort`'s flops, and of its operations, a machine does in a second."""

    flops: float
    operations: float


@cache
def machine_speed() -> Speed:
    """The speed of this machine, from a product of matrices and a sort."""
    matrix = np.ones((_PROBE_ORDER, _PROBE_ORDER))
    unsorted = np.sin(np.arange(_PROBE_LENGTH) ** 2.0)
    product_time = _least_time(lambda: matrix @ matrix)
    sort_time = _least_time(lambda: np.sort(unsorted, kind="stable"))
    return Speed(2 * _PROBE_ORDER**3 / product_time, _OPERATIONS_PER_SORTED_ENTRY * _PROBE_LENGTH / sort_time)


def _least_time(probe: Callable[[], object]) -> float:
    """The seconds of the probe's quickest run."""
    least = inf
    for _ in range(_PROBE_RUNS):
        began = perf_counter()
        probe()
        least = min(least, perf_counter() - began)
    return least


@cache
def machine_memory() -> float:
    """The most bytes that this process can have; infinite where the system does not say."""
    limits = [inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no `sysconf`.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):  # The file holds "max" if the container has no limit.
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    # The system's code for "unknown" or "unlimited" is negative.
    return min(limit for limit in limits if limit > 0)
