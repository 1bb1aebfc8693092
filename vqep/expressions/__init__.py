"""Formulas as graphs of operations: building them, evaluating them, and reasoning about them.

`graph`, `indexing` and `rewriting` build the graphs. `atoms/` has one class for each operation, with all
that is known about it. `program` and `precise` evaluate a graph, and `analysis/` reasons about it.
"""

from vqep.expressions import atoms as atoms  # No node can be built until the atoms are registered.
