"""A time limit that reaches into every subproblem and every call of a user's function.

The code that has a limit runs its work within `until(deadline)` and catches `OutOfTime`. Every long loop
calls `watch_clock`, and a back end is handed `time_left`. Work that can do neither is estimated first: see
`effort`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter

from spaces.numerics.arrays import as_number
from spaces.numerics.errors import InputError

# A reading of `perf_counter`. It is a context variable so that each thread has its own.
_deadline: ContextVar[float] = ContextVar("deadline", default=inf)

# A report may overrun the time limit by this share of it, plus these seconds. Without that, a run that uses
# up its time could say nothing about its last iterate, nor a front about its gap.
_OVERTIME_SHARE = 0.1
_OVERTIME_SECONDS = 0.2
SECONDS_AFTER_INTERRUPT = 2
"""After Ctrl-C a report gets these seconds, which is about as long as a user will wait."""


class OutOfTime(BaseException):
    """The time limit has passed. Only the code that set the limit may catch this.

    It is not an `Exception`, so that no `except Exception` on the way, ours or a user's, swallows it.
    """

    def reason(self, limit: float) -> str:
        """A clause that says why a call with this limit ended. A refusal adds the work that it refused."""
        if self.args:
            return f"the time limit of {limit:g} s is too short: {self}"
        return f"the time limit of {limit:g} s was reached"

    def sentence(self, limit: float) -> str:
        """The `reason` as a sentence."""
        reason = self.reason(limit)
        return f"{reason[0].upper()}{reason[1:]}."


def as_time_limit(seconds: float | None) -> float:
    """The argument `time_limit`, checked; infinite if there is none."""
    if seconds is None or seconds == inf:
        return inf
    limit = as_number(seconds, "time_limit")
    if limit < 0:
        raise InputError(f"time_limit must not be negative, but is {limit:g}.")
    return limit


def with_overtime(deadline: float, limit: float) -> float:
    """The deadline for the report on work that had `limit` seconds, and had to end at `deadline`."""
    return deadline + _OVERTIME_SHARE * limit + _OVERTIME_SECONDS


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within this block, `watch_clock` raises once `perf_counter` has passed the deadline."""
    # An inner block may shorten the time that an outer one allows, but not extend it.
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
