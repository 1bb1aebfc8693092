"""Which iterates of a method are worth a certificate.

A certificate costs several updates, so not every iterate gets one. Let s_k be the length of the step of
update k, and e_k the error that a certificate would find after it. There are two reasons for a check:

1. It is due. The intervals between such checks grow in proportion to k. So K updates take about log K
   checks, and run past the first solution by no more than a fixed share of K.
2. The step predicts success. While a method converges linearly, e_k / s_k is nearly constant. With j the
   last update that was checked, s_k e_j / s_j thus predicts e_k, and is compared with the tolerance.
"""

from spaces.numerics.stalls import StallCounter
from vqep.model.problem import Problem

# From this many variables on, a certificate costs about `_CERTIFICATE_COST` updates, and checks are rarer.
_LARGE_PROBLEM = 250
_CERTIFICATE_COST = 10
# A prediction is rough, so one that exceeds the tolerance by no more than this factor still earns a check.
_PREDICTION_MARGIN = 1.2
# Each time that this many predictions have failed, the next must wait one more update.
_FAILURES_PER_DELAY = 3
# An error is infinite where it cannot be computed. The cap keeps the error per step finite.
_LARGEST_ERROR = 1e30


class CheckSchedule:
    """The checks of one attempt. The loop reports each update to it, and each check that fails.

    Args:
        problem: its number of criteria and of variables set the intervals.
        tol: the certificate's tolerance.
        patience: the updates that a method is granted at the least to halve its error.

    Attributes:
        updates: the number k of updates so far.
        predicts_success: whether the latest step suggests that a certificate would hold.
        next_check: the update at which a check is due, whatever the step.
        next_prediction: the first update at which a prediction is trusted again.
        failed_predictions: how many predicted successes did not come true.
        error_per_step: e_j / s_j at the last check.
        stalls: counts the checks since the error last halved.
        last_progress: the update at which it did.
    """

    def __init__(self, problem: Problem, tol: float, patience: float) -> None:
        self.problem = problem
        self.tol = tol
        self.patience = patience
        self.updates = 0
        self.predicts_success = False
        self.next_check = 1
        self.next_prediction = 1
        self.failed_predictions = 0
        self.error_per_step = 1.0
        self.stalls = StallCounter(ratio=0.5)
        self.last_progress = 0

    def wants_check_after(self, step: float) -> bool:
        """Count an update with a step of this length, and say whether its iterate should be checked."""
        self.updates += 1
        predicted_error = step * self.error_per_step
        is_trusted = self.updates >= self.next_prediction
        self.predicts_success = is_trusted and predicted_error <= _PREDICTION_MARGIN * self.tol
        return self.predicts_success or self.updates >= self.next_check

    def record_failed_check(self, error: float, step: float) -> None:
        """Plan the next check, after one that found this error behind a step of this length."""
        k = self.updates
        self.next_check = k + self.updates_until_next_check(k)

        # A method whose steps are tiny far from a solution would predict success at every update. So
        # failures delay the next prediction, though by no more than an eighth of the updates so far.
        if self.predicts_success:
            self.failed_predictions += 1
        delay = min(self.failed_predictions // _FAILURES_PER_DELAY, k // 8)
        self.next_prediction = k + 1 + delay
        if step != 0:
            self.error_per_step = min(error, _LARGEST_ERROR) / step

        self.stalls.record(error)
        if self.stalls.count == 0:
            self.last_progress = k

    def updates_until_next_check(self, k: int) -> int:
        """The interval after a check at update k.

        The shares of k are rules of thumb. A smaller one pays for more certificates, and a larger one for
        more updates after the first solution.
        """
        if self.problem.m > 1:
            # Solutions can fill a region, which a method enters without slowing down, so check often.
            return 1 + k // 6
        if self.problem.n < _LARGE_PROBLEM:
            return 3 + k // 2
        return _CERTIFICATE_COST + k

    def is_out_of_patience(self) -> bool:
        """Whether the error has gone too long without halving."""
        # An error that falls like 1/k halves each time that k doubles, and such a method may go on.
        return self.updates > 2 * self.last_progress + self.patience
