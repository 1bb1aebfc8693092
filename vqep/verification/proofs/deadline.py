"""Time limits and Ctrl-C for sympy and z3, neither of which can be asked to pause."""

from __future__ import annotations

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from traceback import walk_stack
from typing import Any, TypeVar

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
_DELICATE = {"z3", "importlib", "weakref", "_weakrefset"}
_Value = TypeVar("_Value")


class _Stop(BaseException):
    """Raised inside the worker when its time is up."""


def within(seconds: float, work: Callable[[], _Value]) -> _Value:
    """What the work returns. It runs in a thread, which is stopped when its time is up or on Ctrl-C."""
    if (seconds := min(seconds, remaining())) <= 0:
        raise Undecided(OUT_OF_TIME)
    clock, outcome = Clock(time.monotonic() + seconds), SimpleQueue[tuple[Any, BaseException | None]]()

    def main() -> None:
        CLOCK.set(clock)
        try:
            outcome.put((_quietly(work), None))
        except BaseException as error:
            outcome.put((None, error))

    worker, ended = threading.Thread(target=main, daemon=True), None
    try:
        worker.start()
        # An enclosing limit is brought forward on Ctrl-C.
        while not ended and time.monotonic() < clock.deadline and remaining() > 0:
            with suppress(Empty):
                ended = outcome.get(timeout=0.02)
    finally:
        if not ended:
            clock.deadline = 0.0
            stopper = threading.Thread(target=_stop, args=(worker, clock), daemon=True)
            stopper.start()
            stopper.join(0.5)
    if not ended:
        raise Undecided(OUT_OF_TIME)
    value, error = ended
    if error is not None:
        raise error
    return value


def _quietly(work: Callable[[], _Value]) -> _Value:
    """Searches probe outside domains, so numpy's floating-point warnings are off."""
    with np.errstate(all="ignore"):
        return work()


def _stop(worker: threading.Thread, clock: Clock) -> None:
    """Interrupt z3, or raise in the worker, until it ends.

    The exception must land in the work itself: not in a finaliser, in an import, or in an inner
    `within`, which has a worker of its own to stop.
    """
    while worker.is_alive():
        if (context := clock.busy) is not None:
            context.interrupt()
        elif top := sys._current_frames().get(worker.ident or 0):
            frames = [frame for frame, _ in walk_stack(top)]
            packages = {str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames}
            codes = {frame.f_code for frame in frames}
            if _quietly.__code__ in codes and within.__code__ not in codes and not packages & _DELICATE:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(worker.ident or 0), ctypes.py_object(_Stop)
                )
        worker.join(0.01)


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
