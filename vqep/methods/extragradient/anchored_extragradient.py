"""The extra anchored gradient method.

Notation: x+ is the next iterate; K is the feasible set; F(x) is a subgradient of f(x, .) at x; L is a
Lipschitz constant of F.

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from vqep.methods.base import Iterates, Method, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import search_size
from vqep.model.problem import Problem

# The first step of EAG-V, in multiples of 1/L: the paper's bound on it, and the value that its rate is for.
_STEP_BOUND = 0.75
_DEFAULT_STEP = 0.618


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
    problem that needs neither. With neither `step` nor `lipschitz`, a search finds a step with
    step norm(F(x) - F(y)) <= mu norm(x - y), mu in (0, 1).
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
        if self.step is None or self.lipschitz is None:
            return
        bound = _STEP_BOUND / self.lipschitz
        if self.step >= bound:
            raise InputError(
                f"step of {self.name} must be below 3/(4 lipschitz) = {bound:g}, but is {self.step:g}."
            )

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        start = x
        size = self._first_size(ops, x)
        for k in count():
            u = ops.subgradient(x)
            w = ops.mix(1 / (k + 2), start, x)
            attempt = partial(self._attempt, split, x, u, w)
            if self.step is None and self.lipschitz is None:
                (y, x), size = search_size(attempt, size)
            else:
                (y, x), _ = attempt(size)
            if self.lipschitz is not None:
                step_L_squared = (size * self.lipschitz) ** 2
                size *= 1 - step_L_squared / ((k + 1) * (k + 3) * (1 - step_L_squared))
            yield Trial(y)
            yield x

    def _first_size(self, ops: Operations, x: Array) -> float:
        """The given step, or else the paper's for the given L, or else half of the 1/L seen near x."""
        if self.step is not None:
            return self.step
        if self.lipschitz is not None:
            return _DEFAULT_STEP / self.lipschitz
        return ops.first_step(x) / 2

    def _attempt(
        self, split: Splitting, x: Array, u: Array, w: Array, size: float
    ) -> tuple[tuple[Array, Array], float]:
        """y and x+, which both step from w, and the largest size that the test with mu allows; u is F(x)."""
        ops = split.ops
        y = split.step(w, size, x, u)
        v = ops.subgradient(y)
        following = split.step(w, size, y, v)
        limit = self.mu * ops.safe_step(x, y, split.without_jump(x, u, y, v), v)
        return (y, following), limit

    def _covers_parameters(self) -> bool:
        """The theorems are for EAG-C and EAG-V, and not for a step that a search finds."""
        return self.step is not None or self.lipschitz is not None

    def _covers_problem(self, problem: Problem) -> bool:
        """The theorems are for a smooth problem on the whole space."""
        K = problem.region
        is_whole_space = K.polyhedral and not (K.has_bounds or K.row_count)
        return is_whole_space and problem.bifunction.smooth
