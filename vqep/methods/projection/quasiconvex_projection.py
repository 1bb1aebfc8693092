"""The gradient projection method for quasiconvex equilibrium problems.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, choice, number
from vqep.methods.operations import Operations


@dataclass(frozen=True)
class QuasiconvexProjection(Method):
    """Ansari, Raju and Babu, "Gradient Projection Method for Quasiconvex Equilibrium Problems".

        u = a Greenberg-Pierskalla subgradient of f(x, .) at x, of norm at most M
        x+ = P_K(x - beta / max(1, norm(u)^2) u)

    u is the gradient, or what the bifunction's `gradient` returns; `normalize` scales it to norm one. It
    assumes a fixed set, a quasiconvex f(x, .) and a strongly pseudomonotone f. The sequence beta tends to 0
    with an infinite sum; by default it is 1/(k + 1)^alpha, with alpha in (0, 1]. M > 1.

    The paper's theorem rests on a false lemma, so no result is reported as covered by it.
    """

    name = "quasiconvex-projection"
    needs_fixed_set = True
    paper_stop = StepBelow(1e-4)
    alpha: float = number(0.5, "(0, 1]")
    beta: Schedule | None = number(None, sequence=True)
    M: float | None = number(None, "(1, inf)")
    normalize: bool = choice(False, True)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        for k in count():
            beta = self._beta(k)
            gradient = ops.subgradient(x)
            gradient_norm = ops.dual_norm(gradient)
            if gradient_norm == 0:
                # The step is then zero, whatever the gradient is divided by.
                gradient_norm = 1.0
            # Any positive multiple of such a subgradient is one too, so u is the gradient, rescaled.
            u_norm = self._norm_of_u(gradient_norm)
            size = beta / max(1.0, u_norm**2)
            x = ops.step(ops.domain, x, size * (u_norm / gradient_norm) * gradient)
            yield x

    def _beta(self, k: int) -> float:
        """Term k of the given sequence beta, or else 1/(k + 1)^alpha."""
        if self.beta is None:
            return (k + 1) ** -self.alpha
        return self.at("beta", k)

    def _norm_of_u(self, gradient_norm: float) -> float:
        """One with `normalize`, and else the gradient's own norm, but at most M."""
        if self.normalize:
            return 1.0
        if self.M is None:
            return gradient_norm
        return min(gradient_norm, self.M)
