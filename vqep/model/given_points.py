"""Points as a user may give them: as numbers, or as formulas such as "t^2" and "1/k"."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Unchecked, as_array, as_number, as_vector

if TYPE_CHECKING:
    from vqep.notation.scope import Scope


def evaluated(x: Unchecked, names: Scope | BanachSpace | None, name: str) -> Unchecked:
    """The numbers of a point that is text, or a list with text; any other point as it is.

    `names` gives t, k and the parameters their meaning, and `name` is what an error calls the point.
    """
    is_list_with_text = isinstance(x, list | tuple) and str in map(type, x)
    if not isinstance(x, str) and not is_list_with_text:
        return x
    # The parser is loaded only when there is something to parse.
    from vqep.model.definition.points import read_point

    return read_point(x, names, name)


def read_start(x0: Unchecked, space: BanachSpace | None) -> Array:
    """A problem's own start as a flat vector. Its length is not checked here."""
    x0 = evaluated(x0, space, "x0")
    if space is not None:
        # In a space of grids or matrices, a point may be given in that shape.
        x0 = space.flat(as_array(x0, "x0"), "x0")
    return as_vector(x0, "x0")


def point_in(space: BanachSpace, x: Unchecked, name: str) -> Array:
    """A point of the space from its entries, from one number for all, or from a formula."""
    if isinstance(x, Real):
        return np.full(space.n, as_number(x, name))
    return space.point(evaluated(x, space, name), name)
