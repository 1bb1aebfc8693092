"""The examples and experiments of the five papers, by name, with their starts and known solutions."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from spaces.arrays import Array
from spaces.errors import unknown_name
from vqep.catalog import adaptive, expansive, linesearch, quasiconvex, seml
from vqep.catalog.entry import Entry
from vqep.model.problem import Problem

__all__ = ["get", "names", "solutions", "starts"]

_ENTRIES: dict[str, Callable[..., Entry]] = {
    "seml-4.1": seml.sequences,
    "seml-4.2": seml.functions,
    "seml-4.3": seml.game,
    "seml-4.4": seml.quadratic,
    "seml-4.5": seml.polynomial,
    "adaptive-1": adaptive.doubling,
    "adaptive-2": adaptive.moving_segment,
    "adaptive-3": adaptive.harker,
    "adaptive-4": adaptive.one_sided_harker,
    "adaptive-5": adaptive.quadratic,
    "adaptive-6": adaptive.cournot,
    "linesearch-1": linesearch.market,
    "linesearch-1-nonsmooth": linesearch.kinked_market,
    "linesearch-2": linesearch.quasimonotone,
    "quasiconvex-4.2": quasiconvex.discontinuous,
    "quasiconvex-4.3": quasiconvex.fractional,
    "expansive-4.1": expansive.quadratic,
    "expansive-4.1-plus-one": expansive.printed_quadratic,
    "expansive-4.2": expansive.harker,
    "harker": adaptive.harker,
    "cournot": adaptive.cournot,
    "electricity-market": linesearch.market,
}


def names() -> list[str]:
    """The names that `get` takes. The last three are other names for earlier ones."""
    return list(_ENTRIES)


def get(name: str, **arguments: Any) -> Problem:
    """The problem of this name, whose own start is the first of `starts`.

    Random families take `size` and `seed`, and those in l^p and L^p take `p` and `n`; `vqep list` shows all.
    """
    return _entry(name, arguments).problem(name)


def starts(name: str, **arguments: Any) -> list[Array]:
    """The paper's starts, or a few of ours where it prints none."""
    return [np.array(point, dtype=float) for point in _entry(name, arguments).starts]


def solutions(name: str, **arguments: Any) -> list[Array]:
    """Known solutions. There may be others, and a random instance may have none listed."""
    return [np.array(point, dtype=float) for point in _entry(name, arguments).solutions]


def _entry(name: str, arguments: dict[str, Any]) -> Entry:
    if not isinstance(name, str) or name not in _ENTRIES:
        raise unknown_name("catalog problem", name, _ENTRIES)
    known = signature(_ENTRIES[name]).parameters
    for argument in arguments:
        if argument not in known:
            raise unknown_name(f"argument of {name},", argument, known)
    return _ENTRIES[name](**arguments)
