"""Why K or T(x) is empty, in the words in which the problem was stated.

Naming the constraints that conflict takes many subproblems. So it is done where a message reaches the user,
and not where an `EmptySetError` is raised, since most of those are caught on the way.
"""

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.prox.conflicts import conflict, named_constraints
from vqep.model.problem import Problem


class EmptyFeasibleSet(EmptySetError):
    """T(x) is empty at a point that a method has reached.

    Attributes:
        cause: what the failed subproblem said.
        x: the point.
    """

    def __init__(self, cause: str, x: Array) -> None:
        super().__init__(cause, x)
        self.cause = cause
        self.x = x

    def __str__(self) -> str:
        return f"T(x) is empty at x = {show(self.x)}: {self.cause}"

    def explained(self, problem: Problem) -> "EmptyFeasibleSet":
        """The same error, with the conflicting constraints as its cause."""
        return EmptyFeasibleSet(why_empty(problem, EmptySetError(self.cause), self.x), self.x)


def why_empty(problem: Problem, error: EmptySetError, x: Array | None = None) -> str:
    """A clause that names the conflict in T(x), or in K if there is no x; failing that, the error's text."""
    constraints = []
    if problem.domain is not None:
        constraints = named_constraints(problem.domain, problem.space)
    if x is None:
        x = np.zeros(problem.n)
    else:
        try:
            constraints += problem._named_moving(x)
        except (EmptySetError, EvaluationError):
            return str(error)  # A set that cannot even be built has named itself.
    return conflict(constraints, x) or str(error)
