"""Audits of the hypotheses that convergence theorems make."""

from vqep.verification.audits.auditor import audit
from vqep.verification.audits.report import Audit, Finding

__all__ = ["Audit", "Finding", "audit"]
