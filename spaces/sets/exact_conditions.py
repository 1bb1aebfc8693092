"""The conditions in which a set states itself for proofs and audits. Each is on the coordinates `at`."""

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
    """A @ y <= b, or A @ y == b."""

    at: range
    A: Matrix
    b: Array
    equal: bool


class NormAtMost(NamedTuple):
    """norm(y - center) <= radius, in the norm of a space or in a plain p-norm."""

    at: range
    norm: BanachSpace | float
    center: Array
    radius: float


class PositiveSemidefinite(NamedTuple):
    """y is the upper triangle of such a matrix."""

    at: range


class Opaque(NamedTuple):
    """A part that is known only in floating point."""

    at: range
    name: str


Condition: TypeAlias = Bounds | Rows | NormAtMost | PositiveSemidefinite | Opaque


class NoExactForm(InputError):
    """A part of a problem can only be evaluated in floating point; the message names it."""

    def __str__(self) -> str:
        return f"{self.args[0]} has no exact form"
