"""One conic program proposes the weights, the subgradients and the multipliers together.

With the matrix G and the cone of coefficients of `subgradients.py`, it is

    minimise t  over the w in that cone whose weights add up to 1,  with  -t <= G w <= t.

Clarabel solves it, after the rows and the roots have been scaled. An interior-point method ends in the middle
of the optimal set, so each criterion that can have a positive weight gets one. The answer is only a proposal.
"""

import numpy as np
from scipy import sparse

from spaces.backends import clarabel
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.conic_programs import Block, ConicProgram
from vqep.verification.certificate.stationarity.subgradients import Ball, Subgradients

# Rows and columns are scaled in turn so often. Only orders of magnitude matter, and those settle quickly.
_SCALING_SWEEPS = 8
# Newton's method does the rest, but a coefficient that should be 0 must be plainly small.
_ACCURACY = 1e-11


def proposed_coefficients(
    found: Subgradients, G: Matrix, term_sizes: Matrix, floors: Array
) -> tuple[Array, Array]:
    """The w that comes nearest to G w = 0, and the unit of each coefficient.

    Args:
        found: the cone of the coefficients.
        G, term_sizes: the result of `found.matrices()`.
        floors: for each criterion a row, with sizes below which the entries of its gradient tell no scale.
    """
    criterion_count = len(floors)
    row_factors, units = _scales(found, term_sizes, floors)
    scaled = sparse.diags_array(row_factors) @ sparse.csr_array(G) @ sparse.diags_array(units)
    # The variables are w, then t, and then one for each member of a ball that needs power cones.
    t = found.size
    width = t + 1 + sum(ball.members.size for ball in found.balls if ball.q != 2)
    program = _Constraints(width)

    program.add(np.ones((1, criterion_count)), [Block("zero", 1)], constant=-1.0)
    program.add(found.links(), [Block("zero", len(found.family_parents))])
    unsigned = np.setdiff1d(np.arange(found.size), found.signed)
    program.add(program.variables[unsigned], [Block("nonnegative", unsigned.size)])
    n = G.shape[0]
    for sign in (1, -1):
        program.add(sparse.hstack([sign * scaled, np.ones((n, 1))]), [Block("nonnegative", n)])
    program.add_balls(found.balls, t + 1)

    cost = np.zeros(width)
    cost[t] = 1.0
    outcome = clarabel.solve(program.with_cost(cost), _ACCURACY)
    return outcome.point[:t] * units, units


def _scales(found: Subgradients, term_sizes: Matrix, floors: Array) -> tuple[Array, Array]:
    """A factor for each row of G and a unit for each coefficient, which all with one root share.

    They make the geometric mean of the sizes 1 in each row and for each root. So the scaled program is the
    same whatever the units of the criteria, the constraints and the variables.
    """
    n = term_sizes.shape[0]
    roots = np.array(found.roots)
    rows, columns, sizes = sparse.find(term_sizes)
    criteria, floor_rows = np.nonzero(floors)
    entries = (np.r_[rows, floor_rows], np.r_[roots[columns], criteria])
    # Entries in the same place are added, so each root has one size in each row.
    by_root = sparse.csr_array((np.r_[sizes, floors[criteria, floor_rows]], entries), (n, found.size))
    rows, columns, sizes = sparse.find(by_root)
    logarithms = np.log(sizes)
    row_counts = np.maximum(np.bincount(rows, minlength=n), 1)
    column_counts = np.maximum(np.bincount(columns, minlength=found.size), 1)
    of_rows = np.zeros(n)
    for _ in range(_SCALING_SWEEPS):
        of_roots = np.bincount(columns, logarithms - of_rows[rows], found.size) / column_counts
        of_rows = np.bincount(rows, logarithms - of_roots[columns], n) / row_counts
    return np.exp(-of_rows), np.exp(-of_roots[roots])


class _Constraints:
    """The constraints of a conic program, each of the form: rows @ variables + constant lies in some cones.

    Attributes:
        variables: the identity matrix, whose row i stands for variable i.
        rows, constants, cones: those of the constraints so far.
    """

    def __init__(self, width: int) -> None:
        self.variables = sparse.eye_array(width, format="csr")
        self.rows: list[Matrix] = []
        self.constants: list[Array] = []
        self.cones: list[Block] = []

    def add(self, rows: Matrix, cones: list[Block], constant: float = 0.0) -> None:
        """Add a constraint. Its rows may leave out the last variables."""
        height = rows.shape[0]
        if not height:
            return
        widened = sparse.csr_array(rows)
        widened.resize((height, self.variables.shape[1]))
        self.rows.append(widened)
        self.constants.append(np.full(height, constant))
        self.cones += cones

    def add_balls(self, balls: list[Ball], first_spare: int) -> None:
        """Add the conditions of the balls. The variables from `first_spare` on are free for their use."""
        order: list[int] = []
        cones = []
        for parent, members, q in balls:
            if q == 2:
                order += [parent, *members]
                cones.append(Block("second-order", members.size + 1))
                continue
            # norm(u, q) <= t holds exactly if |u_i| <= r_i^(1/q) t^(1 - 1/q) for some r_i that add up to t.
            spares = np.arange(first_spare, first_spare + members.size)
            first_spare += members.size
            for spare, member in zip(spares.tolist(), members.tolist()):
                order += [spare, parent, member]
                cones.append(Block("power", 3, (1 / q, 1 - 1 / q)))
            total = self.variables[spares].sum(axis=0) - self.variables[[parent]].toarray()
            self.add(total, [Block("zero", 1)])
        self.add(self.variables[np.array(order, int)], cones)

    def with_cost(self, cost: Array) -> ConicProgram:
        """The program that minimises cost @ variables under these constraints."""
        return ConicProgram(cost, -sparse.vstack(self.rows), np.concatenate(self.constants), self.cones)
