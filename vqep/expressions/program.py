"""Evaluating formulas in floating point.

A graph is laid out once as a list of steps. They work on one list of values, whose places are called slots:

    [x, y, seed, the constants ..., the result of step 0, that of step 1, ...]

Each step applies a kernel, the function that computes one operation, to the slots of its arguments, and
appends the result.

The seed is used only by `Jacobian`. It is a matrix with one row of weights w for each gradient of
<w, formula> that is wanted. A node that depends on it is called batched, and has a row of values for each w.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import Kernel, Node, Value

_SLOT_OF_INPUT = {"x": 0, "y": 1, "seed": 2}
# With longer vectors, each is released after its last use, and its memory serves again. With shorter ones
# the time for that is not repaid.
_LONG_VECTOR = 5000
# Below this many entries, Python adds up a list sooner than numpy tests an array. A rule of thumb.
_FEW_ENTRIES = 50

# A step is one of
#     (kernel, slot, slot)            for two arguments,
#     (kernel, slot, _ONE_ARGUMENT)   for one, and
#     (kernel, getter, None)          for more, where the getter picks them from the list of values.
# It is a plain tuple, since Python unpacks those fastest, and `_run` is the innermost loop of a solve.
_Step: TypeAlias = tuple[Kernel, Any, int | None]
_ONE_ARGUMENT = -1


class _Code(NamedTuple):
    """A graph as it is laid out.

    Attributes:
        constants: the values of the slots after the inputs.
        steps: in the order in which they run.
        outputs: the slots of the outputs.
        releases: for each step, the slots that it is the last to need. Empty if no vector is long.
    """

    constants: list[Value]
    steps: list[_Step]
    outputs: list[int]
    releases: list[list[int]]


class Program:
    """Formulas as a function of x and y, in which a repeated subexpression is computed once.

    The steps are laid out at the first call. Calls share no state, so threads may share a program.

    Attributes:
        outputs: the formulas.
    """

    def __init__(self, *outputs: Node) -> None:
        self.outputs = outputs
        self._code: _Code | None = None

    def __reduce__(self) -> tuple[Callable[..., Program], tuple[list[Node], Sequence[Node]]]:
        # If the nodes are pickled in order first, pickle never has to recurse into their arguments.
        return _restore, (graph.ordered(self.outputs), self.outputs)

    def __call__(self, x: Value, y: Value = None, seed: Value = None) -> list[Value]:
        """The value of each output. Outside a formula's domain it holds NaN.

        The values may share memory with the inputs and the constants, so the caller must not change them.
        An input that no formula holds may be left out.
        """
        if self._code is None:
            self._code = _Assembler().assemble(self.outputs)
        constants, steps, outputs, releases = self._code
        try:
            with np.errstate(all="ignore", invalid="raise"):
                values = _run(steps, [x, y, seed, *constants], releases)
        except FloatingPointError:
            # A NaN arose, perhaps only from 0 * inf. That is rare, so the slower product waits till then.
            with np.errstate(all="ignore"):
                values = _run(_with_absorbing_products(steps), [x, y, seed, *constants], releases)
        return [values[slot] for slot in outputs]

    def disturbed(self, x: Array, factors: Array) -> list[Value]:
        """The outputs at x, if each number that a step computes is multiplied by the next of the factors."""
        if self._code is None:
            self._code = _Assembler().assemble(self.outputs)
        constants, steps, outputs, _ = self._code
        values = [x, None, None, *constants]
        used = 0
        for step in steps:
            result = _run([step], values)[-1]
            if result.shape:
                values[-1] = result * factors[used : used + result.size]
            else:
                values[-1] = result * factors[used]
            used += result.size
        return [values[slot] for slot in outputs]


def _restore(_order: list[Node], outputs: Sequence[Node]) -> Program:
    return Program(*outputs)


class _Assembler:
    """Lays out one graph.

    Attributes:
        slots: the slot of each node so far.
        slot_of_content: the slot of each constant and each computation, so that equal nodes share one.
        last_use: for each slot, the last step so far that reads it.
    """

    def __init__(self) -> None:
        self.constants: list[Value] = []
        self.steps: list[_Step] = []
        self.slots: dict[Node, int] = {}
        self.slot_of_content: dict[Hashable, int] = {}
        self.last_use: dict[int, int] = {}
        self.next_slot = len(_SLOT_OF_INPUT)

    def assemble(self, outputs: Sequence[Node]) -> _Code:
        """The code that computes these formulas."""
        varying = graph.ordered(outputs, lambda node: node.value is None)
        needed = list(outputs)
        for node in varying:
            needed += node.args
        # All constants get their slots before any step does.
        for node in needed:
            if node.value is not None:
                self._add_constant(node)
        for node in varying:
            if node.args:
                self._add_step(node)
            else:
                self.slots[node] = _SLOT_OF_INPUT[node.op]
        output_slots = [self.slots[node] for node in outputs]
        releases = []
        if any(node.size > _LONG_VECTOR for node in varying):
            releases = self._releases(output_slots)
        return _Code(self.constants, self.steps, output_slots, releases)

    def _add_constant(self, node: Node) -> None:
        # Arrays count as equal only if they are one object, since comparing their entries would be slow.
        content = ("array", id(node.value)) if node.shape else float(node.value)
        if content not in self.slot_of_content:
            self.slot_of_content[content] = self.next_slot
            self.next_slot += 1
            self.constants.append(node.value)
        self.slots[node] = self.slot_of_content[content]

    def _add_step(self, node: Node) -> None:
        """Give the node a slot: that of an equal computation, or else that of a new step."""
        arg_slots = [self.slots[arg] for arg in node.args]
        content = (node.op, node.data, *arg_slots)
        if content not in self.slot_of_content:
            self.slot_of_content[content] = self.next_slot
            self.next_slot += 1
            self.last_use.update(dict.fromkeys(arg_slots, len(self.steps)))
            self.steps.append(_step(node, arg_slots))
        self.slots[node] = self.slot_of_content[content]

    def _releases(self, output_slots: list[int]) -> list[list[int]]:
        """For each step, the slots that no later step reads and that are no outputs."""
        releases: list[list[int]] = [[] for _ in self.steps]
        for slot in self.last_use.keys() - output_slots:
            releases[self.last_use[slot]].append(slot)
        return releases


def _step(node: Node, arg_slots: list[int]) -> _Step:
    """The step that computes a node from these slots."""
    count = len(arg_slots)
    kernel: Kernel
    if node.op == "add" and count == 2:
        kernel = operator.add  # It saves a call of Python in the commonest step.
    elif node.batched:
        kernel = ATOMS[node.op].batched_kernel(node.data)
    else:
        kernel = ATOMS[node.op].kernel(node.data)
    if count == 1:
        return kernel, arg_slots[0], _ONE_ARGUMENT
    if count == 2:
        return kernel, arg_slots[0], arg_slots[1]
    return kernel, operator.itemgetter(*arg_slots), None


def _run(steps: list[_Step], values: list[Value], releases: Sequence[list[int]] = ()) -> list[Value]:
    """Append the result of each step to the values, and return these. `releases` is as in `_Code`."""
    if releases:
        for step, slots in zip(steps, releases):
            _run([step], values)
            for slot in slots:
                values[slot] = None
        return values
    append = values.append
    for kernel, first, second in steps:
        if second is None:
            append(kernel(*first(values)))
        elif second == _ONE_ARGUMENT:
            append(kernel(values[first]))
        else:
            append(kernel(values[first], values[second]))
    return values


def _with_absorbing_products(steps: list[_Step]) -> list[_Step]:
    """The same steps, with 0 * inf = 0 in each product."""
    changed = list(steps)
    for i, (kernel, first, second) in enumerate(steps):
        if kernel is operator.mul:
            changed[i] = _absorbing_product, first, second
    return changed


def _absorbing_product(a: Value, b: Value) -> Value:
    """a * b with 0 * inf = 0: the value of t*log(t) at 0, and a subgradient of sqrt(t^2) there."""
    zero_times_infinity = ((a == 0) & np.isinf(b)) | (np.isinf(a) & (b == 0))
    # The empty index turns an array without axes back into a scalar.
    return np.where(zero_times_infinity, 0.0, a * b)[()]


def all_finite(values: Value) -> bool:
    """Whether a numpy number, or every entry of an array, is finite."""
    if values.size < _FEW_ENTRIES:
        total = values
        if values.ndim:
            total = sum(values.ravel().tolist())
        # A finite sum has finite terms. An infinite one may have merely overflowed, which numpy settles.
        if math.isfinite(total):
            return True
    return bool(np.isfinite(values).all())


def finite_at(values: Array, name: str, x: Array, y: Array | None = None) -> Array:
    """The values of the formula called `name` at x, or at (x, y). Raises an error unless all are finite."""
    if all_finite(values):
        return values
    fault = "inf"
    if np.isnan(values).any():
        fault = "NaN"
    where = show(x)
    if y is not None and y is not x:
        where += f" with y = {show(y)}"
    raise EvaluationError(f"{name} returned {fault} at {where}")
