"""Where the searches of a study begin."""

import warnings
from contextlib import suppress

from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError, InputError
from vqep.driver.starts import first_point, other_points
from vqep.model.problem import Problem
from vqep.verification.spot_checks import vetted


def seeded(problem: Problem, count: int, given: list[Array]) -> tuple[Problem, list[Array]]:
    """The problem, checked once for all runs, and points of K: its start, those given, and `count` others.

    Raises `EmptySetError` if K is empty.
    """
    generator = PowerNorm(problem.space)
    x, _ = first_point(problem, None, generator)
    seeds = [x, *given, *other_points(problem, x, generator, count)]
    for k, x in enumerate(seeds):
        with suppress(EvaluationError):
            problem.check(x)
            checked, faults = vetted(problem, x)
            for fault in faults:
                warnings.warn(fault, stacklevel=3)
            return checked, seeds[k:]
    raise InputError("f cannot be evaluated at any start. Give starts at which it is defined, or bound K.")
