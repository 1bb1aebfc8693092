"""Problems stated as formulas, in Python or in a file.

`define` and `load`, in `entry_points.py`, take these steps:

1. `files.py` reads a file into a table, and `keys.py` checks the table's keys.
2. `formulation.py` reads each key into graphs. It calls on `space.py`, `parameters.py`, `points.py`,
   `relations.py`, `components.py`, `games.py` and `cone.py`.
3. `constraints.py` sorts the constraints, and builds the feasible sets from the parts in `regions.py`.

`display.py` writes the keys back as LaTeX.
"""
