"""The extragradient method, in two prox steps.

Notation: x+ is the next iterate; K is the feasible set; L is a Lipschitz constant of x -> the gradient of
f(x, .) at x; D(y, x) is the run's Bregman distance (by default norm(y - x)^2 / 2).
"""

from dataclasses import dataclass
from functools import partial
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, choice, number
from vqep.methods.operations import Operations


@dataclass(frozen=True)
class Extragradient(Method):
    """Korpelevich's method; for a bifunction, that of Tran, Dung and Nguyen, "Extragradient algorithms
    extended to equilibrium problems". With entropy it is the mirror-prox method.

        y = argmin alpha f(x, .) + D(., x) over K
        x+ = argmin alpha f(y, .) + D(., x) over K

    It assumes a fixed set and a pseudomonotone f of Lipschitz type, with alpha below 1/L. Without `alpha`
    the step adapts, so that alpha (f(x, x+) - f(x, y) - f(y, x+)) <= mu (D(y, x) + D(x+, y)), mu in (0, 1).
    With `average`, the iterates reported are the means of the y, weighted by alpha. On a merely monotone
    problem such as a matrix game, their gap falls like 1/k.
    """

    name = "extragradient"
    needs_fixed_set = True
    source = 'Tran, Dung and Nguyen, "Extragradient algorithms extended to equilibrium problems"'
    alpha: Schedule | None = number(None, sequence=True)
    mu: float = number(0.8, "(0, 1)")
    average: bool = choice(False, True)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        if self.alpha is None:
            # The search begins with half of the 1/L that is seen near the start.
            next_alpha = ops.first_step(x, prox=True) / 2
        mean = x
        alpha_sum = 0.0
        for k in count():
            # prox(alpha, at) minimises alpha f(at, .) + D(., x), so both steps start from the same x.
            prox = partial(ops.prox, ops.feasible(x), x)
            if self.alpha is None:
                y, x, alpha, next_alpha = ops.adaptive_pair(prox, x, next_alpha, self.mu)
            else:
                alpha = self.at("alpha", k)
                y = prox(alpha, x)
                x = prox(alpha, y)
            yield Trial(y)
            if self.average:
                alpha_sum += alpha
                mean = mean + alpha / alpha_sum * (y - mean)
                yield mean
            else:
                yield x
