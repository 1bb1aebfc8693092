"""The child process of `prove` and `audit`, both as a fork and as a new interpreter."""

import importlib.util
import os
import sys
import threading
import time

import cvxpy
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import vqep
from vqep.verification.proofs import deadline

BOTH_WAYS = pytest.mark.parametrize("forks", sorted({False, deadline.FORKS}))
SQUARE = vqep.Box([0, 0], 2)


def module_from(path, text, monkeypatch):
    path.parent.mkdir()
    path.write_text(text)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setitem(sys.modules, path.stem, module)
    return module


@BOTH_WAYS
def test_callables_that_print_or_do_not_pickle_are_audited(forks, monkeypatch, tmp_path):
    monkeypatch.setattr(deadline, "FORKS", forks)
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    text = "print('loading', end='')\ndef same(x):\n    return x\n"
    talkative = module_from(tmp_path / "on_path" / "talkative.py", text, monkeypatch)
    hidden = module_from(tmp_path / "off_path" / "hidden.py", text, monkeypatch)
    monkeypatch.syspath_prepend(tmp_path / "on_path")
    (tmp_path / "sitecustomize.py").write_text("print('starting', end='')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    def printing(x):
        print("in Python")
        os.write(1, b"natively")
        return talkative.same(x)

    lu = splu(sparse.csc_array(np.diag([1.0, -0.25])))

    def factorised(x):
        if x[0] > 1.9:
            raise ValueError(threading.Lock())
        return lu.solve(x)

    def moving(x):
        return vqep.Sublevel(lambda y: lu.solve(y)[0], 5)

    # F(x) = diag(3, -2) x, which is not monotone along the second axis.
    f = vqep.Operator(printing) + vqep.Operator(hidden.same) + vqep.Operator(factorised)
    report = vqep.audit(vqep.Problem(f, SQUARE, moving=moving), samples=20)
    assert report.note is None and report["reflexive"].status == "not refuted"
    witness = report["monotone"].witness
    step = np.subtract(witness["x"], witness["y"])
    assert step**2 @ [3, -2] < 0


def test_a_new_interpreter_proves_what_a_fork_does(monkeypatch):
    monkeypatch.setattr(deadline, "FORKS", False)
    assert vqep.prove(vqep.define(operator="x - 1", n=2), [1, 1]).verdict == "proved"


def test_what_can_neither_be_sent_nor_called_from_afar_is_named(monkeypatch):
    class Locked(vqep.Box):
        lock = threading.Lock()

    monkeypatch.setattr(deadline, "FORKS", False)
    with pytest.raises(vqep.InputError, match="cannot be sent.*lock"):
        vqep.audit(vqep.Problem(vqep.Operator(lambda x: x), Locked([0, 0], 1)))


@BOTH_WAYS
def test_a_callable_that_never_returns_is_ended(forks, monkeypatch):
    monkeypatch.setattr(deadline, "FORKS", forks)
    threads = set(threading.enumerate())
    report = vqep.audit(vqep.Problem(lambda x, y: time.sleep(600), SQUARE), time_limit=0.1)
    assert "time limit" in report.note
    assert set(threading.enumerate()) <= threads


@pytest.mark.skipif(not deadline.FORKS, reason="only a fork inherits threads")
def test_a_fork_solves_after_clarabel_has_started_threads():
    def trace_of_least_matrix():
        X = cvxpy.Variable((20, 20), symmetric=True)
        least = cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(X)), [X >> np.eye(20)])
        yield least.solve("CLARABEL", direct_solve_method="faer", chordal_decomposition_enable=False)

    assert list(trace_of_least_matrix()) == pytest.approx([20])
    assert list(deadline.isolated(20, trace_of_least_matrix)) == pytest.approx([20])
