"""Proofs and refutations in exact arithmetic.

`prover.py` states the problem and the point as a claim. The routes in `search/` look for evidence by any
means, `checker/` accepts or rejects that evidence, and `report/` writes out what was accepted.
"""

from vqep.verification.proofs.proof import Proof, Verdict
from vqep.verification.proofs.prover import prove

__all__ = ["Proof", "Verdict", "prove"]
