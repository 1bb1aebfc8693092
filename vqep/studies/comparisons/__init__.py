"""Comparisons of methods, and their tables.

A call of `compare` passes through these files, in this order:

    inputs.py        reads the problems and the methods, and labels them
    grid.py          reads the grid, and finds what each of its names sets
    plan.py          crosses all these with the starts, into one job for each run
    running.py       carries out the jobs
    comparison.py    holds the runs, and describes each by a record (records.py)
    overview.py      arranges the records as the default tables, and pivot.py as the table of a paper
    cells.py         decides what one cell of those tables says
    tables.py        holds a finished table, which formats.py and latex_tables.py write out
    latex_layout.py  fits a table to the page
"""
