"""Time limits and Ctrl-C for sympy and z3, neither of which can be asked to pause."""

from __future__ import annotations

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from traceback import walk_stack
from typing import TypeVar

import numpy as np
import z3
from sympy.polys.polyerrors import BasePolynomialError

from .checker.logic import Undecided
from .checker.smt import CLOCK, OUT_OF_TIME, Clock

# What sympy, mpmath and z3 raise on expressions that are beyond them.
_LIMITS = (
    ArithmeticError,
    ValueError,
    TypeError,
    RuntimeError,
    RuntimeWarning,
    BasePolynomialError,
    z3.Z3Exception,
)
_Value = TypeVar("_Value")


class _Stop(BaseException):
    """Raised inside the worker when its time is up."""


def within(seconds: float, work: Callable[[], _Value]) -> _Value:
    """What the work returns. It runs in a thread, which is stopped when its time is up or on Ctrl-C.

    Searches probe outside domains, so numpy's floating-point warnings are off in that thread.
    """
    clock = Clock(time.monotonic() + min(seconds, remaining()))
    values, errors = list[_Value](), list[BaseException]()

    def main() -> None:
        with suppress(_Stop), np.errstate(all="ignore"):
            CLOCK.set(clock)
            try:
                values.append(work())
            except (Exception, KeyboardInterrupt) as error:
                errors.append(error)
            done.release()

    worker, done = threading.Thread(target=main, daemon=True), threading.Lock()
    done.acquire()
    try:
        worker.start()
        while time.monotonic() < clock.deadline and not done.acquire(timeout=0.02):
            pass
    finally:
        clock.deadline = 0.0
        for _ in range(20):
            if values or errors or not worker.is_alive():
                break
            _stop(worker.ident or 0, clock)
            worker.join(0.025)
    if values:
        return values[0]
    raise errors[0] if errors else Undecided(OUT_OF_TIME)


def _stop(thread: int, clock: Clock) -> None:
    """Interrupt z3, or raise in the thread. No exception may land in z3's destructors or an import."""
    if (context := clock.busy) is not None:
        context.interrupt()
    elif frame := sys._current_frames().get(thread):
        packages = {str(f.f_globals.get("__name__")).partition(".")[0] for f, _ in walk_stack(frame)}
        if packages.isdisjoint(("z3", "importlib")):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Stop))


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
            reasons.append(
                str(error) if isinstance(error, Undecided) else f"the algebra stopped at {error!r}"
            )
