"""What a callback sees, and the stopping rules that a caller may put in place of the certificate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from vqep.methods.base import Method, StepBelow


@dataclass(frozen=True, eq=False)
class State:
    """A run after one update, for a callback or a stopping rule. Its arrays are copies.

    Attributes:
        iteration: the number of completed updates.
        x, previous: the new iterate and the one before it.
        step: the norm of their difference.
        trials: the points met within the update, by their names in the method's recurrence.
    """

    iteration: int
    x: Array
    previous: Array
    step: float
    trials: Mapping[str, Array]


Rule: TypeAlias = StepBelow | Callable[[State], bool]
"""A stopping rule: a bound on a step's length, or a function that returns True to end the run."""


def rule_from(stop: object, method: Method | None) -> Rule | None:
    """The rule that the argument `stop` of `solve` names; None if the certificate is to end the run.

    `method` is the method that the caller named, or None for `auto`.
    """
    if stop is None:
        return None
    if method is None:
        raise InputError('stop= needs a named method, such as method="seml"; auto stops by the certificate.')
    if isinstance(stop, str) and stop.lower() == "paper":
        return method.paper_stop
    if isinstance(stop, Real) and not isinstance(stop, bool):
        # A number keeps the step that the paper's rule measures, and replaces its tolerance.
        return StepBelow(float(stop), method.paper_stop.to)
    if isinstance(stop, StepBelow) or callable(stop):
        return stop
    raise InputError(
        f'stop must be "paper", a tolerance for that rule, a vqep.StepBelow or a callable, not {stop!r}.'
    )
