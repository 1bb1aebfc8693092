"""What each phase of Newton's method yields and returns."""

from collections.abc import Generator
from typing import NamedTuple, TypeAlias

from spaces.numerics.arrays import Array

SOLVED_ERROR = 1e-13
"""The relative residual at which the conditions count as met: some hundreds of rounding errors."""
ROUNDING_ERROR = 1e-14
"""The relative residual at which an iteration stops, since rounding leaves little more to gain."""


class Outcome(NamedTuple):
    """The last iterate of a phase, with its multipliers if it meets the conditions, and else with None."""

    x: Array
    multipliers: Array | None


Phase: TypeAlias = Generator[Array, None, Outcome]
"""A generator that yields iterates, and returns its outcome: `outcome = yield from phase`."""
