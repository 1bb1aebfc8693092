"""The self-adaptive inertial subgradient extragradient method, with an optional viscosity term.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.extragradient.subgradient_extragradient import two_steps
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.outside import evaluated
from vqep.methods.parts.step_sizes import LARGEST_STEP, STEP_GROWTH


def _inverse_square(k: int) -> float:
    return 1 / (k + 1) ** 2


def _harmonic(k: int) -> float:
    return 1 / (k + 2)


@dataclass(frozen=True)
class InertialSubgradientExtragradient(Method):
    """The usual form of a family of methods, such as those of Thong, Hieu and Rassias, "Self adaptive
    inertial subgradient extragradient algorithms for solving pseudomonotone variational inequality problems".

        w = x + min(theta, epsilon / norm(x - x_previous)) (x - x_previous)
        y = P_K(w - step F(w)),  z = P_T(w - step F(y)),  with T as in `subgradient-extragradient`
        x+ = z, or with `viscosity` h:  x+ = alpha h(z) + (1 - alpha) z
        step+ = min(mu norm(w - y) / norm(F(w) - F(y)), step)

    It assumes a fixed set and a pseudomonotone, Lipschitz F. `step` is the first step, mu lies in (0, 1),
    theta in [0, 1), and epsilon is summable. The start may lie outside K. h is a contraction or a point;
    alpha tends to 0 with an infinite sum, and epsilon / alpha tends to 0. The limit is then the solution p
    that is nearest to h(p), and the error falls no faster than alpha does. The papers of this family differ
    in details, and this form was not checked against the text of one, so no theorem is cited.

    Departures: without `step`, the first comes from the scale of f, and each may exceed the last by a fifth.
    w is projected onto K if F is undefined at it. K replaces T where it does in `subgradient-extragradient`.
    """

    name = "inertial-subgradient-extragradient"
    needs_fixed_set = True
    starts_outside = True
    step: float | None = number(None)
    mu: float = number(0.6, "(0, 1)")
    theta: float = number(0.25, "[0, 1)")
    epsilon: Schedule = number(_inverse_square, "[0, inf)", sequence=True)
    viscosity: Callable[[Array], ArrayLike] | ArrayLike | None = None
    alpha: Schedule = number(_harmonic, "[0, 1)", sequence=True)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        if self.step is None:
            size = ops.first_step(x) / 2
            growth = STEP_GROWTH
        else:
            size = self.step
            growth = 1.0
        previous = x
        for k in count():
            w, u = evaluated(ops, self._extrapolated(ops, x, previous, k))
            y, v, z = two_steps(split, w, u, size, guarded=self.step is None)
            yield Trial(y)
            limit = self.mu * ops.safe_step(w, y, split.without_jump(w, u, y, v), v)
            size = min(limit, growth * size, LARGEST_STEP)
            previous = x
            x = self._with_viscosity(ops, z, k)
            yield x

    def _extrapolated(self, ops: Operations, x: Array, previous: Array, k: int) -> Array:
        """The inertial point w."""
        last_move = ops.norm(x - previous)
        inertia = 0.0
        if last_move != 0:
            inertia = min(self.theta, self.at("epsilon", k) / last_move)
        # A negative share of the previous iterate leads away from it.
        return ops.mix(-inertia, previous, x)

    def _with_viscosity(self, ops: Operations, z: Array, k: int) -> Array:
        """alpha h(z) + (1 - alpha) z, or z itself if there is no h."""
        h_of_z = self.viscosity
        if h_of_z is None:
            return z
        if callable(h_of_z):
            # The user's function gets a copy, since it might change its argument.
            h_of_z = h_of_z(z.copy())
        target = ops.space.point(h_of_z, "viscosity")
        return ops.mix(self.at("alpha", k), target, z)
