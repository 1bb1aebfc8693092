"""The subgradient extragradient method, whose second projection is onto a half-space.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x; L is a Lipschitz constant of F; D(y, x) is the run's Bregman distance (by default
norm(y - x)^2 / 2).

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.outside import evaluated, strays
from vqep.methods.parts.step_sizes import limit_from_excess, search_size

# A normal below this share of its terms is rounding error, and its half-space would cut K at random.
_NORMAL_ROUNDING = 1e-14


def two_steps(split: Splitting, x: Array, u: Array, size: float, guarded: bool) -> tuple[Array, Array, Array]:
    """From x and u = F(x): y = P_K(x - size u), v = F(y), and x+ = P_T(x - size v) for the half-space T.

    If `guarded`, K replaces T where, outside a Hilbert space, x+ would be farther from y than x is.
    """
    ops = split.ops
    y = split.step(x, size, x, u)
    v = ops.subgradient(y)
    if split.kinks:
        # A prox step does not show a normal to K, so there is no T.
        return y, v, split.step(x, size, y, v)

    gradient = ops.gradient(x)
    normal = gradient - size * u - ops.gradient(y)
    noise = _NORMAL_ROUNDING * (ops.dual_norm(gradient) + size * ops.dual_norm(u))
    if ops.dual_norm(normal) > noise:
        following = ops.step(ops.halfspace(normal, y), x, size * v)
    else:
        # No constraint of K has stopped the first step, so T is the whole space.
        following = ops.step(None, x, size * v)
    if guarded and strays(ops, x, y, following):
        following = split.step(x, size, y, v)
    return y, v, following


@dataclass(frozen=True)
class SubgradientExtragradient(Method):
    """Censor, Gibali and Reich, "The subgradient extragradient method for solving variational inequalities
    in Hilbert space".

        y = P_K(x - step F(x))
        T = {w : <x - step F(x) - y, w - y> <= 0}
        x+ = P_T(x - step F(y))

    It assumes a fixed set and an F that is monotone on K and Lipschitz on the whole space. The theorem is
    for a constant step below 1/L. The start may lie outside K.

    Departures: without `step`, a search finds one with step <F(x) - F(y), x+ - y> <= mu (D(y, x) +
    D(x+, y)), mu in (0, 1). Outside a Hilbert space it puts K for T where x+ would be farther from y than x
    is, since in l^3, say, x+ does not settle on a bound at 0. x+ is projected onto K if F is undefined at it.
    With kinks both steps are prox steps over K, since a prox step does not show a normal to K.
    """

    name = "subgradient-extragradient"
    needs_fixed_set = True
    starts_outside = True
    source = (
        'Censor, Gibali and Reich, "The subgradient extragradient method for solving variational '
        'inequalities in Hilbert space"'
    )
    step: Schedule | None = number(None, sequence=True)
    mu: float = number(0.8, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        u = ops.subgradient(x)
        if self.step is None:
            # The search begins with half of the 1/L that is seen near the start.
            next_size = ops.first_step(x) / 2
        for k in count():
            if self.step is None:
                (y, x), next_size = search_size(partial(self._attempt, split, x, u), next_size)
            else:
                y, _, x = two_steps(split, x, u, self.at("step", k), guarded=False)
            yield Trial(y)
            x, u = evaluated(ops, x)  # u = F(x), after projecting x onto K if F is undefined at it.
            yield x

    def _attempt(
        self, split: Splitting, x: Array, u: Array, size: float
    ) -> tuple[tuple[Array, Array], float]:
        """y and x+ for u = F(x) and this step size, and the largest size that the test with mu allows."""
        ops = split.ops
        y, v, following = two_steps(split, x, u, size, guarded=True)
        allowance = self.mu * (ops.distance(y, x) + ops.distance(following, y))
        excess = ops.pair(following - y, split.without_jump(x, u, y, v) - v)
        return (y, following), limit_from_excess(allowance, excess)

    def _covers_parameters(self) -> bool:
        """The theorem is for a given, constant step."""
        return isinstance(self.step, float)
