"""The self-adaptive inertial subgradient extragradient method, with an optional viscosity term."""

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
    needs_fixed_set = starts_outside = True
    step: float | None = number(None)
    mu: float = number(0.6, "(0, 1)")
    theta: float = number(0.25, "[0, 1)")
    epsilon: Schedule = number(_inverse_square, "[0, inf)", sequence=True)
    viscosity: Callable[[Array], ArrayLike] | ArrayLike | None = None
    alpha: Schedule = number(_harmonic, "[0, 1)", sequence=True)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split, previous, h = Splitting(ops, x), x, self.viscosity
        size, growth = (ops.first_step(x) / 2, 1.2) if self.step is None else (self.step, 1.0)
        for k in count():
            moved = ops.norm(x - previous)
            inertia = min(self.theta, self.at("epsilon", k) / moved) if moved else 0.0
            w, u = evaluated(ops, ops.mix(-inertia, previous, x))
            y, v, z = two_steps(split, w, u, size, guarded=self.step is None)
            yield Trial(y)
            size = min(self.mu * ops.safe_step(w, y, split.carried(w, u, y, v), v), growth * size, 1e100)
            if h is not None:
                target = ops.space.point(h(z.copy()) if callable(h) else h, "viscosity")
                z = ops.mix(self.at("alpha", k), target, z)
            previous, x = x, z
            yield x
