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
from contextlib import ExitStack, contextmanager, suppress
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
from vqep.verification.proofs.transfer import Inbox, Parcels, Request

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
_DELICATE = {"z3", "importlib", "weakref", "_weakrefset", "contextlib", __name__, Inbox.__module__}
# The seconds between two looks at the clock. It is short beside any share of the time, and costs little.
_TICK = 0.02
# A child that has lost its caller ends itself this many seconds after its deadline.
_GRACE_SECONDS = 1
# The system's timer cannot hold an arbitrarily long time. This is over eleven days.
_LONGEST_TIMER_SECONDS = 1e6
# Elsewhere a fork is unsafe or unknown, and the work goes to a new interpreter.
FORKS = sys.platform == "linux"
# The line after which the standard output of that interpreter holds nothing but messages.
_GREETING = b"vqep's messages follow\n"
# Its program. The pipes to the caller are moved off the standard streams before anything is imported, so that
# whatever is printed, even by compiled code, goes to standard error.
_PROGRAM = f"""
import os, pickle, sys
source = os.fdopen(os.dup(0), "rb")
channel = os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
channel.write({_GREETING!r})
sys.path[:], deadline = pickle.load(source)
from {__name__} import _serve_parcel
_serve_parcel(deadline, source, channel)
"""
# A pipe closes as the child dies, unless a process that the work has started holds it open. So the wait for
# its thread is limited, to seconds that are few beside a time limit.
_LONGEST_WAIT_FOR_THREAD = 0.3

_Value = TypeVar("_Value")
_Work = Callable[[], Iterable[object]]


class _Message(NamedTuple):
    """What the child sends: an "item" that the work yields, the "error" that it raises, or its "end".

    A new interpreter may also send a "request" for the value of a callable that has stayed with the caller.
    """

    kind: Literal["item", "error", "end", "request"]
    content: Any = None


class _Child(NamedTuple):
    """A running child, as the caller sees it.

    Attributes:
        messages: what it has sent.
        answer: answers one of its requests. A fork makes none.
    """

    messages: SimpleQueue[_Message]
    answer: Callable[[Request], None] | None = None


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
    if FORKS:
        child = _forked(deadline, work)
    else:
        child = _spawned(deadline, work)

    with child as (messages, answer):
        while time.monotonic() < deadline:
            try:
                message = messages.get(timeout=_TICK)
            except Empty:
                continue
            if message.kind == "error":
                raise message.content
            if message.kind == "end":
                return
            if message.kind == "request":
                assert answer is not None
                answer(message.content)
            else:
                yield message.content
    raise Undecided(OUT_OF_TIME)


@contextmanager
def _forked(deadline: float, work: _Work) -> Iterator[_Child]:
    """Do the work in a fork, which is killed after the block."""
    source, sink = os.pipe()
    # The fork would inherit what is waiting to be printed, and print it a second time.
    _flush_output()
    process = os.fork()
    if process == 0:
        try:
            os.close(source)
            _keep_clarabel_to_one_thread()
            _serve(deadline, work, os.fdopen(sink, "wb"))
        finally:
            # The fork must neither return into the caller's code nor run the caller's exit handlers.
            os._exit(0)

    messages: SimpleQueue[_Message] = SimpleQueue()
    # The stack is unwound from the last entry, so the child is dead before its thread is waited for.
    with ExitStack() as cleanup:
        try:
            os.close(sink)
            cleanup.enter_context(_in_background(partial(_receive, os.fdopen(source, "rb"), messages)))
            yield _Child(messages)
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)


def _keep_clarabel_to_one_thread() -> None:
    """Make one thread the default of every Clarabel solve in this fork, also within a user's callable.

    A fork inherits Clarabel's pool of threads without the threads, and would wait for them for ever.
    """
    clarabel = sys.modules.get("clarabel")
    if clarabel is None:
        return
    default_settings = clarabel.DefaultSettings

    def settings_for_one_thread() -> object:
        settings = default_settings()
        settings.max_threads = 1
        return settings

    vars(clarabel)["DefaultSettings"] = settings_for_one_thread


