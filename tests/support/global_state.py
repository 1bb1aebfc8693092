"""Makes each kind of public call, and prints what it has changed in the state of its process.

It is run in a fresh interpreter, since most such changes happen only once.
"""

import contextlib
import decimal
import gc
import io
import logging
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import threading
import warnings
from pathlib import Path

# These come first, since each adds a filter for its own warnings when it is imported.
import cvxpy
import matplotlib
import matplotlib.pyplot
import mpmath
import numpy as np
import scipy.optimize
import scipy.stats  # noqa: F401
import sympy
import z3


def snapshot():
    streams = (sys.stdin, sys.stdout, sys.stderr)
    return {
        "start method": multiprocessing.get_start_method(allow_none=True),
        "threads": sorted(thread.name for thread in threading.enumerate()),
        "child processes": len(multiprocessing.active_children()),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "numpy's settings": (np.geterr(), np.get_printoptions()),
        "numpy's seed": (np.random.get_state()[1].tolist(), np.random.get_state()[2]),
        "Python's seed": random.getstate(),
        "precision": (mpmath.mp.prec, mpmath.iv.prec, decimal.getcontext().prec),
        "sympy": sympy.core.parameters.global_parameters.evaluate,
        "z3": [z3.get_param(name) for name in ("timeout", "rlimit", "smt.random_seed", "memory_max_size")],
        "limits": (sys.getrecursionlimit(), sys.get_int_max_str_digits(), gc.isenabled()),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "environment": (dict(os.environ), os.getcwd(), list(sys.path)),
        "matplotlib": (dict(matplotlib.rcParams), matplotlib.get_backend()),
        "streams": [(stream, stream.encoding, stream.errors, stream.line_buffering) for stream in streams],
        "logging": (logging.root.level, list(logging.root.handlers)),
    }


class Terminal(io.TextIOWrapper):
    """A stream on which vqep shows its progress."""

    def isatty(self):
        return True


def calls(folder):
    """Makes the calls one by one, and yields the name of each when it is done."""
    import vqep
    from vqep.cli import main
    from vqep.driver import progress
    from vqep.verification.proofs import deadline

    yield "import"
    progress._DELAY = 0
    file = folder / "problem.toml"
    file.write_text('objectives = ["x1^2 + x2^2", "(x1 - 1)^2 + x2^2"]\nlower = -1\nupper = 2\n')
    criteria = vqep.load(file)
    curved = vqep.define(operator="exp(x) - 2", n=2, lower=0, upper=1)
    linear = vqep.define(operator="x - 1", n=2, lower=0, upper=2)
    yield "define and load"
    result = vqep.solve(curved, method="golden-ratio")
    vqep.solve(
        vqep.Problem(vqep.Operator(lambda x: x - 1), vqep.CvxpySet(lambda y: [cvxpy.norm1(y) <= 1], 2))
    )
    yield "solve"
    vqep.certify(curved, result.x)
    vqep.gap_function(curved, [0, 0])
    vqep.resolvent(curved, [0, 0])
    yield "certify, gap_function and resolvent"
    vqep.check_gradient("x1^2*x2", lambda x: [2 * x[0] * x[1], x[0] ** 2])
    yield "check_gradient"
    vqep.solution_set(vqep.catalog.get("harker"))
    yield "solution_set"
    front = vqep.pareto_front(criteria, points=3)
    yield "pareto_front"
    comparison = vqep.compare(linear, ["auto", "tseng"])
    yield "compare"
    vqep.prove(linear, [1, 1]).to_latex()
    vqep.audit(linear, samples=5)
    yield "prove and audit"
    deadline.FORKS = False
    vqep.audit(linear, time_limit=0.05)
    yield "audit without a fork"
    front.plot("objective")
    vqep.plots.convergence(comparison)
    yield "plots"
    main(["solve", str(file)])
    yield "a command"


def changes():
    """A line for each call that has changed something."""
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        before = snapshot()
        for name in calls(Path(folder)):
            after = snapshot()
            lines += [f"{name} changed: {part}" for part in before if before[part] != after[part]]
            before = after
    return lines


if __name__ == "__main__":
    with (
        contextlib.redirect_stdout(Terminal(io.BytesIO())),
        contextlib.redirect_stderr(Terminal(io.BytesIO())),
    ):
        found = changes()
    print("\n".join(found) or "nothing changed")
