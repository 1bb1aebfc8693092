"""The extragradient subgradient method with adaptive step sizes.

Notation: x+ is the next iterate; T(x) is the feasible set at x; P projects onto the set in its subscript.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.sequences import is_summable

# In a Hilbert space, a step with lambda norm(u - v) <= norm(x - y) has |<x - y, d>| / norm(d)^2 >= 1/2.
# Near a zero entry in l^3 the Bregman form of that quotient can be far less, so it is raised to this.
_LEAST_SAFE_QUOTIENT = 0.5


def _summable(k: int) -> float:
    """1/(k + 1)^1.1, which is near the paper's 1/(k + 1) but has a finite sum."""
    return (k + 1) ** -1.1


@dataclass(frozen=True)
class AdaptiveExtragradient(Method):
    """Algorithm 1 of Thang and Le, "Extragradient subgradient-type algorithms with adaptive step sizes
    for solving quasi-equilibrium problems in Hilbert spaces".

        u = F(x),  y = P_{T(x)}(x - lambda u),  v = F(y),  d = x - y - lambda (u - v)
        tau = (gamma + kappa) |<x - y, d>| / norm(d)^2
        x+ = P_{T(x)}(x - tau lambda v)
        lambda+ = min(nu norm(x - y) / norm(u - v), lambda + rho)

    F(x) is a subgradient of f(x, .) at x, and must be Lipschitz; f is pseudo- or quasimonotone.
    lambda0 > 0, nu lies in (0, 1), gamma in (0, 2), and rho and kappa are summable sequences.

    Departures: the paper's early exits at u = 0 and v = 0 are wrong and are left out, and its
    experiments' rho = kappa = 1/(k + 1) is not summable, so the default is 1/(k + 1)^1.1. Its bound
    L* only selects v among several subgradients; here v is the one that the bifunction gives.
    """

    name = "adaptive-extragradient"
    paper_stop = StepBelow(1e-4)
    source = (
        'Thang and Le, "Extragradient subgradient-type algorithms with adaptive step sizes for solving '
        'quasi-equilibrium problems in Hilbert spaces"'
    )
    lambda0: float = number(0.5)
    nu: float = number(0.5, "(0, 1)")
    gamma: float = number(1.0, "(0, 2)")
    rho: Schedule = number(_summable, "[0, inf)", sequence=True, condition=is_summable)
    kappa: Schedule = number(_summable, "[0, inf)", sequence=True, condition=is_summable)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        lam = self.lambda0
        for k in count():
            u = ops.subgradient(x)
            y = ops.step(ops.feasible(x), x, lam * u)
            yield Trial(y)
            v = ops.subgradient(y)
            d = ops.gradient(x) - ops.gradient(y) - lam * (u - v)
            inverse_lipschitz = ops.safe_step(x, y, u, v)
            quotient = _quotient(ops, x, y, d)
            if lam <= inverse_lipschitz:
                quotient = max(quotient, _LEAST_SAFE_QUOTIENT)
            tau = (self.gamma + self.at("kappa", k)) * quotient
            w = ops.step(ops.feasible(x), x, tau * lam * v)
            lam = min(self.nu * inverse_lipschitz, lam + self.at("rho", k))
            x = self.finished(ops, w, k)
            yield x

    def finished(self, ops: Operations, w: Array, k: int) -> Array:
        """The next iterate, from the second projection w. It is w itself; `adaptive-mann` moves it."""
        return w


def _quotient(ops: Operations, x: Array, y: Array, d: Array) -> float:
    """|<x - y, d>| / norm(d)^2 in Bregman form: the step along d from x to the hyperplane through y."""
    pairing = ops.pair(x - y, d)
    if pairing > 0:
        return ops.multiplier(x, d, pairing)
    return ops.multiplier(x, -d, abs(pairing))
