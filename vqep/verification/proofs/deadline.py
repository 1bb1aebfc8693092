"""Time limits and Ctrl-C for sympy and z3, neither of which can be asked to pause."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import z3
from sympy.polys.polyerrors import BasePolynomialError

from .checker.logic import Undecided
from .checker.smt import CLOCK, Clock

# What sympy, mpmath and z3 raise on expressions that are beyond them.
_LIMITS = (ArithmeticError, ValueError, TypeError, RuntimeError, BasePolynomialError, z3.Z3Exception)


class _Stop(BaseException):
    """Raised inside the worker when its time is up."""


def run_within(seconds: float, work: Callable[[], None]) -> str | None:
    """Do the work in a thread. Returns why it was cut short, or None if it ended by itself."""
    clock, done, errors = Clock(time.monotonic() + seconds), threading.Event(), list[BaseException]()

    def main() -> None:
        with suppress(_Stop):
            try:
                CLOCK.set(clock)
                work()
            except Exception as error:
                errors.append(error)
            finally:
                done.set()

    worker = threading.Thread(target=main, daemon=True)
    worker.start()
    reason = f"the time limit of {seconds:g} s was reached"
    try:
        while time.monotonic() < clock.deadline and not done.wait(0.02):
            pass
    except KeyboardInterrupt:
        reason = "the work was interrupted"
    if done.is_set():
        if errors:
            raise errors[0]
        return None
    clock.deadline = 0.0
    # A stop that lands in a destructor is lost, so it is repeated.
    for _ in range(5):
        if done.is_set():
            break
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker.ident or 0), ctypes.py_object(_Stop))
        if (context := clock.busy) is not None:
            context.interrupt()
        worker.join(0.1)
    return reason


def remaining() -> float:
    """The seconds left to the work that is running."""
    clock = CLOCK.get()
    return float("inf") if clock is None else clock.deadline - time.monotonic()


@contextmanager
def attempt(reasons: list[str] | None = None) -> Iterator[None]:
    """Leave the block if its argument cannot be completed, and note why."""
    try:
        yield
    except (Undecided, *_LIMITS) as error:
        if reasons is not None:
            reasons.append(str(error) if isinstance(error, Undecided) else f"the algebra stopped at {error!r}")
