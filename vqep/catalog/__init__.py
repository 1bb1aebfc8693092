"""The five papers' examples and standard test problems, with starts and known solutions."""

from inspect import signature

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import unknown_name
from vqep.catalog.entry import Entry
from vqep.catalog.index import ENTRIES
from vqep.model.problem import Problem

__all__ = ["get", "names", "solutions", "starts"]


def names() -> list[str]:
    """The names that `get` takes. The last three are other names for earlier ones."""
    return list(ENTRIES)


def get(name: str, **arguments: object) -> Problem:
    """The problem of this name, whose own start is the first of `starts`.

    Random families take `size` and `seed`, and those in l^p and L^p take `p` and `n`; `vqep list` shows all.
    """
    return _entry(name, arguments).problem(name)


def starts(name: str, **arguments: object) -> list[Array]:
    """The paper's starts, or a few of ours where it prints none."""
    return [np.array(point, dtype=float) for point in _entry(name, arguments).starts]


def solutions(name: str, **arguments: object) -> list[Array]:
    """Known solutions. There may be others, and a random instance may have none listed."""
    return [np.array(point, dtype=float) for point in _entry(name, arguments).solutions]


def _entry(name: str, arguments: dict[str, object]) -> Entry:
    """The entry of this name, built with these arguments. Any unknown name raises `InputError`."""
    if not isinstance(name, str) or name not in ENTRIES:
        raise unknown_name("catalog problem", name, ENTRIES)
    build = ENTRIES[name]
    known = signature(build).parameters
    for argument in arguments:
        if argument not in known:
            raise unknown_name(f"argument of {name},", argument, known)
    return build(**arguments)
