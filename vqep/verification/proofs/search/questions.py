"""The questions that a search puts to z3 on its way, and how long they may take.

z3 may never answer a nonlinear question. A search has other things to try, so it does not wait long.
"""

from __future__ import annotations

from collections.abc import Iterable

from vqep.verification.proofs.checker.logic import Formula
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.substitution import Values
from vqep.verification.proofs.deadline import remaining

# A question gets a few seconds, but only a share of what is left, so that there is time for the next ones.
_MOST_SECONDS = 3.0
_SHARE_OF_TIME = 0.25


def find_model(conditions: Iterable[Formula]) -> Values | None:
    """z3's values that meet the conditions, or None if there are none. Raises `Undecided` if z3 is slow."""
    seconds = min(_MOST_SECONDS, _SHARE_OF_TIME * remaining())
    return satisfy(conditions, seconds)
