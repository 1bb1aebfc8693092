"""The adaptive golden ratio algorithm."""

from dataclasses import dataclass

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting


@dataclass(frozen=True)
class GoldenRatio(Method):
    """Malitsky, "Golden ratio algorithms for variational inequalities".

        L = norm(F(x) - F(x_previous)) / norm(x - x_previous)
        lambda+ = min((1/phi + 1/phi^2) lambda, phi theta / (4 lambda L^2), lambda_max)
        mean+ = ((phi - 1) x + mean) / phi
        x+ = P_K(mean+ - lambda+ F(x)),  theta+ = phi lambda+ / lambda

    It assumes a fixed set and a monotone, locally Lipschitz F, and evaluates F once an iteration. phi lies
    between 1 and the golden ratio. The first iterate is a projected step of size lambda0, by default 1/(2 L)
    for an L met near the start.
    """

    name = "golden-ratio"
    needs_fixed_set = True
    source = 'Malitsky, "Golden ratio algorithms for variational inequalities"'
    phi: float = number(1.5, "(1, 1.618033988749895]")
    lambda0: float | None = number(None)
    lambda_max: float = number(1e100)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        phi, theta, lam = self.phi, 1.0, self.lambda0 or ops.first_step(x) / 2
        split, previous, u = Splitting(ops, x), x, ops.subgradient(x)
        mean = x = split.step(x, lam, x, u)
        while True:
            yield x
            v = ops.subgradient(x)
            safe = min(ops.safe_step(x, previous, v, split.carried(previous, u, x, v)), 1e150)
            size = min((1 / phi + 1 / phi**2) * lam, phi * theta / (4 * lam) * safe**2, self.lambda_max)
            mean = ops.mix(1 / phi, mean, x)
            previous, u, theta, lam = x, v, phi * size / lam, size
            x = split.step(mean, lam, x, v)
