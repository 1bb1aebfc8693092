"""The exact form of a problem, from which proofs, audits and exact solution sets work.

There is one way to it: objects become graphs (`graphs.py`, `builder.py`), and graphs become sympy
(`expressions.py` for a formula, and `problems.py` for the whole `Statement`). A problem that was typed as
formulas is in graphs from the start. A float stands for the decimal that it prints as, so 0.1 is 1/10.
"""
