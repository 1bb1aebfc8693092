"""Checking the table that states a space, such as {kind = "lp", p = 3}, and finding the size that it states.

This comes before the space is built, since n may have to be found from the other keys of the problem.
"""

from __future__ import annotations

from math import comb, prod
from typing import NamedTuple

from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace, SpaceTable
from spaces.numerics.errors import InputError, unknown_name
from vqep.expressions import indexing
from vqep.expressions.graph import Node
from vqep.model.definition.keys import LONGEST_QUOTED_WORD, dimension, table
from vqep.notation.reading import items, read_constant
from vqep.notation.scope import Scope


class _KeysOfKind(NamedTuple):
    """The keys that a kind of space needs, and those that it may have besides `n`."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_KINDS = {
    "euclidean": _KeysOfKind(),
    "hilbert": _KeysOfKind(optional=("weights", "gram")),
    "lp": _KeysOfKind(required=("p",), optional=("interval", "rule")),
    "l2": _KeysOfKind(optional=("interval", "rule")),
    "sobolev": _KeysOfKind(required=("interval",), optional=("p",)),
    "symmetric": _KeysOfKind(required=("k",), optional=("p",)),
    "spectraplex": _KeysOfKind(required=("k",), optional=("p",)),
    "product": _KeysOfKind(required=("parts",)),
}
# Other names of the kinds, by their letters alone, so that "Symmetric matrices" is found too.
_SYNONYMS = {"symmetricmatrices": "symmetric", "matrices": "symmetric", "productspace": "product"}
_KEYS_OF_ANY_KIND = ["kind", "n", "p", "interval", "rule", "weights", "gram", "k", "parts"]


def space_table(value: object) -> SpaceTable:
    """Check a space that is stated by a name or a table. Returns the table, with `kind` as in `_KINDS`."""
    if isinstance(value, str):
        value = {"kind": value}
    # The table is checked twice: to find its kind, and then for the keys of that kind.
    spelling = str(table(value, "space", _KEYS_OF_ANY_KIND, required=["kind"])["kind"])
    kind = _kind_of(spelling)
    required, optional = _KINDS[kind]
    keys = table(value, "space", ["kind", "n", *required, *optional], required)

    # By custom L^p holds functions and l^p sequences. Here the interval decides, so the two must not clash.
    means_functions = "rule" in keys or spelling in ("Lp", "L2")
    if means_functions and "interval" not in keys:
        raise InputError(
            f"In space: {spelling} as a function space needs an interval, such as [0, 1]. "
            f'The sequence space is kind = "{kind}".'
        )
    has_one_metric = ("weights" in keys) != ("gram" in keys)
    if kind == "hilbert" and not has_one_metric:
        raise InputError("In space: A Hilbert space needs either weights or gram.")
    keys["kind"] = kind
    return keys


def _kind_of(spelling: str) -> str:
    """The key of `_KINDS` that the user's word stands for."""
    kind = spelling.strip().lower()
    if kind in _KINDS:
        return kind
    letters = "".join(character for character in kind if character.isalpha())
    if letters in _SYNONYMS:
        return _SYNONYMS[letters]
    raise unknown_name("kind of space", spelling[:LONGEST_QUOTED_WORD], _KINDS)


def space_size(value: object) -> int | None:
    """The number of coordinates that a space or its table states; None if it leaves that open."""
    if isinstance(value, BanachSpace):
        return as_space(value).n
    keys = space_table(value)
    if "k" in keys:
        order = dimension(keys["k"], "The space's k")
        size = comb(order + 1, 2)  # The entries of the upper triangle.
    elif "parts" in keys:
        size = sum(part_size(part, place) for part, place in items(keys["parts"], "space.parts"))
    elif "n" not in keys:
        return None
    elif "interval" in keys:
        return prod(node_counts(keys))
    else:
        size = keys["n"]
    return dimension(size, "The space's n")


def part_size(part: object, place: str) -> int:
    """The number of coordinates of a part of a product, which its own table must show."""
    size = space_size(part)
    if size is not None:
        return size
    metric = read_metric(space_table(part))
    if metric is not None and metric.shape:
        return metric.size
    raise InputError(f"In {place}: A part of a product needs n, its number of coordinates.")


def _read_entry(keys: SpaceTable, key: str) -> Node:
    """The constant under a key. The space is read before the parameters, so it cannot use them."""
    return read_constant(keys[key], Scope(), f"space.{key}")


def read_exponent(keys: SpaceTable) -> Node | None:
    """The exponent p of the norm, if the table has one."""
    if "p" in keys:
        return _read_entry(keys, "p")
    return None


def read_metric(keys: SpaceTable) -> Node | None:
    """The weights or the Gram matrix of the pairing, if the table has either."""
    for key in ("weights", "gram"):
        if key in keys:
            return _read_entry(keys, key)
    return None


def read_sides(keys: SpaceTable) -> list[Node]:
    """The domain of a function space, as the two ends of each side: one for an interval, more for a box."""
    interval = _read_entry(keys, "interval")
    # A column of two numbers is still one interval.
    is_list_of_intervals = len(interval.shape) == 2 and interval.shape[1] != 1
    if is_list_of_intervals:
        return [indexing.take(interval, i) for i in range(interval.size)]
    return [interval]


def node_counts(keys: SpaceTable) -> list[int]:
    """The number of nodes on each side of a function space. Its key n is a list, or one number for all."""
    if isinstance(keys["n"], list | tuple):
        stated_counts = keys["n"]
    else:
        stated_counts = [keys["n"]] * len(read_sides(keys))
    counts = [dimension(count, "The space's n") for count in stated_counts]
    dimension(prod(counts), "The number of nodes")  # The whole grid must be within the limit too.
    return counts
