"""The projected gradient method."""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting


@dataclass(frozen=True)
class ProjectedGradient(Method):
    """The classical projection method; with another generator, mirror descent.

        x+ = P_{T(x)}(x - step F(x))

    It assumes a strongly monotone, Lipschitz F, and a step below 2 mu / L^2. Without `step`, each step is
    the mu / L^2 that the last two iterates show, growing by at most a fifth; no theorem covers that.
    """

    name = "projected-gradient"
    source = 'Facchinei and Pang, "Finite-Dimensional Variational Inequalities and Complementarity Problems"'
    step: Schedule | None = number(None, sequence=True)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        u, size = ops.subgradient(x), ops.first_step(x) / 2 if self.step is None else 0.0
        for k in count():
            y = split.step(x, size if self.step is None else self.at("step", k), x, u)
            yield y
            v = ops.subgradient(y)
            if self.step is None:
                u = split.carried(x, u, y, v)
                lengths = ops.norm(x - y) * ops.dual_norm(u - v)
                cosine = max(ops.pair(x - y, u - v) / lengths, 0.01) if lengths else 1.0
                size = min(1.2 * size, cosine * ops.safe_step(x, y, u, v), 1e100)
            x, u = y, v

    def _covers_parameters(self) -> bool:
        return self.step is not None and super()._covers_parameters()
