"""Input, output, time limits and the command line of proofs and audits."""

import os
import pickle
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy

import vqep
from vqep.cli import main
from vqep.verification.proofs import deadline, prover


@pytest.fixture(scope="module")
def problem():
    return vqep.define(operator=["a*(2*x1 + 1)", "x2 - 1"], parameters={"a": 1}, lower=-2, upper=2)


@pytest.mark.parametrize(
    "point",
    [
        "-1/2,1",
        "(-1/2, max(0, 1))",
        ["−1/2", 1],
        (Fraction(-1, 2), np.int8(1)),
        np.array([[-0.5], [1.0]]),
        sympy.Matrix([-sympy.S.Half, 1]),
        [sympy.Float(-0.5), "sqrt(4)/2"],
    ],
)
def test_forms_of_a_point(problem, point):
    proof = vqep.prove(problem, point)
    assert proof.verdict == "proved" and proof.point == (-sympy.S.Half, 1)


@pytest.mark.parametrize(
    ("point", "options", "message"),
    [
        ([1], {}, "1 entries, but the problem has 2"),
        ([[1, 2], [3, 4]], {}, "must be a vector"),
        *[([0, bad], {}, "Entry 2") for bad in (np.nan, np.inf, None, 1j, sympy.I, "1/0", "sqrt(-1)", "x1")],
        ([0, "__import__('os')"], {}, "Entry 2"),
        ([0, "9^9^9^9"], {}, "Entry 2"),
        ([0, 0], {"assuming": ["b > 0"]}, "Unknown name 'b'"),
        ([0, 0], {"assuming": ["1 > 0"]}, "restricts no parameter"),
        ([0, 0], {"assuming": ["a > 1", "a < 0"]}, "contradict"),
        ([0, 0], {"concept": "eficient"}, "Did you mean 'efficient'"),
        ([0, 0], {"time_limit": 0}, "time_limit"),
    ],
)
def test_bad_input_is_named(problem, point, options, message):
    with pytest.raises(vqep.Error, match=message):
        vqep.prove(problem, point, **options)


def test_display(problem):
    proof = vqep.prove(problem, "-1/2, 1", "a > 0")
    assert str(proof).startswith("Proved: x = (-1/2, 1) is a weak solution whenever a > 0.")
    assert "a &gt; 0" in proof._repr_html_()
    latex = proof.to_latex()
    assert r"\frac{1}{2}" in latex and ">=" not in latex and latex.count("$") % 2 == 0
    assert str(pickle.loads(pickle.dumps(proof))) == str(proof)


def test_numbers_of_thousands_of_digits_are_shown_and_exported():
    proof = vqep.prove(vqep.define(objectives="(x1^100 + 1)^100"), "1/7")
    assert proof.verdict == "refuted" and len(str(proof)) < 1000 and "enumerate" in proof.to_latex()
    huge = sympy.Rational(7**6000 + 1, 7**6000)
    assert "0x" in vqep.prove(vqep.define(objectives="x1^2"), huge).to_script()


def test_the_time_limit_gives_unknown():
    hard = vqep.define(
        objectives="(sum(x)^2 - 1)^8*(prod(x) - 1)^6 + sum((x^2 - 1/25)^2*(x^6 - x^3 + 1))", n=5
    )
    proof = vqep.prove(hard, ["1/5"] * 5, time_limit=0.5)
    assert proof.verdict == "unknown" and "time limit" in proof.reason
    with pytest.raises(vqep.Error, match="no argument"):
        proof.to_script()


@pytest.mark.skipif(threading.current_thread() is not threading.main_thread(), reason="needs signals")
@pytest.mark.skipif(not deadline.FORKS, reason="a new interpreter would not see the patch")
def test_ctrl_c_gives_unknown_and_stops_the_work(problem, monkeypatch, tmp_path):
    caller = os.getpid()

    def endless(*args):
        (tmp_path / "worker").write_text(str(os.getpid()))
        os.kill(caller, signal.SIGINT)
        while True:
            pass

    monkeypatch.setattr(prover, "settle", endless)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        proof = vqep.prove(problem, [0, 0])
    finally:
        signal.signal(signal.SIGINT, previous)
    assert proof.verdict == "unknown" and "interrupted" in proof.reason
    assert Path("/proc", str(caller)).exists()
    assert not Path("/proc", (tmp_path / "worker").read_text()).exists()


def test_threads_prove_at_once():
    wells = vqep.define(objectives="(x1^2 - 1)^2 + (x2^2 - 4)^2")
    with ThreadPoolExecutor(4) as pool:
        verdicts = list(pool.map(lambda x: vqep.prove(wells, x).verdict, [(1, 2), (0, 2)] * 2))
    assert verdicts == ["proved", "refuted"] * 2


def test_commands(tmp_path, capsys):
    file, latex, script = (tmp_path / name for name in ("problem.toml", "proof.tex", "check.py"))
    file.write_text('operator = ["a*(193*x1 + 140)", "x2 - 1"]\n[parameters]\na = 1\n')
    exports = ["--latex", str(latex), "--script", str(script)]
    for words, status, shown in [
        (["-140/193,1", "--assuming", "a > 0", *exports], 0, "Proved: .* whenever a > 0"),
        (["-140/193", "1", "--concept", "dual"], 0, "dual solution"),
        (["-sqrt(2),1"], 1, "Refuted"),
        (["--solve", "-0.7,1"], 0, "-140/193"),
        ([], 0, "-140/193"),
        (["1,2,3"], 2, "3 entries"),
    ]:
        assert main(["prove", str(file), *words]) == status
        assert re.search(shown, "".join(capsys.readouterr()))
    assert "enumerate" in latex.read_text() and "check_multipliers" in script.read_text()
    assert main(["audit", str(file), "--samples", "50"]) == 0
    assert "tseng" in capsys.readouterr().out
