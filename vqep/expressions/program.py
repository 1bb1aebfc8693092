"""Evaluating formulas and their Jacobians in floating point."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import Node

_INPUTS = {"x": 0, "y": 1, "seed": 2}
_Step = tuple[Callable[..., Any], Any, int | None]
# The constants, the steps, the slots of the outputs, and the slots that each step is the last to need.
_Layout = tuple[list[Any], list[_Step], list[int], list[list[int]]]
_LONG = 5000  # With longer vectors, each is released after its last use, and its memory serves again.


class Program:
    """Formulas as a flat list of steps, in which a repeated subexpression is computed once.

    The steps are laid out at the first call. Calls share no state, so threads may share a program.
    """

    def __init__(self, *outputs: Node) -> None:
        self.outputs = outputs
        self._layout: _Layout | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (graph.ordered(self.outputs), self.outputs)

    def _lay_out(self) -> _Layout:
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
        last_use: dict[int, int] = {}
        for node in order:
            if not node.args:
                slots[node] = _INPUTS[node.op]
                continue
            args = [slots[arg] for arg in node.args]
            free = len(_INPUTS) + len(constants) + len(steps)
            slots[node] = known.setdefault((node.op, node.data, *args), free)
            if slots[node] == free:
                adds_two = node.op == "add" and len(args) == 2
                function = (
                    operator.add
                    if adds_two
                    else ATOMS[node.op].batched_kernel(node.data)
                    if node.batched
                    else node.kernel()
                )
                last_use.update(dict.fromkeys(args, len(steps)))
                if len(args) > 2:
                    steps.append((function, operator.itemgetter(*args), None))
                else:
                    steps.append((function, args[0], args[1] if len(args) == 2 else -1))
        outputs, spent = [slots[node] for node in self.outputs], list[list[int]]()
        if any(node.size > _LONG for node in order):
            spent = [[] for _ in steps]
            for slot in last_use.keys() - outputs:
                spent[last_use[slot]].append(slot)
        return constants, steps, outputs, spent

    def __call__(self, x: Any, y: Any = None, seed: Any = None) -> list[Any]:
        """The outputs, which may share memory with the inputs. Outside a formula's domain they hold NaN."""
        if self._layout is None:
            self._layout = self._lay_out()
        constants, steps, outputs, spent = self._layout
        try:
            with np.errstate(all="ignore", invalid="raise"):
                values = _run(steps, [x, y, seed, *constants], spent)
        except FloatingPointError:
            careful = [(_absorbing_product if f is operator.mul else f, a, b) for f, a, b in steps]
            with np.errstate(all="ignore"):
                values = _run(careful, [x, y, seed, *constants], spent)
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


def _absorbing_product(a: Any, b: Any) -> Any:
    """a * b with 0 * inf = 0: the value of t*log(t) at 0, and a subgradient of sqrt(t^2) there."""
    return np.where(((a == 0) & np.isinf(b)) | (np.isinf(a) & (b == 0)), 0.0, a * b)[()]


def _run(steps: list[_Step], values: list[Any], spent: Sequence[list[int]] = ()) -> list[Any]:
    if spent:
        for step, slots in zip(steps, spent):
            _run([step], values)
            for slot in slots:
                values[slot] = None
        return values
    push = values.append
    for function, a, b in steps:
        if b is None:
            push(function(*a(values)))
        elif b < 0:
            push(function(values[a]))
        else:
            push(function(values[a], values[b]))
    return values
