"""Evaluating formulas and their Jacobians in floating point."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spaces.arrays import Array
from spaces.callables import show
from spaces.errors import EvaluationError
from vqep.model.formulas import graph
from vqep.model.formulas.graph import Node
from vqep.model.formulas.kernels import absorbing_product, kernel

_INPUTS = {"x": 0, "y": 1, "seed": 2}
_Step = tuple[Callable[..., Any], Any, int | None]


class Program:
    """Formulas as a flat list of steps, in which a repeated subexpression is computed once.

    The steps are laid out at the first call. Calls share no state, so threads may share a program.
    """

    def __init__(self, *outputs: Node) -> None:
        self.outputs = outputs
        self._layout: tuple[list[Any], list[_Step], list[int]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (graph.ordered(self.outputs), self.outputs)

    def _lay_out(self) -> tuple[list[Any], list[_Step], list[int]]:
        order = graph.ordered(self.outputs, lambda node: node.value is None)
        slots: dict[Node, int] = {}
        known: dict[Any, int] = {}
        constants: list[Any] = []
        for node in [*self.outputs, *(arg for step in order for arg in step.args)]:
            if node.value is not None:
                key = ("array", id(node.value)) if node.shape else float(node.value)
                slots[node] = known.setdefault(key, len(_INPUTS) + len(constants))
                if slots[node] == len(_INPUTS) + len(constants):
                    constants.append(node.value)
        steps: list[_Step] = []
        for node in order:
            if not node.args:
                slots[node] = _INPUTS[node.op]
                continue
            args = [slots[arg] for arg in node.args]
            free = len(_INPUTS) + len(constants) + len(steps)
            slots[node] = known.setdefault((node.op, node.data, *args), free)
            if slots[node] == free:
                function = kernel(node.op, node.data, len(args), node.batched)
                if len(args) > 2:
                    steps.append((function, operator.itemgetter(*args), None))
                else:
                    steps.append((function, args[0], args[1] if len(args) == 2 else -1))
        return constants, steps, [slots[node] for node in self.outputs]

    def __call__(self, x: Any, y: Any = None, seed: Any = None) -> list[Any]:
        """The outputs, which may share memory with the inputs. Outside a formula's domain they hold NaN."""
        if self._layout is None:
            self._layout = self._lay_out()
        constants, steps, outputs = self._layout
        try:
            with np.errstate(all="ignore", invalid="raise"):
                values = _run(steps, [x, y, seed, *constants])
        except FloatingPointError:
            careful = [(absorbing_product if f is operator.mul else f, a, b) for f, a, b in steps]
            with np.errstate(all="ignore"):
                values = _run(careful, [x, y, seed, *constants])
        return [values[slot] for slot in outputs]


def all_finite(values: Any) -> bool:
    """Whether a number, or every entry of an array, is finite; quicker than numpy for a few entries."""
    quick = values.size < 50 and math.isfinite(sum(values.ravel().tolist()) if values.ndim else values)
    return quick or bool(np.isfinite(values).all())


def finite_at(values: Array, name: str, x: Array, y: Array | None = None) -> Array:
    """The values of a formula at x, or at (x, y), if all are finite."""
    if not all_finite(values):
        fault = "NaN" if np.isnan(values).any() else "inf"
        where = show(x) if y is None or y is x else f"{show(x)} with y = {show(y)}"
        raise EvaluationError(f"{name} returned {fault} at {where}")
    return values


def _restore(_order: list[Node], outputs: Sequence[Node]) -> Program:
    """Pickling the nodes in order first keeps the recursion shallow."""
    return Program(*outputs)


def _run(steps: list[_Step], values: list[Any]) -> list[Any]:
    push = values.append
    for function, a, b in steps:
        if b is None:
            push(function(*a(values)))
        elif b < 0:
            push(function(values[a]))
        else:
            push(function(values[a], values[b]))
    return values
