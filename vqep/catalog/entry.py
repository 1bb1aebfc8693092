"""What the catalog keeps of one problem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spaces.numerics.arrays import Array, as_count
from spaces.sets.region import ConvexSet
from vqep.model.problem import Problem


class Entry:
    """The keys of `define`, with starts and known solutions. `moving` is a T that no formula states."""

    def __init__(
        self,
        starts: Sequence[Any],
        solutions: Sequence[Any],
        moving: Callable[[Array], ConvexSet] | None = None,
        **keys: Any,
    ) -> None:
        self.starts, self.solutions, self.moving, self.keys = starts, solutions, moving, keys

    def problem(self, name: str) -> Problem:
        """A new problem of this name."""
        from vqep.model.definition.entry_points import define

        stated = define(**self.keys, x0=self.starts[0], name=name)
        if self.moving is None:
            return stated
        f, space, source = stated.bifunction, stated.space, stated.source
        return Problem(f, moving=self.moving, space=space, x0=stated.x0, name=name, source=source)


def family(size: int, seed: int | None) -> tuple[int, np.random.Generator]:
    """The checked size of a random instance, and its random numbers."""
    seed = 0 if seed is None else as_count(seed, "seed", least=0, most=np.inf)
    return as_count(size, "size", least=2, most=1000), np.random.default_rng(seed)
