"""Proofs and refutations in exact arithmetic."""

from vqep.verification.proofs.proof import Proof, Verdict
from vqep.verification.proofs.prover import prove

__all__ = ["Proof", "Verdict", "prove"]
