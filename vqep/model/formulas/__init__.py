"""Problems stated as formulas, in Python or in a file."""

from vqep.model.formulas.bifunction import SymbolicBifunction
from vqep.model.formulas.definition import define, load

__all__ = ["SymbolicBifunction", "define", "load"]
