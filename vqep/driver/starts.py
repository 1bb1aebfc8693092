"""Where a run begins."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.prox.routes.table import nearest
from vqep.model.problem import Problem


def first_point(
    problem: Problem, given: Array | None, generator: Generator, anywhere: bool = False
) -> tuple[Array, list[str]]:
    """A point of K in the generator's domain, and a note if the start had to be moved there.

    With `anywhere`, a start outside K stays where it is.
    """
    region = problem.region
    if given is not None:
        x = generator.interior(given)
    elif generator.metric is not None or generator.radial is not None:
        x = problem.start()
    elif problem.x0 is not None and generator.inside(problem.x0):
        x = problem.x0.copy()
    else:
        return generator.project(region, generator.center), []
    if anywhere or region.violation(x) <= 1e-13 * norm_inf(x):
        return x, []
    inside = generator.project(region, x)
    if norm_inf(inside - x) <= 1e-6 * max(norm_inf(x), 1.0):
        return inside, []
    return inside, [f"The start {show(x)} is outside K, and was projected onto it."]


def other_points(problem: Problem, x: Array, generator: Generator, count: int) -> Iterator[Array]:
    """Seeded points of K at which f is defined: around x, around 0, and all over a finite box."""
    random, region, n = np.random.default_rng(0), problem.region, x.size
    for k, radius in enumerate(np.resize([0.1, 1.0, 0.5, 3.0, 0.02, 10.0], count)):
        middle = region.clip(0 * x) if k // 2 % 2 else x
        reach = radius * max(norm_inf(middle), 1.0)
        low, high = region.clip(middle - reach), region.clip(middle + reach)
        if radius >= 1 and norm_inf(np.asarray(region.upper - region.lower)) < 1e4 * reach:
            low, high = region.lower, region.upper
        with suppress(EmptySetError, EvaluationError, SubproblemError):
            point = nearest(region, low + (high - low) * random.random(n))
            problem.bifunction.field(point, problem.space)
            if generator.inside(point):
                yield point
