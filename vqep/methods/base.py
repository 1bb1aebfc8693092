"""What a method is: checked parameters and one generator of iterates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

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


@dataclass(frozen=True)
class StepBelow:
    """The stopping rule norm(x_{k+1} - x_k) <= tol; with `to="y"`, norm(y_k - x_k) <= tol for that trial."""

    tol: float
    to: str | None = None

    def __post_init__(self) -> None:
        as_number(self.tol, "The tolerance of a stopping rule", above=0)

    def __str__(self) -> str:
        return f"norm({self.to or 'x_next'} - x) <= {self.tol:g}"


def number(
    default: Any,
    interval: str = "(0, inf)",
    *,
    sequence: bool = False,
    condition: Callable[[Terms], bool] | None = None,
) -> Any:
    """A parameter in an interval such as "(0, 1]". With `sequence`, it may be a function of k, and
    `condition` is what the method's theorem asks of its terms."""
    return field(
        default=default, metadata={"interval": interval, "sequence": sequence, "condition": condition}
    )


def choice(*names: Any) -> Any:
    """A parameter that is one of these values, by default the first."""
    return field(default=names[0], metadata={"choices": names})


def _in_interval(value: Any, name: str, interval: str) -> float:
    checked = float(value) if type(value) is float and np.isfinite(value) else as_number(value, name)
    low, high = map(float, interval[1:-1].split(","))
    closed = (interval[0] == "[" and checked == low) or (interval[-1] == "]" and checked == high)
    if not (low < checked < high or closed):
        raise InputError(f"{name} must lie in {interval}, but is {checked:g}.")
    return checked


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
        cls.name = cls.__dict__.get("name", cls.__name__)

    def __post_init__(self) -> None:
        for parameter in fields(self):
            value, rule = getattr(self, parameter.name), parameter.metadata
            if "choices" in rule and not any(np.ndim(value) == 0 and value == c for c in rule["choices"]):
                raise unknown_name(f"value of {parameter.name},", value, map(str, rule["choices"]))
            if "interval" not in rule or (value is None and parameter.default is None):
                continue
            if rule["sequence"] and callable(value):
                self.at(parameter.name, 0)
            else:
                name = f"{parameter.name} of {self.name}"
                object.__setattr__(self, parameter.name, _in_interval(value, name, rule["interval"]))

    def at(self, name: str, k: int) -> float:
        """Term k of the sequence `name`, checked against its range."""
        if not callable(value := getattr(self, name)):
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
            return self.source if self._covers_geometry(generator) and self._covers_parameters() else None
        except InputError:  # A sequence ends, or leaves its range, later than the run went.
            return None

    def _covers_problem(self, problem: Problem) -> bool:
        return not problem.conditions

    def _covers_geometry(self, generator: Generator) -> bool:
        """By default, a theorem is for a Hilbert space's own geometry."""
        return generator.metric is not None

    def _covers_parameters(self) -> bool:
        """A sequence must meet the condition that it is declared with, or else keep off the open ends of its
        range."""
        for parameter in fields(self):
            rule, terms = parameter.metadata, partial(self.at, parameter.name)
            if rule.get("condition"):
                if not rule["condition"](terms):
                    return False
            elif rule.get("sequence") and callable(getattr(self, parameter.name)):
                low, high = map(float, rule["interval"][1:-1].split(","))
                if not is_steady(terms, low, high if rule["interval"].endswith(")") else np.inf):
                    return False
        return True
