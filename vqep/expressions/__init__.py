"""Formulas as graphs of operations: building them, evaluating them, and reasoning about them."""

from vqep.expressions.atoms import operations as operations  # A graph needs the records of its operations.
