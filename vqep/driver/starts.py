"""Where a run begins: its first point, and other points to try if it fails from there."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.numerics.sampler import Sampler
from spaces.prox.routes.table import nearest
from spaces.sets.region import Region
from vqep.model.problem import Problem

# A start that violates K by no more than this share of its size does so by rounding, and is left alone.
_ROUNDING_VIOLATION = 1e-13
# A projection that moves the start by less than this share of its size, as when the start was typed with
# six digits, is not worth a note.
_UNNOTICED_MOVE = 1e-6
# The half-widths of the boxes that other points are drawn from, as multiples of the size of their centre.
# Near and far alternate, so that even a few points cover several scales.
_RADII = (0.1, 1.0, 0.5, 3.0, 0.02, 10.0)
# Bounds that are wider than this multiple of such a half-width are taken to stand for infinity.
_WIDEST_BOUNDS = 1e4


class Start(NamedTuple):
    """A first point, with the notes for the result's message on how it was found."""

    x: Array
    notes: list[str]


def first_point(problem: Problem, x0: Array | None, generator: Generator, anywhere: bool = False) -> Start:
    """A point of K in the generator's domain, and a note if the start had to be moved there.

    Args:
        x0: the caller's start; None for the problem's own, or else any point of K.
        anywhere: leave a start that is outside K where it is.
    """
    region = problem.region
    # A quadratic generator, or a function of the norm, takes any point. Others may have a smaller domain.
    if x0 is not None:
        x = generator.interior(x0)
    elif generator.metric is not None or generator.radial is not None:
        x = problem.start()
    elif problem.x0 is not None and generator.inside(problem.x0):
        x = problem.x0.copy()
    else:
        return Start(generator.project(region, generator.center), [])

    if anywhere or region.violation(x) <= _ROUNDING_VIOLATION * norm_inf(x):
        return Start(x, [])
    projected = generator.project(region, x)
    if norm_inf(projected - x) <= _UNNOTICED_MOVE * max(norm_inf(x), 1.0):
        return Start(projected, [])
    return Start(projected, [f"The start {show(x)} is outside K, and was projected onto it."])


def other_points(problem: Problem, x: Array, generator: Generator, count: int) -> Iterator[Array]:
    """Yield seeded points of K at which f is defined: around x, around 0, and all over a finite box.

    It makes `count` draws, and leaves out those at which f or the generator is undefined.
    """
    sampler = Sampler()
    region = problem.region
    for draw in range(count):
        # Two draws around x are followed by two around the point within the bounds that is nearest to 0.
        center = x
        if draw % 4 >= 2:
            center = region.clip(0 * x)
        low, high = _box_to_draw_from(region, center, _RADII[draw % len(_RADII)])
        with suppress(EmptySetError, EvaluationError, SubproblemError):
            point = nearest(region, sampler.in_box(low, high, x.size))
            problem.bifunction.field(point, problem.space)  # This raises where f is undefined.
            if generator.inside(point):
                yield point


def _box_to_draw_from(region: Region, center: Array, radius: float) -> tuple[Array | float, Array | float]:
    """The lower and upper corner of a box around the center, within the region's bounds.

    For a radius of 1 or more it is the whole of those bounds, if they are finite and not vast.
    """
    reach = radius * max(norm_inf(center), 1.0)
    if radius >= 1:
        width = norm_inf(np.asarray(region.upper - region.lower))
        if width < _WIDEST_BOUNDS * reach:
            return region.lower, region.upper
    return region.clip(center - reach), region.clip(center + reach)
