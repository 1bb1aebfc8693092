"""Where the searches of a study begin."""

import warnings
from contextlib import suppress

from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError, InputError
from vqep.driver.starts import first_point, other_points
from vqep.model.problem import Problem
from vqep.verification.spot_checks import vetted


def seeded(problem: Problem, count: int, user_starts: list[Array]) -> tuple[Problem, list[Array]]:
    """Check the problem once for all the runs of a study, and choose the points that they start from.

    Returns:
        The checked problem, and the seeds: its own start, those of the user, and up to `count` others in K.
        f is defined at the first of them.

    Raises:
        EmptySetError: if K is empty.
    """
    generator = PowerNorm(problem.space)
    start, _ = first_point(problem, None, generator)
    seeds = [start, *user_starts, *other_points(problem, start, generator, count)]
    for k, x in enumerate(seeds):
        # The checks need a point at which f is defined. The seeds before that one are dropped.
        with suppress(EvaluationError):
            problem.check(x)
            checked, faults = vetted(problem, x)
            for fault in faults:
                warnings.warn(fault, stacklevel=3)
            return checked, seeds[k:]
    raise InputError("f cannot be evaluated at any start. Give starts at which it is defined, or bound K.")
