"""`solve`: the one loop, its stopping rules, and its result.

A call goes through these files in turn:

    solving.py       checks the arguments, and keeps the time limit.
    preparation.py   finds the start, and tests the method, weights and derivatives there.
    auto.py          chooses methods from the table in stages.py, unless the caller named one.
    loop.py          draws one method's iterates. schedule.py says which of them judge.py certifies.
    reporting.py     picks the point to return, and builds the `Result`.
"""
