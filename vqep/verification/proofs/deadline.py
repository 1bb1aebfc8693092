"""Time limits and Ctrl-C for sympy and z3, neither of which can be asked to pause.

Exact work runs in a process of its own, which is killed when its time is up. Within that process a timer
signal ends each part that has used up its share, so that the later parts still get theirs.

- `isolated` starts the child process, and hands on what the work yields there.
- `within` gives one part of that work a share of the time, and `remaining` says how much is left.
- `attempt` lets the work go on with the next part when one fails.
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
from typing import IO, Any, Literal, NamedTuple, TypeVar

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
# The seconds between two looks at the clock. It is short beside any share of the time, and costs little.
_TICK = 0.02
# A child that has lost its caller ends itself this many seconds after its deadline.
_GRACE_SECONDS = 1
# The system's timer cannot hold an arbitrarily long time. This is over eleven days.
_LONGEST_TIMER_SECONDS = 1e6
# Elsewhere a fork is unsafe or unknown, and the work goes to a new interpreter.
FORKS = sys.platform == "linux"
# The program of that interpreter. It reads the caller's import path, and then the function to run.
_SERVE = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); pickle.load(sys.stdin.buffer)()"
_Value = TypeVar("_Value")


class _Message(NamedTuple):
    """What the child sends: an "item" that the work yields, the "error" that it raises, or its "end"."""

    kind: Literal["item", "error", "end"]
    content: Any = None


class _ShareSpent(BaseException):
    """Raised by the timer in a part of the work whose time is up.

    It is no `Exception`, so that no handler in sympy or in a route catches it on its way to `within`.
    """


class _Sender(pickle.Pickler):
    """Sends expressions as they stand, since the receiver has no time limit to evaluate them under."""

    def reducer_override(self, value: Any) -> Any:
        """How the receiver is to rebuild an expression. Everything else is pickled as usual."""
        if isinstance(value, sympy.Add | sympy.Mul | sympy.Pow | sympy.Function):
            return partial(value.func, evaluate=False), value.args
        return NotImplemented


def isolated(seconds: float, work: Callable[[], Iterable[_Value]]) -> Iterator[_Value]:
    """Run the work in a child process, and yield what it yields, as it comes.

    Raises `Undecided` when the seconds are up, and raises again whatever the work raises. The child is killed
    as soon as this generator ends or is closed, so also on Ctrl-C.
    """
    if seconds <= 0:
        raise Undecided(OUT_OF_TIME)
    deadline = time.monotonic() + seconds
    serve = partial(_serve, deadline, work)
    if FORKS:
        child = _forked(serve)
    else:
        child = _spawned(serve)

    messages: SimpleQueue[_Message] = SimpleQueue()
    with child as channel:
        # Reading from a pipe blocks, so a thread does it while this one watches the clock.
        threading.Thread(target=_receive, args=(channel, messages), daemon=True).start()
        while time.monotonic() < deadline:
            with suppress(Empty):
                message = messages.get(timeout=_TICK)
                if message.kind == "error":
                    raise message.content
                if message.kind == "end":
                    return
                yield message.content
    raise Undecided(OUT_OF_TIME)


def _receive(channel: IO[bytes], messages: SimpleQueue[_Message]) -> None:
    """Move the child's messages into the queue until the channel closes."""
    with channel:
        try:
            while True:
                messages.put(pickle.load(channel))
        except Exception:
            # After an "end" or an "error" nobody reads this, so it is seen only if the child has crashed.
            error = Undecided("the process that did the exact work ended without an answer")
            messages.put(_Message("error", error))


@contextmanager
def _forked(serve: Callable[[int], None]) -> Iterator[IO[bytes]]:
    """Run `serve` in a fork, which is killed after the block. Gives the pipe that the fork writes to."""
    source, sink = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            os.close(source)
            serve(sink)
        finally:
            # The fork must neither return into the caller's code nor run the caller's exit handlers.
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
    """Run `serve` in a new interpreter, which is killed after the block. Gives its standard output."""
    from joblib import wrap_non_picklable_objects

    # The work may hold lambdas and local functions, which plain pickle refuses.
    picklable = wrap_non_picklable_objects(serve, keep_wrapper=False)
    job = pickle.dumps(sys.path) + pickle.dumps(picklable)
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert child.stdin and child.stdout

    def send(sink: IO[bytes]) -> None:
        with suppress(OSError), sink:
            sink.write(job)

    try:
        # A large job fills the pipe before the child reads it, and the time limit must hold meanwhile too.
        threading.Thread(target=send, args=(child.stdin,), daemon=True).start()
        yield child.stdout
    finally:
        child.kill()
        child.wait()


