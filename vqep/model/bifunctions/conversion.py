"""Bifunctions from what a user may give in their place."""

from spaces.numerics.arrays import Unchecked
from spaces.numerics.errors import InputError
from vqep.model.bifunctions.base import Bifunction, Stack, as_bifunction
from vqep.model.bifunctions.black_boxes import CallableBifunction

# Importing `as_bifunction` from this file makes sure that the case below is registered.
__all__ = ["as_bifunction"]


@as_bifunction.register(object)
def _converted(given: Unchecked) -> Bifunction:
    """The bifunction that a sympy expression, a callable f(x, y) or a list of components stands for."""
    if _is_symbolic(given):
        from vqep.model.bifunctions.formulas import SymbolicBifunction

        return SymbolicBifunction(given)
    if isinstance(given, list | tuple):
        return Stack(given)
    if callable(given):
        return CallableBifunction(given)
    message = f"{given!r} is not a bifunction, a callable f(x, y) or a list of these."
    if isinstance(given, str):
        message += " Formulas go to vqep.define."
    raise InputError(message)


def _is_symbolic(given: object) -> bool:
    """Whether this is a sympy expression, or a list of nothing else. sympy is not imported to find out."""
    if isinstance(given, list | tuple):
        return len(given) > 0 and all(hasattr(part, "free_symbols") for part in given)
    return hasattr(given, "free_symbols")
