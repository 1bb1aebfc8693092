"""The projected gradient method.

Notation: x+ is the next iterate; T(x) is the feasible set at x; P projects onto the set in its subscript;
F(x) is a subgradient of f(x, .) at x; L is a Lipschitz constant of F; mu is the modulus of strong
monotonicity of F.

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import LARGEST_STEP, STEP_GROWTH

# Where F is not strongly monotone, mu / L comes out as 0 or less. This keeps the step positive, though short.
_LEAST_COSINE = 0.01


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
        u = ops.subgradient(x)
        if self.step is None:
            size = ops.first_step(x) / 2
        for k in count():
            if self.step is not None:
                size = self.at("step", k)
            following = split.step(x, size, x, u)
            yield following
            v = ops.subgradient(following)
            if self.step is None:
                seen = _mu_over_L_squared(ops, x, following, split.without_jump(x, u, following, v), v)
                size = min(STEP_GROWTH * size, seen, LARGEST_STEP)
            x = following
            u = v

    def _covers_parameters(self) -> bool:
        """The theorem is for given steps."""
        return self.step is not None and super()._covers_parameters()


def _mu_over_L_squared(ops: Operations, x: Array, y: Array, u: Array, v: Array) -> float:
    """The mu / L^2 that u = F(x) and v = F(y) show. mu / L is the cosine between x - y and u - v."""
    lengths = ops.norm(x - y) * ops.dual_norm(u - v)
    cosine = 1.0
    if lengths != 0:
        cosine = max(ops.pair(x - y, u - v) / lengths, _LEAST_COSINE)
    return cosine * ops.safe_step(x, y, u, v)
