"""Time limits and Ctrl-C for sympy and z3, neither of which can be asked to pause.

Exact work runs in a process of its own, which is killed when its time is up. Within that process a timer
signal ends each part that has used up its share, so that the later parts still get theirs.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from types import FrameType
from typing import IO, Any, TypeVar

import numpy as np
import sympy
import z3
from sympy.polys.polyerrors import BasePolynomialError

from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.checker.smt import DEADLINE, OUT_OF_TIME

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
# The timer waits while these run, since an exception would be lost in them or leave them half done.
_DELICATE = {"z3", "importlib", "weakref", "_weakrefset", "contextlib", __name__}
_TICK = 0.02
# Elsewhere a fork is unsafe or unknown, and the work goes to a new interpreter.
FORKS = sys.platform == "linux"
_SERVE = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); pickle.load(sys.stdin.buffer)()"
_Value = TypeVar("_Value")


class _ShareSpent(BaseException):
    """Raised by the timer in a part of the work whose time is up."""


class _Sender(pickle.Pickler):
    """Sends expressions as they stand, since the receiver has no time limit to evaluate them under."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, sympy.Add | sympy.Mul | sympy.Pow | sympy.Function):
            return partial(value.func, evaluate=False), value.args
        return NotImplemented


def isolated(seconds: float, work: Callable[[], Iterable[_Value]]) -> Iterator[_Value]:
    """What the work yields, as it comes. Raises `Undecided` when the time is up, and what the work raises."""
    if seconds <= 0:
        raise Undecided(OUT_OF_TIME)
    deadline, messages = time.monotonic() + seconds, SimpleQueue[tuple[str, Any]]()
    with (_forked if FORKS else _spawned)(partial(_serve, deadline, work)) as channel:
        threading.Thread(target=_receive, args=(channel, messages), daemon=True).start()
        while time.monotonic() < deadline:
            with suppress(Empty):
                kind, content = messages.get(timeout=_TICK)
                if kind == "error":
                    raise content
                if kind == "end":
                    return
                yield content
    raise Undecided(OUT_OF_TIME)


def _receive(channel: IO[bytes], messages: SimpleQueue[tuple[str, Any]]) -> None:
    with channel:
        try:
            while True:
                messages.put(pickle.load(channel))
        except Exception:
            messages.put(("error", Undecided("the process that did the exact work ended without an answer")))


@contextmanager
def _forked(serve: Callable[[int], None]) -> Iterator[IO[bytes]]:
    source, sink = os.pipe()
    if not (child := os.fork()):
        try:
            os.close(source)
            serve(sink)
        finally:
            os._exit(0)
    try:
        os.close(sink)
        yield os.fdopen(source, "rb")
    finally:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


@contextmanager
def _spawned(serve: Callable[..., None]) -> Iterator[IO[bytes]]:
    from joblib import wrap_non_picklable_objects

    job = pickle.dumps(sys.path) + pickle.dumps(wrap_non_picklable_objects(serve, keep_wrapper=False))
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert child.stdin and child.stdout

    def send(sink: IO[bytes]) -> None:
        with suppress(OSError), sink:
            sink.write(job)

    try:
        threading.Thread(target=send, args=(child.stdin,), daemon=True).start()
        yield child.stdout
    finally:
        child.kill()
        child.wait()


def _serve(deadline: float, work: Callable[[], Iterable[Any]], sink: int | None = None) -> None:
    """Do the work in this process, and write what it yields to the sink, or else to the standard output."""
    if sink is None:
        sink, sys.stdout = os.dup(1), sys.stderr
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    DEADLINE.set(deadline)
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, _on_timer)
        signal.setitimer(signal.ITIMER_REAL, _TICK, _TICK)
        # Should the caller be killed, the default action of this signal ends the work.
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, min(max(remaining(), 0) + 1, 1e6) * (os.cpu_count() or 1))
    # Searches probe outside domains, so numpy's floating-point warnings are off.
    with os.fdopen(sink, "wb") as channel, np.errstate(all="ignore"):
        try:
            for item in work():
                _Sender(channel).dump(("item", item))
                channel.flush()
            _Sender(channel).dump(("end", None))
        except Exception as error:
            if not isinstance(error, Undecided):
                error.__notes__ = [traceback.format_exc()] if type(error).__module__ == "builtins" else []
            _Sender(channel).dump(("error", error))


def _on_timer(number: int, frame: FrameType | None) -> None:
    if remaining() > 0:
        return
    for caller, _ in traceback.walk_stack(frame):
        if caller.f_code is within.__code__ and caller is not frame:
            raise _ShareSpent
        name = str(caller.f_globals.get("__name__"))
        if name in _DELICATE or name.partition(".")[0] in _DELICATE:
            return


def within(seconds: float, work: Callable[[], _Value]) -> _Value:
    """What a part of some `isolated` work returns. Raises `Undecided` if it takes longer than this."""
    if (seconds := min(seconds, remaining())) <= 0:
        raise Undecided(OUT_OF_TIME)
    token = DEADLINE.set(time.monotonic() + seconds)
    try:
        return work()
    except _ShareSpent:
        raise Undecided(OUT_OF_TIME) from None
    finally:
        DEADLINE.reset(token)


def remaining() -> float:
    """The seconds left to the work that is running."""
    return DEADLINE.get() - time.monotonic()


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
