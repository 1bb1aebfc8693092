"""The conditions in which a set states itself for proofs and audits.

A `Region` scales its rows, which rounds them. These conditions hold the numbers as the user gave them. Each
constrains the coordinates `at`, and the y in its docstring stands for those coordinates alone.
"""

from typing import NamedTuple, TypeAlias

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.errors import InputError


class Bounds(NamedTuple):
    """lower <= y <= upper."""

    at: range
    lower: Array
    upper: Array


class Rows(NamedTuple):
    """A @ y <= b, or A @ y == b if `equal`."""

    at: range
    A: Matrix
    b: Array
    equal: bool


class NormAtMost(NamedTuple):
    """norm(y - center) <= radius. `norm` is a space, or the exponent of a plain p-norm."""

    at: range
    norm: BanachSpace | float
    center: Array
    radius: float


class PositiveSemidefinite(NamedTuple):
    """y is the upper triangle of a positive semidefinite matrix."""

    at: range


class Opaque(NamedTuple):
    """A set that can only be evaluated in floating point. `name` is what a message calls it."""

    at: range
    name: str


Condition: TypeAlias = Bounds | Rows | NormAtMost | PositiveSemidefinite | Opaque


class NoExactForm(InputError):
    """A part of a problem can only be evaluated in floating point; the message names it."""

    def __str__(self) -> str:
        return f"{self.args[0]} has no exact form"
