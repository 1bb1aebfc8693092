"""The numerical certificate: the independent check behind every "solved".

A point x solves the problem weakly if x is in T(x) and no y in T(x) has f(x, y) in -int C. Write F for the
field, whose row j holds the partial derivatives of f_j(x, .) at x. Then x is *stationary* if

    0 is in c @ F + N(x),    for some weights c in the dual cone C+,

where N(x) is the normal cone of T(x) at x. A stationary point is a solution if c @ f(x, .) is convex.
Otherwise there may be a *witness*: a y in T(x) that improves on x.

A verdict is reached in these steps, which `check.py` takes in order. The files of steps 2 and 3 are in
`stationarity/`, and those of steps 4 and 5 in `scope/`.

1. Feasibility (`feasibility.py`). The distance from x to T(x) must be at most `tol`.
2. The local model (`local.py`): the field, a Lipschitz constant for each of its entries, the kinks near x,
   and the rounding error. `underflow.py` recovers entries that are 0 only in floating point.
3. Stationarity (`steps.py`). `weights.py` proposes c, and a prox step under c rules out most points. For
   the others, the residual is the length of Newton's correction, which must be at most `tol`. It comes
   from `correction.py`, from `krylov.py` where there is no Jacobian, or from `spectraplexes.py`. On a kink,
   `balance.py` finds weights and subgradients together. `rays.py` tests a point just beside a kink, and
   `edges.py` one at the edge of the field's domain.
4. The concept. An efficient point must also allow no gain without a loss (`efficiency.py`), and a proper
   one needs weights inside C+ (`properness.py`).
5. The scope. If `convex_section.py` shows convexity, the verdict is global. Otherwise a witness is sought,
   and `witnesses.py` and `margins.py` say what counts as one. Branch and bound (`branching.py`, `boxes.py`)
   can show that there is none, which also makes the verdict global. Sampling (`sampling.py`, or
   `shared_samples.py` for the points of a front) cannot, and leaves it local.
6. Further conditions, such as x = S(x), each get a verdict of their own (`further.py`).

The outcome is a `Certificate` (`record.py`), with the multipliers that `multipliers.py` names.

Two rules hold throughout. Nothing that comes with the point is believed: weights and multipliers from a
method are proposals, which are checked like any others. And a check that cannot be made is a failure, so
comparisons are written in the direction in which NaN does not certify.
"""

from vqep.verification.certificate.check import certify, examine
from vqep.verification.certificate.record import Certificate

__all__ = ["Certificate", "certify", "examine"]
