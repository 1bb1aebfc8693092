"""The operations that a formula is made of: one class for each, with all that is known about it.

To add a function of one real argument, write a subclass of `Elementary` in `elementary.py`, as `Sech` is
written. Nothing else lists it. tests/expressions/test_atoms.py holds what it states against its values.
"""

# Defining a class registers it, so each file of atoms is imported here.
from vqep.expressions.atoms import arithmetic, elementary, linear_maps, norms, piecewise, shorthands

__all__ = ["arithmetic", "elementary", "linear_maps", "norms", "piecewise", "shorthands"]
