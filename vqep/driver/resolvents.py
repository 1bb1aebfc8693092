"""The resolvent of an equilibrium problem, for users who want it outside a method.

It is the solution of the problem regularised by the Bregman distance from x, which `solve` finds.
"""

import numpy as np
from numpy.typing import ArrayLike

from spaces.bregman.generators import Generator
from spaces.bregman.names import as_generator
from spaces.numerics.arrays import Array
from vqep.driver.solving import solve_inner
from vqep.methods.operations import Operations
from vqep.model.problem import Problem, as_problem


@np.errstate(all="ignore")
def resolvent(
    problem: Problem, x: ArrayLike, r: float = 1, generator: Generator | str | None = None
) -> Array:
    """The z in K with r f(z, y) + pair(y - z, g'(z) - g'(x)) >= 0 for all y in K.

    It is unique if f is monotone. A vector f is taken under the weights at the centre of C+, and a moving
    set plays no part. Raises `SubproblemError` if no such z is found.
    """
    problem, point = as_problem(problem).at(x)
    geometry = as_generator(generator, problem.space)
    problem.check(problem.start())  # A fault in the problem is named as such, not as a failed inner solve.
    ops = Operations(problem, geometry, problem.cone.center, solve_inner)
    return ops.resolvent(geometry.interior(point), r)
