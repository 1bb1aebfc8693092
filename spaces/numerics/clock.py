"""A time limit that reaches into every subproblem and every call of a user's function."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

from spaces.numerics.arrays import as_number
from spaces.numerics.errors import InputError

_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))  # Each thread has its own.


class OutOfTime(BaseException):
    """The time limit has passed. Only the code that set the limit may catch this."""


def as_time_limit(seconds: float | None) -> float:
    """The argument `time_limit`, checked; infinite if there is none."""
    limit = float("inf") if seconds is None or seconds == float("inf") else as_number(seconds, "time_limit")
    if limit < 0:
        raise InputError(f"time_limit must not be negative, but is {limit:g}.")
    return limit


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within this block, `watch_clock` raises once `perf_counter` has passed the deadline."""
    token = _deadline.set(min(deadline, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_left() -> float:
    """The seconds until the deadline."""
    return _deadline.get() - perf_counter()


def watch_clock() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if perf_counter() > _deadline.get():
        raise OutOfTime
