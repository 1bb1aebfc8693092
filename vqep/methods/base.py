"""What a method is: checked parameters and one generator of iterates.

A method declares each parameter with `number` or `choice`, which note its range in the metadata of a
dataclass field. `Method` checks the values against those notes when it is made, and each term of a sequence
when it is used.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import Field, dataclass, field, fields
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array, as_number
from spaces.numerics.errors import InputError, unknown_name
from vqep.methods.operations import Operations
from vqep.methods.parts.sequences import Terms, is_steady
from vqep.model.problem import Problem

Schedule: TypeAlias = float | Callable[[int], float]
"""A sequence of parameters: one number, or a function of k = 0, 1, 2, ..."""


class Trial(NamedTuple):
    """A point met within an iteration, such as y_k. It may be certified, and a stopping rule may use it."""

    point: Array
    label: str = "y"


Iterates: TypeAlias = Iterator[Array | Trial]
"""What a method yields: its iterates x_1, x_2, ..., and any trial points between them."""


@dataclass(frozen=True)
class StepBelow:
    """The stopping rule norm(x_{k+1} - x_k) <= tol; with `to="y"`, norm(y_k - x_k) <= tol for that trial."""

    tol: float
    to: str | None = None

    def __post_init__(self) -> None:
        as_number(self.tol, "The tolerance of a stopping rule", above=0)

    def __str__(self) -> str:
        if self.to:
            return f"norm({self.to} - x) <= {self.tol:g}"
        return f"norm(x_next - x) <= {self.tol:g}"


def number(
    default: Schedule | None,
    interval: str = "(0, inf)",
    *,
    sequence: bool = False,
    condition: Callable[[Terms], bool] | None = None,
) -> Any:
    """The dataclass field of a numerical parameter. Like any field, it may be annotated with any type.

    Args:
        default: the default value. If it is None, the parameter may be left as None.
        interval: its range, such as "(0, 1]".
        sequence: whether it may also be a function of k.
        condition: what the method's theorem asks of such a sequence, such as `is_summable`.
    """
    rule = {"interval": interval, "sequence": sequence, "condition": condition}
    return field(default=default, metadata=rule)


def choice(*names: object) -> Any:
    """The dataclass field of a parameter that is one of these values, by default the first."""
    return field(default=names[0], metadata={"choices": names})


def _ends(interval: str) -> tuple[float, float]:
    """The lower and the upper end of an interval such as "(0, 1]"."""
    low, high = interval[1:-1].split(",")
    return float(low), float(high)


def _in_interval(value: object, name: str, interval: str) -> float:
    """The value as a float. Raises `InputError` unless it is a number in the interval."""
    # A sequence is checked in every iteration, so a plain float skips the general conversion.
    if type(value) is not float or not np.isfinite(value):
        value = as_number(value, name)
    low, high = _ends(interval)
    on_closed_lower_end = interval[0] == "[" and value == low
    on_closed_upper_end = interval[-1] == "]" and value == high
    if not (low < value < high or on_closed_lower_end or on_closed_upper_end):
        raise InputError(f"{name} must lie in {interval}, but is {value:g}.")
    return value


def _check_choice(value: ArrayLike, name: str, choices: tuple[object, ...]) -> None:
    """Raise `InputError` unless the value is one of the choices."""
    # An array would be compared entry by entry, so it is ruled out first.
    if np.ndim(value) != 0 or not any(value == allowed for allowed in choices):
        raise unknown_name(f"value of {name},", value, [str(allowed) for allowed in choices])


@dataclass(frozen=True)
class Method(ABC):
    """An iterative method. A subclass is a frozen dataclass of its parameters that implements `iterates`.

    Class attributes:
        name: shown in results; by default the class's name.
        needs_fixed_set: the method does not apply when T(x) moves.
        vector: the method works with the cone itself, not with one weight in C+.
        meets_also: the method works towards the further conditions in `ops.also`. A shipped one that does
            not is refused on a problem that has some.
        starts_outside: the start need not lie in K, so the driver does not project it.
        finite: the iterates end by themselves, and only the last is worth a certificate.
        paper_stop: the rule that `stop="paper"` selects.
        source: the paper whose convergence theorem `theorem` cites.
    """

    name: ClassVar[str] = ""
    needs_fixed_set: ClassVar[bool] = False
    vector: ClassVar[bool] = False
    meets_also: ClassVar[bool] = False
    starts_outside: ClassVar[bool] = False
    finite: ClassVar[bool] = False
    paper_stop: ClassVar[StepBelow] = StepBelow(1e-6)
    source: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        # A subclass is another method, so it does not inherit its parent's name.
        cls.name = cls.__dict__.get("name", cls.__name__)

    def __post_init__(self) -> None:
        """Check each parameter against its declaration, and store the numbers as floats."""
        for parameter in fields(self):
            value = getattr(self, parameter.name)
            rule = parameter.metadata
            if "choices" in rule:
                _check_choice(value, parameter.name, rule["choices"])
            is_left_out = value is None and parameter.default is None
            if "interval" not in rule or is_left_out:
                continue
            if rule["sequence"] and callable(value):
                # The first term is checked here, so that a bad sequence fails before the run.
                self.at(parameter.name, 0)
            else:
                checked = _in_interval(value, f"{parameter.name} of {self.name}", rule["interval"])
                object.__setattr__(self, parameter.name, checked)  # The dataclass is frozen.

    def at(self, name: str, k: int) -> float:
        """Term k of the sequence `name`, checked against its range."""
        value = getattr(self, name)
        if not callable(value):
            return value
        try:
            term = value(k)
        except Exception as error:
            raise InputError(f"The sequence {name} raised {error!r} at k = {k}; k counts from 0.") from error
        interval = self.__dataclass_fields__[name].metadata.get("interval", "(-inf, inf)")
        return _in_interval(term, f"{name}({k}) of {self.name}", interval)

    @abstractmethod
    def iterates(self, ops: Operations, x: Array) -> Iterates:
        """Yield x_1, x_2, ... from x_0 = x, and any `Trial` on the way. The driver decides when to stop."""

    def refusal(self, problem: Problem, x: Array) -> str | None:
        """Why the method cannot run on this problem from x, and which one can; None if it applies."""
        if self.needs_fixed_set and problem.moving is not None:
            return "needs a fixed set, but T(x) moves with x. Use seml, adaptive-extragradient or auto"
        if self.needs_fixed_set and any(condition.problem.moving for condition in problem.conditions):
            return "needs fixed sets, but that of a further problem moves. Use auto"
        return None

    def theorem(self, generator: Generator, problem: Problem | None = None) -> str | None:
        """The paper whose theorem covers these parameters, this geometry and a problem of this form."""
        if problem is not None and not self._covers_problem(problem):
            return None
        try:
            if self._covers_geometry(generator) and self._covers_parameters():
                return self.source
        except InputError:  # A sequence ends, or leaves its range, later than the run went.
            return None
        return None

    def _covers_problem(self, problem: Problem) -> bool:
        """By default, a theorem is for a problem without further conditions."""
        return not problem.conditions

    def _covers_geometry(self, generator: Generator) -> bool:
        """By default, a theorem is for a Hilbert space's own geometry."""
        return generator.metric is not None

    def _covers_parameters(self) -> bool:
        """By default, a theorem is for all parameters in their ranges, if the sequences behave."""
        return all(self._behaves(parameter) for parameter in fields(self))

    def _behaves(self, parameter: Field[object]) -> bool:
        """Whether a sequence meets its declared condition, or else keeps off the open ends of its range."""
        rule = parameter.metadata
        terms = partial(self.at, parameter.name)
        if rule.get("condition"):
            return rule["condition"](terms)
        if not (rule.get("sequence") and callable(getattr(self, parameter.name))):
            return True
        low, high = _ends(rule["interval"])
        if rule["interval"].endswith("]"):
            # The terms may approach an upper end that belongs to the range.
            high = np.inf
        return is_steady(terms, low, high)
