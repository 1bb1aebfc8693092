"""Bifunctions from what a user may give in their place."""

from typing import Any

from spaces.numerics.errors import InputError
from vqep.model.bifunctions.base import Bifunction, Stack, as_bifunction
from vqep.model.bifunctions.black_boxes import CallableBifunction

__all__ = ["as_bifunction"]


@as_bifunction.register(object)
def _converted(given: Any) -> Bifunction:
    parts = given if isinstance(given, list | tuple) else [given]
    if parts and all(hasattr(part, "free_symbols") for part in parts):
        from vqep.model.bifunctions.formulas import SymbolicBifunction

        return SymbolicBifunction(given)
    if isinstance(given, list | tuple):
        return Stack(given)
    if callable(given):
        return CallableBifunction(given)
    hint = " Formulas go to vqep.define." if isinstance(given, str) else ""
    raise InputError(f"{given!r} is not a bifunction, a callable f(x, y) or a list of these.{hint}")
