"""The adaptive golden ratio algorithm.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x; L is a Lipschitz constant of F.

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting

# 1/L is squared, and the square of a much larger float would overflow.
_LARGEST_INVERSE_L = 1e150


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
        phi = self.phi
        growth = 1 / phi + 1 / phi**2
        theta = 1.0
        lam = self.lambda0
        if lam is None:
            lam = ops.first_step(x) / 2
        split = Splitting(ops, x)
        x_previous = x
        u_previous = ops.subgradient(x)
        x = split.step(x, lam, x, u_previous)
        mean = x
        while True:
            yield x
            u = ops.subgradient(x)
            u_previous = split.without_jump(x_previous, u_previous, x, u)
            inverse_L = min(ops.safe_step(x, x_previous, u, u_previous), _LARGEST_INVERSE_L)
            next_lam = min(growth * lam, phi * theta / (4 * lam) * inverse_L**2, self.lambda_max)
            theta = phi * next_lam / lam
            lam = next_lam
            mean = ops.mix(1 / phi, mean, x)
            x_previous = x
            u_previous = u
            x = split.step(mean, lam, x, u)
