"""The numerical certificate: the independent check behind every "solved"."""

from vqep.verification.certificate.check import certify, examine
from vqep.verification.certificate.record import Certificate

__all__ = ["Certificate", "certify", "examine"]
