"""A time limit that reaches into every subproblem and every call of a user's function."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))  # Each thread has its own.


class OutOfTime(BaseException):
    """The time limit has passed. Only the code that set the limit may catch this."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within this block, `watch_clock` raises once `perf_counter` has passed the deadline."""
    token = _deadline.set(deadline)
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
