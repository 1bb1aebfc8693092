"""What the catalog keeps of one problem, and the arguments that its random families share."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array, as_count
from spaces.numerics.sampler import Sampler
from spaces.sets.region import ConvexSet
from vqep.model.problem import Problem

Keys: TypeAlias = dict[str, Any]
"""Keyword arguments of `define`, or one of its tables, such as the parameters. `define` checks them."""

# A random instance has dense matrices of this order. The limit refuses a size that would take long to build.
_LARGEST_RANDOM_SIZE = 1000


class Entry:
    """The statement of a problem, with its starts and its known solutions.

    Attributes:
        starts: at least one point. The first becomes the problem's own start.
        solutions: some solutions, not necessarily all.
        moving: the map from x to the set T(x), if no formula can state it; else None.
        keys: the other keyword arguments, which are passed to `define`.
    """

    def __init__(
        self,
        starts: Sequence[ArrayLike],
        solutions: Sequence[ArrayLike],
        moving: Callable[[Array], ConvexSet] | None = None,
        **keys: Any,
    ) -> None:
        self.starts = starts
        self.solutions = solutions
        self.moving = moving
        self.keys: Keys = keys

    def problem(self, name: str) -> Problem:
        """A new problem of this name."""
        # Imported here, so that listing the catalog does not load the parser of formulas.
        from vqep.model.definition.entry_points import define

        stated = define(**self.keys, x0=self.starts[0], name=name)
        if self.moving is None:
            return stated
        # The formulas then state only f, and K is the whole space.
        return Problem(
            stated.bifunction,
            moving=self.moving,
            space=stated.space,
            x0=stated.x0,
            name=name,
            source=stated.source,
        )


def sampler_for(seed: int | None) -> Sampler:
    """The random numbers of an instance. No seed counts as 0, so that every call gives the same problem."""
    if seed is None:
        return Sampler(0)
    return Sampler(as_count(seed, "seed", least=0, most=np.inf))


def checked_size(size: int) -> int:
    """The number of unknowns of a random instance. One that is out of range raises `InputError`."""
    return as_count(size, "size", least=2, most=_LARGEST_RANDOM_SIZE)