@contextmanager
def _spawned(deadline: float, work: _Work) -> Iterator[_Child]:
    """Do the work in a new interpreter, which is killed after the block."""
    parcels = Parcels()
    outgoing: SimpleQueue[bytes | None] = SimpleQueue()
    outgoing.put(pickle.dumps((sys.path, deadline)))
    outgoing.put(parcels.pack(work))
    messages: SimpleQueue[_Message] = SimpleQueue()

    def answer(request: Request) -> None:
        outgoing.put(parcels.answer(request))

    def receive(channel: IO[bytes]) -> None:
        # Python's own start-up files may have printed before the program began.
        for line in channel:
            if line.endswith(_GREETING):
                break
        _receive(channel, messages)

    printed = None
    if sys.__stderr__ is None:  # A program without a console has no stream for the child to inherit.
        printed = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", _PROGRAM]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=printed)
    assert process.stdin and process.stdout
    with ExitStack() as cleanup:
        try:
            cleanup.enter_context(_in_background(partial(_transmit, process.stdin, outgoing)))
            cleanup.enter_context(_in_background(partial(receive, process.stdout)))
            yield _Child(messages, answer)
        finally:
            outgoing.put(None)
            process.kill()
            process.wait()


@contextmanager
def _in_background(task: Callable[[], None]) -> Iterator[None]:
    """Read or write a pipe in a thread, since that blocks and the caller must watch the clock.

    The thread is waited for after the block, by when the child must have been killed.
    """
    thread = threading.Thread(target=task, daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join(_LONGEST_WAIT_FOR_THREAD)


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


def _transmit(channel: IO[bytes], outgoing: SimpleQueue[bytes | None]) -> None:
    """Write each parcel of the queue to the child, until None comes or the child is gone."""
    with suppress(OSError), channel:
        for parcel in iter(outgoing.get, None):
            channel.write(parcel)
            channel.flush()


def _flush_output() -> None:
    """Write out what has been printed and is still held in a buffer."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # A stream may be absent, broken or closed.
            stream.flush()


def _serve_parcel(deadline: float, source: IO[bytes], channel: IO[bytes]) -> None:
    """Do the work that arrives on `source`. This is what a new interpreter runs."""

    def post(request: Request) -> None:
        _send(channel, _Message("request", request))

    def work() -> Iterable[object]:
        # Unpacking is part of the work, so that the caller learns why it fails.
        return Inbox(source, post).receive()()

    _serve(deadline, work, channel)


def _serve(deadline: float, work: _Work, channel: IO[bytes]) -> None:
    """Do the work in this process, which is the child, and send the caller a message for each outcome.

    Args:
        deadline: when the work must end, on `time.monotonic`.
        work: a function that yields its results.
        channel: the stream that the caller reads.
    """
    # Ctrl-C is for the caller, which then kills this process. No timer may wake the caller's event loop.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    DEADLINE.set(deadline)
    if hasattr(signal, "setitimer"):
        _start_timers()
    # Searches probe outside domains, so numpy's floating-point warnings are off.
    with channel, np.errstate(all="ignore"):
        try:
            for item in work():
                _send(channel, _Message("item", item))
            _send(channel, _Message("end"))
        except Exception as error:
            # A traceback is lost in pickling. A built-in error is probably a bug, so it takes one as a note.
            if type(error).__module__ == "builtins":
                error.__notes__ = [traceback.format_exc()]
            elif not isinstance(error, Undecided):
                error.__notes__ = []
            _send(channel, _Message("error", error))


def _send(channel: IO[bytes], message: _Message) -> None:
    """Send the caller a message. What was printed goes first, since the caller may then kill this process."""
    _flush_output()
    _Sender(channel).dump(message)
    channel.flush()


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
