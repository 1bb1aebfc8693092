"""Sending a user's problem to a new interpreter, where there is no fork.

cloudpickle sends lambdas and local functions with all that they hold. A callable that still cannot travel
stays with the caller: one that holds a factorisation, a lock or a connection, or whose module the new
interpreter cannot import. The child gets a `_StandIn` for it, which asks the caller for each value.

`Parcels` is the caller's side of this, and `Inbox` is the child's.
"""

from __future__ import annotations

import io
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import attrgetter
from typing import IO, Any, NamedTuple

import cloudpickle
import numpy as np

from spaces.numerics.errors import InputError
from spaces.sets.standard import MOVING

_OUR_PACKAGES = ("vqep", "spaces", "scalarization")
_CANNOT_SEND = (
    "On this system, proofs and audits run in a new interpreter, and the problem cannot be sent there: {}. "
    "Create that object inside the function that uses it, or define it in a module that can be imported."
)

# How the caller finds a callable: by its number among those that were kept back, or by module and name.
_Address = int | tuple[str, str]


class Request(NamedTuple):
    """A call that the child asks the caller to make.

    Attributes:
        address: which callable.
        arguments, keywords: what to call it with.
        builds_moving_set: the value of `MOVING` during the call.
    """

    address: _Address
    arguments: tuple[object, ...]
    keywords: dict[str, object]
    builds_moving_set: bool


class _Reply(NamedTuple):
    """What a requested call returned, or else the error that it raised."""

    value: object = None
    error: Exception | None = None


class Parcels:
    """Pickles what the caller sends, and makes the calls of the callables that had to be kept back."""

    def __init__(self) -> None:
        self._kept: list[Callable[..., object]] = []

    def pack(self, content: object) -> bytes:
        """The content as the child's `Inbox` reads it. Raises `InputError` if it cannot be sent."""
        with suppress(Exception):  # An object may raise anything when it is pickled.
            return cloudpickle.dumps(content)
        parcel = io.BytesIO()
        try:
            _KeepingPickler(parcel, self._kept).dump(content)
        except Exception as error:
            raise InputError(_CANNOT_SEND.format(error)) from error
        return parcel.getvalue()

    def answer(self, request: Request) -> bytes:
        """Make the call as the child would have made it, and pack its outcome."""
        if isinstance(request.address, int):
            function = self._kept[request.address]
        else:
            module, name = request.address
            function = attrgetter(name)(sys.modules[module])

        token = MOVING.set(request.builds_moving_set)
        try:
            with np.errstate(all="ignore"):
                reply = _Reply(function(*request.arguments, **request.keywords))
        except Exception as error:
            reply = _Reply(error=_fit_to_send(error))
        finally:
            MOVING.reset(token)
        return self.pack(reply)


def _fit_to_send(error: Exception) -> Exception:
    """The error itself if it survives pickling, and else a plain one that quotes it."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))
    return error


class _KeepingPickler(cloudpickle.Pickler):
    """Writes a number in place of each of the user's callables that cannot be pickled, and lists these."""

    def __init__(self, parcel: IO[bytes], kept: list[Callable[..., object]]) -> None:
        super().__init__(parcel)
        self._kept = kept

    def persistent_id(self, value: Any) -> int | None:
        """The number under which the value is kept back, or None if it is to be pickled."""
        if not callable(value) or isinstance(value, type) or _is_ours(value):
            return None
        with suppress(Exception):
            cloudpickle.dumps(value)
            return None
        self._kept.append(value)
        return len(self._kept) - 1


def _is_ours(function: object) -> bool:
    """Whether a callable is vqep's own. It must then run in the child, even if it holds one of the user's."""
    if isinstance(function, partial):
        return _is_ours(function.func)
    return _package_of(function) in _OUR_PACKAGES


def _package_of(value: object) -> str:
    """The top-level package in which a function, or the class of an object, is defined."""
    return str(getattr(value, "__module__", "")).partition(".")[0]


class Inbox:
    """Reads the parcels that the child is sent.

    Args:
        source: the stream on which they arrive.
        post: sends the caller a request.
    """

    def __init__(self, source: IO[bytes], post: Callable[[Request], None]) -> None:
        self._source = source
        self._post = post

    def receive(self) -> Any:
        """The content of the next parcel. Raises `InputError` if it cannot be rebuilt here."""
        try:
            return _Unpacker(self._source, self).load()
        except Exception as error:
            raise InputError(_CANNOT_SEND.format(error)) from None

    def ask(self, request: Request) -> object:
        """Have the caller make a call. Returns what that returned, and raises what it raised."""
        self._post(request)
        reply = self.receive()
        if reply.error is not None:
            raise reply.error
        return reply.value


class _Unpacker(pickle.Unpickler):
    """Puts a stand-in for each callable that was kept back, or that cannot be imported."""

    def __init__(self, source: IO[bytes], inbox: Inbox) -> None:
        super().__init__(source)
        self._inbox = inbox

    def persistent_load(self, number: int) -> _StandIn:
        return _StandIn(number, self._inbox)

    def find_class(self, module: str, name: str) -> Any:
        """The function or class that a pickle refers to by name."""
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            # The caller may have loaded the module from a path of its own, or added the name to it later.
            return _StandIn((module, name), self._inbox)


class _StandIn:
    """The child's substitute for a callable that stays with the caller."""

    def __init__(self, address: _Address, inbox: Inbox) -> None:
        self._address = address
        self._inbox = inbox

    def __call__(self, *arguments: object, **keywords: object) -> object:
        # cvxpy tells its variables apart by identity, which a copy in another process does not share.
        if any(_package_of(argument) == "cvxpy" for argument in arguments):
            cause = "a function that is written in cvxpy holds an object that cannot be pickled or imported"
            raise InputError(_CANNOT_SEND.format(cause))
        return self._inbox.ask(Request(self._address, arguments, keywords, MOVING.get()))
