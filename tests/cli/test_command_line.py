import json

import pytest

import vqep
from tests.support.paths import ROOT
from vqep.cli import main

EXAMPLE = str(ROOT / "examples" / "two_criteria.toml")


def test_a_solved_problem_is_printed_readably(capsys):
    assert main(["solve", EXAMPLE, "--method", "seml"]) == 0
    labels = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert {"Solved:", "status", "x", "residual", "weights"} <= set(labels)


@pytest.mark.parametrize(
    "start", [["--x0", "-9,7"], ["--x0", "-9", "7"], ["--x0=[-18/2, 7]"], ["--x0", "−9 7"]]
)
def test_json_output_and_the_forms_of_a_start(start, capsys):
    assert main(["solve", EXAMPLE, *start, "--tol", "1e-8", "--json"]) == 0
    printed, result = json.loads(capsys.readouterr().out), vqep.solve(vqep.load(EXAMPLE), [-9, 7], tol=1e-8)
    assert (printed["x"], printed["status"], printed["solved"]) == (result.x.tolist(), "solved", True)
    assert (printed["residual"], len(printed["weights"])) == (result.certificate.residual, 2)


def test_an_unsolved_problem_gives_one(capsys):
    arguments = ["seml-4.4", "--method", "seml", "--option", "restart=false", "--weights", "1,1"]
    assert main(["solve", *arguments]) == 1
    assert "is empty" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.toml"], "missing.toml"),
        (["seml-4.6"], "Did you mean"),
        ([EXAMPLE, "--x0", "1,two"], "--x0 must be numbers"),
        ([EXAMPLE, "--x0", "1"], "2 are needed"),
        ([EXAMPLE, "--method", "tseng"], "needs a fixed set"),
        ([EXAMPLE, "--option", "beta"], "NAME=VALUE"),
        ([EXAMPLE, "--option", "problem=1"], "vqep.Problem is needed"),
        ([EXAMPLE, "--tol", "nan"], "tol must be finite"),
    ],
)
def test_bad_input_gives_two_and_its_cause(arguments, cause, capsys):
    assert main(["solve", *arguments]) == 2
    assert cause in capsys.readouterr().err
