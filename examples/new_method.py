"""A new method, Popov's, run in two geometries."""

from dataclasses import dataclass

import vqep


@dataclass(frozen=True)
class Popov(vqep.Method):
    """x+ = P(x - step F(y)) and y+ = P(x+ - step F(y)): one evaluation of F an iteration."""

    needs_fixed_set = True
    step: float = 0.15

    def iterates(self, ops, x):
        y = x
        while True:
            move = self.step * ops.subgradient(y)
            x = ops.step(ops.domain, x, move)
            y = ops.step(ops.domain, x, move)
            yield x


problem = vqep.Problem(vqep.AffineOperator([[2, 1, 0], [-1, 2, 1], [0, -1, 2]], [-1, 0, 0]), vqep.Simplex(3))
for generator in (vqep.PowerNorm(problem.space), vqep.Entropy(problem.space)):
    result = vqep.solve(problem, [0.2, 0.3, 0.5], Popov(), generator=generator)
    print(f"{type(generator).__name__}: {result.status} in {result.iterations} iterations, x = {result.x}")