def _serve(deadline: float, work: Callable[[], Iterable[object]], sink: int | None = None) -> None:
    """Do the work in this process, which is the child, and send the caller a message for each outcome.

    Args:
        deadline: when the work must end, on `time.monotonic`.
        work: a function that yields its results.
        sink: the file descriptor that the caller reads; by default the standard output.
    """
    if sink is None:
        sink = os.dup(1)
        # What the work prints must not get among the messages.
        sys.stdout = sys.stderr
    # Ctrl-C is for the caller, which then kills this process. No timer may wake the caller's event loop.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    DEADLINE.set(deadline)
    if hasattr(signal, "setitimer"):
        _start_timers()
    # Searches probe outside domains, so numpy's floating-point warnings are off.
    with os.fdopen(sink, "wb") as channel, np.errstate(all="ignore"):
        try:
            for item in work():
                _Sender(channel).dump(_Message("item", item))
                channel.flush()
            _Sender(channel).dump(_Message("end"))
        except Exception as error:
            # A traceback is lost in pickling. A built-in error is probably a bug, so it takes one as a note.
            if type(error).__module__ == "builtins":
                error.__notes__ = [traceback.format_exc()]
            elif not isinstance(error, Undecided):
                error.__notes__ = []
            _Sender(channel).dump(_Message("error", error))


def _start_timers() -> None:
    """Start the timer that ends the parts of the work, and the one that ends a child without a caller."""
    signal.signal(signal.SIGALRM, _on_timer)
    signal.setitimer(signal.ITIMER_REAL, _TICK, _TICK)

    # Should the caller be killed, the default action of this signal ends the work.
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    seconds = min(max(remaining(), 0) + _GRACE_SECONDS, _LONGEST_TIMER_SECONDS)
    # This timer counts processor time, which passes once for each busy core.
    cores = os.cpu_count() or 1
    signal.setitimer(signal.ITIMER_PROF, seconds * cores)


def _on_timer(number: int, frame: FrameType | None) -> None:
    """Interrupt the innermost `within` if its time is up, unless that is unsafe until a later tick."""
    if remaining() > 0:
        return
    # The stack is walked outwards from the frame that the signal interrupted.
    for caller, _ in traceback.walk_stack(frame):
        # `within` catches the exception only around its call of the work, and not in its own lines.
        if caller.f_code is within.__code__ and caller is not frame:
            raise _ShareSpent
        module = str(caller.f_globals.get("__name__"))
        package = module.partition(".")[0]
        if module in _DELICATE or package in _DELICATE:
            return


def within(seconds: float, work: Callable[[], _Value]) -> _Value:
    """Return the result of one part of some `isolated` work. Raises `Undecided` if it takes over `seconds`.

    Calls may be nested. An inner part never gets more time than the outer one has left.
    """
    seconds = min(seconds, remaining())
    if seconds <= 0:
        raise Undecided(OUT_OF_TIME)
    token = DEADLINE.set(time.monotonic() + seconds)
    try:
        return work()
    except _ShareSpent:
        raise Undecided(OUT_OF_TIME) from None
    finally:
        DEADLINE.reset(token)


def remaining() -> float:
    """The seconds left to the work that is running. They are infinite outside `isolated` and `within`."""
    return DEADLINE.get() - time.monotonic()


@contextmanager
def attempt(reasons: list[str] | None = None) -> Iterator[None]:
    """Leave the block if its argument cannot be completed, and go on after it.

    Args:
        reasons: if it is given, a sentence that says why the block was left is added to it.
    """
    try:
        yield
    except Undecided as error:
        if reasons is not None:
            reasons.append(str(error))
    except _LIMITS as error:
        if reasons is not None:
            reasons.append(f"the algebra stopped at {error!r}")
