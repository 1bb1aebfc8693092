"""Checks of a hand-written gradient, against sympy's or by a Taylor test."""

from vqep.verification.gradients.check import GradientCheck, check_gradient

__all__ = ["GradientCheck", "check_gradient"]
