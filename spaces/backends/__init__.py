"""The outside solvers, one a file. Each file knows its solver's statuses, arrays, tolerances and time limit.

Nothing that they return is trusted: `spaces.prox.evidence` checks it.
"""
