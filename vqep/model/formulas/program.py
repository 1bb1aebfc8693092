"""Evaluating formulas and their Jacobians in floating point."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from vqep.model.formulas import graph
from vqep.model.formulas.derivatives import gradient
from vqep.model.formulas.graph import Node
from vqep.model.formulas.kernels import absorbing_product, kernel

_INPUTS = {"x": 0, "y": 1, "seed": 2}
_Step = tuple[Callable[..., Any], Any, int | None]
# Up to this many operations, a Jacobian written entry by entry beats one computed with arrays.
_UNROLLED = 6000
_BLOCK_ENTRIES = 2**17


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
        for node in [*self.outputs, *(arg for node in order for arg in node.args)]:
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


class Jacobian:
    """The partial derivatives of a vector formula in "x" or "y", one row for each entry."""

    def __init__(self, output: Node, variable: str, n: int) -> None:
        self.output, self.variable, self.n = output, variable, n
        self._program: Program | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_jacobian, (Program(self.output), self.variable, self.n)

    @property
    def _derivatives(self) -> Program:
        if self._program is None:
            output, n = self.output, self.n
            if output.op == "place" and output.size * len(graph.ordered([output])) <= _UNROLLED:
                self._program = Program(*[gradient(row, self.variable, n) for row in graph.entries(output)])
            else:
                self._program = Program(gradient(output, self.variable, n, Node("seed", shape=output.shape)))
        return self._program

    @property
    def constant(self) -> bool:
        """Whether the Jacobian depends on neither x nor y."""
        return not any(node.degree[2] for node in self._derivatives.outputs)

    def _blocks(self, x: Any, y: Any) -> Iterator[np.ndarray]:
        program, size = self._derivatives, self.output.size
        if not program.outputs[0].batched:
            rows = program(x, y)
            yield np.array(rows) if len(rows) == size else np.zeros((size, self.n))
            return
        height = max(_BLOCK_ENTRIES // max(size, self.n), 1)
        for first in range(0, size, height):
            yield program(x, y, np.eye(min(height, size - first), size, first))[0]

    def __call__(self, x: Any, y: Any = None) -> np.ndarray:
        """The Jacobian as a new dense matrix."""
        first, *rest = self._blocks(x, y)
        return np.vstack([first, *rest]) if rest else first

    def sparse(self, x: Any, y: Any = None) -> Any:
        """The Jacobian as a sparse matrix, built without ever holding the dense one."""
        return sparse.vstack([sparse.csr_array(block) for block in self._blocks(x, y)], format="csr")


def _restore_jacobian(program: Program, variable: str, n: int) -> Jacobian:
    return Jacobian(program.outputs[0], variable, n)
