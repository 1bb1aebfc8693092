"""The extra anchored gradient method."""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from vqep.methods.base import Iterates, Method, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import search_size
from vqep.model.problem import Problem


@dataclass(frozen=True)
class AnchoredExtragradient(Method):
    """Yoon and Ryu, "Accelerated algorithms for smooth convex-concave minimax problems with O(1/k^2) rate on
    squared gradient norm".

        w = x + (x_0 - x) / (k + 2)
        y = w - step F(x),  x+ = w - step F(y)
        step+ = step (1 - (step L)^2 / ((k + 1) (k + 3) (1 - (step L)^2))),  if L = `lipschitz` is given

    It assumes a monotone, Lipschitz F and no constraints. With `step` alone it is their EAG-C, and 1/(8 L)
    gives norm(F(x_k))^2 <= 260 L^2 norm(x_0 - x*)^2 / (k + 1)^2. With `lipschitz` it is EAG-V, whose first
    step lies below 3/(4 L); the default 0.618/L gives 27 L^2 norm(x_0 - x*)^2 / ((k + 1) (k + 2)).

    Departures: y and x+ are projected onto K, or are prox steps at kinks. The theorem is cited only for a
    problem that needs neither. With neither `step` nor `lipschitz`, a search
    finds a step with step norm(F(x) - F(y)) <= mu norm(x - y), mu in (0, 1).
    """

    name = "anchored-extragradient"
    needs_fixed_set = True
    source = (
        'Yoon and Ryu, "Accelerated algorithms for smooth convex-concave minimax problems with O(1/k^2) rate '
        'on squared gradient norm"'
    )
    step: float | None = number(None)
    lipschitz: float | None = number(None)
    mu: float = number(0.7, "(0, 1)")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step and self.lipschitz and self.step >= (most := 0.75 / self.lipschitz):
            raise InputError(
                f"step of {self.name} must be below 3/(4 lipschitz) = {most:g}, but is {self.step:g}."
            )

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        def attempt(size: float) -> tuple[tuple[Array, Array], float]:
            v = ops.subgradient(y := split.step(w, size, x, u))
            return (y, split.step(w, size, y, v)), self.mu * ops.safe_step(x, y, split.carried(x, u, y, v), v)

        split, start, L = Splitting(ops, x), x, self.lipschitz or 0.0
        size = self.step or (0.618 / L if L else ops.first_step(x) / 2)
        for k in count():
            u, w = ops.subgradient(x), ops.mix(1 / (k + 2), start, x)
            if self.step or L:
                (y, x), _ = attempt(size)
                size *= 1 - (size * L) ** 2 / ((k + 1) * (k + 3) * (1 - (size * L) ** 2))
            else:
                (y, x), size = search_size(attempt, size)
            yield Trial(y)
            yield x

    def _covers_parameters(self) -> bool:
        return bool(self.step or self.lipschitz)

    def _covers_problem(self, problem: Problem) -> bool:
        K = problem.region
        return K.polyhedral and not (K.has_bounds or K.row_count) and problem.bifunction.smooth
